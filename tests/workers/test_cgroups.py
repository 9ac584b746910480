import math

import pytest

from lofcli.data.memory import capacity
from lofcli.workers import cgroups, usable_cores

V1 = "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n0::/\n"


@pytest.fixture
def limit(tmp_path, monkeypatch):
    def write(membership, settings):
        for name, text in {"membership": membership, **settings}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(cgroups, "_MOUNT", tmp_path)
        monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
        forget()

    def forget():
        cgroups.memory_limit.cache_clear()
        cgroups.cpu_limit.cache_clear()

    yield write
    forget()


@pytest.mark.parametrize(
    ("membership", "settings"),
    [
        ("0::/\n", {"memory.max": "5000\n", "cpu.max": "50 100\n"}),
        ("0::/a/b\n", {"a/b/memory.max": "9000", "a/memory.max": "5000", "a/b/cpu.max": "50 100"}),
        *(
            (
                V1,
                {
                    f"memory/{group}memory.limit_in_bytes": "5000\n",
                    f"cpu/{group}cpu.cfs_quota_us": "50\n",
                    f"cpu/{group}cpu.cfs_period_us": "100\n",
                },
            )
            for group in ("", "job/", "job/step/")
        ),
    ],
)
def test_the_tightest_limit_holds(limit, membership, settings):
    limit(membership, settings)
    assert (capacity(), cgroups.cpu_limit(), usable_cores()) == (5000, 0.5, 1)


def test_groups_without_limits(limit):
    unlimited = {"memory.max": "max", "cpu.max": "max 100", "cpu/cpu.cfs_quota_us": "-1"}
    limit(V1, unlimited | {"cpu/cpu.cfs_period_us": "100"})
    assert cgroups.memory_limit() == cgroups.cpu_limit() == math.inf
    assert usable_cores() >= 1
