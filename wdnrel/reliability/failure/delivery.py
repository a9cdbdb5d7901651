"""What consumers receive when pressure falls, by EPANET's pressure-driven analysis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnrel.errors import InputError, number, warn
from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.model import PressureDriven
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import demand_shares, draws_water, has_consumers
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.support.by_id import PerElement, number_or_dict, spread
from wdnrel.support.display import listed

_LEAST_RANGE = 0.1  # EPANET refuses a smaller gap between the pressures of no and of full delivery
_SAME_PRESSURE = 1e-6
_SETTLED, _MOST_ROUNDS = 2e-5, 500


@dataclass(frozen=True)
class Curve:
    """The user's arguments for the curve of delivery against pressure; None leaves the default."""

    required_pressure: PerElement
    no_flow_pressure: float | None
    exponent: float | None

    def __post_init__(self) -> None:
        required = number_or_dict(self.required_pressure, "required_pressure", above=0)
        object.__setattr__(self, "required_pressure", required)
        if self.no_flow_pressure is not None:
            number(self.no_flow_pressure, "no_flow_pressure", least=0)
        if self.exponent is not None:
            number(self.exponent, "exponent", above=0)

    def judges(self, case: Case) -> bool:
        """Whether water is drawn in a loading, and the pressure that it needs is known."""
        stated = case.model.structure.demand_model[0] == codes.PRESSURE_DRIVEN
        return has_consumers(case) or (draws_water(case) and bool(stated or self.required_pressure))

    def on(self, working: Working, cases: list[Case]) -> list[Delivery]:
        """The curve bound to each loading, kept with the problem."""
        own = working.structure.demand_model
        return working.tables(
            (repr(self), *cases), lambda: [Delivery(self, case, own) for case in cases]
        )


class Delivered(NamedTuple):
    """Rows x junctions of heads and of the flows asked for and missed; by row, failed solves."""

    head: np.ndarray
    asked: np.ndarray
    missed: np.ndarray
    failed: np.ndarray

    def shares_missed(self) -> np.ndarray:
        """Rows x (each junction, then the system). Whoever asks for nothing misses nothing."""
        missed, asked = (np.column_stack([a, a.sum(axis=1)]) for a in (self.missed, self.asked))
        return np.minimum(missed / np.where(asked > 0, asked, 1), 1)


class Delivery:
    """A loading, with the pressure at which each junction gets its whole demand."""

    def __init__(self, curve: Curve, case: Case, demand_model: tuple) -> None:
        self.case, structure = case, case.model.structure
        self._ground = structure.elevation[: structure.junction_count]
        kind, low, full, exponent = demand_model
        self._screens = kind != codes.PRESSURE_DRIVEN and not case.extended
        if kind != codes.PRESSURE_DRIVEN:
            low, full, exponent = 0.0, None, 0.5
        self._low = float(low if curve.no_flow_pressure is None else curve.no_flow_pressure)
        self._exponent = float(exponent if curve.exponent is None else curve.exponent)
        self._follows_limits = full is None and curve.required_pressure is None
        names, everywhere = structure.junctions, np.ones(len(self._ground), dtype=bool)
        given = spread(curve.required_pressure, names, everywhere, "junction", "required_pressure")
        default = self.pressure(case.limits.floor) if full is None else full
        self.required = np.where(np.isnan(given), default, given)
        self.drawing = demand_shares(case) > 0
        self._complete()

    def _complete(self) -> None:
        structure, unit = self.case.model.structure, self.case.model.structure.units.pressure
        names, known = np.array(structure.junctions), np.isfinite(self.required) & self.drawing
        if not known.any():
            raise InputError(
                "Delivered demand depends on the pressure that consumers need. Give the Problem a "
                "min_pressure, or pass required_pressure."
            )
        least = self.required[known].min()
        if least < self._low + _LEAST_RANGE:
            junction = str(names[known][self.required[known].argmin()])
            raise InputError(
                f"Junction {junction!r} would get its whole demand at {least:g} {unit} and none at "
                f"{self._low:g} {unit}. Pass a required_pressure at least {_LEAST_RANGE} higher."
            )
        if (unlimited := names[self.drawing & ~known]).size:
            warn(
                f"With no lower limit, {listed('junction', unlimited.tolist())} will get full "
                f"demand at {least:g} {unit}, the lowest limit elsewhere. Pass required_pressure "
                "to choose another."
            )
        self.required[~known] = least

    def allow_sampled_limits(self) -> None:
        """Raise unless uncertain lower limits can set the required pressures."""
        if not self._follows_limits:
            raise InputError(
                "An uncertain min_pressure can set the pressure for full delivery only with no "
                "required_pressure given here or in the file. Leave it out of the Uncertainty."
            )

    def sample(
        self, state: np.ndarray, closed: np.ndarray, inputs: Inputs, deviations: np.ndarray
    ) -> Delivered:
        """`run`, with one sample of the uncertain inputs in each row."""
        demand = np.tile(self.case.demand, (len(closed), 1))
        demand[:, inputs.elements["demand"]] = inputs.demands(deviations)
        required, at = np.tile(self.required, (len(closed), 1)), inputs.elements["min_pressure"]
        drawn = self.pressure(inputs.floors(deviations))[:, at]
        least = np.where(np.isfinite(drawn), self._low + 2 * _LEAST_RANGE, required[:, at])
        required[:, at] = np.maximum(drawn, least)
        varied = inputs.settings(state, deviations)
        return self.run(state, closed, varied, demand + self.case.extra_flow, required, not len(at))

    def pressure(self, head: np.ndarray) -> np.ndarray:
        """Heads by junction as pressures."""
        return (head - self._ground) * self.case.model.structure.pressure_per_head

    def slopes(self) -> np.ndarray:
        """By junction, the share of demand missed for a unit of pressure under the required."""
        return self._exponent / np.maximum(self.required - self._low, _LEAST_RANGE)

    def run(
        self,
        state: np.ndarray,
        closed: np.ndarray,
        varied: tuple[np.ndarray, np.ndarray] | None = None,
        asked: np.ndarray | None = None,
        required: np.ndarray | None = None,
        warm: bool = False,
    ) -> Delivered:
        """Simulate each row of `closed`. A solve that fails delivers nothing.

        Samples give each row its own `varied` (parameters, values), demands and required pressures.
        `warm` changes only the heads of rows in which nobody is short, and those by millimetres.
        """
        case, shape = self.case, (len(closed), len(self._ground))
        where, values = varied or (np.zeros(0, dtype=np.int64), np.zeros((len(closed), 0)))
        asked = case.demand + case.extra_flow if asked is None else asked
        asked = np.broadcast_to(np.maximum(asked, 0), shape)
        required = np.broadcast_to(self.required if required is None else required, shape)
        head, got, failed = np.zeros(shape), np.zeros(shape), np.zeros(len(closed), dtype=bool)

        per_head = case.model.structure.pressure_per_head
        floor = np.where(self.drawing, self._ground + self.required / per_head, -np.inf)

        def solve(rows: np.ndarray, *varied: np.ndarray, curve: PressureDriven | None) -> None:
            screening = warm and curve is None
            out = case.model.run(
                state,
                *varied,
                closed=closed[rows],
                delivered=True,
                pressure_driven=curve,
                warm=screening,
                floor=floor if screening else None,
            )
            head[rows], got[rows], failed[rows] = out.head[:, : shape[1]], out.delivered, out.failed

        rows = np.arange(len(closed))
        if self._screens:  # a demand-driven solve is quicker, and is the answer if nobody is short
            solve(rows, where, values, curve=None)
            short = (self.pressure(head) < required) & (asked > 0) & np.isfinite(head)
            rows = rows[short.any(axis=1) | failed]
        common = required.min() if case.extended else required.max()
        curve = PressureDriven(self._low, float(common), self._exponent)
        if len(rows):
            solve(rows, where, values[rows], curve=curve)
        if np.ptp(required) > _SAME_PRESSURE and case.extended:
            short = (self.pressure(head) < required) & (required > common) & (asked > 0)
            for row in np.flatnonzero(short.any(axis=1) & ~failed):
                own = state.copy()
                own[where] = values[row]
                got[row] *= self._on_own_curves(own, closed[[row]], required[row], curve)
        elif np.ptp(required) > _SAME_PRESSURE:
            factor = np.ones(shape)
            for _ in range(_MOST_ROUNDS):
                wanted = self._factors(head[rows], required[rows], curve, asked[rows] > 0)
                moving = (wanted > factor[rows] * (1 + _SETTLED)).any(axis=1) & ~failed[rows]
                rows = rows[moving]
                if not len(rows):
                    break
                factor[rows] = np.maximum(factor[rows], wanted[moving])
                solve(rows, *self._scaled(state, where, values[rows], factor[rows]), curve=curve)
            failed[rows] = True
        # With every consumer cut off, the answer is known whether or not EPANET settles.
        failed &= ~(np.isneginf(head) | (asked == 0)).all(axis=1)
        missed = np.where(self.pressure(head) >= required, 0, np.clip(asked - got, 0, asked))
        return Delivered(head, asked, np.where(failed[:, None], asked, missed), failed)

    def _on_own_curves(
        self, state: np.ndarray, closed: np.ndarray, required: np.ndarray, curve: PressureDriven
    ) -> np.ndarray:
        """By junction, the share of a period's delivery on `curve` that its own curve would give.

        EPANET has one curve for all, here that of the lowest required pressure. It lets those who
        are short draw more than they would, so the heads err low and the losses high.
        """
        trace = self.case.model.trace(state, closed=closed, pressure_driven=curve).trace
        volumes = np.diff(trace.seconds)[:, None] * np.maximum(trace.delivered[:-1], 0)
        pressure = np.clip(
            self.pressure(trace.head[:-1, : len(required)]), curve.required, required
        )
        kept = ((pressure - self._low) / (required - self._low)) ** self._exponent
        return (volumes * kept).sum(axis=0) / np.maximum(volumes.sum(axis=0), 1e-300)

    def _factors(
        self, head: np.ndarray, required: np.ndarray, curve: PressureDriven, drawing: np.ndarray
    ) -> np.ndarray:
        """Demand multipliers that put each junction on its own curve, at these heads.

        EPANET has one curve for all, here that of the highest required pressure. Raising a demand
        lowers pressures, which only raises these multipliers, so repeating converges from below.
        """
        pressure = np.clip(self.pressure(head), required, curve.required)
        ratio = (curve.required - self._low) / (pressure - self._low)
        return np.where(drawing & np.isfinite(head), ratio**self._exponent, 1.0)

    def _scaled(
        self, state: np.ndarray, where: np.ndarray, values: np.ndarray, factor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        layout, junctions = self.case.model.parameters, np.arange(len(self._ground))
        demands = [
            layout.at(b, junctions) for b in (parameters.DEMAND_FACTOR, parameters.EXTRA_DEMAND)
        ]
        wider = np.union1d(where, np.concatenate(demands))
        table = np.tile(state[wider], (len(values), 1))
        table[:, np.searchsorted(wider, where)] = values
        for block in demands:
            table[:, np.searchsorted(wider, block)] *= factor
        return wider, table
