"""Build a front: guided designs along it, then local moves and NSGA-II from the archive."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wdnrel.methods.evolutionary.evolution import breed, distinct, front_gain, pareto_ranking
from wdnrel.methods.guided.fronts.indices import modelled_index, trade
from wdnrel.methods.guided.state import Notes, Search
from wdnrel.methods.guided.variation import variation_of
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.archive import evenly, nondominated, unit_box
from wdnrel.search.run import Run
from wdnrel.search.scoring import OBJECTIVE, Goals, score_designs, violation

_CLIMBERS, _POPULATION, _FEW_GENES = 8, 100, 40
_MICROSECONDS_A_CLIMB = 2e6
_WINDOW = 6
_LEAST_GAIN, _LEAST_DEAR_GAIN = 1e-4, 8e-4  # in a window; more where steps are dear


def _prefixes(changes: np.ndarray) -> np.ndarray:
    """Sums of the first 2, 3, 4, 6, ... changes, passing over any that touch a gene twice."""
    total, sums, taken, due = np.zeros(changes.shape[1], dtype=np.int64), [], 0, 2
    for change in changes:
        if not total[change != 0].any():
            total, taken = total + change, taken + 1
            if taken >= due:
                sums.append(total)
                due = max(due + 1, int(due * 1.25))
    return np.array([*sums, total])


def _climb(
    goals: Goals, start: np.ndarray, weights: np.ndarray, seed: int, spend: Allowance
) -> tuple[np.ndarray, np.ndarray]:
    """Descend a weighted sum by measuring small moves one by one, then making the best together.

    Return the non-dominated designs met, with their scores.
    """
    variation, rng = variation_of(goals.working), np.random.default_rng(seed)
    effort = max(int(_MICROSECONDS_A_CLIMB / goals.work), 24)
    met = [(start[None], score_designs(goals, start[None]))]

    def values_of(ranks: np.ndarray) -> np.ndarray:
        genes = goals.working.genes.canonical(variation.genes(ranks))
        scores = np.empty((0, met[0][1].shape[1]))
        for part in np.array_split(genes, 1 + len(genes) * goals.work // 100_000):
            if spend.seconds > 0 and spend.solves >= len(part) * goals.most_solves > 0:
                scores = np.vstack([scores, score_designs(goals, part)])
        met.append((genes[: len(scores)], scores))
        values = np.full((len(genes), len(weights)), np.nan)
        values[: len(scores)] = np.where(
            violation(scores)[:, None] == 0, scores[:, OBJECTIVE:], np.nan
        )
        return np.clip(values, -1e100, 1e100)

    ranks, here = variation.ranks(start), np.clip(met[0][1][0, OBJECTIVE:], -1e100, 1e100)
    while effort > 0 and not spend.spent:
        changes = variation.moves(ranks, max(effort, 24), rng)
        if not len(changes):
            break
        gains = values_of(ranks + changes) - here
        total = np.nan_to_num(gains @ weights, nan=np.inf)
        # Each objective's best buys fill the front on either side; the rest go down the slope.
        orders = [np.argsort(total, kind="stable")[: (total < 0).sum()]]
        for column in range(len(weights)):
            own = gains[:, column] * weights[column]
            buys = np.flatnonzero(own < 0)
            orders.append(buys[np.argsort(total[buys] / -own[buys], kind="stable")][:40])
        together = np.vstack([_prefixes(changes[order]) for order in orders])
        changes = np.vstack([changes, together])
        gains = np.vstack([gains, values_of(ranks + together) - here])
        effort -= len(changes)
        total = np.nan_to_num(gains @ weights, nan=np.inf)
        if total.min() >= 0:
            break
        ranks, here = ranks + changes[total.argmin()], here + gains[total.argmin()]
    genes, scores = (np.vstack(parts) for parts in zip(*met, strict=True))
    genes, scores = genes[violation(scores) == 0], scores[violation(scores) == 0]
    kept = nondominated(scores[:, OBJECTIVE:]) if len(scores) else np.zeros(0, dtype=bool)
    return genes[kept], scores[kept]


def _directions(run: Run, count: int) -> list[tuple[int, np.ndarray]]:
    """Rows of the archive to start from, each with weights under which the front is level there."""
    points, rng = np.clip(run.archive.scores[:, OBJECTIVE:], -1e100, 1e100), run.rng
    span, box = np.maximum(np.ptp(points, axis=0), 1e-12), unit_box(points)
    if points.shape[1] > 2 or len(points) < 2:
        weights = rng.dirichlet(np.ones(points.shape[1]), size=count)
        return [(int((box * each).sum(axis=1).argmin()), each / span) for each in weights]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(box, axis=0), axis=1)))
    found = []
    for place in (np.arange(count) + rng.random(count)) / count * along[-1]:
        # The chord spans any gap in the front, which is where most is to be gained.
        after = int(np.clip(np.searchsorted(along, place), 1, len(box) - 1))
        first = min(np.searchsorted(along, place - 0.03), after - 1)
        last = max(np.searchsorted(along, place + 0.03) - 1, after)
        weights = (np.abs(box[last] - box[first])[::-1] + 1e-6) * rng.lognormal(0, 0.25, 2)
        found.append((after - int(rng.integers(2)), weights / weights.sum() / span))
    return found


def _descend(run: Run, search: Callable[..., Any], count: int) -> None:
    """Make local moves from some of the archive's designs."""
    directions, spend = _directions(run, count), allowances(run.budget, count)
    tasks = [
        (run.archive.genes([row])[0], weights, int(run.rng.integers(1 << 62)), allowance)
        for (row, weights), allowance in zip(directions, spend, strict=True)
    ]
    genes, scores = zip(*run.workers.map(search, run.goals, tasks), strict=True)
    run.archive.offer(np.vstack(genes), np.vstack(scores))


def _levelled(run: Run, count: int) -> np.ndarray:
    """Designs of the front with no pipe under some size, or none over it."""
    variation, rng = variation_of(run.working), run.rng
    ranks = variation.ranks(run.archive.genes(_anchors(run, count)))
    level = np.quantile(ranks, rng.random(), axis=1, keepdims=True).astype(int)
    lifted = np.maximum(ranks, level + rng.geometric(0.4, size=(count, 1)) - 1)
    # The pipes at the sources share out the supply, which must often stay as it is.
    lifted = np.where(variation.at_source & (rng.random((count, 1)) < 0.6), ranks, lifted)
    levelled = np.where(rng.random((count, 1)) < 0.8, lifted, np.minimum(ranks, level))
    return variation.genes(np.minimum(levelled, variation.top))


def _anchors(run: Run, count: int) -> np.ndarray:
    """Rows of the archive at random distances along the front, one in each stretch."""
    spaced = evenly(run.archive.scores[:, OBJECTIVE:], 40 * count)
    points = unit_box(run.archive.scores[spaced, OBJECTIVE:])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    wanted = (np.arange(count) + run.rng.random(count)) / count * along[-1]
    return spaced[np.abs(along - wanted[:, None]).argmin(axis=1)]


def _generations(run: Run, count: int) -> None:
    """NSGA-II on a population that is refreshed from the archive."""
    archive = run.archive
    rows = np.unique(_anchors(run, _POPULATION)) if archive.feasible else np.arange(len(archive))
    genes, scores = archive.genes(rows), archive.scores[rows]
    size = int(np.clip(4e5 // run.goals.work, 12, _POPULATION))
    for _ in range(count):
        order = distinct(genes)
        order = order[pareto_ranking(scores[order], _POPULATION)]
        genes, scores = genes[order], scores[order]
        children = np.vstack([breed(run, genes, size, 0.9, None), _local_children(run, size)])
        genes = np.vstack([genes, children])
        scores = np.vstack([scores, run.score(run.canonical(children))])


def _local_children(run: Run, count: int) -> np.ndarray:
    """Variants of designs that lie close together on the front, and so combine well."""
    variation, archive = variation_of(run.working), run.archive
    centre = _anchors(run, 1)[0] if archive.feasible else 0
    reach = max(10, len(archive) // 20)
    rows = (centre + run.rng.integers(-reach, reach + 1, count)).clip(0, len(archive) - 1)
    return variation.genes(variation.proposals(variation.ranks(archive.genes(rows)), run.rng))


def improve(run: Run, turn: int) -> None:
    """Make local moves along the archive, then breed from it."""
    if run.archive.feasible:
        run.score(run.canonical(_levelled(run, int(np.clip(1e5 // run.goals.work, 4, 100)))))
        modelled = modelled_index(run.goals) is not None and len(run.sizes) > _FEW_GENES
        if modelled and turn % 4 < 3:
            _descend(run, trade, 2 * _CLIMBERS)
        else:
            _descend(run, _climb, _CLIMBERS)
    _generations(run, int(np.clip(4e3 // run.goals.work, 2, 40)))


def _is_gaining(run: Run, stage: Notes, least_gain: float) -> bool:
    """Count a step, and judge the front's gain at the end of each window of them."""
    stage["steps"] += 1
    if stage["steps"] % _WINDOW:
        return True
    gain, stage["before"] = front_gain(stage["before"], run), run.archive.scores
    return gain >= least_gain


def step(run: Run, state: Search) -> bool:
    """Improve the archive once. Return whether it is still gaining."""
    state["notes"].setdefault("before", run.archive.scores)
    improve(run, state["notes"]["steps"])
    few = len(run.sizes) <= _FEW_GENES
    return _is_gaining(run, state["notes"], _LEAST_GAIN if few else _LEAST_DEAR_GAIN)
