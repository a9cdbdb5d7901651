from pathlib import Path

import pandas as pd
import pytest
import valved_towns as towns

import wdnrel as wr
from wdnrel.cli import main

JUNCTIONS, PIPES, VALVES = towns.town(2, valved=0.3)
RENEW = "renew in/town.inp --break-rate 1 --per km --repair-hours 1 --graph-only --valves in/v.csv"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/town.inp").write_text(towns.text(JUNCTIONS, PIPES))
    towns.table(VALVES).to_csv("in/v.csv", index=False)


def test_renew_writes_valves_that_give_the_hours_it_reports(capsys):
    assert main(f"{RENEW} --valve-cost 1 --budget 2 --out out".split()) == 0
    today = towns.outages(JUNCTIONS, PIPES, VALVES)
    assert f"Today: {today:.4g} hours" in capsys.readouterr().out
    assert pd.read_csv("out/town-risk.csv")["hours"].sum() == pytest.approx(today)
    valves = pd.read_csv("out/town-valves.csv")
    found = towns.outages(JUNCTIONS, PIPES, list(zip(valves.link, valves.node, strict=True)))
    assert valves.new.sum() == 2
    assert wr.load("out/town-renewal.json").table().interruptions[0] == pytest.approx(found)
    assert found < today


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--budget 5", "something to buy"),
        ("--valve-cost 1", "add --out"),
        ("--catalog in/v.csv", "add --new-rate"),
        ("--out in", "holds the input"),
    ],
)
def test_renew_names_the_flag_that_is_missing(capsys, flags, message):
    assert main(f"{RENEW} {flags}".split()) == 2
    assert message in capsys.readouterr().err


def test_isolate_prints_the_list_and_its_map_marks_each_valve(capsys):
    from matplotlib.figure import Figure

    assert main(["isolate", "in/town.inp", "P3", "--valves", "in/v.csv"]) == 0
    design = wr.Problem("in/town.inp").design()
    burst = wr.isolate(design, "P3", VALVES)
    assert capsys.readouterr().out == f"{burst}\n"
    for ax, label, count in (
        (wr.plot.network(burst, ax=Figure().subplots()), "valve to shut", len(burst.valves)),
        (wr.plot.segments(design, VALVES, ax=Figure().subplots()), "isolation valve", len(VALVES)),
    ):
        (marks,) = (each for each in ax.collections if each.get_label() == label)
        assert len(marks.get_offsets()) == count > 0


def test_rates_for_100_km_ask_for_the_unit_of_new_pipe_in_flags(capsys):
    Path("in/r.csv").write_text("pipe,breaks per 100 km\nP3,20\n")
    assert main(["renew", "in/town.inp", "--break-rate", "in/r.csv", "--new-rate", "2"]) == 2
    assert "--new-rate is in doubt. Give it for one km, and add --per km" in capsys.readouterr().err


def test_the_map_of_a_stage_marks_the_valves_that_it_adds():
    from matplotlib.figure import Figure

    from wdnrel.plot.maps import additions

    problem = wr.Problem("in/town.inp", wr.AddValves([], cost=1))
    ends = [f"{pipe} at {node}" for pipe, node in VALVES[:3]]
    first, then = (problem.design(dict.fromkeys(ends[:count], True)) for count in (1, 3))
    additions(then, first, ax := Figure().subplots())
    (marks,) = (each for each in ax.collections if each.get_label() == "new valve")
    assert len(marks.get_offsets()) == 2


def test_pipes_that_meet_at_a_junction_with_a_valve_on_every_side_differ_in_colour():
    from matplotlib.figure import Figure

    pipes = wr.Network("in/town.inp").pipes
    valves = [(pipe, pipes.at[pipe, end]) for pipe in pipes.index for end in ("start", "end")]
    ax = wr.plot.segments("in/town.inp", valves, ax=Figure().subplots())
    colours = [each.get_segments() for each in ax.collections if hasattr(each, "get_segments")]
    assert sum(map(len, colours)) == len(pipes)
    for paths in colours:
        ends = [tuple(path[at]) for path in paths for at in (0, -1)]
        assert len(ends) == len(set(ends))


def test_the_report_does_not_spell_out_a_rate_for_every_pipe():
    rates = dict.fromkeys(wr.Network("in/town.inp").pipes.index, 0.123456789012345)
    hours = wr.Interruptions(wr.break_rates.BreakRate(rates, per="km"), hydraulic=False)
    problem = wr.Problem("in/town.inp", wr.AddValves(VALVES, cost=1))
    wr.optimize(problem, hours, wr.Cost() <= 1, seed=1).report("page.html")
    assert "BreakRate(&lt;by id&gt;, per=" in Path("page.html").read_text()
