"""The report's section on the hours without water that breaks cause."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from wdnrel.plot.maps import segments
from wdnrel.problem.design import Design
from wdnrel.report import page
from wdnrel.report.maps import map_figure, map_size
from wdnrel.report.page import rounded, tag

_WORST = 15


def outages(design: Design, by_link: dict[str, Any]) -> Iterator[Element]:
    """`by_link` has the columns of `Interruptions.table`."""
    import pandas as pd

    table = pd.DataFrame(by_link).set_index("link")
    yield tag(
        "p",
        f"With {rounded(table['breaks'].sum())} breaks a year, the average customer is without "
        f"water for {rounded(table['hours'].sum())} hours a year. These pipes add most to that.",
    )
    rows = (
        [link, str(segment), rounded(breaks), rounded(100 * share), rounded(hours)]
        for link, segment, breaks, share, hours in table.head(_WORST).itertuples()
    )
    headings = ["pipe", "segment", "breaks a year", "customers out (%)", "hours a year"]
    yield page.table(headings, rows)
    caption = "Risk: each pipe's breaks, times the hours and the share of customers that one costs."
    yield map_figure(design, caption, table["hours"])
    if design._working.genes.valves is not None:
        caption = "Segments: a break shuts off all the pipes of one colour around it."
        yield page.figure(partial(segments, design), caption, map_size(design))
