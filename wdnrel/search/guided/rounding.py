"""From a mix to catalogue sizes: mixed-integer programmes on `Moves`, checked in EPANET."""

from __future__ import annotations

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.case import Case
from wdnrel.problem.problem import Problem
from wdnrel.search.guided.allowance import Allowance
from wdnrel.search.guided.descent import COST_UNITS, PENALTY, best_mix, most_blocks
from wdnrel.search.guided.highs import Programme, Solver
from wdnrel.search.guided.linearised import points_of
from wdnrel.search.guided.moves import Moves
from wdnrel.search.guided.pipes import pipes_of

_MOST_RESPONSES = 6e7  # numbers in the dense response matrices
_FEW_GENES = 40
_NEW_ROWS = 40
_CORE, _NODES = 160, 60
_SPARE_METRES = 2e-5


class Rounder:
    """Works on one problem's pipe genes against some cases, remembering what it has checked."""

    def __init__(self, problem: Problem, cases: list[Case], allowance: Allowance) -> None:
        self._problem, self._cases, self._allowance = problem, cases, allowance
        self._pipes, self._solver = pipes_of(problem), Solver(allowance)
        structure = self._pipes.structure
        size = (len(structure.links) + structure.junction_count) * len(self._pipes.links)
        self._most_cases = min(int(_MOST_RESPONSES // size), 24)
        self._watched: list[int] = []  # cases that some design has failed, latest first
        self.checked: dict[bytes, tuple[float, float]] = {}  # violation and cost

    def check(self, genes: np.ndarray) -> tuple[float, float]:
        """A design's violation and cost."""
        if genes.tobytes() not in self.checked:
            batch = Batch(self._problem, genes[None])
            missed = np.array([batch.violation([case])[0] for case in self._cases])
            worst = [int(at) for at in np.argsort(-missed, kind="stable") if missed[at] > 0]
            self._watched = list(dict.fromkeys(worst + self._watched))
            self.checked[genes.tobytes()] = float(missed.sum()), float(batch.capital[0])
        return self.checked[genes.tobytes()]

    def best(self, count: int) -> np.ndarray:
        """The best designs checked so far."""
        keys = sorted(self.checked, key=self.checked.__getitem__)[:count]
        genes = np.frombuffer(b"".join(keys), dtype=np.int64)
        return genes.reshape(len(keys), len(self._pipes.sizes)).copy()

    def _points(self, mix: np.ndarray, flow: np.ndarray | None, most: int) -> list:
        chosen = list(dict.fromkeys([*self._watched, *range(min(len(self._cases), 4))]))[:most]
        setting = self._pipes.setting(mix, flow)
        return [p for at in chosen for p in points_of(self._pipes, self._cases[at], mix, setting)]

    def _moves(self, mix: np.ndarray, flow: np.ndarray | None = None) -> Moves | None:
        points = self._points(mix, flow, self._most_cases)
        try:
            return Moves(points) if points else None
        except RuntimeError:  # valves that fight over one head make the equations singular
            return None

    def round(
        self, mix: np.ndarray, flow: np.ndarray | None, active: list[int], tries: int
    ) -> None:
        """Find a feasible design near a mix, and improve it."""
        self._watched = list(dict.fromkeys([*active, *self._watched]))
        genes = self._pipes.rounded_up(mix)
        self.check(genes)
        if tries and (moves := self._moves(mix, flow)):
            found = self._best_moves(moves, mix, self._reach(mix), len(mix), 0.0)
            self.improve(genes if found is None else found, tries)
        if min(self.checked.values())[0] > 0:
            self.widen(self.best(1)[0], 8 if tries else 2)
            self.improve(self.best(1)[0], tries // 2)

    def _reach(self, mix: np.ndarray) -> np.ndarray:
        pipes = self._pipes
        if len(mix) <= _FEW_GENES:
            return pipes.valid
        # Leaving a pipe alone is a move of its own kind, however far it is in strength.
        untouched = (pipes.price * mix).sum(axis=1, keepdims=True) == 0
        return pipes.near(mix, 2) | (pipes.valid & ((pipes.price == 0) | untouched))

    def improve(self, genes: np.ndarray, tries: int, region: np.ndarray | None = None) -> None:
        """Follow the programmes' advice, allowing fewer changes each time that it is wrong."""
        changes, spare = max(len(genes) // 3, 8), 0.0
        for _ in range(tries):
            missed, _ = self.check(genes)
            mix = self._pipes.pure(genes)
            moves = None if self._allowance.spent else self._moves(mix)
            if moves is None:
                return
            allowed = self._reach(mix)
            if region is not None and missed == 0:
                allowed = allowed & region[:, None]
            found = self._best_moves(moves, mix, allowed, changes, spare * (missed > 0))
            if found is None or (found == genes).all():
                return
            seen = found.tobytes() in self.checked
            if self.check(found)[0] > 0:
                changes = max(int((found != genes).sum() * 0.45), 3)
                if seen or 0 < missed < 2 * self.check(found)[0]:
                    spare = max(2 * spare, 0.004)
            elif seen:
                return
            genes = found

    def widen(self, genes: np.ndarray, tries: int = 8) -> None:
        """Repair by sparse programmes that may only enlarge pipes; these suit any size."""
        pipes = self._pipes
        for _ in range(tries):
            if self.check(genes)[0] == 0 or self._allowance.spent:
                return
            mix = pipes.pure(genes)
            stronger = pipes.rank >= pipes.rank[np.arange(len(genes)), genes, None]
            points = self._points(mix, None, most_blocks(pipes))
            for point in points:
                point.below += np.where(point.below > 0, 0.02, 0)
            found = points and best_mix(points, mix, pipes.valid & stronger, 0.3, self._solver)
            if not found or (pipes.rounded_up(found[0]) == genes).all():
                return
            genes = pipes.rounded_up(found[0])
        self.check(genes)

    def _best_moves(
        self, moves: Moves, mix: np.ndarray, allowed: np.ndarray, changes: int, spare: float
    ) -> np.ndarray | None:
        """Relax first, to find the rows that bind and the moves worth branching on."""
        pipes, home = self._pipes, mix.argmax(axis=1)
        start = moves.after(pipes.pure(home)) - spare - _SPARE_METRES
        allowed = allowed.copy()
        allowed[np.arange(len(home)), home] = False
        genes, options = np.nonzero(allowed)
        if not len(genes):
            return home
        rows = np.sort(np.argsort(start, kind="stable")[:_NEW_ROWS])

        def mixed(shares: np.ndarray) -> np.ndarray:
            result = pipes.pure(home)
            np.add.at(result, (genes, options), shares)
            np.subtract.at(result, (genes, home[genes]), shares)
            return result

        def unseen(shares: np.ndarray) -> np.ndarray:
            margins = moves.after(mixed(shares)) - spare
            margins[rows] = np.inf
            return np.argsort(margins, kind="stable")[: min((margins < 0).sum(), _NEW_ROWS)]

        def programme() -> Programme:
            return self._programme(moves, mix, home, genes, options, rows, start, changes)

        for _ in range(12):
            relaxed = self._solver.linear(programme())
            if relaxed is None:
                return None
            shares = relaxed.x[: len(genes)]
            if not len(more := unseen(shares)):
                break
            rows = np.union1d(rows, more)
        # The relaxation's whole moves are taken; only the nearest calls are left open.
        margins = moves.after(mixed(shares))
        rows = np.intersect1d(rows, np.argsort(margins, kind="stable")[: 3 * _NEW_ROWS])
        doubt = np.abs(relaxed.reduced_costs[: len(genes)])
        whole = relaxed.duals[len(relaxed.duals) - len(home) - 1 : -1]
        closeness = np.full(len(home), np.inf)
        np.minimum.at(closeness, genes, np.where(shares > 1 - 1e-6, -whole[genes] + doubt, doubt))
        taken = shares > 1e-6
        open_moves = np.zeros(len(genes), dtype=bool)
        open_moves[np.argsort(np.where(shares > 1 - 1e-6, closeness[genes], doubt))[:_CORE]] = True
        open_genes = np.isin(genes, genes[open_moves | (taken & (shares < 1 - 1e-6))])
        kept = taken | open_moves
        settled = (taken & ~open_genes)[kept]
        genes, options = genes[kept], options[kept]
        for _ in range(3):
            core = programme()
            core.lower[: len(genes)] = settled
            integer = np.arange(len(core.cost)) < len(genes)
            found = self._solver.integer(core, integer, _NODES, 1e-5 * COST_UNITS)
            if found is None:
                return None
            shares = np.round(found[: len(genes)])
            if not len(more := unseen(shares)):
                break
            rows = np.union1d(rows, more)
        return mixed(shares).argmax(axis=1)

    def _programme(
        self,
        moves: Moves,
        mix: np.ndarray,
        home: np.ndarray,
        genes: np.ndarray,
        options: np.ndarray,
        rows: np.ndarray,
        start: np.ndarray,
        changes: int,
    ) -> Programme:
        """Columns are the moves away from `home`, then a shortfall for each row."""
        from scipy import sparse

        pipes, count = self._pipes, len(genes)
        effects = moves.effects(rows, genes, options) - moves.effects(rows, genes, home[genes])
        effects[np.abs(effects) < 1e-5] = 0
        one_each = sparse.csr_array((np.ones(count), (genes, np.arange(count))), (len(home), count))
        matrix = sparse.block_array(
            [
                [sparse.csr_array(effects), sparse.eye_array(len(rows))],
                [one_each, None],
                [sparse.csr_array(np.ones((1, count))), None],
            ]
        )
        price = pipes.price[genes, options] - pipes.price[genes, home[genes]]
        return Programme(
            cost=np.append(
                price * COST_UNITS / pipes.cost_scale(mix), np.full(len(rows), 30 * PENALTY)
            ),
            lower=np.zeros(count + len(rows)),
            upper=np.append(np.ones(count), np.full(len(rows), np.inf)),
            matrix=matrix,
            row_lower=np.append(-start[rows], np.full(len(home) + 1, -np.inf)),
            row_upper=np.concatenate([np.full(len(rows), np.inf), np.ones(len(home)), [changes]]),
        )
