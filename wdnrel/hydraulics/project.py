"""One open EPANET project, with the precautions that opening and closing need."""

from __future__ import annotations

import contextlib
import ctypes
import locale
import os
import re
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wdnrel.errors import InputError, WdnrelError
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.text import InpText, split_lines
from wdnrel.hydraulics.library import error_text, library

_C_TYPES: dict[str, Any] = {"i": ctypes.c_int, "l": ctypes.c_long, "d": ctypes.c_double}
_MOST_ERRORS_QUOTED = 5

# EPANET's parser uses strtok, which has one state for the whole process.
_parser_lock = threading.RLock()


def _unlock_in_child() -> None:
    global _parser_lock
    _parser_lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_in_child)


@contextlib.contextmanager
def _parser() -> Iterator[None]:
    """Sole use of EPANET's parser, reading decimal points whatever the process's locale."""
    with _parser_lock:
        previous = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, previous)


def _release(handle: ctypes.c_void_p) -> None:
    library().EN_closeH(handle)  # which does nothing unless the solver is open
    library().EN_close(handle)
    library().EN_deleteproject(handle)


class Project:
    """An INP text opened in EPANET. It keeps no file, and closes itself when dropped."""

    def __init__(self, inp: InpText) -> None:
        self.inp = inp
        if self._open(os.devnull):
            raise self._diagnosis()
        with _parser():
            self.call("setreport", b"STATUS NO")
            self.call("setreport", b"MESSAGES NO")
        if not self.get("timeparam", "l", codes.RULE_STEP):  # a tenth of a step under ten seconds
            self.call("settimeparam", codes.RULE_STEP, ctypes.c_long(1))  # EPANET divides by it

    def _open(self, report: str | Path) -> int:
        """Return EPANET's error, after which the project is closed, or else 0."""
        self.handle = ctypes.c_void_p()
        library().EN_createproject(ctypes.byref(self.handle))
        self.close = weakref.finalize(self, _release, self.handle)
        self.close.atexit = False  # a worker thread may still be solving then
        with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder, _parser():
            source = Path(folder, "network.inp")
            source.write_bytes(self.inp.for_engine())
            code = library().EN_open(self.handle, os.fsencode(source), os.fsencode(report), b"")
            if code > codes.FIRST_ERROR:
                self.close()
                return code
        return 0

    def _diagnosis(self) -> InputError:
        """Open again with a report file, the only place where EPANET names what is wrong."""
        with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder:
            (report := Path(folder, "network.rpt")).touch()
            code = self._open(report) or library().EN_openH(self.handle)
            self.close()
            said = report.read_bytes().decode(self.inp.encoding, "replace")
        found = _quote_errors(said, self.inp) or [error_text(code)]
        return InputError(
            f"EPANET cannot use {self.inp.name}:\n  "
            + "\n  ".join(found)
            + "\nCorrect the file and try again."
        )

    def start_solver(self) -> None:
        """Open the hydraulic solver; no link or node can be added afterwards."""
        if library().EN_openH(self.handle) > codes.FIRST_ERROR:
            self.close()
            raise self._diagnosis()

    def call(self, function: str, *arguments: Any) -> None:
        """Call EN_<function>; floats go as doubles."""
        converted = [ctypes.c_double(a) if isinstance(a, float) else a for a in arguments]
        code = getattr(library(), "EN_" + function)(self.handle, *converted)
        if code > codes.FIRST_ERROR:
            raise WdnrelError(f"EN_{function} failed on {self.inp.name}: {error_text(code)}")

    def get(self, function: str, kinds: str, *arguments: Any) -> Any:
        """Call EN_get<function>, whose outputs are ints (i), longs (l) or doubles (d)."""
        outputs = [_C_TYPES[kind]() for kind in kinds]
        self.call("get" + function, *arguments, *map(ctypes.byref, outputs))
        return outputs[0].value if len(outputs) == 1 else [output.value for output in outputs]

    def identifier(self, kind: str, index: int) -> str:
        """The id of the node, link or pattern with this index, counted from 1."""
        text = ctypes.create_string_buffer(64)
        self.call(f"get{kind}id", index, text)
        return text.value.decode(self.inp.encoding, "replace")

    def values(self, kind: str, code: int) -> np.ndarray:
        """One property of every node or every link."""
        count = self.get("count", "i", codes.NODE_COUNT if kind == "node" else codes.LINK_COUNT)
        values = np.zeros(count)
        self.call(f"get{kind}values", code, ctypes.c_void_p(values.ctypes.data))
        return values

    def coordinates(self, index: int) -> tuple[float, float]:
        """A node's place on the map, or NaN."""
        x, y = ctypes.c_double(), ctypes.c_double()
        missing = library().EN_getcoord(self.handle, index, ctypes.byref(x), ctypes.byref(y))
        return (np.nan, np.nan) if missing else (x.value, y.value)


def _quote_errors(report: str, inp: InpText) -> list[str]:
    """EPANET's complaints, each with the number and text of the line that it means."""
    numbers: dict[str, list[int]] = {}
    for index, line in enumerate(split_lines(inp.text)):
        number = inp.line_number(index)
        numbers.setdefault(" ".join(line.partition(";")[0].split()), []).append(number)
    lines = [line.strip() for line in report.split("\n")] + [""]
    found = []
    for line, following in zip(lines, lines[1:], strict=False):  # noqa: RUF007
        if not re.match(r"(Input )?Error \d+", line) or line.startswith("Error 200"):
            continue
        quoted = " ".join(following.partition(";")[0].split())
        if quoted and quoted in numbers:
            # Of two equal lines, the second is the duplicate.
            number = numbers[quoted][-1 if "duplicate" in line else 0]
            found.append(f"line {number}: {line.rstrip(':')}: {quoted!r}")
        else:
            found.append(line)
    more = len(found) - _MOST_ERRORS_QUOTED
    return found[:_MOST_ERRORS_QUOTED] + [f"and {more} more"] * (more > 0)
