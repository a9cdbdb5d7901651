"""NSGA-II (Deb et al. 2002)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.methods.evolutionary.evolution import (
    Evolution,
    breed,
    distinct,
    first_population,
    pareto_ranking,
)
from wdnrel.search.run import Run, State


@dataclass(frozen=True, kw_only=True)
class NSGA2(Evolution):
    """NSGA-II for any number of objectives. A feasible design beats any other.

    The result is the archive of every non-dominated design seen, not just the last population.

    Parameters
    ----------
    population, generations, crossover, mutation
        As for `GA`.
    stall
        The search ends when this many generations add under 0.01% to the hypervolume.
    samples
        Latin hypercube samples for every candidate; by default up to 1,024, fewer on large
        networks.
    """

    population: int = 100
    generations: int | None = None
    crossover: float = 0.9
    mutation: float | None = None
    stall: int = 100
    samples: int | None = None

    def _sampling(self) -> dict[str, Any]:
        return super()._sampling() | {"samples": self.samples}

    def _select(self, state: State, genes: np.ndarray, scores: np.ndarray) -> None:
        rows = distinct(genes)
        rows = rows[pareto_ranking(scores[rows], self.population)]
        state["genes"], state["scores"] = genes[rows], scores[rows]

    def _start(self, run: Run) -> State:
        genes, state = first_population(run, self.population), {"generation": 0}
        self._select(state, genes, run.score(genes))
        return state | {"front": run.archive.scores}

    def _generation(self, run: Run, state: State) -> bool:
        children = breed(run, state["genes"], self.population, self.crossover, self.mutation)
        scores = np.vstack([state["scores"], run.score(children)])
        self._select(state, np.vstack([state["genes"], children]), scores)
        return self._front_is_gaining(run, state)
