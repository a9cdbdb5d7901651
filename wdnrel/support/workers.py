"""Spread tasks over threads, a `concurrent.futures` executor or a Dask client.

Results come back in order and no task depends on where it ran, so the choice changes nothing but
the time taken.
"""

from __future__ import annotations

import collections
import concurrent.futures as futures
import hashlib
import os
import pickle
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from wdnrel.errors import InputError, warn, whole_number
from wdnrel.support.kept import Kept
from wdnrel.support.ledger import Watch, ledger

_KEPT_CONTEXTS = 4
_PATIENCE_SECONDS = 0.2
_contexts = Kept(_KEPT_CONTEXTS)


class _Inside(threading.local):
    task = False


_inside = _Inside()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _counted(
    function: Callable[..., Any], context: Any, arguments: tuple, watch: Watch
) -> tuple[Any, int, int]:
    """Run a task, and hand its solves to the caller's ledger rather than this thread's."""
    before, was_inside, _inside.task = (ledger.solves, ledger.failures), _inside.task, True
    try:
        with ledger.watched(watch):
            result = function(context, *arguments)
    finally:
        _inside.task = was_inside
    spent = ledger.solves - before[0], ledger.failures - before[1]
    ledger.solves, ledger.failures = before
    return result, *spent


def _remote(
    function: Callable[..., Any], key: str, packed: bytes, arguments: tuple
) -> tuple[Any, int, int]:
    """Run a task elsewhere, where the context is unpacked, and its network opened, only once."""
    context = _contexts(key, lambda: pickle.loads(zlib.decompress(packed)))
    return _counted(function, context, arguments, ledger.watch)


def _awaited(future: Any) -> Any:
    """The result. A task in another process cannot be watched, so the wait for it is."""
    while True:
        try:
            return future.result(_PATIENCE_SECONDS)
        except TimeoutError:
            if future.done():
                return future.result()
            ledger.watch()


class Workers:
    """Use in a `with` block. An executor or client that was passed in is left running."""

    def __init__(self, workers: Any = None) -> None:
        self._pool: Any = None
        self._options: dict[str, Any] = {}
        self._packed = Kept(_KEPT_CONTEXTS)
        self._owned = self.remote = self._left = False
        if hasattr(workers, "scheduler_info") and hasattr(workers, "submit"):  # not a cluster
            self._pool, self.remote, self._options = workers, True, {"pure": False}
            self.count = max(1, sum(workers.nthreads().values()))
        elif isinstance(workers, futures.Executor):
            self._pool, self.count = workers, getattr(workers, "_max_workers", _cores())
            self.remote = not isinstance(workers, futures.ThreadPoolExecutor)
        elif workers is None:  # a measure that assesses inside a task already has its core
            self.count = 1 if _inside.task else _cores()
        elif isinstance(workers, str) or not hasattr(workers, "__float__"):
            raise InputError(f"workers is a count, an Executor or a Dask client, not {workers!r}.")
        else:
            self.count = whole_number(workers, "workers")
        if self._pool is None and self.count > 1:
            self._pool, self._owned = futures.ThreadPoolExecutor(self.count, "wdnrel"), True

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *error: object) -> None:
        self._left = True
        if self._owned:
            self._pool.shutdown(wait=False, cancel_futures=True)

    def map(self, function: Callable[..., Any], context: Any, tasks: Iterable[tuple]) -> list[Any]:
        """`function(context, *task)` for each task. The function lives at a module's top level."""
        tasks = list(tasks)
        if len(tasks) == 1 and not self.remote:
            return [function(context, *tasks[0])]
        return list(self.stream(function, context, tasks))

    def stream(
        self, function: Callable[..., Any], context: Any, tasks: Iterable[tuple]
    ) -> Iterator[Any]:
        """As `map`, with only a few tasks under way at once, however many there are."""
        waiting: collections.deque[tuple[tuple, Any]] = collections.deque()
        try:
            for task in tasks:
                waiting.append((task, self._submit(function, context, task)))
                if len(waiting) > 4 * self.count or self._pool is None:
                    yield self._collect(function, context, *waiting.popleft())
            while waiting:
                yield self._collect(function, context, *waiting.popleft())
        finally:
            for _, future in waiting:
                if future is not None:
                    future.cancel()

    def _watch(self) -> Watch:
        """The caller's own, which also ends the tasks that nobody is left to wait for."""
        callers = ledger.watch

        def watch() -> None:
            if self._left:
                raise futures.CancelledError
            callers()

        return watch

    def _submit(self, function: Callable[..., Any], context: Any, task: tuple) -> Any:
        if self._pool is None:
            return None
        if not self.remote:
            return self._pool.submit(_counted, function, context, task, self._watch())
        try:
            return self._pool.submit(_remote, function, *self._pack(context), task, **self._options)
        except futures.BrokenExecutor:
            self._lose_pool()
            return None

    def _collect(self, function: Callable[..., Any], context: Any, task: tuple, future: Any) -> Any:
        if future is not None:
            try:
                result, solves, failures = _awaited(future)
            except Exception as error:
                if not isinstance(error, futures.BrokenExecutor) and (
                    type(error).__name__ != "KilledWorker"
                ):
                    raise
                self._lose_pool()
            else:
                ledger.add(solves, failures)
                return result
        return function(context, *task)

    def _lose_pool(self) -> None:
        if self.remote:
            warn("A worker died and its executor cannot go on; continuing in this process.")
            self.count, self.remote, self._owned = _cores(), False, True
            self._pool = futures.ThreadPoolExecutor(self.count, "wdnrel")

    def _pack(self, context: Any) -> tuple[str, bytes]:
        identity = tuple(map(id, context if isinstance(context, tuple) else [context]))
        return self._packed(identity, lambda: _packed(context))[1:]


def _packed(context: Any) -> tuple[Any, str, bytes]:
    """The context is kept too, so that no other object takes its id."""
    import cloudpickle  # it sends a function defined in a notebook by value

    try:
        packed = zlib.compress(cloudpickle.dumps(context), 1)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"A measure cannot be sent to other processes ({error}). Keep open files and "
            "locks out of it, or give `workers` as a count."
        ) from error
    return context, hashlib.sha256(packed).hexdigest(), packed
