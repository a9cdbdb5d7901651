"""Methods that run another method several times, on goals of their own making."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.search.budget import Stop
from wdnrel.search.method import Method
from wdnrel.search.run import Run, State

_STARTS = 10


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
    run.score(np.vstack([run.working.genes.strongest(), run.starts]))
    return {"starts": run.starts, "cut_short": ""}


def search_within(
    run: Run, state: State, method: Method, share: float, **changes: Any
) -> np.ndarray:
    """The best designs, best first, of a search on changed goals; none if none was feasible.

    It may use `share` of what is left of the budget. It starts from the last search's designs.
    """
    found, cut_short, _ = run.subsearch(
        method, state["starts"], share, **method._sampling() | changes
    )
    state["cut_short"] = cut_short or state["cut_short"]
    genes = found.genes(slice(None if found.feasible else 0))
    if len(genes):
        state["starts"] = genes[:_STARTS]
    elif len(found) and not run.archive.feasible:  # a failed search should show its closest
        run.score(found.genes([0]))
    return genes


def conclude(state: State) -> bool:
    """End the outer search, saying so if the budget cut an inner one short."""
    if state["cut_short"]:
        raise Stop(state["cut_short"])
    return False
