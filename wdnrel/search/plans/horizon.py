"""The years and futures of a plan, as stages and the states of the town that each serves."""

from __future__ import annotations

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdnrel.problem.future import Future
from wdnrel.problem.measure import Constraint
from wdnrel.problem.problem import Problem
from wdnrel.problem.working import Working
from wdnrel.problem.works.unbuilt import with_unbuilt
from wdnrel.search.scoring import Goals
from wdnrel.search.tree import Duty, Tree
from wdnrel.support.display import listed

_DIGITS = 10  # to which two futures must agree, to have grown alike
_LEAST_RATE = 1e-6  # so that, with no interest, a work still waits until it is needed
_YEARS_A_BILL = 5  # over so few, the cost of energy is linear to about a thousandth


class Stage(NamedTuple):
    """The works of one year, in the futures that have grown alike until then."""

    year: float
    until: float
    futures: tuple[int, ...]
    parent: int
    probability: float


class Moment(NamedTuple):
    """The town in one year, as one stage must serve it."""

    stage: int
    year: float
    futures: list[int]
    working: Working


class Horizon:
    """Each stage is followed directly by all those that descend from it."""

    def __init__(
        self,
        problem: Problem,
        futures: Sequence[Future],
        years: Sequence[float],
        interest_rate: float,
        budgets: Sequence[float] | None,
    ) -> None:
        self.problem, self.futures, self.years = problem, futures, years
        self.interest_rate, self.budgets = interest_rate, budgets
        self._paths = [future._path(problem._working.structure) for future in futures]
        self.end = max(years[-1], *(max(future.growth, default=0) for future in futures))
        self.chances = np.array([future.probability for future in futures])
        self.chances /= self.chances.sum()
        # With one year and one future nothing can wait, so every pipe is laid, as by `optimize`.
        plain = len(years) == len(futures) == 1 and self._paths[0][1].all()
        self.working = problem._working if plain else with_unbuilt(problem._working)
        self._grown: dict[tuple[float, bytes], Working] = {}
        self.stages: list[Stage] = []
        self._branch(list(range(len(futures))), 0, -1)
        self.moments = [each for at in range(len(self.stages)) for each in self._moments(at)]

    def factors(self, future: int, year: float) -> np.ndarray:
        """By junction."""
        years, rows = self._paths[future]
        return (_shares(year, years) @ rows).round(_DIGITS)

    def growth(self, future: int, year: float) -> float:
        """The town's demand, as a multiple of that in year 0."""
        demand = self.working.cases[0].demand.clip(0)
        then, first = (demand @ self.factors(future, each) for each in (year, 0))
        return float(then / first) if first else np.nan

    def grown(self, future: int, year: float) -> Working:
        """The problem of one year, in which pipes may be unbuilt."""
        factors = self.factors(future, year)
        if (key := (year, factors.tobytes())) not in self._grown:
            self._grown[key] = self.working.owner.grown(self.stated(factors), year)._working
        return self._grown[key]

    def stated(self, factors: np.ndarray) -> float | dict[str, float]:
        """Factors as `Problem.grown` takes them."""
        if len(set(factors.tolist())) == 1 and factors[0]:
            return float(factors[0])
        named = zip(self.working.structure.junctions, factors.tolist(), strict=True)
        return {name: factor for name, factor in named if factor != 1} or 1.0

    def named(self, year: float, futures: Sequence[int]) -> str:
        """Such as "year 10 of future 'fast'"."""
        names = [repr(self.futures[at].name) for at in futures]
        which = f" of {listed('future', names)}" if len(names) < len(self.futures) else ""
        return f"year {year:g}{which}"

    def stage_of(self, future: int, year: float) -> int:
        """That whose works stand then."""
        return max(at for at, s in enumerate(self.stages) if future in s.futures and s.year <= year)

    def _bends(self, future: int, first: float, last: float) -> list[float]:
        """Demand is linear between these years, so it is at its extremes in them."""
        return sorted({first, last, *(y for y in self.futures[future].growth if first < y < last)})

    def _branch(self, futures: list[int], at: int, parent: int) -> None:
        year, alike = self.years[at], collections.defaultdict(list)
        seen = sorted({y for future in futures for y in self._bends(future, 0, year)})
        for future in futures:  # there is only one today, whatever each future says of it
            alike[b"".join(self.factors(future, y).tobytes() for y in seen if year)].append(future)
        for own in alike.values():
            until, chance = [*self.years, self.end][at + 1], float(self.chances[own].sum())
            self.stages.append(Stage(year, until, tuple(own), parent, chance))
            if at + 1 < len(self.years):
                self._branch(own, at + 1, len(self.stages) - 1)

    def _moments(self, at: int) -> list[Moment]:
        stage, found = self.stages[at], dict[Working, Moment]()
        for future in stage.futures:
            years = self._bends(future, stage.year, stage.until)
            if self.working.statement.energy and len({self.growth(future, y) for y in years}) > 1:
                years += np.arange(stage.year, stage.until, _YEARS_A_BILL).tolist()
            for year in sorted(set(years)):
                working = self.grown(future, year)
                found.setdefault(working, Moment(at, year, [], working)).futures.append(future)
        return sorted(found.values(), key=lambda moment: moment.year)

    def weights(self, rate: float) -> np.ndarray:
        """By stage, what its standing capital counts for in the expected present value."""
        worth = np.array([stage.probability / (1 + rate) ** stage.year for stage in self.stages])
        weights = worth.copy()
        for stage, own in zip(self.stages, worth, strict=True):
            weights[stage.parent] -= own * (stage.parent >= 0)
        return weights

    def bills(self) -> np.ndarray:
        """By moment, what its present value of energy counts for. Bills are linear between."""
        weights, energy = np.zeros(len(self.moments)), self.working.statement.energy
        if energy is None:
            return weights
        whole = _annuity(energy.years, energy.interest_rate)
        end, rate = self.end, self.interest_rate
        if energy.years >= self.end:
            end, rate = energy.years, energy.interest_rate
        places = collections.defaultdict(list)
        for at, moment in enumerate(self.moments):
            for future in moment.futures:
                places[self.stages[moment.stage], future].append(at)
        for (stage, future), own in places.items():
            last = end if stage.year == self.years[-1] else stage.until
            years = np.array([self.moments[at].year for at in own])
            ends = np.union1d([*years, last], np.arange(np.ceil(stage.year), last))
            for first, then in itertools.pairwise(ends):
                paid = self.chances[future] * (_annuity(then, rate) - _annuity(first, rate))
                weights[own] += paid / whole * _shares((first + then) / 2, years)
        return weights

    def counted(self) -> np.ndarray:
        """By moment, what it counts for in the expected sum of a measure over the years."""
        first = [moment.year == self.stages[moment.stage].year for moment in self.moments]
        return np.array([self.chances[moment.futures].sum() for moment in self.moments]) * first

    def tree(self, goals: Goals) -> Tree:
        """With a duty for each moment."""
        weights = self.bills() if goals.least_cost else self.counted()
        own = {w: _restated(goals, w) for w in {moment.working for moment in self.moments}}
        duties = [
            Duty(moment.stage, own[moment.working], weight)
            for moment, weight in zip(self.moments, weights.tolist(), strict=True)
        ]
        money = np.cumsum(self.budgets or [np.inf] * len(self.years))
        return Tree(
            duties,
            [stage.parent for stage in self.stages],
            self.weights(max(self.interest_rate, _LEAST_RATE)).tolist(),
            money[[self.years.index(stage.year) for stage in self.stages]].tolist(),
        )


def _shares(year: float, years: np.ndarray) -> np.ndarray:
    """What each of `years` counts for in a value that is linear between them, and level beyond."""
    return np.maximum(1 - np.abs(np.interp(year, years, each := np.arange(len(years))) - each), 0)


def _annuity(years: float, rate: float) -> float:
    return (1 - (1 + rate) ** -years) / rate if rate else years


def _restated(goals: Goals, working: Working) -> Goals:
    """Targets by junction spare those that are not there yet."""
    absent = set(np.array(working.structure.junctions)[working.bind.growth == 0])
    constraints = []
    for each in goals.constraints:
        if isinstance(each.bound, dict) and absent:
            bound = {name: least for name, least in each.bound.items() if name not in absent}
            each = Constraint(each.measure, bound, each.at_least)
        constraints += [each] * (each.bound != {})
    return dataclasses.replace(goals, working=working, constraints=tuple(constraints))
