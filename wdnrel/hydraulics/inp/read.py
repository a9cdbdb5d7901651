"""From a user's file to a text that EPANET reads as its author meant."""

from __future__ import annotations

import os

from wdnrel.errors import warn
from wdnrel.hydraulics.inp.check import check_inp, check_size
from wdnrel.hydraulics.inp.restate import restated
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.support.reading import decode, read_bytes

MAX_FILE_BYTES = 100_000_000
_UNREADABLE = ("utf", "iso2022", "hz", "johab")  # by EPANET, unless written as plain UTF-8


def read_inp(path: str | os.PathLike[str], encoding: str | None = None) -> InpText:
    """Read an INP file, restating odd lines and refusing what EPANET would misread.

    `encoding` is needed only to show the ids of a file in a code page other than Windows-1252.
    """
    data = read_bytes(path, "an INP file", MAX_FILE_BYTES)
    name = os.fsdecode(path)
    text, codec = decode(data, name, encoding)
    is_plain = encoding is None and text.isascii()  # so that any name can be added
    if is_plain or codec.startswith(_UNREADABLE) or "[A];\n".encode(codec) != b"[A];\n":
        codec = "utf-8"
    inp = InpText(text, codec, name)
    check_size(inp)
    inp, notes = restated(inp)
    check_inp(inp, volume_curves=True)
    for note in notes:
        warn(note)
    return inp
