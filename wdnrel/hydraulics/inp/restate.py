"""Restate odd but meaningful INP lines in plain form, which is all that later steps then meet.

A line whose meaning is in doubt is left as it is, for `check_inp` to refuse. The user's own words
stay in a comment.
"""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Callable

from wdnrel.errors import listing
from wdnrel.hydraulics.inp.check import BROKEN_HEADING, FREE_TEXT, at_line
from wdnrel.hydraulics.inp.edit import LINKS, NODES
from wdnrel.hydraulics.inp.records import CHECKS, BadRecord, TooMany, is_number
from wdnrel.hydraulics.inp.text import (
    InpText,
    names_a_file,
    records,
    split_lines,
    token_spans,
)
from wdnrel.hydraulics.inp.times import english_time, time_position

Record = tuple[str, list[str]]  # a section and fields

_NO_HYDRAULICS = ("COORDINATES", "VERTICES", "QUALITY", "REACTIONS", "SOURCES", "MIXING")
# Here EPANET looks at a line's last items, or at how many there are.
_COUNTED = ("RESERVOIRS", "STATUS", "ENERGY", "RULES")
_SPLIT_NUMBER = re.compile(r"[+-]?[0-9]{1,3} [0-9]{3}(?:\.[0-9]*)?|\S*\. [0-9]+|[0-9]+ \.[0-9]+")
_IDLE_OPTION = re.compile(
    r"(?:TRIA|ACCU|VISC|DIFF|TOLE|UNBA|CHEC|MAXC|DAMP|HEADE|FLOWC)[A-Z]*"
    r"|(?:SPEC|EMIT|DEMA|MINI|REQ)[A-Z]* (?:GRAV|EXP|MUL|MODEL|PRES)[A-Z]*"
)


def restated(inp: InpText) -> tuple[InpText, list[str]]:
    """The text in plain form, and a warning for each kind of line that was changed."""
    lines = split_lines(inp.text)
    restater = _Restater(inp, lines)
    changes = {}
    for section, index, fields in records(lines):
        plain = restater.plain(section, index, fields)
        if plain is not None:
            changes[index] = plain
    if not changes:
        return inp, []
    notes = [
        at_line(inp, lines, index, message + f" The same goes for {more} more." * (more > 0))
        for index, message, more in restater.notes.values()
    ]
    return _rewritten(inp, lines, changes), notes


def _rewritten(inp: InpText, lines: list[str], changes: dict[int, list[Record]]) -> InpText:
    """Put each change in its line's place, with a heading wherever the section changes."""
    newline = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
    pieces = {}
    current = ""
    for section, index, fields in records(lines):
        line = lines[index]
        made = []
        if not fields:
            current = section
        for home, plain in changes.get(index, [(section, [])]):
            if home != current:
                made.append(f"[{home}]{newline}")
            current = home
            if plain:
                made.append(" " * bool(fields) + "  ".join(plain) + newline)
        if index in changes:
            made.insert(not fields, f";was: {line.strip()}{newline}")
        else:
            made.append(line)
        pieces[index] = made
    grouped = [pieces.get(index, [line]) for index, line in enumerate(lines)]
    plain_text = dataclasses.replace(inp, text="".join(itertools.chain(*grouped)))
    return plain_text.numbered([n for n, group in enumerate(grouped, 1) for _ in group])


def _fault(section: str, fields: list[str]) -> BadRecord | None:
    try:
        CHECKS[section](fields)
    except BadRecord as fault:
        return fault
    return None


def _cuts_a_number(fields: list[str], first_spare: int) -> bool:
    """Whether the spare item may come of a space inside one of the numbers before it."""
    numbers = list(itertools.takewhile(is_number, fields[first_spare:0:-1]))
    return any(_SPLIT_NUMBER.fullmatch(f"{a} {b}") for b, a in itertools.pairwise(numbers))


def _leading_integer(name: str) -> int:
    found = re.match(r"[+-]?[0-9]{1,31}", name)
    return int(found[0]) if found else 0


class _Restater:
    """Takes lines in order, as EPANET does. Each step returns the records that replace one."""

    def __init__(self, inp: InpText, lines: list[str]) -> None:
        self.encoding, self.lines = inp.encoding, lines
        self.notes: dict[str, tuple[int, str, int]] = {}
        self.index = 0
        self.nodes: set[str] = set()
        self.links: dict[str, list[str]] = {}
        self.fixed_levels: dict[str, float] = {}
        self.taken: set[str] | None = None
        self.steps: dict[str, Callable[[str, list[str]], list[Record]]] = {
            "RESERVOIRS": self._source,
            "TANKS": self._source,
            "PUMPS": self._pump,
            "DEMANDS": self._demand,
            "STATUS": self._status,
            "CONTROLS": self._time,
            "RULES": self._rule,
            "TIMES": self._times,
            "OPTIONS": self._option,
        }

    def plain(self, section: str, index: int, fields: list[str]) -> list[Record] | None:
        """What replaces a line, or None if it stays."""
        self.index = index
        line = self.lines[index].partition(";")[0]
        if not fields:
            return self._heading(section, line)
        if section in FREE_TEXT or names_a_file(section, fields):
            return None
        if ("[" in line or "]" in line) and BROKEN_HEADING.match(line.lstrip(" \t")[:40]):
            return None
        if section not in CHECKS:
            return self._remark(section, fields)
        quoted = '"' in line and any(line[start] == '"' for start, _ in token_spans(line))
        bare = self._unquoted(section, line, fields) if quoted else fields
        if bare is None:
            return None
        step = self.steps.get(section)
        found = [] if not bare else step(section, bare) if step else [(section, bare)]
        found = [usable for record in found for usable in self._usable(*record)]
        for home, kept in found:
            if home in NODES:
                self.nodes.add(kept[0])
            elif home in LINKS:
                self.links[kept[0]] = [home, *kept[3:]]
        return found if quoted or found != [(section, fields)] else None

    def _note(self, kind: str, message: str) -> None:
        index, first, more = self.notes.get(kind, (self.index, message, -1))
        self.notes[kind] = (index, first, more + 1)

    def _new_id(self, stem: str) -> str:
        if self.taken is None:
            self.taken = {field for _, _, fields in records(self.lines) for field in fields}
        names = (f"{stem}{count}" for count in itertools.count(1))
        name = next(name for name in names if name not in self.taken)
        self.taken.add(name)
        return name

    def _heading(self, section: str, line: str) -> list[Record] | None:
        heading, bracket, rest = line.strip(" \t\r\n").partition("]")
        if not rest or "[" in rest or section == "END" or heading.upper() != f"[{section}":
            return None
        if section not in FREE_TEXT and (
            re.search(r"\d", rest) or not rest.split() or self._is_record([section], rest.split())
        ):
            return None
        self._note("heading", "what follows the heading is taken as a remark.")
        return [(section, [heading + bracket])]

    @staticmethod
    def _is_record(sections: list[str], fields: list[str]) -> bool:
        return any(name in CHECKS and not _fault(name, fields) for name in sections)

    def _remark(self, section: str, fields: list[str]) -> list[Record] | None:
        if section == "TAGS":
            known = {"NODE": self.nodes, "LINK": self.links}.get(fields[0].upper()[:4], ())
            if len(fields) < 3 or "_".join(fields[1].split(" ")) not in known:
                self._note(section, "this is no tag of a node or a link, so it is passed over.")
                return []
            if " " in fields[1]:
                return [(section, [field.replace(" ", "_") for field in fields])]
        elif not section and not self._is_record(["JUNCTIONS", "PIPES", "OPTIONS"], fields):
            self._note(section, "text above the first heading is taken as a remark.")
            return []
        return None

    def _unquoted(self, section: str, line: str, fields: list[str]) -> list[str] | None:
        """EPANET loses its place in a line with quotes, by more or less as the lengths fall."""
        spans = (line[start:end] for start, end in token_spans(line))
        if any(text[0] == '"' and text.count('"') < 2 for text in spans):
            return None
        bare = [re.sub(r"[ \t]", "_", field.strip(" \t")) for field in fields]
        if "" in bare:
            at = bare.index("")
            before = bare[at - 1].upper()[:4] if at else ""
            if section == "OPTIONS" and before == "PATT":  # not even the pattern named 1
                bare[at] = self._new_id("constant")
            elif section == "ENERGY" and before in ("PATT", "EFFI"):
                bare = []
            elif section == "PUMPS" and before == "PATT":
                del bare[at - 1 : at + 1]
            elif section == "TANKS" and at == 7 and any(bare[8:]):
                bare[at] = "*"
            elif at and (not any(bare[at:]) or (section, at) == ("DEMANDS", 2)):
                del bare[at:]
        if "" in bare or any(field[0] in '["' for field in bare):
            return None
        for field in fields:
            if re.search(r"\S[ \t]+\S", field):
                self._note("space", f"an id cannot hold a space, so in {field!r} it becomes _.")
                break
        return bare

    def _usable(self, section: str, fields: list[str]) -> list[Record]:
        """Pass over what EPANET ignores, where nothing that bears on the heads is lost."""
        fault = _fault(section, fields)
        if isinstance(fault, TooMany) and self._is_spare(section, fields, fault.most):
            spare = " ".join(fields[fault.most :])[:60]
            self._note(
                section, f"{spare!r} is passed over, as in EPANET. The form is: {fault.form}."
            )
            return [(section, fields[: fault.most])]
        if fault and section in _NO_HYDRAULICS:
            self._note(f"bad {section}", f"{fault} The line bears on no head, and is passed over.")
            return []
        return [(section, fields)]

    def _is_spare(self, section: str, fields: list[str], most: int) -> bool:
        spare = fields[most:]
        return not (
            section in _COUNTED
            or _fault(section, fields[:most])
            or _cuts_a_number(fields, most)
            or (len(spare) > 1 and not is_number(spare[0]) and self._is_record([section], spare))
            or (section == "CONTROLS" and (len(spare) > 1 or fields[-1].upper() == "DISABLED"))
            or (section == "OPTIONS" and fields[0].upper().startswith("PATT"))
        )

    def _source(self, section: str, fields: list[str]) -> list[Record]:
        """EPANET tells a tank from a reservoir by its values, under either heading."""
        if len(fields) <= 3:
            if section == "TANKS" and len(fields) > 1:
                self._note("reservoir", "a tank with no levels is a reservoir, as in EPANET.")
                return [("RESERVOIRS", fields)]
        elif len(fields) >= 6 and all(map(is_number, fields[1:6])):
            if float(fields[5]) == 0 and fields[7:8] in ([], ["*"]):
                level = self.fixed_levels[fields[0]] = float(fields[2])
                head = f"{float(fields[1]) + level:.13g}"
                self._note("flat", f"a tank of diameter 0 is a reservoir, here of head {head}.")
                return [("RESERVOIRS", [fields[0], head])]
            if section == "RESERVOIRS":
                self._note("tank", "a reservoir with levels is a tank, as in EPANET.")
                return [("TANKS", fields)]
        return [(section, fields)]

    def _pump(self, section: str, fields: list[str]) -> list[Record]:
        ends, values = fields[:3], fields[3:]
        if values and all(map(is_number, values)):
            return self._first_version_pump(ends, values)
        if len(values) % 2 and len(values) > 2 and not _cuts_a_number(fields, len(fields) - 1):
            self._note(section, f"{values[-1][:60]!r} is passed over, as in EPANET.")
            return [(section, fields[:-1])]
        return [(section, fields)]

    def _first_version_pump(self, ends: list[str], values: list[str]) -> list[Record]:
        old = "a pump in the form of EPANET 1 is read as in 2.2"
        if len(values) == 1:
            self._note("power", f"{old}: its power is {values[0]}.")
            return [("PUMPS", [*ends, "POWER", *values])]
        if len(values) in (3, 4):
            return [("PUMPS", ends + values)]
        pairs = values if len(values) == 2 else [values[0], "0", *values[1:5]]
        points = list(zip(pairs[1::2], pairs[::2], strict=True))
        self._note("curve", f"{old}: {', '.join(f'head {h} at flow {q}' for q, h in points)}.")
        curve = self._new_id("pump_curve")
        return [("PUMPS", [*ends, "HEAD", curve]), *(("CURVES", [curve, *xy]) for xy in points)]

    def _demand(self, section: str, fields: list[str]) -> list[Record]:
        if fields[0].upper().startswith("MULT") and fields[0] not in self.nodes:
            self._note("multiply", "this is read as the DEMAND MULTIPLIER option, as in 2.2.")
            return [("OPTIONS", ["DEMAND", "MULTIPLIER", *fields[1:]])]
        return [(section, fields)]

    def _status(self, section: str, fields: list[str]) -> list[Record]:
        """Spell a range out, or it would take in the pipes that a design adds."""
        if len(fields) != 3:
            return [(section, fields)]
        first, last, value = fields
        is_status = value.upper().startswith(("OPEN", "CLOSED"))
        if not is_status and not (is_number(value) and first in self.links and last in self.links):
            return [(section, fields)]
        numeric = _leading_integer(first) > 0 and _leading_integer(last) > 0

        def rank(name: str) -> tuple[int, bytes]:
            as_bytes = name.encode(self.encoding, "replace")
            return (_leading_integer(name), b"") if numeric else (0, as_bytes)

        def takes_it(home: str, *values: str) -> bool:
            kinds = [each.upper() for each in values]
            if home == "PIPES":
                return is_status and not any(each.startswith("CV") for each in kinds[3:5])
            return is_status or home == "PUMPS" or not "".join(kinds[1:2]).startswith("GPV")

        inside = [link for link in self.links if rank(first) <= rank(link) <= rank(last)]
        if not inside:
            return [(section, fields)]
        links = [link for link in inside if takes_it(*self.links[link])]
        if set(links) - {first, last}:
            self._note("range", f"this is a range, as in EPANET: it sets {listing(links)}.")
        return [(section, [link, value]) for link in links]

    def _rule(self, section: str, fields: list[str]) -> list[Record]:
        words = [field.upper()[:4] for field in fields]
        level = self.fixed_levels.get(fields[2]) if len(fields) == 6 else None
        if level and words[1] in ("TANK", "NODE", "RESE") and is_number(fields[5]):
            if words[3] == "LEVE":  # now measured from the water's surface
                return [(section, [*fields[:5], f"{float(fields[5]) - level:.13g}"])]
            if words[3] == "PRES":
                self._note("pressure", "a reservoir's pressure counts as 0. Test its HEAD instead.")
        return self._time(section, fields)

    def _times(self, section: str, fields: list[str]) -> list[Record]:
        """EPANET reads the first two words and the last two, so TIME STEP may be two words."""
        fields = fields[:1] + [field for field in fields[1:] if field not in ("=", ":")]
        if "".join(fields[1:3]).upper() in ("TIMESTEP", "CLOCKTIME"):
            fields = [fields[0], "".join(fields[1:3]), *fields[3:]]
        return self._time(section, fields)

    def _time(self, section: str, fields: list[str]) -> list[Record]:
        at = time_position(section, fields)
        if at is None:
            return [(section, fields)]
        end = len(fields) - (fields[-1].upper() == "DISABLED")
        stated = fields[at:end]
        time = english_time(stated)
        starts_day = section == "TIMES" and fields[0].upper().startswith("STAR")
        # The editor's default, midnight, is also what EPANET makes of any word outside ASCII.
        if not time and starts_day and re.fullmatch(r"12(?::00)* [^ -~][^\d]*", " ".join(stated)):
            time = ["12:00", "AM"]
        if not time or time == [field.upper() for field in stated]:
            return [(section, fields)]
        self._note("time", f"the time is read as {' '.join(time)}, which EPANET needs in English.")
        return [(section, [*fields[:at], *time, *fields[end:]])]

    def _option(self, section: str, fields: list[str]) -> list[Record]:
        words = " ".join(fields).upper()
        if re.match(r"EMIT\w* BACK\w* ", words):
            self._note("backflow", "this is read as BACKFLOW ALLOWED, as EPANET 2.3 spells it.")
            return [(section, ["BACKFLOW", "ALLOWED", *fields[2:]])]
        if re.fullmatch(r"UNIT\w* SI", words):  # WNTR would take it for cubic metres a second
            return [(section, [fields[0], "LPS"])]
        if _IDLE_OPTION.fullmatch(words):
            self._note("idle", "an option with no value is passed over, as in EPANET.")
            return []
        return [(section, fields)]
