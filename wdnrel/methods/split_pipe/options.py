"""The sizes that each pipe may have, and what EPANET says they lose at a given flow."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.probe import Probe
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND, METRES
from wdnrel.problem.working import Working


class Options:
    """Tables with a row for each pipe (`links`) and a column for each size that is `offered`.

    A pipe that no decision covers has one size, its own, at no cost.
    """

    def __init__(self, working: Working) -> None:
        self.case = case = working.cases[0]
        self.structure = structure = case.model.structure
        part = working.pipes
        self.shut = case.shut()
        self.links = np.flatnonzero(structure.is_pipe)
        shape = len(self.links), int(part.sizes.max())
        self.diameter = np.broadcast_to(structure.diameter[self.links, None], shape).copy()
        self.roughness = np.broadcast_to(structure.roughness[self.links, None], shape).copy()
        self.price, counts = np.zeros(shape), np.ones(len(self.links), dtype=np.int64)
        self.chosen = rows = np.searchsorted(self.links, part.links)
        self.diameter[rows] = part.diameter[:, : shape[1]]
        self.roughness[rows] = part.roughness[:, : shape[1]]
        self.price[rows] = part.price[:, : shape[1]]
        counts[rows] = part.sizes[part.gene_of]
        self.offered = np.arange(shape[1]) < counts[:, None]
        self.length = structure.length[self.links]
        self._probe = Probe(structure, self.links)

    def losses(self, flows: np.ndarray) -> np.ndarray:
        """Head lost from start to end if the whole pipe had each size; `flows` is by link."""
        return self._probe.losses(flows[self.links], self.diameter.T, self.roughness.T).T

    def velocities(self, flows: np.ndarray) -> np.ndarray:
        """The speed in each size."""
        units = self.structure.units
        area = np.pi / 4 * (self.diameter * METRES[units.diameter]) ** 2
        volume = np.abs(flows[self.links, None]) * CUBIC_METRES_PER_SECOND[units.flow]
        return volume / area / self.structure.metres
