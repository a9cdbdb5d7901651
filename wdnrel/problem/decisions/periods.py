"""Divide time into periods that recur, and say in a rule's premises when each holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wdnrel.hydraulics.clock import DAY, clock_text
from wdnrel.hydraulics.structure import Structure


class Periods(NamedTuple):
    """A period for each distinct label, in rising order."""

    labels: Sequence[Any] | np.ndarray = (0,)
    step: int = DAY  # the seconds that each label lasts
    zero: int = 0  # the simulation starts this far into their cycle

    def at(self, seconds: np.ndarray) -> np.ndarray:
        """At times of the file's simulation."""
        periods = np.unique(self.labels, return_inverse=True)[1]
        return np.take(periods, (self.zero + seconds) // self.step, mode="wrap")


def period_premises(timing: Periods, structure: Structure) -> list[list[list[str]]]:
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
    return [_premises(timeline != period, tick, daily) for period in range(periods.max() + 1)]


def _premises(outside: np.ndarray, tick: int, daily: bool) -> list[list[str]]:
    """EPANET binds OR more tightly than AND, so the time is before or after each gap."""
    edges = np.flatnonzero(np.diff(np.r_[False, outside, False])).reshape(-1, 2).tolist()
    lines = []
    for first, last in edges:
        tests = [("<", first)] * (first > 0) + [(">=", last)] * (last < len(outside))
        for joint, (relation, ticks) in zip(("AND", "OR"), tests, strict=False):
            time = clock_text(ticks * tick)  # in a rule, WNTR reads 12:00 PM as midnight
            lines.append([joint, "SYSTEM", "CLOCKTIME" if daily else "TIME", relation, time])
    return lines
