"""A network's structure, rearranged as flat arrays for the compiled loop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.kernel.connectivity import Graph, cut_off, graph_of, islands
from wdnrel.hydraulics.parameters import Parameters
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND

_TRICKLE = 1e-6  # cubic metres a second that count as no flow
_SEEPAGE = 1e-8 * 0.3048**2  # EPANET's closed link, in square metres a second


class Tables(NamedTuple):
    """A field that `tables_of` does not work out is the `Structure`'s of the same name."""

    offsets: np.ndarray
    schedule_cells: np.ndarray
    link_kind: np.ndarray
    status: np.ndarray
    setting: np.ndarray
    speed_pattern: np.ndarray
    minor_loss: np.ndarray
    always_closed: np.ndarray
    one_way: np.ndarray
    start: np.ndarray
    end: np.ndarray
    switching: np.ndarray
    latching: np.ndarray  # valves, and links with a control on a pressure
    heeds_pressure: bool  # whether there is such a control
    regulators: np.ndarray  # rows of a valve, a junction at its end, and a span of the next
    beside_regulators: np.ndarray  # the links at those junctions
    accuracy: float
    head_error: float
    pumps: np.ndarray
    constant_power: np.ndarray
    leaky: np.ndarray
    leak: np.ndarray  # by leaking pipe: its area, and how that grows with pressure
    emitters: np.ndarray
    emitter_backflow: bool
    trickle: float
    seepage: float  # flow through a closed link, for each unit of head across it
    elevation: np.ndarray
    has_demand: np.ndarray
    idle_stub: np.ndarray  # junctions that the file seals off, and that draw nothing
    first_category: np.ndarray  # by junction, with one more entry for the end
    category_base: np.ndarray
    demand_multiplier: float
    is_tank: np.ndarray
    overflows: np.ndarray
    tank_floor: np.ndarray
    min_level: np.ndarray
    max_level: np.ndarray
    controls: np.ndarray  # rows of structure.Control
    actions: np.ndarray  # rows of structure.RuleAction
    triggers: np.ndarray  # rows of structure.Trigger
    devices: np.ndarray
    tariffs: np.ndarray  # by pump: how many prices it has, and then those
    pattern_start: int
    pattern_step: int
    hydraulic_step: int
    report_step: int
    duration: int
    graph: Graph


def tables_of(structure: Structure, parameters: Parameters) -> Tables:
    """Arrange a structure for the compiled loop."""
    junctions = np.arange(structure.junction_count + 1)
    flow_unit = CUBIC_METRES_PER_SECOND[structure.units.flow]
    graph = graph_of(structure, structure.one_way)
    regulators, beside = _around_regulators(structure)
    on_junctions = [c.link for c in structure.controls if 0 <= c.node < structure.junction_count]
    tested = np.array(on_junctions, dtype=np.int64)
    own = {
        "offsets": parameters.offsets,
        "schedule_cells": parameters.schedule_cells,
        "status": np.where(structure.idle, codes.OPEN, structure.status),
        "latching": np.union1d(np.flatnonzero(structure.link_kind > codes.PUMP), tested),
        "heeds_pressure": len(tested) > 0,
        "regulators": regulators,
        "beside_regulators": beside,
        "pumps": structure.pump_links,
        "emitters": np.flatnonzero(structure.emitter),
        "trickle": _TRICKLE / flow_unit,
        "seepage": _SEEPAGE * structure.metres / flow_unit,
        "idle_stub": _idle_stubs(structure, graph),
        "first_category": np.searchsorted(structure.category_junction, junctions),
        "tank_floor": structure.elevation[structure.junction_count :],
        "controls": np.array(structure.controls, dtype=float).reshape(-1, 6),
        "actions": np.array(structure.actions, dtype=float).reshape(-1, 7),
        "triggers": np.array(structure.triggers, dtype=np.int64).reshape(-1, 3),
        "tariffs": _tariffs(structure),
        "graph": graph,
    }
    return Tables._make(own[x] if x in own else getattr(structure, x) for x in Tables._fields)


def _tariffs(structure: Structure) -> np.ndarray:
    table = np.zeros((len(structure.tariffs), 1 + max(map(len, structure.tariffs), default=0)))
    for row, prices in zip(table, structure.tariffs, strict=True):
        row[: 1 + len(prices)] = len(prices), *prices
    return table


def _around_regulators(structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    rows, links = [], list[int]()
    for valve in np.flatnonzero(np.isin(structure.link_kind, (codes.PRV, codes.PSV, codes.FCV))):
        for node in (structure.start[valve], structure.end[valve]):
            first = len(links)
            links += np.flatnonzero((structure.start == node) | (structure.end == node)).tolist()
            rows += [(valve, node, first, len(links))] * int(node < structure.junction_count)
    return np.array(rows, dtype=np.int64).reshape(-1, 4), np.array(links, dtype=np.int64)


def _idle_stubs(structure: Structure, graph: Graph) -> np.ndarray:
    idle = cut_off(graph, structure.always_closed) & (structure.emitter == 0)
    idle[structure.category_junction[structure.category_base != 0]] = False
    idle[islands(structure)] = False
    return idle
