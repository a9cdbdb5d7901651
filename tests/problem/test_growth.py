"""Demands that grow by junction, and developments that are not there yet."""

import pickle

import numpy as np
import pytest
from plain_epanet import assert_same, solved
from pumped_town import plain_run
from saved_searches import DATA
from small_networks import MIXED, SIZES, capacity, head_loss, star, written

import wdnrel as wr

DEVELOPMENT = DATA / "faults" / "unbuilt_development.inp"
EAST = {"B": 1.5, "C": 2, "E": 0.5}


def test_a_multiplier_by_junction_keeps_the_patterns(tmp_path):
    design = wr.Problem(written(tmp_path, MIXED)).design()
    grown, today = (wr.Loading("day", duration=2, multiplier=each) for each in (EAST, 1))
    ratio = design.solve(grown).delivered.loc[[0, 1, 2]] / design.solve(today).delivered
    assert ratio.loc[[0, 1, 2], list("BCEF")].to_numpy() == pytest.approx(
        np.tile([1.5, 2, 0.5, 1], (3, 1))
    )


@pytest.mark.parametrize("growth", [1.3, EAST])
@pytest.mark.parametrize("multiplier", [1.1, {"C": 0.7}])
def test_a_grown_design_exports_its_own_demand(growth, multiplier, tmp_path):
    fire = wr.Loading("fire", multiplier=multiplier, demand={"E": 3}, extra_flow={"E": 5})
    problem = wr.Problem(written(tmp_path, MIXED), wr.Size(SIZES, ["2"]), loadings=[fire])
    design = problem.grown(growth).design({"2": 200})
    factor = growth["E"] if isinstance(growth, dict) else growth
    assert design.solve("fire").delivered["E"] == pytest.approx(3 * factor + 5)
    design.write_inp(tmp_path / "fire.inp", "fire")
    assert_same(design.solve("fire").head, solved(tmp_path / "fire.inp"), 1e-3)
    design.write_inp(tmp_path / "plain.inp")
    assert_same(design.solve("base").head.loc[2], plain_run(tmp_path / "plain.inp")[0].loc[2], 1e-3)


def test_growth_compounds_and_is_kept_when_saved(tmp_path):
    today = wr.Problem(written(tmp_path, star([10, 10])), wr.Size(SIZES), min_pressure=30)
    grown = today.grown(2).grown({"J1": 1.5})
    assert grown._working.genes is today._working.genes and grown.design() != today.design()
    wr.optimize(grown, seed=1, workers=1).save(tmp_path / "result.json")
    for problem in (
        grown,
        pickle.loads(pickle.dumps(grown)),
        wr.load(tmp_path / "result.json").problem,
    ):
        assert list(problem.design().solve().head) == pytest.approx(60 - head_loss([20, 30]))
    assert list(today.design().solve().head) == pytest.approx(60 - head_loss([10, 10]))


def test_samples_are_drawn_around_the_grown_demand(tmp_path):
    problem = wr.Problem(written(tmp_path, star([capacity(30) / 2.2])), min_pressure=30)
    robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
    assert robustness(problem.grown(2).design()) == pytest.approx(0.8413, abs=0.015)


def test_a_junction_that_draws_nothing_may_be_cut_off_unless_it_is_named():
    early = [wr.Loading("year 5", closed=["DEV"], demand={"NEW": 0})]
    assert wr.Problem(DEVELOPMENT, min_pressure=30, loadings=early).design().feasible
    assert not wr.Problem(DEVELOPMENT, min_pressure={"NEW": 30}, loadings=early).design().feasible


def test_a_junction_that_is_not_there_yet_has_no_limit_fire_or_outage():
    loadings = [*wr.fire_flows(["A", "NEW"], 100, 20), *wr.pipe_outages()]
    with pytest.warns(wr.WdnrelWarning, match="No design survives"):
        problem = wr.Problem(DEVELOPMENT, min_pressure={"A": 30, "NEW": 900}, loadings=loadings)
    early = problem.grown({"NEW": 0})
    assert [each.name for each in early.loadings] == ["base", "fire at A"]
    assert early.design().feasible and not problem.design().feasible
    assert list(wr.fire_capacity(early.design(), None, 100, 20).index) == ["A"]


@pytest.mark.parametrize(("factor", "said"), [(0, "growth"), ({"Z": 1}, "'Z'"), ({"A": -1}, "'A'")])
def test_growth_that_makes_no_sense_is_refused(factor, said):
    with pytest.raises(wr.InputError, match=said):
        wr.Problem(DEVELOPMENT).grown(factor)
