"""The least cost of each share of the hydrants.

Most works serve one dead end or one district. So a change that has been solved at one design of
the front, with the hydrants that it wins or loses, is likely to do the same at the others.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided.building import make_hold
from wdnrel.methods.guided.perturbation import Perturber, perturber_of
from wdnrel.methods.guided.repair import GROWING, Repair
from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.target import loads_of
from wdnrel.methods.guided.turns import TASKS, TURNS, task_work
from wdnrel.methods.guided.variation import variation_of
from wdnrel.problem.batch import Batch
from wdnrel.problem.measure import Steering
from wdnrel.reliability.fire.cover import FireCover, Hydrants
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.archive import evenly, nondominated
from wdnrel.search.linear.reading import Load, Reader
from wdnrel.search.patience import worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals

_DISTRICT = 30  # genes that are chosen anew around a change
_WARINESS = 1.5  # times the doubt of a forecast
_MOST_NOMINEES, _MOST_IMAGINED = 64, 300  # designs: solved in one step, and combined unsolved
_TRIFLE = 3e-5  # of the area under the front: a step that gains less has not paid
_LATE = 0.5  # of the budget
_PATIENCE, _MOST_STEPS = 8, 60  # with no budget; with one, four times the patience and no end


class _Front(NamedTuple):
    """A row of each for each design."""

    genes: np.ndarray
    passes: np.ndarray  # by hydrant


class _Move(NamedTuple):
    genes: np.ndarray
    before: np.ndarray
    after: np.ndarray
    won: np.ndarray  # masks by hydrant
    lost: np.ndarray


def hydrants_of(goals: Goals) -> Hydrants | None:
    """Those of the first measure that counts hydrants, if there is one."""
    for measure in goals.measures:
        if measure._steering is Steering.HYDRANTS:
            assert isinstance(measure, FireCover)
            return measure._hydrants(goals.working)
    return None


class _Bench(NamedTuple):
    """What the tasks share. The reader's cases are the target's, and then the hydrants'."""

    reader: Reader
    hydrants: Hydrants

    @property
    def first(self) -> int:
        return len(self.reader.cases) - len(self.hydrants.cases)

    def points(self, front: _Front) -> np.ndarray:
        """Cost and share, both to be minimised."""
        shares = front.passes @ self.hydrants.weights / self.hydrants.weights.sum()
        return np.c_[self.reader.working.genes.capital(front.genes), -shares]

    def best_of(self, *fronts: _Front) -> _Front:
        """The designs that no other beats, cheapest first; of equals, the earliest."""
        joint = _Front(*map(np.vstack, zip(*fronts, strict=True)))
        points = self.points(joint)
        kept = np.flatnonzero(nondominated(points))
        return _rows(joint, kept[np.argsort(points[kept, 0])])

    def excuse_failing(self, repair: Repair) -> np.ndarray:
        """Ask of the design only the hydrants that it serves now, and return their mask."""
        repair.excuse(np.zeros_like(repair.excused))
        repair.move_to(repair.design)
        failing = repair.tightest() < 0
        failing[: self.first] = False
        repair.excuse(failing)
        return ~failing[self.first :]


def _rows(front: _Front, rows: np.ndarray) -> _Front:
    return _Front(front.genes[rows], front.passes[rows])


def _followed(bench: _Bench, designs: np.ndarray) -> _Front:
    """Those that meet the target. Each is solved only where it may differ from the one before."""
    repair, passes = Repair(bench.reader, designs[0]), {}
    for row, genes in enumerate(designs):
        repair.excuse(np.zeros_like(repair.excused))
        repair.move_to(genes, wariness=_WARINESS)
        repair.tidy()
        if not (repair.tightest() < 0)[: bench.first].any():
            passes[row] = ~(repair.tightest() < 0)[bench.first :]
    found = np.array(list(passes.values()), dtype=bool).reshape(-1, len(bench.hydrants.cases))
    return _Front(designs[list(passes)], found)


def _serve_one_more(
    repair: Repair, perturber: Perturber, case: int, rng: np.random.Generator
) -> None:
    repair.excuse(repair.excused & (np.arange(len(repair.excused)) != case))
    if len(helpers := repair.helpers()):
        district = perturber.district(helpers.tolist(), _DISTRICT, rng)
        if mended := repair.mend(district, np.inf, rng):
            repair.go_back(mended)


def _give_up_a_work(
    bench: _Bench, repair: Repair, perturber: Perturber, rng: np.random.Generator
) -> None:
    change = (perturber.undo if rng.random() < 0.5 else perturber.weaken)(repair.design, rng)
    repair.move_to(change.genes)
    bench.excuse_failing(repair)
    if mended := repair.mend(change.opened, np.inf, rng):
        repair.go_back(mended)


def _moves(
    bench: _Bench, genes: np.ndarray, work: float, seed: int, spend: Allowance
) -> list[_Move]:
    """From one design: ways to serve more hydrants, fewer, or the same for less."""
    rng, perturber = np.random.default_rng(seed), perturber_of(bench.reader.working)
    repair, moves = Repair(bench.reader, genes), []
    passes = bench.excuse_failing(repair)
    excused, failing = repair.excused, rng.permutation(np.flatnonzero(repair.excused)).tolist()
    kinds = [name for name, turn in TURNS.items() if turn.suits(bench.reader.working)]
    has_works = perturber.paid(genes).any()
    while repair.work < work and not spend.spent and (failing or has_works):
        home, draw = repair.save(), rng.random()
        if failing and (draw < 0.5 or not has_works):
            _serve_one_more(repair, perturber, failing.pop(), rng)
        elif draw < 0.75:
            _give_up_a_work(bench, repair, perturber, rng)
        else:
            TURNS[kinds[rng.integers(len(kinds))]].attempt(repair, spend, rng)
        if len(changed := np.flatnonzero(repair.design != genes)) and repair.holds:
            now = bench.excuse_failing(repair)
            change = changed, genes[changed], repair.design[changed]
            moves.append(_Move(*change, now & ~passes, passes & ~now))
        repair.excused = excused
        repair.go_back(home)
        repair.tidy()
    return moves


def _imagined(bench: _Bench, front: _Front, moves: list[_Move]) -> _Front:
    """The front that the moves promise, each being made at every design that it fits."""
    rank = variation_of(bench.reader.working).rank
    for move in moves:
        now = front.genes[:, move.genes]
        fits, after = (now == move.before).all(axis=1), np.broadcast_to(move.after, now.shape)
        if (rank[move.genes, move.after] > rank[move.genes, move.before]).all():
            # Growth fits wherever the design is at least what it was.
            fits = (rank[move.genes, now] >= rank[move.genes, move.before]).all(axis=1)
            after = np.where(rank[move.genes, now] > rank[move.genes, move.after], now, after)
        genes = front.genes[fits]
        genes[:, move.genes] = after[fits]
        front = bench.best_of(front, _Front(genes, (front.passes[fits] | move.won) & ~move.lost))
        front = _rows(front, evenly(bench.points(front), _MOST_IMAGINED))
    return front


def _checked(run: Run, bench: _Bench, designs: np.ndarray) -> list[_Front]:
    halves = [(half,) for half in np.array_split(designs, 2) if len(half)]
    return run.workers.map(_followed, bench, halves)


def _ends(run: Run, bench: _Bench, least: np.ndarray) -> np.ndarray:
    """The latest design, and one for every hydrant that the strongest pipes serve."""
    strongest = np.r_[run.working.pipes.strongest(), least[len(run.working.pipes.sizes) :]]
    servable = bench.hydrants.passing(Batch(run.working, strongest[None]))
    repair = Repair(bench.reader, least, True, run.workers)
    repair.excuse(np.r_[np.zeros(bench.first, dtype=bool), ~servable] & (repair.tightest() < 0))
    repair.improve(repair.everything(), run.rng)
    make_hold(repair, allowances(run.budget, 1)[0], run.rng, GROWING)
    return np.array([least, repair.design])


def _near_the_goal(run: Run, bench: _Bench, front: _Front, count: int) -> np.ndarray:
    """Rows all along the front; or, for one objective, those that cost about what the best does."""
    points = bench.points(front)
    if len(run.goals.objectives) > 1 or not run.archive.feasible:
        return evenly(points, count)
    best = run.working.genes.capital(run.archive.genes([0]))[0]
    return np.argsort(np.abs(points[:, 0] - best), kind="stable")[:count]


def _area(points: np.ndarray, dearest: float) -> float:
    import moocore

    return float(moocore.hypervolume(points / [dearest, 1], ref=[1.0, 0.0]))


def step(run: Run, state: Search) -> bool:
    """Find moves at a few designs of the front, make them at the others, and solve the best."""
    hydrants, own, least = hydrants_of(run.goals), state["notes"], state["design"]
    assert hydrants is not None
    loads = [*loads_of(run.tree, state["target"]), *(Load(c, run.working) for c in hydrants.cases)]
    bench = _Bench(Reader(run.tree, loads, least), hydrants)
    if "passes" not in own:
        own["genes"], own["passes"] = bench.best_of(*_checked(run, bench, _ends(run, bench, least)))
        run.score(run.canonical(own["genes"]))
        return bool(len(own["genes"]))
    front = _Front(own["genes"], own["passes"])
    near = _near_the_goal(run, bench, front, len(front.genes) if own["steps"] % 2 else 4 * TASKS)
    anchors = front.genes[run.rng.choice(near, TASKS, replace=len(near) < TASKS)]
    seeds, spends = (
        run.rng.integers(1 << 62, size=TASKS).tolist(),
        allowances(run.budget, TASKS, 0.4),
    )
    work = task_work(bench.reader)
    tasks = [(genes, work, *task) for genes, *task in zip(anchors, seeds, spends, strict=True)]
    moves = [move for found in run.workers.map(_moves, bench, tasks) for move in found]
    promised = _imagined(bench, front, [moves[at] for at in run.rng.permutation(len(moves))])
    new = _rows(promised, _unknown(promised, front))
    nominees = new.genes[_near_the_goal(run, bench, new, _MOST_NOMINEES)]
    better = bench.best_of(front, *_checked(run, bench, nominees))
    own["genes"], own["passes"] = better
    dearest = 1.01 * max(bench.points(front)[-1, 0], 1e-9)
    gain = _area(bench.points(better), dearest) - _area(bench.points(front), dearest)
    timed = np.isfinite(run.budget.max_seconds)
    going = worth_another(own, gain > _TRIFLE, _PATIENCE * (4 if timed else 1))
    going &= timed or own["steps"] < _MOST_STEPS
    # A score takes every hydrant, and most of the early designs are soon beaten.
    if not going or own["steps"].bit_count() == 1 or run.budget.share_spent > _LATE:
        _score(run, bench, better)
    return going


def _score(run: Run, bench: _Bench, front: _Front) -> None:
    """A few designs first and then those between, since the budget may end before all are done."""
    for count in (2**power for power in range(2, 12)):
        run.score(run.canonical(front.genes[_near_the_goal(run, bench, front, count)]))
        if count >= len(front.genes) or (len(run.goals.objectives) == 1 and count >= 4 * TASKS):
            break


def _unknown(front: _Front, known: _Front) -> np.ndarray:
    seen = {row.tobytes() for row in known.genes}
    return np.flatnonzero([row.tobytes() not in seen for row in front.genes])
