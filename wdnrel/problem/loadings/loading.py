"""Conditions that a design must meet, as the user states them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

from wdnrel.errors import InputError, number, one_of, whole_number
from wdnrel.support.by_id import (
    PerElement,
    id_list,
    is_mapping,
    number_or_dict,
    numbers_by_id,
    one_or_several,
)
from wdnrel.support.spec import Spec

LIMITS = ("min_pressure", "min_head", "max_pressure", "min_velocity", "max_velocity")
LONGEST_HOURS, _SECOND = 24 * 366, 1 / 3600


def checked_limits(given: Mapping[str, Any]) -> dict[str, Any]:
    """The five limits, each None, a number or a dict of numbers."""
    return {
        name: number_or_dict(given[name], name, **({"least": 0} if "velocity" in name else {}))
        for name in LIMITS
    }


@dataclass(frozen=True)
class Loading(Spec):
    """One operating condition, as a snapshot or an extended period.

    Parameters
    ----------
    name
        Shown in violations, and taken by the measures' ``loading`` argument.
    multiplier
        Scales the file's demands, negative ones too, on top of its patterns and its own multiplier.
        In a dict by junction, those left out keep theirs, and one with 0 is not there yet: it has
        no limit and no fire, and may be cut off.
    demand
        Demands by junction that replace the file's. They are constant, and never scaled.
    extra_flow
        Flows by junction on top of the demand, such as fire flows: constant and certain.
    time
        Hours into the file's simulation. The default is the time of greatest total demand, in the
        file's duration or its patterns, for a snapshot, and 0 for an extended period. Links start
        as timed controls and timed rules have left them; other rules do not act until an extended
        period is under way.
    duration
        Hours to run, with the file's patterns, controls and rules; 0 is a snapshot. An extended
        period starts and ends on a whole minute.
    repeat
        How many times the period runs, with tanks' levels carried on and timed controls acting
        again. From 3, the period must be one that can go on for good: no tank runs dry, and none
        is still falling after the second.
    step
        The hydraulic time step in hours, if not the file's. It is shortened where EPANET would
        otherwise step over the end of the period or a change of pattern.
    finest_step
        The limits must also hold at steps down to this one, a minute unless given. With None, as
        for the rules of a benchmark, only the loading's own step counts.
    closed, running
        Links out of service, and pumps that run, whatever their controls or schedule.
    tank_levels
        Starting levels: ``"min"``, ``"max"`` or a dict by tank. Default: the file's. For a
        `NewTank`, ``"min"`` is the bottom of its operating range.
    tank_recovery
        Whether every tank must end an extended period no lower than it began. By default it must
        where `Energy` prices a period that is not repeated.
    tank_turnover
        The share of its operating range that a tank must fill and drain, or a dict by tank.
    tank_reserve
        The depth of emergency water, above the floor, that the file's tanks must keep, or a dict
        by tank. Their operating range starts there. A `NewTank` has its own.
    min_pressure, min_head, max_pressure, min_velocity, max_velocity
        Limits that replace the problem's, for the elements that they cover.
    """

    name: str
    _: KW_ONLY
    multiplier: float | Mapping[str, float] = 1.0
    demand: Mapping[str, float] | None = None
    extra_flow: Mapping[str, float] | None = None
    time: float | None = None
    duration: float = 0.0
    repeat: int = 1
    step: float | None = None
    finest_step: float | None = 1 / 60
    closed: Iterable[str] = ()
    running: Iterable[str] = ()
    tank_levels: str | Mapping[str, float] | None = None
    tank_recovery: bool | None = field(default=None, metadata={"was": False})
    tank_turnover: PerElement = None
    tank_reserve: PerElement = None
    min_pressure: PerElement = None
    min_head: PerElement = None
    max_pressure: PerElement = None
    min_velocity: PerElement = None
    max_velocity: PerElement = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A Loading's first argument is its name, not {self.name!r}.")
        where = f"Loading {self.name!r}"
        self._set(
            multiplier=number_or_dict(
                1 if self.multiplier is None else self.multiplier, f"{where}: multiplier", least=0
            ),
            closed=id_list(self.closed, f"{where}: closed"),
            running=id_list(self.running, f"{where}: running"),
            **checked_limits(vars(self)),
        )
        shortest = {"time": 0, "duration": 0, "step": _SECOND, "finest_step": _SECOND}
        for name, least in shortest.items():
            if name == "duration" or getattr(self, name) is not None:
                label = f"{where}: {name}, in hours,"
                hours = number(getattr(self, name), label, least=least, most=LONGEST_HOURS)
                self._set(**{name: hours})
        for name in ("demand", "extra_flow"):
            if getattr(self, name) is not None:
                self._set(**{name: numbers_by_id(getattr(self, name), f"{where}: {name}")})
        if is_mapping(self.tank_levels):
            self._set(tank_levels=numbers_by_id(self.tank_levels, f"{where}: tank_levels"))
        elif self.tank_levels is not None:
            one_of(self.tank_levels, ("min", "max"), f"{where}: tank_levels")
        for link in set(self.closed) & set(self.running):
            raise InputError(f"{where} has {link!r} both closed and running; choose one.")
        self._check_tank_limits(where)
        self._set(repeat=whole_number(self.repeat, f"{where}: repeat"))
        if self.repeat > 1 and (self.time or not self.duration or self.duration % 1):
            raise InputError(f"{where} repeats; give it a duration in whole hours, and no time.")
        number(self.repeat * self.duration, f"{where}: repeat times duration", most=LONGEST_HOURS)

    def _check_tank_limits(self, where: str) -> None:
        if self.tank_recovery not in (True, False, None):
            raise InputError(f"{where}: tank_recovery is True or False.")
        self._set(
            tank_recovery=None if self.tank_recovery is None else bool(self.tank_recovery),
            tank_turnover=number_or_dict(
                self.tank_turnover, f"{where}: tank_turnover", least=0, most=1
            ),
            tank_reserve=number_or_dict(self.tank_reserve, f"{where}: tank_reserve", least=0),
        )
        limited = self.tank_recovery or (self.tank_turnover, self.tank_reserve) != (None, None)
        if limited and not round(self.duration * 3600):
            raise InputError(f"{where} limits tanks over time; give it a duration in hours.")

    def __repr__(self) -> str:
        plain = vars(Loading(self.name))
        given = "".join(f", {k}={v!r}" for k, v in vars(self).items() if v != plain.get(k))
        return f"{type(self).__name__}({self.name!r}{given})"

    @property
    def _is_emergency(self) -> bool:
        return bool(self.extra_flow or self.closed)


@dataclass(frozen=True)
class PipeOutages(Spec):
    """Stands for one loading a pipe, until a problem says which pipes there are."""

    pipes: Iterable[str] | None
    like: Loading
    _is_emergency: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.pipes is not None:
            self._set(pipes=id_list(self.pipes, "pipe_outages"))


def pipe_outages(
    pipes: Iterable[str] | None = None,
    min_pressure: PerElement = None,
    *,
    like: Loading | None = None,
    name: str = "outage",
) -> list[PipeOutages]:
    """Loadings in which each of `pipes` (default: all) is out of service in turn.

    Use as ``loadings=[*wr.pipe_outages()]``. A pipe and its duplicate fail separately. With no
    `pipes`, junctions that a pipe's loss must cut off are named in a warning, and have no limit in
    that loading. An outage that you name, which may be a pump's or a valve's, must be survived
    everywhere.
    `like` is a loading whose demands and time the outages share. Pipe 3's loading is called
    "outage of 3"; give another `name` to tell a second set of outages apart.
    """
    return [PipeOutages(pipes, variant(like, name, min_pressure))]


def fire_flows(
    nodes: Iterable[str | Iterable[str]],
    flow: float | Mapping[str, float],
    min_pressure: PerElement,
    *,
    like: Loading | None = None,
    name: str = "fire",
) -> list[Loading]:
    """Loadings with a fire flow at each of `nodes` in turn, on top of the peak demand.

    An item that is itself a list is one fire, with all its hydrants open together. `flow` is per
    hydrant, and is drawn as given whatever the file's patterns and multiplier. `like` is a loading
    whose other settings, such as the multiplier, duration and extra flows, the fires share.
    Junction 7's loading is called "fire at 7"; give another `name` to tell a second set apart.
    """
    template = variant(like, name, min_pressure)
    flows = number_or_dict(flow, "fire_flows: flow", above=0)
    loadings = []
    if nodes is None:
        raise InputError(
            "fire_flows needs the hydrants' ids, such as the .index of fire_capacity's table."
        )
    for fire in one_or_several(nodes, "fire_flows"):
        hydrants = id_list(fire, "fire_flows")
        drawn: dict = flows if isinstance(flows, dict) else dict.fromkeys(hydrants, flows)
        for hydrant in (h for h in hydrants if drawn.get(h) is None):
            raise InputError(f"fire_flows has no flow for junction {hydrant!r}; add it to `flow`.")
        others = template.extra_flow or {}
        extra = {**others, **{h: drawn[h] + others.get(h, 0) for h in hydrants}}
        loadings.append(
            replace(template, name=f"{name} at {', '.join(hydrants)}", extra_flow=extra)
        )
    return loadings


def variant(like: Loading | None, name: str, min_pressure: PerElement) -> Loading:
    """`like` under another name, and with another lower limit if one is given."""
    if like is not None and not isinstance(like, Loading):
        raise InputError(f"`like` must be a Loading, not {like!r}.")
    if hasattr(like, "like"):
        raise InputError("`like` must be an ordinary Loading, not power cuts.")
    if not isinstance(name, str) or not name:
        raise InputError(f"`name` must be a word or two that start the names, not {name!r}.")
    named = replace(like or Loading(name), name=name)
    if min_pressure is None:
        return named
    return replace(named, min_pressure=min_pressure, min_head=None)
