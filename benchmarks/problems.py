"""The problems that the benchmark scripts share.

Those of Wang, Guidolin, Savic and Kapelan (2015), doi:10.1061/(ASCE)WR.1943-5452.0000460, are
read from a folder that holds problems.json, inp/ and fronts/.
"""

from __future__ import annotations

import json
from pathlib import Path

import moocore
import numpy as np

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp


def exeter(folder: Path, name: str) -> wr.Problem:
    """Fossolo (FOS), Modena (MOD) or the two-reservoir network (TRN)."""
    facts = json.loads((folder / "problems.json").read_text())[name]
    sizes, costs = facts["diameters"], facts["unit_costs"]
    decisions = [wr.Size(wr.Catalog(sizes, costs, diameter_unit="mm"), facts["decision_pipes"])]
    for pipe, old in facts.get("existing_pipes", {}).items():
        new = wr.Catalog(sizes, costs, roughness=old["cleaned_C"], diameter_unit="mm")
        cleaning = old["clean_cost_per_m"], old["cleaned_C"]
        decisions.append(wr.Rehabilitate([pipe], duplicate=new, clean=cleaning))
    loadings = [
        wr.Loading(f"case {number}", demand=case["demand_lps"], min_pressure=case["min_pressure_m"])
        for number, case in enumerate(facts.get("loadings", []), start=1)
    ]
    return wr.Problem(
        folder / facts["inp"],
        decisions,
        min_pressure=facts["min_pressure_m"],
        max_pressure=facts["max_pressure_m"],
        max_velocity=facts["max_velocity_mps"],
        loadings=loadings,
    )


def best_known_front(folder: Path, name: str) -> np.ndarray:
    """Rows of cost and network resilience."""
    return np.loadtxt(folder / "fronts" / f"{name}.csv", delimiter=",", skiprows=1) * [1e6, 1]


def hypervolume_ratio(front: np.ndarray, best_known: np.ndarray) -> float:
    """Both are scaled by the best-known front's range, with (1.1, 1.1) as the reference point."""
    ours, theirs = front * [1, -1], best_known * [1, -1]
    low, span = theirs.min(axis=0), np.ptp(theirs, axis=0)
    volumes = [moocore.hypervolume((each - low) / span, ref=[1.1, 1.1]) for each in (ours, theirs)]
    return volumes[0] / volumes[1]


def _town(file: str, inches: list[float], min_psi: float) -> wr.Problem:
    """Size every pipe at the Hanoi prices. A junction that now has less need only keep it."""
    network = wr.Network(epyt_inp(file))
    peak = [wr.Loading("peak")]
    now = wr.Problem(network, loadings=peak).design().solve().pressure
    limits = (now[network.junctions["demand"] > 0] - 1).clip(upper=min_psi)
    catalog = wr.Catalog(inches, [1.1 * size**1.5 for size in inches], None, "in", "m")
    return wr.Problem(network, [wr.Size(catalog)], min_pressure=limits, loadings=peak)


def kl() -> wr.Problem:
    """EPyT's KL network: 1,274 pipes, and 40 psi."""
    return _town("KL.inp", [4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30], 40)


def bwsn2() -> wr.Problem:
    """EPyT's BWSN_Network_2: 14,822 pipes, and 30 psi."""
    return _town("BWSN_Network_2.inp", [4, 6, 8, 10, 12, 16, 20, 24, 30, 36, 48], 30)
