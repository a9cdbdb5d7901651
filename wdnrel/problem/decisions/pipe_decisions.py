"""Decisions about pipes: size new ones, and rehabilitate old ones."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from wdnrel.errors import InputError, number
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision, PipeGene, PipeOption
from wdnrel.problem.decisions.grids import chosen, ids_or_all, scope
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.prices.plausibility import check_catalog, check_roughness
from wdnrel.support.display import amount, counted
from wdnrel.support.spec import added


def _require_catalog(value: object, where: str) -> None:
    if not isinstance(value, Catalog):
        raise InputError(
            f"{where} takes a Catalog, not {type(value).__name__}; "
            "make one with wr.Catalog(diameters, costs) or wr.read_catalog(path)."
        )


def _groups(decision: Size | Rehabilitate, structure: Structure) -> list[tuple[str, ...]]:
    """The pipes of each gene."""
    pipes = chosen(decision.pipes, structure.pipes, "pipe", type(decision).__name__)
    return [tuple(pipes)] if decision.together else [(pipe,) for pipe in pipes]


def _options(action: str, catalog: Catalog, structure: Structure) -> list[PipeOption]:
    check_catalog(catalog, structure)
    local = catalog._in_units(structure.units)
    roughness = local.roughness or [None] * len(local)
    columns = zip(local.diameters, roughness, local.costs, strict=True)
    return [PipeOption(action, *row) for row in columns]


def _cleaning_terms(catalog: Catalog, pipe: str, structure: Structure) -> tuple[float, float]:
    local = catalog._in_units(structure.units)
    diameter = structure.diameter[structure.link_index[pipe]]
    row = int(np.argmin(np.abs(np.array(local.diameters) - diameter)))
    if not math.isclose(local.diameters[row], diameter, rel_tol=0.02):
        raise InputError(
            f"Rehabilitate(clean=) has no price for pipe {pipe!r}, of diameter {diameter:g} "
            f"{structure.units.diameter}; add that size, or list the pipe in another decision."
        )
    assert local.roughness is not None
    return local.costs[row], local.roughness[row]


@dataclass(frozen=True)
class Size(Decision):
    """Choose a catalogue size for each of `pipes` (default: all), or one for all `together`.

    Every pipe is paid for, whatever diameter it has in the file.
    """

    catalog: Catalog
    pipes: Iterable[str] | None = None
    together: bool = False

    def __post_init__(self) -> None:
        _require_catalog(self.catalog, "Size")
        self._set(pipes=ids_or_all(self.pipes, "pipe", "Size"), together=bool(self.together))

    def _plan(self, structure: Structure, editor: InpEditor) -> list[PipeGene]:
        options = tuple(_options("size", self.catalog, structure))
        return [PipeGene(group, options) for group in _groups(self, structure)]

    def _describe(self) -> str:
        pipes = scope(self.pipes, "pipe") + " together" * self.together
        return f"size {pipes} from {counted(len(self.catalog), 'diameter')}"


@dataclass(frozen=True)
class OptionalSize(Size):
    """As `Size`, with a first option in which the pipe is not there: closed, and free."""

    def _plan(self, structure: Structure, editor: InpEditor) -> list[PipeGene]:
        genes = super()._plan(structure, editor)
        return [gene._replace(options=(PipeOption("unbuilt"), *gene.options)) for gene in genes]


@dataclass(frozen=True)
class Rehabilitate(Decision):
    """Keep each of `pipes` (default: all) at no cost, or do one of the things that are priced.

    Parameters
    ----------
    duplicate
        Catalogue for a new pipe beside the old one. It copies the old pipe's minor loss, check
        valve and controls, and its roughness too unless the catalogue has one.
    replace
        Catalogue for a new pipe in place of the old one.
    clean
        ``(cost per unit length, roughness afterwards)``, or a catalogue with roughness that gives
        both by the pipe's present diameter.
    fixed_cost
        A price for each pipe that is worked on, whatever its length.
    together
        Make one choice for all of `pipes`, such as the pieces of one street's main.
    """

    pipes: Iterable[str] | None = None
    duplicate: Catalog | None = None
    replace: Catalog | None = None
    clean: Catalog | tuple[float, float] | None = None
    fixed_cost: float = added(0)
    together: bool = added(False)

    def __post_init__(self) -> None:
        if isinstance(self.pipes, Catalog):
            raise InputError("Rehabilitate takes the pipes first; write duplicate= or replace=.")
        if self.together not in (True, False):
            raise InputError(
                "Rehabilitate(together=) is True or False; give each group its own Rehabilitate."
            )
        self._set(
            pipes=ids_or_all(self.pipes, "pipe", "Rehabilitate"),
            fixed_cost=number(self.fixed_cost, "Rehabilitate(fixed_cost=)", least=0),
            together=bool(self.together),
        )
        if self.duplicate is None and self.replace is None and self.clean is None:
            raise InputError("Rehabilitate needs at least one of duplicate, replace and clean.")
        for name in ("duplicate", "replace"):
            if getattr(self, name) is not None:
                _require_catalog(getattr(self, name), f"Rehabilitate({name}=)")
        if isinstance(self.clean, tuple | list) and len(self.clean) == 2:
            cost = number(self.clean[0], "The cost of cleaning", least=0)
            self._set(clean=(cost, number(self.clean[1], "Roughness after cleaning", above=0)))
        elif self.clean is not None and getattr(self.clean, "roughness", None) is None:
            raise InputError(
                "Rehabilitate(clean=) takes (cost per unit length, roughness afterwards), "
                "or a Catalog that has roughness."
            )

    def _plan(self, structure: Structure, editor: InpEditor) -> list[PipeGene]:
        shared = [PipeOption("keep")]
        for action, catalog in (("duplicate", self.duplicate), ("replace", self.replace)):
            if catalog is not None:
                shared += _options(action, catalog, structure)
        return [self._gene(group, shared, structure) for group in _groups(self, structure)]

    def _gene(
        self, pipes: tuple[str, ...], shared: list[PipeOption], structure: Structure
    ) -> PipeGene:
        """The options in the order of their price for the whole group."""
        offered = [shared + self._cleaning(pipe, structure) for pipe in pipes]
        lengths = structure.length[[structure.link_index[pipe] for pipe in pipes]]
        prices = np.array([[option.unit_cost for option in own] for own in offered])
        order = np.argsort((prices * lengths[:, None]).sum(axis=0), kind="stable")
        ordered = [tuple(own[at] for at in order) for own in offered]
        by_pipe = dict(zip(pipes, ordered, strict=True)) if len(set(ordered)) > 1 else None
        return PipeGene(pipes, ordered[0], self.fixed_cost, by_pipe)

    def _cleaning(self, pipe: str, structure: Structure) -> list[PipeOption]:
        if self.clean is None:
            return []
        if isinstance(self.clean, Catalog):
            cost, roughness = _cleaning_terms(self.clean, pipe, structure)
        else:
            cost, roughness = self.clean
        check_roughness(roughness, structure, "A roughness after cleaning")
        return [PipeOption("clean", None, roughness, cost)]

    def _describe(self) -> str:
        actions = [a for a in ("duplicate", "replace", "clean") if getattr(self, a) is not None]
        fixed = f" at a fixed cost of {amount(self.fixed_cost)} a pipe" * (self.fixed_cost > 0)
        pipes = scope(self.pipes, "pipe") + " together" * self.together
        return f"keep or {' or '.join(actions)} {pipes}{fixed}"
