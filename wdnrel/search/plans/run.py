"""A search for a tree of designs, which is scored by scoring each design in each of its duties."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import numpy as np

from wdnrel.problem.measure import Cost
from wdnrel.search.budget import Budget, Stop
from wdnrel.search.cache import keys_of
from wdnrel.search.run import Run, tasks_of
from wdnrel.search.scoring import LIMITS, OBJECTIVE, SHORTFALL, SLACK, Goals, score_designs
from wdnrel.search.tree import Tree
from wdnrel.support.workers import Workers

_WORK_AT_ONCE = 1e6  # microseconds of scoring between looks at the budget


def _scored(goals: list[Goals], at: int, genes: np.ndarray, hold: bool) -> np.ndarray:
    return score_designs(goals[at], genes, hold)


class TreeRun(Run):
    """Its `goals` are those of the heaviest duty.

    The cache also has each design's score in each duty, so only the nodes that change are solved.
    """

    def __init__(self, tree: Tree, budget: Budget, workers: Workers) -> None:
        self._tree, goals = tree, tree.duties[tree.leading[0]].goals
        self._much = 1 + goals.working.genes.capital(goals.working.genes.strongest()[None])[0]
        super().__init__(goals, budget, workers, np.zeros((0, len(self.sizes)), dtype=np.int64))

    @property
    def tree(self) -> Tree:
        return self._tree

    @property
    def sizes(self) -> np.ndarray:
        return np.tile(self.tree.working.genes.sizes, len(self.tree))

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """The works of each node keep their places, by which its descendants know them."""
        return np.reshape([self.tree.nested(row) for row in genes], genes.shape)

    def standing(self, genes: np.ndarray) -> np.ndarray:
        """Designs x nodes of capital."""
        nodes = genes.reshape(-1, len(self.working.genes.sizes))
        return self.working.genes.capital(nodes).reshape(len(genes), len(self.tree))

    def capital(self, genes: np.ndarray) -> np.ndarray:
        return (self.standing(genes) * self.tree.weight).sum(axis=1)

    def restate(self, goals: Goals) -> None:
        super().restate(goals)
        own = {duty.goals: duty.goals for duty in self.tree.duties}
        own = {old: dataclasses.replace(old, margin=goals.margin) for old in own}
        duties = [duty._replace(goals=own[duty.goals]) for duty in self.tree.duties]
        self._tree = dataclasses.replace(self.tree, duties=duties)
        # The goals that are scored, with no objective where it counts for nothing; and each duty's.
        asked = [(duty.goals, bool(duty.weight) or goals.least_cost) for duty in duties]
        places = {each: at for at, each in enumerate(dict.fromkeys(asked))}
        self._scored = [g if w else dataclasses.replace(g, objectives=(Cost(),)) for g, w in places]
        self._places = [places[each] for each in asked]

    def _keyed(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[bytes]]:
        """For each duty of each design: its goals, its node's genes, and the key of the two."""
        nodes = genes.reshape(len(genes), len(self.tree), -1)[:, [d.node for d in self.tree.duties]]
        nodes = self.working.genes.canonical(np.concatenate(nodes.swapaxes(0, 1)))
        asked = np.repeat(self._places, len(genes))
        return asked, nodes, keys_of(np.c_[asked, nodes])

    def held(self, design: np.ndarray) -> list[int]:
        known, scores = self.cache.find(self._keyed(design[None])[2])
        return np.flatnonzero(known)[scores[:, LIMITS] == 0].tolist()

    def by_duty(self, genes: np.ndarray, hold: Collection[int] = ()) -> np.ndarray:
        """Duties x designs x the columns of scores. Their limits are known in those that `hold`."""
        goals, held = self._scored, {self._places[duty] for duty in hold}
        asked, nodes, keys = self._keyed(genes)

        def simulated(rows: np.ndarray) -> np.ndarray:
            parts = [
                (at, part)
                for at in np.unique(asked[rows]).tolist()
                for (part,) in tasks_of(rows[asked[rows] == at], goals[at].work, self.workers)
            ]
            tasks = [(at, nodes[part], at in held) for at, part in parts]
            scores = np.vstack(list(self.workers.stream(_scored, goals, tasks)))
            return scores[np.concatenate([part for _, part in parts]).argsort()]

        return self.cache.fetch(keys, simulated).reshape(len(self._places), len(genes), -1)

    def judged(self, genes: np.ndarray, hold: Collection[int] = ()) -> np.ndarray:
        tree, each, standing = self.tree, self.by_duty(genes, hold), self.standing(genes)
        scores, values = each.sum(axis=0), each[..., OBJECTIVE]
        scores[:, SLACK] = each[..., SLACK].min(axis=0)
        # Overspending ranks before any other miss, so that the closest plan shows what is lacking.
        over = tree.excess(standing).sum(axis=1)
        scores[:, SHORTFALL] += (scores[:, SHORTFALL] > 0) + over / (over + self._much)
        scores[:, OBJECTIVE] = self.capital(genes) * self.goals.least_cost
        for (node, _, weight), own in zip(tree.duties, values, strict=True):
            if weight:
                scores[:, OBJECTIVE] += weight * (own - standing[:, node] * self.goals.least_cost)
        return scores

    def _simulate(self, genes: np.ndarray, hold: Collection[int]) -> np.ndarray:
        scores, rows = np.full((len(genes), OBJECTIVE + 1), np.inf), np.arange(len(genes))
        if self.archive.feasible:
            rows = rows[~self.tree.excess(self.standing(genes)).any(axis=1)]
        duties = len(self.tree.duties)
        while len(rows):
            affordable = self.budget.solves_left / (self.goals.most_solves * duties)
            if affordable < 1 and len(self.archive):
                raise Stop("max_solves")
            count = max(min(affordable, _WORK_AT_ONCE / (self.goals.work * duties)), 1)
            some, rows = np.split(rows, [int(count)])
            scores[some] = self.judged(genes[some], hold)
            self.archive.offer(genes[some], scores[some])
            if self.budget.seconds_left <= 0:
                raise Stop("max_seconds")
        return scores

    def missed(self, design: np.ndarray) -> list[int]:
        failed = np.flatnonzero(self.by_duty(design[None])[:, 0, LIMITS]).tolist()
        return [duty for duty in failed if duty not in self.tree.leading]

    def _child(self, goals: Goals, budget: Budget, starts: np.ndarray, nodes: int | None) -> Run:
        return TreeRun(self.tree.flattened(nodes or len(self.tree)), budget, self.workers)
