"""Resilience indices, which weigh the surplus power at the junctions after one solve."""

from __future__ import annotations

import functools
from abc import abstractmethod
from typing import Any

import numpy as np

from wdnrel.errors import WdnrelError
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import AgainstLimits, required_head
from wdnrel.reliability.sampling.assessment import Assessment, by_junction
from wdnrel.support.display import as_call, listed


class SnapshotIndex(AgainstLimits):
    """A sum over junctions, at the worst moment. It is minus infinity where it has no meaning."""

    _needs_flows = True
    _undefined = "its denominator is not positive"
    _counts_cut_off = False  # a sum of delivered power would overlook those who get nothing

    def __init__(self, *, loading: Loading | str | None = None) -> None:
        self._loading = loading

    @abstractmethod
    def _terms(self, batch: Batch, case: Case, out: Output) -> tuple[np.ndarray, np.ndarray]:
        """Designs x junctions of the numerator's terms, and each design's denominator."""

    def _solves(self, working: Working) -> int:
        return sum(case.steps for case in self._cases(working) if case.extended)

    def _overlooked(self, case: Case, out: Output) -> np.ndarray:
        """Designs x junctions: consumers that are cut off, if the index cannot count them."""
        needy = np.isfinite(case.limits.floor) & (case.demand + case.extra_flow > 0)
        return np.isneginf(out.head[:, : len(needy)]) & needy & (not self._counts_cut_off)

    def _shares(self, batch: Batch, case: Case) -> np.ndarray:
        """Designs x junctions of what each adds, at the moment when their sum is least."""
        if not case.extended:
            return self._shares_in(batch, case, batch.simulate(case, detailed=self._needs_flows))
        designs = (batch.take([row]) for row in range(len(batch)))
        periods = (self._shares_in(design, case, moments(design, case)) for design in designs)
        return np.array([shares[shares.sum(axis=1).argmin()] for shares in periods])

    def _shares_in(self, batch: Batch, case: Case, out: Output) -> np.ndarray:
        defined = ~out.failed
        if not (supplied := np.isfinite(out.head)).all():
            defined &= ~self._overlooked(case, out).any(axis=1)
            out = out._replace(head=np.where(supplied, out.head, case.model.structure.elevation))
        terms, denominator = self._terms(batch, case, out)
        defined &= denominator > 0
        shares = np.divide(terms, np.where(defined, denominator, 1)[:, None], order="C")
        shares[~defined] = -np.inf
        return shares

    def _score(self, batch: Batch) -> np.ndarray:
        values = [self._shares(batch, case).sum(axis=1) for case in self._cases(batch.working)]
        return functools.reduce(np.minimum, values)

    def _worst(self, design: Design) -> np.ndarray:
        batch = self._batch_of(design)
        shares, case = min(
            ((self._shares(batch, case)[0], case) for case in self._cases(design._working)),
            key=lambda pair: pair[0].sum(),
        )
        if not np.isfinite(shares).all():
            out, cause = batch.simulate(case), self._undefined
            if out.failed[0]:
                cause = "EPANET does not converge"
            elif (lost := np.flatnonzero(self._overlooked(case, out)[0])).size:
                names = [case.model.structure.junctions[junction] for junction in lost]
                cause = f"no water reaches {listed('junction', names)}; use wr.ServedDemand"
            raise WdnrelError(
                f"{type(self).__name__} has no value for this design in loading {case.name!r}: "
                f"{cause}."
            )
        return shares

    def __call__(self, design: Design) -> float:
        return float(self._worst(design).sum())

    def assess(
        self, design: Design, samples: Any = None, seed: Any = None, workers: Any = None
    ) -> Assessment:
        """The index, and each junction's contribution to it. Nothing is sampled."""
        shares = self._worst(design)
        nodes = by_junction(design._working, shares, self.name)
        return Assessment(self.name, float(shares.sum()), nodes)

    def __repr__(self) -> str:
        return as_call(type(self).__name__, loading=self._loading)


def moments(design: Batch, case: Case) -> Output:
    """One design's extended period, with a row for each step in which anyone draws water."""
    out, trace, *_ = case.model.trace(design.state(0, case), most_steps=case.most_steps)
    ended = not out.failed[0] and out.reached[0] >= case.clock.duration
    cut_off = np.isneginf(trace.head[:, : len(case.demand)])
    steps = np.flatnonzero(((trace.delivered > 0) | (cut_off & (case.demand > 0))).any(axis=1))
    if not (ended and len(steps)):
        failed = case.model.blank_output(1, flow=True, velocity=False, delivered=True)
        return failed._replace(failed=~failed.failed, head=np.zeros_like(out.head))
    rows = {name: getattr(trace, name)[steps] for name in ("head", "flow", "delivered")}
    return out._replace(failed=out.failed.repeat(len(steps)), **rows)


def _total(terms: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(terms).sum(axis=1)


def surplus_power(case: Case, out: Output) -> np.ndarray:
    """Designs x junctions: demand times the head above what is required."""
    required = required_head(case)
    return np.maximum(out.delivered, 0) * (out.head[:, : len(required)] - required)


def available_power(case: Case, out: Output) -> np.ndarray:
    """What reservoirs, tanks, pumps and inflows put in, less what the demands require."""
    structure, count = case.model.structure, case.model.structure.junction_count
    heads = np.where(out.delivered > 0, required_head(case), out.head[:, :count])
    power = -_total(out.delivered * heads)
    for nodes, sign in ((structure.start, 1), (structure.end, -1)):
        if len(links := np.flatnonzero(nodes >= count)):
            power += sign * _total(out.flow[:, links] * out.head[:, nodes[links]])
    if len(pumps := structure.pump_links):
        lift = out.head[:, structure.end[pumps]] - out.head[:, structure.start[pumps]]
        power += _total(out.flow[:, pumps] * lift)
    return power


def uniformity(batch: Batch) -> np.ndarray:
    """Designs x junctions: the mean diameter of a junction's pipes over the largest."""
    structure = batch.working.structure
    laid = np.where(batch.built() & structure.is_pipe, batch.block(parameters.DIAMETER), 0)
    # Each end of each pipe goes to the cell of its design and its node.
    cells = np.arange(len(batch) * len(structure.nodes)).reshape(len(batch), len(structure.nodes))
    at = cells[:, np.r_[structure.start, structure.end]].ravel()
    diameters = np.tile(laid, 2).ravel()
    total, count = (np.bincount(at, each, cells.size) for each in (diameters, diameters > 0))
    largest = np.zeros(cells.size)
    np.maximum.at(largest, at, diameters)
    ratio = np.divide(total, largest * count, out=np.ones(cells.size), where=count > 0)
    return ratio.reshape(cells.shape)[:, : structure.junction_count]


class Todini(SnapshotIndex):
    """Todini's (2000) resilience index: surplus power over the most that there could be.

    Reservoirs, tanks, pumps and junctions with negative demand all count as sources, and a tank
    that is filling counts against them. With no `loading`, the value is the least over the
    problem's loadings that are no fire, outage or power cut. Over an extended period, it is the
    least at any step.
    """

    name = "todini"
    _undefined = (
        "the sources supply no more power than the demands need at their required heads, so no "
        "pipe sizes can leave a surplus; lower the limit or raise the supply"
    )

    def _terms(self, batch: Batch, case: Case, out: Output) -> tuple[np.ndarray, np.ndarray]:
        return surplus_power(case, out), available_power(case, out)


class NetworkResilience(Todini):
    """Prasad and Park's (2004) index: `Todini`, with each junction weighted by how alike the
    diameters of its pipes are. Duplicates that are not built do not count."""

    name = "network_resilience"

    def _terms(self, batch: Batch, case: Case, out: Output) -> tuple[np.ndarray, np.ndarray]:
        return uniformity(batch) * surplus_power(case, out), available_power(case, out)


class ModifiedResilience(SnapshotIndex):
    """Jayaram and Srinivasan's (2008) index: surplus power over the power required, as a fraction.

    Required heads are measured from the network's datum. `loading` is as for `Todini`.
    """

    name = "modified_resilience"
    _undefined = "the demands require no power, because required heads are not above the datum"

    def _terms(self, batch: Batch, case: Case, out: Output) -> tuple[np.ndarray, np.ndarray]:
        required = _total(np.maximum(out.delivered, 0) * required_head(case))
        return surplus_power(case, out), required
