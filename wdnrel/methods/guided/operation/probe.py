"""A design's cost and its margin to every limit, hour by hour, for a local model to work on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import knobs
from wdnrel.hydraulics.kernel.loop import Output, Trace
from wdnrel.hydraulics.model import LOOSE
from wdnrel.methods.guided.operation.strain import FACTORS, ordinary_day, tank_strain
from wdnrel.methods.guided.target import Target, cases_of, own_limits
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.working import Working
from wdnrel.search.budget import Stop
from wdnrel.search.cache import keys_of
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals
from wdnrel.search.screening import WorkingSet

# Fidelities. The first two are solved loosely, at long steps. The others are solved as the file
# says: at the loading's own step, and at one short enough to trust.
HASTY, ROUGH, OWN, FINE = range(4)
COST, MARGINS = 0, slice(1, None)
FEW_CASES = 8  # of more, only a working set is probed

_HASTY_SECONDS, _ROUGH_SECONDS, _FINE_SECONDS, _MOST_REFINEMENT = 3600, 1800, 60, 15
_MOST_SPANS = 24
_AMPLE, _DIRE, _KNEE = 30.0, 1e4, 5.0  # metres
_METRES_PER_VELOCITY, _METRES_PER_RANGE, _METRES_PER_DEPTH = 10.0, 20.0, 30.0
_NEARLY_EMPTY = 1e-4  # of a tank's depth
_SMALL_MISS = 0.03  # of a tank's range
_DEEPER = 20.0  # metres, for a tank with no bottom


def deficit(table: np.ndarray) -> np.ndarray:
    """Metres by which each probed design misses its limits."""
    return np.maximum(-table[..., MARGINS], 0).sum(axis=-1)


def penalised(table: np.ndarray, weight: float) -> np.ndarray:
    """Cost, plus `weight` for each metre of deficit."""
    return table[..., COST] + weight * deficit(table)


def stepped(working: Working, case: Case, fidelity: int) -> Case:
    """The case at the hydraulic step of a fidelity."""
    structure = case.model.structure
    own = structure.hydraulic_step
    longest = max(own, min(structure.pattern_step, case.clock.duration // 2))
    hasty, rough = (min(max(own, step), longest) for step in (_HASTY_SECONDS, _ROUGH_SECONDS))
    if case.loading._is_emergency:  # tanks only fall, so they cannot swing against each other
        rough = hasty
    fine = min(own, max(_FINE_SECONDS, own // _MOST_REFINEMENT))
    return case.with_step(working.model, (hasty, rough, own, fine)[fidelity])


class Probe(NamedTuple):
    """Gives a row for each design: its cost, then its margins in metres."""

    target: Target
    fidelity: int
    spare: float = 0.0  # metres taken off the margins of pressure
    strain: float = 0.0  # times a design's `tank_strain`, added to its cost
    only: tuple[int, ...] | None = None  # the places in the target that are probed; or all
    tank_weight: float = 1.0  # of a small miss of a tank's limit; with 0, no miss counts
    # New tanks, by source, that must outlast every emergency. They are run with no bottom, so that
    # what they lack shows as a depth, and not as a sudden fall of every pressure.
    lasting: tuple[int, ...] = ()

    @property
    def places(self) -> Sequence[int]:
        return range(len(self.target)) if self.only is None else self.only

    def cases(self, goals: Goals) -> list[Case]:
        cases = cases_of(goals, [self.target[at] for at in self.places])
        return [stepped(goals.working, case, self.fidelity) for case in cases]

    def working_set(self, goals: Goals) -> WorkingSet:
        """Of the whole target, with the places that are probed first."""
        return WorkingSet(self._replace(only=None).cases(goals), self.only or ())

    def __call__(self, run: Run, genes: np.ndarray) -> np.ndarray:
        cases, parts = self.cases(run.goals), []
        if self.strain and (day := ordinary_day(cases)):
            cases = cases + [day] * len(FACTORS)
        # Tanks that fill or empty add steps.
        if run.budget.solves_left < 1.5 * len(genes) * sum(case.steps for case in cases):
            raise Stop("max_solves")
        work = sum(case.work for case in cases) // 3
        tasks = [(self, *task) for task in run.split(genes, work)]
        for part in run.workers.stream(_probe, run.goals, tasks):
            parts.append(part)
            run.budget.check()
        return np.vstack(parts)


def are_sound(run: Run, genes: np.ndarray, cutoff: float = np.inf) -> np.ndarray:
    """Mask of the designs under `cutoff` that meet the limits at their own step and a fine one."""
    sound = run.working.genes.capital(genes) < cutoff
    if len(run.working.cases) > FEW_CASES and sound.any():
        working_set = WorkingSet(run.working.cases, run.goals.first_cases)
        sound[sound] = working_set.screen(Batch(run.working, genes[sound]))[0] == 0
    for fidelity in (OWN, FINE):
        if sound.any():
            table = Probe(own_limits(run.goals), fidelity)(run, genes[sound])
            sound[sound] = (deficit(table) == 0) & ((table[:, COST] < cutoff) | (fidelity == FINE))
    return sound


def score_sound(run: Run, genes: np.ndarray, cutoff: float = np.inf) -> np.ndarray:
    """As `run.score`, but tanks and pumps that work only at a coarse step go unscored."""
    if run.working.genes.only_pipes:
        return run.score(genes, cutoff)
    genes = run.working.genes.canonical(genes)
    passed = run.cache.find(keys_of(genes))[0].copy()
    passed[~passed] = are_sound(run, genes[~passed], cutoff)
    return run.score(genes, np.where(passed, cutoff, -np.inf))


def _probe(goals: Goals, probe: Probe, genes: np.ndarray) -> np.ndarray:
    working, cases = goals.working, probe.cases(goals)
    batch, strain = Batch(working, genes), probe.strain
    cost, margins = batch.capital, []
    for case, at in zip(cases, probe.places, strict=True):
        out, lowest = _simulate(batch, case, probe)
        if at < len(working.cases) and working.cases[at] is working.energy_case:
            cost = batch.cost_given(case, out)
        metres = np.hstack(list(_margins(batch, case, out, lowest, probe)))
        unfinished = 1 - out.reached / case.clock.duration if case.extended else 0 * out.reached
        metres = np.c_[metres, np.where(unfinished > 0, -_AMPLE * unfinished, _AMPLE)]
        margins.append(np.where(out.failed[:, None], -_DIRE, metres))
    if working.energy_case not in working.cases:
        cost = batch.cost()
    cost = np.where(np.isfinite(cost), cost, batch.capital)
    if strain and (day := ordinary_day(cases)):
        cost = cost + strain * tank_strain(batch, day)
    table = np.clip(np.nan_to_num(np.hstack(margins), nan=-_DIRE), -_DIRE, _AMPLE)
    # Head loss grows so fast in an overloaded pipe that it would drown out all else.
    table = np.where(table < 0, -_KNEE * np.log1p(np.abs(table) / _KNEE), table)
    return np.c_[cost, table]


def _states(batch: Batch, case: Case, bottomless: tuple[int, ...]) -> np.ndarray:
    states = np.array([batch.state(row, case) for row in range(len(batch))])
    layout, deeper = case.model.knobs, _DEEPER / case.model.structure.metres
    states[:, layout.at(knobs.TANK_FLOOR, bottomless)] -= deeper
    for block in (knobs.LEVEL, knobs.TANK_MAX, knobs.TANK_RESERVE):
        states[:, layout.at(block, bottomless)] += deeper
    return states


def _simulate(batch: Batch, case: Case, probe: Probe) -> tuple[Output, np.ndarray]:
    """The run, and designs x spans of time x nodes of the lowest head."""
    if not case.extended:
        out = batch.simulate(case)
        return out, out.head[:, None]
    states = _states(batch, case, probe.lasting if case.loading._is_emergency else ())
    varied = np.flatnonzero((states != states[0]).any(axis=0) & ~np.isnan(states[0]))
    options: dict = {"velocity": case.limits.on_velocity, "most_steps": case.most_steps}
    options["accuracy"] = LOOSE if probe.fidelity < OWN else None
    if isinstance(case, PowerCutCase):  # many runs, which share no clock
        out = case.model.run(states[0], varied, states[:, varied], **options)
        return out, out.head[:, None]
    structure, duration = case.model.structure, case.clock.duration
    spans = int(np.clip(duration // max(structure.pattern_step, 3600), 1, _MOST_SPANS))
    room = len(batch) * (2 * case.steps + 50) + case.most_steps
    while True:
        head, unread = np.empty((room, len(structure.nodes))), np.empty((room, 0))
        trace = Trace(np.empty(room), head, unread, unread, unread, np.empty(room))
        out = case.model.run(states[0], varied, states[:, varied], trace=trace, **options)
        if out.steps.sum() <= room:
            return out, _lowest_by_span(trace, out.steps, spans, case)
        room = out.steps.sum()  # tanks have chattered


def _lowest_by_span(trace: Trace, steps: np.ndarray, spans: int, case: Case) -> np.ndarray:
    """From a trace of one run after another. A run that ended early keeps its last heads."""
    ends, duration, tanks = steps.cumsum(), case.clock.duration, case.model.structure.junction_count
    head, firsts = trace.head[: ends[-1]], (ends - steps)[steps > 1]
    head[firsts, tanks:] = head[firsts + 1, tanks:]  # one at a limit would hide where it is heading
    begins = 2.0 * duration * np.arange(len(steps))  # so that the runs' clocks follow each other
    seconds = trace.seconds[: ends[-1]] + np.repeat(begins, steps)
    starts = seconds.searchsorted(begins[:, None] + np.arange(spans) * duration / spans)
    starts = np.minimum(starts, ends[:, None] - 1)
    return np.minimum.reduceat(head, starts.ravel()).reshape(len(steps), spans, -1)


def _margins(
    batch: Batch, case: Case, out: Output, lowest: np.ndarray, probe: Probe
) -> Iterator[np.ndarray]:
    limits, structure = case.limits, case.model.structure
    metres, rows = structure.metres, len(batch)
    floored = lowest[:, :, limits.floored] - limits.floor[limits.floored]
    yield floored.reshape(rows, -1) * metres - probe.spare
    capped = np.flatnonzero(np.isfinite(limits.ceiling))
    yield (limits.ceiling[capped] - out.highest_head[:, capped]) * metres
    if limits.on_velocity:
        room = limits.fastest - out.highest_velocity
        slow = ~batch.shut(case) & (limits.slowest > 0)
        room = np.minimum(room, np.where(slow, out.velocity - limits.slowest, np.inf))
        yield room * metres * _METRES_PER_VELOCITY
    if case.extended:
        yield from _tank_margins(batch, case, out, lowest[:, :, structure.junction_count :], probe)


def _tank_margins(
    batch: Batch, case: Case, out: Output, by_span: np.ndarray, probe: Probe
) -> Iterator[np.ndarray]:
    lowest = out.head[:, case.model.structure.junction_count :]
    if probe.lasting and case.loading._is_emergency:
        ranges, at = batch.tank_ranges(case), list(probe.lasting)
        left = (lowest - ranges.floor)[:, at] / (ranges.top - ranges.floor)[:, at]
        yield np.where(ranges.present[:, at], left - _NEARLY_EMPTY, np.inf) * _METRES_PER_DEPTH
    tanks = batch.tank_margins(case, out) if probe.tank_weight else None
    if tanks is None:
        return
    reserve, ranges = tanks[:, 2:] + (by_span - lowest[:, None]), batch.tank_ranges(case)
    # As shares of the range, or a tank could all but meet its limits by being shallow.
    depth = np.where(ranges.present, ranges.top - ranges.bottom, 1)[:, None]
    from_start = tanks[:, 2:] + (ranges.start - lowest)[:, None]
    reserve = np.where(from_start < 0, np.minimum(reserve, from_start), reserve)
    # Nor may it earn its turnover with water that it fails to recover.
    turnover = tanks[:, 1:2] + np.minimum(tanks[:, :1], 0)
    shares = np.concatenate([tanks[:, :1], turnover, reserve], axis=1) / depth
    # Most sites have no tank, and their margins would only slow the model down.
    genes = batch.working.genes
    candidates = sum(part.risers.shape[1] for part in genes.parts)
    most = np.count_nonzero(case.model.structure.is_tank) - candidates + len(genes.sites)
    standing = np.argsort(~ranges.present, axis=1, kind="stable")[:, None, :most]
    shares = np.take_along_axis(shares, standing, axis=2)
    metres = _METRES_PER_RANGE * np.r_[4, 1, np.full(reserve.shape[1], 0.5)][:, None]
    yield (shares * metres).reshape(len(batch), -1) * probe.tank_weight
    if probe.tank_weight < 1:
        yield ((shares + _SMALL_MISS) * metres).reshape(len(batch), -1)
