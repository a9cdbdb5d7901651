"""The report's maps: the whole network, close-ups of the works, and what a break would cost."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from wdnrel.errors import WdnrelError, WdnrelWarning, listing
from wdnrel.plot import close_ups, layers
from wdnrel.plot.maps import MOST_NAMED, network
from wdnrel.problem.design import Design
from wdnrel.report import page
from wdnrel.search.record import Record

_LEGIBLE = 40  # pipes, up to which one map can name them all
_LARGE = 200  # links
_MOST_WORK = 30_000_000  # closures times links: about a minute
_CLOSE_UP = (8.0, 5.5)


def map_size(design: Design) -> tuple[float, float]:
    return (9.0, 7.5) if len(design._working.structure.links) >= _LARGE else (8.0, 5.5)


def map_figure(design: Design, caption: str, *shown: Any, **options: Any) -> Element:
    """The last arguments are those of `network`."""
    return page.figure(partial(network, design, *shown, **options), caption, map_size(design))


def _named(design: Design) -> bool | str:
    few = len(design._working.pipes.names or design._working.structure.pipes) <= _LEGIBLE
    return "pipes" if few and len(design._working.structure.links) < _LARGE else False


def works_maps(design: Design) -> Iterator[Element]:
    named = _named(design)
    yield map_figure(design, "Pipe diameters.", "diameter", labels=named)
    actions = set(layers.changes(design)[design._working.structure.is_pipe])
    if design.problem.decisions and actions != {"size"}:
        yield map_figure(design, "What is done to each pipe.", "change", labels=named)
        yield from () if named else _close_ups(design)


def maps(result: Record, row: int) -> Iterator[Element]:
    design, first = result.designs[row], result.problem.loadings[0]
    yield from works_maps(design)
    if design._working.structure.junction_count and design.solve(first).converged:
        caption = f"Pressure in loading {first.name!r}."
        yield map_figure(design, caption, junctions="pressure", loading=first)
    for name in result._measure_names:
        if (nodes := result._node_table(name, row)) is not None:
            words = name.replace("_", " ")
            caption = f"{words.capitalize()} by junction, on the fresh samples."
            yield map_figure(design, caption, junctions=nodes[name].rename(words))
    if result.success:
        yield from _criticality(design)


def _close_ups(design: Design) -> Iterator[Element]:
    groups = close_ups.neighbourhoods(design)
    originals = {twin: pipe for pipe, twin in design._working.pipes.duplicates.items()}
    for number, links in enumerate(groups, start=1):
        names = listing((originals.get(link, link) for link in links), 10 * MOST_NAMED)
        caption = f"Close-up {number} of {len(groups)}: the works at {names}."
        yield page.figure(partial(network, design, "change", around=links), caption, _CLOSE_UP)


def _criticality(design: Design) -> Iterator[Element]:
    case = design._working.cases[0]
    if len(design._working.structure.pipes) * case.work > _MOST_WORK:
        yield page.note("A map of criticality takes too long for this page; wr.criticality has it.")
        return
    caption = (
        f"Criticality: the share of demand that is lost in loading {case.name!r} while each pipe "
        "is closed on its own."
    )
    try:
        with warnings_as_notes() as notes:
            figure = map_figure(design, caption, "criticality", labels=_named(design))
    except WdnrelError as error:
        yield page.note(f"There is no map of criticality. {_without_cure(error)}")
    else:
        yield from (figure, *notes)


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[list[Element]]:
    """A list that holds our own warnings, each once, when the block has ended."""
    notes: list[Element] = []
    with warnings.catch_warnings(record=True, action="always", category=WdnrelWarning) as doubts:
        yield notes
    said = (_without_cure(each.message) for each in doubts if each.category is WdnrelWarning)
    notes += map(page.note, dict.fromkeys(said))


def _without_cure(message: object) -> str:
    """The first sentence; the rest is about Python."""
    return str(message).partition(". ")[0].rstrip(".") + "."
