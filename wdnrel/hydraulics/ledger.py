"""Count EPANET's solves by thread, so that a search sees those of a user's measure too."""

from __future__ import annotations

import threading


class _Ledger(threading.local):
    solves = 0
    failures = 0

    def add(self, solves: int, failures: int) -> None:
        self.solves += solves
        self.failures += failures


ledger = _Ledger()
