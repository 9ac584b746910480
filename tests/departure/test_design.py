"""The departure's algebra, against dense least squares."""

import numpy as np
import pytest

from lofcli.departure import matrices
from lofcli.departure.basis import Basis, Block, Covariate
from lofcli.departure.design import Design, Span
from lofcli.departure.gain import bounds, chance_variance, excess, z_score
from lofcli.departure.rows import Rows
from lofcli.engine.partition import Partition

ROWS = 400
BLOCKS = [Block(()), Block(("x",), 4), Block(("g",)), Block(("gappy",), 2), Block(("x", "g"), 2)]


def design(is_absorbed):
    rng = np.random.default_rng(0)
    x, g = rng.lognormal(size=ROWS), rng.integers(0, 3, ROWS) * 1.0
    columns = {"x": x, "g": g, "gappy": np.where(rng.random(ROWS) < 0.2, np.nan, rng.normal(size=ROWS))}
    rows = Rows(
        columns=columns,
        observed=rng.normal(size=ROWS) + np.sqrt(x) * g,
        mean=np.zeros(ROWS),
        weights=rng.uniform(0.5, 2, ROWS),
        slope=rng.uniform(1, 2, ROWS),
        variance=np.ones(ROWS),
        jacobian=np.column_stack([x, rng.normal(size=ROWS)]),
        buckets=Partition.of(rng.integers(0, 30, ROWS)),
        are_clustered=True,
        absorbed=Partition.of(rng.integers(0, 40, ROWS)) if is_absorbed else None,
    )
    return Design(Basis({name: Covariate.of(values, name == "g") for name, values in columns.items()}), rows)


def literal_functions(own):
    """The same span, from interpolation and indicators."""
    columns, covariates = own.rows.columns, own.basis.covariates

    def hats(name, pieces):
        knots = covariates[name].knots(pieces)
        return [np.nan_to_num(np.interp(columns[name], knots, unit)) for unit in np.eye(len(knots))]

    levels = [columns["g"] == level for level in range(3)]
    is_known = ~np.isnan(columns["gappy"])
    squares = [columns["x"] ** 2, np.where(is_known, columns["gappy"], 0) ** 2]
    products = [hat * level for hat in hats("x", 2) for level in levels]
    return np.column_stack([*hats("x", 4), *levels, *hats("gappy", 2), ~is_known, *squares, *products])


@pytest.mark.parametrize("is_absorbed", [False, True])
@pytest.mark.parametrize("sparse_from", [0, 10**9])
def test_scores_by_bucket_are_those_of_a_dense_projection(monkeypatch, sparse_from, is_absorbed):
    monkeypatch.setattr(matrices, "SPARSE_FROM_ENTRIES", sparse_from)
    own = design(is_absorbed)
    rows, root = own.rows, np.sqrt(own.rows.weights)[:, None]

    def projection(*parts):
        matrix = np.column_stack(parts) * root
        return matrix @ np.linalg.pinv(matrix, 1e-10)

    effects = np.eye(40)[rows.absorbed.codes] * rows.slope[:, None] if is_absorbed else np.zeros((ROWS, 1))
    model = projection(effects, rows.jacobian)
    beyond = projection(effects, rows.jacobian, literal_functions(own) * rows.slope[:, None]) - model
    residuals = (np.eye(ROWS) - projection(effects)) @ (rows.residuals * root[:, 0])
    span = Span.of_model(own).extended(BLOCKS)
    coordinates = span.coordinates(own.scores(span.blocks, own.residuals), span.ranks[0])

    assert len(coordinates) == round(np.trace(beyond))
    are_apart = rows.buckets.codes[:, None] != rows.buckets.codes
    assert excess(coordinates) == pytest.approx(residuals @ (beyond * are_apart) @ residuals)
    fitted = own.combine(span.fit(own.residuals))
    assert fitted == pytest.approx((beyond + model) @ residuals, abs=1e-7)


def test_chance_gives_the_stated_variance_and_a_normal_score():
    rng = np.random.default_rng(0)
    coordinates = rng.normal(size=(5, 200)) * rng.lognormal(0, 0.5, 200)
    draws = [coordinates * rng.choice([-1, 1], 200) for _ in range(4_000)]
    assert np.var([excess(draw) for draw in draws]) == pytest.approx(chance_variance(coordinates), rel=0.1)
    assert np.mean([z_score(draw) > 1.645 for draw in draws]) == pytest.approx(0.05, abs=0.012)


def test_each_bound_is_z_of_its_own_standard_errors_away():
    for bound in bounds(50.0, chance=20.0, noise=4.0, z=1.645):
        assert abs(bound - 50) == pytest.approx(1.645 * (20 + 4 * bound) ** 0.5)
