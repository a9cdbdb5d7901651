"""Pumps and valves that wdnrel switches behave as the exported file does in plain EPANET."""

from pathlib import Path

import numpy as np
import pytest
from plain_epanet import PRESSURE, solved
from pumped_town import plain_run
from small_networks import written

import wdnrel as wr

FAULTS = Path(__file__).parents[1] / "data" / "faults"
DAY = wr.Loading("day", duration=24)
AT_FOUR_FIFTHS = 0.8**2 * 40 * 4 / 3 - 40 / 3 * (20 / 30) ** 2  # affinity laws on a one-point curve
pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")


def text(name):
    return (FAULTS / f"{name}.inp").read_text()


def assert_as_exported(design, folder):
    design.write_inp(folder / "out.inp", "day")
    plain, own = plain_run(folder / "out.inp", PRESSURE)[0]["J"], design.solve().pressure["J"]
    assert (own.min(), own.max()) == pytest.approx((plain.min(), plain.max()), abs=0.01)


@pytest.mark.parametrize("periods", [None, [0] * 7 + [1] * 17])
@pytest.mark.parametrize("on", [True, False])
@pytest.mark.parametrize("valve", ["GPV LOSS", "GPV FIRST", "PRV 50", "FCV 30", "TCV 200"])
def test_a_valve_of_any_kind_follows_its_levels(tmp_path, valve, on, periods):
    inp = text("gpv_control").replace("GPV LOSS", valve)
    inp = inp.replace(
        "SPARE 10 10", "FIRST 0 0\nFIRST 50 30\n[TIMES]\nRULE TIMESTEP 0:01\n[CURVES]"
    )
    control = wr.PumpControl({"V": "T"}, levels=[2, 3, 4, 6], periods=periods)
    problem = wr.Problem(written(tmp_path, inp), control, loadings=[DAY])
    design = problem.design({"V": {"start": 2, "stop": 4, "on": on}})
    level = design.solve().tank_level["T"]
    assert (level.min(), level.max()) == pytest.approx((2, 4), abs=0.2 if periods else 0.01)
    assert_as_exported(design, tmp_path)


def test_a_pressure_control_on_a_general_valve_survives_an_outage(tmp_path):
    control = "[CONTROLS]\nLINK V CLOSED IF NODE J ABOVE 10\n[END]"
    path = written(tmp_path, text("gpv_control").replace("[END]", control))
    design = wr.Problem(path).design()
    assert not np.any(design.solve(closed=["V"]).flow["V"])
    assert np.ravel(design.solve().pressure["B"])[0] == pytest.approx(solved(path, PRESSURE)["B"])


def test_a_rule_starts_a_pump_at_its_own_speed(tmp_path):
    control = wr.PumpControl({"PU": "T"}, levels=[1, 2, 3, 4, 5], periods=[0] * 7 + [1] * 17)
    problem = wr.Problem(FAULTS / "speed_rule_never_starts.inp", control, loadings=[DAY])
    design = problem.design({"PU": {"start": 2, "stop": 4, "on": False}})
    assert design.solve().energy == pytest.approx(130.2, abs=0.1)
    assert_as_exported(design, tmp_path)


@pytest.mark.parametrize("stopped", ["P CLOSED", "P 0", "P 0.8\nP CLOSED"])
@pytest.mark.parametrize("by", ["loading", "schedule", "choice"])
def test_a_pump_that_the_file_closes_keeps_its_speed(tmp_path, by, stopped):
    path = written(tmp_path, text("closed_pump_runs_at_full_speed").replace("P CLOSED", stopped))
    loading = wr.Loading("on", duration=24, running=["P"] * (by == "loading"))
    start = wr.Choice("use", {"no": (0, {}), "yes": (1, {"P": {"status": "open"}})})
    decisions, choices = {
        "loading": ([], {}),
        "schedule": ([wr.PumpSchedule(["P"])], {"P": [1] * 24}),
        "choice": ([start], {"use": "yes"}),
    }[by]
    design = wr.Problem(path, decisions, loadings=[loading]).design(choices)
    design.write_inp(tmp_path / "out.inp", "on")
    assert design.solve().pressure["A"].max() == pytest.approx(AT_FOUR_FIFTHS, abs=0.01)
    assert solved(tmp_path / "out.inp", PRESSURE)["A"] == pytest.approx(AT_FOUR_FIFTHS, abs=0.01)


@pytest.mark.parametrize("later", ["", "[CONTROLS]\nLINK PU OPEN AT TIME 5"])
@pytest.mark.parametrize("duration", [0, 2])
def test_nothing_passes_a_pump_of_speed_zero(tmp_path, later, duration):
    path = written(tmp_path, text("cut_off_behind_idle_pump").replace("[END]", later))
    solution = wr.Problem(path, loadings=[wr.Loading("run", duration=duration)]).design().solve()
    assert "C" in solution.cut_off and not np.any(solution.delivered["C"])
    assert np.ravel(solution.pressure["A"]) == pytest.approx(40.82, abs=0.01)
