"""Designs that grow out of one another, as the years and futures of a plan do.

One search serves a plan and a single design, which is a tree of one node. A design of the tree
is one row: the genes of its first node, then those of its second, and so on.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.search.scoring import Goals

_ROUNDING = 1e-12


class Duty(NamedTuple):
    """Goals that one node's design must meet. Their problems differ only in their demands."""

    node: int
    goals: Goals
    weight: float = 1.0  # of its running costs, or of an objective that is no cost


@dataclasses.dataclass(frozen=True, eq=False)
class Tree:
    """Each node is followed directly by all those that descend from it."""

    duties: Sequence[Duty]
    parent: Sequence[int] = (-1,)
    weight: Sequence[float] = (1.0,)  # of the capital that stands in each node
    budget: Sequence[float] = (np.inf,)  # for that capital

    def __len__(self) -> int:
        return len(self.parent)

    @property
    def working(self) -> Working:
        """For its genes and its pipes, which all duties share."""
        return self.duties[self.leading[0]].goals.working

    @functools.cached_property
    def leading(self) -> list[int]:
        """The duties that no other of their node outgrows at every junction, the heaviest first.

        The linear models aim at these, and at another only once a design has failed it.
        """
        workings, kept = [duty.goals.working for duty in self.duties], list[int]()
        loads = [(w.cases[0].demand.sum(), w.statement.year) for w in workings]
        for at in sorted(range(len(loads)), key=loads.__getitem__, reverse=True):
            rivals = (k for k in kept if self.duties[k].node == self.duties[at].node)
            if not any((workings[k].bind.growth >= workings[at].bind.growth).all() for k in rivals):
                kept.append(at)
        return kept

    def flattened(self, nodes: int) -> Tree:
        """One design, with no budget, for the first nodes' leading duties. They share the bills."""
        flat = Tree([Duty(0, duty.goals) for duty in self.duties if duty.node < nodes])
        share = sum(duty.weight for duty in self.duties) / len(flat.leading)
        return Tree([flat.duties[at]._replace(weight=share) for at in flat.leading])

    def excess(self, capital: np.ndarray) -> np.ndarray:
        """Of each node's capital over its budget, beyond the rounding of a sum."""
        over = capital - self.budget
        return np.where(over > _ROUNDING * capital, over, 0)

    @functools.cached_property
    def end(self) -> np.ndarray:
        """By node, the one after its last descendant."""
        end = np.arange(1, len(self) + 1)
        for node in range(len(self) - 1, 0, -1):
            if (parent := self.parent[node]) >= 0:
                end[parent] = max(end[parent], end[node])
        return end

    def split(self, design: np.ndarray) -> np.ndarray:
        """A view of nodes x genes."""
        return design.reshape(len(self), -1)

    def throughout(self, genes: np.ndarray, node: int = 0) -> np.ndarray:
        """The places of some genes in a node and its descendants, gene by gene."""
        nodes = np.arange(node, self.end[node]) * len(self.working.genes.sizes)
        return (np.asarray(genes, dtype=np.int64)[:, None] + nodes).ravel()

    def with_node(self, design: np.ndarray, node: int, genes: np.ndarray) -> np.ndarray:
        """The design with other genes in one node. Nothing built is undone or resized later, so a
        work changes wherever it stands, and in all that follows."""
        layout, nodes = self.working.genes, self.split(design.copy())
        changed = (genes != nodes[node]) & layout.lasting
        for work in np.unique(layout.work[changed]) if len(self) > 1 else ():
            own, first = np.flatnonzero(layout.work == work), node
            while self.inherits(design, first)[work]:
                first = self.parent[first]
            nodes[first : self.end[first], own] = genes[own]
        nodes[node] = genes
        return self.nested(nodes.ravel()) if layout.twins else nodes.ravel()

    def inherits(self, design: np.ndarray, node: int) -> np.ndarray:
        """Mask of the genes of the works that were built before a node."""
        layout, parent = self.working.genes, self.parent[node]
        built = (self.split(design)[parent] != layout.declined)[layout.work]
        return layout.lasting & built & (parent >= 0)

    def put_off(self, design: np.ndarray, node: int, gene: int) -> np.ndarray:
        """The design with a work taken out of a node and those before it, and left in the rest."""
        nodes, path = self.split(design.copy()), np.arange(node + 1)
        nodes[path[self.end[path] > node], gene] = self.working.genes.declined[gene]
        return nodes.ravel()

    def nested(self, design: np.ndarray) -> np.ndarray:
        """The design, with every work standing in all the nodes that follow it."""
        layout, nodes = self.working.genes, self.split(design.copy())
        for node, parent in list(enumerate(self.parent))[1:]:
            built = self.inherits(nodes, node)
            nodes[node, built] = nodes[parent, built]
            for alike in layout.twins:  # a second tank at one site would take the first's place
                taken = np.isin(nodes[node, alike], nodes[node, alike[built[alike]]])
                again = alike[taken & ~built[alike]]
                nodes[node, again] = layout.declined[again]
        return nodes.ravel()
