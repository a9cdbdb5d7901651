"""Power cuts, each of which begins from a normal run's own state."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, whole_number
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.clock import clock_text
from wdnrel.hydraulics.inp.edit import Field
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.power_cuts import PowerCutModel
from wdnrel.problem.loadings.binder import Binder
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading, variant
from wdnrel.support.by_id import PerElement, id_list, positions

_HOUR = 3600


@dataclass(frozen=True, kw_only=True, repr=False)
class PowerCuts(Loading):
    """See `power_outages`. Its `duration` is that of one cut."""

    like: Loading
    starts: Iterable[int] | None = None
    pumps: Iterable[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        like, where = self.like, "power_outages"
        if not isinstance(like, Loading) or isinstance(like, PowerCuts) or not like.duration:
            raise InputError(
                f"{where}: `like` is the normal run, such as Loading('day', duration=24)."
            )
        if self.pumps is not None:
            self._set(pumps=id_list(self.pumps, where))
        if self.starts is not None:
            given: Any = self.starts if isinstance(self.starts, Iterable) else [self.starts]
            hours = sorted({whole_number(hour, f"{where}: each start", least=0) for hour in given})
            if not hours or hours[-1] >= like.duration:
                raise InputError(
                    f"{where}: `starts` are hours into {like.name!r}, under {like.duration:g}."
                )
            self._set(starts=tuple(hours))

    @property
    def _is_emergency(self) -> bool:
        return True


def power_outages(
    duration: float,
    min_pressure: PerElement = None,
    *,
    like: Loading,
    starts: Iterable[int] | None = None,
    pumps: Iterable[str] | None = None,
    tank_reserve: PerElement = None,
    name: str = "power cut",
) -> list[Loading]:
    """A loading in which the power fails for `duration` hours, at each hour of `like` in turn.

    Use as ``loadings=[day, *wr.power_outages(2, like=day)]``. Each cut starts from the tank levels
    and valve states of the design's own run of `like`, and has its demands and limits. Pumps on
    `StandbyPower` run throughout, and the others stop. The limits hold until the power returns.
    One cut alone is called "power cut at 17:00".

    Parameters
    ----------
    min_pressure
        In place of the usual limit.
    starts
        Whole hours into `like`. Default: all.
    pumps
        Those that lose their power (default: all). The others keep to their controls.
    tank_reserve
        The depth that tanks keep even in a cut. By default they may empty.
    """
    hours = number(duration, "power_outages: duration, in hours,", least=1 / 60)
    shared = variant(like, name, min_pressure)
    fields: dict[str, Any] = vars(shared) | {"duration": hours, "repeat": 1}
    fields |= {"tank_recovery": None, "tank_turnover": None, "tank_reserve": tank_reserve}
    return [PowerCuts(**fields, like=like, starts=starts, pumps=pumps)]


@dataclass(frozen=True, eq=False)
class PowerCutCase(Case):
    """One simulation is all the cuts; the state vector is that of the `normal` run."""

    model: PowerCutModel
    normal: Case

    @property
    def most_steps(self) -> int:
        return super().most_steps + self.normal.most_steps

    def name_at(self, hour: int) -> str:
        """That of one cut."""
        if len(self.model.hours) == 1 and self.name.endswith(self._time(hour)):
            return self.name
        return self.name + self._time(hour)

    def _time(self, hour: int) -> str:
        return f" at {clock_text(self.clock.start + int(hour) * _HOUR)}"

    def only(self, hour: int) -> PowerCutCase:
        """One of the cuts."""
        changes: dict[str, Any] = {"name": self.name_at(hour), "starts": (int(hour),)}
        loading = dataclasses.replace(self.loading, **changes)
        return dataclasses.replace(self, loading=loading, model=self.model.only(hour))

    def named(self, name: str) -> Case | None:
        return next((self.only(h) for h in self.model.hours if self.name_at(h) == name), None)

    def shown(self, state: np.ndarray) -> PowerCutCase:
        """The cut that comes closest to a lower limit, or misses it by most."""
        hours = self.model.hours
        if len(hours) == 1 or (run := self.model.trace(state)).begins is None:
            return self.only(hours[0])
        spare = run.trace.head[:, self.limits.floored] - self.limits.floor[self.limits.floored]
        return self.only(run.begins[spare.min(axis=1, initial=np.inf).argmin()])

    def with_step(self, working: Model, seconds: int) -> Case:
        normal = self.normal.with_step(working, seconds)
        if normal is self.normal:
            return self
        hours = self.model.hours.tolist()
        model = PowerCutModel(normal.model, self.clock.duration, hours, self.model.pumps)
        clock = self.clock._replace(step=normal.clock.step)
        return dataclasses.replace(self, clock=clock, model=model, normal=normal)

    def as_ordinary(self, state: np.ndarray) -> tuple[Case, dict[str, float], dict[str, Field]]:
        """To export the first cut: a case, its tanks' levels, and how its links stand at first."""
        model, structure, like = self.model, self.model.structure, self.normal.loading
        before = model.normal.run(state, hourly=True)
        if before.failed[0]:
            raise InputError(
                f"EPANET does not converge in loading {like.name!r}, so no cut can begin."
            )
        levels, resume = (of[0] for of in model.starts(state, before.hourly[0]))
        held = model.without_power(state)[model.parameters.span(parameters.LINK_STATE)]
        closed, running = (
            [pump for pump in structure.pumps if held[structure.link_index[pump]] == how]
            for how in (parameters.HELD_CLOSED, parameters.HELD_OPEN)
        )
        loading = dataclasses.replace(
            like, closed=[*like.closed, *closed], running=running, repeat=1
        )
        clock = self.clock._replace(start=self.clock.start + int(resume[0]))
        levels = levels.clip(structure.min_level)
        tanks = dict(zip(structure.tanks, levels[structure.is_tank].tolist(), strict=True))
        links = {
            structure.links[link]: {-np.inf: "CLOSED", np.inf: "OPEN"}.get(noted, noted)
            for link, noted in zip(structure.switching, resume[1:].tolist(), strict=True)
            if not np.isnan(noted) and held[link] == parameters.AS_IN_FILE
        }
        return dataclasses.replace(self.normal, loading=loading, clock=clock), tanks, links


def power_cut_case(cuts: PowerCuts, bind: Binder) -> PowerCutCase:
    """Check the cuts against the working model."""
    normal, own = bind(cuts.like), bind(cuts)
    structure = normal.model.structure
    pumps = structure.pumps if cuts.pumps is None else list(cuts.pumps)
    positions(pumps, structure.pumps, "pump", "power_outages")
    if not pumps:
        raise InputError("power_outages has no pumps to stop; leave it out.")
    every = range(-(-normal.clock.duration // _HOUR))
    hours = [hour for hour in every if cuts.starts is None or hour in cuts.starts]
    model = PowerCutModel(normal.model, own.clock.duration, hours, pumps)
    clock = normal.clock._replace(duration=own.clock.duration)
    fields = {field.name: getattr(own, field.name) for field in dataclasses.fields(Case)}
    fields |= {"clock": clock, "model": model, "background": normal.background}
    fields |= {"own_parameters": normal.own_parameters, "own_values": normal.own_values}
    return PowerCutCase(**fields, normal=normal)
