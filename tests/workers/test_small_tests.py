"""Many small tests go to processes on the command line."""

import json

import numpy as np
import pandas as pd

from lofcli.workers.executors import Processes


def test_small_groups_give_the_same_result_on_processes(lofcli, folder, monkeypatch):
    rng, opened, close = np.random.default_rng(0), [], Processes.close
    frame = pd.DataFrame({"g": np.repeat(range(6), 40), "x": rng.random(240), "y": rng.normal(size=240)})
    frame.assign(unused=1.5).to_csv(folder / "groups.csv", index=False)
    monkeypatch.setattr("lofcli.workers.executors.TESTS_PER_PROCESS", 3)
    monkeypatch.setattr(Processes, "close", lambda self: opened.append(self.jobs) or close(self))
    line = 'test groups.csv --null "y ~ x" --by g --boot 199 --format json --jobs'
    assert json.dumps(lofcli(line, "2").json) == json.dumps(lofcli(line, "1").json)
    assert opened == [2]
