"""The commands about breaks and valves. Each returns the exit status."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import wdnrel as wr
from wdnrel.cli import inputs
from wdnrel.cli.arguments import LIMITS
from wdnrel.cli.messages import say
from wdnrel.cli.outputs import Outputs
from wdnrel.support.display import amount

_MOST_PRINTED = 10
_OF_TODAY = "risk.csv", "risk.png", "segments.png"
_OF_A_SEARCH = "works.csv", "valves.csv", "curve.csv", "renewed.inp", "renewal.html", "renewal.json"


def _problem(given: argparse.Namespace, network: wr.Network, decisions: list[Any]) -> wr.Problem:
    moment = None if given.hour is None else [wr.Loading("peak", time=given.hour)]
    limits = {name: getattr(given, name) for name in LIMITS}
    problem = wr.Problem(network, decisions, loadings=moment, **limits)
    problem = problem.grown(given.growth) if given.growth else problem
    return problem.exempt(given.exempt) if given.exempt else problem


def _draw(path: Path, plot: Callable[..., Any], *shown: Any) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 7.5), layout="constrained")
    plot(*shown, ax=figure.subplots())
    figure.savefig(path, dpi=150)


def isolate(given: argparse.Namespace) -> int:
    network = inputs.network_of(given)
    valves = network.valves if given.valve_links else given.valves
    found = wr.isolate(_problem(given, network, []).design(), given.pipe, valves)
    print(found)
    if given.out:
        with (out := Outputs(given)).together() as draft:
            _draw(draft("burst.png"), wr.plot.network, found)
        print(*out.wrote)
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
    network = inputs.network_of(given)
    valves = network.valves if given.valve_links else given.valves
    hours, problem = _measure(given, valves), _problem(given, network, _decisions(given, valves))
    out = given.out and Outputs(given, *_OF_TODAY, *_OF_A_SEARCH)
    today = problem.design()
    risk = hours.table(today, workers=given.workers)
    print(problem, f"Today: {amount(risk['hours'].sum())} hours a year without water", sep="\n")
    print(risk.head(_MOST_PRINTED).reset_index().to_string(index=False, float_format=amount))
    if problem.decisions:
        result = wr.optimize(
            problem,
            [wr.Cost(), hours] if given.budget is None else hours,
            [] if given.budget is None else wr.Cost() <= given.budget,
            **inputs.search_of(given, out.path("checkpoint.json")),
        )
        if not result.success:
            say("error", f"{result.message.rstrip('.')}. Nothing was written.")
            return 1
        print(result)
    if out:
        with out.together(_OF_A_SEARCH if problem.decisions else ()) as draft:
            wr.write_csv(risk, draft("risk.csv"))
            _draw(draft("risk.png"), wr.plot.network, today, risk["hours"])
            if valves is not None:
                _draw(draft("segments.png"), wr.plot.segments, today, valves)
            if problem.decisions:
                _write_search(given, result, draft)
        print(*out.wrote, sep="\n")
    return 0


def _write_search(
    given: argparse.Namespace, result: wr.Result, draft: Callable[[str], Path]
) -> None:
    shown = result.choose() if given.budget is None else result.best
    result.save(draft("renewal.json"))
    result.report(draft("renewal.html"), design=shown)
    if given.budget is None:
        wr.write_csv(result.table(), draft("curve.csv"))
        return
    wr.write_csv(shown.table().query("action != 'keep'"), draft("works.csv"))
    if given.valve_cost is not None:
        wr.write_csv(shown.valves.set_index("link"), draft("valves.csv"))
    shown.write_inp(draft("renewed.inp"))
