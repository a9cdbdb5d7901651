"""How long water has been in the network when it is drawn."""

from __future__ import annotations

from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, one_of
from wdnrel.hydraulics.model import Traced
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.measure import Measure
from wdnrel.problem.working import Working

_HOUR = 3600


class WaterAge(Measure):
    """The age in hours of the water that is drawn, from EPANET's quality solver.

    It is read at each whole hour of an extended loading. Ages start at zero, or at the file's
    initial qualities if those are ages, so the run must be long enough for the tanks to turn over.
    Compare it with a dict for a limit at each of some junctions.

    Parameters
    ----------
    statistic
        ``"mean"``, weighted by demand, or ``"max"``.
    above
        Water younger than this many hours counts as having no age.
    after
        Hours at the start that are left out, while ages build up.
    loading
        A `Loading` or its name. Default: the problem's first.
    """

    maximize = False
    _is_nodal = True
    _effort = 2

    def __init__(
        self,
        statistic: str = "mean",
        *,
        above: float = 0.0,
        after: float = 0.0,
        loading: Loading | str | None = None,
    ) -> None:
        self._statistic = one_of(statistic, ("mean", "max"), "WaterAge statistic")
        self._above = number(above, "WaterAge above, in hours,", least=0)
        self._after = number(after, "WaterAge after, in hours,", least=0)
        self._loading = loading
        self.name = "water_age" if statistic == "mean" else "max_water_age"

    def _hours(self, case: Case) -> np.ndarray:
        return np.arange(np.ceil(self._after), case.clock.duration // _HOUR + 1)

    def _check(self, working: Working) -> None:
        case = working.case(self._loading)
        if isinstance(case, PowerCutCase) or not (self._hours(case) > 0).any():
            raise InputError(
                f"WaterAge needs a normal run of more than {max(self._after, 1):g} h, which "
                f"loading {case.name!r} is not; pass loading=wr.Loading('week', duration=168)."
            )

    def _solves(self, working: Working) -> int:
        return working.case(self._loading).steps

    def _reported(self, working: Working) -> np.ndarray:
        case = working.case(self._loading)
        return np.flatnonzero(case.demand + case.extra_flow > 0)

    def _drawn(self, case: Case, run: Traced, above: float) -> tuple[np.ndarray, np.ndarray]:
        """Hours x junctions of the age that counts, and the demand. A run that fails has no end."""
        count = case.model.structure.junction_count
        if run.out.failed[0] or run.out.reached[0] < case.clock.duration:
            return np.full((1, count), np.inf), np.ones((1, count))
        steps = np.searchsorted(run.trace.seconds, self._hours(case) * _HOUR, side="right") - 1
        age, demand = run.trace.age[steps, :count], run.trace.delivered[steps].clip(0)
        return age * ((age >= above) & (demand > 0)), demand

    def _of_run(self, case: Case, run: Traced, axis: int | None = None, sooner: float = 1) -> Any:
        """The value or, along axis 0, each junction's. `above` is scaled by `sooner`."""
        age, demand = self._drawn(case, run, sooner * self._above)
        if self._statistic == "max":
            return age.max(axis=axis)
        return (age * demand).sum(axis=axis) / np.maximum(demand.sum(axis=axis), 1e-300)

    def _summed(self, batch: Batch, axis: int | None) -> np.ndarray:
        case = batch.working.case(self._loading)
        states = (batch.state(row, case) for row in range(len(batch)))
        runs = (case.model.trace(state, age=True, most_steps=case.most_steps) for state in states)
        return np.array([self._of_run(case, run, axis) for run in runs])

    def _score(self, batch: Batch) -> np.ndarray:
        return self._summed(batch, None)

    def _nodes(self, batch: Batch) -> np.ndarray:
        return self._summed(batch, 0)

    def __repr__(self) -> str:
        given = {"above": self._above, "after": self._after, "loading": self._loading}
        named = "".join(f", {name}={value!r}" for name, value in given.items() if value)
        return f"WaterAge({self._statistic!r}{named})"
