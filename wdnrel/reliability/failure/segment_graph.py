"""Segments, what lies behind each, and what a valve would save, each in one pass of the graph.

Links and then nodes are the vertices, and a last one stands for all the sources. Edge `2 * link` is
a link's start and the next is its end; the sources' edges follow. Every edge conducts both ways.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inlined
from wdnrel.hydraulics.structure import Structure

_JOINED, _VALVED, _SHUT = range(3)
_RATE, _HELD, _FEEDS, _VITAL = range(4)  # columns of the sums over a piece of a segment
_MOST_PARTNERS = 500  # tried along one loop, so that a very long ring does not take minutes


class Graph(NamedTuple):
    ends: np.ndarray  # two vertices for each edge; a position here is an arc, from that vertex
    first_arc: np.ndarray
    arcs: np.ndarray
    keys: np.ndarray  # a random number for each edge


def graph_of(structure: Structure) -> Graph:
    links, nodes = len(structure.links), len(structure.nodes)
    sources = np.arange(structure.junction_count, nodes)
    near = np.r_[np.arange(links).repeat(2), np.full(len(sources), links + nodes)]
    far = links + np.r_[np.c_[structure.start, structure.end].ravel(), sources]
    ends = np.c_[near, far].ravel().astype(np.int64)
    arcs = np.argsort(ends, kind="stable")
    keys = np.random.default_rng(0).integers(1, 1 << 62, len(near))
    return Graph(ends, np.searchsorted(ends[arcs], np.arange(links + nodes + 2)), arcs, keys)


@compiled
def _label(graph: Graph, state: np.ndarray, cursor: np.ndarray, out: np.ndarray) -> int:
    """Search each segment depth first; `above` is the arc by which a vertex was reached."""
    segment, above, order = out[0], out[1], out[2]
    count = seen = 0
    for top in range(len(segment)):
        if segment[top] >= 0:
            continue
        at, segment[top], order[seen] = top, count, top
        seen += 1
        while at != top or cursor[at] < graph.first_arc[at + 1]:
            if cursor[at] == graph.first_arc[at + 1]:
                at = graph.ends[above[at]]
                continue
            arc = graph.arcs[cursor[at]]
            cursor[at] += 1
            if state[arc >> 1] == _JOINED and segment[graph.ends[arc ^ 1]] < 0:
                at = graph.ends[arc ^ 1]
                segment[at], above[at], order[seen] = count, arc, at
                seen += 1
        count += 1
    return count


@compiled
def _lose(
    ends: np.ndarray,
    state: np.ndarray,
    segment: np.ndarray,
    sums: np.ndarray,
    loss: np.ndarray,
    below: np.ndarray,
    behind: np.ndarray,
    work: np.ndarray,
) -> None:
    """Search the segments from the sources, for those whose loss cuts others off (Tarjan 1972)."""
    first, after, found, low = work[0], work[1], work[2], work[3]
    entry, child, branch, ways_in = work[4], work[5], work[6], work[7]
    ways_in[:] = 0
    for arc in range(len(ends)):
        if state[arc >> 1] == _VALVED and segment[ends[arc]] != segment[ends[arc ^ 1]]:
            after[arc], first[segment[ends[arc]]] = first[segment[ends[arc]]], arc
    at = root = segment[-1]
    found[root] = clock = 0
    while at != root or first[at] >= 0:
        arc = first[at]
        if arc < 0:
            arc, done, at = entry[at], at, segment[ends[entry[at]]]
            below[at] += below[done]
            low[at] = min(low[at], low[done])
            loss[at] += below[done] * (low[done] >= found[at])
        else:
            first[at], other = after[arc], segment[ends[arc ^ 1]]
            if found[other] < 0:
                clock += 1
                found[other] = low[other] = clock
                entry[other], child[at], at = arc, other, other
                continue
            if found[other] < found[at]:  # the arc back from there leads into this branch
                low[at], branch[arc ^ 1] = min(low[at], found[other]), child[other]
                ways_in[child[other]] += 1
    for arc in range(len(ends)):
        at, into = segment[ends[arc]], branch[arc]
        if into >= 0 and low[into] >= found[at]:
            behind[arc >> 1] = True
            sums[ends[arc], _HELD] += below[into] / ways_in[into]
        elif max(into, branch[arc ^ 1]) >= 0:
            sums[ends[arc], _FEEDS] += 1
    never_fed = 0.0
    for at in range(len(loss)):
        if found[at] < 0:
            never_fed, loss[at] = never_fed + loss[at], 0.0
    for at in range(len(loss)):
        loss[at] += never_fed


@inlined
def _saved(sums: np.ndarray, top: int, one: int, other: int, extra: float) -> float:
    """By parting a segment into what lies between two vertices of its tree, and the rest."""
    rate, held = abs(sums[one, _RATE] - sums[other, _RATE]), sums[top, _HELD]
    own = abs(sums[one, _HELD] - sums[other, _HELD])
    feeds = abs(sums[one, _FEEDS] - sums[other, _FEEDS])
    vital = abs(sums[one, _VITAL] - sums[other, _VITAL])
    inside = (held - own) * (feeds < sums[top, _FEEDS]) + extra * (vital == 0)
    outside = own * (feeds > 0) + extra * (vital == sums[top, _VITAL])
    return rate * inside + (sums[top, _RATE] - rate) * outside


@compiled
def _split(
    graph: Graph,
    state: np.ndarray,
    free: np.ndarray,
    tree: np.ndarray,
    sums: np.ndarray,
    extra: np.ndarray,
    saved: np.ndarray,
    work: np.ndarray,
) -> None:
    """Two edges part a segment if they lie on just the same loops, which the XOR of the loops' keys
    tells (Pritchard and Thurimella 2011). One edge does if it lies on none."""
    segment, above, order, ends = tree[0], tree[1], tree[2], graph.ends
    partner, lower, before, slots = work[0], work[1], work[2], work[3]
    top, loops, through = work[4], work[5], work[6]
    loops[:] = 0
    for at in range(len(order)):
        if above[at] >= 0:
            lower[above[at] >> 1] = at
        else:
            top[segment[at]] = at
    for edge in range(len(state)):
        if state[edge] == _JOINED and lower[edge] < 0:  # -1 is the last vertex, whose sums are 0
            through[edge] = graph.keys[edge]
            loops[ends[2 * edge]] ^= through[edge]
            loops[ends[2 * edge + 1]] ^= through[edge]
    for at in order[::-1]:
        if above[at] >= 0:
            through[above[at] >> 1] = loops[at]
            loops[ends[above[at]]] ^= loops[at]
            for column in range(sums.shape[1]):
                sums[ends[above[at]], column] += sums[at, column]
    sums[-1, :] = 0
    for edge in range(len(free)):
        if not free[edge] or state[edge] != _JOINED:
            continue
        own = segment[edge >> 1]
        if not through[edge]:
            saved[edge] = _saved(sums, top[own], lower[edge], -1, extra[own])
            continue
        slot = through[edge] % len(slots)
        while slots[slot] >= 0 and through[slots[slot]] != through[edge]:
            slot = (slot + 1) % len(slots)
        other = before[edge] = slots[slot]
        slots[slot] = edge
        for _ in range(_MOST_PARTNERS):
            if other < 0:
                break
            gain = _saved(sums, top[own], lower[edge], lower[other], extra[own])
            if gain > saved[edge]:
                saved[edge], partner[edge] = gain, other
            if gain > saved[other]:
                saved[other], partner[other] = gain, edge
            other = before[other]


class Segments:
    """Those of one layout of valves. `of` is by vertex; a link that is shut is a segment alone."""

    def __init__(self, graph: Graph, valved: np.ndarray, shut: np.ndarray) -> None:
        self._graph, self.links = graph, len(shut)
        self._state = np.full(len(graph.keys), _VALVED, dtype=np.int8)
        self._state[: valved.size] = valved.ravel()
        self._state[: valved.size].reshape(-1, 2)[shut] = _SHUT
        self._tree = np.full((3, len(graph.first_arc) - 1), -1)
        self.count: int = _label(graph, self._state, graph.first_arc.copy(), self._tree)
        self.of = self._tree[0]

    def sides(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The segments of some edges' links, and of their nodes."""
        return self.of[edges >> 1], self.of[self._graph.ends[2 * edges + 1]]

    def _work(self) -> np.ndarray:
        return np.full((8, max(len(self._graph.ends), len(self.of))), -1)

    def losses(self, weights: np.ndarray) -> np.ndarray:
        """By segment, the junctions' weight that no source reaches while it is shut off.

        It also finds the valves that are the only way in to what lies `behind` them.
        """
        self._sums = sums = np.zeros((len(self.of), 4))
        junctions = slice(self.links, self.links + len(weights))
        sums[junctions, _HELD], self.behind = weights, np.zeros(len(self._state), dtype=bool)
        loss, ends = np.bincount(self.of[junctions], weights, self.count), self._graph.ends
        _lose(ends, self._state, self.of, sums, loss, loss.copy(), self.behind, self._work())
        return loss

    def splits(
        self, free: np.ndarray, rates: np.ndarray, vital: np.ndarray, extra: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """After `losses`: by `free` edge, the rate times loss that a valve there saves; and the
        best edge for the second valve, if it takes two, or else -1.

        A segment's `extra` loss stays with the pieces that have `vital` links. A district that
        hangs on a segment at several places is shared among them, which understates what parting
        those places saves.
        """
        sums, saved, work = self._sums.copy(), np.zeros(len(free)), self._work()
        sums[: self.links, _RATE], sums[: self.links, _VITAL] = rates, vital
        _split(self._graph, self._state, free, self._tree, sums, extra, saved, work)
        return saved, work[0, : len(free)]
