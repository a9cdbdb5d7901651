"""Size new pipes as an engineer would at first: for a steady loss of head along each."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.target import Target, loads_of
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.search.linear.margins import softened, traced
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.run import Run

_GRADIENTS = np.geomspace(3e-4, 2e-2, 7)  # the usual range for trunk mains to service pipes
_NO_WORSE = 1.2  # times what the largest pipes miss by
_NEARLY = 0.01  # metres of deficit for each junction
_SHARE = 0.15  # of the budget; the next stage gains more from a solve


def _connected(working: Working, case: Case) -> np.ndarray:
    """The first design, with the choices that reach most consumers for their price, until no more
    can be reached. No pipe's size, nor any trial of a pump, would show their worth."""
    layout, genes = working.genes, working.genes.first.copy()
    others = np.flatnonzero(layout.lasting & (layout.work == np.arange(len(genes))))
    others = others[others >= len(working.pipes.sizes)]

    def lost(designs: Batch) -> np.ndarray:
        return np.array([case.cut_off(~built)[case.demand > 0].sum() for built in designs.built()])

    while len(others) and (now := lost(own := Batch(working, genes[None]))[0]):
        changes = np.array([(g, value) for g in others for value in range(layout.sizes[g])])
        tried = np.tile(genes, (len(changes), 1))
        tried[np.arange(len(tried)), changes[:, 0]] = changes[:, 1]
        designs = Batch(working, tried)
        rate = (now - lost(designs)) / np.maximum(designs.capital - own.capital, 1e-9)
        if rate.max() <= 0:
            break
        genes = tried[rate.argmax()]
    return genes


def sized_by_gradient(run: Run, target: Target) -> np.ndarray:
    """With nothing bought that can be declined, and at the steepest gradient that about serves."""
    working, case = run.working, loads_of(run.tree, target[:1])[0].case
    pipes, genes, found = pipes_of(working), _connected(working, case), list[tuple]()
    count = len(pipes.sizes)
    if not (new := working.pipes.must_be_laid()).any():
        return genes
    genes[:count] = np.where(new, working.pipes.strongest(), genes[:count])
    length = pipes.structure.length[pipes.links, None] * pipes.structure.metres
    for turn, gradient in enumerate(np.repeat(_GRADIENTS, 2)):
        solved, margins = traced(Batch(working, genes[None]), case)
        violation = -softened(working, margins).clip(max=0).sum()
        if not turn % 2:
            if found and violation > max(_NO_WORSE * found[0][0], _NEARLY * len(case.demand)):
                break
            found.append((violation, genes.copy()))
        spent = run.budget.solves_left < 100 * case.steps or run.budget.share_spent > _SHARE
        if spent and len(found) > 1:  # the first has the largest pipe everywhere
            break
        flow = np.abs([pipes.flows(step) for step in solved.trace.flow]).max(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            loss = (flow[:, None] / np.add(*pipes.conductances(flow))) ** pipes.exponent
        steep = np.zeros(pipes.valid.shape, dtype=bool)
        np.logical_or.at(steep, pipes.gene_of, ~(loss <= gradient * length))
        price = np.where(pipes.valid & ~steep, pipes.price, np.inf)
        serves = new & np.isfinite(price).any(axis=1)
        genes[:count] = np.where(serves, price.argmin(axis=1), genes[:count])
    return found[-1][1]
