"""The meaning of one cell of a price list: an amount, or a column's heading."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from typing import NamedTuple

from wdnrel.support.tables.cells import Cell, Readings, heading_words, typed

_SPELLINGS = {
    "mm": "mm millimeter millimeters millimetre millimetres milimetros мм",
    "cm": "cm centimeter centimeters centimetre centimetres",
    "m": "m meter meters metre metres metro metros mtr lm ml lfm м",
    "km": "km kilometer kilometers kilometre kilometres км",
    "in": "in inch inches zoll pulg pulgadas pouces pol",
    "ft": "ft foot feet lf",
    "yd": "yd yard yards",
    "mi": "mi mile miles",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

_CODES = (
    "usd|eur|euros?|dollars?|gbp|chf|cad|aud|nzd|inr|jpy|cny|rmb|brl|mxn|zar|egp|sek|nok|dkk|pln"
    "|czk|huf|ron|rub|aed|sar|kr|rs|fr|zł|kc"
)
_CURRENCY = re.compile(rf"(?:\b(?:us|ca?|au?|nz|hk|r))?[$¢-¥₠-₿元円]|(?<![a-z])(?:{_CODES})\b\.?")
_WORD = re.compile(r"[^\W\d_]+")
_PER = re.compile(
    r"(?:/|\b(?:per|pro|par|por|je|al)(?![a-z]))\s*(\d[\d.,]*)?\s*"
    r"(?:(?:linear|lineal|lin|running|lfd)\b\.?\s*)?(unit length|[^\W\d_]+\d?)"
)
_COST = re.compile(
    r"\b(?:(?:unit)?(?:cost[eos]?|prices?)|\w*preise?|\w*kosten|prix|couts?|precios?|prezzo|preco"
    r"|custo|rates?|cena|prijs|pris|цена)\b"
)
_OTHER_RATE = re.compile(r"\b(?:flow|break\w*|burst|failure|leak\w*|tax|vat|discount) rates?\b")
_DIAMETER = re.compile(
    r"\b(?:diam\w*|dia|dn|nps|sizes?|bore|\w*durchmesser|nennweite|srednica|диаметр)\b|[ø⌀]"
)
_ROUGHNESS = re.compile(
    r"\b(?:rough\w*|rugos\w*|rauh\w*|scabrezza|hazen|manning\w*|hw|hwc|chw|ks|h-w)\b"
    r"|^c(?:[ -]?(?:factor|value|coeff\w*))?$|^(?:k|e|epsilon)\W+mm\W*$"
    r"|^(?:coef\w*|factor)\W+c$"
)
_LENGTH = re.compile(r"(?:pipe )?(?:length|\w*lange|longueur|longitud|lunghezza|comprimento)\b")
_INNER = re.compile(r"\b(?:i\.?d|intern\w*|interi\w*|inner|inside|innen\w*)\b")
# As in $/inch-ft. In "per m in EUR" the word is a preposition.
_BY_SIZE = re.compile(
    r"(?:/|\bper )\s*(?:(?:in|inch|mm|cm)\W+(?:(?:dia\w*|per)\W+)*{0}"
    r"|{0}(?: ?[-/] ?| per )(?:in|inch|mm|cm))\b".format("(?:ft|foot|lf|m|metre|meter|km|mile)")
)
_OUTER = re.compile(r"\b(?:od|outer|outside|extern\w*|exterior|exterieur|aussen\w*)\b")
_UNIT_COLUMN = re.compile(
    r"(?:(?:price|cost|length|diameter|size) )?(?:units?|uom|per|einheit|unite|unidad)"
    r"(?: of measure\w*)?"
)
_HARMLESS = re.compile(r"in|id|od|d|dn|di|en|(?:int|inn|ins|nom|ext|out|diam)\w*")


class Length(NamedTuple):
    """A unit, or a multiple of one as in "per 100 ft"."""

    unit: str
    times: float = 1.0

    def __str__(self) -> str:
        return self.unit if self.times == 1 else f"{self.times:g} {self.unit}"


@dataclass(frozen=True)
class Amount:
    """A number with what was written around it."""

    readings: Readings
    unit: Length | None = None
    per: Length | None = None
    currency: str | None = None


class UnclearUnit(Exception):
    """The text names a unit that cannot be used."""


@functools.lru_cache(maxsize=256)  # asked again for each row
def role(heading: str) -> str | None:
    """What a column holds, going by its heading."""
    text = heading_words(heading)
    words = _WORD.findall(text)
    if _UNIT_COLUMN.fullmatch(text):
        return "unit"
    if text == "currency":
        return "currency"
    if (_COST.search(text) or _CURRENCY.search(text)) and not _OTHER_RATE.search(text):
        return "cost"
    if _ROUGHNESS.search(text):
        return "roughness"
    if _LENGTH.match(text):
        return "length"
    if _DIAMETER.search(text) or words == ["d"]:
        return "diameter"
    # Without a unit, ID is more likely an identifier than an internal diameter.
    name = "".join(words[:-1])
    if (name in ("d", "di", "od") or _INNER.fullmatch(name)) and words[-1] in UNITS:
        return "diameter"
    return None


def is_inner(heading: str) -> bool:
    """Whether a heading names the inside diameter."""
    return bool(_INNER.search(heading_words(heading)))


def is_priced_by_size(heading: str) -> bool:
    """Whether a price is for each unit of diameter as well as of length."""
    return bool(_BY_SIZE.search(heading_words(heading)))


def is_outer(heading: str) -> bool:
    """Whether a heading names the outside diameter."""
    return bool(_OUTER.search(heading_words(heading)))


def size_units(text: str) -> set[str]:
    """The units of length that a text names."""
    text = heading_words(text)
    found = {UNITS[word] for word in _WORD.findall(text) if word in UNITS and word != "in"}
    # The word is a preposition in "diameter in mm".
    if re.search(r"\bin\b(?:[^\w\"]*$|\.?\s*[)\]])", text) or (not found and '"' in text):
        found.add("in")
    return found


def size_unit(heading: str) -> Length | None:
    """The unit in a diameter's heading."""
    found = size_units(heading)
    if not found and "in" in _WORD.findall(heading_words(heading)):
        raise UnclearUnit
    bracketed = " ".join(re.findall(r"[(\[]([^)\]]*)", heading_words(heading)))
    strange = not all(_HARMLESS.fullmatch(word) for word in _WORD.findall(bracketed))
    if len(found) > 1 or (strange and not found):
        raise UnclearUnit
    return Length(found.pop()) if found else None


def price_lengths(text: str) -> set[Length]:
    """The lengths that follow "per" or a slash."""
    found = set()
    for count, word in _PER.findall(heading_words(text)):
        if word in UNITS:
            if count and not re.fullmatch(r"[1-9]\d*(?:[.,]\d\d?)?|1,000", count):
                raise UnclearUnit
            times = float(count.replace("1,000", "1000").replace(",", ".") or 1)
            found.add(Length(UNITS[word], times))
    return found


def price_length(heading: str) -> Length | None:
    """The length that a price buys, from its heading."""
    text = heading_words(heading)
    found = price_lengths(heading)
    if not found:
        others = [word for _, word in _PER.findall(text) if word != "unit length"]
        if others or re.search(r"\b(?:each|ea)\b|\d ?(?:m|ft)\b|\bm[23]\b", text):
            raise UnclearUnit
        # As in cost_ft; beside a currency sign, M is a million.
        words = _WORD.findall(re.sub(r"[$£€] ?m\b|\bm ?[$£€]", "", text))
        found = {Length(UNITS[word]) for word in words if word in UNITS and word != "in"}
    if len(found) > 1:
        raise UnclearUnit
    return found.pop() if found else None


def amount(cell: Cell) -> Amount | None:
    """The cell as one number with its units, or None if it is anything else."""
    if cell.label and size_units(cell.label):
        cell = cell._replace(text=f"{cell.text} {cell.label}")
    if not (found := typed(cell)):
        return None
    before, readings, after = found
    signs = _CURRENCY.findall(f"{before} {after}")
    before, after = (_CURRENCY.sub("", part).strip() for part in (before, after))
    if before not in ("", "dn", "ø", "⌀", "'"):
        return None
    currency = signs[0] if signs else None
    after = after.rstrip(".")
    if not after:
        return Amount(readings, currency=currency)
    if after in UNITS or after == '"':
        return Amount(readings, unit=Length(UNITS.get(after, "in")), currency=currency)
    try:
        per = price_lengths(after) if _PER.fullmatch(after) else None
    except UnclearUnit:
        return None
    return Amount(readings, per=per.pop(), currency=currency) if per else None
