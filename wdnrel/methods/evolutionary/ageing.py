"""Populations that draw a few samples a generation, and judge each design over its whole life."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.evolutionary.evolution import distinct
from wdnrel.problem.batch import Batch
from wdnrel.reliability.sampling import streams
from wdnrel.search.budget import Stop
from wdnrel.search.run import Run, State, tasks_of
from wdnrel.search.scoring import Goals, score_designs

# Arrays of a state that have a row for each member. "scores" covers only the exact measures, and
# "age" counts the generations of sampling. "tallies" has `Tally.sums` for each sampled measure.
_FIELDS = ("genes", "scores", "age")


def _few_samples(goals: Goals, genes: np.ndarray, block: streams.Block) -> list[np.ndarray]:
    batch = Batch(goals.working, genes)
    return [measure._tally(batch, block).sums for measure in goals.sampled]


def _afford(run: Run, solves: int) -> None:
    if run.budget.solves_left < solves:
        raise Stop("max_solves")
    run.budget.check()


def newborn(run: Run, genes: np.ndarray) -> State:
    """Members that have been checked at mean values, and not yet sampled."""
    cases = run.working.cases
    _afford(run, len(genes) * sum(case.steps for case in cases))
    tasks = tasks_of(genes, sum(case.work for case in cases), run.workers)
    return {
        "genes": genes,
        "scores": np.vstack(run.workers.map(score_designs, run.goals.exact, tasks)),
        "tallies": [np.zeros((len(genes), 1)) for _ in run.goals.sampled],
        "age": np.zeros(len(genes), dtype=np.int64),
    }


def keep(state: State, rows: np.ndarray) -> None:
    """Drop all other members, and put these in order."""
    state |= {field: state[field][rows] for field in _FIELDS}
    state["tallies"] = [tally[rows] for tally in state["tallies"]]


def admit(run: Run, state: State, children: np.ndarray) -> None:
    """Add the children that are not members already."""
    genes = np.vstack([state["genes"], children])
    rows = distinct(genes)
    rows = rows[rows >= len(state["genes"])]
    if len(rows):
        born = newborn(run, genes[rows])
        state |= {field: np.concatenate([state[field], born[field]]) for field in _FIELDS}
        state["tallies"] = [np.pad(tally, ((0, len(rows)), (0, 0))) for tally in state["tallies"]]


def grow_older(run: Run, state: State, rows: np.ndarray, samples: int) -> None:
    """Give some members this generation's Latin hypercube, which is the same for all."""
    if not len(rows):
        return
    goals, working = run.goals, run.working
    _afford(run, len(rows) * samples * sum(m._solves_per_sample(working) for m in goals.sampled))
    block = streams.Block(goals.seed, (streams.AGEING, run.steps), samples, "lhs")
    work = samples * sum(measure._work(working) for measure in goals.sampled)
    tasks = tasks_of(state["genes"][rows], work, run.workers)
    parts = run.workers.map(_few_samples, goals, [(*task, block) for task in tasks])
    for at, pieces in enumerate(zip(*parts, strict=True)):
        drawn = np.zeros((len(state["age"]), pieces[0].shape[1]))
        drawn[rows] = np.vstack(pieces)
        state["tallies"][at] = state["tallies"][at] + drawn
    state["age"][rows] += 1
