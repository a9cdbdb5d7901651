"""The one reader of tables by id, as growth, valves and break rates are kept."""

import openpyxl
import pandas as pd
import pytest

from wdnrel.errors import InputError
from wdnrel.problem.decisions.valves import checked_valves
from wdnrel.support.tables.table import read_table

PER = {"1/km": 1.0, "1/m": 1000.0}


def rates(source):
    table = read_table(source, "a table of rates", {"pipe": ["link", "id"], "rate": []})
    values = table.numbers("rate", units=PER, least=0)
    return dict(zip(table.ids("pipe", unique=True), values, strict=True))


def saved(folder, text, encoding="utf-8"):
    (folder / "table.csv").write_bytes(text.encode(encoding))
    return folder / "table.csv"


@pytest.mark.parametrize(
    "text",
    [
        "pipe,rate\n007,0.25\nNA,1.5\n1.10,2\nTotal,3.75",
        "Breaks, by pipe\r\n\r\nRate;Pipe ID\r\n0,25;007\r\n1,5;NA\r\n2;1.10\r\n;\r\nFrom the log",
        "Link\tRate (1/m)\n007\t0.00025\nNA\t0.0015\n1.10\t0.002\n",
        'pipe,street,rate\n,,(1/km)\n007,"Hill, upper",0.25\nNA,Café,1.5\n1.10,,2',
        "pipe  rate\n007   0.25\nNA    1.5\n1.10  2",
    ],
)
def test_ids_stay_as_typed_and_numbers_as_meant(tmp_path, text):
    assert rates(saved(tmp_path, text, "cp1252")) == {"007": 0.25, "NA": 1.5, "1.10": 2}


def test_frames_and_workbooks(tmp_path):
    frame = pd.DataFrame({"pipe": [7.0, 8.0], "rate": [0.25, 1.234]})
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    page = book.create_sheet()
    for row in [["pipe", "rate"], [7, 0.25], [8, 1.234]]:
        page.append(row)
    book.save(tmp_path / "rates.xlsx")
    for source in (frame, frame.set_index("pipe").rename_axis(None), tmp_path / "rates.xlsx"):
        assert rates(source) == {"7": 0.25, "8": 1.234}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pipe,age\nA,1", "line 1: found no rate column"),
        ("pipe,rate\nA,1\nB,", "line 3: .* is missing"),
        ("pipe,rate\nA,1\nB,n/a", "line 3: 'n/a'"),
        ("pipe,rate\nA,1\nB,-1", "line 3"),
        ("pipe,rate\nA,1\nA,2", "line 3: pipe 'A' is also on line 2"),
        ("pipe,rate\nA,1\nB,0,25", "line 3: .* line up"),
        ("pipe;rate\nA;1,250", "line 2: .* could be 1.25 or 1250"),
        ("pipe,rate (1/furlong)\nA,1", "unit"),
    ],
)
def test_faults_name_their_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        rates(saved(tmp_path, text))


def test_valves_from_a_file(tmp_path):
    path = saved(tmp_path, "Valve;Pipe;Node\nV1;P-2;10\nV2;P-1;010\n")
    assert checked_valves(path) == (("P-1", "010"), ("P-2", "10"))
    assert checked_valves(pd.DataFrame(columns=["link", "node"])) == ()


@pytest.mark.parametrize("separator", [",", ", ", "; ", " | ", "\t", " "])
def test_the_words_of_a_title_do_not_outvote_a_short_table(tmp_path, separator):
    text = "Survey, by zone, of 2024\n\nlink_node\nA_B\nC_D\n"
    assert checked_valves(saved(tmp_path, text.replace("_", separator))) == (("A", "B"), ("C", "D"))
