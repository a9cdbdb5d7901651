"""The chance-constrained model of Lansey et al., as in section 14.2 of Mays et al. (1989)."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, fraction
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.clock import Clock
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.working import Working
from wdnrel.reliability.pressure.margin import LOST, Margin, moments, spare_heads, spare_heads_at
from wdnrel.reliability.sampling.importance.response import flow_response
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.uncertainty import Uncertainty
from wdnrel.support.by_id import is_mapping, numbers_by_id, spread
from wdnrel.support.display import as_call

_USUAL_ITERATIONS, _MOST_ITERATIONS, _SETTLED = 9, 40, 1e-5


def checked_levels(given: Any, name: str) -> float | dict[str, float]:
    """A probability strictly between 0 and 1, or a dict of them by id."""
    if is_mapping(given):
        levels = numbers_by_id(given, name)
        return {key: probability(level, f"{name}[{key!r}]") for key, level in levels.items()}
    return probability(given, name)


def probability(given: Any, name: str) -> float:
    """A share that has a finite normal quantile."""
    level = fraction(given, name)
    if level in (0, 1):
        raise InputError(f"{name} is a probability strictly between 0 and 1, such as 0.9.")
    return level


def normal_scores(levels: float | Mapping[str, float], names: list[str], where: str) -> np.ndarray:
    """The standard normal quantile by junction; zero where a dict is silent."""
    from scipy.special import ndtri

    everywhere = np.ones(len(names), dtype=bool)
    return np.nan_to_num(ndtri(spread(levels, names, everywhere, "junction", where)))


class _Quantiles(NamedTuple):
    alpha: np.ndarray  # as normal scores, by junction
    deviations: np.ndarray  # one row, with demands and required pressures at their quantiles
    deviation_sd: np.ndarray
    demand_sd: np.ndarray  # by junction


class ChanceMargin(Margin):
    """Spare head when each junction meets its own chance constraints; use it as ``>= 0``.

    A junction's inflow must cover its demand with probability `alpha` (Eq. 14.2.25), and its head
    must exceed the required one with probability `beta` (Eq. 14.2.17). EPANET balances flows
    exactly, so the surplus that the first asks for is drawn at the junction: z(alpha) times the
    deviation of Eq. 14.2.22, which depends on the flows and is iterated until it settles. With
    only demand uncertain, that is one solve with every demand at its `alpha` quantile.

    The levels are not the network's reliability, so results show sampled `Robustness` too.

    Parameters
    ----------
    uncertainty
        Of demand, roughness and required pressure. Correlation plays no part in the model.
    alpha, beta
        Probabilities, or dicts of them by junction, in which those left out have 0.5. `beta`
        defaults to `alpha`.
    loading
        As for `Robustness`. Over an extended period, the surplus that uncertain roughness asks for
        at the time of greatest demand is drawn throughout.
    """

    name = "chance_margin"

    def __init__(
        self,
        uncertainty: Uncertainty,
        alpha: float | Mapping[str, float] = 0.9,
        beta: float | Mapping[str, float] | None = None,
        *,
        loading: Loading | str | None = None,
    ) -> None:
        super().__init__(uncertainty, loading)
        self._alpha = checked_levels(alpha, "ChanceMargin alpha")
        self._beta = self._alpha if beta is None else checked_levels(beta, "ChanceMargin beta")
        if uncertainty.source_head is not None:
            raise InputError(
                "The chance-constrained model has no uncertain source head; "
                "use wr.HeadMargin or wr.Robustness."
            )

    def __repr__(self) -> str:
        levels = f"alpha={self._alpha!r}, beta={self._beta!r}"
        return as_call("ChanceMargin", repr(self._uncertainty), levels, loading=self._loading)

    def _check(self, working: Working) -> None:
        super()._check(working)
        for inputs in self._inputs(working).values():
            self._quantiles(working, inputs)

    def _solves(self, working: Working) -> int:
        settling = _USUAL_ITERATIONS * (self._uncertainty.roughness is not None)
        return sum(case.steps + settling for case in self._cases(working))

    def _quantiles(self, working: Working, inputs: Inputs) -> _Quantiles:
        def bind(inputs: Inputs) -> _Quantiles:
            junctions = working.structure.junctions
            alpha = normal_scores(self._alpha, junctions, "ChanceMargin alpha")
            beta = normal_scores(self._beta, junctions, "ChanceMargin beta")
            scores = np.zeros((1, len(inputs.names)))
            for kind, levels in (("demand", alpha), ("min_pressure", beta)):
                scores[0, inputs.columns[kind]] = levels[inputs.elements[kind]]
            at, columns = inputs.elements["demand"], inputs.columns["demand"]
            # A multiplied inflow is at its worst when it is small.
            scale = np.where(inputs.absolute[columns], 1, inputs.case.demand[at])
            scores[0, columns] *= np.where(scale < 0, -1, 1)
            (mean, sd), deviations = moments(inputs), inputs.deviations(scores)
            deviations[0, inputs.columns["roughness"]] = mean[inputs.columns["roughness"]]
            demand_sd = np.zeros(len(junctions))
            demand_sd[at] = sd[columns] * np.abs(scale)
            return _Quantiles(alpha, deviations, sd, demand_sd)

        return working.tables(self, lambda: functools.cache(bind))(inputs)

    def _spare(self, batch: Batch, inputs: Inputs) -> np.ndarray:
        if not len(inputs.elements["roughness"]):
            return spare_heads_at(inputs, batch, self._quantiles(batch.working, inputs).deviations)
        return np.array([self._with_roughness(batch, row, inputs) for row in range(len(batch))])

    def _with_roughness(self, batch: Batch, row: int, inputs: Inputs) -> np.ndarray:
        working, quantiles = batch.working, self._quantiles(batch.working, inputs)
        floors = inputs.floors(quantiles.deviations)
        case, pipes = inputs.case, inputs.elements["roughness"]
        structure, layout = case.model.structure, case.model.parameters
        state = batch.state(row, case)
        where, values = inputs.settings(state, quantiles.deviations)
        state[where] = values[0]
        diameter = state[layout.at(parameters.DIAMETER, pipes)]
        roughness = state[layout.at(parameters.ROUGHNESS, pipes)]
        columns = inputs.columns["roughness"]
        scale = np.where(inputs.absolute[columns], roughness, 1)
        variation = quantiles.deviation_sd[columns] / scale
        ends = np.concatenate([structure.start[pipes], structure.end[pipes]])
        extra = layout.span(parameters.EXTRA_DEMAND)
        certain, surplus = state[extra].copy(), np.zeros(structure.junction_count)
        peak = Clock(working.structure.peak_time, 0)
        snapshot = working.model.at(peak) if case.extended else case.model
        for _ in range(_MOST_ITERATIONS):
            state[extra] = certain + surplus
            out = snapshot.run(state, flow=True, velocity=True)
            response = flow_response(structure, diameter, roughness, out.velocity[0, pipes])
            squares = np.tile(out.flow[0, pipes] * response * variation, 2) ** 2
            variance = np.bincount(ends, squares, len(structure.nodes))[: len(surplus)]
            total_sd = np.sqrt(variance + quantiles.demand_sd**2)
            before, surplus = surplus, quantiles.alpha * (total_sd - quantiles.demand_sd)
            if out.failed[0] or np.abs(surplus - before).sum() <= _SETTLED * np.abs(surplus).sum():
                break
        # EPANET's own accuracy may keep it from settling further.
        if np.abs(surplus - before).sum() > 0.01 * np.abs(surplus).sum():
            return np.where(np.isfinite(floors[0]), LOST, np.inf)
        return spare_heads(case.model.run(state) if case.extended else out, floors)[0]
