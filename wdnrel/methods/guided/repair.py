"""A design under repair: each change is forecast, and solved only in the loadings left in doubt."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from wdnrel.methods.guided.perturbation import perturber_of
from wdnrel.methods.guided.trials import Trials
from wdnrel.problem.batch import Batch
from wdnrel.problem.working import Working
from wdnrel.search.allowance import Allowance
from wdnrel.search.linear.covering import Entries, Variables, cheapest, with_spare
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.reading import Reader
from wdnrel.search.linear.table import Forecast, Mark, Table
from wdnrel.support.ledger import ledger
from wdnrel.support.workers import Workers

NONE = np.zeros(0, dtype=np.int64)
TRIALS = 3  # of the search on the table, for each variable that is open
_FEW_ORDINARY = 8  # loadings with no fire or outage, which are solved after every change
_COSTLY = 20_000  # microseconds, from which a loading is solved only when all else looks well
_HELPERS = 10  # pipes opened for each limit that is missed
_MOST_AT_ONCE, _LEAST_DISTRICT = 400, 40  # open variables; and pipes, in a plan
# By round of a mend: the price of changing a variable at all, as a share of the change's own; and
# the share of an effect through time, or of a measured one, that is not counted on.
_RELUCTANCE = (0.0, 0.01, 0.03, 0.1, 0.3, 1.2)
_DISTRUST = (0.0, 0.05, 0.1, 0.2, 0.3)
_MOST_MOVES = (8, 5, 3, 2, 1, 2)  # of those that were measured
_A_MOVE, _FEE = 1e3, 1e-5  # metres; and a share of the cost, or idle moves would ride along
# The rounds of a mend: all, those in which few pipes shrink to save money, and those with none.
BOLD, CAUTIOUS, GROWING = range(11), range(3, 11), range(5, 11)
_SLACK = (0.25, 0.03, 0.0)  # first forecasts are gloomy, as water has yet to find the new pipes
_SURELY, _TRIFLE = 1.5, 0.01  # a forecast miss beyond this many doubts, and these metres, is real
_LEAST_MISS, _HARD = 1e-3, 1e4  # metres; and times all that could be spent, for each of them
_OVERSPENT = 30.0  # what money beyond a budget counts for, so that all else gives way but limits
_LEAST_SPENT = 0.005  # of all that the pipes could cost
_WORK_A_READING, _WORK_A_TRIAL, _WORK_A_PERIOD = 2000, 60, 2  # microseconds; the last is a factor


Attempt = Callable[["Repair", Allowance, np.random.Generator], None]


class Saved(NamedTuple):
    design: np.ndarray
    table: Table
    mark: Mark


class Repair:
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
        self.within = -1  # in a plan, a node outside whose descendants it does too
        self.excused = np.zeros(len(reader.cases), dtype=bool)  # loadings that need not hold
        self.work = 0  # about how many microseconds have been spent; the same on every machine
        self._genes, self._count = len(reader.working.genes.sizes), len(self.pipes.sizes)
        self._price = np.where(self.pipes.valid, self.pipes.price, np.inf)
        self._other_costs: dict[bytes, float] = {}
        self._extended = np.array([case.extended for case in reader.cases])
        self._costly = self._extended & (reader.work > _COSTLY)
        ordinary = np.array([not len(case.own_knobs) for case in reader.cases]) & ~self._costly
        self._always = ordinary & (ordinary.sum() <= _FEW_ORDINARY * len(self.tree))
        self._closing = _closing(reader)
        self.table = Table(len(reader.cases), self._price.shape[1], [])
        self.read(design, ~self.excused)
        dearest = self.pipes.price.max(axis=1).sum()
        bill = reader.working.tables("usual bill", lambda: _usual_bill(reader.working))
        self._least_scale = (_LEAST_SPENT * dearest + bill / 2) * sum(self.tree.weight) or 1.0
        self.hard = self.penalty = _HARD * (dearest + bill + abs(self.cost()) or 1.0)

    def copy(self) -> Repair:
        """For one task to work on."""
        other = copy.copy(self)
        other.table, other.workers, other.work = self.table.compacted(), None, 0
        other.reader = self.reader.fresh()
        other.warm, other.margin = True, other.forecast(self.design).margin
        return other

    def capital(self, design: np.ndarray) -> np.ndarray:
        """By node."""
        nodes, genes = self.tree.split(design), self.reader.working.genes
        capital = self._price[np.arange(self._count), nodes[:, : self._count]].sum(axis=1)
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
            total += _OVERSPENT * over + max(self.tree.budget)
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

    def works(self) -> np.ndarray:
        """The places of the pipes on which something could be saved, in any node."""
        paid = [perturber_of(self.reader.working).paid(own) for own in self.tree.split(self.design)]
        return self.tree.throughout(np.flatnonzero(np.max(paid, axis=0) > 0))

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
        work = self.reader.work * np.where(self._extended, _WORK_A_PERIOD, 1)
        self.work += int(work[due].sum()) + _WORK_A_READING * (1 + int(self._extended[due].sum()))

    def move_to(self, design: np.ndarray, bar: float = np.inf, wariness: float = 1.0) -> None:
        """Solve the loadings in which the table cannot be trusted for another design.

        Costly ones wait while the rest show that its merit is not under `bar`.
        """
        changed: Any = self.tree.split(design != self.design)
        due = self.table.doubtful(self.forecast(design), wariness)
        due |= self._always & changed.any(axis=1)[self.reader.node]
        due[list(self.table.bills)] = True
        for place in np.flatnonzero(changed).tolist():
            due[self._closing.get(place, [])] = True
        unforeseen = changed[:, self._count :].any(axis=1)[self.reader.node]
        due, waiting = due | unforeseen, due & self._costly & ~unforeseen & ~self.excused
        self.read(design, due & ~waiting & ~self.excused)
        if waiting.any() and self.merit < bar:
            self.read(design, waiting)

    def measure(self, held: np.ndarray, rng: np.random.Generator) -> None:
        """Try other options of what is no pipe, unless `held`, so that they can be chosen."""
        if not self.reader.working.genes.only_pipes:
            if self.trials is None:
                self.trials = Trials(self.reader, self.tightest())
            self.trials.survey(self.design, held, rng)
            self.read(self.design, np.isin(np.arange(len(self.excused)), list(self.trials.watched)))

    def attempt(self, change: Attempt, spend: Allowance, rng: np.random.Generator) -> float:
        """Make a change, which stands only if it is better. Return the gain."""
        home, before = self.save(), self.merit
        change(self, spend, rng)
        self.work += _WORK_A_READING // 2
        if self.merit >= before - 1e-9 * self.scale:
            self.go_back(home)
        self.tidy()
        return before - self.merit

    def accepts(self, design: np.ndarray) -> bool:
        """Take a design if it holds and costs less, trying first where it should fail."""
        home, bar, (margin, doubt) = self.save(), self.cost(), self.forecast(design)
        only_pipes = not self.tree.split(design != self.design)[:, self._count :].any()
        if only_pipes and (margin + _SURELY * doubt).min(initial=0) < -_TRIFLE:
            return False
        if len(margin):
            self.read(design, np.arange(len(self.excused)) == self.table.case[margin.argmin()])
        if not self.table.fails_as_read(self.excused):
            self.design = home.design
            self.move_to(design, bar, _SURELY)
        better = self.holds and self.cost() < bar and not self.table.fails_as_read(self.excused)
        self.go_back(self.save() if better else home)
        self.tidy()
        return better

    def prices(self, places: np.ndarray) -> np.ndarray:
        """Of each option of some pipes, with what it would add to the bills."""
        nodes, genes = np.divmod(places, self._genes)
        price = self._price[genes] * np.asarray(self.tree.weight)[nodes, None]
        for at, bill in self.table.bills.items():
            own = nodes == self.reader.node[at]
            price[own] += bill.change[genes[own]]
        return price

    def helpers(self) -> np.ndarray:
        """The pipes that buy most for the money, for each limit that is missed."""
        table, missed = self.table, np.flatnonzero(self.margin < 0)
        owner, entries = table.entries(missed)
        gene, change = table.gene[entries] % self._genes, table.change[entries]
        now = self.design[table.gene[entries]]
        gain = change - change[np.arange(len(gene)), now, None]
        gain = np.minimum(gain, -self.margin[missed][owner, None])
        dearer = np.maximum(self._price[gene] - self._price[gene, now, None], 1e-9)
        order = np.lexsort((-(gain / dearer).max(axis=1, initial=0), owner))
        place = np.arange(len(order)) - np.searchsorted(owner, owner)
        return self.tree.throughout(np.unique(gene[order[place < _HELPERS]]))

    def mend(
        self,
        opened: np.ndarray,
        bar: float,
        rng: np.random.Generator,
        surcharge: np.ndarray | None = None,
        rounds: range = BOLD,
    ) -> Saved | None:
        """Follow the table, ever more cautiously, until it promises nothing more.

        The pipes at the `opened` places may change, with any that help, and what has `trials`.
        A `surcharge` by gene multiplies their prices in the first round. Return the design of best
        merit that was met, if that is under `bar`.
        """
        first = self.cost()
        best, bar = (self.save(), self.merit) if self.merit < bar else (None, bar)
        for turn in rounds:
            opened = np.union1d(opened, self.helpers())
            found, promise = self.propose(opened, turn, rng, None if turn else surcharge)
            if (found == self.design).all():
                break
            cost = self.cost(found)
            if promise - _SLACK[min(turn, len(_SLACK) - 1)] * abs(cost - first) >= bar:
                break
            self.move_to(found, bar)
            if self.merit < bar:
                best, bar = self.save(), self.merit
        return best

    def improve(self, opened: np.ndarray, rng: np.random.Generator, rounds: range = BOLD) -> None:
        """`mend`, and stay with the best design met."""
        best = self.mend(opened, np.inf, rng, rounds=rounds)
        assert best is not None
        self.go_back(best)
        self.tidy()

    def propose(
        self,
        opened: np.ndarray,
        turn: int,
        rng: np.random.Generator,
        surcharge: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """The table's choice, more cautious at a later `turn`; and the merit that it promises.

        Hard limits are taken to be met, since the table's first forecasts are gloomy.
        """
        opened = opened[~np.isin(opened % self._genes, self.held)] if len(self.held) else opened
        if (first := self.within) >= 0:
            nodes, genes = np.divmod(opened, self._genes)
            fixed = self.tree.inherits(self.design, first)[genes]
            opened = opened[(nodes >= first) & (nodes < self.tree.end[first]) & ~fixed]
        found, deficit = self._proposal(opened, turn, rng, surcharge)
        if self.trials and self.trials.confirm(self.design, found):
            found, deficit = self._proposal(opened, turn, rng, surcharge)
        promise = self.cost(found) + self.penalty * deficit * (self.penalty < self.hard)
        if self.trials:
            promise += self.trials.running(self.design, found)
            self.work, self.trials.work = self.work + self.trials.work, 0
        return found, promise

    def _proposal(
        self, opened: np.ndarray, turn: int, rng: np.random.Generator, surcharge: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """The table's choice, and the deficit that it expects."""
        opened = opened[np.lexsort(np.divmod(opened, self._genes))]
        price = self.prices(opened)
        price *= 1 if surcharge is None else surcharge[opened % self._genes, None]
        if len(opened) <= _MOST_AT_ONCE or (self.within >= 0 and len(self.tree) > 1):
            return self._chosen(self.design, opened, price, turn, self.effort, rng)
        # Each trial looks at every open pipe, so a town is improved one district at a time.
        design, deficit = self._chosen(self.design, opened, price, turn, 0, rng)
        perturber, genes = perturber_of(self.reader.working), opened % self._genes
        paid = np.max([perturber.paid(own) for own in self.tree.split(design)], axis=0)
        waiting, size = (
            np.unique(genes[paid[genes] > 0]),
            max(_MOST_AT_ONCE // len(self.tree), _LEAST_DISTRICT) + 1,
        )
        settled = (design != self.design)[np.arange(len(design)) % self._genes >= self._count].any()
        while self.effort and len(waiting) and not settled:
            ledger.watch()
            district = perturber.district([rng.choice(waiting)], size, rng)
            inside, trials, self.trials = np.isin(genes, district), self.trials, None
            design = self._chosen(design, opened[inside], price[inside], turn, self.effort, rng)[0]
            waiting, self.trials = np.setdiff1d(waiting, district), trials
        return design, deficit

    def _chosen(
        self,
        design: np.ndarray,
        opened: np.ndarray,
        price: np.ndarray,
        turn: int,
        effort: int,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, float]:
        margin = with_spare(self.margin if design is self.design else self.forecast(design).margin)
        variables, lowest = self._variables(design, opened, price), margin
        if self.trials:
            more, measured = self.trials.offer(design, self.table, margin)
            lowest = margin + np.bincount(measured.row, measured.change.min(axis=1), len(margin))
        entries = self.table.breakable(design, opened, np.isfinite(price), lowest)
        distrusted = self._extended[self.table.case[entries.row]]
        if self.trials:
            # One more row holds the count of moves, whose errors grow as they are added up.
            each, most = np.arange(len(more.chosen)), _MOST_MOVES[min(turn, len(_MOST_MOVES) - 1)]
            moved = np.arange(more.price.shape[1]) != more.chosen[:, None]
            counted = Entries(each, np.full(len(each), len(margin)), -_A_MOVE * moved)
            margin, more.price[:] = (
                np.r_[margin, _A_MOVE * most],
                more.price + _FEE * self.scale * moved,
            )
            distrusted = np.r_[
                distrusted, np.ones(len(measured.row), bool), np.zeros(len(each), bool)
            ]
            measured = Entries(*map(np.concatenate, zip(measured, counted, strict=True)))
            measured = measured._replace(variable=measured.variable + len(opened))
            variables = Variables(
                *map(_joined, variables, more._replace(end=more.end + len(opened)), _FILLS)
            )
            entries = Entries(*map(_joined, entries, measured, (0, 0, 0)))
        if not len(count := variables.chosen):
            return design, self.deficit
        if distrust := _DISTRUST[min(turn, len(_DISTRUST) - 1)]:
            entries.change[distrusted] -= distrust * np.abs(entries.change[distrusted])
        own = variables.price[np.arange(len(count)), variables.chosen, None]
        if reluctance := _RELUCTANCE[min(turn, len(_RELUCTANCE) - 1)]:
            variables.price[:] += reluctance * np.abs(variables.price - own)
        if np.isfinite(self.tree.budget).any():
            entries, margin = self._with_budgets(design, opened, entries, margin)
        # A trial looks at a pipe in every node, so their number follows that of the pipes.
        nodes = len(np.unique(opened // self._genes)) or 1
        trials = effort * len(count) // nodes
        self.work += _WORK_A_READING + _WORK_A_TRIAL * trials * nodes + len(entries.row) // 4
        chosen, deficit = cheapest(variables, entries, margin, self.penalty, trials, rng)
        found = design.copy()
        found[opened] = chosen[: len(opened)]
        return self.trials.applied(found, chosen[len(opened) :]) if self.trials else found, deficit

    def _with_budgets(
        self, design: np.ndarray, opened: np.ndarray, entries: Entries, margin: np.ndarray
    ) -> tuple[Entries, np.ndarray]:
        """One more row for each node, in the metres whose penalty is that of overspending."""
        (nodes, genes), metres = np.divmod(opened, self._genes), _OVERSPENT / self.penalty
        price = self._price[genes] - self._price[genes, design[opened], None]
        outlays = Entries(np.arange(len(opened)), nodes, price)
        if self.trials:
            more = self.trials.outlays(design)
            more = more._replace(variable=more.variable + len(opened))
            outlays = Entries(*map(_joined, outlays, more, (0, 0, 0)))
        rows = outlays._replace(row=outlays.row + len(margin), change=-metres * outlays.change)
        left = metres * (self.tree.budget - self.capital(design))
        return Entries(*map(_joined, entries, rows, (0, 0, 0))), np.r_[margin, left]

    def _variables(self, design: np.ndarray, opened: np.ndarray, price: np.ndarray) -> Variables:
        nodes, genes = np.divmod(opened, self._genes)
        each, parent = np.arange(len(opened)), np.asarray(self.tree.parent)[nodes]
        parent, end = (
            np.where(parent < max(self.within, 0), -1, each + parent - nodes),
            each + self.tree.end[nodes] - nodes,
        )
        declined = self.reader.working.genes.declined[genes]
        return Variables(price.copy(), design[opened], parent, end, declined)


_FILLS = (np.inf, 0, 0, 0, 0)


def _joined(first: np.ndarray, second: np.ndarray, fill: float) -> np.ndarray:
    """One after the other, with the rows of the narrower filled out."""
    if first.ndim == 1:
        return np.concatenate([first, second])
    both = np.full((len(first) + len(second), max(first.shape[1], second.shape[1])), float(fill))
    both[: len(first), : first.shape[1]], both[len(first) :, : second.shape[1]] = first, second
    return both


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
