"""The commands about breaks and valves. Each returns the exit status."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import wdnrel as wr
from wdnrel.cli import inputs, outputs
from wdnrel.cli.arguments import LIMITS
from wdnrel.cli.messages import say

_MOST_PRINTED = 10
_OF_TODAY = "risk.csv", "risk.png", "segments.png"
_OF_A_SEARCH = "works.csv", "valves.csv", "curve.csv", "renewed.inp", "renewal.html", "renewal.json"


def _problem(given: argparse.Namespace, network: wr.Network, decisions: list[Any]) -> wr.Problem:
    moment = None if given.hour is None else [wr.Loading("peak", time=given.hour)]
    limits = {name: getattr(given, name) for name in LIMITS}
    problem = wr.Problem(network, decisions, loadings=moment, **limits)
    problem = problem.grown(given.growth) if given.growth else problem
    return problem.exempt(given.exempt) if given.exempt else problem


def _save(draw: Any, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 7.5), layout="constrained")
    draw(ax=figure.subplots())
    figure.savefig(path, dpi=150)


def isolate(given: argparse.Namespace) -> int:
    network = inputs.network_of(given)
    valves = network.valves if given.valve_links else given.valves
    found = wr.isolate(_problem(given, network, []).design(), given.pipe, valves)
    print(found)
    if given.out:
        paths = outputs.outputs_of(given, "burst.png")
        with outputs.together(paths) as drafts:
            _save(partial(wr.plot.network, found), drafts["burst.png"])
        print(f"Wrote {paths['burst.png']}")
    return 0


def _measure(given: argparse.Namespace, valves: Any) -> wr.Interruptions:
    try:
        rate: Any = float(given.break_rate)
    except ValueError:
        rate = given.break_rate = Path(given.break_rate)
    if isinstance(rate, float) and given.per is None:
        raise wr.InputError("Say what length --break-rate is for, as in --per km or --per mi.")
    if given.catalog is not None and given.new_rate is None:
        raise wr.InputError("What a renewal gains depends on how new pipe breaks; add --new-rate.")
    return wr.Interruptions(
        wr.break_rates.BreakRate(rate, per=given.per, new=given.new_rate),
        repair_hours=given.repair_hours,
        isolation_valves=valves,
        customers=given.customers,
        hydraulic=not given.graph_only,
    )


def _decisions(given: argparse.Namespace, valves: Any) -> list[Any]:
    decisions: list[Any] = []
    if given.catalog is not None:
        decisions.append(wr.Rehabilitate(given.pipes, replace=inputs.catalog_of(given)))
    if given.valve_cost is not None:
        if valves is None:
            raise wr.InputError("--valve-cost needs today's valves; add --valves or --valve-links.")
        decisions.append(wr.AddValves(valves, cost=given.valve_cost))
    if given.budget is not None and not decisions:
        raise wr.InputError("--budget needs something to buy; add --catalog or --valve-cost.")
    if decisions and not given.out:
        raise wr.InputError("The works are written to a folder; add --out.")
    return decisions


def renew(given: argparse.Namespace) -> int:
    from wdnrel.support.display import amount

    network = inputs.network_of(given)
    valves = network.valves if given.valve_links else given.valves
    hours, problem = _measure(given, valves), _problem(given, network, _decisions(given, valves))
    endings = *_OF_TODAY, *_OF_A_SEARCH, "checkpoint.json"
    paths = outputs.outputs_of(given, *endings) if given.out else {}
    today = problem.design()
    risk = hours.table(today, workers=given.workers)
    print(problem, f"Today: {amount(risk['hours'].sum())} hours a year without water", sep="\n")
    print(risk.head(_MOST_PRINTED).reset_index().to_string(index=False, float_format=amount))
    writers = {
        "risk.csv": partial(wr.write_csv, risk),
        "risk.png": partial(_save, partial(wr.plot.network, today, risk["hours"])),
    }
    if valves is not None:
        writers["segments.png"] = partial(_save, partial(wr.plot.segments, today, valves))
    if problem.decisions:
        result = wr.optimize(
            problem,
            [wr.Cost(), hours] if given.budget is None else hours,
            [] if given.budget is None else wr.Cost() <= given.budget,
            **inputs.search_of(given, paths["checkpoint.json"]),
        )
        if not result.success:
            say("error", f"{result.message.rstrip('.')}. Nothing was written.")
            return 1
        print(result)
        writers |= _of_a_search(given, result)
    if paths:
        outdated = [paths[e] for e in _OF_A_SEARCH if problem.decisions and e not in writers]
        with outputs.together({ending: paths[ending] for ending in writers}, outdated) as drafts:
            for ending, write in writers.items():
                write(drafts[ending])
        print(*(f"Wrote {paths[ending]}" for ending in writers), sep="\n")
    return 0


def _of_a_search(given: argparse.Namespace, result: wr.Result) -> dict[str, Any]:
    shown = result.choose() if given.budget is None else result.best
    writers = {"renewal.json": result.save, "renewal.html": partial(result.report, design=shown)}
    if given.budget is None:
        return writers | {"curve.csv": partial(wr.write_csv, result.table())}
    writers["works.csv"] = partial(wr.write_csv, shown.table().query("action != 'keep'"))
    if given.valve_cost is not None:
        writers["valves.csv"] = partial(wr.write_csv, shown.valves.set_index("link"))
    return writers | {"renewed.inp": shown.write_inp}
