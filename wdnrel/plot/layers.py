"""What a map shows on its pipes and junctions, as arrays over the working model."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, one_of
from wdnrel.hydraulics import parameters
from wdnrel.problem.decisions.edits.part import EditPart
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.solution import Solution
from wdnrel.reliability.failure.criticality import criticality
from wdnrel.reliability.failure.interruptions import Interruptions
from wdnrel.reliability.sampling.assessment import Assessment
from wdnrel.support.by_id import as_id, is_mapping, positions

PIPE_LAYERS = ("diameter", "change", "flow", "velocity", "criticality")
JUNCTION_LAYERS = ("pressure", "head", "elevation", "demand")
_EDITS = {"diameter": "edit", "roughness": "edit", "curve": "replace"}


class Layer(NamedTuple):
    """NaN values are drawn grey. A `discrete` layer takes a few values, each with its colour."""

    values: np.ndarray
    title: str
    discrete: bool = False
    linear_below: float | None = None  # if given, the scale is logarithmic from there up

    def logarithmic(self) -> Any:
        """Matplotlib's norm for such a scale, or else None."""
        from matplotlib.colors import SymLogNorm

        if self.linear_below is None:
            return None
        top = max(np.nanmax(self.values), 10 * self.linear_below)
        return SymLogNorm(self.linear_below, vmin=0, vmax=top)


def diameters(design: Design) -> np.ndarray:
    """By link; NaN for pumps and valves."""
    is_pipe = design._working.structure.is_pipe
    return np.where(is_pipe, design._batch.block(parameters.DIAMETER)[0], np.nan)


def changes(design: Design) -> np.ndarray:
    """By link, what the design does to it: "keep", "size", "clean" and so on."""
    problem = design.problem
    structure, pipes = problem._working.structure, problem._working.pipes
    existing = problem.network._model.structure.link_index
    actions = np.array(["keep" if n in existing else "new" for n in structure.links], dtype=object)
    for pipe, row in pipes.rows(design._genes).items():
        if row["action"] == "duplicate":
            actions[structure.link_index[pipes.duplicates[pipe]]] = "duplicate"
        elif row["action"] not in ("as in file", "unbuilt"):
            actions[structure.link_index[pipe]] = row["action"]
    for part, span in problem._working.genes.shares:
        for link, name in part.edited(design._genes[span]) if isinstance(part, EditPart) else ():
            if name in _EDITS and link in existing:
                actions[structure.link_index[link]] = _EDITS[name]
    return actions


def chosen(
    design: Design, pipes: Any, junctions: Any, loading: Loading | str | None
) -> tuple[Layer | np.ndarray | None, Layer | None]:
    """What a map's arguments ask for: a layer or the `changes` of the links, and of junctions."""
    if isinstance(pipes, str) and pipes in JUNCTION_LAYERS:
        raise InputError(f"{pipes.capitalize()} is by junction; write junctions={pipes!r}.")
    if pipes is None and junctions is None:
        pipes = "diameter"
    on_pipes: Layer | np.ndarray | None = None
    if isinstance(pipes, str) and pipes == "change":
        on_pipes = changes(design)
    elif pipes is not None:
        on_pipes = pipe_layer(design, pipes, loading)
    return on_pipes, None if junctions is None else junction_layer(design, junctions, loading)


def pipe_layer(design: Design, shown: Any, loading: Loading | str | None) -> Layer:
    """Any layer but "change", which has names for values."""
    structure = design._working.structure
    if isinstance(shown, Interruptions):
        shown = shown.table(design)["hours"]
    if not isinstance(shown, str):
        layer = _given(shown, structure.links, "pipe")
        if layer.title == "hours" and (most := np.nanmax(layer.values)) > 0:  # of that table
            title = "hours a year without water, from each pipe"
            return Layer(layer.values, title, linear_below=10 ** np.floor(np.log10(most) - 2))
        return layer
    if one_of(shown, PIPE_LAYERS, "pipes") == "diameter":
        return Layer(diameters(design), f"diameter ({structure.units.diameter})", discrete=True)
    if shown == "criticality":
        lost = criticality(design, loading=loading)["share_lost"]
        layer = _given((100 * lost).rename("demand lost if closed (%)"), structure.links, "pipe")
        return layer._replace(linear_below=0.1)  # or one main at 100% hides all the rest
    values = getattr(solved(design, loading), shown).abs()
    title = f"{shown} ({getattr(structure.units, shown)})"
    if values.ndim == 2:
        values, title = values.max(), f"greatest {title}"
    return _given(values.rename(title), structure.links, "pipe")


def junction_layer(design: Design, shown: Any, loading: Loading | str | None) -> Layer:
    structure = design._working.structure
    units, names = structure.units, structure.junctions
    if isinstance(shown, Assessment):
        shown = shown.nodes.rename(f"{shown.name} by junction")
    if {"design_flow", "required_flow"} <= set(getattr(shown, "columns", ())):
        most = 2 * shown["required_flow"].max()  # or hydrants beside a tank hide all the rest
        capped = f", shown up to {most:,g}" * bool((shown["design_flow"] > most).any())
        shown = shown["design_flow"].clip(upper=most).rename(f"design flow ({units.flow}){capped}")
    if not isinstance(shown, str):
        return _given(shown, names, "junction")
    if one_of(shown, JUNCTION_LAYERS, "junctions") == "elevation":
        return Layer(structure.elevation[: len(names)], f"elevation ({units.length})")
    if shown == "demand":
        case = design._working.case(loading)
        return Layer(case.demand + case.extra_flow, f"demand ({units.flow})")
    values = getattr(solved(design, loading), shown)
    title = f"{shown} ({units.pressure if shown == 'pressure' else units.length})"
    if values.ndim == 2:
        values, title = values.min(), f"lowest {title}"
    return _given(values.rename(title), names, "junction")


def solved(design: Design, loading: Loading | str | None) -> Solution:
    solution = design.solve(loading)
    if not solution.converged:
        raise InputError(
            "EPANET does not converge on this design, so there are no pressures or flows to "
            "draw. See design.violations."
        )
    return solution


def _given(values: Any, names: list[str], kind: str) -> Layer:
    where, index = f"{kind}s=", getattr(getattr(values, "index", None), "name", None)
    if not is_mapping(values) or hasattr(values, "columns"):
        raise InputError(
            f"{where} takes the name of a quantity, or a Series or dict of numbers by id, not a "
            f"{type(values).__name__}. From a table, pick one column."
        )
    # Junctions and pipes often share their ids, so a mix-up would draw without complaint.
    if index in (("junction", "hydrant") if kind == "pipe" else ("pipe", "link")):
        other = "junctions=" if kind == "pipe" else "pipes="
        raise InputError(f"These values are by {index}; pass them as {other}.")
    given: dict[str, float] = {}
    for key, value in values.items():
        name = as_id(key, where)
        if not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"{where} needs numbers, but {kind} {name!r} has {value!r}.")
        # Hydrants that open together share a row, and each shows the worst of its fires.
        for each in name.split(", ") if index == "hydrant" else [name]:
            given[each] = min(float(value), given.get(each, np.inf))
    layer = np.full(len(names), np.nan)
    layer[positions(given, names, kind, where)] = list(given.values())
    layer[np.isinf(layer)] = np.nan
    return Layer(layer, str(getattr(values, "name", None) or f"value by {kind}"))
