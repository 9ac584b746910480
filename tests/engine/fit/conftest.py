import numpy as np
import pytest
from samples import response_and_model

from lofcli.data.table import Column, Table
from lofcli.engine.fit import Problem
from lofcli.formula import specify


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def posed():
    """The problem of a formula on numeric columns, which are given as keywords."""

    def pose(formula, root_weights=None, bounds=None, **data):
        columns = {name: Column(name, np.array(values, dtype=float)) for name, values in data.items()}
        table = Table(columns, 1 + np.arange(len(next(iter(data.values())))))
        response, model = response_and_model(specify(formula, list(data)), table)
        return Problem(model, response, root_weights, bounds or {})

    return pose


@pytest.fixture
def simulated(posed, rng):
    """A problem whose response is the model at known parameters plus noise; and those parameters."""

    def simulate(right, x, truth, noise=0.02, **options):
        model = posed(f"y ~ {right}", x=x, y=x).model
        theta = np.array([truth[name] for name in model.names], dtype=float)
        curve = model.values(theta)
        y = curve + noise * curve.std() * rng.normal(size=len(x))
        return posed(f"y ~ {right}", x=x, y=y, **options), theta

    return simulate
