"""Dask, against a real cluster of two worker processes on loopback."""

import os
import signal
import socket
import sys

import pytest
from distributed import LocalCluster
from samples import table

from lofcli import LofError, lack_of_fit
from lofcli.analysis import Request
from lofcli.data.source import frame_source
from lofcli.options.settings import Settings
from lofcli.verdict import analyse
from lofcli.workers import Monitor, workers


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
