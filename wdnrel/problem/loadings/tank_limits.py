"""What tanks must do over an extended period, and how far simulated designs are from it."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.loadings.loading import Loading
from wdnrel.support.by_id import spread

TANK_LIMITS = ("tank_recovery", "tank_turnover", "tank_reserve")
_ROUNDING = 1e-6  # a tank may start exactly at a limit
DREGS = 0.01  # the share of its range at which a tank counts as dry
SETTLING = 2  # periods in which tanks may move from the levels that the file gives them
_SETTLED_METRES = 0.002  # a fall in one period that is no more than the error of a run


class TankRanges(NamedTuple):
    """Designs x sources. The operating range runs from `bottom` to `top`; all are heads."""

    floor: np.ndarray
    bottom: np.ndarray
    top: np.ndarray
    start: np.ndarray
    present: np.ndarray  # false for reservoirs, and for new tanks that a design does not build
    new: np.ndarray

    def behaviour(self, out: Output) -> np.ndarray:
        """Rows x `TANK_LIMITS` x sources: the final head, the depth turned over, the lowest head.

        Water that a tank gains over the period was never given back, so it is no turnover.
        """
        sources = slice(-self.floor.shape[1], None)
        lowest, highest = out.head[:, sources], out.highest_head[:, sources]
        turned = highest - lowest - np.maximum(out.final_head - self.start, 0)
        return np.stack([out.final_head, turned, lowest], axis=1)


@dataclass(frozen=True, eq=False)
class TankLimits:
    """A loading's demands on tanks. The arrays are by source, and NaN where there is none."""

    recovery: bool
    turnover: np.ndarray
    reserve: np.ndarray
    in_use: np.ndarray  # false for a tank that the file seals off
    period: int = 0  # hours, if the loading repeats often enough to show where tanks settle
    settled: float = 0.0  # `_SETTLED_METRES` in the file's unit
    lifted: bool = False  # nothing is asked at all, not even new tanks' emergency volume

    @functools.cached_property
    def stated(self) -> bool:
        """Whether anything is asked beyond new tanks' emergency volume."""
        return (
            bool(self.recovery or self.period) or not np.isnan([self.turnover, self.reserve]).all()
        )

    def behaviour(self, out: Output, ranges: TankRanges) -> np.ndarray:
        """As `TankRanges.behaviour`, but for a period that repeats.

        A tank that is being drained stands lower at every hour than it did a period before. One
        that cycles on its controls does not, though it may end any one period lower than it
        began. So the final head is the first, plus the most that any hour after `SETTLING` has
        gained on the period before. The lowest head leaves out a start from empty, and sinks
        below the bottom with the share of the time that the tank is dry.
        """
        values = ranges.behaviour(out)
        if not self.period or not out.hourly.shape[1]:
            return values
        hourly, period = out.hourly[:, :, : len(self.reserve)], self.period
        whole = out.reached[:, None] > 3600 * (hourly.shape[1] - 1)
        gain = (hourly[:, period:] - hourly[:, :-period])[:, (SETTLING - 1) * period :].max(axis=1)
        if not self.recovery:
            values[:, 0] = ranges.start + np.where(whole, gain + self.settled, 0)
        least, later = self._least(ranges), hourly[:, period:]
        excused = values[:, 2] + np.where(ranges.start < least, least - ranges.bottom, 0)
        dry = (later <= (ranges.bottom + _ROUNDING)[:, None]).mean(axis=1)
        sunk = np.minimum(excused, later.min(axis=1)) - dry * (ranges.top - ranges.bottom)
        values[:, 2] = np.where(whole, sunk, excused)
        return values

    def _least(self, ranges: TankRanges) -> np.ndarray:
        return ranges.bottom + DREGS * bool(self.period) * (ranges.top - ranges.bottom)

    def required(self, ranges: TankRanges, emergency: bool) -> np.ndarray:
        """The least that `behaviour` may be; NaN where there is no limit."""
        reserved = np.where(ranges.new, not emergency, ~np.isnan(self.reserve))
        reserved |= self.in_use & bool(self.period)
        least = [
            ranges.start + (0 if self.recovery or self.period else np.nan),
            self.turnover * (ranges.top - ranges.bottom),
            np.where(reserved, self._least(ranges), np.nan),
        ]
        asked = ranges.present & (not self.lifted)
        return np.where(asked[:, None], np.stack(least, axis=1), np.nan)

    def margins(self, out: Output, ranges: TankRanges, emergency: bool) -> np.ndarray:
        """Rows x `TANK_LIMITS` x sources: depth to spare; infinite where there is no limit."""
        spare = self.behaviour(out, ranges) - self.required(ranges, emergency) + _ROUNDING
        return np.where(np.isnan(spare), np.inf, spare)


def bind_tank_limits(loading: Loading, structure: Structure) -> TankLimits:
    """Check a loading's tank limits against the working model."""
    tanks, where = np.flatnonzero(structure.is_tank), f"Loading {loading.name!r}"
    turnover, reserve = np.full((2, len(structure.is_tank)), np.nan)
    for values, given in ((turnover, loading.tank_turnover), (reserve, loading.tank_reserve)):
        values[tanks] = spread(given, structure.tanks, True, "tank", where)
    for tank, name in zip(tanks, structure.tanks, strict=True):
        if reserve[tank] >= structure.max_level[tank]:
            raise InputError(
                f"{where}: tank_reserve is {reserve[tank]:g}, but tank {name!r} is full at "
                f"{structure.max_level[tank]:g} {structure.units.length}; give a depth above the "
                "tank's floor, or a dict by tank."
            )
    in_use, period = structure.is_tank.copy(), round(loading.duration) * (loading.repeat > SETTLING)
    if period:
        ends = np.c_[structure.start, structure.end][~structure.always_closed]
        in_use &= np.isin(structure.junction_count + np.arange(len(in_use)), ends)
    settled = _SETTLED_METRES / structure.metres
    return TankLimits(bool(loading.tank_recovery), turnover, reserve, in_use, period, settled)
