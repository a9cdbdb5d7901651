"""The parts of an HTML page. They form a tree, so text can never turn into markup."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any
from xml.etree.ElementTree import Element, tostring

MOST_ROWS = 30  # of loadings, margins and missed limits
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
html { background: white; color: #222; font: 15px/1.45 system-ui, sans-serif; }
body { max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; margin-bottom: 0.3rem; }
h2 { border-bottom: 1px solid #bbb; font-size: 1.25rem; margin-top: 2.2rem; }
h2, h3 { break-after: avoid; }
h3 { font-size: 1rem; margin-bottom: 0.3rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; margin: 0.6rem 0; }
th, td { border-bottom: 1px solid #e2e2e2; padding: 0.2rem 1.2rem 0.2rem 0; text-align: left;
  vertical-align: top; }
thead th { border-bottom: 1px solid #777; vertical-align: bottom; }
tbody th { font-weight: 600; width: 11rem; }
tbody th + td { overflow-wrap: anywhere; }
.number { font-variant-numeric: tabular-nums; text-align: right; }
td.number { white-space: nowrap; }
.met, .missed { border-left: 6px solid; font-size: 1.1rem; padding: 0.6rem 1rem; }
.met { background: #e8f2f9; border-color: #0072b2; }
.missed { background: #fdeee3; border-color: #d55e00; }
.note, figcaption { color: #555; font-size: 0.9rem; white-space: pre-line; }
figure { margin: 1.2rem 0; }
figure, tr { break-inside: avoid; }
img { max-width: 100%; }
@media print { html { font-size: 10pt; } body { margin: 0; } .scroll { overflow: visible; } }
"""


def tag(name: str, content: str | Iterable[Element] = "", **attributes: str) -> Element:
    """An element that holds either text or other elements. `kind` sets its class."""
    element = Element(name, {"class" if k == "kind" else k: v for k, v in attributes.items()})
    if isinstance(content, str):
        element.text = content
    else:
        element.extend(list(content))
    return element


def note(text: str) -> Element:
    return tag("p", text, kind="note")


def cut_short(shown: int, total: int) -> Iterator[Element]:
    """A note under a table that does not show all its rows."""
    if total > shown:
        yield note(f"{total - shown:,} more rows are left out.")


def cell(value: Any) -> str:
    """A table's text for any value; blank for a missing one."""
    if value is None or isinstance(value, float):
        return f"{value:z,.7g}" if value is not None and math.isfinite(value) else ""
    return str(value)


def rounded(value: float) -> str:
    """A computed value to four figures, or to a whole number; blank if there is none."""
    if not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{round(value, 4):z.4g}"


def finding(text: str, met: bool) -> Element:
    return tag("p", text, kind="met" if met else "missed")


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def filled_table(headings: Sequence[str], rows: Sequence[Sequence[str]], words: int) -> Element:
    """A `table` without the columns that are blank all the way down."""
    kept = [any(column) for column in zip(*rows, strict=True)]
    heads, *body = (list(compress(row, kept)) for row in (headings, *rows))
    return table(heads, body, sum(kept[:words]))


def facts(named: Mapping[str, str]) -> Element:
    """Names down the left, and their values beside them."""
    rows = (tag("tr", [tag("th", name), tag("td", fact)]) for name, fact in named.items())
    return tag("table", [tag("tbody", rows)])


def table(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> Element:
    """The first `words` columns are aligned left, and the rest as numbers."""

    def line(name: str, cells: Sequence[str]) -> Element:
        plain: dict[str, str] = {}
        kinds = [plain] * words + [{"kind": "number"}] * len(cells)
        return tag("tr", (tag(name, c, **kind) for c, kind in zip(cells, kinds, strict=False)))

    parts = [tag("thead", [line("th", headings)]), tag("tbody", (line("td", row) for row in rows))]
    return tag("div", [tag("table", parts)], kind="scroll")


def figure(draw: Callable[..., Any], caption: str, size: tuple[float, float]) -> Element:
    """What `draw(ax=...)` makes, as an embedded image. No pyplot window is involved."""
    from matplotlib import style
    from matplotlib.figure import Figure

    # Text stays text, so that the browser's fonts supply the letters that Matplotlib's lack.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "wdnrel"}
    drawing = io.BytesIO()
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas = Figure(figsize=size, layout="constrained")
        draw(ax=canvas.subplots())
        canvas.savefig(drawing, format="svg", metadata={"Date": None, "Creator": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    return tag("figure", [tag("img", src=source, alt=caption), tag("figcaption", caption)])


def document(title: str, body: Iterable[Element]) -> bytes:
    """A whole page, which may run no script and fetch nothing."""
    head = [
        Element("meta", charset="utf-8"),
        Element("meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        Element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", _STYLE),
    ]
    page = tag("html", [tag("head", head), tag("body", body)], lang="en")
    text = "<!DOCTYPE html>\n" + tostring(page, encoding="unicode", method="html") + "\n"
    return text.encode("utf-8", "replace")
