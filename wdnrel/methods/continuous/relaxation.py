"""A sizing problem with real diameters, as the smooth functions that SciPy's SLSQP wants."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wdnrel.errors import InputError, number
from wdnrel.hydraulics.model import TIGHT
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.pipe_decisions import Size
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.measure import Constraint
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.working import Working
from wdnrel.search.budget import Stop
from wdnrel.search.run import Run

Price = Callable[[float], float]
Outage = list[list[int]]  # [[constraint, loading], the links closed, the junctions to hold]

_STEP = 1e-4  # of the logarithm of a diameter, for differences
_METRES_PER_UNIT = 100.0  # puts heads on the scale of reliabilities
_FAR = 1e3
_SPARE = 2e-5  # so that an optimum stays feasible at the file's accuracy too


def fitted_price(diameters: np.ndarray, prices: np.ndarray) -> tuple[float, float]:
    """`a` and `b` of the least-squares line through log price = log a + b log diameter."""
    paid = prices > 0
    if paid.sum() < 2:
        return float(prices.max()), 0.0
    exponent, intercept = np.polyfit(np.log(diameters[paid]), np.log(prices[paid]), 1)
    return float(np.exp(intercept)), float(exponent)


class Relaxation:
    """A point is the logarithm of each gene's diameter, within its catalogue's range.

    Points are scored as designs of a copy of the problem whose catalogues hold just their
    diameters, so every measure works on them unchanged.
    """

    def __init__(self, run: Run, price: Price | None, outages: list[Outage]) -> None:
        self._run, self._price, self._outages = run, price, outages
        self._genes = run.working.pipes.genes
        self.sizes = [np.array([o.diameter for o in gene.options]) for gene in self._genes]
        self.fits = [
            fitted_price(sizes, np.array([option.unit_cost for option in gene.options]))
            for sizes, gene in zip(self.sizes, self._genes, strict=True)
        ]
        self.bounds = np.log([[sizes[0], sizes[-1]] for sizes in self.sizes])
        self._scale = 0.0
        self._last: tuple[bytes, np.ndarray] = (b"", np.zeros(0))

    def _unit_cost(self, gene: int, diameter: float) -> float:
        if self._price is None:
            return self.fits[gene][0] * diameter ** self.fits[gene][1]
        where = f"Continuous cost at diameter {diameter:g}"
        try:
            price = self._price(diameter)
        except Exception as error:
            raise InputError(f"{where} raised {type(error).__name__}: {error}") from error
        return number(price, where, least=0)

    def _working(self, diameters: np.ndarray) -> Working:
        """The problem in which each gene chooses from its row of diameters."""
        units, decisions = self._run.working.network.units, []
        for at, (gene, own) in enumerate(zip(self._genes, diameters.tolist(), strict=True)):
            listed = [option.roughness or 0.0 for option in gene.options]
            roughness = np.interp(own, self.sizes[at], listed).tolist() if listed[0] else None
            costs = [self._unit_cost(at, diameter) for diameter in own]
            catalog = Catalog(own, costs, roughness, units.diameter, units.length)
            decisions.append(Size(catalog, gene.pipes, together=True))
        return self._run.working.restated(decisions=tuple(decisions))

    def design(self, point: np.ndarray) -> Design:
        return Design(self._working(np.exp(point)[:, None]), np.zeros(len(point), dtype=np.int64))

    def _limit_gaps(self, batch: Batch, case: Case) -> list[np.ndarray]:
        limits, scale = case.limits, case.model.structure.metres / _METRES_PER_UNIT
        out = case.run(
            batch.working.genes.parameters,
            batch.values,
            velocity=limits.on_velocity,
            accuracy=TIGHT,
        )
        capped = np.flatnonzero(np.isfinite(limits.ceiling))
        gaps = [limits.margins(out), limits.ceiling[capped] - out.highest_head[:, capped]]
        if limits.on_velocity:
            fast = np.isfinite(limits.fastest)
            slow = (limits.slowest > 0) & ~batch.shut(case)[0]
            gaps.append(10 * (limits.fastest[fast] - out.highest_velocity[:, fast]))
            gaps.append(10 * (out.velocity[:, slow] - limits.slowest[slow]))
        return [np.where(out.failed[:, None], -_FAR, gap * scale) for gap in gaps]

    def _constraint_gaps(self, batch: Batch, constraint: Constraint) -> np.ndarray:
        """A least over junctions has corners, so each junction gets a column of its own."""
        measure, bound, sign = constraint.measure, constraint.bound, 2 * constraint.at_least - 1
        if isinstance(bound, dict):
            values = measure._nodes(batch)[:, constraint.junctions(batch.working)]
            return sign * (values - list(bound.values()))
        if constraint.at_least and (margins := measure._head_margins(batch)):
            metres = batch.working.structure.metres
            spare = np.hstack([heads[:, case.limits.floored] for case, heads in margins])
            return (spare - bound) * metres / _METRES_PER_UNIT
        if constraint.at_least and measure._is_least_of_nodes:
            return measure._nodes(batch) - bound
        return sign * (measure._score(batch)[:, None] - bound) / max(abs(bound), 1.0)

    def _outage(self, working: Working, outage: Outage) -> Case:
        (constraint, loading), closed, holding = outage
        measure = self._run.goals.constraints[constraint].measure
        case = measure._cases(working)[loading]
        case = case.without_floor(np.setdiff1d(case.limits.floored, holding))
        for link in np.setdiff1d(closed, case.closed):
            case = case.with_closed(link, case.name)
        return case

    def _table(self, working: Working, genes: np.ndarray) -> np.ndarray:
        """Rows of the objective, followed by all that must not be negative."""
        self._run.budget.check()
        goals, batch = self._run.goals, Batch(working, genes)
        if self._run.budget.solves_left < len(genes) * goals.most_solves:
            raise Stop("max_solves")
        values = goals.objectives[0]._score(batch) * goals.signs[0]
        self._scale = self._scale or (abs(values[0]) if 0 < abs(values[0]) < np.inf else 1.0)
        gaps = [gap for case in working.cases for gap in self._limit_gaps(batch, case)]
        gaps += [self._limit_gaps(batch, self._outage(working, o))[0] for o in self._outages]
        gaps += [self._constraint_gaps(batch, constraint) for constraint in goals.constraints]
        table = np.column_stack([values / self._scale, np.hstack(gaps) - _SPARE])
        return np.nan_to_num(table, nan=-_FAR).clip(-_FAR, _FAR)

    def values(self, point: np.ndarray) -> np.ndarray:
        """The objective and the gaps at a point."""
        if self._last[0] != point.tobytes():
            design = self.design(point)
            self._last = point.tobytes(), self._table(design._working, design._genes[None])[0]
        return self._last[1]

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """`values` x genes, by forward differences."""
        working = self._working(np.exp(np.column_stack([point, point + _STEP])))
        table = self._table(working, np.eye(len(point), dtype=np.int64))
        return (table - self.values(point)).T / _STEP

    def new_outages(self, point: np.ndarray, safe: np.ndarray) -> list[Outage]:
        """Closures that `safe` survives, and whose failure makes `point` miss a constraint.

        Such a measure jumps when a pressure crosses its limit, which no slope can show.
        """
        batch, found = self.design(point)._batch, []
        for at, constraint in enumerate(self._run.goals.constraints):
            measure, working = constraint.measure, batch.working
            for case in measure._outages_to_survive(batch, constraint):
                loading = measure._cases(working).index(measure._case_behind(working, case))
                found.append([[at, loading], case.closed.tolist(), case.limits.floored.tolist()])
        found = [outage for outage in found if outage not in self._outages]
        if not found:
            return []
        batch = self.design(safe)._batch
        gaps = (self._limit_gaps(batch, self._outage(batch.working, outage))[0] for outage in found)
        return [outage for outage, gap in zip(found, gaps, strict=True) if (gap >= 0).all()]
