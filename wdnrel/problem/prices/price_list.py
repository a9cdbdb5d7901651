"""Read a supplier's price list as a `Catalog`."""

from __future__ import annotations

import itertools
import math
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from wdnrel.errors import InputError, one_of, warn
from wdnrel.hydraulics.units import METRES
from wdnrel.problem.prices import cells
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.prices.cells import Amount, Length, UnclearUnit
from wdnrel.problem.prices.layout import Layout, find_layout, is_data, warn_of_unread_columns
from wdnrel.support.tables.cells import plain
from wdnrel.support.tables.sheets import Row, read_sheet

if TYPE_CHECKING:
    import pandas as pd

MAX_DIAMETER_METRES = 20.0
_SIZE_UNITS = ("mm", "cm", "in")  # in a column of units, these cannot be what a price buys
_THOUSANDTHS = re.compile(
    r"(?:milli|10\W{0,2}[-\u2212]3|10\u207b\u00b3|0[.,]001|1/1,?000|1e-0?3)\W*"
    r"(?:(?P<feet>ft|f[eo]{2}t)|m|met(?:er|re)s?)\b",
    re.IGNORECASE,
)
_OTHER_SCALE = re.compile(r"\d\s*mm\b|\b[u\u00b5\u03bc]m\b|micro", re.IGNORECASE)
_SIGNS = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "euros": "€", "gbp": "£"}


def read_catalog(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    diameter_unit: str | None = None,
    cost_per: str | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Catalog:
    """Read sizes and prices from a CSV file, a workbook (.xlsx, .xls, .ods) or a DataFrame.

    The separator, the headings and the units are found in the file. Where it could be read in
    two ways, the error names the keyword that settles it.

    Parameters
    ----------
    source
        A table with a row for each size: internal diameter, price of a unit length and,
        optionally, roughness. Two columns with no headings are diameter and price.
    diameter_unit, cost_per
        Units, as `Catalog` takes them, for a list that does not state its own. Default: the
        network's. A unit that contradicts the list is an error.
    columns
        A heading, or a position counted from 1, for any of ``"diameter"``, ``"cost"`` and
        ``"roughness"``. ``{"roughness": None}`` leaves that column out.
    decimal
        ``"."`` or ``","``, for numbers such as 1,234.
    sheet
        The name of a workbook's sheet.
    encoding
        The code page of a text file that is neither Unicode nor Windows-1252.
    """
    for name, unit in (("diameter_unit", diameter_unit), ("cost_per", cost_per)):
        if unit is not None:
            one_of(unit, METRES, name)
    if decimal is not None:
        one_of(decimal, (".", ","), "decimal")
    if isinstance(source, list | tuple | dict):
        raise InputError("read_catalog takes a table. For lists, use Catalog(diameters, costs).")
    rows = read_sheet(source, "a price list", lambda x: any(map(is_data, x.rows)), sheet, encoding)
    layout = find_layout(rows, columns)
    amounts = {name: [_amount(layout, row, name) for row in layout.rows] for name in layout.columns}
    _check_currency(layout, amounts["cost"])
    height = _roughness_unit(layout, amounts["roughness"]) if "roughness" in amounts else None
    values = _values(layout, amounts, decimal)
    diameter_unit, sizes = _units(layout, "diameter", amounts["diameter"], diameter_unit)
    cost_per, lengths = _units(layout, "cost", amounts["cost"], cost_per)

    found: dict[float, tuple[Row, float, float]] = {}
    roughness = values.get("roughness", [0.0] * len(layout.rows))
    for index, row in enumerate(layout.rows):
        size = values["diameter"][index]
        size = size if sizes[index] == 1 else round(size * sizes[index], 9)
        if not 0 < size * METRES[diameter_unit or "mm"] <= MAX_DIAMETER_METRES:
            shown = f"{size:g} {diameter_unit or ''}".strip()
            raise layout.error(row, f"{shown} is no pipe's diameter. Check the value and its unit.")
        entry = (row, values["cost"][index] / lengths[index], roughness[index])
        earlier = found.setdefault(size, entry)
        if earlier[1:] != entry[1:]:
            raise layout.error(
                row,
                f"diameter {size:g} is also on {layout.sheet.place(earlier[0])}, with other "
                "values. Keep one of them, or give each material a list of its own.",
            )
    if not {"diameter", "cost"} <= set(columns or ()):
        warn_of_unread_columns(layout)
    _check_bargains(layout, {size: entry[:2] for size, entry in found.items()})
    catalog = Catalog(
        list(found),
        [entry[1] for entry in found.values()],
        [entry[2] for entry in found.values()] if "roughness" in values else None,
        diameter_unit,
        cost_per,
        roughness_unit=height,
    )
    catalog._set(_source=layout.sheet.name)
    return catalog


def _check_bargains(layout: Layout, prices: dict[float, tuple[Row, float]]) -> None:
    """A search lays a mistyped price, or a 0 that means "not stocked", everywhere."""
    falls = [
        (prices[larger][1], larger, smaller)
        for smaller, larger in itertools.pairwise(sorted(prices))
        if prices[larger][1] < prices[smaller][1]
    ]
    if falls:
        price, larger, smaller = min(falls)
        row, fault = prices[larger][0], f"diameter {larger:g} costs less than {smaller:g}"
        if price == 0:
            raise layout.error(row, f"{fault}. Give its price, or remove a size that is not sold.")
        warn(str(layout.error(row, f"{fault}, so a search will favour it. Check both prices.")))


def _amount(layout: Layout, row: Row, name: str) -> Amount:
    cell = row.cell(layout.columns[name])
    found = cells.amount(cell)
    if found and (found.per or found.currency) and name != "cost":
        found = None
    if found and found.unit and name == "cost":  # "45 €/m" has `per`; "45 m" is a length
        found = None
    if found is None:
        cure = "Write one number there, or remove the row."
        if cell.text.startswith("="):
            cure = "Open the workbook and save it again, so that its formulas are calculated."
        elif name == "roughness":
            cure = "Write one number there, or pass columns={'roughness': None}."
        fault = f"{layout.shown(row, name)} is not a number" if cell.text else "is missing"
        raise layout.error(row, f"the {name} {fault}. {cure}")
    if not all(
        math.isfinite(value) and (value >= 0 if name == "cost" else value > 0)
        for value in found.readings.values()
    ):
        bound = "0 or more" if name == "cost" else "above 0"
        raise layout.error(
            row, f"the {name} {layout.shown(row, name)} must be finite and {bound}. Correct it."
        )
    return _with_unit_columns(layout, row, name, found)


def _with_unit_columns(layout: Layout, row: Row, name: str, found: Amount) -> Amount:
    """Add what a column headed Unit says about this amount."""
    for column in layout.others("unit"):
        text = row.cell(column).text
        if not text or name == "roughness" or column in layout.columns.values():
            continue
        try:
            units = cells.price_lengths(text) or cells.price_lengths(f"per {text}")
        except UnclearUnit:
            units = set()
        if len(units) != 1:
            raise layout.error(
                row,
                f"the unit {text[:60]!r} is not a length. Give prices per length, such as m or ft.",
            )
        unit = units.pop()
        about_size = cells.role(layout.headings[column] + " x") == "diameter"
        if (about_size or unit.unit in _SIZE_UNITS) == (name == "diameter"):
            if (found.unit or found.per or unit) != unit:
                raise layout.error(
                    row, f"{layout.shown(row, name)} is not in {text!r}. Correct one of them."
                )
            found = replace(found, unit=unit) if name == "diameter" else replace(found, per=unit)
    return found


def _check_currency(layout: Layout, costs: list[Amount]) -> None:
    first = None
    columns = layout.others("currency")
    for row, cost in zip(layout.rows, costs, strict=True):
        sign = cost.currency or (plain(row.cell(columns[0]).text) if columns else "")
        sign = _SIGNS.get(sign, sign.rstrip("."))
        first = first or sign
        if sign and sign != first:
            raise layout.error(
                row,
                f"{layout.shown(row, 'cost')} is in {sign}, and an earlier price is in {first}. "
                "Convert the prices to one currency.",
            )


def _roughness_unit(layout: Layout, amounts: list[Amount]) -> str | None:
    heading = layout.heading("roughness")
    scaled = _THOUSANDTHS.sub(lambda found: " millifeet " if found["feet"] else " mm ", heading)
    units = cells.size_units(scaled) | {found.unit.unit for found in amounts if found.unit}
    units |= {"millifeet"} if "millifeet" in scaled else set()
    if _OTHER_SCALE.search(scaled) or len(units) > 1 or units - {"mm", "millifeet"}:
        raise layout.error(
            layout.header,
            f"the unit of {heading!r} cannot be used: EPANET takes mm, or thousandths of a foot. "
            "Convert it, or pass columns={'roughness': None}.",
        )
    return units.pop() if units else None


def _values(
    layout: Layout, amounts: dict[str, list[Amount]], decimal: str | None
) -> dict[str, list[float]]:
    for name, column in amounts.items():
        for row, found in zip(layout.rows, column, strict=True):
            if decimal and decimal not in found.readings:
                raise layout.error(
                    row,
                    f"{layout.shown(row, name)} does not fit the decimal mark that decimal= "
                    f"gives, {decimal!r}. Write all the numbers in one way.",
                )
    readings = {name: [found.readings for found in column] for name, column in amounts.items()}
    return layout.settled(readings, set(decimal or ".,"))


def _units(
    layout: Layout, name: str, amounts: list[Amount], given: str | None
) -> tuple[str | None, list[float]]:
    """The column's unit, and how many of it each row's own unit makes."""
    keyword = "diameter_unit" if name == "diameter" else "cost_per"
    example = f"{keyword}={'mm' if name == 'diameter' else 'm'!r}"
    heading = layout.heading(name)
    if name == "cost" and cells.is_priced_by_size(heading):
        raise layout.error(
            layout.header,
            f"{heading!r} is a price for each unit of diameter. Multiply it by the diameter, "
            "for the price of a unit length.",
        )
    try:
        stated = (cells.size_unit if name == "diameter" else cells.price_length)(heading)
    except UnclearUnit:
        if given is None:
            raise layout.error(
                layout.header,
                f"{heading!r} does not name one unit of length. Reword it, or give the unit, "
                f"as in {example}.",
            ) from None
        stated = None
    if stated and given and stated.unit != given:
        raise layout.error(
            layout.header,
            f"{heading!r} contradicts {keyword}={given!r}. Leave that out, or correct the "
            "heading; conversion to the network's units is automatic.",
        )
    common = stated or (Length(given) if given else None)
    own = [found.unit or found.per for found in amounts]
    if common is None and not any(own):
        _check_notes(layout, name, example)
        if name == "cost" and layout.others("length"):
            raise layout.error(
                layout.header,
                f"beside a column of lengths, {heading!r} could be the price of a whole pipe. "
                f"If it is that of a unit length, give the unit, as in {example}.",
            )
        return None, [1.0] * len(own)
    lengths = []
    for row, length in zip(layout.rows, own, strict=True):
        shown = layout.shown(row, name)
        if length and common and length != common:
            source = f"the heading {heading!r}" if stated else f"{keyword}={given!r}"
            raise layout.error(
                row, f"the {name} {shown} has unit {length}, against {source}. Correct one of them."
            )
        length = length or common
        if length is None:
            raise layout.error(
                row, f"{shown} has no unit, unlike other rows. Add one, or pass {example} or such."
            )
        lengths.append(length)
    names = {length.unit for length in lengths}
    unit = names.pop() if len(names) == 1 else "mm" if name == "diameter" else "m"
    return unit, [x.times * (METRES[x.unit] / METRES[unit]) for x in lengths]


def _check_notes(layout: Layout, name: str, example: str) -> None:
    """A unit in a title may or may not be the column's, so it is neither used nor ignored."""
    for row in layout.notes:
        text = " ".join(row.texts)
        try:
            named = bool(
                cells.price_lengths(text)
                if name == "cost"
                else cells.size_units(text.replace('"', "")) & set(_SIZE_UNITS)
            )
        except UnclearUnit:
            named = name == "cost"
        if named:
            raise layout.error(
                row,
                f"{text[:80]!r} mentions a unit, but the {name} column has none. Put the unit "
                f"in its heading, or give it, as in {example}.",
            )
