"""The default search."""

from __future__ import annotations

from dataclasses import dataclass

from wdnrel.search.method import Method, State
from wdnrel.search.methods.ga import GA
from wdnrel.search.methods.nsga2 import NSGA2
from wdnrel.search.run import Run


@dataclass(frozen=True, kw_only=True)
class Guided(Method):
    """Evolution on the true measures."""

    def _evolution(self, run: Run) -> Method:
        return GA() if len(run.goals.objectives) == 1 else NSGA2()

    def _start(self, run: Run) -> State:
        return self._evolution(run)._start(run)

    def _step(self, run: Run, state: State) -> bool:
        return self._evolution(run)._step(run, state)
