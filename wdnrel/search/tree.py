"""Designs that grow out of one another, as the years and futures of a plan do.

One search serves a plan and a single design, which is a tree of one node. A design of the tree
is one row: the genes of its first node, then those of its second, and so on.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.search.scoring import Goals


class Duty(NamedTuple):
    """Goals that one node's design must meet. Their problems differ only in their demands."""

    node: int
    goals: Goals
    weight: float = 1.0  # of its running costs


@dataclass(frozen=True, eq=False)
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
        return self.duties[0].goals.working

    @functools.cached_property
    def end(self) -> np.ndarray:
        """By node, the one after its last descendant."""
        end = np.arange(1, len(self) + 1)
        for node in range(len(self) - 1, 0, -1):
            end[self.parent[node]] = max(end[self.parent[node]], end[node])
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
            while first and nodes[self.parent[first], own[0]] != layout.declined[own[0]]:
                first = self.parent[first]
            nodes[first : self.end[first], own] = genes[own]
        nodes[node] = genes
        return nodes.ravel()

    def nested(self, design: np.ndarray) -> np.ndarray:
        """The design, with every work standing in all the nodes that follow it."""
        layout, nodes = self.working.genes, self.split(design.copy())
        for node, parent in list(enumerate(self.parent))[1:]:
            built = layout.lasting & (nodes[parent] != layout.declined)[layout.work]
            nodes[node, built] = nodes[parent, built]
        return nodes.ravel()
