"""Check the designs that a search wants to return, by means that the search never saw."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.model import TIGHT
from wdnrel.problem.batch import Batch
from wdnrel.problem.export import run_exported
from wdnrel.problem.measure import Constraint, Measure
from wdnrel.problem.survey import standing
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling import streams
from wdnrel.reliability.sampling.importance.pilot import LEAST_PILOT, STRICT_PILOT, Plan
from wdnrel.reliability.sampling.sampled import MISSED, UNEVEN, SampledMeasure
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.archive import evenly
from wdnrel.search.pricing import (
    EXPORTS_OF_THE_BEST,
    RETURNED,
    affordable,
    returned,
    seconds_to_confirm,
    seconds_to_report,
)
from wdnrel.search.run import Run
from wdnrel.search.sample_sizes import (
    MOST_PLAIN_WORK,
    least_plain,
    plain_wanted,
    sample_sizes,
    weights_pay,
)
from wdnrel.search.scoring import OBJECTIVE, SLACK, Goals
from wdnrel.search.verdict.estimates import (
    FRONT_MICROSECONDS,
    LEAST_SAMPLES,
    Estimate,
    Verdict,
    estimate_of,
)
from wdnrel.support.workers import Workers

_ERROR_RATE = 0.05
_CLEARLY_MISSED = 0.01
_FOR_WEIGHTS = 0.8  # of a design's error rate; the rest is kept for plain samples, should they fail
_MOST_CONFIRMATIONS = 8
_WORTH_CONFIRMING = 0.004  # a design that saves this share of the objective gets every sample
_LEAST_PATIENCE = 1 / 8  # of them, for one that saves nothing
_CLEARLY_SAFER = 0.2  # of the chance that a target allows: more than a search's samples err by
_WARM_METRES = 1e-3  # nearer than this to a limit, a warm solve is repeated cold
_CLOSE_METRES = 0.02  # an export differs from the working model by far less than this


class Strict(NamedTuple):
    """One design's limits, at the file's accuracy, at a tight one, and at finer steps."""

    passes: bool
    margins: np.ndarray  # the least in each loading, in metres
    ran: np.ndarray  # whether each converged at the tightest accuracy


def _finer_violation(working: Working, genes: np.ndarray, at: int) -> float:
    return float(Batch(working, genes[None]).finer_violation([working.cases[at]])[0])


def holds_strictly(working: Working, genes: np.ndarray, workers: Workers | None = None) -> Strict:
    """At the finest accuracy at which each loading converges; `inspect` tells of the rest."""
    with contextlib.nullcontext(workers) if workers else Workers(1) as pool:
        options = {"accuracy": TIGHT, "warm": True, "give_up": True}
        violation, spare, ran = standing(working, genes, pool, **options)
        refined = [(genes, at) for at, case in enumerate(working.cases) if case.refinements]
        finer = pool.map(_finer_violation, working, refined)
    design = Batch(working, genes[None])
    for at in np.flatnonzero(~ran | (np.abs(spare) < _WARM_METRES)):
        case = working.cases[at]
        out = design.simulate_tightly(case)
        ended = not out.failed[0] and out.reached[0] >= case.clock.duration
        violation[at] = design.judge(case, out)[0] * ended
    return Strict(not (violation.any() or any(finer)), spare, ran)


class Confirmation:
    """Takes the archive's feasible designs in order, while the budget lasts."""

    def __init__(self, run: Run, goals: Goals, tried: int) -> None:
        self._run, self._goals, self._working = run, goals, goals.working
        self._verdict = Verdict(tried=tried)
        self._drawn = 0.0  # in units of one full confirmation
        self._checking = 0.0  # the last design's plain samples, in first looks
        self._allowed, self._wanted = np.inf, returned(self._working)
        self._patience = 1.0  # the share of a full confirmation that the design in hand may have
        self._at_first = self._remaining()

    def verdict(self) -> Verdict:
        archive = self._run.archive
        if not archive.feasible:
            return self._verdict
        if len(self._goals.objectives) > 1:
            self._confirm_front()
            return self._verdict
        slacks, needed, rows = archive.scores[:, SLACK], -np.inf, list(range(len(archive)))
        verdict = self._verdict
        while rows and len(verdict.genes) < self._wanted:
            row = rows.pop(0)
            genes, self._patience = archive.genes([row]), self._patience_for(row)
            self._try(genes[0], slacks[row])
            if verdict.genes:
                budget = self._run.budget
                late = budget.max_seconds - budget.seconds < seconds_to_confirm(self._run)
                if late or self._left() <= 0 or self._drawn > self._allowed:
                    break
            elif self._drawn > _MOST_CONFIRMATIONS:
                break
            elif np.isfinite(slacks[row]) and (self._drawn > 3 or self._left() < 0.6):
                # The leaders keep failing, so go to designs that looked clearly safer.
                needed = max(needed, slacks[row] + verdict.optimism)
                needed = slacks.max() if self._left() < 0.25 else min(needed, slacks.max())
                rows = [other for other in rows if slacks[other] >= needed]
                if self._left() <= 0:
                    rows = rows[-1:]
        return verdict

    def _try(self, genes: np.ndarray, search_slack: float) -> None:
        self._consider(genes, holds_strictly(self._working, genes, self._run.workers), search_slack)

    def _patience_for(self, row: int) -> float:
        """Little, if a clearly safer design is hardly worse."""
        scores, constraints = self._run.archive.scores, self._goals.sampled_constraints
        room = _CLEARLY_SAFER * max((constraint.tail for _, constraint in constraints), default=0)
        safer = scores[scores[:, SLACK] > scores[row, SLACK] + room, OBJECTIVE]
        own = scores[row, OBJECTIVE]
        saving = np.abs(safer - own).min(initial=np.inf) / max(abs(own), 1e-300)
        return float(np.clip(saving / _WORTH_CONFIRMING, _LEAST_PATIENCE, 1))

    def _left(self) -> float:
        """The share still unspent of the seconds or solves that there were at first."""
        sampled = [measure for measure, _ in self._goals.sampled_constraints]
        if any(affordable(self._run, measure) < LEAST_SAMPLES for measure in sampled):
            return 0.0
        pairs = zip(self._remaining(), self._at_first, strict=True)
        return min((now / max(first, 1e-9) for now, first in pairs if first < np.inf), default=1.0)

    def _remaining(self) -> tuple[float, float]:
        budget, goals = self._run.budget, self._goals
        each = goals.exact_solves + 3 * self._working.solves + self._working.finer_solves
        designs = len(self._verdict.genes) + 1
        reporting = designs * seconds_to_report(self._run, goals)
        seconds = budget.max_seconds - budget.seconds - reporting
        return seconds, budget.max_solves - budget.solves - designs * each

    def _confirm_front(self) -> None:
        run, goals = self._run, self._goals
        points = run.archive.scores[:, OBJECTIVE:]
        solves = 2 * self._working.solves + self._working.finer_solves + goals.exact_solves
        left = run.budget.max_solves - run.budget.solves
        seconds = max(run.budget.max_seconds - run.budget.seconds, run.budget.reserved_seconds)
        timely = max(seconds / max(seconds_to_report(run, goals), 1e-9), RETURNED)
        most = int(np.clip(min(left / solves - 3, timely), 2, len(points) + 2))
        if goals.sampled:
            work = sum(measure._work(self._working) for measure in goals.sampled)
            least = 4096 if goals.sampled_constraints else 1024
            most = min(most, max(RETURNED, int(FRONT_MICROSECONDS / (least * work))))
        rows = evenly(points, most)
        genes = run.archive.genes(rows)
        strict = run.workers.map(holds_strictly, self._working, [(each,) for each in genes])
        for at, row in enumerate(rows):
            if not (goals.sampled_constraints and self._verdict.genes and self._left() <= 0):
                self._consider(genes[at], strict[at], run.archive.scores[row, SLACK])

    def _consider(self, genes: np.ndarray, strict: Strict, search_slack: float) -> None:
        if not strict.passes:
            return
        estimates: dict[Measure, Estimate] = {}
        if not self._meets_sampled_targets(genes, estimates, search_slack):
            return
        if self._export_holds(genes, strict.margins):
            if not self._verdict.genes:
                self._allowed = self._drawn + 0.75 - self._checking  # for the runners-up
            self._verdict.genes.append(genes)
            self._verdict.tight[genes.tobytes()] = np.where(strict.ran, strict.margins, np.nan)
            self._verdict.estimates.append(estimates)

    def _export_holds(self, genes: np.ndarray, margins: np.ndarray) -> bool:
        """Run the exported file: for the best design, and wherever it could matter."""
        working = self._working
        tightest = np.argsort(margins, kind="stable")[:EXPORTS_OF_THE_BEST].tolist()
        if self._verdict.genes:
            if working.model.inp == working.network._inp:
                return True  # with no candidate elements, the export is the model itself
            tightest = [
                at for at in tightest if margins[at] < _CLOSE_METRES or working.cases[at].extended
            ]
        batch = Batch(working, genes[None])
        cases = [working.cases[at] for at in tightest]
        return all(batch.judge(case, run_exported(working, genes, case))[0] == 0 for case in cases)

    def _meets_sampled_targets(
        self, genes: np.ndarray, estimates: dict[Measure, Estimate], search_slack: float
    ) -> bool:
        batch, verdict = Batch(self._working, genes[None]), self._verdict
        verdict.tried += bool(self._goals.sampled_constraints)
        for measure, constraint in self._goals.sampled_constraints:
            passed, tally, slack = self._test(batch, measure, constraint)
            if not passed:
                if np.isfinite(search_slack):
                    verdict.optimism = max(verdict.optimism, search_slack - slack)
                return False
            estimates[measure] = estimate_of(measure, tally, self._goals)[0]
        return True

    def _test(
        self, batch: Batch, measure: SampledMeasure, constraint: Constraint
    ) -> tuple[bool, Tally, float]:
        """Whether fresh samples put the target beyond doubt; their tally; the slack at worst.

        The k-th design may pass wrongly with chance 0.05 / (k (k + 1)), shared among the looks at
        it. These add up to 0.05 however many designs are tried.
        """
        verdict, plan = self._verdict, Plan()
        error_rate = _ERROR_RATE / (verdict.tried * (verdict.tried + 1))
        size = int(min(affordable(self._run, measure) / 4, STRICT_PILOT))
        if weights_pay(measure, constraint) and size >= LEAST_PILOT and verdict.doubt != MISSED:
            pilot = streams.Block(
                self._goals.seed, (streams.PILOTING, streams.CONFIRMING, verdict.tried), size
            )
            plan = measure._plan(batch, 0, pilot, constraint, False)
            verdict.doubt = plan.doubt or verdict.doubt
        if plan.proposal is not None:
            worst, tally = self._looks(batch, measure, constraint, plan, _FOR_WEIGHTS * error_rate)
            doubt = UNEVEN
            if tally.trusted[0]:
                plain = self._plain(batch, measure, constraint, tally) if worst >= 0 else None
                if plain is None:
                    return False, tally, worst
                if not measure._contradicted(constraint, tally, plain, self._working):
                    return True, tally.checked_on(plain.count[0]), worst
                doubt = MISSED
            verdict.doubt, error_rate = doubt, (1 - _FOR_WEIGHTS) * error_rate
        worst, tally = self._looks(batch, measure, constraint, Plan(), error_rate)
        return worst >= 0, tally, worst

    def _plain(
        self, batch: Batch, measure: SampledMeasure, constraint: Constraint, weighted: Tally
    ) -> Tally | None:
        """The samples that weighted ones are checked on; None if too few can be had."""
        run, working, work = self._run, self._working, measure._work(self._working)
        wanted = plain_wanted(measure, constraint, weighted, working)
        size = int(min(wanted, affordable(run, measure), MOST_PLAIN_WORK / work))
        if size < least_plain(constraint):
            self._drawn = np.inf  # nor could they for any other design
            return None
        self._checking = size / sample_sizes(measure, working).first_look
        self._drawn += min(self._checking, 1)
        key = (streams.CHECKING, self._verdict.tried)
        return measure._summed(
            batch, streams.blocks(self._goals.seed, key, size, work), run.workers
        )

    def _looks(
        self,
        batch: Batch,
        measure: SampledMeasure,
        constraint: Constraint,
        plan: Plan,
        error_rate: float,
    ) -> tuple[float, Tally]:
        """Double the samples while the answer is in doubt. Return the slack at worst."""
        run, working, weighted = self._run, self._working, plan.proposal is not None
        sizes = sample_sizes(measure, working, constraint, weighted=weighted)
        leading = not self._verdict.genes
        self._drawn += plan.spent / sizes.confirmation
        size = sizes.first_look if leading else sizes.first_look // 4
        most = max(size, sizes.confirmation * (self._patience if leading else _LEAST_PATIENCE))
        if leading and run.budget.reserved_solves:
            share = run.budget.reserved_solves / measure._solves_per_sample(working) / 4
            size = int(np.clip(share, LEAST_SAMPLES, size))
        # Close calls are solved twice, which a runner-up must leave room for.
        size = int(np.clip(affordable(run, measure) / (2 - leading), LEAST_SAMPLES, size))
        looks = 1 + math.ceil(math.log2(most / size))
        alpha, work = error_rate / looks, measure._work(working)
        tally: Tally | None = None
        for look in range(looks):
            key = (streams.CONFIRMING, self._verdict.tried, look, *[1] * weighted)
            drawn = streams.blocks(self._goals.seed, key, size, work)
            more = measure._summed(batch, drawn, run.workers, [plan])
            tally = more if tally is None else tally + more
            self._drawn += size / sizes.confirmation
            worst = measure._slack_range(tally, constraint, alpha, working).worst[0]
            best = measure._slack_range(tally, constraint, _CLEARLY_MISSED, working).best[0]
            size = int(tally.count[0])
            # One doubtful design may not use up what a safer one would need.
            spent = size > affordable(run, measure) / 2
            if worst >= 0 or best < 0 or spent or not tally.trusted[0]:
                break
        assert tally is not None
        return worst, tally
