"""Sets of links to close: how many may be enumerated, and how they are shared among workers."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.support.workers import Workers

MOST_WORK = 500_000_000  # solves times links: some ten minutes on one core
_TASK_WORK = 50_000


def one_period(working: Working, cases: list[Case], hours: float = np.inf) -> list[Case]:
    """A link is out for one period of a repeated loading, not for all that tanks take to settle;
    and for no more than these `hours`."""

    def once(case: Case) -> Case:
        if case.loading.repeat == 1 and case.loading.duration <= hours:
            return case
        loading = replace(case.loading, repeat=1, duration=min(case.loading.duration, hours))
        return replace(working.bind(loading), limits=case.limits)

    return working.tables(("one period", hours, *cases), lambda: [once(case) for case in cases])


def always_shut(batch: Batch, cases: Iterable[Case]) -> np.ndarray:
    """Designs x links: those that carry no water in any of these loadings."""
    return np.all([batch.shut(case) for case in cases], axis=0)


def refuse_if_endless(count: int, cases: Iterable[Case], what: str, cure: str) -> None:
    """Raise if `count` simulations are more than `MOST_WORK` allows."""
    work = sum(case.work for case in cases)
    if count * work > MOST_WORK:
        shown = f"{count:,}" if count < 10**18 else f"about 1e{math.log10(count):.0f}"
        raise InputError(
            f"{what} would enumerate {shown} closures, and the limit for this network and "
            f"loading is {MOST_WORK // work:,} ({MOST_WORK:,} solves times links). {cure}"
        )


def in_pieces(
    function: Callable[..., tuple[np.ndarray, ...]],
    context: Any,
    state: np.ndarray,
    closed: np.ndarray,
    work: int,
    pool: Workers | None,
) -> list[np.ndarray]:
    """`function(context, state, rows)` over `closed`, in pieces that the pool has no say in.

    It returns some arrays with a row for each closure, and those of the pieces are joined.
    """
    size = max(1, _TASK_WORK // work)
    tasks = [(state, closed[first : first + size]) for first in range(0, len(closed), size)]
    if pool is None or len(tasks) == 1:
        pieces = [function(context, *task) for task in tasks]
    else:
        pieces = list(pool.stream(function, context, tasks))
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
