"""What a search method must provide."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

from wdnrel.errors import InputError
from wdnrel.problem.working import Working
from wdnrel.search.run import Run, State


def given_fields(method: Any, names: tuple[str, ...]) -> list[str]:
    """Those of a method's parameters that must be checked: None passes only as a default."""
    fields = (field for field in dataclasses.fields(method) if field.name in names)
    return [f.name for f in fields if f.default is not None or getattr(method, f.name) is not None]


class Method(ABC):
    """A frozen dataclass of parameters. It works in steps of at most a few seconds.

    A step may use only the state, `run` and `run.rng`, which is seeded anew for every step. It
    must not depend on the number of workers, nor on the clock unless `max_seconds` is given.
    """

    def _check(self, run: Run) -> None:  # noqa: B027
        """Raise an InputError, naming a method that can, if this one cannot take the problem."""

    def _sampling(self) -> dict[str, Any]:
        """The fields of `Goals` that say how this method samples its candidates."""
        return {"samples": None, "hasty": False}

    @abstractmethod
    def _start(self, run: Run) -> State:
        """The first state."""

    @abstractmethod
    def _step(self, run: Run, state: State) -> bool:
        """Advance the state, and return whether to go on."""

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        """Called however the search ended. Return the result's `details`.

        These may be numbers, strings, DataFrames and Designs.
        """
        return {}

    def _why_ended(self, state: State) -> str:
        """The stop reason, once `_step` has said not to go on."""
        return "converged"

    def _requirements(self) -> list[str]:
        """What the method's own keywords ask of a design, in words."""
        return []

    def _unmet(self, details: dict[str, Any]) -> str | None:
        """Which of those the search ended without meeting, if any."""
        return None

    def _fingerprint(self, working: Working) -> str:
        """Some values of the user's functions, whose names do not tell them apart."""
        inner = (value for value in vars(self).values() if isinstance(value, Method))
        return "".join(method._fingerprint(working) for method in inner)

    def _refusal(self, why: str, instead: str) -> InputError:
        return InputError(f"{type(self).__name__} {why}; use {instead}.")

    def _require_one_objective(self, run: Run) -> None:
        if len(run.goals.objectives) > 1:
            raise self._refusal("takes one objective", "wr.methods.NSGA2 or the default, Guided")

    def _require_exact_objective(self, run: Run) -> None:
        goals = run.goals
        if len(goals.objectives) > 1 and goals.sampled:
            raise self._refusal("takes one objective, not sampled", "wr.methods.RobustNSGA2")
        self._require_one_objective(run)
        if goals.objectives[0] in goals.sampled:
            raise self._refusal("takes no sampled objective", "wr.methods.GA or Guided")
