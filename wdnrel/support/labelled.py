"""Arrays as pandas Series, for loops in which making one would take longer than a solve."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


class Labels:
    """Copies a Series that it has made once, which takes half as long as making another."""

    def __init__(self, ids: Sequence[str], kind: str, title: str) -> None:
        import pandas as pd

        self._values, self._lock = np.zeros(len(ids)), threading.Lock()
        self._series = pd.Series(self._values, pd.Index(ids, name=kind), name=title, copy=False)

    def series(self, values: np.ndarray) -> pd.Series:
        """One that is the caller's own to change."""
        with self._lock:
            self._values[:] = values
            return self._series.copy()

    def frame(self, rows: np.ndarray, hours: np.ndarray) -> pd.DataFrame:
        """With a column for each id."""
        import pandas as pd

        index = pd.Index(hours, name="hours")
        return pd.DataFrame(rows, index, self._series.index.view(), copy=True)
