"""The chance that pressures hold when inputs are uncertain, and the risk that they do not."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdnrel.errors import one_of
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Constraint, Steering
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import SYSTEMS, demand_shares
from wdnrel.reliability.sampling.importance.pilot import RAREST, Brief, Plan, plan_for, plan_for_all
from wdnrel.reliability.sampling.importance.proposal import Drawn, draws
from wdnrel.reliability.sampling.inputs import Uncertain
from wdnrel.reliability.sampling.intervals import Bounds, binomial_bounds
from wdnrel.reliability.sampling.sampled import NODES, SampledMeasure, with_weighted
from wdnrel.reliability.sampling.streams import Block
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.reliability.sampling.uncertainty import Uncertainty, require_uncertainty
from wdnrel.support.display import as_call


class PressureSampling(Uncertain, SampledMeasure):
    """Samples the uncertain inputs and sees which junctions keep their lower limit."""

    _steering = Steering.SAMPLES
    _weighs = True

    def __init__(
        self,
        uncertainty: Uncertainty,
        *,
        samples: int | None = None,
        seed: int = 0,
        sampling: str = "random",
        loading: Loading | str | None = None,
    ) -> None:
        super().__init__(samples, seed, sampling, loading)
        self._uncertainty = require_uncertainty(uncertainty, type(self).__name__)

    def _stakes(self, case: Case) -> np.ndarray:
        """By junction, what a sample loses if the limit is missed there. It loses 1 at most."""
        return np.ones(len(case.demand))

    def _brief(self, working: Working, constraint: Constraint | None, case: Case) -> Brief:
        stakes = self._stakes(case)
        if constraint is None:
            return Brief(stakes)
        if not isinstance(constraint.bound, dict):
            tail = 1 - constraint.bound if self.maximize else constraint.bound
            return Brief(stakes, max(tail, RAREST))
        named, bounds = constraint.junctions(working), np.array([*constraint.bound.values()])
        allowed = np.maximum(1 - bounds if self.maximize else bounds, RAREST)
        if not self.maximize:  # a junction's risk is its chance times its stake
            allowed = np.minimum(allowed / np.maximum(stakes[named], 1e-300), 1)
        stakes = np.zeros(len(stakes))
        stakes[named] = allowed.min() / allowed
        return Brief(stakes, float(allowed.min()))

    def _plan(
        self, batch: Batch, row: int, pilot: Block, constraint: Constraint | None, hasty: bool
    ) -> Plan:
        def planned(case: Case, block: Block) -> Plan:
            brief = self._brief(batch.working, constraint, case)._replace(hasty=hasty)
            return plan_for(inputs[case], batch.state(row, case), brief, block)

        inputs = self._inputs(batch.working)
        return plan_for_all(list(inputs), planned, pilot)

    def _tally_missed(
        self, by_case: Mapping[Case, np.ndarray], failed: np.ndarray, drawn: Drawn
    ) -> Tally:
        """One design's, from samples x junctions of whether the limit was missed."""
        missed = functools.reduce(np.logical_or, by_case.values())
        rows = np.flatnonzero(missed.any(axis=1))
        missed, weights = missed[rows], drawn.weights[rows]
        lost = [(each[rows] * self._stakes(case)).sum(axis=1) for case, each in by_case.items()]
        losses = np.zeros(len(failed))
        losses[rows] = weights * np.minimum(np.max(lost, axis=0), 1)
        by_node = missed * weights[:, None]
        tally = Tally.of(
            1 - losses if self.maximize else losses, len(failed) - by_node.sum(axis=0), failed
        )
        if drawn.proposal is None:
            return tally
        weighted = np.column_stack([by_node, losses[rows]])
        return tally.with_weights(weighted, drawn.proposal.edges, drawn.proposal.unexplored)

    def _tally(self, batch: Batch, block: Block, plans: Sequence[Plan] = ()) -> Tally:
        inputs, tallies = self._inputs(batch.working), []
        proposals = [plan.proposal for plan in plans] or [None] * len(batch)
        for row, drawn in enumerate(draws(self._any_inputs(batch.working), block, proposals)):
            missed, failed = {}, np.zeros(block.size, dtype=bool)
            for case, each in inputs.items():
                state = batch.state(row, case)
                spare, unsolved = each.spare_heads(state, drawn.deviations, warm=True)
                missed[case], failed = spare < 0, failed | unsolved
            tallies.append(self._tally_missed(missed, failed, drawn))
        return Tally.stacked(tallies)

    def _keywords(self) -> dict[str, Any]:
        """A subclass's own, where they are not the defaults."""
        return {}

    def __repr__(self) -> str:
        keywords = self._keywords() | {"loading": self._loading}
        return as_call(type(self).__name__, repr(self._uncertainty), **keywords)


class Robustness(PressureSampling):
    """The probability that the lower pressure and head limits hold, by Monte Carlo simulation.

    Compare it with a dict for a target at each junction: ``robustness >= {"6": 0.99, "7": 0.9}``.

    Parameters
    ----------
    system
        ``"joint"``: at all junctions at once (Savic 2005, Eq. 7). ``"worst_node"``: the least
        nodal probability (Bao and Mays 1990). ``"demand_weighted"``: their mean by demand.
    samples, seed, sampling
        For direct calls and `assess`; a search draws its own. `samples` is 10,000 by default, or
        as few as 200 where those would take over about ten seconds. `sampling` is ``"random"``,
        ``"lhs"``, ``"sobol"`` or ``"importance"``. The middle two have the intervals of random
        sampling, which makes them conservative. The last is for rare failures: it draws weighted
        samples near the likeliest ones, and `samples` includes its pilot run.
    loading
        A `Loading` or its name. Default: all the problem's that are no fire, outage or power cut.
        Each sample is then solved in every one, and counts at its worst.
    """

    def __init__(
        self,
        uncertainty: Uncertainty,
        system: str = "joint",
        *,
        samples: int | None = None,
        seed: int = 0,
        sampling: str = "random",
        loading: Loading | str | None = None,
    ) -> None:
        super().__init__(
            uncertainty, samples=samples, seed=seed, sampling=sampling, loading=loading
        )
        self._system = one_of(system, SYSTEMS, "system")
        self._is_least_of_nodes = system == "worst_node"
        self.name = "robustness" if system == "joint" else f"{system}_robustness"

    def _stakes(self, case: Case) -> np.ndarray:
        return demand_shares(case) if self._system == "demand_weighted" else super()._stakes(case)

    def _estimate(self, tally: Tally, working: Working) -> np.ndarray:
        if self._system == "worst_node":
            return self._node_estimates(tally, working).min(axis=1)
        return super()._estimate(tally, working)

    def _bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        count = tally.count[:, None]
        if self._system == "demand_weighted":
            return super()._bounds(tally, alpha, working)
        if self._system == "joint":
            plain = binomial_bounds(tally.total[:, None], count, alpha)
            return self._system_bounds(tally, alpha, plain)

        def least(alpha: float) -> list[np.ndarray]:
            plain = binomial_bounds(tally.nodes.min(axis=1, keepdims=True), count, alpha)
            return [end.min(axis=1) for end in with_weighted(plain, tally, NODES, alpha, True)]

        # The least of many counts is biased low, which only the upper bound must allow for.
        return least(alpha)[0], least(alpha / len(self._reported(working)))[1]

    def _keywords(self) -> dict[str, Any]:
        return {} if self._system == "joint" else {"system": self._system}


class Risk(PressureSampling):
    """The sum over junctions of the chance of too little pressure times the share of demand.

    This is Eqs. 16 and 17 of Savic (2005). The keywords are those of `Robustness`.
    """

    name = "risk"
    maximize = False

    def _stakes(self, case: Case) -> np.ndarray:
        return demand_shares(case)

    def _greatest_stakes(self, working: Working) -> np.ndarray:
        return np.max([self._stakes(case) for case in self._cases(working)], axis=0)

    def _node_estimates(self, tally: Tally, working: Working) -> np.ndarray:
        return (1 - super()._node_estimates(tally, working)) * self._greatest_stakes(working)

    def _node_bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        low, high = super()._node_bounds(tally, alpha, working)
        shares = self._greatest_stakes(working)
        return (1 - high) * shares, (1 - low) * shares
