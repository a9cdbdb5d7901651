"""Times in INP records: where they stand, and the words for AM and PM in other languages."""

from __future__ import annotations

import re
import unicodedata

from wdnrel.support.reading import CODE_PAGES

# EPANET's editor formats a time as Windows does, and saves it in the local code page.
_HALF_DAYS = {
    "cp1252": "am/pm vorm/nachm vm/nm fm/em ap/ip fh/eh pg/ptg pd/md",
    "cp1250": "dop/odp dop/pop de/du",
    "cp1251": "дп/пп",
    "cp1253": "πμ/μμ",
    "cp1254": "öö/ös",
    "cp1256": "ص/م قظ/بظ",
    "cp1257": "priešpiet/popiet priekšp/pēcp",
    "cp1258": "sa/ch",
    "cp932": "午前/午後",
    "cp949": "오전/오후",
    "cp950": "上午/下午",
    "gbk": "上午/下午",
}
_WORD_AND_TIME = re.compile(r"(\D*?)\s*([0-9]{1,2})((?::[0-9]{1,2}){0,2})(?:\.00)*\s*(\D*)")


def time_position(section: str, fields: list[str]) -> int | None:
    """Where a record's time starts, if it has one."""
    words = [field.upper()[:4] for field in fields] + [""] * 4
    if section == "TIMES" and words[0] != "STAT":
        return 2 if words[1].isascii() and words[1].isalpha() else 1
    if section == "CONTROLS" and words[4] in ("TIME", "CLOC"):
        return 5
    if section == "RULES" and words[1] == "SYST" and words[2] in ("TIME", "CLOC"):
        return 4
    return None


def _letters(word: str) -> str:
    return re.sub(r"[\s.]", "", unicodedata.normalize("NFKC", word)).casefold()


# Each word as it is typed, and as it looks in a file that was read with no `encoding`.
_HALVES = {
    _letters(spelling): half
    for page, pairs in _HALF_DAYS.items()
    for pair in pairs.split()
    for word, half in zip(pair.split("/"), ("AM", "PM"), strict=True)
    for spelling in (word, *(word.encode(page).decode(each, "replace") for each in CODE_PAGES))
}


def english_time(fields: list[str]) -> list[str] | None:
    """A time such as 3:00 ÖS, 3:00p.m. or 下午 3:00 as EPANET reads it, if it is one."""
    found = _WORD_AND_TIME.fullmatch(" ".join(fields))
    if not found or bool(found[1]) == bool(found[4]):
        return None
    hour, half = int(found[2]), _HALVES.get(_letters(found[1] or found[4]))
    if half == "PM" and 12 < hour < 24:
        return [f"{hour}{found[3]}"]
    return [found[2] + found[3], half] if half and hour <= 12 else None
