"""Run a design in EPANET, and keep what planning needs to know of the runs."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from wdnrel.hydraulics.model import Traced
from wdnrel.methods.guided.operation.probe import FINE, stepped
from wdnrel.methods.guided.pumping.ageing import ages_in
from wdnrel.methods.guided.pumping.layout import Layout, layout_of
from wdnrel.methods.guided.pumping.volumes import LOWEST, LOWEST_IN_CUT
from wdnrel.methods.guided.state import Moments, Sighting
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.violations import runs_to_pass
from wdnrel.problem.working import Working
from wdnrel.reliability.running.water_age import WaterAge
from wdnrel.search.linear.sensitivity import CUT_OFF

_MOST_JUNCTIONS = 400  # of one run, whose worst moments are kept
_MOMENTS_RUNNING = 4  # for each switch
_CLOSE_METRES, _CUTS_EACH = 2.0, 2  # a cut is critical if among the worst for a limit this close
_MOST_CUTS = 16
_DAY, _CUTS, _OTHERS = range(3)  # the rows of `Sighting.junctions`


class _Runs:
    """Of one design. Its power cuts begin from the runs that it has made of the day."""

    def __init__(self, batch: Batch, layout: Layout, age: bool) -> None:
        self._batch, self._layout, self._age = batch, layout, age
        self._days: dict[bool, Traced] = {}  # at the own step, and at a fine one

    def _traced(self, case: Case, row: int, finely: bool) -> Traced:
        options: dict[str, Any] = {"most_steps": case.most_steps}
        if finely:  # stating it allows more trials: this run is to test the step, not the solver
            options["accuracy"] = case.model.structure.accuracy
        if row == _DAY:
            options |= {"hourly": self._layout.cuts is not None, "age": self._age and not finely}
        elif row == _CUTS:
            options["normal"] = self._days.get(finely)
        run = case.model.trace(self._batch.state(0, case), **options)
        return self._days.setdefault(finely, run) if row == _DAY else run

    def __call__(
        self, case: Case, row: int, thorough: bool, finely: bool
    ) -> Iterator[tuple[Case, Traced]]:
        """Thoroughly, all that a confirmation asks for, and a run at a fine step."""
        own = self._traced(case, row, False)
        runs = runs_to_pass(self._batch, case, True, [], own) if thorough else [own]
        yield from ((case, run) for run in runs)
        if thorough and finely and (fine := stepped(self._batch.working, case, FINE)) is not case:
            yield fine, self._traced(fine, row, True)


def _some_cuts(cuts: PowerCutCase, layout: Layout, seen: Sighting, like: Sighting) -> Case:
    """Those that were critical for a like design, and those that should leave tanks lowest."""
    every = cuts.model.hours
    left = (seen["level"] + like["in_cut"])[layout.begins.searchsorted(every * 3600, "right") - 1]
    lowest = every[left.argsort(axis=0, kind="stable")[:_CUTS_EACH]]
    return dataclasses.replace(cuts, model=cuts.model.only(np.union1d(like["hours"], lowest)))


def sight(
    working: Working,
    genes: np.ndarray,
    thorough: bool = False,
    like: Sighting | None = None,
    age: WaterAge | None = None,
) -> Sighting:
    """Of the power cuts, given a design `like` this one, only the likeliest to fail are run."""
    layout, batch = layout_of(working), Batch(working, genes[None])
    junctions, tanks = working.structure.junction_count, len(layout.tanks)
    seen = Sighting(
        genes=genes,
        cost=float(batch.capital[0]),
        energy=0.0,
        ages=None,
        violation=0.0,
        unseen=0.0,
        lost=0.0,
        unsolved=-1,
        thorough=thorough,
        junctions=np.full((3, junctions), np.inf),
        tanks=np.full((4, tanks), np.inf),
        level=np.zeros(0),
        on=np.zeros(0),
        hours=np.zeros(0, dtype=np.int64),
        in_cut=np.zeros(tanks) if like is None else like["in_cut"],
        moments=[],
    )
    runs = _Runs(batch, layout, age is not None)
    for case in sorted(working.cases, key=lambda each: each is not layout.day):
        row = _DAY if case is layout.day else _CUTS if case is layout.cuts else _OTHERS
        if layout.cuts is not None and row == _CUTS and like is not None:
            case = _some_cuts(layout.cuts, layout, seen, like)
        fine = row != _CUTS or like is not None
        for ran, run in runs(case, row, thorough, fine):
            if not len(seen["level"]):
                _note_day(layout, run, seen)
                if age is not None and run.out.reached[0] >= case.clock.duration:
                    seen["ages"] = None if run.out.failed[0] else ages_in(layout, age, run)
            _note_limits(layout, batch, ran, run, row, seen)
            if seen["lost"] or (thorough and seen["unsolved"] >= 0):
                return seen
    return seen


def first_unsolved(layout: Layout, genes: np.ndarray) -> int:
    """The first slot in which the day fails, chatters or cuts someone off; or -1."""
    day = layout.day
    state, floor = layout.state(genes), day.limits.floor
    out = day.model.run(state, floor=floor, stop_below=1e9, most_steps=day.most_steps)
    if not out.failed[0] and out.reached[0] >= day.clock.duration:
        return -1
    return int(layout.begins.searchsorted(out.reached[0], "right") - 1)


def _note_day(layout: Layout, run: Traced, seen: Sighting) -> None:
    trace, metres = run.trace, layout.working.structure.metres
    heads = trace.head[:, layout.tanks].T * metres
    seen["level"] = np.array([np.interp(layout.begins, trace.seconds, of) for of in heads]).T
    middles = trace.seconds.searchsorted(layout.begins + layout.seconds / 2, "right") - 1
    seen["on"] = trace.flow[np.ix_(middles, layout.links)] != 0
    seen["on"] ^= layout.reversed
    if (energy := layout.working.statement.energy) is not None:
        pumping = energy._present_value(run.out, layout.day.model.structure)[0]
        pumping *= layout.day.clock.duration / max(run.out.reached[0], 1)
        used = trace.power[:-1] * np.diff(trace.seconds)
        paid = used @ layout.price[layout.begins.searchsorted(trace.seconds[:-1], "right") - 1]
        seen["cost"] += float(pumping)
        seen["energy"] = float(pumping * used.sum() / paid) if paid > 0 else 0.0
    steps, links = list[int](), list[int]()
    for link in layout.links:
        running = middles[trace.flow[middles, link] != 0]
        picks = np.linspace(0, len(running), 2 * _MOMENTS_RUNNING, endpoint=False)[1::2]
        steps += running[picks.astype(int)].tolist() if len(running) else []
        links += [link] * (len(steps) - len(links))
    share = (seen["on"] ^ layout.reversed).mean(axis=0)[
        [layout.links.tolist().index(link) for link in links]
    ]
    seen["moments"].append(_moments(layout.day, run, steps, links, share))


def _moments(
    case: Case, run: Traced, steps: np.ndarray | list, at: np.ndarray | list, value: np.ndarray
) -> Moments:
    kept, state = np.unique(np.array(steps, dtype=np.int64), return_inverse=True)
    order = state.argsort(kind="stable")
    return Moments(
        head=run.trace.head[kept],
        flow=run.trace.flow[kept],
        closed=case.closed,
        state=state[order],
        element=np.array(at, dtype=np.int64)[order],
        value=value[order],
    )


def _note_limits(
    layout: Layout, batch: Batch, case: Case, run: Traced, row: int, seen: Sighting
) -> None:
    out, metres, floored = run.out, layout.working.structure.metres, case.limits.floored
    violation = float(batch.judge(case, out)[0])
    seen["violation"] += violation
    # A solve that does not settle may also leave check valves shut, and so cut junctions off.
    spoilt = np.isinf(run.trace.head[:, floored]).any(axis=1)
    spoilt[-1] |= out.failed[0]
    if row == _DAY and spoilt.any():
        at = run.trace.seconds[spoilt.argmax()]
        seen["unsolved"] = int(layout.begins.searchsorted(at, "right") - 1)
    if out.failed[0] or out.reached[0] < case.clock.duration:
        reached = out.reached[0] / max(case.clock.duration, 1)
        seen["lost"] = 1.1 - reached if row == _DAY and not len(seen["moments"][1:]) else 0.1
        return
    margins = (run.trace.head[:, floored] - case.limits.floor[floored]) * metres
    least = margins.min(axis=0)
    seen["junctions"][row, floored] = np.minimum(
        seen["junctions"][row, floored], least.clip(-CUT_OFF)
    )
    supplied = np.where(np.isfinite(margins), margins, np.inf)
    worst, when = supplied.min(axis=0), supplied.argmin(axis=0)
    tight = np.argsort(worst, kind="stable")[: min(_MOST_JUNCTIONS, np.isfinite(worst).sum())]
    seen["moments"].append(_moments(case, run, when[tight], floored[tight], worst[tight]))
    explained = np.clip(-least, 0, 1e9 * metres).sum()
    if row != _OTHERS:
        ranges, tanks = batch.tank_ranges(case), batch.tank_margins(case, out)
        tanks = np.full((3, len(ranges.top[0])), np.inf) if tanks is None else tanks[0]
        tanks = tanks[:, layout.sources] * metres
        explained += np.maximum(-tanks, 0).sum()
        heads = run.trace.head[min(1, len(margins) - 1) :, layout.tanks]
        depth = (heads - ranges.bottom[0, layout.sources]) * metres
        tanks[LOWEST] = np.where(tanks[LOWEST] < 0, tanks[LOWEST], depth.min(axis=0).clip(0))
        rows = [LOWEST_IN_CUT] if row else [0, 1, 2]
        seen["tanks"][rows] = np.minimum(seen["tanks"][rows], tanks[-len(rows) :])
        if run.begins is not None:
            _note_cuts(run.begins[-len(depth) :], np.c_[margins[-len(depth) :], depth], seen)
    unseen = violation - explained
    seen["unseen"] = max(seen["unseen"], unseen * (unseen > 1e-9 * (1 + violation)))


def _note_cuts(begins: np.ndarray, margins: np.ndarray, seen: Sighting) -> None:
    hours, firsts = np.unique(begins, return_index=True)
    by_cut = np.minimum.reduceat(margins, firsts)
    least = by_cut.min(axis=0)
    close = np.argsort(least, kind="stable")[: max((least < _CLOSE_METRES).sum(), 1)]
    worst = hours[by_cut[:, close].argsort(axis=0, kind="stable")[:_CUTS_EACH]].ravel()
    seen["hours"] = np.union1d(seen["hours"], list(dict.fromkeys(worst.tolist()))[:_MOST_CUTS])
