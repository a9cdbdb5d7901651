"""The robust chance-constrained genetic algorithm (Kapelan et al. 2003; Savic 2005)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import number
from wdnrel.methods.evolutionary import ageing
from wdnrel.methods.evolutionary.evolution import (
    Evolution,
    breed,
    distinct,
    first_population,
    random_genes,
)
from wdnrel.methods.evolutionary.penalty import ADAPTIVE, penalised_cost
from wdnrel.methods.evolutionary.trades import trades
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.cache import keys_of
from wdnrel.search.patience import worth_restarting
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import OBJECTIVE, SHORTFALL, SLACK, confirmable_slack, violation

_ERRORS = 0.5  # standard errors for a design's promise, above its mean, and its proof, below
_YOUTH = 3  # generations of sampling that even a design without promise gets
_LIVES = 3  # none is sampled beyond this many times `min_age`
_CHECK_EVERY = 4  # generations between full samplings, of the best elder only
_SWAPPED = 0.3  # of children
_PROGRESS = 0.005
_FAR = 1.5  # from a record this much dearer than the leader, a fresh start is quicker than trades
_TRADES_A_STEP, _MOST_RAISES = 4, 3


def _with_swaps(run: Run, genes: np.ndarray) -> np.ndarray:
    """Exchange two genes in some designs, which moves capacity from one route to another."""
    rows = np.flatnonzero(run.rng.random(len(genes)) < _SWAPPED)
    first, second = run.rng.integers(len(run.sizes), size=(2, len(rows)))
    genes[rows, first], genes[rows, second] = genes[rows, second], genes[rows, first]
    return np.minimum(genes, run.sizes - 1)


@dataclass(frozen=True, kw_only=True)
class RccGA(Evolution):
    """A GA for a sampled constraint that draws only a few samples for each design and generation.

    The better half of the population survives and ages, and a design is judged by its mean over
    its life. Half of those places go by the mean plus half a standard error, and half by the mean
    less that. One that reaches `min_age` and would beat the record is sampled until it is
    clearly on one side of the target, which the paper does only once, at the end. When a
    population stalls, the cheaper neighbours of its best design are sampled in the same way.

    Parameters
    ----------
    population, generations, crossover, mutation, constraint_handling
        As for `GA`.
    samples
        Latin hypercube samples in each generation. Default: the paper's 5, 10 and 20 for targets
        up to 90%, up to 95% and beyond.
    min_age
        Generations that a design must survive to be the answer.
    penalty
        The objective is worsened by this share where failure is twice as likely as the target
        allows.
    stall
        Generations without improvement, beyond `min_age`, after which a population ends.
    restarts
        The search ends after this many restarts in a row have found nothing better.
    """

    population: int = 100
    generations: int | None = None
    crossover: float = 0.9
    mutation: float | None = None
    samples: int | None = None
    min_age: int = 20
    penalty: float = 0.2
    stall: int = 10
    restarts: int = 1
    constraint_handling: str = "feasibility"

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.penalty, "RccGA penalty", above=0)

    def _check(self, run: Run) -> None:
        self._require_exact_objective(run)
        if not run.goals.sampled_constraints:
            raise self._refusal(
                "needs a sampled constraint, such as on Robustness", "wr.methods.GA"
            )

    def _sampling(self) -> dict[str, Any]:
        # The method exists to save samples, and confirmation catches its errors.
        return {"samples": None, "hasty": True}

    def _start(self, run: Run) -> State:
        genes = first_population(run, self.population)
        run.score(genes[: len(run.starts) + 1])
        state: State = {"generation": 0, "fruitless": 0, "record": np.inf}
        return state | self._afresh(run, genes)

    def _afresh(self, run: Run, genes: np.ndarray) -> State:
        progress: State = {"stalled": 0, "leader": [np.inf, np.inf], "run_record": np.inf}
        progress |= {"holder": None, "trades": None}
        return progress | ageing.newborn(run, genes[distinct(genes)])

    def _tail(self, run: Run) -> float:
        return min(constraint.tail for _, constraint in run.goals.sampled_constraints)

    def _slacks(self, run: Run, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Each member's slack, and its standard error, which is zero once sampled in full."""
        goals, tail, rows = run.goals, self._tail(run), np.flatnonzero(state["age"])
        slack, error = np.full(len(state["age"]), np.inf), np.ones(len(state["age"]))
        for measure, constraint in goals.sampled_constraints if len(rows) else ():
            tally = Tally(state["tallies"][goals.sampled.index(measure)][rows])
            found = confirmable_slack(goals, measure, constraint, tally)
            slack[rows] = np.minimum(slack[rows], found)
            error[rows] = np.sqrt(tail * (1 - tail) / tally.count)
        known, scores = run.cache.find(keys_of(state["genes"]))
        slack[known], error[known] = scores[:, SLACK], 0
        return slack, error

    def _fitness(self, run: Run, state: State, slack: np.ndarray) -> np.ndarray:
        """Members x (violation, penalised objective)."""
        scores, shortfall = state["scores"], np.maximum(-slack, 0)
        if self.constraint_handling == ADAPTIVE:
            scores = scores.copy()
            scores[:, SHORTFALL] += shortfall
            return np.column_stack([np.zeros(len(scores)), penalised_cost(run, scores)])
        objective = np.clip(scores[:, OBJECTIVE], -1e100, 1e100)
        # By doublings, so that one failure in a first few samples is not fatal.
        worsening = self.penalty * np.log2(1 + shortfall / self._tail(run))
        size = np.maximum(np.abs(objective), 1e-9)
        return np.column_stack([violation(scores), objective + size * worsening])

    def _sample(self, run: Run, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Age the members by a generation, check the best elder, and return `_slacks`."""
        tail, objective = self._tail(run), state["scores"][:, OBJECTIVE]
        samples = self.samples or (5 if tail > 0.099 else 10 if tail > 0.049 else 20)
        sound = violation(state["scores"]) == 0
        slack, error = self._slacks(run, state)
        hopeful = (slack + _ERRORS * error >= 0) & (objective < state["run_record"])
        young = sound & (error > 0) & (state["age"] < _LIVES * self.min_age)
        young &= hopeful | (state["age"] < _YOUTH)
        ageing.grow_older(run, state, np.flatnonzero(young), samples)
        slack, error = self._slacks(run, state)
        hopeful &= (slack >= 0) & (state["age"] >= self.min_age)
        elders = np.flatnonzero(sound & hopeful & (error > 0))
        if len(elders) and state["generation"] % _CHECK_EVERY == 0:
            best = elders[[objective[elders].argmin()]]
            slack[best], error[best] = run.score(state["genes"][best])[:, SLACK], 0
        self._note_record(state, state["genes"], objective, sound & (error == 0) & (slack >= 0))
        return slack, error

    @staticmethod
    def _note_record(
        state: State, genes: np.ndarray, objective: np.ndarray, proven: np.ndarray
    ) -> bool:
        """Whether a proven design is this population's best so far."""
        objective = np.where(proven, objective, np.inf)
        if objective.min() >= state["run_record"]:
            return False
        state["run_record"], state["holder"] = float(objective.min()), genes[objective.argmin()]
        return True

    def _settle(self, run: Run, state: State, leader: np.ndarray) -> None:
        """Start the trades from the leader, a little enlarged, since it tends to fall short."""
        run.score(leader[None])  # so that a failure names the closest design
        for steps in range(1, _MOST_RAISES + 1):
            genes = np.minimum(leader + steps * (leader > 0), run.sizes - 1)
            scores = run.score(genes[None])
            if violation(scores)[0] == 0:
                state["run_record"], state["holder"] = float(scores[0, OBJECTIVE]), genes
                return

    def _trade(self, run: Run, state: State) -> None:
        """Try some neighbours of the record; a few samples cannot tell such close designs apart."""
        genes, state["trades"] = np.split(state["trades"], [_TRADES_A_STEP])
        scores = run.score(genes)
        if self._note_record(state, genes, scores[:, OBJECTIVE], violation(scores) == 0):
            state["trades"] = trades(run, state["holder"])

    def _restart(self, run: Run, state: State) -> bool:
        if not worth_restarting(state, run.archive.best, self.restarts):
            return False
        state |= self._afresh(run, random_genes(run, self.population))
        return True

    def _step(self, run: Run, state: State) -> bool:
        if state["trades"] is None:
            return super()._step(run, state)
        if not len(state["trades"]):
            return self._restart(run, state)
        self._trade(run, state)
        return True

    def _generation(self, run: Run, state: State) -> bool:
        state["stalled"] += 1
        slack, error = self._sample(run, state)
        promise = self._fitness(run, state, slack + _ERRORS * error)
        proof = self._fitness(run, state, slack - _ERRORS * error)
        orders = [np.lexsort(fitness.T[::-1]) for fitness in (proof, promise)]
        # By promise alone, lucky newborns would crowd out every design that meets the target.
        survivors = list(dict.fromkeys(np.column_stack(orders).ravel()))[: self.population // 2]
        leader = proof[orders[0][0]].tolist()
        if [leader[0], leader[1] + _PROGRESS * abs(leader[1])] < state["leader"]:
            state["leader"], state["stalled"] = leader, 0
        parents = state["genes"][orders[0][: self.population // 2]]
        if self._is_last(state) or state["stalled"] > self.stall + self.min_age:
            self._settle(run, state, parents[0])
            if self._is_last(state):
                return False
            leading = state["scores"][survivors[0], OBJECTIVE]
            if not run.goals.least_cost or state["run_record"] > _FAR * leading:
                return self._restart(run, state)
            state["trades"] = trades(run, state["holder"])
            return True
        count = self.population - len(survivors)
        children = _with_swaps(run, breed(run, parents, count, self.crossover, self.mutation))
        if run.goals.least_cost and not promise[survivors, 0].any():
            cutoff = promise[orders[1][len(survivors) - 1], 1]
            children = children[run.working.genes.capital(children) < cutoff]
        ageing.keep(state, np.array(survivors))
        ageing.admit(run, state, children)
        return True
