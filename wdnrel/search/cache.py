"""Scores of the designs seen lately, so that none is simulated twice."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Callable

import numpy as np

_MOST_DESIGNS = 100_000  # it is saved in checkpoints, since it decides which solves are made
_KEY_BYTES = 12


def keys_of(genes: np.ndarray) -> list[bytes]:
    """A short digest of each row."""
    rows = np.ascontiguousarray(genes, dtype="<i2")
    return [hashlib.blake2b(row.data, digest_size=_KEY_BYTES).digest() for row in rows]


class Cache:
    """Entries are only ever appended, until it is full and starts afresh."""

    def __init__(self, columns: int) -> None:
        self._columns = columns
        self._scores: dict[bytes, np.ndarray] = {}

    def knows(self, genes: np.ndarray) -> bool:
        """Whether all these designs have been scored."""
        return all(key in self._scores for key in keys_of(genes))

    def find(self, keys: list[bytes]) -> tuple[np.ndarray, np.ndarray]:
        """A mask of the keys that are known, and their scores."""
        known = np.array([key in self._scores for key in keys], dtype=bool)
        found = [self._scores[key] for key in keys if key in self._scores]
        return known, np.reshape(found, (-1, self._columns))

    def add(self, keys: list[bytes], scores: np.ndarray) -> None:
        """Remember designs that are not yet known."""
        if len(self._scores) + len(keys) > _MOST_DESIGNS:
            self._scores = {}
        self._scores.update(zip(keys, scores.copy(), strict=True))

    def fetch(self, keys: list[bytes], score: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The scores of all. `score` is given the place of each key that is not yet known, once."""
        found = {key: self._scores[key] for key in keys if key in self._scores}
        new: dict[bytes, int] = {}
        for at, key in enumerate(keys):
            if key not in found:
                new.setdefault(key, at)
        if new:
            fresh = score(np.array(list(new.values())))
            self.add(list(new), fresh)
            found.update(zip(new, fresh, strict=True))
        return np.reshape([found[key] for key in keys], (-1, self._columns))

    def mark(self) -> Callable[[], dict[str, np.ndarray]]:
        """A function that gives the present contents later on, at no cost now."""
        scores, count = self._scores, len(self._scores)
        return lambda: {
            "keys": np.frombuffer(b"".join(itertools.islice(scores, count)), dtype=np.uint8),
            "scores": np.array(list(itertools.islice(scores.values(), count))),
        }

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        self.add([key.tobytes() for key in saved["keys"].reshape(-1, _KEY_BYTES)], saved["scores"])
