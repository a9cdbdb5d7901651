"""Follow the tanks through a day from measured responses, without EPANET.

A day takes microseconds here. A response is a row of the rate at which each tank rises, the rate
of spending, the worth of the power drawn were it the peak, and the margins of some junctions.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inlined
from wdnrel.methods.guided.pumping.layout import AT_FIRST, SCHEDULED, START, STOP, Switches

# The rows of `Work.tanks`, which are the first entries of `Work.margins`.
RECOVERY, TURNOVER, LOWEST, LOWEST_IN_CUT = range(4)
_MOST_EVENTS = 12  # in a slot
_NEAR = 1e-4  # metres
_ALONE = 0.005  # one tank that is full, against two
_BITS = 62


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
    unsolved: np.ndarray  # slots x some sets of scheduled pumps, as bits, that EPANET failed on
    risk: float  # the price of one of those


class Work(NamedTuple):
    """What a forecast leaves."""

    margins: np.ndarray  # of tanks, of junctions, and of junctions in power cuts
    tanks: np.ndarray
    cost: np.ndarray
    lean: np.ndarray  # how many times `drift` is added
    level: np.ndarray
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
    risked = 0
    for at in range(len(work.margins)):
        work.margins[at] = 1e9
    for tank in range(tanks):
        work.level[tank] = work.tanks[TURNOVER, tank] = model.start[tank]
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
            full = 0
            for tank in range(tanks):
                full += (
                    min(work.level[tank], work.level[tank] + work.response[tank] * step)
                    >= model.brim[tank]
                )
                level = min(work.level[tank] + work.response[tank] * step, model.top[tank])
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
    work.cost[0] = cost = cost + peak
    for at in range(len(work.margins)):
        work.margins[at] += model.offset[at]
        cost -= model.penalty[at] * min(work.margins[at], 0.0)
    return cost + model.wear * switched + model.crowding * crowded + model.risk * risked
