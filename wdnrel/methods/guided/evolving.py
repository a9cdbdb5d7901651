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


def _varied(run: Run, design: np.ndarray, node: int, genes: np.ndarray) -> np.ndarray:
    """A plan with other genes in one node; or with one of its works built later, or sooner."""
    tree, layout, draw = run.tree, run.working.genes, run.rng.random()
    nodes = tree.split(design)
    works = np.flatnonzero(
        layout.lasting & (nodes[node] != layout.declined) & (layout.declined >= 0)
    )
    if draw < 0.5 and len(works):
        work = layout.work[run.rng.choice(works)]
        if draw < 0.3:
            return tree.put_off(design, node, work)
        other = int(run.rng.integers(len(tree)))
        node, genes = other, np.where(layout.work == work, nodes[node], nodes[other])
    return tree.with_node(design, node, genes)


def evolve(run: Run, state: Search) -> bool:
    """A generation bred from the archive with DEAP, and scored on the true measures."""
    if len(run.tree) == 1 and len(run.working.cases) > 2 and not state["notes"]["steps"]:
        _tightest_first(run)
    goals, archive = run.goals, run.archive
    before = standing(archive)
    size = int(np.clip(1e6 // goals.work, 8, 100))
    parents, variation = archive.genes(slice(40)), variation_of(run.working)
    chosen = parents[run.rng.integers(min(len(parents), 8), size=size)]
    nodes = run.rng.integers(len(run.tree), size=size)
    ranks = variation.ranks(chosen.reshape(size, len(run.tree), -1)[np.arange(size), nodes])
    children = variation.genes(variation.proposals(ranks, run.rng))
    if len(run.tree) > 1:
        children = np.array(
            [_varied(run, *each) for each in zip(chosen, nodes, children, strict=True)]
        )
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
