"""Fit the pipes to a plan: linearised at its critical moments, with the worth of stations' flow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided.pumping.layout import Layout
from wdnrel.methods.guided.state import Moments, Sighting
from wdnrel.problem.working import Working
from wdnrel.search.allowance import Allowance
from wdnrel.search.linear.highs import Programme, Solver
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.sensitivity import CUT_OFF, Asked, Effects, effects_of, grid_of

FLOW_STEP = 0.1  # the share by which a station's flow may change in one fitting
_TYPICAL_DEFICIT, _FAR, _SOON, _NEAR, _TRIFLE = 1.5, 30.0, 3.0, 0.3, 3e-3  # metres
_LIGHTLY = 0.1  # junctions beside a worse one mostly fail with it
_MOST_CHANGES = 16  # since their effects do not quite add
_SHARE_TRIED = 0.7  # of the pipes that could be weakened, so that one fitting differs from the last
_MOST_COLUMNS, _NODES = 60, 50  # of a mixed-integer programme


class Aim(NamedTuple):
    """What a fitting is to reach."""

    spare: float  # metres
    metre: float  # the price of missing that by one


def _effects(
    working: Working, genes: np.ndarray, moments: Moments, weight: np.ndarray | None = None
) -> Effects:
    """On the heads of junctions or, with a `weight` for each, on the flows of links."""
    element, none = moments["element"], np.full(len(moments["element"]), -1)
    asked = Asked(moments["state"], element, none, np.ones(len(none)))
    if weight is not None:
        asked = Asked(moments["state"], none, element, weight)
    heads = np.nan_to_num(moments["head"], neginf=-np.inf) * working.structure.metres
    flows = moments["flow"] * pipes_of(working).flow_unit
    closed = np.tile(np.r_[moments["closed"], -1], (len(heads), 1))
    return effects_of(grid_of(working), genes, heads, flows, closed, asked)


def head_prices(working: Working, seen: Sighting, junctions: np.ndarray) -> np.ndarray:
    """About what pipes would cost for a metre more at each junction; infinite if none would do."""
    prices = np.full(working.structure.junction_count, np.inf)
    if len(working.pipes.sizes) and len(seen["moments"]) > 1:
        pipes, genes, moments = pipes_of(working), seen["genes"], seen["moments"][1]
        effects = _effects(working, genes, moments)
        dearer = pipes.price[effects.gene] - pipes.price[effects.gene, genes[effects.gene], None]
        gain = np.minimum(effects.change, _TYPICAL_DEFICIT)
        useful = pipes.valid[effects.gene] & (gain > _TYPICAL_DEFICIT / 10) & (dearer > 0)
        rates = np.where(useful, dearer / np.maximum(gain, 1e-9), np.inf).min(axis=1)
        np.minimum.at(prices, np.repeat(moments["element"], effects.size), rates)
    return prices[junctions]


class _Rows(NamedTuple):
    """Linearised limits."""

    margin: np.ndarray
    weight: np.ndarray  # of a metre missed
    change: np.ndarray  # rows x the options of `Fitting`


class Fitting:
    """The limits of all the sightings so far of one plan, as its pipes change."""

    def __init__(
        self,
        layout: Layout,
        rng: np.random.Generator,
        left: Allowance,
        station: np.ndarray | None,
        spares_narrowed: bool,
    ) -> None:
        """A pipe that is both dearer and weaker than it might be was narrowed for water's age."""
        self._spares_narrowed = spares_narrowed
        self._station = np.arange(len(layout.links)) if station is None else station
        self._layout, self._pipes = layout, pipes_of(layout.working)
        self._rng, self._left = rng, left
        price, strength = self._pipes.price[:, None], self._pipes.strength[:, None]
        beaten = (price <= price.swapaxes(1, 2)) & (strength > strength.swapaxes(1, 2))
        beaten &= self._pipes.valid[:, None]
        self._gene, self._option = np.nonzero(self._pipes.valid & ~beaten.any(axis=2))
        self._price = self._pipes.price[self._gene, self._option]
        self._rows: list[_Rows] = []

    def _dense(self, effects: Effects) -> np.ndarray:
        table = np.zeros((len(effects.size), *self._pipes.price.shape), dtype="f")
        table[np.repeat(np.arange(len(table)), effects.size), effects.gene] = effects.change
        return table[:, self._gene, self._option]

    def _flow_gains(self, seen: Sighting) -> np.ndarray:
        """Stations x options: the share by which each raises the flow."""
        layout, moments, station = self._layout, seen["moments"][0], self._station
        flow = moments["flow"][moments["state"], moments["element"]] * self._pipes.flow_unit
        by_link = np.zeros(len(layout.working.structure.links), dtype=np.int64)
        by_link[layout.links] = station
        of, stations = by_link[moments["element"]], station.max() + 1
        passed = np.bincount(of, moments["value"] * np.abs(flow), stations)
        weight = np.sign(flow) * moments["value"] / np.maximum(passed[of], 1e-12)
        effects = _effects(layout.working, seen["genes"], moments, weight)
        return np.eye(stations)[of].T @ self._dense(effects)

    def _limits(self, seen: Sighting, moments: Moments) -> _Rows:
        """Those of junctions with less margin than those beside and, lightly, near misses."""
        structure, margin = self._layout.working.structure, moments["value"]
        own = np.full(len(structure.nodes), np.inf)
        own[moments["element"]] = margin
        beside = np.full(len(own), np.inf)
        for here, there in ((structure.start, structure.end), (structure.end, structure.start)):
            np.minimum.at(beside, here[structure.is_pipe], own[there[structure.is_pipe]])
        trough = margin <= beside[moments["element"]]
        kept = margin < np.where(trough, _FAR, _NEAR)
        some = moments.copy()
        some["state"], some["element"] = moments["state"][kept], moments["element"][kept]
        change = self._dense(_effects(self._layout.working, seen["genes"], some))
        return _Rows(margin[kept], np.where(trough, 1, _LIGHTLY)[kept], change)

    def refitted(
        self, seen: Sighting, aim: Aim, worth: np.ndarray | None = None, weakened: int = 0
    ) -> np.ndarray:
        """The design with the cheapest pipes by the forecast, of which few may be `weakened`.

        `worth` is stations x what is lost with `FLOW_STEP` less, and gained with as much more.
        """
        pipes, genes, gene = self._pipes, seen["genes"].copy(), self._gene
        now = self._option == genes[gene]
        rows = [self._limits(seen, each) for each in seen["moments"][1:]]
        for earlier in self._rows:  # such a moment may come again, but it is not known to fail now
            here = earlier.change[:, now]
            shift = np.zeros((len(here), len(pipes.sizes)), dtype="f")
            shift[:, gene[now]] = here
            margin = np.maximum(earlier.margin + here.sum(axis=1), aim.spare)
            rows.append(_Rows(margin, earlier.weight, earlier.change - shift[:, gene]))
        self._rows = rows[: len(seen["moments"]) - 1] + self._rows
        margin, weight, change = map(np.concatenate, zip(*rows, strict=True))
        price = self._price - pipes.price[gene, genes[gene]]
        weaker = pipes.strength[gene, self._option] < pipes.strength[gene, genes[gene]]
        flows = np.zeros((0, len(gene))) if worth is None else self._flow_gains(seen) / FLOW_STEP
        worth = np.zeros((0, 2)) if worth is None else worth
        margin, weight = margin - aim.spare, weight * aim.metre
        close = margin < (_SOON if weakened else 0)
        wanted = np.maximum(-margin[close], _SOON * bool(weakened))[:, None]
        hope = weight[close] @ change[close].clip(0, wanted) + worth[:, 0] @ flows.clip(0, 1)
        tried = self._rng.random(len(pipes.sizes))[gene] < _SHARE_TRIED * bool(weakened)
        free = np.isin(gene, gene[now]) | (not self._spares_narrowed)
        columns = np.flatnonzero(free & ~now & np.where(weaker, tried & (price < 0), hope > price))
        change = change[:, columns]
        worst = np.zeros((len(pipes.sizes), len(margin)), dtype="f")
        np.minimum.at(worst, gene[columns], change.T)
        live = margin + np.sort(worst, axis=0)[: weakened + _MOST_CHANGES // 4].sum(axis=0) < 0
        limits = _Rows(margin[live], weight[live], change[live])
        own = gene[columns], price[columns], weaker[columns], flows[:, columns]
        taken = columns[_chosen(Solver(self._left), _Options(*own), limits, worth, weakened)]
        genes[gene[taken]] = self._option[taken]
        return genes


class _Options(NamedTuple):
    gene: np.ndarray
    price: np.ndarray
    weaker: np.ndarray
    flows: np.ndarray  # stations x options, in `FLOW_STEP`s


def _chosen(
    solver: Solver, options: _Options, limits: _Rows, worth: np.ndarray, weakened: int
) -> np.ndarray:
    """Mask of the options to take. Further columns are metres missed, and flow lost and gained."""
    from scipy import sparse

    count, rows, stations = len(options.gene), len(limits.margin), len(worth)
    if not count:
        return np.zeros(0, dtype=bool)
    gene = np.unique(options.gene, return_inverse=True)[1]
    change = np.where(np.abs(limits.change) < _TRIFLE, 0, limits.change).clip(-CUT_OFF, CUT_OFF)
    each = np.eye(stations)
    matrix = sparse.block_array(
        [
            [sparse.csr_array(change), sparse.eye_array(rows), None],
            [options.flows, None, sparse.csr_array(np.hstack([each, -each]))],
            [sparse.csr_array((-np.ones(count), (gene, np.arange(count)))), None, None],
            [-np.array([options.weaker, np.ones(count)]), None, None],
        ],
        format="csc",
    )
    most = weakened, _MOST_CHANGES if stations else count
    least = np.r_[-limits.margin, np.zeros(stations), -np.ones(gene.max() + 1), -np.array(most)]
    cost = np.r_[options.price, limits.weight, worth[:, 0], -worth[:, 1]]
    upper = np.r_[np.ones(count), np.full(rows, np.inf), np.ones(2 * stations)]
    programme = Programme(cost, 0 * cost, upper, matrix, least, np.full(len(least), np.inf))
    relaxed = solver.linear(programme)
    if relaxed is None:
        return np.zeros(count, dtype=bool)
    used = np.isin(gene, gene[relaxed.x[:count] > 1e-6])
    order = np.lexsort((relaxed.reduced_costs[:count], relaxed.x[:count] <= 1e-6))
    used[order[_MOST_COLUMNS * 3 :]] = False
    used[order[:_MOST_COLUMNS]] = True
    kept = np.flatnonzero(np.r_[used, np.ones(len(cost) - count, dtype=bool)])
    programme = Programme(cost[kept], 0 * cost[kept], upper[kept], matrix[:, kept], *programme[4:])
    found = solver.integer(programme, kept < count, _NODES, 0.01 * abs(relaxed.objective))
    taken = np.zeros(len(cost), dtype=bool)
    taken[kept] = False if found is None else found > 0.5
    return taken[:count]
