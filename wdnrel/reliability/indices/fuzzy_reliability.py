"""Chandramouli and Malleswararao's (2011) network reliability parameter and its cost ratios."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Measure
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import demand_shares, required_head
from wdnrel.reliability.indices.resilience import SnapshotIndex
from wdnrel.reliability.sampling.assessment import Assessment, by_junction
from wdnrel.support.display import as_call

_FITTED_METRES = (0.0, 15.0, 25.0, 30.0)


class FuzzyReliability(SnapshotIndex):
    """The mean, by demand, of each junction's satisfaction with its head above the lower limit.

    Satisfaction is a trapezoid, so too much pressure scores as badly as too little. This is the
    network reliability parameter (NRP) of Chandramouli and Malleswararao (2011).

    Parameters
    ----------
    corners
        The surplus heads, in the network's length unit, at which satisfaction leaves 0, reaches 1,
        leaves 1 and returns to 0. The default, 0, 15, 25 and 30 m in any network, is fitted to
        the paper's Table 4 and is not quoted from it.
    loading
        As for `Todini`.
    """

    name = "fuzzy_reliability"
    _is_share = _is_nodal = _counts_cut_off = True
    _needs_flows = False

    def __init__(
        self, corners: Iterable[float] | None = None, *, loading: Loading | str | None = None
    ) -> None:
        super().__init__(loading=loading)
        self._corners = None
        if corners is not None:
            given = corners if isinstance(corners, Iterable) else [corners]
            self._corners = heads = tuple(number(head, "Each of `corners`") for head in given)
            if len(heads) != 4 or list(heads) != sorted(heads) or heads[0] == heads[3]:
                raise InputError(
                    f"`corners` are four rising heads, such as (0, 15, 25, 30), not {heads}."
                )

    @property
    def cost_ratio(self) -> Measure:
        """A measure: cost over this reliability, the paper's CRR. It is infinite at zero."""
        return _CostRatio(self, per_length=False)

    @property
    def cost_ratio_per_length(self) -> Measure:
        """A measure: `cost_ratio` over the length of all the design's pipes, the paper's CURUL."""
        return _CostRatio(self, per_length=True)

    def _satisfaction(self, case: Case, out: Output) -> np.ndarray:
        metres = case.model.structure.metres
        none, low, high, excess = self._corners or np.divide(_FITTED_METRES, metres)
        required = required_head(case)
        surplus = out.head[:, : len(required)] - required
        rising = (surplus - none) / (low - none) if low > none else surplus >= low
        falling = (excess - surplus) / (excess - high) if excess > high else surplus <= high
        return np.where(out.failed[:, None], 0.0, np.clip(np.minimum(rising, falling), 0, 1))

    def _terms(self, batch: Batch, case: Case, out: Output) -> tuple[np.ndarray, np.ndarray]:
        shares = demand_shares(case)
        if case.extended:  # whoever is cut off draws nothing, and counts by the mean demand
            dry = out.head[:, : len(shares)] == case.model.structure.elevation[: len(shares)]
            drawn = np.maximum(np.where(dry, case.demand, out.delivered), 0)
            shares = drawn / np.maximum(drawn.sum(axis=1, keepdims=True), 1e-300)
        else:
            dry = np.isneginf(batch.simulate(case).head[:, : len(shares)])
        return self._satisfaction(case, out) * shares * ~dry, np.ones(len(out.head))

    def _nodes(self, batch: Batch) -> np.ndarray:
        """The trapezoid is least at a junction's lowest or its highest head."""
        outs = ((case, batch.simulate(case)) for case in self._cases(batch.working))
        ends = [(c, end) for c, out in outs for end in (out, out._replace(head=out.highest_head))]
        return np.min([self._satisfaction(case, out) for case, out in ends], axis=0)

    def assess(
        self, design: Design, samples: Any = None, seed: Any = None, workers: Any = None
    ) -> Assessment:
        """The value, and the satisfaction of each junction with demand. Nothing is sampled."""
        value, working = self(design), design._working
        nodes = by_junction(working, self._nodes(design._batch)[0], self.name)
        drawing = np.any([demand_shares(case) > 0 for case in self._cases(working)], axis=0)
        return Assessment(self.name, value, nodes[drawing])

    def __repr__(self) -> str:
        return as_call("FuzzyReliability", corners=self._corners, loading=self._loading)


class _CostRatio(Measure):
    maximize = False

    def __init__(self, reliability: FuzzyReliability, per_length: bool) -> None:
        self._reliability, self._per_length = reliability, per_length
        self.name = "cost_ratio" + "_per_length" * per_length

    def _check(self, working: Working) -> None:
        self._reliability._check(working)

    def _score(self, batch: Batch) -> np.ndarray:
        divisor = np.maximum(self._reliability._score(batch), 0)
        if self._per_length:
            structure = batch.working.structure
            divisor *= (batch.built() * (structure.length * structure.is_pipe)).sum(axis=1)
        return np.divide(batch.cost(), divisor, out=np.full(len(batch), np.inf), where=divisor > 0)

    def __repr__(self) -> str:
        return f"{self._reliability!r}.{self.name}"
