"""Solve a design in some loadings, and linearise the few limits of each that could come to bind."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.limits import METRES_PER_VELOCITY
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.spare import CONVERGENCE
from wdnrel.problem.survey import blocks_of, simulated
from wdnrel.problem.working import Working
from wdnrel.search.linear.equipment import Equipment
from wdnrel.search.linear.grid import grid_of
from wdnrel.search.linear.margins import columns_of, plain_margins, softened, tank_scale, traced
from wdnrel.search.linear.period import Period, other_moments
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.sensitivity import CUT_OFF, Asked, Effects, effects_of, sparse_effects
from wdnrel.search.tree import Tree
from wdnrel.support.workers import Workers

FAR = 15.0  # metres of margin at which a limit is left to the full check
# The most rows of each sort for one loading.
_ORDINARY_ROWS, _EMERGENCY_ROWS, _LINK_ROWS, _OTHER_ROWS = 80, 10, 500, 12
_SAME_METRES = 0.02
# A junction gets a row of its own if the emergency lowers it by this factor and these metres more.
_DEEPER, _DEEPER_METRES = 1.3, 1.5


class Load(NamedTuple):
    """A case that one node's design must meet."""

    case: Case
    working: Working
    node: int = 0
    priced: float = 0.0  # the weight of its energy in the cost
    allowance: np.ndarray | float = 0.0  # by column: margin kept in hand for stricter runs


class Bill(NamedTuple):
    """The weighted cost of a load's energy, and genes x options of what would be added to it."""

    cost: float
    change: np.ndarray


class Reading(NamedTuple):
    """Some loads at one design. The next three have an entry for each row of `effects`."""

    at: np.ndarray
    case: np.ndarray
    column: np.ndarray
    margin: np.ndarray
    effects: Effects
    bill: Bill | None = None


class Reader:
    """Reads a tree's designs in a list of loads."""

    def __init__(self, tree: Tree, loads: Sequence[Load], design: np.ndarray) -> None:
        """`design` gives the heads against which a fire or an outage is seen."""
        self.tree, self.working, self.loads = tree, tree.working, loads
        self.cases = [load.case for load in loads]
        self.node = np.array([load.node for load in loads])
        self.work = np.array([case.work for case in self.cases])
        self._spans = columns_of(self.working).spans
        self._latest: dict[bytes, Batch] = {}
        self._intact: dict[object, np.ndarray] = {}
        for case, working, node, *_ in loads:
            if len(case.own_parameters) and case.background not in self._intact:
                values = working.genes.values(tree.split(design)[[node]])[0]
                state = case.state(working.genes.parameters, values, own=False)
                heads = case.model.run(state, most_steps=case.most_steps).head
                self._intact[case.background] = heads[0, : len(case.demand)]
        self._beside = self.working.tables("neighbours", lambda: _neighbours(self.working))
        self._order = _neighbourly_order(self.working, self.cases)
        self._alone = np.array([load.case.extended or load.priced > 0 for load in loads])

    def __call__(
        self,
        design: np.ndarray,
        due: np.ndarray,
        warm: bool,
        watched: Mapping[int, np.ndarray],
        workers: Workers | None = None,
    ) -> list[Reading]:
        """`due` masks the loads. Each has rows for its `watched` columns, whatever their margin."""
        tasks, order = [], self._order[due[self._order]]
        self._latest = {} if workers else self._latest
        for node in np.unique(self.node[order]).tolist():
            own, batch = order[self.node[order] == node], self.batch(design, node)
            alone, blocks = (
                np.sort(own[self._alone[own]]),
                blocks_of(self.cases, own[~self._alone[own]]),
            )
            # Power cuts begin from the run of their day.
            together = (
                [list(alone[:, None])] if self.working.follows else [[at] for at in alone[:, None]]
            )
            tasks += [
                (batch, some, warm, watched) for some in [*together, *([at] for at in blocks)]
            ]
        if workers is None:
            return [reading for task in tasks for reading in self._blocks(*task)]
        self._latest = {}  # or what other processes ran would be run again here
        return [each for found in workers.map(Reader._blocks, self, tasks) for each in found]

    def fresh(self) -> Reader:
        """A copy for another task."""
        other = copy.copy(self)
        other._latest = {}
        return other

    def _blocks(self, design: Batch, blocks: list[np.ndarray], *options: Any) -> list[Reading]:
        return [self._block(design, at, *options) for at in blocks]

    def batch(self, design: np.ndarray, node: int) -> Batch:
        """One node's design, with the runs that have just been made of it."""
        genes = self.tree.split(design)[[node]]
        if genes.tobytes() not in self._latest:
            self._latest = {genes.tobytes(): Batch(self.working, genes)}
        return self._latest[genes.tobytes()]

    def _block(
        self, design: Batch, at: np.ndarray, warm: bool, watched: Mapping[int, np.ndarray]
    ) -> Reading:
        if self._alone[at[0]]:
            reading = self._period(design, int(at[0]), watched)
        else:
            reading = self._snapshots(design, at, warm, watched)
        reading.effects.gene[:] += self.node[at[0]] * design.genes.shape[1]
        soft = softened(self.working, reading.margin, reading.column)
        share = np.divide(soft, reading.margin, np.ones(len(soft)), where=reading.margin < 0)
        reading.effects.change[:] *= np.repeat(share, reading.effects.size)[:, None]
        return reading._replace(margin=soft)

    def _snapshots(
        self, design: Batch, at: np.ndarray, warm: bool, watched: Mapping[int, np.ndarray]
    ) -> Reading:
        cases = [self.cases[each] for each in at]
        out = simulated(design, cases, flow=True, warm=warm, floor=cases[-1].limits.floor)
        margins, closed = plain_margins(design, cases, out), np.full((len(at), 1), -1)
        if most := max(len(case.closed) for case in cases):
            closed = np.array([[*case.closed, *[-1] * most][:most] for case in cases])
        chosen = [self._columns(*each, watched) for each in zip(at, margins, out.head, strict=True)]
        state, column = np.repeat(np.arange(len(at)), list(map(len, chosen))), np.hstack(chosen)
        asked = self._asked(state, column, out.flow, out.velocity)
        equipment = Equipment(self.working, design.state(0, cases[0]))
        states, genes = equipment.states(out.head, out.flow, closed), design.genes[0]
        effects = effects_of(grid_of(self.working), genes, states, asked)[0]
        return Reading(at, at[state], column, margins[state, column], effects)

    def _period(self, design: Batch, at: int, watched: Mapping[int, np.ndarray]) -> Reading:
        load, spans = self.loads[at], self._spans
        case, energy = load.case, self.working.statement.energy
        run, margins = traced(design, case)
        trace = run.trace
        column = self._columns(at, margins, run.out.head[0], watched)
        tanks = column[column >= spans[TANK_LIMITS[0]].start]
        column, step = column[: len(column) - len(tanks)], np.zeros(len(column) - len(tanks), int)
        for name, values in (
            ("min_pressure", trace.head),
            ("max_pressure", -trace.head),
            ("max_velocity", -trace.velocity),
            ("min_velocity", trace.velocity),
        ):
            inside = (column >= spans[name].start) & (column < spans[name].stop)
            step[inside] = values[:, column[inside] - spans[name].start].argmin(axis=0)
        floors = spans["min_pressure"]
        main = np.flatnonzero((column >= floors.start) & (column < floors.stop))
        row, other, higher = other_moments(case, trace, column[main] - floors.start, step[main])
        margin = np.r_[margins[column], margins[column[main[row]]] + higher]
        column, step = np.r_[column, column[main[row]]], np.r_[step, other]
        order = np.argsort(step, kind="stable")
        order = order[(margin[order] < FAR) | (order < len(step) - len(other))]
        asked = self._asked(step[order], column[order], trace.flow, trace.velocity)
        limits, sources = np.divmod(
            tanks - spans[TANK_LIMITS[0]].start, len(self.working.structure.level)
        )
        period, cost = Period(design, case, run), 0.0
        if load.priced and energy is not None and margins[CONVERGENCE] >= 0:
            cost = load.priced * float(design.cost_given(case, run.out)[0] - design.capital[0])
        sums = [(s, period.terms(k, s)) for k, s in zip(limits.tolist(), sources, strict=True)]
        effects, dense = period.effects(asked, sums, cost)
        dense[:-1] *= tank_scale(design, case)[0, sources, None, None]
        effects = Effects(
            *map(np.concatenate, zip(effects, sparse_effects(dense[:-1]), strict=True))
        )
        column, bill = np.r_[column[order], tanks], Bill(cost, dense[-1]) if load.priced else None
        margin = np.r_[margin[order], margins[tanks]]
        return Reading(np.array([at]), np.full(len(column), at), column, margin, effects, bill)

    def _columns(
        self, at: int, margins: np.ndarray, heads: np.ndarray, watched: Mapping[int, np.ndarray]
    ) -> np.ndarray:
        """In order, those whose limits stand for all the others'. It takes off the allowance."""
        case, spans = self.cases[at], self._spans
        if margins[CONVERGENCE] < 0:
            return np.array([CONVERGENCE])
        margins -= self.loads[at].allowance
        floors = spans["min_pressure"]
        chosen = [floors.start + j for j in self._lowest(case, margins[floors], heads)]
        if case.limits.has_ceiling:
            span = spans["max_pressure"]
            chosen += (span.start + self._troughs(margins[span], _OTHER_ROWS)).tolist()
        for name in ("max_velocity", "min_velocity") if case.limits.on_velocity else ():
            # No link's speed stands for its neighbour's, as a junction's pressure does.
            room = margins[spans[name]]
            most = _OTHER_ROWS if len(case.own_parameters) else _LINK_ROWS
            tightest = np.argsort(room, kind="stable")[: min(most, (room < FAR).sum())]
            chosen += (spans[name].start + tightest).tolist()
        if case.extended:
            first = spans[TANK_LIMITS[0]].start
            chosen += (first + np.flatnonzero(margins[first:] < np.inf)).tolist()
        if len(more := watched.get(at, ())):
            margins[more] = np.minimum(margins[more], CUT_OFF)
            chosen += np.asarray(more).tolist()
        return np.array(sorted(set(chosen)), dtype=np.int64)

    def _asked(
        self, state: np.ndarray, column: np.ndarray, flow: np.ndarray, speed: np.ndarray
    ) -> Asked:
        grid, spans = grid_of(self.working), self._spans
        junction, link = np.full((2, len(column)), -1)
        weight = np.zeros(len(column))
        for name, sign, elements in (
            ("min_pressure", 1, junction),
            ("max_pressure", -1, junction),
            ("max_velocity", -1, link),
            ("min_velocity", 1, link),
        ):
            inside = (column >= spans[name].start) & (column < spans[name].stop)
            elements[inside], weight[inside] = column[inside] - spans[name].start, sign
        rows = np.flatnonzero(link >= 0)
        at, own = state[rows], link[rows]
        # A pipe and its duplicate are one, whose flow stands for the speed in either.
        first, twin = (np.r_[of, -1][grid.pipe_of[own]] for of in (grid.links, grid.twins))
        link[rows] = first = np.where(first < 0, own, first)
        carried = flow[at, first] + flow[at, twin] * (twin >= 0)
        carried = np.where(carried == 0, np.inf, carried) * pipes_of(self.working).flow_unit
        if len(rows):  # or there may be no speeds
            metres = METRES_PER_VELOCITY * self.working.structure.metres
            weight[rows] *= metres * speed[at, own] / carried
        return Asked(state, junction, link, weight)

    def _troughs(self, margin: np.ndarray, most: int, under: float = FAR) -> np.ndarray:
        """The junctions with least margin. Of many, those that have less than their neighbours."""
        low = np.flatnonzero(margin < under)
        if len(low) > most:
            low = low[margin[low] <= margin[self._beside[low]].min(axis=1)]
        return low[np.argsort(margin[low], kind="stable")[:most]]

    def _lowest(self, case: Case, margin: np.ndarray, heads: np.ndarray) -> list[int]:
        """The junctions whose lower limits stand for all the others'."""
        limited = np.flatnonzero(margin < np.inf)
        if not len(limited) or margin.min() == -CUT_OFF:
            return [int(margin.argmin())] * bool(len(limited))
        if not len(case.own_parameters):
            return [int(margin.argmin()), *self._troughs(margin, _ORDINARY_ROWS).tolist()]
        # The lowest, then the lowest of those that the emergency lowers more, and so on.
        with np.errstate(invalid="ignore"):
            lowered = self._intact[case.background][limited] - heads[limited]
        lowered = np.where(np.isfinite(lowered), lowered, 0) * self.working.structure.metres
        deepest = lowered >= lowered.max() - _SAME_METRES
        chosen = [int(limited[deepest][margin[limited[deepest]].argmin()])]
        while len(limited) and len(chosen) < _EMERGENCY_ROWS:
            next_lowest = margin[limited].argmin()
            chosen.append(int(limited[next_lowest]))
            deeper = lowered > _DEEPER * max(lowered[next_lowest], 0) + _DEEPER_METRES
            limited, lowered = limited[deeper], lowered[deeper]
        chosen += self._troughs(margin, _EMERGENCY_ROWS // 3, 0.0).tolist()
        index = self.working.structure.junction_index
        return chosen + [
            index[name] for name in case.loading.extra_flow or () if margin[index[name]] < np.inf
        ]


def _neighbours(working: Working) -> np.ndarray:
    """Junctions x a few of their neighbours, padded with the junction itself."""
    structure = working.structure
    beside: list[dict[int, None]] = [{} for _ in structure.junctions]
    for ends in zip(structure.start.tolist(), structure.end.tolist(), strict=True):
        if max(ends) < len(beside):
            beside[ends[0]][ends[1]] = beside[ends[1]][ends[0]] = None
    return np.array([[*others, *[own] * 4][:4] for own, others in enumerate(beside)])


def _neighbourly_order(working: Working, cases: Sequence[Case]) -> np.ndarray:
    """The cases, sorted so that each fire or outage is near the one before."""
    from scipy import sparse

    structure, nodes = working.structure, len(working.structure.nodes)
    ends = structure.start, structure.end
    graph = sparse.csr_array((np.ones(len(structure.links)), ends), shape=(nodes, nodes))
    visit = np.zeros(nodes)
    walk = sparse.csgraph.depth_first_order(graph, nodes - 1, False, return_predecessors=False)
    visit[walk] = np.arange(len(walk))

    def place(case: Case) -> tuple[bool, float]:
        hydrants = [structure.node_index[name] for name in case.loading.extra_flow or ()]
        return not hydrants, max(visit[[*hydrants, *structure.start[case.closed]]], default=-1)

    return np.array(sorted(range(len(cases)), key=lambda at: place(cases[at])))
