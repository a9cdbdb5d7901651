"""What a design builds, as works that can each be left out."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.decision import Part
from wdnrel.problem.working import Working


class Work(NamedTuple):
    ids: tuple[str, ...]  # several for what is chosen or priced together
    costs: tuple[float, ...]  # by id; a tank's includes its riser
    actions: tuple[str, ...]
    part: Part
    gene: int = -1  # of a work on pipes


class Works:
    """Without a work, its elements are as in the file, or unbuilt where they can be. What is free
    to set, such as a pump's schedule, is no work, and stays as the design has it."""

    def __init__(self, working: Working, genes: np.ndarray) -> None:
        self.working, self.genes = working, genes
        pipes = working.pipes
        self._unchanged = pipes.idle()
        chosen, rows = pipes.choices(genes), pipes.rows(genes)
        self.each = []
        for at, ids in enumerate(gene.pipes for gene in pipes.genes):
            if pipes.optional[at]:  # even as in the file, it is a work if it is paid for
                is_work = bool(genes[at] > 0 or pipes.gene_price[at, genes[at]])
            else:
                is_work = ids[0] in chosen
            if is_work:
                costs = tuple(rows[pipe]["cost"] for pipe in ids)
                self.each.append(Work(ids, costs, (rows[ids[0]]["action"],) * len(ids), pipes, at))
        self._pipe_genes = np.array([work.gene for work in self.each], dtype=np.int64)
        self._others: list[tuple[Part, slice, dict[str, Any]]] = []
        for part, span in working.genes.shares[1:]:
            if part.cost(genes[None, span])[0] and (priced := _priced(part, genes[span])):
                self._others.append((part, span, part.choices(genes[span])))
                self.each += priced
        self.costs = np.array([sum(work.costs) for work in self.each], dtype=float)

    def __len__(self) -> int:
        return len(self.each)

    def genes_with(self, built: np.ndarray) -> np.ndarray:
        """The genes of the design that has only the works in a mask."""
        genes, count = self.genes.copy(), len(self._pipe_genes)
        left = self._pipe_genes[~built[:count]]
        genes[left] = self._unchanged[left]
        for part, span, choices in self._others:
            unbuilt = [work for work, has in zip(self.each, built, strict=True) if not has]
            names = {name for work in unbuilt if work.part is part for name in work.ids}
            genes[span] = part.encode({k: v for k, v in choices.items() if k not in names})
        return genes

    def batch(self, built: np.ndarray) -> Batch:
        """The designs for one mask, or for rows of them."""
        return Batch(self.working, np.array([self.genes_with(row) for row in np.atleast_2d(built)]))


def _priced(part: Part, genes: np.ndarray) -> list[Work]:
    """Choices whose prices depend on each other, as pumps' on one generator do, are one work."""
    import networkx

    choices, rows = part.choices(genes), part.rows(genes)
    if part.prices() is not None:
        return [Work((k,), (row["cost"],), (row["action"],), part) for k, row in rows.items()]

    @functools.cache
    def cost_without(*names: str) -> float:
        left = {key: choice for key, choice in choices.items() if key not in names}
        return float(part.cost(part.encode(left)[None])[0])

    def linked(first: str, second: str, *absent: str) -> bool:
        apart = cost_without(first, *absent) + cost_without(second, *absent)
        return not math.isclose(apart, cost_without(*absent) + cost_without(first, second, *absent))

    usual = part.choices(part.encode({}))
    made = [name for name, choice in choices.items() if choice != usual.get(name)]
    graph = networkx.empty_graph(made)
    for pair in itertools.combinations(made, 2):
        if linked(*pair) or linked(*pair, *(name for name in made if name not in pair)):
            graph.add_edge(*pair)
    works = []
    for group in networkx.connected_components(graph):
        ids = tuple(name for name in made if name in group)
        costs = np.diff([cost_without(*ids[built:]) for built in range(len(ids) + 1)])
        if costs.sum() > 0:
            works.append(
                Work(ids, tuple(costs.tolist()), tuple(rows[k]["action"] for k in ids), part)
            )
    return works
