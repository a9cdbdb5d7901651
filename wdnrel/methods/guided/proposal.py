"""Put what each option would do to a candidate's limits together, and choose the cheapest."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.candidate import OVERSPENT, WORK_A_CALL, Candidate
from wdnrel.methods.guided.perturbation import perturber_of
from wdnrel.methods.guided.trials import Trials
from wdnrel.search.linear.covering import Entries, Variables, cheapest, with_spare
from wdnrel.support.ledger import ledger

# By caution: the price of changing a variable at all, as a share of the change's own; the share of
# an effect through time, or of a measured one, that is not counted on; and how many measured moves
# may be made together, since their errors grow as they are added up.
_RELUCTANCE = (0.0, 0.01, 0.03, 0.1, 0.3, 1.2)
_DISTRUST = (0.0, 0.05, 0.1, 0.2, 0.3, 0.3)
_MOST_MOVES = (8, 5, 3, 2, 1, 2)
_A_MOVE, _FEE = 1e3, 1e-5  # metres; and a share of the cost, or idle moves would ride along
_MOST_AT_ONCE, _LEAST_DISTRICT = 400, 40  # open variables; and pipes, in a plan
_WORK_A_TRIAL = 60  # microseconds


class Proposer:
    """Places are those of pipes' genes in a design of the whole tree."""

    def __init__(self, now: Candidate, caution: int, rng: np.random.Generator) -> None:
        self._now, self._caution, self._rng = now, min(caution, len(_RELUCTANCE) - 1), rng

    def __call__(
        self, opened: np.ndarray, surcharge: np.ndarray | None
    ) -> tuple[np.ndarray, float]:
        """A design with the `opened` places and the trials' moves chosen anew, and the deficit
        that the table expects. A `surcharge` by gene multiplies the prices."""
        now, tree = self._now, self._now.tree
        opened = opened[np.lexsort(np.divmod(opened, now.genes))]
        price, genes = self._prices(opened), opened % now.genes
        price *= 1 if surcharge is None else surcharge[genes, None]
        if len(opened) <= _MOST_AT_ONCE or (now.within >= 0 and len(tree) > 1):
            return self._chosen(now.design, opened, price, now.effort, now.trials)
        # Each trial looks at every open pipe, so a town is improved one district at a time.
        design, deficit = self._chosen(now.design, opened, price, 0, now.trials)
        perturber = perturber_of(now.reader.working)
        paid = np.max([perturber.paid(own) for own in tree.split(design)], axis=0)
        waiting = np.unique(genes[paid[genes] > 0])
        size = max(_MOST_AT_ONCE // len(tree), _LEAST_DISTRICT) + 1
        moved = tree.split(design != now.design)[:, len(paid) :].any()  # which no forecast shows
        while now.effort and len(waiting) and not moved:
            ledger.watch()
            district = perturber.district([self._rng.choice(waiting)], size, self._rng)
            inside = np.isin(genes, district)
            design = self._chosen(design, opened[inside], price[inside], now.effort, None)[0]
            waiting = np.setdiff1d(waiting, district)
        return design, deficit

    def _prices(self, places: np.ndarray) -> np.ndarray:
        """Of each option, with what it would add to the bills."""
        now, (nodes, genes) = self._now, np.divmod(places, self._now.genes)
        price = now.price[genes] * np.asarray(now.tree.weight)[nodes, None]
        for at, bill in now.table.bills.items():
            own = nodes == now.reader.node[at]
            price[own] += bill.change[genes[own]]
        return price

    def _chosen(
        self,
        design: np.ndarray,
        opened: np.ndarray,
        price: np.ndarray,
        effort: int,
        trials: Trials | None,
    ) -> tuple[np.ndarray, float]:
        now, distrust = self._now, _DISTRUST[self._caution]
        margin = lowest = with_spare(
            now.margin if design is now.design else now.forecast(design).margin
        )
        if now.in_hand:
            near = now.extended[now.table.case[: len(margin)]] & (margin < 0)
            margin = lowest = np.where(
                near, margin - now.in_hand, np.maximum(margin - now.in_hand, 0)
            )
        if trials:
            moves, measured = trials.offer(design, now.table, margin)
            lowest = margin + np.bincount(measured.row, measured.change.min(axis=1), len(margin))
        variables = self._variables(design, opened, price)
        entries = now.table.breakable(design, opened, np.isfinite(price), lowest)
        through_time = now.extended[now.table.case[entries.row]]
        entries.change[through_time] -= distrust * np.abs(entries.change[through_time])
        if trials:
            each, moved = (
                np.arange(len(moves.chosen)),
                np.arange(moves.price.shape[1]) != moves.chosen[:, None],
            )
            measured.change[:] -= distrust * np.abs(measured.change)
            counted = Entries(each, np.full(len(each), len(margin)), -_A_MOVE * moved)
            entries = _with(_with(entries, measured, len(opened)), counted, len(opened))
            margin = np.r_[margin, _A_MOVE * _MOST_MOVES[self._caution]]
            moves = moves._replace(
                price=moves.price + _FEE * now.scale * moved, end=moves.end + len(opened)
            )
            variables = Variables(*map(_joined, variables, moves, (np.inf, 0, 0, 0, 0)))
        if not (count := len(variables.chosen)):
            return design, now.deficit
        if reluctance := _RELUCTANCE[self._caution]:
            own = variables.price[np.arange(count), variables.chosen, None]
            variables.price[:] += reluctance * np.abs(variables.price - own)
        if np.isfinite(now.tree.budget).any():
            rows, left = self._budgets(design, opened, trials)
            entries, margin = (
                _with(entries, rows._replace(row=rows.row + len(margin))),
                np.r_[margin, left],
            )
        # A trial looks at a pipe in every node, so their number follows that of the pipes.
        nodes = len(np.unique(opened // now.genes)) or 1
        tries = effort * count // nodes
        now.work += WORK_A_CALL + _WORK_A_TRIAL * tries * nodes + len(entries.row) // 4
        chosen, deficit = cheapest(variables, entries, margin, now.penalty, tries, self._rng)
        found = design.copy()
        found[opened] = chosen[: len(opened)]
        return trials.applied(found, chosen[len(opened) :]) if trials else found, deficit

    def _budgets(
        self, design: np.ndarray, opened: np.ndarray, trials: Trials | None
    ) -> tuple[Entries, np.ndarray]:
        """A row for each node and its margin, in metres whose penalty is that of overspending."""
        now = self._now
        (nodes, genes), metres = np.divmod(opened, now.genes), OVERSPENT / now.penalty
        price = now.price[genes] - now.price[genes, design[opened], None]
        outlays = Entries(np.arange(len(opened)), nodes, price)
        outlays = _with(outlays, trials.outlays(design), len(opened)) if trials else outlays
        left = metres * (now.tree.budget - now.capital(design))
        return outlays._replace(change=-metres * outlays.change), left

    def _variables(self, design: np.ndarray, opened: np.ndarray, price: np.ndarray) -> Variables:
        now, (nodes, genes) = self._now, np.divmod(opened, self._now.genes)
        root, parent = np.arange(len(opened)) - nodes, np.asarray(now.tree.parent)[nodes]
        parent = np.where(parent < max(now.within, 0), -1, root + parent)
        declined = now.reader.working.genes.declined[genes]
        return Variables(price.copy(), design[opened], parent, root + now.tree.end[nodes], declined)


def _with(entries: Entries, more: Entries, first: int = 0) -> Entries:
    """Both, where the variables of `more` are counted from `first`."""
    return Entries(*map(_joined, entries, more._replace(variable=more.variable + first), (0, 0, 0)))


def _joined(first: np.ndarray, second: np.ndarray, fill: float) -> np.ndarray:
    """One after the other, with the rows of the narrower filled out."""
    if first.ndim == 1:
        return np.concatenate([first, second])
    both = np.full((len(first) + len(second), max(first.shape[1], second.shape[1])), float(fill))
    both[: len(first), : first.shape[1]], both[len(first) :, : second.shape[1]] = first, second
    return both
