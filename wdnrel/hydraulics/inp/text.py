"""An INP file as text: reading it, splitting it as EPANET does, and turning it back into bytes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from wdnrel.errors import InputError

MAX_LINE_BYTES = 1021  # with CR LF, all that EPANET takes in one read
_TITLE_LENGTH = 79  # EPANET keeps no more
_COMMENT_LENGTH = 250  # characters that fit a line in any encoding

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_TOKEN = re.compile(r'"[^"\r\n]*"?|[^ \t\r\n]+')
_BARE_CR = re.compile(r"\r(?!\n)")
# EPANET knows a keyword by its first letters.
_FILE_KEYWORDS = {"OPTIONS": ("HYDR", "MAP", "VERI"), "REPORT": ("FILE",)}


@dataclass(frozen=True)
class InpText:
    """The user's own text, with its line ends, and what is needed to write it back."""

    text: str
    encoding: str = "utf-8"  # of exports and of the ids that EPANET hands back
    name: str = "network"  # for messages

    def numbered(self, numbers: list[int]) -> InpText:
        """This text, knowing for each line its number in the user's file."""
        vars(self)["_numbers"] = numbers  # no field, so that no edited copy or saved result has it
        return self

    def line_number(self, index: int) -> int:
        """The number that the user sees for a line."""
        return vars(self)["_numbers"][index] if "_numbers" in vars(self) else index + 1

    def section(self, name: str) -> list[list[str]]:
        """The fields of each record in a section, for what the toolkit does not tell."""
        lines = records(split_lines(self.text))
        return [fields for section, _, fields in lines if fields and section == name]

    def for_engine(self) -> bytes:
        """Bytes that EPANET reads rightly, line for line, naming no other file."""
        lines = []
        for section, line, _ in _sectioned(self.text):
            if section == "TITLE":
                line = line[:_TITLE_LENGTH]
            elif section in ("LABELS", "BACKDROP", "END") or (
                section in _FILE_KEYWORDS and names_a_file(section, tokens(line))
            ):
                line = ""  # quoted text makes EPANET read past the end of the line
            elif self._too_long(line):
                line = line.partition(";")[0].rstrip(" \t")
            lines.append(line + "\n")
        text = "".join(lines)
        try:
            return text.encode(self.encoding)
        except UnicodeEncodeError as error:
            raise InputError(
                f"{self.name} is in {self.encoding}, which has no {text[error.start]!r}. "
                "Use another name, or save the file as UTF-8."
            ) from None

    def for_export(self) -> bytes:
        """Bytes for the user to keep, changed only where EPANET could not read them."""
        newline = "\r\n" if "\r\n" in self.text else "\n"
        lines = []
        for section, line, end in _sectioned(self.text):
            if section != "END" and self._too_long(line):
                line = newline.join(self._folded(line))
            lines.append(line + end)
        text = _BARE_CR.sub(newline, "".join(lines))
        try:
            return text.encode(self.encoding)
        except UnicodeEncodeError:
            return text.encode("utf-8", "replace")

    def _too_long(self, line: str) -> bool:
        return len(line) > _COMMENT_LENGTH and byte_length(line, self.encoding) > MAX_LINE_BYTES

    def _folded(self, line: str) -> list[str]:
        """The line's data, then the rest of it as comment lines."""
        data, _, rest = line.partition(";")
        data = data.rstrip(" \t")
        if self._too_long(data):  # a title or a label: other data this long is refused
            data, rest = line[:_TITLE_LENGTH], line[_TITLE_LENGTH:]
        starts = range(0, len(rest), _COMMENT_LENGTH)
        return [data, *(";" + rest[start : start + _COMMENT_LENGTH] for start in starts)]


def byte_length(text: str, encoding: str) -> int:
    """Length as EPANET counts it."""
    return len(text if text.isascii() else text.encode(encoding, "replace"))


def names_a_file(section: str, fields: list[str]) -> bool:
    """Whether the record points EPANET at another file."""
    return bool(fields) and fields[0].upper().startswith(_FILE_KEYWORDS.get(section, ()))


def _sectioned(text: str) -> Iterator[tuple[str, str, str]]:
    """Yield (section, line, line end) for every line; a heading is in no section."""
    section = ""
    for whole in split_lines(text):
        line = whole.rstrip("\r\n")
        if section != "END" and line.lstrip(" \t").startswith("["):
            section = tokens(line)[0].upper()[1:].partition("]")[0]
            yield "", line, whole[len(line) :]
        else:
            yield section, line, whole[len(line) :]


def split_lines(text: str) -> list[str]:
    """Lines with their ends; `str.splitlines` would also break at form feeds and the like."""
    return _LINE.findall(text)


def token_spans(line: str) -> list[tuple[int, int]]:
    """Where each token before the comment starts and ends, quotes included."""
    return [match.span() for match in _TOKEN.finditer(line.partition(";")[0])]


def tokens(line: str) -> list[str]:
    """The tokens before the comment, without their quotes."""
    found = _TOKEN.findall(line.partition(";")[0])
    return [token.strip('"') if token[0] == '"' else token for token in found]


def records(lines: list[str]) -> Iterator[tuple[str, int, list[str]]]:
    """Yield (section, line index, tokens) up to [END]; a heading has no tokens."""
    section = ""
    for index, line in enumerate(lines):
        fields = tokens(line)
        if not fields:
            continue
        if fields[0].startswith("["):
            section = fields[0].upper()[1:].partition("]")[0]
            yield section, index, []
            if section == "END":
                return
        else:
            yield section, index, fields


def bends(inp: InpText) -> dict[str, list[tuple[float, float]]]:
    """The points that each link passes through between its ends."""
    found: dict[str, list[tuple[float, float]]] = {}
    for link, x, y, *_ in inp.section("VERTICES"):
        found.setdefault(link, []).append((float(x), float(y)))
    return found
