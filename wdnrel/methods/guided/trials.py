"""What the options of pumps, tanks and operation would do, measured by trying each in EPANET.

Each part of the genes names its own `moves`, so a new decision needs nothing here.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.model import LOOSE
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.decision import Swing
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.spare import CONVERGENCE
from wdnrel.search.linear.covering import Entries, Variables
from wdnrel.search.linear.margins import limited_columns, margins_of, softened
from wdnrel.search.linear.reading import Load, Reader
from wdnrel.search.linear.sensitivity import CUT_OFF, NEGLIGIBLE
from wdnrel.search.linear.table import Table

_MOST_LOADS = 12  # in which options are tried, for each node; the tightest
_WORK, _LEAST_TRIALS, _MOST_TRIALS = 1e6, 12, 120  # microseconds for all the trials, and counts
_ROUGH_SECONDS = 1800
_RENEWED = 4  # one in so many of the moves is measured again in each survey
_WORK_A_BATCH = 1000


class Move(NamedTuple):
    """Other values for some genes of one node. The first row is the design's own."""

    node: int
    genes: np.ndarray
    options: np.ndarray
    later: bool = False  # its one other option only puts a work off

    @property
    def key(self) -> tuple:
        return self.node, self.later, *self.genes

    def made(self, reader: Reader, design: np.ndarray, option: int) -> np.ndarray:
        if self.later and option:
            return reader.tree.put_off(design, self.node, self.genes[0])
        genes = reader.tree.split(design)[self.node].copy()
        genes[self.genes] = self.options[option]
        return reader.tree.with_node(design, self.node, genes)


def moves_from(reader: Reader, design: np.ndarray, rng: np.random.Generator) -> Iterator[Move]:
    """In random order, those of every part that give another design."""
    layout, nodes = reader.working.genes, reader.tree.split(design)
    for node in rng.permutation(len(nodes)).tolist():
        cases = [load.case for load in reader.loads if load.node == node]
        swing, found = _swing(reader.batch(design, node), cases), []
        for part, span in layout.shares[1:]:
            own = part.canonical(nodes[None, node, span])
            for genes, options in part.moves(nodes[node, span], swing, rng):
                tried = np.tile(nodes[node, span], (len(options), 1))
                tried[:, genes] = options
                if len(real := options[(part.canonical(tried) != own).any(axis=1)]):
                    genes = span.start + genes
                    found.append(Move(node, genes, np.vstack([nodes[node, genes], real])))
        inherited = reader.tree.inherits(design, node)
        found = [m for m in _retimed(reader, nodes, node, found) if not inherited[m.genes[0]]]
        yield from (found[at] for at in rng.permutation(len(found)))


def _retimed(reader: Reader, nodes: np.ndarray, node: int, moves: list[Move]) -> Iterator[Move]:
    """The moves, in which a node of a plan may also take another's work, or put off its own."""
    layout = reader.working.genes
    for move in moves:
        work, own = move.genes[0], nodes[:, move.genes]
        if layout.lasting[work] and layout.work[work] == work and layout.declined[work] >= 0:
            built = own[:, 0] != layout.declined[work]
            if not built[node]:
                others = [
                    row
                    for row in np.unique(own[built], axis=0)
                    if row.tolist() not in move.options.tolist()
                ]
                move = move._replace(options=np.vstack([move.options, *others]))
            elif reader.tree.end[node] > node + 1:
                yield Move(node, move.genes[:1], np.c_[[own[node, 0], layout.declined[work]]], True)
        yield move


def _swing(design: Batch, cases: list[Case]) -> Swing:
    ordinary = [case for case in cases if not case.loading._is_emergency] or cases
    case = max(ordinary, key=lambda each: each.extended)
    out, count = design.simulate(case, give_up=True), len(case.demand)
    low = np.maximum(np.nan_to_num(out.head[0, :count]), case.limits.floor)
    return Swing(low, np.maximum(np.nan_to_num(out.highest_head[0, :count]), low))


def _roughly(load: Load) -> Case:
    """Only differences are wanted, which a long step and a loose solve give well enough."""
    structure = load.case.model.structure
    step = max(
        structure.hydraulic_step, min(_ROUGH_SECONDS, structure.pattern_step, structure.duration)
    )
    return load.case.with_step(load.working.model, step)


class _Measured(NamedTuple):
    """What each option of a move adds, beyond the one that the design then had."""

    move: Move
    shift: np.ndarray  # options x the columns of all loadings
    capital: np.ndarray  # options x nodes
    running: np.ndarray  # to the bills
    design: np.ndarray


class Trials:
    """Effects that are taken to add up. Each is kept until it is measured again."""

    def __init__(self, reader: Reader, tightest: np.ndarray) -> None:
        """`tightest` is each loading's least margin."""
        first = [bool(load.priced) or not len(load.case.own_parameters) for load in reader.loads]
        order = np.lexsort((tightest, np.logical_not(first)))
        by_node = (order[reader.node[order] == node] for node in range(len(reader.tree)))
        loads = np.concatenate([own[:_MOST_LOADS] for own in by_node]).tolist()
        self._reader, self._cases = reader, {at: _roughly(reader.loads[at]) for at in loads}
        self._columns = {at: limited_columns(reader.working, c) for at, c in self._cases.items()}
        self._first = dict(
            zip(loads, np.cumsum([0, *map(len, self._columns.values())]), strict=False)
        )
        self._known: dict[tuple, _Measured] = {}  # the latest last
        self.watched = {
            at: np.zeros(0, dtype=np.int64) for at in loads
        }  # columns that trials break
        self.work = 0

    def __bool__(self) -> bool:
        return bool(self._known)

    def survey(self, design: np.ndarray, held: np.ndarray, rng: np.random.Generator) -> None:
        """Measure the moves that are new, and some of the oldest. `held` genes are left out."""
        moves = moves_from(self._reader, design, rng)
        offered = {m.key: m for m in moves if not np.isin(m.genes, held).any()}
        self._known = {
            key: known
            for key, known in self._known.items()
            if key in offered and (known.move.options[0] == offered[key].options[0]).all()
        }
        old = list(self._known)[: 1 + len(self._known) // _RENEWED]
        due = [offered[key] for key in [*(k for k in offered if k not in self._known), *old]]
        if (
            len(self._reader.tree) > 1
        ):  # what is built cannot be resized later, so it is tried first
            declined = self._reader.working.genes.declined
            due.sort(key=lambda move: move.options[0, 0] == declined[move.genes[0]])
        room = np.clip(
            _WORK // sum(c.work for c in self._cases.values()), _LEAST_TRIALS, _MOST_TRIALS
        )
        count = 1 + np.cumsum([len(move.options) - 1 for move in due]).searchsorted(room)
        self._measure(design, due[:count])

    def confirm(self, design: np.ndarray, found: np.ndarray) -> bool:
        """Measure again the moves between two designs. Return whether any was out of date."""
        moved = self._chosen(design) != self._chosen(found)
        known = (each for each, used in zip(self._known.values(), moved, strict=True) if used)
        stale = [each.move for each in known if each.design is not design]
        self._measure(design, stale)
        return bool(stale)

    def _measure(self, design: np.ndarray, moves: list[Move]) -> None:
        reader, tree = self._reader, self._reader.tree
        tried = [design, *(m.made(reader, design, k) for m in moves for k in range(len(m.options)))]
        nodes = np.reshape(tried, (len(tried), len(tree), -1))
        shift = np.zeros((len(tried), sum(map(len, self._columns.values()))), "f")
        capital, running = np.zeros(nodes.shape[:2]), np.zeros(len(tried))
        for node in np.flatnonzero((nodes != nodes[0]).any(axis=(0, 2))).tolist():
            rows = np.r_[0, np.flatnonzero((nodes[:, node] != nodes[0, node]).any(axis=1))]
            batch = Batch(reader.working, nodes[rows, node])
            capital[rows, node] = batch.capital - batch.capital[0]
            for at, case in ((at, c) for at, c in self._cases.items() if reader.node[at] == node):
                load, columns = reader.loads[at], self._columns[at]
                margins, out = margins_of(batch, case, accuracy=LOOSE if case.extended else None)
                margins = softened(reader.working, np.minimum(margins - load.allowance, CUT_OFF))
                if load.priced:
                    bill = load.priced * (batch.cost_given(case, out) - batch.capital)
                    whole = margins[:, CONVERGENCE] > 0
                    running[rows[whole & whole[0]]] += bill[whole & whole[0]] - bill[0]
                place = self._first[at] + np.arange(len(columns))
                shift[rows[:, None], place] = margins[:, columns] - margins[0, columns]
                broken = margins.argmin(axis=1)[margins.min(axis=1) < 0]
                self.watched[at] = np.union1d(self.watched[at], broken)
                self.work += len(rows) * case.work + _WORK_A_BATCH
        ends = 1 + np.cumsum([len(move.options) for move in moves], dtype=np.int64)
        for move, end in zip(moves, ends, strict=True):
            key, own = move.key, slice(end - len(move.options), end)
            self._known.pop(key, None)
            self._known[key] = _Measured(move, shift[own], capital[own], running[own], design)

    def _chosen(self, design: np.ndarray) -> np.ndarray:
        """By move, the option that a design has; or -1 if another move has changed its genes."""
        nodes, chosen = self._reader.tree.split(design).tolist(), []
        for move, *_ in self._known.values():
            own, options = [nodes[move.node][gene] for gene in move.genes], move.options.tolist()
            chosen.append(options.index(own) if own in options else -1)
        return np.array(chosen, dtype=np.int64)

    def offer(
        self, design: np.ndarray, table: Table, margin: np.ndarray
    ) -> tuple[Variables, Entries]:
        """A variable for each move, and its entries in the table's rows."""
        rows, places = [], []
        for at, columns in self._columns.items():
            own = np.flatnonzero((table.case[: table.rows] == at) & (margin < np.inf))
            rows.append(own)
            places.append(self._first[at] + columns.searchsorted(table.column[own]))
        row, place, chosen = np.hstack(rows), np.hstack(places), self._chosen(design)
        width, each = (
            max(len(known.capital) for known in self._known.values()),
            np.arange(len(chosen)),
        )
        price, change = (
            np.full((len(chosen), width), np.inf),
            np.zeros((len(chosen), len(row), width), "f"),
        )
        price[:, 0] = 0
        for at, known in enumerate(self._known.values()):
            if (now := chosen[at]) >= 0:
                count, shift = len(known.capital), known.shift[:, place]
                price[at, :count], change[at, :, :count] = (
                    known.capital @ self._reader.tree.weight + known.running,
                    (shift - shift[now]).T,
                )
        variable, at = np.nonzero(np.abs(change).max(axis=2) > NEGLIGIBLE / 10)
        none = np.full(len(each), -1)
        return Variables(price, chosen.clip(0), none, each + 1, none), Entries(
            variable, row[at], change[variable, at]
        )

    def outlays(self, design: np.ndarray) -> Entries:
        """What each option of each move adds to the capital, with a row for each node."""
        known, nodes = list(self._known.values()), len(self._reader.tree)
        change = np.zeros((len(known), nodes, max(len(each.capital) for each in known)))
        for own, each, now in zip(change, known, self._chosen(design), strict=True):
            own[:, : len(each.capital)] = (each.capital - each.capital[now]).T * (now >= 0)
        move, node = np.nonzero(change.any(axis=2))
        return Entries(move, node, change[move, node])

    def applied(self, design: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """A design with these options of the moves."""
        for known, before, option in zip(
            self._known.values(), self._chosen(design), chosen, strict=True
        ):
            if option != max(before, 0):
                design = known.move.made(self._reader, design, option)
        return design

    def running(self, before: np.ndarray, after: np.ndarray) -> float:
        """What the moves between two designs add to the bills."""
        moves = zip(self._known.values(), self._chosen(before), self._chosen(after), strict=True)
        return sum(
            known.running[new] - known.running[old]
            for known, old, new in moves
            if min(old, new) >= 0
        )
