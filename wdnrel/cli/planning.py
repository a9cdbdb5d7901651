"""The command `plan`."""

from __future__ import annotations

import argparse
import contextlib
import re

import wdnrel as wr
from wdnrel.cli import inputs, outputs
from wdnrel.cli.messages import say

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
    try:
        futures = wr.read_futures(given.futures, problem.network, base_year=given.base_year)
    except wr.InputError as error:
        raise wr.InputError(str(error).replace("base_year", "--base-year")) from None
    for year in (year for year in given.years if year < given.base_year):
        raise wr.InputError(f"--years {year:g} is before --base-year; give years of the calendar.")
    written = ["plan.json", "works.csv", "spending.csv", "plan.html"]
    paths = outputs.outputs_of(given, *written, "no-plan.html", "plan-checkpoint.json")
    print(problem, inputs.prices_of(problem), *futures, sep="\n", flush=True)
    found = wr.plan(
        problem,
        futures,
        years=[year - given.base_year for year in given.years],
        interest_rate=given.interest_rate,
        budgets=given.budgets[0] if len(given.budgets or ()) == 1 else given.budgets,
        constraints=constraints,
        seed=given.seed,
        max_seconds=given.max_seconds,
        max_solves=given.max_solves,
        workers=given.workers,
        checkpoint=paths["plan-checkpoint.json"] if given.checkpoint else None,
    )
    if not found.success:
        found.report(paths["no-plan.html"])
        earlier = f" {paths['plan.html']} is from an earlier run." * paths["plan.html"].exists()
        say("error", f"{found.message.rstrip('.')}.{earlier} See {paths['no-plan.html']}")
        return _NO_PLAN
    stages, outdated = _stages(found), ["no-plan.html"]
    with contextlib.suppress(wr.WdnrelError):
        outdated += _stages(wr.load(paths["plan.json"])).keys() - stages
    paths = outputs.outputs_of(given, *written, *stages)
    with outputs.together(paths, outputs.outputs_of(given, *outdated).values()) as drafts:
        found.save(drafts["plan.json"])
        for ending, stage in stages.items():
            found.design(*stage).write_inp(drafts[ending])
        table = found.table()
        table["futures"] = table["futures"].map(", ".join)
        wr.write_csv(table.set_index("year"), drafts["works.csv"])
        wr.write_csv(found.spending(), drafts["spending.csv"])
        found.report(drafts["plan.html"])
    print(found, *(f"Wrote {path}" for path in paths.values()), sep="\n")
    return 0
