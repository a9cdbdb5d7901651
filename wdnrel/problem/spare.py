"""What one design has to spare under each limit at each element, as a row for each loading."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.limits import METRES_PER_VELOCITY
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.survey import survey

CONVERGENCE = 0  # the column that is minus infinity where a solve failed


class Limit(NamedTuple):
    name: str
    element: str
    unit: str
    per_metre: float  # turns what is spare into that unit


class Columns:
    """Where each limit lies in a row. All are in metres of head, on the scale of a violation."""

    def __init__(self, structure: Structure, cases: Sequence[Case] | None = None) -> None:
        """For the kinds of limit that some cases have, or else for all."""
        self._structure = structure
        self._elements = {"convergence": ["network"], "min_pressure": structure.junctions}
        if cases is None or any(case.limits.has_ceiling for case in cases):
            self._elements["max_pressure"] = structure.junctions
        if cases is None or any(case.limits.on_velocity for case in cases):
            self._elements |= dict.fromkeys(("max_velocity", "min_velocity"), structure.links)
        if cases is None or any(case.extended for case in cases):
            self._elements |= dict.fromkeys(TANK_LIMITS, structure.sources)
        self.spans: dict[str, slice] = {}
        self.count = 0
        for name, elements in self._elements.items():
            self.spans[name] = slice(self.count, self.count + len(elements))
            self.count += len(elements)

    def limit(self, case: Case, column: int) -> Limit:
        """What a column stands for in a loading."""
        structure, units = self._structure, self._structure.units
        name, span = next(each for each in self.spans.items() if column < each[1].stop)
        at, per_metre = column - span.start, 1 / structure.metres
        element = self._elements[name][at]
        if name == "min_pressure" and case.limits.floor_is_head[at]:
            name = "min_head"
        if "pressure" in name:
            return Limit(name, element, units.pressure, per_metre * structure.pressure_per_head)
        if "velocity" in name:
            return Limit(name, element, units.velocity, per_metre / METRES_PER_VELOCITY)
        return Limit(name, element, units.length * (column != CONVERGENCE), per_metre)

    def surveyed(
        self,
        design: Batch,
        cases: Sequence[Case],
        chosen: np.ndarray | None = None,
        **options: bool,
    ) -> Iterator[tuple[np.ndarray, Output, np.ndarray]]:
        """As `survey`: each block's positions, its simulations and its rows of what is spare."""
        most_steps = max((case.most_steps for case in cases if case.extended), default=np.inf)
        for block in survey(design, cases, chosen, most_steps=most_steps, **options):
            yield block.at, block.out, self.spare(design, [cases[k] for k in block.at], block.out)

    def spare(self, designs: Batch, cases: Sequence[Case], out: Output) -> np.ndarray:
        """Of one design in several snapshots, or of any designs in one case."""
        spare = np.full((len(out.failed), self.count), np.inf)
        count, spans = self._structure.junction_count, self.spans

        def stacked(limit: str) -> np.ndarray:
            return np.array([getattr(case.limits, limit) for case in cases])

        floor = stacked("floor")
        into = spare[:, spans["min_pressure"]]
        limited = np.isfinite(floor) & ~(stacked("dormant") & np.isneginf(out.head[:, :count]))
        np.subtract(out.head[:, :count], floor, out=into, where=limited)
        if any(case.limits.has_ceiling for case in cases):
            spare[:, spans["max_pressure"]] = stacked("ceiling") - out.highest_head[:, :count]
        if any(case.limits.on_velocity for case in cases):
            below = stacked("fastest") - out.highest_velocity
            spare[:, spans["max_velocity"]] = METRES_PER_VELOCITY * below
        if any(case.limits.has_slowest for case in cases):
            above = METRES_PER_VELOCITY * (out.velocity - stacked("slowest"))
            free = np.vstack([designs.shut(case) for case in cases]) | (stacked("slowest") <= 0)
            spare[:, spans["min_velocity"]] = np.where(free, np.inf, above)
        if (tanks := designs.tank_margins(cases[0], out)) is not None:
            spare[:, spans[TANK_LIMITS[0]].start :] = tanks.reshape(len(spare), -1)
        spare *= self._structure.metres
        failed = out.failed | (out.reached < cases[0].clock.duration)
        spare[failed] = np.inf
        spare[failed, CONVERGENCE] = -np.inf
        return spare
