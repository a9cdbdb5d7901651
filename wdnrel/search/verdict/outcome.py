"""Turn a verdict into the fields of a `Result`."""

from __future__ import annotations

import dataclasses
import importlib.metadata
import platform
from functools import partial
from typing import Any

import numpy as np

from wdnrel._version import __version__
from wdnrel.hydraulics.library import epanet_version
from wdnrel.problem.batch import Batch
from wdnrel.problem.cautions import in_words
from wdnrel.problem.design import Design
from wdnrel.problem.measure import Cost, Measure
from wdnrel.problem.violations import explain, inspect
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.method import Method
from wdnrel.search.obstacles import tanks_not_held, warn_of_best
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals, is_sampled
from wdnrel.search.verdict.estimates import Estimate, Verdict, complete_estimates, in_time
from wdnrel.search.verdict.unconfirmed import CUT_SHORT, only_the_largest, why_not
from wdnrel.support.display import counted


def column_names(goals: Goals) -> dict[Measure, str]:
    """A distinct name for each reported measure."""
    names: dict[Measure, str] = {}
    taken = {"cost", "step", "solves", "seconds", "violation", "designs"}
    for measure in goals.reported:
        name, count = measure.name, 1
        while name in taken and not isinstance(measure, Cost):
            count += 1
            name = f"{measure.name}_{count}"
        names[measure] = name
        taken.add(name)
    return names


def describe(method: Method) -> str:
    """A method's name, with the parameters that are not its defaults."""
    assert dataclasses.is_dataclass(method)
    given = []
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        # An inner method's defaults are left out too, since a later release may add to them.
        text = describe(value) if isinstance(value, Method) else repr(value)
        if text != repr(field.default):
            given.append(f"{field.name}={text}")
    return f"{type(method).__name__}({', '.join(given)})"


def result_fields(
    run: Run,
    goals: Goals,
    method: Method,
    verdict: Verdict,
    impossible: str | None,
    stop: str,
    details: dict[str, Any],
) -> dict[str, Any]:
    """All but those that tell how the search went."""
    unmet = method._unmet(details) if verdict.genes else None
    wasteful = bool(verdict.genes) and only_the_largest(run, verdict.genes[0], stop)
    unmet = "the search ended before it had more than the largest pipes" if wasteful else unmet
    working, success, names = goals.working, bool(verdict.genes) and not unmet, column_names(goals)
    if not success:
        verdict.genes, verdict.estimates = [run.archive.genes([0])[0]], [{}]
    closest, candidates = Design(working, verdict.genes[0]), len(verdict.genes)
    hurried = stop in ("max_seconds", "interrupted")
    missed = [] if success else inspect(closest._batch, run.workers, True, None, hurried).violations
    if not missed:
        complete_estimates(run, goals, verdict)
    priced = [measure for measure in names if isinstance(measure, Cost)]
    if priced and priced[0] in verdict.estimates[0]:
        costs = np.array([estimates[priced[0]].value for estimates in verdict.estimates])
    elif working.statement.energy and any(each.limit == "chatter" for each in missed):
        costs = np.array([np.inf])  # its energy could take minutes to add up
    else:
        costs = Batch(working, np.array(verdict.genes)).cost()
    order = np.argsort(costs, kind="stable")
    columns: dict[str, list[float]] = {}
    evidence = {}
    for measure, name in names.items():
        found = [verdict.estimates[row].get(measure, Estimate(np.nan)) for row in order]
        columns[name] = [estimate.value for estimate in found]
        if is_sampled(measure, working):
            for part in ("low", "high", "samples"):
                columns[f"{name}_{part}"] = [getattr(estimate, part) for estimate in found]
            if found[0].tally is not None:
                evidence[name] = _evidence(measure, found, working, candidates)
    columns.pop("cost", None)
    designs, best = tuple(Design(working, verdict.genes[row]) for row in order), int(order.argmin())
    if not success:
        message = "no feasible design; " + (
            impossible
            or unmet
            or (missed and f"in the closest, {explain(missed)}")
            or why_not(closest, goals, verdict, run.budget, stop)
        )
        if wasteful:
            message = f"no design to recommend; {unmet}"
        if (missed or wasteful) and stop in CUT_SHORT and not impossible:
            message += f". {CUT_SHORT[stop]}"
        if missed and (cause := tanks_not_held(working, stop != "interrupted")):
            message += f". {cause[:-1]}"
    else:
        warn_of_best(designs[best], run.workers, verdict.tight[verdict.genes[0].tobytes()])
        front = len(goals.objectives) > 1
        message = f"a front of {counted(len(designs), 'design')}" if front else "a feasible design"
        if verdict.doubt:
            message += f". Plain samples were used in place of weighted ones, since {verdict.doubt}"
        for sentence in in_words(designs[best]._inspection.cautions):
            message += f". {sentence[:-1]}"
    request = _request(goals, method, names)
    for measure, entry in zip(names, request["measures"], strict=True):
        if measure._solves(working) <= run.budget.max_solves - run.budget.solves:
            entry["by_link"] = in_time(run.budget, partial(measure._by_link, designs[best]._batch))
    return {
        "problem": working.owner,
        "designs": designs,
        "success": success,
        "message": message,
        "details": details,
        "_best": best,
        "_columns": {"cost": costs[order].tolist()} | columns,
        "_request": request,
        "_evidence": evidence,
    }


def _evidence(
    measure: Any, estimates: list[Estimate], working: Working, candidates: int
) -> dict[str, Any]:
    """What the fresh samples say beyond the table; see `Result._evidence`."""
    tally = Tally.stacked(estimate.tally for estimate in estimates if estimate.tally is not None)
    shown = measure._reported(working)
    nodes = measure._node_estimates(tally, working), *measure._node_bounds(tally, 0.025, working)
    low, high = measure._bounds(tally, 0.05 / max(candidates, 2), working)
    return {
        "junctions": [working.structure.junctions[junction] for junction in shown],
        "nodes": np.stack(nodes, axis=-1)[:, shown],
        "sure": low if measure.maximize else high,
    }


def _request(goals: Goals, method: Method, names: dict[Measure, str]) -> dict[str, Any]:
    def entry(measure: Measure) -> dict[str, Any]:
        own = [constraint for constraint in goals.constraints if constraint.measure is measure]
        return {
            "name": names[measure],
            "maximize": measure.maximize,
            "description": repr(measure),
            "meaning": " ".join((measure.__doc__ or "").strip().split("\n\n")[0].split()),
            "required": [repr(constraint) for constraint in own],
            "junctions": [name for c in own if isinstance(c.bound, dict) for name in c.bound],
        }

    versions = {"wdnrel": __version__, "EPANET": epanet_version()}
    versions["Python"] = platform.python_version()
    versions |= {name: importlib.metadata.version(name) for name in ("numpy", "deap", "highspy")}
    return {
        "method": describe(method),
        "objectives": [entry(measure) for measure in goals.objectives],
        "measures": [entry(measure) for measure in names],
        "constraints": [repr(constraint) for constraint in goals.constraints]
        + method._requirements(),
        "versions": versions,
    }
