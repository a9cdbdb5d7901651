"""What a search for a plan found, as tables and reports read it."""

from __future__ import annotations

import bisect
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError, listing, number, unknown
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.future import Future
from wdnrel.problem.problem import Problem
from wdnrel.problem.works.reasons import Reason, Reasons
from wdnrel.problem.works.unbuilt import translated
from wdnrel.search.plans.horizon import Horizon, Moment
from wdnrel.support.display import Summarised, amount, counted
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

_MOST_STAGES = 12  # that a plan's repr lists


@dataclass(frozen=True, repr=False, eq=False)
class PlanRecord(Summarised):
    """The fields of a `Plan`, which documents them, and their readers."""

    success: bool
    message: str
    cost: float
    value: float
    all_now: float | None
    stop_reason: str
    solves: int
    failed_solves: int
    seconds: float
    seed: int
    _horizon: Horizon
    _genes: np.ndarray  # stages x genes
    _columns: dict[str, list[float]]  # measures, by moment
    _aim: str
    _required: list[str]

    @property
    def problem(self) -> Problem:
        """The problem, at today's demands."""
        return self._horizon.problem

    @property
    def futures(self) -> tuple[Future, ...]:
        """The futures, as given."""
        return tuple(self._horizon.futures)

    @property
    def years(self) -> tuple[float, ...]:
        """Those in which works may be built."""
        return tuple(self._horizon.years)

    def design(self, year: float, future: str | Future | None = None) -> Design:
        """The network that stands after a year's works, with that year's demands.

        Any year until the plan's end may be given. `future` may be left out where all are alike.
        """
        horizon, names = self._horizon, [each.name for each in self.futures]
        year = number(year, "year", least=horizon.years[0], most=horizon.end)
        name = future.name if isinstance(future, Future) else future
        if name is not None and name not in names:
            raise unknown("future", name, names, "plan.design")
        meant = range(len(names)) if name is None else [names.index(name)]
        found = {(horizon.stage_of(at, year), horizon.factors(at, year).tobytes()) for at in meant}
        if len(found) > 1:
            raise InputError(f"The futures differ by year {year:g}; name one of {listing(names)}.")
        genes, staged = self._genes[horizon.stage_of(meant[0], year)], horizon.working
        if not genes[: len(staged.pipes.sizes)][staged.pipes.optional].all():
            return Design(horizon.grown(meant[0], year), genes)
        own = self.problem.grown(horizon.stated(horizon.factors(meant[0], year)), year)._working
        return Design(own, translated(genes, staged, own))

    def _names(self, futures: Any) -> tuple[str, ...]:
        return tuple(self.futures[at].name for at in futures)

    @functools.cached_property
    def _works(self) -> list[pd.DataFrame]:
        """By stage, the lines of its design's table that are new, with what it pays for each."""
        working, found = self._horizon.working, list["pd.DataFrame"]()
        tables = [Design(working, genes).table() for genes in self._genes]
        idle = Design(working, working.genes.first).table()
        for stage, table in zip(self._horizon.stages, tables, strict=True):
            before = tables[stage.parent] if stage.parent >= 0 else idle.assign(cost=0.0)
            before = before.reindex(table.index)
            table = table.assign(cost=table["cost"] - before["cost"].fillna(0))
            begun = before["action"].isin(["keep", "unbuilt"]) & (
                table["action"] != before["action"]
            )
            found.append(table[begun | (table["cost"] != 0)].rename_axis("id"))
        return found

    def spending(self) -> pd.DataFrame:
        """The capital that is spent, with a row for each year and a column for each future."""
        import pandas as pd

        horizon, spent = self._horizon, np.zeros((len(self.years), len(self.futures)))
        for stage, works in zip(horizon.stages, self._works, strict=True):
            spent[self.years.index(stage.year), list(stage.futures)] = works["cost"].sum()
        return pd.DataFrame(
            spent, pd.Index(self.years, name="year"), [f.name for f in self.futures]
        )

    def checks(self) -> pd.DataFrame:
        """A row for each state of the town in which a stage's works were solved.

        It has the year in which they were `built`, the `year` and `futures` of the demand, its
        `growth` since year 0, and each measure, with its 95% interval on fresh samples.
        """
        import pandas as pd

        horizon, names = self._horizon, ["built", "year", "futures", "growth"]
        rows = [
            (horizon.stages[stage].year, year, self._names(own), horizon.growth(own[0], year))
            for stage, year, own, _ in horizon.moments
        ]
        table = pd.DataFrame(rows, columns=names).assign(**self._columns)
        return table.sort_values(names[:2], kind="stable", ignore_index=True)

    def table(self) -> pd.DataFrame:
        """A row for each work: its `year`, its `futures`, what it is, and its `cost` in that year.

        Then comes the worst limit that is missed without it before the next works, as in
        `Design.explain`; and the year in which that begins, `needed_in`, with the `growth` of the
        town's demand by then. These are blank for a work that no limit needs so soon.
        """
        return self._table.copy()

    @functools.cached_property
    def _table(self) -> pd.DataFrame:
        import pandas as pd

        with Workers() as workers:
            why = workers.map(_reasons, self, [(at,) for at in range(len(self._works))])
        names, parts = [*Reason._fields, "needed_in", "growth"], []
        for stage, works, reasons in zip(self._horizon.stages, self._works, why, strict=True):
            table = works.join(pd.DataFrame.from_dict(reasons, "index", columns=names))
            table = table.rename_axis("id").reset_index()
            table.insert(0, "futures", [self._names(stage.futures)] * len(table))
            table.insert(0, "year", stage.year)
            parts.append(table)
        table = pd.concat([part for part in parts if len(part)] or parts[:1])
        table = table[[*(name for name in table if name not in ("cost", *names)), "cost", *names]]
        table = table.astype(dict.fromkeys(["shortfall", *names[-2:]], float))
        return table.sort_values("year", kind="stable", ignore_index=True)

    def _summary(self) -> tuple[str, dict[str, str]]:
        horizon, facts = self._horizon, {"expected present cost": amount(self.cost)}
        if self._aim != "minimise cost":
            facts[f"{self._aim.partition(' ')[2]}, summed over the years"] = amount(self.value)
        if self.all_now is not None:
            facts["building everything now"] = amount(self.all_now)
        order = sorted(range(len(self._works)), key=lambda at: horizon.stages[at].year)
        for at in order[:_MOST_STAGES]:
            (year, _, futures, *_), works = horizon.stages[at], self._works[at]
            said = f"{counted(len(works), 'work')} for {amount(works['cost'].sum())}"
            facts[horizon.named(year, futures)] = said if len(works) else "no works"
        if len(order) > _MOST_STAGES:
            facts["and"] = f"{len(order) - _MOST_STAGES} more stages"
        facts["spent"] = (
            f"{counted(self.solves, 'solve')} in {self.seconds:.1f} s, seed {self.seed}"
        )
        return f"Plan: {self.message}", facts | {"stop reason": self.stop_reason}

    def _preview(self) -> pd.DataFrame:
        return self.spending()


def _reasons(plan: PlanRecord, stage: int) -> dict[str, tuple]:
    """By id, the worst `Reason` in a stage's moments; and the year and growth when it begins."""
    horizon, new = plan._horizon, set(plan._works[stage].index)
    worst: dict[tuple[str, ...], tuple[Reason, Moment, np.ndarray]] = {}
    for moment in (each for each in horizon.moments if each.stage == stage and new):
        reasons = Reasons(moment.working, plan._genes[stage])
        for at, work in enumerate(reasons.works.each):
            known = worst.get(work.ids, [Reason()])[0]
            if new & {*work.ids} and (reason := reasons.of(at)).shortfall > known.shortfall:
                without = reasons.works.genes_with(np.arange(len(reasons.works)) != at)
                worst[work.ids] = reason, moment, without
    found: dict[str, tuple] = {}
    for ids, (reason, moment, without) in worst.items():
        year = _first_missed(horizon, moment, str(reason.loading), without)
        found |= dict.fromkeys(ids, (*reason, year, horizon.growth(moment.futures[0], year)))
    return found


def _first_missed(horizon: Horizon, moment: Moment, loading: str, genes: np.ndarray) -> float:
    """The whole year from which a design fails a loading, on the way to a moment when it does."""
    years = [*np.arange(horizon.stages[moment.stage].year, moment.year).tolist(), moment.year]

    def fails(year: float) -> bool:
        working = horizon.grown(moment.futures[0], year)
        cases = [case for case in working.cases if case.name == loading]
        return bool(Batch(working, genes[None]).violation(cases)[0])

    return years[bisect.bisect(years, False, hi=len(years) - 1, key=fails)]
