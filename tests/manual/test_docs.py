"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import pytest

import wdnrel as wr
from wdnrel.cli.arguments import parser

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LONG = (
    "master-plan.md",
    "renewal.md",
    "choosing-a-target.md",
    "assessing-a-town.md",
    "designing-a-town.md",
    "phasing.md",
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in LONG))
        for page in PAGES
        if "```python" in text_of(page)
    ],
)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    text, namespace = text_of(page), {"__name__": "__main__"}
    blocks = [block for block in BLOCK.finditer(text) if block[1] == "python"]
    assert len(blocks) == text.count("```python"), "an indented block would go untested"
    for block in blocks:
        # Padded, so that a traceback gives the line of the page.
        code = "\n" * text.count("\n", 0, block.start(2)) + block[2]
        exec(compile(code, page, "exec"), namespace)
        pyplot.close("all")


def test_commands_use_flags_that_exist():
    text = "\n".join(map(text_of, PAGES)).replace("\\\n", " ")
    commands = re.findall(
        r"^(?:\$ )?wdnrel ((?:design|plan|assess|fire|renew|isolate) .*)", text, re.MULTILINE
    )
    assert commands
    for command in commands:
        assert parser().parse_args(shlex.split(command, comments=True)).network.suffix == ".inp"


@each_page
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text_of(page))
    ):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_reference_is_that_of_the_docstrings():
    written = runpy.run_path(str(ROOT / "docs/tools/reference.py"))["reference"]()
    assert text_of(ROOT / "docs/reference.md") == written, "run python docs/tools/reference.py"
    for name in set(wr.__all__) - {"__version__"}:
        assert re.search(rf"^### {name}\b", written, re.MULTILINE), name
    assert "`plot.explore(subject, pipes=None, junctions=None, *, loading=None)`" in written
    assert "**`result.table()`**" in written and " object at 0x" not in written


def test_the_readme_leads_to_every_page_and_pictures_are_small():
    readme = text_of(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    assert max(path.stat().st_size for path in (ROOT / "docs/images").iterdir()) < 50_000
