"""The share of hydrants that can give their fire flow."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Constraint, Measure, Steering
from wdnrel.problem.survey import Surveyed, blocks_of, survey
from wdnrel.problem.working import Working
from wdnrel.reliability.fire.fires import Fires, Nodes
from wdnrel.reliability.sampling.assessment import Assessment
from wdnrel.support.by_id import PerElement, number_or_dict, positions
from wdnrel.support.display import counted
from wdnrel.support.workers import Workers


class Hydrants(NamedTuple):
    """Every hydrant in one loading after another. It passes if none of its cases is violated."""

    cases: list[Case]
    weights: np.ndarray  # by case, in any unit
    options: dict[str, Any]  # those for `survey` with which that is decided quickest
    loadings: int = 1

    def survey(
        self, design: Batch, chosen: np.ndarray | None = None, **more: bool
    ) -> Iterator[Surveyed]:
        return survey(design, self.cases, chosen, **self.options, **more)

    def passing(self, design: Batch) -> np.ndarray:
        """A mask by case, for a batch's first design."""
        passes = np.zeros(len(self.cases), dtype=bool)
        for block in self.survey(design):
            passes[block.at] = block.violation == 0
        return passes

    def in_all(self, passes: np.ndarray) -> np.ndarray:
        """A mask by hydrant, from one by case."""
        return passes.reshape(self.loadings, -1).min(axis=0)

    def share(self, passes: np.ndarray) -> float:
        """The measure's value, from a mask by case. It is exactly 1 if all pass."""
        passes = np.tile(self.in_all(passes), self.loadings)
        return float((self.weights * passes).sum() / self.weights.sum())


class FireCover(Measure):
    """The share of hydrants at whose fire flow every limit holds everywhere.

    Parameters
    ----------
    nodes, flow, min_pressure, like
        As for `fire_flows`; None for `nodes` is every junction with demand. The problem's own
        limits hold too, wherever these do not replace them. With no `like`, a hydrant must pass at
        the peak of each of the problem's loadings that is no fire, outage or power cut.
    weights
        A dict with a number for each hydrant, such as the homes that it protects. Hydrants that
        open together count as one, with the sum of their weights. Default: all count alike.
    """

    name = "fire_cover"
    _is_share = True
    _effort, _steering = 3, Steering.HYDRANTS

    def __init__(
        self,
        nodes: Nodes,
        flow: float | Mapping[str, float],
        min_pressure: PerElement,
        *,
        like: Loading | None = None,
        weights: PerElement = None,
    ) -> None:
        self._fires = Fires(nodes, flow, min_pressure, like, "FireCover")
        self._weights = number_or_dict(weights, "FireCover: weights", least=0)
        stated = repr((self._fires.digest, self._weights))
        self._digest = hashlib.sha256(stated.encode()).hexdigest()[:16]

    def _hydrants(self, working: Working) -> Hydrants:
        """The cases and weights, which are kept with the problem."""
        return working.tables(("hydrants", self._digest), lambda: self._weighed(working))

    def _weighed(self, working: Working) -> Hydrants:
        fires, given, structure = self._fires.on(working), self._weights, working.structure
        if isinstance(given, dict):
            positions(given, structure.junction_index, "junction", "FireCover: weights")
            names = [[structure.junctions[at] for at in fire.junctions] for fire in fires]
            for name in (name for fire in names for name in fire if name not in given):
                raise InputError(
                    f"FireCover has no weight for hydrant {name!r}; add it, if only as 0."
                )
            weights = np.array([sum(given[name] for name in fire) for fire in names])
        else:
            weights = np.full(len(fires), float(given != 0))
        if not weights.any():
            raise InputError("FireCover: every hydrant has a weight of 0; give some more.")
        cases = [fire.case for fire in fires]
        return Hydrants(cases, weights, _options(cases), len(self._fires.likes(working)))

    def _check(self, working: Working) -> None:
        self._hydrants(working)

    def _solves(self, working: Working) -> int:
        return sum(case.steps for case in self._hydrants(working).cases)

    def _score(self, batch: Batch) -> np.ndarray:
        return self._shares(batch, -np.inf)

    def _slack(self, batch: Batch, constraint: Constraint) -> np.ndarray:
        bound = constraint.bound
        assert not isinstance(bound, dict)
        shares = self._shares(batch, bound if constraint.at_least else -np.inf)
        return constraint.slack(shares, batch.working)

    def _shares(self, batch: Batch, wanted: float) -> np.ndarray:
        """Once a design cannot reach `wanted`, its share is that of the hydrants tried so far."""
        hydrants, shares = self._hydrants(batch.working), np.zeros(len(batch))
        for row in range(len(batch)):
            passes, tried = np.ones(len(hydrants.cases), dtype=bool), 0.0
            for block in hydrants.survey(batch.take([row])):
                passes[block.at] = block.violation == 0
                tried += hydrants.weights[block.at].sum()
                shares[row] = hydrants.share(passes)
                if shares[row] < wanted:
                    shares[row] = min(shares[row], 1 - hydrants.weights[~passes].sum() / tried)
                    break
        return shares

    def assess(
        self,
        design: Design,
        samples: int | None = None,
        seed: int | None = None,
        workers: Any = None,
    ) -> Assessment:
        """The value, with 1 for each hydrant that passes and 0 for the rest. Nothing is sampled."""
        import pandas as pd

        working = self._batch_of(design).working
        hydrants = self._hydrants(working)
        blocks = blocks_of(hydrants.cases, range(len(hydrants.cases)))
        passes, failed = np.zeros((2, len(hydrants.cases)), dtype=bool)
        with Workers(workers) as pool:
            found = pool.map(_verdicts, (self, design), [(at,) for at in blocks])
        for at, verdicts in zip(blocks, found, strict=True):
            passes[at], failed[at] = verdicts
        index = pd.Index([fire.name for fire in self._fires.on(working)], name="hydrant").unique()
        nodes = pd.Series(hydrants.in_all(passes).astype(float), index, name=self.name)
        return Assessment(self.name, hydrants.share(passes), nodes, failed_solves=int(failed.sum()))

    def _identity(self) -> str:
        return f"FireCover({self._digest})"

    def __repr__(self) -> str:
        def stated(value: PerElement) -> str:
            return f"<by id ({len(value)})>" if isinstance(value, Mapping) else repr(value)

        fires = self._fires
        parts = ["None" if fires.nodes is None else f"<{counted(len(fires.nodes), 'hydrant')}>"]
        parts += [f"flow={stated(fires.flow)}", f"min_pressure={stated(fires.min_pressure)}"]
        parts += [f"like=<{fires.like.name}>"] if fires.like else []
        parts += [f"weights={stated(self._weights)}"] * (self._weights is not None)
        return f"FireCover({', '.join(parts)})"


def _options(cases: list[Case]) -> dict[str, Any]:
    """Warm starts need one row of lower limits, near which a solve is repeated cold."""
    if cases[0].extended:
        return {"most_steps": cases[0].most_steps}
    kinds = {id(case.limits): case.limits for case in cases}.values()
    floor = functools.reduce(np.maximum, (limits.floor for limits in kinds))
    plain = all(
        not (each.has_ceiling or each.on_velocity) and (each.floor == floor)[each.floored].all()
        for each in kinds
    )
    return {"warm": True, "floor": floor} if plain else {}


def _verdicts(context: tuple[FireCover, Design], at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cover, design = context
    (block,) = cover._hydrants(design._working).survey(design._batch, at)
    return block.violation == 0, block.out.failed
