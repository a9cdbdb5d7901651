"""A file as people save it gives the clean file's design, and an export that EPANET runs."""

import codecs
import locale
import re

import pytest
from plain_epanet import solved, wntr_heads
from small_networks import MIXED, mixed_problem, two_loop_text, written

import wdnrel as wr

ACCENTED = re.sub(r"\bE\b", "Église", MIXED).replace("school", "école")
SAVED = {
    "utf-8": ACCENTED.encode(),
    "utf-8 with a mark": ACCENTED.encode("utf-8-sig"),
    "utf-16": ACCENTED.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian, no mark": ACCENTED.encode("utf-16-be"),
    "windows-1252": ACCENTED.replace("\n", "\r\n").encode("cp1252"),
    "windows-1251": re.sub(r"\bE\b", "Школа", MIXED).encode("cp1251"),
    "shift-jis": re.sub(r"\bE\b", "学校", MIXED).encode("shift_jis"),
    "carriage returns": MIXED.replace("\n", "\r").encode(),
    "mixed line ends": MIXED.replace("0\n", "0\r\n").replace("]\n", "]\r").encode(),
    "trailing NULs": MIXED.encode() + bytes(700),
    "lower-case headings": re.sub(r"\[\w+\]", lambda found: found[0].lower(), MIXED).encode(),
    "tabs, no end": MIXED.replace(" ", "\t").removesuffix("\n[END]\n").encode(),
    "long comments": MIXED.replace("laid 1962", "9 " * 2000).encode(),
}


def main_job(path, folder, solved=solved):
    """The design, its reliability, and the heads of its export in both versions of EPANET."""
    robustness = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.2)), samples=200)
    problem = mixed_problem(path, min_pressure=34.9, loadings=[wr.Loading("base")])
    result = wr.optimize(problem, method=wr.methods.GA(population=12, generations=3), seed=1)
    assert result.success
    result.save(folder / "result.json")
    design = wr.load(folder / "result.json").best
    design = design.problem.design(design.choices | {"8": ("duplicate", 150)})
    design.write_inp(folder / "out.inp")
    exported = [solved(folder / "out.inp", version=version).tolist() for version in ("2.2", "2.3")]
    assert exported[1] == pytest.approx(design.solve().head.tolist(), abs=1e-3)
    return design.choices, design.cost, robustness(design), design.solve().head.tolist(), exported


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return main_job(written(folder, MIXED), folder)


@pytest.mark.parametrize("form", SAVED)
def test_encodings_and_line_ends(form, clean, tmp_path):
    path = tmp_path / "network.inp"
    path.write_bytes(SAVED[form])
    assert main_job(path, tmp_path) == clean
    exported = (tmp_path / "out.inp").read_bytes()
    assert not exported.startswith(codecs.BOM_UTF8)
    if form.startswith(("windows", "shift")):
        line = next(line for line in SAVED[form].splitlines(True) if line.startswith(b"V D"))
        assert not line.isascii() and line in exported


def test_a_long_accented_path_in_a_read_only_folder(clean, tmp_path):
    folder = tmp_path.joinpath(*["réseau d'eau 水道 " * 3 + "x"] * 6)
    folder.mkdir(parents=True)
    path = written(folder, MIXED, "Données finales (2).INP")
    assert len(str(path)) > 300
    path.chmod(0o444)
    folder.chmod(0o555)
    stamp = folder.stat().st_mtime_ns
    try:
        assert main_job(path, tmp_path) == clean
        assert folder.stat().st_mtime_ns == stamp  # an administrator could have written there
    finally:
        folder.chmod(0o755)


def test_no_units_line_means_gallons_a_minute(tmp_path):
    def design(text):
        sizes = wr.Size(wr.Catalog([10, 18], [1, 2]))
        return wr.Problem(written(tmp_path, text), sizes).design({"1": 18})

    stated = design(two_loop_text("GPM"))
    unstated = design(two_loop_text("GPM").replace("UNITS GPM\n", ""))
    assert unstated.problem.network.units == stated.problem.network.units
    heads = stated.solve().head
    assert unstated.solve().head.equals(heads)
    unstated.write_inp(tmp_path / "out.inp")
    assert solved(tmp_path / "out.inp").tolist() == pytest.approx(heads.tolist())
    through_wntr = wntr_heads(unstated.to_wntr(), tmp_path) / 0.3048
    assert through_wntr.tolist() == pytest.approx(heads.tolist(), abs=0.01)


@pytest.fixture
def decimal_commas():
    before = locale.setlocale(locale.LC_NUMERIC)
    for name in ("de_DE.UTF-8", "fr_FR.UTF-8", "de_DE", "German"):
        try:
            locale.setlocale(locale.LC_NUMERIC, name)
        except locale.Error:
            continue
        yield
        locale.setlocale(locale.LC_NUMERIC, before)
        return
    pytest.skip("no locale with decimal commas is installed")


def test_a_locale_with_decimal_commas(clean, decimal_commas, tmp_path):
    def solved_with_points(*arguments, **options):
        assert locale.localeconv()["decimal_point"] == ","
        before = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        heads = solved(*arguments, **options)
        locale.setlocale(locale.LC_NUMERIC, before)
        return heads

    assert main_job(written(tmp_path, MIXED), tmp_path, solved_with_points) == clean


def test_a_default_pattern_that_is_never_defined_still_exports_to_wntr(tmp_path):
    path = tmp_path / "net.inp"
    path.write_text(
        "[JUNCTIONS]\nJ 0 10\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 100 200 100\n"
        "[PATTERNS]\n1 3.0\n[OPTIONS]\nUNITS LPS\nPATTERN daily\n"
    )
    design = wr.Problem(path).design()
    assert design.solve().delivered["J"] == pytest.approx(10)
    demand = design.to_wntr().get_node("J").demand_timeseries_list.at(0)
    assert demand == pytest.approx(0.010)


GROWN = """[JUNCTIONS]
A 10 8
B 12 12
[RESERVOIRS]
R 55
[PIPES]
1 R A 900 200 100
2 A B 700 150 100
{}
[OPTIONS]
UNITS LPS
"""


def test_sections_added_below_the_rest_take_duplicates_and_tanks(tmp_path):
    pipes = wr.Catalog([150], [1])
    shape = {"diameter": 10, "min_elevation": 40, "max_elevation": 45, "initial_fill": 0}
    tank = wr.NewTank(["B"], costs={1000: 1}, riser=pipes, riser_length=500, **shape)
    pressures = []
    for rest in (
        "3 A B 900 100 100\n[STATUS]\n2 CLOSED",
        "[STATUS]\n2 CLOSED\n[PIPES]\n3 A B 900 100 100\n[TANKS]",
    ):
        (tmp_path / "grown.inp").write_text(GROWN.format(rest))
        problem = wr.Problem(tmp_path / "grown.inp", [wr.Rehabilitate(duplicate=pipes), tank])
        design = problem.design({"2": ("duplicate", 150), "B_tank": shape | {"riser": 150}})
        design.write_inp(tmp_path / "out.inp")
        for solution in (design.solve(), wr.Problem(tmp_path / "out.inp").design().solve()):
            assert solution.flow["2_dup"] == 0
            pressures.append(solution.pressure["B"])
    assert pressures == pytest.approx([pressures[0]] * 4, abs=1e-3)
