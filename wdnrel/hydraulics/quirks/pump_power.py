"""Correct EPANET 2.3.5, which gives constant-power pumps in SI files a third too much power."""

from __future__ import annotations

import ctypes
import functools

from wdnrel.errors import warn
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.project import Project
from wdnrel.support.display import listed

KILOWATTS_PER_HORSEPOWER = 0.7457  # as in EPANET
_PROBE = """[JUNCTIONS]
J 0 50
[RESERVOIRS]
R 0
[PUMPS]
P R J POWER 10
[OPTIONS]
UNITS LPS
"""
_TRUE_LIFT = 10 / (9.81 * 0.05)  # metres, for 10 kW at 50 L/s


@functools.cache
def power_excess() -> float:
    """The factor by which the loaded EPANET overstates such a pump's power."""
    project = Project(InpText(_PROBE))
    project.start_solver()
    project.call("initH", codes.RESET_FLOWS)
    project.call("runH", ctypes.byref(ctypes.c_long()))
    overstated = project.values("node", codes.HEAD)[0] > 1.1 * _TRUE_LIFT
    project.close()
    return 1 / KILOWATTS_PER_HORSEPOWER if overstated else 1.0


def power_fields(editor: InpEditor) -> list[tuple[str, int, int]]:
    """The id, line and position of each constant-power pump's power."""
    found = []
    for row in editor.rows("PUMPS"):
        fields = editor.fields(row)
        keywords = range(3, len(fields) - 1, 2)
        found += [(fields[0], row, at + 1) for at in keywords if fields[at][:4].upper() == "POWE"]
    return found


def correct_power(editor: InpEditor) -> list[str]:
    """Scale down the pumps of an SI file where the engine needs it, and return their ids."""
    pumps = power_fields(editor)
    if not pumps or power_excess() == 1:
        return []
    for _, row, at in pumps:
        editor.set_field(row, at, float(editor.fields(row)[at]) / power_excess())
    return [pump for pump, _, _ in pumps]


def warn_of_excess(pumps: list[str]) -> None:
    """Of those that `correct_power` names, if any."""
    if pumps:
        warn(
            "This EPANET gives constant-power pumps in SI files 1.34 times their power "
            f"({listed('pump', pumps)}). wdnrel corrects it, so its "
            "results match EPANET 2.2; an exported file will show higher heads in 2.3.5."
        )
