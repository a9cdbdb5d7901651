"""Each edit does what the same change to the file does in plain EPANET."""

import dataclasses
import itertools

import numpy as np
import pytest
from plain_epanet import PRESSURE, solved
from pumped_town import plain_run
from small_networks import written

import wdnrel as wr

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")

LIFT = """[JUNCTIONS]
A 0 0
[RESERVOIRS]
R 0
TOP 30
[PIPES]
1 A TOP 1000 {wide} 130
[PUMPS]
{pumps}
[CURVES]
own 100 50
new 200 45
[OPTIONS]
UNITS {units}
ACCURACY 0.000001
"""
MODELS = {
    "strong": {"power": 60, "cost": 3},
    "curved": {"curve": [(200, 45)], "cost": 2},
    "weak": {"power": 1, "cost": 1},
}


@pytest.mark.parametrize("own", ["POWER 10", "HEAD own"])
@pytest.mark.parametrize(("units", "wide", "kilowatts"), [("LPS", 300, 1), ("GPM", 6, 0.7457)])
def test_pumps_of_either_kind_replace_and_join_each_other(own, units, wide, kilowatts, tmp_path):
    def lift(*kinds):
        pumps = "\n".join(f"{name} R A {kind}" for name, kind in zip("PQ", kinds, strict=False))
        return written(tmp_path, LIFT.format(pumps=pumps, units=units, wide=wide))

    kinds = {None: own, "curved": "HEAD new"}
    kinds |= {"strong": f"POWER {60 / kilowatts}", "weak": f"POWER {1 / kilowatts}"}
    problem = wr.Problem(lift(own), wr.PumpChoice(models=MODELS, add=1))
    for first, second in [("strong", None), ("curved", "weak"), (None, "strong"), (None, "curved")]:
        design = problem.design({"P_model": first, "P_add_model": second})
        # EPANET 2.3.5 overstates a power in kW.
        drawn = lift(kinds[first], *[kinds[second]] * bool(second))
        expected = pytest.approx(solved(drawn, version="2.2")["A"], abs=1e-3)
        design.write_inp(tmp_path / "design.inp")
        assert design.solve().head["A"] == expected
        assert solved(tmp_path / "design.inp", version="2.2")["A"] == expected


@pytest.mark.parametrize("own", ["POWER 10", "HEAD own"])
def test_a_search_sizes_a_main_behind_pumps_of_either_kind(own, tmp_path):
    path = written(tmp_path, LIFT.format(pumps=f"P R A {own}", units="LPS", wide=300))
    sizes = wr.Catalog([200, 250, 300, 400], [1, 2, 3, 4])
    draw = wr.Loading("draw", demand={"A": 300}, min_pressure={"A": 27})
    problem = wr.Problem(
        path, [wr.Size(sizes), wr.PumpChoice(models=MODELS, add=1)], loadings=[draw]
    )
    kinds = [None, *MODELS]
    designs = [
        problem.design({"1": size, "P_model": first, "P_add_model": second})
        for size, first, second in itertools.product(sizes.diameters, kinds, kinds)
    ]
    start = problem.design({"1": 400, "P_model": "strong", "P_add_model": "strong"})
    result = wr.optimize(problem, seed=1, start=start, workers=1)
    assert result.best.cost == min(design.cost for design in designs if design.feasible)


def test_a_choice_of_power_uprates_a_constant_power_pump(tmp_path):
    up = wr.Choice("pump", {"keep": (0, {}), "big": (9, {"P": {"power": 40}})})
    path = written(tmp_path, LIFT.format(pumps="P R A POWER 10", units="LPS", wide=300))
    for option, kilowatts in (("big", 40), ("keep", 10)):
        run = wr.Problem(path, up).design({"pump": option}).solve()
        assert 9.81e-3 * run.flow["P"] * run.head["A"] == pytest.approx(kilowatts, rel=2e-3)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
@pytest.mark.parametrize(
    ("decision", "drawn"),
    [
        (wr.PumpChoice(models={"new": {"power": 40, "cost": 0}}), 40 / 0.64),
        (wr.PumpChoice(models={"new": {"power": 40, "efficiency": 80, "cost": 0}}), 40 / 0.8),
        (wr.Choice("P_model", {"new": (0, {"P": {"power": 40}})}), 40 / 0.5),
    ],
)
def test_a_generator_covers_what_a_constant_power_pump_draws(decision, drawn, units, tmp_path):
    text = LIFT.format(pumps="P R A POWER 10", units=units, wide=300 if units == "LPS" else 12)
    text += "[CURVES]\nhalf 100 50\n[ENERGY]\nGLOBAL EFFICIENCY 64\nPUMP P EFFICIENCY half\n"
    standby = wr.StandbyPower({"works": "P"}, costs={45: 1, 100: 2}, power=20)
    problem = wr.Problem(written(tmp_path, text), [decision, standby])
    design = problem.design({"P_model": "new", "P_standby": True})
    assert design.solve().energy == pytest.approx(drawn, rel=2e-3)
    assert design.table().loc["works_generator", "load (kW)"] == pytest.approx(drawn)
    assert design.cost == 2


def test_an_export_warns_if_epanet_will_overstate_a_new_pump(tmp_path, recwarn):
    path = written(tmp_path, LIFT.format(pumps="P R A HEAD own", units="LPS", wide=300))
    problem, out = wr.Problem(path, wr.PumpChoice(models=MODELS)), tmp_path / "out.inp"
    for model in ("curved", "strong"):
        design = problem.design({"P_model": model})
        design.write_inp(out)
        overstated = solved(out)["A"] > design.solve().head["A"] + 0.01
        assert any("1.34 times" in str(each.message) for each in recwarn) == overstated


@pytest.mark.parametrize("scheduled", [False, True])
@pytest.mark.parametrize(
    ("own", "more"),
    [
        ("", "[STATUS]\nP 0.9"),
        ("PATTERN s", "[PATTERNS]\ns 0 0.8 0.9"),
        ("", "[STATUS]\nP CLOSED\n[CONTROLS]\nLINK P 0.9 AT TIME 2"),
        ("", "[STATUS]\nP CLOSED\n[RULES]\nRULE a\nIF SYSTEM TIME > 2\nTHEN PUMP P SETTING IS 0.9"),
    ],
)
def test_a_pump_is_never_run_faster_than_the_file_runs_it(own, more, scheduled, tmp_path):
    def lift(words, more=""):
        text = LIFT.format(pumps=f"P R A HEAD own {words}", units="LPS", wide=300)
        return written(tmp_path, text + more)

    expected = pytest.approx(solved(lift("SPEED 0.9"))["A"], abs=1e-3)
    fire = wr.Loading("fire", time=0, running=["P"])
    problem = wr.Problem(lift(own, more), [wr.PumpSchedule(period=12)] * scheduled, loadings=[fire])
    design = problem.design({"P": ".."} if scheduled else {})
    design.write_inp(tmp_path / "fire.inp", fire)
    assert design.solve(fire).head["A"] == expected
    assert solved(tmp_path / "fire.inp")["A"] == expected


VALVE = """[JUNCTIONS]
A 0 0
B 0 5
[RESERVOIRS]
R 90
LOW 10
[PIPES]
1 R A 500 200 120
2 LOW B 500 200 120 0 CV
[VALVES]
V A B 200 PRV 45
[TIMES]
DURATION 3
[OPTIONS]
UNITS LPS
"""
AFTER = "[RULES]\nRULE a\nIF SYSTEM TIME >= 2\nTHEN VALVE V "


@pytest.mark.parametrize(
    ("more", "closed"),
    [
        ("[CONTROLS]\nLINK V 56 AT TIME 0", []),
        ("[CONTROLS]\nLINK V OPEN AT CLOCKTIME 1 AM", []),
        ("[CONTROLS]\nLINK V 56 IF NODE A ABOVE 20", []),
        ("[CONTROLS]\nLINK V CLOSED AT TIME 1\nLINK V 56 AT TIME 2", [1]),
        (AFTER + "SETTING IS 56\nELSE VALVE V STATUS IS OPEN", []),
        ("[STATUS]\nV CLOSED\n" + AFTER + "SETTING IS 56", [0, 1]),
    ],
)
def test_a_valve_has_the_chosen_setting_whenever_it_is_not_closed(more, closed, tmp_path):
    path, day = written(tmp_path, VALVE + more), wr.Loading("day", duration=3)
    works = wr.Choice("works", {"keep": (0, {}), "set": (1, {"V": {"setting": 30}})})
    problem = wr.Problem(path, works, loadings=[day, wr.Loading("late", time=2.5)])
    design, expected = problem.design({"works": "set"}), np.full(4, 30)
    expected[closed] = 10
    design.write_inp(tmp_path / "design.inp")
    for heads in (design.solve("day").head, plain_run(tmp_path / "design.inp")[0]):
        assert heads["B"][[0, 1, 2, 3]].tolist() == pytest.approx(expected, abs=0.2)
    assert design.solve("late").head["B"] == pytest.approx(30)
    kept = problem.design().solve("day").head["B"]
    assert kept.tolist() == pytest.approx(plain_run(path)[0]["B"].tolist(), abs=1e-3)


@pytest.mark.parametrize("more", ["[CONTROLS]\nLINK V 0 AT TIME 2", AFTER + "SETTING IS 0"])
def test_a_flow_of_zero_still_shuts_a_valve_that_is_given_a_setting(more, tmp_path):
    path = written(tmp_path, VALVE.replace("PRV 45", "FCV 4") + more)
    design = wr.Problem(path, wr.ValveSetting(settings=[3])).design()
    design.write_inp(tmp_path / "design.inp")
    for each in (design, wr.Problem(tmp_path / "design.inp").design()):
        flow = each.solve(wr.Loading("day", duration=3)).flow["V"]
        assert flow[[0, 1, 2, 3]].tolist() == pytest.approx([3, 3, 0, 0], abs=1e-3)


@pytest.mark.parametrize("more", ["", "[STATUS]\nV 40", "[CONTROLS]\nLINK V 56 AT TIME 0"])
def test_a_pressure_setting_may_be_negative(more, tmp_path):
    path = written(tmp_path, VALVE.replace("B 0 5", "B 20 5") + more)
    design = wr.Problem(path, wr.ValveSetting(settings=[-2, 5])).design({"V_setting": -2})
    design.write_inp(tmp_path / "design.inp")
    assert solved(tmp_path / "design.inp", PRESSURE)["B"] == pytest.approx(-2)
    assert design.solve(wr.Loading("now", time=0)).pressure["B"] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("text", "edits", "said"),
    [
        (LIFT.format(pumps="P R A HEAD own", units="LPS", wide=99), {"P": {"power": 9}}, "a curve"),
        (VALVE, {"V": {"status": "open", "setting": 9}}, "wide open"),
        (VALVE.replace("PRV", "TCV"), {"V": {"setting": -1}}, "only a pressure"),
        (VALVE + AFTER + "SETTING IS 56", {"V": {"setting": -1}}, "is in a rule"),
    ],
)
def test_an_edit_that_could_do_nothing_is_refused(text, edits, said, tmp_path):
    with pytest.raises(wr.InputError, match=said):
        wr.Problem(written(tmp_path, text), wr.Choice("mine", {"a": (9, edits)}))


def test_a_saved_problem_opens_although_an_edit_in_it_does_nothing(tmp_path):
    path = written(tmp_path, LIFT.format(pumps="P R A HEAD own", units="LPS", wide=99))
    saved = wr.Problem(path)._working.statement
    saved = dataclasses.replace(saved, decisions=(wr.Choice("a", {"b": (9, {"P": {"power": 9}})}),))
    assert wr.Problem._of(saved).design().solve().head["A"] == pytest.approx(solved(path)["A"])
