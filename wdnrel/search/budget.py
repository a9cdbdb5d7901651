"""What a search has spent, and what it may spend."""

from __future__ import annotations

import math
import time

from wdnrel.hydraulics.kernel.native import seconds_compiling
from wdnrel.support.ledger import ledger

_GRACE = 0.02  # of the seconds, for a task that is out of time to hand in what it has


def _clock() -> float:
    """It stops while code compiles, which could use up the first search after installing."""
    return time.perf_counter() - seconds_compiling()


class Stop(BaseException):
    """Ends a search early; the argument becomes the result's `stop_reason`.

    It may rise through a user's measure, whose `except Exception` must not hold it.
    """


class Budget:
    """Seconds and solves, with a reserve of each held back for confirming the answer."""

    def __init__(self, max_seconds: float | None, max_solves: int | None) -> None:
        self.max_seconds = math.inf if max_seconds is None else max_seconds
        self.max_solves = math.inf if max_solves is None else max_solves
        self.reserved_seconds = self.reserved_solves = 0.0
        self.cancelled: list[str] = []  # tasks in other threads watch this for a reason to stop
        self.resume(0.0, 0, 0)

    def resume(self, seconds: float, solves: int, failures: int) -> None:
        """Count on from what an earlier run spent."""
        self._began = _clock() - seconds
        self._first_solve, self._first_failure = ledger.solves - solves, ledger.failures - failures

    def charge(self, seconds: float, solves: int, failures: int) -> None:
        """Add what was spent elsewhere."""
        self.resume(self.seconds + seconds, self.solves + solves, self.failures + failures)

    def portion(self, share: float) -> Budget:
        """A share of what is left. What is spent from it is spent from this budget too."""
        part = Budget(None, None)
        part.max_seconds = max(share * self.seconds_left, 1e-9)
        part.max_solves = max(share * self.solves_left, 1)
        part.cancelled = self.cancelled
        return part

    @property
    def spent(self) -> tuple[float, int, int]:
        return self.seconds, self.solves, self.failures

    @property
    def seconds(self) -> float:
        return _clock() - self._began

    @property
    def solves(self) -> int:
        return ledger.solves - self._first_solve

    @property
    def failures(self) -> int:
        return ledger.failures - self._first_failure

    @property
    def seconds_left(self) -> float:
        return self.max_seconds - self.reserved_seconds - self.seconds

    @property
    def solves_left(self) -> float:
        return self.max_solves - self.reserved_solves - self.solves

    @property
    def share_spent(self) -> float:
        """Of the seconds or the solves that the search may use, whichever is further gone."""
        seconds = self.seconds / (self.max_seconds - self.reserved_seconds)
        return max(seconds, self.solves / (self.max_solves - self.reserved_solves))

    @property
    def grace(self) -> float:
        """The seconds for which work may go on once none are left."""
        return _GRACE * self.max_seconds if math.isfinite(self.max_seconds) else 0.0

    def enforce(self) -> None:
        """The watch on every solve of a search, for work that has overstayed its allowance."""
        if self.cancelled:
            raise Stop("interrupted")
        if self.seconds_left < -self.grace:
            raise Stop("max_seconds")

    def check(self) -> None:
        """Raise `Stop` if nothing is left."""
        if self.solves_left <= 0:
            raise Stop("max_solves")
        if self.seconds_left <= 0:
            raise Stop("max_seconds")
