"""Exchange networks with WNTR, which is imported only when used."""

from __future__ import annotations

import dataclasses
import math
import re
import tempfile
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wdnrel.errors import WdnrelError, listing, warn
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.clock import DAY, clock_text, seconds_of, time_of_day_fields
from wdnrel.hydraulics.exchange.wntr_features import in_epanet_terms
from wdnrel.hydraulics.inp.check import FREE_TEXT
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.read import read_inp
from wdnrel.hydraulics.inp.records import is_number
from wdnrel.hydraulics.inp.text import InpText, records
from wdnrel.hydraulics.inp.times import time_position
from wdnrel.hydraulics.model import model_of
from wdnrel.hydraulics.rules import rules_of
from wdnrel.hydraulics.structure import Structure

_PSI_PER_FOOT = 0.4333  # as in EPANET and WNTR
_ODD_SPACE = re.compile(r"[^\S \t]")
_STAMP = re.compile(r"^; (Filename|WNTR|Created):.*\n", re.MULTILINE)


def is_wntr_model(source: object) -> bool:
    """Whether an object is a WaterNetworkModel."""
    packages = (kind.__module__.partition(".")[0] for kind in type(source).__mro__)
    return "wntr" in packages and hasattr(source, "options")


def from_wntr(model: Any) -> InpText:
    """The text of a WaterNetworkModel, in the units of the file that it came from."""
    import wntr

    with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder:
        path = Path(folder, "network.inp")
        units = model.options.hydraulic.inpfile_units
        wntr.network.write_inpfile(in_epanet_terms(model), str(path), units=units)
        inp = read_inp(path)
    return dataclasses.replace(inp, text=_STAMP.sub("", inp.text), name="the WNTR model")


def _restate_speeds(editor: InpEditor) -> None:
    """In EPANET, speeds of 0 and 1 are CLOSED and OPEN. WNTR keeps speed and status apart."""
    for pump in (editor.fields(row)[0] for row in editor.rows("PUMPS")):
        statuses = editor.rows("STATUS", pump)
        for rows, at in ((statuses, 1), (editor.controls_of(pump), 2)):
            for row in rows:
                if is_number(speed := editor.fields(row)[at]) and float(speed) in (0, 1):
                    editor.set_field(row, at, "OPEN" if float(speed) else "CLOSED")
        if statuses and editor.fields(statuses[-1])[1].upper() == "OPEN":
            editor.set_pump(pump, ("SPEE",))


def _restate_schedules(editor: InpEditor, structure: Structure) -> None:
    """WNTR's own simulator takes no speed but 1, so a pattern of on and off becomes controls."""
    step, zero = structure.pattern_step, structure.pattern_start
    for pump, link in zip(structure.pumps, structure.pump_links, strict=True):
        on = structure.patterns[structure.speed_pattern[link]]
        if not structure.speed_pattern[link] or structure.operated[link] or set(on) - {0, 1}:
            continue
        editor.set_pump(pump, ("PATT", "SPEE"))
        editor.set_status(pump, "OPEN" if on[zero // step % len(on)] else "CLOSED")
        daily = DAY % (step * len(on)) == 0  # and so outlasts any duration that the user sets
        end = DAY if daily else max(structure.duration, step * len(on))
        for seconds in range(step - zero % step, end + 1, step):
            before, after = np.take(on, (zero + seconds) // step - np.array([1, 0]), mode="wrap")
            if before != after:
                time = (structure.start_clock + seconds) % DAY if daily else seconds
                when = ["AT", "CLOCKTIME" if daily else "TIME", clock_text(time)]
                editor.add("CONTROLS", ["LINK", pump, "OPEN" if after else "CLOSED", *when])


def _restate_rules(editor: InpEditor) -> None:
    """WNTR would obey what is DISABLED, and refuses two rules of one name."""
    names = set()
    for rule in rules_of(editor):
        name = editor.fields(rule.rows[0])[1]
        if name in names:
            editor.set_field(rule.rows[0], 1, editor.new_id(name))
        names.add(name)
        for row in () if rule.enabled else rule.rows:
            editor.remove(row)
    for row in editor.rows("CONTROLS"):
        if editor.fields(row)[-1].upper() == "DISABLED":
            editor.remove(row)


def _beyond_wntr(editor: InpEditor, structure: Structure) -> Iterator[str]:
    """Elements that WNTR refuses without naming them, or silently changes."""
    for valve in np.flatnonzero(structure.link_kind == codes.PCV):
        yield f"valve {structure.links[valve]!r}, a PCV"
    yield from (f"the leakage of pipe {structure.links[pipe]!r}" for pipe in structure.leaky)
    for rule in rules_of(editor):
        name, *lines = map(editor.fields, rule.rows)
        if ["SYSTEM", "DEMAND"] in ([word.upper() for word in line[1:3]] for line in lines):
            yield f"rule {name[1]!r}, which tests SYSTEM DEMAND"


def _restate_times(editor: InpEditor) -> None:
    """WNTR takes 30 MIN for 30 hours, and confuses noon with midnight."""
    for section in ("TIMES", "CONTROLS", "RULES"):
        for row in editor.rows(section):
            fields = editor.fields(row)
            if (at := time_position(section, fields)) is None:
                continue
            seconds, starts_day = seconds_of(fields[at:]), fields[0].upper().startswith("STAR")
            time = time_of_day_fields(seconds) if starts_day else [clock_text(seconds)]
            editor.rewrite(row, [*fields[:at], *time])


def _pressure_fields(editor: InpEditor) -> Iterator[tuple[int, int]]:
    """The line and position of each valve setting and threshold that may be a pressure."""
    valves = set()
    for row in editor.rows("VALVES"):
        fields = editor.fields(row)
        if fields[4].upper().startswith(("PRV", "PSV", "PBV")):
            valves.add(fields[0])
            yield row, 5
    yield from ((row, 1) for row in editor.rows("STATUS") if editor.fields(row)[0] in valves)
    for row in editor.rows("CONTROLS"):
        fields = editor.fields(row)
        if fields[1] in valves:
            yield row, 2
        if time_position("CONTROLS", fields) is None and editor.rows("JUNCTIONS", fields[5]):
            yield row, 7
    for row in editor.rows("RULES"):
        fields = editor.fields(row)
        attribute = fields[3].upper()[:4] if len(fields) == 6 else ""
        if attribute == "PRES" or (attribute == "SETT" and fields[2] in valves):
            yield row, 5


def _restate_pressures(editor: InpEditor, structure: Structure) -> None:
    """WNTR takes pressures for metres or psi of water, whatever the options say."""
    is_metric = structure.units.length == "m"
    factor = (1.0 if is_metric else _PSI_PER_FOOT) / structure.pressure_per_head
    for row in editor.rows("OPTIONS"):
        first, second = (field.upper() for field in [*editor.fields(row), ""][:2])
        if first.startswith("SPEC") or (first.startswith("PRES") and not second.startswith("EXP")):
            editor.remove(row)
    if not is_metric and structure.specific_gravity != 1:  # coefficients are for psi, in any case
        options = map(editor.fields, editor.rows("OPTIONS"))
        exponents = [0.5, *(float(f[2]) for f in options if f[0].upper().startswith("EMIT"))]
        for row in editor.rows("EMITTERS"):
            scale = structure.specific_gravity ** exponents[-1]
            editor.set_field(row, 1, float(editor.fields(row)[1]) * scale)
    if math.isclose(factor, 1, rel_tol=1e-6):
        return
    for row, at in _pressure_fields(editor):
        if is_number(value := editor.fields(row)[at]):
            editor.set_field(row, at, float(value) * factor)
    _, minimum, required, _ = structure.demand_model
    editor.set_option("OPTIONS", "MINIMUM PRESSURE", minimum * factor)
    # EPANET refuses limits that are closer than 0.1, and WNTR rounds them to two decimals.
    editor.set_option(
        "OPTIONS", "REQUIRED PRESSURE", max(required * factor, minimum * factor + 0.11)
    )


def _drop_unknown(editor: InpEditor, structure: Structure) -> None:
    """What only 2.3 reads or passes over stops WNTR."""
    for section, known in (
        ("COORDINATES", structure.node_index),
        ("VERTICES", structure.link_index),
    ):
        for row in editor.rows(section):
            if editor.fields(row)[0] not in known:
                editor.remove(row)
    for row in editor.rows("OPTIONS"):
        if editor.fields(row)[0].upper().startswith("BACK"):
            editor.remove(row)
    if structure.emitter.any() and not structure.emitter_backflow:
        warn("WNTR has no BACKFLOW ALLOWED NO: its emitters draw water in at negative pressure.")


def _without_odd_spaces(inp: InpText) -> InpText:
    """WNTR splits a line at every kind of space."""
    editor, renamed = InpEditor(inp), set()
    for section, row, fields in records(editor.lines):
        odd = [field for field in fields if _ODD_SPACE.search(field)]
        if odd and section not in FREE_TEXT:
            renamed.update(odd)
            editor.rewrite(row, [_ODD_SPACE.sub("_", field) for field in fields])
    if renamed:
        names = listing(map(repr, sorted(renamed)))
        warn(f"WNTR allows no kind of space in an id, so it becomes _ in {names}.")
    return editor.result()


def _failing_line(error: BaseException) -> str:
    """WNTR's errors seldom name the line, but its reader still holds it."""
    held = (frame.f_locals.get("line") for frame, _ in traceback.walk_tb(error.__traceback__))
    lines = [" ".join(line.split()) for line in held if isinstance(line, str)]
    return f"it fails at {lines[-1]!r} ({error})" if lines else str(error)


def _refusal(inp: InpText, why: str) -> WdnrelError:
    return WdnrelError(
        f"WNTR cannot read {inp.name}, though EPANET can: {why}. "
        "Use write_inp, or change that part of the file."
    )


def to_wntr(inp: InpText) -> Any:
    """A WaterNetworkModel of a text."""
    # Importing WNTR seeds NumPy's global generator, and changes how arrays are printed.
    random_state = np.random.get_state()
    with np.printoptions():
        import wntr
    np.random.set_state(random_state)

    editor, structure = InpEditor(inp), model_of(inp).structure
    for restate in (_restate_speeds, _restate_rules, _restate_times):
        restate(editor)
    if beyond := list(_beyond_wntr(editor, structure)):
        raise _refusal(inp, f"it cannot take {listing(beyond)}")
    _restate_schedules(editor, structure)
    _restate_pressures(editor, structure)
    _drop_unknown(editor, structure)
    plain = dataclasses.replace(_without_odd_spaces(editor.result()), encoding="utf-8")
    with tempfile.TemporaryDirectory(prefix="wdnrel-") as folder:
        path = Path(folder, "network.inp")
        path.write_bytes(plain.for_engine())
        try:
            model = wntr.network.WaterNetworkModel(str(path))
        except Exception as error:
            raise _refusal(inp, _failing_line(error.__cause__ or error)) from error
    model.name = inp.name
    return model
