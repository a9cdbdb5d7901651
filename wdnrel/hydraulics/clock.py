"""Make an INP text start at a later time, and run for a given period, once or several times."""

from __future__ import annotations

import math
from collections.abc import Container
from typing import NamedTuple

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.edit import Field, InpEditor
from wdnrel.hydraulics.inp.records import stated_seconds
from wdnrel.hydraulics.rules import ruled_states
from wdnrel.hydraulics.structure import Structure

DAY = 86400


class Clock(NamedTuple):
    """Seconds into the file's simulation, seconds to run, and the hydraulic step if changed."""

    start: int = 0
    duration: int = 0
    step: int | None = None


def clock_text(seconds: int) -> str:
    """Such as "17:30", with seconds only where there are any."""
    text = f"{seconds // 3600}:{seconds // 60 % 60:02d}"
    return f"{text}:{seconds % 60:02d}" if seconds % 60 else text


def time_of_day_fields(seconds: int) -> list[str]:
    """A START CLOCKTIME. Without PM, WNTR reads the hour from noon as that from midnight."""
    seconds %= DAY
    return [clock_text(seconds), *["PM"] * (seconds // 3600 == 12)]


def seconds_of(fields: list[str]) -> int:
    """A time as a file gives it: 1.5, 1:30, 90 MIN or 1:30 PM."""
    seconds, unit = round(stated_seconds(fields)), "".join(fields[1:2]).upper()
    return seconds % (DAY // 2) + DAY // 2 * (unit == "PM") if unit in ("AM", "PM") else seconds


def aligned(clock: Clock, structure: Structure) -> Clock:
    """The clock, with a step short enough to land on the end and on every change of pattern.

    EPANET runs past the end to finish a step, and stops for a change of pattern only if patterns
    start at zero. It does stop at every reporting time, which `set_clock` ties to the step.
    """
    shift, period = structure.pattern_start + clock.start, structure.pattern_step
    grid = math.gcd(clock.duration, period, shift) if shift else clock.duration
    stops_anyway = not shift and clock.duration % period == 0
    if not clock.duration or stops_anyway or grid % (clock.step or structure.report_step) == 0:
        return clock
    return clock._replace(step=math.gcd(grid, clock.step or structure.hydraulic_step))


def set_clock(
    editor: InpEditor, structure: Structure, clock: Clock, stated: Container[str] = ()
) -> None:
    """Shift patterns, clock and timed controls, so that time zero is `clock.start`.

    Of the links in `stated`, the text already says how they stand at that time.
    """
    editor.set_option("TIMES", "DURATION", clock_text(clock.duration))
    editor.set_option("TIMES", "REPORT START", "0:00")
    if clock.step is not None:
        for option in ("HYDRAULIC", "REPORT"):  # EPANET also stops at every reporting time
            editor.set_option("TIMES", f"{option} TIMESTEP", clock_text(clock.step))
    if clock.start:
        pattern_start = structure.pattern_start + clock.start
        editor.set_option("TIMES", "PATTERN START", clock_text(pattern_start))
        time_of_day = time_of_day_fields(structure.start_clock + clock.start)
        editor.set_option("TIMES", "START CLOCKTIME", *time_of_day)
        _shift_controls(editor, structure, clock.start, stated)
        _shift_rules(editor, clock.start)


def _shift_controls(
    editor: InpEditor, structure: Structure, start: int, stated: Container[str]
) -> None:
    """Each link begins as the last timed control or timed rule before `start` left it."""
    ruled = ruled_states(editor.original, structure, start)
    latest: dict[str, tuple[int, Field]] = {}
    for control, row in zip(structure.controls, editor.rows("CONTROLS"), strict=True):
        if control.kind not in (codes.TIMER, codes.TIME_OF_DAY) or not control.enabled:
            continue
        action, fired = editor.fields(row)[:3], int(control.level)
        if control.kind == codes.TIME_OF_DAY:
            fired = start - (structure.start_clock + start - fired) % DAY
        elif fired >= start:
            editor.rewrite(row, [*action, "AT", "TIME", clock_text(fired - start)])
        else:
            editor.remove(row)
        if latest.get(action[1], (0,))[0] <= fired < start:
            latest[action[1]] = fired, action[2]
    for link, state in ({link: state for link, (_, state) in latest.items()} | ruled).items():
        # A pump's pattern took over again at the next step.
        if link not in stated and not structure.speed_pattern[structure.link_index[link]]:
            line = ["LINK", link, state, "AT", "TIME", "0"]
            if rows := editor.controls_of(link):  # first, or it would undo one that acts at once
                editor.insert_after(rows[0] - 1, line)
            else:
                editor.add("CONTROLS", line)


def _shift_rules(editor: InpEditor, start: int) -> None:
    for row in editor.rows("RULES"):
        fields = editor.fields(row)
        if [field.upper() for field in fields[1:3]] != ["SYSTEM", "TIME"]:
            continue
        seconds = seconds_of(fields[4:]) - start
        if seconds >= 0:
            editor.rewrite(row, [*fields[:4], clock_text(seconds)])
        else:  # that moment has passed, so the premise is always true or always false
            holds = fields[3].upper() in (">", ">=", "ABOVE", "<>", "NOT")
            editor.rewrite(row, [*fields[:3], ">=" if holds else "<", "0"])


def timers_of(structure: Structure) -> list[int]:
    """Positions of the controls that act once, at a time into the simulation."""
    return [at for at, c in enumerate(structure.controls) if c.kind == codes.TIMER and c.enabled]


def repeat_timers(editor: InpEditor, structure: Structure, period: int, repeat: int) -> None:
    """Make those controls act in every period, each of which finds their links as the first did."""
    rows, controls, timers = editor.rows("CONTROLS"), structure.controls, timers_of(structure)
    otherwise = {c.link for c in controls if c.enabled and c.kind != codes.TIMER}
    otherwise |= {action.link for action in structure.actions if action.enabled}
    alone = {controls[at].link for at in timers} - otherwise
    lines: list[tuple[list[Field], int]] = [
        (["LINK", structure.links[link], _first_state(structure, link)], 0)
        for link in sorted(alone)
        if not structure.speed_pattern[link]
    ]
    for at in timers:
        if controls[at].level < period:
            lines.append(([*editor.fields(rows[at])[:3]], int(controls[at].level)))
        elif controls[at].level > period:
            editor.remove(rows[at])
    for start in range(period, period * repeat + 1, period):
        for action, seconds in lines:  # of two that act at once, the later line holds
            editor.add("CONTROLS", [*action, "AT", "TIME", clock_text(start + seconds)])


def _first_state(structure: Structure, link: int) -> Field:
    kind, status = structure.link_kind[link], structure.status[link]
    if status == codes.CLOSED:
        return "CLOSED"
    is_set = kind == codes.PUMP or (status == codes.ACTIVE and kind != codes.GPV)
    return float(structure.setting[link]) if is_set else "OPEN"
