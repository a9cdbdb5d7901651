"""Which junctions water can reach. EPANET itself never says that one is cut off."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.native import compiled
from wdnrel.hydraulics.structure import Structure


class Graph(NamedTuple):
    """Arcs in the directions that water can flow, grouped by the node that they leave."""

    first_arc: np.ndarray
    arc_link: np.ndarray
    arc_node: np.ndarray
    junction_count: int


def graph_of(structure: Structure) -> Graph:
    """The directed graph of a network."""
    two_way = np.flatnonzero(~structure.one_way)
    links = np.concatenate([np.arange(len(structure.links)), two_way])
    tails = np.concatenate([structure.start, structure.end[two_way]])
    heads = np.concatenate([structure.end, structure.start[two_way]])
    order = np.argsort(tails, kind="stable")
    first_arc = np.searchsorted(tails[order], np.arange(len(structure.nodes) + 1))
    return Graph(first_arc, links[order], heads[order], structure.junction_count)


@compiled
def mark_supplied(graph: Graph, shut: np.ndarray, supplied: np.ndarray, queue: np.ndarray) -> None:
    """Flood from the reservoirs and tanks along the links that are not shut."""
    waiting = 0
    for node in range(len(supplied)):
        supplied[node] = node >= graph.junction_count
        if supplied[node]:
            queue[waiting] = node
            waiting += 1
    while waiting:
        waiting -= 1
        node = queue[waiting]
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            neighbour = graph.arc_node[arc]
            if not supplied[neighbour] and not shut[graph.arc_link[arc]]:
                supplied[neighbour] = True
                queue[waiting] = neighbour
                waiting += 1


def cut_off(graph: Graph, shut: np.ndarray) -> np.ndarray:
    """Mask of the junctions that no source reaches, given a mask of the links that are shut."""
    nodes = len(graph.first_arc) - 1
    supplied = np.zeros(nodes, dtype=bool)
    mark_supplied(graph, shut, supplied, np.zeros(nodes, dtype=np.int64))
    return ~supplied[: graph.junction_count]
