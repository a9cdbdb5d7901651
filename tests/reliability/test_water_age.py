"""The settled age of water, against volume over flow and against long runs of EPANET 2.2."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_epanet import shipped
from pumped_town import town
from small_networks import written

import wdnrel as wr

FAULTS = Path(__file__).parents[1] / "data" / "faults"
MAIN = "[JUNCTIONS]\nJ 0 1\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R J 5000 300 130\n[OPTIONS]\nUNITS LPS\n"
THROUGH_A_TANK = """[JUNCTIONS]
W 0 -10
J 0 10
[TANKS]
T 30 5 0 10 {width} 0
[PIPES]
1 W T 1 100 130
2 T J 1 100 130
[MIXING]
T {mixing}
[OPTIONS]
UNITS LPS
"""
LEVEL_CONTROLLED = """[JUNCTIONS]
A 0 2
B 0 5 DAY
[RESERVOIRS]
R 10
[TANKS]
T 30 3 {tank}
[PIPES]
1 A B 200 200 100
2 B T 100 200 100
[PUMPS]
P R A HEAD LIFT
[CURVES]
LIFT 20 40
SHAPE 0 0
SHAPE 2 100
SHAPE 7 900
[PATTERNS]
DAY 0.5 1.5 1.3 0.7
[CONTROLS]
LINK P OPEN IF NODE T BELOW 2
LINK P CLOSED IF NODE T ABOVE 5
[TIMES]
PATTERN TIMESTEP 6
[OPTIONS]
UNITS LPS
"""
pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning", "ignore:Not all curves")


def travel(length, diameter, flow):
    """Hours, from metres, millimetres and litres a second."""
    return np.pi / 4 * (diameter / 1000) ** 2 * length / (flow / 1000) / 3600


def over(source, hours, *decisions):
    return wr.Problem(source, decisions, loadings=[wr.Loading("run", duration=hours)]).design()


def long_run(design, hours, folder):
    """Age and demand over the last third of the exported file's run, drawn out."""
    import wntr

    model = design.to_wntr("run")
    model.options.quality.parameter, model.options.time.duration = "AGE", hours * 3600
    for _, node in model.nodes():
        node.initial_quality = 0
    found = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(folder / "wntr")).node
    at = np.arange(2 * hours // 3, hours) * 3600, model.junction_name_list
    return found["quality"].loc[at].to_numpy() / 3600, found["demand"].loc[at].to_numpy().clip(0)


@pytest.mark.parametrize("hours", [0, 1.5, 24, 168])
@pytest.mark.parametrize("statistic", ["mean", "max"])
def test_the_age_does_not_depend_on_the_length_of_the_loading(tmp_path, hours, statistic):
    age = wr.WaterAge(statistic)(over(written(tmp_path, MAIN), hours))
    assert age == pytest.approx(travel(5000, 300, 1), rel=0.005)


def test_the_worst_ordinary_loading_counts_in_any_order(tmp_path):
    path = written(tmp_path, MAIN)
    days = [wr.Loading(f"x{factor}", duration=24, multiplier=factor) for factor in (4, 2)]
    fire = wr.Loading("fire", duration=2, multiplier=0.1, extra_flow={"J": 0.1})
    for loadings in ([fire, *days], days[::-1], [wr.Loading("peak", multiplier=9), *days]):
        age = wr.WaterAge()(wr.Problem(path, loadings=loadings).design())
        assert age == pytest.approx(travel(5000, 300, 2), rel=0.005)
    assert wr.WaterAge()(wr.Problem(path).design()) == pytest.approx(98.2, rel=0.005)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(width=st.floats(2, 30), mixing=st.sampled_from(["MIXED", "FIFO"]))
def test_a_tank_adds_its_volume_over_its_flow(tmp_path_factory, width, mixing):
    text = THROUGH_A_TANK.format(width=width, mixing=mixing)
    age = wr.WaterAge()(over(written(tmp_path_factory.mktemp("tank"), text), 24))
    assert age == pytest.approx(travel(5, 1000 * width, 10), rel=0.015)


def with_tank():
    riser = wr.Catalog([200], [1], roughness=130)
    shape = {"diameter": 8, "min_elevation": 46, "max_elevation": 50}
    tank = wr.NewTank("B", costs={1e3: 1}, riser=riser, riser_length=40, **shape)
    problem = wr.Problem(town(), tank, loadings=[wr.Loading("run", duration=24)])
    return problem.design({"B_tank": {"riser": 200}})


@pytest.mark.parametrize(
    "made",
    [
        lambda: over(shipped("Net1.inp"), 24),  # its pump keeps no daily rhythm
        lambda: over(FAULTS / "age_power_pump.inp", 24),
        with_tank,
    ],
)
def test_the_settled_age_is_that_of_a_long_run(made, tmp_path):
    design = made()
    age, demand = long_run(design, 2400, tmp_path)
    assert wr.WaterAge()(design) == pytest.approx(np.average(age, weights=demand), rel=0.04)
    assert wr.WaterAge("max")(design) == pytest.approx(age[demand > 0].max(), rel=0.04)


@pytest.mark.parametrize("tank", ["0 6 10 0", "1 6 10 500", "0 6 10 0 SHAPE"])
def test_a_pump_with_no_daily_rhythm_is_followed_for_long_enough(tank, tmp_path):
    design = over(written(tmp_path, LEVEL_CONTROLLED.format(tank=tank)), 24)
    age, demand = long_run(design, 4800, tmp_path)
    assert wr.WaterAge()(design) == pytest.approx(np.average(age, weights=demand), rel=0.02)


def test_a_timer_starts_again_with_each_day(tmp_path):
    """The twin is open for the first six hours of every day."""
    twin = MAIN + "[PIPES]\n2 R J 500 300 130\n[CONTROLS]\n"
    daily = "LINK 2 CLOSED AT CLOCKTIME 6 AM\nLINK 2 OPEN AT CLOCKTIME 12 AM\n"
    expected = wr.WaterAge()(over(written(tmp_path, twin + daily), 24))
    timed = over(written(tmp_path, twin + "LINK 2 CLOSED AT TIME 6\n"), 24)
    assert wr.WaterAge()(timed) == pytest.approx(expected, rel=1e-3)
    assert expected == pytest.approx(travel(5500, 300, 1), rel=0.01)


def test_a_tank_that_is_never_refilled_gives_no_settled_age(tmp_path):
    text = THROUGH_A_TANK.format(width=20, mixing="MIXED").replace("-10", "0")
    assert wr.WaterAge()(over(written(tmp_path, text), 24)) == np.inf


def test_an_emitter_is_a_consumer(tmp_path):
    design = over(written(tmp_path, MAIN.replace("J 0 1", "J 0 0") + "[EMITTERS]\nJ 1\n"), 24)
    flow = design.solve().flow["1"].iloc[0]
    assert wr.WaterAge()(design) == pytest.approx(travel(5000, 300, flow), rel=0.005)


@pytest.mark.parametrize(
    ("name", "hours", "expected"),
    [
        ("age_cv_no_volume", 72, travel(1000, 400, 1)),
        ("age_islands_heap", 24, travel(1000, 300, 5)),
        ("age_short_step_hang", 2, travel(1000, 200, 10)),
    ],
)
@pytest.mark.parametrize("after", [None, 0])
def test_networks_that_trip_the_quality_solver(name, hours, expected, after):
    age = wr.WaterAge("max", after=after)(over(FAULTS / f"{name}.inp", hours))
    assert age == pytest.approx(expected, abs=0.05)


def test_rules_that_switch_a_constant_power_pump():
    """Plain EPANET's values, with all the hydraulics solved first."""
    design = over(FAULTS / "age_power_pump.inp", 48)
    ages = [wr.WaterAge(statistic, after=0)(design) for statistic in ("mean", "max")]
    assert ages == pytest.approx([4.553, 6.216], abs=0.005)


def test_a_check_valve_that_a_loading_closes_stays_closed():
    outage = wr.Loading("outage", duration=12, closed=["MAIN"])
    design = wr.Problem(FAULTS / "age_check_valve.inp", min_pressure=20, loadings=[outage]).design()
    assert wr.WaterAge(loading="outage")(design) == pytest.approx(travel(1000, 100, 20), abs=0.01)
    assert design.solve("outage").pressure["J"].min() == pytest.approx(-8.79, abs=0.01)


@pytest.mark.parametrize("after", [None, 72])
@pytest.mark.parametrize(
    "more",
    ["", "[PIPES]\nP3 R B 90 100 120 0 CLOSED", "[JUNCTIONS]\nC 0\n[PIPES]\nP3 B C 90 100 120"],
)
def test_water_that_nobody_gets_does_not_count(tmp_path, more, after):
    """Nothing flows for four hours, beside an unbuilt duplicate, a closed pipe or a dead end."""
    text = (FAULTS / "age_unbuilt_duplicate.inp").read_text().replace("[END]", more)
    offer = wr.Rehabilitate(["P1", "P2"], duplicate=wr.Catalog([100, 150], [10, 20]))
    age = wr.WaterAge("max", after=after)(over(written(tmp_path, text), 96, offer))
    assert age == pytest.approx(4 + travel(500, 150, 4) + travel(300, 100, 2), abs=0.1)
