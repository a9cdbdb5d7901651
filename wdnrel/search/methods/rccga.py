"""The robust chance-constrained genetic algorithm (Kapelan et al. 2003; Savic 2005)."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from wdnrel.errors import number
from wdnrel.problem.batch import Batch
from wdnrel.reliability import sampling
from wdnrel.search.budget import Stop
from wdnrel.search.evolution import breed, check_parameters, distinct, first_population
from wdnrel.search.method import Method, State
from wdnrel.search.run import Run
from wdnrel.search.scoring import (
    LIMITS,
    OBJECTIVE,
    SLACK,
    Goals,
    confirmable_slack,
    is_sampled,
    score_designs,
    violation,
)

_MEMBER_FIELDS = ("genes", "scores", "age", "tally", "checked")


def _exact_scores(goals: Goals, genes: np.ndarray) -> np.ndarray:
    exact = dataclasses.replace(goals, constraints=tuple(goals.exact_constraints))
    return score_designs(exact, genes)


def _few_samples(goals: Goals, genes: np.ndarray, block: sampling.Block) -> np.ndarray:
    batch = Batch(goals.problem, genes)
    return np.stack([m._tally(batch, block) for m, _ in goals.sampled_constraints], axis=1)


@dataclass(frozen=True, kw_only=True)
class RccGA(Method):
    """A GA for a sampled constraint that draws only a few samples for each design and generation.

    The better half of the population survives and ages, and a design is judged by its mean over
    its life. One that reaches `min_age` and beats the record is then sampled in full, which the
    paper does only once, at the end.

    Parameters
    ----------
    population, generations, crossover, mutation
        As for `GA`.
    samples
        Latin hypercube samples in each generation. Default: the paper's 5, 10 and 20 for targets
        up to 90%, up to 95% and beyond.
    min_age
        Generations that a design must survive to be the answer.
    penalty
        The objective is worsened by this share for a shortfall as large as the chance of failure
        that the target allows.
    stall, restarts
        As for `GA`.
    """

    population: int = 200
    generations: int | None = None
    crossover: float = 0.9
    mutation: float | None = None
    samples: int | None = None
    min_age: int = 20
    penalty: float = 0.15
    stall: int = 60
    restarts: int = 2

    def __post_init__(self) -> None:
        check_parameters(self)
        number(self.penalty, "RccGA penalty", above=0)

    def _check(self, run: Run) -> None:
        goals = run.goals
        if len(goals.objectives) > 1 or is_sampled(goals.objectives[0], run.problem):
            raise self._refusal("takes one objective, not sampled", "wr.methods.RobustNSGA2")
        if not goals.sampled_constraints:
            raise self._refusal(
                "needs a sampled constraint, such as on Robustness", "wr.methods.GA"
            )

    def _start(self, run: Run) -> State:
        state: State = {"generation": 0, "stalled": 0, "fruitless": 0}
        state["record"] = state["run_record"] = np.inf
        run.score(first_population(run, 1))
        return state | self._newborn(run, first_population(run, self.population))

    def _newborn(self, run: Run, genes: np.ndarray) -> State:
        if run.budget.solves_left < len(genes):
            raise Stop("max_solves")
        tasks = run.split(genes, run.problem._cases[0].work)
        width = 4 + run.problem._model.structure.junction_count
        return {
            "genes": genes,
            "scores": np.vstack(run.workers.map(_exact_scores, run.goals, tasks)),
            "age": np.zeros(len(genes), dtype=np.int64),
            "tally": np.zeros((len(genes), len(run.goals.sampled_constraints), width)),
            "checked": np.zeros(len(genes), dtype=bool),
        }

    def _sample(self, run: Run, state: State) -> None:
        goals, tail = run.goals, min(c.tail for _, c in run.goals.sampled_constraints)
        size = self.samples or (5 if tail > 0.099 else 10 if tail > 0.049 else 20)
        rows = np.flatnonzero((violation(state["scores"]) == 0) & ~state["checked"])
        if not len(rows):
            return
        if run.budget.solves_left < len(rows) * size:
            raise Stop("max_solves")
        block = sampling.Block(goals.seed, (sampling.AGEING, run.steps), size, "lhs")
        tasks = run.split(state["genes"][rows], size * run.problem._cases[0].work)
        tallies = run.workers.map(_few_samples, goals, [(*task, block) for task in tasks])
        state["tally"][rows] += np.concatenate(tallies)
        state["scores"][rows, SLACK] = np.min(
            [
                confirmable_slack(goals, measure, constraint, state["tally"][rows, at])
                for at, (measure, constraint) in enumerate(goals.sampled_constraints)
            ],
            axis=0,
        )

    def _check_elders(self, run: Run, state: State) -> None:
        scores = state["scores"]
        hopeful = (state["age"] >= self.min_age) & ~state["checked"] & (violation(scores) == 0)
        hopeful &= (scores[:, SLACK] >= 0) & (scores[:, OBJECTIVE] < state["run_record"])
        rows = np.flatnonzero(hopeful)
        if len(rows):
            full = run.score(state["genes"][rows])
            scores[rows, SLACK], state["checked"][rows] = full[:, SLACK], True
            best = full[violation(full) == 0, OBJECTIVE].min(initial=np.inf)
            if best < state["run_record"]:
                state["run_record"], state["stalled"] = float(best), 0

    def _order(self, run: Run, scores: np.ndarray) -> np.ndarray:
        tail = min(constraint.tail for _, constraint in run.goals.sampled_constraints)
        shortfall = np.maximum(-scores[:, SLACK], 0) / tail
        objective = np.clip(scores[:, OBJECTIVE], -1e100, 1e100)
        penalised = objective + self.penalty * np.abs(objective) * shortfall
        return np.lexsort((penalised, violation(scores)))

    def _step(self, run: Run, state: State) -> bool:
        state["generation"] += 1
        state["stalled"] += 1
        self._sample(run, state)
        self._check_elders(run, state)
        order = self._order(run, state["scores"])
        leader = state["scores"][order[0]]
        if not run.archive.feasible and np.isfinite(leader[LIMITS]) and state["stalled"] % 10 == 0:
            run.score(state["genes"][order[:1]])  # so that a failure names the closest design
        if state["stalled"] > self.stall + self.min_age:
            improved = run.archive.best < state["record"]
            state["fruitless"] = 0 if improved else state["fruitless"] + 1
            state |= {"record": run.archive.best, "run_record": np.inf, "stalled": 0}
            if state["fruitless"] >= self.restarts:
                return False
            state |= self._newborn(run, run.random_genes(self.population))
        else:
            kept = order[: self.population // 2]
            count = self.population - len(kept)
            children = breed(run, state["genes"][order], count, self.crossover, self.mutation)
            genes = np.vstack([state["genes"][kept], children])
            new = distinct(genes)
            new = genes[new[new >= len(kept)]]
            born = self._newborn(run, new if len(new) else run.random_genes(1))
            state["age"] += 1
            state |= {f: np.concatenate([state[f][kept], born[f]]) for f in _MEMBER_FIELDS}
        return self.generations is None or state["generation"] < self.generations
