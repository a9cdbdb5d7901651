"""What a measure can say, with no solve, of the changes that a search might make."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np


class Bundles(NamedTuple):
    """Changes of a few genes that may pay only together, such as two valves on one loop."""

    change: np.ndarray  # by bundle, in the measure
    place: np.ndarray  # by bundle; the changes of those in different places add up
    owner: np.ndarray  # the bundle, for each entry of the next two
    gene: np.ndarray
    value: np.ndarray


class Prospect(NamedTuple):
    """How things stand at one design."""

    terms: np.ndarray  # by group
    options: np.ndarray  # the `single` genes x their values: the change, which adds up among them
    bundles: Bundles  # of the `bundled` genes


class Forecast(ABC):
    """A measure to be minimised, as a constant plus a term for each group of genes.

    A term depends on its own group's genes alone. It is right at the design that the forecast was
    made at, and only proposes others. Genes that are neither `single` nor `bundled` are left alone.
    """

    group: np.ndarray  # by gene, from 0
    single: np.ndarray
    bundled: np.ndarray  # each is 0 or 1

    @abstractmethod
    def __call__(self, genes: np.ndarray, free: np.ndarray) -> Prospect:
        """Bundles change only the genes in the mask `free`."""
