"""An elitist genetic algorithm."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.methods.evolutionary.evolution import (
    Evolution,
    breed,
    distinct,
    first_population,
    fitness_order,
    merit,
    random_genes,
)
from wdnrel.search.patience import worth_restarting
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import OBJECTIVE, violation


@dataclass(frozen=True, kw_only=True)
class GA(Evolution):
    """A genetic algorithm for one objective. Parents and children compete for each place.

    Parameters
    ----------
    population
        Designs kept, and children bred in each generation.
    generations
        A limit over all restarts; by default none.
    crossover, mutation
        The chance that a pair is crossed, and that a gene mutates (default: one gene a child).
    stall
        Generations without improvement after which the population is drawn afresh.
    restarts
        The search ends after this many restarts in a row have found nothing better.
    samples
        Full sampling: this many Latin hypercube samples for every candidate. By default,
        sampling stops as soon as a candidate is clearly on one side of its target.
    constraint_handling
        ``"feasibility"``: a feasible design beats any other. ``"adaptive_penalty"``: designs are
        ranked by their cost raised in proportion to what they miss (Djebedjian et al.,
        Eqs. 19 to 21). Either way, only feasible designs are returned.
    """

    population: int = 100
    generations: int | None = None
    crossover: float = 0.9
    mutation: float | None = None
    stall: int = 30
    restarts: int = 6
    samples: int | None = None
    constraint_handling: str = "feasibility"

    def _check(self, run: Run) -> None:
        self._require_one_objective(run)

    def _sampling(self) -> dict[str, Any]:
        return super()._sampling() | {"samples": self.samples}

    def _populate(self, run: Run, state: State, genes: np.ndarray, scores: np.ndarray) -> None:
        rows = distinct(genes)
        rows = rows[fitness_order(run, scores[rows], self.constraint_handling)[: self.population]]
        state["genes"], state["scores"] = genes[rows], scores[rows]

    def _start(self, run: Run) -> State:
        state: State = {"generation": 0, "stalled": 0, "fruitless": 0, "record": [np.inf, np.inf]}
        genes = first_population(run, self.population)
        self._populate(run, state, genes, run.score(genes))
        return state

    def _generation(self, run: Run, state: State) -> bool:
        genes, scores = state["genes"], state["scores"]
        if state["stalled"] >= self.stall:
            state["stalled"] = 0
            if not worth_restarting(state, merit(run.archive.scores), self.restarts):
                return False
            genes = random_genes(run, self.population)
            self._populate(run, state, genes, run.score(genes))
        else:
            children = breed(run, genes, self.population, self.crossover, self.mutation)
            full = len(genes) == self.population and not violation(scores).any()
            # Full sampling is a baseline, so it takes no short cut.
            prune = full and run.goals.least_cost and self.samples is None
            scored = run.score(children, scores[:, OBJECTIVE].max() if prune else np.inf)
            self._populate(run, state, np.vstack([genes, children]), np.vstack([scores, scored]))
            unchanged = merit(state["scores"]) == merit(scores)
            state["stalled"] = state["stalled"] + 1 if unchanged else 0
        return True
