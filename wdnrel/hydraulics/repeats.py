"""Run one period of a file several times over, with the tanks' levels carried on."""

from __future__ import annotations

import weakref
from typing import Any

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.clock import Clock, clock_text, set_clock
from wdnrel.hydraulics.inp.edit import Field, InpEditor
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure


class RepeatedModel(Model):
    """Every run keeps its `hourly` notes, by which one period is compared with the last."""

    def __reduce__(self) -> tuple:
        return RepeatedModel, (self.inp, self.schedules)

    def run(self, *given: Any, **options: Any) -> Output:
        options["hourly"] = True
        return super().run(*given, **options)


_open_models: weakref.WeakValueDictionary[tuple, Model] = weakref.WeakValueDictionary()


def model_at(model: Model, clock: Clock, repeat: int) -> Model:
    """As `Model.at`, where the clock's duration is `repeat` equal periods."""
    if repeat == 1:
        return model.at(clock)
    key = model.inp, model.schedules, clock, repeat
    if (made := _open_models.get(key)) is None:
        editor = InpEditor(model.inp)
        set_clock(editor, model.structure, clock)
        repeat_timers(editor, model.structure, clock.duration // repeat, repeat)
        made = _open_models[key] = RepeatedModel(editor.result(), model.schedules)
    return made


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
