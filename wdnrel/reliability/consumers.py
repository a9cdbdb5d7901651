"""What every reliability measure asks of a loading: a limit, and someone who draws water."""

from __future__ import annotations

import functools
from collections.abc import Iterable

import numpy as np

from wdnrel.errors import InputError
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.measure import Measure
from wdnrel.problem.working import Working

SYSTEMS = ("joint", "worst_node", "demand_weighted")  # ways to make one value of the junctions'


def draws_water(case: Case) -> bool:
    return bool((case.demand + case.extra_flow > 0).any())


def has_consumers(case: Case) -> bool:
    """Whether water is drawn, and there is a lower limit to judge by."""
    return bool(len(case.limits.floored)) and draws_water(case)


def floored(cases: Iterable[Case]) -> np.ndarray:
    """The junctions that have a lower limit in any of these loadings."""
    return functools.reduce(np.union1d, (case.limits.floored for case in cases))


def required_head(case: Case) -> np.ndarray:
    """By junction, the head under which it has no proper supply: its limit, or else the ground."""
    floor = case.limits.floor
    return np.where(np.isfinite(floor), floor, case.model.structure.elevation[: len(floor)])


def demand_shares(case: Case) -> np.ndarray:
    """Each junction's share of the water drawn, at mean values."""
    drawn = np.maximum(case.demand + case.extra_flow, 0)
    if not drawn.any():
        raise InputError(f"Nobody draws water in loading {case.name!r}; choose another.")
    return drawn / drawn.sum()


class AgainstLimits(Measure):
    """A measure that judges the consumers' heads against their lower limits."""

    def _judges(self, case: Case) -> bool:
        return has_consumers(case)

    def _check(self, working: Working) -> None:
        if not all(len(case.limits.floored) for case in self._cases(working)):
            raise InputError(
                f"{type(self).__name__} needs a limit to judge by; give the Problem a min_pressure."
            )
