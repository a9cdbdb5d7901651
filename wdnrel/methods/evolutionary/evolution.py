"""Selection and variation that the evolutionary methods share, through DEAP's operators."""

from __future__ import annotations

import contextlib
import random
import threading
from abc import abstractmethod
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from deap import base, tools

from wdnrel.errors import fraction, one_of, whole_number
from wdnrel.methods.evolutionary.penalty import ADAPTIVE, HANDLINGS, penalised_cost
from wdnrel.search.archive import unit_box
from wdnrel.search.method import Method, given_fields
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import OBJECTIVE, ranking, violation

_RESET_SHARE = 0.35  # of mutations, those that pick any value rather than a neighbouring one
_HYPERVOLUME_DIMENSIONS = 3
_LEAST_GAIN = 1e-4
_LEAST_POPULATION = 4
_global_random = threading.RLock()


class Evolution(Method):
    """A method whose steps are generations, which its state counts from 0."""

    generations: int | None
    stall: int
    constraint_handling = HANDLINGS[0]

    def __post_init__(self) -> None:
        """Check whichever of the usual parameters the method has."""
        name, least = type(self).__name__, {"population": _LEAST_POPULATION, "restarts": 0}
        counts = ("population", "generations", "stall", "restarts", "samples", "min_age")
        for field in given_fields(self, counts):
            value = whole_number(getattr(self, field), f"{name} {field}", least.get(field, 1))
            object.__setattr__(self, field, value)
        for field in given_fields(self, ("crossover", "mutation")):
            fraction(getattr(self, field), f"{name} {field}")
        one_of(self.constraint_handling, HANDLINGS, f"{name} constraint_handling")

    def _require_one_objective(self, run: Run) -> None:
        super()._require_one_objective(run)
        if self.constraint_handling == ADAPTIVE and not run.goals.least_cost:
            raise self._refusal(
                "has an adaptive penalty only on cost", "wr.methods.GA() with its default handling"
            )

    @abstractmethod
    def _generation(self, run: Run, state: State) -> bool:
        """Breed and select, and return whether that is worth doing again."""

    def _step(self, run: Run, state: State) -> bool:
        state["generation"] += 1
        return self._generation(run, state) and not self._is_last(state)

    def _is_last(self, state: State) -> bool:
        return self.generations is not None and state["generation"] >= self.generations

    def _why_ended(self, state: State) -> str:
        return "generations" if self._is_last(state) else "converged"

    def _front_is_gaining(self, run: Run, state: State) -> bool:
        """Every `stall` generations, the archive must have gained on `state["front"]`."""
        if state["generation"] % self.stall:
            return True
        before, state["front"] = state["front"], run.archive.scores
        return not front_gain(before, run) < _LEAST_GAIN


@contextlib.contextmanager
def deap_seeded(run: Run) -> Iterator[None]:
    """Seed the global `random`, from which DEAP's operators draw, and put it back after."""
    with _global_random:
        before = random.getstate()
        random.seed(int(run.rng.integers(1 << 63)))
        try:
            yield
        finally:
            random.setstate(before)


def fitness_order(run: Run, scores: np.ndarray, handling: str) -> np.ndarray:
    """Row indices, best first, under one way of handling constraints."""
    if handling == ADAPTIVE:
        return np.argsort(penalised_cost(run, scores), kind="stable")
    return ranking(scores)


def merit(scores: np.ndarray) -> list[float]:
    """The first row's violation and objective, which compare as a pair."""
    return [float(violation(scores[:1])[0]), float(scores[0, OBJECTIVE])]


def random_genes(run: Run, count: int) -> np.ndarray:
    return run.rng.integers(run.sizes, size=(count, len(run.sizes)))


def first_population(run: Run, count: int) -> np.ndarray:
    """The start designs, the strongest design, and random ones."""
    genes = np.vstack([run.starts, run.working.genes.strongest(), random_genes(run, count)])
    return genes[: max(count, len(run.starts))]


def distinct(genes: np.ndarray) -> np.ndarray:
    """The index of each different row's first appearance."""
    rows = np.ascontiguousarray(genes, dtype=np.int16).view(f"V{2 * genes.shape[1]}")
    return np.sort(np.unique(rows.ravel(), return_index=True)[1])


def breed(
    run: Run, parents: np.ndarray, count: int, crossover: float, mutation: float | None
) -> np.ndarray:
    """Children of `parents` (best first), by binary tournament, uniform crossover and mutation.

    `mutation` is the chance for each gene; by default, one gene a child.
    """
    members = [SimpleNamespace(row=row, fitness=-row) for row in range(len(parents))]
    mating = run.rng.random((count + 1) // 2) < crossover
    # One crossover of all zeros with all ones marks the genes to swap in every pair, which is
    # quicker than crossing the pairs one by one.
    genes = int(mating.sum()) * parents.shape[1]
    with deap_seeded(run):
        chosen = tools.selTournament(members, 2 * len(mating), tournsize=2)
        marks, _ = tools.cxUniform([0] * genes, [1] * genes, indpb=0.5)
    pairs = parents[[member.row for member in chosen]].reshape(len(mating), 2, -1)
    swapped = np.zeros((len(mating), 1, parents.shape[1]), dtype=bool)
    swapped[mating, 0] = np.frombuffer(bytes(marks), dtype=bool).reshape(-1, parents.shape[1])
    children = np.where(swapped, pairs[:, ::-1], pairs).reshape(-1, parents.shape[1])
    return mutated(run, children[:count].astype(np.int64), mutation)


def mutated(run: Run, genes: np.ndarray, rate: float | None = None) -> np.ndarray:
    """Move some genes to a neighbouring value, or reset them with DEAP's `mutUniformInt`."""
    genes, sizes, rng = genes.copy(), run.sizes, run.rng
    hits = rng.binomial(genes.size, 1 / len(sizes) if rate is None else rate)
    rows, columns = np.divmod(rng.choice(genes.size, hits, replace=False), len(sizes))
    top = sizes[columns] - 1
    stepped = np.abs(genes[rows, columns] + 2 * rng.integers(2, size=hits) - 1)
    stepped = np.clip(np.where(stepped > top, top - 1, stepped), 0, top)
    with deap_seeded(run):
        (values,) = tools.mutUniformInt(stepped.tolist(), 0, top.tolist(), indpb=_RESET_SHARE)
    genes[rows, columns] = values
    return genes


def pareto_ranking(scores: np.ndarray, count: int) -> np.ndarray:
    """The best `count` rows as NSGA-II orders them; the infeasible come last, by violation."""
    missed = violation(scores)
    feasible, infeasible = np.flatnonzero(missed == 0), np.flatnonzero(missed > 0)
    points = np.clip(scores[feasible, OBJECTIVE:], -1e100, 1e100)
    order: list[int] = []
    if points.shape[1] == 1 or len(points) < 2:
        order = list(feasible[np.argsort(points[:, 0], kind="stable")])
    else:
        fitness = type("Fitness", (base.Fitness,), {"weights": (-1.0,) * points.shape[1]})
        rows = zip(feasible.tolist(), points.tolist(), strict=True)
        members = [SimpleNamespace(row=row, fitness=fitness(point)) for row, point in rows]
        for front in tools.sortLogNondominated(members, min(count, len(members))):
            tools.emo.assignCrowdingDist(front)
            order += [m.row for m in sorted(front, key=lambda m: -m.fitness.crowding_dist)]
    order += list(infeasible[np.argsort(missed[infeasible], kind="stable")])
    return np.array(order[:count], dtype=np.int64)


def front_gain(before: np.ndarray, run: Run) -> float:
    """How much the archive has improved on earlier scores of it, as a share of the front."""
    import moocore

    now = run.archive.scores
    old, new = violation(before[:1])[0], violation(now[:1])[0]
    if old > 0:
        return (old - new) / old
    both = np.vstack([before, now])[:, OBJECTIVE:]
    earlier, later = unit_box(before[:, OBJECTIVE:], both), unit_box(now[:, OBJECTIVE:], both)
    if both.shape[1] == 1:
        return float(earlier.min() > later.min())
    if both.shape[1] > _HYPERVOLUME_DIMENSIONS:
        return float(moocore.epsilon_additive(earlier, ref=later)) / 100
    corner = [1.1] * both.shape[1]
    return 1 - moocore.hypervolume(earlier, ref=corner) / moocore.hypervolume(later, ref=corner)
