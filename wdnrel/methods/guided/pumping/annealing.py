"""Anneal a plan on the tanks' volumes alone.

Numba notices changes to this file only. After changing `volumes`, delete __pycache__.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inlined, inner
from wdnrel.methods.guided.pumping.layout import AT_FIRST, SCHEDULED, START, STOP, Switches
from wdnrel.methods.guided.pumping.volumes import Volumes, Work, forecast, work_for

_LAX_SHARE = 0.8  # of the trials
_COOLING = 0.01  # the last temperature, over the first


@inner
def _missed(model: Volumes, links: Switches, plan: np.ndarray, work: Work, room: float) -> float:
    """The worse of the penalties with a drift either way, or the first that exceeds `room`."""
    worst, cost, drifts = 0.0, work.cost[0], False
    for drift in model.drift:
        drifts |= drift != 0
    for lean in (-1.0, 1.0):
        if drifts and worst <= room:
            work.lean[0] = lean
            worst = max(worst, forecast(model, links, plan, work) - work.cost[0])
    work.lean[0], work.cost[0] = 0.0, cost
    return worst


@inlined
def _below(work: Work, count: int) -> int:
    """A random whole number."""
    work.seed[0] = work.seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int(work.seed[0] >> np.uint64(33)) * count >> 31


@inlined
def _edge(running: np.ndarray, work: Work, state: int) -> int:
    """A random period in this state that is next to one in the other, if one is soon found."""
    count, at = len(running), 0
    for _ in range(2 * count):
        at = _below(work, count)
        if running[at] == state and running[at - 1] + running[(at + 1) % count] != 2 * state:
            break
    return at


@inlined
def _reschedule(running: np.ndarray, work: Work) -> None:
    count, draw = len(running), _below(work, 10)
    if draw < 4:
        running[_edge(running, work, draw % 2)] ^= 1
    elif draw < 8:  # an hour moves to the end of a run, or anywhere
        running[_edge(running, work, 1) if draw < 7 else _below(work, count)] = 0
        running[_edge(running, work, 0) if draw > 4 else _below(work, count)] = 1
    else:  # two stretches change places
        first, second = _below(work, count), _below(work, count)
        for step in range(1 + _below(work, 1 + count // 6)):
            here, there = (first + step) % count, (second + step) % count
            running[here], running[there] = running[there], running[here]


@inlined
def _move_levels(own: np.ndarray, periods: int, choices: int, work: Work) -> None:
    draw, first = _below(work, 16), _below(work, periods)
    step = (1 + _below(work, 1 + _below(work, choices))) * (2 * _below(work, 2) - 1)
    if draw == 0:
        own[AT_FIRST, 0] ^= 1
        return
    for period in range(0 if draw < 3 else first, periods if draw < 3 else first + 1):
        for end in range(2):
            if draw % 3 != end:
                own[end, period] = min(max(own[end, period] + step, 0), choices - 1)
        if own[START, period] > own[STOP, period]:
            own[START, period] = own[STOP, period] = own[
                STOP if draw % 3 == START else START, period
            ]


@inlined
def _starts_too_often(running: np.ndarray, most: float, day: int) -> bool:
    starts = 0
    for period in range(len(running)):
        starts = starts * (period % day > 0) + (running[period] > running[period - 1])
        if starts > most:
            return True
    return False


@inlined
def _vary(links: Switches, plan: np.ndarray, fixed: np.ndarray, link: int, work: Work) -> bool:
    """Change one link's plan. Return whether that is allowed."""
    if links.tank[link] != SCHEDULED:
        _move_levels(plan[link], links.periods[link], links.choices[link], work)
        return True
    running = plan[link, START, : links.periods[link]]
    _reschedule(running, work)
    for period in range(len(running)):
        if fixed[link, period] >= 0:
            running[period] = fixed[link, period]
    return not _starts_too_often(running, links.most_starts[link], links.day[link])


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inlined
def _differences(one: np.ndarray, other: np.ndarray) -> int:
    count = 0
    for at in range(len(one)):
        count += one[at] != other[at]
    return count


@compiled
def _anneal(
    model: Volumes,
    links: Switches,
    plans: np.ndarray,
    flat: np.ndarray,
    fixed: np.ndarray,
    free: np.ndarray,
    work: Work,
    trials: int,
    heat: float,
    tether: float,
    laxness: float,
) -> float:
    first, kept, tried, best = flat[0], flat[1], flat[2], flat[3]
    whole = forecast(model, links, plans[0], work)
    kept_cost = work.cost[0]
    kept_missed = max(whole - kept_cost, _missed(model, links, plans[0], work, np.inf))
    record = value = kept_cost + kept_missed
    for trial in range(trials):
        _copy(kept, tried)
        allowed = True
        for _ in range(1 + (_below(work, 3) == 0) + (_below(work, 10) == 0)):
            allowed &= _vary(links, plans[2], fixed, free[_below(work, len(free))], work)
        if not allowed or not _differences(tried, kept):
            continue
        whole = forecast(model, links, plans[2], work)
        cost, missed = work.cost[0] + tether * _differences(tried, first), whole - work.cost[0]
        strictness = laxness ** max(1 - trial / (_LAX_SHARE * trials), 0.0)
        luck = -np.log((1 + _below(work, 1 << 20)) / (1 << 20))
        room = (
            kept_missed
            + (heat * _COOLING ** (trial / trials) * luck + kept_cost - cost) / strictness
        )
        most = max(room, record - cost)
        if missed <= most:
            missed = max(missed, _missed(model, links, plans[2], work, most))
        if missed <= room:
            kept_cost, kept_missed = cost, missed
            _copy(tried, kept)
        if cost + missed < record:
            record, value = cost + missed, work.cost[0] + missed
            _copy(tried, best)
    return value


class Effort(NamedTuple):
    """How to anneal."""

    seed: int
    trials: float
    heat: float  # the loss that a trial may well keep at first
    tether: float = 0.0  # the price of each change, since the responses hold only nearby
    laxness: float = 1.0  # the share of the penalties that counts at first
    kept: int = 0  # slots from the start in which schedules stay as they are


def annealed(
    model: Volumes, links: Switches, plan: np.ndarray, free: np.ndarray, effort: Effort
) -> tuple[np.ndarray, float]:
    """A better plan for the `free` switches, and its `forecast` at the worst drift."""
    plans, work = np.array([plan] * 4, dtype=np.int32), work_for(model, effort.seed)
    trials = int(effort.trials) if len(free) else 0
    fixed, each = np.full_like(plan[:, START], -1), np.arange(len(plan))[:, None]
    kept = links.period[:, : effort.kept]
    fixed[each, kept] = plan[each, START, kept]
    value = _anneal(
        model,
        links,
        plans,
        plans.reshape(4, -1),
        fixed,
        free,
        work,
        trials,
        *map(float, effort[2:5]),
    )
    return plans[3], value
