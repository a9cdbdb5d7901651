import subprocess
import sys
from pathlib import Path

import odd_ids
import pandas as pd
import pytest
import wntr

import wdnrel as wr
from wdnrel.cli import main

DESIGN = "design in/odd.inp --catalog in/prices.csv --workers 1 --max-solves 60000 --out out"


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "in"
    folder.mkdir()
    odd_ids.write_network(folder)
    rows = "".join(f"{size},{price}\n" for size, price in odd_ids.PRICES.items())
    (folder / "prices.csv").write_text("Diameter (mm),Price per m\n" + rows)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    yield
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_design_writes_files_that_agree_with_each_other(capsys):
    assert main(f"{DESIGN} --min-pressure 35 --demand-cv 0.25 --reliability 0.85".split()) == 0
    printed, result = capsys.readouterr(), wr.load("out/odd-result.json")
    assert not printed.err and f"{result.best.cost:,.0f}" in printed.out
    assert result.table().robustness[0] > 0.85
    assert "made for independent demands" in printed.out and "move together" in printed.out
    model = wntr.network.WaterNetworkModel("out/odd-designed.inp")
    sizes = {name: round(pipe.diameter * 1000) for name, pipe in model.pipes()}
    table = pd.read_csv("out/odd-design.csv", index_col="id")
    assert list(table.index) == ["'=cmd", "'-2+3", "</td><b>", "'@SUM(1)", "'+1", "水道"]
    assert list(table["diameter (mm)"]) == list(sizes.values())
    cost = sum(odd_ids.PRICES[size] * odd_ids.LENGTHS[name] for name, size in sizes.items())
    assert table.cost.sum() == cost
    assert f"{cost:,.2f}" in Path("out/odd-report.html").read_text(encoding="utf-8")


def test_no_feasible_design_exits_with_1_and_writes_no_network(capsys):
    assert main(f"{DESIGN} --min-pressure 47".split()) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert "no feasible design" in message and r"$\frac$" in message and "--exempt" in message
    assert [path.name for path in Path("out").iterdir()] == ["odd-no-design.html"]


def test_assess_prints_and_writes_the_library_s_values(capsys):
    command = "assess in/odd.inp --min-pressure 35 --demand-cv 0.25 --samples 400 --workers 1"
    assert main([*command.split(), "--out", "out"]) == 0
    design = wr.Problem("in/odd.inp", min_pressure=35).design()
    printed = capsys.readouterr().out
    assert f"robustness for independent demands: {odd_ids.ROBUSTNESS(design):.4g}\n" in printed
    assert f"meets the limits: {'yes' if design.feasible else 'no'}" in printed
    table = pd.read_csv("out/odd-junctions.csv")
    assert list(table["pressure (m)"]) == pytest.approx(list(design.solve().pressure))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required: command"),
        (DESIGN, "required: --min-pressure"),
        (f"{DESIGN} --min-pressure 3,5", "invalid float"),
        (f"{DESIGN} --min-pressure nan", "finite number"),
        (f"{DESIGN} --min-pressure 35 --reliability 0.9", "--demand-cv"),
        (f"{DESIGN} --min-pressure 35 --demand-cv 0.1", "--reliability"),
        (f"{DESIGN} --min-pressure 35 --demand-cv 0.1 --reliability 95", "write 0.95"),
        (f"{DESIGN} --min-pressure 35 --out in", "holds the input"),
        (f"{DESIGN} --min-pressure 35 --out in/odd.inp", "Cannot make the folder"),
        (f"{DESIGN} --min-pressure 35 --diameter-unit in", "--diameter-unit 'in'"),
        (f"{DESIGN} --min-pressure 35 --pipes 9", "unknown pipe '9'"),
        ("assess in/absent.inp", "absent.inp"),
        ("assess in/prices.csv", "prices.csv"),
        ("assess in/odd.inp --demand-cv 0.1", "--min-pressure"),
    ],
)
def test_an_error_is_one_message(capsys, command, message):
    assert main(command.split()) == 2
    error = capsys.readouterr().err
    assert error.count("wdnrel: error: ") == 1 and message in error
    assert not Path("out").exists()


def test_a_dot_stays_apart_from_its_flag(capsys, monkeypatch):
    monkeypatch.chdir("in")
    command = "design odd.inp --catalog prices.csv --min-pressure 35 --out ."
    assert main(command.split()) == 2
    assert "--out . holds" in capsys.readouterr().err


def test_an_output_that_links_to_an_input_is_refused(capsys):
    Path("out").mkdir()
    Path("out/odd-design.csv").hardlink_to("in/prices.csv")
    assert main(f"{DESIGN} --min-pressure 35".split()) == 2
    assert "is the input file" in capsys.readouterr().err


def test_an_ambiguous_price_list_names_the_flags_that_settle_it(capsys):
    rows = "".join(f"{size};1,{size};2,{size}\n" for size in odd_ids.PRICES)
    Path("two.csv").write_text("Diameter (mm);Price supplied;Price laid\n" + rows)
    command = ["assess", "in/odd.inp", "--catalog", "two.csv"]
    for hint, cure in (
        ("--cost-column 'Price supplied'", ["--cost-column", "3"]),
        ("--decimal ','", ["--decimal", "."]),
    ):
        assert main(command) == 2
        assert hint in capsys.readouterr().err
        command += cure
    assert main(command) == 0
    pipes = wr.Network("in/odd.inp").pipes
    assert f"cost: {((2000 + pipes.diameter) * pipes.length).sum():,.0f}" in capsys.readouterr().out


def test_python_dash_m_runs_on_a_console_that_lacks_the_ids_letters(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = [sys.executable, "-m", "wdnrel", "assess", "in/odd.inp", "--min-pressure", "60"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert r"\xc9glise" in done.stdout


def test_files_of_an_earlier_run_are_not_taken_for_this_one_s(capsys):
    quick = f"{DESIGN} --max-solves 2e2 --min-pressure"
    assert [main(f"{quick} {limit}".split()) for limit in (47, 35)] == [1, 0]
    assert not Path("out/odd-no-design.html").exists()
    printed, costs = capsys.readouterr(), odd_ids.PRICES.values()
    assert f"costs {min(costs):g} to {max(costs):g} per m" in printed.out
    assert "earlier run" not in printed.err
    assert main(f"{quick} 47".split()) == 1
    assert "odd-designed.inp is from an earlier run" in capsys.readouterr().err


def test_robustness_is_given_for_both_ends_of_correlation_unless_one_is_chosen(capsys):
    command = "assess in/odd.inp --min-pressure 35 --demand-cv 0.25 --samples 400 --workers 1"
    design = wr.Problem("in/odd.inp", min_pressure=35).design()

    def value(correlation):
        demand = wr.Uncertainty(demand=wr.Normal(cv=0.25), correlation=correlation)
        return f"{wr.Robustness(demand, samples=400)(design):.4g}\n"

    assert main(command.split()) == 0
    assert f"demands that move together: {value(1)}" in capsys.readouterr().out
    assert main([*command.split(), "--correlation", "0.3"]) == 0
    printed = capsys.readouterr().out
    assert f"correlation of 0.3: {value(0.3)}" in printed and "independent" not in printed
    assert main([*command.split(), "--correlation", "2"]) == 2


def test_a_run_that_cannot_write_all_its_files_replaces_none(capsys, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    assert main(f"{DESIGN} --min-pressure 30 --max-solves 200".split()) == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(wr.Result, "report", full_disk)
    assert main(f"{DESIGN} --min-pressure 38 --max-solves 200".split()) == 2
    (drafts,) = set(Path("out").iterdir()) - set(before)
    assert {path: path.read_bytes() for path in before} == before
    assert drafts.name in capsys.readouterr().err and wr.load(drafts / "odd-result.json").success
