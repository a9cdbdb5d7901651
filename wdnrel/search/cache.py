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
        self._rows: dict[bytes, int] = {}
        self._scores = np.empty((0, columns))

    def knows(self, genes: np.ndarray) -> bool:
        """Whether all these designs have been scored."""
        return bool(self.find(keys_of(genes))[0].all())

    def find(self, keys: list[bytes]) -> tuple[np.ndarray, np.ndarray]:
        """A mask of the keys that are known, and their scores."""
        rows = np.array([self._rows.get(key, -1) for key in keys], dtype=np.int64)
        return rows >= 0, self._scores[rows[rows >= 0]]

    def add(self, keys: list[bytes], scores: np.ndarray) -> None:
        """Remember designs that are not yet known."""
        if len(self._rows) + len(keys) > _MOST_DESIGNS:
            self._rows, self._scores = {}, self._scores[:0].copy()
        first, last = len(self._rows), len(self._rows) + len(keys)
        if last > len(self._scores):
            self._scores = np.resize(self._scores, (2 * last, scores.shape[1]))
        self._scores[first:last] = scores
        self._rows.update(zip(keys, range(first, last), strict=True))

    def mark(self) -> Callable[[], dict[str, np.ndarray]]:
        """A function that gives the present contents later on, at no cost now."""
        rows, scores, count = self._rows, self._scores, len(self._rows)
        return lambda: {
            "keys": np.frombuffer(b"".join(itertools.islice(rows, count)), dtype=np.uint8),
            "scores": scores[:count],
        }

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        keys = [key.tobytes() for key in saved["keys"].reshape(-1, _KEY_BYTES)]
        self._rows = {}
        self.add(keys, saved["scores"])
