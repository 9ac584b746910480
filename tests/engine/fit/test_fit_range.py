"""Links whose means can leave the family's range."""

import numpy as np
import pandas as pd
import pytest
from samples import loaded
from scipy.optimize import minimize

from lofcli.analysis import fit_model

MEANS = {"log": np.exp, "identity": np.positive, "sqrt": np.square}


def likeliest(design, y, link, start):
    """The optimum by direct search, or None if it is at the edge."""
    sign = -1 if link == "log" else 1

    def loss(theta):
        if (sign * design @ theta).min() <= 0:
            return 1e9
        mean = MEANS[link](design @ theta)
        return -(y * np.log(mean) + ((1 - y) * np.log1p(-mean) if link == "log" else -mean)).sum()

    best = minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}).x
    return best if (sign * design @ best).min() > 1e-3 else None


@pytest.mark.parametrize(
    ("family", "link", "truth"),
    [("binomial", "log", [-2.5, 2.2]), ("poisson", "identity", [0.15, 6.0]), ("poisson", "sqrt", [0.2, 2.0])],
)
def test_an_optimum_inside_the_range_is_reached(family, link, truth):
    reached = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        design = np.column_stack([np.ones(200), rng.uniform(size=200)])
        mean = MEANS[link](design @ truth)
        y = rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean)
        if (best := likeliest(design, y, link, truth)) is not None:
            frame = pd.DataFrame({"x": design[:, 1], "y": y})
            found = fit_model(*loaded(frame, "y ~ x", family=family, link=link))
            assert found.fit.theta == pytest.approx(best, abs=1e-5)
            reached += 1
    assert reached >= 15
