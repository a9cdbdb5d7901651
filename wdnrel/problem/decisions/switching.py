"""What "on" means for a pump or a valve whose controls a decision replaces."""

from __future__ import annotations

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.edit import Field, InpEditor
from wdnrel.hydraulics.structure import Structure


def when_on(link: str, structure: Structure, editor: InpEditor) -> Field:
    """The speed or the setting at which the file runs a link, or OPEN.

    That of a control on a low level comes first, then the one it starts with, then any other.
    """
    at = structure.link_index[link]
    kind, status, own = structure.link_kind[at], structure.status[at], float(structure.setting[at])
    if kind == codes.GPV:
        return "OPEN"
    controls = [each for each in structure.controls if each.enabled and each.link == at]
    stated = [each.setting for each in controls if each.kind == codes.LOW_LEVEL]
    stated += [own] * int(kind == codes.PUMP or status == codes.ACTIVE)
    stated += [each.setting for each in controls]
    stated += [each.setting for each in structure.actions if each.enabled and each.link == at]
    settings = [each for each in stated if codes.MISSING < each < codes.CONTROL_OPENS]
    if kind == codes.PUMP:  # EPANET stores OPEN and CLOSED as speeds
        return next((speed for speed in settings if speed not in (0, 1)), "OPEN")
    if structure.always_closed[at]:
        return float(editor.fields(editor.rows("VALVES", link)[0])[5])
    return max(settings, key=bool, default="OPEN")  # a setting of 0 may stand for closed
