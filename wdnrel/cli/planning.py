"""The command `plan`."""

from __future__ import annotations

import argparse
import contextlib
import re

import wdnrel as wr
from wdnrel.cli import inputs
from wdnrel.cli.messages import say
from wdnrel.cli.outputs import Outputs

_NO_PLAN = 1


def _stages(found: wr.Plan) -> dict[str, tuple[float, str]]:
    """By the ending of its file, the year and a future of each stage."""
    endings: dict[str, tuple[float, str]] = {}
    for year, _, futures, *_ in found._horizon.stages:
        name = found.futures[futures[0]].name
        own = "-" + re.sub(r"\W+", "_", name)[:60] if len(futures) < len(found.futures) else ""
        while f"year-{year:g}{own}.inp".lower() in map(str.lower, endings):
            own += "_"
        endings[f"year-{year:g}{own}.inp"] = year, name
    return endings


def plan(given: argparse.Namespace) -> int:
    constraints, problem = inputs.constraints_of(given), inputs.problem_of(given)
    futures = wr.read_futures(given.futures, problem.network, base_year=given.base_year)
    for year in (year for year in given.years if year < given.base_year):
        raise wr.InputError(f"--years {year:g} is before --base-year; give years of the calendar.")
    out = Outputs(given, "plan.json", "works.csv", "spending.csv", "plan.html", "no-plan.html")
    print(problem, inputs.prices_of(problem), *futures, sep="\n", flush=True)
    found = wr.plan(
        problem,
        futures,
        years=[year - given.base_year for year in given.years],
        interest_rate=given.interest_rate,
        budgets=given.budgets[0] if len(given.budgets or ()) == 1 else given.budgets,
        constraints=constraints,
        **inputs.search_of(given, out.path("plan-checkpoint.json")),
    )
    if not found.success:
        found.report(out.path("no-plan.html"))
        message = f"{found.message.rstrip('.')}.{out.earlier('plan.html')}"
        say("error", f"{message} See {out.path('no-plan.html')}")
        return _NO_PLAN
    outdated = ["no-plan.html"]
    with contextlib.suppress(wr.WdnrelError):
        outdated += _stages(wr.load(out.path("plan.json")))
    with out.together(outdated) as draft:
        found.save(draft("plan.json"))
        for ending, stage in _stages(found).items():
            found.design(*stage).write_inp(draft(ending))
        table = found.table()
        table["futures"] = table["futures"].map(", ".join)
        wr.write_csv(table.set_index("year"), draft("works.csv"))
        wr.write_csv(found.spending(), draft("spending.csv"))
        found.report(draft("plan.html"))
    print(found, *out.wrote, sep="\n")
    return 0
