"""A quick seeded slice of the benchmarks. Each bound lies three standard errors or more from its target."""

import pytest
import size_power

from lofcli.simulation.tables import reproduce
from lofcli.workers.executors import Executor


def measure(name, reps, **options):
    return size_power.measure(Executor(), size_power.ALL[name], reps, **options)


def test_size_holds_on_skewed_and_heteroscedastic_data():
    names = ["plain", "lognormal x, sd = x", "calibration, 8 levels × 3, sd = 0.02x", "binary y"]
    rates = [measure(name, 200)["lofcli"] for name in names]
    assert max(rates) < 10
    assert 2.5 < sum(rates) / len(rates) < 7.5


def test_a_stretch_of_zeros_is_not_taken_for_misfit():
    assert measure("binary y, logistic mean", 80, refit="linear")["lofcli"] < 13


def test_size_needs_the_standardizing():
    assert measure("lognormal x, sd = x", 300, standardize=False)["lofcli"] > 9


def test_a_fine_ripple_is_found_where_the_peers_miss_it():
    rates = measure("0.5 cos 4πx", 60, peer_runs=60)
    assert rates["lofcli"] > 60
    assert rates["order_selection"] < 45
    assert max(rates[peer] for peer in size_power.PEERS if peer != "order_selection") < 25


def test_one_bent_covariate_among_five_is_found_and_named():
    rates = measure("p = 5: 0.27 x2²", 50)
    assert rates["lofcli"] > 70
    assert rates["located"] >= 90


@pytest.mark.parametrize("table", [1, 2, 3, 4, 5])
def test_the_papers_tables_are_reproduced_roughly(table):
    cells = reproduce(table, 60, 1, Executor()).cells
    assert len(cells) == (72 if table == 1 else 48)
    assert max(abs(cell.z) for cell in cells) < 4
