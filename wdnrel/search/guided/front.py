"""Build a front: guided designs along it, then local moves and NSGA-II from the archive."""

from __future__ import annotations

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.search.archive import evenly, nondominated, unit_box
from wdnrel.search.evolution import breed, distinct, front_gain, pareto_ranking
from wdnrel.search.guided.allowance import Allowance, allowances
from wdnrel.search.guided.descent import Basin, descend, new_basin
from wdnrel.search.guided.pipes import pipes_of
from wdnrel.search.guided.rounding import Rounder
from wdnrel.search.guided.target import Target, cases_of
from wdnrel.search.guided.variation import variation_of
from wdnrel.search.method import State
from wdnrel.search.run import Run
from wdnrel.search.scoring import OBJECTIVE, Goals, score_designs, violation

_RAISES = (0.01, 0.03, 0.06, 0.1, 0.16, 0.24, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96)
_CLIMBERS, _POPULATION = 8, 100
_MICROSECONDS_A_CLIMB = 2e6
_WINDOW, _LEAST_GAIN = 6, 1e-4


def _raised_design(
    goals: Goals, target: Target, basin: Basin, share: float, spend: Allowance
) -> np.ndarray:
    pipes, cases = pipes_of(goals.problem), cases_of(goals, target, share)
    start = new_basin(basin["mix"], basin["active"], basin["flow"])
    basin = descend(pipes, cases, start, 15, spend, np.inf)
    rounder = Rounder(goals.problem, cases_of(goals, target, 0), spend)
    rounder.check(basin["mix"].argmax(axis=1))
    rounder.widen(pipes.rounded_up(basin["mix"]), 3)
    return rounder.best(3)


def spread(run: Run, state: State) -> bool:
    """Least-cost designs for limits raised part of the way to what the largest pipes give."""
    batch = Batch(run.problem, run.problem._pipes.strongest()[None])
    target = list(state["target"])
    case = cases_of(run.goals, target[:1])[0]
    spare = batch.simulate(case).head[0, : len(case.demand)] - case.limits.floor
    extra = np.nan_to_num(spare, nan=0, posinf=0, neginf=0).clip(0)
    target[0] = {"case": target[0]["case"], "floor": case.limits.floor, "raise": extra}
    if state["pool"]:
        spend = allowances(run.budget, len(_RAISES), 0.4)
        tasks = [(target, state["pool"][0], *task) for task in zip(_RAISES, spend, strict=True)]
        run.score(np.vstack(run.workers.map(_raised_design, run.goals, tasks)))
    return False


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
    variation, rng = variation_of(goals.problem), np.random.default_rng(seed)
    effort = max(int(_MICROSECONDS_A_CLIMB / goals.work), 24)
    met = [(start[None], score_designs(goals, start[None]))]

    def values_of(ranks: np.ndarray) -> np.ndarray:
        genes, scores = variation.genes(ranks), np.empty((0, met[0][1].shape[1]))
        for part in np.array_split(genes, 1 + len(genes) * goals.work // 100_000):
            if spend.seconds > 0 and spend.solves >= len(part) * goals.most_solves:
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


def _local_weights(points: np.ndarray, row: int, rng: np.random.Generator) -> np.ndarray:
    """Weights on the objectives under which this part of the front is about level."""
    span = np.maximum(np.ptp(np.clip(points, -1e100, 1e100), axis=0), 1e-12)
    box, weights = unit_box(points), rng.dirichlet(np.ones(points.shape[1]))
    if points.shape[1] == 2:
        distance = np.abs(box - box[row]).sum(axis=1)
        near = box[distance <= max(0.06, np.sort(distance)[:3][-1])]
        weights = (np.ptp(near, axis=0)[::-1] + 1e-6) * rng.lognormal(0, 0.25, 2)
    return weights / weights.sum() / span


def climb_from(run: Run, rows: np.ndarray) -> None:
    """Make local moves from some of the archive's designs."""
    points, spend = run.archive.scores[:, OBJECTIVE:], allowances(run.budget, len(rows))
    tasks = [
        (genes, _local_weights(points, row, run.rng), int(run.rng.integers(1 << 62)), allowance)
        for genes, row, allowance in zip(run.archive.genes(rows), rows, spend, strict=True)
    ]
    genes, scores = zip(*run.workers.map(_climb, run.goals, tasks), strict=True)
    run.archive.offer(np.vstack(genes), np.vstack(scores))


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
        genes, scores = np.vstack([genes, children]), np.vstack([scores, run.score(children)])


def _local_children(run: Run, count: int) -> np.ndarray:
    """Variants of designs that lie close together on the front, and so combine well."""
    variation, archive = variation_of(run.problem), run.archive
    centre = _anchors(run, 1)[0] if archive.feasible else 0
    reach = max(10, len(archive) // 20)
    rows = (centre + run.rng.integers(-reach, reach + 1, count)).clip(0, len(archive) - 1)
    return variation.genes(variation.proposals(variation.ranks(archive.genes(rows)), run.rng))


def step(run: Run, state: State) -> bool:
    """Improve the archive once. Return whether it is still gaining."""
    own = state["stage"]
    own.setdefault("before", run.archive.scores)
    if run.archive.feasible:
        climb_from(run, _anchors(run, _CLIMBERS))
    _generations(run, int(np.clip(4e3 // run.goals.work, 2, 40)))
    own["steps"] += 1
    if own["steps"] % _WINDOW:
        return True
    gain, own["before"] = front_gain(own["before"], run), run.archive.scores
    return gain >= _LEAST_GAIN
