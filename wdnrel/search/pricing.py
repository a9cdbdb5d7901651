"""What solves cost in seconds, and how many of them the rest of a budget buys."""

from __future__ import annotations

import math

from wdnrel.problem.working import Working
from wdnrel.reliability.sampling.sampled import SampledMeasure
from wdnrel.search.run import Run
from wdnrel.search.sample_sizes import least_plain, sample_sizes, weights_pay
from wdnrel.search.scoring import Goals, is_sampled
from wdnrel.support.ledger import pace

RETURNED = 20  # designs, at most, unless they are a front
EXPORTS_OF_THE_BEST = 6  # loadings in which the best design's exported file is run
LEAST_CHECKS = 5  # at finer steps, that a search needs to find a design and to confirm it

_RUNNERS_UP_WORK = 3e6
_SECONDS_A_UNIT = 1.3e-6  # of `Case.work`
_SOLVES_AN_EXPORT = 115  # writing and opening a file takes as long
_TIGHT_SOLVE = 1.5  # in solves at the file's accuracy
_CHECKS_OF_THE_BEST = 3.5  # in every loading: its score, then strictly, then for its cautions
_LARGEST_RESERVE = 0.5  # of the seconds
_OVERRUN = 1.1  # times the budget, at most
_CHECKS_OF_A_STEP = 7  # by which one step may overrun, as measured on plans of 4 to 40 futures
_RETESTS = 1.15  # full confirmations, since the first design may fail


def returned(working: Working) -> int:
    """How many designs a search for one objective confirms: fewer where each takes seconds."""
    return int(min(1 + _RUNNERS_UP_WORK // (working.work + working.finer_work), RETURNED))


def seconds_for(run: Run, work: float) -> float:
    """About how long the workers take over some work."""
    return max(_SECONDS_A_UNIT, pace.seconds_a_unit) * work / run.workers.count


def seconds_to_report(run: Run, goals: Goals) -> float:
    """About how long one design's exact measures take."""
    return seconds_for(run, goals.exact_solves * len(goals.working.structure.links))


def _export_work(run: Run) -> float:
    exports = min(len(run.working.cases), EXPORTS_OF_THE_BEST) * run.workers.count  # one at a time
    return _SOLVES_AN_EXPORT * exports * len(run.working.structure.links)


def _finer_work(run: Run) -> float:
    """Workers wait for the longest run."""
    steps = (sum(finer.steps for finer in case.refinements) for case in run.working.cases)
    longest = max(steps, default=0) * len(run.working.structure.links)
    return max(run.working.finer_work, longest * run.workers.count)


def seconds_to_confirm(run: Run) -> float:
    """About how long the checks of the best design's limits take."""
    work = _CHECKS_OF_THE_BEST * run.working.work + _export_work(run) + _finer_work(run)
    return seconds_for(run, work) * len(run.tree.duties)


def can_check_another(run: Run) -> bool:
    """Whether a design could still be scored, and then confirmed, within about the budget."""
    budget, working = run.budget, run.working
    scoring = seconds_for(run, (working.work + working.finer_work) * run.workers.count)
    late = budget.seconds + scoring + seconds_to_confirm(run) > _OVERRUN * budget.max_seconds
    spent = budget.solves + 2 * working.finer_solves > budget.max_solves and working.finer_solves
    return not (budget.cancelled or late or spent)


def spare_solves(run: Run) -> float:
    """What is left of the budget, less enough for the last checks."""
    budget = run.budget
    checks = 8 * run.working.solves + min(200, budget.max_solves / 8)
    return budget.max_solves - budget.solves - checks


def samples_within(run: Run, measure: SampledMeasure, seconds: float, solves: float) -> float:
    """How many samples some seconds and some solves buy."""
    by_seconds = seconds / seconds_for(run, measure._work(run.working))
    return min(by_seconds, solves / measure._solves_per_sample(run.working))


def affordable(run: Run, measure: SampledMeasure) -> float:
    """How many samples the rest of the budget buys, its reserve included."""
    seconds = run.budget.max_seconds - run.budget.seconds
    return samples_within(run, measure, seconds, spare_solves(run))


def reserve(run: Run, goals: Goals) -> None:
    """Hold back the seconds and solves that confirming the archive will take."""
    budget, working = run.budget, goals.working
    links = len(working.structure.links)
    duties = len(run.tree.duties)  # in each of which a plan is confirmed, and has no runners-up
    designs = returned(working) if duties == 1 else 1
    if len(goals.objectives) > 1:  # a front of quick designs can grow a good deal in one step
        designs = 5 * designs + int(1.3 * len(run.archive))
    elif working.finer_solves:  # runners-up get what happens to be left
        designs = 1
    checks = 2 * designs + 2
    if duties > 1 and not working.finer_solves and any(case.extended for case in working.cases):
        checks *= 2  # pumps add steps, and no runner-up or finer step leaves room for those
    solves = checks * working.solves + designs * goals.exact_solves
    work, share = _TIGHT_SOLVE * solves * links, 0.15
    for measure in (m for m in goals.reported if is_sampled(m, working)):
        samples = sample_sizes(measure, working).confirmation
        own = (c for c in goals.constraints if c.measure is measure and weights_pay(measure, c))
        samples += 2 * sum(map(least_plain, own))
        solves += samples * measure._solves_per_sample(working)
        work, share = work + _RETESTS * samples * measure._work(working), 0.3
    work += _export_work(run) + _finer_work(run) + (designs - 1) * working.finer_work
    seconds, solves = seconds_for(run, work) * duties, solves * duties
    least = seconds_to_confirm(run)
    most = min(max(least, share * budget.max_seconds), _LARGEST_RESERVE * budget.max_seconds)
    budget.reserved_seconds = min(seconds, most) + budget.grace
    if math.isfinite(budget.max_solves):
        solves += (designs - 1) * working.finer_solves
        budget.reserved_solves = min(solves, max(1.5 * share, 0.4) * budget.max_solves)
        # The search's own last check is not cut short either.
        strict = 2 * (working.finer_solves + 4 * working.solves * bool(working.finer_solves))
        budget.reserved_solves += min(strict * duties, _LARGEST_RESERVE * budget.max_solves)
        if duties > 1 and run.archive.feasible:  # a plan's checks are dear beside its budget
            step = _CHECKS_OF_A_STEP * len(run.tree.leading) * working.solves
            budget.reserved_solves += max(step - (_OVERRUN - 1) * budget.max_solves, 0)
