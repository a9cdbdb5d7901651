"""What an edit may change: how each property is checked, set in the state vector, and written."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, one_of
from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.project import Project
from wdnrel.hydraulics.quirks.full_tanks import closing_floor
from wdnrel.hydraulics.quirks.pump_power import KILOWATTS_PER_HORSEPOWER, power_fields
from wdnrel.hydraulics.structure import Structure
from wdnrel.support.by_id import positions

Curve = tuple[tuple[float, float], ...]

# By property, the kind of element that has it.
KINDS = {
    "status": "link",
    "diameter": "pipe",
    "roughness": "pipe",
    "setting": "valve",
    "curve": "pump",
    "efficiency": "pump",
    "power": "pump",
    "tank_diameter": "tank",
    "initial_level": "tank",
    "head": "reservoir",
}
STANDBY = "standby"  # of a pump, which only `StandbyPower` sets
GLOBAL_EFFICIENCY: Curve = ()

_FLOOR, _LEVEL, _LOW, _HIGH, _WIDTH, _DEAD, _VOLUME_CURVE = range(1, 8)  # fields in [TANKS]
_HELD = {"open": parameters.HELD_OPEN, "closed": parameters.HELD_CLOSED}
_NEVER = "9999"  # hours
_PUMP_PROBE = "[JUNCTIONS]\nJ 0\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J HEAD C\n[CURVES]\n"


def _points(given: Any, where: str, **bounds: float) -> Curve:
    try:
        pairs = [(x, y) for x, y in given]
    except (TypeError, ValueError):
        pairs = []
    curve = tuple((number(x, where, least=0), number(y, where, **bounds)) for x, y in pairs)
    if not curve or (np.diff([x for x, _ in curve]) <= 0).any():
        raise InputError(f"{where} takes (flow, value) points in rising order of flow.")
    return curve


def _head_curve(given: Any, where: str) -> Curve:
    curve = _points(given, where, least=0)
    try:
        project = Project(InpText(_PUMP_PROBE + "".join(f"C {x!r} {y!r}\n" for x, y in curve)))
        project.start_solver()
        project.close()
    except InputError:
        raise InputError(
            f"{where}: EPANET fits no pump to it; heads must fall as flows rise."
        ) from None
    return curve


def _efficiency(given: Any, where: str) -> float | Curve:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    percent = (
        _points(given, where, least=0, most=100) if several else number(given, where, most=100)
    )
    if np.max(np.array(percent)[..., 1] if several else percent) <= 1:
        raise InputError(f"{where} is in percent, as in the file; write 75, not 0.75.")
    return percent


def checked(name: str, value: Any, where: str) -> Any:
    """A property's value as it is kept, whatever the network."""
    where = f"{where}: {one_of(name, KINDS, where)}"
    if name == "status":
        return one_of(value, ("open", "closed"), where)
    if name in ("curve", "efficiency"):
        return (_head_curve if name == "curve" else _efficiency)(value, where)
    if name in ("setting", "initial_level", "head"):
        return number(value, where, least=0 if name == "initial_level" else -math.inf)
    return number(value, where, above=0)


def elements(structure: Structure, kind: str) -> list[str]:
    """The ids of all elements of one of `KINDS`."""
    if kind == "reservoir":
        return list(compress(structure.sources, ~structure.is_tank))
    if kind == "valve":
        return list(compress(structure.links, structure.link_kind > codes.PUMP))
    return getattr(structure, f"{kind}s")


def tank_shape(editor: InpEditor, tank: str) -> list[float]:
    """A cylinder's least and greatest level, its diameter, and what it holds under the least."""
    fields = [*editor.fields(editor.rows("TANKS", tank)[0]), "0", "*"]
    if editor.rows("CURVES", fields[_VOLUME_CURVE]) and len(fields) > _VOLUME_CURVE + 2:
        raise InputError(f"Tank {tank!r} has a volume curve; only a cylinder can be widened.")
    return [float(field) for field in fields[_LOW : _DEAD + 1]]


def _adds_curve(name: str, value: Any) -> bool:
    """A pump's "curve" may also be a number: a constant power, in kW."""
    return bool(value) and (name == "efficiency" or (name == "curve" and isinstance(value, tuple)))


class Properties:
    """Knows the user's network, and the curves that edits add to it."""

    def __init__(self, structure: Structure, editor: InpEditor) -> None:
        self._structure = structure
        self._curves: dict[tuple[str, Any], str] = {}
        self._tanks: dict[str, list[float]] = {}
        self._powers = {pump: float(editor.fields(r)[at]) for pump, r, at in power_fields(editor)}
        self._kilowatts = 1.0 if structure.units.length == "m" else KILOWATTS_PER_HORSEPOWER
        self._opened: set[str] = set()  # links that the file keeps closed, and the working text not

    def prepare(self, editor: InpEditor, element: str, name: str, value: Any, where: str) -> None:
        """Check an edit against the network, and give the working text what it needs."""
        structure, kind = self._structure, KINDS.get(name, "pump")
        positions([element], elements(structure, kind), kind, f"{where}: {name}")
        link, where = structure.link_index.get(element, 0), f"{where}: {kind} {element!r}"
        if _adds_curve(name, value) and (name, value) not in self._curves:
            self._curves[name, value] = editor.new_id(f"new_{name}")
            self.write_curves(editor, [(name, value)])
        elif name == "setting":
            self._check_setting(editor, element, value, where)
        elif name == "tank_diameter":
            self._tanks[element] = tank_shape(editor, element)
        elif name == "initial_level":
            source = structure.node_index[element] - structure.junction_count
            low, high = structure.min_level[source], structure.max_level[source]
            number(value, f"{where}: initial_level", least=round(low, 9), most=round(high, 9))
        elif value == "open" and element not in self._opened:
            self._let_open(editor, element, link)

    def _check_setting(self, editor: InpEditor, valve: str, value: float, where: str) -> None:
        structure, link = self._structure, self._structure.link_index[valve]
        kind, fixed_open = structure.link_kind[link], structure.status[link] == codes.OPEN
        if valve in editor.released:
            raise InputError(f"{where} is in a PumpControl, which opens it to the file's setting.")
        if kind == codes.GPV or fixed_open or structure.always_closed[link]:
            raise InputError(
                f"{where} follows no setting, since the file fixes it open or closed or gives it "
                "a curve; take it out of [STATUS]."
            )
        if value < 0 and kind not in (codes.PRV, codes.PSV):
            raise InputError(f"{where} cannot be set to {value:g}; only a pressure may be below 0.")
        if value < 0 and editor.rule_actions_of(valve):
            raise InputError(
                f"{where} is in a rule, where EPANET takes no setting of {value:g}; offer none "
                "below 0, or restate the rule as controls."
            )

    def _let_open(self, editor: InpEditor, element: str, link: int) -> None:
        """The working text says which links can ever carry water, and which way."""
        if self._structure.always_closed[link] and element not in editor.released:
            self._opened.add(element)
            self._hold(editor, element, "OPEN")
        elif self._structure.link_kind[link] in (codes.PRV, codes.PSV):
            editor.add("CONTROLS", ["LINK", element, "OPEN", "AT", "TIME", _NEVER])

    def settings(self, model: Model, element: str, name: str, value: Any) -> dict[int, float]:
        """By position in the state vector, what a value sets; None is the file's own."""
        structure, at = model.structure, model.parameters.at
        link = structure.link_index.get(element, 0)
        source = structure.node_index.get(element, 0) - structure.junction_count
        pump, device = (
            int(np.searchsorted(of, link)) for of in (structure.pump_links, structure.devices)
        )
        if name == "power":
            return {}
        if name == "tank_diameter":
            width, dead = self._widened(element, value)
            both = ((parameters.TANK_DIAMETER, width), (parameters.DEAD_VOLUME, dead))
            return {int(at(block, [source])[0]): each for block, each in both}
        if name == "status":
            own = parameters.HELD_CLOSED if element in self._opened else parameters.AS_IN_FILE
            block, index = parameters.LINK_STATE, link
            value = _HELD.get(value, own)
        elif name in ("curve", "efficiency"):
            block, index = parameters.HEAD_CURVE + (name == "efficiency"), pump
            value = self._curve_number(structure, pump, name, value)
        elif name == "setting" and value is None and structure.operated[link]:
            block, index, value = parameters.SETTING, device, math.inf
        else:
            block, index, owns = {
                "diameter": (parameters.DIAMETER, link, structure.diameter),
                "roughness": (parameters.ROUGHNESS, link, structure.roughness),
                "setting": (parameters.SETTING, device, structure.setting[structure.devices]),
                STANDBY: (parameters.STANDBY, pump, np.zeros(len(structure.pumps))),
            }.get(name, (parameters.LEVEL, source, structure.level))
            value = owns[index] if value is None else value
        return {int(at(block, [index])[0]): float(value)}

    def _curve_number(self, structure: Structure, pump: int, name: str, value: Any) -> float:
        """As `parameters` has it."""
        if _adds_curve(name, value):
            return structure.curve_index[self._curves[name, value]]
        if name == "efficiency":
            return structure.efficiency_curve[pump] * (value is None)
        power = (
            self._powers.get(structure.pumps[pump]) if value is None else value / self._kilowatts
        )
        return -power if power else structure.head_curve[pump]

    def efficiency(self, pump: str, value: Any) -> float:
        """As a share, given an edit's value or None; of a curve, the least at which it delivers."""
        structure = self._structure
        if value is None:
            value = structure.curves[int(structure.efficiency_curve[structure.pumps.index(pump)])]
        if isinstance(value, float):
            return value / 100
        return min((y for x, y in value if x and y), default=structure.efficiency) / 100

    def _widened(self, tank: str, width: float | None) -> tuple[float, float]:
        _, _, own, dead = self._tanks[tank]
        return (own, dead) if width is None else (width, dead * (width / own) ** 2)

    def write_curves(self, editor: InpEditor, edits: Iterable[tuple[str, Any]]) -> None:
        """Add the curves that some (property, value) pairs use."""
        for name, value in (edit for edit in dict.fromkeys(edits) if edit in self._curves):
            for point in [(1.0, value)] if isinstance(value, float) else value:
                editor.add("CURVES", [self._curves[name, value], *point])

    def write(self, editor: InpEditor, element: str, name: str, value: Any) -> None:
        """Make an edit in a text that has its curves."""
        if name == "status":
            self._hold(editor, element, value.upper())
            if value == "closed":
                editor.stop_leaks(element)
        elif name in ("diameter", "roughness"):
            editor.set_pipe(element, *((value, None) if name == "diameter" else (None, value)))
        elif name == "setting":
            editor.set_setting(element, value)
        elif name == "curve" and _adds_curve(name, value):
            editor.set_pump(element, ("HEAD", "POWE"), "HEAD", self._curves[name, value])
        elif name == "curve":
            editor.set_pump(element, ("HEAD", "POWE"), "POWER", value / self._kilowatts)
        elif name == "efficiency":
            editor.set_energy(element, "EFFICIENCY", self._curves.get((name, value)))
        elif name == STANDBY:
            editor.remark(editor.rows("PUMPS", element)[0], "on standby power")
        elif name == "tank_diameter":
            self._write_width(editor, element, value)
        elif name == "initial_level":
            editor.set_field(editor.rows("TANKS", element)[0], _LEVEL, value)
        elif name == "head":
            rows = editor.rows("RESERVOIRS", element) + editor.rows("TANKS", element)
            editor.set_field(rows[0], 1, value)

    def _hold(self, editor: InpEditor, link: str, status: str) -> None:
        editor.hold_link(link, status, self._structure.setting[self._structure.link_index[link]])

    def _write_width(self, editor: InpEditor, tank: str, value: float) -> None:
        (row,), (low, high, *_) = editor.rows("TANKS", tank), self._tanks[tank]
        floor, (width, dead) = float(editor.fields(row)[_FLOOR]), self._widened(tank, value)
        editor.set_field(row, _WIDTH, width)
        if dead:
            editor.set_field(row, _DEAD, dead)
        if (raised := closing_floor(self._structure.units.flow, floor, low, high, width)) != floor:
            editor.set_field(row, _FLOOR, raised)
