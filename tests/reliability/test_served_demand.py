"""Served demand against closed forms, and its intervals against its enumeration."""

import itertools

import numpy as np
import pytest
from failure_networks import from_wntr, inp, problem_of
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import brentq
from small_networks import head_loss, star, two_loop_design

import wdnrel as wr
from wdnrel.problem.batch import Batch
from wdnrel.reliability.failure import outage_states
from wdnrel.reliability.sampling.streams import Block

YEAR = 8766


@pytest.fixture(scope="module")
def least_cost():
    return two_loop_design(wr.benchmarks.two_loop(), [18, 10, 16, 4, 16, 10, 10, 1])


def test_pipes_in_series_and_in_parallel(tmp_path):
    pipes = [
        (name, *ends, 1000, 300, 100) for name, ends in zip("123", ["RA", "RA", "AB"], strict=True)
    ]
    design = problem_of(tmp_path, inp([("A", 0, 1), ("B", 0, 3)], pipes), min_pressure=20).design()
    rates, hours = {"1": 1e-3, "2": 2e-3, "3": 3e-3}, {"1": 500, "2": 900, "3": 100}
    out = [1 - 1 / (1 + 1000 * rates[pipe] * hours[pipe] / YEAR) for pipe in "123"]
    first = 1 - out[0] * out[1]
    found = wr.ServedDemand(rates, repair_hours=hours).assess(design)
    assert found.nodes.to_dict() == pytest.approx({"A": first, "B": first * (1 - out[2])})
    assert found.value == pytest.approx(first * (0.25 + 0.75 * (1 - out[2])))
    assert (found.interval, found.samples) == (None, None)
    for method in ("enumerate", "sample"):
        assert wr.ServedDemand(0, method=method)(design) == 1


def test_rare_breaks_cost_what_the_criticality_table_says(least_cost):
    table = wr.criticality(least_cost)
    expected = -np.log1p(-table["failure_probability"]) / YEAR @ table["share_lost"]
    assert 1 - wr.ServedDemand(repair_hours=1)(least_cost) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(("hours", "sampling"), [(24, "random"), (2000, "random"), (24, "lhs")])
def test_intervals_cover_the_enumerated_value(least_cost, hours, sampling):
    exact = wr.ServedDemand(repair_hours=hours).assess(least_cost)
    measure = wr.ServedDemand(repair_hours=hours, method="sample", sampling=sampling)
    runs = [measure.assess(least_cost, samples=500, seed=seed, workers=1) for seed in range(40)]
    assert sum(run.interval[0] <= exact.value <= run.interval[1] for run in runs) >= 38
    lows, highs = (np.array([r.node_intervals[end] for r in runs]) for end in ("low", "high"))
    assert ((lows <= exact.nodes.to_numpy()) & (exact.nodes.to_numpy() <= highs)).mean() >= 0.95
    values = [run.value for run in runs]
    assert np.mean(values) == pytest.approx(exact.value, abs=4 * stats.sem(values) + 1e-6)
    assert np.ptp(runs[0].interval) < 2 * (1 - exact.value)


def test_failures_are_drawn_with_their_conditional_probabilities():
    out = np.array([0.0, 0.3, 0.05, 0.0, 0.2, 0.0])
    drawn = outage_states.drawn_given_any(out, Block(1, (0,), 40_000))
    states = np.array(list(itertools.product([False, True], repeat=6))[1:])
    chances = np.where(states, out, 1 - out).prod(axis=1)
    seen = np.array([(drawn == state).all(axis=1).sum() for state in states])
    assert seen[chances > 0].sum() == len(drawn)
    expected = chances[chances > 0] / outage_states.chance_of_any(out) * len(drawn)
    assert stats.chisquare(seen[chances > 0], expected).pvalue > 1e-3


@given(st.lists(st.sampled_from([0, 1e-4, 0.01, 0.3, 0.999]), min_size=1, max_size=10))
def test_an_enumeration_leaves_out_a_millionth_at_most(out):
    out = np.array(out, dtype=float)
    chances = np.concatenate([each for _, each in outage_states.enumerated(out)])
    assert 1 - 1e-6 <= chances.sum() <= 1 + 1e-12
    assert len(chances) == outage_states.states_needed(out)


@pytest.mark.parametrize("kind", ["demand", "min_pressure", "source_head"])
def test_breaks_and_uncertain_inputs_make_one_number(tmp_path, kind):
    design = problem_of(tmp_path, star([55]), min_pressure=35).design()

    def share(factor):
        demand, required, head = (
            mean * (factor if name == kind else 1)
            for name, mean in (("demand", 55), ("min_pressure", 35), ("source_head", 60))
        )

        def excess(part):
            return part - np.clip((head - head_loss(part * demand)) / required, 0, 1) ** 0.5

        return brentq(excess, 0, 1.001)

    unbroken = np.mean([share(factor) for factor in np.arange(0.601, 1.4, 0.002)])
    assert unbroken < 0.99  # the uncertainty matters
    uncertainty = wr.Uncertainty(**{kind: wr.Uniform(spread=0.4)})
    measure = wr.ServedDemand(1e-3, repair_hours=YEAR / 9, uncertainty=uncertainty, sampling="lhs")
    found = measure.assess(design, samples=2000)
    assert found.value == pytest.approx(0.9 * unbroken, abs=2e-4)
    assert found.interval[0] < 0.9 * unbroken < found.interval[1]
    assert found.nodes["J0"] == pytest.approx(found.value)


def test_a_large_network_is_sampled_the_same_on_any_workers():
    design = wr.Problem(
        from_wntr("ky4.inp"), min_pressure=20, loadings=[wr.Loading("peak")]
    ).design()
    one, two = (wr.ServedDemand().assess(design, 100, 3, workers) for workers in (1, 2))
    assert (one.value, one.interval, one.samples) == (two.value, two.interval, 100)
    assert one.interval[0] < one.value < 1


@given(st.integers(0, 10**6))
def test_stopping_early_keeps_the_sign_and_rows_are_independent(least_cost, seed):
    rng, problem, measure = np.random.default_rng(seed), least_cost.problem, wr.ServedDemand()
    batch = Batch(problem._working, rng.integers(4, 14, (4, 8)))
    values, nodes = measure._score(batch), measure._nodes(batch)
    assert measure._score(batch.take([2]))[0] == values[2]
    for target in (values[0], 1 - 10 ** -rng.uniform(0, 5), {"6": nodes[1, 4]}):
        for constraint in (measure >= target, measure <= target):
            truth = constraint.slack(nodes if isinstance(target, dict) else values, batch.working)
            assert ((measure._slack(batch, constraint) >= 0) == (truth >= 0)).all()


@pytest.mark.parametrize("method", ["enumerate", "sample"])
def test_a_search_meets_a_target(tmp_path, method):
    # Only the largest size breaks seldom enough, though the smallest keeps the pressure.
    sizes = wr.Size(wr.Catalog([150, 200, 300], [1, 2, 3]))
    problem = problem_of(tmp_path, star([5, 5]), sizes, min_pressure=20)
    served = wr.ServedDemand(wr.break_rates.kettler_goulter, method=method)
    result = wr.optimize(problem, constraints=[served >= 0.9995], seed=1, workers=1)
    assert result.success
    assert result.best.choices == {"P0": 300, "P1": 300}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"repair_hours": -1}, "at least 0"),
        ({"repair_hours": {"1": 5}}, "no value for links 2, 3"),
        ({"method": "exact"}, "enumerate"),
        ({"uncertainty": 0.1}, "takes an Uncertainty"),
        ({"uncertainty": wr.Uncertainty(wr.Normal(cv=0.1)), "method": "enumerate"}, "cannot be"),
        (
            {"uncertainty": wr.Uncertainty(min_pressure=wr.Normal(cv=0.1)), "required_pressure": 9},
            "uncertain min_pressure",
        ),
    ],
)
def test_bad_arguments_are_named(least_cost, arguments, message):
    with pytest.raises(wr.InputError, match=message):
        wr.ServedDemand(**arguments)(least_cost)
