"""The best ways to spend on each group of genes, and the choice among them.

Groups are independent, so one call of the forecast tries a change in every group at once. Each
keeps the ways that no cheaper one beats, and a knapsack takes one of each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided.allocation.knapsack import choose
from wdnrel.problem.forecast import Bundles, Forecast, Prospect
from wdnrel.search.allowance import Allowance

_MOST_WAYS = 32  # for each group
_MOST_PASSES = 8  # of one descent
_CYCLES_A_CHOICE = 8
_SPREAD, _NOISE = 0.4, 0.5  # in the logarithms of a group's rate, and of a bundle's first forecasts
_ADDED, _CAPPED = 0.4, 0.35  # shares of the groups; see `_upset` and `_descend`
_EAGER = 0.03  # of the rate, at the least, in a group that is capped
_EASING = 2.0  # the most by which the rate falls in a cycle, so that the best buys are met first
_FLATTEST = 1e-9  # of the first rate; with no limit, all that pays has been bought by then


class Limit(NamedTuple):
    """The most that may be spent; or, for `least_cost`, the most that the terms may add up to."""

    most: float
    least_cost: bool = False

    def choose(
        self, cost: np.ndarray, term: np.ndarray, used: float = 0, roughly: bool = False
    ) -> tuple[np.ndarray, float]:
        """The rows, and the fall in the terms that a unit of money buys at the margin."""
        if self.least_cost:
            rows, rate = choose(term, cost, self.most - used, roughly)
            return rows, 1 / rate if rate < 1e25 else 0.0
        return choose(cost, term, self.most - used, roughly)


class Menu:
    """Row `k` of `_ways` holds the `k`th way of every group."""

    def __init__(self, forecast: Forecast, price: np.ndarray, seeds: np.ndarray) -> None:
        """`price` is genes x values, and infinite for what may not be chosen. The first of the
        `seeds` is the least that may be built; the others are made to fit."""
        self._forecast, self._price, self._least = forecast, price, seeds[0]
        self._each, self._group = np.arange(len(price)), forecast.group
        self._free = np.isfinite(price).sum(axis=1) > 1
        self._single = np.isin(self._each, forecast.single)
        seeds = np.where(np.isfinite(price[self._each, seeds]), seeds, self._least)
        self._ways = seeds.astype(np.int16)
        self._terms = np.array([self._prospect(genes).terms for genes in seeds])
        self._costs = np.array([self._cost(genes) for genes in seeds])

    def _prospect(self, genes: np.ndarray) -> Prospect:
        return self._forecast(genes, self._free)

    def _cost(self, genes: np.ndarray) -> np.ndarray:
        return np.bincount(self._group, self._price[self._each, genes])

    def _design(self, rows: np.ndarray) -> np.ndarray:
        return self._ways[rows[self._group], self._each].astype(np.int64)

    def _bundle_costs(self, genes: np.ndarray, bundles: Bundles) -> np.ndarray:
        price, gene = self._price, bundles.gene
        dearer = price[gene, bundles.value] - price[gene, genes[gene]]
        return np.bincount(bundles.owner, dearer, len(bundles.change))

    def best(self, limit: Limit) -> np.ndarray:
        """The best of the ways together, and then the best single options for its bundles."""
        genes, single = (
            self._design(limit.choose(self._costs, self._terms)[0]),
            self._forecast.single,
        )
        if len(single):
            terms, options, _ = self._prospect(genes)
            price = self._price[single, : options.shape[1]]
            others = self._price[self._each, genes][~self._single].sum()
            options = np.where(np.isfinite(price), options, np.inf)
            genes[single] = limit.choose(
                price.T, options.T, terms.sum() if limit.least_cost else others
            )[0]
        return genes

    def explore(
        self, limit: Limit, cycles: int, spend: Allowance, rng: np.random.Generator
    ) -> None:
        """Upset every group and let it descend, at about the rate that the limit sets."""
        if not self._free[self._forecast.bundled].any():
            return
        rate = steepest = self._steepest()
        cycle = 0
        while cycle < cycles and not spend.spent and rate > _FLATTEST * steepest:
            if cycle < _CYCLES_A_CHOICE or cycle % _CYCLES_A_CHOICE == 0:
                rows, marginal = limit.choose(self._costs, self._terms, roughly=True)
                if rate == steepest and marginal > _FLATTEST * steepest:
                    rate = min(rate, marginal)  # the seeds already use up the limit
                cycle -= marginal < rate / _EASING
                rate = max(min(marginal, steepest), rate / _EASING)
            self._descend(rows, rate, limit, rng)
            cycle += 1

    def _steepest(self) -> float:
        """The most that a unit of money buys at first."""
        bundles = self._prospect(self._least).bundles
        cost = self._bundle_costs(self._least, bundles)
        return float((-bundles.change[cost > 0] / cost[cost > 0]).max(initial=1e-12))

    def _upset(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Each group gives up from about one of its works to all, and some buy one at random: that
        may make a bundle complete which is larger than any that is forecast."""
        genes, group, bundled = self._design(rows), self._group, self._forecast.bundled
        bought = np.bincount(group, (genes != self._least) & ~self._single)
        chance = (1 + bought) ** -rng.random(len(rows))
        genes = np.where(rng.random(len(genes)) < chance[group], self._least, genes)
        free = bundled[self._free[bundled]]
        genes[free[rng.random(len(free)) * np.bincount(group[free])[group[free]] < _ADDED]] = 1
        return genes

    def _descend(
        self, rows: np.ndarray, rate: float, limit: Limit, rng: np.random.Generator
    ) -> None:
        count, group, single = len(rows), self._group, self._forecast.single
        rates = rate * np.exp(_SPREAD * rng.standard_normal(count))
        nearest = (self._terms + rates * self._costs).argmin(axis=0)
        genes = self._upset(np.where(rng.random(count) < 0.5, rows, nearest), rng)
        # Where works complement each other, no rate leads to the sum that is to be spent. So some
        # groups buy bundles eagerly instead, up to about what they have or a part of the others'.
        own, capped = self._costs[rows, np.arange(count)], rng.random(count) < _CAPPED
        spare = 0 if limit.least_cost else limit.most - own.sum()
        caps = np.where(capped, own + spare + own.sum() * rng.uniform(-0.6, 1, count) ** 5, np.inf)
        rates[capped] *= _EAGER ** rng.random(count)[capped]
        # Bundles come first in a group that waits, as they and single options do the same job.
        waits = np.where(capped, _MOST_PASSES, rng.integers(3, size=count))
        met, noise = [], _NOISE * rng.random(count)
        for turn in range(_MOST_PASSES):
            terms, options, bundles = self._prospect(genes)
            before, genes = genes, genes.copy()
            price = self._price[single, : options.shape[1]]
            picked = (options + rates[group[single], None] * price).argmin(axis=1)
            genes[single] = np.where(waits[group[single]] <= turn, picked, genes[single])
            changes = options[np.arange(len(single)), genes[single]]
            costs, busy = self._cost(genes), np.bincount(group, genes != before) > 0
            met.append((genes, costs, terms + np.bincount(group[single], changes, count)))
            room = np.where(busy, -np.inf, np.maximum(caps - costs, 0))
            genes = self._with_bundles(genes, bundles, rates, room, noise * (turn < 3), rng)
            if turn >= 3 and (genes == before).all():
                break
        ways, costs, terms = map(np.array, zip(*met, strict=True))
        self._keep(ways, costs, terms, rate)

    def _with_bundles(
        self,
        genes: np.ndarray,
        bundles: Bundles,
        rates: np.ndarray,
        room: np.ndarray,
        noise: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """In each place, the bundle that pays most. A group either adds or removes, and takes just
        one bundle if its `room` for more cost is finite."""
        cost, group = self._bundle_costs(genes, bundles), np.zeros_like(bundles.place)
        group[bundles.owner] = self._group[bundles.gene]
        merit = bundles.change * np.exp(noise[group] * rng.standard_normal(len(group)))
        merit += rates[group] * cost
        paying = np.flatnonzero((merit < 0) & (cost * (1 - 1e-9) <= room[group]))
        paying = paying[np.argsort(merit[paying], kind="stable")]
        paying = paying[np.sort(np.unique(bundles.place[paying], return_index=True)[1])]
        _, first, own = np.unique(group[paying], return_index=True, return_inverse=True)
        taken, alike = (
            np.zeros(len(group), dtype=bool),
            cost[paying] * cost[paying[first]][own] >= 0,
        )
        taken[paying], taken[paying[first]] = alike & np.isinf(room[group[paying]]), True
        genes, entries = genes.copy(), taken[bundles.owner]
        genes[bundles.gene[entries]] = bundles.value[entries]
        return genes

    def _keep(self, ways: np.ndarray, costs: np.ndarray, terms: np.ndarray, rate: float) -> None:
        """Of a group's ways that no cheaper one beats: the cheapest, and the best at this rate."""
        costs, terms = np.vstack([self._costs, costs]), np.vstack([self._terms, terms])
        order, each = np.lexsort((terms, costs), axis=0), np.arange(costs.shape[1])
        costs, terms = costs[order, each], terms[order, each]
        beaten = terms[1:] >= np.minimum.accumulate(terms[:-1]) * (1 - 1e-12)
        costs[1:][beaten] = terms[1:][beaten] = np.inf
        merit = terms + rate * costs
        merit[0] = -np.inf
        most = min(_MOST_WAYS, np.isfinite(costs).sum(axis=0).max())
        kept = np.argsort(merit, axis=0, kind="stable")[:most]
        self._costs, self._terms = costs[kept, each], terms[kept, each]
        ways = np.vstack([self._ways, ways.astype(np.int16)])
        self._ways = ways[order[kept, each][:, self._group], self._each]
