"""Improve one design leg by leg, under a penalty that tightens until the limits hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wdnrel.methods.guided.operation.gauge import Gauge
from wdnrel.methods.guided.operation.local_model import LocalModel, Move, proposals
from wdnrel.methods.guided.operation.moves import fewer, first_moves, made, moves_from
from wdnrel.methods.guided.operation.probe import COST, MARGINS, deficit, penalised
from wdnrel.methods.guided.state import Walk
from wdnrel.methods.guided.target import Target
from wdnrel.search.patience import worth_another
from wdnrel.search.run import Run

# The penalty for a metre of deficit, as a share of the cost.
LAX, FIRM, _STRICTEST = 0.002, 0.04, 5.0
# Tanks must end a day within narrow bounds, which almost any change of a pipe upsets and a change
# of schedule restores. So until a design is to be made sound, small misses count only this much.
LENIENT = 0.1
_FIRST_PENALTY = 0.15  # in all, as a share of the cost: mains that matter most are then laid first
_TIGHTENING = 2.0
# A limit that stays missed counts this much more each time, so that others give way to it. Raising
# all penalties alike would only deepen the hollow that the walk is stuck in.
_STRESS, _ROUGH_STRESSES, _EXACT_STRESSES = 8.0, 2, 6
_WORTHWHILE = 5e-4  # a gain, as a share of the cost
_HOPELESS, _FAIR_TRIAL = 0.008, 4  # a share of the cost; rounds to catch up in, at the last pace
_PROPOSALS, _CORRECTIONS = 12, 1  # designs at a time; tries to repair the model's error
_RENEWED = 12  # of the oldest moves, those measured again in each round
_SETTLING_ROUNDS, _IDLE_ROUNDS, _MOST_ROUNDS, _MOST_LEGS = 4, 2, 40, 60
_LEG_WORK = 1e7  # solves times links, or some seconds, after which a leg stops for a checkpoint
MENDABLE, _NEARLY_SOUND = 0.6, 10.0  # metres of deficit
_SAFETY = 0.01  # metres, against the differences between EPANET's versions and accuracies


def begin(
    kind: Any,
    genes: np.ndarray,
    strictness: float,
    *,
    spare: float = 0.0,
    strain: float = 0.0,
    tank_weight: float = 1.0,
    rival: float = np.inf,
    held: Sequence[int] = (),
    fixed: Sequence[int] = (),
) -> Walk:
    """A walk from `genes`; see `Walk`."""
    return Walk(
        kind=kind,
        first=genes,
        genes=genes,
        strictness=strictness,
        spare=max(spare, _SAFETY) if kind == "exact" else spare,
        strain=strain,
        tank_weight=tank_weight,
        rival=rival,
        held=list(held),
        fixed=list(fixed),
        steps=0,
        idle=0,
        cost=np.inf,
        deficit=np.inf,
        best=None,
        best_cost=np.inf,
    )


class _Leg:
    """Rounds on one local model, whose moves are measured again only as they come into use."""

    def __init__(self, run: Run, walk: Walk, gauge: Gauge, scale: float) -> None:
        self._run, self._walk, self._gauge = run, walk, gauge
        self._scale = scale * (1 + walk["strain"] / 3)  # about what priced strain adds to a cost
        self._rounds = self._free_rounds = self._moved = self._stressed = 0
        self.given_up = False
        self._strictest, self._most_stresses = FIRM, _ROUGH_STRESSES
        if walk["kind"] == "exact":
            self._strictest, self._most_stresses = _STRICTEST, _EXACT_STRESSES
        elif gauge.is_hasty:  # its last misses may be the long step's own
            self._strictest = 4 * LAX
        if not walk["held"]:
            walk["genes"] = run.working.genes.canonical(walk["genes"][None])[0]
        self._start_model()
        if walk["kind"] == "fresh" and not walk["steps"]:
            walk["strictness"] = min(LAX, _FIRST_PENALTY / max(walk["deficit"], 1.0))
        self._first = walk["cost"], walk["deficit"]
        self._was_strictest = walk["strictness"] >= _STRICTEST

    def _start_model(self) -> None:
        self._model = LocalModel(self._run.working)
        self._tried = {self._walk["genes"].tobytes()}
        row = self._gauge.settle_on(self._walk["genes"], self._walk["strictness"] >= FIRM)
        self._stress = np.ones(len(row), np.float32)
        self._stand_at(self._walk["genes"], row)

    def _stand_at(self, genes: np.ndarray, row: np.ndarray) -> None:
        self._walk["genes"], self._row, self._moved = genes, row, self._moved + 1
        self._walk["cost"] = float(row[COST])
        self._walk["deficit"] = float(deficit(row + self._gauge.error))

    @property
    def _weight(self) -> float:
        return self._walk["strictness"] * self._scale

    def _value(self, table: np.ndarray) -> np.ndarray:
        return penalised((table + self._gauge.error) * self._stress, self._weight)

    def _held(self) -> list[int]:
        walk, genes = self._walk, self._run.working.genes
        held = walk["fixed"] + walk["held"]
        if walk["strictness"] < LAX / 4 and len(genes.pipes.sizes):  # tanks would only shrink
            return held + list(range(len(genes.pipes.sizes), len(genes.sizes)))
        rough = walk["strictness"] <= LAX and walk["deficit"] > _NEARLY_SOUND
        return held + genes.fine_tuning * rough

    def _designs(self, moves: list[Move], since: float) -> tuple[list[Move], np.ndarray]:
        centre, when = self._walk["genes"], self._model.measured
        moves = [move for move in dict.fromkeys(moves) if when.get(move, -1) < since]
        return made(self._run, centre, fewer(self._run, centre, moves))

    def _survey(self, moves: list[Move]) -> None:
        """Learn roughly what moves do. Those that are then proposed are due to be measured."""
        centre, when = self._walk["genes"], self._moved - 0.5
        moves, designs = self._designs(moves, when)
        if moves:
            self._model.note(centre, moves, self._gauge.effects(centre, designs), when)

    def _measure(self, moves: list[Move]) -> tuple[np.ndarray, np.ndarray]:
        """Those that have not been measured from here. Give their designs and rows."""
        moves, designs = self._designs(moves, self._moved)
        if not moves:
            return designs, np.zeros((0, len(self._row)))
        table = self._gauge(designs)
        self._model.note(self._walk["genes"], moves, table - self._row, self._moved)
        return designs, table

    def _due(self, held: list[int]) -> list[Move]:
        """The moves that are new, and some that are old or far."""
        run, centre, when = self._run, self._walk["genes"], self._model.measured
        near, far = (moves_from(run, centre, held, far) for far in (False, True))
        known = {gene for gene, _ in when}
        new = [move for move in near if move[0] in known and not self._model.knows(move)]
        shuffled = [far[at] for at in run.rng.permutation(len(far))]
        old = sorted(shuffled, key=lambda move: when.get(move, self._moved // 2))[:_RENEWED]
        return new + first_moves(run, centre, [*held, *known]) + old

    def _proposed(self, point: np.ndarray, row: np.ndarray, held: list[int]) -> np.ndarray:
        offer = self._model.offer(point, row + self._gauge.error, self._weight, held, self._stress)
        if offer is None:
            return point[None][:0]
        seeds = self._run.rng.integers(1 << 62, size=(2, _PROPOSALS // 2)).tolist()
        found = self._run.workers.map(proposals, offer, [(half,) for half in seeds])
        designs = np.unique(np.vstack(found), axis=0)
        return designs[[design.tobytes() not in self._tried for design in designs]]

    def _round(self) -> float:
        """Move to the best design that the model leads to. Return the gain, as a share."""
        centre, held = self._walk["genes"], self._held()
        met = [(centre[None], self._row[None])]
        if self._walk["kind"] == "kicked":  # most come to nothing, so they must be cheap
            self._survey(self._due(held))
        else:
            met.append(self._measure(self._due(held)))
        hoped = self._proposed(centre, self._row, held)
        rows, genes = np.nonzero(hoped != centre)
        met.append(
            self._measure(list(zip(genes.tolist(), hoped[rows, genes].tolist(), strict=True)))
        )
        point, row = centre, self._row
        for _ in range(1 + _CORRECTIONS):
            if not len(designs := self._proposed(point, row, held)):
                break
            self._tried.update(design.tobytes() for design in designs)
            met.append((designs, table := self._gauge(designs)))
            # Go on from the best even if it is worse: the model can often repair its own error.
            best = self._value(table).argmin()
            point, row = designs[best], table[best]
        designs, table = (np.vstack(part) for part in zip(*met, strict=True))
        values = self._value(table)
        if best := values.argmin():
            self._stand_at(designs[best], table[best])
            sites = self._run.working.genes.sites
            if (designs[best, sites] != centre[sites]).any():
                self._start_model()
        self._walk["deficit"] = float(deficit(self._row + self._gauge.error))
        return float(values[0] - values[best]) / self._scale

    def go(self) -> bool:
        """Take rounds while they pay or the penalty tightens. Return whether more are due."""
        run, walk, idle = self._run, self._walk, 0
        first_solve, links = run.budget.solves, len(run.working.structure.links)
        while idle < _IDLE_ROUNDS and self._rounds < _MOST_ROUNDS:
            gain, self._rounds = self._round(), self._rounds + 1
            idle = 0 if gain >= _WORTHWHILE or walk["held"] else idle + 1
            building = walk["strictness"] < LAX
            if self._rounds >= _SETTLING_ROUNDS and not building:
                walk["held"] = []
            if self.given_up or self._is_hopeless(gain):
                return False
            stalled = building or gain < 20 * _WORTHWHILE
            if walk["deficit"] > 0 and stalled and self._tighten():
                idle = 0
            elif building:
                walk["strictness"] = LAX
            if not self._rounds % _SETTLING_ROUNDS or idle:
                self._gauge.learn(walk["genes"])
            if self._gauge.is_outdated or (run.budget.solves - first_solve) * links > _LEG_WORK:
                walk["held"] *= building
                self._raise_penalty(_TIGHTENING**self._stressed)  # stresses last only a leg
                return True
        return False

    def _tighten(self) -> bool:
        """Make misses count for more, if they still can."""
        walk = self._walk
        if walk["strictness"] < FIRM / 2 or self._stressed == self._most_stresses:
            self.given_up = self._stressed > 0 and walk["deficit"] > MENDABLE
            return self._raise_penalty(_TIGHTENING ** (1 + (walk["strictness"] > 2 * FIRM)))
        self._stress[MARGINS][(self._row + self._gauge.error)[MARGINS] < 0] *= _STRESS
        self._stressed += 1
        return True

    def _raise_penalty(self, factor: float) -> bool:
        before = self._walk["strictness"]
        self._walk["strictness"] = max(min(before * factor, self._strictest), before)
        return self._walk["strictness"] > before

    def _is_hopeless(self, gain: float) -> bool:
        """Whether the walk is too far behind its rival; a stricter penalty only adds to that."""
        walk = self._walk
        # Past a firm penalty, a miss is small and costs less to mend than its penalty says.
        weight = min(walk["strictness"], 2 * FIRM) * self._scale
        behind = (
            float(penalised(self._row + self._gauge.error, weight) - walk["rival"]) / self._scale
        )
        self._free_rounds += not walk["held"]
        self.given_up = self._free_rounds > 2 and behind > _HOPELESS + _FAIR_TRIAL * gain
        return self.given_up

    @property
    def is_stuck(self) -> bool:
        """Whether a leg has left most of the deficit, though misses counted for all they can."""
        left, first = self._walk["deficit"], self._first[1]
        pressed = self._was_strictest or (self._stressed > 1 and left > MENDABLE)
        return pressed and left > first / 2 and not self._gauge.is_outdated

    @property
    def gain(self) -> float:
        cost, missed = self._first
        saved = cost - self._walk["cost"] + self._weight * (missed - self._walk["deficit"])
        return saved / self._scale


def advance(run: Run, walk: Walk, target: Target, scale: float, found: Callable[[], None]) -> bool:
    """Go a leg, on a problem whose designs cost about `scale`. Return whether to go on.

    `found` is called whenever the walk has a new `best`.
    """
    leg = _Leg(run, walk, Gauge(run, walk, target, scale, found), scale)
    unfinished = leg.go()
    if unfinished:
        walk["steps"] += 1
    # A second leg seldom gains what another kick would; the best ends are kicked again anyway.
    paid = leg.gain >= 4 * _WORTHWHILE and walk["kind"] != "kicked"
    paid &= walk["kind"] != "fresh" or not walk["steps"] or walk["deficit"] > MENDABLE
    going = unfinished or worth_another(walk, paid, 1)
    return going and not (leg.given_up or leg.is_stuck) and walk["steps"] < _MOST_LEGS
