"""From flags to a problem."""

from __future__ import annotations

import argparse
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import wdnrel as wr
from wdnrel.cli.arguments import LIMITS
from wdnrel.errors import number
from wdnrel.support.by_id import positions

_NEEDS = {
    "--pipes": ("--catalog", "says which pipes to price"),
    "--fixed-cost": ("--duplicate", "is a price for each duplicate"),
    "--fire-flow": ("--fire-pressure", "needs the least pressure in a fire, often 20 psi or 14 m"),
    "--fire-pressure": ("--fire-flow", "is for fires"),
    "--hydrants": ("--fire-flow", "is for fires"),
    "--skip-hydrants": ("--fire-flow", "is for fires"),
    "--outage-pressure": ("--outages", "is for outages"),
    "--correlation": ("--demand-cv", "is between uncertain demands"),
    "--crs": ("--out", "is for a map in the folder of results"),
}


def catalog_of(given: argparse.Namespace) -> wr.Catalog:
    columns: dict[str, str | int | None] = {}
    for name in ("diameter", "cost", "roughness"):
        if (column := getattr(given, f"{name}_column")) is not None:
            columns[name] = int(column) if column.isdecimal() else column
    if columns.get("roughness") == "none":
        columns["roughness"] = None
    try:
        return wr.read_catalog(
            given.catalog,
            diameter_unit=given.diameter_unit,
            cost_per=given.cost_per,
            columns=columns or None,
            decimal=given.decimal,
            sheet=given.sheet,
            encoding=given.catalog_encoding,
        )
    except wr.InputError as error:
        raise wr.InputError(str(error).replace("encoding=", "--catalog-encoding ")) from None


def _check_flags(given: argparse.Namespace) -> None:
    """A flag that would do nothing is a mistake."""

    def has(flag: str) -> bool:
        value = getattr(given, flag[2:].replace("-", "_"))
        return value is not None and value is not False

    for flag, (needed, purpose) in _NEEDS.items():
        if has(flag) and not has(needed):
            raise wr.InputError(f"{flag} {purpose}; add {needed}.")
    for flag in filter(has, ("--growth", "--fire-flow")):
        number(getattr(given, flag[2:].replace("-", "_")), flag, above=0)
    for flag in filter(has, ("--hour", "--fixed-cost")):
        number(getattr(given, flag[2:].replace("-", "_")), flag, least=0)


def network_of(given: argparse.Namespace) -> wr.Network:
    _check_flags(given)
    return wr.Network(given.network, encoding=given.encoding)


def peak_of(given: argparse.Namespace) -> wr.Loading:
    return wr.Loading("peak", multiplier=given.growth or 1.0, time=given.hour)


def fires_of(given: argparse.Namespace, network: wr.Network) -> tuple[list[str], float, Any]:
    """The hydrants, the flow and the minimum pressure, as `fire_flows` takes them."""
    structure = network._model.structure
    for flag in ("hydrants", "skip_hydrants", "exempt"):
        where = f"--{flag.replace('_', '-')}"
        positions(getattr(given, flag) or (), structure.junction_index, "junction", where)
    exempt, skipped = set(given.exempt or ()), set(given.skip_hydrants or ())
    consumers = [j for j in compress(structure.junctions, structure.has_demand) if j not in exempt]
    hydrants = [name for name in dict.fromkeys(given.hydrants or consumers) if name not in skipped]
    if not hydrants:
        raise wr.InputError("There is no hydrant left to try; name some with --hydrants.")
    floors = dict.fromkeys([*consumers, *hydrants], given.fire_pressure)
    floors = {name: floor for name, floor in floors.items() if name not in exempt}
    return hydrants, given.fire_flow, floors if exempt else given.fire_pressure


def problem_of(given: argparse.Namespace) -> wr.Problem:
    network, peak = network_of(given), peak_of(given)
    decisions: list[Any] = []
    if given.duplicate:
        catalog, old, new = catalog_of(given), given.pipes, given.new_pipes
        old = [pipe for pipe in old or network.pipes.index if pipe not in new] if new else old
        decisions = [wr.Size(catalog, new)] if new else []
        if old != []:
            decisions.append(wr.Rehabilitate(old, catalog, fixed_cost=given.fixed_cost or 0))
    elif given.catalog is not None:
        decisions = [wr.Size(catalog_of(given), given.pipes)]
    loadings: list[Any] = []
    if given.fire_flow is not None:
        hydrants = fires_of(given, network)[0]
        loadings += wr.fire_flows(hydrants, given.fire_flow, given.fire_pressure, like=peak)
    if given.outages is not None:
        loadings += wr.pipe_outages(given.outages or None, given.outage_pressure, like=peak)
    if loadings or (given.growth, given.hour) != (None, None):
        own = wr.Problem(network, decisions).loadings if given.hour is None else [peak]
        loadings[:0] = [
            replace(each, multiplier=peak.multiplier) if each.duration else peak for each in own
        ]
    limits = {name: getattr(given, name) for name in LIMITS}
    problem = wr.Problem(network, decisions, loadings=loadings, **limits)
    return problem.exempt(given.exempt) if given.exempt else problem


def prices_of(problem: wr.Problem) -> str:
    """The price list as it was understood, so that a wrong column or unit shows."""
    decision = problem.decisions[0]
    catalog = next(each for each in vars(decision).values() if isinstance(each, wr.Catalog))
    facts = catalog._in_units(problem.network.units)._summary()[1]
    return "  prices: " + ", ".join(f"{name} {fact}" for name, fact in facts.items())


def constraints_of(given: argparse.Namespace) -> list[Any]:
    robustness = robustness_of(given, given.correlation)
    if (robustness is None) != (given.reliability is None):
        raise wr.InputError(
            "A reliability needs both a target and an uncertainty, as in "
            "--demand-cv 0.1 --reliability 0.95."
        )
    return [] if robustness is None else [robustness >= given.reliability]


def robustness_of(given: argparse.Namespace, correlation: float | None) -> wr.Robustness | None:
    spreads = {"demand": given.demand_cv, "roughness": given.roughness_cv}
    normals: dict[str, Any] = {}
    for kind, cv in spreads.items():
        try:
            normals |= {} if cv is None else {kind: wr.Normal(cv=cv)}
        except wr.InputError as error:
            raise wr.InputError(f"--{kind}-cv: {error}") from None
    if normals and given.min_pressure is None:
        raise wr.InputError("Reliability is the chance of keeping a pressure; add --min-pressure.")
    return wr.Robustness(wr.Uncertainty(**normals, correlation=correlation)) if normals else None


def search_of(given: argparse.Namespace, checkpoint: Path) -> dict[str, Any]:
    """The arguments of `optimize` and `plan` that say how to search."""
    names = "seed", "max_seconds", "max_solves", "workers"
    asked = {name: getattr(given, name) for name in names}
    return asked | {"checkpoint": checkpoint if given.checkpoint else None}
