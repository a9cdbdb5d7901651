"""The price of pumping, against EPANET's own energy report."""

import re

import numpy as np
import pytest
from plain_epanet import Plain, shipped

import wdnrel as wr

RICHMOND = shipped("Richmond_skeleton.inp")
DAY = wr.Loading("day", duration=24)
ONE_DAY = {"years": 1 / 365, "interest_rate": 0}
NIGHTS = [0.04] * 7 + [0.11] * 15 + [0.04] * 2


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """A design's cost a day in EPANET's report on its export."""
    monkeypatch.chdir(tmp_path)

    def report(design, version="2.3"):
        design.write_inp("design.inp", "day")
        with Plain("design.inp", version, report="design.rpt") as project:
            project.closeH()
            project.setreport(b"ENERGY YES")
            assert max(project.solveH(), project.saveH(), project.report()) < 100
        text = (tmp_path / "design.rpt").read_text(encoding="latin-1")
        return float(re.search(r"Total Cost:\s+(\S+)", text)[1])

    return report


def priced(network, loading=DAY, **given):
    energy = wr.Energy(**given, **ONE_DAY, loading=loading.name)
    return wr.Problem(network, loadings=[loading], energy=energy).design()


def test_the_file_s_prices_patterns_and_efficiency_curves(reported):
    design = priced(RICHMOND)
    assert design.cost == pytest.approx(reported(design), rel=1e-5)


def test_a_late_start_meets_the_tariff_where_it_then_stands(reported):
    design = priced(RICHMOND, wr.Loading("day", time=13, duration=9))
    assert design.cost == pytest.approx(reported(design), rel=1e-5)


@pytest.mark.parametrize("price", [NIGHTS, NIGHTS + [0.2] * 24, {"2A": NIGHTS, "5C": 0.3}])
def test_an_own_tariff_is_exported(reported, price):
    design = priced(RICHMOND, price=price)
    assert design.cost == pytest.approx(reported(design), abs=0.006)
    assert design.cost != pytest.approx(priced(RICHMOND).cost, rel=0.01)


def test_an_own_tariff_goes_by_the_clock():
    """Richmond's simulation starts at 7 in the morning."""
    three_hours = wr.Loading("day", time=8, duration=3)
    design = priced(RICHMOND, three_hours, price=[0] * 15 + [1] * 3 + [0] * 6)
    assert design.cost == pytest.approx(8 * design.solve().energy) != 0


def test_the_demand_charge_is_on_the_pumps_joint_peak(reported, tmp_path):
    text = re.sub(r"Demand Charge\s+0", "Demand Charge 1", RICHMOND.read_text())
    (tmp_path / "charged.inp").write_text(text)
    design, plain = priced(tmp_path / "charged.inp"), priced(RICHMOND).cost
    assert design.cost == pytest.approx(reported(design), rel=1e-5)
    peak = design.cost - plain
    assert peak > 10
    assert priced(RICHMOND, demand_charge=3).cost == pytest.approx(plain + 3 * peak)
    flat = priced(tmp_path / "charged.inp", price=0.1)
    assert flat.cost == pytest.approx(0.1 * flat.solve().energy)


def test_epanet_s_report_applies_the_demand_charge_twice(reported):
    plain, charged = priced(RICHMOND).cost, priced(RICHMOND, demand_charge=3)
    assert reported(charged) - plain == pytest.approx(3 * (charged.cost - plain), rel=1e-4)


def test_a_negative_price_is_paid_to_the_utility():
    network = shipped("Net1.inp")
    assert priced(network, price=-0.1).cost == pytest.approx(-priced(network, price=0.1).cost)
    assert priced(network, price=[-0.1] * 24).cost == pytest.approx(
        priced(network, price=-0.1).cost
    )


def test_a_snapshot_is_priced_at_its_own_hour():
    network, tariff = shipped("Net3.inp"), np.arange(24) / 100
    design = priced(network, wr.Loading("day", time=5), price=tariff)
    assert design.cost == pytest.approx(24 * 0.05 * design.solve().energy) != 0


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({}, "prices no pump"),
        ({"price": [0.1, 0.2]}, "each hour"),
        ({"price": NIGHTS}, "changes at 7:00"),
        ({"price": {"99": 0.1}}, "unknown pump '99'"),
    ],
)
def test_what_cannot_be_priced_is_refused(given, said):
    with pytest.raises(wr.InputError, match=said):
        priced(shipped("Net1.inp"), **given)


def test_epanet_2_2_reports_too_little_for_pumps_on_rules(reported):
    town, price = shipped("BWSN_Network_1.inp"), [0.15] * 24
    coarse = priced(town, price=price)
    fine = priced(town, wr.Loading("day", duration=24, step=1 / 60), price=price)
    assert coarse.cost == pytest.approx(reported(coarse), abs=0.01)
    assert coarse.cost == pytest.approx(reported(fine, "2.2"), rel=0.015)
    assert reported(coarse, "2.2") == pytest.approx(0.9 * coarse.cost, rel=0.01)
