"""The decision of the tank levels at which pumps start and stop."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, listing, number, one_of
from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.clock import DAY, clock_text
from wdnrel.hydraulics.inp.edit import LONGEST_LABEL, Field, InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision, Part
from wdnrel.problem.decisions.grids import Values, grid_by_id
from wdnrel.problem.decisions.switching import when_on
from wdnrel.problem.prices.energy import by_hour
from wdnrel.support.by_id import as_id, is_mapping, positions
from wdnrel.support.display import counted

_SHARES = np.linspace(0, 1, 21)  # of a tank's range, where no levels are given
_USUAL_SHARES = (0.5, 0.9)
_MOST_PERIODS = 24


@dataclass(frozen=True)
class PumpControl(Decision):
    """Choose the tank levels below which pumps start, and above which they stop.

    This replaces the pumps' controls, rule actions and speed patterns. Whether each runs when the
    simulation begins is chosen too. A design's choices give pump 9's as
    ``"9": {"start": 2.0, "stop": 4.5, "on": True}``, with lists of levels if there are periods.

    Parameters
    ----------
    pumps
        By pump, the tank that it fills. A valve may stand for a pump: it opens and closes.
    levels
        The levels above the floor to choose from, or a dict of them by tank. Default: 21, evenly
        spread over the tank's range.
    periods
        For levels that differ by time: ``"tariff"``, for a period at each of the pump's prices; or
        a number for each hour from midnight, over one day or several, where hours with the same
        number share their levels. Periods count in rising order of those prices or numbers.
    """

    pumps: Mapping[str, str]
    _: KW_ONLY
    levels: Values | Mapping[str, Values] | None = None
    periods: str | Iterable[float] | None = None

    def __post_init__(self) -> None:
        where = "PumpControl"
        if not is_mapping(self.pumps) or not len(self.pumps):
            raise InputError(f"{where} takes a dict of the tank by pump, such as {{'9': '2'}}.")
        self._set(pumps={as_id(k, where): as_id(v, where) for k, v in self.pumps.items()})
        if self.levels is not None:
            self._set(levels=grid_by_id(self.levels, f"{where} levels", least=0))
        if isinstance(self.periods, Iterable) and not isinstance(self.periods, str):
            self._set(periods=by_hour(self.periods, "number", f"{where} periods"))
        elif self.periods is not None:
            one_of(self.periods, ("tariff",), f"{where} periods")

    def _grid(self, tank: str, structure: Structure) -> np.ndarray:
        source = structure.node_index[tank] - structure.junction_count
        low, high = (round(of[source], 9) for of in (structure.min_level, structure.max_level))
        given: Any = self.levels.get(tank) if isinstance(self.levels, dict) else self.levels
        if given is None:
            given = np.unique(np.round(low + _SHARES * (high - low), 4).clip(low, high))
        within = np.array([level for level in given if low <= level <= high])
        if len(within) < 2:
            raise InputError(
                f"PumpControl needs at least two levels within the range of tank {tank!r}, from "
                f"{low:g} to {high:g} {structure.units.length} above its floor."
            )
        return within

    def _periods(self, link: str, structure: Structure) -> Periods:
        if self.periods is None or (not structure.pumps and self.periods == "tariff"):
            return Periods()
        if isinstance(self.periods, tuple):
            return Periods(self.periods, 3600, structure.start_clock)
        pump = structure.pumps.index(link) if link in structure.pumps else 0  # for a valve
        return Periods(structure.tariffs[pump], structure.pattern_step, structure.pattern_start)

    def _plan(self, structure: Structure, editor: InpEditor) -> ControlPart:
        devices = [structure.links[link] for link in structure.devices]
        positions(self.pumps, devices, "pump or valve", "PumpControl")
        named = [*self.pumps.values(), *(self.levels if isinstance(self.levels, dict) else ())]
        positions(named, structure.tanks, "tank", "PumpControl")
        switches, first = [], 0
        for link, tank in self.pumps.items():
            grid, periods = self._grid(tank, structure), self._periods(link, structure)
            premises = _period_premises(periods, structure)
            if len(premises) > _MOST_PERIODS:
                raise InputError(
                    f"PumpControl would have {len(premises)} periods for {link!r}; give `periods` "
                    f"that group the hours into at most {_MOST_PERIODS}."
                )
            switches.append(Switch(link, tank, grid, periods, premises, first))
            first = switches[-1].stops.stop
        return ControlPart(switches, structure, editor)

    def _describe(self) -> str:
        by_period = " by period" * (self.periods is not None)
        return f"switch {counted(len(self.pumps), 'pump')} on tank levels{by_period}"


class Periods(NamedTuple):
    """A period for each distinct label, in rising order."""

    labels: Sequence[Any] | np.ndarray = (0,)
    step: int = DAY  # the seconds that each label lasts
    zero: int = 0  # the simulation starts this far into their cycle

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """At times of the file's simulation."""
        periods = np.unique(self.labels, return_inverse=True)[1]
        return np.take(periods, (self.zero + seconds) // self.step, mode="wrap")


def _period_premises(timing: Periods, structure: Structure) -> list[list[list[str]]]:
    """For each period, the lines that confine a rule to its times."""
    labels, step, zero = timing
    periods = np.unique(labels, return_inverse=True)[1]
    cycle, midnight = len(periods) * step, zero - structure.start_clock
    tick = math.gcd(step, zero, midnight, DAY)

    def period_at(first: int, seconds: int) -> np.ndarray:
        return np.take(periods, (first + np.arange(0, seconds, tick)) // step, mode="wrap")

    days = period_at(midnight, math.lcm(cycle, DAY)).reshape(-1, DAY // tick)
    daily = (days == days[0]).all()
    timeline = days[0] if daily else period_at(zero, max(cycle, structure.duration))
    return [_outside_gaps(timeline != period, tick, daily) for period in range(periods.max() + 1)]


def _outside_gaps(outside: np.ndarray, tick: int, daily: bool) -> list[list[str]]:
    """EPANET binds OR more tightly than AND, so the time is before or after each gap."""
    edges = np.flatnonzero(np.diff(np.r_[False, outside, False])).reshape(-1, 2).tolist()
    lines = []
    for first, last in edges:
        tests = [("<", first)] * (first > 0) + [(">=", last)] * (last < len(outside))
        for joint, (relation, ticks) in zip(("AND", "OR"), tests, strict=False):
            time = clock_text(ticks * tick)  # in a rule, WNTR reads 12:00 PM as midnight
            lines.append([joint, "SYSTEM", "CLOCKTIME" if daily else "TIME", relation, time])
    return lines


class Switch(NamedTuple):
    """One pump's genes: whether it is on at first, and a start and a stop level for each period."""

    link: str
    tank: str
    levels: np.ndarray
    periods: Periods
    premises: list[list[list[str]]]  # by period; see `_period_premises`
    on: int  # its first gene

    @property
    def starts(self) -> slice:
        return slice(self.on + 1, self.on + 1 + 2 * len(self.premises), 2)

    @property
    def stops(self) -> slice:
        return slice(self.on + 2, self.on + 1 + 2 * len(self.premises), 2)


class ControlPart(Part):
    """A start gene counts levels from the lowest, and a stop gene from the one above that."""

    def __init__(self, switches: list[Switch], structure: Structure, editor: InpEditor) -> None:
        self.switches, self._structure = switches, structure
        self.sizes = np.concatenate(
            [[2, *[len(each.levels) - 1] * (2 * len(each.premises))] for each in switches]
        )
        self._when_on = {each.link: when_on(each.link, structure, editor) for each in switches}
        self._rule_ids = {
            (each.link, period, word): editor.new_id(
                each.link, f"_level{period + 1}{word}", LONGEST_LABEL
            )
            for each in switches
            for period in range(len(each.premises))
            for word in ("on", "off")
        }
        self.export(self.sizes - 1, editor)
        editor.mark([each.link for each in switches])

    def attach(self, model: Model) -> None:
        structure, where, self._on = model.structure, [], []
        for switch in self.switches:
            link = structure.link_index[switch.link]
            triggers = [at for at, each in enumerate(structure.triggers) if each.link == link]
            device = np.flatnonzero(structure.devices == link)
            where.append(model.parameters.at(parameters.START_STATUS, device))
            where.append(model.parameters.at(parameters.TRIGGER, triggers))
            self._on.append(structure.status[link])
        self.parameters = np.concatenate(where)
        assert len(self.parameters) == len(self.sizes)

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """A pump starts below the level at which it stops."""
        genes = genes.copy()
        for switch in self.switches:
            genes[:, switch.starts] = np.minimum(genes[:, switch.starts], genes[:, switch.stops])
        return genes

    def _levels(self, switch: Switch, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        stops = genes[..., switch.stops]
        return switch.levels[np.minimum(genes[..., switch.starts], stops)], switch.levels[stops + 1]

    def values(self, genes: np.ndarray) -> np.ndarray:
        values = np.empty(genes.shape)
        for switch, status in zip(self.switches, self._on, strict=True):
            values[:, switch.on] = np.where(genes[:, switch.on], status, codes.CLOSED)
            values[:, switch.starts], values[:, switch.stops] = self._levels(switch, genes)
        return values

    def lasting(self) -> np.ndarray:
        return np.zeros(len(self.sizes), dtype=bool)

    def cost(self, genes: np.ndarray) -> np.ndarray:
        return np.zeros(len(genes))

    def _own(self, switch: Switch) -> dict[str, Any]:
        """The levels nearest to those of the file's simple controls, or else some usual ones."""
        structure, levels = self._structure, switch.levels
        link, tank = structure.link_index[switch.link], structure.node_index[switch.tank]
        own = {c.kind: c.level for c in structure.controls if (c.link, c.node) == (link, tank)}
        start, stop = levels[0] + np.array(_USUAL_SHARES) * np.ptp(levels)
        top = 1 + np.abs(levels[1:] - own.get(codes.HIGH_LEVEL, stop)).argmin()
        start = levels[np.abs(levels[:top] - own.get(codes.LOW_LEVEL, start)).argmin()]
        return {"start": start, "stop": levels[top], "on": structure.status[link] != codes.CLOSED}

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        genes = np.zeros(len(self.sizes), dtype=np.int64)
        for switch in self.switches:
            choice, where = self._own(switch), f"The control of {switch.link!r}"
            given = choices.pop(switch.link, {})
            if not is_mapping(given):
                raise InputError(
                    f"{where} is a dict such as {{'start': 2, 'stop': 4, 'on': True}}."
                )
            choice |= {one_of(key, choice, where): value for key, value in given.items()}
            start, stop = (self._places(switch, choice[key], where) for key in ("start", "stop"))
            if (start >= stop).any() or choice["on"] not in (True, False):
                raise InputError(f"{where} must start below its stop, and `on` is True or False.")
            genes[switch.on] = choice["on"]
            genes[switch.starts], genes[switch.stops] = start, stop - 1
        return genes

    def _places(self, switch: Switch, given: Any, where: str) -> np.ndarray:
        count, several = len(switch.premises), isinstance(given, Iterable)
        levels = np.array(
            [number(level, where) for level in (given if several else [given] * count)]
        )
        gaps = np.abs(levels[:, None] - switch.levels)
        if len(levels) != count or gaps.min(axis=1).max() > 1e-6:
            offered = listing((f"{level:g}" for level in switch.levels), 30)
            raise InputError(
                f"{where} cannot be at {given!r}. It has {counted(count, 'period')}, and takes a "
                f"level for each from: {offered}."
            )
        return gaps.argmin(axis=1)

    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        found = {}
        for switch in self.switches:
            both = (each.tolist() for each in self._levels(switch, genes))
            start, stop = (each if len(each) > 1 else each[0] for each in both)
            found[switch.link] = {"start": start, "stop": stop, "on": bool(genes[switch.on])}
        return found

    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        unit, lines = self._structure.units.length, {}
        for switch in self.switches:
            start, stop = (", ".join(f"{x:g}" for x in of) for of in self._levels(switch, genes))
            lines[switch.link] = {
                "action": "control",
                "tank": switch.tank,
                f"starts below ({unit})": start,
                f"stops above ({unit})": stop,
                "at first": "on" if genes[switch.on] else "off",
                "cost": 0.0,
            }
        return lines

    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        present = [switch for switch in self.switches if editor.can_operate(switch.link)]
        editor.release_links([switch.link for switch in present])
        for switch in present:
            on = self._when_on[switch.link]
            editor.set_status(switch.link, on if genes[switch.on] else "CLOSED")
            for period, (start, stop) in enumerate(zip(*self._levels(switch, genes), strict=True)):
                self._write(editor, switch, period, ["BELOW", start], on)
                self._write(editor, switch, period, ["ABOVE", stop], "CLOSED")

    def _write(
        self, editor: InpEditor, switch: Switch, period: int, test: list[Field], state: Field
    ) -> None:
        if len(switch.premises) == 1:
            editor.add("CONTROLS", ["LINK", switch.link, state, "IF", "NODE", switch.tank, *test])
            return
        name = self._rule_ids[switch.link, period, "off" if state == "CLOSED" else "on"]
        kind = "PUMP" if switch.link in self._structure.pumps else "VALVE"
        action = "STATUS" if isinstance(state, str) else "SETTING"
        editor.add("RULES", ["RULE", name])
        editor.add("RULES", ["IF", "TANK", switch.tank, "LEVEL", *test])
        for premise in switch.premises[period]:
            editor.add("RULES", premise)
        editor.add("RULES", ["THEN", kind, switch.link, action, "IS", state])
