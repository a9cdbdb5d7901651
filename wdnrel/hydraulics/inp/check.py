"""Refuse INP text that EPANET would misread or crash on, naming the line."""

from __future__ import annotations

import difflib
import functools
import itertools
import re

from wdnrel.errors import InputError, listing, warn
from wdnrel.hydraulics.inp.edit import LINKS, NODES
from wdnrel.hydraulics.inp.records import CHECKS, BadRecord, describe, is_number
from wdnrel.hydraulics.inp.text import (
    MAX_LINE_BYTES,
    InpText,
    byte_length,
    names_a_file,
    records,
    split_lines,
    tokens,
)

MAX_LINES = 3_000_000
MAX_ELEMENTS = 500_000  # nodes and links together
MAX_SERIES = 50_000  # patterns, or curves: EPANET finds them by linear search
MAX_ID_BYTES = 31
MAX_TOKENS = 40  # EPANET drops the rest of the line
MAX_TOKEN_BYTES = 100  # EPANET quotes a bad token in a buffer of 255 bytes

FREE_TEXT = ("TITLE", "LABELS", "BACKDROP")
_SECTIONS = (*CHECKS, *FREE_TEXT, "TAGS", "REPORT", "ROUGHNESS", "END")
_SERIES = ("PATTERNS", "CURVES")
_HAS_NODES = re.compile(r"\[(?:JUNCTIONS|RESERVOIRS|TANKS)\]", re.IGNORECASE)
_NAMES = "|".join(_SECTIONS)
BROKEN_HEADING = re.compile(rf"\W*(?:\[\W*(?:{_NAMES})|(?:{_NAMES})\])", re.IGNORECASE)
# Blank to the eye, but not to EPANET.
_INVISIBLE = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\xa0\u1680\u2000-\u200b\u200e\u200f\u2028-\u202f"
    r"\u205f\u2060\u3000\ufeff]"
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_OPENING_QUOTE = re.compile(r'(?:^|[ \t])"')


def check_size(inp: InpText) -> None:
    """Raise `InputError` if the text is no network, or too long to go through."""
    if not _HAS_NODES.search(inp.text):
        what = "is a binary file" if "\0" in inp.text else "has no [JUNCTIONS] section"
        raise InputError(
            f"{inp.name} {what}, so it is not an EPANET input file. To make one from a .net "
            "project, use File > Export > Network in EPANET."
        )
    ends = inp.text.count("\n") + inp.text.count("\r") - inp.text.count("\r\n")
    if ends > MAX_LINES:
        raise InputError(
            f"{inp.name} has more than the limit of {MAX_LINES:,} lines. "
            "Remove [VERTICES], or skeletonise the network."
        )


def check_inp(inp: InpText, *, volume_curves: bool = False) -> None:
    """Raise `InputError` at the first line that is not plain, or that EPANET would misread.

    Only a file's `volume_curves` are checked, since a saved result may hold an unsound one.
    """
    check_size(inp)
    lines = split_lines(inp.text)
    checker = _Checker(inp, lines)
    section, index = "", 0
    try:
        for section, index, fields in records(lines):
            if fields:
                checker.record(section, index, fields)
            else:
                checker.heading(section, lines[index])
    except BadRecord as fault:
        raise InputError(at_line(inp, lines, index, str(fault))) from None
    # In a comment these do no harm here, but Ctrl-Z ends the file on Windows.
    for place, line in enumerate(lines[:index] if "\x1a" in inp.text else ()):
        if "\x1a" in line:
            raise InputError(at_line(inp, lines, place, "it holds a Ctrl-Z character. Delete it."))
    if not checker.elements:
        raise InputError(f"{inp.name} lists no nodes or links. Check that it is whole.")
    if volume_curves:
        _check_volume_curves(inp, lines, checker)
    if section == "END":
        _warn_of_lost_sections(inp, lines, index + 1, checker.filled)


def at_line(inp: InpText, lines: list[str], index: int, message: str) -> str:
    """A message that names and shows a line."""
    line = re.sub(r"[ \t]+", " ", lines[index][:2000]).strip(" \r\n")
    shown = "".join(x if x.isprintable() else f"<U+{ord(x):04X}>" for x in line[:120])
    number = inp.line_number(index)
    return f"{inp.name}, line {number}: {message}\n    {shown}{' ...' * (len(line) > 120)}"


def _check_volume_curves(inp: InpText, lines: list[str], checker: _Checker) -> None:
    """EPANET takes a tank whose volume never rises for a reservoir, which never runs dry."""
    for curve, tanks in checker.volume_curves.items():
        points = checker.curves.get(curve, [])
        for (_, below), (index, above) in itertools.pairwise(points):
            if above < below or points[-1][1] == points[0][1]:
                cause = (
                    f"curve {curve} gives the volume of tank {listing(tanks)}, which must rise "
                    f"with the level, but here it goes from {below:g} to {above:g}. Correct it."
                )
                raise InputError(at_line(inp, lines, index, cause))


def _ids_with_odd_spaces(lines: list[str]) -> set[str]:
    """Ids in which a no-break space or the like is a letter, and no slip for a separator."""
    homes: dict[str, set[str]] = {}
    used = set()
    for section, _, fields in records(lines):
        for position, field in enumerate(fields):
            if field.isascii() or not _INVISIBLE.search(field) or _CONTROL.search(field):
                continue
            if position == 0 and len(fields) > 1 and section in (*NODES, *LINKS, *_SERIES):
                homes.setdefault(field, set()).add(section)
            else:
                used.add(field)

    def is_whole(name: str) -> bool:
        *first, last = _INVISIBLE.split(name)
        # Nothing need refer to a link, and a slip there leaves it without one of its nodes.
        is_link = bool(homes[name] & {"PIPES", "PUMPS", "VALVES"})
        return any(first) and (is_link or (all(first) and bool(last) and not is_number(last)))

    return {name for name in homes if name in used or is_whole(name)}


def _warn_of_lost_sections(inp: InpText, lines: list[str], start: int, filled: set[str]) -> None:
    """Scraps of an earlier save often follow [END]; a section found only there is no scrap."""
    for section, index, fields in records(lines[start:]):
        if fields and section in CHECKS and section not in filled | {"COORDINATES", "VERTICES"}:
            cure = f"[{section}] comes after [END], so it is ignored. To use it, move [END] down."
            warn(at_line(inp, lines, start + index, cure))
            return


class _Checker:
    """Checks lines in order, remembering what a later line could contradict."""

    def __init__(self, inp: InpText, lines: list[str]) -> None:
        self.encoding, self.lines = inp.encoding, lines
        self.curves: dict[str, list[tuple[int, float]]] = {}  # each point's line and y
        self.volume_curves: dict[str, list[str]] = {}  # the tanks of each
        self.filled: set[str] = set()
        self.block = 0
        self.elements = 0
        self.sources: set[str] = set()
        self.nodes: set[str] = set()
        self.tank_quality = ""  # the section of the first line that sets any
        self.first_block: dict[str, dict[str, int]] = {"DEMANDS": {}, "PATTERNS": {}, "CURVES": {}}
        self.options: dict[str, str] = {}

    @functools.cached_property
    def odd_ids(self) -> set[str]:
        return _ids_with_odd_spaces(self.lines)

    def heading(self, section: str, line: str) -> None:
        self.block += 1
        self._visible(line.partition(";")[0])
        fields = tokens(line)
        if section not in _SECTIONS or "]" not in fields[0] or line.lstrip(" \t")[0] != "[":
            close = difflib.get_close_matches("".join(fields).upper()[:40], _SECTIONS, n=1)
            hint = f"Did you mean [{close[0]}]? " if close else ""
            raise BadRecord(
                f"EPANET has no such section. {hint}Remove the section, or start a remark with ';'."
            )
        if "".join(fields).upper() != f"[{section}]" and section != "END":
            raise BadRecord(
                "EPANET would ignore what follows the heading. Put it on a line of its own, "
                "or start it with ';'."
            )

    def record(self, section: str, index: int, fields: list[str]) -> None:
        data = self.lines[index].partition(";")[0].rstrip(" \t\r\n")
        check = CHECKS.get(section)
        if check is None and BROKEN_HEADING.match(data.lstrip(" \t")[:40]):
            raise BadRecord(
                "EPANET would miss this heading and lose its section. Retype it, with both "
                "brackets, at the start of the line."
            )
        if section in FREE_TEXT:
            return
        if not section:
            raise BadRecord("it is in no section. Put a heading such as [TITLE] above it.")
        if section == "ROUGHNESS":
            raise BadRecord("EPANET ignores [ROUGHNESS]. Put these values in [PIPES].")
        length = byte_length(data, self.encoding)
        if length > MAX_LINE_BYTES:
            raise BadRecord(
                f"it has {length:,} bytes of data, and EPANET reads {MAX_LINE_BYTES:,}. Remove "
                "spaces, or split it into lines that each start with the id."
            )
        if names_a_file(section, fields):
            return
        if _INVISIBLE.search(data):
            self._visible(" ".join(field for field in fields if field not in self.odd_ids))
        if length > MAX_TOKEN_BYTES:
            self._short_tokens(fields[:2] if section == "TAGS" else fields)
        if check is None:
            return
        if '"' in data and _OPENING_QUOTE.search(data):
            raise BadRecord(
                "EPANET loses its place in a line with quoted text. Remove the quotes, and "
                "give every value."
            )
        if len(fields) > MAX_TOKENS:
            raise BadRecord(
                f"it has {len(fields)} items, and EPANET would drop all after the first "
                f"{MAX_TOKENS}. Split it into lines that each start with the id."
            )
        check(fields)
        self.filled.add(section)
        self._against_earlier_lines(section, fields)
        if section == "CURVES":
            self.curves.setdefault(fields[0], []).append((index, float(fields[2])))
        elif section == "TANKS" and len(fields) > 7:
            self.volume_curves.setdefault(fields[7], []).append(fields[0])

    def _visible(self, data: str) -> None:
        if found := _INVISIBLE.search(data):
            guessed = found[0] == "\xa0" and self.encoding in ("cp1252", "iso8859-1")
            hint = " If it is a letter in another code page, pass encoding=." if guessed else ""
            raise BadRecord(
                f"it holds {describe(found[0])}, which EPANET would misread. Delete it, or "
                f"type a plain space between values.{hint}"
            )

    def _short_tokens(self, fields: list[str]) -> None:
        if any(byte_length(field, self.encoding) > MAX_TOKEN_BYTES for field in fields):
            raise BadRecord(f"an item is longer than {MAX_TOKEN_BYTES} bytes. Shorten it.")

    def _id(self, name: str) -> None:
        length = byte_length(name, self.encoding)
        if length > MAX_ID_BYTES:
            note = "" if name.isascii() else " (a letter outside ASCII may take several)"
            raise BadRecord(
                f"the id has {length} bytes{note}, and EPANET allows {MAX_ID_BYTES}. Shorten it."
            )

    def _against_earlier_lines(self, section: str, fields: list[str]) -> None:
        name = fields[0]
        if section in NODES + LINKS:
            self._id(name)
            self.elements += 1
            if self.elements > MAX_ELEMENTS:
                raise BadRecord(
                    f"the network passes the limit of {MAX_ELEMENTS:,} nodes and links. "
                    "Skeletonise it."
                )
            if section in NODES:
                self._node(section, name)
        elif section == "MIXING" or (section == "REACTIONS" and name.upper().startswith("TANK")):
            self.tank_quality = self.tank_quality or section * bool(self.sources)
        elif section in _SERIES:
            self._id(name)
            self._once(section, name)
            if len(self.first_block[section]) > MAX_SERIES:
                raise BadRecord(
                    f"[{section}] passes the limit of {MAX_SERIES:,} ids. Merge those alike."
                )
        elif section in ("DEMANDS", "EMITTERS"):
            if name in self.sources and float(fields[1]) != 0:
                raise BadRecord(
                    f"{name} is a tank or a reservoir, where EPANET would ignore this. "
                    "Move it to a junction, or remove it."
                )
            if section == "DEMANDS":
                self._once(section, " ".join(fields))
        elif section == "OPTIONS":
            self._option(fields)

    def _node(self, section: str, name: str) -> None:
        """EPANET finds a tank by its count of junctions, and writes astray if that falls short."""
        if name in self.nodes:
            raise BadRecord(f"{name} is a duplicate ID: an earlier node has it. Rename one.")
        self.nodes.add(name)
        if section != "JUNCTIONS":
            self.sources.add(name)
        elif self.tank_quality:
            raise BadRecord(
                "EPANET must know every junction before it reads the tanks in "
                f"[{self.tank_quality}]. Move that section below this one."
            )

    def _once(self, section: str, key: str) -> None:
        if self.first_block[section].setdefault(key, self.block) != self.block:
            raise BadRecord(
                f"an earlier [{section}] section has this too, and EPANET would add this one "
                "to it. Remove one, or join the two sections if that is meant."
            )

    def _option(self, fields: list[str]) -> None:
        """Of two settings EPANET takes the last; these change what every number means."""
        words = [field.upper() for field in fields]
        key = words[0][:4]
        if key == "PATT" and len(fields) > 1:
            self._id(fields[1])
        if key == "UNIT" or words[0].startswith("HEADL"):
            value = words[1]
        elif key == "DEMA" and words[1].startswith("MUL"):
            value = repr(float(words[2]))
        else:
            return
        if self.options.setdefault(key, value) != value:
            raise BadRecord(f"an earlier line sets this to {self.options[key]}. Keep one of them.")
