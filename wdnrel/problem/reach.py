"""Which junctions none of a short series of trial designs can serve."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.model import NEAR_METRES
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.survey import standing
from wdnrel.problem.working import Working
from wdnrel.support.workers import Workers

_WORK = 1_000_000  # solves times links over all loadings: a second or two
_BROOD, _CHANGES = 100, (1, 2, 4, 8)  # designs a round, and the mean number of pipes changed
_PATIENCE, _GAIN = 25, 0.01  # rounds in which no junction makes up this share of its deficit


def unserved(
    working: Working, workers: Workers, most_solves: float = np.inf
) -> dict[str, list[str]]:
    """By loading, the junctions that stay under their limit in every design tried."""
    genes = working.genes
    if not genes.only_pipes or (len(genes.sizes) and not len(genes.parameters)):
        return {}
    pipes, names = working.pipes, working.structure.junctions
    starts = np.array([working.genes.strongest(), pipes.nearest(working.genes.encode({}))])
    batch, short = Batch(working, starts), {}
    spare = standing(working, starts[0], workers, warm=True, give_up=True)[1]
    for case in (working.cases[at] for at in np.flatnonzero(~(spare > NEAR_METRES))):
        margins = _margins(batch, case)
        if not batch.simulate(case).failed.all() and (missed := (margins < 0).all(axis=0)).any():
            short[case] = np.array(missed)
    for case, missed in short.items():
        trials = min(_WORK / case.work, most_solves / case.steps) / len(short)
        _breed(working, case, batch, missed, int(trials))
    return {
        case.name: [names[junction] for junction in case.limits.floored[missed]]
        for case, missed in short.items()
        if missed.any()
    }


def _margins(batch: Batch, case: Case) -> np.ndarray:
    out = batch.simulate(case)
    return np.where(out.failed[:, None], -np.inf, case.limits.margins(out))


def _breed(working: Working, case: Case, starts: Batch, missed: np.ndarray, trials: int) -> None:
    """Vary the best design yet for each `missed` junction, and strike off those that are served.

    A narrower pipe raises the head above it when it holds back a tank that fills, a pump that
    runs out on its curve, or water that passes through to elsewhere.
    """
    pipes, rng = working.pipes, np.random.default_rng(0)
    margins = _margins(starts, case)
    best, leaders = margins.max(axis=0), starts.genes[margins.argmax(axis=0)]
    # Pipes that carry much water matter most.
    flow = np.abs(starts.simulate(case, detailed=True).flow[:, pipes.links])
    odds = np.sqrt(np.bincount(pipes.gene_of, np.nan_to_num(flow).max(axis=0))) + 1e-9
    odds = np.r_[odds, np.zeros(leaders.shape[1] - len(odds))]
    idle, size = 0, min(_BROOD, trials, int(pipes.sizes.sum()))
    for _ in range(trials // size if size else 0):
        wanted = np.flatnonzero(missed & np.isfinite(best))
        if not len(wanted) or idle == _PATIENCE:
            return
        designs = leaders[rng.choice(wanted, size)]
        changes = rng.choice(_CHANGES, (size, 1))
        changed = rng.random(designs.shape) < changes * odds / odds.sum()
        designs = np.where(changed, rng.integers(working.genes.sizes, size=designs.shape), designs)
        margins = _margins(Batch(working, designs), case)
        top = margins.max(axis=0)
        idle = 0 if (top[wanted] - best[wanted] > _GAIN * -best[wanted]).any() else idle + 1
        leaders[top > best] = designs[margins.argmax(axis=0)[top > best]]
        best = np.maximum(best, top)
        missed &= best < 0
