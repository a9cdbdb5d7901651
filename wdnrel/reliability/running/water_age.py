"""How long water has been in the network when it is drawn."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, one_of
from wdnrel.hydraulics.ageing import drawn
from wdnrel.hydraulics.model import Traced
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.measure import Measure
from wdnrel.problem.working import Working
from wdnrel.reliability.running.periods import periods, repeated
from wdnrel.support.display import as_call

_HOUR = 3600
# A well-mixed tank passes both tests after six times its age, when that is within 1% of its limit.
_SETTLED, _LIFETIMES = 0.02, 4
_LONGEST_HOURS = 2 * 8760
_MOST_QUALITY_STEPS = 2000  # in the time so far; older water needs no finer a step
_USUAL_REPEATS = 20
# Pumps that keep no daily rhythm make one day's ages differ from the next's by a tenth or so.
_LEAST_IRREGULAR_HOURS = 4 * 168


class WaterAge(Measure):
    """The age in hours of the water that is drawn, from EPANET's quality solver.

    A loading is repeated, each time from the tank levels at which it ended, until the ages have
    settled; they are read at each whole hour. The age is infinite if it does not settle in two
    years, or if a consumer runs dry on the way. Compare it with a dict for a limit at each of some
    junctions.

    Parameters
    ----------
    statistic
        ``"mean"``, weighted by demand, or ``"max"``.
    above
        Water younger than this many hours counts as having no age.
    after
        Run the loading only once, from ages of zero or the file's initial ages, and leave out this
        many hours at the start. That is quicker, and understates the age unless the run is long.
    loading
        A `Loading` or its name. Default: the worst of the problem's ordinary loadings that have a
        duration. Failing any, its snapshots are run over the file's patterns.
    """

    maximize = False
    _is_nodal = True
    _effort = 2

    def __init__(
        self,
        statistic: str = "mean",
        *,
        above: float = 0.0,
        after: float | None = None,
        loading: Loading | str | None = None,
    ) -> None:
        self._statistic = one_of(statistic, ("mean", "max"), "WaterAge statistic")
        self._above = number(above, "WaterAge above, in hours,", least=0)
        self._after = None if after is None else number(after, "WaterAge after, in hours,", least=0)
        self._loading = loading
        self.name = "water_age" if statistic == "mean" else "max_water_age"

    def _cases(self, working: Working) -> list[Case]:
        return periods(working, super()._cases(working), steady_hours=24)

    def _hours(self, case: Case) -> np.ndarray:
        """When ages are read. The end of a run that is repeated is the start of the next."""
        if self._after is None:
            return np.arange(np.ceil(case.clock.duration / _HOUR))
        return np.arange(np.ceil(self._after), case.clock.duration // _HOUR + 1)

    def _check(self, working: Working) -> None:
        least = max(np.ceil(self._after or 0), 1)
        for case in self._cases(working):
            if isinstance(case, PowerCutCase) or case.clock.duration < least * _HOUR:
                raise InputError(
                    f"WaterAge needs a normal run of at least {least:g} h, which loading "
                    f"{case.name!r} is not; pass loading=wr.Loading('week', duration=168)."
                )

    def _solves(self, working: Working) -> int:
        repeats = _USUAL_REPEATS if self._after is None and working.structure.is_tank.any() else 1
        return repeats * sum(case.steps for case in self._cases(working))

    def _reported(self, working: Working) -> np.ndarray:
        draws = [case.demand + case.extra_flow > 0 for case in self._cases(working)]
        return np.flatnonzero(np.any(draws, axis=0) | (working.structure.emitter > 0))

    def _read(self, case: Case, run: Traced) -> np.ndarray:
        """The age, and then the demand, as hours x junctions. A run that has no ages is lost."""
        structure, trace = case.model.structure, run.trace
        if not trace.age.size:
            return _lost(case)
        steps = np.searchsorted(trace.seconds, self._hours(case) * _HOUR, side="right") - 1
        demand = drawn(structure, trace)[steps]
        return np.array([trace.age[steps, : structure.junction_count] * (demand > 0), demand])

    def _settled(self, case: Case, state: np.ndarray, statistics: set[str]) -> np.ndarray:
        """As `_read`, over the last quarter of as many runs as these statistics take to settle, or
        the last half if the runs' hydraulics still differ."""
        readings, dry, due, run_before = list[np.ndarray](), None, _LIFETIMES, None
        with contextlib.closing(case.model.ageing(state)) as ageing:
            for count, run in enumerate(repeated(case.model, state, case.most_steps), start=1):
                lost = np.isneginf(run.out.head[0, : len(case.demand)]) & (case.demand > 0)
                dry = lost if dry is None else dry
                if run.out.failed[0] or run.out.reached[0] < case.clock.duration or any(lost > dry):
                    break
                ageing.step = max(
                    ageing.step, (count - 1) * case.clock.duration // _MOST_QUALITY_STEPS
                )
                trace = run.trace._replace(age=ageing.through(run.trace, late=True))
                readings = [*readings[-(count // 2) :], self._read(case, run._replace(trace=trace))]
                quarter, hours = count // 4, count * case.clock.duration / _HOUR
                irregular, run_before = run is not run_before, run
                if count < due or (irregular and hours < _LEAST_IRREGULAR_HOURS):
                    continue
                before, last = np.split(np.hstack(readings[-2 * quarter :]), 2, axis=1)
                if all(_has_settled(statistic, before, last, hours) for statistic in statistics):
                    return np.hstack([before, last]) if irregular else last
                if hours >= _LONGEST_HOURS:
                    break
                due += 1 + count // 10
        return _lost(case)

    def _of_state(self, case: Case, state: np.ndarray, axis: int | None) -> Any:
        if self._after is not None:
            run = case.model.trace(state, age=True, most_steps=case.most_steps)
            return _value(self._statistic, self._read(case, run), self._above, axis)
        # A threshold, or a single junction's value, can hang on the oldest water.
        statistics = {"mean", "max" if self._above or axis == 0 else self._statistic}
        return _value(self._statistic, self._settled(case, state, statistics), self._above, axis)

    def _worst(self, batch: Batch, axis: int | None) -> np.ndarray:
        by_case = [
            [self._of_state(case, batch.state(row, case), axis) for row in range(len(batch))]
            for case in self._cases(batch.working)
        ]
        return np.max(by_case, axis=0)

    def _score(self, batch: Batch) -> np.ndarray:
        return self._worst(batch, None)

    def _nodes(self, batch: Batch) -> np.ndarray:
        return self._worst(batch, 0)

    def __repr__(self) -> str:
        given = {"above": self._above or None, "after": self._after, "loading": self._loading}
        return as_call("WaterAge", repr(self._statistic), **given)


def _lost(case: Case) -> np.ndarray:
    return np.array([np.inf, 1.0])[:, None, None] * np.ones(len(case.demand))


def _value(statistic: str, readings: np.ndarray, above: float = 0, axis: int | None = None) -> Any:
    """Of the whole network or, along axis 0, of each junction."""
    age, demand = readings[0] * (readings[0] >= above), readings[1]
    if statistic == "max":
        return age.max(axis=axis)
    return (age * demand).sum(axis=axis) / np.maximum(demand.sum(axis=axis), 1e-300)


def _has_settled(statistic: str, before: np.ndarray, last: np.ndarray, hours: float) -> bool:
    """Whether it has stopped rising, and owes little to water that could date from the start."""
    value = _value(statistic, last)
    rise, early = value - _value(statistic, before), _value(statistic, last, hours / _LIFETIMES)
    return bool(max(rise, early) <= _SETTLED * value)
