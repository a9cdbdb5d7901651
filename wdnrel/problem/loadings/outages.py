"""Expand `pipe_outages` into one case for each pipe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from wdnrel.problem.loadings.case import Case
from wdnrel.support.by_id import positions

_SOURCES = -1


def outage_cases(
    intact: Case, pipes: Iterable[str] | None, duplicates: Mapping[str, str]
) -> tuple[list[Case], dict[str, list[str]]]:
    """The cases, and by pipe the consumers that its loss must cut off, and that are let off.

    None is let off in the outage of a pipe that the user named.
    """
    structure, limits = intact.model.structure, intact.limits
    names = structure.pipes if pipes is None else list(pipes)
    positions(names, structure.link_index, "pipe", "pipe_outages")
    names = list(dict.fromkeys(names + [duplicates[pipe] for pipe in names if pipe in duplicates]))
    cases, severed, behind = [], {}, _behind(intact)
    limited, junctions = np.isfinite(limits.floor), np.array(structure.junctions, dtype=object)
    lenient, judged = pipes is None or intact.first_rules, limited.sum()
    let_off = limited & (limits.dormant | lenient)
    absent = np.r_[intact.background.absent, np.zeros_like(structure.is_tank)]
    for pipe in names:
        link = structure.link_index[pipe]
        beyond = behind.get(link, [structure.start[link], structure.end[link]])
        if pipes is None and len(beyond) and absent[beyond].all():
            continue
        case = intact.with_closed(link, f"{intact.name} of {pipe}")
        if link in behind and len(lost := behind[link][let_off[behind[link]]]):
            if len(consumers := lost[~limits.dormant[lost]]):
                severed[pipe] = junctions[np.sort(consumers)].tolist()
            if lenient and len(lost) == judged:
                continue
            case = case.without_floor(lost)
        cases.append(case)
    return cases, severed


def _behind(intact: Case) -> dict[int, np.ndarray]:
    """By link, the junctions that have no other way to a source: those that it dominates."""
    import networkx as nx

    graph, shut, lost = intact.model.tables.graph, intact.shut(), intact.cut_off()
    nodes, count = len(graph.first_arc) - 1, graph.junction_count
    tails, used = np.repeat(np.arange(nodes), np.diff(graph.first_arc)), ~shut[graph.arc_link]
    links = (nodes + graph.arc_link[used]).tolist()  # each is a vertex of its own
    ways = nx.DiGraph((_SOURCES, source) for source in range(count, nodes))
    ways.add_edges_from(zip(tails[used].tolist(), links, strict=True))
    ways.add_edges_from(zip(links, graph.arc_node[used].tolist(), strict=True))
    under: dict[int, list[int]] = {}
    for vertex, above in nx.immediate_dominators(ways, _SOURCES).items():
        under.setdefault(above, []).extend([vertex] * (vertex != above))
    # In a depth-first order of that tree, the junctions under a link follow one another.
    order: list[int] = []
    spans, stack = {}, [(_SOURCES, -1)]
    while stack:
        vertex, first = stack.pop()
        if first < 0:
            stack += [(vertex, len(order)), *((each, -1) for each in under.get(vertex, ()))]
            order += [vertex] * (0 <= vertex < count)
        elif vertex >= nodes and first < len(order):
            spans[vertex - nodes] = slice(first, len(order))
    ordered = np.array(order, dtype=np.int64)
    behind = {link: ordered[span] for link, span in spans.items()}
    if len(graph.inflows):  # whether a well supplies depends on what else is joined to it
        wells = np.isin(np.arange(count), graph.inflows)
        doubtful = [link for link, junctions in behind.items() if wells[junctions].any()]
        for link in doubtful if len(order) + lost.sum() == count else range(len(shut)):
            behind[link] = np.flatnonzero(intact.cut_off(np.arange(len(shut)) == link) & ~lost)
    return behind
