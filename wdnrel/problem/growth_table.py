"""Futures from a spreadsheet of growth."""

from __future__ import annotations

import collections
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, unknown
from wdnrel.problem.future import LAST_YEAR, Future, checked_year
from wdnrel.problem.network import Network
from wdnrel.support.tables.cells import typed
from wdnrel.support.tables.sheets import Row
from wdnrel.support.tables.table import Names, Table, read_table

_NAMES: Names = {
    "year": [],
    "junction": ["node", "junction id", "node id"],
    "tag": ["district", "zone"],
    "future": ["scenario"],
    "growth": ["factor", "multiplier"],
    "probability": ["chance", "likelihood"],
}
_A_YEAR = re.compile(r"(?i)(?:year\s*)?(\d+)\W*")  # as a heading
_TOWN, _TAG, _JUNCTION = range(3)  # of which the later prevails
_PLACES = {_JUNCTION: "junction", _TAG: "tag"}
Place = tuple[int, str]


def read_futures(
    source: Any,
    network: Any,
    *,
    base_year: float = 0,
    sheet: str | None = None,
    encoding: str | None = None,
) -> list[Future]:
    """Read the futures of a `plan` from a CSV file, a workbook or a DataFrame.

    It has a ``year`` and a ``growth`` in each row, or a column for each year. Growth is a factor on
    today's demand: 1.2 for 20% more. A row is about a ``junction``, or about those with a ``tag``
    in the file's [TAGS], or with neither about the rest of the town. It belongs to a ``future``,
    which may have a ``probability``, or to "all". Each place's growth is linear between its own
    years.

    Parameters
    ----------
    network
        A `Network`, or anything that `Network` takes.
    base_year
        Today, such as 2025, if the years are those of the calendar.
    sheet, encoding
        A workbook's sheet, and a text file's code page, if they cannot be told.
    """
    table, junctions = _table(source, sheet, encoding), Network(network).junctions
    members: dict[Place, list[str]] = {(_JUNCTION, name): [name] for name in junctions.index}
    for name, tag in junctions["tag"].dropna().items() if "tag" in junctions else ():
        members.setdefault((_TAG, tag), []).append(name)
    members[_TOWN, ""] = list(junctions.index)
    series: dict[str, dict[Place, dict[float, float]]] = collections.defaultdict(dict)
    names = _futures(table)
    _check_unread(table, members, len({*names.values()} - {""}))
    for row, year, factor in _entries(table, number(base_year, "base_year", least=0)):
        own = series[names[row.line]].setdefault(_place(table, row, members), {})
        if own.setdefault(year, factor) != factor:
            raise table.error(row, f"year {year + base_year:g} has another growth above. Keep one.")
    if not series:
        raise InputError(f"{table.sheet.name} has no growth under its headings.")
    shared, chances = series.pop("", {}), _chances(table, names)
    return [
        Future(name, _growth(shared, own, members), probability=chances.get(name, 1))
        for name, own in (series or {"forecast": {}}).items()
    ]


def _table(source: Any, sheet: str | None, encoding: str | None) -> Table:
    """With years down the rows or, failing that, across the headings."""
    names, errors = dict(_NAMES), []
    for key in list(names)[:4]:
        required = {key: names.pop(key)}
        try:
            return read_table(
                source, "a table of growth", required, names, sheet=sheet, encoding=encoding
            )
        except InputError as error:
            errors.append(error)
    if str(errors[0]) == str(errors[1]):  # the fault is not in the headings
        raise errors[0]
    raise InputError(f"{errors[0]} With a column for each year, head one 'tag' or 'future'.")


def _check_unread(table: Table, members: dict[Place, list[str]], futures: int) -> None:
    """Refuse a column that may hold places or probabilities under a heading of its own."""
    whole = [row for row in table.rows if _place(table, row, members)[0] == _TOWN]
    for name, at in table.columns.items():
        if name in _NAMES or _A_YEAR.fullmatch(name):
            continue
        meant = [_PLACES[k] for k in _PLACES for row in whole if (k, row.cell(at).text) in members]
        found = [typed(row.cell(at)) for row in table.rows if row.cell(at).text]
        if futures > 1 and "probability" not in table.columns and found:
            meant += ["probability"] * all(x and not x.before and x.after in "%" for x in found)
        if meant:
            cure = f"If it holds the {meant[0]}, head it {meant[0]!r}; if not, remove it."
            raise table.error(table.header, f"the column {name!r} would not be read. {cure}")


def _entries(table: Table, base: float) -> Iterator[tuple[Row, float, float]]:
    """Each row, year from today and factor."""
    across = {name: _A_YEAR.fullmatch(table.heading(name)) for name in table.columns}
    columns = {name: [float(m[1])] * len(table.rows) for name, m in across.items() if m}
    down = "year" in table.columns and "year" not in columns
    if down and "growth" in table.columns:
        columns = {"growth": table.numbers("year")}
    elif not columns or down:
        cure = "Give it the columns 'year' and 'growth', or a column for each year, such as '10'."
        raise table.error(table.header, f"no growth can be found. {cure}")
    for name, years in columns.items():
        for row in table.rows:
            cell = row.cell(table.columns[name])
            if "%" in table.heading(name) + cell.text + (cell.label or ""):
                raise table.error(row, "growth is a factor, not a percentage: 1.2 for 20% more.")
        factors = table.numbers(name, None if name == "growth" else np.nan, least=0)
        for row, year, factor in zip(table.rows, years, factors, strict=True):
            if not base <= year <= base + LAST_YEAR:
                cure = "Count from today, or give the calendar's year of today as base_year."
                raise table.error(row, f"year {year:g} makes no sense. {cure}")
            if not np.isnan(factor):
                yield row, checked_year(year - base, table.where(row)), factor


def _place(table: Table, row: Row, members: dict[Place, list[str]]) -> Place:
    for kind, column in _PLACES.items():
        name = table.text(row, column)
        if (kind, name) in members:
            return kind, name
        if name and name.lower() != "all":
            raise unknown(column, name, (n for k, n in members if k == kind), table.where(row))
    return _TOWN, ""


def _futures(table: Table) -> dict[int, str]:
    """By line, its future as that was first spelt: "Fast" and "fast." are one. Blank is all."""
    first, names = {"": "", "all": ""}, dict[int, str]()
    for row in table.rows:
        name = table.text(row, "future")
        if not name and any(first.values()):  # merged cells read so too
            cure = "Name it, or write 'all'."
            raise table.error(row, f"a blank future could be the one above, or every one. {cure}")
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        names[row.line] = first.setdefault(key, name)
    return names


def _chances(table: Table, names: dict[int, str]) -> dict[str, float]:
    """By future, from any of its rows."""
    found: dict[str, float] = {}
    given = table.numbers("probability", np.nan, {"%": 0.01}, above=0)
    for row, chance in zip(table.rows, given, strict=True):
        name = names[row.line]
        if not np.isnan(chance) and found.setdefault(name, chance) != chance:
            raise table.error(row, f"future {name!r} has another probability above. Keep one.")
    for row in table.rows if found else ():
        if (name := names[row.line]) and name not in found:
            raise table.error(
                row, f"future {name!r} has no probability, and others do. Give it one."
            )
    return found


def _growth(
    shared: dict[Place, dict[float, float]],
    own: dict[Place, dict[float, float]],
    members: dict[Place, list[str]],
) -> dict[float, Any]:
    """As `Future` takes it."""
    series = {place: shared.get(place, {}) | own.get(place, {}) for place in sorted(shared | own)}
    growth: dict[float, Any] = {year: {} for each in series.values() for year in each}
    for place, each in series.items():
        years, factors = zip(*sorted(({0: 1.0} | each).items()), strict=True)
        for year in growth:
            factor = float(np.interp(year, years, factors))
            alone = list(series) == [(_TOWN, "")]
            growth[year] = factor if alone else growth[year] | dict.fromkeys(members[place], factor)
    return growth
