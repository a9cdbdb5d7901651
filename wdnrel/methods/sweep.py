"""A front by the epsilon-constraint method, as Chandramouli and Malleswararao (2011) make one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, whole_number
from wdnrel.methods.guided.method import Guided
from wdnrel.methods.nested import check_inner, conclude, first_state, search_within
from wdnrel.problem.measure import Constraint
from wdnrel.search.method import Method
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import OBJECTIVE, is_sampled, violation

_CERTAINTY = 0.99  # of a sampled measure, the most that the default bounds ask for
_OFFERED = 3  # of each search's best designs, those that may join the front


@dataclass(frozen=True, kw_only=True)
class Sweep(Method):
    """Optimise the first of two objectives once for each bound on the second.

    The second may be any measure. ``details["bounds"]`` has a row for each search.

    Parameters
    ----------
    bounds
        Values that the second objective must reach: a list, or how many to space evenly between
        the two ends of the front, which are then searched for first.
    search
        The method for each bound. Default: ``Guided()``.
    """

    bounds: int | Iterable[float] = 8
    search: Method | None = None

    def __post_init__(self) -> None:
        checked: Any
        if isinstance(self.bounds, Iterable):
            checked = tuple(number(bound, "Each of Sweep's bounds") for bound in self.bounds)
            if not checked:
                raise InputError("Sweep was given no bounds; leave them out to have them chosen.")
        else:
            checked = whole_number(self.bounds, "Sweep bounds, a list or a count,")
        object.__setattr__(self, "bounds", checked)
        check_inner(self.search, "Sweep")

    def _check(self, run: Run) -> None:
        if len(run.goals.objectives) != 2:
            raise self._refusal("takes exactly two objectives", "the default, Guided")
        for bound in () if isinstance(self.bounds, int) else self.bounds:
            constraint = self._bounded(run, bound)
            if is_sampled(constraint.measure, run.working) and bound == constraint.at_least:
                raise InputError(f"No number of samples can confirm {constraint}; leave it out.")

    def _bounded(self, run: Run, bound: float) -> Constraint:
        measure = run.goals.objectives[1]
        return measure >= bound if measure.maximize else measure <= bound

    def _start(self, run: Run) -> State:
        waiting = []
        if not isinstance(self.bounds, int):
            waiting = sorted(self.bounds, reverse=not run.goals.objectives[1].maximize)
        return first_state(run) | {"waiting": waiting, "rows": [], "ends": 2 * (not waiting)}

    def _spaced(self, run: Run) -> list[float]:
        """Bounds between the ends of the front so far, the easiest first."""
        assert isinstance(self.bounds, int)
        measure, losses = run.goals.objectives[1], run.archive.scores[:, OBJECTIVE + 1]
        losses = losses[np.isfinite(losses)]
        if not run.archive.feasible or not len(losses):
            return []
        ends = np.array([losses.max(), losses.min()]) * run.goals.signs[1]
        if is_sampled(measure, run.working):
            ends = ends.clip(1 - _CERTAINTY, _CERTAINTY)
        elif measure._is_share:
            ends = ends.clip(0, 1)
        bounds = np.linspace(ends[0], ends[1], self.bounds + 1)[1:].tolist()
        return sorted(set(bounds), reverse=not measure.maximize)

    def _step(self, run: Run, state: State) -> bool:
        goals, method = run.goals, self.search or Guided()
        if state["ends"]:
            assert isinstance(self.bounds, int)
            objective = goals.objectives[2 - state["ends"]]
            # A sampled measure is at its best with the strongest design, which has been scored.
            if state["ends"] == 2 or not is_sampled(objective, run.working):
                share = 1 / (self.bounds + state["ends"])
                genes = search_within(run, state, method, share, objectives=(objective,))
                run.score(genes[:_OFFERED])
            state["ends"] -= 1
            state["waiting"] = [] if state["ends"] else self._spaced(run)
        else:
            bound, share = state["waiting"][0], 1 / (len(state["waiting"]) + 0.5)
            constraints = (*goals.constraints, self._bounded(run, bound))
            changes = {"objectives": goals.objectives[:1], "constraints": constraints}
            scores = run.score(search_within(run, state, method, share, **changes)[:_OFFERED])
            values = [math.nan] * 2
            if len(scores) and violation(scores)[0] == 0:
                values = (scores[0, OBJECTIVE:] * goals.signs).tolist()
            state["rows"].append([bound, *values])
            state["waiting"] = state["waiting"][1:]
        return bool(state["ends"] or state["waiting"]) or conclude(state)

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        import pandas as pd

        columns = ["bound", *(measure.name for measure in run.goals.objectives)]
        return {"bounds": pd.DataFrame(state["rows"], columns=columns)}
