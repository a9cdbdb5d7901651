"""The report on a design or on a network as it stands, against plain EPANET and arithmetic."""

import math
import re

import pytest
from plain_epanet import shipped
from pumped_town import DAY, town
from test_report import Page

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.report import page
from wdnrel.report.margins import margins
from wdnrel.report.request import request
from wdnrel.report.supply import Supply
from wdnrel.report.zones import Zones
from wdnrel.support.display import amount

# The tank is half full at a head of 50, and the main has next to no loss.
STATION = """[JUNCTIONS]
A 0 0
B 0 30 use
[RESERVOIRS]
R 10
[TANKS]
T 45 2 0 10 10 0
[PIPES]
1 A B 1 1000 140
2 B T 1 1000 140
[PUMPS]
small R A HEAD small
large R A HEAD large
[STATUS]
small Closed
[CURVES]
small 25 40
large 60 40
[PATTERNS]
use 0.5 1.5
[TIMES]
DURATION 2
[OPTIONS]
UNITS LPS
"""


def station(*replacements, **problem):
    text = STATION
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        text = text.replace(old, new)
    return wr.Problem(wr.Network(InpText(text)), **problem).design()


def shown(parts):
    return Page(page.document("", parts).decode())


def numbers(cells):
    return [float(cell.replace(",", "")) for cell in cells]


@pytest.mark.parametrize(("growth", "verdict"), [(0.8, "enough"), (1.2, "short by 11")])
def test_firm_capacity_is_the_smaller_pump_s_duty(growth, verdict):
    design = station(loadings=[wr.Loading("peak", multiplier=growth)])
    *flows, said = shown(Supply(design).pumping()).row("small, large", "large")
    assert numbers(flows) == pytest.approx([30 * growth, 85, 25], abs=0.01) and said == verdict


@pytest.mark.parametrize(("limit", "verdict"), [(15, "holds"), (30, "fails")])
def test_with_no_tank_the_pressure_tells(limit, verdict):
    """At the peak's 45 L/s, the small pump lifts 40 (4 - 1.8 ** 2) / 3, to a head of 20.1."""
    design = station("T 45 2 0 10 10 0", "", "2 B T 1 1000 140", "", min_pressure=limit)
    assert shown(Supply(design).pumping()).row("small, large", "large")[-1].endswith(verdict)


def test_storage_against_the_rule():
    parts = shown(Supply(station()).storage(6, {"B": 20}, 3))
    *found, said = parts.row("T")
    needed = 3.6 * (6 * 30 + 3 * 20)
    assert numbers(found) == pytest.approx([30, 20, needed, 250 * math.pi], abs=0.1)
    assert said.startswith("short by 78.6") and "6 hours" in parts.text


def test_a_tank_that_cannot_be_filled_is_no_storage():
    design = station("T 45 2", "T 65 0.5", loadings=[wr.Loading("day", duration=24)])
    parts = shown(Supply(design).storage(1, {}, 0))
    assert parts.row("T")[-2:] == ["0", "short by 108"] and "Not counted" in parts.text


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_a_dry_tank_s_margin_is_its_true_level():
    lowest = next(m for m in margins(station("T 45 2", "T 65 0.5")) if m.limit == "tank_reserve")
    assert lowest[3:6] == pytest.approx((0, 0.1, -0.1), abs=1e-3)


def test_the_busiest_day_of_a_week_counts():
    week = "use " + " ".join("1112111")
    design = station("use 0.5 1.5", week, "DURATION 2", "PATTERN TIMESTEP 24")
    assert Supply(design).demand["B"] == 60


def test_zones():
    zones = Zones(town()._model.structure)
    main, booster = zones.stations()
    assert (main.units, main.nodes) == (["P"], set("ABCDEFGHKTUV"))
    assert (booster.units, booster.nodes) == (["Q"], set("HKU"))
    served = {tuple(zone.units): zone.nodes for zone in zones.storage()}
    assert served == {("U",): set("HKU"), ("T", "V"): set("ABCDEFGTV")}
    river = Zones(wr.Network(shipped("Net3.inp"))._model.structure)
    (both,) = river.stations()
    assert (both.units, both.others, river.bypasses) == (["10", "335"], ["River"], ["330"])


def test_pumps_behind_valves_and_within_a_zone():
    valved = "[VALVES]\nV A B 300 PRV 90\n[PIPES]"
    network = station("1 A B 1 1000 140", valved, "[STATUS]", "boost B T HEAD small\n[STATUS]")
    main, booster = Zones(network._working.structure).stations()
    assert (main.units, main.floats, "B" in main.nodes) == (["small", "large"], True, True)
    assert (booster.units, booster.floats, booster.nodes) == (["boost"], False, {"B", "T"})


def test_today_s_town(tmp_path):
    fires = wr.fire_flows(["B", "K"], {"B": 20, "K": 60}, 14)
    design = wr.Problem(town(), min_pressure=10, loadings=[DAY, *fires]).design()
    design.report(tmp_path / "town.html", storage_hours=8, workers=1)
    found, day = Page((tmp_path / "town.html").read_text(encoding="utf-8")), design.solve(DAY)
    pressure, level = day.pressure["K"], day.tank_level["T"]
    assert numbers(found.row("K", "day")) == pytest.approx([pressure.min(), pressure.max()], 1e-3)
    expected = [0.5, 6, 3, level.min(), level.max(), level.iloc[-1], 0]
    assert numbers(found.row("T")) == pytest.approx(expected, 1e-3)
    most = wr.fire_capacity(design, ["K"], 60, 14, workers=1)["design_flow"].item()
    assert float(found.row("fire at K", "FAILS")[-1]) == pytest.approx(most, 1e-3)
    assert found.row("fire at B", "passes")
    assert found.text.index("1 of 2 hydrants") < found.text.index("What was assessed")
    assert "hold 8 hours" in found.text and "Quantities" not in found.text


def test_only_the_pumps_that_a_design_builds_count():
    models = {"spare": {"curve": [(45, 40)], "cost": 1}}
    problem = station(decisions=wr.PumpChoice(["large"], models=models, add=1)).problem
    for choices, firm in (({}, 25), ({"large_add_model": "spare"}, 70)):
        row = shown(Supply(problem.design(choices)).pumping()).rows[1]
        assert (row[1], float(row[-2])) == ("large", pytest.approx(firm, abs=0.01))


def test_a_problem_with_nothing_stated(tmp_path):
    design = wr.Problem(wr.benchmarks.two_loop().network).design()
    design.report(tmp_path / "r.html", workers=1)
    found = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "227 CMH" in found.text and "keeping 14 m" in found.text
    assert found.row("no tanks")[-1].startswith("short") and "limit is met" not in found.text
    with pytest.raises(wr.InputError, match="storage_hours"):
        design.report(tmp_path / "r.html", storage_hours=-1)


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_a_network_that_does_not_converge_gets_no_verdict_of_enough(tmp_path):
    design = station("UNITS LPS", "UNITS LPS\nTRIALS 1\nUNBALANCED STOP", min_pressure=10)
    design.report(tmp_path / "r.html", workers=1)
    found = Page((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert found.row("small, large")[-1] == "EPANET does not converge"
    assert "0 of 1 hydrant" in found.text and "limit is met" not in found.text


def test_no_number_is_minus_zero(tmp_path):
    assert {page.cell(-0.0), page.rounded(-1e-9), amount(-0.0)} == {"0"}
    wr.write_csv(town().pipes["minor_loss"] * -1, tmp_path / "t.csv")
    assert "-0" not in (tmp_path / "t.csv").read_text(encoding="utf-8-sig")


def test_a_long_list_of_ids_is_given_once():
    floors = dict.fromkeys("ABCDF", 14)
    problem = wr.Problem(town(), loadings=wr.fire_flows(["B", "C", "D"], 20, floors))
    text = shown(request(problem, {})).text
    assert len(re.findall("A, B, C, D, F", text)) == 1
    assert text.count("14 m at the same 5 as in 'fire at B'") == 2
