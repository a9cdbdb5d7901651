"""A small cache."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import TypeVar

import cachetools

Made = TypeVar("Made")


class Kept:
    """The last few things made, by key. Threads may share it."""

    def __init__(self, most: int = 32) -> None:
        cached = cachetools.cached(cachetools.LRUCache(most), lambda key, _: key, threading.Lock())
        self._get = cached(lambda _, make: make())

    def __call__(self, key: Hashable, make: Callable[[], Made]) -> Made:
        return self._get(key, make)
