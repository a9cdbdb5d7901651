"""How close a design comes to each of its limits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS


class Margin(NamedTuple):
    """The tightest element under one limit in one loading; `spare` is negative for a miss."""

    loading: str
    limit: str
    element: str
    value: float
    required: float
    spare: float
    unit: str


def margins(design: Design) -> list[Margin]:
    """One for each limit in each loading that EPANET can solve."""
    batch = design._batch
    found: list[Margin] = []
    for case in design._working.cases:
        out = batch.simulate(case)
        if not out.failed[0]:
            found += [*_tightest(batch, case, out), *_tightest_tanks(batch, case, out)]
    return found


def _tightest_tanks(batch: Batch, case: Case, out: Output) -> Iterator[Margin]:
    spare, structure = batch.tank_margins(case, out), case.model.structure
    if spare is None:
        return
    ranges, limits = batch.tank_ranges(case), case.tank_limits
    required = limits.required(ranges, case.loading._is_emergency)[0]
    # A search counts a dry tank as lower than its bottom; the page has the true level.
    spare[0, 2] = np.fmax(spare[0, 2], ranges.behaviour(out)[0, 2] - required[2])
    for kind, limit in enumerate(TANK_LIMITS):
        tank = spare[0, kind].argmin()
        if np.isfinite(least := float(spare[0, kind, tank])):
            depth = float(required[kind, tank] - ranges.floor[0, tank] * (limit != "tank_turnover"))
            if limit == "tank_recovery" and limits.period and not limits.recovery:
                limit, depth = "tank drains", 0.0
            name, unit = structure.nodes[structure.junction_count + tank], structure.units.length
            yield Margin(
                case.name, limit, f"tank {name}", depth + least, round(depth, 4), least, unit
            )


def _tightest(batch: Batch, case: Case, out: Output) -> Iterator[Margin]:
    limits, structure = case.limits, case.model.structure
    count, units = structure.junction_count, structure.units

    def pressure(head: np.ndarray) -> np.ndarray:
        return (head[:count] - structure.elevation[:count]) * structure.pressure_per_head

    lowest, floored = out.head[0, :count], np.isfinite(limits.needed)
    checks = [
        ("min_pressure", floored & ~limits.floor_is_head, pressure(lowest), pressure(limits.floor)),
        ("min_head", floored & limits.floor_is_head, lowest, limits.floor),
    ]
    if limits.has_ceiling:
        highest, ceiling = pressure(out.highest_head[0]), pressure(limits.ceiling)
        checks.append(("max_pressure", np.isfinite(ceiling), highest, ceiling))
    if limits.on_velocity:
        live, slowest, fastest = ~batch.shut(case)[0], limits.slowest, limits.fastest
        checks += [
            ("min_velocity", live & (slowest > 0), out.velocity[0], slowest),
            ("max_velocity", live & np.isfinite(fastest), out.highest_velocity[0], fastest),
        ]
    unit_of = {"pressure": units.pressure, "head": units.length, "velocity": units.velocity}
    for limit, applies, values, required in checks:
        where = np.flatnonzero(applies)
        if len(where):
            spare = (values[where] - required[where]) * (1 if limit.startswith("min") else -1)
            at = where[spare.argmin()]
            name = f"pipe {structure.links[at]}" if "velocity" in limit else None
            yield Margin(
                case.name,
                limit,
                name or f"junction {structure.junctions[at]}",
                float(values[at]),
                round(float(required[at]), 9),
                float(spare.min()),
                unit_of[limit[4:]],
            )
