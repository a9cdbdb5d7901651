"""The genes of all decisions that pick one of several priced edits, as lookup tables."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import EditGene, EditOption, Edits, Part, Station
from wdnrel.problem.decisions.edits.properties import STANDBY, Properties


def _targets(gene: EditGene) -> list[tuple[str, str]]:
    return list(dict.fromkeys(target for option in gene.options for target in option.edits))


def _same(label: Any, choice: Any) -> bool:
    if isinstance(label, float) and isinstance(choice, numbers.Real):
        return math.isclose(label, choice, rel_tol=1e-9)
    return isinstance(choice, str | numbers.Real | np.bool_ | None) and bool(label == choice)


class EditPart(Part):
    """A gene for each choice. Generators are priced here too, as that takes the pumps' models."""

    def __init__(self, plans: Sequence[Edits], structure: Structure, editor: InpEditor) -> None:
        self.genes = [gene for plan in plans for gene in plan.genes]
        self.stations = [station for plan in plans for station in plan.stations]
        self.sizes = np.array([len(gene.options) for gene in self.genes], dtype=np.int64)
        self._properties = Properties(structure, editor)
        self._gene_of: dict[tuple[str, str], int] = {}
        for index, gene in enumerate(self.genes):
            earlier = (each.name for each in self.genes[:index])
            if gene.name in structure.link_index or gene.name in earlier:
                raise InputError(
                    f"{gene.name!r} names more than one decision or link; give each Choice a name "
                    "of its own, and list no element in two decisions of one kind."
                )
            for element, name in _targets(gene):
                if self._gene_of.setdefault((element, name), index) != index:
                    raise InputError(f"Two decisions change the {name} of {element!r}; keep one.")
            for option in gene.options:
                for (element, name), value in option.edits.items():
                    self._properties.prepare(editor, element, name, value, gene.name)
        self._prices = self._padded([[o.cost for o in gene.options] for gene in self.genes])
        self._loads = {p: self._load(p, s) for s in self.stations for p in s.pumps}
        self._pipes = [pipe for pipe, name in self._gene_of if name == "diameter"]
        self._lengths = structure.length[[structure.link_index[pipe] for pipe in self._pipes]]
        self._laid = self._padded(
            [[x or 0 for x in self.by_option(p, "diameter")[1]] for p in self._pipes]
        )
        editor.mark(list(self._gene_of))

    def check(self) -> None:
        for gene, edits in ((g, option.edits) for g in self.genes for option in g.options):
            for link, name in edits:
                if name == "power" and (link, "curve") not in edits and link not in self._loads:
                    raise InputError(
                        f"{gene.name}: pump {link!r} follows a head curve, which a power does not "
                        "change; give the option a curve."
                    )
                if name == "setting" and edits.get((link, "status")) == "open":
                    raise InputError(
                        f"{gene.name}: valve {link!r} follows no setting while it is held wide "
                        "open. Leave out `status` here, and the valve out of the file's [STATUS]."
                    )

    def _padded(self, rows: Sequence[Sequence[float]]) -> np.ndarray:
        table = np.zeros((len(rows), self.sizes.max()))
        for row, values in zip(table, rows, strict=True):
            row[: len(values)] = values
        return table

    def by_option(self, element: str, name: str) -> tuple[int, list[Any]]:
        """The gene that decides a property, and its value in each option; None is the file's."""
        gene = self._gene_of.get((element, name), 0)
        return gene, [option.edits.get((element, name)) for option in self.genes[gene].options]

    def _load(self, pump: str, station: Station) -> tuple[int, np.ndarray]:
        """The gene that decides a pump's rated power, and that power in each option."""
        gene, powers = self.by_option(pump, "power")
        if (pump, "power") not in self._gene_of:
            gene = self._gene_of.get((pump, "curve"), gene)
            powers = [None] * len(self.genes[gene].options)
        rated = []
        for option, power in zip(self.genes[gene].options, powers, strict=True):
            if power is None and (pump, "curve") not in option.edits:
                absent = option.edits.get((pump, "status")) == "closed"
                power = 0.0 if absent else station.power.get(pump)
            if power is None:
                cure = f"the model {option.label!r}" if (pump, "curve") in option.edits else "it"
                raise InputError(f"StandbyPower needs pump {pump!r} in kW; give {cure} a power.")
            if isinstance(option.edits.get((pump, "curve")), float):  # what the water is given
                power /= self._properties.efficiency(pump, option.edits.get((pump, "efficiency")))
            rated.append(power)
        return gene, np.array(rated)

    def attach(self, model: Model) -> None:
        rows: dict[int, list[float]] = {}
        owners = []
        for target, gene in self._gene_of.items():
            settings = [
                self._properties.settings(model, *target, v) for v in self.by_option(*target)[1]
            ]
            rows |= {parameter: [each[parameter] for each in settings] for parameter in settings[0]}
            owners += [gene] * len(settings[0])
        self.parameters = np.array(list(rows), dtype=np.int64)
        self._parameter_gene = np.array(owners, dtype=np.int64)
        self._table = self._padded(list(rows.values()))

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """A pump that is not there has no generator."""
        genes = genes.copy()
        for pump in self._loads:
            gene, statuses = self.by_option(pump, "status")
            absent = np.array([status == "closed" for status in statuses])[genes[:, gene]]
            genes[absent, self._gene_of[pump, STANDBY]] = 0
        return genes

    def declined(self) -> np.ndarray:
        free = ([at for at, each in enumerate(g.options) if not each.cost] for g in self.genes)
        return np.array([[*options, -1][0] for options in free])

    def lasting(self) -> np.ndarray:
        """A choice that never costs anything, such as a setting, is operation."""
        lasting = np.array(self._prices.any(axis=1))
        lasting[[self._gene_of[pump, STANDBY] for pump in self._loads]] = True
        return lasting

    def values(self, genes: np.ndarray) -> np.ndarray:
        return self._table[np.arange(len(self._table)), genes[:, self._parameter_gene]]

    def _generators(self, genes: np.ndarray) -> Iterator[tuple[Station, np.ndarray, np.ndarray]]:
        """For each station, the load in kW and the price, by design."""
        genes = self.canonical(genes)
        for station in self.stations:
            load = np.zeros(len(genes))
            for pump in station.pumps:
                gene, rated = self._loads[pump]
                load += rated[genes[:, gene]] * genes[:, self._gene_of[pump, STANDBY]]
            sizes, prices = np.array(station.costs).T
            prices = np.minimum.accumulate(prices[::-1])[::-1]
            largest = np.maximum(np.ceil(load / sizes[-1] - 1e-9) - 1, 0)
            last = np.searchsorted(sizes[:-1], load - largest * sizes[-1] - 1e-6)
            yield station, load, np.where(load > 0, largest * prices[-1] + prices[last], 0)

    def cost(self, genes: np.ndarray) -> np.ndarray:
        prices = np.ascontiguousarray(self._prices[np.arange(len(self.genes)), genes]).sum(axis=1)
        return prices + sum(price for *_, price in self._generators(genes))

    def elements_of(self, name: str, genes: np.ndarray) -> list[str]:
        first = {gene.name: element for gene in self.genes for element, _ in _targets(gene)[:1]}
        first |= {f"{s.name}_generator": s.pumps[0] for s in self.stations}
        edits = next((o.edits for gene, o in self._picked(genes) if gene.name == name), {})
        return list(dict.fromkeys(element for element, _ in edits)) or [first.get(name, name)]

    def edited(self, genes: np.ndarray) -> set[tuple[str, str]]:
        """The ids and properties that one design sets."""
        return {target for _, option in self._picked(genes) for target in option.edits}

    def diameters(self) -> np.ndarray:
        return self._laid[self._laid > 0]

    def laid(self, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        picks = genes[:, [self._gene_of[pipe, "diameter"] for pipe in self._pipes]]
        return self._laid[np.arange(len(self._pipes)), picks], self._lengths

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        genes = np.array([gene.default for gene in self.genes], dtype=np.int64)
        for index, gene in enumerate(self.genes):
            if gene.name in choices:
                choice, labels = choices.pop(gene.name), [option.label for option in gene.options]
                found = [at for at, label in enumerate(labels) if _same(label, choice)]
                if not found:
                    offered = listing(map(repr, labels), 30)
                    raise InputError(f"{gene.name!r} cannot be {choice!r}. Choose from: {offered}.")
                genes[index] = found[0]
        return genes

    def _picked(self, genes: np.ndarray) -> list[tuple[EditGene, EditOption]]:
        picks = self.canonical(genes[None])[0]
        return [(gene, gene.options[at]) for gene, at in zip(self.genes, picks, strict=True)]

    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        return {gene.name: option.label for gene, option in self._picked(genes)}

    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        lines: dict[str, dict[str, Any]] = {}
        for gene, option in self._picked(genes):
            kept = option.label is None or option.label is False
            lines[gene.name] = {"action": "keep" if kept else gene.action, "cost": option.cost}
            if not kept and option.label is not True:
                lines[gene.name]["option"] = option.label
        for station, load, price in self._generators(genes[None]):
            if load[0]:
                line = {"action": "generator", "load (kW)": load[0], "cost": price[0]}
                lines[f"{station.name}_generator"] = line
        return lines

    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        edits: dict[tuple[str, str], Any] = {}
        absent = set()
        for gene, option in self._picked(genes):
            edits |= option.edits
            if gene.added and option is gene.options[0]:
                absent.add(gene.added[1])
            elif gene.added:
                editor.duplicate_pump(*gene.added)
        editor.commit()
        made: Mapping = {(e, n): v for (e, n), v in edits.items() if e not in absent}
        self._properties.write_curves(editor, ((name, value) for (_, name), value in made.items()))
        for (element, name), value in made.items():
            self._properties.write(editor, element, name, value)
