"""What to build now, and what can wait until growth is known."""

from __future__ import annotations

import collections
import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wdnrel.api.optimize import checked_budget, checked_goals, identity_of, require_solves, resumed
from wdnrel.api.result import Plan
from wdnrel.errors import InputError, fraction, listing, number, warn
from wdnrel.methods.guided.method import Guided
from wdnrel.problem.future import Future, checked_year
from wdnrel.problem.measure import Constraint, Measure
from wdnrel.problem.problem import Problem, items_of
from wdnrel.search.plans.driver import PlanDriver
from wdnrel.search.plans.horizon import Horizon
from wdnrel.search.plans.run import TreeRun
from wdnrel.support import spec
from wdnrel.support.by_id import is_mapping
from wdnrel.support.display import listed
from wdnrel.support.workers import Workers

_LEAST_LIKELY, _MOST_LIKELY = 0.6, 9.0  # a whole town's growth


def plan(
    problem: Problem,
    futures: Iterable[Future] | Future,
    *,
    years: Iterable[float],
    interest_rate: float,
    budgets: Iterable[float] | Mapping[float, float] | float | None = None,
    objective: Measure | None = None,
    constraints: Iterable[Constraint] | Constraint = (),
    seed: int | None = None,
    max_seconds: float | None = None,
    max_solves: int | None = None,
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Plan:
    """Find what to build in each of `years`, in each future.

    The works that stand after a year meet every loading and constraint until the next of `years`,
    and the last until the last year that a future names. Nothing built is undone or resized, and a
    `Size` pipe is not there until it is built. Futures that have grown alike up to a year have the
    same works in that year. Pump schedules and other free settings are chosen anew in each stage.

    Parameters
    ----------
    futures
        One makes an ordinary master plan.
    years
        Those in which works may be built, counted from today, such as ``[0, 10, 20]``.
    interest_rate
        At which later works are discounted: 0.04 for 4%. Energy is paid for as the problem's
        `Energy` says or, if its years end before the plan does, until then and at this rate.
    budgets
        The most capital in each of `years`: a list, a dict by year, or one number for each. What is
        unspent is carried over.
    objective
        A measure, whose expected sum over `years` is optimised in place of the expected present
        value of cost.
    constraints, seed, max_seconds, max_solves, workers, checkpoint, progress
        As for `optimize`. A sampled target is confirmed in each year and future.
    """
    budget, method = checked_budget(max_seconds, max_solves), Guided()
    if not isinstance(objective, Measure | None):
        raise InputError("A plan has one `objective`, such as wr.Todini(); leave it out for cost.")
    goals = checked_goals(problem, objective, constraints, "plan")
    futures, years = _checked_futures(futures), _checked_years(years)
    terms = years, fraction(interest_rate, "interest_rate"), _checked_budgets(budgets, years)
    horizon = Horizon(problem, futures, *terms)
    _warn_of_growth(horizon)
    require_solves(budget, goals, len(horizon.moments))

    def identity() -> dict[str, Any]:
        own = identity_of(goals, method, np.zeros(0))
        return own | {"problem": spec.digest([own["problem"], futures, *terms])}

    file, seed = resumed(checkpoint, identity, seed, problem)
    tree = horizon.tree(dataclasses.replace(goals, seed=seed, max_solves=budget.max_solves))
    with Workers(workers) as pool:
        return PlanDriver(TreeRun(tree, budget, pool), method, file, horizon).result(Plan, progress)


def _warn_of_growth(horizon: Horizon) -> None:
    """Of 0.2 or 20, written for 20% more; and of a development that some year leaves out."""
    for at, future in enumerate(horizon.futures):
        there = np.array([horizon.factors(at, year) > 0 for year in sorted({0, *future.growth})])
        changes = np.diff(there, axis=0).sum(axis=0)
        if names := list(itertools.compress(horizon.working.structure.junctions, changes > 1)):
            warn(
                f"In future {future.name!r}, demand comes and goes at {listed('junction', names)}. "
                "A factor is 1 where it is left out, so give a development 0 in year 0, and in "
                "each year until it comes."
            )
        growth = horizon.growth(at, horizon.end)
        if growth < _LEAST_LIKELY or growth > _MOST_LIKELY:
            warn(
                f"In future {future.name!r}, the town's demand in year {horizon.end:g} is "
                f"{growth:.3g} times today's. Growth is a factor: for 20% more, write 1.2."
            )


def _checked_futures(given: Any) -> tuple[Future, ...]:
    futures = items_of(given, Future, "futures", "use wr.Future('fast', {10: 1.2, 20: 1.5}).")
    if not futures:
        raise InputError(
            "`futures` is empty; give one at least, such as wr.Future('a', {20: 1.3})."
        )
    for name, count in collections.Counter(each.name for each in futures).items():
        if count > 1:
            raise InputError(f"Two futures are named {name!r}; give each its own name.")
    return futures


def _checked_years(given: Any) -> list[float]:
    each = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    years = [checked_year(year, "years") for year in each]
    if not years:
        raise InputError("`years` is empty; give those in which to build, such as [0, 10, 20].")
    for first, then in itertools.pairwise(years):
        if then <= first:
            raise InputError(f"`years` must rise, but year {then:g} follows year {first:g}.")
    return years


def _checked_budgets(given: Any, years: list[float]) -> list[float] | None:
    if given is None:
        return None
    if is_mapping(given):
        given = dict(given.items())
        for year in given.keys() ^ set(years):
            raise InputError(
                f"`budgets` and `years` differ in year {year!r}; give a budget, which may be 0, "
                f"for each of {listing(years)} and no other."
            )
        given = [given[year] for year in years]
    each = list(given) if isinstance(given, Iterable) else [given] * len(years)
    if len(each) != len(years):
        raise InputError(
            f"`budgets` takes one sum for each of the {len(years)} years, not {len(each)}."
        )
    return [
        number(b, f"The budget of year {y:g}", least=0) for y, b in zip(years, each, strict=True)
    ]
