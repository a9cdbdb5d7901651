"""The file's controls and rules keep their meaning in a design, in its export, and in WNTR."""

from pathlib import Path

import pytest
import wntr
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_epanet import Plain, solved
from pumped_town import plain_run
from small_networks import SIZES, written

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText

pytestmark = pytest.mark.filterwarnings("ignore")
FAULTS = Path(__file__).parents[1] / "data" / "faults"
DAY = wr.Loading("day", duration=24)
PUMPS = [f"Northern_Pumping_Station_No_{number}" for number in (1, 2, 3)]


def changed(folder, name, *pairs):
    text = (FAULTS / f"{name}.inp").read_text()
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return written(folder, text)


@pytest.mark.parametrize("closed", [[], ["1"], ["1_dup"]])
@pytest.mark.parametrize(
    ("premise", "fires"),
    [
        ("PIPE 1 FLOW ABOVE 49.9", True),
        ("PIPE 1 FLOW ABOVE 50.1", False),
        ("LINK 1 FLOW < 49.9", False),
        ("PIPE 1 FLOW <= 50.1", True),
        ("PIPE 1 FLOW = 0", False),
        ("PIPE 1 FLOW > 60\nOR PIPE 1 FLOW < 40\nOR SYSTEM TIME > 9", False),
        ("PIPE 1 FLOW > 60\nOR SYSTEM TIME > 1\nAND PIPE 1 FLOW > 45", True),
    ],
)
def test_a_rule_on_a_pipe_s_flow_counts_its_duplicate(premise, fires, closed, tmp_path):
    """The pair carries 50 L/s, in a ratio that changes with the flow."""
    pairs = (
        "PIPE 1 FLOW ABOVE 35",
        premise,
        "50 200 130",
        "50 200 130 5",
        "LPS",
        "LPS\nACCURACY 1e-5",
    )
    day = wr.Loading("day", duration=4, closed=closed)
    works = wr.Rehabilitate("1", duplicate=SIZES)
    problem = wr.Problem(changed(tmp_path, "metered_main", *pairs), works, loadings=[day])
    for choice in [("duplicate", 250), ("duplicate", 150), *["keep"] * (closed != ["1"])]:
        design = problem.design({"1": choice})
        design.write_inp(tmp_path / "design.inp", day)
        for heads in (design.solve(day).head, plain_run(tmp_path / "design.inp")[0]):
            assert (heads["B"].min() < 35) == fires


LEVEL_CONTROL = "[CONTROLS]\nLINK V 20 IF NODE T BELOW 1.8\n"


@pytest.mark.parametrize("periods", [None, [0] * 12 + [1] * 12])
@pytest.mark.parametrize(
    "pairs",
    [
        (),
        ("FCV 20", "FCV 50"),
        ("FCV 20", "FCV 50", "V CLOSED\n", "\n"),
        (
            LEVEL_CONTROL,
            "[RULES]\nRULE a\nIF TANK T LEVEL < 2\nTHEN VALVE V SETTING IS 20\n[CONTROLS]\n",
        ),
        ("LINK V", ";LINK V"),
    ],
)
def test_a_level_control_opens_a_valve_to_the_file_s_setting(pairs, periods, tmp_path):
    path = changed(tmp_path, "valve_starts_closed", *pairs)
    problem = wr.Problem(path, wr.PumpControl({"V": "T"}, periods=periods), loadings=[DAY])
    for on in (False, True):
        design = problem.design({"V": {"start": 1.8, "stop": 5.4, "on": on}})
        design.write_inp(tmp_path / "design.inp", DAY)
        for each in (design, wr.Problem(tmp_path / "design.inp").design()):
            assert each.solve(DAY).flow["V"].max() == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize(
    "pairs",
    [(), ("LINK V 20 AT TIME 1", "LINK V 20 AT CLOCKTIME 1 AM")],
)
def test_a_cut_s_export_replays_no_timer_that_has_been_overridden(pairs, tmp_path):
    path, day = changed(tmp_path, "cut_export_timer", *pairs), wr.Loading("day", duration=12)
    problem = wr.Problem(path, loadings=[day, *wr.power_outages(2, like=day, starts=[8])])
    problem.design().write_inp(tmp_path / "cut.inp", "power cut")
    assert solved(tmp_path / "cut.inp")["J"] == pytest.approx(plain_run(path)[0]["J"][8])


def test_a_past_timer_does_not_undo_a_level_control(tmp_path):
    pairs = "LINK V 20 AT TIME 1\n", "", "ABOVE 3.3", "ABOVE 0.1\nLINK V 20 AT TIME 1"
    design = wr.Problem(changed(tmp_path, "cut_export_timer", *pairs)).design()
    assert design.solve(wr.Loading("late", time=2)).head["J"] == pytest.approx(35)


def assert_wntr_follows(design, model, folder):
    design.write_inp(folder / "design.inp")
    expected = plain_run(folder / "design.inp")[0]["J"]
    found = wntr.sim.WNTRSimulator(model).run_sim().node["head"]["J"]
    assert found.tolist() == pytest.approx(expected[found.index / 3600].tolist(), abs=0.1)


@pytest.mark.parametrize(
    ("hours", "times"), [(24, ""), (24, "START CLOCKTIME 6 AM\nPATTERN START 2"), (16, "")]
)
def test_wntr_s_own_simulator_runs_a_schedule(hours, times, tmp_path):
    path = changed(tmp_path, "long_pump_ids", "DURATION 24:00", f"DURATION 30\n{times}")
    problem = wr.Problem(path, wr.PumpSchedule(period=hours / 4, duration=hours))
    design = problem.design(dict(zip(PUMPS, ["#..#", ".#.#", "#..."], strict=True)))
    assert_wntr_follows(design, design.to_wntr(), tmp_path)


def test_wntr_s_own_simulator_runs_a_pump_that_speeds_of_0_and_1_switch(tmp_path):
    pairs = "PU CLOSED AT TIME 3", "PU 0 AT TIME 1\nLINK PU 1 AT TIME 2", "PRV 30", "TCV 30"
    design = wr.Problem(changed(tmp_path, "cut_export_timer", *pairs)).design()
    assert_wntr_follows(design, design.to_wntr(), tmp_path)


def test_wntr_reads_the_rules_of_pumps_with_long_ids_and_a_period_from_noon(tmp_path):
    tanks, periods = dict.fromkeys(PUMPS, "T"), [0] * 12 + [1] * 12
    control = wr.PumpControl(tanks, levels=[1, 2, 8, 10], periods=periods)
    problem = wr.Problem(FAULTS / "long_pump_ids.inp", control)
    design = problem.design({p: {"start": [8, 1], "stop": [10, 2], "on": True} for p in PUMPS})
    design.write_inp(tmp_path / "read.inp")
    model = wntr.network.WaterNetworkModel(str(tmp_path / "read.inp"))
    assert_wntr_follows(design, model, tmp_path)


def test_wntr_gets_both_of_two_rules_with_one_name(tmp_path):
    rule = "RULE same\nIF SYSTEM TIME > 2\nTHEN PIPE 1 STATUS IS OPEN\n"
    path = changed(tmp_path, "metered_main", "[RULES]\n", "[RULES]\n" + 2 * rule)
    assert len(wr.Problem(path).design().to_wntr().control_name_list) == 3


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("FCV 20", "PCV 20", "valve 'V', a PCV"),
        ("[TIMES]", "[LEAKAGE]\nP2 1 0\n[TIMES]", "leakage of pipe 'P2'"),
        ("LPS", "CMS", "fails at 'UNITS CMS'"),
    ],
)
def test_an_element_that_wntr_cannot_take_is_named(old, new, said, tmp_path):
    design = wr.Problem(changed(tmp_path, "valve_starts_closed", old, new)).design()
    with pytest.raises(wr.WdnrelError, match=said):
        design.to_wntr()


DEFINED = ["[JUNCTIONS]\nA 0 0\nJ 0 9", "[RESERVOIRS]\nR 0", "[PUMPS]\nP R A HEAD C"]
DEFINED += ["[PIPES]\n1 A J 99 200 100", "[TANKS]\nT 40 2 0 4 9 0", "[VALVES]\nV J T 99 TCV 9"]
ANYWHERE = ["[CURVES]\nC 20 40", "[ENERGY]\nGLOBAL EFFICIENCY 75", "[OPTIONS]\nUNITS LPS"]
ANYWHERE += [f"[{name}]" for name in ["STATUS", "CONTROLS", "RULES", "DEMANDS", "PIPES", "TANKS"]]


@settings(max_examples=15, derandomize=True)
@given(st.lists(st.integers(0, 6), min_size=9, max_size=9), st.booleans())
def test_what_is_added_follows_what_it_names(tmp_path_factory, places, by_period):
    sections = [*enumerate(DEFINED), *zip((at - 0.5 for at in places), ANYWHERE, strict=True)]
    shape = {"diameter": 9, "min_elevation": 40, "max_elevation": 44}
    decisions = [
        wr.PumpControl({"P": "T"}, periods=[0] * 12 + [1] * 12 if by_period else None),
        wr.Rehabilitate("1", duplicate=SIZES),
        wr.NewTank("A", costs={999: 1}, riser=SIZES, riser_length=9, **shape),
    ]
    energy, fire = wr.Energy([0.1] * 24, 1, 0), wr.Loading("fire", extra_flow={"J": 5})
    network = wr.Network(InpText("\n".join(text for _, text in sorted(sections))))
    problem = wr.Problem(network, decisions, loadings=[DAY, fire], energy=energy)
    design = problem.design({"1": ("duplicate", 100), "A_tank": {"riser": 100}})
    design.write_inp(path := tmp_path_factory.mktemp("order") / "design.inp", fire)
    with Plain(path) as project:
        project.solve()
        assert project.junctions()["J"] == pytest.approx(design.solve(fire).head["J"], abs=0.01)
