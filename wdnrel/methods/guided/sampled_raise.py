"""How far to raise each lower limit for a design to meet a sampled target."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.target import Aim
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.measure import Constraint
from wdnrel.reliability.pressure.robustness import PressureSampling
from wdnrel.reliability.sampling import streams
from wdnrel.reliability.sampling.importance.modes import sketched
from wdnrel.reliability.sampling.importance.pilot import HASTY_PILOT, plan_for
from wdnrel.reliability.sampling.importance.proposal import Drawn, Proposal, draws
from wdnrel.reliability.sampling.importance.response import Response
from wdnrel.search.budget import Stop
from wdnrel.search.pricing import samples_within
from wdnrel.search.run import Run
from wdnrel.search.sample_sizes import sample_sizes
from wdnrel.search.scoring import Goals, confirmable_slack

_FOR_SPREAD, _SKETCHES = 128, 1024  # plain samples, and linear ones
_MOST_WEIGHTED = 1024
_AIMS, _WELL_AIMED = 4, 0.7  # tries at aiming weighted samples within so many deviations


def _spare_heads(
    goals: Goals,
    measure: int,
    at: int,
    state: np.ndarray,
    block: streams.Block,
    proposal: Proposal | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Samples x limited junctions of spare head, and the samples' weights."""
    sampled = goals.measures[measure]
    assert isinstance(sampled, PressureSampling)
    inputs = list(sampled._inputs(goals.working).values())[at]
    drawn = next(draws(inputs, block, [proposal]))
    spare = inputs.spare_heads(state, drawn.deviations, warm=True)[0]
    return spare[:, inputs.case.limits.floored].astype(np.float32), drawn.weights


def sampled_raise(
    run: Run, constraint: Constraint, case: Case, genes: np.ndarray, old: Aim
) -> np.ndarray:
    """z deviations above each junction's limit, with the least z that meets the constraint."""
    design = _Design(run, constraint, case, genes, old)
    head = design.by_weighted_samples() if run.goals.weighs(design.measure, constraint) else None
    return design.by_plain_samples() if head is None else head


class _Design:
    """A good design, whose margins are taken to follow its limits as they rise or fall."""

    def __init__(
        self, run: Run, constraint: Constraint, case: Case, genes: np.ndarray, old: Aim
    ) -> None:
        from scipy.special import ndtri

        assert isinstance(constraint.measure, PressureSampling)
        self.measure, self._run, self._constraint = constraint.measure, run, constraint
        self._inputs, self._case = self.measure._inputs(run.working)[case], case
        batch, self._limited = Batch(run.working, genes[None]), case.limits.floored
        self._state, self._at_mean = (
            batch.state(0, case),
            case.limits.margins(batch.simulate(case))[0],
        )
        scores = np.zeros(len(case.demand))
        self._beyond = np.maximum(self._at_mean - old.get("raise", scores)[self._limited], 0)
        if isinstance(constraint.bound, dict):
            scores[:] = -np.inf
            targets = np.clip(list(constraint.bound.values()), 1e-9, 1 - 1e-9)
            scores[constraint.junctions(run.working)] = ndtri(targets) if constraint.at_least else 0
        self._scores = scores[self._limited]
        self._deviation, self._centre = np.ones(len(self._limited)), np.zeros(len(self._limited))

    def _sampled(self, size: int, proposal: Proposal | None = None) -> Drawn:
        """Samples x limited junctions of the shift in spare head from its value at the mean."""
        run, goals, case = self._run, self._run.goals, self._case
        left = run.budget.seconds_left / 8, run.budget.solves_left / 8
        size = int(min(size, samples_within(run, self.measure, *left)))
        if size < 8:
            raise Stop("max_solves" if run.budget.solves_left < 64 * case.steps else "max_seconds")
        drawn = streams.blocks(goals.seed, (streams.PROPOSING, run.steps), size, case.work, "lhs")
        where = goals.measures.index(self.measure), self.measure._cases(run.working).index(case)
        parts = run.workers.map(
            _spare_heads, goals, [(*where, self._state, b, proposal) for b in drawn]
        )
        spare, weights = map(np.concatenate, zip(*parts, strict=True))
        if not np.isfinite(self._at_mean).all():
            return Drawn(np.zeros(spare.shape), weights, proposal)
        return Drawn(np.clip(spare - self._at_mean, -1e3, 1e3), weights, proposal)

    def _measure_spread(self, size: int) -> Drawn:
        shifts = self._sampled(size)
        # Quantiles, since a few samples that cut a junction off would swamp a standard deviation.
        low, self._centre = np.quantile(shifts.deviations, [0.0668, 0.5], axis=0)
        self._deviation = np.maximum((self._centre - low) / 1.5, 1e-6)
        return shifts

    def _raise_for(self, z: float) -> np.ndarray:
        head = np.zeros(len(self._case.demand))
        head[self._limited] = np.maximum((self._scores + z) * self._deviation - self._centre, 0)
        return head

    def _least_z(self, shifts: Drawn, lowest: float, highest: float) -> float:
        size, case = len(shifts.weights), self._case
        missed, failed = np.zeros((size, len(case.demand)), dtype=bool), np.zeros(size, dtype=bool)
        for _ in range(12):
            z = (lowest + highest) / 2
            spare = shifts.deviations + self._beyond + self._raise_for(z)[self._limited]
            missed[:, self._limited] = spare < 0
            tally = self.measure._tally_missed({case: missed}, failed, shifts)
            met = confirmable_slack(self._run.goals, self.measure, self._constraint, tally)[0] >= 0
            lowest, highest = (lowest, z) if met else (z, highest)
        return highest

    def by_plain_samples(self) -> np.ndarray:
        size = sample_sizes(self.measure, self._run.working, self._constraint).search
        return self._raise_for(self._least_z(self._measure_spread(size), -3.0, 6.0))

    def by_weighted_samples(self) -> np.ndarray | None:
        """Aim them where the design would fail once raised. None if they cannot be trusted."""
        from scipy.special import ndtri

        run, inputs, limited = self._run, self._inputs, self._limited
        median = inputs.deviations(np.zeros((1, len(inputs.names))))[0]
        response = Response(inputs, self._state, median, 0.0)
        if not response.usable or not np.isfinite(self._at_mean).all():
            return None
        # The linear deviations have no noise, and the sampled ones catch them if they are wrong.
        self._measure_spread(_FOR_SPREAD)
        linear = np.linalg.norm(sketched(response, _SKETCHES)[limited], axis=1)
        self._deviation = np.clip(linear, self._deviation / 1.5, self._deviation * 1.5)
        self._centre = np.zeros(len(limited))
        brief = self.measure._brief(run.working, self._constraint, self._case)._replace(hasty=True)
        pilot = streams.Block(run.goals.seed, (streams.PILOTING, streams.PROPOSING), HASTY_PILOT)
        size = min(2 * run.goals.sizes(self.measure, self._constraint, True).search, _MOST_WEIGHTED)
        z = 0.5 if isinstance(self._constraint.bound, dict) else 0.5 - ndtri(brief.tail)
        for _ in range(_AIMS):
            lift = self._raise_for(z)
            lift[limited] += self._beyond - self._at_mean
            plan = plan_for(inputs, self._state, brief._replace(lift=lift), pilot)
            if plan.doubt:
                return None
            if plan.proposal is None:  # failures would still be common
                z += 1
                continue
            aimed, z = z, self._least_z(self._sampled(size, plan.proposal), z - 1.5, z + 1.5)
            if abs(z - aimed) < _WELL_AIMED:
                break
        return self._raise_for(z)
