"""A design as one row of integers, which the decisions' parts share out."""

from __future__ import annotations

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
        self.parameters = np.concatenate([part.parameters for part in self.parts])
        if len(np.unique(self.parameters)) < len(self.parameters):
            raise InputError(
                "A Choice changes a pipe that is also in Size or Rehabilitate; give those their "
                "own `pipes` (without, they take them all)."
            )
        if sum(isinstance(part, ValvePart) for part in self.parts) > 1:
            raise InputError("Give one AddValves, with a dict of costs if those differ by pipe.")
        ends = np.cumsum([len(part.sizes) for part in self.parts]).tolist()
        self.spans = [slice(e - len(p.sizes), e) for p, e in zip(self.parts, ends, strict=True)]
        self.shares = list(zip(self.parts, self.spans, strict=True))
        self.only_pipes = all(isinstance(p, ValvePart) for p in self.parts[1:])  # that EPANET sees
        self.lasting = np.concatenate([part.lasting() for part in self.parts])
        self.first = np.concatenate([part.first() for part in self.parts])
        within = np.concatenate([np.arange(len(p.sizes)) % p.work_size for p in self.parts])
        self.work = np.arange(len(within)) - within  # by gene, the first of its work
        self.declined = np.concatenate([part.declined() for part in self.parts])
        # The first genes of works that can stand in for one another, as several new tanks can.
        self.twins = [
            np.unique(self.work[span]) for p, span in self.shares if 1 < p.work_size < len(p.sizes)
        ]

    @property
    def valves(self) -> tuple[ValvePart, slice] | None:
        """The part of `AddValves`, and its genes."""
        return next(((p, span) for p, span in self.shares if isinstance(p, ValvePart)), None)

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        """One row, from the choices that the parts know; those are taken out of the dict."""
        return np.concatenate([part.encode(choices) for part in self.parts])

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """Rows of genes, made equal wherever they stand for the same design."""
        return np.concatenate([part.canonical(genes[:, span]) for part, span in self.shares], 1)

    def strongest(self) -> np.ndarray:
        """Every pipe at its largest, and any other gene at its last value."""
        return np.r_[self.pipes.strongest(), self.sizes[len(self.pipes.sizes) :] - 1]

    def values(self, genes: np.ndarray) -> np.ndarray:
        """Designs x `parameters`."""
        if len(self.parts) == 1:
            return self.pipes.values(genes)
        return np.concatenate([part.values(genes[:, span]) for part, span in self.shares], 1)

    def capital(self, genes: np.ndarray) -> np.ndarray:
        """The capital cost of each row, which needs no simulation."""
        return sum((part.cost(genes[:, span]) for part, span in self.shares), np.zeros(len(genes)))
