"""A loading bound to a problem's working model, ready to simulate."""

from __future__ import annotations

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.clock import Clock, aligned
from wdnrel.hydraulics.kernel.connectivity import cut_off
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.model import Model
from wdnrel.problem.loadings.limits import NOBODY, Limits
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.loadings.tank_limits import TankLimits

_FIVE_MINUTES = 300  # the usual step of a careful run, and a cheap first look at the finest
_MOMENT = 10  # seconds: the shortest step in which EPANET looks at rules, at each tenth of it
_MONTH, _MOST_STEPS_KEPT_UP = 30 * 86400, 4320  # as many steps as three days take by the minute
_DAILY_EVENTS = 10  # more than a sound tank, control or rule sets off


@dataclass(frozen=True, eq=False)
class Background:
    """The demands, pumps and tank levels that many loadings share, such as all a peak's fires."""

    parameters: np.ndarray
    values: np.ndarray
    demand: np.ndarray  # the consumers' own, which may be uncertain; a mean over a period
    patterned: np.ndarray  # where that demand is the file's, scaled
    absent: np.ndarray  # junctions that are not there yet
    new_tank_level: np.ndarray  # by source, clipped up to the operating range; NaN if as designed


@dataclass(frozen=True, eq=False)
class Case:
    """What a loading changes in the state vector, its demands by junction, and its limits."""

    loading: Loading
    clock: Clock
    model: Model
    background: Background
    own_parameters: np.ndarray  # what sets it apart from the background: its fires and closures
    own_values: np.ndarray
    limits: Limits
    tank_limits: TankLimits
    working: Model  # the problem's own, from which `model` is made
    first_rules: bool  # see `Statement`

    @property
    def parameters(self) -> np.ndarray:
        """Where a parameter repeats, the last holds."""
        return np.concatenate([self.background.parameters, self.own_parameters])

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
        return flows * ~self.background.absent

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
        self, design_parameters: np.ndarray, design_values: np.ndarray, own: bool = True
    ) -> np.ndarray:
        """The whole state vector of one design here or, without `own`, in the background."""
        state = self.model.parameters.default.copy()
        state[design_parameters] = design_values
        if self._has_tanks:
            lowered = self._lowered(state)
            levels = self.background.new_tank_level[lowered]
            state[self.model.parameters.at(parameters.LEVEL, lowered)] = levels
        if len(self.background.parameters):
            links = state[self.model.parameters.span(parameters.LINK_STATE)]
            absent = links == parameters.HELD_CLOSED
            state[self.background.parameters] = self.background.values
            links[absent] = parameters.HELD_CLOSED  # no loading runs a pump that the design lacks
        if own:
            state[self.own_parameters] = self.own_values
        return state

    @functools.cached_property
    def _has_tanks(self) -> bool:
        return bool(self.model.structure.is_tank.any())

    def _lowered(self, state: np.ndarray) -> np.ndarray:
        """The sources that are new tanks, and whose starting level is not the design's."""
        floors = state[self.model.parameters.span(parameters.TANK_FLOOR)]
        return np.flatnonzero(np.isfinite(floors) & ~np.isnan(self.background.new_tank_level))

    def run(
        self, design_parameters: np.ndarray, design_values: np.ndarray, **options: Any
    ) -> Output:
        """Simulate rows of designs; the options are those of `Model.run`."""
        first = design_values[0] if len(design_values) else np.zeros(len(design_parameters))
        base, at = self.state(design_parameters, first), self.model.parameters.at
        free = np.ones(len(base), dtype=bool)  # what the loading leaves to the design
        free[self.parameters] = free[at(parameters.LEVEL, self._lowered(base))] = False
        if pumps := [pump for pump in self.loading.running if pump not in self.loading.closed]:
            index = self.model.structure.link_index
            running = at(parameters.LINK_STATE, [index[pump] for pump in pumps])
            free[running] = True  # each runs only in the designs that have it
            runs = np.isin(design_parameters, running) & (design_values != parameters.HELD_CLOSED)
            design_values = np.where(runs, parameters.HELD_OPEN, design_values)
        if not (kept := free[design_parameters]).all():
            design_parameters, design_values = design_parameters[kept], design_values[:, kept]
        return self.model.run(base, design_parameters, design_values, **options)

    def named(self, name: str) -> Case | None:
        """Of a case that stands for many runs, the one with this name."""
        return None

    def shown(self, state: np.ndarray) -> Case:
        """The one run to show or to export, for a design with this state."""
        return self

    def with_floor(self, floor: np.ndarray) -> Case:
        """This case with other lower limits, as heads by junction."""
        limits = dataclasses.replace(self.limits, common_floor=floor, exempt=NOBODY)
        return dataclasses.replace(self, limits=limits)

    def without_floor(self, junctions: np.ndarray) -> Case:
        """This case with no lower limit at some junctions."""
        return dataclasses.replace(self, limits=self.limits.without_floor(junctions))

    @functools.cached_property
    def for_consumers(self) -> Case:
        """As measures of service see it: without the floors that only keep off suction."""
        if not self.limits.implied.any():
            return self
        case = self.without_floor(np.flatnonzero(self.limits.implied))
        vars(case)["_same_run"] = self  # which no copy with other changes inherits
        return case

    @property
    def run_as(self) -> Case:
        """The case whose simulations serve for this one."""
        return vars(self).get("_same_run", self)

    @functools.cached_property
    def refinements(self) -> list[Case]:
        """This case at each finer step at which its limits must hold too, the finest last.

        EPANET reads heads only as a step begins, and holds flows until it ends. That hides
        nothing unless tanks move, or rules and controls test what they find. Nor do rules
        act in a snapshot, which must therefore also hold a few seconds on, when they have.
        First of all comes a month of a period that repeats, if tanks' levels work any links.
        """
        structure, finest = self.model.structure, self.loading.finest_step
        stateful = self._has_tanks or structure.actions or self.model.tables.heeds_pressure
        if finest is None or self.first_rules or not stateful:
            return []
        if not self.extended:
            return [self._once_rules_act()] if any(a.enabled for a in structure.actions) else []
        steps = sorted({max(_FIVE_MINUTES, round(3600 * finest)), round(3600 * finest)})[::-1]
        finer = [self.with_step(self.working, s) for s in steps if s < structure.hydraulic_step]
        return self._kept_up() + finer

    def _kept_up(self) -> list[Case]:
        """A tank may take many periods to reach a level that switches something."""
        period, structure = 3600 * self.tank_limits.period, self.model.structure
        repeat = period and min(_MONTH, _MOST_STEPS_KEPT_UP * structure.hydraulic_step) // period
        if not structure.triggers or repeat <= self.loading.repeat:
            return []
        clock = self.clock._replace(duration=repeat * period)
        loading = dataclasses.replace(self.loading, repeat=repeat)
        model = self.working.at(clock, repeat)
        return [dataclasses.replace(self, loading=loading, clock=clock, model=model)]

    def _once_rules_act(self) -> Case:
        clock = aligned(Clock(self.clock.start, _MOMENT, _MOMENT), self.working.structure)
        lifted = dataclasses.replace(self.tank_limits, lifted=True)
        return dataclasses.replace(
            self, clock=clock, model=self.working.at(clock), tank_limits=lifted
        )

    def with_step(self, working: Model, seconds: int) -> Case:
        """This case at another hydraulic step; `working` is the problem's own model."""
        if not self.extended or seconds == self.model.structure.hydraulic_step:
            return self
        clock = aligned(self.clock._replace(step=seconds), working.structure)
        return dataclasses.replace(self, clock=clock, model=working.at(clock, self.loading.repeat))

    def with_closed(self, link: int, name: str) -> Case:
        """This case with one more link out of service."""
        closed = (*self.loading.closed, self.model.structure.links[link])
        running = [pump for pump in self.loading.running if pump not in closed]
        loading = dataclasses.replace(self.loading, name=name, closed=closed, running=running)
        where = self.model.parameters.at(parameters.LINK_STATE, [link])
        case = self.with_values(where, [parameters.HELD_CLOSED])
        return dataclasses.replace(case, loading=loading)

    def with_values(self, where: np.ndarray, values: np.ndarray | list[float]) -> Case:
        """This case with more of the state vector set; where one repeats, the last holds."""
        return dataclasses.replace(
            self,
            own_parameters=np.append(self.own_parameters, where),
            own_values=np.append(self.own_values, values),
        )
