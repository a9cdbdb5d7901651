"""Pipes, equipment and operation take turns on one design, each as often as it pays.

A turn is a few tasks side by side. Each perturbs the design, repairs it, and keeps what is better;
their gains are then pooled.
"""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided import building
from wdnrel.methods.guided.attempts import change_equipment, reroute_pipes
from wdnrel.methods.guided.candidate import NONE
from wdnrel.methods.guided.pumping.layout import can_plan
from wdnrel.methods.guided.pumping.operating import plan_pumping
from wdnrel.methods.guided.repair import CAUTIOUS, GROWING, Attempt, Repair
from wdnrel.methods.guided.state import Account, Notes, Search
from wdnrel.problem.working import Working
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.linear.reading import Reader
from wdnrel.search.patience import worth_another
from wdnrel.search.pricing import seconds_to_confirm
from wdnrel.search.run import Run

TASKS = 4
# A task's work, in microseconds and in checks of every loading: long enough to pay for the turn's
# own check, and short enough for checkpoints.
_LEAST_WORK, _CHECKS_A_TASK, _MOST_WORK = 4e5, 3, 1.2e7
_WORK_A_GENE = 3e3  # a small network has fewer perturbations worth trying
_WORK_IN_ALL = 6e8  # with no budget; about six minutes on two cores
_TRIFLE, _NEWS = 2e-4, 0.01  # shares of the cost: a gain that does not pay, and one that revives
_LEAST_SHARE = 0.12  # of the work, for a kind of turn that is not yet given up
_PATIENCE_WITH_TIME = 4  # times the usual, where the user has allowed a time
_CHECKS_TO_FINISH = 2.0  # the time that the tasks leave: to pool their gains, and to check them
_LENIENT, _STRICTEST = 0.007, 5e3  # shares of the cost, for a metre
_SLIGHT, _STRICTER = 0.5, 1.5  # metres, beyond which that share rises by this factor each turn
_CHECKS_APART, _MENDS = 8, 15  # times the work of a check; and the runs that making one hold takes
_TIME_TO_TRIM, _LONGEST_CHECK = 0.04, 0.06  # of the budget
_LEAST_FOR_TASKS = 0.15  # of what is left of it


class Turn(NamedTuple):
    suits: Callable[[Working], bool]
    attempt: Attempt
    patience: Callable[[Repair], int]  # attempts that may fail in a row
    tasks: int = TASKS


def _needs_trials(working: Working) -> bool:
    """Planning on the tanks' volumes values all other equipment, but cannot place a tank."""
    placed = any(part.risers.size for part in working.genes.parts)
    return placed or not (working.genes.only_pipes or can_plan(working))


TURNS = {
    "operation": Turn(
        can_plan,
        plan_pumping,
        lambda repair: 12 + min((len(repair.design) - len(repair.everything())) // 2, 200),
        tasks=2,
    ),
    "equipment": Turn(
        _needs_trials,
        change_equipment,
        lambda repair: 4 + 2 * min(len(repair.design) - len(repair.everything()), 20),
        tasks=2,
    ),
    "pipes": Turn(
        lambda working: len(working.pipes.sizes) > 0,
        reroute_pipes,
        lambda repair: 10 * min(len(repair.built()), 60) + 2 * len(repair.built()),
    ),
}


class _Change(NamedTuple):
    gain: float
    places: np.ndarray
    before: np.ndarray
    after: np.ndarray


def task_work(reader: Reader) -> float:
    """The microseconds of one task."""
    least = min(_LEAST_WORK, _WORK_A_GENE * len(reader.working.genes.sizes) * len(reader.tree))
    return float(np.clip(_CHECKS_A_TASK * reader.work.sum(), least, _MOST_WORK))


def _task(shared: Repair, turn: str, seed: int, spend: Allowance) -> tuple[list[_Change], int, int]:
    """The changes that paid, the count of attempts, and their work."""
    repair, rng, changes, attempts = shared.copy(), np.random.default_rng(seed), [], 0
    if len(repair.tree) > 1:  # one attempt can take a good part of a plan's budget
        repair.allowance = spend
    while repair.work < task_work(repair.reader) and not spend.spent:
        before, attempts = repair.design, attempts + 1
        gain = repair.attempt(TURNS[turn].attempt, spend, rng)
        if len(places := np.flatnonzero(repair.design != before)):
            changes.append(_Change(gain, places, before[places], repair.design[places]))
    return changes, attempts, repair.work


def _pool(
    repair: Repair, changes: list[_Change], spend: Allowance, rng: np.random.Generator
) -> None:
    """Make the changes of separate tasks together, as far as they still pay."""
    for _, places, before, after in changes:
        home, bar, design = repair.save(), repair.merit, repair.design.copy()
        if spend.spent and repair.work:
            return
        design[places], fits = after, (home.design[places] == before).all()
        design = repair.tree.nested(design)
        if fits or repair.cost(design) < bar:
            repair.move_to(design, bar, wariness=1.5)
            repair.go_back(
                repair.mend(NONE, bar, rng, rounds=GROWING if fits else CAUTIOUS) or home
            )
            repair.tidy()


def _next_turn(accounts: dict[str, Account]) -> str | None:
    """Each kind gets a share of the work that follows its recent rate of gain."""
    going = {name: account for name, account in accounts.items() if account["idle"] >= 0}
    total = sum(account["rate"] for account in going.values()) or 1.0
    shares = {name: max(each["rate"] / total, _LEAST_SHARE) for name, each in going.items()}
    return min(going, key=lambda name: going[name]["work"] / shares[name], default=None)


def _penalty(run: Run, notes: Notes, repair: Repair) -> float:
    """For a metre, in a lenient search. It rises while a miss stays, and falls once it is gone."""
    falling = repair.deficit > 3 * building.MENDABLE and notes.get("gain", 1) >= _NEWS
    urgent = not run.archive.feasible
    stays = repair.deficit > (0 if urgent else _SLIGHT) and not falling
    # Pipes mend at many times the cost of a plan, so they alone do not show that it is too low.
    steps = (1 + urgent) * (notes.get("turn") != "pipes") if stays else -1
    share = notes.get("penalty", 0) * _STRICTER**steps
    notes["penalty"] = min(max(share, notes.get("least_penalty", _LENIENT)), _STRICTEST)
    if stays and urgent and share < _STRICTEST:  # what did not pay may do so now
        for account in notes["accounts"].values():
            account["idle"] = 0
    return notes["penalty"] * repair.scale


def _taken_up(run: Run, state: Search, last: bool) -> Repair:
    """The latest design. It, or a copy that is made to hold, is also put forward, as often as the
    cost of its checks allows."""
    working, notes, lenient = run.working, state["notes"], building.is_lenient(run.working)
    strict = working.finer_solves * len(working.structure.links) + lenient * _MENDS * working.work
    waited = notes.get("work", 0) - notes.get("checked", 0)
    due = (
        last or waited >= _CHECKS_APART * strict * len(run.tree.duties) or not run.archive.feasible
    )
    if due and not lenient:
        began, notes["checked"] = time.perf_counter(), notes.get("work", 0)
        repair = building.checked(run, state)
        notes["seconds"] = max(time.perf_counter() - began, notes.get("seconds", 0) / 2)
        return repair
    began, repair = time.perf_counter(), building.opened(run, state)
    repair.penalty = penalty = _penalty(run, notes, repair) if lenient else repair.hard
    merit, near = repair.merit, repair.deficit < (_SLIGHT if lenient else building.MENDABLE)
    due |= waited >= 2 * strict and not lenient  # a great gain is not left to wait
    notes["seconds"] = max(time.perf_counter() - began, notes.get("seconds", 0))
    if last or (due and near and waited >= strict and merit < (1 - _NEWS) * run.archive.best):
        notes["checked"], sound = notes.get("work", 0), building.checked(run, state)
        notes["seconds"] = max(time.perf_counter() - began, notes["seconds"] / 2)
        sound.penalty = penalty
        repair = sound if sound.merit < merit or last else repair
        state["design"] = repair.design
    return repair


def _share_for_tasks(run: Run, notes: Notes) -> float:
    """Of the budget that is left, once their gains can still be checked and trimmed."""
    budget, checking = run.budget, notes.get("seconds", 0)
    if run.archive.feasible:  # one hard mend says little of the next, and there is a way back
        checking = min(checking, _LONGEST_CHECK * budget.max_seconds)
    checking = max(checking, seconds_to_confirm(run) / 2)
    checks_left = min(budget.seconds_left / checking, budget.solves_left / run.working.solves)
    return 1 - max(
        _CHECKS_TO_FINISH / max(checks_left, 1e-9),
        _TIME_TO_TRIM / max(1 - budget.share_spent, 1e-9),
    )


def _wind_up(state: Search) -> bool:
    """Finish what there is, and leave the rest to a run that resumes with more budget."""
    state["stages"][1:1] = ["check", "trim", "wait", state["stages"][0]]
    return False


def take_turn(run: Run, state: Search) -> bool:
    """Check the latest design, put it forward, and give it to the kind of turn that is due."""
    notes, budget = state["notes"], run.budget
    names = [name for name, turn in TURNS.items() if turn.suits(run.working)]
    accounts = notes.setdefault(
        "accounts", {n: Account(steps=0, idle=0, work=0, rate=0) for n in names}
    )
    if (name := _next_turn(accounts)) is None:
        _taken_up(run, state, last=True)
        return False
    if notes.get("work") and _share_for_tasks(run, notes) < _LEAST_FOR_TASKS:
        return _wind_up(state)
    repair = _taken_up(run, state, last=False)
    if (share := _share_for_tasks(run, notes)) < _LEAST_FOR_TASKS:  # after a long check
        return _wind_up(state)
    count = TURNS[name].tasks
    seeds, spends = run.rng.integers(1 << 62, size=count).tolist(), allowances(budget, count, share)
    tasks = [(name, *task) for task in zip(seeds, spends, strict=True)]
    changes, attempts, work = zip(*run.workers.map(_task, repair.copy(), tasks), strict=True)
    before, scale, repair.warm, repair.work = repair.merit, repair.scale, True, 0
    near = repair.deficit < building.MENDABLE
    best_first = sorted(changes, key=lambda own: -sum(change.gain for change in own))
    _pool(
        repair, [each for own in best_first for each in own], allowances(budget, 1, 0.4)[0], run.rng
    )
    if near and repair.deficit > building.MENDABLE and "penalty" in notes:
        notes["least_penalty"] = _STRICTER**3 * notes["penalty"]  # it paid to let tanks run dry
    else:
        state["design"] = repair.design
    timed = np.isfinite(budget.max_seconds)
    # A penalty that rises and falls would make each step of a circle look like a gain.
    met, key = notes.setdefault("met", []), zlib.crc32(repair.design.tobytes())
    gain = min((before - repair.merit) / max(scale, before), 1.0) * (key not in met)
    met += [key] * (key not in met)
    notes["turn"], notes["gain"] = name, gain
    patience = TURNS[name].patience(repair) * (_PATIENCE_WITH_TIME if timed and repair.holds else 1)
    _settle(accounts, name, gain, sum(work), 1 + patience // max(sum(attempts), 1))
    notes["work"] = notes.get("work", 0) + sum(work)
    return timed or notes["work"] < _WORK_IN_ALL


def _settle(
    accounts: dict[str, Account], name: str, gain: float, work: float, patience: int
) -> None:
    """Book a turn. A kind that is given up is marked by an `idle` of -1."""
    own = accounts[name]
    own["rate"] = (own["rate"] * bool(own["steps"]) + gain / max(work, 1)) / (
        1 + bool(own["steps"])
    )
    for account in accounts.values():
        account["work"] *= 0.9  # so that shares are of recent work
        account["idle"] *= gain < _NEWS
    own["work"] += work
    if not worth_another(own, gain > _TRIFLE, patience):
        own["idle"] = -1
