"""The default search on problems with tanks and pump schedules, and the Anytown benchmark."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from anytown_design import CHOICES
from saved_searches import DATA, SIZES, pipes_and_pump
from village import DAY, PIPES, in_wntr, new_tank, village

import wdnrel as wr
from wdnrel.methods.guided import method as guided
from wdnrel.problem.batch import Batch

SMALL = village([wr.Rehabilitate(["2"], duplicate=PIPES), wr.PumpSchedule(period=8, in_order=True)])


@functools.cache
def small_result():
    return wr.optimize(SMALL, seed=3, workers=1)


def holds_at_a_fine_step(design):
    problem = design.problem
    fine = [dataclasses.replace(each, step=4 / 60) for each in problem.loadings]
    return problem._working.restated(loadings=fine).owner.design(design.choices).feasible


def test_it_finds_the_cheapest_design_that_holds_at_a_fine_step_too():
    genes = np.array(list(itertools.product(*map(range, SMALL._working.genes.sizes))))
    batch = Batch(SMALL._working, genes)
    feasible = [wr.Design(SMALL._working, row) for row in genes[batch.violation() == 0]]
    cheapest = next(d for d in sorted(feasible, key=lambda d: d.cost) if holds_at_a_fine_step(d))
    result = small_result()
    assert result.success and result.stop_reason == "converged"
    assert result.best.cost == pytest.approx(cheapest.cost)


def test_the_result_is_the_same_on_two_workers_and_after_resuming(tmp_path):
    options = {"seed": 3, "checkpoint": tmp_path / "search"}
    wr.optimize(SMALL, workers=1, callback=lambda news: news.step == 5, **options)
    resumed = wr.optimize(SMALL, workers=2, **options)
    assert (resumed.designs, resumed.solves) == (small_result().designs, small_result().solves)


def test_it_builds_a_tank_where_only_a_tank_will_do(as_a_town):
    fire = wr.Loading("fire", duration=1, extra_flow={"C": 30}, min_pressure=15)
    problem = village(
        [new_tank()], loadings=[wr.Loading("base"), fire], min_pressure=None, energy=None
    )
    assert not problem.design().feasible
    best = wr.optimize(problem, seed=1, workers=1).best
    assert best.feasible and len(best.choices) == 1


@pytest.mark.parametrize("min_pressure", [25, pytest.param(30, marks=pytest.mark.slow)])
def test_it_keeps_a_tank_that_a_lax_penalty_would_shed(min_pressure, as_a_town):
    heights = {"min_elevation": [38, 42], "max_elevation": [46, 50], "emergency_depth": 0}
    tank = new_tank(costs={100: 1e4, 1000: 5e4}, diameter=[8, 12], riser=SIZES, **heights)
    problem = wr.Problem(
        DATA / "pumped.inp",
        [wr.Size(SIZES, ["1", "3"]), tank],
        min_pressure=min_pressure,
        loadings=[wr.Loading("morning", duration=2)],
    )
    batch = Batch(
        problem._working,
        np.array(list(itertools.product(*map(range, problem._working.genes.sizes)))),
    )
    least = batch.cost()[batch.violation() == 0].min()
    found = wr.optimize(problem, seed=1, workers=1).best.cost
    assert found == pytest.approx(least)


def test_an_impossible_problem_is_an_answer():
    result = wr.optimize(village([wr.PumpSchedule(period=24)], min_pressure=90), seed=1, workers=1)
    assert not result.success and "min_pressure" in set(result.best.violations["limit"])


def test_it_keeps_to_a_budget_of_solves():
    result = wr.optimize(village(), seed=1, workers=1, max_solves=30_000)
    assert result.solves <= 30_000


def test_it_meets_a_constraint_that_its_linear_models_cannot_see():

    @wr.measure(maximize=True)
    def lowest_pressure(design):
        return design.solve().pressure["C"].min()

    target = lowest_pressure(small_result().best) + 1
    result = wr.optimize(SMALL, constraints=[lowest_pressure >= target], seed=1, workers=1)
    assert result.success and lowest_pressure(result.best) >= target


@pytest.mark.parametrize("method", [None, wr.methods.NSGA2(population=16, generations=4)])
def test_cost_trades_against_fuzzy_robustness(method):
    robustness = wr.FuzzyRobustness(wr.Uncertainty(demand=wr.Uniform(0.5)), adjustments=1)
    options = {"method": method, "seed": 1, "workers": 1, "max_solves": 300_000}
    result = wr.optimize(SMALL, [wr.Cost(), robustness], **options)
    table = result.table()
    assert len(table) > 1 and all(design.feasible for design in result.designs)
    assert table["cost"].is_monotonic_increasing
    assert table["fuzzy_robustness"].is_monotonic_increasing


@pytest.mark.slow
def test_robustness_steers_a_search_of_pipes_and_pumps(monkeypatch):
    monkeypatch.setitem(guided._STAGES, "evolve", guided._Stage(lambda run, state: False))
    morning = wr.Loading("morning", duration=3, tank_recovery=False)  # which no design could
    problem = pipes_and_pump()._working.restated(loadings=[morning]).owner
    robustness = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.3)))
    cheapest = wr.optimize(problem, seed=1, workers=1).best
    result = wr.optimize(problem, constraints=robustness >= 0.9, seed=1, workers=1)
    assert robustness(cheapest) < 0.85
    assert result.success and robustness(result.best) >= 0.9


@pytest.mark.slow
def test_pipes_alone_are_sized_for_a_day_with_pumps_and_fires():
    loadings = [DAY, *wr.fire_flows(["C", "D"], 20, 15)]
    problem = village([wr.Rehabilitate(duplicate=PIPES)], loadings=loadings)
    batch = Batch(
        problem._working,
        np.array(list(itertools.product(*map(range, problem._working.genes.sizes)))),
    )
    result = wr.optimize(problem, seed=1, workers=1, max_solves=40_000)
    assert result.best.cost == pytest.approx(batch.cost()[batch.violation() == 0].min())


def test_anytown_has_the_published_demand_and_prices():
    problem = wr.benchmarks.anytown()
    design = problem.design({"3": ("duplicate", 24), "1": "clean", "125": 12})
    totals = [np.ravel(design.solve(each).delivered.T.sum())[0] for each in problem.loadings]
    assert totals == pytest.approx([9800, 17640, 12740 + 2500, 12740 + 4500, 12740 + 2000])
    pipes = 12000 * 109.2 + 12000 * 13 + 9000 * 29.2 + 5 * 6000 * 12.8
    energy = design.solve().energy * 365 * 0.12 * 7.469444  # 20 years at 12%
    assert design.cost == pytest.approx(pipes + energy, rel=0.01)
    assert design.table()["cost"].sum() == pytest.approx(pipes)


def assert_holds_in_wntr(design, folder, step=None):
    junctions = design.problem.network.junctions.query("demand > 0")
    for loading in design.problem.loadings:
        head = in_wntr(design.to_wntr(dataclasses.replace(loading, step=step)), folder)[0] / 0.3048
        psi = (head[junctions.index] - junctions["elevation"]) * 0.4333
        assert psi.min().min() >= (loading.min_pressure or 40)
        for tank in ("41", "42") if loading.tank_recovery else ():
            assert head[tank].min() > 225 - 1e-3
            assert head[tank].max() - head[tank].iloc[-1] > 0.9 * 25 - 1e-3


@pytest.mark.parametrize("step", [None, 1 / 60])
def test_a_known_anytown_design_holds_in_wntr(step, tmp_path):
    design = wr.benchmarks.anytown().design(CHOICES)
    assert design.feasible and design.cost < 13.67e6
    assert_holds_in_wntr(design, tmp_path, step)


@pytest.mark.slow
def test_anytown_beats_the_papers_cheapest_design(tmp_path):
    result = wr.optimize(wr.benchmarks.anytown(), seed=1)
    assert result.success and result.best.cost < 11.5e6  # the paper's costs 13.67 M
    for step in (None, 1 / 60):
        assert_holds_in_wntr(result.best, tmp_path, step)


def test_a_day_and_many_fires_are_all_met():
    flows = itertools.product("BCD", range(4, 24, 2))
    fires = [wr.Loading(f"{q} at {j}", extra_flow={j: q}, min_pressure=24) for j, q in flows]
    decisions = [wr.Rehabilitate(["2", "3"], duplicate=PIPES), new_tank(["D"], initial_fill=[1])]
    problem = village(decisions, loadings=[DAY, *fires])
    result = wr.optimize(problem, seed=1, workers=1, max_solves=150_000)
    assert result.success and holds_at_a_fine_step(result.best)
    assert not problem.design().feasible
