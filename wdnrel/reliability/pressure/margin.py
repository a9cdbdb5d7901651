"""The base of measures that stand in for sampling with a spare head at each junction."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import numpy as np

from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Measure, Steering
from wdnrel.problem.working import Working
from wdnrel.reliability.pressure.robustness import Robustness
from wdnrel.reliability.sampling.assessment import Assessment, by_junction
from wdnrel.reliability.sampling.inputs import Inputs, Uncertain
from wdnrel.reliability.sampling.uncertainty import Uncertainty, require_uncertainty

LOST = -1e6  # the spare head where a solve fails or a junction is cut off


def spare_heads(out: Output, floors: np.ndarray) -> np.ndarray:
    """Rows x junctions of head above the floors; infinite where there is no floor."""
    limited = np.isfinite(floors)
    spare = out.head[:, : floors.shape[-1]] - np.where(limited, floors, 0)
    return np.where(limited, np.where(out.failed[:, None], LOST, np.fmax(spare, LOST)), np.inf)


def spare_heads_at(inputs: Inputs, batch: Batch, deviations: np.ndarray) -> np.ndarray:
    """Designs x junctions of spare head, for one row of deviations."""
    case, floors = inputs.case, inputs.floors(deviations)
    if len(inputs.elements["roughness"]) or len(inputs.elements["source_head"]):
        # Their means may differ by design.
        states = (batch.state(row, case) for row in range(len(batch)))
        outs = (case.model.run(state, *inputs.settings(state, deviations)) for state in states)
        return np.vstack([spare_heads(out, floors) for out in outs])
    where, values = inputs.settings(batch.state(0, case), deviations)
    loaded = case.with_values(where, values[0])
    return spare_heads(loaded.run(batch.working.genes.parameters, batch.values), floors)


def distribution_grid(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """Points x inputs of deviations, and the probability that each point stands for."""
    scores = np.linspace(-7.5, 7.5, 151)
    weights = np.exp(-(scores**2) / 2)
    return inputs.deviations(np.tile(scores[:, None], len(inputs.names))), weights / weights.sum()


def moments(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each input's deviation."""
    grid, weights = distribution_grid(inputs)
    mean = weights @ grid
    return mean, np.sqrt(weights @ (grid - mean) ** 2)


class Margin(Uncertain):
    """The least of the junctions' spare heads, in the network's unit of length."""

    _is_nodal = True
    _effort, _steering = 2, Steering.MARGINS

    def __init__(self, uncertainty: Uncertainty, loading: Loading | str | None) -> None:
        self._uncertainty = require_uncertainty(uncertainty, type(self).__name__)
        self._loading = loading
        self._sampled = Robustness(uncertainty, loading=loading)

    @abstractmethod
    def _spare(self, batch: Batch, inputs: Inputs) -> np.ndarray:
        """Designs x junctions of spare head in one loading; infinite where there is no limit."""

    def _solves(self, working: Working) -> int:
        return sum(case.steps for case in self._cases(working))

    def _score(self, batch: Batch) -> np.ndarray:
        return self._nodes(batch).min(axis=1)

    def _nodes(self, batch: Batch) -> np.ndarray:
        return np.min([spare for _, spare in self._head_margins(batch)], axis=0)

    def _head_margins(self, batch: Batch) -> list[tuple[Case, np.ndarray]]:
        inputs = self._inputs(batch.working)
        return [(case, self._spare(batch, each)) for case, each in inputs.items()]

    def _companions(self) -> list[Measure]:
        return [self._sampled]

    def assess(
        self,
        design: Design,
        samples: int | None = None,
        seed: int | None = None,
        workers: Any = None,
    ) -> Assessment:
        """The margin, and each junction's. Nothing is sampled, so the keywords have no effect."""
        spare = self._nodes(self._batch_of(design))[0]
        nodes = by_junction(design._working, spare, self.name)[np.isfinite(spare)]
        return Assessment(name=self.name, value=float(spare.min()), nodes=nodes)
