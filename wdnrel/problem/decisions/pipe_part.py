"""The genes of all pipe decisions, as lookup tables."""

from __future__ import annotations

import collections
import functools
import math
import numbers
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import METRES, Units
from wdnrel.problem.decisions import meters
from wdnrel.problem.decisions.decision import Part, PipeGene, PipeOption

# Only in hand-made designs: a pipe to be sized that stays as it is. It picks a table's last column.
AS_IN_FILE = -1


def _same_size(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-5)


def _choice(option: PipeOption) -> Any:
    if option.action == "size":
        return option.diameter
    return option.action if option.diameter is None else (option.action, option.diameter)


def _capacity(diameter: np.ndarray, roughness: np.ndarray, units: Units) -> np.ndarray:
    """In proportion to the flow at a given head loss."""
    if units.headloss == "H-W":
        return roughness * diameter**2.63
    if units.headloss == "C-M":
        return diameter**2.67 / roughness
    # Swamee and Jain's formula at a Reynolds number of 200,000.
    height = roughness * METRES[units.length] / 1000 / METRES[units.diameter]
    return diameter**2.5 * -np.log10(height / (3.7 * np.maximum(diameter, 1e-9)) + 1e-4)


class PipePart(Part):
    """Tables have a row for each pipe (`names`) and a column for each option of its gene."""

    def __init__(self, genes: list[PipeGene], structure: Structure, editor: InpEditor) -> None:
        self.genes = genes
        self.names = [pipe for gene in genes for pipe in gene.pipes]
        for pipe, count in collections.Counter(self.names).items():
            if count > 1:
                raise InputError(
                    f"Pipe {pipe!r} is in more than one decision; give each decision its own "
                    "`pipes` (one without `pipes` takes them all)."
                )
        self.sizes = np.array([len(gene.options) for gene in genes], dtype=np.int64)
        self.gene_of = np.repeat(np.arange(len(genes)), [len(g.pipes) for g in genes]).astype(int)
        self.optional = np.array([g.options[0].action == "unbuilt" for g in genes], dtype=bool)
        self._units = structure.units
        self._tabulate(structure)
        self.duplicates: dict[str, str] = {}
        for row in np.flatnonzero(self.twin_diameter.any(axis=1)).tolist():
            pipe = self.names[row]
            self.duplicates[pipe] = editor.new_id(pipe, "_dup")
            sizes = self.twin_diameter[row].max(), self.roughness[row, AS_IN_FILE]
            editor.duplicate_pipe(pipe, self.duplicates[pipe], *sizes)
        # By pipe and flow that a rule tests, and then by option: the old pipe's share of that flow.
        self._shares: dict[tuple[str, float], np.ndarray] = {}
        for pipe, total in meters.metered(editor):
            if pipe in self.duplicates:
                row, link = self.names.index(pipe), structure.link_index[pipe]
                beside = self.twin_diameter[row], self.twin_roughness[row]
                self._shares[pipe, total] = meters.shares(total, link, *beside, structure)
        if self._shares:
            meters.count_duplicates(editor, self.duplicates, {key: key[1] for key in self._shares})

    def _tabulate(self, structure: Structure) -> None:
        links = [structure.link_index[pipe] for pipe in self.names]
        width = int(self.sizes.max(initial=0)) + 1
        self.length = structure.length[links]
        self.diameter = np.repeat(structure.diameter[links, None], width, axis=1)
        self.roughness = np.repeat(structure.roughness[links, None], width, axis=1)
        self.twin_diameter = np.zeros_like(self.diameter)  # zero where no duplicate is laid
        self.twin_roughness = self.roughness.copy()
        self.price = np.zeros_like(self.diameter)
        self._leaks = np.ones_like(self.diameter)  # zero where a new pipe takes the old one's place
        self.absent = np.zeros(self.diameter.shape, dtype=bool)  # where the pipe is unbuilt
        self.absent[:, 0] = self.optional[self.gene_of]
        self._laid = np.zeros_like(self.diameter)  # the diameter of any pipe that is paid for
        for row, gene in enumerate(self.gene_of):
            own = self.diameter[row, AS_IN_FILE]
            for column, option in enumerate(self.genes[gene].options_of(self.names[row])):
                twin = option.action == "duplicate"
                if option.diameter is not None:
                    (self.twin_diameter if twin else self.diameter)[row, column] = option.diameter
                if option.roughness is not None:
                    table = self.twin_roughness if twin else self.roughness
                    table[row, column] = option.roughness
                self._laid[row, column] = option.diameter or 0
                self._leaks[row, column] = option.action not in ("replace", "unbuilt")
                self.price[row, column] = option.unit_cost * self.length[row]
                self.price[row, column] += self.genes[gene].fixed_cost * (option.action != "keep")
                if option.action == "size" and _same_size(self.diameter[row, column], own):
                    self.price[row, AS_IN_FILE] = self.price[row, column]
                    self._laid[row, AS_IN_FILE] = own
        self.gene_price = np.zeros((len(self.genes), width))
        np.add.at(self.gene_price, self.gene_of, self.price)

    def attach(self, model: Model) -> None:
        index = model.structure.link_index
        self.links = np.array([index[pipe] for pipe in self.names], dtype=np.int64)
        twins = [index.get(self.duplicates.get(pipe, ""), -1) for pipe in self.names]
        self.twins = np.array(twins, dtype=np.int64)
        unbuilt = self.twin_diameter == 0
        idle = self.twin_diameter.max(axis=1, keepdims=True, initial=0)
        everywhere, twinned = np.ones(len(twins), dtype=bool), self.twins >= 0
        reroughened = (self.roughness != self.roughness[:, :1]).any(axis=1)
        leaky, optional = model.structure.leaky, self.absent[:, 0]
        renewed = np.isin(self.links, leaky) & ~self._leaks.all(axis=1)
        blocks = [
            (parameters.DIAMETER, self.links, self.diameter, everywhere),
            (parameters.ROUGHNESS, self.links, self.roughness, reroughened),
            (parameters.DIAMETER, self.twins, np.where(unbuilt, idle, self.twin_diameter), twinned),
            (parameters.ROUGHNESS, self.twins, self.twin_roughness, twinned),
            (parameters.LINK_STATE, self.twins, unbuilt * parameters.HELD_CLOSED, twinned),
            (parameters.LINK_STATE, self.links, self.absent * parameters.HELD_CLOSED, optional),
            (parameters.LEAKAGE, np.searchsorted(leaky, self.links), self._leaks, renewed),
        ]
        self.parameters = np.concatenate(
            [model.parameters.at(b, at[rows]) for b, at, _, rows in blocks]
        )
        self._table = np.concatenate([table[rows] for _, _, table, rows in blocks])
        self._parameter_gene = np.concatenate([self.gene_of[rows] for *_, rows in blocks])
        if self._shares:
            self._attach_shares(model)
        self._parameter_rows = np.arange(len(self._table))

    def _attach_shares(self, model: Model) -> None:
        found = meters.share_triggers(InpEditor(model.inp), model.structure, self.duplicates)
        for trigger, pipe, total in found:
            where = model.parameters.at(parameters.TRIGGER, [trigger])
            self.parameters = np.r_[self.parameters, where]
            self._table = np.vstack([self._table, self._shares[pipe, total]])
            self._parameter_gene = np.r_[self._parameter_gene, self.gene_of[self.names.index(pipe)]]

    def must_be_laid(self) -> np.ndarray:
        """Mask of the genes that have no pipe of their own to keep."""
        return np.array([gene.options[-1].action == "size" for gene in self.genes], dtype=bool)

    def first(self) -> np.ndarray:
        return self.prices().argmin(axis=1)

    def declined(self) -> np.ndarray:
        return np.where(self.prices().min(axis=1) > 0, -1, self.first())

    def values(self, genes: np.ndarray) -> np.ndarray:
        return self._table[self._parameter_rows, genes.take(self._parameter_gene, axis=1)]

    def cost(self, genes: np.ndarray) -> np.ndarray:
        prices = self.gene_price[np.arange(len(self.genes)), genes]
        # Row-major, so that a design's sum has the same bits in a batch of any size.
        return np.ascontiguousarray(prices).sum(axis=1)

    @functools.cached_property
    def relaid(self) -> np.ndarray:
        """Pipes x options: where a new pipe is in the old one's place."""
        return (self._laid > 0) & (self.twin_diameter == 0)

    def prices(self) -> np.ndarray:
        offered = np.arange(self.gene_price.shape[1]) < self.sizes[:, None]
        return np.where(offered, self.gene_price, np.inf)

    def diameters(self) -> np.ndarray:
        return np.unique(self._laid[self._laid > 0])

    def laid(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._laid[np.arange(len(self.names)), genes[:, self.gene_of]], self.length

    def strongest(self) -> np.ndarray:
        """The genes that give each pipe its greatest capacity, and among equals the dearest."""
        capacity = _capacity(self.diameter, self.roughness, self._units) * ~self.absent
        capacity += _capacity(self.twin_diameter, self.twin_roughness, self._units)
        rows = np.searchsorted(self.gene_of, np.arange(len(self.genes)))
        last = [
            np.lexsort((self.price[row, :size], capacity[row, :size]))[-1]
            for row, size in zip(rows, self.sizes, strict=True)
        ]
        return np.array(last, dtype=np.int64)

    def nearest(self, genes: np.ndarray) -> np.ndarray:
        """The genes with each pipe that is left as in the file at its closest catalogue size."""
        genes = genes.copy()
        for gene in np.flatnonzero(genes == AS_IN_FILE):
            row = np.searchsorted(self.gene_of, gene)
            diameters = np.where(self.absent[row], np.inf, self.diameter[row])
            genes[gene] = np.abs(diameters[: self.sizes[gene]] - diameters[AS_IN_FILE]).argmin()
        return genes

    def idle(self) -> np.ndarray:
        """The genes with no work done: each pipe unbuilt if it can be, or else as in the file."""
        return np.where(self.optional, 0, self.encode({}))

    def unpriced(self, genes: np.ndarray) -> list[str]:
        """Pipes left as in the file at a diameter that their catalogue lacks."""
        left = (genes[self.gene_of] == AS_IN_FILE) & (self._laid[:, AS_IN_FILE] == 0)
        return [self.names[row] for row in np.flatnonzero(left)]

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        given: dict[int, int] = {}
        for pipe, gene, columns in self._exact_choices:
            if pipe not in choices:
                continue
            choice = choices.pop(pipe)
            try:
                column = columns[choice]
            except (KeyError, TypeError):
                column = self._column(self.genes[gene], pipe, choice)
            if given.setdefault(gene, column) != column:
                together = listing(self.genes[gene].pipes)
                raise InputError(
                    f"Pipes {together} are sized together; give one choice for them all."
                )
        genes = [given[g] if g in given else self._unchanged(g) for g in range(len(self.genes))]
        return np.array(genes, dtype=np.int64)

    @functools.cached_property
    def _exact_choices(self) -> list[tuple[str, int, dict[Any, int]]]:
        """Each pipe, its gene, and the column of each choice as `choices` spells it."""
        columns = [{_choice(each): at for at, each in enumerate(g.options)} for g in self.genes]
        return [(p, g, columns[g]) for p, g in zip(self.names, self.gene_of.tolist(), strict=True)]

    def _unchanged(self, gene: int) -> int:
        """The option that leaves a gene's pipes as they are, if it has one."""
        first, last = np.searchsorted(self.gene_of, [gene, gene + 1])
        same = np.ones(self.sizes[gene], dtype=bool)
        for table in (self.diameter, self.roughness, self.twin_diameter, self.absent):
            rows = table[first:last]
            same &= (rows[:, : self.sizes[gene]] == rows[:, AS_IN_FILE:]).all(axis=0)
        return int(np.argmax(same)) if same.any() else AS_IN_FILE

    def _column(self, gene: PipeGene, pipe: str, choice: Any) -> int:
        action, size = choice, None
        if isinstance(choice, numbers.Real):
            action, size = "size", choice
        elif isinstance(choice, tuple | list) and len(choice) == 2:
            action, size = choice
        for column, option in enumerate(gene.options):
            if not isinstance(action, str) or option.action != action:
                continue
            if option.diameter is None:
                if size is None:
                    return column
            elif isinstance(size, numbers.Real) and _same_size(option.diameter, float(size)):
                return column
        offered = listing((repr(_choice(option)) for option in gene.options), 30)
        raise InputError(
            f"Pipe {pipe!r} cannot be {choice!r}. With diameters in {self._units.diameter}, "
            f"choose from: {offered}."
        )

    def _picked(self, genes: np.ndarray) -> list[tuple[int, str, PipeOption]]:
        return [
            (row, self.names[row], self.genes[gene].options_of(self.names[row])[genes[gene]])
            for row, gene in enumerate(self.gene_of)
            if genes[gene] != AS_IN_FILE
        ]

    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        picked = self._picked(genes)
        return {pipe: _choice(option) for _, pipe, option in picked if option.action != "keep"}

    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        actions = {row: option.action for row, _, option in self._picked(genes)}
        lines = {}
        for row, pipe in enumerate(self.names):
            at = row, genes[self.gene_of[row]]
            twin = actions.get(row) == "duplicate"
            lines[pipe] = {
                "action": actions.get(row, "as in file"),
                "diameter": (self.twin_diameter if twin else self.diameter)[at],
                "roughness": (self.twin_roughness if twin else self.roughness)[at],
                "length": self.length[row],
                "cost": self.price[at],
            } | dict.fromkeys(["diameter", "roughness"] if self.absent[at] else [], np.nan)
        return lines

    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        for row, pipe, option in self._picked(genes):
            if option.action == "duplicate":
                at = row, genes[self.gene_of[row]]
                sizes = self.twin_diameter[at], self.twin_roughness[at]
                editor.duplicate_pipe(pipe, self.duplicates[pipe], *sizes)
            elif option.action == "unbuilt":
                editor.hold_link(pipe, "CLOSED")
            elif option.action != "keep":
                editor.set_pipe(pipe, option.diameter, option.roughness)
            if option.action in ("replace", "unbuilt"):
                editor.stop_leaks(pipe)
        shares = {}
        for (pipe, total), by_option in self._shares.items():
            row = self.names.index(pipe)
            if self.twin_diameter[row, column := genes[self.gene_of[row]]]:
                shares[pipe, total] = by_option[column]
        if shares:
            meters.count_duplicates(editor, self.duplicates, shares)
