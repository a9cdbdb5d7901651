"""The one check of a solved state: what `mending` could not put right fails here.

`findings` has the kinds.
"""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import codes, findings
from wdnrel.hydraulics.kernel.connectivity import mark_supplied
from wdnrel.hydraulics.kernel.native import Toolkit, attempt, call, inner
from wdnrel.hydraulics.kernel.readings import (
    FORCING_HEAD,
    SOLVED,
    is_empty,
    is_full,
    link_value,
    note,
)
from wdnrel.hydraulics.kernel.state import Memory, has_constant_power
from wdnrel.hydraulics.kernel.tables import Tables

_BEARABLE_SHARE = 1e-3  # of all demand; EPANET's usual accuracy
_TRIALS_TO_NAME = 40


@inner
def _is_forced(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Whether water passes a link that blocks it, which EPANET models as a very narrow pipe.

    A closed link has an open way round it by now, so water seeps through only where pipes lose
    kilometres of head. That is noted, but the heads still show who fails and who does not.
    """
    call(api.getnodevalues, api.project, (codes.NET_INFLOW, memory.node_values))
    drawn, found = 0.0, False
    for junction in range(net.graph.junction_count):
        drawn += abs(memory.node_values[junction])
    bearable = max(FORCING_HEAD, _BEARABLE_SHARE * drawn / net.seepage)
    for link in range(len(net.link_kind)):
        kind, state = net.link_kind[link], memory.state[link]
        drop = abs(memory.head[net.start[link]] - memory.head[net.end[link]])
        regulates = state == codes.REGULATING and kind in (codes.PRV, codes.PSV, codes.FCV)
        if regulates and FORCING_HEAD < drop < np.inf:
            note(memory, findings.FORCED, link)
            found = True
        elif (memory.shut[link] or state <= codes.SHUT) and bearable < drop < np.inf:
            note(memory, findings.SEEPING, link)
    return found


@inner
def _is_sole_supply(net: Tables, memory: Memory, link: int) -> bool:
    """Whether some consumer has no other way to a source at this step."""
    memory.blocked[link] = memory.status[0].reach_is_stale = True
    mark_supplied(net.graph, memory.blocked, memory.reached, memory.queue)
    found = False
    for junction in range(net.graph.junction_count):
        supplied = np.isfinite(memory.head[junction])
        found |= net.has_demand[junction] and supplied and not memory.reached[junction]
    return found


@inner
def _note_pump(api: Toolkit, net: Tables, memory: Memory, pump: int) -> None:
    state, start, end = memory.state[pump], net.start[pump], net.end[pump]
    if state == codes.SHUT or is_full(net, memory, end) or is_empty(net, memory, start):
        return
    if has_constant_power(net, memory, pump):
        idle = link_value(api, memory, pump, codes.FLOW) < net.trickle
        if idle and _is_sole_supply(net, memory, pump):
            note(memory, findings.IDLE_POWER, pump)
    elif state == codes.PAST_CURVE:
        note(memory, findings.PAST_CURVE, pump)
    elif state == codes.SHORT_OF_HEAD:
        note(memory, findings.SHUT_OFF, pump)


@inner
def is_sound(api: Toolkit, net: Tables, memory: Memory, outcome: int) -> bool:
    """Judge the state that `settle` left. A junction that is cut off gets a head of -infinity."""
    if memory.status[0].any_dry or not memory.status[0].all_supplied:
        for junction in range(net.graph.junction_count):
            if memory.dry[junction] or not memory.supplied[junction]:
                memory.head[junction] = -np.inf
    if outcome != SOLVED:
        return False
    sound = not (memory.status[0].strained and _is_forced(api, net, memory))
    for link in net.switching:
        kind, state = net.link_kind[link], memory.state[link]
        drop = memory.head[net.start[link]] - memory.head[net.end[link]]
        if not np.isfinite(drop):
            continue
        if kind == codes.PUMP:
            _note_pump(api, net, memory, link)
        elif state >= codes.SHORT_OF_FLOW:
            note(memory, findings.VALVE_SHORT, link)
        elif kind == codes.PBV and drop > 0:  # noqa: SIM102
            if link_value(api, memory, link, codes.FLOW) < -net.trickle and drop > 1e-3:
                note(memory, findings.BREAKER_BACKWARDS, link)
                sound = False
    return sound


@inner
def name_restless(api: Toolkit, net: Tables, memory: Memory) -> None:
    """After a solve that failed to settle, go on trial by trial to see which links keep changing.

    This spoils the project's results, so it comes after they have been read.
    """
    call(api.getoption, api.project, (codes.EXTRA_TRIALS, memory.number))
    extra = memory.number[0]
    call(api.setoption, api.project, (codes.EXTRA_TRIALS, 0.0))
    call(api.setoption, api.project, (codes.TRIALS, 1.0))
    for trial in range(_TRIALS_TO_NAME):
        attempt(api.runH, api.project, (memory.seconds,))  # one trial is not meant to balance
        for link in net.switching:
            state = link_value(api, memory, link, codes.LINK_STATE)
            if trial > _TRIALS_TO_NAME // 4 and state != memory.last_state[link]:
                note(memory, findings.RESTLESS, link)
            memory.last_state[link] = state
    call(api.setoption, api.project, (codes.EXTRA_TRIALS, extra))
    call(api.setoption, api.project, (codes.TRIALS, memory.status[0].trials))
