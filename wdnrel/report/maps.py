"""The report's maps: the whole network, close-ups of the works, and what a break would cost."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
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


def _named(design: Design) -> bool | str:
    few = len(design._working.pipes.names or design._working.structure.pipes) <= _LEGIBLE
    return "pipes" if few and len(design._working.structure.links) < _LARGE else False


def works_maps(design: Design) -> Iterator[Element]:
    draw, size, named = partial(network, design), map_size(design), _named(design)
    yield page.figure(partial(draw, "diameter", labels=named), "Pipe diameters.", size)
    actions = set(layers.changes(design)[design._working.structure.is_pipe])
    if design.problem.decisions and actions != {"size"}:
        yield page.figure(partial(draw, "change", labels=named), "What is done to each pipe.", size)
        yield from () if named else _close_ups(design)


def maps(result: Record, row: int) -> Iterator[Element]:
    design, first = result.designs[row], result.problem.loadings[0]
    draw, size = partial(network, design), map_size(design)
    yield from works_maps(design)
    if design._working.structure.junction_count and design.solve(first).converged:
        caption = f"Pressure in loading {first.name!r}."
        yield page.figure(partial(draw, junctions="pressure", loading=first), caption, size)
    for name in result._measure_names:
        if (nodes := result._node_table(name, row)) is not None:
            words = name.replace("_", " ")
            caption = f"{words.capitalize()} by junction, on the fresh samples."
            yield page.figure(partial(draw, junctions=nodes[name].rename(words)), caption, size)
    if result.success:
        yield from _criticality(design, _named(design), size)


def _close_ups(design: Design) -> Iterator[Element]:
    groups = close_ups.neighbourhoods(design)
    originals = {twin: pipe for pipe, twin in design._working.pipes.duplicates.items()}
    for number, links in enumerate(groups, start=1):
        names = listing((originals.get(link, link) for link in links), 10 * MOST_NAMED)
        caption = f"Close-up {number} of {len(groups)}: the works at {names}."
        yield page.figure(partial(network, design, "change", around=links), caption, _CLOSE_UP)


def _criticality(design: Design, named: bool | str, size: tuple[float, float]) -> Iterator[Element]:
    case = design._working.cases[0]
    if len(design._working.structure.pipes) * case.work > _MOST_WORK:
        yield page.note("A map of criticality takes too long for this page; wr.criticality has it.")
        return
    draw = partial(network, design, "criticality", labels=named)
    caption = (
        f"Criticality: the share of demand that is lost in loading {case.name!r} while each pipe "
        "is closed on its own."
    )
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", WdnrelWarning)
            figure = page.figure(draw, caption, size)
    except WdnrelError as error:
        yield page.note(f"There is no map of criticality. {without_cure(error)}")
        return
    yield figure
    yield from (page.note(without_cure(d.message)) for d in doubts if d.category is WdnrelWarning)


def without_cure(message: object) -> str:
    """The first sentence; the rest is about Python."""
    return str(message).partition(". ")[0].rstrip(".") + "."
