"""Krishnakumar's (1989) micro-genetic algorithm, as Djebedjian et al. use it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import fraction
from wdnrel.methods.evolutionary.evolution import (
    Evolution,
    breed,
    first_population,
    fitness_order,
    merit,
    random_genes,
)
from wdnrel.search.patience import worth_restarting
from wdnrel.search.run import Run, State


@dataclass(frozen=True, kw_only=True)
class MicroGA(Evolution):
    """A tiny population with uniform crossover and no mutation, for one objective.

    The best design always survives. Whenever the others have converged on it, they are drawn
    afresh.

    Parameters
    ----------
    population
        The paper's is 12.
    generations
        A limit over all restarts; the paper's is 250, and by default there is none.
    crossover
        The chance that a pair is crossed; each gene is then swapped with chance 0.5.
    convergence
        The population has converged when under this share of its genes differ from the best's.
    stall
        Generations without improvement after which the best design is drawn afresh too.
    restarts
        The search ends after this many such fresh starts in a row have found nothing better.
    samples, constraint_handling
        As for `GA`.
    """

    population: int = 12
    generations: int | None = None
    crossover: float = 1.0
    convergence: float = 0.05
    stall: int = 250
    restarts: int = 4
    samples: int | None = None
    constraint_handling: str = "feasibility"

    def __post_init__(self) -> None:
        super().__post_init__()
        fraction(self.convergence, "MicroGA convergence")

    def _check(self, run: Run) -> None:
        self._require_one_objective(run)

    def _sampling(self) -> dict[str, Any]:
        return super()._sampling() | {"samples": self.samples}

    def _ranked(self, run: Run, genes: np.ndarray) -> State:
        scores = run.score(genes)
        order = fitness_order(run, scores, self.constraint_handling)
        return {"genes": genes[order], "leader": merit(scores[order])}

    def _start(self, run: Run) -> State:
        state: State = {"generation": 0, "stalled": 0, "fruitless": 0, "record": [np.inf, np.inf]}
        return state | self._ranked(run, first_population(run, self.population))

    def _generation(self, run: Run, state: State) -> bool:
        genes, leader, others = state["genes"], state["leader"], self.population - 1
        if state["stalled"] >= self.stall:
            if not worth_restarting(state, merit(run.archive.scores), self.restarts):
                return False
            genes = random_genes(run, self.population)
        elif (genes[1:] != genes[0]).mean() <= self.convergence:
            genes = np.vstack([genes[:1], random_genes(run, others)])
        else:
            genes = np.vstack([genes[:1], breed(run, genes, others, self.crossover, 0.0)])
        state |= self._ranked(run, genes)
        unchanged = state["leader"] == leader and state["stalled"] < self.stall
        state["stalled"] = state["stalled"] + 1 if unchanged else 0
        return True
