import itertools

import numpy as np
import pandas as pd
import pytest
import valved_towns as towns
from failure_networks import inp, problem_of
from hypothesis import given
from hypothesis import strategies as st

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.break_rates import BreakRate
from wdnrel.methods.guided.allocation.knapsack import choose
from wdnrel.problem.batch import Batch

HOURS = wr.Interruptions(BreakRate(1, per="km", new=0.1), repair_hours=1, hydraulic=False)


@pytest.fixture(autouse=True)
def no_evolution(monkeypatch):
    """Which would hide a miss on towns as small as these."""
    monkeypatch.setattr("wdnrel.methods.guided.method._QUICK", 0)


@given(st.integers(0, 10_000))
def test_the_knapsack_is_that_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    size, harm = rng.integers(0, 30, (3, 7)).astype(float), rng.random((3, 7))
    absent = rng.random((2, 7)) < 0.3
    size[1:][absent] = harm[1:][absent] = np.inf
    each, limit = np.arange(7), size.min(axis=0).sum() + rng.integers(60)
    rows = np.array(list(itertools.product(range(3), repeat=7)))
    best = harm[rows, each].sum(axis=1)[size[rows, each].sum(axis=1) <= limit].min()
    found = choose(size, harm, limit)[0]
    assert size[found, each].sum() <= limit
    assert harm[found, each].sum() == pytest.approx(best)


def every_design(problem, most):
    """Costs and hours of those with at most so many works."""
    working = problem._working
    genes = range(len(working.genes.sizes))
    sets = [list(s) for count in range(most + 1) for s in itertools.combinations(genes, count)]
    rows = np.array([np.isin(genes, each) for each in sets]).astype(int)
    forecast = HOURS._forecast(problem.design()._batch)  # which other tests hold to the measure
    hours = [forecast(row, row < 0).terms.sum() for row in rows]
    return working.genes.capital(rows), np.array(hours)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 6))]
)
def test_valves_and_renewals_share_a_budget_as_brute_force_does(tmp_path, seed):
    junctions, pipes, valves = towns.town(seed, size=7, loops=2, valved=0.15)
    renew = wr.Rehabilitate(replace=wr.Catalog([150], [0.2]), fixed_cost=960)
    decisions = renew, wr.AddValves(valves, cost=1000)
    problem = problem_of(
        tmp_path, towns.text(junctions, pipes), *decisions, loadings=[wr.Loading("now")]
    )
    cost, hours = every_design(problem, 3)
    best = hours[cost <= 3100].min()
    assert HOURS(wr.optimize(problem, HOURS, wr.Cost() <= 3100, seed=1).best) == pytest.approx(best)
    least = wr.optimize(problem, constraints=best * 1.0001 >= HOURS, seed=1)
    assert least.best.cost == pytest.approx(cost[hours <= best * 1.0001].min())


def ring(count=8):
    """One loop through the reservoir."""
    junctions = [(f"J{at}", 0, 1) for at in range(count)]
    ends = ["R", *(name for name, *_ in junctions), "R"]
    pairs = enumerate(itertools.pairwise(ends))
    return junctions, [(f"P{at}", *pair, 1000, 150, 100, 0, "Open") for at, pair in pairs]


def test_a_loop_is_split_though_no_single_valve_helps(tmp_path):
    junctions, pipes = ring()
    problem = problem_of(tmp_path, towns.text(junctions, pipes), wr.AddValves([], cost=0.1))
    assert np.ptp(every_design(problem, 1)[1]) == 0
    front = wr.optimize(problem, [wr.Cost(), HOURS], seed=1)
    cost, hours = every_design(problem, 3)
    for count, design in zip((0, 2, 3), front.designs, strict=False):
        valves = list(map(tuple, design.valves[["link", "node"]].to_numpy()))
        assert len(valves) == count
        best = hours[cost < 0.1 * count + 0.01].min()
        assert towns.outages(junctions, pipes, valves) == pytest.approx(best)
    assert front.table()["interruptions"].iloc[-1] == 0


def test_a_renewal_is_no_smaller_than_the_limits_allow(tmp_path):
    junctions = [(f"J{at}", 0, 4) for at in range(6)]
    ends = itertools.pairwise(["R", *(name for name, *_ in junctions)])
    pipes = [(f"P{at}", *pair, 500, 200, 100) for at, pair in enumerate(ends)]
    sizes = wr.Catalog([50, 100, 150, 200], [1, 2, 3, 4], roughness=100)
    problem = problem_of(
        tmp_path, inp(junctions, pipes), wr.Rehabilitate(replace=sizes), min_pressure=30
    )
    result = wr.optimize(problem, HOURS, wr.Cost() <= 4500, seed=1)
    rows = np.array(list(itertools.product(range(5), repeat=6)))
    batch = Batch(problem._working, rows[problem._working.genes.capital(rows) <= 4500])
    best = HOURS._score(batch.take(np.flatnonzero(batch.violation() == 0))).min()
    assert result.success
    assert HOURS(result.best) == pytest.approx(best)


def test_solved_closures_correct_the_graph(tmp_path):
    # Nobody is ever cut off, but the thin mains cannot keep the pressure up alone.
    pipes = [(f"thin{at}", "R", "A", 1000, 50, 100) for at in range(5)]
    text = inp([("A", 0, 20)], [*pipes, ("trunk", "R", "A", 1000, 200, 100)])
    renew = wr.Rehabilitate(replace=wr.Catalog([50, 200], [1, 1.1]))
    problem = problem_of(tmp_path, text, renew, min_pressure=30)
    hours = wr.Interruptions(BreakRate(1, per="km", new=0.1))
    assert wr.optimize(problem, HOURS, wr.Cost() <= 1500, seed=1).best.cost == 0
    assert hours(wr.optimize(problem, hours, wr.Cost() <= 1500, seed=1).best) <= 2.4 + 1e-9


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_valves_are_placed_with_few_solves_even_where_a_limit_is_missed(tmp_path):
    text = towns.text(*ring(30))
    for limit in (0, 100):
        problem = problem_of(tmp_path, text, wr.AddValves([], cost=1), min_pressure=limit)
        result = wr.optimize(problem, HOURS, wr.Cost() <= 2, seed=1)
        assert (result.success, result.best.cost) == (not limit, 2)
        assert HOURS(result.best) < HOURS(problem.design())
        assert result.solves < 100


def test_a_search_resumes_and_its_saved_result_reports_the_outages(tmp_path):
    junctions, pipes, valves = towns.town(3, valved=0.1)
    decisions = wr.Rehabilitate(replace=wr.Catalog([150], [2])), wr.AddValves(valves, cost=700)
    asked = problem_of(tmp_path, towns.text(junctions, pipes), *decisions), HOURS, wr.Cost() <= 5000
    whole, saved = wr.optimize(*asked, seed=1), tmp_path / "checkpoint.json"
    wr.optimize(*asked, seed=1, checkpoint=saved, callback=lambda news: news.best.cost > 0)
    assert wr.optimize(*asked, seed=1, checkpoint=saved, workers=1).best == whole.best
    whole.save(tmp_path / "result.json")
    loaded = wr.load(tmp_path / "result.json")
    assert loaded.best.valves.equals(whole.best.valves)
    loaded.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"without water for {HOURS(whole.best):.4g} hours a year" in page
    assert "Segments:" in page


def test_a_programme_saves_up_for_the_main_that_matters(tmp_path):
    # The trunk costs two years' money. Spending each year's on a branch would never reach it.
    junctions = [("A", 0, 0), *((f"J{at}", 0, 1) for at in range(6))]
    branches = [(f"P{at}", "A", f"J{at}", 100, 150, 100) for at in range(6)]
    text = inp(junctions, [("trunk", "R", "A", 200, 150, 100), *branches])
    problem = problem_of(tmp_path, text, wr.Rehabilitate(replace=wr.Catalog([150], [1])))
    hours = wr.Interruptions(BreakRate(1, per="km", new=0, growth=0.1), hydraulic=False)
    asked = {"years": range(4), "interest_rate": 0.04, "budgets": [100] * 4, "seed": 1}
    plan = wr.plan(problem, [wr.Future("steady", {4: 1})], objective=hours, **asked)
    designs = [plan.design(year, "steady") for year in range(4)]
    assert [len(design.choices) for design in designs] == [0, 1, 2, 3]
    assert list(designs[1].choices) == ["trunk"]
    expected = np.array([0.3, 0.1, 0.5 / 6, 0.4 / 6]) * 24 * 1.1 ** np.arange(4)
    assert list(map(hours, designs)) == pytest.approx(expected)


def test_a_plan_keeps_the_hours_down_at_least_cost_as_rates_rise(tmp_path):
    problem = problem_of(tmp_path, towns.text(*ring()), wr.AddValves([], cost=1))
    hours = wr.Interruptions(BreakRate(1, per="km", growth=0.1), repair_hours=1, hydraulic=False)
    futures = [wr.Future("slow", {10: 1}), wr.Future("fast", {5: 1.1, 10: 1.2})]
    plan = wr.plan(
        problem, futures, years=[0, 5], interest_rate=0.04, constraints=hours <= 6, seed=1
    )
    first, last = (plan.design(year, "fast").choices for year in (0, 5))
    assert plan.success
    assert first.keys() < last.keys()
    assert hours(problem.grown(1, year=10).design(last)) <= 6


def test_valves_alone_are_not_held_to_the_tanks_of_the_file():
    network = wr.Network(epyt_inp("ky3.inp"))  # whose tanks run dry as it stands
    none = pd.DataFrame({"link": [], "node": []})
    assert wr.Problem(network, wr.AddValves(none, cost=1)).design().feasible
    assert not wr.Problem(network, wr.AddValves(none, cost=1), min_pressure=20).design().feasible
