"""The multiple-choice knapsack: one row of each column, for the least harm within a limit."""

from __future__ import annotations

import numpy as np

_STEEPEST, _HALVINGS = 60.0, 32  # of the logarithm of a rate
_MOST_COLUMNS, _MOST_STATES = 500, 1000  # in the dynamic programme, which is exact within them
_FEW_COLUMNS = 25


def _by_rate(size: np.ndarray, harm: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
    """The least Lagrange multiplier whose rows fit, or else the steepest; and those rows."""
    low, high, each = -_STEEPEST, _STEEPEST, np.arange(size.shape[1])
    size, limit = size - size.min(axis=0), limit - size.min(axis=0).sum()
    harm, best = harm - harm.min(axis=0), None
    for _ in range(_HALVINGS):
        rows = (harm + np.exp(middle := (low + high) / 2) * size).argmin(axis=0)
        if size[rows, each].sum() <= limit:
            high, best = middle, rows
        else:
            low = middle
    return np.lexsort((harm, size), axis=0)[0] if best is None else best, float(np.exp(high))


def choose(
    size: np.ndarray, harm: np.ndarray, limit: float, roughly: bool = False
) -> tuple[np.ndarray, float]:
    """The rows, and the harm that one more unit of the limit would save.

    A row that is not offered is infinite in both. If nothing fits, the smallest rows are given.
    Only the columns near the multiplier's choice can be worth changing (Pisinger 1995), and a
    dynamic programme combines those.
    """
    chosen, open_ = size.argmin(axis=0), np.isfinite(size).sum(axis=0) > 1
    limit -= size.min(axis=0)[~open_].sum()
    size, harm, each = size[:, open_], harm[:, open_], np.arange(open_.sum())
    rows, rate = _by_rate(size, harm, limit)
    room = limit - size[rows, each].sum()
    size, harm = size - size[rows, each], harm - harm[rows, each]
    regret = harm + rate * size  # no less than 0
    regret[rows, each] = np.inf
    used, done, steps = np.zeros(1), np.zeros(1), []
    for column in np.argsort(regret.min(axis=0), kind="stable")[
        : _FEW_COLUMNS if roughly else _MOST_COLUMNS
    ]:
        bound = done[0] + rate * room if rate > 2 * np.exp(-_STEEPEST) else 0
        if not len(tried := np.flatnonzero(regret[:, column] < bound)) or room < 0:
            break
        tried = np.concatenate([[rows[column]], tried])
        used, done = (
            (so_far[:, None] + more[tried, column]).ravel()
            for so_far, more in ((used, size), (done, harm))
        )
        order = np.lexsort((done, used))
        kept = order[np.diff(np.minimum.accumulate(done[order]), prepend=np.inf) < 0]
        fits = kept[np.searchsorted(used[kept], room, "right") - 1]
        kept = kept[done[kept] + rate * used[kept] < bound]
        kept = np.concatenate([[fits], kept[:: len(kept) // _MOST_STATES + 1]])
        used, done = used[kept], done[kept]
        steps.append((column, tried, kept))
    best = 0  # the first state is always the best that fits
    for column, tried, kept in reversed(steps):
        best, pick = divmod(kept[best], len(tried))
        rows[column] = tried[pick]
    chosen[open_] = rows
    return chosen, rate
