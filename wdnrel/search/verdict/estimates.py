"""The values that a result reports, from samples that the search never saw."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.measure import Constraint, Measure
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling import streams
from wdnrel.reliability.sampling.importance.pilot import FULL_PILOT
from wdnrel.reliability.sampling.sampled import MISSED, SampledMeasure
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.archive import nondominated
from wdnrel.search.budget import Budget, Stop
from wdnrel.search.pricing import affordable, spare_solves
from wdnrel.search.run import Run, tasks_of
from wdnrel.search.sample_sizes import sample_sizes, weights_pay
from wdnrel.search.scoring import LIMITS, OBJECTIVE, SHORTFALL, Goals, is_sampled, unscored
from wdnrel.support.ledger import ledger

Found = TypeVar("Found")
LEAST_SAMPLES, _REPORTED_SAMPLES = 32, 100
FRONT_MICROSECONDS = 2e7
_QUICK_WORK = 50_000  # solves times links: about a twentieth of a second


class Estimate(NamedTuple):
    """A measure's value for a returned design; if sampled, with its 95% interval."""

    value: float
    low: float = math.nan
    high: float = math.nan
    samples: int = 0
    tally: Tally | None = None  # one row


@dataclass
class Verdict:
    """The designs that passed, best first, each with the estimates made while testing it."""

    genes: list[np.ndarray] = field(default_factory=list)
    estimates: list[dict[Measure, Estimate]] = field(default_factory=list)
    tight: dict[bytes, np.ndarray] = field(default_factory=dict)  # by genes, for `inspect`
    tried: int = 0  # designs tested on fresh samples, in this round and in earlier ones
    optimism: float = 0.0  # by how much the search overrated those that failed
    doubt: str = ""  # why some design could not be tested on weighted samples

    def keep(self, rows: np.ndarray) -> None:
        self.genes = [self.genes[row] for row in rows]
        self.estimates = [self.estimates[row] for row in rows]


def estimate_of(measure: SampledMeasure, tally: Tally, goals: Goals) -> list[Estimate]:
    """One for each row of a tally."""
    low, high = measure._bounds(tally, 0.025, goals.working)
    columns = measure._estimate(tally, goals.working), low, high, tally.count.astype(int)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [Estimate._make((*row, tally[[at]])) for at, row in enumerate(rows)]


def exact_values(goals: Goals, genes: np.ndarray) -> np.ndarray:
    """Designs x `goals.reported`; NaN for those that are sampled, or that enumerate."""
    working = goals.working
    batch = Batch(working, genes, any(m._needs_flows for m in goals.measures))
    columns = [
        np.full(len(genes), np.nan)
        if is_sampled(measure, working) or _enumerates(measure, working)
        else measure._score(batch)
        for measure in goals.reported
    ]
    return np.column_stack(columns)


def _enumerates(measure: Measure, working: Working) -> bool:
    """Whether one design's value takes so many solves that a budget must be able to stop it."""
    solves = measure._solves(working)
    return solves > working.solves and solves * len(working.structure.links) > _QUICK_WORK


def in_time(budget: Budget, work: Callable[[], Found]) -> Found | None:
    """None if the seconds run out first."""

    def watch() -> None:
        if budget.seconds > budget.max_seconds + budget.grace:
            raise Stop("max_seconds")

    with contextlib.suppress(Stop), ledger.watched(watch):
        watch()
        return work()
    return None


def last_scores(run: Run, genes: np.ndarray) -> np.ndarray:
    """One design's, after the search has ended. If there is no time to judge it, it falls short."""
    goals, working = run.goals, run.working
    if not any(_enumerates(measure, working) for measure in goals.measures):
        return run.judged(genes)
    if (scores := in_time(run.budget, lambda: run.judged(genes))) is None:
        scores, nodes = unscored(goals, run.capital(genes)), run.tree.split(genes)
        scores[:, LIMITS], scores[:, SHORTFALL] = Batch(working, nodes[-1:]).violation(), np.inf
    return scores


def _score(context: tuple[Measure, Working], genes: np.ndarray) -> float:
    measure, working = context
    return measure._score(Batch(working, genes[None]))[0]


def _enumerated(run: Run, goals: Goals, measure: Measure, genes: np.ndarray) -> np.ndarray:
    """Each design's value: the search's own if it has one, and NaN if there is no time for it."""
    values, archive = np.full(len(genes), np.nan), run.archive
    if measure in run.goals.objectives and run.working is goals.working and archive.feasible:
        column = archive.scores[:, OBJECTIVE + run.goals.objectives.index(measure)]
        known = {row.tobytes(): value for row, value in zip(archive.genes(), column, strict=True)}
        return np.array([known[row.tobytes()] for row in genes]) * (-1 if measure.maximize else 1)

    def fill() -> None:
        tasks = ((row,) for row in genes)
        for row, value in enumerate(run.workers.stream(_score, (measure, goals.working), tasks)):
            values[row] = value

    in_time(run.budget, fill)
    return values


def complete_estimates(run: Run, goals: Goals, verdict: Verdict) -> None:
    """Fill in every reported value, from fresh samples, and drop what that shows is dominated."""
    measures, working = goals.reported, goals.working
    owed = [m for m in measures if is_sampled(m, working) and m not in verdict.estimates[0]]
    _keep_affordable(run, goals, verdict, owed)
    genes = np.array(verdict.genes)
    tasks = tasks_of(genes, goals.work, run.workers)
    exact = np.vstack(run.workers.map(exact_values, goals, tasks))
    for column, measure in enumerate(measures):
        if measure in verdict.estimates[0]:
            continue
        if _enumerates(measure, working) and not is_sampled(measure, working):
            exact[:, column] = _enumerated(run, goals, measure, genes)
        found = [Estimate(float(value)) for value in exact[:, column]]
        if is_sampled(measure, working):
            sharing, weighs = len(owed) - owed.index(measure), verdict.doubt != MISSED
            tally, doubt = _fresh_tally(run, goals, measure, genes, sharing, weighs)
            verdict.doubt = verdict.doubt or doubt
            found = estimate_of(measure, tally, goals)
        for estimates, estimate in zip(verdict.estimates, found, strict=True):
            estimates[measure] = estimate
    points = goals.signs * [[own[m].value for m in goals.objectives] for own in verdict.estimates]
    order = np.argsort(points[:, 0], kind="stable")
    if points.shape[1] > 1 and len(points) > 1:
        order = order[nondominated(points)[order]]
    verdict.keep(order)


def _keep_affordable(run: Run, goals: Goals, verdict: Verdict, owed: list[SampledMeasure]) -> None:
    """Drop runners-up, or thin a front, until the budget can sample every design that is left."""
    if not owed:
        return
    each = _REPORTED_SAMPLES * sum(m._solves_per_sample(goals.working) for m in owed)
    most, count = spare_solves(run) / (each + goals.exact_solves), len(verdict.genes)
    if len(goals.objectives) > 1:
        # A front is the answer itself, so it makes do with fewer samples first.
        most = np.clip(most * _REPORTED_SAMPLES / LEAST_SAMPLES, min(2, count), count)
        rows = np.linspace(0, count - 1, int(most)).round().astype(int)
    else:
        most = min(most, *(affordable(run, m) / _REPORTED_SAMPLES / len(owed) for m in owed))
        rows = np.arange(int(np.clip(most, 1, count)))
    verdict.keep(rows)


def _fresh_tally(
    run: Run, goals: Goals, measure: SampledMeasure, genes: np.ndarray, sharing: int, weighs: bool
) -> tuple[Tally, str]:
    """All designs on the same fresh samples, so that their order means something.

    `sharing` measures, this one included, are still to be sampled from what is left. Also give the
    reason, if some design's samples could not be weighted.
    """
    working, work = goals.working, measure._work(goals.working)
    most = min(FRONT_MICROSECONDS / work, affordable(run, measure) / sharing)
    by_solves = spare_solves(run) / measure._solves_per_sample(working) / sharing
    least = np.clip(by_solves / len(genes), LEAST_SAMPLES, _REPORTED_SAMPLES)
    size = int(np.clip(most / len(genes), least, sample_sizes(measure, working).first_look))
    own = next((c for c in goals.constraints if c.measure is measure), None)
    own = None if measure in goals.objectives else own
    if weighs and weights_pay(measure, own) and size >= FULL_PILOT:
        tasks = [(row, size) for row in genes]
        found = run.workers.map(_weighted_tally, (goals, measure, own), tasks)
        return Tally.stacked(tally for tally, _ in found), max(doubt for _, doubt in found)
    drawn = streams.blocks(goals.seed, (streams.REPORTING,), size, work * len(genes))
    return measure._summed(Batch(working, genes), drawn, run.workers), ""


def _weighted_tally(
    context: tuple[Goals, SampledMeasure, Constraint | None], genes: np.ndarray, size: int
) -> tuple[Tally, str]:
    """One design's, from `size` simulations with its pilot; plain where weights do not help."""
    goals, measure, constraint = context
    batch, key = Batch(goals.working, genes[None]), (streams.REPORTING,)
    pilot = streams.Block(goals.seed, (streams.PILOTING, *key), min(FULL_PILOT, size // 3))
    plan = measure._plan(batch, 0, pilot, constraint, False)
    size, work = size - pilot.size, measure._work(goals.working)
    if plan.proposal is None:
        return measure._summed(batch, streams.blocks(goals.seed, key, size, work)), plan.doubt
    size = min(size // 2, sample_sizes(measure, goals.working, weighted=True).first_look)
    weighted = measure._summed(batch, streams.blocks(goals.seed, key, size, work), None, [plan])
    plain = measure._summed(batch, streams.blocks(goals.seed, (streams.CHECKING, 0), size, work))
    return measure._cross_checked(constraint, weighted, plain, goals.working)
