"""Where walks start: afresh, or from a good design with one of its big choices undone."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.operation import siting
from wdnrel.methods.guided.operation.moves import savings
from wdnrel.methods.guided.operation.probe import Probe
from wdnrel.search.run import Run

_TRUNK_SHARE = 0.07  # of the cost of all the pipes
Start = tuple[np.ndarray, list[int]]  # genes, and those of them to hold for a while


def fresh(run: Run) -> Start:
    """Old pipes as they are, new ones of middling size, middling tanks, and every pump running."""
    layout, pipes = run.working.genes, run.working.pipes
    genes = (run.rng.beta(6, 5, len(run.sizes)) * run.sizes).astype(np.int64)
    genes[layout.sites] = run.rng.integers(1, run.sizes[layout.sites])
    genes[layout.fine_tuning] = 0
    for part, span in layout.shares:
        if part.schedules:
            genes[span] = part.sizes - 1
    genes[: len(pipes.sizes)] *= pipes.gene_price[:, 0] > 0
    return genes, layout.sites


def well_sited(run: Run, probe: Probe, turn: int) -> Start:
    """A fresh start, with the best of some random sites: for one tank, and on later turns more."""
    genes, sites = fresh(run)
    if not sites:
        return genes, sites
    count, genes = 1 + max(turn - 1, 0) % len(sites), siting.afloat(run, probe, genes)
    genes[sites[count:]] = 0
    return siting.moved(run, probe, genes, sites[:count], weaker=True), sites


def kind_of(run: Run, genes: np.ndarray) -> bytes:
    """What sets a design apart from those that a walk could easily reach from it."""
    dear, sites = savings(run, genes), genes[run.working.genes.sites]
    mains = dear > _TRUNK_SHARE * dear.sum()
    return (np.r_[mains, np.count_nonzero(sites)] if mains.any() else sites).tobytes()


def _change_tank(run: Run, probe: Probe, genes: np.ndarray) -> Start:
    """Add one, move one, or do without one of several."""
    sites = run.working.genes.sites
    built, free = ([at for at in sites if bool(genes[at]) == state] for state in (True, False))
    if free and (not built or run.rng.random() < 0.6):
        site = int(run.rng.choice(free))
        return siting.added(run, probe, genes, site), [site]
    site = int(run.rng.choice(built))
    if len(built) > 1 and run.rng.random() < 0.3:
        genes[site] = 0
        return genes, [site]
    return siting.moved(run, probe, genes, [site], weaker=False), [site]


def _change_main(run: Run, genes: np.ndarray) -> Start:
    """Undo or narrow a dear pipe, so that the water must find another way; or widen it."""
    dear = savings(run, genes)
    if not dear.any():
        return _shake(run, genes)
    gene = int(run.rng.choice(len(dear), p=dear**0.5 / np.sum(dear**0.5)))
    other = [0, genes[gene] - 1, genes[gene] + 1]
    genes[gene] = run.rng.choice([value for value in other if value < run.sizes[gene]])
    return genes, [gene]


def _shake(run: Run, genes: np.ndarray) -> Start:
    """Nudge a few of the genes that are not pipes."""
    others = np.arange(len(run.working.pipes.sizes), len(genes))
    others = np.setdiff1d(others, run.working.genes.sites + run.working.genes.fine_tuning)
    nudged = run.rng.choice(others, max(len(others) // 4, 1), replace=False)
    reach = np.maximum(run.sizes[nudged] // 8, 1)
    genes[nudged] += run.rng.integers(-reach, reach + 1)
    return genes.clip(0, run.sizes - 1), []


def kicked(run: Run, probe: Probe, genes: np.ndarray, good: list[np.ndarray]) -> Start:
    """A start near a design, perhaps with the tanks and pumps of another that is `good`."""
    first, second = genes.copy(), good[run.rng.integers(len(good))]
    if run.rng.random() < 0.5:
        first[run.working.genes.fine_tuning] = 0
    draw, pipes = run.rng.random(), len(run.working.pipes.sizes)
    if draw < 0.3 and run.working.genes.sites:
        return _change_tank(run, probe, first)
    if draw < 0.68:
        return _change_main(run, first)
    if draw < 0.73 and (first[:pipes] != second[:pipes]).any():
        return np.r_[first[:pipes], second[pipes:]], []
    return _shake(run, first)
