"""The lower level of the two-level design: operate a design under sampled demand, and grade it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, fraction, number, whole_number
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.pump_schedule import SchedulePart
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.loadings.tank_limits import TankRanges
from wdnrel.problem.working import Working
from wdnrel.reliability.pressure.robustness import PressureSampling
from wdnrel.reliability.sampling.importance.pilot import Plan
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.streams import Block
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.reliability.sampling.uncertainty import Uncertainty

_SHORTFALL_METRES = 10.0
_GOOD_ENOUGH = 0.995  # nobody changes a schedule for less


def declining(values: np.ndarray, zero_at: float) -> np.ndarray:
    """Zadeh's S-curve, falling: 1 at zero, a half midway, and 0 from `zero_at` on."""
    along = np.clip(values / zero_at, 0, 1)
    return np.where(along < 0.5, 1 - 2 * along**2, 2 * (1 - along) ** 2)


class _Days(NamedTuple):
    """How each sample went, and what an operator would try next."""

    grade: np.ndarray
    held: np.ndarray  # by junction
    failed: np.ndarray
    more_water: np.ndarray
    needed_by: np.ndarray  # seconds


class FuzzyRobustness(PressureSampling):
    """How well a design can be operated under uncertainty, from 0 to 1 (Savic 2005, 2.2.3).

    For each sample, the pump schedule is adjusted, and the extended period is graded by the mean
    of four declining S-curves. The measure is the mean grade, and the nodal values are the chances
    that pressure holds after adjusting. The paper gives no curves, so the defaults are our own.

    Parameters
    ----------
    adjustments
        How many changes to a `PumpSchedule` are tried for each sample. Each starts or stops one
        pump for one period, as late as can still help, and is kept unless the grade falls.
    level_mismatch
        Where the curve for tanks reaches 0. A tank's mismatch is the operating range that it does
        not turn over, plus the depth by which it enters its emergency volume, plus the depth by
        which it ends lower than it began, as a share of the range. Tanks are averaged.
    shortfall
        The same for the sum of each junction's worst pressure shortfall. Default: 10 m of head.
    deficient
        The same for the share of junctions with a lower limit that ever miss it.
    onset
        The same for the share of the period that is left when pressure first fails.
    samples, seed, sampling
        As for `Robustness`; the paper draws 100.
    loading
        An extended `Loading` or its name. Default: each sample's worst of the problem's
        ordinary extended ones.
    """

    name = "fuzzy_robustness"
    _weighs = False

    def __init__(
        self,
        uncertainty: Uncertainty,
        *,
        adjustments: int = 3,
        level_mismatch: float = 0.5,
        shortfall: float | None = None,
        deficient: float = 0.25,
        onset: float = 1.0,
        samples: int = 100,
        seed: int = 0,
        sampling: str = "random",
        loading: Loading | str | None = None,
    ) -> None:
        super().__init__(
            uncertainty, samples=samples, seed=seed, sampling=sampling, loading=loading
        )
        self._adjustments = whole_number(adjustments, "adjustments", 0)
        self._level_mismatch = number(level_mismatch, "level_mismatch", above=0)
        self._shortfall = None if shortfall is None else number(shortfall, "shortfall", above=0)
        self._deficient = fraction(number(deficient, "deficient", above=0), "deficient")
        self._onset = fraction(number(onset, "onset", above=0), "onset")

    def _judges(self, case: Case) -> bool:
        return case.extended and super()._judges(case)

    def _check(self, working: Working) -> None:
        if not all(case.extended for case in self._cases(working)):
            raise InputError(
                "FuzzyRobustness grades operation over time; give it, or the problem, a loading "
                "such as wr.Loading('day', duration=24)."
            )
        super()._check(working)

    def _tries(self, working: Working) -> int:
        return self._adjustments * any(part.schedules for part in working.genes.parts)

    def _solves_per_sample(self, working: Working) -> int:
        return super()._solves_per_sample(working) * (1 + self._tries(working))

    def _tally(self, batch: Batch, block: Block, plans: Sequence[Plan] = ()) -> Tally:
        inputs, tallies = list(self._inputs(batch.working).values()), []
        deviations = inputs[0].deviations(inputs[0].draw(block))
        for row in range(len(batch)):
            operated = [self._operate(batch.take([row]), each, deviations) for each in inputs]
            days = _Days(*map(np.array, zip(*operated, strict=True)))
            held = days.held.all(axis=0).sum(axis=0)
            tallies.append(Tally.of(days.grade.min(axis=0), held, days.failed.max(axis=0)))
        return Tally.stacked(tallies)

    def _operate(self, design: Batch, inputs: Inputs, deviations: np.ndarray) -> _Days:
        """Every sample, each under the best schedule that is found for it."""
        working = design.working
        case, state = inputs.case, design.state(0, inputs.case)
        parts = [(p, span) for p, span in working.genes.shares if isinstance(p, SchedulePart)]
        sampled, values = inputs.settings(state, deviations)
        varied = np.concatenate([sampled, *(part.parameters for part, _ in parts)])
        floors, ranges = inputs.floors(deviations), design.tank_ranges(case)
        fullest = _time_when_fullest(case, state, ranges) if self._tries(working) else 0.0

        def simulate(rows: np.ndarray, genes: np.ndarray) -> _Days:
            given = np.hstack([values[rows], *(p.values(genes[:, span]) for p, span in parts)])
            floor = floors if len(floors) == 1 else floors[rows]
            outs = [
                case.model.run(state, varied, some, floor=limit)
                for some, limit in zip(np.split(given, len(floor)), floor, strict=True)
            ]
            out = Output(*map(np.concatenate, zip(*outs, strict=True)))
            return self._graded(case, out, floor, ranges, fullest)

        genes = np.repeat(design.genes, len(deviations), axis=0)
        days = simulate(np.arange(len(genes)), genes)
        if not self._tries(working):
            return days
        timeline = [(s.start + g, t) for p, s in parts for g, t in p.timeline(*case.clock[:2])]
        switches, times = np.array(timeline).T
        untried = np.ones((len(genes), len(switches)), dtype=bool)
        for _ in range(self._adjustments):
            change = np.where(days.more_water, 1, -1)
            after = genes[:, switches] + change[:, None]
            useful = untried & (after >= 0) & (after < working.genes.sizes[switches])
            useful &= times <= days.needed_by[:, None]
            rows = np.flatnonzero(useful.any(axis=1) & (days.grade < _GOOD_ENOUGH))
            if not len(rows):
                break
            latest = np.where(useful[rows], times, -1).argmax(axis=1)
            untried[rows, latest] = False
            trial = genes[rows]
            trial[np.arange(len(rows)), switches[latest]] += change[rows]
            tried = simulate(rows, trial)
            better = tried.grade >= days.grade[rows]  # far from sound, the curves are flat
            for kept, new in zip((genes, *days), (trial, *tried), strict=True):
                kept[rows[better]] = new[better]
        return days

    def _graded(
        self, case: Case, out: Output, floors: np.ndarray, ranges: TankRanges, fullest: float
    ) -> _Days:
        structure, duration = case.model.structure, case.clock.duration
        limited = case.limits.floored
        short = np.maximum(floors[:, limited] - out.head[:, limited], 0)
        held = np.repeat(~out.failed[:, None], structure.junction_count, axis=1)
        held[:, limited] &= short == 0

        def over_tanks(depths: np.ndarray) -> np.ndarray:
            tanks = ranges.present[0]
            shares = np.maximum(depths[:, tanks], 0) / (ranges.top - ranges.bottom)[:, tanks]
            return shares.sum(axis=1) / max(tanks.sum(), 1)

        final, turned, lowest = ranges.behaviour(out).transpose(1, 0, 2)
        drained = over_tanks(ranges.bottom - lowest) + over_tanks(ranges.start - final)
        mismatch = drained + over_tanks(ranges.top - ranges.bottom - turned)
        default = _SHORTFALL_METRES / structure.metres * structure.pressure_per_head
        memberships = [
            declining(mismatch, self._level_mismatch),
            declining(short.sum(axis=1) * structure.pressure_per_head, self._shortfall or default),
            declining((short > 0).mean(axis=1), self._deficient),
            declining(1 - out.first_deficit / duration, self._onset),
        ]
        unfilled = over_tanks(ranges.top - out.highest_head[:, structure.junction_count :])
        undrained = over_tanks(lowest - ranges.bottom) + over_tanks(final - ranges.start)
        filling = unfilled > np.maximum(drained, undrained)
        return _Days(
            grade=np.where(out.failed, 0, np.mean(memberships, axis=0)),
            held=held,
            failed=out.failed,
            more_water=short.any(axis=1) | filling | (drained > undrained),
            needed_by=np.minimum(out.first_deficit, np.where(filling, fullest, duration)),
        )

    def _keywords(self) -> dict[str, Any]:
        plain = vars(FuzzyRobustness(self._uncertainty))
        names = ("_adjustments", "_level_mismatch", "_shortfall", "_deficient", "_onset")
        return {name[1:]: vars(self)[name] for name in names if vars(self)[name] != plain[name]}


def _time_when_fullest(case: Case, state: np.ndarray, ranges: TankRanges) -> float:
    """Seconds until just before the tanks stand highest, at mean values."""
    trace = case.model.trace(state).trace
    heads = trace.head[:, case.model.structure.junction_count :][:, ranges.present[0]]
    return float(trace.seconds[heads.sum(axis=1).argmax()]) - 1
