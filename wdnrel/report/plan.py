"""The page that `Plan.report` writes, for those who must adopt the plan."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

import numpy as np

from wdnrel.plot.maps import additions
from wdnrel.problem.design import Design
from wdnrel.report import page
from wdnrel.report.maps import map_size
from wdnrel.report.page import cell, note, tag
from wdnrel.report.request import LIMIT_NAMES, prices, request
from wdnrel.report.writer import STOPS, check_path, not_found, write_page
from wdnrel.search.plans.record import PlanRecord
from wdnrel.support.display import amount, counted

if TYPE_CHECKING:
    import pandas as pd

_MOST_MAPS = 24  # each takes about a second, and a town's a quarter of a megabyte
_ACCESSORIES = "riser", "generator"  # whose reason is that of their tank or their pumps


def write_plan_report(plan: PlanRecord, path: str | os.PathLike[str]) -> None:
    """Everything on the page comes from the plan itself, so a loaded one gives the same page."""
    check_path(plan.problem, path)
    horizon, drawn = plan._horizon, list[int]()
    order = sorted(range(len(horizon.stages)), key=lambda at: horizon.stages[at].year)
    first = [at for at in order if horizon.stages[at].year == 0]
    terms = {
        "aim": plan._aim,
        "further requirements": "; ".join(plan._required) or "none",
        "interest rate": f"{100 * horizon.interest_rate:g}%",
    }
    sections = {
        "Commit to now": (part for at in first for part in _stage(plan, at, drawn)),
        "What can wait, and what triggers it": (
            part for at in order[len(first) :] for part in _stage(plan, at, drawn)
        ),
        "Spending by year": _spending(plan),
        "The futures": _futures(plan),
        "What was checked": _checks(plan),
        "What was asked": request(plan.problem, terms),
        "Prices": prices(plan.problem),
    }
    write_page(plan.problem, path, "Master plan", _verdict(plan), sections)


def _verdict(plan: PlanRecord) -> Iterator[Element]:
    horizon = plan._horizon
    if plan.success:
        start = f"from year {plan.years[0]:g} " * bool(plan.years[0])
        said = f"This plan meets every limit in every future, {start}until year {horizon.end:g}."
        yield page.finding(said, True)
    else:
        said = "No plan was found. This page shows the closest; do not adopt it."
        yield from not_found(said, plan.message)
    now = [
        works for stage, works in zip(horizon.stages, plan._works, strict=True) if not stage.year
    ]
    facts = {"to commit to now": _sum_of(now[0]) if now else "nothing"}
    facts["expected present cost"] = amount(plan.cost)
    if plan._aim != "minimise cost":
        facts[f"{plan._aim.partition(' ')[2]}, summed over the years"] = amount(plan.value)
    if plan.all_now:
        saved = plan.all_now - plan.cost
        facts["building everything now"] = amount(plan.all_now)
        facts["saved by waiting"] = f"{amount(saved)}, or {100 * saved / plan.all_now:.1f}%"
    elif plan.success and plan.all_now is None and plan._aim == "minimise cost":
        facts["building everything now"] = "not found; a longer search may find it"
    yield page.facts(facts | {"the search ended because": STOPS[plan.stop_reason]})
    energy = " and of pumping" * (plan.problem._working.energy_case is not None)
    yield note(
        f"The expected present cost is that of the works{energy}, discounted to today and averaged "
        "over the futures. Costs are in the currency of the prices."
    )
    if plan.all_now:
        yield note("Building everything now means the cheapest network found for every future.")
    if plan._required:
        yield note(
            "The years from which works are needed are those of the limits alone. These "
            f"requirements may need them sooner: {'; '.join(plan._required)}."
        )


def _sum_of(works: pd.DataFrame) -> str:
    return f"{counted(len(works), 'work')}, for {amount(works['cost'].sum())}"


def _change(growth: float) -> str:
    return f"{100 * (growth - 1):+z.1f}%" if math.isfinite(growth) else ""


def _stage(plan: PlanRecord, at: int, drawn: list[int]) -> Iterator[Element]:
    horizon, table = plan._horizon, plan._table
    stage, names = horizon.stages[at], plan._names(horizon.stages[at].futures)
    works = table[(table["year"] == stage.year) & table["futures"].map(names.__eq__)]
    if stage.year:
        growth = _change(horizon.growth(stage.futures[0], stage.year))
        yield tag("h3", f"In {horizon.named(stage.year, stage.futures)}")
        said = f"By then the town's demand has changed by {growth or 'an unknown share'}."
        if len(names) < len(plan.futures):
            said += f" Its chance is {100 * stage.probability:.3g}%."
        yield tag("p", said)
    said = f"{_sum_of(works)}." if len(works) else "No works."
    if plan.success:
        said += f" The network then serves until year {stage.until:g}."
    if values := plan._columns.get(aim := plan._aim.partition(" ")[2]):
        first = [moment.stage for moment in horizon.moments].index(at)
        said += f" The value of {aim.replace('_', ' ')} is then {amount(values[first])}."
    yield tag("p", said)
    if not len(works):
        return
    idle = "no limit is missed yet" * (plan._aim == "minimise cost")
    rows = [
        [w["id"], w["action"], _size(w), _without(w, idle), _trigger(w), f"{w['cost']:z,.0f}"]
        for _, w in works.sort_values("cost", ascending=False, kind="stable").iterrows()
    ]
    yield page.filled_table(["id", "work", "size", "without it", "needed from", "cost"], rows, 5)
    if len(drawn) < _MOST_MAPS:
        drawn.append(at)
        working = horizon.grown(stage.futures[0], stage.year)
        design = Design(working, plan._genes[at])
        before = Design(working, plan._genes[stage.parent]) if stage.parent >= 0 else None
        caption = f"The works of {horizon.named(stage.year, stage.futures)}."
        yield page.figure(partial(additions, design, before), caption, map_size(design))


def _size(work: pd.Series) -> str:
    """In one cell, since a column for each dimension of pipes and tanks overflows the page."""
    parts = []
    for heading, value in work.loc["action":"cost"].iloc[1:-1].dropna().items():
        name, _, unit = str(heading).removesuffix(")").partition(" (")
        shown = cell(round(value, 1) if isinstance(value, float) and unit else value)
        parts += [f"{name} {shown} {unit}".strip()] * (name != "roughness")
    return ", ".join(parts)


def _without(work: pd.Series, otherwise: str) -> str:
    if not work["shortfall"] > 0:
        return "" if work["action"] in _ACCESSORIES else otherwise
    limit = LIMIT_NAMES.get(work["limit"], work["limit"])
    where = f"{work['element']} ({work['loading']})"
    if math.isinf(work["shortfall"]):
        return f"{limit}: {where}"
    return f"{limit} is missed by {work['shortfall']:.3g} {work['unit']} at {where}"


def _trigger(work: pd.Series) -> str:
    if math.isnan(work["needed_in"]):
        return ""
    growth = f", at demand {_change(work['growth'])}" * math.isfinite(work["growth"])
    return f"year {work['needed_in']:g}{growth}" if work["needed_in"] else "today"


def _spending(plan: PlanRecord) -> Iterator[Element]:
    horizon, spent = plan._horizon, plan.spending().T
    lines = dict(zip(spent.index, spent.to_numpy(), strict=True))
    rows = [*lines.items(), *[("expected", horizon.chances @ spent.to_numpy())] * (len(lines) > 1)]
    rows += [("budget", np.array(horizon.budgets))] * bool(horizon.budgets)
    yield page.table(
        ["future", *(f"year {year:g}" for year in plan.years), "in all"],
        ([name, *(f"{money:z,.0f}" for money in (*row, row.sum()))] for name, row in rows),
    )
    yield note("Capital, in the year in which it is spent. An unspent budget is carried over.")


def _futures(plan: PlanRecord) -> Iterator[Element]:
    horizon, years = plan._horizon, sorted({*plan.years, plan._horizon.end} - {0})
    yield page.table(
        ["future", "chance", *(f"year {year:g}" for year in years)],
        (
            [each.name, f"{100 * horizon.chances[at]:.3g}%"]
            + [_change(horizon.growth(at, year)) for year in years]
            for at, each in enumerate(plan.futures)
        ),
    )
    yield note("The change in the whole town's demand. Futures may also differ in where it comes.")


def _checks(plan: PlanRecord) -> Iterator[Element]:
    table = plan.checks()
    yield tag("p", "Each stage was solved in EPANET, in every loading, at each of these demands.")
    rows = (
        [f"{built:g}", f"{year:g}", ", ".join(futures), _change(growth), *map(page.rounded, values)]
        for built, year, futures, growth, *values in table.itertuples(index=False)
    )
    measures = [name.replace("_", " ") for name in table.columns[4:]]
    yield page.table(["works of year", "demand of year", "futures", "demand", *measures], rows, 3)
