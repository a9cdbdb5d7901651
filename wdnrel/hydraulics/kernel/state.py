"""Compiled code that brings an open project from the state it has to the state that is wanted.

Every setter writes absolute values, so the outcome never depends on earlier states.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.findings import blank_marks
from wdnrel.hydraulics.kernel.native import Toolkit, attempt, call, inner
from wdnrel.hydraulics.kernel.tables import Tables
from wdnrel.hydraulics.structure import Structure

_LEVEL_NUDGE = 1e-9
_STATUS = np.dtype(
    [
        ("trials", float),  # that EPANET is allowed
        ("effort", float),  # trials times links in this slice
        ("bill", float),  # what the pumps cost an hour at this step
        ("solves", np.int64),
        ("traced", np.int64),  # steps in this job
        ("origin", np.int64),  # EPANET's clock when the row began
        ("noted", np.int64),  # the row's findings, as bits
        ("elapsed", np.int64),  # seconds since the last step
        ("backflow", bool),  # whether emitters may take in water
        ("strained", bool),  # whether heads differ enough to force water through a closed link
        ("flooded", bool),  # whether `connected` has been worked out yet
        ("reach_is_stale", bool),
        ("all_connected", bool),
        ("all_supplied", bool),
        ("all_reached", bool),
        ("any_dry", bool),
        ("lends_flows", bool),  # whether the next row may start from this one
    ],
    align=True,
)


class Memory(NamedTuple):
    """An engine's state vectors and scratch space."""

    have: np.ndarray
    want: np.ndarray
    status: np.ndarray  # one record
    marks: np.ndarray  # see `findings.blank_marks`
    head: np.ndarray
    last_head: np.ndarray  # by source, at the step before
    node_values: np.ndarray
    link_values: np.ndarray
    state: np.ndarray  # by link, as EPANET left it
    last_state: np.ndarray
    held: np.ndarray  # by link: the setting to go back to after this step, or NaN
    shut: np.ndarray  # links that are closed throughout the row
    connected: np.ndarray  # nodes that water reaches in spite of those
    supplied: np.ndarray  # nodes that are not cut off in this row
    blocked: np.ndarray  # links that are closed at this step
    reached: np.ndarray  # nodes that water reaches in spite of those
    dry: np.ndarray  # junctions that are cut off at this step only
    queue: np.ndarray
    number: np.ndarray  # a C double
    seconds: np.ndarray  # a C long; where that has 32 bits, it fills the low half
    link_number: np.ndarray  # a C int; while zero, it also serves as an empty string


def memory_for(state_size: int, structure: Structure) -> Memory:
    """Fresh memory. What the project has is unknown, so the first solve sets everything."""
    nodes, links = len(structure.nodes), len(structure.links)
    status = np.zeros(1, dtype=_STATUS)
    status["backflow"] = structure.emitter_backflow
    return Memory(
        have=np.full(state_size, np.nan),
        want=np.zeros(state_size),
        status=status,
        marks=blank_marks(structure),
        head=np.zeros(nodes),
        last_head=np.zeros(len(structure.level)),
        node_values=np.zeros(nodes),
        link_values=np.zeros(links),
        state=np.full(links, float(codes.PASSING)),
        last_state=np.zeros(links),
        held=np.full(links, np.nan),
        shut=np.zeros(links, dtype=bool),
        connected=np.ones(nodes, dtype=bool),
        supplied=np.ones(nodes, dtype=bool),
        blocked=np.zeros(links, dtype=bool),
        reached=np.ones(nodes, dtype=bool),
        dry=np.zeros(structure.junction_count, dtype=bool),
        queue=np.zeros(nodes, dtype=np.int64),
        number=np.zeros(1),
        seconds=np.zeros(1, dtype=np.int64),
        link_number=np.zeros(1, dtype=np.int32),
    )


@inner
def _differs(memory: Memory, parameter: int) -> bool:
    """Whether a parameter must be set; it is then taken as set."""
    differs = memory.want[parameter] != memory.have[parameter]
    memory.have[parameter] = memory.want[parameter]
    return differs


@inner
def _is_news(memory: Memory, parameter: int) -> bool:
    """As `_differs`, for a parameter that is NaN where the file's own value stands."""
    return not np.isnan(memory.want[parameter]) and _differs(memory, parameter)


@inner
def _of_device(net: Tables, memory: Memory, block: int, link: int) -> float:
    """What is wanted of a pump or a valve; NaN for a pipe."""
    if net.link_kind[link] <= codes.PIPE:
        return np.nan
    return memory.want[net.offsets[block] + np.searchsorted(net.devices, link)]


@inner
def has_constant_power(net: Tables, memory: Memory, pump: int) -> bool:
    """As the design has it."""
    curve = memory.want[net.offsets[parameters.HEAD_CURVE] + np.searchsorted(net.pumps, pump)]
    return net.constant_power[pump] if np.isnan(curve) else curve < 0


@inner
def _shuts(net: Tables, link: int, setting: float) -> bool:
    """A flow control valve is often shut by a setting of 0."""
    return net.link_kind[link] == codes.FCV and setting == 0


@inner
def set_controls(api: Toolkit, net: Tables, memory: Memory, link: int, state: float) -> None:
    """Let a link's controls and rules act, or keep them from undoing a held state."""
    free, chosen = state == parameters.AS_IN_FILE, _of_device(net, memory, parameters.SETTING, link)
    for row in range(len(net.controls)):
        control = net.controls[row]
        if control[1] != link:
            continue
        on_pressure = 0 <= control[3] < net.graph.junction_count
        if on_pressure or not np.isnan(chosen):
            # EPANET obeys a control on junction pressure even when disabled; detach its link.
            target = 0 if on_pressure and not (free and control[5]) else link + 1
            opens = control[2] > codes.MISSING and not _shuts(net, link, control[2])
            setting = chosen if np.isfinite(chosen) and opens else control[2]
            arguments = (row + 1, int(control[0]), target, setting, int(control[3]) + 1, control[4])
            call(api.setcontrol, api.project, arguments)
        call(api.setcontrolenabled, api.project, (row + 1, int(control[5]) if free else 0))
    for row in range(len(net.actions)):
        action = net.actions[row]
        if action[3] != link:
            continue
        status, setting = int(action[4]), action[5]
        if not free:
            status = codes.RULE_CLOSED if state == parameters.HELD_CLOSED else codes.RULE_OPEN
            setting = codes.MISSING
        elif np.isfinite(chosen) and status != codes.RULE_CLOSED and not _shuts(net, link, setting):
            status, setting = -1, chosen  # as EPANET keeps an action that has no status
        setter = api.setelseaction if action[2] else api.setthenaction
        call(setter, api.project, (int(action[0]), int(action[1]), link + 1, status, setting))


@inner
def _set_status(api: Toolkit, net: Tables, memory: Memory, link: int, state: float) -> None:
    free, is_pump = state == parameters.AS_IN_FILE, net.link_kind[link] == codes.PUMP
    chosen = _of_device(net, memory, parameters.START_STATUS, link)
    status = net.status[link] if np.isnan(chosen) else int(chosen)
    chosen = _of_device(net, memory, parameters.SETTING, link)
    setting = chosen if np.isfinite(chosen) else net.setting[link]
    status = status if free else int(state == parameters.HELD_OPEN)
    if is_pump:
        pattern = float(net.speed_pattern[link]) if free else 0.0
        call(api.setlinkvalue, api.project, (link + 1, codes.LINK_PATTERN, pattern))
        if state == parameters.HELD_OPEN and setting <= 0:
            setting = 1.0
        if status == codes.CLOSED:
            setting = 0.0  # as in a file, or a rule that sets the speed would see nothing to change
    if is_pump or status == codes.ACTIVE:
        call(api.setlinkvalue, api.project, (link + 1, codes.INITIAL_SETTING, setting))
    if status != codes.ACTIVE:
        call(api.setlinkvalue, api.project, (link + 1, codes.INITIAL_STATUS, float(status)))


@inner
def _set_devices(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Set curves and trigger levels, and mark the links whose state must be set again.

    Return whether the solver was closed, as it must be for EPANET to fit a new head curve.
    """
    want, offsets, solver_closed = memory.want, net.offsets, False
    for at, link in enumerate(net.devices):
        for block in (parameters.SETTING, parameters.START_STATUS):
            if _is_news(memory, offsets[block] + at):
                memory.have[offsets[parameters.LINK_STATE] + link] = np.nan
    for at, pump in enumerate(net.pumps):
        _is_news(memory, offsets[parameters.STANDBY] + at)  # which is nothing to EPANET
        parameter = offsets[parameters.EFFICIENCY_CURVE] + at
        if _is_news(memory, parameter):
            call(api.setlinkvalue, api.project, (pump + 1, codes.EFFICIENCY_CURVE, want[parameter]))
        parameter = offsets[parameters.HEAD_CURVE] + at
        if _is_news(memory, parameter):
            if not solver_closed:
                call(api.closeH, api.project, ())
                solver_closed = True
            code = codes.HEAD_CURVE if want[parameter] > 0 else codes.PUMP_POWER
            call(api.setlinkvalue, api.project, (pump + 1, code, abs(want[parameter])))
    for at in range(len(net.triggers)):
        parameter = offsets[parameters.TRIGGER] + at
        if not _is_news(memory, parameter):
            continue
        link, rule, position = net.triggers[at, 0], net.triggers[at, 1], net.triggers[at, 2]
        if rule:
            call(api.setpremisevalue, api.project, (rule, position, want[parameter]))
            continue
        control = net.controls[position]
        action, tank = (position + 1, int(control[0]), link + 1, control[2]), int(control[3]) + 1
        call(api.setcontrol, api.project, (*action, tank, want[parameter]))
        memory.have[offsets[parameters.LINK_STATE] + link] = np.nan  # that enabled it
    return solver_closed


@inner
def _set_links(api: Toolkit, net: Tables, memory: Memory) -> bool:
    solver_closed = len(net.devices) + len(net.triggers) > 0 and _set_devices(api, net, memory)
    restated = False
    for link in range(len(net.link_kind)):
        kind = net.link_kind[link]
        parameter = net.offsets[parameters.DIAMETER] + link
        if _differs(memory, parameter) and kind <= codes.PIPE:
            call(api.setlinkvalue, api.project, (link + 1, codes.DIAMETER, memory.want[parameter]))
            loss = net.minor_loss[link]
            if loss > 0:  # or it is rescaled, and rounding builds up
                call(api.setlinkvalue, api.project, (link + 1, codes.MINOR_LOSS, loss))
        parameter = net.offsets[parameters.ROUGHNESS] + link
        if _differs(memory, parameter) and kind <= codes.PIPE:
            call(api.setlinkvalue, api.project, (link + 1, codes.ROUGHNESS, memory.want[parameter]))
        parameter = net.offsets[parameters.LINK_STATE] + link
        if not _differs(memory, parameter):
            continue
        state, restated = memory.want[parameter], True
        if kind != codes.CHECK_VALVE:
            _set_status(api, net, memory, link, state)
            set_controls(api, net, memory, link, state)
            continue
        # A check valve closes only as a plain pipe, and is retyped only with the solver closed.
        if not solver_closed:
            call(api.closeH, api.project, ())
            solver_closed = True
        memory.link_number[0] = link + 1
        call(api.setlinktype, api.project, (memory.link_number, codes.PIPE, 0))
        closed = state == parameters.HELD_CLOSED
        call(api.setlinkvalue, api.project, (link + 1, codes.INITIAL_STATUS, 1.0 - closed))
        if not closed:
            call(api.setlinktype, api.project, (memory.link_number, codes.CHECK_VALVE, 0))
        memory.link_number[0] = 0
    if solver_closed:
        call(api.openH, api.project, ())
    return restated


@inner
def set_demands(api: Toolkit, net: Tables, memory: Memory) -> None:
    """The part of `apply_state` that may be repeated during a run."""
    for junction in range(net.graph.junction_count):
        first = net.first_category[junction]
        count = net.first_category[junction + 1] - first
        parameter = net.offsets[parameters.DEMAND_FACTOR] + junction
        if _differs(memory, parameter):
            for category in range(count):
                base = net.category_base[first + category] * memory.want[parameter]
                call(api.setbasedemand, api.project, (junction + 1, category + 1, base))
        parameter = net.offsets[parameters.EXTRA_DEMAND] + junction
        if _differs(memory, parameter):
            # The engine gave each junction one more category, with a flat pattern.
            base = memory.want[parameter] / net.demand_multiplier
            call(api.setbasedemand, api.project, (junction + 1, count + 1, base))


@inner
def _set_sources(api: Toolkit, net: Tables, memory: Memory) -> None:
    want, offsets = memory.want, net.offsets
    for source in range(len(net.is_tank)):
        node = net.graph.junction_count + source + 1
        level = want[offsets[parameters.LEVEL] + source]
        changed = _differs(memory, offsets[parameters.LEVEL] + source)
        floor = want[offsets[parameters.TANK_FLOOR] + source]
        wide = offsets[parameters.TANK_DIAMETER] + source
        if not np.isnan(floor):
            for block in range(parameters.TANK_FLOOR, parameters.TANK_RESERVE + 1):
                changed |= _differs(memory, offsets[block] + source)
            if changed:
                low = want[offsets[parameters.TANK_MIN] + source]
                high = want[offsets[parameters.TANK_MAX] + source]
                reserve = want[offsets[parameters.TANK_RESERVE] + source]
                shape = (floor, min(max(level, reserve), high), low, high, want[wide], 0.0)
                call(api.settankdata, api.project, (node, *shape, memory.link_number))
        elif not np.isnan(want[wide]):
            dead = offsets[parameters.DEAD_VOLUME] + source
            if changed | _differs(memory, wide) | _differs(memory, dead):
                low, high = max(net.min_level[source], 0.0), net.max_level[source]
                floor, level = net.tank_floor[source], min(max(level, low), high)
                shape = (floor, level, low, high, want[wide], want[dead])
                call(api.settankdata, api.project, (node, *shape, memory.link_number))
        elif changed:
            low, high = net.min_level[source], net.max_level[source]
            if net.is_tank[source]:
                level = min(max(level, low), high)
            # EN_ELEVATION would move a reservoir by a difference, which leaves rounding behind.
            if attempt(api.setnodevalue, api.project, (node, codes.TANK_LEVEL, level)):
                level += _LEVEL_NUDGE if level < (low + high) / 2 else -_LEVEL_NUDGE
                call(api.setnodevalue, api.project, (node, codes.TANK_LEVEL, level))


@inner
def apply_state(api: Toolkit, net: Tables, memory: Memory) -> bool:
    """Make the project hold `memory.want`, setting only what has changed.

    Return whether that includes something which only takes effect when the solver is initialised.
    """
    restated = False
    for parameter in range(net.offsets[parameters.LEVEL], len(memory.want)):
        wanted = memory.want[parameter]  # NaN is a tank's "as it is"
        restated |= wanted != memory.have[parameter] and not np.isnan(wanted)
    restated |= _set_links(api, net, memory)
    set_demands(api, net, memory)
    _set_sources(api, net, memory)
    for at, link in enumerate(net.leaky):
        parameter = net.offsets[parameters.LEAKAGE] + at
        if _differs(memory, parameter):
            kept, leak = memory.want[parameter], net.leak[at]
            call(api.setlinkvalue, api.project, (link + 1, codes.LEAK_AREA, kept * leak[0]))
            call(api.setlinkvalue, api.project, (link + 1, codes.LEAK_GROWTH, kept * leak[1]))
    for cell in range(len(net.schedule_cells)):
        parameter = net.offsets[parameters.SCHEDULE] + cell
        if _differs(memory, parameter):
            pattern, period = net.schedule_cells[cell, 0], net.schedule_cells[cell, 1] + 1
            call(api.setpatternvalue, api.project, (pattern, period, memory.want[parameter]))
    return restated
