"""Which junctions each pump station and each group of tanks supplies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.structure import Structure


class Zone(NamedTuple):
    """Some pumps or tanks, and the ids of all the nodes downstream that depend on them."""

    units: list[str]
    nodes: set[str]
    others: list[str]  # the reservoirs and pumps that also feed those nodes
    floats: bool = True  # whether the pumps fill tanks that are their own


class Zones:
    """Pressure zones end at pumps, at valves that regulate one way, and at closed links."""

    def __init__(self, structure: Structure) -> None:
        import networkx as nx

        self._structure, kinds = structure, structure.link_kind
        self._pumps = structure.pump_links.tolist()
        plain = (kinds != codes.PUMP) & ~structure.always_closed
        level = plain & ~(structure.one_way & ~structure.is_pipe)
        # A link that controls open around a pump would make one zone of its two sides.
        fixed = self._graph(level & ~structure.operated, into_reservoirs=True)
        side = np.empty(len(structure.nodes), dtype=int)
        for label, nodes in enumerate(nx.weakly_connected_components(fixed)):
            side[list(nodes)] = label
        sides = [*map(frozenset, zip(side[structure.start], side[structure.end], strict=True))]
        across = {sides[pump] for pump in self._pumps if len(sides[pump]) > 1}
        bypass = level & np.array([each in across for each in sides], dtype=bool)
        self.bypasses = [structure.links[link] for link in np.flatnonzero(bypass)]
        self._level, self._gravity = self._graph(level & ~bypass), self._graph(plain & ~bypass)
        self._upstream = self._graph(plain).reverse()
        self._whole = self._graph((plain & ~bypass) | (kinds == codes.PUMP))

    def _graph(self, links: np.ndarray, into_reservoirs: bool = False) -> Any:
        import networkx as nx

        structure, graph = self._structure, nx.DiGraph()
        start, end, both = structure.start, structure.end, links & ~structure.one_way
        arcs = np.c_[np.r_[start[links], end[both]], np.r_[end[links], start[both]]]
        kept = into_reservoirs | (structure.node_kind[arcs[:, 1]] != codes.RESERVOIR)
        graph.add_nodes_from(range(len(structure.nodes)))
        graph.add_edges_from(arcs[kept].tolist())
        return graph

    def stations(self) -> list[Zone]:
        """Pumps that deliver to the same consumers, tanks and pumps are one station.

        One that boosts within a zone shares it with whatever else feeds it.
        """
        structure, count = self._structure, self._structure.junction_count
        starts, ends = structure.start.tolist(), structure.end.tolist()
        sinks = {*np.flatnonzero(structure.has_demand), *range(count, len(structure.nodes))}
        sinks |= {starts[pump] for pump in self._pumps}
        upstream, groups = self._level.reverse(copy=False), dict[object, list[int]]()
        for pump in self._pumps:
            barred = _reach(upstream, [starts[pump]])
            graphs = (self._level, self._gravity)  # a pump may deliver through a valve
            fed = (_reach(graph, {ends[pump]} - barred, barred) & sinks for graph in graphs)
            key = next(filter(None, map(frozenset, fed)), (starts[pump], ends[pump]))
            groups.setdefault(key, []).append(pump)
        found = []
        for served, pumps in groups.items():
            boosts = isinstance(served, tuple)
            barred = set() if boosts else _reach(upstream, [starts[pump] for pump in pumps])
            outlets = {ends[pump] for pump in pumps} - barred
            floats = not boosts and max(_reach(self._gravity, outlets, barred), default=0) >= count
            names = [structure.links[pump] for pump in pumps]
            found.append(self._zone(names, _reach(self._whole, outlets, barred), pumps, floats))
        return found

    def storage(self) -> list[Zone]:
        """The tanks of a zone serve it, and all downstream as far as the next zone with tanks."""
        import networkx as nx

        names, tanks = self._structure.nodes, self._structure.node_kind == codes.TANK
        zones = [z for z in nx.strongly_connected_components(self._level) if tanks[list(z)].any()]
        stored, found = set[int]().union(*zones), []
        for zone in sorted(zones, key=max):
            own = [names[node] for node in sorted(zone) if tanks[node]]
            found.append(self._zone(own, _reach(self._whole, zone, stored - zone), self._pumps))
        return found

    def _zone(self, units: list[str], nodes: set[int], own: list[int], floats: bool = True) -> Zone:
        structure = self._structure
        feeding = _reach(self._upstream, nodes)
        reservoirs = np.flatnonzero(structure.node_kind == codes.RESERVOIR)
        others = [structure.nodes[node] for node in reservoirs if node in feeding - nodes] + [
            structure.links[pump]
            for pump in self._pumps
            if pump not in own and structure.end[pump] in feeding
            if structure.start[pump] not in nodes
        ]
        return Zone(units, {structure.nodes[node] for node in nodes}, others, floats)


def _reach(graph: Any, starts: Iterable[int], barred: Iterable[int] = ()) -> set[int]:
    import networkx as nx

    layers = nx.bfs_layers(nx.restricted_view(graph, barred, ()), list(starts))
    return {node for layer in layers for node in layer}
