"""The periods over which a network's running is measured, and their repetition without end."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.model import Model, Traced
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.default import running_loading
from wdnrel.problem.working import Working

_SAME_LEVEL = 1e-5  # far less than a second's flow moves an ordinary tank


def periods(
    working: Working, cases: list[Case], steady_hours: float = 0, repeat: bool = False
) -> list[Case]:
    """The cases that have a duration or, failing any, the snapshots run over the file's patterns.

    If nothing in the file changes with time, they are run for `steady_hours`. With `repeat`,
    they go on until the tanks have settled.
    """
    if extended := [case for case in cases if case.extended]:
        return extended
    own = working.network._model.structure
    run = working.tables("period", lambda: running_loading("period", working.model, own, False))
    hours, times = run.duration or steady_hours, run.repeat if repeat else 1
    loadings = (dataclasses.replace(c.loading, duration=hours, repeat=times) for c in cases)
    return list(map(working.case, loadings))


def repeated(model: Model, state: np.ndarray, most_steps: float) -> Iterator[Traced]:
    """Run after run, each from where the last left the tanks and the controlled links, up to the
    first that does not come to its end. Unlike `Loading.repeat`, it needs no count beforehand.

    A link that a timer works begins each run as the file says, since the timer starts again.
    """
    structure, state = model.structure, state.copy()
    blocks = parameters.LEVEL, parameters.TANK_FLOOR, parameters.TANK_MIN, parameters.TANK_MAX
    level, floor, low, high = (state[model.parameters.span(block)] for block in blocks)
    own = model.tables.tank_floor, structure.min_level, structure.max_level
    floor, low, high = np.where(np.isnan(floor), own, [floor, low, high])
    timed = [control.link for control in structure.controls if control.kind == codes.TIMER]
    carried = structure.operated[structure.switching] & ~np.isin(structure.switching, timed)
    links, same = np.full(len(carried), np.nan), False
    while True:
        if not same:
            run = model.trace(state, start_states=links, most_steps=most_steps)
        yield run
        if run.out.failed[0] or run.out.reached[0] < structure.duration:
            return
        left = run.out.final_head[0] - floor
        # EPANET closes a tank only at its very limit, to which a level beyond it is clipped.
        left = np.select(
            [left < low + _SAME_LEVEL, left > high - _SAME_LEVEL], [-np.inf, np.inf], left
        )
        left = np.where(structure.is_tank, left, level)
        states = np.where(carried, run.out.final_states[0], np.nan)
        same = np.allclose(np.r_[left, states], np.r_[level, links], 0, _SAME_LEVEL, equal_nan=True)
        level[:], links = left, states
