"""How each junction's spare head answers to the uncertain inputs, near a state that EPANET solved.

This only tells samples where to go. EPANET judges every one of them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.kernel.loop import Trace
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import METRES
from wdnrel.reliability.sampling.inputs import Inputs

_WATER_VISCOSITY, _GRAVITY = 1.022e-6, 9.81
_EXPONENT = {"H-W": 1.852, "D-W": 1.9, "C-M": 2.0}  # of the flow, in a pipe's head loss
_PUMP_SLOPE = 0.8  # a pump's head falls about this much, relatively, as its flow rises
_AT_ONCE = 8  # right-hand sides; more would wake BLAS's threads, which fight with the workers
_THROTTLING_METRES = 0.002
_TRACE = 1e-9  # of slope and of storage, which keeps the equations regular


def flow_response(
    structure: Structure, diameter: np.ndarray, roughness: np.ndarray, velocity: np.ndarray
) -> np.ndarray | float:
    """The share by which flow changes, at a fixed head loss, for a share of roughness."""
    if structure.units.headloss != "D-W":
        return 1.0
    # From Colebrook and White's formula. Roughness is in thousandths of the unit of length.
    bore = diameter * METRES[structure.units.diameter]
    reynolds = np.abs(velocity) * structure.metres * bore / (_WATER_VISCOSITY * structure.viscosity)
    rough = roughness * structure.metres / 1000 / (3.7 * bore)
    total = np.minimum(rough + 5.74 / np.maximum(reynolds, 4000) ** 0.9, 0.5)
    return rough / total / -np.log(total)


def _solved(factors: Any, right: np.ndarray, transposed: str = "N") -> np.ndarray:
    pieces = (right[:, at : at + _AT_ONCE] for at in range(0, right.shape[1], _AT_ONCE))
    return np.hstack([factors.solve(piece, transposed) for piece in pieces])


class _Step(NamedTuple):
    """One moment's equations: one for each link and each node, in their flows and heads."""

    factors: Any
    forcing: np.ndarray  # by input, what a unit of deviation puts on the right of its equation
    filling: np.ndarray  # tanks x links: head gained by the next step, for a unit of flow
    remembers: np.ndarray  # by tank, false once it is full or empty


class Response:
    """One design's spare heads, plus `lift`, as linear in the deviations around `point`.

    Over a period, each junction is taken at its worst moment, and tanks carry changes forward.
    """

    def __init__(
        self, inputs: Inputs, state: np.ndarray, point: np.ndarray, lift: np.ndarray | float
    ) -> None:
        case, structure = inputs.case, inputs.case.model.structure
        self.inputs, self.point, self._structure, self._state = inputs, point, structure, state
        solved = state.copy()
        where, values = inputs.settings(state, point[None])
        solved[where] = values[0]
        traced = case.model.trace(solved, most_steps=case.most_steps)
        out, trace = traced.out, traced.trace
        links, count = len(structure.links), structure.junction_count
        floors = inputs.floors(np.array([point, point + 1]))
        with np.errstate(invalid="ignore"):
            self.spare = np.nan_to_num(out.head[0, :count] - floors[0] + lift, nan=np.inf)
        uncertain = np.nan_to_num(floors[:, inputs.elements["min_pressure"]], neginf=0)
        self._rising = uncertain[-1] - uncertain[0]
        self._worst = trace.head[:, :count].argmin(axis=0)
        self._tanks = count + np.flatnonzero(structure.is_tank & case.extended)
        self._rows = np.zeros(len(point), dtype=np.int64)
        for kind, first in (("demand", links), ("roughness", 0), ("source_head", links + count)):
            self._rows[inputs.columns[kind]] = first + inputs.elements[kind]
        self._steps: list[_Step] = []
        if not out.failed[0] and np.isfinite(trace.flow).all():
            last = self._worst[case.limits.floored].max()
            self._steps = [self._step(trace, at, solved) for at in range(last + 1)]

    @property
    def usable(self) -> bool:
        return bool(self._steps) and all(step.factors is not None for step in self._steps)

    def _step(self, trace: Trace, at: int, solved: np.ndarray) -> _Step:
        structure = self._structure
        supplied = np.isfinite(trace.head[at])
        head, flow = np.where(supplied, trace.head[at], 0), trace.flow[at]
        drop = head[structure.start] - head[structure.end]
        scale = max(np.abs(flow).max(), 1e-9)
        # EPANET reports a flow of exactly zero for a closed link, and hardly ever otherwise.
        held = (
            solved[self.inputs.case.model.parameters.span(parameters.LINK_STATE)]
            == parameters.HELD_CLOSED
        )
        still = (structure.link_kind == codes.PIPE) & (np.abs(drop) < 1e-6) & ~held
        is_open = ((flow != 0) | still) & supplied[structure.start] & supplied[structure.end]
        factors = self._factorised(flow / scale, drop, trace.velocity[at], is_open)
        forcing = self._forcing(drop * is_open, trace, at, solved)
        forcing[self.inputs.columns["demand"]] /= scale
        tanks = self._tanks[:, None]
        into = (structure.end == tanks) * 1.0 - (structure.start == tanks)
        inflow = into @ flow / scale
        rise = trace.head[min(at + 1, len(trace.head) - 1), self._tanks] - head[self._tanks]
        moving = (np.abs(inflow) > 1e-7) & np.isfinite(rise)
        gain = np.divide(rise, inflow, out=np.zeros(len(inflow)), where=moving)
        return _Step(factors, forcing, into * np.maximum(gain, 0)[:, None], moving)

    def _factorised(
        self, flow: np.ndarray, drop: np.ndarray, velocity: np.ndarray, is_open: np.ndarray
    ) -> Any:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        structure, kind = self._structure, self._structure.link_kind
        links, count = len(flow), structure.junction_count
        exponent = np.where(structure.is_pipe, _EXPONENT[structure.units.headloss], 2.0)
        exponent[kind == codes.PUMP], exponent[kind == codes.PBV] = _PUMP_SLOPE, 0
        slope = exponent * np.abs(drop) / np.maximum(np.abs(flow), _TRACE) + _TRACE
        wide_open = structure.minor_loss * (velocity * structure.metres) ** 2 / (2 * _GRAVITY)
        throttling = is_open & (drop * structure.metres > _THROTTLING_METRES + 1.02 * wide_open)
        reducing, sustaining = throttling & (kind == codes.PRV), throttling & (kind == codes.PSV)
        flow_fixed = ~is_open | (throttling & (kind == codes.FCV))
        each, nodes = np.arange(links), np.arange(len(structure.nodes))
        start, end = links + structure.start, links + structure.end
        entries = [
            (each, each, np.where(flow_fixed, 1.0, -slope * ~(reducing | sustaining))),
            (each, start, 1.0 * ~(flow_fixed | reducing)),
            (each, end, -1.0 * ~(flow_fixed | sustaining)),
            (start, each, -1.0 * (structure.start < count)),
            (end, each, 1.0 * (structure.end < count)),
            (links + nodes, links + nodes, np.where(nodes < count, -_TRACE, 1.0)),
        ]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        try:
            return splu(sparse.csc_array((values, (rows, columns))))
        except RuntimeError:  # valves side by side that hold the same head
            return None

    def _forcing(self, drop: np.ndarray, trace: Trace, at: int, solved: np.ndarray) -> np.ndarray:
        inputs, structure, case = self.inputs, self._structure, self.inputs.case
        layout, forcing = case.model.parameters, np.zeros(len(self.point))

        def put(kind: str, means: np.ndarray, effect: np.ndarray | float) -> None:
            columns = inputs.columns[kind]
            forcing[columns] = effect * np.where(inputs.absolute[columns], 1, means)

        junctions, pattern = inputs.elements["demand"], np.ones(len(inputs.elements["demand"]))
        if case.extended:
            drawn = (trace.delivered[at] - case.extra_flow)[junctions]
            mean = inputs.demands(self.point[None])[0]
            np.divide(drawn, mean, out=pattern, where=mean != 0)
        put("demand", case.demand[junctions], pattern)
        if len(pipes := inputs.elements["roughness"]):
            formula, where = structure.units.headloss, layout.at(parameters.ROUGHNESS, pipes)
            diameter, roughness = solved[layout.at(parameters.DIAMETER, pipes)], solved[where]
            share = flow_response(structure, diameter, roughness, trace.velocity[at, pipes])
            loss = drop[pipes] * _EXPONENT[formula] * share / np.maximum(roughness, 1e-12)
            put("roughness", self._state[where], -loss if formula == "H-W" else loss)
        levels = self._state[layout.at(parameters.LEVEL, inputs.elements["source_head"])]
        put("source_head", levels * inputs.head_factors, 1.0)
        return forcing

    def changes(self, moves: np.ndarray) -> np.ndarray:
        """Rows x junctions: the change in spare head, for rows of changes in the deviations."""
        inputs, links = self.inputs, len(self._structure.links)
        found, levels = np.zeros((len(self.spare), len(moves))), np.zeros((1, len(moves)))
        for at, step in enumerate(self._steps):
            right = np.zeros((step.factors.shape[0], len(moves)), order="F")
            felt = step.forcing != 0
            right[self._rows[felt]] = (moves[:, felt] * step.forcing[felt]).T
            right[links + self._tanks] = levels
            solution, now = _solved(step.factors, right), np.flatnonzero(self._worst == at)
            found[now] = solution[links + now]
            levels = step.remembers[:, None] * levels + step.filling @ solution[:links]
        limits = moves[:, inputs.columns["min_pressure"]] * self._rising
        found[inputs.elements["min_pressure"]] -= limits.T
        return np.nan_to_num(found.T)

    def predicted(self, deviations: np.ndarray) -> np.ndarray:
        """Rows x junctions of spare head."""
        return self.spare + self.changes(deviations - self.point)

    def gradients(self, junctions: np.ndarray) -> np.ndarray:
        """Some junctions x inputs, by one adjoint solve a junction, whatever the inputs."""
        inputs, links = self.inputs, len(self._structure.links)
        found = np.zeros((len(junctions), len(self.point)))
        levels = np.zeros((len(self._tanks), len(junctions)))
        for at, step in reversed(list(enumerate(self._steps))):
            right = np.zeros((step.factors.shape[0], len(junctions)), order="F")
            now = np.flatnonzero(self._worst[junctions] == at)
            right[:links] = step.filling.T @ levels
            right[links + junctions[now], now] = 1
            adjoint = _solved(step.factors, right, "T")
            found += adjoint[self._rows].T * step.forcing
            levels = step.remembers[:, None] * levels + adjoint[links + self._tanks]
        own = junctions[:, None] == inputs.elements["min_pressure"]
        found[:, inputs.columns["min_pressure"]] = -self._rising * own
        return np.nan_to_num(found)
