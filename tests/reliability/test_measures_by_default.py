"""Measures on files as they come: with tanks and patterns, or pressure-driven."""

import pytest
from plain_epanet import shipped
from saved_searches import DATA

import wdnrel as wr
from wdnrel.cli import main

DRIVEN = DATA / "faults" / "pressure_driven_fire.inp"


def test_a_hydrant_of_a_pressure_driven_file_must_give_its_whole_flow():
    """By Hazen-Williams, H falls to 14 m at 33.8 L/s."""
    design = wr.Problem(DRIVEN, min_pressure=30).design()
    row = wr.fire_capacity(design, ["H"], 45, 14, workers=1).loc["H"]
    assert row["available_flow"] == pytest.approx(33.8, abs=0.05) and not row["passes"]
    assert [wr.FireCover(["H"], flow, 14)(design) for flow in (33, 35)] == [1, 0]


@pytest.mark.parametrize("hours", [0, 2])
def test_such_a_fire_is_drawn_whole_in_a_loading_and_its_export(hours, tmp_path):
    fires = wr.fire_flows(["H"], 33, 14, like=wr.Loading("fire", duration=hours))
    design = wr.Problem(DRIVEN, min_pressure=30, loadings=fires).design()
    design.write_inp(tmp_path / "fire.inp", fires[0])
    exported = wr.Problem(tmp_path / "fire.inp").design().solve()
    assert design.feasible
    assert design.solve(fires[0]).delivered["H"].min() == pytest.approx(33)
    assert exported.delivered["H"].min() == pytest.approx(33)


def test_a_break_lasts_one_day_of_net1():
    """Without its pump's main, the town has only the 20 feet of water in its tank."""
    design = wr.Problem(shipped("Net1.inp"), min_pressure=40).design()
    gallons = 20 * 3.14159 * 25.25**2 * 7.48052
    share = wr.criticality(design, links=["10"], workers=1)["share_lost"]["10"]
    assert share == pytest.approx(1 - gallons / (1100 * 24 * 60), abs=0.001)


def test_slow_samples_are_fewer_by_default(monkeypatch):
    monkeypatch.setattr("wdnrel.reliability.sampling.sampled._DEFAULT_WORK", 1e5)
    design = wr.Problem(shipped("Net1.inp"), min_pressure=100).design()
    found = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1))).assess(design, workers=1)
    assert found.samples == 200 and found.interval[0] < found.value


@pytest.mark.parametrize("flags", ["--min-pressure 105.3", "--min-pressure 103 --growth 1.1"])
def test_the_command_assesses_the_whole_day(flags, capsys):
    """Net1's pressure is lowest once its tank is down, and highest once that is full."""
    command = ["assess", str(shipped("Net1.inp")), *flags.split()]
    assert main([*command, "--hour", "6"]) == 0
    assert "meets the limits: yes" in capsys.readouterr().out
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert "meets the limits: no" in printed and "at junction 32 to 13" in printed
