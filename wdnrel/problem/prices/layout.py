"""Where things are in a price list: its headings, its columns and its rows of prices."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from wdnrel.errors import InputError, listing, one_of, warn
from wdnrel.problem.prices.cells import amount, is_inner, is_outer, role
from wdnrel.support.tables.cells import plain
from wdnrel.support.tables.sheets import Row, Sheet
from wdnrel.support.tables.table import MAX_TITLE_ROWS, Table

MAX_ROWS = 5_000

Columns = Mapping[str, str | int | None]
_ROLES = ("diameter", "cost", "roughness")
_TOTAL = re.compile(
    r"\W*(?:(?:sub|grand|sous)\W?)?(?:total[eit]?s?|totaux|totaal|sum(?:m?a|me)?|som(?:m[ae]|a)?"
    r"|(?:gesamt|zwischen|end)summe|(?:ins)?gesamt|razem|celkem|toplam|итого|всего|合计|合計"
    r"|average|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio)\b"
)
# Anything more after the word could make it the name of a product.
_AFTER_TOTAL = re.compile(r"(?:\W|general|geral|generale|costs?|prices?|all|of|sizes|pipes)*")
_LAYING = re.compile(r"(?:labou?r|laying|laid|install\w*|excavat\w*|trench\w*|reinstat\w*)\W*$")
# Headings of numbers that cannot be a diameter, a price or a roughness.
_BESIDE_THE_POINT = re.compile(
    r"\W*$|.*\b(?:item|no|nr|number|code|ref\w*|sku|arti[ck]\w*|pos|index|unnamed|year|date|stock"
    r"|weight|gewicht|kg|lbs?|pn|class|pressure)\b"
)


@dataclass(frozen=True)
class Layout(Table):
    """A price list's table, whose columns are named by role."""

    notes: list[Row]  # titles and footnotes

    def others(self, name: str) -> list[int]:
        return [column for column, text in enumerate(self.headings) if role(text) == name]

    def _check_point(self, row: Row, name: str, point: float, comma: float) -> None:
        """Between commas 1.234 is a decimal, unless it stands among the likes of 850."""
        texts = [self.text(each, name) for each in self.rows]
        if self.sheet.separator != "," or not all("." in x and "," not in x for x in texts):
            raise self.error(
                row,
                f"{self.shown(row, name)} could be {point:g} or {comma:g}. Pass "
                f"decimal='.' for {point:g}, or decimal=',' for {comma:g}.",
            )


def is_data(row: Row) -> bool:
    """Whether a row has numbers enough for a size and a price."""
    return sum(bool(amount(cell)) for cell in row.cells if cell.text) > 1


def _is_header(row: Row) -> bool:
    return {"diameter", "cost"} <= {role(x.text) for x in row.cells if x.text and not amount(x)}


def find_layout(sheet: Sheet, columns: Columns | None) -> Layout:
    """Find the parts of the table, or say what stands in the way."""
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError("columns must be a dict, such as {'diameter': 'Bore', 'cost': 'Laid'}.")
    wanted = {one_of(key, _ROLES, "columns"): value for key, value in (columns or {}).items()}
    rows = sheet.rows
    if len(rows) > MAX_ROWS:
        raise InputError(
            f"{sheet.name} passes the limit of {MAX_ROWS:,} rows. Keep only the prices in it."
        )
    top, start = _find_header(sheet, wanted)
    body = rows[start:]
    if top is None:
        header, headings, notes = body[0], [], rows[:start]
    else:
        header, notes = rows[top], rows[:top]
        # Units often stand in a row of their own; a lone cell there is a group's title.
        parts = [row for row in rows[top:start] if row is header or len(row.texts) > 1]
        notes += [row for row in rows[top:start] if row not in parts]
        width = max(len(row.cells) for row in parts)
        headings = [" ".join(row.cell(i).text for row in parts).strip() for i in range(width)]
    if sheet.separator == " " and _is_comment_sign(headings, body):
        del headings[0]
    chosen = _choose(sheet, header, headings, body, wanted)
    prices: list[Row] = []
    for row in body:
        if headings and row.cells == header.cells:  # repeated on each page
            continue
        if not is_data(row) and _is_header(row) and len(row.texts) >= len(header.texts):
            raise sheet.error(row, "a second table starts here. Keep one table in a file or sheet.")
        is_note = (
            _is_total(row, prices, chosen) or _is_note(row, chosen) or _is_nothing(row, chosen)
        )
        (notes if is_note else prices).append(row)
    if not prices:
        raise sheet.error(header, "no prices follow the headings. Give a row for each diameter.")
    layout = Layout(sheet, header, headings, chosen, prices, notes)
    layout.check_alignment()
    _refuse_bare_total(layout)
    return layout


def warn_of_unread_columns(layout: Layout) -> None:
    """Numbers under an unknown heading may be something that was meant to be read."""
    unread = [
        heading
        for column, heading in enumerate(layout.headings)
        if column not in layout.columns.values()
        and role(heading) is None
        and not _BESIDE_THE_POINT.match(plain(heading))
        and all(amount(row.cell(column)) for row in layout.rows)
    ]
    if unread:
        positions = {name: layout.columns[name] + 1 for name in ("diameter", "cost")}
        warn(
            f"{layout.sheet.name}: the numbers under {listing(map(repr, unread))} are not "
            f"used. The internal diameter is read from {layout.heading('diameter')!r}, and "
            f"the cost from {layout.heading('cost')!r}. Choose other columns, or confirm these "
            f"with columns={positions}."
        )


def _is_comment_sign(headings: list[str], body: list[Row]) -> bool:
    """Whether the first heading only makes a comment of the line, and heads no rows' numbers."""
    signed = bool(headings and re.fullmatch(r"[#%;!*]+|//|--", headings[0]))
    return signed and not all(row.cell(0).text == str(n) for n, row in enumerate(body, 1))


def _has_amount(row: Row) -> bool:
    return any(amount(cell) for cell in row.cells if cell.text)


def _find_header(sheet: Sheet, wanted: Columns) -> tuple[int | None, int]:
    """Positions of the header, if there is one, and of the first row below it that has prices."""
    rows = sheet.rows[:MAX_TITLE_ROWS]
    names = {plain(value) for value in wanted.values() if isinstance(value, str)}
    top = None
    for index, row in enumerate(rows):
        # A title can look like a header, so the last one before the numbers is taken.
        if _is_header(row) or (names and names <= {plain(cell.text) for cell in row.cells}):
            top = index
        elif top is not None and (_has_amount(row) or any(x.text[:1].isdigit() for x in row.cells)):
            return top, index
    start = next((index for index, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        raise InputError(
            f"{sheet.name} has no row with both a diameter and a price among its first "
            f"{MAX_TITLE_ROWS}. Give each size a row, under "
            "headings such as 'Diameter (mm)' and 'Cost per m'."
        )
    while start and _has_amount(rows[start - 1]):  # a faulty first row is no title
        start -= 1
    return (start - 1 if start and len(rows[start - 1].texts) > 1 else None), start


def _choose(
    sheet: Sheet, header: Row, headings: list[str], body: list[Row], wanted: Columns
) -> dict[str, int]:
    width = max(len(row.cells) for row in (header, *body))
    used = [i for i in range(width) if any(re.search(r"\d", row.cell(i).text) for row in body)]
    chosen = {
        name: _named(sheet, header, headings, width, value)
        for name, value in wanted.items()
        if value is not None
    }
    if not headings and not chosen:
        data = [row for row in body if is_data(row)]
        used = [i for i in used if any(row.cell(i).text for row in data)]
        if len(used) == 2:
            return {"diameter": used[0], "cost": used[1]}
    for name in _ROLES:
        if name in chosen or (name == "roughness" and name in wanted):
            continue
        free = [i for i in used if i < len(headings) and i not in chosen.values()]
        found = [i for i in free if role(headings[i]) == name]
        if len(found) == 1:
            others = (i for i in free if role(headings[i]) is None)
            found += [i for i in others if _is_rival(name, headings[i], body, i, found[0])]
        if len(found) > 1:
            likely = (i for i in found if is_inner(headings[i]) or _TOTAL.match(plain(headings[i])))
            raise sheet.error(
                header,
                f"the {name} could be any of {listing(repr(headings[i]) for i in found)}. "
                f"Choose one, as in columns={{{name!r}: {headings[next(likely, found[0])]!r}}}.",
            )
        if found and name == "diameter" and is_outer(headings[found[0]]):
            raise sheet.error(
                header,
                f"{headings[found[0]]!r} is an outside diameter, and head loss depends on the "
                "inside one. Add that, or to use this one anyway pass "
                f"columns={{'diameter': {headings[found[0]]!r}}}.",
            )
        if found:
            chosen[name] = found[0]
        elif name != "roughness":
            raise sheet.error(
                header,
                f"found no {name} column with numbers among "
                f"{listing(repr(text[:40]) for text in header.texts)}. Head one "
                f"{name!r}, or give headings or positions, as in "
                "columns={'diameter': 1, 'cost': 2}.",
            )
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"columns={dict(wanted)!r} uses one column twice. Give each its own.")
    return chosen


def _is_rival(name: str, heading: str, body: list[Row], column: int, first: int) -> bool:
    """Whether a column is a part of the price, or a bore under the heading ID."""
    if name == "cost":
        return bool(_LAYING.match(plain(heading)))
    pairs = [
        (bore, size)
        for mark in ".,"
        for bore, size in zip(
            _readings(body, column, mark), _readings(body, first, mark), strict=True
        )
        if math.isfinite(bore + size)
    ]
    # A plastic pipe's bore is down to 0.6 of its nominal size, and an iron one's up to 1.2.
    is_near = bool(pairs) and all(0.6 * size < bore < 1.2 * size for bore, size in pairs)
    return name == "diameter" and is_inner(heading) and is_near


def _named(sheet: Sheet, header: Row, headings: list[str], width: int, value: str | int) -> int:
    if isinstance(value, str):
        found = [
            i
            for i, text in enumerate(headings)
            if plain(value) in (plain(text), plain(header.cell(i).text))
        ]
        if len(found) == 1:
            return found[0]
    elif type(value) is int and 1 <= value <= (len(headings) or width):
        return value - 1
    raise sheet.error(
        header,
        f"columns= names {value!r}, which is not one column of this table. Give a position "
        f"counted from 1, or a heading: {listing(repr(x) for x in headings if x) or 'none here'}.",
    )


def _readings(rows: list[Row], column: int, mark: str) -> list[float]:
    amounts = (amount(row.cell(column)) for row in rows)
    return [found.readings.get(mark, math.nan) if found else math.nan for found in amounts]


def _is_sum(row: Row, above: list[Row], column: int) -> bool:
    """Whether a cell adds up two or more cells straight above it."""
    for mark in ".,":
        total, *parts = _readings([row, *above[::-1]], column, mark)
        sums = list(itertools.accumulate(parts))[1:]
        if any(math.isclose(total, each, rel_tol=1e-4) for each in sums):
            return True
    return False


def _is_total(row: Row, above: list[Row], chosen: dict[str, int]) -> bool:
    """A labelled total may have a number under the diameters too."""
    labels = map(plain, row.texts)
    rests = [label[found.end() :] for label in labels if (found := _TOTAL.match(label))]
    if any(_AFTER_TOTAL.fullmatch(rest) for rest in rests):
        return True
    return bool(rests) and _is_sum(row, above, chosen["diameter"])


def _refuse_bare_total(layout: Layout) -> None:
    """A last row that sums three or more is hardly a size, though sizes such as 100 + 150 are."""
    *above, last = layout.rows
    for mark in ".," * (len(above) > 2):
        *sizes, size = _readings(layout.rows, layout.columns["diameter"], mark)
        *costs, cost = _readings(layout.rows, layout.columns["cost"], mark)
        # Prices in proportion to the diameter add up whenever the diameters do.
        in_step = all(math.isclose(c * size, cost * s) for s, c in zip(sizes, costs, strict=True))
        if math.isclose(size, sum(sizes)) and math.isclose(cost, sum(costs)) and not in_step:
            raise layout.error(
                last,
                f"diameter {size:g} and its price are the sums of the rows above. If this is a "
                "total, remove it or label it 'Total'; if it is a size, move it up a row.",
            )


def _is_nothing(row: Row, chosen: dict[str, int]) -> bool:
    """The row 0,0 stands for "do nothing", which decisions offer without it."""
    size, cost = row.cell(chosen["diameter"]).text, amount(row.cell(chosen["cost"]))
    return bool(size and cost and not any(cost.readings.values()) and not re.search("[1-9]", size))


def _is_note(row: Row, chosen: dict[str, int]) -> bool:
    """Whether the row can be passed over without losing a size."""
    size, cost = row.cell(chosen["diameter"]), row.cell(chosen["cost"])
    if amount(size) or re.match(r"\W*\d+\S*$", size.text) or size.text.startswith("="):
        return False
    if _TOTAL.match(plain(row.texts[0])):
        return True
    return not (is_data(row) or amount(cost) or re.match(r"\W*\d", cost.text))
