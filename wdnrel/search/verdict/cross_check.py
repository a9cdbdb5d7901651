"""Plain samples beside weighted ones, which see little of a failure that their pilot run missed."""

from __future__ import annotations

import numpy as np

from wdnrel.problem.measure import Constraint
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling.sampled import SampledMeasure
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.search.sample_sizes import least_plain

_MOST_TIMES = 4  # the least samples, where the weights foretell nearly all that the target allows


def plain_wanted(
    measure: SampledMeasure, constraint: Constraint, weighted: Tally, working: Working
) -> float:
    """More than the least, where the weighted samples leave little room for what they missed."""
    values = measure._node_estimates if isinstance(constraint.bound, dict) else measure._estimate
    room = constraint.slack(values(weighted, working), working)[0] / constraint.allowed
    return max(least_plain(constraint) / np.clip(room, 1 / _MOST_TIMES, 1), weighted.count[0] / 4)
