"""The decision of which pumps run when."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing, number, whole_number
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.clock import DAY
from wdnrel.hydraulics.inp.edit import LONGEST_LABEL, InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision, Part
from wdnrel.problem.decisions.grids import chosen, ids_or_all, scope
from wdnrel.problem.decisions.switching import when_on
from wdnrel.support.by_id import PerElement, number_or_dict, spread

_LONGEST_HOURS = 24 * 31


@dataclass(frozen=True)
class PumpSchedule(Decision):
    """Choose whether each of `pumps` (default: all) runs in each period of a repeating schedule.

    The schedule replaces the pumps' controls, rule actions and speed patterns, and starts when the
    file's simulation does. It costs nothing but energy; see `Energy`. A design made by hand gives
    pump 9's as ``"9": [1, 1, 0, 1]``, or as its table shows it, ``"##.#"``.

    Parameters
    ----------
    period
        Hours between switches, a multiple of the file's pattern step. Default: that step.
    duration
        Hours after which the schedule repeats.
    in_order
        For identical pumps side by side: choose only how many run, starting with the first.
    max_starts
        The most starts of each pump in a day, or a dict by pump. A run through the schedule's end
        into its beginning is one run.
    """

    pumps: Iterable[str] | None = None
    _: KW_ONLY
    period: float | None = None
    duration: float = 24.0
    in_order: bool = False
    max_starts: PerElement = None

    def __post_init__(self) -> None:
        self._set(pumps=ids_or_all(self.pumps, "pump", "PumpSchedule"))
        for name in ("duration",) if self.period is None else ("duration", "period"):
            where = f"PumpSchedule {name}, in hours,"
            hours = number(getattr(self, name), where, least=1 / 3600, most=_LONGEST_HOURS)
            self._set(**{name: hours})
        most = number_or_dict(self.max_starts, "PumpSchedule max_starts", least=0)
        self._set(in_order=bool(self.in_order), max_starts=most)
        if most is not None:
            for count in most.values() if isinstance(most, dict) else [most]:
                whole_number(count, "PumpSchedule max_starts", least=0)

    def _plan(self, structure: Structure, editor: InpEditor) -> SchedulePart:
        pumps = chosen(self.pumps, structure.pumps, "pump", "PumpSchedule")
        step, duration = structure.pattern_step, round(self.duration * 3600)
        period = step if self.period is None else round(self.period * 3600)
        if period % step or duration % period:
            raise InputError(
                f"PumpSchedule: the period ({period / 3600:g} h) must be a multiple of the file's "
                f"pattern step ({step / 3600:g} h), and divide the duration ({self.duration:g} h)."
            )
        day = min(duration, DAY)
        if self.max_starts is not None and (DAY % day or duration % day or day % period):
            raise InputError(
                "PumpSchedule counts max_starts by the day, so its period must divide a day, and "
                "its duration must divide a day or be whole days."
            )
        most = spread(self.max_starts, pumps, True, "pump", "max_starts")
        part = SchedulePart(pumps, period, duration // period, self.in_order, structure, editor)
        part.most_starts = np.nan_to_num(most // (DAY // day), nan=np.inf)
        return part

    def _describe(self) -> str:
        return f"schedule {scope(self.pumps, 'pump')} over {self.duration:g} hours"


class SchedulePart(Part):
    """A gene for each pump and period or, in order, the number that run in each period.

    Genes that start a pump too often stand for a schedule close to them; see `canonical`.
    """

    def __init__(
        self,
        pumps: list[str],
        period: int,
        periods: int,
        in_order: bool,
        structure: Structure,
        editor: InpEditor,
    ) -> None:
        self.pumps, self._in_order = pumps, in_order
        self._period, self.periods = period, periods
        self.most_starts = np.full(len(pumps), np.inf)  # by pump, in a day or a shorter schedule
        self.day = min(periods, DAY // period)
        self.sizes = (
            np.full(periods, len(pumps) + 1) if in_order else np.full(periods * len(pumps), 2)
        )
        links = [structure.link_index[pump] for pump in pumps]
        speeds = (when_on(pump, structure, editor) for pump in pumps)
        self._speeds = np.array([1.0 if speed == "OPEN" else speed for speed in speeds])
        # EPANET enters every pattern at the file's pattern start, so the schedule is turned back.
        cells = period // structure.pattern_step
        self._offset = structure.pattern_start % structure.pattern_step
        first = structure.pattern_start // structure.pattern_step
        self._period_of_cell = np.roll(np.arange(periods * cells) // cells, first)
        self._as_in_file = np.array([self._own(structure, link) for link in links])
        self.schedules = tuple(editor.new_id(pump, "_schedule", LONGEST_LABEL) for pump in pumps)
        self.export(self.sizes - 1, editor)

    def _own(self, structure: Structure, link: int) -> np.ndarray:
        """When a pump runs by its speed pattern or its initial status."""
        if not structure.speed_pattern[link]:
            return np.full(self.periods, structure.status[link] != codes.CLOSED)
        pattern = structure.patterns[structure.speed_pattern[link]]
        seconds = structure.pattern_start + np.arange(self.periods) * self._period
        return pattern[seconds // structure.pattern_step % len(pattern)] > 0

    def attach(self, model: Model) -> None:
        self.parameters = np.concatenate(
            [model.parameters.schedule(name) for name in self.schedules]
        )

    def running(self, genes: np.ndarray) -> np.ndarray:
        """Designs x pumps x periods."""
        if self._in_order:
            return genes[:, None, :] > np.arange(len(self.pumps))[:, None]
        return genes.reshape(len(genes), len(self.pumps), self.periods) > 0

    def genes_of(self, running: np.ndarray) -> np.ndarray:
        """From pumps x periods; in order, only the number that run counts."""
        return running.sum(axis=0) if self._in_order else running.ravel().astype(np.int64)

    def period_at(self, seconds: np.ndarray) -> np.ndarray:
        """At times of the file's simulation."""
        return (seconds + self._offset) // self._period % self.periods

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """Fill the shortest rests and drop the shortest runs of pumps that start too often."""
        limited = np.flatnonzero(np.isfinite(self.most_starts))
        if len(limited) and not self._in_order:
            running = self.running(genes).reshape(-1, self.periods)
            most = np.tile(self.most_starts, len(genes))
            return _within_starts(running, most, self.day).reshape(genes.shape).astype(genes.dtype)
        for pump in limited:  # which adds no start to any other pump in the order
            on = _within_starts(genes > pump, self.most_starts[[pump] * len(genes)], self.day)
            genes = np.where(on, np.maximum(genes, pump + 1), np.minimum(genes, pump))
        return genes

    def values(self, genes: np.ndarray) -> np.ndarray:
        running = self.running(self.canonical(genes))
        speeds = running[..., self._period_of_cell] * self._speeds[:, None]
        return speeds.reshape(len(genes), len(self.pumps) * len(self._period_of_cell))

    def first(self) -> np.ndarray:
        return self.canonical(self.sizes[None] - 1)[0]

    def lasting(self) -> np.ndarray:
        return np.zeros(len(self.sizes), dtype=bool)

    def cost(self, genes: np.ndarray) -> np.ndarray:
        return np.zeros(len(genes))

    def timeline(self, start: int, duration: int) -> list[tuple[int, int]]:
        """Each gene that acts in a run, with the seconds into the run at which it first does."""
        start += self._offset
        first, last = start // self._period, math.ceil((start + duration) / self._period)
        return [
            (gene, max(period * self._period - start, 0))
            for period in range(first, min(last, first + self.periods))
            for gene in range(period % self.periods, len(self.sizes), self.periods)
        ]

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        running, given = self._as_in_file.copy(), any(pump in choices for pump in self.pumps)
        for row, pump in enumerate(self.pumps):
            if pump in choices:
                running[row] = self._checked(pump, choices.pop(pump))
                most = self.most_starts[[row]]
                if np.isfinite(most[0]) and _excess_starts(running[[row]], most, self.day).any():
                    raise InputError(
                        f"Pump {pump!r} starts more often than max_starts allows; join some runs."
                    )
        genes = self.genes_of(running)
        if given and (self.running(genes[None])[0] != running).any():
            raise InputError(
                f"Pumps {listing(self.pumps)} start in order, so none runs without those before "
                "it; give each a schedule that keeps to this."
            )
        return genes

    def _checked(self, pump: str, choice: Any) -> list[Any]:
        states = list(choice) if isinstance(choice, Iterable) else []
        if isinstance(choice, str):  # as a design's table shows it
            states = [".#".find(mark) for mark in choice]
        plain = all(isinstance(state, numbers.Real | np.bool_) for state in states)
        if len(states) != self.periods or not plain or set(states) - {0, 1}:
            raise InputError(
                f"Pump {pump!r} takes a list of {self.periods} values, 1 for on and 0 for off, "
                f"each for {self._period / 3600:g} h; not {choice!r}."
            )
        return states

    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        running = self.running(self.canonical(genes[None]))[0].astype(int).tolist()
        return dict(zip(self.pumps, running, strict=True))

    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        return {
            pump: {
                "action": "schedule",
                "schedule": "".join("#" if state else "." for state in states),
                "hours on": sum(states) * self._period / 3600,
                "cost": 0.0,
            }
            for pump, states in self.choices(genes).items()
        }

    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        factors = self.values(genes[None]).reshape(len(self.pumps), -1)
        editor.release_links([pump for pump in self.pumps if editor.can_operate(pump)])
        for at, (pump, pattern) in enumerate(zip(self.pumps, self.schedules, strict=True)):
            if editor.can_operate(pump):
                if self._speeds[at] != 1:  # for when it is run off its schedule
                    editor.set_pump(pump, ("SPEE",), "SPEED", self._speeds[at])
                editor.set_pump(pump, ("PATT",), "PATTERN", pattern)
                editor.add_pattern(pattern, factors[at])


def _excess_starts(running: np.ndarray, most: np.ndarray, day: int) -> np.ndarray:
    """Schedules x periods: the starts in those stretches of `day` periods that have too many."""
    starts = running & ~np.roll(running, 1, axis=1)
    counts = starts.reshape(len(running), running.shape[1] // day, day).sum(axis=2)
    return starts & np.repeat(counts > most[:, None], day, axis=1)


def _lasting(state: np.ndarray) -> np.ndarray:
    """For how many periods from each one a state holds, round the schedule's end."""
    periods = np.arange(2 * state.shape[1])
    ends = np.where(np.tile(state, 2), len(periods), periods)
    return (np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1] - periods)[:, : state.shape[1]]


def _within_starts(running: np.ndarray, most: np.ndarray, day: int) -> np.ndarray:
    """The schedules, less their shortest runs and rests until none starts too often."""
    running, count = running.copy(), running.shape[1]
    while (excess := _excess_starts(running, most, day)).any():
        rows = np.flatnonzero(excess.any(axis=1))
        run = _lasting(running[rows])
        rest = np.roll(_lasting(~running[rows, ::-1])[:, ::-1], 1, axis=1)  # before each period
        start = np.where(excess[rows], np.minimum(run, rest), count).argmin(axis=1)[:, None]
        run, rest = (np.take_along_axis(each, start, axis=1) for each in (run, rest))
        first = np.where(rest <= run, start - rest, start)
        running[rows] ^= (np.arange(count) - first) % count < np.minimum(run, rest)
    return running
