import pytest

from lofcli.workers.executors import Processes


@pytest.mark.parametrize(("platform", "jobs"), [("win32", 61), ("linux", 128)])
def test_a_pool_is_no_larger_than_the_platform_allows(monkeypatch, platform, jobs):
    monkeypatch.setattr("sys.platform", platform)
    assert Processes(128).jobs == jobs
