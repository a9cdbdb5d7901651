"""What a pumped problem offers to plan on: its day in slots, its tanks and its switched links."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.clock import Clock
from wdnrel.hydraulics.structure import Control, Structure
from wdnrel.problem.decisions.pump_control import ControlPart
from wdnrel.problem.decisions.pump_schedule import SchedulePart
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.working import Working

START, STOP, AT_FIRST = range(3)  # a plan is switches x these x periods; a schedule is in START
SCHEDULED = -1  # in place of a tank


class Switches(NamedTuple):
    """The links whose operation is decided, and then those on the file's level controls, as
    the compiled code needs them."""

    tank: np.ndarray  # whose level it follows
    period: np.ndarray  # switches x slots
    periods: np.ndarray
    heads: np.ndarray  # switches x the levels to choose from, in metres
    choices: np.ndarray  # of a start, or of a stop
    most_starts: np.ndarray
    day: np.ndarray  # periods in which that many starts are allowed


def _day_of(working: Working) -> Case | None:
    cases = working.cases if working.energy_case is None else [working.energy_case]
    return next((c for c in cases if c.extended and not c.loading._is_emergency), None)


def _level_controls(structure: Structure, decided: list[str]) -> Iterator[tuple[Control, Control]]:
    """The pairs with which the file itself switches other links on a tank's level."""
    for link in sorted({control.link for control in structure.controls}):
        own = sorted((c for c in structure.controls if c.link == link), key=lambda c: c.kind)
        paired = [c.kind for c in own] == [codes.LOW_LEVEL, codes.HIGH_LEVEL]
        if paired and structure.links[link] not in decided:
            low, high = own
            on_tank = low.node == high.node and structure.node_kind[low.node] == codes.TANK
            if on_tank and low.level < high.level and (low.setting > 0) != (high.setting > 0):
                yield low, high


def can_plan(working: Working) -> bool:
    """Whether pumps are to be switched over a day of the problem's own."""
    switched = any(isinstance(part, SchedulePart | ControlPart) for part in working.genes.parts)
    return switched and _day_of(working) in working.cases


def layout_of(working: Working) -> Layout:
    """The tables, kept with the problem."""
    return working.tables("pumping", lambda: Layout(working))


class Layout:
    """A slot is a stretch of the day in which no demand, price or schedule changes."""

    def __init__(self, working: Working) -> None:
        day = _day_of(working)
        assert day is not None
        self.working, self.day, structure = working, day, day.model.structure
        cuts = (case for case, normal in working.follows.items() if normal is day)
        self.cuts = next((case for case in cuts if isinstance(case, PowerCutCase)), None)
        self.moment = day.model.at(Clock(0, 1))  # one solve, at any time that it is resumed at
        self.sources = np.flatnonzero(structure.is_tank)
        self.tanks = structure.junction_count + self.sources
        step, duration = structure.pattern_step, day.clock.duration
        self.begins = np.union1d(0, np.arange(-structure.pattern_start % step, duration, step))
        self.seconds = np.diff(self.begins, append=duration).astype(float)
        self.demand = np.array([structure.demand(at).clip(0).sum() for at in self.begins.tolist()])
        cells = (self.begins + structure.pattern_start) // step
        tariffs = [np.take(prices, cells, mode="wrap") for prices in structure.tariffs]
        price, energy = np.reshape(tariffs, (-1, len(cells))).sum(axis=0), working.statement.energy
        is_flat = energy is None or isinstance(energy.price, float) or not price.any()
        # As a share of the dearest; it lets slots at different prices be of one kind.
        self.price = np.ones(len(price)) if is_flat else np.maximum(price / price.max(), 1e-6)
        self._read_switches(day.clock.start + self.begins)
        self.states = day.model.parameters.at(parameters.LINK_STATE, self.links)

    def _read_switches(self, times: np.ndarray) -> None:
        structure, names, rows = self.day.model.structure, [], list[tuple]()
        for part in self.working.genes.parts:
            if isinstance(part, SchedulePart):
                names += part.pumps
                period, count = part.period_at(times), part.periods
                rows += [(SCHEDULED, period, count, [0], 2, n, part.day) for n in part.most_starts]
            for each in part.switches if isinstance(part, ControlPart) else ():
                node = structure.node_index[each.tank]
                heads = (structure.elevation[node] + each.levels) * structure.metres
                timing = each.periods.at(times), len(each.premises)
                names.append(each.link)
                tank = self.tanks.searchsorted(node)
                rows.append((tank, *timing, heads, len(heads) - 1, np.inf, 1))
        self.decided, self._at_first = len(names), []
        self.reversed = np.zeros(len(names), dtype=bool)  # links that are shut while they are "on"
        for low, high in _level_controls(structure, names):
            heads = (
                structure.elevation[low.node] + np.array([low.level, high.level])
            ) * structure.metres
            names.append(structure.links[low.link])
            rows.append((self.tanks.searchsorted(low.node), 0 * times, 1, heads, 1, np.inf, 1))
            self.reversed = np.r_[self.reversed, low.setting <= 0]
            self._at_first.append((structure.status[low.link] != codes.CLOSED) == (low.setting > 0))
        self.links = np.array([structure.link_index[name] for name in names])
        columns = list(zip(*rows, strict=True))
        widest = max(map(len, columns[3]))
        columns[3] = tuple(np.resize(np.asarray(heads, float), widest) for heads in columns[3])
        self.switches = Switches(*map(np.array, columns))
        followed = self.switches.tank[: self.decided]
        self.cycling = followed[followed != SCHEDULED]  # tanks whose switching levels are decided

    def plan(self, genes: np.ndarray) -> np.ndarray:
        """A design's operation."""
        plan = np.zeros((len(self.links), 3, self.switches.periods.max()), dtype=np.int32)
        plan[self.decided :, AT_FIRST, 0] = self._at_first
        rows = iter(plan)
        for part, span in self.working.genes.shares:
            own = part.canonical(genes[None, span])
            for running in part.running(own)[0] if isinstance(part, SchedulePart) else ():
                next(rows)[START, : len(running)] = running
            for each in part.switches if isinstance(part, ControlPart) else ():
                row, count = next(rows), len(each.premises)
                row[START, :count], row[STOP, :count] = own[0, each.starts], own[0, each.stops]
                row[AT_FIRST, 0] = own[0, each.on]
        return plan

    def operated(self, genes: np.ndarray, plan: np.ndarray) -> np.ndarray:
        """The design with another operation."""
        genes, rows = genes.copy(), iter(plan)
        for part, span in self.working.genes.shares:
            own = genes[span]
            if isinstance(part, SchedulePart):
                running = [next(rows)[START, : part.periods] for _ in part.pumps]
                own[:] = part.genes_of(np.array(running))
            for each in part.switches if isinstance(part, ControlPart) else ():
                row, count = next(rows), len(each.premises)
                own[each.starts], own[each.stops] = row[START, :count], row[STOP, :count]
                own[each.on] = row[AT_FIRST, 0]
        return self.working.genes.canonical(genes[None])[0]

    def state(self, genes: np.ndarray) -> np.ndarray:
        """A design's state vector in the day."""
        return self.day.state(
            self.working.genes.parameters, self.working.genes.values(genes[None])[0]
        )

    def widening(self, genes: np.ndarray) -> np.ndarray:
        """By tank: its area in a design, over that with nothing bought."""
        return self.areas(self.state(genes)) / self.areas(self.state(self.working.genes.first))

    def areas(self, state: np.ndarray) -> np.ndarray:
        """Of the tanks that a design may widen, up to a factor; 1 for the others."""
        widths = state[self.day.model.parameters.at(parameters.TANK_DIAMETER, self.sources)]
        return np.nan_to_num(widths, nan=1.0) ** 2
