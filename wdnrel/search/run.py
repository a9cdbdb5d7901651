"""A search under way: what a method sees and calls."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import random
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from wdnrel.problem.batch import capital_cost
from wdnrel.problem.problem import Problem
from wdnrel.problem.workers import Workers
from wdnrel.reliability import sampling
from wdnrel.search.archive import Archive
from wdnrel.search.budget import Budget, Stop
from wdnrel.search.cache import Cache, keys_of
from wdnrel.search.method import Method
from wdnrel.search.scoring import OBJECTIVE, Goals, score_designs, unscored

# Microseconds in one task: enough to pay for handing it over, and little enough to stop on time.
_LEAST_TASK, _LEAST_REMOTE_TASK, _MOST_TASK = 2_000, 30_000, 100_000
_global_random = threading.RLock()


class Run:
    """The goals, the budget, the workers, and the designs scored so far."""

    def __init__(self, goals: Goals, budget: Budget, workers: Workers, starts: np.ndarray) -> None:
        self.budget, self.workers = budget, workers
        self.starts = starts  # rows of genes that the user, or an earlier round, suggests
        self.steps = 0
        self.restate(goals)
        self.reseed()

    @property
    def problem(self) -> Problem:
        return self.goals.problem

    @property
    def sizes(self) -> np.ndarray:
        """How many values each gene takes."""
        return self.problem._sizes

    def restate(self, goals: Goals) -> None:
        """Score against other goals from now on, forgetting all scores so far."""
        self.goals = goals
        self.cache = Cache(OBJECTIVE + len(goals.objectives))
        self.archive = Archive(len(self.sizes), len(goals.objectives))

    def reseed(self) -> None:
        """Give this step its own random stream, so that a resumed run draws the same."""
        self.rng = sampling.Block(self.goals.seed, (sampling.STEPPING, self.steps), 0).rng()

    @contextlib.contextmanager
    def deap(self) -> Iterator[None]:
        """Seed the global `random`, from which DEAP's operators draw, and put it back after."""
        with _global_random:
            before = random.getstate()
            random.seed(int(self.rng.integers(1 << 63)))
            try:
                yield
            finally:
                random.setstate(before)

    def random_genes(self, count: int) -> np.ndarray:
        """Uniformly random designs."""
        return self.rng.integers(self.sizes, size=(count, len(self.sizes)))

    def score(self, genes: np.ndarray, cutoff: Any = math.inf) -> np.ndarray:
        """Score designs and offer them to the archive; see `scoring` for the columns.

        A design whose capital cost is not under `cutoff` (one number, or one for each design)
        loses without being simulated. This raises `Stop` when the budget runs out.
        """
        capital = capital_cost(self.problem, genes)
        scores = unscored(self.goals, capital)
        rows = np.flatnonzero(capital < cutoff)
        keys = keys_of(genes[rows])
        known, found = self.cache.find(keys)
        scores[rows[known]] = found
        first: dict[bytes, int] = {}
        source = [first.setdefault(keys[at], len(first)) for at in np.flatnonzero(~known)]
        if first:
            new = rows[~known][np.unique(source, return_index=True)[1]]
            fresh = self._simulate(genes[new])
            self.cache.add(list(first), fresh)
            scores[rows[~known]] = fresh[source]
        return scores

    def _simulate(self, genes: np.ndarray) -> np.ndarray:
        parts, done = [], 0
        try:
            while done < len(genes):
                affordable = min(self.budget.solves_left / self.goals.most_solves, len(genes))
                if affordable < 1 and (len(self.archive) or done):
                    raise Stop("max_solves")
                tasks = self.split(genes[done : done + max(int(max(affordable, 0)), 1)])
                runner = self.workers.stream if len(tasks) > 1 else self.workers.map
                for part in runner(score_designs, self.goals, tasks):
                    parts.append(part)
                    done += len(part)
                    if self.budget.seconds_left <= 0:
                        raise Stop("max_seconds")
        finally:
            if parts:
                scores = np.vstack(parts)
                self.archive.offer(genes[: len(scores)], scores)
        return scores

    def split(self, genes: np.ndarray, work: int | None = None) -> list[tuple[np.ndarray]]:
        """Tasks of a good size, for designs that take `work` microseconds each."""
        total = len(genes) * (work or self.goals.work)
        least = _LEAST_REMOTE_TASK if self.workers.remote else _LEAST_TASK
        count = max(min(self.workers.count, total // least), math.ceil(total / _MOST_TASK), 1)
        if count > self.workers.count:
            count += -count % self.workers.count
        return [(part,) for part in np.array_split(genes, min(count, len(genes)))]

    def subsearch(
        self, method: Method, starts: np.ndarray | None = None, **changes: Any
    ) -> Archive:
        """Run a method to its end on these goals with some fields changed, on this budget."""
        seed = int(self.rng.integers(1 << 63))
        goals = dataclasses.replace(self.goals, **{"seed": seed, **changes})
        child = Run(goals, self.budget, self.workers, self.starts if starts is None else starts)
        method._check(child)
        state = method._start(child)
        going = True
        while going:
            self.budget.check()
            child.steps += 1
            child.reseed()
            going = method._step(child, state)
        return child.archive
