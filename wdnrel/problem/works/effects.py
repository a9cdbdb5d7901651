"""The most that leaving out a work can change, from a solve of the design that has it.

Without the work, the old pipe would lose some more head if it carried the same water. Where each
link's flow depends only on the head across it, and rises with that head, no junction's head can
change by more than that extra loss, and no link's flow by more than the pipe's own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.probe import Probe
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.works.works import Works


class Effect(NamedTuple):
    """Loadings x works."""

    head: np.ndarray  # in metres
    flow: np.ndarray
    sure: np.ndarray  # whether those are bounds; elsewhere they are only a guide


class Effects:
    def __init__(self, works: Works) -> None:
        pipes, structure = works.working.pipes, works.working.structure
        self._structure, self._count = structure, len(works)
        place = {work.gene: at for at, work in enumerate(works.each) if work.gene >= 0}
        rows = np.flatnonzero(np.isin(pipes.gene_of, list(place)))
        self._work = np.array([place[gene] for gene in pipes.gene_of[rows]], dtype=np.int64)
        self._links, self._twins = pipes.links[rows], pipes.twins[rows]
        self._probe = Probe(structure, self._links) if len(rows) else None
        self._sure = np.arange(len(works)) < len(place)
        self._sure[self._work[pipes.absent[rows, 0] | ~_bounded(structure, self._links)]] = False

    def of(self, cases: Sequence[Case], out: Output) -> Effect:
        """From rows that were simulated with their flows."""
        structure, links, shape = self._structure, self._links, (len(cases), self._count)
        sure = self._sure & ~(out.failed | [case.extended for case in cases])[:, None]
        head, flow = np.zeros(shape), np.zeros(shape)
        if self._probe is not None:
            through = out.flow[:, links] + np.where(self._twins >= 0, out.flow[:, self._twins], 0)
            through[out.failed] = 0
            with np.errstate(invalid="ignore"):
                drop = out.head[:, structure.start[links]] - out.head[:, structure.end[links]]
                extra = np.abs(self._probe.losses(through)) - np.abs(drop)
            extra = np.where(
                through == 0, 0, np.nan_to_num(extra, nan=1e9, posinf=1e9, neginf=-1e9)
            )
            np.add.at(head.T, self._work, np.abs(extra).T * structure.metres)
            # An old pipe that is the stronger would draw more water than flows now.
            np.add.at(flow.T, self._work, np.where(extra < -1e-3, np.inf, np.abs(through)).T)
        for row, case in enumerate(cases):
            if len(case.closed):
                sure[row, self._work[np.isin(links, case.closed)]] = False
        return Effect(head, flow, sure)


def _bounded(structure: Structure, links: np.ndarray) -> np.ndarray:
    """Mask of those pipes for which the bounds hold."""
    on_pressure = (c.enabled and 0 <= c.node < structure.junction_count for c in structure.controls)
    if structure.actions or any(on_pressure):
        return np.zeros(len(links), dtype=bool)  # a pressure or a flow may switch a link
    kind = structure.link_kind
    regulators = np.isin(kind, (codes.PRV, codes.PSV, codes.PBV, codes.GPV))
    if not regulators.any():
        return ~np.isin(links, structure.leaky)
    # A reducing valve does no harm if its flow cannot change, nor any if the pipe's cannot.
    fixed = _fixed_flows(structure)
    return fixed[links] | (fixed & (kind == codes.PRV))[regulators].all()


def _fixed_flows(structure: Structure) -> np.ndarray:
    """Mask of the links, or sets of parallel pipes, that alone feed consumers of fixed demand."""
    import networkx

    pressure_driven = structure.demand_model[0] == codes.PRESSURE_DRIVEN
    if pressure_driven or structure.emitter.any() or len(structure.leaky):
        return np.zeros(len(structure.links), dtype=bool)
    # All sources are one node. A valve or a pump never shares its place, nor do two sources.
    count = structure.junction_count
    ends = list(zip(structure.start.tolist(), structure.end.tolist(), strict=True))
    kinds = {
        (min(pair), max(pair), -1 if structure.is_pipe[link] else link)
        for link, pair in enumerate(ends)
    }
    graph = networkx.MultiGraph([(min(a, count), min(b, count)) for a, b, _ in kinds])
    bridges = set(map(frozenset, networkx.bridges(graph)))
    return np.array([frozenset((min(a, count), min(b, count))) in bridges for a, b in ends])
