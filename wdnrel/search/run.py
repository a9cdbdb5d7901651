"""A search under way: what a method sees and calls."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable, Collection
from typing import Any, Protocol

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.reliability.sampling import streams
from wdnrel.search.archive import Archive, evenly
from wdnrel.search.budget import Budget, Stop
from wdnrel.search.cache import Cache, keys_of
from wdnrel.search.scoring import OBJECTIVE, Goals, score_designs, unscored
from wdnrel.search.tree import Duty, Tree
from wdnrel.support.workers import Workers

# Microseconds in one task: enough to pay for handing it over, and little enough to stop on time.
_LEAST_TASK, _LEAST_REMOTE_TASK, _MOST_TASK = 2_000, 30_000, 100_000

# A search's progress. The costly parts are gathered only if it is called, to be written.
Snapshot = Callable[[], dict[str, Any]]


# All that a method knows between steps, and so all that a checkpoint needs: dicts with string
# keys, lists, numbers, strings, None and NumPy arrays. Only the code that saved it reads it.
State = dict[str, Any]


def tasks_of(genes: np.ndarray, work: int, workers: Workers) -> list[tuple[np.ndarray]]:
    """Share out designs that take `work` microseconds each."""
    total = len(genes) * work
    least = _LEAST_REMOTE_TASK if workers.remote else _LEAST_TASK
    count = max(min(workers.count, total // least), math.ceil(total / _MOST_TASK), 1)
    if count > workers.count:
        count += -count % workers.count
    parts = np.array_split(genes, min(count, len(genes))) if count > 1 else [genes]
    return [(part,) for part in parts]


class Stepper(Protocol):
    """What a run needs of a method; see `Method`."""

    def _check(self, run: Run) -> None: ...
    def _start(self, run: Run) -> State: ...
    def _step(self, run: Run, state: State) -> bool: ...


class Run:
    """The goals, the budget, the workers, and the designs scored so far."""

    def __init__(self, goals: Goals, budget: Budget, workers: Workers, starts: np.ndarray) -> None:
        self.budget, self.workers = budget, workers
        self.starts = starts  # rows of genes that the user, or an earlier round, suggests
        self.steps = 0
        self.listener: Callable[[Snapshot], None] | None = None  # keeps the checkpoint
        self._paused: Snapshot = dict
        self._unfinished: dict[str, Any] | None = None  # a subsearch that the next step resumes
        self.restate(goals)
        self.reseed()

    @property
    def working(self) -> Working:
        return self.goals.working

    @property
    def sizes(self) -> np.ndarray:
        """How many values each gene takes."""
        return self.working.genes.sizes

    @property
    def tree(self) -> Tree:
        """Of one design, unless a plan is sought."""
        return Tree([Duty(0, self.goals)])

    def canonical(self, genes: np.ndarray) -> np.ndarray:
        """Rows of genes, made equal wherever they stand for the same design."""
        return self.working.genes.canonical(genes)

    def capital(self, genes: np.ndarray) -> np.ndarray:
        return self.working.genes.capital(genes)

    def alone(self, duty: int) -> Run:
        """For one of the tree's duties, on the same budget and random streams."""
        run = Run(self.tree.duties[duty].goals, self.budget, self.workers, self.starts[:0])
        run.steps, run.rng = self.steps, self.rng
        return run

    def held(self, design: np.ndarray) -> list[int]:
        """In a plan, the duties whose limits a design is known to meet."""
        return []

    def missed(self, design: np.ndarray) -> list[int]:
        """The duties that do not lead, and whose limits a design misses."""
        return []

    def judged(self, genes: np.ndarray) -> np.ndarray:
        """Scores, whatever is left of the budget."""
        return score_designs(self.goals, genes)

    def restate(self, goals: Goals) -> None:
        """Score against other goals from now on, forgetting all scores so far."""
        self.goals = goals
        self.cache = Cache(OBJECTIVE + len(goals.objectives))
        self.archive = Archive(len(self.sizes), len(goals.objectives))

    def reseed(self) -> None:
        """Give this step its own random stream, so that a resumed run draws the same."""
        self.rng = streams.Block(self.goals.seed, (streams.STEPPING, self.steps), 0).rng()

    def score(
        self, genes: np.ndarray, cutoff: Any = math.inf, hold: Collection[int] = ()
    ) -> np.ndarray:
        """Score designs and offer them to the archive; see `scoring` for the columns.

        A design whose capital cost is not under `cutoff` (one number, or one for each design)
        loses without being simulated. Duties in which the designs have just been seen to `hold` in
        every loading are not solved in them again. This raises `Stop` when the budget runs out.
        """
        capital = self.capital(genes)
        scores = unscored(self.goals, capital)
        rows = np.flatnonzero(capital < cutoff)
        due = genes[rows]
        scores[rows] = self.cache.fetch(keys_of(due), lambda new: self._simulate(due[new], hold))
        return scores

    def _simulate(self, genes: np.ndarray, hold: Collection[int]) -> np.ndarray:
        parts, done, held = [], 0, bool(hold)
        free = held and not self.goals.constraints  # or next to it
        try:
            while done < len(genes):
                affordable = min(self.budget.solves_left / self.goals.most_solves, len(genes))
                if affordable < 1 and (len(self.archive) or done) and not free:
                    raise Stop("max_solves")
                some = genes[done : done + int(max(affordable, 1))]
                tasks = [(*task, held) for task in tasks_of(some, self.goals.work, self.workers)]
                runner = self.workers.stream if len(tasks) > 1 else self.workers.map
                for part in runner(score_designs, self.goals, tasks):
                    parts.append(part)
                    done += len(part)
                    if self.budget.seconds_left <= 0:
                        raise Stop("max_seconds")
        finally:
            if parts:
                scores = np.vstack(parts)
                self.archive.offer(genes[: len(scores)], scores)
        return scores

    def advance(self, method: Stepper, state: State | None) -> tuple[State, bool]:
        """Take a step, the first if there is no state yet. Return it, and whether to go on."""
        self.steps += 1
        self.reseed()
        if state is None:
            return method._start(self), True
        return state, method._step(self, state)

    def pause(self, state: State | None) -> None:
        """Tell the listener how things stand between two steps."""
        if self.listener is None:
            return
        cache, archive = self.cache.mark(), self.archive.mark()
        now = {
            "seed": self.goals.seed,
            "state": copy.deepcopy(state),
            "steps": self.steps,
            "starts": self.starts,
            "margin": self.goals.margin,
            "first_cases": self.goals.first_cases,
            "spent": self.budget.spent,
            "subsearch": self._unfinished,
        }
        self._paused = lambda: now | {"cache": cache(), "archive": archive()}
        self.listener(self._paused)

    def restore(self, saved: dict[str, Any]) -> State | None:
        """Go back to a pause, and return the method's state there."""
        changes = {"margin": saved["margin"], "first_cases": tuple(saved["first_cases"])}
        self.restate(dataclasses.replace(self.goals, **changes))
        self.cache.restore(saved["cache"])
        self.archive.restore(saved["archive"])
        self.steps, self.starts = saved["steps"], saved["starts"]
        self._unfinished = saved["subsearch"]
        self.budget.resume(*saved["spent"])
        return saved["state"]

    def begin_again(self, count: int, keep_scores: bool) -> None:
        """After `restore`, give up the method's state, and start from so many of the designs."""
        found = [self.archive.genes(evenly(self.archive.scores[:, OBJECTIVE:], count))]
        inner = self._unfinished
        while inner is not None:
            found.append(inner["archive"]["genes"][:count].astype(np.int64))
            inner = inner["subsearch"]
        self.starts = np.vstack(
            [each for each in (*found, self.starts) if each.shape[1] == len(self.sizes)]
        )
        archive, self._unfinished = self.archive, None
        self.restate(self.goals)
        self.archive = archive if keep_scores else self.archive

    def _child(self, goals: Goals, budget: Budget, starts: np.ndarray, nodes: int | None) -> Run:
        return Run(goals, budget, self.workers, starts)

    def subsearch(
        self,
        method: Stepper,
        starts: np.ndarray,
        share: float,
        nodes: int | None = None,
        **changes: Any,
    ) -> tuple[Archive, str, State | None]:
        """Run a method on these goals with some fields changed, on a share of the budget left.

        Return what it found, any ceiling that cut it short, and its last state. A step may make one
        subsearch. A resumed run repeats the step up to here, and carries on with the subsearch.
        That of a plan is for one design, which does the duties of all its `nodes` or of the first.
        """
        seed = int(self.rng.integers(1 << 63))
        goals = dataclasses.replace(self.goals, **{"seed": seed, **changes})
        child = self._child(goals, self.budget.portion(share), starts, nodes)
        method._check(child)
        state, going, listener, paused = None, True, self.listener, self._paused
        if self._unfinished is not None:
            state, self._unfinished = child.restore(self._unfinished), None
            self.budget.charge(*child.budget.spent)
        if listener is not None:
            child.listener = lambda inner: listener(lambda: paused() | {"subsearch": inner()})
        try:
            while going:
                child.pause(state)
                child.budget.check()
                state, going = child.advance(method, state)
        except Stop as stop:
            return child.archive, str(stop), state
        return child.archive, "", state
