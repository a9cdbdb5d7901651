"""What `optimize` promises whatever the method: targets hold, budgets hold, errors are told."""

import signal
import types

import numpy as np
import pytest
from numba.core import event
from scipy import stats
from small_networks import capacity, outcome, star, written

import wdnrel as wr
from wdnrel.problem.measure import MeasureError
from wdnrel.search.budget import Budget
from wdnrel.search.verdict.confirmation import Confirmation

DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
ROBUSTNESS = wr.Robustness(DEMAND)
QUICK = wr.methods.GA(population=20, generations=12)


def diameter_for(chance, demand=50):
    """The size at which a star's junction keeps 40 m with this probability."""
    return 200 * (demand * stats.norm(1, 0.1).ppf(chance) / capacity(20)) ** (1.852 / 4.871)


def chance_of(diameter, demand=50):
    return stats.norm(1, 0.1).cdf(capacity(20, diameter) / demand)


def ladder(folder, chances, junctions=1):
    """A problem whose sizes have these true reliabilities."""
    sizes = diameter_for(np.array(chances))
    catalog = wr.Catalog(sizes, sizes, diameter_unit="mm")
    return wr.Problem(written(folder, star([50] * junctions)), wr.Size(catalog), min_pressure=40)


# So few samples fool the search in most runs, and only confirmation stands in the way.
FOOLED = wr.methods.GA(population=20, generations=3, samples=25)


@pytest.mark.parametrize(
    ("runs", "method", "max_solves"),
    [
        pytest.param(15, FOOLED, 20_000, id="fooled-15"),
        pytest.param(200, FOOLED, 20_000, id="fooled-200", marks=pytest.mark.slow),
        pytest.param(200, None, None, id="default-200", marks=pytest.mark.slow),
    ],
)
def test_a_successful_design_truly_meets_its_target(runs, method, max_solves, tmp_path):
    below = np.linspace(0.88, 0.8995, 8)
    problem = ladder(tmp_path, [*below, 0.9005, 0.903, 0.91, 0.92, 0.935, 0.95, 0.98])
    options = {"method": method, "max_solves": max_solves, "workers": 1}
    results = [
        wr.optimize(problem, None, ROBUSTNESS >= 0.9, seed=s, **options) for s in range(runs)
    ]
    truths = np.array([chance_of(r.best.choices["P0"]) for r in results if r.success])
    print(f"{len(truths)} successes, {(truths >= 0.9).sum()} true, median {np.median(truths):.4f}")
    assert len(truths) >= runs * (2 / 3 if method is FOOLED else 0.95)
    assert (truths >= 0.9).mean() >= 0.95
    assert np.median(truths) < 0.96, "the safest design is no answer"


def test_a_target_for_each_junction(tmp_path):
    problem = ladder(tmp_path, [0.55, 0.75, 0.85, 0.97, 0.999], junctions=3)
    target = ROBUSTNESS >= {"J2": 0.7, "J0": 0.95}
    best = wr.optimize(problem, constraints=[target], method=QUICK, seed=1, workers=1).best
    chances = [chance_of(best.choices[pipe]) for pipe in ("P0", "P1", "P2")]
    assert chances == pytest.approx([0.97, 0.55, 0.75])


def test_a_limit_on_risk(tmp_path):
    problem = ladder(tmp_path, [0.55, 0.85, 0.97, 0.999])
    result = wr.optimize(problem, None, wr.Risk(DEMAND) <= 0.05, method=QUICK, seed=1, workers=1)
    assert chance_of(result.best.choices["P0"]) == pytest.approx(0.97)
    assert result.table()["risk"][0] == pytest.approx(0.03, abs=0.01)


def test_a_target_out_of_reach_is_named(tmp_path):
    problem = ladder(tmp_path, [0.55, 0.85])
    result = wr.optimize(problem, None, ROBUSTNESS >= 0.9, method=QUICK, seed=1, workers=1)
    assert not result.success and "robustness >= 0.9" in result.message
    assert chance_of(result.best.choices["P0"]) == pytest.approx(0.85)


def test_a_limit_above_the_source_is_refused_at_once():
    two_loop = wr.benchmarks.two_loop()
    result = wr.optimize(wr.Problem(two_loop.network, two_loop.decisions, min_pressure=47))
    assert (result.success, result.stop_reason) == (False, "impossible") and result.solves < 20
    assert "min_pressure cannot be met at junction 6" in result.message


@pytest.mark.filterwarnings("ignore:None of a few quick")
@pytest.mark.parametrize(
    ("limit", "where"),
    [({"min_pressure": 59}, "junction J0"), ({"max_velocity": 1}, "pipe P0")],
)
def test_a_limit_that_no_size_meets_is_named(limit, where, tmp_path):
    sizes = wr.Size(wr.Catalog([150, 200], [1, 2]))
    result = wr.optimize(wr.Problem(written(tmp_path, star([50, 1])), sizes, **limit), seed=1)
    assert not result.success and result.best.choices["P0"] == 200
    assert f"{next(iter(limit))} is not met at {where}" in result.message


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize(
    ("method", "most"),
    [
        (wr.methods.GA, 300),
        (wr.methods.GA, 5000),
        (wr.methods.Guided, 300),
        pytest.param(wr.methods.Guided, 5000, marks=pytest.mark.slow),
    ],
)
def test_max_solves_is_a_ceiling(method, most, sampled):
    constraints = [ROBUSTNESS >= 0.8] * sampled
    most *= 10 if sampled else 1
    options = {"method": method, "max_solves": most, "seed": 1, "workers": 1}
    result = wr.optimize(wr.benchmarks.hanoi(), None, constraints, **options)
    assert 0 < result.solves <= most
    assert result.stop_reason == "max_solves" or method is not wr.methods.GA


def test_solves_counts_those_of_a_users_measure():
    def solving(times):
        calls = []

        @wr.measure
        def cost(design):
            calls.extend(design.solve(roughness=120) for _ in range(times))
            return design.cost

        result = wr.optimize(wr.benchmarks.two_loop(), cost, method=QUICK, seed=1, workers=2)
        return result.solves - len(calls)

    assert solving(0) == solving(2)


def test_the_number_of_threads_changes_nothing():
    def run(workers):
        options = {"method": QUICK, "seed": 3, "workers": workers}
        return outcome(wr.optimize(wr.benchmarks.two_loop(), None, ROBUSTNESS >= 0.7, **options))

    assert run(1) == run(3)


def test_a_users_measure_as_objective_and_constraint(tmp_path):
    @wr.measure(maximize=True)
    def lowest_pressure(design):
        return design.solve().pressure.min()

    problem = ladder(tmp_path, [0.6, 0.7, 0.8, 0.9])
    designs = [problem.design({"P0": size}) for size in problem.decisions[0].catalog.diameters]
    most = wr.optimize(problem, lowest_pressure, wr.Cost() <= designs[2].cost, method=QUICK, seed=1)
    least = wr.optimize(problem, None, lowest_pressure >= lowest_pressure(designs[1]), seed=1)
    assert (most.best, least.best) == (designs[2], designs[1])


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("fault", "said"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: np.nan, "NaN"), (lambda: "1", "a str")],
)
def test_a_failing_measure_names_itself_and_the_design(fault, said, workers):
    @wr.measure
    def fragile(design):
        return fault() if design.cost < 900_000 else design.cost

    with pytest.raises(MeasureError, match=rf"fragile .*{said}.* design \{{'1': ") as caught:
        wr.optimize(wr.benchmarks.two_loop(), fragile, method=QUICK, seed=1, workers=workers)
    assert isinstance(caught.value, wr.WdnrelError) and caught.value.design.cost < 900_000


def test_work_done_before_a_measure_fails_survives():
    broken = []

    @wr.measure
    def fragile(design):
        return np.nan if broken and design.cost < broken[0] else design.cost

    def callback(news):
        broken.append(news.best.cost)

    with pytest.raises(MeasureError) as caught:
        wr.optimize(wr.benchmarks.two_loop(), fragile, method=QUICK, seed=1, callback=callback)
    assert caught.value.result.best.cost == broken[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_returns_the_best_so_far(workers):
    seen = []

    def callback(news):
        seen.append(news.best.cost)
        if news.step == 5:
            signal.raise_signal(signal.SIGINT)

    options = {"method": QUICK, "seed": 1, "workers": workers, "callback": callback}
    result = wr.optimize(wr.benchmarks.two_loop(), **options)
    assert (result.success, result.stop_reason) == (True, "interrupted")
    assert len(seen) == 5 and result.best.cost == seen[-1] and result.best.feasible


@pytest.mark.parametrize("presses", [1, 2])
def test_ctrl_c_during_confirmation(presses, monkeypatch):
    verdict, left = Confirmation.verdict, [signal.SIGINT] * presses

    def interrupted(self):
        if left:
            signal.raise_signal(left.pop())
        return verdict(self)

    monkeypatch.setattr(Confirmation, "verdict", interrupted)
    if presses == 1:
        assert wr.optimize(wr.benchmarks.two_loop(), method=QUICK, seed=1).success
    else:
        with pytest.raises(KeyboardInterrupt):
            wr.optimize(wr.benchmarks.two_loop(), method=QUICK, seed=1)


def test_compiling_does_not_use_up_max_seconds(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(
        "wdnrel.search.budget.time", types.SimpleNamespace(perf_counter=lambda: now[0])
    )
    monkeypatch.setattr(event, "timer", lambda: now[0])
    budget = Budget(max_seconds=10, max_solves=None)
    with event.trigger_event("numba:compile"):
        now[0] += 30
    now[0] += 1
    assert budget.seconds_left == pytest.approx(9)
