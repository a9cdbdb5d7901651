"""Times and controls keep their meaning on the way to WNTR, and on the way back."""

from pathlib import Path

import pytest
import wntr
from small_networks import written
from wntr.network import controls

import wdnrel as wr

NETWORK = """[JUNCTIONS]
A 0 10 use
[RESERVOIRS]
R 60
[TANKS]
T 50 3 0 9 40 0
[PIPES]
1 R A 1000 150 100
2 R A 1000 150 100
3 A T 1000 50 100
[PATTERNS]
use 1 2 0.5 1.5 0.8
[OPTIONS]
UNITS LPS
[TIMES]
DURATION 1 DAY
"""
RULE = "[RULES]\nRULE a\nIF {}\nTHEN PIPE 2 STATUS IS CLOSED\nELSE PIPE 2 STATUS IS OPEN\n"


@pytest.mark.parametrize(
    ("more", "start"),
    [
        ("PATTERN TIMESTEP 30 MIN\nPATTERN START 7200 SEC", 0),
        ("[CONTROLS]\nLINK 2 CLOSED AT TIME 90 MIN\nLINK 2 OPEN AT TIME 3 PM", 0),
        ("[CONTROLS]\nLINK 2 CLOSED AT TIME 2 DISABLED", 0),
        ("[CONTROLS]\nLINK 2 CLOSED AT CLOCKTIME 3 PM", 12.5),
        ("START CLOCKTIME 12:00\n[CONTROLS]\nLINK 2 CLOSED AT CLOCKTIME 12:30 AM", 0),
        (RULE.format("SYSTEM CLOCKTIME >= 12:00 AM\nAND SYSTEM CLOCKTIME < 12:30 PM"), 0),
        (RULE.format("SYSTEM TIME > 150 MIN"), 0),
        (RULE.format("SYSTEM TIME > 2") + "DISABLED", 0),
    ],
)
def test_wntr_runs_the_same_day(more, start, tmp_path):
    day = wr.Loading("day", time=start, duration=24)
    design = wr.Problem(written(tmp_path, NETWORK + more), loadings=[day]).design()
    run = wntr.sim.EpanetSimulator(design.to_wntr(day)).run_sim(str(tmp_path / "run"))
    theirs = run.node["head"]["A"]
    assert theirs.index[-1] == 86400
    ours = design.solve().head["A"][theirs.index / 3600]
    assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=0.01)


def test_wntr_reads_the_noon_of_an_exported_file(tmp_path):
    noon = wr.Loading("noon", time=12.5, duration=2)
    wr.Problem(written(tmp_path, NETWORK)).design().write_inp(tmp_path / "out.inp", noon)
    model = wntr.network.WaterNetworkModel(str(tmp_path / "out.inp"))
    assert model.options.time.start_clocktime == 12.5 * 3600


def test_a_premise_that_wntr_would_drop_is_refused(tmp_path):
    path = written(tmp_path, NETWORK + RULE.format("SYSTEM DEMAND > 15\nAND SYSTEM TIME > 2"))
    design = wr.Problem(path, loadings=[wr.Loading("day", duration=24)]).design()
    with pytest.raises(wr.WdnrelError, match="SYSTEM DEMAND"):
        design.to_wntr()


def close_when(model, condition):
    action = controls.ControlAction(model.get_link("2"), "status", 0)
    model.add_control("mine", controls.Control(condition, action))


def test_a_repeating_timer_repeats(tmp_path):
    text = NETWORK.replace("1 DAY", "6") + "[CONTROLS]\nLINK 2 OPEN AT TIME 2"
    model = wntr.network.WaterNetworkModel(str(written(tmp_path, text)))
    close_when(model, controls.SimTimeCondition(model, "=", 3600, repeat=4 * 3600))
    flow = wr.Problem(model).design().solve(wr.Loading("day", duration=6)).flow["2"]
    assert flow.index[flow == 0].tolist() == [1, 5, 6]


def early_or_late(model):
    def time(relation, hours):
        return controls.SimTimeCondition(model, relation, 3600 * hours)

    when = controls.OrCondition(time(">=", 6), controls.AndCondition(time(">=", 1), time("<", 2)))
    close, reopen = (controls.ControlAction(model.get_link("2"), "status", x) for x in (0, 1))
    model.add_control("mine", controls.Rule(when, [close], [reopen], name="mine"))


CHANGES = {
    "nested": early_or_late,
    "leak": lambda m: m.get_node("A").add_leak(m, area=0.001, start_time=0),
    "no wrap": lambda m: setattr(m.get_pattern("use"), "wrap", False),
    "interpolation": lambda m: setattr(m.options.time, "pattern_interpolation", True),
    "closed": lambda m: m.add_pipe("4", "R", "A", initial_status="CLOSED", check_valve=True),
    "one day": lambda m: close_when(m, controls.TimeOfDayCondition(m, "=", 7200, repeat=False)),
    "head": lambda m: close_when(m, controls.ValueCondition(m.get_node("T"), "head", ">", 53.003)),
}


@pytest.mark.parametrize(("change", "units"), [*((c, "LPS") for c in CHANGES), ("leak", "GPM")])
def test_what_only_wntrs_simulator_honours_is_solved_too(change, units, tmp_path):
    text = NETWORK.replace("1 DAY", "8\nHYDRAULIC TIMESTEP 0:30\nREPORT TIMESTEP 0:30")
    model = wntr.network.WaterNetworkModel(str(written(tmp_path, text)))
    model.options.hydraulic.inpfile_units = units
    CHANGES[change](model)
    ours = wr.Problem(model).design().solve(wr.Loading("day", duration=8)).head["A"]
    theirs = wntr.sim.WNTRSimulator(model).run_sim().node["head"]["A"]
    metres = ours[theirs.index / 3600] * (0.3048 if units == "GPM" else 1)
    assert metres.tolist() == pytest.approx(theirs.tolist(), abs=0.02)


def test_what_epanet_cannot_solve_of_a_wntr_model_is_refused(tmp_path):
    model = wntr.network.WaterNetworkModel(str(written(tmp_path, NETWORK)))
    model.get_node("A").required_pressure = 30
    wr.Network(model)
    model.options.hydraulic.demand_model = "PDD"
    with pytest.raises(wr.InputError, match="'A' of the WNTR model has its own required_pressure"):
        wr.Network(model)
    hourly = controls.SimTimeCondition(model, ">=", 60, repeat=3600)
    action = controls.ControlAction(model.get_link("2"), "status", 0)
    model.add_control("mine", controls.Rule(hourly, [action]))
    with pytest.raises(wr.InputError, match="Rule 'mine' of the WNTR model"):
        wr.Network(model)
    model.get_node("A").add_leak(model, area=0.001, start_time=3600)
    with pytest.raises(wr.InputError, match="leak at 'A'"):
        wr.Network(model)


PRESSURES = """[JUNCTIONS]
A 10 5
V 12 0
B 12 10
[RESERVOIRS]
R 90
[PIPES]
P1 R A 800 {wide} 120
P2 V B 400 {narrow} 120
P3 V B 400 {narrow} 120
[VALVES]
V1 A V {wide} PRV {30} 0
[TIMES]
DURATION 3
[OPTIONS]
UNITS {flow}
PRESSURE {unit}
SPECIFIC GRAVITY {gravity}
"""
PER_METRE = {"METERS": 1, "KPA": 9.80, "BAR": 0.098, "PSI": 1.422, "FEET": 3.281}
USES_OF_PRESSURE = {
    "status": "[STATUS]\nV1 {20}",
    "controls": "[CONTROLS]\nLINK V1 {20} AT TIME 1\nLINK P3 CLOSED IF NODE B BELOW {25}",
    "rule": "[RULES]\nRULE a\nIF SYSTEM TIME > 0:30\n"  # WNTR has no pressures to test at first
    "AND JUNCTION B PRESSURE > {25}\nAND JUNCTION B PRESSURE < {35}\n"
    "AND VALVE V1 SETTING < {35}\nTHEN VALVE V1 SETTING IS {20}",
    "demand": "DEMAND MODEL PDA\nMINIMUM PRESSURE {20}\nREQUIRED PRESSURE {35}",
    "emitter": "EMITTER EXPONENT 0.7\n[EMITTERS]\nB 1",
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("use", USES_OF_PRESSURE)
@pytest.mark.parametrize(
    ("flow", "unit", "gravity"),
    [("LPS", "KPA", 1), ("LPS", "BAR", 1.1), ("GPM", "FEET", 1.1), ("GPM", "PSI", 1.1)]
    + [
        pytest.param(flow, unit, 1, marks=pytest.mark.slow)
        for flow in ("CMH", "GPM")
        for unit in PER_METRE
    ],
)
def test_both_simulators_get_pressures_in_metres(flow, unit, gravity, use, tmp_path):
    metres, wide, narrow = (0.3048, 8, 1.5) if flow == "GPM" else (1, 200, 80)
    pressures = [f"{head * metres * PER_METRE[unit]:.6g}" for head in range(36)]
    text = (PRESSURES + USES_OF_PRESSURE[use]).format(
        *pressures, flow=flow, unit=unit, gravity=gravity, wide=wide, narrow=narrow
    )
    day = wr.Loading("day", duration=3)
    design = wr.Problem(written(tmp_path, text), loadings=[day]).design()
    expected = (design.solve().head["B"][[0, 3]] - 12) * metres
    runs = [wntr.sim.EpanetSimulator(design.to_wntr()).run_sim(str(tmp_path / "run"))]
    if use != "emitter":  # WNTR's own simulator has none
        runs.append(wntr.sim.WNTRSimulator(design.to_wntr()).run_sim())
    for run in runs:
        found = run.node["pressure"]["B"][[0, 3 * 3600]]
        assert found.tolist() == pytest.approx(expected.tolist(), abs=0.02)


@pytest.mark.filterwarnings("ignore")
def test_a_valve_set_in_kilopascals(tmp_path):
    design = wr.Problem(Path(__file__).parents[1] / "data" / "faults" / "wntr_kpa.inp").design()
    for run in (
        wntr.sim.EpanetSimulator(design.to_wntr()).run_sim(str(tmp_path / "run")),
        wntr.sim.WNTRSimulator(design.to_wntr()).run_sim(),
    ):
        assert run.node["pressure"]["B"][0] == pytest.approx(29.38, abs=0.01)
