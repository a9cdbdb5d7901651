"""Growth from a spreadsheet, the council's report, the command, and a plan saved by a release."""

from pathlib import Path

import pandas as pd
import pytest

import wdnrel as wr
from wdnrel.cli import main

DATA = Path(__file__).parents[1] / "data"
VILLAGE = DATA / "village.inp"
WIDE = """Future,Probability,Tag,2025,2035,2045,2055
,,estate,0,0,,
slow,60%,all,,1.05,,1.1
<b>fast</b>,40%,east,,1.2,,1.8
<b>fast</b>,,estate,,,1,1.5
"""


def read(tmp_path, text, **options):
    (tmp_path / "growth.csv").write_text(text)
    return wr.read_futures(tmp_path / "growth.csv", VILLAGE, **options)


def test_years_across_with_tags_and_rows_that_all_futures_share(tmp_path):
    slow, fast = read(tmp_path, WIDE, base_year=2025)
    assert (slow.name, slow.probability, fast.probability) == ("slow", 0.6, 0.4)
    assert slow.growth[30] == dict.fromkeys("ABCD", 1.1) | {"E": 0}
    assert fast.growth[20] == pytest.approx({"B": 1.5, "D": 1.5, "E": 1})


def test_years_down_where_a_junction_prevails_over_its_tag(tmp_path):
    text = "year;junction;tag;growth\n10;B;;1,5\n10;;east;1,2\n20;;east;1,4\n"
    (future,) = read(tmp_path, text)
    assert future.growth == {10: {"B": 1.5, "D": 1.2}, 20: {"B": 1.5, "D": 1.4}}


def test_a_future_that_is_typed_in_two_ways_is_one(tmp_path):
    found = read(tmp_path, "future,year,growth\nFast,10,1.2\nfast.,20,1.4\n")
    assert found == [wr.Future("Fast", {10: 1.2, 20: 1.4})]


def test_a_workbook_and_a_dataframe_of_the_whole_town(tmp_path):
    table = pd.DataFrame({"Scenario": ["low", "high"], "Year 10": [1.1, 1.2], 20: [1.2, 1.5]})
    table.to_excel(tmp_path / "growth.xlsx", index=False)
    wanted = [wr.Future("low", {10: 1.1, 20: 1.2}), wr.Future("high", {10: 1.2, 20: 1.5})]
    assert wr.read_futures(tmp_path / "growth.xlsx", VILLAGE) == wanted
    assert wr.read_futures(table, VILLAGE) == wanted


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("year,growth\n2040,1.2\n", "line 2: year 2040 makes no sense"),
        ("year,growth\n-5,1.2\n", "line 2: year -5 makes no sense"),
        ("year,growth\nsoon,1.2\n", "line 2: 'soon'"),
        ("year,growth\n10,1.2\n10,1.3\n", "line 3: year 10 has another growth"),
        ("year,growth\n10,20%\n", "line 2: growth is a factor"),
        ("year,growth (%)\n10,20\n", "growth is a factor"),
        ("year,junction,growth\n10,Z,1.2\n", "line 2: unknown junction 'Z'"),
        ("tag,10\nEast,1.2\n", "line 2: unknown tag 'East'. Did you mean 'east'"),
        ("future,probability,10\na,-0.5,1.2\n", "line 2.*'probability'.*not -0.5"),
        ("future,probability,10\na,0.5,1.2\nb,,1.3\n", "line 3: future 'b' has no probability"),
        ("future,chance,year,growth\na,.5,5,1.2\na,.4,9,1.3\n", "'a' has another probability"),
        ("year,people\n10,5000\n", "no growth can be found"),
        ("future,area,10\na,east,1.5\n", "'area' would not be read.*head it 'tag'"),
        ("year,place,growth\n10,B,1.5\n", "'place' would not be read.*head it 'junction'"),
        ("future,odds,10\na,90%,1.1\nb,10%,1.5\n", "'odds' would not.*head it 'probability'"),
        ("future,tag,10\na,,1.1\n,east,1.3\nb,,1.2\n", "line 3: a blank future could be"),
        ("ward,10,20\neast,1.1,1.2\n", "head one 'tag' or 'future'"),
    ],
)
def test_what_makes_no_sense_is_named(tmp_path, text, said):
    with pytest.raises(wr.InputError, match=said):
        read(tmp_path, text)


def test_notes_are_passed_over_and_a_row_for_all_futures_may_come_last(tmp_path):
    text = "future,likelihood,tag,10,note\na,1,,1.1,2021 census\nb,3,,1.2,plan\nAll,,east,2,\n"
    a, b = read(tmp_path, text)
    assert (a.probability, b.probability) == (1, 3)
    assert (a.growth[10]["A"], a.growth[10]["B"], b.growth[10]["B"]) == (1.1, 2, 2)


def test_a_development_that_year_0_leaves_out_is_warned_of():
    problem = wr.Problem(VILLAGE, wr.Rehabilitate(["1"], wr.Catalog([100], [40])), min_head=-50)
    future = wr.Future("a", {10: {"E": 0}, 20: {"E": 1}})
    with pytest.warns(wr.WdnrelWarning, match="comes and goes at junction E"):
        wr.plan(problem, future, years=[0], interest_rate=0.04)


def test_the_report_promises_only_what_was_checked(tmp_path):
    def page(years, least):
        problem = wr.Problem(VILLAGE, wr.Rehabilitate(["1"], wr.Catalog([100], [40])), min_head=-50)
        terms = {"years": years, "interest_rate": 0.04, "constraints": wr.Cost() >= least}
        wr.plan(problem, wr.Future("a", {20: 1.1}), **terms).report(tmp_path / "plan.html")
        return (tmp_path / "plan.html").read_text()

    late, failed = page([5], 0), page([0], 1e9)
    assert "from year 5 until year 20" in late and "may need them sooner" in late
    assert "serves until" in late and "serves until" not in failed


def test_growth_written_as_a_share_is_warned_of():
    problem = wr.Problem(VILLAGE, wr.Rehabilitate(["1"], wr.Catalog([100], [40])), min_head=-50)
    with pytest.warns(wr.WdnrelWarning, match="'a'.* 0.2 times today's"):
        wr.plan(problem, wr.Future("a", {20: 0.2}), years=[0], interest_rate=0.04)


def test_a_plan_of_format_3_opens_whole_and_reports(tmp_path):
    plan = wr.load(DATA / "plan_v3.json")
    assert plan.success and plan.years == (0, 10, 20) and round(plan.all_now) == 249_500
    assert plan.cost == pytest.approx(92_000 + 0.4 * (90_000 / 1.04**10 + 67_500 / 1.04**20))
    assert plan.design(10, "fast").choices["6"] == 200 and plan.design(30, "fast").feasible
    assert plan.table()["needed_in"].tolist() == [8, 0, 11, 11, 22]
    plan.report(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert "2 works, for 92,000" in page and "120,857, or 48.4%" in page
    assert "year 22, at demand +48.7%" in page and page.count("<img") == 3
    assert "diameter 200 mm, length " in page


def test_the_command_writes_each_stage_or_says_what_is_lacking(tmp_path, capsys):
    (tmp_path / "growth.csv").write_text(WIDE)
    (tmp_path / "prices.csv").write_text("diameter (mm),cost per m\n200,75\n")
    command = ["plan", VILLAGE, "--futures", tmp_path / "growth.csv", "--out", tmp_path / "out"]
    command += ["--catalog", tmp_path / "prices.csv"]
    flags = "--base-year 2025 --interest-rate 0.04 --min-pressure 25 --new-pipes 6 --workers 1"
    command = [*map(str, command), *flags.split(), "--max-solves", "500", "--years", "2025"]
    assert main([*command, "2035"]) == 0
    stage = wr.Network(tmp_path / "out/village-year-10-_b_fast_b_.inp")
    assert stage.junctions["demand"].tolist() == pytest.approx([12, 16.8, 10, 14.4, 0])
    assert "<b>" not in (tmp_path / "out/village-plan.html").read_text()
    assert main([*command, "--budgets", "1000"]) == 1
    assert "more in year 0" in capsys.readouterr().err
    assert main(command) == 0
    assert [path.name for path in (tmp_path / "out").glob("*.inp")] == ["village-year-0.inp"]
