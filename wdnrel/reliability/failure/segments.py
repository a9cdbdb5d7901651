"""The links that go out of service when one fails, given where the isolation valves are."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.reliability.failure.closures import padded
from wdnrel.reliability.failure.segment_graph import Segments, graph_of
from wdnrel.support.kept import Kept


def segments_of(working: Working, valved: np.ndarray | None, shut: np.ndarray) -> Segments:
    """Given `Batch.valved`, and the mask of the links that are always `shut`."""
    graph = working.tables("segment graph", lambda: graph_of(working.structure))
    return Segments(graph, np.ones((len(shut), 2), dtype=bool) if valved is None else valved, shut)


def shutdowns(working: Working, valved: np.ndarray | None, shut: np.ndarray) -> list[np.ndarray]:
    """By link, the links that its failure closes. Pipes of one segment share an array.

    A broken pipe closes its segment and every link that touches a node in it. A segment ends at a
    link that is shut, whose own break closes both sides. A pump or a valve just stops.
    """
    key = valved is not None and valved.tobytes() + shut.tobytes()
    known = working.tables("shutdowns", lambda: Kept(4))
    return known(key, lambda: _shutdowns(working, valved, shut))


def closed_by(failures: Iterable[np.ndarray], closing: list[np.ndarray]) -> np.ndarray:
    """Rows for `Model.run`, from sets of failed links and the result of `shutdowns`."""
    return padded([np.concatenate([links[:0], *(closing[k] for k in links)]) for links in failures])


def _shutdowns(working: Working, valved: np.ndarray | None, shut: np.ndarray) -> list[np.ndarray]:
    links = np.arange(len(shut))
    if valved is None:
        return list(links[:, None])
    segments = segments_of(working, valved, shut)
    sides = segments.sides(np.arange(valved.size))[1].reshape(-1, 2)
    touched = np.c_[segments.of[links], sides]
    owner, member = np.divmod(np.unique(touched * len(links) + links[:, None]), len(links))
    closing = np.split(member, np.searchsorted(owner, np.arange(1, segments.count)))

    def closed(pipe: int) -> np.ndarray:
        if not shut[pipe]:
            return closing[segments.of[pipe]]
        both = (closing[side] for side in sides[pipe, ~valved[pipe]])
        return np.unique(np.concatenate([[pipe], *both]))

    return [closed(k) if working.structure.is_pipe[k] else links[[k]] for k in links.tolist()]
