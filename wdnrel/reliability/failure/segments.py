"""The links that go out of service when one fails, given where the isolation valves are."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.valves import Valves
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.reliability.failure.closures import always_shut
from wdnrel.reliability.failure.segment_graph import Segments, graph_of
from wdnrel.support.kept import Kept


def segments_of(working: Working, valved: np.ndarray, shut: np.ndarray) -> Segments:
    """Given `Batch.valved`, and the mask of the links that are always `shut`."""
    graph = working.tables("segment graph", lambda: graph_of(working.structure))
    return Segments(graph, valved, shut)


class Shutdowns:
    """What failures close in a batch's first design. With no valves, each link closes alone.

    A broken pipe closes its segment and every link that touches a node in it. A segment ends at a
    link that is `shut` in all the loadings, whose own break closes both sides. A pump or a valve
    just stops.
    """

    def __init__(self, design: Batch, cases: Iterable[Case], valves: Valves) -> None:
        self._working, self.shut = design.working, always_shut(design, cases)[0]
        valved = design.valved(0, valves)
        self.has_valves = valved is not None
        self.valved = np.ones((len(self.shut), 2), dtype=bool) if valved is None else valved

    @functools.cached_property
    def segments(self) -> Segments:
        return segments_of(self._working, self.valved, self.shut)

    def closed_by(self, failures: Collection[np.ndarray]) -> np.ndarray:
        """A row for `Model.run`, for each set of failed links."""
        if self.has_valves:
            closing = self._closing()
            failures = [np.concatenate([f[:0], *(closing[link] for link in f)]) for f in failures]
        return _padded(failures)

    def one_at_a_time(self, links: np.ndarray) -> tuple[np.ndarray, list[int]]:
        """Rows for `Model.run`, and each link's row. Row 0 closes nothing, and the pipes of one
        segment share a row."""
        closing, row_of = self._closing(), {b"": 0}
        rows = [row_of.setdefault(closing[link].tobytes(), len(row_of)) for link in links]
        return _padded([np.frombuffer(each, dtype=np.int64) for each in row_of]), rows

    def _closing(self) -> list[np.ndarray]:
        """By link, the links that its failure closes. Most designs of a search have the same."""
        if not self.has_valves:
            return list(np.arange(len(self.shut))[:, None])
        known = self._working.tables("shutdowns", lambda: Kept(4))
        return known(self.valved.tobytes() + self.shut.tobytes(), self._find_closing)

    def _find_closing(self) -> list[np.ndarray]:
        links, segments = np.arange(len(self.shut)), self.segments
        sides = segments.sides(np.arange(self.valved.size))[1].reshape(-1, 2)
        touched = np.c_[segments.of[links], sides]
        owner, member = np.divmod(np.unique(touched * len(links) + links[:, None]), len(links))
        closing = np.split(member, np.searchsorted(owner, np.arange(1, segments.count)))

        def closed(link: int) -> np.ndarray:
            if not self._working.structure.is_pipe[link]:
                return links[[link]]
            if not self.shut[link]:
                return closing[segments.of[link]]
            both = (closing[side] for side in sides[link, ~self.valved[link]])
            return np.unique(np.concatenate([[link], *both]))

        return [closed(link) for link in links.tolist()]


def _padded(sets: Collection[np.ndarray]) -> np.ndarray:
    rows = np.full((len(sets), max(map(len, sets), default=0)), -1, dtype=np.int64)
    for row, links in zip(rows, sets, strict=True):
        row[: len(links)] = links
    return rows
