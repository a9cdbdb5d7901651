"""Where walks start: afresh, or from a good design with one of its big choices undone."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.operation.probe import COST, Probe, deficit, penalised
from wdnrel.methods.guided.operation.walk import LAX, LENIENT
from wdnrel.search.run import Run

_SITINGS, _SHAPES = 12, 40  # tried for a start
Start = tuple[np.ndarray, list[int]]  # genes, and those of them to hold for a while


def _middling(run: Run) -> np.ndarray:
    """Random sites, and every other gene somewhere near the middle of its range."""
    genes = (run.rng.beta(6, 5, len(run.sizes)) * run.sizes).astype(np.int64)
    sites = run.working.genes.sites
    genes[sites] = run.rng.integers(1, run.sizes[sites])
    genes[run.working.genes.fine_tuning] = 0
    return genes


def fresh(run: Run) -> Start:
    """Old pipes as they are, new ones of middling size, middling tanks, and every pump running."""
    genes = _middling(run)
    for part, span in run.working.genes.shares:
        if part.schedules:
            genes[span] = part.sizes - 1
    return without_works(run, genes)


def without_works(run: Run, genes: np.ndarray) -> Start:
    """Old pipes as they are."""
    pipes = run.working.pipes
    genes[: len(pipes.sizes)] *= pipes.gene_price[:, 0] > 0
    return genes, run.working.genes.sites


def well_sited(run: Run, probe: Probe, turn: int) -> Start:
    """A fresh start, with the best of some random sites: for one tank, and on later turns more."""
    genes, sites = fresh(run)
    if not sites:
        return genes, sites
    count = 1 + max(turn - 1, 0) % len(sites)
    genes[sites[count:]] = 0
    return _best_sites(run, probe, genes, sites[:count], _SITINGS), sites


def _best_sites(
    run: Run, probe: Probe, genes: np.ndarray, sites: list[int], tries: int
) -> np.ndarray:
    tried = np.tile(genes, (tries, 1))
    tried[:, sites] = run.rng.integers(1, run.sizes[sites], (tries, len(sites)))
    tried, pipes = np.unique(tried, axis=0), len(run.working.pipes.sizes)
    weaker = np.c_[np.maximum(tried[:, :pipes] - 1, 0), tried[:, pipes:]]  # so that needs show
    values = deficit(probe(run, weaker)) + np.where((tried == genes).all(axis=1), np.inf, 0)
    return tried[values.argmin()]


def _move_tank(run: Run, probe: Probe, genes: np.ndarray) -> Start:
    """Do without one; or move or add one, in the best of some shapes that might suit its site."""
    sites, spans = run.working.genes.sites, run.working.genes.spans
    site = int(run.rng.choice(sites))
    end = min(at for at in [*sites, *(span.stop for span in spans)] if at > site)
    shape, added = slice(site + 1, end), genes[site] == 0
    if added:
        genes[shape] = _middling(run)[shape]
    elif np.count_nonzero(genes[sites]) > 1 and run.rng.random() < 0.4:
        genes[site] = 0
        return genes, [site]
    genes = _best_sites(run, probe, genes, [site], _SITINGS // 2)
    tried = np.tile(genes, (_SHAPES, 1))
    reach = run.sizes[shape] * (0.25 if added else 0.1)
    tried[1:, shape] += run.rng.normal(0, reach, (_SHAPES - 1, len(reach))).round().astype(int)
    tried[:, run.working.genes.fine_tuning] = genes[run.working.genes.fine_tuning]
    tried = tried.clip(0, run.sizes - 1)
    table = probe._replace(tank_weight=LENIENT)(run, tried)
    return tried[penalised(table, LAX * table[0, COST]).argmin()], [site]


def _change_main(run: Run, genes: np.ndarray) -> Start:
    """Undo a dear pipe, so that the water must find another way; or widen it, to spare others."""
    prices = run.working.pipes.gene_price
    dear = np.maximum(prices[np.arange(len(prices)), genes[: len(prices)]] - prices[:, 0], 0)
    if not dear.any():
        return _shake(run, genes)
    gene = int(run.rng.choice(len(dear), p=dear / dear.sum()))
    wider = genes[gene] + 1 < run.sizes[gene] and run.rng.random() < 0.45
    genes[gene] = (genes[gene] + 1) * wider
    return genes, [gene]


def _shake(run: Run, genes: np.ndarray) -> Start:
    """Nudge a few of the genes that are not pipes."""
    others = np.arange(len(run.working.pipes.sizes), len(genes))
    others = np.setdiff1d(others, run.working.genes.sites + run.working.genes.fine_tuning)
    nudged = run.rng.choice(others, max(len(others) // 4, 1), replace=False)
    reach = np.maximum(run.sizes[nudged] // 8, 1)
    genes[nudged] += run.rng.integers(-reach, reach + 1)
    return genes.clip(0, run.sizes - 1), []


def kicked(run: Run, probe: Probe, good: list[np.ndarray]) -> Start:
    """A start near one of the `good` designs, which come best first."""
    first, second = (good[int(len(good) * draw**3)].copy() for draw in run.rng.random(2))
    draw, pipes = run.rng.random(), len(run.working.pipes.sizes)
    if draw < 0.33 and run.working.genes.sites:
        return _move_tank(run, probe, first)
    if draw < 0.88:
        return _change_main(run, first)
    if draw < 0.94 and (first[:pipes] != second[:pipes]).any():
        return np.r_[first[:pipes], second[pipes:]], []
    return _shake(run, first)
