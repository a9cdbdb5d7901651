"""Sums over samples, from which estimates and their bounds follow."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.reliability.sampling.intervals import Bounds, weighted_bounds

HEAVIEST = 10.0  # no sample weighs more
# Sound weighted losses have a variance of a few times their squared mean. With this many times, a
# few heavy samples carry the estimate, and more like them may have been missed.
_MOST_SCATTER = 50.0
_REFERENCE = 20.0  # times the unexplored chance is the one that matters, so less is no concern

_LOSS, _LOSS_SQUARES, _EDGE, _UNEXPLORED = range(4)
_COUNT, _FAILED, _TOTAL, _SQUARES, _FIRST_NODE = range(5)


@dataclass(frozen=True, eq=False)
class Tally:
    """A row for each design. Tallies of separate blocks simply add.

    `sums` is all that plain samples need, and checkpoints hold it as it is. Weighted samples give
    unbiased totals there too, and keep what their bounds need in `weights`.
    """

    sums: np.ndarray
    weights: np.ndarray | None = None  # designs x kinds of sum x (each junction, then the system)

    @classmethod
    def of(cls, values: np.ndarray, node_totals: np.ndarray, failed: np.ndarray) -> Tally:
        """One row, from each sample's system value and each junction's sum over the samples."""
        sums = len(values), failed.sum(), values.sum(), np.square(values).sum()
        return cls(np.concatenate([sums, node_totals], dtype=float)[None])

    @classmethod
    def stacked(cls, tallies: Iterable[Tally]) -> Tally:
        """The rows of several tallies."""
        parts = list(tallies)
        sums = np.vstack([part.sums for part in parts])
        shape = next((p.weights.shape[1:] for p in parts if p.weights is not None), None)
        if shape is None:
            return cls(sums)
        weights = [
            np.zeros((len(p.sums), *shape)) if p.weights is None else p.weights for p in parts
        ]
        return cls(sums, np.vstack(weights))

    @property
    def count(self) -> np.ndarray:
        return self.sums[:, _COUNT]

    @property
    def failed(self) -> np.ndarray:
        """Simulations that EPANET could not finish."""
        return self.sums[:, _FAILED]

    @property
    def total(self) -> np.ndarray:
        return self.sums[:, _TOTAL]

    @property
    def squares(self) -> np.ndarray:
        return self.sums[:, _SQUARES]

    @property
    def nodes(self) -> np.ndarray:
        """Each junction's total, followed by any further sums that the measure keeps."""
        return self.sums[:, _FIRST_NODE:]

    @property
    def weighted(self) -> np.ndarray:
        """Mask of the designs whose samples have weights."""
        if self.weights is None:
            return np.zeros(len(self.sums), dtype=bool)
        return self.weights[:, _UNEXPLORED, -1] > 0

    def with_weights(self, losses: np.ndarray, edges: np.ndarray, unexplored: float) -> Tally:
        """One row, given the weighted losses of the samples that had any; see `Proposal`."""
        each = self.count[0] * np.array([edges, np.full(len(edges), unexplored)])
        sums = losses.sum(axis=0), np.einsum("ij,ij->j", losses, losses)
        return Tally(self.sums, np.vstack([*sums, each])[None])

    def checked_on(self, plain: int, lost: np.ndarray | float = 0.0) -> Tally:
        """Its bounds then allow for any loss that is plausible, by Poisson's 95% interval, when
        this many plain samples have `lost` so much in each column."""
        from scipy.special import gammaincinv

        assert self.weights is not None
        unseen = self.count[:, None] * gammaincinv(lost + 1, 0.975) / plain
        weights = self.weights.copy()
        weights[:, _UNEXPLORED] = np.maximum(weights[:, _UNEXPLORED], unseen)
        return Tally(self.sums, weights)

    def _sound(self) -> np.ndarray:
        """Designs x columns: whether the weights are even enough to believe."""
        assert self.weights is not None
        losses, squares, _, unexplored = self.weights.transpose(1, 0, 2)
        scale = np.maximum(np.maximum(losses, losses[:, -1:]), _REFERENCE * unexplored)
        return self.count[:, None] * squares <= _MOST_SCATTER * scale**2

    @property
    def trusted(self) -> np.ndarray:
        """By design, false if a few heavy samples carry its estimate."""
        return np.ones(len(self.sums), bool) if self.weights is None else self._sound()[:, -1]

    def loss_bounds(self, columns: slice, alpha: float) -> Bounds:
        """Designs x columns: bounds on the mean loss, for the designs that are `weighted`."""
        assert self.weights is not None
        losses, squares, edge, unexplored = self.weights[:, :, columns].transpose(1, 0, 2)
        count = self.count[:, None]
        heavy = np.maximum(2 * squares / np.maximum(losses, 1e-300), edge / count)
        unseen = np.where(self._sound()[:, columns], np.minimum(heavy, HEAVIEST), HEAVIEST)
        low, high = weighted_bounds(losses, squares, count, unseen, alpha)
        return np.minimum(low, 1), np.clip(high, unexplored / count, 1)

    def __getitem__(self, rows: Any) -> Tally:
        return Tally(self.sums[rows], None if self.weights is None else self.weights[rows])

    def __add__(self, other: Tally) -> Tally:
        return self.with_more(slice(None), other)

    def with_more(self, rows: np.ndarray | slice, more: Tally) -> Tally:
        """This tally after further samples, drawn in the same way, for some of its designs."""
        sums, weights = self.sums.copy(), self.weights
        sums[rows] += more.sums
        if weights is not None and more.weights is not None:
            weights = weights.copy()
            weights[rows] += more.weights
        return Tally(sums, weights)

    def scaled_to(self, samples: np.ndarray | float) -> Tally:
        """What so many samples would give, if they fell as these did."""
        scale = (samples / self.count)[:, None]
        weights = None if self.weights is None else self.weights * scale[:, None]
        return Tally(self.sums * scale, weights)
