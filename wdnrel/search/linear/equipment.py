"""What a design's state makes of the links that are not sized: resistances, slopes and power."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.problem.working import Working
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.sensitivity import States

_USUAL_EFFICIENCY = 75.0  # EPANET's default; only ratios between pumps matter here
_NUDGE = 0.01  # of a pump's flow, for the slope of its efficiency


def _slope(points: np.ndarray, flow: np.ndarray) -> np.ndarray:
    """Of the head curve that EPANET fits to some points."""
    if len(points) == 1:
        return 2 / 3 * points[0, 1] * flow / points[0, 0] ** 2
    (first, *rates), (shutoff, *heads) = points.T
    if len(points) == 3 and first == 0:
        falls = shutoff - np.array(heads)
        power = np.log(falls[1] / falls[0]) / np.log(rates[1] / rates[0])
        return power * falls[0] / rates[0] * (flow / rates[0]) ** (power - 1)
    slopes = -np.diff(points[:, 1]) / np.diff(points[:, 0])
    return slopes[np.searchsorted(rates[:-1], flow)]


class Equipment:
    """Of one state vector. Flows and lifts are steps x pumps, in the file's units."""

    def __init__(self, working: Working, state: np.ndarray) -> None:
        structure, span, pipes = working.structure, working.model.parameters.span, pipes_of(working)
        self._structure, self._flow_unit = structure, pipes.flow_unit
        self._scale = structure.metres / pipes.flow_unit
        # Curve 0 has no points, and stands for a constant power, whether the file's or a design's.
        head_curve = structure.head_curve * ~structure.constant_power[structure.pump_links]
        self._curves, self._efficiencies = (
            [structure.curves[int(index)] for index in np.where(np.isnan(chosen), own, chosen)]
            for chosen, own in (
                (state[span(parameters.HEAD_CURVE)].clip(0), head_curve),
                (state[span(parameters.EFFICIENCY_CURVE)], structure.efficiency_curve),
            )
        )
        diameter = state[span(parameters.DIAMETER)]
        roughness = np.where(structure.is_pipe, state[span(parameters.ROUGHNESS)], 1)
        bore = np.pi / 4 * (diameter * pipes.diameter_unit) ** 2
        links = np.arange(len(bore))
        resistance = pipes.resistance(links, diameter[:, None], roughness[:, None], bore)[:, 0]
        self.resistance = np.where(
            state[span(parameters.LINK_STATE)] == parameters.HELD_CLOSED, np.inf, resistance
        )

    def states(self, heads: np.ndarray, flows: np.ndarray, closed: np.ndarray) -> States:
        """Some solved steps, in the derivatives' units."""
        metres, slopes = self._structure.metres, self.slopes(*self.duties(heads, flows))
        closed = np.ascontiguousarray(closed, np.int64)
        return States(heads * metres, flows * self._flow_unit, closed, slopes, self.resistance)

    def duties(self, heads: np.ndarray, flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pump's flow and lift."""
        structure, pumps = self._structure, self._structure.pump_links
        with np.errstate(invalid="ignore"):
            lift = heads[:, structure.end[pumps]] - heads[:, structure.start[pumps]]
        return np.maximum(flows[:, pumps], 1e-9), np.abs(np.where(np.isfinite(lift), lift, 0))

    def slopes(self, flow: np.ndarray, lift: np.ndarray) -> np.ndarray:
        """Metres of lift lost for each further cubic metre a second."""
        slopes = np.ascontiguousarray(lift / flow)  # at constant power
        for pump, points in enumerate(self._curves):
            if len(points):
                slopes[:, pump] = _slope(points, flow[:, pump])
        return slopes * self._scale

    def power(self, flow: np.ndarray, lift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In proportion to the power drawn; and its relative rise for a relative rise in flow."""
        efficiency = np.full((2, *flow.shape), _USUAL_EFFICIENCY)
        for pump, points in enumerate(self._efficiencies):
            if len(points):
                flows = flow[:, pump] * np.array([[1], [1 + _NUDGE]])
                efficiency[..., pump] = np.interp(flows, *points.T).clip(1)
        droop = self.slopes(flow, lift) / self._scale * flow / np.maximum(lift, 1e-3)
        gain = (efficiency[1] / efficiency[0] - 1) / _NUDGE
        return flow * lift / efficiency[0], 1 - droop.clip(max=10) - gain
