"""Searches at the edges of what they are asked: tiny budgets, odd goals and odd keywords."""

import json
import warnings

import numpy as np
import pytest
from small_networks import SIZES, outcome, star, written

import wdnrel as wr
from wdnrel import methods
from wdnrel.methods.guided.steering import steered
from wdnrel.methods.guided.target import own_limits
from wdnrel.search.budget import Budget
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals
from wdnrel.support.workers import Workers

LOOP = """[JUNCTIONS]
A 5 20
B 8 15
[RESERVOIRS]
R 50
[PIPES]
1 R A 900 150 100
2 A B 700 100 100
3 R B 1500 100 100
[OPTIONS]
UNITS LPS
"""
DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.2))
ROBUSTNESS, MARGIN = wr.Robustness(DEMAND), wr.HeadMargin(DEMAND)
QUICK = methods.GA(population=12, generations=6)


@pytest.fixture
def loop(tmp_path):
    return wr.Problem(written(tmp_path, LOOP), wr.Size(SIZES), min_pressure=30)


def search(problem, **options):
    return wr.optimize(problem, **{"seed": 1, "workers": 1} | options)


def run_of(problem, constraints):
    goals = Goals(problem._working, (wr.Cost(),), tuple(constraints), 1)
    starts = np.empty((0, len(problem._working.genes.sizes)), dtype=np.int64)
    return Run(goals, Budget(None, None), Workers(1), starts)


@pytest.mark.parametrize(
    ("method", "constraint", "ceiling"),
    [
        (QUICK, MARGIN >= 0, 300),
        (QUICK, ROBUSTNESS >= {"B": 0.9}, 300),
        (QUICK, ROBUSTNESS >= 0.999, 1000),
        (methods.Guided(), ROBUSTNESS <= 0.99, 2500),
        (methods.Guided(), MARGIN >= 0, 2500),
    ],
)
def test_confirming_and_reporting_stay_under_max_solves(loop, method, constraint, ceiling):
    result = search(loop, constraints=constraint, method=method, max_solves=ceiling)
    assert result.solves <= ceiling
    assert result.table()["robustness_samples"].min() >= 32


def test_slopes_stay_under_max_solves(tmp_path):
    problem = wr.Problem(written(tmp_path, star([20] * 90)), wr.Size(SIZES), min_pressure=45)
    result = search(problem, method=methods.Continuous(), max_solves=80)
    assert result.best.feasible and result.solves <= 80
    assert set(result.best.choices.values()) == {250} and not result.success  # too few for slopes
    assert "largest pipes. The solves ran out" in result.message


def test_a_descent_cut_short_gives_no_warning(loop):
    loadings = [wr.Loading(f"{at}", multiplier=0.5 + at / 10) for at in range(9)]
    loadings += wr.pipe_outages(min_pressure=10)
    problem = wr.Problem(loop.network, loop.decisions, min_pressure=30, loadings=loadings)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert search(problem, max_solves=300).success


def test_a_search_has_a_cheap_design_after_a_few_steps(tmp_path):
    network = written(tmp_path, star([5] * 200 + [40], diameter=150))
    problem = wr.Problem(network, wr.Rehabilitate(duplicate=SIZES), min_pressure=40)
    uncertain = wr.Robustness(wr.Uncertainty(demand={"J200": wr.Normal(cv=0.1)}))
    run, method, state = run_of(problem, [uncertain >= 0.8]), methods.Guided(), None
    while not len(run.archive):
        state = run.advance(method, state)[0]
    assert run.steps <= 5 and run.archive.best == 60 * 1000  # one duplicate of 150 mm


def test_a_nodal_margin_raises_only_the_limit_that_it_names(loop):
    run = run_of(loop, [MARGIN >= {"B": 3}])
    design = loop.design({"1": 200, "2": 150, "3": 100})
    (aim,) = steered(run, own_limits(run.tree), design._genes)
    spread = design.solve().pressure["B"] - 30 - MARGIN.assess(design).nodes["B"]
    assert aim["raise"] == pytest.approx([0, spread + 3], abs=1e-3)


def test_suction_is_named_in_any_loading(loop):
    fire = wr.Loading("fire", extra_flow={"B": 40})
    decision, loadings = wr.Size(SIZES, ["1"]), [wr.Loading("day"), fire]
    problem = wr.Problem(loop.network, decision, min_pressure={"A": 20}, loadings=loadings)
    with pytest.warns(wr.WdnrelWarning, match=r"negative pressure at junction .?B.? \(in 'fire'\)"):
        search(problem, method=QUICK)


def test_an_equal_robustness_is_shown_once(loop):
    constraints = [MARGIN >= 0, wr.ChanceMargin(DEMAND) >= 0, ROBUSTNESS >= 0.8]
    table = search(loop, constraints=constraints, method=QUICK, max_solves=5000).table()
    assert [name for name in table if name.endswith("_samples")] == ["robustness_samples"]


def sort_keys(path):
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))


def test_sorting_the_keys_of_a_file_changes_no_table(loop, tmp_path):
    saved, checkpoint = tmp_path / "result.json", tmp_path / "run.json"
    options = {"constraints": ROBUSTNESS >= 0.8, "method": QUICK, "max_solves": 5000}
    result = search(loop, **options)
    result.save(saved)
    search(loop, **options, checkpoint=checkpoint, callback=lambda news: news.step == 2)
    sort_keys(saved)
    sort_keys(checkpoint)
    assert outcome(wr.load(saved)) == outcome(result)
    assert outcome(search(loop, **options, checkpoint=checkpoint)) == outcome(result)


def test_an_inner_method_is_named_without_its_defaults(loop):
    method = methods.Sweep(bounds=[0.5], search=QUICK)
    result = search(loop, objectives=[wr.Cost(), wr.Todini()], method=method)
    assert "Sweep(bounds=(0.5,), search=GA(population=12, generations=6))" in repr(result)


@pytest.mark.parametrize(
    ("method", "keyword"),
    [
        (methods.GA, "population"),
        (methods.GA, "crossover"),
        (methods.NSGA2, "stall"),
        (methods.RobustNSGA2, "samples"),
        (methods.SafetyMargin, "accuracy"),
    ],
)
def test_none_is_refused_where_it_means_nothing(method, keyword):
    with pytest.raises(wr.InputError, match=keyword):
        method(**{keyword: None})


@pytest.mark.parametrize("keywords", [{"demand": 0}, {"inputs": "significant", "threshold": 1}])
def test_a_safety_margin_of_nothing_is_refused(loop, keywords):
    method = methods.SafetyMargin(**keywords)
    with pytest.raises(wr.InputError, match=r"nothing to raise.*Guided"):
        search(loop, constraints=ROBUSTNESS >= 0.99, method=method, max_solves=50_000)


def test_rounds_that_all_miss_the_target_are_owned_up_to(loop):
    method = methods.SafetyMargin(demand=1e-9, search=methods.GA(population=30, generations=3))
    with pytest.warns(wr.WdnrelWarning, match="No round of SafetyMargin met the target"):
        result = search(loop, constraints=ROBUSTNESS >= 0.99, method=method, max_solves=50_000)
    assert set(result.best.choices.values()) == {250}


def test_split_pipes_that_miss_at_mean_demands_name_another_method(loop):
    method = methods.SplitPipe(uncertainty=DEMAND, confidence=0.01, search=QUICK)
    with pytest.warns(wr.WdnrelWarning, match="Whole pipes can meet the limits.*Guided"):
        assert not search(loop, method=method).success
