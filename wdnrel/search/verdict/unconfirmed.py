"""Say what a search's closest design lacks, and what to change."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from wdnrel.problem.design import Design
from wdnrel.problem.measure import Constraint
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling.importance.pilot import FULL_PILOT
from wdnrel.reliability.sampling.sampled import SampledMeasure
from wdnrel.search.budget import Budget
from wdnrel.search.run import Run
from wdnrel.search.sample_sizes import MOST_PLAIN_WORK, least_plain
from wdnrel.search.scoring import CONFIRMABLE, Goals, is_sampled
from wdnrel.search.verdict.estimates import Estimate, Verdict
from wdnrel.support.display import amount, counted

_SHARE_OF_BUDGET = 0.14  # the least that `sample_sizes` gives the test of one design
_FEWEST_SAMPLES, _MOST_SAMPLES = 32, 1e9
CUT_SHORT = {
    "max_seconds": "Time ran out; raise max_seconds",
    "max_solves": "The solves ran out; raise max_solves",
    "interrupted": "Let the search run to its end",
}


def only_the_largest(run: Run, genes: np.ndarray, stop: str) -> bool:
    """Whether a search for least cost was cut short with the largest of every pipe, unasked."""
    pipes, count = run.working.pipes, len(run.working.pipes.sizes)
    early = stop in CUT_SHORT and run.goals.least_cost and len(run.archive) < count
    return early and not len(run.starts) and bool((genes[:count] == pipes.strongest()).all())


def why_not(design: Design, goals: Goals, verdict: Verdict, budget: Budget, stop: str) -> str:
    """The limit or the constraints that keep a design from being returned."""
    working, missed, doubtful, solves = goals.working, [], [], 0.0
    for measure in (m for m in goals.measures if math.isnan(verdict.estimates[0][m].value)):
        return (
            f"the search ended before {measure.name} was known for any design; each takes up to "
            f"{counted(measure._solves(working), 'solve')}. {_longer_search(budget, stop, 0)}."
        )
    for constraint in goals.constraints:
        measure, estimate = constraint.measure, verdict.estimates[0][constraint.measure]
        if not is_sampled(measure, working):
            if isinstance(constraint.bound, dict):
                slack = measure._slack(design._batch, constraint)
            else:
                slack = constraint.slack(np.array([estimate.value]), working)
            if not slack[0] >= 0:
                missed.append(f"{constraint} is not met (the closest has {amount(estimate.value)})")
            continue
        assert estimate.tally is not None
        seen = (
            f"the closest design has {amount(estimate.value)} on {estimate.samples:,} fresh "
            f"samples, 95% interval {amount(estimate.low)} to "
            f"{amount(estimate.high)}{_weakest(measure, estimate, working)}"
        )
        if measure._slack_range(estimate.tally, constraint, 0.025, working).best[0] < 0:
            missed.append(f"{constraint} is not met ({seen})")
            continue
        needed = _samples_to_confirm(measure, estimate, constraint, working)
        lack = "it lies too near the target to tell"
        if math.isfinite(needed) and needed * measure._work(working) > MOST_PLAIN_WORK:
            return f"{constraint} takes too many samples to confirm ({seen}). Ease the target."
        if math.isfinite(needed):
            lack = f"each design tested needs {_rounded_up(needed):,} samples or more set aside"
            solves += needed * measure._solves_per_sample(working)
        doubtful.append(f"{constraint} could not be confirmed: {lack} ({seen})")
    if missed:
        cure = _longer_search(budget, stop, 0) if stop != "converged" else "Offer larger sizes"
        return f"{'; '.join(missed)}. {cure}, or ease the target."
    if doubtful:
        if verdict.doubt:
            doubtful.append(f"plain samples were used, since {verdict.doubt}")
        if verdict.tried:
            doubtful.append(f"the test of {counted(verdict.tried, 'design')} ended with no pass")
        return f"{'; '.join(doubtful)}. {_longer_search(budget, stop, solves)}, or ease the target."
    return "the closest misses a limit when its exported file is run"


def _samples_to_confirm(
    measure: SampledMeasure, estimate: Estimate, constraint: Constraint, working: Working
) -> float:
    """How many samples would put the target beyond doubt, if they fell as these did."""
    assert estimate.tally is not None
    samples = float(_FEWEST_SAMPLES)
    while samples < _MOST_SAMPLES:
        tally = estimate.tally.scaled_to(samples)
        if measure._slack_range(tally, constraint, CONFIRMABLE, working).worst[0] >= 0:
            return samples + (FULL_PILOT + least_plain(constraint) if tally.weighted[0] else 0)
        samples *= 1.05
    return math.inf


def _rounded_up(count: float) -> int:
    """To two figures."""
    unit = 10 ** max(int(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit


def _longer_search(budget: Budget, stop: str, solves_to_confirm: float) -> str:
    if stop == "given":
        return "Pass some safer designs too"
    if stop in ("interrupted", "callback", "error"):
        return "Let the search run to its end"
    if math.isfinite(budget.max_solves) and stop != "max_seconds":
        enough = max(solves_to_confirm / _SHARE_OF_BUDGET, 2 * budget.max_solves)
        return f"Raise max_solves to {_rounded_up(enough):,} or more"
    if math.isfinite(budget.max_seconds):
        return "Raise max_seconds"
    return "Allow more generations" if stop == "generations" else "Offer larger sizes"


def _weakest(measure: Any, estimate: Estimate, working: Working) -> str:
    shown = measure._reported(working)
    nodes = measure._node_estimates(estimate.tally, working)[0, shown]
    if np.isnan(nodes).all() or np.nanmin(nodes) == np.nanmax(nodes):
        return ""
    weakest = shown[np.nanargmin(nodes) if measure.maximize else np.nanargmax(nodes)]
    return f"; junction {working.structure.junctions[weakest]} is the weakest"
