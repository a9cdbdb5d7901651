"""Populations that anneal around the rounded designs, every candidate solved in EPANET."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.steering import sees_everything
from wdnrel.methods.guided.target import Target, cases_of
from wdnrel.methods.guided.variation import variation_of
from wdnrel.problem.batch import Batch
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.cache import Cache, keys_of
from wdnrel.search.patience import has_improved, standing, worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import OBJECTIVE, Goals, score_designs, violation
from wdnrel.search.screening import WorkingSet

_ISLANDS, _CHAINS, _RESAMPLE_EVERY = 4, 48, 25
_COOLING = 0.04  # the last temperature over the first
_MICROSECONDS_AN_ISLAND = 2e6
_MOST_UNWATCHED = 2e5  # microseconds of scoring between looks at the allowance
_KEPT = 60
_TRIFLE, _TRIFLE_OF_A_BILL = 1e-5, 1e-3  # shares of the cost; a schedule can always gain a little


def _is_plain(goals: Goals) -> bool:
    """Whether capital against a target's limits, at their own steps, can stand in for the goals."""
    working = goals.working
    return sees_everything(goals) and working.energy_case is None and not working.finer_solves


class _Judge:
    """Gives the objective and violation of designs, skipping those that must exceed a threshold."""

    def __init__(self, goals: Goals, target: Target, spend: Allowance) -> None:
        self._goals, self._cache, self._spend = goals, Cache(2), spend
        self._working_set = WorkingSet(cases_of(goals, target)) if _is_plain(goals) else None

    def __call__(self, genes: np.ndarray, threshold: np.ndarray, weight: float) -> np.ndarray:
        found = np.full((len(genes), 2), np.inf)
        rows = np.arange(len(genes))
        if self._goals.least_cost:
            rows = rows[self._goals.working.genes.capital(genes) <= threshold]
            if self._goals.sampled and len(rows):  # a bill is far quicker to find than a chance
                rows = rows[Batch(self._goals.working, genes[rows]).cost() <= threshold[rows]]
        if not len(rows):
            return found
        if self._working_set is None:
            found[rows] = self._truly(genes[rows])
            return found
        batch = Batch(self._goals.working, genes[rows])
        missed, unchecked = self._working_set.screen(
            batch, (threshold[rows] - batch.capital) / weight
        )
        found[rows[unchecked == 0]] = np.c_[batch.capital, missed][unchecked == 0]
        return found

    def _truly(self, genes: np.ndarray) -> np.ndarray:
        """Designs that the allowance does not reach are rejected unseen."""
        keys, found = keys_of(genes), np.full((len(genes), 2), np.inf)
        known, scores = self._cache.find(keys)
        found[known] = scores
        waiting, goals = np.flatnonzero(~known), self._goals
        fresh: dict[bytes, int] = {}
        while len(waiting) and self._spend.seconds > 0 and self._spend.solves >= goals.most_solves:
            count = min(self._spend.solves / goals.most_solves, 1 + _MOST_UNWATCHED / goals.work)
            rows, waiting = np.split(waiting, [int(count)])
            scores = score_designs(goals, genes[rows])
            found[rows] = np.column_stack([scores[:, OBJECTIVE], violation(scores)])
            fresh |= {keys[row]: row for row in rows}
        self._cache.add(list(fresh), found[list(fresh.values())])
        return found


def _energy(found: np.ndarray, weight: float) -> np.ndarray:
    """Where a design never got as far as its objective, only its violation can rank it."""
    known = np.isfinite(found[:, 0])
    return np.where(known, found[:, 0] + weight * found[:, 1], 1e200 * (1 + found[:, 1]))


def _anneal(
    goals: Goals,
    target: Target,
    start: np.ndarray,
    heat: float,
    steps: int,
    record: float,
    seed: int,
    spend: Allowance,
) -> np.ndarray:
    """Return the best feasible designs met, and the most nearly feasible that beat `record`."""
    variation, judge, rng = (
        variation_of(goals.working),
        _Judge(goals, target, spend),
        np.random.default_rng(seed),
    )
    if spend.solves < 4 * _CHAINS * len(target):
        return start[None]
    ranks = variation.proposals(np.tile(variation.ranks(start), (_CHAINS, 1)), rng)
    ranks[0] = variation.ranks(start)
    state = judge(variation.genes(ranks), np.full(_CHAINS, np.inf), 1.0)
    known = state[np.isfinite(state[:, 0]), 0]
    differences = np.abs(known - known[:1])
    typical = float(np.median(differences[differences > 0])) if differences.any() else 1.0
    weight, seen = 2 * typical, {}
    for step in range(steps):
        if spend.seconds <= 0 or spend.solves < _CHAINS * len(target):
            break
        temperature = heat * typical * _COOLING ** (step / steps)
        energy = _energy(state, weight)
        threshold = energy + temperature * rng.exponential(size=_CHAINS)
        proposed = variation.proposals(ranks, rng)
        genes = variation.genes(proposed)
        found = judge(genes, threshold, weight)
        accepted = _energy(found, weight) <= threshold
        ranks[accepted], state[accepted] = proposed[accepted], found[accepted]
        for row in np.flatnonzero(accepted & ((found[:, 1] == 0) | (found[:, 0] < record))):
            seen[genes[row].astype(np.int16).tobytes()] = found[row, 1], found[row, 0]
        # The best designs lie on the limits, so the chains are kept astride them.
        feasible_share = (state[:, 1] == 0).mean()
        weight = np.clip(
            weight * (1.03 if feasible_share < 0.35 else 0.97), 1e-3 * typical, 1e9 * typical
        )
        if step % _RESAMPLE_EVERY == _RESAMPLE_EVERY - 1:
            order, culled = np.argsort(_energy(state, weight), kind="stable"), _CHAINS // 8
            ranks[order[-culled:]], state[order[-culled:]] = (
                ranks[order[:culled]],
                state[order[:culled]],
            )
    best = sorted(seen, key=seen.__getitem__)
    nearly = [key for key in best if seen[key][1] < record] if goals.constraints else []
    kept = list(
        dict.fromkeys([start.astype(np.int16).tobytes(), *best[: _KEPT // 3], *nearly[:_KEPT]])
    )
    return np.frombuffer(b"".join(kept), dtype=np.int16).reshape(len(kept), -1).astype(np.int64)


def _steps(run: Run, target: Target) -> int:
    """For one island; zero where the network is too large for annealing to add anything."""
    goals, genes = run.goals, len(run.sizes)
    work = sum(case.work for case in cases_of(goals, target[: 3 + len(target) // 3]))
    microseconds = _CHAINS * (work if _is_plain(goals) else goals.work)
    steps = int(min(_MICROSECONDS_AN_ISLAND / microseconds, 22 * genes))
    return 0 if _is_plain(goals) and steps < 2 * genes else max(steps, 4)


def step(run: Run, state: Search) -> bool:
    """Anneal once from each of several designs. Return whether to do so again."""
    own = state["notes"]
    steps, archive, record = _steps(run, state["target"]), run.archive, run.archive.best
    if not steps:
        return False
    rivals = np.vstack([archive.genes([0]), state["design"], *state["rivals"]])
    first = (_ISLANDS - 2) * own["steps"]
    starts = [
        rivals[0],
        rivals[0],
        *(rivals[(1 + first + i) % len(rivals)] for i in range(_ISLANDS - 2)),
    ]
    heats, seeds = [0.15, 0.6, 0.3, 1.0], run.rng.integers(1 << 62, size=_ISLANDS).tolist()
    tasks = [
        (state["target"], start, heat, steps, record, seed, spend)
        for start, heat, seed, spend in zip(
            starts, heats, seeds, allowances(run.budget, _ISLANDS, 0.8), strict=True
        )
    ]
    before = standing(archive)
    score_cheapest_first(run, np.vstack(run.workers.map(_anneal, run.goals, tasks)))
    trifle = _TRIFLE if run.working.energy_case is None else _TRIFLE_OF_A_BILL
    return worth_another(own, has_improved(before, standing(archive), trifle), 2 + archive.feasible)


def score_cheapest_first(run: Run, genes: np.ndarray) -> None:
    """Score proposals on the true measures. If those are sampled, none dearer than the best."""
    genes = run.canonical(genes)
    if not (run.goals.least_cost and run.goals.sampled):
        run.score(genes)
        return
    genes = genes[np.argsort(run.working.genes.capital(genes), kind="stable")]
    for first in range(0, len(genes), 8):
        run.score(genes[first : first + 8], run.archive.best)
