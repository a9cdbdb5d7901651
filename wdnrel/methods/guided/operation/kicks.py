"""Where walks start: afresh, or from a good design with one of its big choices undone."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.operation.probe import COST, Probe, deficit, penalised
from wdnrel.methods.guided.operation.strain import ordinary_day
from wdnrel.methods.guided.operation.walk import LAX, LENIENT
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.tank_part import TankPart
from wdnrel.search.run import Run

_SITINGS, _MAINS_TRIED = 24, 10  # for a start
_SHORTLIST = 5
_TRUNK_SHARE = 0.07  # of the cost of all the pipes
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
    return _best_sites(run, probe, genes, sites[:count], weaker=True), sites


def _best_sites(
    run: Run, probe: Probe, genes: np.ndarray, sites: list[int], weaker: bool
) -> np.ndarray:
    """One of the better choices of other sites. With `weaker` pipes, needs for a tank show."""
    tried = np.tile(genes, (_SITINGS, 1))
    for site in sites:
        tried[:, site] = np.resize(1 + run.rng.permutation(run.sizes[site] - 1), _SITINGS)
    tried, pipes = np.unique(tried, axis=0), len(run.working.pipes.sizes)
    probed = np.c_[np.maximum(tried[:, :pipes] - weaker, 0), tried[:, pipes:]]
    values = deficit(probe(run, probed)) + np.where((tried == genes).all(axis=1), np.inf, 0)
    return _one_of_best(run, tried, values)


def _one_of_best(run: Run, designs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Not always the best, or every kick from one design would be the same."""
    return designs[values.argsort()[int(min(_SHORTLIST, len(values)) * run.rng.random() ** 2)]]


def _dear_pipes(run: Run, genes: np.ndarray) -> np.ndarray:
    """By pipe, what undoing its works would save."""
    prices = run.working.pipes.gene_price
    return np.maximum(prices[np.arange(len(prices)), genes[: len(prices)]] - prices[:, 0], 0)


def layout(run: Run, genes: np.ndarray) -> bytes:
    """What sets a design apart from those that a walk could easily reach from it."""
    dear, sites = _dear_pipes(run, genes), genes[run.working.genes.sites]
    mains = dear > _TRUNK_SHARE * dear.sum()
    return (np.r_[mains, np.count_nonzero(sites)] if mains.any() else sites).tobytes()


def _add_tank(run: Run, probe: Probe, genes: np.ndarray, site: int) -> Start:
    """Do without a main, and put a tank, more often small than large, where that is felt most.

    While the main stands, a local model cannot see what such a tank is good for.
    """
    working, dear, cases = run.working, _dear_pipes(run, genes), probe.cases(run.goals)
    part = next(part for part, span in working.genes.shares if span.start <= site < span.stop)
    assert isinstance(part, TankPart)
    mains = np.argsort(-dear, kind="stable")[: min(np.count_nonzero(dear), _MAINS_TRIED)]
    tried = np.tile(genes, (max(len(mains), 1), 1))
    tried[np.arange(len(mains)), mains] = 0
    # A small tank may well run dry in an emergency, which would hide all else.
    calm = [at for at, case in enumerate(cases) if not case.loading._is_emergency] or [0]
    batch, day = Batch(working, tried), ordinary_day(cases) or cases[0]
    seen = [(batch.simulate(cases[at]).head, cases[at].limits.floor) for at in calm]
    margins = np.min([head[:, part.nodes] - floor[part.nodes] for head, floor in seen], axis=0)
    taken = genes[working.genes.sites]
    margins[:, np.isin(1 + np.arange(len(part.nodes)), taken)] = np.inf
    out, size = batch.simulate(day), 0.1 + 0.8 * run.rng.random() ** 8
    for row, place in enumerate(margins.argmin(axis=1).tolist()):
        node = part.nodes[place]
        low = max(out.head[row, node], day.limits.floor[node])
        tank = part.fitted(place, low, out.highest_head[row, node], size)
        tried[row, site : site + len(tank)] = tank
    table = probe._replace(tank_weight=LENIENT, only=tuple(calm))(run, tried)
    return _one_of_best(run, tried, penalised(table, LAX * table[0, COST])), [site]


def _change_tank(run: Run, probe: Probe, genes: np.ndarray) -> Start:
    """Add one, move one, or do without one of several."""
    sites = run.working.genes.sites
    built, free = ([at for at in sites if bool(genes[at]) == state] for state in (True, False))
    if free and (not built or run.rng.random() < 0.6):
        return _add_tank(run, probe, genes, int(run.rng.choice(free)))
    site = int(run.rng.choice(built))
    if len(built) > 1 and run.rng.random() < 0.3:
        genes[site] = 0
        return genes, [site]
    return _best_sites(run, probe, genes, [site], weaker=False), [site]


def _change_main(run: Run, genes: np.ndarray) -> Start:
    """Undo a dear pipe, so that the water must find another way; or widen it, to spare others."""
    dear = _dear_pipes(run, genes)
    if not dear.any():
        return _shake(run, genes)
    gene = int(run.rng.choice(len(dear), p=dear**0.5 / np.sum(dear**0.5)))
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
    if draw < 0.35 and run.working.genes.sites:
        return _change_tank(run, probe, first)
    if draw < 0.82:
        return _change_main(run, first)
    if draw < 0.9 and (first[:pipes] != second[:pipes]).any():
        return np.r_[first[:pipes], second[pipes:]], []
    return _shake(run, first)
