"""The multi-objective covariance matrix adaptation evolution strategy (Igel et al. 2007)."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from deap import base, cma

from wdnrel.errors import number
from wdnrel.methods.evolutionary.evolution import (
    Evolution,
    deap_seeded,
    first_population,
)
from wdnrel.search.archive import unit_box
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import OBJECTIVE, violation

_ADAPTED = ("sigmas", "A", "invCholesky", "pc", "psucc")  # DEAP's lists, with an item a parent
_MOST_GENES = 1000
_MATRIX_CELLS = 2_000_000  # over all parents, in each of the two matrices
_MOST_OBJECTIVES = 3
_LEAST_CELLS = 0.25


class _Point(np.ndarray):
    """A position in the unit cube, as DEAP's strategy wants an individual."""

    fitness: Any
    scores: np.ndarray


def _point(position: np.ndarray) -> _Point:
    return np.array(position, dtype=float).view(_Point)


def _least_contributor(front: list[_Point], ref: np.ndarray) -> int:
    """DEAP's own indicator gives the same, from one hypervolume for each point."""
    import moocore

    points = [point.fitness.values for point in front]
    return int(np.argmin(moocore.hv_contributions(points, ref=ref)))


@contextlib.contextmanager
def _numpy_seeded(run: Run) -> Iterator[None]:
    """The strategy draws from NumPy's global state. `deap_seeded` keeps other searches out."""
    with deap_seeded(run):
        before = np.random.get_state()
        np.random.seed(int(run.rng.integers(1 << 32)))
        try:
            yield
        finally:
            np.random.set_state(before)


@dataclass(frozen=True, kw_only=True)
class MOCMAES(Evolution):
    """MO-CMA-ES for two or three objectives, through DEAP's `StrategyMultiObjective`.

    Each gene is a real number from 0 to 1, cut into equal cells, one for each option. A point
    outside that box is scored at the nearest one inside, and each objective is worsened by
    ``penalty x squared distance + offset`` (Eqs. 13 and 14 of the MO-CMA-ES-EP paper).

    Parameters
    ----------
    population
        Parents, each with one child a generation. Default: 100, and fewer beyond 140 genes, since
        each parent keeps two square matrices.
    generations
        A limit; by default none.
    sigma
        The first step size, as a share of the box.
    penalty, offset
        The paper's alpha and beta, as shares of each objective's range in the population. An
        offset of 1 or more is the paper's death penalty.
    stall
        The search ends when this many generations add under 0.01% to the hypervolume.
    """

    population: int | None = None
    generations: int | None = None
    sigma: float = 0.3
    penalty: float = 1e-3
    offset: float = 0.0
    stall: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        number(self.sigma, "MOCMAES sigma", above=0, most=1)
        number(self.penalty, "MOCMAES penalty", least=0)
        number(self.offset, "MOCMAES offset", least=0)

    def _check(self, run: Run) -> None:
        if len(run.goals.objectives) < 2:
            raise self._refusal("needs two or more objectives", "wr.methods.GA or Guided")
        if len(run.goals.objectives) > _MOST_OBJECTIVES:
            raise self._refusal("takes at most three objectives", "wr.methods.NSGA2")
        if len(run.sizes) > _MOST_GENES:
            raise self._refusal(
                f"keeps square matrices, too large for {len(run.sizes):,} decisions",
                "wr.methods.NSGA2 or the default, Guided",
            )

    def _start(self, run: Run) -> State:
        count = self.population or int(np.clip(_MATRIX_CELLS // len(run.sizes) ** 2, 8, 100))
        genes = first_population(run, count)
        positions = (genes + 0.5) / run.sizes
        strategy = cma.StrategyMultiObjective(list(positions), self.sigma)
        state: State = {name: np.array(getattr(strategy, name)) for name in _ADAPTED}
        state |= {"positions": positions, "scores": run.score(genes), "generation": 0}
        return state | {"front": run.archive.scores}

    def _set_fitness(self, points: list[_Point], scores: np.ndarray) -> None:
        """Objectives on a scale of 0 to 1, with the infeasible beyond it, and the box penalty."""
        missed, positions = violation(scores), np.array(points)
        values = np.repeat(2 + np.log1p(missed)[:, None], scores.shape[1] - OBJECTIVE, axis=1)
        if (missed == 0).any():
            values[missed == 0] = unit_box(scores[missed == 0, OBJECTIVE:])
        outside = ((positions - positions.clip(0, 1)) ** 2).sum(axis=1, keepdims=True)
        values += self.penalty * outside + self.offset * (outside > 0)
        fitness = type("Fitness", (base.Fitness,), {"weights": (-1.0,) * values.shape[1]})
        for point, row, own in zip(points, values.tolist(), scores, strict=True):
            point.fitness, point.scores = fitness(row), own

    def _generation(self, run: Run, state: State) -> bool:
        parents = [_point(position) for position in state["positions"]]
        strategy = cma.StrategyMultiObjective(
            parents, self.sigma, lambda_=len(parents), indicator=_least_contributor
        )
        for name in _ADAPTED:
            setattr(strategy, name, list(state[name]))
        with _numpy_seeded(run):
            children = strategy.generate(_point)
        genes = np.clip(np.array(children) * run.sizes, 0, run.sizes - 1).astype(np.int64)
        self._set_fitness(children + parents, np.vstack([run.score(genes), state["scores"]]))
        strategy.update(children)
        state |= {name: np.array(getattr(strategy, name)) for name in _ADAPTED}
        state["positions"] = np.array(strategy.parents)
        state["scores"] = np.array([parent.scores for parent in strategy.parents])
        # Steps far smaller than a cell change no design, and would shrink for ever.
        reach = np.sqrt(((state["A"] ** 2).sum(axis=2) * run.sizes**2).mean(axis=1))
        state["sigmas"] = np.clip(state["sigmas"], _LEAST_CELLS / reach, run.sizes.max() / reach)
        return self._front_is_gaining(run, state)
