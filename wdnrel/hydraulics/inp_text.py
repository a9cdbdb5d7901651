"""An INP file as text: reading it, splitting it as EPANET does, and turning it back into bytes."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_TOKEN = re.compile(r'"[^"\r\n]*"?|[^ \t\r\n]+')


@dataclass(frozen=True)
class InpText:
    """The user's own text, with its line ends, and what is needed to write it back."""

    text: str
    encoding: str = "utf-8"  # of exports and of the ids that EPANET hands back
    name: str = "network"  # for messages

    def for_engine(self) -> bytes:
        """Bytes that EPANET reads rightly, with the user's line numbers."""
        return self.text.encode(self.encoding)

    def for_export(self) -> bytes:
        """Bytes for the user to keep."""
        return self.text.encode(self.encoding)


def read_inp(path: str | os.PathLike[str], encoding: str | None = None) -> InpText:
    """Read an INP file."""
    return InpText(Path(path).read_bytes().decode(encoding or "utf-8"), name=os.fspath(path))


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
