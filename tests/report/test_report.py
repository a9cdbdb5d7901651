import base64
import dataclasses
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import odd_ids
import pytest
import wntr
from plain_epanet import shipped

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.problem.loadings.power_cuts import PowerCuts
from wdnrel.report import request
from wdnrel.report.margins import margins

TAGS = {"html", "head", "meta", "title", "style", "body", "section", "div", "p", "h1", "h2", "h3"}
TAGS |= {"table", "thead", "tbody", "tr", "th", "td", "figure", "img", "figcaption"}


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.rows, self.images, self.text, self._in_cell = set(), [], [], "", False
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self._in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        elif self._in_cell:
            self.rows[-1].append("")
        elif tag == "img":
            self.images.append(dict(attributes)["src"])

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.text += data + "\n"
        if self._in_cell:
            self.rows[-1][-1] += data

    def row(self, *start):
        return next(row[len(start) :] for row in self.rows if tuple(row[: len(start)]) == start)

    def words_in_images(self):
        drawings = [
            base64.b64decode(s.removeprefix("data:image/svg+xml;base64,")) for s in self.images
        ]
        return {t.text for d in drawings for t in ElementTree.fromstring(d).findall(".//{*}text")}


def written(result, path, design=None):
    result.report(path, design)
    return Page(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def result(folder):
    problem = odd_ids.problem(folder, max_velocity=2, max_pressure=60)
    return odd_ids.search(problem, None, [odd_ids.ROBUSTNESS >= 0.85])


@pytest.fixture(scope="module")
def page(result, folder):
    return written(result, folder / "report.html")


def test_the_user_s_text_stays_text_and_nothing_is_fetched(page, folder):
    assert page.tags <= TAGS
    assert odd_ids.TITLE in page.text and str(folder) not in page.text
    assert set(odd_ids.PIPES) <= {row[0] for row in page.rows}
    assert all(source.startswith("data:") for source in page.images)
    assert {*odd_ids.PIPES, *odd_ids.JUNCTIONS} <= page.words_in_images()


def test_quantities_add_up_from_the_price_list(page, result):
    total = 0
    for size in set(result.best.choices.values()):
        laid = [odd_ids.LENGTHS[p] for p, chosen in result.best.choices.items() if chosen == size]
        price = odd_ids.PRICES[size]
        total += sum(laid) * price
        expected = [
            str(len(laid)),
            f"{sum(laid):,.1f}",
            f"{price:.2f}",
            f"{sum(laid) * price:,.2f}",
        ]
        assert page.row("size", f"{size:g}") == expected
    assert page.row("total")[-1] == f"{total:,.2f}"


def test_margins_are_those_of_wntr_s_own_solver(page, result):
    solved = wntr.sim.WNTRSimulator(result.best.to_wntr()).run_sim()
    pressure = solved.node["pressure"].iloc[0][odd_ids.JUNCTIONS]
    speed = solved.link["velocity"].iloc[0]
    for limit, where, margin in (
        ("minimum pressure (m)", f"junction {pressure.idxmin()}", pressure.min() - 35),
        ("maximum pressure (m)", f"junction {pressure.idxmax()}", 60 - pressure.max()),
        ("maximum velocity (m/s)", f"pipe {speed.idxmax()}", 2 - speed.max()),
    ):
        assert float(page.row(limit, "base", where)[-1]) == pytest.approx(margin, abs=0.01)


def test_the_request_the_evidence_and_the_record_are_there(page, result):
    assert page.row("required") == ["robustness >= 0.85"]
    assert f"{result.table().robustness_samples[0]:,} fresh samples" in page.row("value")[0]
    nodes = odd_ids.ROBUSTNESS.assess(result.best, samples=20_000, workers=1).nodes
    assert float(page.row(nodes.idxmin())[0]) == pytest.approx(nodes.min(), abs=0.02)
    assert "Robustness by junction" in page.text
    assert page.row("seed") == ["1"] and f"wdnrel {wr.__version__}" in page.row("versions")[0]


def test_a_loaded_result_gives_the_same_page(page, result, folder, tmp_path):
    result.save(tmp_path / "result.json")
    wr.load(tmp_path / "result.json").report(tmp_path / "again.html")
    assert (tmp_path / "again.html").read_bytes() == (folder / "report.html").read_bytes()


def test_no_feasible_design_is_said_first(tmp_path):
    problem = odd_ids.problem(tmp_path, min_pressure=47)
    page = written(odd_ids.search(problem, None, [odd_ids.ROBUSTNESS >= 0.9]), tmp_path / "r.html")
    assert page.text.index("do not build it") < page.text.index("What was asked")
    assert "meets every limit" not in page.text and "Limits missed" in page.text
    assert float(page.row("minimum pressure (m)", "base", r"junction $\frac$")[-1]) < 0
    assert page.row("robustness")[0].startswith("not assessed")


def test_a_front_s_report_is_about_the_chosen_design(tmp_path):
    front = odd_ids.search(odd_ids.problem(tmp_path), [wr.Cost(), wr.Todini()])
    page = written(front, tmp_path / "r.html", front.designs[-1])
    assert page.row("total")[-1] == f"{front.designs[-1].cost:,.2f}"
    assert "chosen design" in page.words_in_images()


def test_tank_margins_are_those_of_the_levels():
    day = wr.Loading("day", duration=24, tank_recovery=True, tank_reserve=105)
    design = wr.Problem(epyt_inp("Net1.inp"), loadings=[day]).design()
    level, found = design.solve().tank_level["2"], {m.limit: m for m in margins(design)}
    assert found["tank_reserve"][3:6] == pytest.approx(
        (level.min(), 105, level.min() - 105), abs=1e-4
    )
    assert found["tank_recovery"].spare == pytest.approx(level.iloc[-1] - level.iloc[0], abs=1e-4)


def test_refusals(result, folder, tmp_path):
    with pytest.raises(wr.InputError, match="is the input file"):
        result.report(folder / "odd.inp")
    with pytest.raises(wr.InputError, match="have been confirmed"):
        result.report(tmp_path / "r.html", result.problem.design(dict.fromkeys(odd_ids.PIPES, 100)))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_sees_the_same_page(page, folder, tmp_path):
    flags = "no-sandbox headless disable-gpu disable-quic no-first-run disable-sync dump-dom"
    flags += " disable-background-networking disable-component-update"
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}"]
    shown = subprocess.run(
        [*command, (folder / "report.html").as_uri()], capture_output=True, timeout=120, check=True
    )
    seen = Page(shown.stdout.decode())
    assert (seen.tags, seen.rows, seen.images) == (page.tags, page.rows, page.images)


def test_loadings_tanks_and_schedules_are_put_in_words_with_all_their_prices(tmp_path):
    pipes = wr.Catalog([12], [30], roughness=130)
    shape = {"diameter": 60, "min_elevation": 215, "max_elevation": 240, "initial_fill": 0.4}
    tank = wr.NewTank(["8"], costs={1e4: 1e5, 1e5: 6e5}, riser=pipes, riser_length=100, **shape)
    decisions = [wr.Rehabilitate(["7"], clean=(17, 125)), tank, wr.PumpSchedule(["80"], period=6)]
    hot = wr.Loading("hot", multiplier=1.3, duration=2, closed=["5"])
    fires = wr.fire_flows([["5", "6"]], flow=1500, min_pressure=20, like=hot)
    problem = wr.Problem(wr.benchmarks.anytown().network, decisions, loadings=fires)
    design = problem.design({"8_tank": shape | {"riser": 12}, "80": [1, 0, 1, 1]})
    found = wr.optimize(problem, seed=1, workers=1, max_solves=20, start=[design])
    page = written(dataclasses.replace(found, designs=(design,), _best=0), tmp_path / "tank.html")
    assert page.row("fire at 5, 6") == [
        "demand times 1.3; extra flow of 1,500 GPM at 5, 6; lasts 2 h; closed: 5; "
        "minimum pressure 20 psi"
    ]
    assert page.row("80") == ["■□■■", "0 to 6, 12 to 24", "18"]
    assert "8_tank starts a normal day with 40%" in page.text
    assert page.row("100,000") == ["600,000"] and page.row("17") == ["125"]


def test_every_setting_of_a_loading_has_words():
    assert {"name", *request._SETTINGS} == {field.name for field in dataclasses.fields(PowerCuts)}


def test_a_name_that_promises_another_format_is_refused(result, tmp_path):
    with pytest.raises(wr.InputError, match=r"HTML only\. Name it client\.html"):
        result.report(tmp_path / "client.PDF")
    with pytest.raises(wr.InputError, match=r"CSV only\. Name it design\.csv"):
        wr.write_csv(result.table(), tmp_path / "design.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_schedule_s_hours_are_tied_to_the_clock(tmp_path):
    problem = wr.Problem(shipped("BWSN_Network_1.inp"), wr.PumpSchedule(period=12))
    result = wr.Evaluator(problem, workers=1).confirm([[1, 1, 1, 1]])
    result.report(tmp_path / "report.html")
    assert "at 8:00 by the clock" in (tmp_path / "report.html").read_text(encoding="utf-8")
