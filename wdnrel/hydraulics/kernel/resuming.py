"""Note how a run stands at each whole hour, and start other runs from there.

An hour's note has the head of each source, and then the state of each link that switches: its
setting, or infinity if it is open, or minus infinity if it is closed. A row of `Job.resume` has the
seconds on EPANET's clock, and then such states, or NaN for links that start as usual.
"""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.kernel.native import Toolkit, call, inner
from wdnrel.hydraulics.kernel.readings import link_value, node_value
from wdnrel.hydraulics.kernel.state import Memory
from wdnrel.hydraulics.kernel.tables import Tables

_HOUR = 3600


@inner
def _hours_within(hourly: np.ndarray, now: int, seconds: int) -> tuple[int, int]:
    return (now + _HOUR - 1) // _HOUR, min((now + seconds + _HOUR - 1) // _HOUR, len(hourly))


@inner
def state_of(api: Toolkit, net: Tables, memory: Memory, link: int) -> float:
    """A link's setting, or infinity if it is open without one, or minus infinity if closed."""
    kind, state = net.link_kind[link], link_value(api, memory, link, codes.LINK_STATE)
    setting = link_value(api, memory, link, codes.SETTING)
    if kind == codes.PUMP:
        return setting if setting and state != codes.SHUT else -np.inf
    if kind > codes.PIPE and kind != codes.GPV and (setting or state == codes.REGULATING):
        return setting
    return -np.inf if state == codes.SHUT else np.inf


@inner
def note_links(api: Toolkit, net: Tables, memory: Memory, hourly: np.ndarray, now: int) -> None:
    """Before the clock moves on, and rules act. A shorter step than the longest is noted again."""
    first, last = _hours_within(hourly, now, net.hydraulic_step)
    for at in range(len(net.switching) if first < last else 0):
        noted = state_of(api, net, memory, net.switching[at])
        for hour in range(first, last):
            hourly[hour, len(net.is_tank) + at] = noted


@inner
def note_tanks(
    api: Toolkit, net: Tables, memory: Memory, hourly: np.ndarray, now: int, seconds: int
) -> None:
    """After the clock has moved on by `seconds`."""
    first, last = _hours_within(hourly, now, seconds)
    for hour in range(first, last):
        for source in range(len(net.is_tank)):
            head = node_value(api, memory, net.graph.junction_count + source, codes.HEAD)
            rise = (head - memory.last_head[source]) * (hour * _HOUR - now) / seconds
            hourly[hour, source] = memory.last_head[source] + rise


@inner
def resume(api: Toolkit, net: Tables, memory: Memory, noted: np.ndarray) -> None:
    """Move the clock of a run that is about to begin; patterns, controls and rules follow it."""
    origin = memory.status[0].origin = int(noted[0])
    call(api.settimeparam, api.project, (codes.DURATION, np.uint64(origin + net.duration)))
    call(api.settimeparam, api.project, (codes.NOW, np.uint64(origin)))
    restore_links(api, net, memory, noted[1:])


@inner
def restore_links(api: Toolkit, net: Tables, memory: Memory, states: np.ndarray) -> None:
    """Put the links that switch as `state_of` found them, in a run about to begin; NaN skips."""
    for at, state in enumerate(states):
        link = net.switching[at]
        held = memory.want[net.offsets[parameters.LINK_STATE] + link]
        if np.isnan(state) or held != parameters.AS_IN_FILE:
            continue
        if np.isfinite(state):
            call(api.setlinkvalue, api.project, (link + 1, codes.SETTING, state))
        else:
            call(api.setlinkvalue, api.project, (link + 1, codes.STATUS, 1.0 * (state > 0)))


@inner
def keep_in_step(api: Toolkit, net: Tables, now: int) -> None:
    """Stop at the next reporting time, which EPANET forgets once its clock has been moved.

    Stop a second before the end too: tanks are lowest then, and the next demands have not begun.
    """
    to_last_second = max(net.duration - 1 - now, 1)
    step = min(net.hydraulic_step, net.report_step - now % net.report_step, to_last_second)
    call(api.settimeparam, api.project, (codes.HYDRAULIC_STEP, np.uint64(step)))
