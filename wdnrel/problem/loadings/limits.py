"""A loading's limits as arrays, and how far simulated designs miss them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.loadings.loading import LIMITS
from wdnrel.support.by_id import spread

# A violation is a sum of shortfalls in metres of head. These put the others on that scale.
METRES_PER_VELOCITY = 10.0
_UNFINISHED_RUN = 1000.0
_WORST_DEFICIT = 1e9  # also that of a junction which is cut off
FAILED_SOLVE = 1e12
NOBODY = np.zeros(0, dtype=np.int64)
_VALVE_ROUNDING = 1e-5  # of head: EPANET holds a valve's setting only to about this


@dataclass(frozen=True, eq=False)
class Limits:
    """Heads by junction and velocities by link; infinite where there is no limit."""

    common_floor: np.ndarray  # see `floor`
    exempt: np.ndarray
    floor_is_head: np.ndarray  # whether the user gave it as a head, not a pressure
    ceiling: np.ndarray
    slowest: np.ndarray
    fastest: np.ndarray
    dormant: np.ndarray  # junctions that neither draw nor are named, and so may be cut off
    implied: np.ndarray  # those of them whose floor only keeps them from suction

    @property
    def floor(self) -> np.ndarray:
        """None at the junctions that are `exempt`. Not kept, as each outage may have its own."""
        floor = self.common_floor.copy()
        floor[self.exempt] = -np.inf
        return floor

    @property
    def floored(self) -> np.ndarray:
        """The junctions that have a lower limit."""
        return np.flatnonzero(np.isfinite(self.floor))

    @property
    def needed(self) -> np.ndarray:
        """`floor` where water is needed, for those who ask who goes without it."""
        return np.where(self.implied, -np.inf, self.floor)

    def completed(
        self, structure: Structure, least: Callable[[], np.ndarray] | None, absent: np.ndarray
    ) -> Limits:
        """With no limit where `absent`, and the `least` pressure head where there was no floor."""
        floor, implied = self.floor, np.isinf(self.floor) & (least is not None)
        if least is not None and implied.any():
            floor = np.where(implied, structure.elevation[: len(floor)] + least(), floor)
        return dataclasses.replace(
            self,
            common_floor=np.where(absent, -np.inf, floor - rounding_of(structure)),
            ceiling=np.where(absent, np.inf, self.ceiling + rounding_of(structure)),
            dormant=self.dormant | absent,
            implied=implied,
        )

    def delivering(self, structure: Structure, drawing: np.ndarray) -> Limits:
        """In a pressure-driven file, a lower limit is no less than the demand requires."""
        kind, _, required, _ = structure.demand_model
        enough = structure.elevation[: len(self.floor)] + required / structure.pressure_per_head
        short = drawing & np.isfinite(self.floor) & (self.floor < enough)
        short &= kind == codes.PRESSURE_DRIVEN
        floor, is_head = np.where(short, enough, self.floor), self.floor_is_head & ~short
        return dataclasses.replace(self, common_floor=floor, floor_is_head=is_head)

    def without_floor(self, junctions: np.ndarray) -> Limits:
        """These limits with no lower one at some junctions."""
        return dataclasses.replace(self, exempt=np.append(self.exempt, junctions))

    @functools.cached_property
    def has_ceiling(self) -> bool:
        return bool(np.isfinite(self.ceiling).any())

    @functools.cached_property
    def has_slowest(self) -> bool:
        return bool((self.slowest > 0).any())

    @functools.cached_property
    def on_velocity(self) -> bool:
        return self.has_slowest or bool(np.isfinite(self.fastest).any())

    def idle(self, stated: Mapping[str, Any]) -> list[str]:
        """Those of the `stated` limits that cover no element."""
        covers = {
            "min_pressure": np.isfinite(self.needed).any(),
            "min_head": np.isfinite(self.needed).any(),
            "max_pressure": self.has_ceiling,
            "max_velocity": np.isfinite(self.fastest).any(),
        }
        return [name for name, some in covers.items() if stated[name] is not None and not some]

    def margins(self, out: Output) -> np.ndarray:
        """Rows x `floored`: head above the lower limit."""
        floored = self.floored
        margins = out.head.take(floored, axis=1) - self.floor[floored]
        margins[(margins == -np.inf) & self.dormant[floored]] = np.inf
        return margins

    def violation(self, out: Output, structure: Structure, shut: np.ndarray | None) -> np.ndarray:
        """Zero for each row that meets every limit. `shut` links have no least velocity."""
        total = _total_deficit(-self.margins(out))
        if self.has_ceiling:
            total += _total_deficit(out.highest_head[:, : len(self.ceiling)] - self.ceiling)
        if self.on_velocity:
            excess = np.maximum(out.highest_velocity - self.fastest, 0)
            if shut is not None:
                excess += np.maximum(self.slowest - out.velocity, 0) * ~shut
            total += METRES_PER_VELOCITY * _row_sums(excess)
        total *= structure.metres
        if structure.duration:
            total += _UNFINISHED_RUN * np.maximum(1 - out.reached / structure.duration, 0)
        return np.where(out.failed, FAILED_SOLVE, total)


def _row_sums(values: np.ndarray) -> np.ndarray:
    """Sums whose bits do not depend on how many rows there are."""
    return np.ascontiguousarray(values).sum(axis=1)


def _total_deficit(misses: np.ndarray) -> np.ndarray:
    return _row_sums(np.minimum(np.maximum(misses, 0), _WORST_DEFICIT))  # quicker than `clip`


def bind_limits(
    layers: list[Mapping[str, Any]],
    structure: Structure,
    drawing: np.ndarray,
    duplicates: Mapping[str, str],
) -> Limits:
    """Limits from the user's arguments, each layer overriding the one before where it speaks.

    One number covers the file's consumers and those `drawing` in this loading.
    """
    covered = drawing | structure.has_demand
    count = structure.junction_count
    elevation, per_head = structure.elevation[:count], structure.pressure_per_head
    floor, ceiling = np.full(count, -np.inf), np.full(count, np.inf)
    is_head, named, implied = np.zeros((3, count), dtype=bool)
    slowest, fastest = np.zeros(len(structure.links)), np.full(len(structure.links), np.inf)
    for layer in layers:
        pressure, head, most = (
            spread(layer[name], structure.junctions, applies, "junction", name)
            for name, applies in zip(LIMITS[:3], (covered, covered, True), strict=True)
        )
        for name, values in (("min_pressure", pressure), ("min_head", head)):
            named |= ~np.isnan(values) & isinstance(layer[name], Mapping)
        lowest = np.fmax(elevation + pressure / per_head, head)
        floor = np.where(np.isnan(lowest), floor, lowest)
        is_head = np.where(np.isnan(lowest), is_head, lowest == head)
        ceiling = np.where(np.isnan(most), ceiling, elevation + most / per_head)
        for name, limit in (("min_velocity", slowest), ("max_velocity", fastest)):
            given = layer[name]
            if isinstance(given, Mapping):
                given = {duplicates[p]: v for p, v in given.items() if p in duplicates} | {**given}
            values = spread(given, structure.links, structure.is_pipe, "pipe", name)
            np.copyto(limit, values, where=~np.isnan(values))
    for junction in np.flatnonzero(floor > ceiling):
        raise InputError(
            f"At junction {structure.junctions[junction]!r}, minimum pressure is above "
            "max_pressure; correct one of them."
        )
    for pipe in (structure.links[link] for link in np.flatnonzero(slowest > fastest)):
        raise InputError(
            f"At pipe {pipe!r}, min_velocity is above max_velocity; correct one of them."
        )
    return Limits(floor, NOBODY, is_head, ceiling, slowest, fastest, ~(drawing | named), implied)


def rounding_of(structure: Structure) -> float:
    """The head by which floors and ceilings give way, so that a valve may be set at a limit."""
    return _VALVE_ROUNDING * bool((structure.link_kind > codes.PUMP).any())
