"""The question that `phase` asks. A plan is the stage of each work, counted from 0."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from wdnrel.problem.measure import Measure
from wdnrel.problem.works.works import Works
from wdnrel.support.ledger import ledger
from wdnrel.support.workers import Workers

Worth = Callable[[np.ndarray], np.ndarray]  # from rows of masks of works; more is better
_ROUNDING = 1e-12
_TASK_WORK = 100_000
_WORST = -1e100  # sums of it stay finite


def _scores(context: tuple[Works, Measure], built: np.ndarray) -> np.ndarray:
    works, measure = context
    return measure._score(works.batch(built))


class Staging:
    """Only the `stages` that cannot pay for everything need a choice; that number means "later"."""

    def __init__(self, works: Works, budgets: np.ndarray, measure: Measure, pool: Workers) -> None:
        self.works, self.measure, self.pool, self.costs = works, measure, pool, works.costs
        funds = np.cumsum(budgets) * (1 + _ROUNDING)
        self.funds = funds[funds < self.costs.sum()]
        self.stages = len(self.funds)
        self._known: dict[bytes, float] = {}
        self.work = 1  # solves times links, for one value
        before = ledger.solves
        self.values(np.ones((1, len(works)), dtype=bool))
        self.work = max(ledger.solves - before, 1) * len(works.working.structure.links)

    @property
    def evaluations(self) -> int:
        return len(self._known)

    def values(self, built: np.ndarray) -> np.ndarray:
        """The measure for rows of masks of works."""
        keys = [np.packbits(row).tobytes() for row in built]
        new = {key: at for at, key in enumerate(keys) if key not in self._known}
        rows, size = built[list(new.values())], max(1, min(_TASK_WORK // self.work, 256))
        tasks = [(rows[first : first + size],) for first in range(0, len(rows), size)]
        found: list[Any] = self.pool.map(_scores, (self.works, self.measure), tasks)
        self._known.update(zip(new, (float(v) for part in found for v in part), strict=True))
        return np.array([self._known[key] for key in keys])

    def worth(self, built: np.ndarray) -> np.ndarray:
        signed = self.values(built) * (1 if self.measure.maximize else -1)
        return np.nan_to_num(signed, nan=_WORST, neginf=_WORST, posinf=-_WORST)

    def built(self, plan: np.ndarray) -> np.ndarray:
        """Stages x works."""
        return plan <= np.arange(self.stages)[:, None]

    def affordable(self, plan: np.ndarray) -> bool:
        return bool((self.built(plan) @ self.costs <= self.funds).all())

    def gains(self, plans: list[np.ndarray]) -> np.ndarray:
        """What each plan is judged by: the sum of its stages' worth."""
        built = np.concatenate([self.built(plan) for plan in plans])
        return self.worth(built).reshape(len(plans), -1).sum(axis=1)

    def best_of(self, plans: list[np.ndarray]) -> np.ndarray:
        return plans[int(self.gains(plans).argmax())]

    def in_order(self, order: Iterable[int], queue: bool = False) -> np.ndarray:
        """Each work as early as the money allows; in a `queue`, none before the one ahead."""
        plan, left, earliest = np.full(len(self.costs), self.stages), self.funds.copy(), 0
        for work in order:
            short = np.flatnonzero(left < self.costs[work])
            plan[work] = stage = max(short.max(initial=-1) + 1, earliest)
            left[stage:] -= self.costs[work]
            earliest = stage * queue
        return plan

    def cheapest_first(self) -> np.ndarray:
        return self.in_order(np.argsort(self.costs, kind="stable"))

    def deferred(self, plan: np.ndarray, worth: Worth) -> np.ndarray:
        """The plan with each work put off until it helps, which joins it to those that it needs."""
        plan, dearest = plan.copy(), np.argsort(-self.costs, kind="stable")
        for stage in range(self.stages):
            for work in dearest[plan[dearest] == stage]:
                built = np.array([plan <= stage] * 2)
                built[1, work] = False
                with_it, without = worth(built)
                plan[work] += without >= with_it
        return plan
