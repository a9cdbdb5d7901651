"""The flows that the linear program takes as fixed: given ones, and ones from EPANET."""

from __future__ import annotations

from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics.model import TIGHT
from wdnrel.methods.split_pipe.options import Options
from wdnrel.methods.split_pipe.program import Hydraulics, incidence
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.support.by_id import numbers_by_id, positions
from wdnrel.support.display import listed

_IMBALANCE = 0.005  # of the total demand; published flows are rounded


def solved_flows(batch: Batch, case: Case) -> Hydraulics:
    """One design's flows and heads."""
    out = case.run(batch.working.genes.parameters, batch.values[:1], flow=True, accuracy=TIGHT)
    return Hydraulics(out.flow[0], np.nan_to_num(out.head[0], posinf=0, neginf=0))


def balanced_flows(given: Any, options: Options, demand: np.ndarray) -> np.ndarray:
    """A user's flows as an array by link, with their rounding spread so that they balance."""
    from scipy.sparse import linalg

    structure, where = options.structure, "SplitPipe flows"
    given = numbers_by_id(given, where)
    flows = np.zeros(len(structure.links))
    flows[positions(given, structure.links, "pipe", where)] = list(given.values())
    carrying = np.flatnonzero(~options.shut)
    if missing := [structure.links[k] for k in carrying if structure.links[k] not in given]:
        raise InputError(f"{where} has no flow for {listed('pipe', missing)}; give each one.")
    flows[options.shut] = 0
    outflow = incidence(options)[carrying].T.tocsr()[: structure.junction_count]
    excess = -(outflow @ flows[carrying]) - demand
    worst = int(np.abs(excess).argmax())
    if abs(excess[worst]) > _IMBALANCE * np.abs(demand).sum():
        raise InputError(
            f"{where} bring {excess[worst] + demand[worst]:.6g} {structure.units.flow} to junction "
            f"{structure.junctions[worst]!r}, whose design demand is {demand[worst]:.6g}. "
            "A flow is positive from a pipe's first node to its second; correct them, or leave "
            "them out."
        )
    flows[carrying] += linalg.lsqr(outflow, excess, atol=1e-12, btol=1e-12)[0]
    return flows
