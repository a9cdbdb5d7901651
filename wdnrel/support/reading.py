"""From a path to bytes and from bytes to text, for every file that a user hands us."""

from __future__ import annotations

import codecs
import os
import re
import stat

from wdnrel.errors import InputError

_UNICODE = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
# Left to choose among all code pages, a detector takes a network with one accent for Korean. Either
# Western page gives the same bytes back, and digits are the same in all.
CODE_PAGES = ("cp1252", "latin-1")
_PADDING = "\0\x1a"  # left at the end by old editors and by copies in whole blocks


def read_bytes(path: str | os.PathLike[str], kind: str, most: int) -> bytes:
    """The contents of a regular file of at most `most` bytes; `kind` is as in "an INP file"."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of {kind}, not {type(path).__name__}.")
    name = os.fsdecode(path)
    if "\n" in name:
        raise InputError(f"Expected the path of {kind}, not its text. Save the text to a file.")
    full = os.path.expanduser(name)
    try:
        status = os.stat(full)
        if stat.S_ISREG(status.st_mode) and status.st_size <= most:
            with open(full, "rb") as file:
                return file.read()
    except FileNotFoundError:
        where = "" if os.path.isabs(full) else " (a relative path starts in the working directory)"
        raise InputError(f"{name}: no such file. Check the path{where}.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{name} cannot be read: {reason}. Check the path and its permissions, and close "
            "any program that has the file open."
        ) from None
    if not stat.S_ISREG(status.st_mode):  # opening a pipe could wait for ever
        what = "a folder" if stat.S_ISDIR(status.st_mode) else "not an ordinary file"
        raise InputError(f"{name} is {what}. Give the path of {kind}.")
    raise InputError(
        f"{name} has {status.st_size:,} bytes, and the limit for {kind} is {most:,}. "
        "Check that it is the right file, or remove what is not needed."
    )


def _unpadded(data: bytes) -> bytes:
    """The zeros that end a character of UTF-16 or UTF-32 stay."""
    data = data.rstrip(_PADDING.encode())
    return data + bytes(-len(data) % 4) if b"\0" in data else data


def encoding_of(data: bytes) -> str | None:
    """The name of a file's codec, or None if it is not text."""
    import chardet

    data = _unpadded(data)
    return chardet.detect(
        data if b"\0" in data else data + b"\n",  # or a last é passes for cut UTF-8
        max_bytes=len(data) + 1,
        include_encodings=["utf-8", *_UNICODE, *CODE_PAGES],
        prefer_superset=True,
        compat_names=False,
    )["encoding"]


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, without byte-order mark or trailing padding, and its codec's name."""
    found = encoding_of(data)
    chosen = found if found in _UNICODE else encoding or found  # a byte-order mark comes first
    if not chosen:
        raise InputError(f"{name} is a binary file, not text. Check that it is the right file.")
    try:
        text = _unpadded(data).decode(chosen).lstrip("\ufeff")
    except (LookupError, TypeError):
        raise InputError(
            f"Unknown encoding {encoding!r}. Use a name such as 'utf-8', 'cp1250' or 'shift_jis'."
        ) from None
    except UnicodeError:
        raise InputError(
            f"{name} is not valid {chosen} text. Save it as UTF-8, or pass the encoding that it "
            "has as encoding=."
        ) from None
    end = len(text.rstrip(_PADDING + " \t\r\n"))
    if not end:
        raise InputError(f"{name} is empty. Check that it was saved or copied in full.")
    return text[:end] + re.sub(f"[{_PADDING}]", "", text[end:]), codecs.lookup(chosen).name
