"""The robust NSGA-II of Kapelan et al., as in Savic (2005)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.methods.evolutionary import ageing
from wdnrel.methods.evolutionary.evolution import (
    Evolution,
    breed,
    distinct,
    first_population,
    pareto_ranking,
)
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import (
    LIMITS,
    OBJECTIVE,
    SHORTFALL,
    SLACK,
    confirmable_slack,
    is_sampled,
    violation,
)

_LIVES = 3  # a design is sampled until it is this many times `min_age` old
_ONE_ERROR = 0.16  # the chance of lying one standard error off, on one side


@dataclass(frozen=True, kw_only=True)
class RobustNSGA2(Evolution):
    """NSGA-II for cost against robustness or risk, on a few samples a design and generation.

    A design is judged by its mean over its life, and enters the front at that mean once it is
    `min_age` old; a younger one only at a standard error worse. The front that is returned is
    assessed again on fresh samples.

    Parameters
    ----------
    population, generations, crossover, mutation
        As for `GA`.
    samples
        Latin hypercube samples in each generation; the paper tries 5 to 20.
    min_age
        Generations that a design must survive for its mean to be trusted.
    stall
        The search ends when this many generations add under 0.01% to the hypervolume.
    """

    population: int = 100
    generations: int | None = None
    crossover: float = 0.9
    mutation: float | None = None
    samples: int = 20
    min_age: int = 20
    stall: int = 40

    def _check(self, run: Run) -> None:
        if len(run.goals.objectives) < 2:
            instead = "wr.methods.RccGA" if run.goals.sampled_constraints else "wr.methods.GA"
            raise self._refusal("needs two or more objectives", instead)
        if not run.goals.sampled:
            raise self._refusal("needs a sampled measure, such as Robustness", "wr.methods.NSGA2")

    def _start(self, run: Run) -> State:
        genes = first_population(run, self.population)
        run.score(genes[: len(run.starts) + 1])
        members = ageing.newborn(run, genes[distinct(genes)])
        return members | {"generation": 0, "front": run.archive.scores}

    def _scores(self, run: Run, state: State, wary: bool = False) -> np.ndarray:
        """Scores with the running means filled in or, if `wary`, with worse ones for the young."""
        goals, working, scores = run.goals, run.working, state["scores"].copy()
        rows = np.flatnonzero(state["age"])
        scores[(violation(scores) == 0) & (state["age"] == 0), LIMITS] = np.inf  # not yet sampled
        if not len(rows):
            return scores
        tallies = {m: Tally(t[rows]) for m, t in zip(goals.sampled, state["tallies"], strict=True)}
        for column, measure in enumerate(goals.objectives, start=OBJECTIVE):
            if is_sampled(measure, working):
                values = measure._estimate(tallies[measure], working)
                if wary:
                    low, high = measure._bounds(tallies[measure], _ONE_ERROR, working)
                    values = low if measure.maximize else high
                scores[:, column] = np.inf
                scores[rows, column] = -values if measure.maximize else values
        for measure, constraint in goals.sampled_constraints:
            slack = confirmable_slack(goals, measure, constraint, tallies[measure])
            scores[rows, SLACK] = np.minimum(scores[rows, SLACK], slack)
            scores[rows, SHORTFALL] += np.maximum(-slack, 0)
        return scores

    def _generation(self, run: Run, state: State) -> bool:
        if state["generation"] > 1:
            children = breed(run, state["genes"], self.population, self.crossover, self.mutation)
            ageing.admit(run, state, children)
        young = (violation(state["scores"]) == 0) & (state["age"] < _LIVES * self.min_age)
        ageing.grow_older(run, state, np.flatnonzero(young), self.samples)
        scores = self._scores(run, state)
        grown = state["age"] == self.min_age
        grown |= (not run.archive.feasible) & (violation(scores) > 0)
        run.archive.offer(state["genes"][grown], scores[grown])
        ageing.keep(state, pareto_ranking(self._scores(run, state, wary=True), self.population))
        if state["generation"] % self.stall == 0:
            # While the front moves fast nobody grows old, and that must not look like a stall.
            self._finish(run, state)
        return self._front_is_gaining(run, state)

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        """Offer the living too, at their wary values, since there may be few elders."""
        run.archive.offer(state["genes"], self._scores(run, state, wary=True))
        return {}
