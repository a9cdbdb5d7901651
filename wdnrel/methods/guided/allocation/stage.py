"""Spend on top of the cheapest design that holds, where a measure's forecast says that it pays.

The measure may be the objective under a budget, a constraint, or one side of a front; and in a plan
each node has a budget of its own. Each step makes the forecast anew at the latest design, so what
was solved there corrects it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided import building
from wdnrel.methods.guided.allocation.menu import Limit, Menu
from wdnrel.methods.guided.candidate import NONE
from wdnrel.methods.guided.repair import CAUTIOUS
from wdnrel.methods.guided.state import Search
from wdnrel.problem.batch import Batch
from wdnrel.problem.forecast import Forecast
from wdnrel.problem.measure import Cost, Measure, Steering
from wdnrel.search.allowance import allowances
from wdnrel.search.archive import unit_box
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.patience import has_improved, standing, worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import LIMITS, OBJECTIVE, Goals

_LEAST_CYCLES, _WORK_A_STEP = 16, 2e6  # of a menu; and cycles times genes, which is a few seconds
_PIVOTS = (1, 0.5, 0, 0.25, 0.75)  # how far along a plan its first node to be chosen lies
_MENDS = 4  # in one step, after the last of which no more pipes are made weaker
_PATIENCE, _MOST_STEPS, _POINTS, _TRIFLE = 3, 24, 40, 1e-4
_ROUNDING = 1e-10  # a sum's, by which a design may seem to fit a limit or not to


def measure_of(goals: Goals) -> Measure | None:
    """The first that has a forecast, and is to be kept low."""
    low = [*goals.objectives, *(c.measure for c in goals.constraints if not c.at_least)]
    return next((each for each in low if each._steering is Steering.FORECAST), None)


def _bound(goals: Goals, measure: Measure | None) -> float:
    """The most that the constraints allow of a measure, or with None of the cost."""
    bounds = [np.inf]
    for constraint in goals.constraints:
        own = constraint.measure is measure if measure else isinstance(constraint.measure, Cost)
        if own and not constraint.at_least and not isinstance(constraint.bound, dict):
            bounds.append(constraint.bound)
    return min(bounds)


class _Node(NamedTuple):
    forecast: Forecast
    limit: Limit


class _Allocation:
    """`least` is nodes x genes of what must be built, and `struck` masks options that failed."""

    def __init__(self, run: Run, state: Search, budget: float) -> None:
        self._run, self._tree, self._layout = run, run.tree, run.working.genes
        self.least, self.struck = state["notes"]["least"], state["notes"]["struck"]
        self._price = np.full(self.struck.shape, np.inf)
        for part, span in self._layout.shares:
            if (own := part.prices()) is not None:
                self._price[span, : own.shape[1]] = own[:, : self.struck.shape[1]]
        spare = np.minimum(self._tree.budget, budget) - self._layout.capital(self.least)
        self._nodes = [
            self._node(node, genes, spare[node : self._tree.end[node]].min())
            for node, genes in enumerate(self._tree.split(state["design"]))
        ]

    def _node(self, node: int, genes: np.ndarray, spare: float) -> _Node:
        """`spare` is the money beyond the least design's that this node may spend."""
        duties = [duty for duty in self._tree.duties if duty.node == node][::-1]
        measure, design = measure_of(duties[0].goals), genes[None]
        assert measure is not None
        wanted = measure in duties[0].goals.objectives
        goals = max(duties, key=lambda duty: duty.weight * wanted).goals
        forecast = measure._forecast(batch := Batch(goals.working, design))
        if not wanted:
            constant = measure._score(batch)[0] - forecast(genes, genes < 0).terms.sum()
            return _Node(forecast, Limit(_bound(goals, measure) * (1 - _ROUNDING) - constant, True))
        if (most := _bound(goals, None)) < np.inf:
            running = batch.cost()[0] - batch.capital[0]
            spare = min(spare, most - running - self._layout.capital(self.least[[node]])[0])
        return _Node(forecast, Limit(spare))

    def _prices(
        self, node: int, nodes: np.ndarray, settled: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The least that a node may have, given its neighbours; and prices beyond `least`'s."""
        tree, declined, least = self._tree, self._layout.declined, self.least[node].copy()
        each, values = np.arange(len(least)), np.arange(self.struck.shape[1])
        own = self._price[each, least]
        fixed = ~np.isfinite(own)
        price = np.where(
            self.struck | fixed[:, None], np.inf, self._price - np.where(fixed, 0, own)[:, None]
        )
        price[each, least] = 0
        if len(tree) > 1:
            fixed |= (self.least != declined).any(axis=0)
        if (parent := tree.parent[node]) >= 0 and settled[parent]:
            built = (nodes[parent] != declined) & ~fixed
            least[built], fixed = nodes[parent, built], fixed | built
        allowed = np.tile(~fixed[:, None], len(values))
        for child in np.flatnonzero(settled & (np.array(tree.parent) == node)):
            allowed &= values == nodes[child, :, None]
        allowed[each, least] = True
        return least, np.where(allowed, price, np.inf)

    def chosen(self, seeds: list[np.ndarray], pivot: float | None, cycles: int) -> np.ndarray:
        """A design of the tree. The `pivot` is chosen freely, those before it from among its works,
        and the rest on top of their parents'. With none, each node of the first seed is chosen
        again between its neighbours."""
        run, tree = self._run, self._tree
        nodes, order = tree.split(seeds[0].copy()), run.rng.permutation(len(tree)).tolist()
        settled = np.full(len(tree), pivot is None)
        if pivot is not None:
            first = round(pivot * (tree.end.min() - 1))
            order = [*range(first, -1, -1), *range(first + 1, len(tree))]
        for turn, node in enumerate(order):
            (forecast, limit), (least, price) = (
                self._nodes[node],
                self._prices(node, nodes, settled),
            )
            known = [least, nodes[order[max(turn - 1, 0)]], *(tree.split(s)[node] for s in seeds)]
            menu, spend = (
                Menu(forecast, price, np.array(known)),
                allowances(run.budget, 1, 0.4 / (len(tree) - turn))[0],
            )
            menu.explore(limit, cycles, spend, run.rng)
            nodes[node], settled[node] = self._within(menu, node, limit), True
        return nodes.ravel()

    def _within(self, menu: Menu, node: int, limit: Limit) -> np.ndarray:
        if limit.least_cost:
            return menu.best(limit)
        least = self._layout.capital(self.least[[node]])[0]
        genes = menu.best(Limit(limit.most + _ROUNDING * abs(limit.most + least)))
        if self._layout.capital(genes[None])[0] > least + limit.most:
            genes = menu.best(Limit(limit.most - _ROUNDING * abs(limit.most + least)))
        return genes

    def learn(self, proposed: np.ndarray, mended: np.ndarray) -> None:
        """Strike out the sizes that a mend had to give up, and keep the works that it added."""
        pipes, tree = pipes_of(self._run.working), self._tree
        count, width = pipes.rank.shape
        node, gene = np.nonzero(tree.split(proposed != mended)[:, :count])
        before, after = tree.split(proposed)[node, gene], tree.split(mended)[node, gene]
        rank, kept = pipes.rank[gene], before == self.least[node, gene]
        was, now = pipes.rank[gene, before], pipes.rank[gene, after]
        grown = now > was  # a mend also sheds whatever it can, as it sees only the cost
        if not grown.any():  # so an upper limit was missed
            self.struck[gene, before] = True
        np.logical_or.at(self.struck[:, :width], gene[grown], (rank <= was[:, None])[grown])
        self.least[node[kept & grown], gene[kept & grown]] = after[kept & grown]
        self.least[:] = tree.split(tree.nested(self.least.ravel()))


def _weaker(run: Run, least: np.ndarray, mended: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Genes x values: the pipes' options that carry less than in both of these designs."""
    rank, weaker = pipes_of(run.working).rank, np.zeros(shape, dtype=bool)
    each, (count, width) = np.arange(len(rank)), rank.shape
    floor = np.minimum(
        *(rank[each, nodes[-1, :count]] for nodes in (least, run.tree.split(mended)))
    )
    weaker[:count, :width] = rank < floor[:, None]
    return weaker


def _begin(run: Run, state: Search) -> None:
    """What the limits called for stays, or grows."""
    layout, least = run.working.genes, run.tree.split(state["design"].copy())
    for part, span in layout.shares:
        least[:, span] = least[:, span] if len(part.parameters) else part.first()
    struck = np.zeros((len(layout.sizes), layout.sizes.max()), dtype=bool)
    if len(layout.pipes.sizes):
        bought = (least != layout.declined).any(axis=0)
        struck = _weaker(run, least, least, struck.shape) & bought[:, None]
    state["notes"]["least"], state["notes"]["struck"] = least, struck


def _next_point(run: Run, steps: int) -> tuple[float, list[np.ndarray]]:
    """A budget in a wide gap of the front, and the designs on both its sides."""
    archive = run.archive
    if not steps or len(archive) < 2 or not archive.feasible:
        return np.inf, []
    genes = archive.genes()
    order = np.argsort(capital := run.capital(genes), kind="stable")
    gaps = np.linalg.norm(np.diff(unit_box(archive.scores[order, OBJECTIVE:]), axis=0), axis=1)
    sides = order[(gaps * run.rng.uniform(0.5, 1, len(gaps))).argmax() :][:2]
    low, high = capital[sides]
    return low + run.rng.uniform(0.1, 0.9) * (high - low), list(genes[sides])


def _holding(
    run: Run, state: Search, allocation: _Allocation, design: np.ndarray, pivot: float | None
) -> np.ndarray:
    """The design or, if it misses a limit, the best that is left once `Repair` has been heard."""
    repair = building.opened(run, {**state, "design": design})
    for mends in range(1, _MENDS + 1):
        if repair.holds:
            break
        repair.improve(NONE, run.rng, CAUTIOUS)
        allocation.learn(design, repair.design)
        if mends == _MENDS or not repair.holds or not state["notes"]["steps"]:
            safest = repair.design if repair.holds and mends < _MENDS else allocation.least
            allocation.struck = allocation.struck | _weaker(
                run, allocation.least, safest, allocation.struck.shape
            )
        design = allocation.chosen([design], pivot or 0, 0)
        repair.move_to(design)
        repair.tidy()
    return design


def step(run: Run, state: Search) -> bool:
    """Choose a design, make it hold, and score it."""
    notes, front, tree = state["notes"], len(run.goals.objectives) > 1, run.tree
    if "least" not in notes:
        _begin(run, state)
        if front:
            run.score(run.canonical(notes["least"].reshape(1, -1)))
    steps, before = notes["steps"], standing(run.archive) if len(run.archive) else (np.inf, np.inf)
    budget, seeds = _next_point(run, steps) if front else (np.inf, [*run.archive.genes(slice(1))])
    pivots, genes = _PIVOTS * (len(tree) > 1), len(run.working.genes.sizes)
    doublings = 0 if front else max(steps - len(pivots), 0)
    cycles = min(
        _LEAST_CYCLES << doublings, _LEAST_CYCLES + 3 * genes, _WORK_A_STEP // (genes * len(tree))
    )
    pivot = pivots[steps] if steps < len(pivots) else None if pivots and run.archive.feasible else 0
    allocation = _Allocation(run, state, budget)
    design = allocation.chosen(
        [*seeds, state["design"]], pivot, max(int(cycles), _LEAST_CYCLES // 2)
    )
    if len(run.working.pipes.sizes) and not run.cache.knows(run.canonical(design[None])):
        design = _holding(run, state, allocation, design, pivot)
    state["design"] = design
    if run.score(run.canonical(design[None]))[0, LIMITS] and len(run.working.pipes.sizes):
        building.checked(run, state)  # which adds to the target what a stricter run shows
    after = standing(run.archive)
    gained = has_improved(before, after, _TRIFLE) or after[1] < before[1] - _TRIFLE * abs(after[1])
    going = worth_another(notes, front or gained or steps < len(pivots), _PATIENCE)
    most = np.clip(_WORK_A_STEP // len(design), len(_PIVOTS) // 2, _MOST_STEPS)
    return bool(going and notes["steps"] < (_POINTS if front else most))
