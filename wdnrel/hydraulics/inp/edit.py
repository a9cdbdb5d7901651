"""Patch an INP text in place, so that comments and untouched lines survive."""

from __future__ import annotations

import dataclasses
import hashlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics.inp.records import is_number
from wdnrel.hydraulics.inp.text import InpText, records, split_lines, token_spans, tokens

Field = str | float

_LONGEST_ID = 31
LONGEST_LABEL = 30  # EPANET 2.3.5 reads past the end of a pattern's or a rule's id of 31
_VALUES_PER_LINE = 12
NODES, LINKS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
_NAMING_SECTIONS = (*NODES, *LINKS, "PATTERNS", "CURVES")
_ANYWHERE = (*NODES, "PATTERNS", "CURVES", "OPTIONS", "TIMES")  # they name no node or link
_PIPE_DEFAULTS = ["330", "10", "130", "0", "Open"]  # what EPANET assumes from the length on
_PIPE_STATUSES = ("OPEN", "CLOSED", "CV")


def _text(field: Field) -> str:
    return field if isinstance(field, str) else f"{field:.13g}"


class InpEditor:
    """Collects changes to an INP text; `result` gives the changed text."""

    def __init__(self, inp: InpText) -> None:
        self.original = inp
        self._taken: set[str] = set()
        self.held: set[str] = set()  # see `hold_link`
        self.released: set[str] = set()  # see `release_links`
        self._index(inp)

    def commit(self) -> None:
        """Make the lines added so far visible to `rows`. Earlier rows lose their meaning."""
        self._index(self.result())

    def _index(self, inp: InpText) -> None:
        self.lines = split_lines(inp.text)
        ending = re.search(r"\r\n|\r|\n", inp.text)
        self._newline = ending.group() if ending else "\n"
        self._rows: dict[str, list[int]] = {}
        self._by_id: dict[tuple[str, str], list[int]] = {}
        self._first: dict[str, int] = {}
        self._last: dict[str, int] = {}
        self._last_heading: dict[str, int] = {}
        self._after: dict[int, list[str]] = {}
        self._added: dict[str, list[str]] = {}
        self._controlled: set[str] = set()  # all words of controls and rules, to spare a search
        for section, index, fields in records(self.lines):
            self._first.setdefault(section, index)
            self._last[section] = index
            if fields:
                self._rows.setdefault(section, []).append(index)
                self._by_id.setdefault((section, fields[0]), []).append(index)
                if section in ("CONTROLS", "RULES"):
                    self._controlled.update(fields)
                if section in _NAMING_SECTIONS:
                    self._taken.add(fields[0].upper())
                elif section == "RULES" and fields[0].upper() == "RULE":
                    self._taken.add(fields[-1].upper())
            else:
                self._last_heading[section] = index

    def rows(self, section: str, name: str | None = None) -> list[int]:
        """Indices of a section's data lines, or of those that start with `name`."""
        found = self._rows.get(section) if name is None else self._by_id.get((section, name))
        return [row for row in found or [] if self.lines[row]]

    def fields(self, row: int) -> list[str]:
        """The tokens of a line."""
        return tokens(self.lines[row])

    def set_field(self, row: int, position: int, value: Field) -> None:
        """Change one token; one past the last appends."""
        line, text = self.lines[row], _text(value)
        spans = token_spans(line)
        if position == len(spans):
            self.lines[row] = f"{line[: spans[-1][1]]} {text}{line[spans[-1][1] :]}"
        else:
            start, end = spans[position]
            self.lines[row] = line[:start] + text + line[end:]

    def rewrite(self, row: int, fields: Iterable[Field]) -> None:
        """Change all tokens, keeping the indent and the comment."""
        line = self.lines[row]
        spans = token_spans(line)
        self.lines[row] = line[: spans[0][0]] + " ".join(map(_text, fields)) + line[spans[-1][1] :]

    def remark(self, row: int, words: str) -> None:
        """Add to a line's comment."""
        line = self.lines[row].rstrip("\r\n")
        self.lines[row] = (
            f"{line}{'' if ';' in line else ' ;'} {words}{self.lines[row][len(line) :]}"
        )

    def mark(self, varied: object) -> None:
        """Set a working text apart from all in which something else is varied, or nothing.

        Equal texts share a model, which cannot get all the file's values back; see `parameters`.
        """
        self.add("OPTIONS", [";" + hashlib.sha256(ascii(varied).encode()).hexdigest()])

    def remove(self, row: int) -> None:
        """Drop a line."""
        self.lines[row] = ""

    def _line(self, fields: Iterable[Field]) -> str:
        return " " + "  ".join(map(_text, fields)) + self._newline

    def insert_after(self, row: int, fields: Iterable[Field]) -> None:
        """Add a line below an existing one."""
        self._after.setdefault(row, []).append(self._line(fields))

    def add(self, section: str, fields: Iterable[Field]) -> None:
        """Add a line at the end of a section, which is made if it is missing."""
        self._added.setdefault(section, []).append(self._line(fields))

    def add_pattern(self, name: str, factors: Sequence[float] | np.ndarray) -> None:
        """Add a time pattern."""
        for first in range(0, len(factors), _VALUES_PER_LINE):
            self.add("PATTERNS", [name, *factors[first : first + _VALUES_PER_LINE]])

    def energy_rows(self, pump: str) -> list[int]:
        """Lines of [ENERGY] that are about a pump."""
        lines = ((row, self.fields(row)) for row in self.rows("ENERGY"))
        return [row for row, f in lines if f[0].upper().startswith("PUMP") and f[1] == pump]

    def set_energy(self, pump: str, keyword: str, value: Field | None) -> None:
        """Set a pump's PRICE, PATTERN or EFFICIENCY; with None, the global one applies."""
        for row in self.energy_rows(pump):
            if self.fields(row)[2].upper()[:4] == keyword[:4]:
                self.remove(row)
        if value is not None:
            self.add("ENERGY", ["PUMP", pump, keyword, value])

    def set_option(self, section: str, keywords: str, *values: Field) -> None:
        """Set a keyword such as "PATTERN START" in [TIMES] or [OPTIONS]."""
        words = keywords.upper().split()
        starts = [word[:4] for word in words]  # which are all that EPANET goes by
        for row in self.rows(section):
            if [field.upper()[:4] for field in self.fields(row)[: len(words)]] == starts:
                self.remove(row)
        self.add(section, [*words, *values])

    def new_id(self, stem: str, suffix: str = "", longest: int = _LONGEST_ID) -> str:
        """An id that no element has, short enough for EPANET."""
        stem, count = re.sub(r'[\s;"\[]', "_", stem), 1
        while True:
            tail = suffix + (str(count) if count > 1 else "")
            while len((stem + tail).encode()) > longest:
                stem = stem[:-1]
            if (stem + tail).upper() not in self._taken:
                self._taken.add((stem + tail).upper())
                return stem + tail
            count += 1

    def pipe_fields(self, pipe: str) -> list[str]:
        """Id, both nodes, length, diameter, roughness, minor loss and status, all filled in."""
        fields = self.fields(self.rows("PIPES", pipe)[0])
        if len(fields) == 7 and fields[6].upper().startswith(_PIPE_STATUSES):
            fields.insert(6, "0")
        return fields[:8] + _PIPE_DEFAULTS[len(fields) - 3 :]

    def set_pipe(self, pipe: str, diameter: float | None, roughness: float | None) -> None:
        """Give a pipe a new diameter or roughness, or both."""
        row = self.rows("PIPES", pipe)[0]
        if len(self.fields(row)) < 6:
            self.rewrite(row, self.pipe_fields(pipe))
        for position, value in ((4, diameter), (5, roughness)):
            if value is not None and float(self.fields(row)[position]) != value:
                self.set_field(row, position, value)

    def stop_leaks(self, pipe: str) -> None:
        """Take away the leakage of a pipe that is new, or out of service."""
        for row in self.rows("LEAKAGE", pipe):
            self.remove(row)

    def duplicate_pipe(self, pipe: str, name: str, diameter: float, roughness: float) -> None:
        """Lay a pipe beside another. It opens and closes with it, or it would bypass a control."""
        _, start, end, length, _, _, minor_loss, status = self.pipe_fields(pipe)
        twin: list[Field] = [name, start, end, length, diameter, roughness, minor_loss, status]
        (own,) = self.rows("PIPES", pipe)
        # Its status or controls may precede the place where pipes are added.
        if own < max(self._last_heading["PIPES"], self._last_record(NODES)):
            self.insert_after(own, twin)
        else:
            self.add("PIPES", twin)
        self._follow(pipe, name)

    def duplicate_pump(self, pump: str, name: str) -> None:
        """Set a pump beside another, with the same curves, prices and controls."""
        (own,) = self.rows("PUMPS", pump)
        self.insert_after(own, [name, *self.fields(own)[1:]])
        for row in self.energy_rows(pump):
            self.insert_after(row, ["PUMP", name, *self.fields(row)[2:]])
        self._follow(pump, name)

    def _follow(self, link: str, name: str) -> None:
        for row in self.rows("STATUS", link):
            self.insert_after(row, [name, *self.fields(row)[1:]])
        if link not in self._controlled:
            return
        for row in self.controls_of(link):
            fields = self.fields(row)
            self.insert_after(row, [fields[0], name, *fields[2:]])
        for row in self.rule_actions_of(link):
            fields = self.fields(row)
            self.insert_after(row, ["AND", fields[1], name, *fields[3:]])

    def controls_of(self, link: str) -> list[int]:
        """Lines of the simple controls that act on a link."""
        return [row for row in self.rows("CONTROLS") if self.fields(row)[1:2] == [link]]

    def rules(self) -> list[dict[str, list[int]]]:
        """Each rule's lines, by the word that opens their clause, such as RULE, IF or THEN."""
        rules: list[dict[str, list[int]]] = []
        for row in self.rows("RULES"):
            word = self.fields(row)[0].upper()
            if word == "RULE" or not rules:
                rules.append({})
            if word not in ("AND", "OR"):
                clause = rules[-1].setdefault(word, [])
            clause.append(row)
        return rules

    def rule_actions_of(self, link: str) -> list[int]:
        """Lines of the rule actions on a link."""
        clauses = (rule.get(word, []) for rule in self.rules() for word in ("THEN", "ELSE"))
        return [row for rows in clauses for row in rows if self.fields(row)[2:3] == [link]]

    def set_pump(self, pump: str, dropped: tuple[str, ...], *pair: Field) -> None:
        """Take the keywords that start as `dropped` off a pump's line, and add another."""
        for row in self.rows("PUMPS", pump):
            fields = self.fields(row)
            pairs = [fields[at : at + 2] for at in range(3, len(fields), 2)]
            kept = [
                field for two in pairs if not two[0].upper().startswith(dropped) for field in two
            ]
            if pair or kept != fields[3:]:
                self.rewrite(row, [*fields[:3], *kept, *pair])

    def set_status(self, link: str, state: Field) -> None:
        """Say how a link starts, if the text has it: OPEN, CLOSED or at a setting."""
        for row in self.rows("STATUS", link):
            self.remove(row)
        if not isinstance(state, str) and self.rows("VALVES", link):  # [STATUS] takes none below 0
            self.set_field(self.rows("VALVES", link)[0], 5, state)
        elif any(self.rows(section, link) for section in LINKS):
            self.add("STATUS", [link, state])

    def set_setting(self, valve: str, setting: float) -> None:
        """Give a valve one setting, which it has whenever it is not closed."""
        (own,) = self.rows("VALVES", valve)
        limits_flow = self.fields(own)[4].upper().startswith("FCV")

        def closes(row: int, position: int) -> bool:
            state = self.fields(row)[position].upper()
            if is_number(state):  # in a control or a rule, a flow of 0 shuts the valve
                return limits_flow and position > 1 and float(state) == 0
            return state.startswith("CLOSED")

        self.set_field(own, 5, setting)
        if valve in self.held:
            return
        if not any(closes(row, 1) for row in self.rows("STATUS", valve)[-1:]):
            self.set_status(valve, setting)
        for row in self.controls_of(valve):
            if not closes(row, 2):
                self.set_field(row, 2, setting)
        for row in self.rule_actions_of(valve):
            if not closes(row, 5):
                self.rewrite(row, [*self.fields(row)[:3], "SETTING", "IS", setting])

    def can_operate(self, link: str) -> bool:
        """Whether a pump or a valve is there, and not held open or closed."""
        return link not in self.held and bool(self.rows("PUMPS", link) + self.rows("VALVES", link))

    def release_links(self, links: list[str]) -> None:
        """Remove the statuses, speed patterns, controls and rule actions of some links."""
        for link in links:
            if link in self.released:
                raise InputError(
                    f"Pump {link!r} is in more than one PumpSchedule or PumpControl; keep one."
                )
            self.released.add(link)
            for row in self.controls_of(link) + self.rows("STATUS", link):
                self.remove(row)
            self.set_pump(link, ("PATT",))
        dropped = {row for link in links for row in self.rule_actions_of(link)}
        for rule in self.rules():
            self._drop_actions(rule, dropped)

    def _drop_actions(self, rule: dict[str, list[int]], dropped: set[int]) -> None:
        kept = {w: [row for row in rule.get(w, []) if row not in dropped] for w in ("THEN", "ELSE")}
        if kept["ELSE"] and not kept["THEN"]:
            raise InputError(
                f"Rule {self.fields(rule['RULE'][0])[1]!r} would be left with only ELSE actions "
                "once its pumps are scheduled; split it into one rule for each link."
            )
        for word, rows in rule.items():
            for row in rows:
                if row in dropped or not kept["THEN"]:
                    self.remove(row)
            if kept.get(word) and rows[0] in dropped:
                self.set_field(kept[word][0], 0, word)

    def hold_link(self, link: str, status: str, speed: float = 1) -> None:
        """Keep a link OPEN or CLOSED throughout, whatever the file's controls and rules say."""
        self.held.add(link)
        for row in self.controls_of(link) + self.rows("STATUS", link):
            self.remove(row)
        for row in self.rule_actions_of(link):
            self.rewrite(row, [*self.fields(row)[:3], "STATUS", "IS", status])
        self.set_pump(link, ("PATT",))
        if self.rows("PIPES", link):
            fields = self.pipe_fields(link)
            if status == "CLOSED" or fields[7].upper() != "CV":
                self.rewrite(self.rows("PIPES", link)[0], [*fields[:7], status])
        else:
            self.add("STATUS", [link, status])
        if status == "OPEN" and speed not in (0, 1) and self.rows("PUMPS", link):
            self.add("STATUS", [link, speed])  # OPEN alone means full speed

    def _last_record(self, sections: Iterable[str]) -> int:
        return max((self._rows[name][-1] for name in sections if name in self._rows), default=-1)

    def _place_for(self, section: str, defined: int) -> tuple[int, bool]:
        """The line below which a section's new lines go, and whether they need a heading.

        EPANET reads a file once, so they follow line `defined`, and with it all that they name.
        """
        if (row := self._last.get(section, -1)) > defined:
            while not self._rows.get(section) and self._is_comment(row + 1):
                row += 1  # below the column headings of an empty section
            return row, False
        if section in NODES + LINKS:
            return max(defined, self._last_record(NODES)), True
        return self._first.get("END", len(self.lines)) - 1, True

    def result(self) -> InpText:
        """The text with all changes made."""
        places: dict[str, tuple[int, bool]] = {}
        for section in (*NODES, *LINKS, *self._added):
            if section in self._added:
                named = () if section in _ANYWHERE else NODES + LINKS * (section not in LINKS)
                new = [places[name][0] for name in named if name in places]
                places[section] = self._place_for(section, max([self._last_record(named), *new]))
        after = {row: list(lines) for row, lines in self._after.items()}
        for section, (row, headed) in sorted(places.items(), key=lambda each: each[1]):
            heading = [f"[{section}]{self._newline}"] * headed
            after.setdefault(row, []).extend(heading + self._added[section])
        pieces = after.get(-1, [])
        for row, line in enumerate(self.lines):
            unfinished = row in after and line and not line.endswith(("\n", "\r"))
            pieces += [line + self._newline * bool(unfinished), *after.get(row, [])]
        return dataclasses.replace(self.original, text="".join(pieces))

    def _is_comment(self, row: int) -> bool:
        return row < len(self.lines) and self.lines[row].lstrip().startswith(";")
