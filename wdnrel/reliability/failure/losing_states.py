"""Where a design loses water, so that samples and the search's linear models can be aimed there."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.problem.loadings.case import Case
from wdnrel.reliability.consumers import demand_shares
from wdnrel.reliability.failure.delivery import Delivery
from wdnrel.reliability.failure.segments import Shutdowns
from wdnrel.reliability.sampling.importance.modes import sketched
from wdnrel.reliability.sampling.importance.pilot import RAREST, Brief, Plan, plan_for
from wdnrel.reliability.sampling.importance.proposal import Proposal
from wdnrel.reliability.sampling.importance.response import Response
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.streams import Block

# Shares of the samples with a break. Pairs are forced, since a looped network loses little else.
_BY_LOSS, _BY_CHANCE, _PAIRS = 0.6, 0.2, 0.2
_FOR_BREAKS = 0.8  # of the loss allowed, at most; the rest is for the intact network
_LEAST_ROOM = 0.05  # of it, where junctions that are cut off use it all
_JUST_SHORT = 0.05  # about the share of its demand that a junction misses when it first fails


@dataclass(frozen=True, eq=False)
class WithBreaks(Proposal):
    """For the intact network, samples of the inputs; and beside each, a state with a break."""

    time_out: np.ndarray
    alone: np.ndarray  # by link, the chance that a sample forces it out by itself
    break_edges: np.ndarray  # as `edges`

    def mixed_with(self, others: Sequence[Any]) -> Proposal:
        parts = [self, *others]
        return dataclasses.replace(
            super().mixed_with(others),
            alone=np.mean([part.alone for part in parts], axis=0),  # type: ignore[call-arg]
            break_edges=len(parts) * np.max([part.break_edges for part in parts], axis=0),
        )

    def broken(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Samples x links of who is out, and each state's true chance over its chance here."""
        rng, out, rows = block.rng(4), self.time_out, np.arange(block.size)
        place = (rng.permutation(block.size) + rng.random(block.size)) / block.size
        states, usual = rng.random((block.size, len(out))) < out, out / out.sum()
        first = np.searchsorted(np.cumsum(self.alone), place, "right")
        paired = first == len(out)
        states[rows[~paired], first[~paired]] = True
        for links in rng.choice(len(out), (2, block.size), p=usual):
            states[rows[paired], links[paired]] = True
        count = states.sum(axis=1)
        forced = (self.alone + _PAIRS * usual**2) / np.where(out > 0, out, 1)
        return states, 1 / (states @ forced + _PAIRS * count * (count - 1) / out.sum() ** 2)


class Survey:
    """What one design loses with each link out, at a demand somewhat above the mean.

    It is measured for the `most` links that matter, and elsewhere put at the water carried.
    """

    def __init__(
        self,
        delivery: Delivery,
        inputs: Inputs,
        state: np.ndarray,
        time_out: np.ndarray,
        shutdowns: Shutdowns,
        most: int,
    ) -> None:
        self._delivery, self._inputs = delivery, inputs
        self._state, self._time_out = state, time_out
        case = delivery.case
        flow = np.nan_to_num(np.abs(case.model.run(state, flow=True).flow[0]))
        self._loss = np.minimum(flow / np.maximum(case.demand + case.extra_flow, 0).sum(), 1)
        order = np.argsort(-time_out * (self._loss + 1e-9), kind="stable")
        self._links = order[: min(most, np.count_nonzero(time_out))]
        self._closed = shutdowns.closed_by(self._links[:, None])
        scores = np.zeros((len(self._links), len(inputs.names)))
        scores[:, inputs.columns["demand"]] = 0.5
        found = delivery.sample(state, self._closed, inputs, inputs.deviations(scores))
        self._missed = found.shares_missed()
        self._loss[self._links] = self._missed[:, -1]
        # Head above what full delivery needs, less head above the lower limit.
        spare = delivery.pressure(case.limits.floor) - delivery.required
        self._lift = np.nan_to_num(spare, neginf=0) / case.model.structure.pressure_per_head

    def plan(self, tail: float, hasty: bool, pilot: Block) -> Plan:
        """Weighted samples of the inputs and of the breaks, unless the first cannot be trusted."""
        out, spent = self._time_out, 1 + len(self._links) // 2  # a sample is two simulations
        losses = out * self._loss
        stakes = _JUST_SHORT * demand_shares(self._delivery.case)
        brief = Brief(stakes, tail or max(losses.sum(), RAREST), hasty, self._lift)
        intact, more, doubt = plan_for(self._inputs, self._state, brief, pilot)
        if intact is None:
            return Plan(None, spent + more // 2, doubt)
        losses = losses if losses.any() else out
        alone = _BY_LOSS * losses / losses.sum() + _BY_CHANCE * out / out.sum()
        weights = np.divide(out, alone, out=np.zeros(len(out)), where=out > 0)
        unmeasured = np.delete(weights, self._links).max(initial=0)
        edges = np.maximum((weights[self._links, None] * self._missed).max(axis=0), unmeasured)
        edges[-1] = (weights * self._loss).max()
        edges = np.maximum(edges, out.sum() ** 2 / 2 / _PAIRS)
        own = {field.name: getattr(intact, field.name) for field in dataclasses.fields(intact)}
        both = WithBreaks(**own, time_out=out, alone=alone, break_edges=edges)
        return Plan(both, spent + more // 2)

    def to_survive(self, allowed: float, duplicates: np.ndarray) -> list[Case]:
        """Loadings whose limits, if met, would bring the loss down to what is `allowed`.

        The first is the intact network, with its limits raised for the uncertain inputs. No size
        of a duplicate makes up for its own loss, so the links in that mask are left out.
        """
        case, out = self._delivery.case, self._time_out[self._links]
        outages = [self._outage(closed) for closed in self._closed]
        cut = np.array([outage.cut_off() for outage in outages])  # whatever is built
        cut |= duplicates[self._links, None]
        by_junction = out[:, None] * self._missed[:, :-1] * demand_shares(case)
        curable = (by_junction * ~cut).sum(axis=1)
        room = max(allowed - by_junction[cut].sum(), _LEAST_ROOM * allowed)
        # All give up the same share of their loss, and the slightest may keep all of it.
        keeps = np.linspace(0, 1, 201)[:, None] * np.maximum(curable, curable.mean())
        keeps = np.minimum(keeps, curable)
        each = keeps[max(np.count_nonzero(keeps.sum(axis=1) <= _FOR_BREAKS * room) - 1, 0)]
        floor = np.where(self._delivery.drawing, case.limits.floor - self._lift, -np.inf)
        cases = [_with_floor(case, floor + self._raise_for(room - each.sum()))]
        for at in np.argsort(-curable, kind="stable")[: np.count_nonzero(curable > each)]:
            head = case.model.run(self._state, closed=self._closed[[at]]).head[0, : len(floor)]
            short = np.where(np.isfinite(head), floor - head, 0).clip(0) * each[at] / curable[at]
            # Or as much everywhere as would lose that share.
            evenly = each[at] / out[at] / (demand_shares(case) * self._slopes).sum()
            cases.append(_with_floor(outages[at], floor - np.maximum(short, evenly)))
        return cases

    def _outage(self, closed: np.ndarray) -> Case:
        case = self._delivery.case
        for link in closed[closed >= 0]:
            case = case.with_closed(link, case.name)
        return case

    @property
    def _slopes(self) -> np.ndarray:
        """By junction, the share of its demand missed for a unit of head."""
        return self._delivery.slopes() * self._delivery.case.model.structure.pressure_per_head

    def _raise_for(self, loss: float) -> np.ndarray:
        """The same number of deviations at each junction, at which they lose so much together."""
        from scipy.special import ndtr

        inputs, case = self._inputs, self._delivery.case
        median = inputs.deviations(np.zeros((1, len(inputs.names))))[0]
        response = Response(inputs, self._state, median, 0.0)
        deviation = np.linalg.norm(sketched(response, 512), axis=1)
        a_deviation = (demand_shares(case) * self._slopes * deviation).sum()
        z = np.linspace(0, 6, 121)
        beyond = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z)  # the mean excess over z
        return deviation * z[a_deviation * beyond <= loss].min(initial=z[-1])


def _with_floor(case: Case, floor: np.ndarray) -> Case:
    return case.with_floor(floor)
