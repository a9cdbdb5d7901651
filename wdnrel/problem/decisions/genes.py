"""A design as one row of integers, which the decisions' parts share out."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.problem.decisions.decision import Part
from wdnrel.problem.decisions.pipe_part import PipePart
from wdnrel.problem.decisions.valves import ValvePart


class Genes:
    """Gene `g` takes the values 0 to `sizes[g] - 1`. The pipes' genes come first."""

    def __init__(self, pipes: PipePart, others: Iterable[Part]) -> None:
        self.pipes, self.parts = pipes, [pipes, *others]
        self.sizes = np.concatenate([part.sizes for part in self.parts])
        self.knobs = np.concatenate([part.knobs for part in self.parts])
        if len(np.unique(self.knobs)) < len(self.knobs):
            raise InputError(
                "A Choice changes a pipe that is also in Size or Rehabilitate; give those their "
                "own `pipes` (without, they take them all)."
            )
        if sum(isinstance(part, ValvePart) for part in self.parts) > 1:
            raise InputError("Give one AddValves, with a dict of costs if those differ by pipe.")
        ends = np.cumsum([len(part.sizes) for part in self.parts]).tolist()
        self.spans = [slice(e - len(p.sizes), e) for p, e in zip(self.parts, ends, strict=True)]
        self.shares = list(zip(self.parts, self.spans, strict=True))
        self.only_pipes = len(self.parts) == 1
        # Those whose values have no order, and those with which a poor design can hide its faults.
        self.sites = [span.start + g for part, span in self.shares for g in part.unordered]
        self.fine_tuning = [span.start + g for part, span in self.shares for g in part.fine_tuning]
        self.held = np.zeros(0, dtype=np.int64)  # see `holding`

    def holding(self, held: np.ndarray) -> Genes:
        """The pipes' genes alone, with all the others at these values."""
        alone = copy.copy(self)
        alone.sizes, alone.held = self.pipes.sizes, held
        return alone

    def completed(self, genes: np.ndarray) -> np.ndarray:
        """Rows of genes, with the held ones added if they lack them."""
        if genes.shape[1] == self.spans[-1].stop:
            return genes
        return np.hstack([genes, np.tile(self.held, (len(genes), 1))])

    def held_setting(self) -> tuple[np.ndarray, np.ndarray]:
        """The knobs that the held genes set, and their values."""
        others = slice(len(self.pipes.knobs), None if len(self.held) else 0)
        return self.knobs[others], self.values(self.strongest()[None])[0, others]

    @property
    def valves(self) -> tuple[ValvePart, slice] | None:
        """The part of `AddValves`, and its genes."""
        return next(((p, span) for p, span in self.shares if isinstance(p, ValvePart)), None)

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        """One row, from the choices that the parts know; those are taken out of the dict."""
        if self.only_pipes:
            return self.pipes.encode(choices)
        return np.concatenate([part.encode(choices) for part in self.parts])

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """Rows of genes, made equal wherever they stand for the same design."""
        if self.only_pipes:
            return genes.copy()
        return np.concatenate([part.canonical(genes[:, span]) for part, span in self.shares], 1)

    def strongest(self) -> np.ndarray:
        """Every pipe at its largest, and any other gene at its last value."""
        return np.r_[self.pipes.strongest(), self.sizes[len(self.pipes.sizes) :] - 1]

    def values(self, genes: np.ndarray) -> np.ndarray:
        """Designs x `knobs`."""
        if self.only_pipes:
            return self.pipes.values(genes)
        genes = self.completed(genes)
        return np.concatenate([part.values(genes[:, span]) for part, span in self.shares], 1)

    def capital(self, genes: np.ndarray) -> np.ndarray:
        """The capital cost of each row, which needs no simulation."""
        genes = self.completed(genes)
        return sum((part.cost(genes[:, span]) for part, span in self.shares), np.zeros(len(genes)))
