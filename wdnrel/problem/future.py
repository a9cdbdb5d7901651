"""One way in which a town may grow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing, number
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.loadings.binder import factors
from wdnrel.support.by_id import is_mapping, number_or_dict
from wdnrel.support.spec import Spec

LAST_YEAR = 200  # longer than any pipe lasts, and less than any year of the calendar


def checked_year(year: Any, where: str) -> float:
    """A year counted from today; a whole one as an int, so that it prints as one."""
    found = number(year, f"{where}: a year", least=0)
    if found > LAST_YEAR:
        raise InputError(
            f"{where}: year {found:g} makes no sense. Years count from today, as in 0, 10 and 20."
        )
    return int(found) if found.is_integer() else found


@dataclass(frozen=True, repr=False)
class Future(Spec):
    """One way in which demand may grow, for `plan`.

    Parameters
    ----------
    growth
        By year from today, a factor on today's demands: one number, or a dict by junction, in
        which those left out have 1. It is 1 at year 0 unless given, linear between the years, and
        level after the last. A junction whose factor is 0 is not there yet.
    probability
        Those of a plan's futures are scaled to sum to 1.
    """

    name: str
    growth: Mapping[float, float | Mapping[str, float]]
    _: KW_ONLY
    probability: float = 1

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A Future takes a name first, such as 'fast', not {self.name!r}.")
        where, growth = f"Future {self.name!r}", {}
        if not is_mapping(self.growth):
            raise InputError(f"{where}: growth is a dict by year, such as {{10: 1.1, 20: 1.3}}.")
        for year, factor in self.growth.items():
            year, bound = checked_year(year, where), "least" if is_mapping(factor) else "above"
            given = np.nan if factor is None else factor
            growth[year] = number_or_dict(given, f"{where}, year {year:g}: growth", **{bound: 0})
        self._set(
            growth=dict(sorted(growth.items())),
            probability=number(self.probability, f"{where}: probability", above=0),
        )

    def _path(self, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
        """The years at which its growth may bend, and years x junctions of factors."""
        growth = {0: 1.0, **self.growth}
        rows = [
            factors(factor, structure, f"Future {self.name!r}, year {year:g}")
            for year, factor in growth.items()
        ]
        return np.array(list(growth), dtype=float), np.array(rows)

    def __repr__(self) -> str:
        each = (
            f"{year:g}: {'by junction' if is_mapping(factor) else format(factor, 'g')}"
            for year, factor in self.growth.items()
        )
        return f"Future({self.name!r}, {{{listing(each)}}}, probability={self.probability:g})"
