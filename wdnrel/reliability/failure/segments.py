"""The links that go out of service when one fails, given where the isolation valves are."""

from __future__ import annotations

import collections
from collections.abc import Iterable
from typing import Any

import numpy as np

from wdnrel.errors import InputError, unknown
from wdnrel.problem.working import Working
from wdnrel.reliability.failure.closures import padded
from wdnrel.support.kept import Kept
from wdnrel.support.tables.table import read_table

Valves = tuple[tuple[str, str], ...] | None


def checked_valves(table: Any) -> Valves:
    """The (link, node) pairs of a valve layer in WNTR's format, or of a file like it."""
    if table is None:
        return None
    columns = {"link": ["pipe"], "node": ["junction"]}
    found = read_table(table, "isolation_valves: a table of 'link' and 'node'", columns)
    return tuple(sorted(set(zip(found.ids("link"), found.ids("node"), strict=True))))


def shutdowns(working: Working, valves: Valves, shut: np.ndarray) -> list[np.ndarray]:
    """By link, the links that its failure closes, given the mask of those that are always `shut`.

    A broken pipe closes its segment and every link that touches a node in it. A segment ends at a
    link that is shut, whose own break closes both sides. A pump or a valve just stops. A duplicate
    that the table does not name has the same valves as its original.
    """
    known = working.tables(("shutdowns", valves), Kept)
    return known(valves is not None and shut.tobytes(), lambda: _shutdowns(working, valves, shut))


def closed_by(failures: Iterable[np.ndarray], closing: list[np.ndarray]) -> np.ndarray:
    """Rows for `Model.run`, from sets of failed links and the result of `shutdowns`."""
    return padded([np.concatenate([links[:0], *(closing[k] for k in links)]) for links in failures])


def _shutdowns(working: Working, valves: Valves, shut: np.ndarray) -> list[np.ndarray]:
    structure = working.structure
    links = np.arange(len(structure.links))
    if valves is None:
        return list(links[:, None])
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.column_stack([structure.start, structure.end])
    joined = np.ones(ends.shape, dtype=bool)
    for link, node in valves:
        if link not in structure.link_index:
            raise unknown("link", link, structure.links, "isolation_valves")
        at = structure.link_index[link]
        beside = ends[at] == structure.node_index.get(node, -1)
        if not beside.any():
            first, second = (structure.nodes[end] for end in ends[at])
            raise InputError(
                f"isolation_valves puts a valve on link {link!r} beside node {node!r}, but that "
                f"link joins {first!r} and {second!r}; name one of those."
            )
        joined[at] &= ~beside
    for pipe, twin in working.pipes.duplicates.items():
        if joined[structure.link_index[twin]].all():
            joined[structure.link_index[twin]] = joined[structure.link_index[pipe]]

    # Links and then nodes are the vertices, and a link meets each end that has no valve.
    size, passing = len(links) + len(structure.nodes), joined & ~shut[:, None]
    meetings = np.nonzero(passing)[0], len(links) + ends[passing]
    graph = coo_array((np.ones(passing.sum()), meetings), shape=(size, size))
    segment = connected_components(graph, directed=False)[1]
    members = collections.defaultdict(list)
    for at in range(len(links)):
        for label in {segment[at], *segment[len(links) + ends[at]]}:
            members[label].append(at)
    closing = {label: np.array(found) for label, found in members.items()}

    def closed(pipe: int) -> np.ndarray:
        if not shut[pipe]:
            return closing[segment[pipe]]
        sides = segment[len(links) + ends[pipe, joined[pipe]]]
        return np.unique(np.concatenate([[pipe], *(closing[side] for side in sides)]))

    return [closed(k) if structure.is_pipe[k] else links[[k]] for k in links.tolist()]
