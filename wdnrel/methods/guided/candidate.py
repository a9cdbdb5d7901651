"""A design with its table of limits: each change is forecast, and solved only where in doubt."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from wdnrel.methods.guided.perturbation import perturber_of
from wdnrel.methods.guided.trials import Trials
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.working import Working
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.reading import Reader
from wdnrel.search.linear.table import Forecast, Mark, Table
from wdnrel.support.ledger import ledger
from wdnrel.support.workers import Workers

NONE = np.zeros(0, dtype=np.int64)
TRIALS = 3  # of the search on the table, for each variable that is open
OVERSPENT = 30.0  # what money beyond a budget counts for, so that all else gives way but limits
WORK_A_CALL = 2000  # microseconds, to read a table or to choose from it
_WORK_A_PERIOD = 2  # times its solves
_FEW_ORDINARY = 8  # loadings with no fire or outage, which are solved after every change
_COSTLY = 20_000  # microseconds, from which a loading is solved only when all else looks well
_LEAST_MISS, _HARD = 1e-3, 1e4  # metres; and times all that could be spent, for each of them
_LEAST_SPENT = 0.005  # of all that the pipes could cost
_WORTHWHILE = 0.002  # of the cost; a smaller saving of energy is lost in the luck of pumps' cycles


class Saved(NamedTuple):
    design: np.ndarray
    table: Table
    mark: Mark


class Candidate:
    """`design` is as it stands, and `margin` the forecast for it, by row of the `table`.

    A design's `merit` is its cost, plus `penalty` for each metre by which a limit is missed.
    """

    def __init__(
        self, reader: Reader, design: np.ndarray, warm: bool = True, workers: Workers | None = None
    ) -> None:
        """It begins by reading every loading."""
        self.reader, self.tree, self.pipes = reader, reader.tree, pipes_of(reader.working)
        self.warm, self.workers, self.effort = warm, workers, TRIALS
        self.trials: Trials | None = None  # of the decisions that are not pipes
        self.held = NONE  # pipes that a mend leaves alone
        self.in_hand = 0.0  # metres by which proposals aim to clear limits over a period
        self.within = -1  # in a plan, a node outside whose descendants it does too
        self.excused = np.zeros(len(reader.cases), dtype=bool)  # loadings that need not hold
        self.work = 0  # about how many microseconds have been spent; the same on every machine
        self.genes, self._count = len(reader.working.genes.sizes), len(self.pipes.sizes)
        self.price = np.where(self.pipes.valid, self.pipes.price, np.inf)
        self._other_costs: dict[bytes, float] = {}
        self.extended = np.array([case.extended for case in reader.cases])
        self._costly = self.extended & (reader.work > _COSTLY)
        ordinary = np.array([not len(case.own_parameters) for case in reader.cases]) & ~self._costly
        self._always = ordinary & (ordinary.sum() <= _FEW_ORDINARY * len(self.tree))
        self._closing = _closing(reader)
        self._cuts = np.array([isinstance(case, PowerCutCase) for case in reader.cases])
        self.table = Table(len(reader.cases), self.price.shape[1], [])
        self.read(design, ~self.excused)
        dearest = self.pipes.price.max(axis=1).sum()
        bill = reader.working.tables("usual bill", lambda: _usual_bill(reader.working))
        self._least_scale = (_LEAST_SPENT * dearest + bill / 2) * sum(self.tree.weight) or 1.0
        self.hard = self.penalty = _HARD * (dearest + bill + abs(self.cost()) or 1.0)

    def copy(self) -> Self:
        """For one task to work on."""
        other = copy.copy(self)
        other.table, other.workers, other.work = self.table.compacted(), None, 0
        other.reader = self.reader.fresh()
        other.warm, other.margin = True, other.forecast(self.design).margin
        return other

    def capital(self, design: np.ndarray) -> np.ndarray:
        """By node."""
        nodes, genes = self.tree.split(design), self.reader.working.genes
        capital = self.price[np.arange(self._count), nodes[:, : self._count]].sum(axis=1)
        for node, own in enumerate(nodes if len(genes.parts) > 1 else ()):
            if (key := own[self._count :].tobytes()) not in self._other_costs:
                self._other_costs[key] = float(genes.capital(own[None])[0] - capital[node])
            capital[node] += self._other_costs[key]
        return capital

    def cost(self, design: np.ndarray | None = None) -> float:
        design = self.design if design is None else design
        capital, each = self.capital(design), np.arange(self._count)
        total = float(capital @ self.tree.weight)
        if over := self.tree.excess(capital).sum():
            total += OVERSPENT * over + max(self.tree.budget)
        for at, bill in self.table.bills.items():
            total += (
                bill.cost
                + bill.change[each, self.tree.split(design)[self.reader.node[at], each]].sum()
            )
        return total

    @property
    def scale(self) -> float:
        """A positive cost of the order of this design's."""
        return max(abs(self.cost()), self._least_scale * (1 if self.deficit else 0.1))

    @property
    def deficit(self) -> float:
        missed = -self.margin[self.margin < 0].sum()
        return float(missed + _LEAST_MISS * (missed > 0))

    @property
    def holds(self) -> bool:
        return not self.deficit

    @property
    def merit(self) -> float:
        return self.cost() + self.penalty * self.deficit

    def tightest(self) -> np.ndarray:
        """By loading, the least margin."""
        least = np.full(len(self.excused), np.inf)
        np.minimum.at(least, self.table.case[: self.table.rows], self.margin)
        return least

    def net_price(self) -> np.ndarray:
        """Pipes x options, with what each would add to the bills."""
        changes = (bill.change / sum(self.tree.weight) for bill in self.table.bills.values())
        return sum(changes, self.price)

    def works(self) -> np.ndarray:
        """The places of the pipes on which something could be saved, in any node: their own price,
        or more energy than another option would cost."""
        nodes, perturber = self.tree.split(self.design), perturber_of(self.reader.working)
        worth = np.max([perturber.paid(own) for own in nodes], axis=0) > 0
        if self.table.bills:
            total = self.net_price()
            saving = total[np.arange(self._count), nodes[0, : self._count]] - total.min(axis=1)
            worth |= saving > _WORTHWHILE * self.scale
        return self.tree.throughout(np.flatnonzero(worth))

    def built(self) -> np.ndarray:
        """Of `works`, each in the node that builds it."""
        nodes = enumerate(self.tree.split(self.design))
        new = [
            (own != self.reader.working.genes.first) & ~self.tree.inherits(self.design, at)
            for at, own in nodes
        ]
        return np.intersect1d(self.works(), np.flatnonzero(new))

    def everything(self) -> np.ndarray:
        """The places of all the pipes."""
        return self.tree.throughout(np.arange(self._count))

    def excuse(self, cases: np.ndarray) -> None:
        self.excused = cases
        self.margin = self.forecast(self.design).margin

    def forecast(self, design: np.ndarray) -> Forecast:
        return self.table.forecast(design, self.excused)

    def save(self) -> Saved:
        return Saved(self.design, self.table, self.table.mark())

    def go_back(self, saved: Saved) -> None:
        """What was saved later is lost."""
        self.design, self.table = saved.design, saved.table
        self.table.go_back(saved.mark)
        self.margin = self.forecast(self.design).margin

    def tidy(self) -> None:
        """Drop rows that were struck out."""
        if self.table.is_cluttered:
            self.table = self.table.compacted()
            self.margin = self.forecast(self.design).margin

    def read(self, design: np.ndarray, due: np.ndarray) -> None:
        """Solve the loadings that are `due`."""
        watched = self.trials.watched if self.trials else {}
        self.table.take(self.reader(design, due, self.warm, watched, self.workers))
        self.design, self.margin = design, self.forecast(design).margin
        work = self.reader.work * np.where(self.extended, _WORK_A_PERIOD, 1)
        self.work += int(work[due].sum()) + WORK_A_CALL * (1 + int(self.extended[due].sum()))

    def move_to(self, design: np.ndarray, bar: float = np.inf, wariness: float = 1.0) -> None:
        """Solve the loadings in which the table cannot be trusted for another design.

        Costly ones wait while the rest show that its merit is not under `bar`.
        """
        changed: Any = self.tree.split(design != self.design)
        due = self.table.doubtful(self.forecast(design), wariness)
        due |= self._always & changed.any(axis=1)[self.reader.node]
        due[list(self.table.bills)] = True
        due |= self._cuts & due[self._costly].any()  # their day's run is most of their cost
        for place in np.flatnonzero(changed).tolist():
            due[self._closing.get(place, [])] = True
        unforeseen = changed[:, self._count :].any(axis=1)[self.reader.node]
        due, waiting = due | unforeseen, due & self._costly & ~unforeseen & ~self.excused
        self.read(design, due & ~waiting & ~self.excused)
        if waiting.any() and self.merit < bar:
            self.read(design, waiting)


def _usual_bill(working: Working) -> float:
    """That of the design from which a search starts, as far as it runs."""
    design, case = Batch(working, working.genes.first[None]), working.energy_case
    if case is None or working.statement.energy is None:
        return 0.0
    before, out = (ledger.solves, ledger.failures), design.simulate(case, give_up=True)
    ledger.solves, ledger.failures = before  # or a search's count would hang on those before it
    bill = working.statement.energy._present_value(out, case.model.structure)[0]
    return abs(float(np.nan_to_num(bill))) * max(case.clock.duration / max(out.reached[0], 1), 1)


def _closing(reader: Reader) -> dict[int, list[int]]:
    """By place in a design, the loadings that close that pipe or its duplicate."""
    pipes, found = reader.working.pipes, dict[int, list[int]]()
    links, genes = np.r_[pipes.links, pipes.twins].tolist(), np.tile(pipes.gene_of, 2).tolist()
    gene_of, width = dict(zip(links, genes, strict=True)), len(reader.working.genes.sizes)
    for at, load in enumerate(reader.loads):
        for link in gene_of.keys() & load.case.closed.tolist():
            found.setdefault(load.node * width + gene_of[link], []).append(at)
    return found
