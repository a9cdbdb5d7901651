"""`ServedDemand` on weighted samples, against enumeration and quadrature."""

import numpy as np
import pytest
from scipy import stats
from small_networks import capacity, head_loss, star, two_loop_design, written

import wdnrel as wr

DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
RATES = {"1": 0} | dict.fromkeys("2345678", 1e-3)  # the only main never breaks
LOOPS = wr.break_rates.BreakRate(RATES, new=RATES)
RATE = {"break_rate": 1e-5, "repair_hours": 24.0}


def assessed(design, uncertainty, seed=0, **options):
    measure = wr.ServedDemand(uncertainty=uncertainty, sampling="importance", **options)
    return measure.assess(design, 1000, seed, workers=1)


def test_a_rare_shortage_and_a_rare_break_add_up(tmp_path):
    mean = capacity(20) / 1.25
    design = wr.Problem(written(tmp_path, star([mean])), [], min_pressure=40).design()
    asked = mean * np.linspace(1.25, 1.8, 2000)
    got = asked
    for _ in range(200):  # Wagner's curve
        got = (got + asked * np.sqrt(np.minimum((60 - head_loss(got)) / 40, 1))) / 2
    short = np.trapezoid((1 - got / asked) * stats.norm(mean, mean / 10).pdf(asked), asked)
    broken = 1 - wr.ServedDemand(**RATE)(design)
    assert 0.1 < short / broken < 10
    found = assessed(design, DEMAND, **RATE)
    assert found.sampling == "importance"
    assert 1 - found.value == pytest.approx(short + broken, rel=0.08)
    assert 1 - 1.3 * (short + broken) < found.interval[0] < 1 - short - broken < found.interval[1]


@pytest.mark.parametrize("inches", [[20, 10, 16, 4, 16, 10, 10, 1], [24] * 8])
def test_breaks_match_enumeration(inches):
    design = two_loop_design(wr.benchmarks.two_loop(), inches)
    rates = {"break_rate": LOOPS}  # the second design fails only in pairs
    exact, steady = wr.ServedDemand(**rates).assess(design), wr.Uncertainty(wr.Normal(cv=1e-4))
    found = assessed(design, steady, **rates)
    assert found.sampling == "importance"
    assert found.interval[0] < exact.value + 1e-6 and exact.value < found.interval[1]
    assert 1 - found.value == pytest.approx(1 - exact.value, rel=0.3)
    assert (found.node_intervals["low"] < exact.nodes + 1e-6).all()
    assert (found.node_intervals["high"] >= exact.nodes).all()


def test_the_linear_models_are_told_what_to_survive():
    design = two_loop_design(wr.benchmarks.two_loop(), [18, 10, 16, 4, 16, 10, 10, 1])
    served = wr.ServedDemand(LOOPS, uncertainty=DEMAND)
    intact, *outages = served._outages_to_survive(design._batch, served >= 0.9999)
    own = design._working.cases[0].limits.floor
    assert not len(intact.closed) and (intact.limits.floor > own).all()
    assert outages[0].loading.closed == ("3",)  # it carries the most
    assert len(served._outages_to_survive(design._batch, served >= 0.9)) == 1


@pytest.mark.slow
def test_a_search_confirms_four_nines():
    served = wr.ServedDemand(LOOPS, uncertainty=DEMAND)
    result = wr.optimize(
        wr.benchmarks.two_loop(), None, served >= 0.9999, seed=1, max_solves=400_000
    )
    assert result.success
    assert served.assess(result.best, 50_000).interval[1] > 0.9999


def test_weights_need_an_uncertainty():
    with pytest.raises(wr.InputError, match="sampling"):
        wr.ServedDemand(sampling="importance")
