"""The base of measures that are estimated from samples."""

from __future__ import annotations

import functools
import operator
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import one_of, warn, whole_number
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Constraint, Measure
from wdnrel.problem.working import Working
from wdnrel.reliability.sampling import streams
from wdnrel.reliability.sampling.assessment import Assessment, by_junction
from wdnrel.reliability.sampling.importance.pilot import FULL_PILOT, Plan
from wdnrel.reliability.sampling.intervals import Bounds, binomial_bounds, mean_bounds
from wdnrel.reliability.sampling.streams import SAMPLINGS, Block, blocks
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.support.workers import Workers

UNEVEN = "a few heavy samples, from failures that the pilot run did not find, carry the estimate"
MISSED = "plain samples fail more often than the weighted ones foretold"
NODES, _SYSTEM = slice(-1), slice(-1, None)
_USUAL_SAMPLES, _FEWEST_SAMPLES = 10_000, 200
_DEFAULT_WORK = 1.2e7  # solves times links: about ten seconds on one core
_FALSE_ALARM = 0.05
_CLEAR_ALARM = 0.001  # for a value, since a false alarm would cost it its precision


class SlackRange(NamedTuple):
    """By design, how far a constraint is met at either end of the estimate's bounds."""

    worst: np.ndarray
    best: np.ndarray


def with_weighted(plain: Bounds, tally: Tally, columns: slice, alpha: float, kept: bool) -> Bounds:
    """Put in the bounds of the designs with weights: on their loss, or on what is `kept`."""
    if not tally.weighted.any():
        return plain
    low, high = tally.loss_bounds(columns, alpha)
    low, high = (1 - high, 1 - low) if kept else (low, high)
    weighted = tally.weighted[:, None]
    return np.where(weighted, low, plain[0]), np.where(weighted, high, plain[1])


def tally_block(
    context: tuple[SampledMeasure, Working], genes: np.ndarray, block: Block, plans: Sequence[Plan]
) -> Tally:
    """The task that workers run."""
    measure, working = context
    return measure._tally(Batch(working, genes), block, plans)


class SampledMeasure(Measure):
    """A mean of per-sample values between 0 and 1, for the system and for each junction."""

    _is_share = _is_nodal = True
    _effort = 10
    _weighs = False  # it has `_plan`, and so takes sampling="importance"

    def __init__(
        self, samples: int | None, seed: int, sampling: str, loading: Loading | str | None
    ) -> None:
        self._samples = None if samples is None else whole_number(samples, "samples")
        self._seed = whole_number(seed, "seed", 0)
        known = (*SAMPLINGS, *["importance"] * self._weighs)
        self._sampling, self._loading = one_of(sampling, known, "sampling"), loading

    @abstractmethod
    def _tally(self, batch: Batch, block: Block, plans: Sequence[Plan] = ()) -> Tally:
        """Every design on the same samples, each moved by its own plan if there are any."""

    def _plan(
        self, batch: Batch, row: int, pilot: Block, constraint: Constraint | None, hasty: bool
    ) -> Plan:
        """How to weight one design's samples, from at most `pilot.size` simulations."""
        raise NotImplementedError

    def _is_sampled(self, working: Working) -> bool:
        return True

    def _work(self, working: Working) -> int:
        """About how many microseconds a sample takes."""
        return self._solves_per_sample(working) * len(working.structure.links)

    def _count(self, working: Working) -> int:
        """The samples of a direct call."""
        timely = round(_DEFAULT_WORK / self._work(working), -2)
        return self._samples or int(np.clip(timely, _FEWEST_SAMPLES, _USUAL_SAMPLES))

    def _solves_per_sample(self, working: Working) -> int:
        return sum(case.steps for case in self._cases(working))

    def _estimate(self, tally: Tally, working: Working) -> np.ndarray:
        return np.clip(tally.total / tally.count, 0, 1)

    def _bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        plain = mean_bounds(
            tally.total[:, None], tally.squares[:, None], tally.count[:, None], alpha
        )
        return self._system_bounds(tally, alpha, plain)

    def _system_bounds(self, tally: Tally, alpha: float, plain: Bounds) -> Bounds:
        low, high = with_weighted(plain, tally, _SYSTEM, alpha, self.maximize)
        return low[:, 0], high[:, 0]

    def _node_estimates(self, tally: Tally, working: Working) -> np.ndarray:
        return np.clip(tally.nodes / tally.count[:, None], 0, 1)

    def _node_bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        plain = binomial_bounds(tally.nodes, tally.count[:, None], alpha)
        return with_weighted(plain, tally, NODES, alpha, True)

    def _slack_range(
        self, tally: Tally, constraint: Constraint, alpha: float, working: Working
    ) -> SlackRange:
        """A constraint's slack at worst and at best.

        Nodal targets need no allowance for their number: all must clear, so a design that truly
        misses one passes with chance at most `alpha`.
        """
        bounds = self._node_bounds if isinstance(constraint.bound, dict) else self._bounds
        low, high = (constraint.slack(end, working) for end in bounds(tally, alpha, working))
        return SlackRange(low, high) if constraint.at_least else SlackRange(high, low)

    def _contradicted(
        self,
        constraint: Constraint | None,
        weighted: Tally,
        plain: Tally,
        working: Working,
        false_alarm: float = _FALSE_ALARM,
    ) -> bool:
        """Whether the plain samples lose more than the weighted ones allow, by a Poisson test."""
        from scipy.special import gammainc

        worst = int(not self.maximize)
        if constraint is not None and isinstance(constraint.bound, dict):
            named = constraint.junctions(working)
            foretold = self._node_bounds(weighted, _FALSE_ALARM, working)[worst][0, named]
            seen = self._node_estimates(plain, working)[0, named]
        else:
            foretold = self._bounds(weighted, _FALSE_ALARM, working)[worst]
            seen = self._estimate(plain, working)
        foretold, seen = (plain.count * (1 - v if self.maximize else v) for v in (foretold, seen))
        unlikely = gammainc(seen, foretold) < false_alarm / len(seen)
        return bool((unlikely & (seen > foretold)).any())

    def _can_hide_failures(self, working: Working) -> bool:
        """Whether controls or rules answer to the samples. A narrow band of demand may then fail
        while greater demand does not, which no pilot run can be sure to find."""
        switched = working.structure.triggers or working.structure.actions
        extended = any(case.extended for case in self._cases(working))
        return working.model.tables.heeds_pressure or bool(switched and extended)

    def _cross_checked(
        self, constraint: Constraint | None, weighted: Tally, plain: Tally, working: Working
    ) -> tuple[Tally, str]:
        """The tally to report for one design, and the reason if that is the plain one."""
        if self._contradicted(constraint, weighted, plain, working, _CLEAR_ALARM):
            return plain, MISSED
        if not self._can_hide_failures(working):
            return weighted, ""
        count, held = plain.count[0], plain.nodes[0, : working.structure.junction_count]
        lost = np.append(count - held, count - plain.total if self.maximize else plain.total)
        return weighted.checked_on(count, lost), ""

    def _summed(
        self,
        batch: Batch,
        drawn: Iterable[Block],
        workers: Workers | None = None,
        plans: Sequence[Plan] = (),
    ) -> Tally:
        """The tally over several blocks."""
        if workers is None:
            return functools.reduce(operator.add, (self._tally(batch, b, plans) for b in drawn))
        tasks = ((batch.genes, block, plans) for block in drawn)
        tallies = workers.stream(tally_block, (self, batch.working), tasks)
        return functools.reduce(operator.add, tallies)

    def _own_tally(self, batch: Batch, samples: int, seed: int, pool: Workers | None) -> Tally:
        """On the samples of a direct call."""
        key, work = (streams.ASSESSING,), self._work(batch.working)
        if self._sampling != "importance":
            return self._summed(batch, blocks(seed, key, samples, work, self._sampling), pool)
        designs = (batch.take([row]) for row in range(len(batch)))
        return Tally.stacked(self._weighted_tally(each, samples, seed, pool) for each in designs)

    def _weighted_tally(
        self, design: Batch, samples: int, seed: int, pool: Workers | None
    ) -> Tally:
        """A pilot, a trial of the weights, and then the rest, plainly if there is any doubt."""

        def tally_on(stage: int, size: int, *plans: Plan) -> Tally:
            drawn = blocks(seed, (streams.ASSESSING, stage), size, self._work(design.working))
            return self._summed(design, drawn, pool, plans)

        pilot = Block(seed, (streams.PILOTING, streams.ASSESSING), min(FULL_PILOT, samples // 3))
        plan = self._plan(design, 0, pilot, None, False)
        left, doubt = samples - plan.spent, plan.doubt
        checks = left // 2 * self._can_hide_failures(design.working)
        trial = (left - checks) // 3
        if plan.proposal is None:
            tally = tally_on(2, left)
        elif not (tally := tally_on(0, trial, plan)).trusted[0]:
            tally, doubt = tally_on(2, left - trial), UNEVEN
        else:
            tally += tally_on(1, left - trial - checks, plan)
            if checks:
                tally, doubt = self._cross_checked(None, tally, tally_on(2, checks), design.working)
            if not tally.trusted[0]:
                warn(
                    f"The interval of {self.name} is no narrower than plain samples would give, "
                    f"since {UNEVEN}. Use sampling='random' with more samples."
                )
        if doubt:
            warn(
                f"{self.name} was assessed on plain samples, not weighted ones, since {doubt}. "
                "To know a chance of 1 in N within 10%, set samples to 100 N."
            )
        return tally

    def _score(self, batch: Batch) -> np.ndarray:
        tally = self._own_tally(batch, self._count(batch.working), self._seed, None)
        return self._estimate(tally, batch.working)

    def __call__(self, design: Design) -> float:
        return self.assess(design).value

    def assess(
        self,
        design: Design,
        samples: int | None = None,
        seed: int | None = None,
        workers: Any = None,
    ) -> Assessment:
        """The value with its 95% interval, and the values by junction.

        `samples` and `seed` default to the measure's own. `workers` is a count (default: all
        cores), an executor or a Dask client, and does not change the result.
        """
        import pandas as pd

        batch, working = self._batch_of(design), design._working
        samples = self._count(working) if samples is None else whole_number(samples, "samples")
        seed = self._seed if seed is None else whole_number(seed, "seed", 0)
        with Workers(workers) as pool:
            tally = self._own_tally(batch, samples, seed, pool)
        plainly = self._sampling == "importance" and not tally.weighted[0]
        shown = self._reported(working)
        nodes = by_junction(working, self._node_estimates(tally, working)[0], self.name).iloc[shown]
        low, high = self._bounds(tally, 0.025, working)
        lows, highs = self._node_bounds(tally, 0.025, working)
        ends = {"low": lows[0, shown], "high": highs[0, shown]}
        return Assessment(
            name=self.name,
            value=float(self._estimate(tally, working)[0]),
            nodes=nodes,
            interval=(float(low[0]), float(high[0])),
            node_intervals=pd.DataFrame(ends, nodes.index),
            samples=samples,
            sampling="random" if plainly else self._sampling,
            failed_solves=int(tally.failed[0]),
        )
