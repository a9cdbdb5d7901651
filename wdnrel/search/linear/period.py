"""One design's run in one loading, as the derivatives through time need it."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.kernel.loop import Trace
from wdnrel.hydraulics.model import Traced
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.pump_control import ControlPart
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.tank_limits import SETTLING
from wdnrel.search.linear.equipment import Equipment
from wdnrel.search.linear.grid import grid_of
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.sensitivity import Asked, Course, Effects, effects_of

_HOUR = 3600
_SWITCHES, _SWAY = 2, 0.5  # for each junction; and metres
_STILL = 1e-9  # metres a second, or metres
_DEAREST = 0.9  # a quantile of the water's price, by volume; the very dearest is often a moment's
_RECOVERY, _TURNOVER, _RESERVE = range(3)  # as in `TANK_LIMITS`

Terms = list[tuple[int, float]]  # of a sum of one tank's levels: a step, and its weight


def other_moments(
    case: Case, trace: Trace, junctions: np.ndarray, worst: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A junction's worst step with each pump or valve that sways it most the other way, when other
    pipes matter. Return the junctions' positions, those steps, and the metres by which they are
    higher."""
    structure = case.model.structure
    on, heads = trace.flow[:, structure.devices] != 0, trace.head[:, junctions].clip(-1e6)
    on = on[:, on.any(axis=0) & ~on.all(axis=0)]
    means = [np.einsum("sk,sj->kj", each / each.sum(axis=0), heads) for each in (on, ~on)]
    sway, found = np.abs(means[0] - means[1]) * structure.metres, set()
    for switch in np.argsort(-sway, axis=0, kind="stable")[:_SWITCHES]:
        steps = np.where(on[:, switch] != on[worst, switch], heads, np.inf).argmin(axis=0)
        swayed = np.flatnonzero(sway[switch, np.arange(len(switch))] > _SWAY)
        found |= set(zip(swayed.tolist(), steps[swayed].tolist(), strict=True))
    row, step = np.array(sorted(found), dtype=np.int64).reshape(-1, 2).T
    return row, step, (heads[step, row] - heads[worst[row], row]) * structure.metres


class Period:
    """Steps in which nothing is switched are merged, up to an hour."""

    def __init__(self, design: Batch, case: Case, run: Traced) -> None:
        self._design, self._case, self._run = design, case, run
        self._equipment = Equipment(design.working, design.state(0, case))
        count = case.model.structure.junction_count
        self._level = run.trace.head[:, count:]
        self._moving = np.flatnonzero(np.ptp(self._level, axis=0) > _STILL)
        self._moving = self._moving[design.tank_ranges(case).present[0, self._moving]]

    def terms(self, limit: int, source: int) -> Terms:
        """The levels that one of a tank's limits is on."""
        level, seconds = self._level[:, source], self._run.trace.seconds
        last, lowest = len(level) - 1, int(level[1:].argmin()) + 1
        if source not in self._moving or self._run.begins is not None:
            return []
        if limit == _RESERVE:
            return [(lowest, 1.0)]
        if limit == _TURNOVER:
            kept = [(last, -1.0)] * bool(level[-1] > level[0])
            return [(int(level.argmax()), 1.0), (int(level.argmin()), -1.0), *kept]
        period = self._case.tank_limits.period
        if not period or self._case.tank_limits.recovery:
            return [(last, 1.0)]
        hours = seconds.searchsorted(np.arange(0, seconds[-1], _HOUR))[(SETTLING - 1) * period :]
        best = (level[hours[period:]] - level[hours[:-period]]).argmax()
        return [(int(hours[best + period]), 1.0), (int(hours[best]), -1.0)]

    def effects(
        self, asked: Asked, sums: list[tuple[int, Terms]], bill: float
    ) -> tuple[Effects, np.ndarray]:
        """On limits at some steps; and then, densely, on sums of levels and last on the bill."""
        design, trace, case = self._design, self._run.trace, self._case
        grid, genes = grid_of(design.working), design.genes[0, : len(design.working.pipes.sizes)]
        steps = [step for _, terms in sums for step, _ in terms]
        through_time = self._run.begins is None and bool(steps or bill or len(self._moving))
        kept = np.union1d(asked.state, self._turns() if through_time else []).astype(np.int64)
        kept = np.union1d(kept, steps).astype(np.int64)
        if not bill:
            kept = kept[kept <= max(steps + asked.state.tolist(), default=0)]
        closed = np.tile(case.closed, (len(kept), 1))
        states = self._equipment.states(trace.head[kept], trace.flow[kept], closed)
        asked = asked._replace(state=kept.searchsorted(asked.state))
        dense = np.zeros((len(sums) + 1, len(genes), grid.area.shape[1]))
        if not through_time:
            return effects_of(grid, genes, states, asked)[0], dense
        tanks = [self._moving.searchsorted(source) for source, terms in sums for _ in terms]
        wanted = np.c_[[*kept.searchsorted(steps), len(kept)], [*tanks, len(self._moving)]]
        effects, totals = effects_of(grid, genes, states, asked, self._course(kept, bill, wanted))
        each = iter(totals)
        for row, (_, terms) in zip(dense, sums, strict=False):
            for _, weight in terms:
                row += weight * next(each)
        dense[-1] = totals[-1]
        return effects, dense

    def _turns(self) -> np.ndarray:
        """The steps at which something is switched, or a demand changes, or an hour begins."""
        trace, structure = self._run.trace, self._case.model.structure
        cell = (trace.seconds + structure.pattern_start) // structure.pattern_step
        marks = np.c_[trace.flow[:, structure.switching] == 0, cell, trace.seconds // _HOUR]
        return np.r_[0, 1 + np.flatnonzero((marks[1:] != marks[:-1]).any(axis=1))]

    def _course(self, kept: np.ndarray, bill: float, wanted: np.ndarray) -> Course:
        trace, structure = self._run.trace, self._case.model.structure
        nodes, unit = (
            structure.junction_count + self._moving,
            pipes_of(self._design.working).flow_unit,
        )
        inward = (structure.end == nodes[:, None]) * 1.0 - (structure.start == nodes[:, None])
        links = np.union1d(np.flatnonzero(inward.any(axis=0)), structure.pump_links)
        inflow = np.einsum("sl,tl->st", trace.flow[:, links] * unit, inward[:, links])
        # The run shows each tank's mean area, whatever its shape or the design has made of it.
        passed = np.abs(inflow[:-1] * np.diff(trace.seconds)[:, None]).sum(axis=0)
        moved = np.abs(np.diff(self._level[:, self._moving], axis=0)).sum(axis=0)
        area = np.maximum(passed / (moved * structure.metres), _STILL)
        seconds = np.diff(trace.seconds[kept], append=trace.seconds[-1] + 1)
        gradient = np.zeros((len(kept), len(nodes) + 1, len(links)))
        gradient[:, :-1] = inward[:, links] / area[:, None]
        rate = np.c_[inflow[kept] / area, np.zeros(len(kept))]
        if bill:
            paid, elasticity, flow = self._paid(kept, seconds)
            # With pumps on levels, the same water is lifted in the end, but in another time.
            follows = np.isin(structure.pump_links, list(structure.follows_tank)).any()
            price = paid / flow
            spared = self._marginal(price, flow * seconds[:, None]) if follows else 0
            by_flow = bill * (price * elasticity - spared) / unit
            gradient[:, -1, links.searchsorted(structure.pump_links)] = by_flow
            rate[:, -1] = bill * (paid * ~follows).sum(axis=1)
        return Course(nodes, links, seconds, rate, gradient, self._events(kept, rate), wanted)

    def _paid(self, kept: np.ndarray, seconds: np.ndarray) -> tuple[np.ndarray, ...]:
        """Steps x pumps: the share of the bill in each second; its elasticity, and the flow."""
        trace, structure = self._run.trace, self._case.model.structure
        flow, lift = self._equipment.duties(trace.head[kept], trace.flow[kept])
        power, elasticity = self._equipment.power(flow, lift)
        cells = (
            trace.seconds[kept].astype(int) + structure.pattern_start
        ) // structure.pattern_step
        tariff = np.array([np.take(each, cells, mode="wrap") for each in structure.tariffs]).T
        paid = (
            power
            * (tariff if tariff.any() else 1)
            * (trace.flow[kept][:, structure.pump_links] > 0)
        )
        return paid / ((paid * seconds[:, None]).sum() or 1), elasticity, flow

    def _marginal(self, price: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """Steps x pumps: the price of the water that need not be lifted, if more is lifted now.

        Where switching levels are decided, that is the dearest which goes to the same tank.
        """
        structure, spared = self._case.model.structure, price.copy()
        if any(isinstance(part, ControlPart) for part in self._design.working.genes.parts):
            pumps = structure.pump_links.tolist()
            tanks = np.array([structure.follows_tank.get(pump, -1) for pump in pumps])
            for tank in np.unique(tanks[price.any(axis=0) & (tanks >= 0)]):
                running = (tanks == tank) & (price > 0)
                spared[running] = np.quantile(
                    price[running], _DEAREST, weights=volume[running], method="inverted_cdf"
                )
        return spared

    def _events(self, kept: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """By step, the tank that has switched a link by its level, or has become full."""
        trace, structure = self._run.trace, self._case.model.structure
        place = {structure.junction_count + s: at for at, s in enumerate(self._moving.tolist())}
        cause = np.full(len(structure.links), -1)
        for link in structure.switching.tolist():
            ends = structure.follows_tank.get(link), structure.start[link], structure.end[link]
            cause[link] = next((place[node] for node in ends if node in place), -1)
        idle, cause = trace.flow[:, cause >= 0] == 0, cause[cause >= 0]
        event = np.where(idle[kept] != idle[np.maximum(kept - 1, 0)], cause, -1).max(
            axis=1, initial=-1
        )
        timed = (trace.seconds[kept] + structure.pattern_start) % structure.pattern_step == 0
        moving = np.abs(rate[np.arange(len(kept)) - 1, event]) > _STILL
        return np.where(moving & ~timed, event, -1)
