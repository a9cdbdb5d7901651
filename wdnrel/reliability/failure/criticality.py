"""What the loss of each link would do, as a ranked table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import warn
from wdnrel.hydraulics import codes
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.valves import checked_valves
from wdnrel.problem.design import Design, require_design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import judged_cases
from wdnrel.reliability.failure import breaks
from wdnrel.reliability.failure.closures import in_pieces, one_period, refuse_if_endless
from wdnrel.reliability.failure.delivery import Curve, Delivery
from wdnrel.reliability.failure.segments import Shutdowns
from wdnrel.support.by_id import PerElement, id_list, positions
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd


def _consequences(delivery: Delivery, state: np.ndarray, closed: np.ndarray) -> tuple:
    """By row: junctions cut off, junctions under pressure, demand lost, its share, and failed."""
    out, floor = delivery.run(state, closed), delivery.case.limits.floor
    limited, cut_off = np.isfinite(floor), np.isneginf(out.head)
    wanting = delivery.drawing & (delivery.pressure(out.head) < delivery.required)
    under = np.where(limited, out.head < floor, wanting)
    under[out.failed] = limited | delivery.drawing
    under &= ~cut_off
    return cut_off.sum(1), under.sum(1), out.missed.sum(1), out.shares_missed()[:, -1], out.failed


def _in_loading(delivery: Delivery, design: Batch, closed: np.ndarray, pool: Workers) -> list:
    case = delivery.case
    found = in_pieces(_consequences, delivery, design.state(0, case), closed, case.work, pool)
    if unbroken := found[3][0]:
        warn(
            f"With nothing broken, the design already misses {100 * unbroken:.3g}% of the demand "
            f"in loading {case.name!r}. The table's losses include that shortfall."
        )
    return found


def _chosen(design: Design, links: Iterable[str] | None) -> np.ndarray:
    structure, built = design._working.structure, design._batch.built()[0]
    if links is None:
        return np.flatnonzero(built & structure.is_pipe)
    if isinstance(links, str) and links == "all":
        return np.flatnonzero(built)
    names = np.array(structure.links)[built].tolist()
    return np.flatnonzero(built)[positions(id_list(links, "links"), names, "link", "links")]


def criticality(
    design: Design,
    break_rate: breaks.BreakRate | breaks.Rate = breaks.su,
    *,
    links: Iterable[str] | None = None,
    isolation_valves: Any = None,
    loading: Loading | str | None = None,
    required_pressure: PerElement = None,
    no_flow_pressure: float | None = None,
    exponent: float | None = None,
    workers: Any = None,
) -> pd.DataFrame:
    """Close each link in turn, and rank the links by the demand that is lost.

    Parameters
    ----------
    break_rate
        As for `CutSetReliability`.
    links
        The ids of pipes, pumps or valves to fail, or ``"all"``. Default: every pipe.
    isolation_valves
        As for `Interruptions`. A break then closes the whole segment that those valves enclose.
    loading
        A `Loading` or its name. Default: each column has its worst over the problem's loadings
        that are no fire, outage or power cut.
    required_pressure, no_flow_pressure, exponent
        The curve of delivery against pressure, as for `ServedDemand`.
    workers
        A count (default: all cores), an executor or a Dask client.

    Returns
    -------
    DataFrame
        By link, worst first: its ``kind``; its ``failure_probability`` in a year (NaN for a pump
        or valve with no rate); ``junctions_cut_off``, with or without demand;
        ``junctions_under_pressure`` among the rest; ``demand_lost (unit)``, a mean over an
        extended period; that as ``share_lost``; and whether EPANET ``converged``. A solve that did
        not counts as the loss of all demand.
    """
    import pandas as pd

    require_design(design, "criticality")
    working, batch = design._working, design._batch
    curve, structure = Curve(required_pressure, no_flow_pressure, exponent), working.structure
    cases = one_period(working, judged_cases(working, loading, curve.judges))
    rates = breaks.breaks_of(breaks.as_break_rate(break_rate), working)
    chance = np.where(rates.rated, breaks.failure_probability(rates.per_year(batch)[0]), np.nan)
    chosen = _chosen(design, links)
    shutdowns = Shutdowns(batch, cases, checked_valves(isolation_valves))
    cure = "Name fewer `links`, or sample with wr.ServedDemand(break_rate, method='sample')."
    refuse_if_endless(len(chosen), cases, "criticality", cure)
    closed, rows = shutdowns.one_at_a_time(chosen)
    with Workers(workers) as pool:
        found = [_in_loading(each, batch, closed, pool) for each in curve.on(working, cases)]
    cut_off, under, lost, share, failed = np.max(found, axis=0)[:, rows]
    kinds = np.where(structure.link_kind == codes.PUMP, "pump", "valve")
    table = pd.DataFrame(
        {
            "kind": np.where(structure.is_pipe, "pipe", kinds)[chosen],
            "failure_probability": chance[chosen],
            "junctions_cut_off": cut_off.astype(int),
            "junctions_under_pressure": under.astype(int),
            f"demand_lost ({structure.units.flow})": lost,
            "share_lost": share,
            "converged": failed == 0,
        },
        index=pd.Index([structure.links[link] for link in chosen], name="link"),
    )
    return table.iloc[np.lexsort((-chance[chosen], -under, -cut_off, -lost))]
