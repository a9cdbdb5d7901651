"""Design whole towns by the rules of examples/whole_town.py, and check the exports in plain EPANET.

plain     three days, every hydrant, duplicates, a pump and six tank sites
robust    the same, with the peak's pressures 95% robust (CV 10%)
energy    the same with the energy bill: under the file's controls, and then with PumpControl
optional  the hydrants with duplicates alone, and then with each decision that may be declined

For example: python benchmarks/whole_town.py plain ky7 ky2 --seconds 30 300
"""

from __future__ import annotations

import argparse
import ctypes
import dataclasses
import runpy
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from reinforcing import searched

import wdnrel as wr

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests" / "support"))

from plain_epanet import HEAD, PRESSURE, Plain  # noqa: E402

RULES = runpy.run_path(str(ROOT / "examples" / "whole_town.py"))  # it has this file's name
ENERGY = wr.Energy([0.06] * 6 + [0.15] * 16 + [0.06] * 2, years=20, interest_rate=0.04)
FOLLOWED = {"ky7": "T-3", "ky2": "T-2"}  # the tank that the file's controls switch the pump by
ELEVATION, HYDRAULIC_STEP, DEMAND_MULTIPLIER = 0, 1, 4  # EPANET's codes


def declinable(town) -> dict[str, list]:
    """One offer of each kind, none of which a design has to take."""
    network, pumps = town.network, list(town.duties)
    longest = network.pipes["length"].idxmax()
    relined = {"keep": (0, {}), "reline": (200_000, {longest: {"roughness": 150}})}
    no_valves = pd.DataFrame({"link": [], "node": []})
    return {
        "NewTank": town.tanks(),
        "PumpChoice": town.pumps(),
        "EnlargeTank": [wr.EnlargeTank(costs=RULES["TANK_DOLLARS"])],
        "StandbyPower": [wr.StandbyPower({"works": pumps}, costs={500: 150_000}, power=150)],
        "Choice": [wr.Choice("main", relined)],
        "AddValves": [wr.AddValves(no_valves, cost=5000)],
    }


def stated(study: str, name: str, town) -> Iterator[tuple[str, dict]]:
    """A label and the arguments of `optimize`, for each search of a study."""
    peak = dataclasses.replace(town.peak, min_pressure=town.days.min_pressure)
    if study == "plain":
        yield study, {"problem": town.problem()}
    elif study == "robust":
        robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)), loading=peak)
        yield study, {"problem": town.problem(), "constraints": [robustness >= 0.95]}
    elif study == "energy":
        # Tanks that start brim full cannot be asked to end no lower.
        town = town._replace(days=dataclasses.replace(town.days, tank_recovery=False))
        yield "the file's controls", {"problem": town.problem(energy=ENERGY)}
        pumps = [each for pump in town.duties for each in (pump, f"{pump}_add")]
        control = wr.PumpControl(dict.fromkeys(pumps, FOLLOWED[name]))
        yield "PumpControl", {"problem": town.problem(control, energy=ENERGY)}
    else:
        loadings = [peak, *wr.fire_flows(**town.fires)]
        for label, offer in {"duplicates alone": [], **declinable(town)}.items():
            decisions = [RULES["DUPLICATES"], *offer]
            if label == "Choice":  # a pipe can be in one decision only
                others = town.network.pipes["length"].sort_values().index[:-1]
                decisions[0] = wr.Rehabilitate(others, duplicate=decisions[0].duplicate)
            yield label, {"problem": wr.Problem(town.network, decisions, loadings=loadings)}


def over_the_days(path: Path, town, new_tanks: list[str], step: int | None) -> tuple[float, float]:
    """The least psi over the limit, and the least feet over a tank's reserve."""
    reserve = {**town.days.tank_reserve, **dict.fromkeys(new_tanks, RULES["EMERGENCY_FT"])}
    psi, feet, now, ahead = [], [], ctypes.c_long(), ctypes.c_long(1)
    with Plain(path) as project:
        if step:
            project.settimeparam(HYDRAULIC_STEP, ctypes.c_long(step))
        names = [*town.days.min_pressure, *reserve]
        at = {name: project.read("nodeindex", name.encode(), kind=ctypes.c_int) for name in names}

        def value(name: str, code: int) -> float:
            return project.read("nodevalue", at[name], code)

        project.initH(10)
        while ahead.value:
            project.runH(ctypes.byref(now))
            psi += [value(j, PRESSURE) - least for j, least in town.days.min_pressure.items()]
            feet += [value(t, HEAD) - value(t, ELEVATION) - least for t, least in reserve.items()]
            project.nextH(ctypes.byref(ahead))
    if now.value != 3600 * town.days.duration:
        raise RuntimeError(f"EPANET stopped after {now.value} s")
    return min(psi), min(feet)


def over_the_fires(path: Path, town) -> Iterator[float]:
    """The least psi over the limit, with a fire added to the exported peak at each hydrant."""
    least = pd.Series(town.fires["min_pressure"])
    for hydrant in town.hydrants:
        with Plain(path) as project:
            node = project.read("nodeindex", hydrant.encode(), kind=ctypes.c_int)
            flow = town.fires["flow"] / project.read("option", DEMAND_MULTIPLIER)
            if project.addpattern(b"fire") or project.adddemand(node, flow, b"fire", b""):
                raise RuntimeError(f"EPANET refused the fire at {hydrant}")
            if project.solve() > 100:
                raise RuntimeError(f"EPANET could not solve the fire at {hydrant}")
            yield (project.junctions(PRESSURE) - least).min()


def check(design: wr.Design, town, folder: Path) -> None:
    """Print the margins that plain EPANET finds in the exported files; none may be negative."""
    path, table = folder / "export.inp", design.table()
    print(f"    {table.query('cost > 0').groupby('action')['cost'].sum().round().to_dict()}")
    if any(loading.name == town.days.name for loading in design.problem.loadings):
        design.write_inp(path, loading=town.days.name)
        built = list(table.index[table["action"] == "new tank"])
        for label, step in ("the file's step", None), ("five minutes", 300):
            psi, feet = over_the_days(path, town, built, step)
            print(f"    days at {label}: {psi:+.2f} psi, {feet:+.2f} ft in the tanks")
    design.write_inp(path, loading=town.peak)
    print(f"    fires: {min(over_the_fires(path, town)):+.2f} psi", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=["plain", "robust", "energy", "optional"])
    parser.add_argument("towns", nargs="+", choices=RULES["GROWTH"])
    parser.add_argument("--seconds", type=float, nargs="+", default=[300])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "The best design has negative pressure")  # at pumps' inlets
    for name in given.towns:
        town = RULES["whole_town"](name)
        for label, asked in stated(given.study, name, town):
            print(f"{name}, {label}: {len(town.hydrants)} hydrants")
            for seconds in given.seconds:
                for seed in given.seeds:
                    result = searched(asked, max_seconds=seconds, seed=seed, workers=given.workers)
                    with tempfile.TemporaryDirectory() as folder:
                        check(result.best, town, Path(folder))


if __name__ == "__main__":
    main()
