"""The loop at the heart of the search: propose from the table, solve, and propose again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wdnrel.methods.guided.candidate import WORK_A_CALL, Candidate, Saved
from wdnrel.methods.guided.proposal import Proposer
from wdnrel.methods.guided.trials import Trials
from wdnrel.search.allowance import Allowance

# The rounds of a mend: all, those in which few pipes shrink to save money, and those with none.
BOLD, CAUTIOUS, GROWING = range(11), range(3, 11), range(5, 11)
_HELPERS = 10  # pipes opened for each limit that is missed
_SLACK = (0.25, 0.03, 0.0)  # first forecasts are gloomy, as water has yet to find the new pipes
_SURELY, _TRIFLE = 1.5, 0.01  # a forecast miss beyond this many doubts, and these metres, is real

Attempt = Callable[["Repair", Allowance, np.random.Generator], None]


class Repair(Candidate):
    """A candidate that can mend itself."""

    allowance: Allowance | None = None  # if given, a mend ends once this is spent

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
        self.work += WORK_A_CALL // 2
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

    def helpers(self) -> np.ndarray:
        """The pipes that buy most for the money, for each limit that is missed."""
        table, missed = self.table, np.flatnonzero(self.margin < 0)
        owner, entries = table.entries(missed)
        gene, change = table.gene[entries] % self.genes, table.change[entries]
        now = self.design[table.gene[entries]]
        gain = change - change[np.arange(len(gene)), now, None]
        gain = np.minimum(gain, -self.margin[missed][owner, None])
        price = self.net_price()
        dearer = np.maximum(price[gene] - price[gene, now, None], 1e-9)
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
            if self.allowance is not None and self.allowance.spent:
                break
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

        Hard limits are taken to be met, since the table's first forecasts are gloomy; and so are
        those with something `in_hand`, which is no loss to miss.
        """
        opened = opened[~np.isin(opened % self.genes, self.held)] if len(self.held) else opened
        if (first := self.within) >= 0:
            nodes, genes = np.divmod(opened, self.genes)
            fixed = self.tree.inherits(self.design, first)[genes]
            opened = opened[(nodes >= first) & (nodes < self.tree.end[first]) & ~fixed]
        found, deficit = Proposer(self, turn, rng)(opened, surcharge)
        if self.trials and self.trials.confirm(self.design, found):
            found, deficit = Proposer(self, turn, rng)(opened, surcharge)
        counted = self.penalty < self.hard and not self.in_hand
        promise = self.cost(found) + self.penalty * deficit * counted
        if self.trials:
            promise += self.trials.running(self.design, found)
            self.work, self.trials.work = self.work + self.trials.work, 0
        return found, promise
