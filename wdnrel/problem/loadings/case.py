"""A loading bound to a problem's working model, ready to simulate."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics import knobs
from wdnrel.hydraulics.clock import Clock, aligned
from wdnrel.hydraulics.kernel.connectivity import cut_off
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.loadings.limits import Limits, bind_limits
from wdnrel.problem.loadings.loading import LIMITS, Loading
from wdnrel.problem.loadings.tank_limits import TankLimits, bind_tank_limits
from wdnrel.support.by_id import positions, spread
from wdnrel.support.kept import Kept

_ROUNDING = 1e-9
_DAILY_EVENTS = 10  # more than a sound tank, control or rule sets off


@dataclass(frozen=True, eq=False)
class Background:
    """The demands, pumps and tank levels that many loadings share, such as all a peak's fires."""

    knobs: np.ndarray
    values: np.ndarray
    demand: np.ndarray  # the consumers' own, which may be uncertain; a mean over a period
    patterned: np.ndarray  # where that demand is the file's, scaled


@dataclass(frozen=True, eq=False)
class Case:
    """What a loading changes in the state vector, its demands by junction, and its limits."""

    loading: Loading
    clock: Clock
    model: Model
    background: Background
    own_knobs: np.ndarray  # what sets it apart from the background: its fires and closures
    own_values: np.ndarray
    limits: Limits
    tank_limits: TankLimits

    @property
    def knobs(self) -> np.ndarray:
        """Where a knob repeats, the last holds."""
        return np.concatenate([self.background.knobs, self.own_knobs])

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([self.background.values, self.own_values])

    @property
    def demand(self) -> np.ndarray:
        return self.background.demand

    @property
    def extra_flow(self) -> np.ndarray:
        """By junction."""
        flows, index = np.zeros(len(self.demand)), self.model.structure.junction_index
        for name, flow in (self.loading.extra_flow or {}).items():
            flows[index[name]] = flow
        return flows

    @property
    def name(self) -> str:
        return self.loading.name

    @property
    def extended(self) -> bool:
        return self.clock.duration > 0

    @property
    def steps(self) -> int:
        """About how many solves one simulation takes."""
        return self.model.usual_steps

    @functools.cached_property
    def most_steps(self) -> int:
        """A search gives up a run that takes more: its tanks or pumps are chattering."""
        structure = self.model.structure
        switches = len(structure.controls) + len(structure.actions) + int(structure.is_tank.sum())
        events = _DAILY_EVENTS * (10 + switches) * max(self.clock.duration / 86400, 1)
        return 4 * self.steps + int(events)

    @property
    def work(self) -> int:
        """About how many microseconds one simulation takes; the same on every machine."""
        return self.steps * len(self.model.structure.links)

    @functools.cached_property
    def closed(self) -> np.ndarray:
        """The links that are out of service."""
        index = self.model.structure.link_index
        return np.array([index[link] for link in self.loading.closed], dtype=np.int64)

    def shut(self) -> np.ndarray:
        """Mask of the links that carry no water, even if every candidate link is built."""
        structure = self.model.structure
        shut = structure.always_closed.copy()
        shut[[structure.link_index[pump] for pump in self.loading.running]] = False
        shut[self.closed] = True
        return shut

    def cut_off(self, unbuilt: np.ndarray | bool = False) -> np.ndarray:
        """Mask of the junctions that no source reaches, given a mask of the links left unbuilt."""
        return cut_off(self.model.tables.graph, self.shut() | unbuilt)

    def state(
        self, design_knobs: np.ndarray, design_values: np.ndarray, own: bool = True
    ) -> np.ndarray:
        """The whole state vector of one design here or, without `own`, in the background."""
        state = self.model.knobs.default.copy()
        state[design_knobs] = design_values
        if self._has_tanks:
            state[self._lowered(state)] = -np.inf
        if len(self.background.knobs):
            links = state[self.model.knobs.span(knobs.LINK_STATE)]
            absent = links == knobs.HELD_CLOSED
            state[self.background.knobs] = self.background.values
            links[absent] = knobs.HELD_CLOSED  # no loading runs a pump that the design lacks
        if own:
            state[self.own_knobs] = self.own_values
        return state

    @property
    def lowers_new_tanks(self) -> bool:
        """Whether new tanks start at their lowest: a peak or a fire cannot count on more."""
        return not self.extended or self.loading._is_emergency

    @functools.cached_property
    def _has_tanks(self) -> bool:
        return bool(self.model.structure.is_tank.any())

    def _lowered(self, state: np.ndarray) -> np.ndarray:
        layout = self.model.knobs
        floors = state[layout.span(knobs.TANK_FLOOR)] if self.lowers_new_tanks else state[:0]
        return layout.at(knobs.LEVEL, np.isfinite(floors).nonzero()[0])

    def run(self, design_knobs: np.ndarray, design_values: np.ndarray, **options: Any) -> Output:
        """Simulate rows of designs; the options are those of `Model.run`."""
        first = design_values[0] if len(design_values) else np.zeros(len(design_knobs))
        base = self.state(design_knobs, first)
        lowered = self._lowered(base)
        if len(self.knobs) or len(lowered):
            free = np.ones(len(base), dtype=bool)
            free[self.knobs] = free[lowered] = False
            if self.loading.running:
                design_values = self._with_running(design_knobs, design_values, free)
            columns = free[design_knobs]
            if not columns.all():
                design_knobs, design_values = design_knobs[columns], design_values[:, columns]
        return self.model.run(base, design_knobs, design_values, **options)

    def _with_running(self, where: np.ndarray, values: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Designs' values with the pumps running that they have; those knobs are marked `free`."""
        index = self.model.structure.link_index
        pumps = [index[pump] for pump in self.loading.running if pump not in self.loading.closed]
        running = self.model.knobs.at(knobs.LINK_STATE, pumps)
        free[running] = True
        runs = np.isin(where, running) & (values != knobs.HELD_CLOSED)
        return np.where(runs, knobs.HELD_OPEN, values)

    def named(self, name: str) -> Case | None:
        """Of a case that stands for many runs, the one with this name."""
        return None

    def shown(self, state: np.ndarray) -> Case:
        """The one run to show or to export, for a design with this state."""
        return self

    def without_floor(self, junctions: np.ndarray) -> Case:
        """This case with no lower limit at some junctions."""
        floor = self.limits.floor.copy()
        floor[junctions] = -np.inf
        return dataclasses.replace(self, limits=dataclasses.replace(self.limits, floor=floor))

    def with_step(self, working: Model, seconds: int) -> Case:
        """This case at another hydraulic step; `working` is the problem's own model."""
        if not self.extended or seconds == self.model.structure.hydraulic_step:
            return self
        clock = aligned(self.clock._replace(step=seconds), working.structure)
        return dataclasses.replace(self, clock=clock, model=working.at(clock))

    def with_closed(self, link: int, name: str) -> Case:
        """This case with one more link out of service."""
        closed = (*self.loading.closed, self.model.structure.links[link])
        loading = dataclasses.replace(self.loading, name=name, closed=closed)
        where = self.model.knobs.at(knobs.LINK_STATE, [link])
        return dataclasses.replace(self.with_values(where, [knobs.HELD_CLOSED]), loading=loading)

    def with_values(self, where: np.ndarray, values: np.ndarray | list[float]) -> Case:
        """This case with more of the state vector set; where a knob repeats, the last holds."""
        return dataclasses.replace(
            self,
            own_knobs=np.append(self.own_knobs, where),
            own_values=np.append(self.own_values, values),
        )


class Binder:
    """Checks loadings against the working model. Those that are alike share their arrays."""

    def __init__(self, model: Model, limits: Mapping[str, Any], duplicates: Mapping[str, str]):
        self._model, self._own_limits, self._duplicates = model, limits, duplicates
        self._backgrounds, self._limits = Kept(), Kept()

    def __call__(self, loading: Loading) -> Case:
        model, structure, where = self._model, self._model.structure, f"Loading {loading.name!r}"
        clock, extra = _clock(loading, structure), loading.extra_flow or {}
        shared = (clock, loading.multiplier, loading.demand, loading.running, loading.tank_levels)
        background = self._backgrounds(_key(shared), lambda: _background(loading, clock, model))
        hydrants = positions(extra, structure.junction_index, "junction", where)
        closed = positions(loading.closed, structure.link_index, "link", where)
        flows = [flow + (loading.demand or {}).get(name, 0) for name, flow in extra.items()]
        drawing = structure.has_demand | (background.demand > 0)
        drawing[hydrants] |= np.array(list(extra.values())) > 0
        at = model.knobs.at
        return Case(
            loading=loading,
            clock=clock,
            model=model.at(clock),
            background=background,
            own_knobs=np.r_[at(knobs.EXTRA_DEMAND, hydrants), at(knobs.LINK_STATE, closed)],
            own_values=np.r_[flows, np.full(len(closed), knobs.HELD_CLOSED)],
            limits=self._bound_limits(loading, drawing),
            tank_limits=bind_tank_limits(loading, structure),
        )

    def _bound_limits(self, loading: Loading, drawing: np.ndarray) -> Limits:
        layers, structure = [self._own_limits, vars(loading)], self._model.structure
        by_demand = any(isinstance(layer[name], float) for layer in layers for name in LIMITS[:2])
        key = _key([getattr(loading, name) for name in LIMITS]), by_demand and drawing.tobytes()
        return self._limits(key, lambda: bind_limits(layers, structure, drawing, self._duplicates))


class _Same:
    """Stands for a dict in a key, by identity; holding the dict keeps that from being reused."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __hash__(self) -> int:
        return id(self._value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._value is other._value


def _key(values: Iterable[Any]) -> tuple:
    return tuple(_Same(value) if isinstance(value, dict) else value for value in values)


def _background(loading: Loading, clock: Clock, model: Model) -> Background:
    structure, where = model.structure, f"Loading {loading.name!r}"
    nowhere = np.zeros(structure.junction_count, dtype=bool)
    given = spread(loading.demand, structure.junctions, nowhere, "junction", where)
    from_file = np.isnan(given)
    demand = np.where(from_file, loading.multiplier * structure.demand(*clock[:2]), given)
    state = model.knobs.default.copy()
    state[model.knobs.span(knobs.DEMAND_FACTOR)] = from_file * loading.multiplier
    state[model.knobs.span(knobs.EXTRA_DEMAND)] = np.nan_to_num(given)
    pumps = [structure.links[link] for link in structure.pump_links]
    running = structure.pump_links[positions(loading.running, pumps, "pump", where)]
    state[model.knobs.at(knobs.LINK_STATE, running)] = knobs.HELD_OPEN
    changed = (state != model.knobs.default) & ~np.isnan(state)
    tanks, levels = _tank_levels(loading, model)
    state[tanks], changed[tanks] = levels, True
    return Background(np.flatnonzero(changed), state[changed], demand, from_file & (demand != 0))


def _clock(loading: Loading, structure: Structure) -> Clock:
    step = None if loading.step is None else round(loading.step * 3600)
    if not round(loading.duration * 3600):
        start = structure.peak_time if loading.time is None else round(loading.time * 3600)
        return Clock(start, 0, step)
    # Whole minutes, or 0.333 hours would need a step of a second to land on its end.
    start, duration = (60 * round(60 * hours) for hours in (loading.time or 0, loading.duration))
    return aligned(Clock(start, max(duration, 60), step), structure)


def _tank_levels(loading: Loading, model: Model) -> tuple[np.ndarray, np.ndarray]:
    structure, given = model.structure, loading.tank_levels or {}
    tanks = np.flatnonzero(structure.is_tank)
    if isinstance(given, str):  # levels are clipped to each tank's own range
        level = -np.inf if given == "min" else np.inf
        return model.knobs.at(knobs.LEVEL, tanks), np.full(len(tanks), level)
    names = [structure.nodes[structure.junction_count + tank] for tank in tanks]
    tanks = tanks[positions(given, names, "tank", f"Loading {loading.name!r}")]
    for tank, (name, level) in zip(tanks, given.items(), strict=True):
        low, high = structure.min_level[tank], structure.max_level[tank]
        if not low - _ROUNDING <= level <= high + _ROUNDING:
            raise InputError(
                f"Loading {loading.name!r} starts tank {name!r} at {level:g}; its levels run from "
                f"{low:g} to {high:g} {structure.units.length} above its floor."
            )
    return model.knobs.at(knobs.LEVEL, tanks), np.array(list(given.values()), dtype=float)
