"""How many samples a search and its confirmation draw. The sizes depend on no clock."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.problem.measure import Constraint
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling.sampled import SampledMeasure
from wdnrel.reliability.sampling.tally import Tally

MOST_PLAIN_WORK = 2e9  # solves times links, for one design: some half an hour on one core

_FAILURES = 5  # expected at the target; two, which show it, then come 96 times in 100
_MOST_TIMES = 4  # the least samples, where the weights foretell nearly all that the target allows
_COSTLY_MICROSECONDS = 20_000
_RARE = 0.0501  # weights save nine samples in ten at a chance of 0.05, and more below it


class SampleSizes(NamedTuple):
    objective: int  # for every candidate
    search: int  # at most, for a candidate close to a target
    first_look: int  # fresh, before any design is accepted
    confirmation: int  # fresh, at most, for one design


def _power_of_two(wanted: float, least: float, most: float) -> int:
    return 1 << round(np.log2(max(min(wanted, most), least)))


def weights_pay(measure: SampledMeasure, constraint: Constraint | None) -> bool:
    """Whether to try weighted samples: for a target close to certainty, or for a value as such."""
    if not measure._weighs or constraint is None:
        return measure._weighs
    bounds = constraint.bound.values() if isinstance(constraint.bound, dict) else [constraint.bound]
    if constraint.at_least != measure.maximize or float(measure.maximize) in bounds:
        return False
    return constraint.tail < _RARE or measure._sampling == "importance"


def least_plain(constraint: Constraint) -> int:
    """The plain samples that show a way to fail which would break a target by itself."""
    return round(_FAILURES / constraint.allowed)


def plain_wanted(
    measure: SampledMeasure, constraint: Constraint, weighted: Tally, working: Working
) -> float:
    """The samples to check weighted ones on: more, where those leave little room for a miss."""
    values = measure._node_estimates if isinstance(constraint.bound, dict) else measure._estimate
    room = constraint.slack(values(weighted, working), working)[0] / constraint.allowed
    return max(least_plain(constraint) / np.clip(room, 1 / _MOST_TIMES, 1), weighted.count[0] / 4)


def sample_sizes(
    measure: SampledMeasure,
    working: Working,
    constraint: Constraint | None = None,
    max_solves: float = np.inf,
    weighted: bool = False,
) -> SampleSizes:
    """Fewer on large networks and small budgets, and more for a target close to certainty.

    Weighted samples know any chance to the same share of itself, so their number needs no target.
    """
    tail = 0.5 if constraint is None else constraint.tail
    work = measure._work(working)
    costly = work > _COSTLY_MICROSECONDS
    least_look = 128 if costly and constraint is None else max(512, 20 / tail)
    sizes = SampleSizes(
        objective=_power_of_two(2e5 / work, 32 if costly else 128, 1024),
        search=_power_of_two(4e5 / work, max(128, 25 / tail), 8192),
        first_look=_power_of_two(2e6 / work, least_look, 16384),
        confirmation=_power_of_two(2e7 / work, max(2048, 200 / tail), 524288),
    )
    if weighted:
        tail = 0.5
        sizes = SampleSizes(
            objective=min(sizes.objective, 128),
            search=_power_of_two(1e5 / work, 256, 2048),
            first_look=_power_of_two(5e5 / work, 512, 4096),
            confirmation=_power_of_two(1e7 / work, 2048, 524288),
        )
    affordable = max_solves / measure._solves_per_sample(working)
    least_search = max(32, min(4 / tail, affordable / 8))
    return sizes._replace(
        objective=_power_of_two(affordable / 1000, 32, sizes.objective),
        search=_power_of_two(affordable / 100, least_search, sizes.search),
        confirmation=_power_of_two(affordable / 5, 32, sizes.confirmation),
    )
