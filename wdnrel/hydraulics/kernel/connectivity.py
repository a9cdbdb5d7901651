"""Which junctions water can reach. EPANET itself never says that one is cut off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inner
from wdnrel.hydraulics.structure import Structure


class Graph(NamedTuple):
    """Arcs in the directions that water can flow, grouped by the node that they leave."""

    first_arc: np.ndarray
    arc_link: np.ndarray
    arc_node: np.ndarray
    junction_count: int
    inflows: np.ndarray  # junctions with a negative demand, such as wells


def graph_of(structure: Structure, one_way: np.ndarray) -> Graph:
    """The directed graph of a network, given a mask of the links that pass water one way."""
    two_way = np.flatnonzero(~one_way)
    links = np.concatenate([np.arange(len(structure.links)), two_way])
    tails = np.concatenate([structure.start, structure.end[two_way]])
    heads = np.concatenate([structure.end, structure.start[two_way]])
    order = np.argsort(tails, kind="stable")
    first_arc = np.searchsorted(tails[order], np.arange(len(structure.nodes) + 1))
    inflows = np.unique(structure.category_junction[structure.category_base < 0])
    return Graph(first_arc, links[order], heads[order], structure.junction_count, inflows)


@inner
def _flood(
    graph: Graph, shut: np.ndarray, supplied: np.ndarray, queue: np.ndarray, count: int
) -> int:
    """Spread from the first `count` nodes of the queue. Return how many it then holds."""
    done = 0
    while done < count:
        node = queue[done]
        done += 1
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            neighbour = graph.arc_node[arc]
            if not supplied[neighbour] and not shut[graph.arc_link[arc]]:
                supplied[neighbour] = True
                queue[count] = neighbour
                count += 1
    return count


@inner
def _join_inflow(
    graph: Graph, shut: np.ndarray, supplied: np.ndarray, queue: np.ndarray, inflow: int
) -> bool:
    """Supply what an inflow reaches, if its water can flow on to a node that is supplied."""
    supplied[inflow], queue[0] = True, inflow
    reached = queue[: _flood(graph, shut, supplied, queue, 1)]
    for node in reached:
        supplied[node] = False
    drains = False
    for node in reached:
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            drains |= supplied[graph.arc_node[arc]] and not shut[graph.arc_link[arc]]
    for node in reached:
        supplied[node] = drains
    return drains


@inner
def mark_supplied(graph: Graph, shut: np.ndarray, supplied: np.ndarray, queue: np.ndarray) -> None:
    """Flood from the reservoirs and tanks along the links that are not shut.

    An inflow behind a pump or a check valve counts too, but not in a district that is sealed
    off, where nothing would fix the head.
    """
    for node in range(len(supplied)):
        supplied[node] = node >= graph.junction_count
        if supplied[node]:
            queue[node - graph.junction_count] = node
    _flood(graph, shut, supplied, queue, len(supplied) - graph.junction_count)
    joined = True
    while joined:
        joined = False
        for inflow in graph.inflows:
            if not supplied[inflow]:
                joined |= _join_inflow(graph, shut, supplied, queue, inflow)


@compiled
def _flood_each(
    graph: Graph, shut: np.ndarray, closed: np.ndarray, supplied: np.ndarray, queue: np.ndarray
) -> None:
    """`shut` counts what closes each link, so that one is still shut when a row gives it back."""
    for row in range(len(closed)):
        for link in closed[row]:
            shut[link] += 1
        mark_supplied(graph, shut, supplied[row], queue)
        for link in closed[row]:
            shut[link] -= 1


def cut_off_by(graph: Graph, shut: np.ndarray, closed: np.ndarray) -> np.ndarray:
    """Rows x junctions. `shut` masks the links always out; `closed` is as for `Model.run`."""
    nodes = len(graph.first_arc) - 1
    supplied = np.zeros((len(closed), nodes), dtype=bool)
    counts = np.append(shut, 0).astype(np.int64)  # the last takes the padding of -1
    closed = np.require(closed, np.int64, ["C", "W"])
    _flood_each(graph, counts, closed, supplied, np.zeros(nodes, dtype=np.int64))
    return ~supplied[:, : graph.junction_count]


def cut_off(graph: Graph, shut: np.ndarray) -> np.ndarray:
    """Mask of the junctions that no source reaches, given a mask of the links that are shut."""
    return cut_off_by(graph, shut, np.zeros((1, 0)))[0]


def islands(structure: Structure) -> np.ndarray:
    """The junctions that no link, open or closed, joins to a source."""
    none = np.zeros(len(structure.links), dtype=bool)
    return np.flatnonzero(cut_off(graph_of(structure, none), none))
