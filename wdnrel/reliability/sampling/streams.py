"""Reproducible blocks of samples, the same whoever draws them."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError

SAMPLINGS = ("random", "lhs", "sobol")
_SOBOL_DIMENSIONS = 21201
# Scrambling takes time as the square of the bits, so the finer digits are drawn at random instead.
# SciPy's last dimensions need 18.
_SOBOL_BITS = 18
_LARGEST_BLOCK = 4096  # and the length of a Sobol sequence, which smaller blocks share

# The first part of a block's key, so that no two uses of one seed share samples.
ASSESSING, SEARCHING, AGEING, CONFIRMING, REPORTING, STEPPING, PROPOSING, PILOTING = range(8)
CHECKING = 8


class Block(NamedTuple):
    """`size` samples, fixed by a seed and a key, and independent of those under other keys."""

    seed: int
    key: tuple[int, ...]
    size: int
    sampling: str = "random"
    first: int = 0  # where it starts in a Sobol sequence that the blocks with its key share

    def rng(self, *subkey: int) -> np.random.Generator:
        bits = np.random.PCG64(np.random.SeedSequence(self.seed, spawn_key=(*self.key, *subkey)))
        return np.random.Generator(bits.jumped(self.first) if self.first else bits)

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
        points = _sobol.points(self, inputs) + rng.random((self.size, inputs)) / 2**_SOBOL_BITS
        return ndtri(np.clip(points, 1e-16, 1 - 1e-16))


class _LatestSobol(threading.local):
    """Each thread's latest generator: on a large network, making one takes longer than a block."""

    _made_for: tuple = ()
    _generator: Any = None

    def points(self, block: Block, inputs: int) -> np.ndarray:
        from scipy.stats import qmc

        wanted, ready = (block.seed, block.key, inputs), self._made_for
        self._made_for = ()  # Ctrl-C may leave the generator halfway
        if wanted != ready:
            scrambling = block._replace(first=0).rng(0)
            self._generator = qmc.Sobol(inputs, bits=_SOBOL_BITS, rng=scrambling)
        generator = self._generator
        if generator.num_generated > block.first:
            generator.reset()
        if generator.num_generated < block.first:
            generator.fast_forward(block.first - generator.num_generated)
        whole = 1 << (block.size - 1).bit_length()  # Sobol's balance needs a power of two
        points = generator.random(whole)[: block.size]
        self._made_for = wanted
        return points


_sobol = _LatestSobol()


def blocks(
    seed: int, key: tuple[int, ...], samples: int, work: int, sampling: str = "random"
) -> Iterator[Block]:
    """Split `samples` of `work` microseconds each into blocks of some tens of milliseconds."""
    size = 1 << int(np.log2(np.clip(50_000 / work, 4, _LARGEST_BLOCK)))
    for first in range(0, samples, size):
        index, within = divmod(first, _LARGEST_BLOCK if sampling == "sobol" else size)
        yield Block(seed, (*key, index), min(size, samples - first), sampling, within)
