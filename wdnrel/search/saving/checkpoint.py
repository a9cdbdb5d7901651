"""Keep a search's state on disk, so that the same call can carry on after a kill.

What lasts is the search's identity, its best designs, its counts and its history: every release
reads those. The rest is the method's own state, which only the code that wrote it takes up again.
"""

from __future__ import annotations

import functools
import hashlib
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from wdnrel._version import __version__
from wdnrel.errors import InputError, warn
from wdnrel.search.saving import storage
from wdnrel.support.files import output_path, remove_partials

_EVERY_SECONDS = 3.0
_MOST_TIME_WRITING = 0.1
_CURE = "It was left untouched; give another path, or delete it to start afresh."


def digest(text: str) -> str:
    """A short stand-in for a long description."""
    return hashlib.sha256(text.encode()).hexdigest()


@functools.cache
def stamp() -> str:
    """Stands for the release, and for the code of its searches."""
    package = Path(__file__).parents[2]
    files = sorted(
        path for layer in ("methods", "search") for path in (package / layer).rglob("*.py")
    )
    return f"{__version__} {digest(''.join(path.read_text('utf-8') for path in files))[:12]}"


class Checkpoint:
    """The file of one search. `identity` says which search, by named parts."""

    def __init__(
        self, path: str | os.PathLike[str], identity: dict[str, Any], protect: Any
    ) -> None:
        self._path, self._protect = output_path(path, protect).absolute(), protect
        self._identity = identity
        self.saved: dict[str, Any] | None = None  # what the file held at first
        self._latest: Callable[[], dict[str, Any]] | None = None
        self._due, self._thread = 0.0, threading.get_ident()
        self._written = self._failing = False

    def refusal(self, what: str) -> InputError:
        return InputError(f"The checkpoint {self._path} is of a search with {what}. {_CURE}")

    def read(self, former_identity: Callable[[], dict[str, Any]]) -> None:
        """Take up the saved state, if there is a file. A seed of None takes the saved one.

        `former_identity` gives the identity as earlier releases wrote it, which can take long.
        """
        if not os.path.exists(self._path):
            return
        self.saved = saved = storage.load(self._path, "checkpoint", _CURE)
        for part, wanted in self._identity.items():
            found = saved["identity"].get(part)
            if wanted is not None and found != wanted and found != former_identity()[part]:
                raise self.refusal(f"a different `{part}`")

    def note(self, snapshot: Callable[[], dict[str, Any]]) -> None:
        """Take note of the state between two steps, and write it if that is due."""
        self._latest = snapshot
        self.flush_if_due()

    def flush_if_due(self) -> None:
        """Also called during a step, so that what was noted never waits for a long one to end."""
        if time.monotonic() >= self._due and threading.get_ident() == self._thread:
            self.flush()

    def flush(self) -> None:
        """Write the last state noted."""
        if self._latest is None:
            return
        began, content = time.monotonic(), self._latest()
        identity = self._identity | {"seed": content["seed"]}
        self._write(content | {"identity": identity, "stamp": stamp()})
        self._latest, now = None, time.monotonic()
        self._due = now + max(_EVERY_SECONDS, (now - began) / _MOST_TIME_WRITING)

    def _write(self, content: dict[str, Any]) -> None:
        """A bad path ends the search at once; a disk that fills up later must not."""
        if not self._written:
            remove_partials(self._path)
        try:
            storage.save(self._path, "checkpoint", content, self._protect)
        except InputError as error:
            if not self._written:
                raise
            if not self._failing:
                warn(f"The search goes on, but its checkpoint is falling behind. {error}")
            self._failing = True
        else:
            self._written, self._failing = True, False
