"""Find one design's minimum cut sets in stages, with bounds on what is still to be found."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.connectivity import cut_off_by
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.reliability.failure.closures import in_pieces
from wdnrel.support.ledger import ledger
from wdnrel.support.workers import Workers

_GRAIN = 2.0**-48  # multiples of this add exactly, so no sum depends on the order of discovery
_CERTAIN = 750.0  # minus the log of a chance of survival that floats round to zero
_FIRST_STAGE_WORK = 200  # a smaller stage would cost more in Python than it could save in EPANET
_STAGE_CELLS = 4_000_000


class Watch(NamedTuple):
    """The columns that cut sets are wanted for: some junctions, then perhaps the whole system."""

    junctions: np.ndarray
    system: bool

    def columns(self, short: np.ndarray, case: Case) -> np.ndarray:
        """Rows x columns, from rows x junctions of who is without enough pressure."""
        if not self.system:
            return short[:, self.junctions]
        anyone = short[:, case.limits.floored].any(axis=1, keepdims=True)
        return np.hstack([short[:, self.junctions], anyone])

    def short(self, out: Output, case: Case) -> np.ndarray:
        """Those columns, from simulations."""
        floor = case.limits.floor
        return self.columns((out.head[:, : len(floor)] < floor) | out.failed[:, None], case)


def _simulate(context: tuple[Case, Watch], state: np.ndarray, closed: np.ndarray) -> tuple:
    case, watch = context
    floor = case.limits.floor
    stop_below = np.inf if len(watch.junctions) else 0.0
    out = case.model.run(state, closed=closed, floor=floor, stop_below=stop_below)
    return watch.short(out, case), out.failed


class CutFinder:
    """The cut sets of one row of a batch.

    A set is one if it takes a junction's pressure in any of the loadings.
    `found` holds arrays of (sets of links, columns for which each is a minimum cut set). Each set
    weighs its probability or, with `product`, minus the log of its complement. `lost` is the
    weight found so far by column, and `doubt` the most that can still be added.
    """

    def __init__(
        self,
        batch: Batch,
        row: int,
        cases: list[Case],
        watch: Watch,
        chance: np.ndarray,
        built: np.ndarray,
        product: bool,
    ) -> None:
        self._watch, self._product, self.chance = watch, product, chance
        self._states = {case: batch.state(row, case) for case in cases}
        self._shut = {case: ~built | case.shut() for case in cases}
        intact = {case: batch.simulate(case) for case in cases}
        self._intact = np.any([watch.short(out, case)[[row]] for case, out in intact.items()], 0)
        self.failed_solves = sum(int(out.failed[row]) for out in intact.values())
        self.found: list[tuple[np.ndarray, np.ndarray]] = []
        self.lost = np.zeros(self._intact.shape[1])
        self.doubt = self.lost.copy()

    def weights(self, sets: np.ndarray) -> np.ndarray:
        weights = self.chance[sets].prod(axis=1)
        if self._product:
            with np.errstate(divide="ignore"):
                weights = np.minimum(-np.log1p(-weights), _CERTAIN)
        return np.round(weights / _GRAIN) * _GRAIN

    def stages(self, order: int, pool: Workers | None = None) -> Iterator[None]:
        """Pause before each round of solves, so that the caller may stop once it knows enough."""
        nothing = np.zeros((1, 0), dtype=np.int64)
        down = self._intact | self._severed(nothing)
        self._record(nothing, down)
        links = np.flatnonzero((self.chance > 0) & ~np.all([*self._shut.values()], axis=0))
        singles = links[np.argsort(-self.chance[links], kind="stable"), None]
        pairs = nothing[:0]
        if order > 1:
            pairs = np.sort(singles[np.column_stack(np.triu_indices(len(singles), 1)), 0], axis=1)
        pair_weights = self.weights(pairs)

        # Links x columns: where a larger set that holds the link could still be a minimum one.
        spared = np.repeat(~down, len(self.chance), axis=0)
        yield from self._settle(singles, spared, pair_weights.sum() * ~down[0], pool)
        if len(pairs):
            for sets, cuts in self.found[int(down.any()) :]:
                spared[sets[:, 0]] &= ~cuts
            likeliest = np.argsort(-pair_weights, kind="stable")
            likeliest = likeliest[(spared.sum(axis=1) > 0)[pairs[likeliest]].all(axis=1)]
            yield from self._settle(pairs[likeliest], spared, 0.0, pool)

    def _settle(
        self, sets: np.ndarray, spared: np.ndarray, later: np.ndarray | float, pool: Workers | None
    ) -> Iterator[None]:
        """Settle sets of one size. `later` bounds the weight of the larger sets."""
        most = max(1, _STAGE_CELLS // len(next(iter(self._states)).demand))
        work = sum(case.work for case in self._states)
        for first in range(0, len(sets), most):
            ledger.watch()  # the graph alone may settle them all, with no solve to be stopped in
            some = sets[first : first + most]
            beyond = later + self.weights(sets[first + most :]).sum()
            unknown = spared[some].all(axis=1)
            severed = self._severed(some) & unknown
            self._record(some, severed)
            unknown &= ~severed
            needed = unknown.any(axis=1)
            some, unknown = some[needed], unknown[needed]
            self.doubt = beyond + self.weights(some) @ unknown
            size = max(1, _FIRST_STAGE_WORK // work) if pool is None else len(some)
            while len(some):
                yield
                cuts = [self.solved_in(case, some[:size], pool) for case in self._states]
                self._record(some[:size], np.any(cuts, axis=0) & unknown[:size])
                self.doubt = self.doubt - self.weights(some[:size]) @ unknown[:size]
                some, unknown, size = some[size:], unknown[size:], 2 * size

    def _severed(self, sets: np.ndarray) -> np.ndarray:
        cuts = np.zeros((len(sets), len(self.lost)), dtype=bool)
        for case, shut in self._shut.items():
            lost = cut_off_by(case.model.tables.graph, shut, sets)
            cuts |= self._watch.columns(lost & np.isfinite(case.limits.floor), case)
        return cuts

    def solved_in(self, case: Case, sets: np.ndarray, pool: Workers | None = None) -> np.ndarray:
        """Sets x columns: who is without enough pressure in one loading."""
        context = case, self._watch
        cuts, failed = in_pieces(_simulate, context, self._states[case], sets, case.work, pool)
        self.failed_solves += int(failed.sum())
        return cuts

    def _record(self, sets: np.ndarray, cuts: np.ndarray) -> None:
        kept = cuts.any(axis=1)
        if kept.any():
            self.found.append((sets[kept], cuts[kept]))
            self.lost = self.lost + self.weights(sets[kept]) @ cuts[kept]
