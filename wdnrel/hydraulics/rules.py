"""A file's rules, and what those that go by the clock alone have done by some time."""

from __future__ import annotations

import ctypes
from typing import NamedTuple

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.edit import Field, InpEditor
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.library import library
from wdnrel.hydraulics.project import Project
from wdnrel.hydraulics.structure import Structure

_TIMES = ("SYSTEM TIME", "SYSTEM CLOCKTIME")


class Rule(NamedTuple):
    rows: list[int]
    links: list[str]  # that it acts on
    heeds_time: bool
    heeds_state: bool  # whether a premise tests a level, a pressure, a flow or a status
    enabled: bool


def rules_of(editor: InpEditor) -> list[Rule]:
    """Every rule of a text."""
    rules = []
    for rule in editor.rules():
        premises = (editor.fields(row)[1:3] for row in rule.get("IF", []))
        timed = [" ".join(words).upper() in _TIMES for words in premises]
        links = [editor.fields(row)[2] for row in rule.get("THEN", []) + rule.get("ELSE", [])]
        rows = sorted(row for clause in rule.values() for row in clause)
        rules.append(Rule(rows, links, any(timed), not all(timed), "DISABLED" not in rule))
    return rules


def ruled_states(inp: InpText, structure: Structure, seconds: int) -> dict[str, Field]:
    """By link, the status or setting that timed rules and timed controls have left it with.

    EPANET itself runs them, since only it knows when it looks at a rule and which one wins.
    """
    editor = InpEditor(inp)
    rules = rules_of(editor)
    links = [link for r in rules if r.enabled and not r.heeds_state for link in r.links]
    if not links:
        return {}
    for row in (row for rule in rules if rule.heeds_state for row in rule.rows):
        editor.remove(row)
    for control, row in zip(structure.controls, editor.rows("CONTROLS"), strict=True):
        if control.node >= 0:
            editor.remove(row)
    project, now, states = Project(editor.result()), ctypes.c_long(), {}
    project.call("settimeparam", codes.DURATION, ctypes.c_long(seconds + structure.hydraulic_step))
    project.call("setoption", codes.EXTRA_TRIALS, 0.0)
    project.start_solver()
    project.call("initH", codes.RESET_FLOWS)
    while project.get("timeparam", "l", codes.NOW) <= seconds:
        library().EN_runH(project.handle, ctypes.byref(now))  # the hydraulics may fail
        states = {link: _state(project, structure, link) for link in links}
        project.call("nextH", ctypes.byref(now))
    project.close()
    return states


def _state(project: Project, structure: Structure, name: str) -> Field:
    link = structure.link_index[name]
    state, setting = (
        project.get("linkvalue", "d", link + 1, code) for code in (codes.LINK_STATE, codes.SETTING)
    )
    kind = structure.link_kind[link]
    if kind > codes.PIPE and kind != codes.GPV and (setting or state == codes.REGULATING):
        return "CLOSED" if kind == codes.PUMP and state == codes.SHUT else setting
    return "CLOSED" if state == codes.SHUT else "OPEN"
