"""What each command does. It returns the exit status."""

from __future__ import annotations

import argparse
import contextlib
import shlex
from typing import Any

import wdnrel as wr
from wdnrel.cli import inputs, planning, renewal
from wdnrel.cli.arguments import LIMITS
from wdnrel.cli.messages import say
from wdnrel.cli.outputs import Outputs
from wdnrel.errors import number
from wdnrel.hydraulics.clock import clock_text
from wdnrel.problem.works.geojson import check_map
from wdnrel.report.writer import findings, write_design_report
from wdnrel.search.sample_sizes import sample_sizes
from wdnrel.support.display import amount, counted

_NO_DESIGN = 1
_MOST_PRINTED = 10  # hydrants, where a file has them all


def _design(given: argparse.Namespace) -> int:
    constraints, problem = inputs.constraints_of(given), inputs.problem_of(given)
    if given.crs is not None:
        check_map(problem.network, given.crs)  # before any long search
    always = "designed.inp", "design.csv", "report.html", "result.json"
    out = Outputs(given, *always, "fire.csv", "design.geojson", "no-design.html")
    search = inputs.search_of(given, out.path("checkpoint.json"))
    print(problem, inputs.prices_of(problem), sep="\n", flush=True)
    if len(problem.loadings) > 1 and (unserved := _unserved(problem)):
        say("error", f"{out.earlier('designed.inp')} {unserved}".strip())
        return _NO_DESIGN
    result = wr.optimize(problem, constraints=constraints, **search)
    if not result.success:
        # Under a name of its own, so that it is never taken for the report of an earlier design.
        result.report(out.path("no-design.html"))
        cut_short = result.stop_reason not in ("converged", "impossible")
        more = f" The search ended early ({result.stop_reason})." * cut_short
        message = f"{result.message.rstrip('.')}.{more}{out.earlier('designed.inp')}"
        say("error", f"{message} See {out.path('no-design.html')}")
        return _NO_DESIGN
    _write_design(given, result, out)
    print(result, *_made_for(given, result), *out.wrote, sep="\n")
    return 0


def _write_design(given: argparse.Namespace, result: wr.Result, out: Outputs) -> None:
    design, outdated = result.best, ["no-design.html", "design.geojson"]
    if given.fire_flow is None and out.path("fire.csv").exists():
        with contextlib.suppress(wr.WdnrelError):  # the command `fire` writes such a table too
            loadings = wr.load(out.path("result.json")).problem.loadings
            outdated += ["fire.csv"] * any(loading.extra_flow for loading in loadings)
    with out.together(outdated) as draft:
        result.save(draft("result.json"))
        design.write_inp(draft("designed.inp"))
        table, data = design.table(), []
        if given.duplicate:
            data.append(design.explain(workers=given.workers).drop(columns=["action", "cost"]))
            table = table.join(data[0])
        wr.write_csv(table, draft("design.csv"))
        if given.fire_flow is not None:
            data.append(_capacity(given, design))
            wr.write_csv(_with_units(data[-1], design), draft("fire.csv"))
        if given.crs:
            design.write_geojson(draft("design.geojson"), crs=given.crs, data=data)
        result.report(draft("report.html"))


def _demands(correlation: float | None) -> str:
    named = {None: "independent demands", 1.0: "demands that move together"}
    return named.get(correlation or None, f"demands with a correlation of {correlation}")


def _made_for(given: argparse.Namespace, result: wr.Result) -> list[str]:
    """Which demands the design was made for and, if nobody chose, how it fares with the others."""
    if given.demand_cv is None:
        return []
    lines = [f"The design was made for {_demands(given.correlation)}."]
    if given.correlation is None:
        together = inputs.robustness_of(given, 1)
        assert together is not None
        sizes = sample_sizes(together, result.best._working)
        hurried = given.max_seconds or given.max_solves or result.stop_reason != "converged"
        samples = sizes.objective if hurried else sizes.first_look
        found = together.assess(result.best, samples, given.seed, given.workers)
        own = result.table()["robustness"].iloc[result._best]
        lines += [
            f"  robustness for {_demands(0)}: {amount(own)}",
            f"  robustness for {_demands(1)}: {amount(found.value)} "
            f"(95% interval {found._summary()[1]['95% interval']})",
            "Real demands lie between. To design for them, give a --correlation from 0 to 1.",
        ]
    return lines


def _unserved(problem: wr.Problem) -> str:
    """Every hydrant and junction that is out of reach, as flags that can be pasted."""
    short, hydrant_of = problem.out_of_reach(), {e.name: e.extra_flow for e in problem.loadings}
    low = dict.fromkeys(j for name, ids in short.items() if not hydrant_of[name] for j in ids)
    dry = [
        hydrant
        for name, junctions in short.items()
        for hydrant in hydrant_of[name] or ()
        if hydrant not in low and not low.keys() >= set(junctions)
    ]
    faults = [f"gives the fire flow at {counted(len(dry), 'hydrant')}"] * bool(dry)
    faults += [f"keeps the pressure at {counted(len(low), 'junction')} with no fire"] * bool(low)
    flags = ["--skip-hydrants", *dry] * bool(dry) + ["--exempt", *low] * bool(low)
    return bool(faults) * (
        f"No design that was tried, not even with the largest pipes, {' or '.join(faults)}. That "
        "takes a lower flow or pressure, a pump or a tank, or work on more pipes. To design for "
        f"the rest, add: {shlex.join(flags)}"
    )


def _capacity(given: argparse.Namespace, design: wr.Design) -> Any:
    """On the designed network alone, so that the peak's limits are no part of it."""
    network = wr.Network(design._text()) if design.choices else design.problem.network
    limits = {name: getattr(given, name) for name in LIMITS[1:]}
    fires, like = inputs.fires_of(given, design.problem.network), inputs.peak_of(given)
    built = wr.Problem(network, **limits).design()
    return wr.fire_capacity(built, *fires, like=like, workers=given.workers)


def _with_units(table: Any, design: wr.Design) -> Any:
    """A column's unit goes by the last word of its heading."""
    units = design.problem.network.units
    unit_of = vars(units) | {"demand": units.flow, "elevation": units.length, "head": units.length}
    ends = {column: column.rpartition("_")[2] for column in table.columns}
    return table.rename(columns={c: f"{c} ({unit_of[e]})" for c, e in ends.items() if e in unit_of})


def _fire(given: argparse.Namespace) -> int:
    problem = wr.Problem(inputs.network_of(given), loadings=[inputs.peak_of(given)])
    design, units = problem.design(), problem.network.units
    inputs.fires_of(given, problem.network)  # a wrong id shows before the folder is made
    if given.crs is not None:
        check_map(problem.network, given.crs)
    out = given.out and Outputs(given, "fire.csv", "fire.geojson")
    table = _capacity(given, design)
    print(
        f"{table['passes'].sum():,} of {counted(len(table), 'hydrant')} can give "
        f"{amount(given.fire_flow)} {units.flow} at {amount(given.fire_pressure)} "
        f"{units.pressure}, with the demands of {clock_text(design._working.cases[0].clock.start)}."
    )
    weakest = table.sort_values("design_flow", kind="stable").drop(columns="required_flow")
    shown = weakest.head(_MOST_PRINTED) if out else weakest
    print(shown.reset_index().to_string(index=False, float_format="{:z,.1f}".format, na_rep=""))
    if out:
        with out.together(["fire.geojson"]) as draft:
            wr.write_csv(_with_units(table, design), draft("fire.csv"))
            if given.crs:
                design.write_geojson(draft("fire.geojson"), crs=given.crs, data=table)
        print(*out.wrote, sep="\n")
    return 0


def _assess(given: argparse.Namespace) -> int:
    storage = number(given.storage_hours, "--storage-hours", least=0)
    rule = storage, number(given.fire_hours, "--fire-hours", least=0), given.workers
    problem = inputs.problem_of(given)
    both = given.correlation is None and given.demand_cv is not None
    correlations = [None, 1] if both else [given.correlation]
    measures = {c: m for c in correlations if (m := inputs.robustness_of(given, c)) is not None}
    out = given.out and Outputs(given, "junctions.csv", "pipes.csv", "system.html")
    design, network = problem.design(), problem.network
    solution = design.solve(problem.loadings[0])
    if not solution.converged:
        raise wr.WdnrelError(f"EPANET does not converge on {given.network}; check the model.")
    junctions, pipes = network.junctions[["elevation", "demand"]].copy(), network.pipes.copy()
    junctions["head"] = _by_time(solution.head).min()
    junctions["pressure"] = _by_time(solution.pressure).min()
    pipes["flow"] = _by_time(solution.flow).apply(max, key=abs)
    pipes["velocity"] = _by_time(solution.velocity).max()
    facts = _hydraulic_facts(given, design, solution)
    lines = [f"  {name}: {fact}" for name, fact in facts.items()]
    for correlation, robustness in measures.items():
        found = robustness.assess(design, given.samples, given.seed, given.workers)
        junctions["robustness" + "_together" * (both and correlation == 1)] = found.nodes
        parts = found._summary()[1]
        scope = f" for {_demands(correlation)}" * (given.demand_cv is not None)
        lines.append(f"  robustness{scope}: {parts.pop('value')}")
        lines += [f"    {name}: {part}" for name, part in parts.items()]
    print(problem, "As it stands", *lines, sep="\n")
    if out:
        with out.together() as draft:
            wr.write_csv(_with_units(junctions, design), draft("junctions.csv"))
            wr.write_csv(_with_units(pipes, design), draft("pipes.csv"))
            said = write_design_report(design, draft("system.html"), *rule)
    else:
        said = findings(design, *rule)
    print(*(f"  {line}" for line in said), *(out.wrote if out else ()), sep="\n")
    return 0


def _by_time(values: Any) -> Any:
    """A table with a row for each step, of which a snapshot has one."""
    return values if values.ndim == 2 else values.to_frame().T


def _hydraulic_facts(given: argparse.Namespace, design: wr.Design, solution: Any) -> dict[str, str]:
    network, pressure = design.problem.network, _by_time(solution.pressure)
    lowest, highest = pressure.min(), pressure.max()
    velocity, units = _by_time(solution.velocity).max()[network.pipes.index], network.units
    facts = {} if given.catalog is None else {"cost": amount(design.cost)}
    facts["pressure"] = "none, since the network has no junctions"
    if len(lowest):
        facts["pressure"] = (
            f"from {amount(lowest.min(), given.min_pressure)} {units.pressure} at junction "
            f"{lowest.idxmin()} to {amount(highest.max())} at {highest.idxmax()}"
        )
    if len(velocity):
        fastest = f"{amount(velocity.max())} {units.velocity}"
        facts["velocity"] = f"up to {fastest} in pipe {velocity.idxmax()}"
    if cut_off := solution._summary()[1].get("cut off"):
        facts["cut off"] = cut_off
    if any(getattr(given, name) is not None for name in LIMITS):
        facts["meets the limits"] = design._summary()[1]["feasible"]
    if given.min_pressure is not None:
        try:
            facts["Todini's resilience"] = amount(wr.Todini()(design))
        except wr.WdnrelError as error:
            facts["Todini's resilience"] = str(error)
    return facts


COMMANDS = {
    "design": _design,
    "plan": planning.plan,
    "assess": _assess,
    "fire": _fire,
    "renew": renewal.renew,
    "isolate": renewal.isolate,
}
