"""Dask, against a real cluster of two worker processes on loopback."""

import os
import re
import signal
import socket
import sys
from functools import partial

import numpy as np
import pytest
from distributed import LocalCluster
from large_tables import as_folder, awkward, shrink_thresholds
from samples import table

from lofcli import LofError, lack_of_fit
from lofcli.analysis import Request
from lofcli.answer import answer
from lofcli.data.files import ReadFailure
from lofcli.data.source import frame_source, open_source
from lofcli.large.opening import open_test
from lofcli.options.reading import ReadOptions
from lofcli.options.settings import Settings
from lofcli.verdict import analyse
from lofcli.workers import Monitor, workers
from lofcli.workers.cluster import build_id


def local_cluster(count):
    return LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


@pytest.mark.parametrize(
    "line",
    [
        'test wages.parquet --null "log(wage) ~ school + sector" --compare',
        'test wages.parquet --null "wage ~ a*exp(b*school)" --by region --boot 99',
        "check",
        "simulate --table 4 --reps 4",
        'power calibration.csv --null "signal ~ conc" --departure "conc^2/300" --reps 8',
    ],
)
def test_results_are_the_same_here_and_on_the_cluster(lofcli, cluster, line):
    before = cluster.scheduler.n_tasks
    remote = lofcli(f"{line} --format json --scheduler {cluster.scheduler_address}")
    assert cluster.scheduler.n_tasks > before + 2
    assert remote.json == lofcli(f"{line} --format json --jobs 1").json


def test_arrays_come_back_aligned_and_writeable(cluster):
    with workers({"scheduler": cluster.scheduler_address}) as executor:
        found = executor.map(np.broadcast_arrays, np.ones(1, np.int8), [np.ones(n) for n in range(1, 20)])
    assert all(values.flags.aligned and values.flags.writeable for _, values in found)


@pytest.mark.parametrize("kind", [ReadFailure, MemoryError])
def test_a_refusal_on_a_worker_keeps_its_type(cluster, kind):
    """Its context, like an open connection, cannot be pickled. Workers cannot import a task from here."""
    task = "try: raise OSError(n for n in ())\nexcept OSError: raise kind('refused') from None"
    with (
        workers({"scheduler": cluster.scheduler_address}) as executor,
        pytest.raises(kind, match=r"^refused$"),
    ):
        executor.call_all([partial(exec, task, {"kind": kind})])


def test_results_are_the_same_in_local_processes(lofcli):
    line = "simulate --table 1 --reps 4 --format json --jobs"
    assert lofcli(line, "2").json == lofcli(line, "1").json


def test_a_worker_killed_mid_run_changes_nothing(cluster):
    killed = []

    class Killer(Monitor):
        def progress(self, label, done, total):
            if done == 2:
                killed.append(total)
                os.kill(cluster.workers[0].pid, signal.SIGKILL)

    frame = table(9_000)
    with workers({"scheduler": cluster.scheduler_address}, Killer()) as executor:
        remote = analyse(*Request.load(frame_source(frame), "y ~ x1", Settings(boot=4_999)), executor)
    local = lack_of_fit(frame, "y ~ x1", boot=4_999)
    assert killed == [90]
    assert remote.to_dict() == local.to_dict()
    assert remote.details.draws.tolist() == local.details.draws.tolist()


def test_a_scheduler_without_workers_is_an_error_and_no_hang(monkeypatch):
    monkeypatch.setattr("lofcli.workers.cluster.NO_WORKER_SECONDS", 0)
    with local_cluster(0) as empty, pytest.raises(LofError, match="dask worker"):
        lack_of_fit(table(), "y ~ x1", scheduler=empty.scheduler_address)


def test_an_unreachable_scheduler_is_a_clear_error(lofcli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ran = lofcli(f"check --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith("error: Cannot reach the Dask scheduler")


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(LofError, match="`cluster` extra"):
        lack_of_fit(table(), "y ~ x1", scheduler="unused")


@pytest.fixture
def parts(folder, monkeypatch):
    shrink_thresholds(monkeypatch)
    return as_folder(awkward(), folder / "parts")


STREAMED = 'test parts --null "bent ~ ns(x, 2) + gappy + g" --cluster shop --boot 39 --format json'


@pytest.mark.parametrize("line", [STREAMED, 'test parts --null "y ~ x" --by g --boot 99 --format json'])
def test_workers_read_their_own_files(lofcli, cluster, parts, monkeypatch, line):
    local = lofcli(line).json
    monkeypatch.setattr("lofcli.data.streaming.schema.Schema.read", lambda *_: pytest.fail("read here"))
    assert lofcli(line, "--scheduler", cluster.scheduler_address).json == local


def test_files_that_the_workers_cannot_see_are_read_here(lofcli, cluster, parts, monkeypatch):
    """In this process alone the files look different."""
    local, before = lofcli(STREAMED).json, cluster.scheduler.n_tasks
    monkeypatch.setattr("lofcli.data.files.LocalFile.look", lambda file: (file.path.stat().st_size, ""))
    ran = lofcli(STREAMED, "--scheduler", cluster.scheduler_address)
    assert (ran.json, cluster.scheduler.n_tasks) == (local, before)
    assert "sees the same files" in " ".join(ran.err.split())


def test_a_worker_killed_mid_pass_changes_nothing(cluster, parts):
    killed = []

    class Killer(Monitor):
        def progress(self, label, done, total):
            if (label, done) == ("Summing residuals", 1):
                killed.append(total)
                os.kill(cluster.workers[0].pid, signal.SIGKILL)

    with workers({"scheduler": cluster.scheduler_address}, Killer()) as executor:
        opened = open_test(open_source(parts), "bent ~ x + z", Settings(boot=39), executor.monitor)
        remote = answer(*opened, ReadOptions(), executor)
    assert killed == [4]
    assert remote.to_dict() == lack_of_fit(parts, "bent ~ x + z", boot=39).to_dict()


def test_a_worker_with_another_build_is_refused(lofcli, cluster, monkeypatch):
    monkeypatch.setattr("lofcli.__version__", "0.0.1")
    build_id.cache_clear()
    try:
        ran = lofcli(f"check --scheduler {cluster.scheduler_address}")
    finally:
        build_id.cache_clear()
    assert (ran.status, ran.out) == (2, "")
    assert re.search(r"worker at .* has lofcli .*, and this is 0\.0\.1", " ".join(ran.err.split()))


def test_a_scheduler_of_another_version_that_does_not_answer_is_a_clash(monkeypatch):
    monkeypatch.setattr("lofcli.workers.cluster.CONNECT_SECONDS", 1)
    with local_cluster(0) as mute:
        monkeypatch.setattr(
            "distributed.Client.get_versions",
            lambda _: {"scheduler": {"packages": {"distributed": "2021.1.0"}}},
        )
        with pytest.raises(LofError, match=r"Versions clash: .* runs Dask 2021\.1\.0"):
            lack_of_fit(table(), "y ~ x1", scheduler=mute.scheduler_address)


def test_a_port_that_speaks_otherwise_is_told_from_an_absent_scheduler(monkeypatch):
    monkeypatch.setattr("lofcli.workers.cluster.CONNECT_SECONDS", 1)
    with (
        socket.create_server(("127.0.0.1", 0)) as other,
        pytest.raises(LofError, match="its version clashes"),
    ):
        lack_of_fit(table(), "y ~ x1", scheduler=f"tcp://127.0.0.1:{other.getsockname()[1]}")
