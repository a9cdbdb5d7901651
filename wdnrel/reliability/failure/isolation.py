"""For one burst: the valves to shut, and who is then without water."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.problem.decisions.valves import checked_valves
from wdnrel.problem.design import Design, require_design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import judged_cases
from wdnrel.reliability.consumers import draws_water, required_head
from wdnrel.reliability.failure.closures import one_period
from wdnrel.reliability.failure.interruptions import DAY
from wdnrel.reliability.failure.segments import Shutdowns
from wdnrel.support.by_id import as_id, positions
from wdnrel.support.display import counted

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Isolation:
    """What `isolate` finds. It prints as a list for a crew, and `plot.network` draws it."""

    design: Design
    pipe: str
    valves: pd.DataFrame  # `link` and `node`
    pipes: list[str]  # those that are shut off with it
    dry: list[str]
    low: list[str]
    converged: bool

    def __repr__(self) -> str:
        structure = self.design._working.structure
        lines = [f"Burst on pipe {self.pipe}", f"Shut {counted(len(self.valves), 'valve')}:"]
        for link, node in self.valves.to_numpy():
            on_pipe = structure.is_pipe[structure.link_index[link]]
            lines.append(f"  [ ] on pipe {link}, beside {node}" if on_pipe else f"  [ ] {link}")
        lists = {
            "Pipes shut off": self.pipes,
            "Junctions left dry": self.dry,
            "Junctions under their limit": self.low,
        }
        for title, names in lists.items():
            text = f"{title} ({len(names):,}): {', '.join(names) or 'none'}"
            lines += textwrap.wrap(text, 88, subsequent_indent="  ", break_on_hyphens=False)
        if not self.converged:
            lines.append("EPANET does not converge with these valves shut, so more may be short.")
        return "\n".join(lines)


def isolate(
    design: Design,
    pipe: str,
    isolation_valves: Any = None,
    *,
    loading: Loading | str | None = None,
) -> Isolation:
    """For a burst on one pipe: the valves to shut, and the junctions that suffer.

    `isolation_valves` and `loading` are as for `Interruptions`.

    Returns
    -------
    Isolation
        With ``valves``, a table of ``link`` and ``node``; the ``pipes`` that are shut off; the
        junctions left ``dry``, with no path to a source; those that are ``low``, under their limit
        at some time; and whether EPANET ``converged``, without which more may be low.
    """
    require_design(design, "isolate")
    working, batch, structure = design._working, design._batch, design._working.structure
    cases = one_period(working, judged_cases(working, loading, draws_water), DAY)
    links, nodes = np.array(structure.links), np.array(structure.nodes)
    present = np.flatnonzero(batch.built()[0] & structure.is_pipe)
    at = positions([as_id(pipe, "isolate")], links[present].tolist(), "pipe", "isolate")
    burst, shutdowns = present[at[0]], Shutdowns(batch, cases, checked_valves(isolation_valves))
    valved, shut, segments = shutdowns.valved, shutdowns.shut, shutdowns.segments
    closed = shutdowns.closed_by([present[at]])

    # A pipe that is closed anyway belongs to the segments on both its sides.
    of_link, of_node = (of.reshape(-1, 2) for of in segments.sides(np.arange(valved.size)))
    off = [of_link[burst, 0], *of_node[burst, ~valved[burst]]]
    bounding = np.isin(of_link, off) != np.isin(of_node, off)
    passing = ~shut | (links == links[burst])
    valves = batch.valve_table(valved & bounding & passing[:, None]).drop(columns="new")

    dry, low = np.zeros((2, structure.junction_count), dtype=bool)
    converged, closing = True, np.isin(np.arange(len(shut)), closed)
    for case in cases:
        out, trace, *_ = case.model.trace(batch.state(0, case), closed=closed)
        head = trace.head[: len(trace.head) - out.failed[0], : len(low)].min(0, initial=np.inf)
        there = ~case.background.absent
        dry |= case.cut_off(closing | ~batch.built()[0]) & there
        judged = np.isfinite(case.limits.floor) | (case.demand > 0)
        low |= (head < required_head(case)) & judged & there
        converged &= not out.failed[0]
    return Isolation(
        design,
        str(links[burst]),
        valves,
        links[present[np.isin(of_link[present, 0], off)]].tolist(),
        nodes[np.flatnonzero(dry)].tolist(),
        nodes[np.flatnonzero(low & ~dry)].tolist(),
        converged,
    )
