"""Predict what several changes to a design do together, from what each did alone."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inner
from wdnrel.methods.guided.operation.probe import COST, MARGINS
from wdnrel.problem.working import Working
from wdnrel.search.linear.pipes import pipes_of

Move = tuple[int, int]  # a gene and its new value

_TIGHTEST, _MOST_WATCHED = 48, 256  # margins that a proposal heeds, besides those that moves break
_NEAR, _LARGE = 1.0, 3.0  # metres: a margin that may bind, and a change beyond which all are alike
_DISTRUST = 0.004  # typically, of the penalty for all that a move does to such margins
_MOST_CHANGES = (1, 2, 3, 4, 6, 8, 12)  # the model's error grows with their number
_HEAT, _COOLING = 0.35, 0.03  # of a typical move's price; the last temperature over the first
_TRIALS_A_MOVE = 10


class Offer(NamedTuple):
    """The moves from one design. A last row of zeros stands for leaving a gene alone."""

    point: np.ndarray
    gene: np.ndarray
    value: np.ndarray
    price: np.ndarray
    change: np.ndarray  # moves x watched margins
    margins: np.ndarray
    weight: float


class LocalModel:
    """Effects that are taken to add up. Each is kept until it is measured again."""

    def __init__(self, working: Working) -> None:
        self._working = working
        self._levels: dict[Move, np.ndarray] = {}  # only differences within a gene mean anything
        self.measured: dict[Move, float] = {}  # when

    def note(self, centre: np.ndarray, moves: list[Move], effects: np.ndarray, when: float) -> None:
        """Take in what single moves did to a centre's row."""
        for (gene, value), effect in zip(moves, effects.astype(np.float32), strict=True):
            here = gene, int(centre[gene])
            self._levels[gene, value] = self._levels.setdefault(here, 0 * effect) + effect
            self.measured[gene, value] = self.measured[here] = when
        for gene in {gene for gene, _ in moves if gene < len(self._working.pipes.sizes)}:
            self._guess_sizes(gene)

    def knows(self, move: Move) -> bool:
        """Whether it has been measured or guessed."""
        return move in self._levels

    def _guess_sizes(self, gene: int) -> None:
        """Fill in a pipe's options between those measured, and the next, by their conductance."""
        pipes = pipes_of(self._working)
        options = pipes.by_strength[gene, : pipes.sizes[gene]].tolist()
        known = [at for at, option in enumerate(options) if (gene, option) in self.measured]
        strength, price = np.log(pipes.strength[gene, options]), pipes.price[gene, options]
        for low, high in itertools.pairwise(known):
            weak, strong = self._levels[gene, options[low]], self._levels[gene, options[high]]
            beyond = [high + 1] * (high == known[-1] < len(options) - 1)
            for at in [*range(low + 1, high), *beyond]:
                share = float(
                    (strength[at] - strength[low]) / (strength[high] - strength[low] or 1)
                )
                guess = self._levels[gene, options[at]] = weak + share * (strong - weak)
                guess[COST] += price[at] - price[low] - share * (price[high] - price[low])

    def offer(
        self, point: np.ndarray, row: np.ndarray, weight: float, held: list[int], stress: Any = 1
    ) -> Offer | None:
        """The known moves from a design whose true row is known, if there are any.

        Each margin counts `stress` times.
        """
        levels, now = self._levels, point.tolist()
        moves = [
            (g, v) for g, v in levels if v != now[g] and g not in held and (g, now[g]) in levels
        ]
        if not moves:
            return None
        effects = np.array([levels[move] for move in moves])
        effects -= np.array([levels[gene, now[gene]] for gene, _ in moves])
        effects *= stress
        margins, changes = (row * stress)[MARGINS], effects[:, MARGINS]
        count = min(_TIGHTEST + (margins < 0).sum(), _MOST_WATCHED)
        tight = np.argsort(margins, kind="stable")[:count]
        watched = np.union1d(tight, (margins + changes).argmin(axis=1))
        changes = np.vstack([changes[:, watched], np.zeros(len(watched), np.float32)])
        gene, value = np.array(moves).T.copy()
        price = np.r_[effects[:, COST], 0].astype(float)
        return Offer(point, gene, value, price, changes, margins[watched].astype("f"), weight)


def proposals(offer: Offer, seeds: list[int]) -> np.ndarray:
    """A design for each seed. Each trusts the model to a different degree."""
    size = np.abs(offer.change.clip(-_LARGE, _LARGE)[:, offer.margins < _NEAR]).sum(axis=1)
    prices = np.abs(offer.price[offer.price != 0])
    typical = float(np.median(prices)) if len(prices) else offer.weight * float(size.mean())
    designs, none = np.tile(offer.point, (len(seeds), 1)), len(offer.gene)
    for design, rng in zip(designs, map(np.random.default_rng, seeds), strict=True):
        distrust = _DISTRUST * offer.weight * math.exp(rng.uniform(-2, 2))
        doubt = distrust * size * rng.uniform(0.3, 1.7, len(size))
        doubt[:-1] += 0.02 * typical * rng.random(none)  # or idle changes would ride along
        heat = _HEAT * typical * math.exp(rng.uniform(-1, 1.5))
        chosen, best, changed = np.full((3, len(design)), none)
        doubted = offer._replace(price=offer.price + doubt, margins=offer.margins.copy())
        draws, most = rng.random((_TRIALS_A_MOVE * none, 4)), int(rng.choice(_MOST_CHANGES))
        _anneal(doubted, heat, most, draws, chosen, changed, best)
        design[offer.gene[best[best < none]]] = offer.value[best[best < none]]
    return designs


@partial(inner, fastmath=True)
def _missed(margins: np.ndarray, change: np.ndarray, *moves: int) -> float:
    """The deficit once the first two moves are made and the last two undone."""
    total, (new, more, old, other) = np.float32(0), moves
    for at in range(len(margins)):
        step = change[new, at] + change[more, at] - change[old, at] - change[other, at]
        total -= min(margins[at] + step, np.float32(0))
    return float(total)


@compiled
def _anneal(
    offer: Offer,
    heat: float,
    most: int,
    draws: np.ndarray,
    chosen: np.ndarray,
    changed: np.ndarray,
    best: np.ndarray,
) -> None:
    """Leave in `best` the move of each gene. A trial makes or undoes one move, and may add one."""
    none, margins, price, change = len(offer.gene), offer.margins, offer.price, offer.change
    cost, short, count, cooling = 0.0, 0.0, 0, _COOLING ** (1 / len(draws))
    for margin in margins:
        short -= min(margin, 0)
    least = offer.weight * short
    for trial in range(len(draws)):
        kind, first, second, luck = draws[trial]
        heat *= cooling
        new = int(first * none)
        gene = offer.gene[new]
        if count and (kind < 0.25 or count == most):
            gene, new = changed[int(first * count)], none
        more = int(second / 0.7 * none)
        if more >= none or offer.gene[more] == gene:
            more = none
        old, other = chosen[gene], chosen[offer.gene[more]] if more < none else none
        added = (new < none) + (more < none) - (old < none) - (other < none)
        dearer = cost + price[new] + price[more] - price[old] - price[other]
        bar = cost + offer.weight * short - heat * math.log(1 - luck)
        if dearer > bar or count + added > most:
            continue
        missed = _missed(margins, change, new, more, old, other)
        if dearer + offer.weight * missed > bar:
            continue
        for at in range(len(margins)):
            margins[at] += change[new, at] + change[more, at] - change[old, at] - change[other, at]
        chosen[gene], cost, short, count = new, dearer, missed, 0
        if more < none:
            chosen[offer.gene[more]] = more
        is_record = cost + offer.weight * short < least
        least = min(least, cost + offer.weight * short)
        for gene in range(len(chosen)):
            if chosen[gene] < none:
                changed[count], count = gene, count + 1
            if is_record:
                best[gene] = chosen[gene]
