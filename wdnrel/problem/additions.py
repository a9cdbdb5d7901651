"""Write tables of new junctions and pipes into a network's text."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from wdnrel.errors import unknown
from wdnrel.hydraulics.inp.check import MAX_ID_BYTES
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND, METRES
from wdnrel.problem.prices.plausibility import check_roughness
from wdnrel.support.tables.table import Table, read_table

_STATUSES = {"": "Open", "open": "Open", "closed": "Closed", "check valve": "CV", "cv": "CV"}
_FLOWS = {name.lower(): size for name, size in CUBIC_METRES_PER_SECOND.items()}
_FLOWS |= {"l/s": _FLOWS["lps"], "m3/h": _FLOWS["cmh"], "m3/d": _FLOWS["cmd"], "m3/s": 1.0}


def with_added(inp: InpText, structure: Structure, junctions: Any, pipes: Any) -> InpText:
    """See `Network.add`."""
    editor, nodes = InpEditor(inp), dict(structure.node_index)
    if junctions is not None:
        nodes |= dict.fromkeys(_add_junctions(editor, structure, junctions), -1)
    if pipes is not None:
        _add_pipes(editor, structure, pipes, nodes)
    return editor.result()


def _in_units(sizes: dict[str, float], unit: str) -> dict[str, float]:
    return {name: size / sizes[unit.lower()] for name, size in sizes.items()}


def _new_ids(
    editor: InpEditor, table: Table, name: str, kind: str, taken: dict[str, int]
) -> list[str]:
    """The checked ids, whose tags are written too; `kind` is "NODE" or "LINK"."""
    ids = table.ids(name, unique=True)
    for row, new in zip(table.rows, ids, strict=True):
        if new in taken:
            raise table.error(row, f"the network has a {kind.lower()} {new!r}. Give another id.")
        for word in (new, tag := table.text(row, "tag")):
            if re.search(r'^\[|[\s;"]', word) or len(word.encode()) > MAX_ID_BYTES:
                raise table.error(
                    row,
                    f"EPANET cannot take {word[:60]!r}. Use up to {MAX_ID_BYTES} bytes, with no "
                    "space, semicolon or quotation mark.",
                )
        if tag:
            editor.add("TAGS", [kind, new, tag])
    return ids


def _add_junctions(editor: InpEditor, structure: Structure, source: Any) -> list[str]:
    required = {"junction": ["node", "id", "name"], "elevation": ["elev"]}
    optional: dict = {name: [] for name in ("demand", "pattern", "x", "y", "tag")}
    table, units = read_table(source, "a table of junctions", required, optional), structure.units
    if "demand" not in table.columns and table.columns.keys() - {*required, *optional}:
        raise table.error(table.header, "no column is headed 'demand'. Add one, with 0 for none.")
    ids = _new_ids(editor, table, "junction", "NODE", structure.node_index)
    elevation = table.numbers("elevation", units=_in_units(METRES, units.length))
    demand = table.numbers("demand", 0, _in_units(_FLOWS, units.flow))
    x, y = (table.numbers(name, math.nan) for name in "xy")
    patterns = structure.pattern_index
    means = np.array([pattern.mean() for pattern in structure.patterns])
    drawn = np.bincount(structure.category_pattern, structure.category_base.clip(0), len(means))
    usual = int((drawn * means).argmax()) or structure.default_pattern
    names = {at: name for name, at in patterns.items()}
    at_peak = structure.mean_factors(structure.peak_time, 0) * structure.demand_multiplier
    for at, row in enumerate(table.rows):
        pattern = table.text(row, "pattern") or names.get(usual, "")
        if pattern and pattern not in patterns:
            raise unknown("pattern", pattern, patterns, table.where(row))
        factor = at_peak[patterns.get(pattern, 0)]
        if demand[at] and not factor:
            raise table.error(row, f"pattern {pattern!r} is 0 at the peak. Name another pattern.")
        base = demand[at] and demand[at] / factor
        editor.add("JUNCTIONS", [ids[at], elevation[at], base, *[pattern] * bool(pattern)])
        if math.isnan(x[at]) != math.isnan(y[at]):
            raise table.error(row, "only one of x and y is given. Give both, or neither.")
        if not math.isnan(x[at]):
            editor.add("COORDINATES", [ids[at], x[at], y[at]])
    return ids


def _add_pipes(editor: InpEditor, structure: Structure, source: Any, nodes: dict[str, int]) -> None:
    required = {"pipe": ["link", "id", "name"], "start": ["from", "node1"], "end": ["to", "node2"]}
    required |= {name: [] for name in ("length", "diameter", "roughness")}
    optional: dict = {"minor_loss": ["minorloss"], "status": [], "tag": []}
    table, units = read_table(source, "a table of pipes", required, optional), structure.units
    heights = {"mm": 1.0} if units.length == "m" else {"mm": 1 / METRES["ft"], "millifeet": 1.0}
    lines = zip(
        _new_ids(editor, table, "pipe", "LINK", structure.link_index),
        table.ids("start"),
        table.ids("end"),
        table.numbers("length", units=_in_units(METRES, units.length), above=0),
        table.numbers("diameter", units=_in_units(METRES, units.diameter), above=0),
        table.numbers("roughness", units=heights if units.headloss == "D-W" else None, above=0),
        table.numbers("minor_loss", 0, least=0),
        strict=True,
    )
    for row, fields in zip(table.rows, lines, strict=True):
        for node in (node for node in fields[1:3] if node not in nodes):
            raise unknown("node", node, nodes, table.where(row))
        if fields[1] == fields[2]:
            raise table.error(row, f"pipe {fields[0]!r} starts where it ends. Correct one end.")
        check_roughness(float(fields[5]), structure, f"{table.where(row)}: a roughness")
        if (status := table.text(row, "status").lower()) not in _STATUSES:
            raise unknown("status", status, ["open", "closed", "check valve"], table.where(row))
        editor.add("PIPES", [*fields, _STATUSES[status]])
