"""Margins that lead a search: a dry tank or a failed run shows by how much it fails.

A row of margins has the problem's `Columns`, in metres. A tank's are shares of its range, or one
could all but meet its limits by being wide and shallow.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wdnrel.hydraulics.bottomless import bottomless, deepened
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.model import Model, Traced
from wdnrel.hydraulics.power_cuts import PowerCutModel
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.spare import CONVERGENCE, Columns
from wdnrel.problem.working import Working
from wdnrel.search.linear.sensitivity import CUT_OFF

_METRES_PER_RANGE = 20.0  # about the pressure that a junction is asked to keep
_FAILED = 1e4  # the deficit of a run that ends early is once to twice this
_MOST_CUTS = 16
_KNEE = 5.0  # metres
_SHALLOW = 1e-3  # a depth


def columns_of(working: Working) -> Columns:
    """One layout for all of a problem's loadings."""
    return working.tables("columns", lambda: Columns(working.structure))


def limited_columns(working: Working, case: Case) -> np.ndarray:
    """Those in which a case can have a margin."""
    limits, sources = case.limits, np.tile(working.structure.is_tank, len(TANK_LIMITS))
    elements = np.r_[0, limits.floor, limits.ceiling, limits.fastest]
    return np.flatnonzero(np.r_[np.isfinite(elements), limits.slowest > 0, sources & case.extended])


def softened(
    working: Working, margins: np.ndarray, columns: np.ndarray | None = None
) -> np.ndarray:
    """Head loss grows so fast in an overloaded pipe that it would drown out all else."""
    columns = np.arange(margins.shape[-1]) if columns is None else columns
    steep = (columns != CONVERGENCE) & (columns < columns_of(working).spans[TANK_LIMITS[0]].start)
    soft = -_KNEE * np.log1p(np.maximum(-margins, 0) / _KNEE)
    return np.where((margins < 0) & steep, soft, margins)


def tank_scale(designs: Batch, case: Case) -> np.ndarray:
    """Designs x sources: metres of margin for each metre of level."""
    ranges = designs.tank_ranges(case)
    depth = np.where(ranges.present, ranges.top - ranges.bottom, 1) * case.model.structure.metres
    return _METRES_PER_RANGE / np.maximum(depth, _SHALLOW)


def plain_margins(designs: Batch, cases: list[Case], out: Output) -> np.ndarray:
    """As `Columns.spare`, with nothing at minus infinity."""
    columns = columns_of(designs.working)
    margins, tanks = columns.spare(designs, cases, out), columns.spans[TANK_LIMITS[0]].start
    ended = np.isneginf(margins[:, CONVERGENCE])
    margins[ended, CONVERGENCE] = -_FAILED * (
        2 - out.reached[ended] / (cases[0].clock.duration + 1)
    )
    heads = margins[:, columns.spans["min_pressure"]]
    heads[np.isneginf(heads)] = -CUT_OFF
    if cases[0].extended:
        margins[:, tanks:] *= np.tile(tank_scale(designs, cases[0]), len(TANK_LIMITS))
    return margins


def _without_bottom(designs: Batch, case: Case) -> tuple[Model, np.ndarray]:
    """The model and the states in which to run a case."""
    working, model = designs.working, case.model
    states = np.array([designs.state(row, case) for row in range(len(designs))])
    if not (case.extended and model.structure.is_tank.any()):
        return model, states
    deep = working.tables(
        ("bottomless", model.inp, getattr(model, "normal", model).inp), lambda: bottomless(model)
    )
    if isinstance(deep, PowerCutModel) and isinstance(model, PowerCutModel):
        deep = deep.only(model.hours)
        deep.critical = model.critical
    return deep, deepened(model, states, working.pipes.parameters)


def _mark_overdrawn(designs: Batch, case: Case, out: Output, margins: np.ndarray) -> np.ndarray:
    """Hold tanks that have no reserve to their least level. Return the mask of the designs that
    draw only such tanks lower, and so may yet hold with them empty."""
    if not case.extended:
        return np.zeros(len(designs), dtype=bool)
    structure, ranges = case.model.structure, designs.tank_ranges(case)
    least = ranges.floor + np.where(ranges.new, 0, structure.min_level)
    left = (out.head[:, structure.junction_count :] - least + _SHALLOW) * structure.metres
    reserve = margins[:, columns_of(designs.working).spans["tank_reserve"]]
    free = ranges.present & np.isinf(reserve) & np.isinf(margins[:, [CONVERGENCE]])
    reserve[free] = (left * tank_scale(designs, case))[free]
    return ((reserve < 0) & free).any(axis=1) & ~((reserve < 0) & ~free).any(axis=1)


def _deficit(designs: Batch, margins: np.ndarray) -> np.ndarray:
    """Infinite where anyone is cut off, since that gives no lead."""
    deficit = -softened(designs.working, margins).clip(max=0).sum(axis=-1)
    return np.where((margins == -CUT_OFF).any(axis=-1), np.inf, deficit)


def traced(design: Batch, case: Case) -> tuple[Traced, np.ndarray]:
    """One design's run, and its margins. Of many power cuts, only the likeliest to fail are run."""
    model, (state,) = _without_bottom(design, case)
    if isinstance(model, PowerCutModel):
        normal = _run(design, model.normal, state, case.most_steps, hourly=True)
        if not normal.out.failed[0] and normal.out.reached[0] >= model.normal.structure.duration:
            model = model.likeliest(state, normal.out.hourly[0], _MOST_CUTS)
        run = model.trace(state, most_steps=case.most_steps, normal=normal)
    else:
        run = _run(design, model, state, case.most_steps, hourly=bool(design.working.follows))
    margins = plain_margins(design, [case], run.out)
    if _mark_overdrawn(design, case, run.out, margins)[0]:
        true = case.model.trace(design.state(0, case), most_steps=case.most_steps)
        if _deficit(design, own := plain_margins(design, [case], true.out)) < _deficit(
            design, margins
        ):
            return true, own[0]
    return run, margins[0].copy()


def _run(design: Batch, model: Model, state: np.ndarray, most_steps: int, hourly: bool) -> Traced:
    """A day is run once, for its own limits, its power cuts and the planning of its pumps."""
    if (key := (model.inp, state.tobytes())) not in design.traces:
        options = {"hourly": True} if hourly and model.structure.duration else {}
        design.traces[key] = model.trace(state, most_steps=most_steps, **options)
    return design.traces[key]


def margins_of(designs: Batch, case: Case, **options: Any) -> tuple[np.ndarray, Output]:
    """As `traced`, for many designs and with no trace."""
    options |= {"velocity": case.limits.on_velocity, "most_steps": case.most_steps}
    model, states = _without_bottom(designs, case)
    varied = np.flatnonzero((states != states[0]).any(axis=0) & ~np.isnan(states[0]))
    out = model.run(states[0], varied, states[:, varied], **options)
    margins = plain_margins(designs, [case], out)
    if len(rows := np.flatnonzero(_mark_overdrawn(designs, case, out, margins))):
        some = designs.take(rows)
        true = plain_margins(
            some, [case], case.run(some.working.genes.parameters, some.values, **options)
        )
        better = _deficit(some, true) < _deficit(some, margins[rows])
        margins[rows[better]] = true[better]
    return margins, out
