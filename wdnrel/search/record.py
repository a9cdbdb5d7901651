"""What a search found and what it spent, as pictures and reports read it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from wdnrel.problem.design import Design
from wdnrel.problem.problem import Problem
from wdnrel.support.display import Summarised, amount, counted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Record(Summarised):
    """The fields of a `Result`, which documents them, and their readers."""

    problem: Problem
    designs: tuple[Design, ...]
    success: bool
    message: str
    stop_reason: str
    solves: int
    confirmation_solves: int
    failed_solves: int
    seconds: float
    seed: int
    details: dict[str, Any]
    _best: int
    _columns: dict[str, list[float]]  # of `table`
    _history: dict[str, list[float]]
    # "method", "versions", "constraints" (texts), and "objectives" and "measures", which are
    # dicts of "name" (its column), "maximize", "description", "meaning", "required" (texts
    # of its constraints), "junctions" (those with targets of their own) and perhaps "by_link"
    # (`Measure._by_link` of the best design).
    _request: dict[str, Any]
    # By sampled measure: "junctions"; "nodes", designs x junctions x (value, low, high); and
    # "sure", each design's bound on its bad side, which holds for all the designs at once.
    _evidence: dict[str, dict[str, Any]]

    @property
    def best(self) -> Design:
        """The best design by the first objective or, with no success, the least violating."""
        return self.designs[self._best]

    def table(self) -> pd.DataFrame:
        """A row for each of `designs`: cost and each measure, with 95% intervals where sampled."""
        import pandas as pd

        return pd.DataFrame(self._columns).rename_axis("design")

    @property
    def history(self) -> pd.DataFrame:
        """The search's own view, before confirmation, at each step that improved on the last."""
        import pandas as pd

        return pd.DataFrame(self._history)

    @property
    def _measure_names(self) -> list[str]:
        return list(dict.fromkeys(["cost", *(each["name"] for each in self._request["measures"])]))

    @property
    def _is_front(self) -> bool:
        return self.success and len(self._request["objectives"]) > 1

    def _node_table(self, name: str, row: int) -> pd.DataFrame | None:
        """A sampled measure's confirmed values by junction, with their 95% intervals."""
        import pandas as pd

        if name not in self._evidence:
            return None
        index = pd.Index(self._evidence[name]["junctions"], name="junction")
        return pd.DataFrame(self._evidence[name]["nodes"][row], index, [name, "low", "high"])

    def _value_text(self, name: str, row: int) -> str:
        if math.isnan(self._columns[name][row]):
            if self.success:
                return "met, but there was no time left to find its value"
            return "not assessed, since the design misses a limit or time ran out"
        text = amount(self._columns[name][row])
        if f"{name}_samples" in self._columns:
            low, high, samples = (
                self._columns[f"{name}_{p}"][row] for p in ("low", "high", "samples")
            )
            if not math.isnan(low):
                text += (
                    f" (95% interval {amount(low)} to {amount(high)}; {samples:,} fresh samples)"
                )
        return text

    def _summary(self) -> tuple[str, dict[str, str]]:
        names = self._measure_names
        facts = {name: self._value_text(name, self._best) for name in names}
        if self._is_front:
            facts = {
                name: " to ".join(amount(pick(self._columns[name])) for pick in (min, max))
                for name in names
            }
        failed = f", {self.failed_solves:,} of them failed" if self.failed_solves else ""
        spent = f"{counted(self.solves, 'solve')}{failed}, in {self.seconds:.1f} s"
        facts |= {"search": f"{self._request['method']}, seed {self.seed}", "spent": spent}
        return f"Result: {self.message}", facts | {"stop reason": self.stop_reason}

    def _preview(self) -> pd.DataFrame:
        return self.table()
