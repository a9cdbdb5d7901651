"""Run a design through its day and its power cuts, and keep what planning needs to know."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.model import Traced
from wdnrel.methods.guided.pumping.layout import Layout
from wdnrel.methods.guided.pumping.volumes import LOWEST, LOWEST_IN_CUT
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.spare import CONVERGENCE
from wdnrel.problem.violations import runs_to_pass
from wdnrel.search.linear.margins import columns_of, plain_margins, tank_scale, traced
from wdnrel.search.linear.reading import Load


class Day(NamedTuple):
    """Margins are the least, in metres."""

    genes: np.ndarray
    cost: float
    junctions: np.ndarray  # in the day, and in its power cuts
    tanks: np.ndarray  # see `volumes.RECOVERY`
    level: np.ndarray  # slots x tanks
    on: np.ndarray  # slots x switches
    unsolved: int  # the slot in which EPANET failed or pumps chattered, or -1
    work: int

    @property
    def shortfall(self) -> float:
        """Of head. Neighbours fail together, so the worst junction counts most."""
        short = np.sort(-self.junctions.min(axis=0).clip(max=0))[::-1]
        return float(short @ (1 / np.arange(1, len(short) + 1)))

    @property
    def holds(self) -> bool:
        return self.unsolved < 0 and min(self.junctions.min(), self.tanks.min(initial=0)) >= 0


def _slot(layout: Layout, seconds: float) -> int:
    return int(layout.begins.searchsorted(seconds, "right") - 1)


def first_unsolved(layout: Layout, genes: np.ndarray) -> int:
    """The first slot in which the day fails, chatters or cuts someone off; or -1."""
    day = layout.day
    state, floor = layout.state(genes), day.limits.needed
    out = day.model.run(state, floor=floor, stop_below=1e9, most_steps=day.most_steps)
    whole = not out.failed[0] and out.reached[0] >= day.clock.duration
    return -1 if whole else _slot(layout, out.reached[0])


def _unsolved(layout: Layout, run: Traced) -> int:
    # A solve that does not settle may also leave check valves shut, and so cut junctions off.
    spoilt = np.isinf(run.trace.head[:, np.flatnonzero(layout.day.demand > 0)]).any(axis=1)
    spoilt[-1] |= run.out.failed[0] or run.out.reached[0] < layout.day.clock.duration
    return _slot(layout, run.trace.seconds[spoilt.argmax()]) if spoilt.any() else -1


def run_day(layout: Layout, design: Batch, loads: list[Load], strictly: bool) -> Day:
    """`loads` are the day and any cuts. If they hold, the day may be run `strictly` too."""
    genes, day, structure = design.genes[0], layout.day, layout.day.model.structure
    spans, metres = columns_of(layout.working).spans, structure.metres
    junctions, tanks = (
        np.full((2, len(day.demand)), np.inf),
        np.full((4, len(layout.tanks)), np.inf),
    )

    def note(case: Case, margins: np.ndarray) -> None:
        own = margins[spans["tank_recovery"].start :].reshape(3, -1) / tank_scale(design, case)
        rows, cut = ([LOWEST_IN_CUT], 1) if case is layout.cuts else ([0, 1, LOWEST], 0)
        tanks[rows] = np.minimum(tanks[rows], own[-len(rows) :, layout.sources])
        junctions[cut] = np.minimum(junctions[cut], margins[spans["min_pressure"]])

    run, margins = traced(design, day)
    note(day, margins - loads[0].allowance)
    unsolved, steps, trace = _unsolved(layout, run), int(run.out.steps[0]), run.trace
    if layout.cuts is not None and margins[CONVERGENCE] > 0:
        cuts, margins = traced(design, loads[1].case)
        note(layout.cuts, margins - loads[1].allowance)
        steps += int(cuts.out.steps[0])
    heads = trace.head[:, layout.tanks].T * metres
    level = np.array([np.interp(layout.begins, trace.seconds, of) for of in heads])
    middles = trace.seconds.searchsorted(layout.begins + layout.seconds / 2, "right") - 1
    on = (trace.flow[np.ix_(middles, layout.links)] != 0) ^ layout.reversed
    cost = design.cost_given(day, run.out) if day is layout.working.energy_case else design.capital
    seen = Day(
        genes,
        float(cost[0]),
        junctions,
        tanks,
        level.reshape(len(heads), len(on)).T,
        on,
        unsolved,
        0,
    )
    for run in runs_to_pass(design, day, True, []) if strictly and seen.holds else ():
        note(day, plain_margins(design, [day], run.out)[0])
        seen, steps = seen._replace(unsolved=_unsolved(layout, run)), steps + int(run.out.steps[0])
        if not seen.holds:
            break
    return seen._replace(work=steps * len(structure.links))
