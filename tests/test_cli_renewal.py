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
