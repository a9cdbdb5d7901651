"""Plans for `FireCover`, whose every value takes a solve for each hydrant.

A hydrant needs only a few of the works: a bundle, which solves of that one fire can find. A
programme then chooses which bundles to finish in each stage, and EPANET scores its plan. Hydrants
that the plan leaves out look for other bundles, which make the most of what it builds anyway.
"""

from __future__ import annotations

import numpy as np

from wdnrel.methods.phasing.staging import Staging
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.works.effects import Effects
from wdnrel.problem.works.works import Works
from wdnrel.reliability.fire.cover import FireCover
from wdnrel.search.allowance import Allowance
from wdnrel.search.linear.highs import Programme, Solver
from wdnrel.support.ledger import ledger

Bundle = tuple[int, ...]
_WORK = 20_000_000  # solves times links, after which no more bundles are sought
_ROUNDS, _NODES = 3, 50
_GAP = 0.002  # of all the hydrants, in each stage


def _bundle(context: tuple[Works, FireCover], hydrant: int, order: np.ndarray) -> Bundle:
    """Drop all that the hydrant can do without, in `order`, by runs that grow while it passes."""
    works, cover = context
    case: Case = cover._hydrants(works.working).cases[hydrant]
    built = np.isin(np.arange(len(works)), order)
    first, run = 0, max(1, 3 * len(order) // 4)
    while first < len(order):
        trial = order[first : first + run]
        built[trial] = False
        if works.batch(built).violation([case])[0] == 0:
            first += len(trial)
            run = min(2 * run, max(1, (len(order) - first) // 2))
        else:
            built[trial] = True
            first += len(trial) == 1
            run = max(1, len(trial) // 2)
    return tuple(np.flatnonzero(built).tolist())


class _Bundles:
    """For each hydrant that the works mend, the sets of them that are known to be enough."""

    def __init__(self, staging: Staging, cover: FireCover) -> None:
        self._staging, self._context = staging, (staging.works, cover)
        works = staging.works
        self.hydrants = hydrants = cover._hydrants(works.working)
        every, effects = np.ones(len(works), dtype=bool), Effects(works)
        self._merit = np.zeros((len(hydrants.cases), len(works)))  # head for the money
        self._at_first = hydrants.passing(works.batch(~every))
        self.mended = ~self._at_first & (hydrants.weights > 0)
        prices = np.maximum(works.costs, 1e-9 * works.costs.max())
        for block in hydrants.survey(works.batch(every), flow=True):
            effect = effects.of([hydrants.cases[at] for at in block.at], block.out)
            self._merit[block.at] = effect.head / prices
            self.mended[block.at] &= block.violation == 0
        self._merit[:, [work.gene < 0 for work in works.each]] = np.inf
        self.known: dict[int, list[Bundle]] = {h: [] for h in np.flatnonzero(self.mended).tolist()}

    def seek(self, hydrants: np.ndarray, built: np.ndarray, only: bool) -> bool:
        """Find bundles that lean on the `built` works, or have `only` those. Say if any is new."""
        orders = (np.lexsort((self._merit[hydrant], built)) for hydrant in hydrants)
        return self._add(
            [(h, o[built[o]] if only else o) for h, o in zip(hydrants, orders, strict=True)]
        )

    def vary(self, most: float) -> None:
        """Try to do without each work of each bundle, unless that takes over `most` searches."""
        tasks = [
            (hydrant, np.lexsort((self._merit[hydrant], np.arange(self._merit.shape[1]) != work)))
            for hydrant, own in self.known.items()
            for work in sorted({work for bundle in own for work in bundle})
        ]
        if len(tasks) <= most:
            self._add(tasks)

    def _add(self, tasks: list[tuple[int, np.ndarray]]) -> bool:
        news, found = False, self._staging.pool.map(_bundle, self._context, tasks)
        for (hydrant, _), bundle in zip(tasks, found, strict=True):
            if not any(set(old) <= set(bundle) for old in self.known[hydrant]):
                kept = [old for old in self.known[hydrant] if not set(bundle) <= set(old)]
                self.known[hydrant], news = [*kept, bundle], True
        return news

    def served(self, built: np.ndarray) -> np.ndarray:
        """Mask of the hydrants that have a whole bundle among some works."""
        have, served = set(np.flatnonzero(built).tolist()), np.zeros_like(self.mended)
        served[[h for h, own in self.known.items() if any(map(have.issuperset, own))]] = True
        return served

    def worth(self, built: np.ndarray) -> np.ndarray:
        return np.array([self.hydrants.share(self.served(row) | self._at_first) for row in built])


def fire_plan(staging: Staging, cover: FireCover) -> np.ndarray:
    started, bundles = ledger.solves, _Bundles(staging, cover)
    links, plans = len(staging.works.working.structure.links), []
    bundles.seek(np.flatnonzero(bundles.mended), np.zeros(len(staging.costs), dtype=bool), False)
    a_search = max(ledger.solves - started, 1) * links / max(bundles.mended.sum(), 1)
    bundles.vary(_WORK / a_search)
    for round_ in range(_ROUNDS):
        plan = _programmed(staging, bundles)
        plans.append(staging.deferred(plan, bundles.worth))
        if round_ == _ROUNDS - 1 or (ledger.solves - started) * links > _WORK:
            break
        news = False
        for built in staging.built(plans[-1]):
            wanting = bundles.mended & ~bundles.served(built)
            passes = bundles.hydrants.passing(staging.works.batch(built))
            news |= bundles.seek(np.flatnonzero(wanting & passes), built, True)
            news |= bundles.seek(np.flatnonzero(wanting & ~passes), built, False)
        if not news:
            break
    return staging.best_of([*plans, staging.cheapest_first()])


def _programmed(staging: Staging, bundles: _Bundles) -> np.ndarray:
    """The plan that finishes bundles for the most hydrants soonest.

    Each stage has a column for each work, each start of a bundle and each hydrant. Bundles list
    their commonest works first, so that those behind the same mains share their starts.
    """
    from scipy import sparse

    count, stages = len(staging.costs), staging.stages
    every = [work for own in bundles.known.values() for bundle in own for work in bundle]
    uses = np.bincount(np.array(every, dtype=int), minlength=count)
    starts: dict[tuple[int, int], int] = {}  # by the start before it and its last work
    needs: list[tuple[int, list[int]]] = []  # a column is at most the sum of some others
    ends: dict[tuple[int, ...], float] = {}  # the weight of the hydrants with these bundles
    for hydrant, own in bundles.known.items():
        last = []
        for bundle in (b for b in own if b and staging.costs[list(b)].sum() <= staging.funds[-1]):
            column, *rest = sorted(bundle, key=lambda work: (-uses[work], work))
            for work in rest:
                if (column, work) not in starts:
                    starts[column, work] = new = count + len(starts)
                    needs += [(new, [column]), (new, [work])]
                column = starts[column, work]
            last.append(column)
        key = tuple(sorted(last))
        ends[key] = ends.get(key, 0.0) + bundles.hydrants.weights[hydrant]
    needs += [(count + len(starts) + at, list(last)) for at, last in enumerate(ends)]
    width = count + len(starts) + len(ends)
    one_stage = sparse.lil_array((len(needs) + 1, width))
    for row, (column, others) in enumerate(needs):
        one_stage[row, [column, *others]] = [1] + [-1] * len(others)
    scale = staging.costs.max()
    one_stage[-1, :count] = staging.costs / scale
    onward = sparse.eye_array(stages - 1, stages) - sparse.eye_array(stages - 1, stages, k=1)
    matrix = sparse.vstack(
        [
            sparse.block_diag([one_stage] * stages),
            sparse.kron(onward, sparse.eye_array(count, width)),
        ]
    )
    most = np.zeros(matrix.shape[0])
    most[(len(needs) + 1) * np.arange(1, stages + 1) - 1] = staging.funds / scale
    weights = np.array(list(ends.values())) / bundles.hydrants.weights.mean()
    programme = Programme(
        np.tile(np.r_[np.zeros(width - len(ends)), -weights], stages),
        np.zeros(stages * width),
        np.tile(np.r_[uses > 0, np.ones(width - count)], stages),
        *(matrix, np.full(len(most), -np.inf), most),
    )
    whole, gap = np.tile(np.arange(width) < count, stages), _GAP * stages * len(bundles.mended)
    found = Solver(Allowance(np.inf, np.inf, [])).integer(programme, whole, _NODES, gap)
    if found is None:
        return staging.cheapest_first()
    plan = (found.reshape(stages, width)[:, :count] < 0.5).sum(axis=0)
    # HiGHS may overspend by its tolerance.
    return plan if staging.affordable(plan) else staging.in_order(np.argsort(plan, kind="stable"))
