"""Linearised limits: what is known of every loading, and what that predicts for a design nearby."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled
from wdnrel.search.linear.covering import Entries
from wdnrel.search.linear.reading import Bill, Reading

# The error allowed for in a predicted effect, as a share of it: for a pipe that is the only way,
# and more for one in a loop, where several changes together do not simply add.
_EXACT, _LOOPED = 0.003, 0.6
_TRIFLE = 5e-4  # metres


class Forecast(NamedTuple):
    """By row."""

    margin: np.ndarray
    doubt: np.ndarray


class Mark(NamedTuple):
    """A table as it once stood."""

    rows: int
    alive: np.ndarray
    failing: np.ndarray
    bills: dict[int, Bill]


@compiled
def _predict(
    genes: np.ndarray,
    alive: np.ndarray,
    first: np.ndarray,
    gene: np.ndarray,
    change: np.ndarray,
    looped: np.ndarray,
    margin: np.ndarray,
    doubt: np.ndarray,
) -> None:
    for row in range(len(margin)):
        if not alive[row]:
            margin[row] = np.inf
            continue
        for at in range(first[row], first[row + 1]):
            effect = change[at, genes[gene[at]]]
            if effect != 0:
                margin[row] += effect
                doubt[row] += abs(effect) * (_EXACT + _LOOPED * min(4 * looped[at], 1.0))


@compiled
def _gather(
    first: np.ndarray,
    gene: np.ndarray,
    change: np.ndarray,
    variable: np.ndarray,
    allowed: np.ndarray,
    genes: np.ndarray,
    margin: np.ndarray,
    rows: np.ndarray,
    entries: np.ndarray,
) -> int:
    count = 0
    for row in range(len(margin)):
        if margin[row] == np.inf:
            continue
        before, lowest = count, margin[row]
        for at in range(first[row], first[row + 1]):
            if variable[gene[at]] >= 0:
                now = least = most = change[at, genes[gene[at]]]
                for option in range(change.shape[1]):
                    if allowed[variable[gene[at]], option]:
                        least, most = min(least, change[at, option]), max(most, change[at, option])
                if most > least:
                    lowest += least - now
                    rows[count], entries[count] = row, at
                    count += 1
        if lowest >= 0:
            count = before
    return count


class Table:
    """Rows of limits, each linearised at the design that its loading was last solved for.

    Rows are only appended, and struck out when their loading is read again; so going back to a
    `mark` costs next to nothing.
    """

    def __init__(self, cases: int, options: int, readings: Iterable[Reading]) -> None:
        self.rows, self.first = 0, np.zeros(1, dtype=np.int64)
        self._failing = np.zeros(cases, dtype=bool)  # when last read
        self.bills: dict[int, Bill] = {}  # by case
        self.case, self.column = np.zeros((2, 0), dtype=np.int64)
        self._margin, self._alive = np.zeros(0), np.zeros(0, dtype=bool)
        self.gene, self._looped = np.zeros(0, dtype=np.int32), np.zeros(0, dtype="f")
        self.change = np.zeros((0, options), dtype="f")
        self.take(readings)

    def take(self, readings: Iterable[Reading]) -> None:
        """Replace what was known of some cases."""
        for at, case, column, margin, effects, bill in readings:
            rows, entries = self.rows, int(self.first[self.rows])
            self._alive[:rows] &= ~np.isin(self.case[:rows], at, kind="table")
            self._failing[at] = False
            self._failing[case[margin < 0]] = True
            self.first = _written(self.first, rows + 1, entries + np.cumsum(effects.size))
            self.case = _written(self.case, rows, case)
            self.column = _written(self.column, rows, column)
            self._margin = _written(self._margin, rows, margin)
            self._alive = _written(self._alive, rows, np.ones(len(case), dtype=bool))
            self.gene = _written(self.gene, entries, effects.gene)
            self.change = _written(self.change, entries, effects.change)
            self._looped = _written(self._looped, entries, effects.looped)
            self.rows += len(case)
            if bill is not None:
                self.bills = self.bills | {int(at[0]): bill}

    def mark(self) -> Mark:
        return Mark(self.rows, self._alive[: self.rows].copy(), self._failing.copy(), self.bills)

    def go_back(self, mark: Mark) -> None:
        self.rows, self.bills = mark.rows, mark.bills
        self._alive[: mark.rows], self._failing = mark.alive, mark.failing.copy()

    def compacted(self) -> Table:
        """A copy without the rows that were struck out."""
        kept, table = np.flatnonzero(self._alive[: self.rows]), copy.copy(self)
        entries = self.entries(kept)[1]
        table.rows, table._failing = len(kept), self._failing.copy()
        table.first = np.r_[0, np.cumsum(self.first[kept + 1] - self.first[kept])]
        for name in ("case", "column", "_margin", "_alive"):
            setattr(table, name, getattr(self, name)[kept])
        for name in ("gene", "change", "_looped"):
            setattr(table, name, getattr(self, name)[entries])
        return table

    @property
    def is_cluttered(self) -> bool:
        return self.rows > 2 * self._alive[: self.rows].sum()

    def entries(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All entries of some rows: each one's position among `rows`, and its own."""
        sizes = self.first[rows + 1] - self.first[rows]
        owner = np.repeat(np.arange(len(rows)), sizes)
        return owner, np.arange(len(owner)) + (self.first[rows] - np.cumsum(sizes) + sizes)[owner]

    def breakable(
        self, genes: np.ndarray, opened: np.ndarray, allowed: np.ndarray, margin: np.ndarray
    ) -> Entries:
        """The entries of the `opened` genes, in the rows that their `allowed` options can break."""
        variable = np.full(len(genes), -1)
        variable[opened] = np.arange(len(opened))
        rows, entries = np.empty((2, self.first[self.rows]), dtype=np.int64)
        sparse = self.first, self.gene, self.change
        entries = entries[: _gather(*sparse, variable, allowed, genes, margin, rows, entries)]
        gene = self.gene[entries]
        change = self.change[entries] - self.change[entries, genes[gene], None]
        return Entries(variable[gene], rows[: len(entries)], change)

    def forecast(self, genes: np.ndarray, excused: np.ndarray) -> Forecast:
        """Rows that are struck out, or whose case is `excused`, have an infinite margin."""
        alive = self._alive[: self.rows] & ~excused[self.case[: self.rows]]
        found = Forecast(self._margin[: self.rows].copy(), np.zeros(self.rows))
        _predict(genes, alive, self.first, self.gene, self.change, self._looped, *found)
        return found

    def fails_as_read(self, excused: np.ndarray) -> bool:
        """Whether some case failed at the design that it was last solved for."""
        return bool((self._failing & ~excused).any())

    def doubtful(self, forecast: Forecast, wariness: float = 1.0) -> np.ndarray:
        """Mask of the cases that must be solved to know whether, or by how much, they fail."""
        margin, doubt = forecast.margin, wariness * forecast.doubt
        rows = (margin < doubt) & (doubt > np.maximum(_TRIFLE, -0.02 * margin))
        rows |= (margin < 0) & (np.diff(self.first[: self.rows + 1]) == 0)  # for no known cause
        due = self._failing.copy()  # junctions that have no row may have failed too
        due[self.case[: self.rows][margin < 0]] = False
        due[self.case[: self.rows][rows]] = True
        return due


def _written(array: np.ndarray, at: int, values: np.ndarray) -> np.ndarray:
    """The array with `values` from `at` on, grown if need be."""
    if at + len(values) > len(array):
        larger = np.empty((3 * (at + len(values)) // 2, *array.shape[1:]), dtype=array.dtype)
        larger[:at] = array[:at]
        array = larger
    array[at : at + len(values)] = values
    return array
