"""What a reliability measure found for one design."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.support.display import Summarised, amount

if TYPE_CHECKING:
    import pandas as pd


def by_junction(working: Working, values: np.ndarray, name: str) -> pd.Series:
    """A value for each junction, labelled."""
    import pandas as pd

    return pd.Series(values, pd.Index(working.structure.junctions, name="junction"), name=name)


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Summarised):
    """A measure's value for one design, with its parts.

    Attributes
    ----------
    value, nodes
        For the system, and by junction.
    interval, node_intervals
        Two-sided 95% confidence intervals; None if nothing was sampled.
    samples
        How many were drawn, or None.
    sampling
        How they were drawn, or None. It is ``"random"`` where ``"importance"`` was asked for but
        failures are common, or the weights could not be trusted.
    failed_solves
        Simulations that EPANET could not finish. Each counts as a failure at every junction.
    """

    name: str
    value: float
    nodes: pd.Series
    interval: tuple[float, float] | None = None
    node_intervals: pd.DataFrame | None = None
    samples: int | None = None
    failed_solves: int = 0
    sampling: str | None = None

    def __float__(self) -> float:
        return self.value

    def _summary(self) -> tuple[str, dict[str, str]]:
        facts = {"value": amount(self.value)}
        if self.interval is not None:
            facts["95% interval"] = " to ".join(map(amount, self.interval))
            facts["samples"] = f"{self.samples:,}" + ", weighted" * (self.sampling == "importance")
        nodes = self.nodes.dropna()
        if len(nodes) and amount(nodes.min()) == amount(nodes.max()):
            where = "all" if len(nodes) > 1 else nodes.index[0]
            facts["junctions"] = f"{amount(nodes.min())} at {where}"
        elif len(nodes):
            facts["junctions"] = (
                f"from {amount(nodes.min())} at {nodes.idxmin()} "
                f"to {amount(nodes.max())} at {nodes.idxmax()}"
            )
        if self.failed_solves:
            facts["failed solves"] = f"{self.failed_solves:,}, counted as failures"
        return f"Assessment of {self.name}", facts

    def _preview(self) -> pd.DataFrame:
        table = self.nodes.to_frame()
        return table if self.node_intervals is None else table.join(self.node_intervals)
