"""The default search on many fires and outages, against EPANET itself and against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_towns import NEW, PEAK, PSI, PlainFire, fires, hydrants, reinforced, town
from searches import every_design, write_every_step
from small_networks import outcome

import wdnrel as wr
from wdnrel.problem.batch import Batch
from wdnrel.search.archive import nondominated
from wdnrel.search.screening import WorkingSet

pytestmark = pytest.mark.filterwarnings("ignore:The best design has negative pressure")


def one_size_less(design):
    """Each design with one work dropped, or a size smaller."""
    for pipe, (_, inches) in design.choices.items():
        others = {name: work for name, work in design.choices.items() if name != pipe}
        yield design.problem.design(others)
        for size in [size for size in (8, 6) if size < inches][:1]:
            yield design.problem.design(others | {pipe: ("duplicate", size)})


@pytest.mark.parametrize("seed", range(4))
def test_it_matches_brute_force(seed, as_a_town):
    problem = fires(town(seed, size=9), [f"P{at}" for at in range(6)], flow=700)
    designs = every_design(problem)
    least = designs.capital[designs.violation() == 0].min()
    assert least > 0 and wr.optimize(problem, seed=1, workers=1).best.cost == pytest.approx(least)


@pytest.mark.parametrize(
    ("seed", "valves", "limits"), [(1, 0, {}), (2, 2, {}), (3, 0, {"max_velocity": 9})]
)
def test_every_hydrant_works_in_plain_epanet_and_no_work_is_spare(
    seed, valves, limits, as_a_town, tmp_path
):
    problem = fires(town(seed, size=30, valves=valves), **limits)
    result = wr.optimize(problem, seed=1, max_solves=6000)
    assert result.success and len(result.best.choices) > 2
    assert not any(smaller.feasible for smaller in one_size_less(result.best))
    result.best.write_inp(tmp_path / "peak.inp", loading="peak")
    plain, served = PlainFire(tmp_path / "peak.inp"), hydrants(problem.network)
    for fire in problem.loadings[1:]:
        assert plain.pressures(fire.extra_flow)[served].min() > PSI - 0.005


def test_outages_and_fires_together_cost_no_more_than_apart(as_a_town):
    network = town(5, size=20)
    burning = fires(network).loadings
    broken = [PEAK, *wr.pipe_outages(min_pressure=PSI, like=PEAK)]
    costs = []
    for loadings in (burning, broken, [*burning, *broken[1:]]):
        problem = wr.Problem(network, [wr.Rehabilitate(duplicate=NEW)], loadings=loadings)
        result = wr.optimize(problem, seed=1, max_solves=6000)
        costs.append(result.best.cost)
        assert result.success
    assert max(costs[:2]) <= costs[2] < sum(costs[:2])


def test_neither_workers_nor_a_pause_change_the_answer(as_a_town, monkeypatch, tmp_path):
    problem, path = fires(town(7, size=20)), tmp_path / "run.json"
    expected = outcome(wr.optimize(problem, seed=3, workers=1))
    write_every_step(monkeypatch.setattr)
    wr.optimize(problem, seed=3, workers=2, checkpoint=path, callback=lambda news: news.step > 5)
    assert outcome(wr.optimize(problem, seed=3, workers=2, checkpoint=path)) == expected


def test_a_search_that_runs_out_says_so_and_goes_on_with_more(as_a_town, tmp_path):
    problem, path = fires(town(7, size=30)), tmp_path / "run.json"
    short = wr.optimize(problem, seed=3, max_solves=500, checkpoint=path)
    assert short.success and short.stop_reason == "max_solves"
    longer = wr.optimize(problem, seed=3, max_solves=8000, checkpoint=path)
    assert longer.solves > 600 and longer.best.cost <= short.best.cost


@pytest.mark.parametrize("seed", [1, 3])
def test_the_front_of_hydrants_matches_brute_force(seed, as_a_town):
    network = town(seed, size=9)
    pipes = list(network.pipes.nsmallest(6, "diameter").index)
    problem = wr.Problem(network, [wr.Rehabilitate(pipes, duplicate=NEW)], loadings=[PEAK])
    weights = {name: 1 + at % 3 for at, name in enumerate(hydrants(network))}
    cover = wr.FireCover(None, 1200, PSI, like=PEAK, weights=weights)
    designs = every_design(problem)
    shares = cover._score(designs)
    front = wr.optimize(problem, [wr.Cost(), cover], seed=1, workers=1).table()
    assert len(front) == nondominated(np.c_[designs.capital, -shares]).sum() > 1
    for cost, share in zip(front["cost"], front["fire_cover"], strict=True):
        assert cost == pytest.approx(designs.capital[shares >= share].min())
    wanted = front["fire_cover"].iloc[-2]
    least = wr.optimize(problem, constraints=[cover >= wanted], seed=1, workers=1).best.cost
    assert least == pytest.approx(front["cost"].iloc[-2])


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_the_working_set_judges_as_a_full_check_does_and_learns(seed):
    problem = fires(town(seed, size=24))
    working = problem.design()._working
    genes = np.array([reinforced(problem, seed + at, 6 * at)._genes for at in range(5)])
    whole, screen = Batch(working, genes).violation(), WorkingSet(working.cases)
    missed, _ = screen.screen(Batch(working, genes))
    assert ((missed > 0) == (whole > 0)).all()
    left = screen.screen(Batch(working, genes))[1]
    assert (left[whole > 0] >= len(working.cases) - len(genes)).all()
