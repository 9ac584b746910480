import pytest
from large_tables import shrink_thresholds


@pytest.fixture(autouse=True)
def _small_is_large(monkeypatch):
    shrink_thresholds(monkeypatch)
