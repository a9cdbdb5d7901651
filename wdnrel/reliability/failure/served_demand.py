"""The share of demand that is delivered in the long run, while pipes break and are repaired."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from wdnrel.errors import InputError, one_of
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.valves import checked_valves, valved_ends
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Constraint, Steering
from wdnrel.problem.working import Working
from wdnrel.reliability.failure import breaks, closures, outage_states
from wdnrel.reliability.failure.delivery import Curve, Delivered, Delivery
from wdnrel.reliability.failure.losing_states import Survey, WithBreaks
from wdnrel.reliability.failure.segments import Shutdowns
from wdnrel.reliability.sampling.assessment import Assessment, by_junction
from wdnrel.reliability.sampling.importance.pilot import RAREST, Plan, plan_for_all
from wdnrel.reliability.sampling.importance.proposal import draws
from wdnrel.reliability.sampling.inputs import Inputs, inputs_of
from wdnrel.reliability.sampling.intervals import Bounds, mean_bounds
from wdnrel.reliability.sampling.sampled import NODES, SampledMeasure, with_weighted
from wdnrel.reliability.sampling.streams import Block
from wdnrel.reliability.sampling.tally import Tally
from wdnrel.reliability.sampling.uncertainty import Uncertainty, require_uncertainty
from wdnrel.support.by_id import PerElement, number_or_dict
from wdnrel.support.workers import Workers

_HOURS_A_YEAR = 8766.0
_ENUMERATED_WORK = 2_000_000  # solves times links: a few seconds
_ALWAYS_OUT = 1 - 1e-12
_OPTIONS_SURVEYED = 256
_LINKS_STEERED_BY = 512
_NO_SURVEY = "weights need links that can fail, and a lower limit at every junction with demand"


def _worst(outs: Iterable[Delivered]) -> tuple[np.ndarray, np.ndarray]:
    """The shares missed, each in its worst loading, and which rows had a solve that failed."""
    missed, failed = zip(*((out.shares_missed(), out.failed) for out in outs), strict=True)
    return np.max(missed, axis=0), np.any(failed, axis=0)


def _shares_missed(deliveries: list[Delivery], states: np.ndarray, closed: np.ndarray) -> tuple:
    return _worst(each.run(state, closed) for each, state in zip(deliveries, states, strict=True))


def _tally_of(missed: np.ndarray, failed: np.ndarray, scale: float, fixed: np.ndarray) -> Tally:
    """For losses of `fixed + scale * missed`: the usual tally, then what `_all_bounds` needs."""
    served, count = 1 - fixed - scale * missed, len(missed)
    usual = Tally.of(served[:, -1], served[:, :-1].sum(axis=0), failed)
    sums = missed.sum(axis=0), np.square(missed).sum(axis=0), count * fixed, [count * scale]
    return Tally(np.concatenate([usual.sums[0], *sums])[None])


class ServedDemand(SampledMeasure):
    """The expected share of demand delivered, by pressure-driven analysis, as links fail.

    Each link is out, independently, for the share of the time that its break rate and repair time
    give. Over an extended period, a link that is out stays out throughout; a
    period that is repeated is run once. Compare the measure
    with a dict for a target at each junction.

    Parameters
    ----------
    break_rate
        As for `CutSetReliability`. Pumps and valves fail if a dict gives them a rate.
    repair_hours
        From a break until the link is back: one number, or a dict with every link that can fail.
        The default of one day is an assumption; use your own records.
    uncertainty
        An `Uncertainty`, to sample demands and other inputs along with the breaks.
    isolation_valves
        As for `criticality`: a break closes its whole segment.
    required_pressure
        For full delivery: a number or a dict. Default: each junction's lower limit.
    no_flow_pressure, exponent
        Delivery is zero at this pressure and rises with this power of the pressure above it.
        Defaults: 0 and 0.5 (Wagner et al. 1988). In a pressure-driven file, all three default to
        the file's own.
    method
        ``"enumerate"`` solves every set of failures until at most 1e-6 of the probability is left,
        and counts that as lost. ``"sample"`` gives an interval. ``"auto"`` enumerates if there is
        no `uncertainty` and that takes at most 2,000,000 solves times links.
    samples, seed, sampling, loading
        As for `Robustness`. ``"importance"`` needs an `uncertainty`; it draws the inputs and the
        breaks that lose water more often than they happen.
    """

    name = "served_demand"
    _effort = 8

    def __init__(
        self,
        break_rate: breaks.BreakRate | breaks.Rate = breaks.su,
        *,
        repair_hours: PerElement = 24.0,
        uncertainty: Uncertainty | None = None,
        isolation_valves: Any = None,
        required_pressure: PerElement = None,
        no_flow_pressure: float | None = None,
        exponent: float | None = None,
        method: str = "auto",
        samples: int | None = None,
        seed: int = 0,
        sampling: str = "random",
        loading: Loading | str | None = None,
    ) -> None:
        self._weighs = uncertainty is not None
        self._steering = Steering.OUTAGES if self._weighs else None
        super().__init__(samples, seed, sampling, loading)
        if isinstance(break_rate, Uncertainty):
            raise InputError("Name it: ServedDemand(break_rate, uncertainty=...).")
        self._rate = breaks.as_break_rate(break_rate)
        self._repair_hours = number_or_dict(repair_hours, "repair_hours", least=0)
        if uncertainty is not None:
            require_uncertainty(uncertainty, "ServedDemand(uncertainty=)")
        self._uncertainty, self._valves = uncertainty, checked_valves(isolation_valves)
        self._curve = Curve(required_pressure, no_flow_pressure, exponent)
        self._method = one_of(method, ("auto", "enumerate", "sample"), "method")
        if uncertainty is not None and method == "enumerate":
            raise InputError("An Uncertainty cannot be enumerated; use method='sample'.")

    def _cases(self, working: Working) -> list[Case]:
        return closures.one_period(working, super()._cases(working))

    def _judges(self, case: Case) -> bool:
        return self._curve.judges(case)

    def _deliveries(self, working: Working) -> list[Delivery]:
        return self._curve.on(working, self._cases(working))

    def _inputs(self, working: Working) -> list[Inputs]:
        assert self._uncertainty is not None
        return list(inputs_of(self._uncertainty, working, self._cases(working)).values())

    def _design(self, batch: Batch, row: int) -> tuple[np.ndarray, Shutdowns]:
        """One design's state vector in each loading, and what its failures close."""
        cases = self._cases(batch.working)
        states = np.array([batch.state(row, case) for case in cases])
        return states, Shutdowns(batch.take([row]), cases, self._valves)

    def _repair_years(self, working: Working) -> np.ndarray:
        rates = breaks.breaks_of(self._rate, working)
        return rates.repair_hours(self._repair_hours) / _HOURS_A_YEAR

    def _time_out(self, batch: Batch) -> np.ndarray:
        """Designs x links: the share of the time that each is under repair."""
        working, cases = batch.working, self._cases(batch.working)
        odds = breaks.breaks_of(self._rate, working).per_year(batch) * self._repair_years(working)
        # A closed pipe that breaks takes nothing out of service, unless its segment goes too.
        has_valves = self._valves is not None or working.genes.valves is not None
        can_fail = batch.built() if has_valves else ~closures.always_shut(batch, cases)
        return np.minimum(odds / (1 + odds), _ALWAYS_OUT) * can_fail

    def _most_states(self, working: Working) -> int:
        """The length of the enumeration with every link at its most fragile option."""

        def count() -> int:
            options = np.arange(min(working.genes.sizes.max(initial=1), _OPTIONS_SURVEYED))
            genes = np.minimum(options[:, None], working.genes.sizes - 1)
            return outage_states.states_needed(self._time_out(Batch(working, genes)).max(axis=0))

        return working.tables(self, count)

    def _is_sampled(self, working: Working) -> bool:
        if self._uncertainty is not None or self._method != "auto":
            return self._method != "enumerate"
        return self._most_states(working) * self._work(working) > _ENUMERATED_WORK

    def _refuse_if_endless(self, states: int, working: Working) -> None:
        cure = "Sample them instead, with method='sample'."
        closures.refuse_if_endless(states, self._cases(working), "ServedDemand", cure)

    def _check(self, working: Working) -> None:
        deliveries = self._deliveries(working)
        self._repair_years(working)
        valved_ends(working.structure, self._valves, "isolation_valves")
        if self._uncertainty is not None:
            if len(self._inputs(working)[0].elements["min_pressure"]):
                deliveries[0].allow_sampled_limits()
        elif not self._is_sampled(working):
            self._refuse_if_endless(self._most_states(working), working)

    def _solves(self, working: Working) -> int:
        states = 0 if self._is_sampled(working) else self._most_states(working)
        return states * self._solves_per_sample(working)

    def _solves_per_sample(self, working: Working) -> int:
        return super()._solves_per_sample(working) * (1 if self._uncertainty is None else 2)

    def _reported(self, working: Working) -> np.ndarray:
        return np.flatnonzero(np.any([each.drawing for each in self._deliveries(working)], axis=0))

    # Below, arrays of shares have a column for each junction and a last one for the system.

    def _enumeration(
        self, batch: Batch, row: int, time_out: np.ndarray, pool: Workers | None = None
    ) -> Iterator[tuple[np.ndarray, float, int]]:
        """As it goes: the shares known to be served, the probability left, and failed solves."""
        working = batch.working
        self._refuse_if_endless(outage_states.states_needed(time_out), working)
        curves, work = self._deliveries(working), self._work(working)
        states, shutdowns = self._design(batch, row)
        served, left, failures = np.zeros(working.structure.junction_count + 1), 1.0, 0
        for sets, chances in outage_states.enumerated(time_out):
            closed = shutdowns.closed_by(sets)
            missed, failed = closures.in_pieces(_shares_missed, curves, states, closed, work, pool)
            served = np.minimum(served + (chances[:, None] * (1 - missed)).sum(axis=0), 1)
            left, failures = max(left - chances.sum(), 0), failures + int(failed.sum())
            yield served, left, failures

    def _enumerated(self, batch: Batch, pool: Workers | None = None) -> list[tuple]:
        runs = (self._enumeration(batch, *each, pool) for each in enumerate(self._time_out(batch)))
        return [collections.deque(run, maxlen=1)[0] for run in runs]

    def _score(self, batch: Batch) -> np.ndarray:
        if self._is_sampled(batch.working):
            return super()._score(batch)
        return np.array([served[-1] for served, *_ in self._enumerated(batch)])

    def _nodes(self, batch: Batch) -> np.ndarray:
        return np.array([served[:-1] for served, *_ in self._enumerated(batch)])

    def _slack(self, batch: Batch, constraint: Constraint) -> np.ndarray:
        columns = slice(-1) if isinstance(constraint.bound, dict) else -1
        slack = np.empty(len(batch))
        for row, time_out in enumerate(self._time_out(batch)):
            for served, left, _ in self._enumeration(batch, row, time_out):
                ends = np.array([served, served + left + 1e-12])[:, columns]
                slack[row], other = constraint.slack(ends, batch.working)
                if max(slack[row], other) < 0 or min(slack[row], other) >= 0:
                    slack[row] = min(slack[row], other, key=abs)
                    break
        return slack

    def _survey(self, batch: Batch, row: int, case: Case, most: int) -> Survey | None:
        """None unless links fail, and every consumer has a limit for the linear model to watch."""
        working, time_out = batch.working, self._time_out(batch.take([row]))[0]
        at = self._cases(working).index(case)
        delivery, (states, shutdowns) = self._deliveries(working)[at], self._design(batch, row)
        watched = np.isfinite(case.limits.floor[delivery.drawing]).all()
        if self._uncertainty is None or not time_out.any() or not watched:
            return None
        return Survey(delivery, self._inputs(working)[at], states[at], time_out, shutdowns, most)

    def _plan(
        self, batch: Batch, row: int, pilot: Block, constraint: Constraint | None, hasty: bool
    ) -> Plan:
        def planned(case: Case, block: Block) -> Plan:
            survey = self._survey(batch, row, case, max(block.size // 2, 1))
            return Plan(doubt=_NO_SURVEY) if survey is None else survey.plan(tail, hasty, block)

        tail = 0.0 if constraint is None else max(constraint.allowed, RAREST)
        return plan_for_all(self._cases(batch.working), planned, pilot)

    def _outages_to_survive(self, batch: Batch, constraint: Constraint) -> list[Case]:
        working, found = batch.working, []
        duplicates = np.isin(working.structure.links, list(working.pipes.duplicates.values()))
        for case in self._cases(working) if constraint.at_least else ():
            if survey := self._survey(batch, 0, case, _LINKS_STEERED_BY):
                found.append(survey.to_survive(constraint.tail, duplicates))
        return [case for turn in itertools.zip_longest(*found) for case in turn if case]

    def _sampled(
        self, working: Working, states: np.ndarray, closed: np.ndarray, deviations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        loadings = zip(self._deliveries(working), states, self._inputs(working), strict=True)
        return _worst(d.sample(state, closed, inputs, deviations) for d, state, inputs in loadings)

    def _weighted(self, batch: Batch, row: int, block: Block, proposal: WithBreaks) -> Tally:
        """Each sample is the weighted loss of the intact network, plus that of a broken one."""
        working, (states, shutdowns) = batch.working, self._design(batch, row)
        aimed, plain = draws(self._inputs(working)[0], block, [proposal, None])
        out, weights = proposal.broken(block)
        closed = shutdowns.closed_by([np.flatnonzero(each) for each in out])
        whole, unsolved = self._sampled(working, states, closed[:, :0], aimed.deviations)
        broken, failed = self._sampled(working, states, closed, plain.deviations)
        intact = aimed.weights * (1 - outage_states.chance_of_any(proposal.time_out))
        missed = intact[:, None] * whole + weights[:, None] * broken
        tally = _tally_of(missed, failed | unsolved, 1.0, np.zeros(missed.shape[1]))
        edges = np.maximum(proposal.edges, proposal.break_edges)
        return tally.with_weights(missed, edges, proposal.unexplored)

    def _tally(self, batch: Batch, block: Block, plans: Sequence[Plan] = ()) -> Tally:
        """Each plain sample is a mean of the intact network and of one with a failure."""
        working, deliveries = batch.working, self._deliveries(batch.working)
        tallies, none = [], np.zeros((block.size, 0), dtype=np.int64)
        if self._uncertainty is not None:
            inputs = self._inputs(working)[0]
            deviations = inputs.deviations(inputs.draw(block))
        for row, time_out in enumerate(self._time_out(batch)):
            if plans and isinstance(proposal := plans[row].proposal, WithBreaks):
                tallies.append(self._weighted(batch, row, block, proposal))
                continue
            states, shutdowns = self._design(batch, row)
            any_out = outage_states.chance_of_any(time_out)
            drawn = outage_states.drawn_given_any(time_out, block)
            closed = shutdowns.closed_by([np.flatnonzero(each) for each in drawn])
            if self._uncertainty is None:
                closed, which = np.unique(closed, axis=0, return_inverse=True)
                distinct = _shares_missed(deliveries, states, closed)
                missed, failed = (each[which.ravel()] for each in distinct)
                intact, unsolved = _shares_missed(deliveries, states, none[:1])
                scale, fixed = any_out, (1 - any_out) * intact[0]
            else:
                whole, unsolved = self._sampled(working, states, none, deviations)
                broken, failed = self._sampled(working, states, closed, deviations)
                missed = (1 - any_out) * whole + any_out * broken
                scale, fixed = 1.0, np.zeros(missed.shape[1])
            tallies.append(_tally_of(missed, failed | unsolved, scale, fixed))
        return Tally.stacked(tallies)

    def _all_bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        """Only the sampled part is in doubt, and its weight narrows the interval."""
        count, first = tally.count[:, None], working.structure.junction_count
        missed, squares, fixed = np.split(tally.nodes[:, first:-1], 3, axis=1)
        least, most = mean_bounds(missed, squares, count, alpha)
        low, high = (1 - (fixed + tally.nodes[:, -1:] * end) / count for end in (most, least))
        return np.clip(low, 0, 1), np.clip(high, 0, 1)

    def _bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        low, high = self._all_bounds(tally, alpha, working)
        return self._system_bounds(tally, alpha, (low[:, -1:], high[:, -1:]))

    def _node_bounds(self, tally: Tally, alpha: float, working: Working) -> Bounds:
        low, high = self._all_bounds(tally, alpha, working)
        return with_weighted((low[:, :-1], high[:, :-1]), tally, NODES, alpha, True)

    def _node_estimates(self, tally: Tally, working: Working) -> np.ndarray:
        return super()._node_estimates(tally, working)[:, : working.structure.junction_count]

    def assess(
        self,
        design: Design,
        samples: int | None = None,
        seed: int | None = None,
        workers: Any = None,
    ) -> Assessment:
        """The value, and the values at the junctions with demand; if sampled, with 95% intervals.

        An enumeration has no use for `samples` and `seed`. `workers` is a count (default: all
        cores), an executor or a Dask client, and does not change the result.
        """
        batch, working = self._batch_of(design), design._working
        if self._is_sampled(working):
            return super().assess(design, samples, seed, workers)
        with Workers(workers) as pool:
            served, _, failures = self._enumerated(batch, pool)[0]
        nodes = by_junction(working, served[:-1], self.name).iloc[self._reported(working)]
        return Assessment(self.name, float(served[-1]), nodes, failed_solves=failures)

    def _identity(self) -> str:
        return f"{self!r}{self._rate._fingerprint()}{self._valves}"

    def __repr__(self) -> str:
        given = {
            "repair_hours": self._repair_hours,
            "uncertainty": self._uncertainty,
            **vars(self._curve),
            "method": None if self._method == "auto" else self._method,
            "loading": self._loading,
        }
        arguments = "".join(f", {name}={v!r}" for name, v in given.items() if v is not None)
        valves = "" if self._valves is None else f", isolation_valves=<{len(self._valves)} valves>"
        return f"ServedDemand({self._rate!r}{arguments}{valves})"
