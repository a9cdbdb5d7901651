"""Many designs of one problem as arrays: what searches and measures work on."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.model import TIGHT, TIGHT_ACCURACIES, Traced
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND
from wdnrel.problem.decisions.valves import Valves, valved_ends
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.tank_limits import TankRanges
from wdnrel.problem.working import Working

if TYPE_CHECKING:
    import pandas as pd

_LOST_METRES = 3.0  # smaller deficits run on, since their size is what guides a search
_REMEMBERED_CASES = 8
LEAST_SUPPLIED = 0.1  # a design that lives on its tanks misses their limits anyway


class Batch:
    """Designs as rows of genes, with their state-vector values and capital cost.

    A `detailed` batch reads flows, velocities and deliveries in every simulation, so that the
    measures which need them can share the solves of the limit check.
    """

    def __init__(self, working: Working, genes: np.ndarray, detailed: bool = False) -> None:
        self.working, self.genes, self.detailed = working, genes, detailed
        self.values, self.capital = working.genes.values(genes), working.genes.capital(genes)
        self._outputs: dict[Case, Output] = {}
        self.traces: dict[object, Traced] = {}  # for a search to keep

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: np.ndarray | list[int]) -> Batch:
        """Some of the rows, with what has been simulated for them."""
        part = object.__new__(Batch)
        part.working, part.detailed = self.working, self.detailed
        part.genes, part.values = self.genes[rows], self.values[rows]
        part.capital, part.traces = self.capital[rows], {}
        part._outputs = {
            case: Output(*(array[rows] for array in out)) for case, out in self._outputs.items()
        }
        return part

    def state(self, row: int, case: Case) -> np.ndarray:
        """The whole state vector of one design in one loading."""
        return case.state(self.working.genes.parameters, self.values[row])

    def block(self, block: int) -> np.ndarray:
        """Designs x elements: one block of the state vector, such as `parameters.DIAMETER`."""
        layout, varied = self.working.model.parameters, self.working.genes.parameters
        span = layout.span(block)
        values = layout.default[None, span].repeat(len(self), axis=0)
        inside = (varied >= span.start) & (varied < span.stop)
        values[:, varied[inside] - span.start] = self.values[:, inside]
        return values

    def built(self) -> np.ndarray:
        """Designs x links: false for candidate links that a design does not have."""
        return self.block(parameters.LINK_STATE) != parameters.HELD_CLOSED

    def valved(self, row: int, valves: Valves) -> np.ndarray | None:
        """Links x (start, end): where a design's own isolation valves and these others stand.

        None if neither is known. A duplicate that no table names has its original's valves.
        """
        working, own = self.working, self.working.genes.valves
        if valves is None and own is None:
            return None
        bound = functools.partial(valved_ends, working.structure, valves, "isolation_valves")
        valved = working.tables(("valved", valves), bound).copy()
        if own is not None:
            valved |= own[0].existing
            valved.ravel()[own[0].ends[self.genes[row, own[1]] > 0]] = True
        twins = working.pipes.twins
        bare = (twins >= 0) & ~valved[twins].any(axis=1)
        valved[twins[bare]] = valved[working.pipes.links[bare]]
        return valved

    def valve_table(self, valved: np.ndarray) -> pd.DataFrame:
        """Those of the first design, given its `valved`: ``link``, ``node`` and ``new``."""
        import pandas as pd

        structure, own = self.working.structure, self.working.genes.valves
        link, side = np.nonzero(valved & self.built()[0, :, None])
        node = np.where(side, structure.end[link], structure.start[link])
        names = {"link": np.array(structure.links)[link], "node": np.array(structure.nodes)[node]}
        return pd.DataFrame(names | {"new": own is not None and ~own[0].existing[link, side]})

    def shut(self, case: Case) -> np.ndarray:
        """Designs x links: those that can carry no water in a loading."""
        return ~self.built() | case.shut()

    @functools.cached_property
    def _tanks(self) -> tuple[np.ndarray, ...]:
        """What `tank_ranges` is made from in every loading."""
        structure, floor = self.working.structure, self.block(parameters.TANK_FLOOR)
        new = ~np.isnan(floor)
        floor = np.where(new, floor, self.working.model.tables.tank_floor)
        low = np.where(new, self.block(parameters.TANK_RESERVE), structure.min_level)
        high = np.where(new, self.block(parameters.TANK_MAX), structure.max_level)
        present = np.tile(structure.is_tank, (len(self), 1))
        sources, risers = np.hstack([part.risers for part in self.working.genes.parts])
        present[:, sources] = self.built()[:, risers]
        return self.block(parameters.LEVEL), floor, low, high, present, new

    def tank_ranges(self, case: Case) -> TankRanges:
        """Where each design's tanks stand, and where they start in a loading."""
        level, floor, low, high, present, new = self._tanks
        span, where = case.model.parameters.span(parameters.LEVEL), case.parameters
        inside = (where >= span.start) & (where < span.stop)
        lowered = case.background.new_tank_level
        level = np.where(new & ~np.isnan(lowered), lowered, level)
        level[:, where[inside] - span.start] = case.values[inside]
        bottom = np.where(new, low, np.fmax(low, case.tank_limits.reserve))
        start = floor + np.clip(level, low, high)
        return TankRanges(floor, floor + bottom, floor + high, start, present, new)

    def tank_margins(self, case: Case, out: Output) -> np.ndarray | None:
        """See `TankLimits.margins`; None if the loading asks nothing of tanks."""
        emergency = case.loading._is_emergency
        reserves = not emergency and any(part.risers.size for part in self.working.genes.parts)
        if not case.extended or not (reserves or case.tank_limits.stated):
            return None
        return case.tank_limits.margins(out, self.tank_ranges(case), emergency)

    def simulate(self, case: Case, detailed: bool = False, give_up: bool = False) -> Output:
        """Run every design in a loading. With `give_up`, a lost extended run stops early."""
        known = self._outputs.get(case := case.run_as)
        if (
            known is not None
            and (not detailed or known.flow.shape[1])
            and (give_up or (known.reached >= case.clock.duration).all())
        ):
            return known
        detailed |= self.detailed
        follows, shared = self.working.follows, dict[str, Any]()
        if case in follows:
            shared["before"] = self.simulate(follows[case], give_up=give_up)
        elif case in follows.values():
            shared["hourly"] = True
        out = case.run(
            self.working.genes.parameters,
            self.values,
            flow=detailed,
            delivered=detailed,
            velocity=detailed or case.limits.on_velocity,
            floor=case.limits.needed if case.extended else None,
            stop_below=_LOST_METRES / case.model.structure.metres if give_up else np.inf,
            most_steps=case.most_steps if give_up else np.inf,
            **shared,
        )
        if known is not None or len(self._outputs) < _REMEMBERED_CASES:
            self._outputs[case] = out
        return out

    def traced(self, case: Case, row: int) -> Traced | None:
        """A design's snapshot, if that has been solved in detail and drew no finding."""
        out = self._outputs.get(case.run_as)
        if out is None or case.extended or not out.flow.shape[1]:
            return None
        if out.failed[row] or out.noted[row]:
            return None
        return Traced.snapshot(Output._make([array[row : row + 1] for array in out]), [])

    def simulate_tightly(self, case: Case) -> Output:
        """Run every design at the finest of `TIGHT_ACCURACIES` at which it converges."""
        options = {"velocity": case.limits.on_velocity, "most_steps": case.most_steps}
        out = case.run(self.working.genes.parameters, self.values, accuracy=TIGHT, **options)
        for accuracy in TIGHT_ACCURACIES[1:]:
            if len(rows := np.flatnonzero(out.failed)) and accuracy < case.model.structure.accuracy:
                again = case.run(
                    self.working.genes.parameters, self.values[rows], accuracy=accuracy, **options
                )
                for whole, part in zip(out, again, strict=True):
                    whole[rows] = part
        return out

    def judge(self, case: Case, out: Output) -> np.ndarray:
        """How far each design's simulation is from a loading's limits."""
        shut = self.shut(case) if case.limits.has_slowest else None
        total = case.limits.violation(out, case.model.structure, shut)
        margins = self.tank_margins(case, out)
        if margins is not None:
            short = np.maximum(-margins, 0).reshape(len(margins), -1).sum(axis=1)
            total += np.where(out.failed, 0, short * case.model.structure.metres)
        return total

    def violation(self, cases: Iterable[Case] | None = None) -> np.ndarray:
        """Total violation of each design over some loadings (default: all)."""
        total = np.zeros(len(self))
        for case in self.working.cases if cases is None else cases:
            total += self.judge(case, self.simulate(case, give_up=True))
        return total

    def finer_violation(
        self, cases: Iterable[Case] | None = None, hasty: bool = False
    ) -> np.ndarray:
        """Each design's violation at the first finer step of any loading that it fails.

        If `hasty`, a step is left out when the two before it show that the limits are out of reach
        of what it could still change.
        """
        total = np.zeros(len(self))
        for case in self.working.cases if cases is None else cases:
            if not case.refinements or not len(rows := np.flatnonzero(total == 0)):
                continue
            part = self.take(rows)
            for finer in case.refinements:
                out = part.simulate(finer, give_up=True)
                total[rows] = part.judge(finer, out)
                going = total[rows] == 0
                if hasty and finer is not case.refinements[-1] and finer.loading is case.loading:
                    going &= part.judge(finer, _worse(out, part.simulate(case))) > 0
                if not going.any():
                    break
                rows, part = rows[going], part.take(np.flatnonzero(going))
        return total

    def cost(self) -> np.ndarray:
        """Capital cost, plus the present value of energy where the problem prices it."""
        case = self.working.energy_case
        return self.capital if case is None else self.cost_given(case, self.simulate(case))

    def cost_given(self, case: Case, out: Output) -> np.ndarray:
        """The whole cost, from a simulation of the loading in which energy is priced."""
        energy = self.working.statement.energy
        assert energy is not None
        pumping = energy._present_value(out, case.model.structure)
        if case.tank_limits.period:
            pumping = pumping + np.abs(pumping) * (1 / self._share_supplied(case, out) - 1)
        return np.where(out.failed, np.inf, self.capital + pumping)

    def _share_supplied(self, case: Case, out: Output) -> np.ndarray:
        """Of the water drawn, what did not come from tanks that settle below where they began."""
        structure, ranges = case.model.structure, self.tank_ranges(case)
        width = self.block(parameters.TANK_DIAMETER)
        area = np.where(np.isnan(width), structure.tank_area, np.pi / 4 * width**2)
        fall = np.where(ranges.present, ranges.start - out.final_head, 0)
        lent = (area * fall).sum(axis=1) * structure.metres**3
        rate = case.demand.clip(0).sum() * CUBIC_METRES_PER_SECOND[structure.units.flow]
        return np.clip(1 - lent / (rate * case.clock.duration or np.inf), LEAST_SUPPLIED, 1)


def _worse(fine: Output, coarse: Output) -> Output:
    """The finer run's extremes, moved outwards by half of what the finer step has changed.

    Errors shrink with the step, so what is left after five minutes is far less than that.
    """
    signs = {"head": -1, "highest_head": 1, "velocity": -1, "highest_velocity": 1, "final_head": -1}
    moved = {}
    for name, sign in signs.items():
        now, before = (np.nan_to_num(getattr(out, name), neginf=0) for out in (fine, coarse))
        if now.shape == before.shape:
            moved[name] = getattr(fine, name) + sign * np.abs(now - before) / 2
    return fine._replace(**moved)
