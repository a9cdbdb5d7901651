"""A mixture of normal distributions around the failure points, with its samples' weights."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.streams import Block
from wdnrel.reliability.sampling.tally import HEAVIEST

# Along a mode's direction, a narrow normal sits just inside the failure, and a wide one allows for
# error in the linear model. The rest of the samples are plain, which caps the weights.
_PLAIN, _NARROW_SHARE, _NARROW = 1 / HEAVIEST, 0.6, 0.4
_EVENLY = 0.1  # of the samples, among loadings


@dataclass(frozen=True, eq=False)
class Proposal:
    """Where one design's samples go. Arrays have a row for each mode."""

    direction: np.ndarray
    distance: np.ndarray
    share: np.ndarray  # of the samples that are not plain
    members: np.ndarray  # mask of the junctions that fail in it
    stake: np.ndarray  # what the system loses then, from 0 to 1
    unexplored: float  # the chance of a way to fail that the pilot could have missed

    def mixed_with(self, others: Sequence[Any]) -> Proposal:
        """One for the ways to fail in several loadings, which share the samples by their losses."""
        from scipy.special import ndtr

        parts = [self, *others]
        losses = np.array([(part.stake * ndtr(-part.distance)).sum() for part in parts]) + 1e-300
        shares = (1 - _EVENLY) * losses / losses.sum() + _EVENLY / len(parts)
        rows = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("direction", "distance", "members", "stake")
        }
        return dataclasses.replace(
            self,
            share=np.concatenate([part.share * s for part, s in zip(parts, shares, strict=True)]),
            unexplored=max(part.unexplored for part in parts),
            **rows,
        )

    @property
    def _narrow_centre(self) -> np.ndarray:
        return self.distance + 0.6 / np.maximum(self.distance, 1.2)

    def moved(self, scores: np.ndarray, block: Block) -> np.ndarray:
        """Turn independent standard normal scores into samples of the mixture, stratified."""
        from scipy.special import ndtri

        rng, count = block.rng(3), len(self.share)
        parts = (1 - _PLAIN) * np.outer([_NARROW_SHARE, 1 - _NARROW_SHARE], self.share).ravel()
        ends = np.cumsum(parts)
        place = (rng.permutation(block.size) + rng.random(block.size)) / block.size
        rows = np.flatnonzero(place < ends[-1])
        part = np.searchsorted(ends, place[rows], "right")
        within = ndtri(np.clip((ends[part] - place[rows]) / parts[part], 1e-15, 1 - 1e-15))
        centre = np.concatenate([self._narrow_centre, self.distance])[part]
        wanted = centre + within * np.where(part < count, _NARROW, 1)
        direction, moved = self.direction[part % count], scores.copy()
        moved[rows] += direction * (wanted - (direction * scores[rows]).sum(axis=1))[:, None]
        return moved

    def weights(self, scores: np.ndarray) -> np.ndarray:
        """The true density over the mixture's."""
        # Not `@`: BLAS's threads would fight with the workers.
        along = np.einsum("ik,jk->ij", scores, self.direction)
        wide = np.exp(self.distance * (along - self.distance / 2))
        narrow = np.exp((along**2 - ((along - self._narrow_centre) / _NARROW) ** 2) / 2) / _NARROW
        mixed = np.einsum("ij,j", _NARROW_SHARE * narrow + (1 - _NARROW_SHARE) * wide, self.share)
        return 1 / (_PLAIN + (1 - _PLAIN) * mixed)

    @functools.cached_property
    def edges(self) -> np.ndarray:
        """What a failure at its likeliest point would weigh: by junction, then for the system."""
        weights = self.weights(self.direction * self.distance[:, None])
        nodes = (self.members * weights[:, None]).max(axis=0)
        return np.append(nodes, (weights * self.stake).max())


class Drawn(NamedTuple):
    """One design's samples."""

    deviations: np.ndarray
    weights: np.ndarray
    proposal: Proposal | None


def draws(inputs: Inputs, block: Block, proposals: Iterable[Proposal | None]) -> Iterator[Drawn]:
    """The block's samples for each proposal, all from the same scores; plain ones for None."""
    scores, plain = block.scores(inputs.width), None
    for proposal in proposals:
        if proposal is None:
            if plain is None:
                plain = inputs.deviations(inputs.correlate(scores.copy()))
            yield Drawn(plain, np.ones(block.size), None)
        else:
            moved = proposal.moved(scores, block)
            weights = proposal.weights(moved)
            yield Drawn(inputs.deviations(inputs.correlate(moved)), weights, proposal)
