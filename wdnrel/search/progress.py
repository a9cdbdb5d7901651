"""Tell the user how a search is going."""

from __future__ import annotations

import importlib.util
import math
import sys
from dataclasses import dataclass
from typing import Any

from wdnrel.problem.design import Design
from wdnrel.search.run import Run
from wdnrel.support.display import amount


@dataclass(frozen=True)
class Progress:
    """What a callback gets after each step.

    Attributes
    ----------
    step, solves, seconds
        What has been spent so far.
    best, feasible
        The leading design, not yet confirmed, and whether it meets the limits and constraints.
    """

    step: int
    solves: int
    seconds: float
    best: Design
    feasible: bool


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """Shown when asked for, and by default in a terminal or a notebook."""

    def __init__(self, run: Run, wanted: bool | None) -> None:
        self._run = run
        self._bar: Any = None
        notebook = _in_notebook()
        if wanted is None:
            wanted = notebook or (sys.stderr is not None and sys.stderr.isatty())
        if wanted:
            if notebook and importlib.util.find_spec("ipywidgets"):
                from tqdm.notebook import tqdm
            else:
                from tqdm import tqdm
            total = run.budget.max_solves if math.isfinite(run.budget.max_solves) else None
            options = {"unit": " solves", "unit_scale": True, "mininterval": 0.25, "miniters": 0}
            self._bar = tqdm(desc="Searching", total=total, **options)

    def show(self, stage: str = "Searching") -> None:
        if self._bar is None:
            return
        (first, *others), archive = self._run.goals.objectives, self._run.archive
        if not archive.feasible:
            note = "nothing feasible yet"
        elif others:
            note = f"{len(archive):,} designs on the front"
        else:
            note = f"{first.name} {amount(-archive.best if first.maximize else archive.best)}"
        self._bar.set_description_str(stage, refresh=stage != "Searching")
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(self._run.budget.solves - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
