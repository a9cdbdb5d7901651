"""Follow the tanks through a day from measured responses, and anneal a plan on that alone.

A day takes microseconds here. A response is a row of the rate at which each tank rises, the rate
of spending, the worth of the power drawn were it the peak, and the margins of some junctions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inlined, inner
from wdnrel.methods.guided.pumping.layout import AT_FIRST, SCHEDULED, START, STOP, Switches

# The rows of `Work.tanks`, which are the first entries of `Work.margins`.
RECOVERY, TURNOVER, LOWEST, LOWEST_IN_CUT = range(4)
_MOST_EVENTS = 12  # in a slot
_NEAR = 1e-4  # metres
_ALONE = 0.005  # one tank that is full, against two
_LAX_SHARE = 0.8  # of the trials
_BITS = 62
_COOLING = 0.01  # the last temperature, over the first


class Volumes(NamedTuple):
    """Responses in metres and seconds. Slots of one kind share their effects."""

    seconds: np.ndarray
    kind: np.ndarray
    price: np.ndarray  # by slot; scales the rate of spending
    base: np.ndarray  # by slot, with every switch off and the tanks at `about`
    about: np.ndarray
    by_mode: np.ndarray  # kinds x the modes of all stations
    by_level: np.ndarray  # kinds x tanks
    when_full: np.ndarray  # kinds x tanks, for each unit of rise that the tank turns away
    feeder: np.ndarray  # by tank: the station without which nothing else moves it, or -1
    unfed: np.ndarray  # slots x tanks: its rise then
    station: np.ndarray  # by switch
    bit: np.ndarray  # by switch: what it adds to its station's mode; 0 if it cannot run
    first_mode: np.ndarray  # by station
    in_cut: np.ndarray  # by slot, for a power cut that begins then: the whole rise, and margins
    has_cut: np.ndarray
    start: np.ndarray  # by tank
    top: np.ndarray
    narrowing: np.ndarray  # the area that was measured, over the design's own
    offset: np.ndarray  # what is added to each margin for it to be met at zero
    penalty: np.ndarray  # for each metre by which a margin is missed
    wear: float  # the price of one more switching on level
    brim: np.ndarray  # by tank: the level from which it may well be full
    crowding: float  # the price of a second in which two tanks are: they chatter in turn
    drift: np.ndarray  # by tank: an error in its rise, either way, that a plan must stand
    floor: np.ndarray  # by tank, as are the next two
    staleness: np.ndarray  # the price of drawing a metre that is an hour old, if it counts
    inflow: np.ndarray  # the age of what comes in, in hours
    old: float  # the age from which water counts
    journey: np.ndarray  # by tank: about the hours that its water takes to the taps
    unsolved: np.ndarray  # slots x some sets of scheduled pumps, as bits, that EPANET failed on
    risk: float  # the price of one of those


class Work(NamedTuple):
    """What a forecast leaves."""

    margins: np.ndarray  # of tanks, of junctions, and of junctions in power cuts
    tanks: np.ndarray
    cost: np.ndarray
    lean: np.ndarray  # how many times `drift` is added
    level: np.ndarray
    age: np.ndarray
    on: np.ndarray
    mode: np.ndarray
    response: np.ndarray
    seed: np.ndarray


def work_for(volumes: Volumes, seed: int = 0) -> Work:
    """Room for one thread to work in."""
    margins, tanks = np.zeros(len(volumes.offset)), len(volumes.start)
    return Work(
        margins,
        margins[: 4 * tanks].reshape(4, tanks),
        np.zeros(1),
        np.zeros(1),
        np.zeros(tanks),
        np.zeros(tanks),
        np.zeros(len(volumes.bit), dtype=np.int64),
        np.zeros(len(volumes.first_mode), dtype=np.int64),
        np.zeros(volumes.base.shape[1]),
        np.array([seed], dtype=np.uint64),
    )


@inlined
def _add(response: np.ndarray, table: np.ndarray, kind: int, row: int, times: float) -> None:
    for at in range(len(response)):
        response[at] += times * table[kind, row, at]


@inlined
def _switch(model: Volumes, links: Switches, plan: np.ndarray, work: Work, slot: int) -> int:
    """Set each station's mode. Return how many links a level has switched."""
    switched = 0
    for station in range(len(work.mode)):
        work.mode[station] = model.first_mode[station]
    for link in range(len(work.on)):
        period, tank, on = links.period[link, slot], links.tank[link], work.on[link]
        if tank == SCHEDULED:
            on = plan[link, START, period]
        elif model.bit[link]:
            if work.level[tank] >= links.heads[link, plan[link, STOP, period] + 1] - _NEAR:
                on = 0
            elif work.level[tank] <= links.heads[link, plan[link, START, period]] + _NEAR:
                on = 1
            switched += on != work.on[link]
        work.on[link] = on
        work.mode[model.station[link]] += on * model.bit[link]
    return switched


@inlined
def _respond(model: Volumes, work: Work, slot: int) -> None:
    kind, response = model.kind[slot], work.response
    for at in range(len(response)):
        response[at] = model.base[slot, at]
    for mode in work.mode:
        _add(response, model.by_mode, kind, mode, 1.0)
    for tank in range(len(work.level)):
        _add(response, model.by_level, kind, tank, work.level[tank] - model.about[slot, tank])
    for tank, feeder in enumerate(model.feeder):
        if feeder >= 0 and work.mode[feeder] == model.first_mode[feeder]:
            response[tank] = model.unfed[slot, tank]
        response[tank] += work.lean[0] * model.drift[tank]
    for tank in range(len(work.level)):
        if response[tank] > 0 and work.level[tank] >= model.top[tank] - _NEAR:
            _add(response, model.when_full, kind, tank, response[tank])
    for tank in range(len(work.level)):
        response[tank] *= model.narrowing[tank]


@inlined
def _until_event(
    model: Volumes, links: Switches, plan: np.ndarray, work: Work, slot: int, left: float
) -> float:
    for tank in range(len(work.level)):
        room = model.top[tank] - work.level[tank]
        if _NEAR < room < work.response[tank] * left:
            left = room / work.response[tank]
    for link in range(len(work.on)):
        period, tank = links.period[link, slot], links.tank[link]
        if tank != SCHEDULED and model.bit[link]:
            place = plan[link, STOP, period] + 1 if work.on[link] else plan[link, START, period]
            seconds = (links.heads[link, place] - work.level[tank]) / work.response[tank]
            if 0 < seconds < left:
                left = seconds
    return left


@inlined
def _cut_power(model: Volumes, work: Work, slot: int) -> None:
    tanks, response = len(work.level), work.response
    for at in range(len(response)):
        response[at] = model.in_cut[slot, at]
    for tank in range(tanks):
        lowest = work.level[tank] + min(model.in_cut[slot, tank] * model.narrowing[tank], 0.0)
        work.tanks[LOWEST_IN_CUT, tank] = min(work.tanks[LOWEST_IN_CUT, tank], lowest)
        _add(response, model.by_level, model.kind[slot], tank, lowest - model.about[slot, tank])
    _note_margins(work, len(work.margins) - len(response))


@inlined
def _note_margins(work: Work, shift: int) -> None:
    response, margins = work.response[len(work.level) + 2 :], work.margins
    margins = margins[shift + len(work.level) + 2 :]
    for at in range(len(response)):
        margins[at] = min(margins[at], response[at])


@inlined
def _aged(model: Volumes, work: Work, tank: int, level: float, step: float, now: float) -> float:
    """Age a tank's water over a step to this level. Return the price of what it gives out."""
    rise, age = level - work.level[tank], work.age[tank] + step / 3600
    work.age[tank] = age
    if rise > 0:
        mixed = rise / max(level - model.floor[tank], rise)
        work.age[tank] += mixed * (min(model.inflow[tank], now / 3600) - age)
        return 0.0
    counts = np.exp(min(age - model.old, 0.0) / model.journey[tank])
    return -rise * age * counts * model.staleness[tank] / model.narrowing[tank]


@inlined
def _is_unsolved(model: Volumes, links: Switches, plan: np.ndarray, slot: int) -> bool:
    found, bits = False, 0
    for link in range(len(plan) if model.unsolved[slot, 0] >= 0 else 0):
        if links.tank[link] == SCHEDULED:
            bits ^= plan[link, START, links.period[link, slot]] << link % _BITS
    for unsolved in model.unsolved[slot]:
        found |= unsolved == bits
    return found


def scheduled_bits(links: Switches, plan: np.ndarray, slot: int) -> int:
    """An entry for `Volumes.unsolved`."""
    own = np.flatnonzero(links.tank == SCHEDULED)
    return int(np.bitwise_xor.reduce(plan[own, START, links.period[own, slot]] << own % _BITS))


@compiled
def forecast(model: Volumes, links: Switches, plan: np.ndarray, work: Work) -> float:
    """The cost of a plan with its penalties. A tank may fall below its floor."""
    tanks, cost, peak, switched, crowded = len(work.level), 0.0, 0.0, 0, 0.0
    risked, stale, now = 0, 0.0, 0.0
    for at in range(len(work.margins)):
        work.margins[at] = 1e9
    for tank in range(tanks):
        work.level[tank] = work.tanks[TURNOVER, tank] = model.start[tank]
        work.age[tank] = 0.0
    for link in range(len(work.on)):
        work.on[link] = plan[link, AT_FIRST, 0]
    for slot, left in enumerate(model.seconds):
        risked += _is_unsolved(model, links, plan, slot)
        if model.has_cut[slot]:
            _cut_power(model, work, slot)
        for event in range(1, _MOST_EVENTS + 1):
            switched += _switch(model, links, plan, work, slot)
            _respond(model, work, slot)
            _note_margins(work, 3 * tanks - 2)
            step = _until_event(model, links, plan, work, slot, left)
            if event == _MOST_EVENTS:
                step, switched = left, switched + _MOST_EVENTS**2
            cost += work.response[tanks] * model.price[slot] * step
            peak = max(peak, work.response[tanks + 1])
            full, now = 0, now + step
            for tank in range(tanks):
                full += (
                    min(work.level[tank], work.level[tank] + work.response[tank] * step)
                    >= model.brim[tank]
                )
                level = min(work.level[tank] + work.response[tank] * step, model.top[tank])
                if model.staleness[tank]:
                    stale += _aged(model, work, tank, level, step, now)
                work.level[tank] = level
                work.tanks[LOWEST, tank] = min(work.tanks[LOWEST, tank], level)
                work.tanks[TURNOVER, tank] = max(work.tanks[TURNOVER, tank], level)
            crowded += step * (full - 1 if full > 1 else full * _ALONE)
            left -= step
            if left <= 0:
                break
    for tank in range(tanks):
        gain = work.tanks[RECOVERY, tank] = work.level[tank] - model.start[tank]
        lowest = min(work.tanks[LOWEST, tank], model.start[tank])
        work.tanks[TURNOVER, tank] -= lowest + max(gain, 0.0)
    work.cost[0] = cost = cost + peak + stale
    for at in range(len(work.margins)):
        work.margins[at] += model.offset[at]
        cost -= model.penalty[at] * min(work.margins[at], 0.0)
    return cost + model.wear * switched + model.crowding * crowded + model.risk * risked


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
    trials: int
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
