"""The command's fires, outages, growth and duplicates."""

import json
import shlex
from pathlib import Path

import pandas as pd
import pytest

import wdnrel as wr
from wdnrel.cli import main

# hill&top keeps 30 m at the peak, but no fire can be served behind its valve.
TEXT = """[JUNCTIONS]
A 10 4
B 12 3
C 14 2
D 10 0
hill&top 20 1
[RESERVOIRS]
R 62
[PIPES]
1 R A 900 150 110
2 A B 700 100 110
3 A C 600 100 110
4 B C 500 100 110
5 C D 200 100 110
[VALVES]
V D hill&top 40 TCV 20
[COORDINATES]
R 500000 0
A 500900 0
B 501500 300
C 501500 -200
D 501700 -200
hill&top 501720 -200
[OPTIONS]
UNITS LPS
"""
DESIGN = "design in/town.inp --catalog in/prices.csv --min-pressure 30 --workers 1 --out out"
FIRES = "--fire-flow 25 --fire-pressure 14 --growth 1.4"
PEAK = wr.Loading("peak", multiplier=1.4)


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/town.inp").write_text(TEXT)
    Path("in/prices.csv").write_text("Diameter (mm),Price per m\n100,40\n150,60\n200,85\n")


def test_fire_prints_and_writes_the_library_s_table(capsys):
    assert main(f"fire in/town.inp {FIRES} --out out --crs EPSG:32631".split()) == 0
    expected = wr.fire_capacity(wr.Problem("in/town.inp").design(), None, 25, 14, like=PEAK)
    printed = capsys.readouterr()
    assert f"{expected.passes.sum()} of 4 hydrants can give 25 LPS at 14 m" in printed.out
    assert not printed.err and printed.out.splitlines()[2].split()[0] == "hill&top"
    table = pd.read_csv("out/town-fire.csv", index_col="hydrant")
    assert table["design_flow (LPS)"].to_dict() == pytest.approx(expected.design_flow.to_dict())
    features = json.loads(Path("out/town-fire.geojson").read_bytes())["features"]
    assert sum("passes" in feature["properties"] for feature in features) == 4


def test_fire_heeds_exemptions_and_velocity(capsys):
    command = "fire in/town.inp --flow 10 --min-pressure 41 --hydrants A"
    for more, critical in (
        ("", "hill&top"),
        ("--exempt hill&top", "C"),
        ("--exempt hill&top --max-velocity 0.7", "1"),
    ):
        assert main(f"{command} {more}".split()) == 0
        assert capsys.readouterr().out.split()[-3] == critical


def test_a_hopeless_hydrant_is_named_with_a_cure_that_works(capsys):
    command = f"{DESIGN} {FIRES} --duplicate --fixed-cost 1000 --max-solves 3000".split()
    assert main(command) == 1
    (message,) = capsys.readouterr().err.splitlines()
    cure = shlex.split(message.partition("add: ")[2])
    assert cure == ["--skip-hydrants", "hill&top"]
    assert main([*command, *cure, "--skip-hydrants", "D", "--crs", "EPSG:32631"]) == 0
    works = pd.read_csv("out/town-design.csv").query("action == 'duplicate'")
    assert len(works) and works.loading.str.startswith("fire at").all()
    prices = works["diameter (mm)"].map({100: 40, 150: 60, 200: 85})
    assert list(works.cost) == list(prices * works["length (m)"] + 1000)
    built = wr.Problem("out/town-designed.inp").design()
    assert wr.FireCover(list("ABC"), 25, 14, like=PEAK)(built) == 1
    assert list(pd.read_csv("out/town-fire.csv").passes) == [True] * 3
    assert Path("out/town-design.geojson").exists()


def test_outages_are_designed_for():
    flags = "--duplicate --outages 1 2 --outage-pressure 20 --max-solves 1000"
    assert main(f"{DESIGN} {flags}".split()) == 0
    best = wr.load("out/town-result.json").best
    assert list(best.choices) == ["1"]
    assert best.solve(closed="1").pressure.min() >= 20
    assert [each.min_pressure for each in best.problem.loadings] == [None] + [20] * 4


def test_assess_reports_on_hydrants_and_storage(capsys):
    command = f"assess in/town.inp {FIRES} --storage-hours 10 --fire-hours 1 --workers 1".split()
    table = wr.fire_capacity(wr.Problem("in/town.inp").design(), None, 25, 14, like=PEAK)
    said = [f"{table.passes.sum()} of 4 hydrants", f"short by {3.6 * (10 * 14 + 25):g} m3"]
    for more in ([], ["--out", "out"]):
        assert main(command + more) == 0
        printed = capsys.readouterr().out
        assert all(words in printed for words in said)
    assert all(words in Path("out/town-system.html").read_text("utf-8") for words in said)


def test_growth_scales_what_is_assessed(capsys):
    assert main(["assess", "in/town.inp", "--growth", "1.4"]) == 0
    lowest = wr.Problem("in/town.inp").design().solve(PEAK).pressure.min()
    assert f"from {lowest:.4g} m" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fire in/town.inp", "required: --fire-flow"),
        (f"fire in/town.inp {FIRES} --hydrants Z --out out", "--hydrants: unknown junction 'Z'"),
        (f"fire in/town.inp {FIRES} --hydrants A --skip-hydrants A", "no hydrant left"),
        (f"fire in/town.inp {FIRES} --crs EPSG:32631", "add --out"),
        (f"fire in/town.inp {FIRES} --out in", "holds the input"),
        (f"{DESIGN} --fire-flow 25", "add --fire-pressure"),
        (f"{DESIGN} --hydrants A", "add --fire-flow"),
        (f"{DESIGN} --fixed-cost 0", "add --duplicate"),
        (f"{DESIGN} --outage-pressure 20", "add --outages"),
        (f"{DESIGN} --growth 0", "--growth must be greater than 0"),
        (f"{DESIGN} --crs nowhere", "--crs 'nowhere' is not"),
    ],
)
def test_an_error_is_one_message(capsys, command, message):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert error.count("wdnrel: error: ") == 1 and message in error
    assert not Path("out").exists()


def test_a_design_removes_the_earlier_design_s_other_files_but_not_those_of_fire():
    fires, design = f"{FIRES} --hydrants A --crs EPSG:32631", f"{DESIGN} --max-solves 200"
    assert main(f"{design} {fires}".split()) == main(design.split()) == 0
    assert len(list(Path("out").iterdir())) == 4
    assert main(f"fire in/town.inp {FIRES} --out out".split()) == main(design.split()) == 0
    assert Path("out/town-fire.csv").exists()
