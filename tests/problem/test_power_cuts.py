"""Power cuts, against plain EPANET run through from the start of the day."""

import numpy as np
import pytest
from plain_epanet import PRESSURE
from pumped_town import DAY, TEXT, plain_run, town

import wdnrel as wr
from wdnrel.problem.export import run_exported
from wdnrel.support.ledger import ledger

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
STANDBY = wr.StandbyPower({"works": "P", "hill": "Q"}, costs={50: 300}, power=30)


def problem_with(duration, limit=20, network=None, like=DAY, **given):
    loadings = [like, *wr.power_outages(duration, limit, like=like, **given)]
    return wr.Problem(network or town(), STANDBY, min_pressure=20, loadings=loadings)


def cut_by_rules(path, start, end, states):
    """The town with rules that overrule the pumps' own for a time; no run is resumed."""
    text = TEXT.replace("DURATION 24", f"DURATION {end}").replace("0:03", "0:00:01")
    lines = [line for line in text.splitlines() if line.startswith(("LINK P", "LINK Q"))]
    rules = ["[RULES]"]
    for number, line in enumerate(lines):
        _, pump, state, _, _, tank, side, level = line.split()
        text = text.replace(line + "\n", "")
        level = float(level) + (-0.001 if side == "BELOW" else 0.001)  # rules act that much early
        rules += [f"RULE {number}", f"IF TANK {tank} LEVEL {side} {level}"]
        rules += [f"AND SYSTEM TIME < {start}", f"THEN PUMP {pump} STATUS IS {state}"]
    for pump, state in states.items():
        rules += [
            f"RULE cut{pump}",
            f"IF SYSTEM TIME >= {start}",
            f"THEN PUMP {pump} STATUS IS {state}",
        ]
    path.write_text(text.replace("[TIMES]", "\n".join([*rules, "[TIMES]"])))
    return plain_run(path, PRESSURE)[0]


@pytest.mark.parametrize(("hour", "backed"), [(3, False), (8, True), (17, False), (23, True)])
def test_a_cut_goes_on_from_the_normal_day(hour, backed, tmp_path):
    design = problem_with(2).design({"Q_standby": backed})
    states = {"P": "CLOSED", "Q": "OPEN" if backed else "CLOSED"}
    plain = cut_by_rules(tmp_path / "cut.inp", hour, hour + 2, states)
    ours, times = design.solve(f"power cut at {hour}:00").pressure, hour + np.arange(4) / 2
    assert ours.index[0] == hour and ours.index[-1] < hour + 2
    assert ours.loc[times].to_numpy() == pytest.approx(plain.loc[times], abs=0.02)
    design.write_inp(tmp_path / "export.inp", f"power cut at {hour}:00")
    exported = plain_run(tmp_path / "export.inp", PRESSURE)[0].loc[times - hour]
    assert ours.loc[times].to_numpy() == pytest.approx(exported, abs=1e-3)


def test_the_batch_is_the_worst_of_its_cuts_and_names_the_hour():
    design = problem_with(1, 26).design()
    lowest = [design.solve(f"power cut at {h}:00").pressure["K"].min() for h in range(24)]
    missed = design.violations.set_index("element").loc["K"]
    assert min(lowest) < 26 < max(lowest)
    assert missed["value"] == min(lowest)
    assert missed["loading"] == f"power cut at {np.argmin(lowest)}:00"
    assert design.solve("power cut").pressure["K"].min() == min(lowest)


def test_a_generator_cures_a_long_cut_and_a_search_gives_up_at_the_first_loss():
    problem = problem_with(6)
    unbacked, backed = problem.design(), problem.design({"P_standby": True, "Q_standby": True})
    assert backed.feasible
    assert "cut off" in set(unbacked.violations["limit"])
    cuts = problem._working.cases[1]
    whole, hasty = (unbacked._batch.simulate(cuts, give_up=each) for each in (False, True))
    assert hasty.steps[0] < 20 < 24 * 12 <= whole.steps[0]
    assert unbacked._batch.judge(cuts, hasty)[0] > 0


def test_the_normal_day_is_solved_once():
    batch = problem_with(1).design()._batch
    before = ledger.solves
    batch.violation()
    steps = [batch.simulate(case).steps[0] for case in batch.working.cases]
    assert sum(steps) <= ledger.solves - before < sum(steps) + steps[0] / 2


def test_a_reserve_counts_the_water_drawn_in_the_last_step():
    design = problem_with(1, starts=[7]).design()
    levels = design.solve("power cut").tank_level["T"]
    last = 2 * levels.loc[7.5] - levels.loc[7]
    for reserve, holds in ((last - 0.03, True), (last + 0.03, False)):
        assert problem_with(1, starts=[7], tank_reserve={"T": reserve}).design().feasible == holds


def test_pressure_is_judged_in_the_last_second_of_a_cut(tmp_path):
    plain = cut_by_rules(tmp_path / "cut.inp", 7, 8, {"P": "CLOSED", "Q": "CLOSED"})
    design = problem_with(1, starts=[7]).design()
    pressure = design.solve("power cut").pressure["K"]
    first, half = plain.loc[[7, 7.5]].to_numpy()[:, list(design.solve().pressure).index("K")]
    last = 2 * half - first  # the tank falls steadily
    assert last < half - 0.1 and pressure.iloc[-1] == pytest.approx(last, abs=0.02)
    for limit, holds in ((last - 0.03, True), (last + 0.03, False)):
        assert problem_with(1, {"K": limit}, starts=[7]).design().feasible == holds


def test_pumps_that_keep_their_power_keep_their_controls():
    design = problem_with(3, pumps="Q").design()
    normal = design.solve().flow["P"] > 0
    assert len(set(normal)) == 2
    for hour in range(1, 24):
        first = design.solve(f"power cut at {hour}:00").flow.iloc[0]
        assert (first["P"] > 0, first["Q"]) == (normal[hour], 0)


def test_a_cut_may_begin_within_a_step_of_a_day_that_begins_late(tmp_path):
    steps = (
        "HYDRAULIC TIMESTEP 0:30\nREPORT TIMESTEP 0:30",
        "HYDRAULIC TIMESTEP 2\nREPORT TIMESTEP 2\nPATTERN TIMESTEP 2",
    )
    late = wr.Loading("late", time=4, duration=12, multiplier=1.1)
    design = problem_with(1, network=town(*steps), like=late).design()
    normal, cut = design.solve().tank_level, design.solve("power cut at 5:00").tank_level
    assert 1 not in normal.index
    assert list(cut.iloc[0]) == pytest.approx(
        [np.interp(1, normal.index, normal[t]) for t in normal]
    )


def test_the_exported_day_meets_the_same_cuts():
    design = problem_with(1).design({"Q_standby": True})
    working = design._working
    exported = run_exported(working, design._genes, working.cases[1])
    assert exported.head == pytest.approx(design._batch.simulate(working.cases[1]).head, abs=1e-3)


def test_no_fire_is_like_a_power_cut():
    with pytest.raises(wr.InputError, match="not power cuts"):
        wr.fire_flows(["B"], 10, 10, like=wr.power_outages(1, like=DAY)[0])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"like": wr.Loading("peak")}, "normal run"),
        ({"starts": [24]}, "under 24"),
        ({"starts": [1.5]}, "whole number"),
        ({"pumps": ["1"]}, "unknown pump"),
    ],
)
def test_cuts_that_cannot_be_run_are_refused(given, said):
    with pytest.raises(wr.InputError, match=said):
        problem_with(2, **given)


def test_the_search_always_watches_the_earliest_cut():
    """No operation can change the levels that it starts from, so it is not to be met late."""
    design = problem_with(2, starts=range(2, 24)).design()
    case = design.problem._working.cases[1]
    state = design._batch.state(0, case)
    hourly = case.model.normal.run(state, hourly=True).hourly[0]
    hours = case.model.likeliest(state, hourly, 1).hours
    assert len(hours) == 2 and hours[0] == 2
