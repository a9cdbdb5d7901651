"""Which of a design's works come in which year."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError, number
from wdnrel.methods.phasing.any_measure import exact_plan, searched_plan
from wdnrel.methods.phasing.fire_cover import fire_plan
from wdnrel.methods.phasing.staging import Staging
from wdnrel.problem.design import Design, require_design
from wdnrel.problem.measure import Measure
from wdnrel.problem.working import Working
from wdnrel.problem.works.unbuilt import translated, with_unbuilt
from wdnrel.problem.works.works import Works
from wdnrel.reliability.fire.cover import FireCover
from wdnrel.support.display import Summarised, amount, counted
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd


class Phases(Summarised):
    """A design's works in stages.

    Attributes
    ----------
    designs
        The network after each stage. A `Size` pipe that is not yet paid for is "unbuilt": it is
        closed, and costs nothing.
    values
        The measure after each stage.
    """

    def __init__(self, staging: Staging, plan: np.ndarray, stages: int, own: Working) -> None:
        self._works, self._plan, self._name = staging.works, plan, staging.measure.name
        works, built = staging.works, plan <= np.arange(-1, stages)[:, None]
        self._at_first, *self.values = staging.values(built).tolist()
        self.designs = [_design(works.genes_with(row), works.working, own) for row in built[1:]]

    def table(self) -> pd.DataFrame:
        """The works by `stage`, from 1. Those that are left over come last, with none."""
        import pandas as pd

        works, order = self._works, np.argsort(self._plan, kind="stable")
        names = [name for at in order for name in works.each[at].ids]
        stages = pd.Series(
            [self._plan[at] + 1 for at in order for _ in works.each[at].ids], names, "Int64"
        )
        table = Design(works.working, works.genes).table().loc[names]
        table.insert(0, "stage", stages.where(stages <= len(self.designs)))
        table["cost"] = [cost for at in order for cost in works.each[at].costs]
        return table

    def _summary(self) -> tuple[str, dict[str, str]]:
        def works(mask: np.ndarray) -> str:
            return f"{counted(int(mask.sum()), 'work')} for {amount(self._works.costs[mask].sum())}"

        facts = {"at first": f"{self._name} {amount(self._at_first)}"}
        for stage, value in enumerate(self.values):
            facts[f"stage {stage + 1}"] = (
                f"{self._name} {amount(value)}, {works(self._plan == stage)}"
            )
        if (left := self._plan >= len(self.designs)).any():
            facts["left over"] = works(left)
        return "Phases", facts

    def _preview(self) -> pd.DataFrame:
        return self.table()


def _design(genes: np.ndarray, staged: Working, own: Working) -> Design:
    """One of the user's `own` problem, if that can hold it."""
    if (genes[np.flatnonzero(staged.pipes.optional)] == 0).any():
        return Design(staged, genes)
    return Design(own, translated(genes, staged, own))


def phase(
    design: Design, budgets: Iterable[float], measure: Measure, *, workers: Any = None
) -> Phases:
    """Order a design's works into stages, to gain the most of a measure soonest.

    The aim is the best sum of the measure over the stages. With a dozen works or fewer, and a
    measure that is quick, every plan is compared. A work is put off until it helps, or until the
    money so far pays for the whole design. A stage need not meet the problem's limits.

    Parameters
    ----------
    budgets
        The capital for each stage. What is not spent carries over.
    measure
        Any measure, such as `FireCover`.
    workers
        A count (default: all cores), an executor or a Dask client.
    """
    require_design(design, "phase")
    if not isinstance(measure, Measure):
        raise InputError(
            f"phase takes a measure, such as wr.FireCover(...), not {measure!r}. Put @wr.measure "
            "above a function of your own."
        )
    if isinstance(budgets, str | dict) or not isinstance(budgets, Iterable):
        raise InputError("`budgets` is a list with a sum for each stage, such as [5e5, 5e5, 1e6].")
    sums = np.array([number(each, "Each of `budgets`", least=0) for each in budgets])
    if not len(sums):
        raise InputError("`budgets` is empty; give a sum for each stage.")
    own, staged = design._working, with_unbuilt(design._working)
    measure._check(staged)
    works = Works(staged, translated(design._genes, own, staged))
    with Workers(workers) as pool:
        staging = Staging(works, sums, measure, pool)
        return Phases(staging, _plan(staging), len(sums), own)


def _plan(staging: Staging) -> np.ndarray:
    if not staging.stages:
        return np.zeros(len(staging.costs), dtype=np.int64)
    if (plan := exact_plan(staging)) is not None:
        return plan
    if isinstance(staging.measure, FireCover):
        return fire_plan(staging, staging.measure)
    return searched_plan(staging)
