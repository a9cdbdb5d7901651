"""Solve a step. EPANET reports a balance in some states that cannot exist.

What has a right answer is mended and solved again; `audit` judges what is left.
"""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import codes, findings, parameters
from wdnrel.hydraulics.kernel.connectivity import mark_supplied
from wdnrel.hydraulics.kernel.native import Toolkit, attempt, call, inner
from wdnrel.hydraulics.kernel.readings import (
    FORCING_HEAD,
    ROUNDING,
    SOLVED,
    UNBALANCED,
    UNSETTLED,
    is_empty,
    is_full,
    link_value,
    node_value,
    note,
    tank_shape,
)
from wdnrel.hydraulics.kernel.state import Memory, set_controls, set_demands
from wdnrel.hydraulics.kernel.tables import Tables

_TRICKLE = 2.0**-14  # a power of two, so that scaling by it can be undone exactly
_MOST_MENDS = 8


@inner
def solve(api: Toolkit, net: Tables, memory: Memory) -> int:
    """Solve at the current time, and read the heads and the states of the links that switch."""
    code = attempt(api.runH, api.project, (memory.seconds,))
    call(api.getnodevalues, api.project, (codes.HEAD, memory.head))
    call(api.getstatistic, api.project, (codes.ITERATIONS, memory.number))
    trials, status = memory.number[0], memory.status[0]
    status.solves += 1
    status.effort += trials * len(net.link_kind)
    for link in net.switching:
        memory.state[link] = link_value(api, memory, link, codes.LINK_STATE)
    for pump in net.pumps:
        if memory.state[pump] != codes.SHUT and not link_value(api, memory, pump, codes.SETTING):
            memory.state[pump] = codes.SHUT  # EPANET calls a pump of speed zero open
    lowest, highest, total = np.inf, -np.inf, 0.0
    for head in memory.head:
        lowest, highest, total = min(lowest, head), max(highest, head), total + head
    status.strained = highest - lowest > FORCING_HEAD
    if code == codes.UNBALANCED or code >= codes.FIRST_ERROR or not np.isfinite(total):
        return UNBALANCED
    # Past its trials, EPANET stops checking statuses and balances whichever it has.
    return UNSETTLED if trials > status.trials else SOLVED


@inner
def _hold_closed(api: Toolkit, net: Tables, memory: Memory, pump: int) -> None:
    """Keep a pump closed until `release_pumps`."""
    memory.held[pump] = link_value(api, memory, pump, codes.SETTING)
    set_controls(api, net, memory, pump, parameters.HELD_CLOSED)
    call(api.setlinkvalue, api.project, (pump + 1, codes.LINK_PATTERN, 0.0))
    call(api.setlinkvalue, api.project, (pump + 1, codes.STATUS, 0.0))


@inner
def release_pumps(api: Toolkit, net: Tables, memory: Memory) -> None:
    """Undo the holds of this step, once its results have been read."""
    for link in net.pumps:
        if not np.isnan(memory.held[link]):
            state = memory.want[net.offsets[parameters.LINK_STATE] + link]
            call(api.setlinkvalue, api.project, (link + 1, codes.SETTING, memory.held[link]))
            set_controls(api, net, memory, link, state)
            if state == parameters.AS_IN_FILE:
                pattern = float(net.speed_pattern[link])
                call(api.setlinkvalue, api.project, (link + 1, codes.LINK_PATTERN, pattern))
            memory.held[link] = np.nan


@inner
def _stop_pumps_at_tanks(api: Toolkit, net: Tables, memory: Memory, outcome: int) -> bool:
    """EPANET stops a pump into a full tank, sees no flow into the tank, and starts it again."""
    found = False
    for pump in net.pumps:
        state = memory.state[pump]
        running = state > codes.SHUT or (state == codes.HELD_BY_TANK and outcome != SOLVED)
        if running and (
            is_full(net, memory, net.end[pump]) or is_empty(net, memory, net.start[pump])
        ):
            _hold_closed(api, net, memory, pump)
            note(memory, findings.PUMP_AT_TANK, pump)
            found = True
    return found


@inner
def _set_to_limit(api: Toolkit, net: Tables, memory: Memory, source: int, full: bool) -> None:
    """Put a tank at its very top or bottom: the first level, from outside, that is not refused."""
    floor, low, high = tank_shape(net, memory, source)
    node, level = net.graph.junction_count + source + 1, high if full else low
    inward = (abs(floor) + high) * 2.0**-55 * (-1 if full else 1)
    memory.have[net.offsets[parameters.LEVEL] + source] = np.nan  # its start is lost
    for bits in range(-32, 32):
        arguments = (node, codes.TANK_LEVEL, level + bits * inward)
        if not attempt(api.setnodevalue, api.project, arguments):
            return
    call(api.setnodevalue, api.project, (node, codes.TANK_LEVEL, level + 32 * inward))


@inner
def _close_full_tanks(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Set tanks that are full but still filling to their very top; see `full_tanks` for why."""
    found = False
    for source in range(len(net.is_tank)):
        node = net.graph.junction_count + source
        full = is_full(net, memory, node)
        if full and node_value(api, memory, node, codes.NET_INFLOW) > net.trickle:
            _set_to_limit(api, net, memory, source, True)
            note(memory, findings.OVERFILLED, node)
            found = True
    return found


@inner
def _close_empty_tanks(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Set tanks with under a second's water left to empty.

    EPANET rounds the time at which a tank empties to a second. When it rounds down, the tank
    stays open, and supplies water that it does not have for the whole of the next step.
    """
    found = False
    for source in range(len(net.is_tank)):
        node = net.graph.junction_count + source
        floor, low, _ = tank_shape(net, memory, source)
        left, fall = memory.head[node] - floor - low, memory.last_head[source] - memory.head[node]
        if net.is_tank[source] and ROUNDING < left < fall / memory.status[0].elapsed:
            note(memory, findings.OVERDRAWN, node)
            _set_to_limit(api, net, memory, source, False)
            found = True
    return found


@inner
def allow_backflow(api: Toolkit, memory: Memory, allowed: bool) -> None:
    """Solves begin as the file says, so that a sound network gives EPANET's own numbers."""
    if memory.status[0].backflow != allowed:
        call(api.setoption, api.project, (codes.EMITTER_BACKFLOW, 1.0 * allowed))
        memory.status[0].backflow = allowed


@inner
def _stop_suction(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Keep emitters from taking in water, for the rest of the run."""
    found = False
    for junction in net.emitters if net.emitter_backflow else net.emitters[:0]:
        sucks = node_value(api, memory, junction, codes.EMITTER_FLOW) < -net.trickle
        if memory.supplied[junction] and memory.head[junction] < net.elevation[junction]:
            if sucks or not memory.status[0].backflow:
                note(memory, findings.SUCTION, junction)
            found |= sucks and memory.status[0].backflow
    if found:
        allow_backflow(api, memory, False)
    return found


@inner
def find_dry(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Whether demand lies behind links that the solve itself closed, such as an empty tank's.

    If so, `memory.reached` marks the nodes that do not.
    """
    if not len(net.switching):
        return False
    status = memory.status[0]
    for link in net.switching:
        blocked = memory.shut[link] or memory.state[link] <= codes.SHUT
        status.reach_is_stale |= blocked != memory.blocked[link]
        memory.blocked[link] = blocked
    if status.reach_is_stale:
        mark_supplied(net.graph, memory.blocked, memory.reached, memory.queue)
        status.reach_is_stale, status.all_reached = False, memory.reached.all()
    found = False
    for junction in range(0 if status.all_reached else net.graph.junction_count):
        if memory.supplied[junction] and not memory.reached[junction]:  # noqa: SIM102
            if node_value(api, memory, junction, codes.FULL_DEMAND) != 0:
                note(memory, findings.DRY, junction)
                found = True
    return found


@inner
def _scale_demand(net: Tables, memory: Memory, junction: int, factor: float) -> None:
    memory.want[net.offsets[parameters.DEMAND_FACTOR] + junction] *= factor
    memory.want[net.offsets[parameters.EXTRA_DEMAND] + junction] *= factor


@inner
def _throttle_dry(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Take a dry district's demand away until `restore_dry`; it draws again when supply returns.

    A trickle is left, since open links with no flow make EPANET's matrix ill-conditioned.
    """
    if not find_dry(api, net, memory):
        return False
    more = False
    for junction in range(net.graph.junction_count):
        if memory.supplied[junction] and not memory.reached[junction] and not memory.dry[junction]:
            drawing = node_value(api, memory, junction, codes.FULL_DEMAND) != 0
            if drawing or abs(memory.head[junction]) > FORCING_HEAD:
                memory.dry[junction] = more = memory.status[0].any_dry = True
                _scale_demand(net, memory, junction, _TRICKLE)
    if more:
        set_demands(api, net, memory)
    return more


@inner
def _only_seemed_dry(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Whether a district was throttled only because a failed solve left check valves shut."""
    if not memory.status[0].any_dry or find_dry(api, net, memory):
        return False
    for junction in range(net.graph.junction_count):
        memory.marks[findings.DRY, junction] &= not memory.dry[junction]
    return True


@inner
def restore_dry(api: Toolkit, net: Tables, memory: Memory) -> None:
    """Undo `_throttle_dry`, once the step's results have been read."""
    if memory.status[0].any_dry:
        for junction in range(net.graph.junction_count):
            if memory.dry[junction]:
                _scale_demand(net, memory, junction, 1 / _TRICKLE)
        set_demands(api, net, memory)
        memory.dry[:] = memory.status[0].any_dry = False


@inner
def _balances(api: Toolkit, net: Tables, memory: Memory, kind: int) -> bool:
    """Whether continuity holds at each regulating valve; those where it fails are noted as `kind`.

    EPANET keeps it everywhere else, but a valve's flow lags a trial behind its junction's.
    """
    if not len(net.regulators):
        return True
    call(api.getlinkvalues, api.project, (codes.FLOW, memory.link_values))
    flows, balanced = memory.link_values, True
    allowed = 10 * net.trickle
    for link in range(len(flows)):
        allowed += 2 * net.accuracy * abs(flows[link])
    for valve, junction, first, last in net.regulators:
        excess = -node_value(api, memory, junction, codes.NET_INFLOW)
        for link in net.beside_regulators[first:last]:
            excess += flows[link] if net.end[link] == junction else -flows[link]
        if abs(excess) > allowed and memory.supplied[junction] and not memory.dry[junction]:
            note(memory, kind, valve)
            balanced = False
    return balanced


@inner
def _settle_late(api: Toolkit, net: Tables, memory: Memory) -> int:
    """Give statuses as many trials again; EPANET may only have been slow."""
    for link in net.switching:
        memory.last_state[link] = memory.state[link]
    outcome = solve(api, net, memory)
    for link in net.switching:
        if outcome == SOLVED and memory.state[link] != memory.last_state[link]:
            note(memory, findings.LATE_STATUS, link)
    return outcome


@inner
def settle(api: Toolkit, net: Tables, memory: Memory, mend: bool) -> int:
    """Solve at the current time, and again after each mend. Return how the last solve ended.

    Without `mend`, plain EPANET's state stands, but for the demand of those who are cut off.
    """
    outcome, extended, patient = solve(api, net, memory), net.duration > 0, True
    if outcome == SOLVED and not len(net.switching) and not len(net.emitters):
        return outcome  # only plain pipes, which need none of this
    if not mend:
        if extended and _throttle_dry(api, net, memory):
            outcome = solve(api, net, memory)
        return SOLVED if outcome == UNSETTLED else outcome
    balanced = outcome != UNBALANCED
    for _ in range(_MOST_MENDS):
        if (
            _stop_pumps_at_tanks(api, net, memory, outcome)
            or (extended and _close_full_tanks(api, net, memory))
            or (memory.status[0].elapsed > 0 and _close_empty_tanks(api, net, memory))
            or _stop_suction(api, net, memory)
            or (extended and _throttle_dry(api, net, memory))
        ):
            outcome = solve(api, net, memory)
        elif outcome == UNSETTLED and patient:
            outcome, patient = _settle_late(api, net, memory), False
        elif outcome == SOLVED and not _balances(api, net, memory, findings.LATE_STATUS):
            outcome = solve(api, net, memory)
        else:
            return UNBALANCED if not balanced and _only_seemed_dry(api, net, memory) else outcome
    return outcome if _balances(api, net, memory, findings.FORCED) else UNSETTLED


@inner
def needs_no_mend(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """For a snapshot that was started warm, which is cheaper to repeat cold than to mend."""
    for junction in net.emitters:
        if memory.head[junction] < net.elevation[junction]:
            return False
    for pump in net.pumps:
        if is_full(net, memory, net.end[pump]) or is_empty(net, memory, net.start[pump]):
            return False
    return _balances(api, net, memory, findings.LATE_STATUS) and not find_dry(api, net, memory)
