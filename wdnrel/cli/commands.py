"""What each command does. It returns the exit status."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import Any

import wdnrel as wr
from wdnrel.cli import inputs, outputs, planning, renewal
from wdnrel.cli.arguments import LIMITS
from wdnrel.cli.messages import say

_NO_DESIGN = 1
_MOST_PRINTED = 10  # hydrants, where a file has them all


def _design(given: argparse.Namespace) -> int:
    constraints, problem = inputs.constraints_of(given), inputs.problem_of(given)
    _check_map(given, problem)
    written = ["designed.inp", "design.csv", "report.html", "result.json"]
    others = "fire.csv", "design.geojson", "no-design.html", "checkpoint.json"
    written += ["fire.csv"] * (given.fire_flow is not None) + ["design.geojson"] * bool(given.crs)
    paths = outputs.outputs_of(given, *written, *others)
    print(problem, inputs.prices_of(problem), sep="\n", flush=True)
    if len(problem.loadings) > 1 and (unserved := _unserved(problem)):
        say("error", f"{_earlier(paths)} {unserved}".strip())
        return _NO_DESIGN
    result = wr.optimize(
        problem, constraints=constraints, **inputs.search_of(given, paths["checkpoint.json"])
    )
    if not result.success:
        # Under a name of its own, so that it is never taken for the report of an earlier design.
        result.report(paths["no-design.html"])
        cut_short = result.stop_reason not in ("converged", "impossible")
        more = f" The search ended early ({result.stop_reason})." * cut_short
        message = f"{result.message.rstrip('.')}.{more}{_earlier(paths)}"
        say("error", f"{message} See {paths['no-design.html']}")
        return _NO_DESIGN
    outdated = outputs.of_earlier_design(paths, written)
    with outputs.together({ending: paths[ending] for ending in written}, outdated) as drafts:
        result.save(drafts["result.json"])
        result.best.write_inp(drafts["designed.inp"])
        _write_tables(given, result.best, drafts)
        result.report(drafts["report.html"])
    print(result, *_made_for(given, result), sep="\n")
    print(*(f"Wrote {paths[ending]}" for ending in written), sep="\n")
    return 0


def _demands(correlation: float | None) -> str:
    named = {None: "independent demands", 1.0: "demands that move together"}
    return named.get(correlation or None, f"demands with a correlation of {correlation}")


def _made_for(given: argparse.Namespace, result: wr.Result) -> list[str]:
    """Which demands the design was made for and, if nobody chose, how it fares with the others."""
    from wdnrel.search.sample_sizes import sample_sizes
    from wdnrel.support.display import amount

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


def _earlier(paths: dict[str, Path]) -> str:
    return f" {paths['designed.inp']} is from an earlier run." * paths["designed.inp"].exists()


def _unserved(problem: wr.Problem) -> str:
    """Every hydrant and junction that is out of reach, as flags that can be pasted."""
    from wdnrel.support.display import counted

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


def _check_map(given: argparse.Namespace, problem: wr.Problem) -> None:
    """So that a wrong --crs shows before any long search."""
    from wdnrel.problem.works.geojson import check_map

    if given.crs is not None:
        check_map(problem.network, given.crs)


def _write_tables(given: argparse.Namespace, design: wr.Design, paths: dict[str, Path]) -> None:
    table, data = design.table(), []
    if given.duplicate:
        data.append(design.explain(workers=given.workers).drop(columns=["action", "cost"]))
        table = table.join(data[0])
    wr.write_csv(table, paths["design.csv"])
    if given.fire_flow is not None:
        data.append(_capacity(given, design))
        wr.write_csv(_with_units(data[-1], design), paths["fire.csv"])
    if given.crs:
        design.write_geojson(paths["design.geojson"], crs=given.crs, data=data)


def _capacity(given: argparse.Namespace, design: wr.Design) -> Any:
    """On the designed network alone, so that the peak's limits are no part of it."""
    network = wr.Network(design._text()) if design.choices else design.problem.network
    limits = {name: getattr(given, name) for name in LIMITS[1:]}
    fires, like = inputs.fires_of(given, design.problem.network), inputs.peak_of(given)
    built = wr.Problem(network, **limits).design()
    return wr.fire_capacity(built, *fires, like=like, workers=given.workers)


def _with_units(table: Any, design: wr.Design) -> Any:
    units = design.problem.network.units
    unit_of = {"flow": units.flow, "pressure": units.pressure}
    ends = {column: column.rpartition("_")[2] for column in table.columns}
    return table.rename(columns={c: f"{c} ({unit_of[e]})" for c, e in ends.items() if e in unit_of})


def _fire(given: argparse.Namespace) -> int:
    from wdnrel.hydraulics.clock import clock_text
    from wdnrel.support.display import amount, counted

    problem = wr.Problem(inputs.network_of(given), loadings=[inputs.peak_of(given)])
    design, units = problem.design(), problem.network.units
    inputs.fires_of(given, problem.network)  # a wrong id shows before the folder is made
    _check_map(given, problem)
    written = ["fire.csv"] + ["fire.geojson"] * bool(given.crs)
    paths = outputs.outputs_of(given, *written) if given.out else {}
    table = _capacity(given, design)
    print(
        f"{table['passes'].sum():,} of {counted(len(table), 'hydrant')} can give "
        f"{amount(given.fire_flow)} {units.flow} at {amount(given.fire_pressure)} "
        f"{units.pressure}, with the demands of {clock_text(design._working.cases[0].clock.start)}."
    )
    weakest = table.sort_values("design_flow", kind="stable").drop(columns="required_flow")
    shown = weakest.head(_MOST_PRINTED) if paths else weakest
    print(shown.reset_index().to_string(index=False, float_format="{:z,.1f}".format, na_rep=""))
    if paths:
        outdated = outputs.outputs_of(given, "fire.geojson").values()
        with outputs.together(paths, [] if given.crs else outdated) as drafts:
            wr.write_csv(_with_units(table, design), drafts["fire.csv"])
            if given.crs:
                design.write_geojson(drafts["fire.geojson"], crs=given.crs, data=table)
        print(*(f"Wrote {path}" for path in paths.values()), sep="\n")
    return 0


def _assess(given: argparse.Namespace) -> int:
    from wdnrel.errors import number
    from wdnrel.report.writer import findings, write_design_report

    storage = number(given.storage_hours, "--storage-hours", least=0)
    rule = storage, number(given.fire_hours, "--fire-hours", least=0), given.workers
    problem = inputs.problem_of(given)
    both = given.correlation is None and given.demand_cv is not None
    correlations = [None, 1] if both else [given.correlation]
    measures = {c: m for c in correlations if (m := inputs.robustness_of(given, c)) is not None}
    written = "junctions.csv", "pipes.csv", "system.html"
    paths = outputs.outputs_of(given, *written) if given.out else {}
    design, network = problem.design(), problem.network
    solution = design.solve(problem.loadings[0])
    if not solution.converged:
        raise wr.WdnrelError(f"EPANET does not converge on {given.network}; check the model.")
    junctions = network.junctions[["elevation", "demand"]].copy()
    pipes, units = network.pipes.copy(), network.units
    junctions[f"head ({units.length})"] = _by_time(solution.head).min()
    junctions[f"pressure ({units.pressure})"] = _by_time(solution.pressure).min()
    pipes[f"flow ({units.flow})"] = _by_time(solution.flow).apply(max, key=abs)
    pipes[f"velocity ({units.velocity})"] = _by_time(solution.velocity).max()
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
    unit_of = {"demand": units.flow, "diameter": units.diameter}
    unit_of |= dict.fromkeys(("elevation", "length"), units.length)
    if paths:
        with outputs.together(paths) as drafts:
            headings = {column: f"{column} ({unit})" for column, unit in unit_of.items()}
            wr.write_csv(junctions.rename(columns=headings), drafts["junctions.csv"])
            wr.write_csv(pipes.rename(columns=headings), drafts["pipes.csv"])
            said = write_design_report(design, drafts["system.html"], *rule)
    else:
        said = findings(design, *rule)
    print(*(f"  {line}" for line in said), *(f"Wrote {path}" for path in paths.values()), sep="\n")
    return 0


def _by_time(values: Any) -> Any:
    """A table with a row for each step, of which a snapshot has one."""
    return values if values.ndim == 2 else values.to_frame().T


def _hydraulic_facts(given: argparse.Namespace, design: wr.Design, solution: Any) -> dict[str, str]:
    from wdnrel.support.display import amount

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
