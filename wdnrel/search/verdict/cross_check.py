"""Plain samples beside weighted ones, which see little of a failure that their pilot run missed."""

from __future__ import annotations

import numpy as np

from wdnrel.problem.measure import Constraint
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling.sampled import SampledMeasure
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.sample_sizes import least_plain

MISSED = "plain samples fail more often than the weighted ones foretold"

_FALSE_ALARM = 0.05
_MOST_TIMES = 4  # the least samples, where the weights foretell nearly all that the target allows


def plain_wanted(
    measure: SampledMeasure, constraint: Constraint, weighted: Tally, working: Working
) -> float:
    """More than the least, where the weighted samples leave little room for what they missed."""
    values = measure._node_estimates if isinstance(constraint.bound, dict) else measure._estimate
    room = constraint.slack(values(weighted, working), working)[0] / constraint.allowed
    return max(least_plain(constraint) / np.clip(room, 1 / _MOST_TIMES, 1), weighted.count[0] / 4)


def contradicted(
    measure: SampledMeasure,
    constraint: Constraint | None,
    weighted: Tally,
    plain: Tally,
    working: Working,
    false_alarm: float = _FALSE_ALARM,
) -> bool:
    """Whether the plain samples lose more than the weighted ones allow, by a Poisson test."""
    from scipy.special import gammainc

    worst = int(not measure.maximize)
    if constraint is not None and isinstance(constraint.bound, dict):
        named = constraint.junctions(working)
        foretold = measure._node_bounds(weighted, _FALSE_ALARM, working)[worst][0, named]
        seen = measure._node_estimates(plain, working)[0, named]
    else:
        foretold = measure._bounds(weighted, _FALSE_ALARM, working)[worst]
        seen = measure._estimate(plain, working)
    foretold, seen = (plain.count * (1 - v if measure.maximize else v) for v in (foretold, seen))
    return bool(((seen > foretold) & (gammainc(seen, foretold) < false_alarm / len(seen))).any())
