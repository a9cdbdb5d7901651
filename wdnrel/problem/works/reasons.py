"""Why each work is there: the worst limit that is missed without it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wdnrel.errors import warn
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND, METRES
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.limits import METRES_PER_VELOCITY
from wdnrel.problem.spare import Columns
from wdnrel.problem.working import Working
from wdnrel.problem.works.effects import Effects
from wdnrel.problem.works.works import Works
from wdnrel.support.display import counted
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

_WORSE_METRES = 0.01  # a limit that is missed anyway counts if it is missed by this much more
_SLACK, _SLACK_METRES = 1.05, 0.001  # EPANET solves only to the file's accuracy
_FIRST_TRIED, _MOST_TRIED = 2, 64


class Reason(NamedTuple):
    loading: str | None = None
    limit: str | None = None
    element: str | None = None
    shortfall: float = 0.0
    unit: str | None = None


class Reasons:
    """The design is solved once in each loading, which bounds what each work's loss can do there.

    Without a work it is then solved only where that bound is above the worst miss found so far.
    """

    def __init__(self, working: Working, genes: np.ndarray) -> None:
        self.works, cases = Works(working, genes), working.cases
        self._columns = Columns(working.structure, cases)
        self._most_short = np.zeros((len(cases), len(self.works)))
        self._missed: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # by case: columns, and spare
        if len(self.works):
            self._bound(Batch(working, genes[None]))

    def _bound(self, design: Batch) -> None:
        cases, effects, spans = design.working.cases, Effects(self.works), self._columns.spans
        on_speed = np.zeros(self._columns.count, dtype=bool)
        for name in ("max_velocity", "min_velocity"):
            on_speed[spans.get(name, slice(0))] = True
        per_flow = np.tile(self._speed_per_flow(design), 2)
        for at, out, spare in self._columns.surveyed(design, cases, flow=True):
            effect = effects.of([cases[each] for each in at], out)
            fall = _SLACK * effect.head + _SLACK_METRES
            heads = spare[:, ~on_speed]
            least, least_met = (np.where(m, heads, np.inf).min(axis=1) for m in (True, heads >= 0))
            most = fall - np.where(fall > _WORSE_METRES, least[:, None], least_met[:, None])
            for row, case in enumerate(at):
                if cases[case].limits.on_velocity:
                    limited = np.isfinite(room := spare[row, on_speed])
                    change = _SLACK * effect.flow[row, :, None] * per_flow[limited]
                    most[row] = np.maximum(most[row], (change - room[limited]).max(1, initial=0))
                if cases[case].limits.has_slowest:  # a work can change whom the limit covers
                    most[row] = np.inf
                if len(missed := np.flatnonzero(spare[row] < 0)):
                    self._missed[case] = missed, spare[row, missed]
            self._most_short[at] = np.where(effect.sure, most, np.inf)

    def _speed_per_flow(self, design: Batch) -> np.ndarray:
        """By link, on the scale of what is spare. Only pipes have limits."""
        structure = design.working.structure
        least = np.minimum(structure.diameter, design.block(parameters.DIAMETER)[0])
        metres = np.where(structure.is_pipe, least, 1) * METRES[structure.units.diameter]
        area = np.pi / 4 * metres**2
        return METRES_PER_VELOCITY * CUBIC_METRES_PER_SECOND[structure.units.flow] / area

    def of(self, work: int) -> Reason:
        """Of misses that are equally bad, the first found."""
        cases, bounds = self.works.working.cases, self._most_short[:, work]
        without = self.works.batch(np.arange(len(self.works)) != work)
        waiting, count = np.argsort(-bounds, kind="stable"), _FIRST_TRIED
        # The loss of the old pipe itself is the likeliest to end the search at once.
        ids = set(self.works.each[work].ids)
        own = [
            at for at in waiting[: np.isposinf(bounds).sum()] if ids & {*cases[at].loading.closed}
        ]
        waiting = np.r_[own, waiting[~np.isin(waiting, own)]].astype(int)
        worst, where = 0.0, (0, 0)
        while len(waiting := waiting[bounds[waiting] > worst]):
            for at, _, spare in self._columns.surveyed(without, cases, waiting[:count]):
                for row, case in enumerate(at):
                    if case in self._missed:
                        missed, before = self._missed[case]
                        spare[row, missed[spare[row, missed] >= before - _WORSE_METRES]] = np.inf
                row, column = divmod(int(spare.argmin()), spare.shape[1])
                if -spare[row, column] > worst:
                    worst, where = float(-spare[row, column]), (at[row], column)
            waiting, count = waiting[count:], min(2 * count, _MOST_TRIED)
        if not worst:
            return Reason()
        case = cases[where[0]]
        name, element, unit, per_metre = self._columns.limit(case, where[1])
        if np.isinf(worst) and name != "convergence":
            name = "cut off"
        return Reason(case.name, name, element, worst * per_metre, unit)

    def table(self, workers: Any) -> pd.DataFrame:
        import pandas as pd

        with Workers(workers) as pool:
            reasons = pool.map(Reasons.of, self, [(at,) for at in range(len(self.works))])
        rows = [
            (*line, *reason)
            for work, reason in zip(self.works.each, reasons, strict=True)
            for line in zip(work.ids, work.actions, work.costs, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["id", "action", "cost", *Reason._fields])
        return table.astype({"cost": float, "shortfall": float}).set_index("id")

    def warn_if_infeasible(self) -> None:
        if self._missed:
            loadings = counted(len(self._missed), "loading")
            warn(
                f"With all its works, the design misses limits in {loadings}; see "
                "design.violations. Such a limit is the reason for a work only if it is missed by "
                "more without it."
            )
