"""A small table that takes the way of a large one."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from samples import codes

from lofcli import lack_of_fit

ROWS = 6_000


def shrink_thresholds(patch):
    # First imported under the patch, these would keep its chunk size, which Dask's workers lack.
    for name in ("data.streaming.schema", "data.streaming.parquet", "large.analysis"):
        import_module(f"lofcli.{name}")
    patch.setattr("lofcli.large.SUMMED_FROM_ROWS", 1_000)
    patch.setattr("lofcli.large.pilot.SAMPLE_ROWS", 800)
    patch.setattr("lofcli.large.passes.LEAST_TASK_ROWS", 1_500)
    patch.setattr("lofcli.data.chunks.CHUNK_ROWS", 1_100)
    patch.setattr("lofcli.data.stream.STREAM_FROM_CELLS", 2_000)
    patch.setattr("lofcli.data.stream.PIECE_ROWS", 1_000)
    patch.setattr("lofcli.data.stream.STREAM_FROM_BYTES", 100_000)
    patch.setattr("lofcli.data.stream.PIECE_BYTES", 2**17)


def awkward(seed=0):
    """Sorted by x, with a level that only the last rows have, gaps, and weights of zero."""
    rng = np.random.default_rng(seed)
    x, z, noise = np.sort(rng.uniform(1, 3, ROWS)), rng.lognormal(size=ROWS), rng.normal(size=ROWS)
    frame = pd.DataFrame({"x": x, "z": z, "g": [*rng.choice(list("pqr"), ROWS - 4), *"ssss"]})
    frame["site"], frame["shop"] = rng.integers(0, 9, ROWS), rng.integers(0, 700, ROWS)
    frame["y"], frame["bent"] = 1 + 2 * x + noise * x, 2 * x + noise + 1.5 * (x > 2.6)
    frame["grown"], frame["gappy"] = 2 * np.exp(x / 2) + noise, np.where((x < 1.4) | (z > 9), np.nan, z)
    frame["w"], frame["risk"] = rng.integers(0, 4, ROWS), 1 / (1 + np.exp(2 - x))
    frame["won"] = np.where(rng.random(ROWS) < frame.risk, "yes", "no")
    frame.loc[ROWS - 2 :, "won"] = ["yes", "no"]
    frame["hits"], frame["count"] = rng.binomial(frame.w, frame.risk), rng.poisson(z * np.exp(x - 2))
    return frame.assign(cost=rng.gamma(3, np.exp(x) / 3))


def summed(data, null, test=lack_of_fit, **options):
    found = test(data, *np.atleast_1d(null).tolist(), **{"boot": 39} | options)
    assert "summed_in_cells" in codes(found.notes)
    return found


def row_by_row(data, null, test=lack_of_fit, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lofcli.large.SUMMED_FROM_ROWS", 10**9)
        return test(data, *np.atleast_1d(null).tolist(), **{"boot": 39} | options)


def as_folder(frame, folder, parts=5):
    folder.mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), parts)):
        frame.iloc[rows].to_parquet(folder / f"part-{number}.parquet", index=False)
    return folder
