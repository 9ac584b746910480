import numpy as np
import pytest
from samples import response_and_model

from lofcli.data.source import frame_source
from lofcli.formula import specify


@pytest.fixture(scope="session")
def table_of():
    """A table from a mapping of names to values."""
    return lambda data: frame_source(data).load(list(data))


@pytest.fixture(scope="session")
def bound(table_of):
    """The response and the model of a formula on such a mapping."""
    return lambda formula, data, **options: response_and_model(
        specify(formula, list(data), **options), table_of(data)
    )


@pytest.fixture(scope="session")
def survey():
    rng, n = np.random.default_rng(1), 60
    return {
        "y": rng.normal(size=n),
        "x": rng.uniform(1, 3, n),
        "z": rng.uniform(1, 3, n),
        "k": rng.choice([2, 10, 30], n),
        "g": rng.choice(["low", "mid", "top"], n),
        "h": rng.choice(["f", "m"], n),
        "flag": rng.random(n) < 0.5,
    }
