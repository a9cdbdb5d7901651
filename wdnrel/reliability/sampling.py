"""Reproducible blocks of samples, the same whoever draws them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.errors import InputError

SAMPLINGS = ("random", "lhs", "sobol")
_SOBOL_DIMENSIONS = 21201

# The first part of a block's key, so that no two uses of one seed share samples.
ASSESSING, SEARCHING, AGEING, CONFIRMING, REPORTING, STEPPING, PROPOSING = range(7)


class Block(NamedTuple):
    """`size` samples, fixed by a seed and a key, and independent of those under other keys."""

    seed: int
    key: tuple[int, ...]
    size: int
    sampling: str = "random"

    def rng(self, *subkey: int) -> np.random.Generator:
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(*self.key, *subkey))
        )

    def scores(self, inputs: int) -> np.ndarray:
        """Samples x inputs, each standard normal."""
        rng = self.rng()
        if self.sampling == "random":
            return rng.standard_normal((self.size, inputs))
        from scipy.special import ndtri

        if self.sampling == "lhs":
            strata = rng.permuted(np.tile(np.arange(self.size), (inputs, 1)), axis=1).T
            return ndtri(np.clip((strata + rng.random(strata.shape)) / self.size, 1e-16, 1 - 1e-16))
        if inputs > _SOBOL_DIMENSIONS:
            raise InputError(f"Sobol sampling takes at most {_SOBOL_DIMENSIONS} inputs; use 'lhs'.")
        from scipy.stats import qmc

        whole = 1 << (self.size - 1).bit_length()  # Sobol's balance needs a power of two
        points = qmc.Sobol(inputs, rng=rng).random(whole)[: self.size]
        return ndtri(np.clip(points, 1e-16, 1 - 1e-16))


def blocks(
    seed: int, key: tuple[int, ...], samples: int, work: int, sampling: str = "random"
) -> Iterator[Block]:
    """Split `samples` of `work` microseconds each into blocks of some tens of milliseconds."""
    size = 1 << int(np.clip(np.log2(50_000 / work), 2, 12))
    for index, first in enumerate(range(0, samples, size)):
        yield Block(seed, (*key, index), min(size, samples - first), sampling)
