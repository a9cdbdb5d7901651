"""Sequential linear programming on mixes of sizes, within a trust region on the flows."""

from __future__ import annotations

from typing import Any

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.methods.guided.state import Basin
from wdnrel.problem.loadings.case import Case
from wdnrel.search.allowance import Allowance
from wdnrel.search.linear.highs import Programme, Solver
from wdnrel.search.linear.linearised import Point, points_of
from wdnrel.search.linear.pipes import Pipes

FIRST_TRUST, _LEAST_TRUST = 0.6, 0.1
COST_UNITS = 1000.0  # a design's cost is scaled to about this
PENALTY = 2 * COST_UNITS  # for each metre of head that a limit is missed by
_METRES_PER_VELOCITY_SHARE = 1.0
_SETTLED, _STALLED = 2e-5, 3e-4
_LINKS_IN_ALL_BLOCKS, _HUGE = 2600, 3000


def new_basin(mix: np.ndarray, active: list[int], flow: np.ndarray | None = None) -> Basin:
    """A start for `descend`."""
    return Basin(
        mix=mix,
        flow=flow,
        active=list(active),
        estimate=np.inf,
        trust=FIRST_TRUST,
        done=False,
        steps=0,
    )


class _Builder:
    """Collects a programme's columns and rows. The mix's shares are its first columns."""

    def __init__(self) -> None:
        self._columns: list[tuple[np.ndarray, ...]] = []
        self._rows: list[tuple[np.ndarray, ...]] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._width = self._height = 0

    def columns(self, cost: Any, lower: Any, upper: Any) -> np.ndarray:
        self._columns.append(tuple(np.broadcast_arrays(cost, lower, upper)))
        count = len(self._columns[-1][0])
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, lower: Any, upper: Any) -> np.ndarray:
        self._rows.append(tuple(np.broadcast_arrays(lower, upper)))
        count = len(self._rows[-1][0])
        self._height += count
        return np.arange(self._height - count, self._height)

    def put(self, rows: np.ndarray, columns: np.ndarray, values: Any) -> None:
        self._entries.append(tuple(a.ravel() for a in np.broadcast_arrays(rows, columns, values)))

    def programme(self) -> Programme:
        from scipy import sparse

        (cost, lower, upper), bounds, (rows, columns, values) = (
            [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
            for parts in (self._columns, self._rows, self._entries)
        )
        kept = np.abs(values) > 1e-9
        entries = values[kept], (rows[kept], columns[kept])
        matrix = sparse.csc_array(entries, shape=(self._height, self._width))
        return Programme(cost, lower, upper, matrix, *bounds)


def _add_point(lp: _Builder, point: Point, shares: np.ndarray, usable: Any, trust: float) -> None:
    """Add one moment's equations and limits. `shares` are the columns of pipes x options."""
    pipes, structure = point.pipes, point.pipes.structure
    links, flow = len(point.flow), point.flow / point.scale
    equations = point.equations(point.slopes(trust * point.least_flow / 2)).tocoo()
    present = np.zeros(equations.shape[0])
    present[pipes.links] = -point.present_loss
    rows = lp.rows(present, present)
    lp.put(rows[pipes.links, None], shares, -point.loss * usable)

    room = trust * (np.abs(flow) + point.least_flow / point.scale)
    flows = lp.columns(0.0, np.where(structure.one_way, np.maximum(-room, -flow), -room), room)
    heads = lp.columns(0.0, point.below, np.maximum(point.above, point.below))
    lp.put(rows[equations.row], np.concatenate([flows, heads])[equations.col], equations.data)
    # A head is its bounded part, less a shortfall, plus an excess; so no limit needs a row.
    junction = equations.col - links
    parts = [(heads, 1.0)]
    for bound, sign in ((point.below, -1.0), (point.above, 1.0)):
        if (limited := np.isfinite(bound)).any():
            missed = np.full(len(bound), -1)
            missed[limited] = lp.columns(np.full(limited.sum(), PENALTY), 0.0, np.inf)
            at = (junction >= 0) & limited[np.maximum(junction, 0)]
            lp.put(rows[equations.row[at]], missed[junction[at]], sign * equations.data[at])
            parts.append((missed, sign))
    _keep_valves_throttling(lp, point, parts)

    for limited, sign, fixed, by_option in point.velocity_limits():
        pipe = np.full(links, -1)
        pipe[pipes.links] = np.arange(len(pipes.links))
        pipe = pipe[limited]
        decided = pipe >= 0
        size = np.maximum(np.abs(point.flow[limited]), point.least_flow / 10)
        spare = np.where(decided, 0, fixed[limited]) - np.abs(point.flow[limited])
        added = lp.rows(-np.inf, sign * spare / size)
        direction = np.where(flow[limited] < 0, -sign, sign)
        lp.put(added, flows[limited], direction * point.scale / size)
        capacity = np.minimum(by_option[pipe[decided]] / size[decided, None], 1e3)
        lp.put(added[decided, None], shares[pipe[decided]], -sign * capacity)
        penalty = np.full(len(added), PENALTY * _METRES_PER_VELOCITY_SHARE)
        lp.put(added, lp.columns(penalty, 0.0, np.inf), -1.0)


def _keep_valves_throttling(lp: _Builder, point: Point, heads: list) -> None:
    """A valve cannot add head, so what it now burns is all that the pipes may take from it."""
    structure = point.pipes.structure
    valves = np.flatnonzero(point.throttling(codes.PRV, codes.PSV, codes.FCV))
    if not len(valves):
        return
    start, end = structure.start[valves], structure.end[valves]
    rows = lp.rows(point.head[end] - point.head[start] + 0.05, np.inf)
    lp.put(rows, lp.columns(np.full(len(rows), PENALTY / 10), 0.0, np.inf), 1.0)
    for nodes, side in ((start, 1.0), (end, -1.0)):
        for columns, sign in heads:
            column = columns[np.minimum(nodes, len(columns) - 1)]
            at = (nodes < len(columns)) & (column >= 0)
            lp.put(rows[at], column[at], side * sign)


def best_mix(
    points: list[Point], mix: np.ndarray, allowed: np.ndarray, trust: float, solver: Solver
) -> tuple[np.ndarray, float] | None:
    """The linear programme's mix of the `allowed` options, and its penalised cost."""
    pipes, lp = points[0].pipes, _Builder()
    usable = allowed.copy()
    for point in points:
        # An option that would lose far more head than there is only spoils the numerics.
        span = 3 * np.abs(point.below[np.isfinite(point.below)]).max(initial=0) + 100
        hopeless = np.abs(point.loss) > 3 * np.abs(point.present_loss)[:, None] + span
        np.logical_and.at(usable, pipes.gene_of, ~hopeless)
    usable |= mix > 0
    unit = pipes.cost_scale(mix) / COST_UNITS
    shares = lp.columns((pipes.price / unit).ravel(), 0.0, usable.ravel() * 1.0).reshape(mix.shape)
    lp.put(lp.rows(np.ones(len(mix)), 1.0)[:, None], shares, pipes.valid * 1.0)
    for point in points:
        _add_point(lp, point, shares[pipes.gene_of], usable[pipes.gene_of], trust)
    optimum = solver.linear(lp.programme())
    if optimum is None:
        return None
    found = optimum.x[shares]
    found[found < 1e-7] = 0
    return found / found.sum(axis=1, keepdims=True), optimum.objective * unit


def is_huge(pipes: Pipes) -> bool:
    """Whether programmes must be kept small by letting each pipe move only a size or two."""
    return len(pipes.links) > _HUGE


def most_blocks(pipes: Pipes) -> int:
    """How many loadings one programme may hold."""
    return max(1, _LINKS_IN_ALL_BLOCKS // (len(pipes.structure.links) - (pipes.twins >= 0).sum()))


def _most_violated(pipes: Pipes, cases: list[Case], basin: Basin) -> list[int]:
    """The cases outside the programme that the basin misses, worst first."""
    setting, missed = pipes.setting(basin["mix"], basin["flow"]), {}
    for index, case in enumerate(cases):
        if index not in basin["active"]:
            out = case.run(
                setting.parameters, setting.values[None], velocity=case.limits.on_velocity
            )
            missed[index] = case.limits.violation(out, case.model.structure, None)[0]
    return sorted((index for index in missed if missed[index] > 0.01), key=lambda i: -missed[i])


def descend(
    pipes: Pipes, cases: list[Case], basin: Basin, steps: int, allowance: Allowance, record: float
) -> Basin:
    """Take up to `steps` steps. A basin that is settling far above `record` is given up."""
    basin, solver = basin.copy(), Solver(allowance)
    for _ in range(steps):
        if basin["done"] or allowance.spent:
            break
        mix, before = basin["mix"], basin["estimate"]
        setting = pipes.setting(mix, basin["flow"])
        points = [p for at in basin["active"] for p in points_of(pipes, cases[at], mix, setting)]
        allowed = pipes.near(mix, 1) if is_huge(pipes) else pipes.valid
        found = best_mix(points, mix, allowed, basin["trust"], solver) if points else None
        if found is None:
            basin["done"] = not allowance.spent
            break
        basin["mix"], basin["estimate"] = found
        basin["flow"], basin["steps"] = points[0].flow[pipes.links], basin["steps"] + 1
        gain = (before - basin["estimate"]) / max(basin["estimate"], 1e-9)
        if gain < _STALLED and basin["steps"] > 2:
            basin["trust"] /= 2
        hopeless = basin["steps"] > 2 and basin["estimate"] * (1 - 6 * abs(gain)) > 1.01 * record
        basin["done"] = hopeless or abs(gain) < _SETTLED or basin["trust"] < _LEAST_TRUST
        room = most_blocks(pipes) - len(basin["active"])
        due = room > 0 and not hopeless and (basin["done"] or basin["steps"] % 4 == 1)
        if due and (more := _most_violated(pipes, cases, basin)[: min(room, 3)]):
            basin |= {"active": basin["active"] + more, "done": False, "estimate": np.inf}
            basin["trust"] = FIRST_TRUST
    return basin
