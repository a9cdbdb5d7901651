"""An uncertainty bound to a loading: from standard normal scores to EPANET simulations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics import parameters
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import (
    AgainstLimits,
    floored,
)
from wdnrel.reliability.sampling.distributions import Distribution, Normal
from wdnrel.reliability.sampling.streams import Block
from wdnrel.reliability.sampling.uncertainty import KINDS, Uncertainty
from wdnrel.support.by_id import positions, spread

_LEAST_ROUGHNESS_SHARE = 0.05


def inputs_of(uncertainty: Uncertainty, working: Working, cases: list[Case]) -> dict[Case, Inputs]:
    """The inputs bound to each loading, kept with the problem."""
    return working.tables(
        (uncertainty, *cases), lambda: {case: Inputs(uncertainty, case, cases) for case in cases}
    )


class Uncertain(AgainstLimits):
    """A measure of the lower limits when inputs are uncertain."""

    _uncertainty: Uncertainty

    def _inputs(self, working: Working) -> dict[Case, Inputs]:
        return inputs_of(self._uncertainty, working, self._cases(working))

    def _any_inputs(self, working: Working) -> Inputs:
        """For what all loadings share: the inputs' names and distributions, and the samples."""
        return next(iter(self._inputs(working).values()))

    def _check(self, working: Working) -> None:
        super()._check(working)
        self._inputs(working)

    def _reported(self, working: Working) -> np.ndarray:
        return floored(self._cases(working))


class Inputs:
    """The uncertain inputs as columns: `columns[kind]` of them, on `elements[kind]`.

    All the loadings `among` which it is have the same columns, so that one sample serves them all.
    """

    def __init__(self, uncertainty: Uncertainty, case: Case, among: Sequence[Case] = ()) -> None:
        self.case, among = case, among or [case]
        structure = case.model.structure
        drawing = np.any([each.demand > 0 for each in among], axis=0)
        limited = np.any([np.isfinite(each.limits.floor) for each in among], axis=0)
        sources = structure.nodes[structure.junction_count :]
        scopes = {
            "demand": (structure.junctions, drawing, "junction"),
            "roughness": (structure.links, structure.is_pipe, "pipe"),
            "min_pressure": (structure.junctions, limited, "junction"),
            "source_head": (sources, ~structure.is_tank, "reservoir"),
        }
        self.names: list[tuple[str, str]] = []
        self.columns: dict[str, slice] = {}
        self.elements: dict[str, np.ndarray] = {}
        self._groups: list[tuple[Distribution, slice, np.ndarray]] = []
        for kind in KINDS:
            first = len(self.names)
            found = self._add(kind, getattr(uncertainty, kind), *scopes[kind])
            self.elements[kind] = np.concatenate([np.zeros(0, dtype=np.int64), *found])
            self.columns[kind] = slice(first, len(self.names))
            if getattr(uncertainty, kind) is not None and len(self.names) == first:
                raise InputError(
                    f"Uncertainty({kind}=) applies to no {scopes[kind][2]} in loading "
                    f"{case.name!r}; leave it out."
                )
        self._idle = (drawing & (case.demand == 0))[self.elements["demand"]]
        self.absolute = np.zeros(len(self.names), dtype=bool)
        for distribution, columns, _ in self._groups:
            self.absolute[columns] = distribution._absolute
        self.linear = all(isinstance(group[0], Normal) for group in self._groups)  # in the scores
        self._bind_correlation(uncertainty.correlation)
        # EPANET multiplies a reservoir's head by its pattern, and would multiply an `sd` too.
        patterns = structure.head_pattern[self.elements["source_head"]]
        factors = structure.mean_factors(0, case.clock.duration)[patterns]
        self.head_factors = np.where(factors == 0, 1, factors)

    def _add(
        self, kind: str, given: Any, names: list[str], applies: np.ndarray, noun: str
    ) -> list[np.ndarray]:
        where, found = f"Uncertainty({kind}=)", []
        by_id = given if isinstance(given, Mapping) else {} if given is None else {None: given}
        for name, distribution in by_id.items():
            width = distribution._width
            if name is not None and isinstance(width, Mapping):
                raise InputError(f"{where} has a dict inside a dict; give {name!r} one number.")
            widths = spread(width if name is None else {name: width}, names, applies, noun, where)
            elements = np.flatnonzero(~np.isnan(widths))
            for stray in elements[~applies[elements]] if kind != "demand" else ():
                cause = "has no lower limit" if noun == "junction" else f"is not a {noun}"
                raise InputError(f"{where}: {names[stray]!r} {cause}; leave it out.")
            columns = slice(len(self.names), len(self.names) + len(elements))
            self._groups.append((distribution, columns, widths[elements]))
            self.names += [(kind, names[element]) for element in elements]
            found.append(elements)
        return found

    def _bind_correlation(self, correlation: Any) -> None:
        self._shared = correlation if isinstance(correlation, float) else 0.0
        self._mixed: tuple[np.ndarray, np.ndarray] | None = None
        if correlation is not None and not isinstance(correlation, float):
            uncertain = [name for kind, name in self.names if kind == "demand"]
            noun = "junction with uncertain demand"
            columns = positions(correlation.junctions, uncertain, noun, "correlation")
            self._mixed = columns, correlation.root
        self.correlated = self._shared > 0 or self._mixed is not None
        self.width = len(self.names) + (self._shared > 0)  # independent scores in a sample

    def draw(self, block: Block) -> np.ndarray:
        """Samples x inputs of standard normal scores, with the demands correlated."""
        return self.correlate(block.scores(self.width))

    def correlate(self, scores: np.ndarray) -> np.ndarray:
        """The inputs' scores, from rows of independent ones, which it overwrites."""
        if self._shared:
            common, scores = scores[:, -1:], scores[:, :-1]
            demands = scores[:, self.columns["demand"]]
            demands[:] = np.sqrt(1 - self._shared) * demands + np.sqrt(self._shared) * common
        if self._mixed is not None:
            columns, root = self._mixed
            scores[:, columns] = scores[:, columns] @ root
        return scores

    def by_score(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes in the independent scores, from those in the inputs' own, which it overwrites."""
        if self._mixed is not None:
            columns, root = self._mixed
            slopes[:, columns] = slopes[:, columns] @ root
        if self._shared:
            demands = slopes[:, self.columns["demand"]]
            common = np.sqrt(self._shared) * demands.sum(axis=1)
            demands *= np.sqrt(1 - self._shared)
            return np.column_stack([slopes, common])
        return slopes

    def deviations(self, scores: np.ndarray) -> np.ndarray:
        """Multipliers for the scores, or differences in the `absolute` columns."""
        if len(self._groups) == 1:
            return self._groups[0][0]._deviation(scores, self._groups[0][2])
        return np.hstack([d._deviation(scores[:, at], width) for d, at, width in self._groups])

    def values(self, kind: str, deviations: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The sampled values of one kind of input, before any clipping."""
        deviations, absolute = deviations[:, self.columns[kind]], self.absolute[self.columns[kind]]
        if not absolute.any():
            return means * deviations
        return np.where(absolute, means + deviations, means * deviations)

    def demands(self, deviations: np.ndarray) -> np.ndarray:
        """Samples x `elements["demand"]`."""
        means = self.case.demand[self.elements["demand"]]
        sign = np.where(means < 0, -1.0, 1.0) * ~self._idle
        return sign * np.maximum(sign * self.values("demand", deviations, means), 0)

    def floors(self, deviations: np.ndarray) -> np.ndarray:
        """Required heads by junction: one row, or one for each sample if they are uncertain."""
        floor, at = self.case.limits.floor[None], self.elements["min_pressure"]
        if len(at):
            structure = self.case.model.structure
            ground, per_head = structure.elevation[at], structure.pressure_per_head
            limited = np.isfinite(floor[0, at])
            means = np.where(limited, floor[0, at] - ground, 0) * per_head
            pressures = self.values("min_pressure", deviations, means)
            floor = np.repeat(floor, len(deviations), axis=0)
            floor[:, at] = np.where(limited, ground + pressures / per_head, -np.inf)
        return floor

    def settings(self, state: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameters that the samples vary around a design's state, and their values."""
        case, layout = self.case, self.case.model.parameters
        at, demands = self.elements["demand"], self.demands(deviations)
        scaled = case.background.patterned[at]
        factors = layout.at(parameters.DEMAND_FACTOR, at)
        where = [np.where(scaled, factors, layout.at(parameters.EXTRA_DEMAND, at))]
        per_unit = np.divide(state[factors], case.demand[at], out=np.ones(len(at)), where=scaled)
        values = [demands * per_unit + case.extra_flow[at] * ~scaled]
        if len(self.elements["roughness"]):
            where.append(layout.at(parameters.ROUGHNESS, self.elements["roughness"]))
            means = state[where[-1]]
            drawn = self.values("roughness", deviations, means)
            values.append(np.maximum(drawn, _LEAST_ROUGHNESS_SHARE * means))
        if len(self.elements["source_head"]):
            where.append(layout.at(parameters.LEVEL, self.elements["source_head"]))
            means = state[where[-1]] * self.head_factors
            values.append(self.values("source_head", deviations, means) / self.head_factors)
        return np.concatenate(where), values[0] if len(values) == 1 else np.hstack(values)

    def spare_heads(
        self, state: np.ndarray, deviations: np.ndarray, warm: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Samples x junctions of head above the lower limit, and which solves failed.

        A junction with no limit has infinite head to spare, unless the solve fails. Starting
        `warm` moves heads by millimetres, and never changes whether a sample meets all its limits.
        """
        floors, options = self.floors(deviations), dict[str, Any]()
        if warm and len(floors) == 1 and not self.case.extended:
            options = {"warm": True, "floor": floors[0]}
        out = self.case.model.run(state, *self.settings(state, deviations), **options)
        with np.errstate(invalid="ignore"):
            spare = np.where(np.isneginf(floors), np.inf, out.head[:, : floors.shape[1]] - floors)
        spare[out.failed] = -np.inf
        return spare, out.failed
