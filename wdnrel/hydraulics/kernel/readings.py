"""What both the mending and the judging of a solved state read from it, and note of it."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel.native import Toolkit, call, inner
from wdnrel.hydraulics.kernel.state import Memory
from wdnrel.hydraulics.kernel.tables import Tables

UNBALANCED, UNSETTLED, SOLVED = range(3)  # how a solve can end

ROUNDING = 1e-10  # a depth of water that is only rounding
FORCING_HEAD = 1e4  # across a link that blocks, this forces about 0.01 L/s through


@inner
def note(memory: Memory, kind: int, element: int) -> None:
    memory.marks[kind, element] = True
    memory.status[0].noted |= 1 << kind


@inner
def link_value(api: Toolkit, memory: Memory, link: int, code: int) -> float:
    call(api.getlinkvalue, api.project, (link + 1, code, memory.number))
    return memory.number[0]


@inner
def node_value(api: Toolkit, memory: Memory, node: int, code: int) -> float:
    call(api.getnodevalue, api.project, (node + 1, code, memory.number))
    return memory.number[0]


@inner
def tank_shape(net: Tables, memory: Memory, source: int) -> tuple[float, float, float]:
    """The floor, and the least and greatest level: a design's own, or else the file's."""
    want, offsets = memory.want, net.offsets
    floor = want[offsets[parameters.TANK_FLOOR] + source]
    if np.isnan(floor):
        return net.tank_floor[source], net.min_level[source], net.max_level[source]
    return (
        floor,
        want[offsets[parameters.TANK_MIN] + source],
        want[offsets[parameters.TANK_MAX] + source],
    )


@inner
def is_full(net: Tables, memory: Memory, node: int) -> bool:
    source = node - net.graph.junction_count
    if source < 0 or not net.is_tank[source] or net.overflows[source]:
        return False
    floor, _, high = tank_shape(net, memory, source)
    return floor + high - memory.head[node] <= ROUNDING


@inner
def is_empty(net: Tables, memory: Memory, node: int) -> bool:
    source = node - net.graph.junction_count
    if source < 0 or not net.is_tank[source]:
        return False
    floor, low, _ = tank_shape(net, memory, source)
    return memory.head[node] - floor - low <= ROUNDING
