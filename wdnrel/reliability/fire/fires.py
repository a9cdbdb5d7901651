"""Fires as the user states them, and bound to a problem."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, warn
from wdnrel.hydraulics import parameters
from wdnrel.problem.doubts import warn_of_cases
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading, fire_flows
from wdnrel.problem.loadings.power_cuts import PowerCuts
from wdnrel.problem.measure import judged_cases
from wdnrel.problem.working import Working
from wdnrel.support.by_id import PerElement, id_list, number_or_dict, one_or_several
from wdnrel.support.display import listed

Nodes = Iterable[str | Iterable[str]] | None
_AT_THE_PEAK: dict[str, Any] = {"duration": 0.0, "repeat": 1, "tank_recovery": False}
_AT_THE_PEAK |= dict.fromkeys(("time", "step", "tank_turnover", "tank_reserve"))


class Fire(NamedTuple):
    """One hydrant, or several that open together."""

    name: str
    case: Case
    junctions: np.ndarray
    flows: np.ndarray

    def scaled(self, times: float) -> Case:
        """Its case with so many times the fire flow."""
        where = self.case.model.parameters.at(parameters.EXTRA_DEMAND, self.junctions)
        stated = dict(zip(self.case.own_parameters.tolist(), self.case.own_values, strict=True))
        others = np.array([stated[parameter] for parameter in where.tolist()]) - self.flows
        return self.case.with_values(where, others + times * self.flows)


class Fires:
    """The arguments of `fire_flows`, where no `nodes` means every junction with demand."""

    def __init__(
        self,
        nodes: Nodes,
        flow: float | Mapping[str, float],
        min_pressure: PerElement,
        like: Loading | None,
        where: str,
        max_velocity: PerElement = None,
    ) -> None:
        self._where, self.like = where, like
        self._limits: dict[str, Any] = (
            {} if max_velocity is None else {"max_velocity": max_velocity}
        )
        self.nodes: list[tuple[str, ...]] | None = None
        if nodes is not None:
            self.nodes = list(
                dict.fromkeys(id_list(n, where) for n in one_or_several(nodes, where))
            )
            if not self.nodes or not all(self.nodes):
                raise InputError(
                    f"{where} was given no hydrants; name some junctions, or pass None for all "
                    "that have demand."
                )
        flows = number_or_dict(flow, f"{where}: flow", above=0)
        if flows is None:
            raise InputError(f"{where}: flow is a number, or a dict of numbers by junction.")
        self.flow, self.min_pressure = flows, number_or_dict(min_pressure, f"{where}: min_pressure")
        fire_flows([], flows, self.min_pressure, like=like)  # it checks `like`
        if isinstance(like, PowerCuts):
            raise InputError(f"{where}: for a fire with no power, give `like` closed= pumps.")
        stated = repr((self.nodes, self.flow, self.min_pressure, like, *self._limits.values()))
        self.digest = hashlib.sha256(stated.encode()).hexdigest()[:16]

    def on(self, working: Working) -> list[Fire]:
        """Every hydrant in one of `likes` after another, kept with the problem."""
        return working.tables(("fires", self.digest), lambda: self._bound(working))

    def likes(self, working: Working) -> list[Loading]:
        """What the fires come on top of: by default each ordinary loading, at its peak."""
        if self.like is not None:
            return [self.like]
        peaks = (
            replace(case.loading, name="fire", **(_AT_THE_PEAK if case.extended else {}))
            for case in judged_cases(working, None, lambda _: True)
        )
        return list({repr(peak): peak for peak in peaks}.values())

    def _bound(self, working: Working) -> list[Fire]:
        structure, nodes, flow = working.structure, self.nodes, self.flow
        likes = [replace(like, **self._limits) for like in self.likes(working)]
        if nodes is None:
            cases = [working.bind(each) for each in likes]
            drawing = structure.has_demand | np.any([case.demand > 0 for case in cases], 0)
            drawing &= ~np.all([case.background.absent for case in cases], 0)
            nodes = [(structure.junctions[junction],) for junction in np.flatnonzero(drawing)]
        if not nodes:
            raise InputError(f"{self._where}: no junction has demand; name the hydrants.")
        fires = []
        loadings = [f for e in likes for f in fire_flows(nodes, flow, self.min_pressure, like=e)]
        for names, loading in zip(nodes * len(likes), loadings, strict=True):
            case = working.bind(loading)
            junctions = np.array([structure.junction_index[name] for name in names])
            flows = np.array([flow[name] if isinstance(flow, dict) else flow for name in names])
            fires.append(Fire(", ".join(names), case, junctions, flows))
        free = [f.name for f in fires if np.isinf(f.case.limits.floor[f.junctions]).all()]
        if len(free) == len(fires) and not len(fires[0].case.limits.floored):
            raise InputError(f"{self._where} needs a limit to judge by; give it a min_pressure.")
        if free := list(dict.fromkeys(free)):
            warn(
                f"There is no lower limit at {listed('hydrant', free)}, so a fire there can pass "
                "at any pressure of its own. Add each to min_pressure."
            )
        warn_of_cases(working, [fire.case for fire in fires])
        return fires


def stated_fires(working: Working) -> list[Fire]:
    """Those among a problem's own loadings, each under its loading's name."""

    def bound() -> Iterator[Fire]:
        for case in working.cases:
            drawn = {name: q for name, q in (case.loading.extra_flow or {}).items() if q > 0}
            if drawn and not isinstance(case.loading, PowerCuts):
                junctions = np.array([working.structure.junction_index[name] for name in drawn])
                yield Fire(case.name, case, junctions, np.array(list(drawn.values())))

    return working.tables("stated fires", lambda: list(bound()))
