"""Methods that run another method several times, on goals of their own making."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.search.budget import Budget, Stop
from wdnrel.search.guided.annealing import sees_everything
from wdnrel.search.method import Method, State
from wdnrel.search.methods.guided import Guided
from wdnrel.search.obstacles import strongest_genes
from wdnrel.search.run import Run

_STARTS = 10


@dataclass
class _Rationed(Method):
    """A method on a share of the budget, which ends rather than lose its work when that is gone."""

    method: Method
    share: float
    cut_short: str = ""

    def _check(self, run: Run) -> None:
        self.method._check(run)

    def _start(self, run: Run) -> State:
        seconds, solves = run.budget.seconds_left, run.budget.solves_left
        run.budget = Budget(None, None)
        run.budget.max_seconds = max(self.share * seconds, 1e-9)
        run.budget.max_solves = max(self.share * solves, 1)
        return {}

    def _step(self, run: Run, state: State) -> bool:
        try:
            run.budget.check()
            if "inner" in state:
                return self.method._step(run, state["inner"])
            state["inner"] = self.method._start(run)
        except Stop as stop:
            self.cut_short = str(stop)
        return not self.cut_short


@dataclass(frozen=True, kw_only=True)
class Brief(Guided):
    """The default search, without its long last polish where the linear models see everything.

    If `local`, it only adjusts the first start design, which was the answer to a similar problem.
    """

    local: bool = False

    def _plan(self, run: Run) -> list[str]:
        plan = super()._plan(run)
        if not sees_everything(run.goals):
            return plan
        if self.local and len(run.starts):
            return ["steer", "bracket", "evolve"]
        return [stage for stage in plan if stage != "anneal"]


class NamedFunction:
    """A user's function as a keyword. Its repr, which a checkpoint keeps, has no address."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self._function = function

    def __call__(self, argument: Any) -> Any:
        return self._function(argument)

    def __repr__(self) -> str:
        if isinstance(self._function, NamedFunction):
            return repr(self._function)
        return getattr(self._function, "__name__", type(self._function).__name__)


def check_inner(method: Any, owner: str) -> None:
    """Check a `search` keyword."""
    if method is not None and not isinstance(method, Method):
        raise InputError(f"{owner} search takes an object such as wr.methods.GA(), not {method!r}.")


def first_state(run: Run) -> State:
    """Score the obvious designs, so that there is an answer however soon the budget ends."""
    run.score(np.vstack([strongest_genes(run.problem), run.starts]))
    return {"starts": run.starts, "cut_short": ""}


def search_within(
    run: Run, state: State, method: Method, share: float, **changes: Any
) -> np.ndarray:
    """The best designs, best first, of a search on changed goals; none if none was feasible.

    It may use `share` of what is left of the budget. It starts from the last search's designs.
    """
    rationed = _Rationed(method, share)
    found = run.subsearch(rationed, state["starts"], samples=method._fixed_samples(), **changes)
    state["cut_short"] = rationed.cut_short or state["cut_short"]
    genes = found.genes(slice(None if found.feasible else 0))
    if len(genes):
        state["starts"] = genes[:_STARTS]
    return genes


def conclude(state: State) -> bool:
    """End the outer search, saying so if the budget cut an inner one short."""
    if state["cut_short"]:
        raise Stop(state["cut_short"])
    return False
