"""A table under its headings: columns of ids, and of numbers as people type them."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wdnrel.errors import InputError, listing, number
from wdnrel.support.tables.cells import Readings, heading_words, plain, typed
from wdnrel.support.tables.sheets import Row, Sheet, read_sheet

MAX_TITLE_ROWS = 100

Names = Mapping[str, Sequence[str]]  # for each column, the other headings that it may have


@dataclass(frozen=True)
class Table:
    """The rows of data, and where each named column is."""

    sheet: Sheet
    header: Row  # the first row of data if there are no headings
    headings: list[str]
    columns: dict[str, int]
    rows: list[Row]

    def error(self, row: Row, message: str) -> InputError:
        return self.sheet.error(row, message)

    def where(self, row: Row) -> str:
        return f"{self.sheet.name}, {self.sheet.place(row)}"

    def heading(self, name: str) -> str:
        return self.headings[self.columns[name]] if self.headings else ""

    def text(self, row: Row, name: str) -> str:
        """Blank if the table has no such column."""
        return row.cell(self.columns[name]).text if name in self.columns else ""

    def shown(self, row: Row, name: str) -> str:
        return repr(self.text(row, name)[:60])

    def ids(self, name: str, unique: bool = False) -> list[str]:
        """A column's text, which no row may lack."""
        first: dict[str, Row] = {}
        for row in self.rows:
            if not (text := self.text(row, name)):
                raise self.error(row, f"the {name} is missing. Fill it in, or remove the row.")
            if first.setdefault(text, row) is not row and unique:
                place = self.sheet.place(first[text])
                raise self.error(row, f"{name} {text!r} is also on {place}. Keep one of them.")
        return [self.text(row, name) for row in self.rows]

    def numbers(
        self,
        name: str,
        blank: float | None = None,
        units: Mapping[str, float] | None = None,
        **bounds: float,
    ) -> list[float]:
        """A column's numbers, within the `bounds` that `errors.number` takes.

        An empty cell is `blank`, or else an error. `units` has the factor of each unit that the
        heading or a cell may state, by its `plain` spelling.
        """
        stated = self._unit(name, units) if units and name in self.columns else ""
        readings, factors = [], []
        for row in self.rows:
            found, unit = self._number(row, name, blank, units or {})
            readings.append(found)
            factors.append((units or {}).get(unit or stated, 1.0))
        values = self.settled({name: readings}, self._shown_marks())[name]
        for at, row in enumerate(self.rows):
            if self.text(row, name):
                where = f"{self.where(row)}: the number under {self.heading(name)!r}"
                values[at] = number(values[at] * factors[at], where, **bounds)
        return values

    def _unit(self, name: str, units: Mapping[str, float]) -> str:
        words = heading_words(self.heading(name))
        bracketed = re.search(r"[(\[]([^)\]]*)", words)
        unit = bracketed[1].strip() if bracketed else words.rpartition(" ")[2]
        if bracketed and unit not in units:
            raise self.error(
                self.header,
                f"the unit of {self.heading(name)!r} cannot be used. "
                f"Convert the column to one of {listing(units, 20)}.",
            )
        return unit

    def _number(
        self, row: Row, name: str, blank: float | None, units: Mapping[str, float]
    ) -> tuple[Readings, str]:
        if not self.text(row, name):
            if blank is None:
                raise self.error(
                    row, f"the number under {self.heading(name)!r} is missing. Fill it in."
                )
            return dict.fromkeys(".,", blank), ""
        cell = row.cell(self.columns[name])
        found = typed(cell)
        if not found or found.before or (found.after and found.after not in units):
            raise self.error(
                row,
                f"{self.shown(row, name)} under {self.heading(name)!r} is not a plain number. "
                "Write one such as 1250.5 there, or remove the row.",
            )
        return found.readings, found.after or plain(cell.label) * (plain(cell.label) in units)

    def _shown_marks(self) -> set[str]:
        """The decimal marks that all the numbers of the first rows allow."""
        found = (typed(cell) for row in self.rows[:MAX_TITLE_ROWS] for cell in row.cells)
        return {".", ","}.intersection(*(x.readings for x in found if x and not x.before))

    def settled(
        self, readings: dict[str, list[Readings]], likely: set[str]
    ) -> dict[str, list[float]]:
        """Settle the decimal mark: by the column itself, or else by the others and `likely`."""
        marks = {}
        for name, column in readings.items():
            marks[name] = {".", ","}
            for row, found in zip(self.rows, column, strict=True):
                if not marks[name] & set(found):
                    raise self.error(
                        row,
                        f"{self.shown(row, name)} does not fit the decimal mark that the rows "
                        f"above have, {marks[name].pop()!r}. Write all the numbers in one way.",
                    )
                marks[name] &= set(found)
        shared = likely.intersection(*marks.values())
        values = {}
        for name, column in readings.items():
            possible = shared or marks[name]
            for row, found in zip(self.rows, column, strict=True):
                if len(possible) == 2 and found["."] != found[","] and self.text(row, name):
                    self._check_point(row, name, found["."], found[","])
            values[name] = [found[max(possible)] for found in column]  # the point, if it may be
        return values

    def _check_point(self, row: Row, name: str, point: float, comma: float) -> None:
        """Raise unless the point is the decimal mark of a number that could have either."""
        if self.sheet.separator != "," or "," in self.text(row, name):
            low, high = sorted((point, comma), key=math.fabs)
            raise self.error(
                row,
                f"{self.shown(row, name)} could be {low:g} or {high:g}. "
                f"Write {low:.4f} or {high:g}.",
            )

    def check_alignment(self) -> None:
        """Catch a number cut in two by the separator, which shifts the cells after it."""
        separator = self.sheet.separator
        shortest = min((len(row.cells) for row in self.rows), default=0)
        width = max((at for at, text in enumerate(self.headings, 1) if text), default=shortest)
        for row in self.rows:
            if separator == " ":
                shifted = len(row.cells) != width
            else:
                shifted = separator == "," and (
                    any(re.match(r"\d", cell.text) for cell in row.cells[width:])
                    or (len(row.cells) > shortest and self._looks_cut(row, width))
                )
            if shifted:
                shown = str(separator).join(cell.text for cell in row.cells)[:80]
                raise self.error(
                    row,
                    f"{shown!r} does not line up with the other rows. If a number holds the "
                    "separator, put it in quotes, or separate the columns with semicolons.",
                )

    def _looks_cut(self, row: Row, width: int) -> bool:
        return any(
            re.fullmatch(r"\D*[\d.]+", row.cell(column).text)
            and re.fullmatch(r"\d{2,3}(?:\.\d+)?", row.cell(column + 1).text)
            and (len(row.cells) > width or column + 1 not in self.columns.values())
            for column in self.columns.values()
        )


def read_table(
    source: Any,
    kind: str,
    required: Names,
    optional: Names | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a CSV file, a workbook or a DataFrame; `kind` is as in "a table of valves".

    A column that is not among the names goes by its own heading. A DataFrame's unnamed index is the
    first required column, if none is headed so.
    """
    names, key = {**required, **(optional or {})}, next(iter(required))
    if hasattr(source, "columns") and source.index.names == [None]:
        labelled = not hasattr(source.index, "step")  # a RangeIndex only counts the rows
        if labelled and not _headed([*map(str, source.columns)], names)[key]:
            source = source.rename_axis(key)

    def score(row: Row) -> tuple[int, bool, int]:
        found = _headed(row.texts, names)
        exact = sum(
            heading_words(text) in (name, *names[name]) for text in row.texts for name in names
        )
        return sum(bool(found[name]) for name in required), len(row.texts) > 1, exact

    def fits(each: Sheet) -> bool:
        return any(score(row)[:2] >= (len(required), True) for row in each.rows[:MAX_TITLE_ROWS])

    found = read_sheet(source, kind, fits, sheet, encoding)
    if not found.rows:
        raise InputError(f"{found.name} is empty. Give it the headings {listing(required)}.")
    header = max(found.rows[:MAX_TITLE_ROWS], key=score)
    rows = [row for row in found.rows if row.line > header.line and _is_data(row, header)]
    headings = [cell.text for cell in header.cells]
    if rows and all(re.fullmatch(r"[(\[].*[)\]]|-", text) for text in rows[0].texts):
        below = rows.pop(0)  # units in a row of their own
        headings = [f"{text} {below.cell(at).text}".strip() for at, text in enumerate(headings)]
    if rows and re.fullmatch(r"(?:grand )?(?:totals?|sum):?", plain(rows[-1].texts[0])):
        rows.pop()
    table = Table(found, header, headings, _columns(found, header, headings, names, required), rows)
    table.check_alignment()
    return table


def is_table(given: object) -> bool:
    """Whether this is a path or a DataFrame."""
    return isinstance(given, str | os.PathLike) or hasattr(given, "columns")


def read_column(source: Any, kind: str, names: Names) -> tuple[dict[str, float], str]:
    """Of two columns, the second's numbers by the first's ids; and the second's plain heading."""
    table, (key, name) = read_table(source, kind, names), names
    values = zip(table.ids(key, unique=True), table.numbers(name, least=0), strict=True)
    return dict(values), heading_words(table.heading(name))


def _is_data(row: Row, header: Row) -> bool:
    """Not a rule, a footnote or the headings again. No id holds a space."""
    is_remark = len(row.texts) == 1 and re.search(r"^#|\s", row.texts[0])
    return not is_remark and row.cells != header.cells and any(map(str.isalnum, "".join(row.texts)))


def _headed(headings: list[str], names: Names) -> dict[str, list[int]]:
    """By name, the columns headed so; or else by its other headings, or by those that start so."""
    words = [heading_words(re.sub(r"[(\[].*|^#", "", text)) for text in headings]
    spellings = {name: [plain(each) for each in (name, *names[name])] for name in names}
    found = {name: [at for at, x in enumerate(words) if x in spellings[name]] for name in names}
    free = [at for at in range(len(words)) if not any(at in each for each in found.values())]
    for name in names:
        starts = tuple(f"{each} " for each in spellings[name])
        own = [at for at in found[name] if words[at] == plain(name)]
        found[name] = own or found[name] or [at for at in free if words[at].startswith(starts)]
    return found


def _columns(
    sheet: Sheet, header: Row, headings: list[str], names: Names, required: Names
) -> dict[str, int]:
    columns = {}
    for name, found in _headed(headings, names).items():
        if len(found) > 1:
            shown = listing(repr(headings[at]) for at in found)
            raise sheet.error(header, f"the {name} could be any of {shown}. Rename all but one.")
        if found:
            columns[name] = found[0]
        elif name in required:
            shown = listing(repr(text[:40]) for text in header.texts)
            raise sheet.error(header, f"found no {name} column among {shown}. Head one {name!r}.")
    for at, text in enumerate(headings):
        if text and at not in columns.values() and columns.setdefault(text, at) != at:
            raise sheet.error(header, f"two columns are headed {text!r}. Rename one of them.")
    return columns
