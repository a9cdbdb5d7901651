"""Improve a design with every kind of decision free, under a penalty that tightens until it holds.

Tanks must end a day within narrow bounds, which almost any change upsets and another restores.
A lax penalty lets a design pass through such states.
"""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.candidate import NONE
from wdnrel.methods.guided.repair import GROWING, Repair
from wdnrel.search.allowance import Allowance

# Shares of the cost, for a metre. Beyond the last, limits are hard.
LAX, FIRM, _STRICTEST = 0.002, 0.05, 5.0
_TIGHTENING = 3.0
_TRIFLE, _WORTHWHILE, _HOPE = 1e-4, 2e-3, 5e-3  # shares of the cost
_IDLE_ROUNDS, _MOST_ROUNDS, _MOST_PROPOSALS = 2, 40, 12
_MUCH = 0.3  # of the cost, as a lax penalty
FEW_PIPES = 100  # which are all open; of more, only those that are paid for or would help


def _follow(repair: Repair, spend: Allowance, rng: np.random.Generator) -> None:
    """Take the table's proposals, more boldly while they prove right, until they gain no more."""
    best, least, caution, strayed = repair.save(), repair.merit, 1, False
    for _ in range(_MOST_PROPOSALS):
        if caution > GROWING.start or spend.spent:
            break
        few = len(repair.pipes.sizes) <= FEW_PIPES
        opened = repair.everything() if few else np.union1d(repair.works(), repair.helpers())
        found, promise = repair.propose(opened, caution, rng)
        hopeful = promise < least - _TRIFLE * repair.scale and (found != repair.design).any()
        if hopeful:
            repair.move_to(found)
        if repair.merit < least:
            gain, best, least = least - repair.merit, repair.save(), repair.merit
            caution, strayed = (
                max(caution - (not strayed), 0) + 2 * (gain < _TRIFLE * repair.scale),
                False,
            )
        elif hopeful and not strayed:  # the table can often repair its own error
            strayed = True
        elif strayed:
            repair.go_back(best)
            caution, strayed = caution + 2, False
        else:
            break
    repair.go_back(best)
    repair.tidy()


def descend(
    repair: Repair,
    penalty: float,
    bar: float,
    spend: Allowance,
    rng: np.random.Generator,
    held: np.ndarray = NONE,
    until_it_holds: bool = False,
    rounds: int = _MOST_ROUNDS,
) -> None:
    """Genes that are `held` stay until the rest have settled around them.

    It is given up once it cannot well beat `bar`, since a stricter penalty only adds to its merit.
    """
    usual, repair.penalty, idle = repair.penalty, penalty, 0
    operation = np.flatnonzero(~repair.reader.working.genes.lasting)
    for _ in range(rounds):
        if spend.spent or idle == _IDLE_ROUNDS or (until_it_holds and repair.holds):
            break
        # While much is missed, the cheapest thing would be to stop the pumps.
        unbuilt = len(repair.pipes.sizes) and LAX * repair.deficit > _MUCH and not idle
        repair.measure(np.r_[held, operation] if unbuilt else held, rng)
        repair.held, before = held, repair.merit
        _follow(repair, spend, rng)
        gain, scale, behind = before - repair.merit, repair.scale, repair.merit - bar
        if gain > max(
            _WORTHWHILE * scale,
            0.05 * repair.penalty * repair.deficit,
            (behind - _HOPE * scale) / 4,
        ):
            idle = 0
        elif behind > _HOPE * scale * (1 + 3 * bool(len(held))):
            break
        elif len(held):
            held = NONE
        elif repair.penalty < repair.hard and not repair.holds:
            tighter = _TIGHTENING * repair.penalty
            repair.penalty = tighter if tighter < _STRICTEST * scale else repair.hard
        else:
            idle += 1
    repair.penalty, repair.trials, repair.held = usual, None, NONE
