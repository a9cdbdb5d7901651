"""Where a walk's new tanks stand when it starts."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.operation.moves import savings
from wdnrel.methods.guided.operation.probe import COST, Probe, deficit, penalised
from wdnrel.methods.guided.operation.strain import ordinary_day
from wdnrel.methods.guided.operation.walk import LAX, LENIENT
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.tank_part import TankPart
from wdnrel.problem.loadings.case import Case
from wdnrel.search.run import Run

_SITINGS, _MAINS_TRIED, _SHORTLIST = 24, 10, 5
_FAR = 1e9  # a head, in place of infinity


def _one_of_best(run: Run, designs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Not always the best, or every start from one design would be the same."""
    return designs[values.argsort()[int(min(_SHORTLIST, len(values)) * run.rng.random() ** 2)]]


def moved(run: Run, probe: Probe, genes: np.ndarray, sites: list[int], weaker: bool) -> np.ndarray:
    """With these tanks at other sites. Judged with `weaker` pipes, needs for a tank show."""
    tried = np.tile(genes, (_SITINGS, 1))
    for site in sites:
        tried[:, site] = np.resize(1 + run.rng.permutation(run.sizes[site] - 1), _SITINGS)
    tried, pipes = np.unique(tried, axis=0), len(run.working.pipes.sizes)
    probed = np.c_[np.maximum(tried[:, :pipes] - weaker, 0), tried[:, pipes:]]
    values = deficit(probe(run, probed)) + np.where((tried == genes).all(axis=1), np.inf, 0)
    return _one_of_best(run, tried, values)


def _heads(batch: Batch, case: Case, nodes: np.ndarray) -> list[np.ndarray]:
    """By design and node, the lowest and the highest; and by node, the least that is allowed."""
    out = batch.simulate(case)
    heads = out.head[:, nodes], out.highest_head[:, nodes], case.limits.floor[nodes]
    return [np.nan_to_num(each, nan=-_FAR, posinf=_FAR, neginf=-_FAR) for each in heads]


def _part_of(run: Run, site: int) -> tuple[TankPart, slice]:
    part, span = next(each for each in run.working.genes.shares if site < each[1].stop)
    assert isinstance(part, TankPart)
    return part, span


def afloat(run: Run, probe: Probe, genes: np.ndarray) -> np.ndarray:
    """With its new tanks at the heads that ample pipes would give, beside the tanks that stand."""
    layout, cases, genes = run.working.genes, probe.cases(run.goals), genes.copy()
    ample, day = layout.strongest(), ordinary_day(cases) or cases[0]
    ample[layout.sites] = 0
    batch = Batch(run.working, ample[None])
    standing = batch.tank_ranges(day)
    ceiling = standing.top[standing.present].max() if standing.present.any() else np.inf
    for site in layout.sites:
        part, _ = _part_of(run, site)
        low, high, _ = _heads(batch, day, part.nodes)
        heads = min(low.min(), ceiling), min(np.median(high), ceiling)
        tank = part.fitted(genes[site] - 1, *heads, run.rng.beta(6, 5))
        genes[site : site + len(tank)] = tank
    return genes


def added(run: Run, probe: Probe, genes: np.ndarray, site: int) -> np.ndarray:
    """Without a main, and with a tank, more often small than large, where that is felt most.

    While the main stands, a local model cannot see what such a tank is good for.
    """
    (part, span), dear, cases = _part_of(run, site), savings(run, genes), probe.cases(run.goals)
    mains = np.argsort(-dear, kind="stable")[: min(np.count_nonzero(dear), _MAINS_TRIED)]
    tried = np.tile(genes, (max(len(mains), 1), 1))
    tried[np.arange(len(mains)), mains] = 0
    # A small tank may well run dry in an emergency, which would hide all else.
    calm = [at for at, case in enumerate(cases) if not case.loading._is_emergency] or [0]
    batch = Batch(run.working, tried)
    seen = (_heads(batch, cases[at], part.nodes) for at in calm)
    margins = np.min([low - floor for low, _, floor in seen], axis=0)
    margins[:, np.isin(1 + np.arange(len(part.nodes)), genes[span][list(part.unordered)])] = np.inf
    low, high, floor = _heads(batch, ordinary_day(cases) or cases[0], part.nodes)
    size = 0.1 + 0.8 * run.rng.random() ** 8
    for row, place in enumerate(margins.argmin(axis=1).tolist()):
        tank = part.fitted(place, max(low[row, place], floor[place]), high[row, place], size)
        tried[row, site : site + len(tank)] = tank
    table = probe._replace(tank_weight=LENIENT, only=tuple(calm))(run, tried)
    return _one_of_best(run, tried, penalised(table, LAX * table[0, COST]))
