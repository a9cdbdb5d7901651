"""The same network with far deeper tanks, so that the water which one lacks shows as a depth.

A tank that runs dry takes every pressure around it down at once, which tells a search nothing of
how much more it needed. Until one would, a run here gives the true heads.
"""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.power_cuts import PowerCutModel

_DEEPER_METRES = 40.0  # more than any supply pressure, so that the fall ends by itself


def _depth(model: Model) -> float:
    return round(_DEEPER_METRES / model.structure.metres)


def bottomless(model: Model) -> Model:
    """Each tank's floor is lowered, and every level above it, but for the least, raised as much."""
    if isinstance(model, PowerCutModel):
        normal, duration = bottomless(model.normal), model.structure.duration
        return PowerCutModel(normal, duration, model.hours.tolist(), model.pumps)
    editor, structure, depth = InpEditor(model.inp), model.structure, _depth(model)
    tanks = {structure.nodes[node] for node in np.flatnonzero(structure.node_kind == codes.TANK)}
    curves = set()

    def shift(row: int, position: int, by: float) -> None:
        editor.set_field(row, position, float(editor.fields(row)[position]) + by)

    for row in editor.rows("TANKS"):
        if (fields := editor.fields(row))[0] in tanks:
            for position, by in ((1, -depth), (2, depth), (4, depth)):
                shift(row, position, by)
            curves.update(fields[7:8])
    for rows in filter(None, (editor.rows("CURVES", name) for name in sorted(curves))):
        points = np.array([editor.fields(row)[1:3] for row in rows], dtype=float)
        name, added = editor.fields(rows[0])[0], depth * np.ptp(points[:, 1]) / np.ptp(points[:, 0])
        for row in rows[1:]:
            editor.remove(row)
        for level, volume in points.tolist():
            editor.insert_after(rows[0], [name, level + depth, volume + added])
    for row, control in zip(editor.rows("CONTROLS"), structure.controls, strict=True):
        if control.node >= 0 and structure.nodes[control.node] in tanks:
            shift(row, 7, depth)
    for row in editor.rows("RULES"):
        _, kind, name, what, *_ = [*editor.fields(row), "", "", ""]
        if (
            kind.upper() in ("TANK", "NODE")
            and name in tanks
            and what.upper() in ("LEVEL", "PRESSURE")
        ):
            shift(row, 5, depth * (1 if what.upper() == "LEVEL" else structure.pressure_per_head))
    return Model(editor.result(), model.schedules, model.repeated)


def deepened(model: Model, states: np.ndarray, flow_triggers: np.ndarray) -> np.ndarray:
    """Rows of a model's state vector, for its `bottomless` one. Those triggers are no levels."""
    layout, structure, states = model.parameters, model.structure, states.copy()
    tanks, depth = np.flatnonzero(structure.is_tank), _depth(model)
    levels, floors = layout.at(parameters.LEVEL, tanks), layout.at(parameters.TANK_FLOOR, tanks)
    least = np.where(np.isnan(states[:, floors]), structure.min_level[tanks], 0)
    states[:, levels] = np.maximum(states[:, levels], least)
    states[:, floors] -= depth
    triggers = np.setdiff1d(
        layout.at(parameters.TRIGGER, range(len(structure.triggers))), flow_triggers
    )
    tops = (layout.at(block, tanks) for block in (parameters.TANK_MAX, parameters.TANK_RESERVE))
    states[:, np.r_[levels, *tops, triggers]] += depth
    return states
