"""One cell of a table: its words, and its number as people type one."""

from __future__ import annotations

import decimal
import numbers
import re
import unicodedata
from typing import NamedTuple

LONGEST = 200  # longer cells are remarks
_NUMBER = re.compile(r"(\D*?)([-+]?[.,]?\d(?:[\d.,' ]*\d)?(?:e[-+]?\d+)?)(?:[.,]-*)?(.*)", re.S)
_FRACTION = re.compile(r"(?:(\d+)[ -]+)?(\d{1,2})/(2|4|8|16)(?!\d)(.*)", re.S)

Readings = dict[str, float]  # a number's value by decimal mark, for each mark that it could have


class Cell(NamedTuple):
    """What a cell shows and, if a spreadsheet holds it as a number, that number."""

    text: str
    number: float | None = None
    label: str = ""  # the text in that number's format, which may be its unit


class Typed(NamedTuple):
    """A number, and the plain text on each side of it."""

    before: str
    readings: Readings
    after: str


def cell_of(value: object) -> Cell:
    """A whole number shows no decimals, since it may be an id."""
    if isinstance(value, Cell):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real | decimal.Decimal):
        return Cell(str(value).strip())
    # By way of its text, so that a 32-bit 101.6 does not become 101.5999985.
    return Cell(str(value).removesuffix(".0"), float(str(value)))


def plain(text: str) -> str:
    """Lower case, with no accents and with ordinary spaces, quotes and signs."""
    text = re.sub(r"(?<=\d)(?=[¼-¾⅛-⅞])", " ", text[:LONGEST])  # or 1½ would become 11/2
    text = re.sub(r"(?<=\d)[\xb2\xb3\xb9\u2070-\u2079]", "?", text)  # a footnote is no digit
    text = unicodedata.normalize("NFKD", text).casefold()
    text = "".join(x for x in text if unicodedata.category(x) not in ("Mn", "Cf"))
    text = re.sub("[\u2019\u2032]", "'", text).replace("''", '"').replace("\u201d", '"')
    return " ".join(text.replace("\u2044", "/").replace("\u2212", "-").replace("_", " ").split())


def heading_words(text: str) -> str:
    """As `plain`, with costPerMetre taken apart."""
    return plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:LONGEST]))


def typed(cell: Cell) -> Typed | None:
    """The cell's number, or None if it starts with none that can be read."""
    if len(cell.text) > LONGEST:
        return None
    text = plain(cell.text)
    if found := _FRACTION.fullmatch(text):
        if int(found[2]) >= int(found[3]):
            return None
        value = int(found[1] or 0) + int(found[2]) / int(found[3])
        before, readings, after = "", dict.fromkeys(".,", value), found[4]
    elif found := _NUMBER.fullmatch(text):
        before, readings, after = found[1], _readings(found[2]), found[3]
    else:
        return None
    if cell.number is not None:
        readings = dict.fromkeys(".,", cell.number)
    return Typed(before.strip(), readings, after.strip()) if readings else None


def _readings(digits: str) -> Readings:
    found = {}
    for mark, other in (".,", ",."):
        # Groups of three, or of two and then three as in India.
        whole = rf"\d*|[1-9]\d{{0,2}}([{other}' ])(?:\d{{3}}\1)*\d{{3}}"
        whole += rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
        if re.fullmatch(rf"[-+]?(?:{whole})(?:[{mark}]\d+)?(?:e[-+]?\d+)?", digits):
            found[mark] = float(re.sub(f"[{other}' ]", "", digits).replace(mark, "."))
    return found
