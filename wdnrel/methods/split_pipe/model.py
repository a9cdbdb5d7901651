"""Goulter and Bouchart's model of one problem: design demands, breaks, and node failure."""

from __future__ import annotations

import dataclasses
from statistics import NormalDist
from typing import Any

import numpy as np

from wdnrel.hydraulics.units import length_factor
from wdnrel.methods.split_pipe.options import Options
from wdnrel.methods.split_pipe.program import BreakLimits, incidence
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.reliability.failure.breaks import BreakRate, Rates, failure_probability
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.uncertainty import Uncertainty


class SplitModel:
    """All that stays the same from one linear program to the next."""

    def __init__(
        self,
        working: Working,
        uncertainty: Uncertainty | None,
        rate: BreakRate,
        variance: BreakRate,
        break_confidence: float,
    ) -> None:
        self.working, self.options = working, Options(working)
        options, units = self.options, working.network.units
        self.inputs = None if uncertainty is None else Inputs(uncertainty, options.case)
        self.uncertain = np.zeros(options.structure.junction_count, dtype=bool)
        if self.inputs is not None:
            self.uncertain[self.inputs.elements["demand"]] = True
        self.mean = self._per_length(rate) * options.length[:, None]
        # A variance goes with the square of the length.
        per = variance._per or units.length
        lengths = options.length[:, None] * length_factor(units.length, per)
        each = self._per_length(variance) / length_factor(units.length, per)
        self.sd = NormalDist().inv_cdf(break_confidence) * np.sqrt(each) * lengths
        ends = abs(incidence(options)[options.links]).toarray() > 0
        self.touching = (ends & ~options.shut[options.links, None])[:, : len(self.uncertain)].T
        others = incidence(options)[np.flatnonzero(~options.structure.is_pipe & ~options.shut)]
        self._pumped = abs(others).sum(axis=0)[: len(self.uncertain)] > 0
        self.served = options.case.demand + options.case.extra_flow > 0

    def _per_length(self, rate: BreakRate) -> np.ndarray:
        """By pipe and size, for a unit of the network's length."""
        options, needed = self.options, self.options.structure.is_pipe
        rates = Rates(rate._new or rate, self.working, needed)
        if rates.by_link is not None:
            own = rates.by_link[options.links] / options.length
            return np.broadcast_to(own[:, None], options.diameter.shape)
        return np.vectorize(rates.at_diameter, otypes=[float])(options.diameter)

    def limits(self, most: np.ndarray) -> BreakLimits:
        return BreakLimits(self.mean, self.sd, most)

    def demand(self, confidence: np.ndarray) -> np.ndarray:
        """By junction, the consumers' demand that is not exceeded with this confidence."""
        from scipy.special import ndtri

        demand = self.options.case.demand.copy()
        if self.inputs is not None:
            at = self.inputs.elements["demand"]
            demand[at] = self.inputs.demands(self.inputs.deviations(ndtri(confidence[None, at])))[0]
        return demand

    def by_id(self, demand: np.ndarray) -> dict[str, float]:
        return dict(zip(self.options.structure.junctions, demand.tolist(), strict=True))

    def case(self, confidence: np.ndarray) -> Case:
        """The loading with its demands at these quantiles."""
        case = self.options.case
        if self.inputs is None:
            return case
        demand: Any = self.by_id(self.demand(confidence))
        return self.working.bind(dataclasses.replace(case.loading, demand=demand))

    def breaks(self, fractions: np.ndarray) -> np.ndarray:
        """Expected breaks a year, by pipe."""
        return (self.mean * fractions).sum(axis=1)

    def isolation(self, fractions: np.ndarray) -> np.ndarray:
        """By junction, the chance that all of its pipes break in one year. Pumps never do."""
        chance = failure_probability(self.breaks(fractions))
        return np.where(self.touching, chance, 1).prod(axis=1) * ~self._pumped

    def no_node_failure(self, fractions: np.ndarray, confidence: np.ndarray) -> np.ndarray:
        """Eq. 14.3.8, by junction; one where nobody draws water."""
        held = (1 - self.isolation(fractions)) * np.where(self.uncertain, confidence, 1)
        return np.where(self.served, held, 1)
