"""The last stage for one objective: evolution of all the genes, on the true measures."""

from __future__ import annotations

import dataclasses

import numpy as np

from wdnrel.methods.evolutionary.evolution import breed
from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.steering import sees_everything
from wdnrel.methods.guided.variation import variation_of
from wdnrel.problem.batch import Batch
from wdnrel.search.patience import has_improved, standing, worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import OBJECTIVE
from wdnrel.search.screening import WorkingSet


def _tightest_first(run: Run) -> None:
    """Have candidates meet first the loadings in which the best design has least to spare."""
    working_set = WorkingSet(run.working.cases)
    working_set.check(Batch(run.working, run.archive.genes([0])))
    run.goals = dataclasses.replace(run.goals, first_cases=tuple(working_set.order))


def evolve(run: Run, state: Search) -> bool:
    """A generation bred from the archive with DEAP, and scored on the true measures."""
    if len(run.working.cases) > 2 and not state["notes"]["steps"]:
        _tightest_first(run)
    goals, archive = run.goals, run.archive
    before = standing(archive)
    size = int(np.clip(1e6 // goals.work, 8, 100))
    parents, variation = archive.genes(slice(40)), variation_of(run.working)
    ranks = variation.ranks(parents[run.rng.integers(min(len(parents), 8), size=size)])
    children = variation.genes(variation.proposals(ranks, run.rng))
    children = np.vstack([children, breed(run, parents, size, 0.9, None)])
    cutoff = np.inf
    if goals.least_cost and archive.feasible and (goals.sampled or len(archive) >= 20):
        cutoff = archive.scores[0 if goals.sampled else 19, OBJECTIVE]
    run.score(run.canonical(children), cutoff)
    improved = has_improved(before, standing(archive), 2e-4)
    return worth_another(state["notes"], improved, 8 if sees_everything(goals) else 40)


def try_all(run: Run, state: Search) -> bool:
    """Score every design there is."""
    genes = np.indices(run.sizes.tolist()).reshape(len(run.sizes), -1).T
    run.score(run.canonical(genes))
    return False
