"""What renewals and valves would do to the hours without water.

A valve changes only what a break in its own segment cuts off. So today's segments are independent,
and each is a group of genes.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.valves import Valves
from wdnrel.problem.forecast import Bundles, Forecast, Prospect
from wdnrel.reliability.failure.segment_graph import Segments
from wdnrel.reliability.failure.segments import segments_of

_VITAL = 0.5  # of the greatest flow in a segment: links that carry this much keep its pressures up


class OutageForecast(Forecast):
    """The graph's losses, plus what was `lost` beyond them at one design, by link."""

    def __init__(
        self,
        design: Batch,
        valves: Valves,
        shut: np.ndarray,
        hours: Callable[[Batch], np.ndarray],
        weights: np.ndarray,
        lost: np.ndarray,
        flow: np.ndarray,
    ) -> None:
        """`hours` gives designs x links of the hours a year under repair."""
        self._working = working = design.working
        pipes, genes, self._weights = working.pipes, design.genes[0], weights
        self._twinned = pipes.twins >= 0
        self._shut = shut.copy()
        self._shut[pipes.twins[self._twinned]] = True  # a duplicate is counted with its original
        self._hours = hours(design)[0] * working.structure.is_pipe
        self._hours[pipes.twins[self._twinned]] = 0
        each = np.tile(genes, (pipes.sizes.max(initial=1), 1))
        each[:, : len(pipes.sizes)] = np.minimum(np.arange(len(each))[:, None], pipes.sizes - 1)
        by_option = hours(Batch(working, each)).T
        self._own = by_option[pipes.links]
        self._beside = by_option[pipes.twins] * self._twinned[:, None]
        self._doubled = pipes.twin_diameter[:, : len(each)] > 0

        self.single, self.bundled = np.arange(len(pipes.sizes)), np.zeros(0, dtype=np.int64)
        self._ends = self.bundled
        if working.genes.valves is not None:
            part, span = working.genes.valves
            self.bundled, self._ends = np.arange(span.start, span.stop), part.ends
        bare = genes.copy()
        bare[self.bundled] = 0
        valved = Batch(working, bare[None]).valved(0, valves)
        self._valved = np.ones((len(shut), 2), dtype=bool) if valved is None else valved
        self._open = ~(self._valved.ravel()[self._ends] | self._shut[self._ends >> 1])
        self._gene_at = np.full(self._valved.size, -1)
        self._gene_at[self._ends] = self.bundled
        self._find_groups(len(genes))

        segments = self._segments(genes)[0]
        own = segments.of[: len(shut)]
        beyond = (lost - segments.losses(weights)[own]) * working.structure.is_pipe
        vital = flow >= _VITAL * _greatest(segments, flow)[own]
        self._extra = _greatest(segments, np.where(beyond > 1e-12, beyond, 0))[own] * vital

    def _find_groups(self, count: int) -> None:
        """Today's segments, with those joined whose pipes are chosen together."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        pipes, today = self._working.pipes, segments_of(self._working, self._valved, self._shut)
        genes = np.r_[pipes.gene_of, self.bundled]
        pairs = genes, count + today.of[np.r_[pipes.links, self._ends >> 1]]
        ties = coo_array((np.ones(len(genes)), pairs), shape=(count + today.count,) * 2)
        groups = connected_components(ties, directed=False)[1]  # numbered by their first gene
        self.group, self._count = groups[:count], int(groups[:count].max()) + 1
        self._link_group = groups[count + today.of[: today.links]]

    def _segments(self, genes: np.ndarray) -> tuple[Segments, np.ndarray]:
        valved = self._valved.copy()
        valved.ravel()[self._ends[genes[self.bundled] > 0]] = True
        return segments_of(self._working, valved, self._shut), valved

    def __call__(self, genes: np.ndarray, free: np.ndarray) -> Prospect:
        pipes, (segments, valved) = self._working.pipes, self._segments(genes)
        own, loss = segments.of[: segments.links], segments.losses(self._weights)
        extra, hours = _greatest(segments, self._extra), self._hours.copy()
        alone = valved[pipes.links, 0] & valved[pipes.links, 1]  # so either twin serves for both
        by_option = np.where(alone[:, None] & self._doubled, 0, self._own + self._beside)
        hours[pipes.links] = by_option[np.arange(len(alone)), genes[pipes.gene_of]]
        lost = (loss + extra)[own]
        options = (by_option - hours[pipes.links, None]) * lost[pipes.links, None]
        if len(options) > len(self.single):
            options = np.add.reduceat(options, np.searchsorted(pipes.gene_of, self.single))
        terms = np.bincount(self._link_group, hours * lost, self._count)[: self._count]

        movable, built = free[self.bundled] & self._open, genes[self.bundled] > 0
        more = self._additions(segments, self._ends[movable & ~built], hours, extra)
        fewer = self._removals(segments, self._ends[movable & built], hours, loss, extra)
        fewer = fewer._replace(owner=fewer.owner + len(more.change))
        return Prospect(
            terms, options, Bundles(*map(np.concatenate, zip(more, fewer, strict=True)))
        )

    def _additions(
        self, segments: Segments, ends: np.ndarray, hours: np.ndarray, extra: np.ndarray
    ) -> Bundles:
        free = np.zeros(self._valved.size, dtype=bool)
        free[ends] = True
        saved, partner = segments.splits(free, hours, self._extra > 0, extra)
        first = np.flatnonzero(saved > 0)
        paired = np.flatnonzero(partner[first] >= 0)
        owner = np.concatenate([np.arange(len(first)), paired])
        genes = self._gene_at[np.concatenate([first, partner[first[paired]]])]
        return Bundles(-saved[first], segments.of[first >> 1], owner, genes, np.ones_like(genes))

    def _removals(
        self,
        segments: Segments,
        ends: np.ndarray,
        hours: np.ndarray,
        loss: np.ndarray,
        extra: np.ndarray,
    ) -> Bundles:
        """All the new valves between two segments go together."""
        one, other = np.sort(segments.sides(ends), axis=0)
        _, first, owner = np.unique(one * segments.count + other, True, True)
        one, other, behind = one[first], other[first], segments.behind[ends[first]]
        joint = np.where(behind, np.maximum(loss[one], loss[other]), loss[one] + loss[other])
        joint += np.maximum(extra[one], extra[other])
        hours = np.bincount(segments.of[: segments.links], hours, segments.count)
        change = sum(hours[side] * (joint - loss[side] - extra[side]) for side in (one, other))
        genes = self._gene_at[ends]
        return Bundles(change * (one != other), one, owner, genes, np.zeros_like(genes))


def _greatest(segments: Segments, by_link: np.ndarray) -> np.ndarray:
    most, some = np.zeros(segments.count), np.flatnonzero(by_link)
    np.maximum.at(most, segments.of[some], by_link[some])
    return most
