"""What a decision must provide. A design is a row of integer genes, which parts share out."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.support.spec import Spec

_FEW_VALUES = 9  # of a gene, which are then all tried


class Swing(NamedTuple):
    """By junction, the lowest and the highest head of a design's ordinary day."""

    low: np.ndarray
    high: np.ndarray


def values_near(value: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Options x 1 of a gene's other values: all of a few, or else the next and some further off."""
    near = np.arange(size)
    if size > _FEW_VALUES:
        leaps = np.round((size / 3) ** rng.uniform(0.2, 1, 2)).astype(int) * (-1, 1)
        near = np.unique(np.clip(value + np.r_[-1, 1, leaps], 0, size - 1))
    return near[near != value, None]


class Part(ABC):
    """A run of genes, and what they mean for EPANET, the cost, the table and the export.

    Gene `g` takes the values 0 to `sizes[g] - 1`, and neighbouring values should be alike.
    """

    sizes: np.ndarray
    parameters: np.ndarray  # the positions in the state vector that the genes set
    schedules: tuple[str, ...] = ()  # ids of the patterns whose values the genes set
    work_size = 1  # genes in one work, of which the first says whether it is built
    risers = np.zeros((2, 0), dtype=np.int64)  # new tanks as sources, above the links to them

    def check(self) -> None:  # noqa: B027
        """Refuse what is paid for and does nothing. A saved problem is spared, so that it opens."""

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """Rows of genes, made equal wherever they stand for the same design."""
        return genes

    def first(self) -> np.ndarray:
        """The genes from which a search starts, with nothing bought that can be declined."""
        return self.encode({})

    def declined(self) -> np.ndarray:
        """By gene, the value that builds nothing, or -1 if all cost something."""
        return self.first()

    def lasting(self) -> np.ndarray:
        """Mask of the genes of works, which a plan cannot change once they are built."""
        return np.ones(len(self.sizes), dtype=bool)

    def moves(
        self, genes: np.ndarray, swing: Swing, rng: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """What a search should try next: some of the genes, and options x their values."""
        for gene, (value, size) in enumerate(zip(genes, self.sizes, strict=True)):
            yield np.array([gene]), values_near(value, size, rng)

    def elements_of(self, name: str, genes: np.ndarray) -> list[str]:
        """The nodes or links that one of `rows` is about. The first bears the cost."""
        return [name]

    def prices(self) -> np.ndarray | None:
        """Genes x values, if the cost is just the sum of these."""
        return None

    def diameters(self) -> np.ndarray:
        """Those of all the new pipes that these genes may lay."""
        return np.zeros(0)

    def laid(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Designs x pipes of the diameter laid, which is 0 for none; and those pipes' lengths."""
        return np.zeros((len(genes), 0)), np.zeros(0)

    @abstractmethod
    def attach(self, model: Model) -> None:
        """Find `parameters` in the working model, which has every candidate element."""

    @abstractmethod
    def values(self, genes: np.ndarray) -> np.ndarray:
        """Designs x parameters."""

    @abstractmethod
    def cost(self, genes: np.ndarray) -> np.ndarray:
        """Capital cost of each design."""

    @abstractmethod
    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        """Genes for a user's choices. Remove from `choices` the keys that belong here."""

    @abstractmethod
    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        """The inverse of `encode`, in values that JSON can hold."""

    @abstractmethod
    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        """Lines of a design's table by id, each with at least "action" and "cost"."""

    @abstractmethod
    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        """Write a design into the user's own text."""


class PipeOption(NamedTuple):
    action: str  # "size", "unbuilt", "keep", "duplicate", "replace" or "clean"
    diameter: float | None = None  # None leaves the pipe's own, as for roughness
    roughness: float | None = None
    unit_cost: float = 0.0


class PipeGene(NamedTuple):
    """One choice among options, for one pipe or for a group."""

    pipes: tuple[str, ...]
    options: tuple[PipeOption, ...]
    fixed_cost: float = 0.0  # for each pipe that is not kept
    by_pipe: Mapping[str, tuple[PipeOption, ...]] | None = None  # where their terms differ

    def options_of(self, pipe: str) -> tuple[PipeOption, ...]:
        """The options, at one pipe's own prices and roughness."""
        return self.by_pipe[pipe] if self.by_pipe else self.options


class EditOption(NamedTuple):
    label: Any  # in a design's choices; None or False if nothing is done
    cost: float
    edits: Mapping[tuple[str, str], Any]  # by id and property; see `edits.properties`


class EditGene(NamedTuple):
    """One choice among priced edits of the model."""

    name: str
    action: str
    options: tuple[EditOption, ...]
    default: int = 0  # in a design made by hand
    added: tuple[str, str] | None = None  # a pump, and the new one that all but option 0 set by it


class Station(NamedTuple):
    """Pumps that share a generator."""

    name: str
    pumps: tuple[str, ...]
    power: Mapping[str, float]  # kW, unless an edit says otherwise
    costs: tuple[tuple[float, float], ...]  # by rising kW


class Edits(NamedTuple):
    genes: Sequence[EditGene]
    stations: Sequence[Station] = ()


class Decision(Spec, ABC):
    """Something for the search to choose."""

    _adds_links = False  # which other decisions may name, so that it is planned before them

    @abstractmethod
    def _plan(self, structure: Structure, editor: InpEditor) -> Part | list[PipeGene] | Edits:
        """Check against the user's network, and add any candidate elements to the working text."""

    @abstractmethod
    def _describe(self) -> str:
        """A few words for a problem's repr."""
