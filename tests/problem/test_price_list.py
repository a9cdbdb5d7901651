"""Price lists as people save them: read rightly, or refused with the line and the cure."""

import contextlib
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wdnrel import Problem, Size
from wdnrel.benchmarks import two_loop
from wdnrel.errors import InputError, WdnrelWarning
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.prices.price_list import read_catalog

SIZES, COSTS = [100, 152.4], [45.5, 1234.5]
CLEAN = "Diameter (mm),Cost (€/m)\n100,45.5\n152.4,1234.5\n"
METRIC = Catalog(SIZES, COSTS, None, "mm", "m")
ROWS = [["Diameter (mm)", "Cost (€/m)"], [100, 45.5], [152.4, 1234.5]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "prices.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_catalog(path, **options)

    return read


def workbook(folder, formats=None, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
        for address, number_format in (formats or {}).items():
            page[address].number_format = number_format
    book.save(folder / "prices.xlsx")
    return folder / "prices.xlsx"


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(x) for x in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        *(CLEAN.replace(",", x) for x in [";", "\t", "|", " ", "    ", " , "]),
        *(CLEAN.replace(",", x).replace(".", ",") for x in [";", "\t", "|", " ", "    "]),
        "Name;Diameter, mm;Price per m\nIron, lined;100;45,5\nIron, lined;152,4;1234,5",
        CLEAN.replace("\n", "\r") + "\x1a",
        CLEAN.replace("\n", ",\n"),
        CLEAN + "100,45.50\nDiameter (mm),Cost (€/m)\nTotal,1280\nPrices exclude VAT, delivery\n",
        "sep=;\nDurchmesser [mm];Preis €/m\n152,4;1.234,50 €\n\n100;45,50 €\n",
        "Diamètre en mm;Prix (€/ml)\n100;45,5\n152,4;1\u202f234,5\n",
        'Pipe sizes, prices\n\n,,\nItem,diameter_mm,cost_per_m\nA,100,$45.50\nB,152.4,"$1,234.50"',
        "Diameter,Cost\nmm,EUR/m\n100,45.5\n152.4,1234.5",
        "Size;Price\n100 mm;CHF 45.50/m\n152.4mm;CHF 1'234.50 per metre",
        "Diameter in mm,Unit,Rate\n100,m,45.5\n152.4,m,1234.5",
        "ID,costPerMetre,ID (mm)\n1,45.5,100\n2,1234.5,152.4",
        "Diameter (mm),Price per 100 m\n100,4550\n152.4,123450",
        "Size,Cost per m\n10 cm,45.5\n6 in,1234.5",
    ],
    ids=lambda content: ascii(content)[:30],
)
def test_untidy_lists_give_the_clean_result(read, content):
    assert read(content) == METRIC


@pytest.mark.parametrize(
    ("header", "units"),
    [
        ("diameter_in,$/ft", ("in", "ft")),
        ("Diameter in inches,cost_usd_ft", ("in", "ft")),
        ("Size (in.),Price in USD per linear foot", ("in", "ft")),
        ("D (cm),Cost ($M/km)", ("cm", "km")),
        ("diameter_in,cost_per_ft\n-,-", ("in", "ft")),
        ("Diameter (internal),Cost per unit length", (None, None)),
        ("diameter,Cost ($M)", (None, None)),
        ("Prices for 2024", (None, None)),
        ("", (None, None)),
    ],
)
def test_units_in_headings(read, header, units):
    assert read(f"{header}\n6,10\n4,8\n") == Catalog([4, 6], [8, 10], None, *units)


def test_inch_fractions_and_roughness(read):
    text = 'Size;C factor;Price\n1 1/2";130;5\n3/4";120;4\n2½ in;140;6\n'
    assert read(text) == Catalog([0.75, 1.5, 2.5], [4, 5, 6], [120, 130, 140], "in")
    assert read(text, columns={"roughness": None}).roughness is None


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ("diameter;cost\n101,6;1.234", 1234),
        ("diameter;cost\n101.6;1.234", 1.234),
        ("diameter,cost\n100,1.234", 1.234),
        ("diameter;cost\n100;0,234", 0.234),
        ("diameter;cost\n100;1,234\n200;1,234,000", 1234),
        ("diameter;cost\n100;Rs 1,23,456", 123456),
        ("diameter;cost\n100;45,-", 45),
        ("100;45,5\n150;60", 45.5),
    ],
)
def test_decimal_marks_settled_by_the_file(read, text, cost):
    assert read(text).costs[0] == cost


@pytest.mark.parametrize(
    ("text", "message", "cure", "cost"),
    [
        ('diameter,cost\n100,"1,234"', "line 2: '1,234'.*decimal=", {"decimal": "."}, 1234),
        ("diameter;cost\n100;1,234", "line 2: '1,234'.*decimal=", {"decimal": ","}, 1.234),
        ("diameter,cost\n200,1.250\n300,850", "line 2.*decimal=", {"decimal": ","}, 1250),
        ("size,Old cost,Cost\n100,4,5", "line 1.*columns=", {"columns": {"cost": "cost"}}, 5),
        ("DN,Bore,Cost\n100,96,5", "'DN', 'Bore'", {"columns": {"diameter": 2}}, 5),
        ("OD (mm),Cost\n110,5", "outside", {"columns": {"diameter": "OD (mm)"}}, 5),
        ("a,b\n100,5", "columns=", {"columns": {"diameter": "a", "cost": "b"}}, 5),
        ("100,45,50\n150,60,25", "columns=", {"columns": {"diameter": 1, "cost": 3}}, 50),
        ("diameter,cost per piece\n100,5", "cost_per=", {"cost_per": "m"}, 5),
        ("diameter (dm),cost\n100,5", "diameter_unit=", {"diameter_unit": "cm"}, 5),
        ("Prices in $/ft\ndiameter,cost\n4,5", "line 1.*cost_per=", {"cost_per": "ft"}, 5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*costs less")
def test_ambiguity_names_the_keyword_that_settles_it(read, text, message, cure, cost):
    with pytest.raises(InputError, match=f"prices.csv.*{message}"):
        read(text)
    assert read(text, **cure).costs[0] == cost


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("200,", "missing"),
        (",70", "missing"),
        ("200,on request", "not a number"),
        ("2OO,70", "not a number"),
        ("200-250,70", "not a number"),
        ("200,nan", "not a number"),
        ("200,7k", "not a number"),
        ("200,70²", "not a number"),
        ("200,(70)", "not a number"),
        ("200,1e999", "finite"),
        ("200,\u221270", "0 or more"),
        ("0,70", "above 0"),
        ("200,0", "not sold"),
        ("200000,70", "no pipe"),
        ("200,70,50", "line up"),
        ('200,"70,5"', "decimal mark"),
        ("100,46", "also on line 2"),
        ("8 in,70", "against the heading"),
        ("200,70/ft", "against the heading"),
        ("Diameter (in),Cost\n8,70", "second table"),
        ('"note\n200,70\n250,80', "quotation mark"),
    ],
)
def test_a_bad_row_is_refused_not_skipped(read, row, message):
    with pytest.raises(InputError, match=f"prices.csv, line 4: .*{message}"):
        read(CLEAN + row)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("size,cost\n100,$5\n200,€6", {}, "one currency"),
        ("size,cost,unit\n100,5,each", {}, "not a length"),
        ("size,cost,note\n100,5,\n200,1,234,", {}, "line up"),
        ("100,\n150,5\n200,6", {}, "line 1: the cost is missing"),
        ("size,cost\nn/a,$5\n200,$6", {}, "line 2: the diameter"),
        ("size,break rate\n100,5", {}, "no cost column"),
        ("size,length,price\n100,6,50", {}, "whole pipe"),
        ("size,cost,roughness (m)\n100,5,0.0001", {}, "EPANET takes mm"),
        ("diameter,cost\n", {}, "no row"),
        (b"", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        (b"\xd0\xcf\x11\xe0", {}, "password"),
        (b"PK\x03\x04 cut short", {}, "workbook"),
        (CLEAN, {"diameter_unit": "in"}, "contradicts"),
        (CLEAN, {"cost_per": "metres"}, "Choose from"),
        (CLEAN, {"columns": {"price": 2}}, "Choose from"),
        (CLEAN, {"columns": {"cost": 0}}, "counted from 1"),
        (CLEAN, {"sheet": "a"}, "not a workbook"),
    ],
    ids=range(18),
)
def test_other_refusals(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_another_code_page(read):
    text = "Диаметр (мм);Цена/м\n100;45,5\n152,4;1234,5"
    assert read(text.encode("cp1251"), encoding="cp1251") == METRIC


def test_frames():
    frame = pd.DataFrame([*ROWS[1:], [None, None]], columns=ROWS[0])
    for source in (frame, frame.astype("float32"), frame.set_index(ROWS[0][0]), pd.DataFrame(ROWS)):
        assert read_catalog(source) == METRIC
    assert read_catalog(pd.DataFrame([[100, 1.234]])) == Catalog([100], [1.234])
    with pytest.raises(InputError, match="row 2: the cost is missing"):
        read_catalog(pd.DataFrame({"diameter": [1, 2], "cost": [3, None]}))
    with pytest.raises(InputError, match="Catalog"):
        read_catalog([1, 2])


def test_workbooks(tmp_path):
    assert read_catalog(workbook(tmp_path, notes=[["Hello"]], a=[["Title"], [], *ROWS])) == METRIC
    path = workbook(tmp_path, PVC=ROWS, Iron=[[100, 1.234]])
    with pytest.raises(InputError, match=r"'PVC', 'Iron'.*sheet="):
        read_catalog(path)
    assert read_catalog(path, sheet="Iron") == Catalog([100], [1.234])
    with pytest.raises(InputError, match="Did you mean 'Iron'"):
        read_catalog(path, sheet="iron")
    with pytest.raises(InputError, match=r"sheet 'a', row 4: .*formulas"):
        read_catalog(workbook(tmp_path, a=[*ROWS, ["=A3*2", "=B3*2"]]))
    path = workbook(tmp_path, {"A1": '0" in"', "B1": '"$"0.00"/ft"'}, a=[[4, 8]])
    assert read_catalog(path) == Catalog([4], [8], None, "in", "ft")


def test_limits(read, tmp_path):
    book = openpyxl.load_workbook(path := workbook(tmp_path, a=ROWS))
    book["a"]["Z1000000"] = "stray"
    book.save(path)
    with pytest.raises(InputError, match="sheet 'a' spans over the limit"):
        read_catalog(path)
    with pytest.raises(InputError, match="limit"):
        read(CLEAN + "1,1\n" * 2_500_000)
    with pytest.raises(InputError, match="limit of 5,000 rows"):
        read(CLEAN + "1,1\n" * 5000)


def test_a_last_byte_with_an_accent_is_no_cut_character(read):
    assert read((CLEAN.replace("€", "EUR") + "Fourni et posé").encode("cp1252")) == METRIC


def test_pandas_and_openpyxl_load_only_when_needed():
    code = "import sys, wdnrel.problem.prices.price_list\n"
    code += "assert not {'pandas', 'openpyxl'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)


@settings(max_examples=60)
@given(
    st.dictionaries(st.integers(1, 3000), st.integers(1, 10**9), min_size=1, max_size=5),
    st.sampled_from([";", "\t", "|", ","]),
    st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]),
)
@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_any_way_of_writing_numbers(read, cents, separator, marks):
    style = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [f'{d}{separator}"{f"{c / 100:,.2f}".translate(style)}"' for d, c in cents.items()]
    assert read("\n".join(rows)) == Catalog(list(cents), [c / 100 for c in cents.values()])


PIECES = st.sampled_from([*',;\t\n\n "./-$0', "100", "1,234", "cost", "size", "unit", "mm", "e9"])


@settings(max_examples=250)
@given(st.integers(0, len(CLEAN)), st.lists(PIECES | st.text(max_size=2), max_size=15))
@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_fuzzed_text(read, place, pieces):
    with contextlib.suppress(InputError):
        read(CLEAN[:place] + "".join(pieces) + CLEAN[place:])


@given(st.integers(4, 5000), st.binary(min_size=1, max_size=4))
def test_fuzzed_workbook(read, tmp_path, place, noise):
    data = workbook(tmp_path, a=ROWS).read_bytes()
    with contextlib.suppress(InputError):
        assert read(data[:place] + noise + data[place + len(noise) :]) == METRIC


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Size (mm),Internal (mm),Price\n110,96.8,40", r"'diameter': 'Internal \(mm\)'"),
        ("Nominal size (in),I.D. (in),Price\n4,4.27,40", r"'diameter': 'I.D. \(in\)'"),
        ("Size,Pipe ($/m),Total ($/m)\n100,40,60", r"'cost': 'Total"),
        ("Diameter (in),Cost ($/inch-ft)\n4,10", "Multiply it by the diameter"),
        ("Diameter (mm),Cost per m per mm\n100,1", "Multiply it by the diameter"),
        ("Item,DN,ID,Price\n1,110,96.8,40\n2,160,141,62", "'diameter': 'ID'"),
        ("DN,Price,Labour\n110,40,25", "any of 'Price', 'Labour'"),
        ("DN,Price\n100,20\n150,32\n200,48\n450,100", "line 5: diameter 450 .* sums"),
        ("DN;Länge (m);Preis\n100;6;120", "price of a whole pipe"),
    ],
)
def test_a_column_that_changes_the_meaning_is_not_passed_over(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.filterwarnings("error")
def test_numbers_under_an_unknown_heading_draw_a_warning_until_the_columns_are_named(read):
    content = "Item,DN,Actual,Price per m in EUR,Coef. C\n1,110,96.8,40,140\n2,160,141,62,140"
    with pytest.warns(WdnrelWarning, match=r"under 'Actual' are not.*'diameter': 2, 'cost': 4"):
        assert read(content).diameters == (110, 160)
    named = read(content, columns={"diameter": "Actual", "cost": 4})
    assert named == Catalog([96.8, 141], [40, 62], 140, None, "m")


def test_a_larger_size_that_costs_less_draws_a_warning(read):
    with pytest.warns(WdnrelWarning, match="line 4: diameter 150 costs less than 100"):
        assert read("Diameter,Cost\n200,90\n100,40\n150,6").costs == (40, 6, 90)


@pytest.mark.filterwarnings("error")
def test_a_list_in_the_other_system_of_units_should_say_what_a_price_buys(read):
    metric, content = two_loop().network, "Diameter (in),Cost\n12,40\n24,90"
    with pytest.warns(WdnrelWarning, match="taken as per m.*cost_per='ft'"):
        Problem(metric, [Size(read(content))])
    Problem(metric, [Size(read(content, cost_per="ft"))])
    with pytest.raises(InputError, match=r"look like metres.*diameter_unit='m'"):
        Problem(metric, [Size(read("Diameter,Cost\n0.3,40\n0.6,90"))])


@pytest.mark.parametrize("name", ["total_row.csv", "total_row.xlsx"])
def test_a_total_of_every_column_is_no_size(name):
    catalog = read_catalog(Path(__file__).parents[1] / "data" / "faults" / name)
    assert (catalog.diameters, catalog.costs) == ((100, 150, 200), (20, 32, 48))


@pytest.mark.parametrize(
    "last",
    ["GRAND TOTAL:;250;52", "Gesamt;250;52", ";250;52;Итого", "Mean;125;26", "Total PVC;250;52"],
)
def test_other_totals(read, last):
    assert read(f"Name;DN;Price;Note\na;100;20\nb;150;32\n{last}").diameters == (100, 150)


def test_rows_that_only_look_like_totals_are_sizes(read):
    assert read("Name,DN,Price\na,100,20\nTotal Flow PE,150,32").diameters == (100, 150)
    assert read("DN,Price\n100,20\n150,32\n250,52").diameters == (100, 150, 250)


@pytest.mark.parametrize(
    "content",
    [
        "# diameter price roughness\n100 20 130\n150 32 120",
        "# PVC, laid\n#  diameter  price  roughness\n  100\t20\t130\n  150\t32\t120",
        "% diameter price roughness\n100 20 130\n150 32 120",
        "#\xa0diameter\xa0price\xa0roughness\n100\xa020 130\n150 32 120",
        "#diameter price roughness\n100 20 130\n150 32 120",
        "# diameter price roughness\n1 100 20 130\n2 150 32 120",
    ],
)
def test_headings_in_a_comment(read, content):
    assert read(content) == Catalog([100, 150], [20, 32], [130, 120])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("nothing", ["0,0,0", "0,0,", "0.0,$0.00,100", "Do nothing,0,"])
def test_a_row_for_doing_nothing_is_no_size(read, nothing):
    expected = Catalog([36, 48], [93.5, 134], 100)
    assert read(f"Diameter,Cost,Roughness\n{nothing}\n36,93.5,100\n48,134,100") == expected
    assert read("0,0\n36,93.5").diameters == (36,)
    assert Catalog([0, 36, 48], [0, 93.5, 134], [0, 100, 100]) == expected
    with pytest.raises(InputError, match="diameter 0"):
        Catalog([0, 36], [5, 93.5])


@pytest.mark.parametrize("name", ["prices.xls", "prices.ods"])
def test_other_workbooks(name):
    assert read_catalog(Path(__file__).parents[1] / "data" / name) == METRIC
