"""Score candidates, spending solves only where they can change a comparison."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.measure import Constraint, Cost, Measure
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling import streams
from wdnrel.reliability.sampling.importance.pilot import HASTY_PILOT, Plan
from wdnrel.reliability.sampling.sampled import SampledMeasure
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.sample_sizes import SampleSizes, sample_sizes, weights_pay
from wdnrel.search.screening import WorkingSet

# Columns of a table of scores, which has a row for each design:
# LIMITS is the violation of the problem's limits, in metres of head; infinite if not simulated.
# SHORTFALL is that of the constraints. SLACK is how clearly the sampled ones are met.
# The objectives follow, all as values to minimise; infinite if the design never got that far.
LIMITS, SHORTFALL, SLACK, OBJECTIVE = range(4)

_ALWAYS_CHECKED = 8
_UNCHECKED_LOADING = 1e3
_FIRST_STAGE, CONFIRMABLE = 32, 0.001
_SETTLED, _HASTILY_SETTLED = 0.005, 0.1  # the chance of error at which a race ends
_PRECISE = 0.5  # of the tail: a weighted race ends at its usual size if its range is this narrow
_MOST_WEIGHTED = 16  # times that size
_PILOT_WORK = 3000  # microseconds, beside its solves
_END_OF_A_FRONT = 1e-6  # designs that fail less often than this count as equally safe


def violation(scores: np.ndarray) -> np.ndarray:
    """Zero if feasible; under one if only constraints are missed; else one plus the limits'."""
    shortfall = np.minimum(scores[:, SHORTFALL], 1e9)
    return np.where(scores[:, LIMITS] > 0, 1 + scores[:, LIMITS], shortfall / (1 + shortfall))


def ranking(scores: np.ndarray) -> np.ndarray:
    """Row indices, best first: by violation, then by the first objective."""
    return np.lexsort((scores[:, OBJECTIVE], violation(scores)))


def is_sampled(measure: Measure, working: Working) -> TypeGuard[SampledMeasure]:
    """Whether a measure's values on this problem are estimates."""
    return measure._is_sampled(working)


@dataclasses.dataclass(frozen=True, eq=False)
class Goals:
    """What is asked of a design, and how candidates are sampled. Workers get a copy."""

    working: Working
    objectives: tuple[Measure, ...]
    constraints: tuple[Constraint, ...]
    seed: int
    samples: int | None = None  # a fixed number for every candidate, in place of racing
    hasty: bool = False  # races end sooner, on a quarter of the samples at most
    margin: float = 0.0  # added to sampled targets after a confirmation has failed
    first_cases: tuple[int, ...] = ()  # of many loadings, those that designs tend to fail
    max_solves: float = np.inf  # of the whole search

    def sizes(
        self, measure: SampledMeasure, constraint: Constraint | None = None, weighted: bool = False
    ) -> SampleSizes:
        """The numbers of samples that the search works with."""
        return sample_sizes(measure, self.working, constraint, self.max_solves, weighted)

    def weighs(self, measure: SampledMeasure, constraint: Constraint | None = None) -> bool:
        """Whether candidates get weighted samples, which must be enough to repay a pilot."""
        sizes = self.sizes(measure, constraint)
        plain = sizes.objective if constraint is None else sizes.search
        return (
            self.samples is None and plain >= 2 * HASTY_PILOT and weights_pay(measure, constraint)
        )

    @functools.cached_property
    def sampled_constraints(self) -> list[tuple[SampledMeasure, Constraint]]:
        return [(c.measure, c) for c in self.constraints if is_sampled(c.measure, self.working)]

    @functools.cached_property
    def exact_constraints(self) -> list[Constraint]:
        exact = [c for c in self.constraints if not is_sampled(c.measure, self.working)]
        return sorted(exact, key=lambda constraint: constraint.measure._effort)

    @functools.cached_property
    def measures(self) -> list[Measure]:
        return list(dict.fromkeys([*self.objectives, *(c.measure for c in self.constraints)]))

    @functools.cached_property
    def sampled(self) -> list[SampledMeasure]:
        return [measure for measure in self.measures if is_sampled(measure, self.working)]

    @functools.cached_property
    def reported(self) -> list[Measure]:
        """The measures that a result shows."""
        shown = list(self.measures)
        for companion in (each for measure in self.measures for each in measure._companions()):
            if all(companion._identity() != measure._identity() for measure in shown):
                shown.append(companion)
        return shown

    @functools.cached_property
    def exact(self) -> Goals:
        """With nothing to sample. Cost stands in the column of each sampled objective."""
        objectives = tuple(Cost() if each in self.sampled else each for each in self.objectives)
        constraints = tuple(self.exact_constraints)
        return dataclasses.replace(self, objectives=objectives, constraints=constraints)

    @property
    def signs(self) -> np.ndarray:
        """By objective, the factor between its value and its score."""
        return np.array([-1 if measure.maximize else 1 for measure in self.objectives])

    @property
    def least_cost(self) -> bool:
        """Whether cost is the only objective."""
        return len(self.objectives) == 1 and isinstance(self.objectives[0], Cost)

    @functools.cached_property
    def work(self) -> int:
        """About how many microseconds a feasible design takes, at least."""
        work = self.working.work
        work += sum(measure._work(self.working) * 256 for measure in self.sampled)
        work += _PILOT_WORK * sum(self.weighs(m) for m in self.sampled if m in self.objectives)
        work += sum(m._effort * 20 * work for m in self.measures if 1 < m._effort < 10)
        return work + self.working.finer_work // 4  # the finest step is mostly left out

    @functools.cached_property
    def exact_solves(self) -> int:
        """About how many solves one design's measures take, beside their samples."""
        return sum(measure._solves(self.working) for measure in self.measures)

    @functools.cached_property
    def most_solves(self) -> int:
        """About how many solves one design can take."""
        working = self.working
        solves = working.solves + working.finer_solves + self.exact_solves
        for measure in self.sampled:
            sizes = [self.sizes(measure).objective] * (measure in self.objectives)
            sizes += [HASTY_PILOT] * (measure in self.objectives and self.weighs(measure))
            for constraint in (c for c in self.constraints if c.measure is measure):
                sizes.append(self.sizes(measure, constraint).search)
                sizes += [HASTY_PILOT] * self.weighs(measure, constraint)
            solves += sum(self.samples or s for s in sizes) * measure._solves_per_sample(working)
        return solves


def score_designs(goals: Goals, genes: np.ndarray, hold: bool = False) -> np.ndarray:
    """The table of scores. A design's row does not depend on the others.

    If they are known to `hold` in every loading and at every step, that is not solved again.
    """
    detailed = any(measure._needs_flows for measure in goals.measures)
    batch = Batch(goals.working, genes, detailed)
    scores = unscored(goals, batch.capital)
    scores[:, LIMITS] = _limit_violation(goals, batch, hold)
    # Where no choice bears on the limits, as with isolation valves, the closest is still the best.
    rows = np.flatnonzero((scores[:, LIMITS] == 0) | (len(goals.working.genes.parameters) == 0))

    def survivors() -> Batch:
        return batch if len(rows) == len(batch) else batch.take(rows)

    constraints = goals.exact_constraints + [c for _, c in goals.sampled_constraints]
    for position, constraint in enumerate(constraints):
        if not len(rows):
            break
        measure = constraint.measure
        if is_sampled(measure, goals.working):
            slack = _race(goals, measure, constraint, survivors())
            scores[rows, SLACK] = np.minimum(scores[rows, SLACK], slack)
        else:
            slack = measure._slack(survivors(), constraint) / _scale(constraint)
        # Whoever drops out here ranks behind those who reach the later constraints.
        unchecked = len(constraints) - 1 - position
        scores[rows, SHORTFALL] = np.where(slack >= 0, 0, np.minimum(-slack, 1e6) + unchecked)
        rows = rows[slack >= 0]
    for column, measure in enumerate(goals.objectives, start=OBJECTIVE):
        if len(rows):
            scores[rows, column] = _objective(goals, measure, survivors())
    scores[rows, OBJECTIVE:] *= goals.signs
    return scores


def score_in_full(goals: Goals, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every objective, to minimise; and by how much the limits and each constraint are missed.

    Nothing is skipped for a design that fails, since another's algorithm may rank those too.
    """
    batch = Batch(goals.working, genes, any(measure._needs_flows for measure in goals.measures))
    slacks = [
        _race(goals, c.measure, c, batch)
        if is_sampled(c.measure, goals.working)
        else c.measure._slack(batch, c)
        for c in goals.constraints
    ]
    missed = np.column_stack([_limit_violation(goals, batch), *(-slack for slack in slacks)])
    values = goals.signs * np.column_stack([_objective(goals, m, batch) for m in goals.objectives])
    values[np.isnan(values)] = missed[np.isnan(missed)] = np.inf
    return values, missed


def unscored(goals: Goals, capital: np.ndarray) -> np.ndarray:
    """Scores of designs that have not been simulated; only their capital cost is known."""
    scores = np.full((len(capital), OBJECTIVE + len(goals.objectives)), np.inf)
    scores[:, SHORTFALL] = 0
    for column, measure in enumerate(goals.objectives, start=OBJECTIVE):
        if isinstance(measure, Cost):
            scores[:, column] = capital
    return scores


def _scale(constraint: Constraint) -> float:
    return 1.0 if isinstance(constraint.bound, dict) else max(abs(constraint.bound), 1.0)


def _limit_violation(goals: Goals, batch: Batch, hold: bool = False) -> np.ndarray:
    """A design meets finer steps, and the later of many loadings, only while it has failed none."""
    cases = goals.working.cases
    if hold:
        missed = np.zeros(len(batch))
    elif len(cases) <= _ALWAYS_CHECKED:
        missed = batch.violation()
    else:
        missed, unchecked = WorkingSet(cases, [0, *goals.first_cases]).screen(batch)
        missed = np.where(missed > 0, missed + _UNCHECKED_LOADING * unchecked, 0)
    if not hold and goals.working.finer_solves and len(rows := np.flatnonzero(missed == 0)):
        missed[rows] = batch.take(rows).finer_violation(hasty=True)
    return missed


def _common_samples(
    goals: Goals,
    measure: SampledMeasure,
    batch: Batch,
    stage: int,
    size: int,
    plans: Sequence[Plan] = (),
) -> Tally:
    key, work = (streams.SEARCHING, stage), measure._work(goals.working)
    return measure._summed(batch, streams.blocks(goals.seed, key, size, work, "lhs"), None, plans)


def _plans(
    goals: Goals, measure: SampledMeasure, batch: Batch, constraint: Constraint | None
) -> list[Plan]:
    """How each design is sampled."""
    if not goals.weighs(measure, constraint):
        return [Plan()] * len(batch)
    pilot = streams.Block(goals.seed, (streams.PILOTING, streams.SEARCHING), HASTY_PILOT)
    return [measure._plan(batch, row, pilot, constraint, True) for row in range(len(batch))]


def _objective(goals: Goals, measure: Measure, batch: Batch) -> np.ndarray:
    if not is_sampled(measure, goals.working):
        return measure._score(batch)
    plans, values = _plans(goals, measure, batch, None), np.empty(len(batch))
    has_weights = np.array([plan.proposal is not None for plan in plans])
    for weighted in np.unique(has_weights).tolist():
        rows = np.flatnonzero(has_weights == weighted)
        size = goals.samples or goals.sizes(measure, None, weighted).objective
        tally = _common_samples(goals, measure, batch.take(rows), 0, size, [plans[r] for r in rows])
        values[rows] = measure._estimate(tally, goals.working)
    if len(goals.objectives) > 1 and goals.weighs(measure):
        if measure.maximize:
            return np.minimum(values, 1 - _END_OF_A_FRONT)
        return np.maximum(values, _END_OF_A_FRONT)
    return values


def confirmable_slack(
    goals: Goals, measure: SampledMeasure, constraint: Constraint, tally: Tally
) -> np.ndarray:
    """The slack that confirmation would be left with, were these estimates the truth."""
    plain, weighted = (goals.sizes(measure, constraint, w).confirmation for w in (False, True))
    tally = tally.scaled_to(np.where(tally.weighted, weighted, plain))
    worst = measure._slack_range(tally, constraint, CONFIRMABLE, goals.working).worst
    return worst - goals.margin


def _race(
    goals: Goals, measure: SampledMeasure, constraint: Constraint, batch: Batch
) -> np.ndarray:
    """Give all designs the same samples, in doubling stages, until each one's side is clear."""
    most = goals.samples or goals.sizes(measure, constraint).search
    usual, doubt = goals.sizes(measure, constraint, True).search, _SETTLED
    if goals.hasty:
        most, usual, doubt = most // 4, usual // 4, _HASTILY_SETTLED
    drawn, plans = goals.samples or _FIRST_STAGE, _plans(goals, measure, batch, constraint)
    tally, rows = _common_samples(goals, measure, batch, 0, drawn, plans), np.arange(len(batch))
    while drawn < most:
        worst, best = measure._slack_range(tally[rows], constraint, doubt, goals.working)
        going = (worst < goals.margin) & (best >= goals.margin)
        if drawn >= usual:
            # Targets by junction spread the weighted samples thin, and so may need more.
            vague = (best - worst > _PRECISE * constraint.tail) & (drawn < _MOST_WEIGHTED * usual)
            going &= vague | ~tally.weighted[rows]
        if not len(rows := rows[going]):
            break
        own = [plans[row] for row in rows]
        more = _common_samples(goals, measure, batch.take(rows), drawn, drawn, own)
        tally, drawn = tally.with_more(rows, more), 2 * drawn
    return confirmable_slack(goals, measure, constraint, tally)
