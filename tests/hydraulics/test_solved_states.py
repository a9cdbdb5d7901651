"""States that EPANET calls balanced although they cannot exist. Values are plain EPANET's, on a
twin of each network that lacks the fault."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from plain_epanet import PRESSURE, shipped, solved
from small_networks import written

import wdnrel as wr

FAULTS = Path(__file__).parents[1] / "data" / "faults"
CATALOG = wr.Catalog([50, 80, 100, 150, 200, 250, 300], [20, 28, 35, 52, 70, 95, 120])
pytestmark = pytest.mark.filterwarnings("error::wdnrel.WdnrelWarning")


def text(name):
    return (FAULTS / f"{name}.inp").read_text()


def design(name, min_pressure=None, **loading):
    source = FAULTS / f"{name}.inp" if isinstance(name, str) else name
    loadings = [wr.Loading("trial", **loading)] if loading else None
    return wr.Problem(source, min_pressure=min_pressure, loadings=loadings).design()


def about(value):
    return pytest.approx(value, abs=0.01)


def says(words):
    return pytest.warns(wr.WdnrelWarning, match=words)


@pytest.mark.parametrize("unbalanced", ["UNBALANCED CONTINUE 10", "UNBALANCED STOP"])
@pytest.mark.parametrize("hidden", [False, True])
def test_controls_that_undo_each_other_never_converge(tmp_path, unbalanced, hidden):
    inp = text("unstable").replace("UNBALANCED CONTINUE 10", unbalanced)
    if hidden:  # EPANET then reports the negative pressure instead
        inp = inp.replace(" A 0 5", " A 60 5")
    found = design(written(tmp_path, inp), {"B": 20})
    with says("no state of pipe P3"):
        assert not found.solve().converged
    assert not found.feasible
    assert found.violations["element"].tolist() == ["P3"]


@pytest.mark.parametrize(
    ("time", "duration", "expected"),
    [(4, 2, [14.7] * 3), (1, 2, [48.91, 14.7, 14.7]), (4, 0, [14.7]), (1, 0, [48.91])],
)
@pytest.mark.parametrize("premise", ["TIME = 2", "CLOCKTIME = 2 AM"])
def test_a_late_start_keeps_what_timed_rules_did(tmp_path, time, duration, expected, premise):
    inp = text("rule_time").replace("TIME = 2", premise)
    found = design(written(tmp_path, inp), time=time, duration=duration)
    assert np.ravel(found.solve().pressure["B"]) == about(expected)
    found.write_inp(tmp_path / "out.inp", "trial")
    assert solved(tmp_path / "out.inp", PRESSURE)["B"] == about(expected[0])


def test_a_late_start_names_a_rule_whose_past_cannot_be_known(tmp_path):
    inp = text("rule_time").replace(" THEN", " AND NODE B PRESSURE > 20\n THEN")
    with says("starts late.* link P3"):
        design(written(tmp_path, inp), time=4, duration=2)


def test_an_emitter_that_is_cut_off_feeds_nobody(tmp_path):
    problem = wr.Problem(
        FAULTS / "emitter_phantom.inp", min_pressure=20, loadings=wr.pipe_outages(["P2"])
    )
    solution = problem.design().solve("outage of P2")
    assert (solution.cut_off, solution.flow["P3"]) == (["H"], 0)
    assert solution.pressure["B"] == about(13.04)
    assert not problem.design().feasible
    problem.design().write_inp(tmp_path / "out.inp", "outage of P2")
    assert solved(tmp_path / "out.inp", PRESSURE)["B"] == about(13.04)


def test_no_design_lives_on_water_drawn_from_an_emitter():
    limits = {"A": 25, "B": 25}
    problem = wr.Problem(FAULTS / "emitter_backflow.inp", wr.Size(CATALOG), min_pressure=limits)
    with says("negative pressure"), says("emitter at junction H"):
        best = wr.optimize(problem, seed=1, workers=1).best
    assert best.cost == 222_500
    assert best.solve().flow["P1"] == about(40)


def test_a_disabled_control_does_nothing_here_or_in_the_export(tmp_path):
    found = design("disabled_control")
    assert (found.solve().pressure["B"], found.solve().flow["P3"]) == (about(14.7), 0)
    found.write_inp(tmp_path / "out.inp")
    assert solved(tmp_path / "out.inp", PRESSURE)["B"] == about(14.7)


def test_a_replaced_pipe_stops_leaking(tmp_path):
    new = wr.Catalog([100, 150], [35, 52], roughness=130, diameter_unit="mm")
    problem = wr.Problem(FAULTS / "leak_replace.inp", wr.Rehabilitate(["P2"], replace=new))
    replaced = problem.design({"P2": ("replace", 100)})
    assert replaced.solve().pressure["B"] == about(24.45)
    assert problem.design().solve().pressure["B"] == about(
        solved(FAULTS / "leak_replace.inp", PRESSURE)["B"]
    )
    replaced.write_inp(tmp_path / "out.inp")
    assert solved(tmp_path / "out.inp", PRESSURE)["B"] == about(24.45)


def test_a_pipe_that_is_out_of_service_does_not_leak(tmp_path):
    found = design("leak_closed")
    before, solution = found.solve().head, found.solve(closed=["P3"])
    assert (solution.pressure["B"], solution.flow["P1"]) == about((40.44, 15))
    assert found.solve().head.equals(before)
    found.write_inp(tmp_path / "out.inp", wr.Loading("out", closed="P3"))
    assert solved(tmp_path / "out.inp", PRESSURE)["B"] == about(40.44)


def test_a_reducing_valve_that_a_control_opens_passes_water_backwards():
    found = design("prv_opened", 20)
    solution = found.solve(closed=["P2"])
    assert (solution.cut_off, solution.pressure["C"]) == ([], about(59.55))
    assert wr.criticality(found, links=["P2"], workers=1)["share_lost"].tolist() == [0]


@pytest.mark.parametrize("own_step", [True, False])
def test_rules_work_at_a_step_under_ten_seconds(tmp_path, own_step):
    inp = text("rule_step_crash") if own_step else text("rule_step_crash").replace("0:00:05", "1")
    found = design(written(tmp_path, inp), duration=0.05, step=None if own_step else 5 / 3600)
    assert found.solve().pressure["B"].iloc[-1] == about(14.7)
    found.write_inp(tmp_path / "out.inp", "trial")
    assert "RULE TIMESTEP 0:00:01" in " ".join((tmp_path / "out.inp").read_text().split())


def test_a_minimum_pressure_alone_is_enough_for_a_pressure_driven_file():
    found = design("pda_minimum", 20)
    assert found.solve().pressure["B"] == about(49.21)
    lost = wr.criticality(found, workers=1)["share_lost"]
    assert lost.to_dict() == about({"P1": 1, "P2": 0, "P3": 0})


def test_a_limit_covers_emitters_where_nobody_has_a_demand(tmp_path):
    problem = wr.Problem(FAULTS / "limit_applies_nowhere.inp", wr.Size(CATALOG), min_pressure=30)
    assert wr.optimize(problem, seed=1, workers=1).best.cost == 122_000
    with says("min_pressure applies to no junction"):
        design(written(tmp_path, text("limit_applies_nowhere").replace(" 3\n", " 0\n")), 30)


def test_a_closure_in_the_file_cuts_off_as_any_other_does():
    with says("no source reaches junction B"):
        solution = design("closed_in_file_not_cut_off").solve()
    assert (solution.cut_off, solution.pressure["A"]) == (["B"], about(49.15))


def test_an_island_is_named_and_the_rest_is_solved():
    with says("junctions Farm1, Farm2"):
        solution = design("island_message").solve()
    assert solution.converged and solution.cut_off == ["Farm1", "Farm2"]


@pytest.mark.parametrize("duration", [0, 2])
def test_a_sustaining_valve_on_the_only_way_starves_what_lies_beyond(duration):
    found = design("psv_differs_from_22", 10, duration=duration)
    with says("forcing water through valve V1"):
        assert not found.solve().converged and not found.feasible
    assert solved(FAULTS / "psv_differs_from_22.inp", PRESSURE)["C"] < 0


def test_a_starved_flow_control_valve_is_named():
    found = design("fcv_starved", 20)
    with says("forcing water through valve V1"):
        assert not found.solve().converged
    assert found.violations["element"].tolist() == ["V1"]


def test_a_pump_past_its_curve_is_named_once():
    design("pump_past_curve", 10, extra_flow={"B": 5}).solve("trial")
    found = design("pump_past_curve", 10, extra_flow={"B": 35})
    with says("pump Booster is beyond") as told:
        assert found.solve("trial").pressure["B"] == about(17.45)
        assert found.feasible and "Booster" in repr(found.solve("trial"))
    assert len(told) == 1


def test_a_search_names_the_pump_of_its_answer_but_not_of_its_candidates():
    fire = wr.Loading("fire", extra_flow={"B": 35})
    problem = wr.Problem(
        FAULTS / "pump_past_curve.inp", wr.Size(CATALOG), min_pressure=10, loadings=[fire]
    )
    lowest = wr.measure(lambda each: each.solve("fire").pressure.min(), maximize=True)
    with says("pump Booster") as told:
        result = wr.optimize(problem, constraints=lowest >= 11, seed=1, workers=1)
    assert len(told) == 1 and "Booster" in result.message


@pytest.mark.parametrize("unbalanced", ["UNBALANCED CONTINUE 10", ""])
def test_a_pump_stops_at_a_full_tank(tmp_path, unbalanced):
    inp = text("pump_into_tank").replace("UNBALANCED CONTINUE 10", unbalanced)
    with says("pump Lift"):
        solution = design(written(tmp_path, inp), duration=12).solve()
    seconds = np.diff(solution.flow.index) * 3600
    assert solution.converged and solution.energy == pytest.approx(150.5, abs=0.1)
    assert solution.flow["Lift"].iloc[:-1] @ seconds / 1000 == pytest.approx(934, rel=0.01)


def test_an_idle_constant_power_pump_is_named():
    with says("constant-power pump Booster"):
        design("power_pump_idle", duration=3).solve()
    design("power_pump_idle", time=2, duration=1).solve()


def test_a_breaker_valve_gives_no_head():
    with says("valve Breaker backwards"):
        assert not design("pbv_backwards", 10).feasible


def test_a_tight_solve_that_does_not_converge_is_told():
    day = wr.Loading("day", duration=24)
    with says("does not converge more tightly"):
        assert wr.Problem(shipped("Richmond_standard.inp"), loadings=[day]).design().feasible
    start = wr.Problem(shipped("ky9.inp"), loadings=[wr.Loading("start", time=0)])
    assert "checked at ACCURACY" in repr(start.design())


@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "ky4", "ky10", "Richmond_skeleton"])
def test_a_sound_network_draws_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        day = wr.Loading("day", duration=0 if name.startswith("ky") else 24)
        found = wr.Problem(shipped(f"{name}.inp"), loadings=[day]).design()
        assert found.solve().converged and found.feasible
