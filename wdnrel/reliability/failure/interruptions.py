"""The hours a year that the average customer is without water, because of breaks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError, warn
from wdnrel.hydraulics.kernel.connectivity import cut_off_by, graph_of
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.valves import checked_valves
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Measure, Steering
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import draws_water, required_head
from wdnrel.reliability.failure import breaks
from wdnrel.reliability.failure.closures import in_pieces, one_period, refuse_if_endless
from wdnrel.reliability.failure.outage_forecast import OutageForecast
from wdnrel.reliability.failure.segments import Shutdowns
from wdnrel.support.by_id import PerElement, number_or_dict, numbers_by_id, positions
from wdnrel.support.display import listed
from wdnrel.support.kept import Kept
from wdnrel.support.tables.table import is_table, read_column
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

DAY = 24.0  # hours of a period that a closure is simulated for, unless a repair takes longer


def _without_water(given: tuple[Case, np.ndarray], state: np.ndarray, closed: np.ndarray) -> tuple:
    """By row: the weight without water, as a mean over time; and whether the solve failed."""
    (case, weights), least = given, required_head(given[0])
    if not case.extended:
        out = case.model.run(state, closed=closed)
        short = ((out.head[:, : len(least)] < least) * weights).sum(axis=1)
        return np.where(out.failed, 1, short), out.failed
    found = np.ones((len(closed), 2))
    for row in range(len(closed)):
        out, trace, *_ = case.model.trace(state, closed=closed[[row]])
        served = ((trace.head[:-1, : len(least)] >= least) * weights).sum(axis=1)
        share = (served * np.diff(trace.seconds)).sum() / case.clock.duration
        found[row] = max(1 - share, 0), out.failed[0]  # a run ends at the step that fails
    return tuple(found.T)


def _warn_of(unbroken: float, unsolved: list[str]) -> None:
    if unbroken > 1e-9:
        warn(
            f"With nothing broken, {100 * unbroken:.3g}% of the customers are already without "
            "water or under their limit, and count in every break; see design.violations."
        )
    if unsolved:
        warn(
            f"EPANET does not converge with {listed('link', unsolved)} shut off, so every "
            "customer counts as without water from then on."
        )


class Interruptions(Measure):
    """The hours a year that the average customer is without water, because of breaks.

    A break shuts off its segment until it is repaired. Breaks are taken one at a time.

    Parameters
    ----------
    break_rate
        As for `CutSetReliability`. Pumps and valves fail if a dict gives them a rate.
    repair_hours
        How long the water is off: one number, or a dict with every link that can fail.
    isolation_valves
        A DataFrame or a file with the columns ``link`` and ``node``, as in WNTR; or the file's own
        valve links, as ids or as rows of ``network.valves``. Default: those of the problem's
        `AddValves`, or else each pipe can be closed on its own.
    customers
        By junction: a dict, or a DataFrame or a file with the columns ``junction`` and
        ``customers``. Junctions that are left out have none. Default: the demand.
    hydraulic
        Whether to solve each closure, and count those under their lower limit too, or under zero
        pressure where there is none. Over a period, they count for the share of its first day (or
        of the longest repair) that they are under. If False, only those count who have no path to
        a reservoir or a tank, with every open link conducting both ways.
    loading
        A `Loading` or its name. Default: each break counts in the worst of the problem's loadings
        that are no fire, outage or power cut.
    """

    name = "interruptions"
    maximize = False
    _steering = Steering.FORECAST

    def __init__(
        self,
        break_rate: breaks.BreakRate | breaks.Rate,
        *,
        repair_hours: PerElement = DAY,
        isolation_valves: Any = None,
        customers: Any = None,
        hydraulic: bool = True,
        loading: Loading | str | None = None,
    ) -> None:
        self._rate, self._loading = breaks.as_break_rate(break_rate), loading
        self._repair_hours = number_or_dict(repair_hours, "repair_hours", least=0)
        self._valves, self._hydraulic = checked_valves(isolation_valves), bool(hydraulic)
        if is_table(customers):
            names = {"junction": ["node", "id"]}
            names["customers"] = ["connections", "properties", "count"]
            customers = read_column(customers, "a table of customers", names)[0]
        if customers is not None:
            customers = numbers_by_id(customers, "customers", least=0)
        self._customers, self._effort = customers, 8 if hydraulic else 1

    def _judges(self, case: Case) -> bool:
        return draws_water(case)

    def _cases(self, working: Working) -> list[Case]:
        cases, hours = super()._cases(working), self._repair_hours
        longest = max([DAY, *(hours.values() if isinstance(hours, dict) else [hours or 0])])
        return one_period(working, cases, longest) if self._hydraulic else cases

    def _weights(self, working: Working) -> np.ndarray:
        """By junction, the share of the customers. They grow as a plan's demands do."""
        if self._customers is None:
            count = sum(np.maximum(case.demand, 0) for case in super()._cases(working))
        else:
            at = positions(
                self._customers, working.structure.junction_index, "junction", "customers"
            )
            count = np.bincount(at, [*self._customers.values()], len(working.bind.growth))
            count = count * working.bind.growth
        if not np.any(count):
            raise InputError("Interruptions finds no customers. Give some junction `customers`.")
        return count / np.sum(count)

    def _hours(self, batch: Batch) -> np.ndarray:
        """Designs x links: the hours a year under repair."""
        rates = breaks.breaks_of(self._rate, batch.working)
        return rates.per_year(batch) * rates.repair_hours(self._repair_hours) * batch.built()

    def _check(self, working: Working) -> None:
        self._weights(working)
        breaks.breaks_of(self._rate, working).repair_hours(self._repair_hours)
        cure = "Give isolation_valves, a snapshot as the loading, or hydraulic=False."
        refuse_if_endless(self._closures(working), self._cases(working), "Interruptions", cure)

    def _closures(self, working: Working) -> int:
        """About how many are solved, with no new valves."""
        design = Batch(working, np.zeros((1, len(working.genes.sizes)), dtype=np.int64))
        rated = np.flatnonzero(breaks.breaks_of(self._rate, working).rated)
        return len(np.unique(self._shutdowns(design).segments.of[rated])) * self._hydraulic

    def _solves(self, working: Working) -> int:
        return self._closures(working) * sum(case.steps for case in self._cases(working))

    def _shutdowns(self, design: Batch) -> Shutdowns:
        return Shutdowns(design, self._cases(design.working), self._valves)

    def _lost(self, design: Batch, pool: Workers | None = None) -> np.ndarray:
        """By link, the share of the customers that its failure leaves without water."""
        working, shutdowns = design.working, self._shutdowns(design)
        structure, weights = working.structure, self._weights(working)
        fails = breaks.breaks_of(self._rate, working).rated & design.built()[0]
        segments, shut = shutdowns.segments, shutdowns.shut
        lost = segments.losses(weights)[segments.of[: len(shut)]] * fails
        links = np.flatnonzero(fails & (self._hydraulic | shut | ~structure.is_pipe))
        if not len(links):
            return lost
        closed, rows = shutdowns.one_at_a_time(links)
        if self._hydraulic:
            solved = working.tables((self, "solved"), lambda: Kept(4))
            key = design.values.tobytes(), closed.tobytes()
            shares, failed = solved(key, lambda: self._solved(design, weights, closed, pool))
            if pool is not None:  # a search's candidates draw no warnings
                _warn_of(shares[0], [structure.links[link] for link in links[failed[rows] > 0]])
        else:
            graph = graph_of(structure, np.zeros(len(shut), dtype=bool))
            shares = (cut_off_by(graph, shut, closed) * weights).sum(axis=1)
        lost[links] = shares[rows]
        return lost

    def _solved(
        self, design: Batch, weights: np.ndarray, closed: np.ndarray, pool: Workers | None
    ) -> np.ndarray:
        """`_without_water`, with each closure in its worst loading."""
        found = [
            in_pieces(_without_water, (c, weights), design.state(0, c), closed, c.work, pool)
            for c in self._cases(design.working)
        ]
        return np.max(found, axis=0)

    def _score(self, batch: Batch, pool: Workers | None = None) -> np.ndarray:
        designs = (batch.take([row]) for row in range(len(batch)))
        return np.array([(self._hours(d)[0] * self._lost(d, pool)).sum() for d in designs])

    def __call__(self, design: Design) -> float:
        with Workers() as pool:
            return float(self._score(self._batch_of(design), pool)[0])

    def _forecast(self, design: Batch) -> OutageForecast:
        cases, shut = self._cases(design.working), self._shutdowns(design).shut
        flow = np.zeros(len(shut))
        for case in cases if self._hydraulic else ():
            flow += np.nan_to_num(np.abs(design.simulate(case, detailed=True).flow[0]))
        weights, lost = self._weights(design.working), self._lost(design)
        return OutageForecast(design, self._valves, shut, self._hours, weights, lost, flow)

    def _by_link(self, design: Batch, pool: Workers | None = None) -> dict[str, Any]:
        working, built, lost = design.working, design.built()[0], self._lost(design, pool)
        rates = breaks.breaks_of(self._rate, working)
        columns = {
            "segment": self._shutdowns(design).segments.of[: len(built)] + 1,
            "breaks": rates.per_year(design)[0],
            "share_out": lost,
            "hours": self._hours(design)[0] * lost,
        }
        order = np.argsort(-columns["hours"], kind="stable")
        order = order[(rates.rated & built)[order]]
        names = [working.structure.links[link] for link in order]
        return {"link": names} | {name: column[order] for name, column in columns.items()}

    def table(self, design: Design, *, workers: Any = None) -> pd.DataFrame:
        """By link, worst first: its ``segment``, its ``breaks`` a year, the ``share_out`` of the
        customers that one leaves without water, and the ``hours`` that it adds to the measure."""
        import pandas as pd

        with Workers(workers) as pool:
            return pd.DataFrame(self._by_link(self._batch_of(design), pool)).set_index("link")

    def _identity(self) -> str:
        tables = self._valves, self._customers, self._repair_hours
        return f"{self!r}{self._rate._fingerprint()}{tables}"

    def __repr__(self) -> str:
        given = {
            "repair_hours": self._repair_hours,
            "isolation_valves": self._valves,
            "customers": self._customers,
            "hydraulic": self._hydraulic,
            "loading": self._loading,
        }
        shown = (
            f", {name}={f'<{len(value)} rows>' if isinstance(value, dict | tuple) else repr(value)}"
            for name, value in given.items()
            if value is not None
        )
        return f"Interruptions({self._rate!r}{''.join(shown)})"
