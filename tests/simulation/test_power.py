import pytest
from samples import bend, codes, table
from scipy.stats import ncx2

from lofcli import LofError
from lofcli.analysis import Request
from lofcli.data.source import frame_source
from lofcli.options.settings import Settings
from lofcli.simulation.power import simulate_power
from lofcli.workers.executors import Executor


def study(frame, departure, reps=100, sd=None, amplitudes=(1,), null="y ~ x1"):
    request, loaded = Request.load(frame_source(frame), null, Settings(boot=99))
    return simulate_power(request, loaded, departure, amplitudes, reps, sd, Executor())


def test_rates_rise_from_the_level_and_stay_near_what_an_oracle_gets():
    found = study(table(), "x1^2", 200, sd=1.0, amplitudes=(3, 1))
    size, power, large = (rate.rejection_rate for rate in found.rates)
    assert (found.size, found.power) == (size, power)
    assert size < 0.1
    assert large > 0.99
    assert found.rates[1].rms == pytest.approx((4 / 45) ** 0.5, rel=0.1)
    oracle = ncx2.sf(3.84, 1, 120 * found.rates[1].rms ** 2)
    assert oracle - 0.2 < power < oracle + 0.06


def test_the_departure_is_on_the_scale_of_the_left_side():
    frame = table()
    plain = study(frame, "x1^2", 20)
    assert study(frame.assign(y=2.0**frame.y), "x1^2", 20, null="log2(y) ~ x1").power == plain.power


def test_residuals_of_a_model_that_fails_are_pointed_out():
    assert codes(study(table(departure=bend), "x1^3", 2).warnings) == ["model_rejected"]


def test_a_departure_inside_the_model_is_refused():
    with pytest.raises(LofError, match="absorbs"):
        study(table(), "2*x1 - 1")


def test_power_accepts_suggest_but_does_not_list_it(lofcli):
    assert "--reps" in (listed := lofcli("power --help").out)
    assert "--suggest" not in listed
    line = "power calibration.csv --null signal~conc --departure conc^2 --reps 1 --jobs 1 --suggest"
    assert lofcli(line).status == 0
