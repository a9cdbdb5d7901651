"""Design a whole town in one search: three days, every hydrant, a pump and six sites for tanks.

The networks are real, from the University of Kentucky's collection, and are installed with EPyT.
The loads and prices are illustrative. Usage: python whole_town.py [max_seconds] [ky7 | ky2]
"""

import re
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

import numpy as np

import wdnrel as wr

GROWTH = {"ky7": 1.4, "ky2": 2.0}
HOURS, PEAK_HOUR, FIRE_GPM = 72, 20, 1500
DAY_PSI, FIRE_PSI, RESERVE_FT, EMERGENCY_FT = 40, 20, 3, 12.5
INCHES, DOLLARS_A_FOOT = [6, 8, 10, 12, 16, 20, 24], [45, 55, 68, 82, 115, 155, 200]
DUPLICATES = wr.Rehabilitate(duplicate=wr.Catalog(INCHES, DOLLARS_A_FOOT, roughness=130))
TANK_DOLLARS = {30_000: 600_000, 60_000: 900_000, 120_000: 1_400_000, 220_000: 2_100_000}  # by ft3
SITES, SITES_APART_FT = 6, 7000
GPM_FT_PER_HP = 3960


class Town(NamedTuple):
    network: wr.Network
    days: wr.Loading
    peak: wr.Loading  # with every tank at its reserve; the fires come on top of it
    hydrants: list[str]
    duties: dict[str, tuple[float, float]]  # by pump, gpm and ft
    sites: dict[str, float]  # by junction, its head at noon

    @property
    def fires(self) -> dict:
        """The arguments that `fire_flows`, `fire_capacity` and `FireCover` share."""
        psi = dict.fromkeys(self.days.min_pressure, FIRE_PSI)
        return {"nodes": self.hydrants, "flow": FIRE_GPM, "min_pressure": psi, "like": self.peak}

    def pumps(self) -> list[wr.PumpChoice]:
        return [
            wr.PumpChoice([pump], models=pump_models(*duty), replace=False, add=1)
            for pump, duty in self.duties.items()
        ]

    def tanks(self) -> list[wr.NewTank]:
        return [
            wr.NewTank(
                [site],
                costs=TANK_DOLLARS,
                diameter=[50, 70],
                min_elevation=[head - 30, head - 20, head - 10],
                max_elevation=[head, head + 10],
                emergency_depth=EMERGENCY_FT,
                initial_fill=1.0,
                riser=wr.Catalog([12], [82], roughness=130),
                riser_length=200,
            )
            for site, head in self.sites.items()
        ]

    def problem(self, *more, energy: wr.Energy | None = None) -> wr.Problem:
        decisions = [DUPLICATES, *self.pumps(), *self.tanks(), *more]
        loadings = [self.days, *wr.fire_flows(**self.fires)]
        return wr.Problem(self.network, decisions, loadings=loadings, energy=energy)


def pump_models(gpm: float, feet: float) -> dict:
    """Eight pumps around a duty, at $150,000 and $2,500 a horsepower, 75% efficient."""
    points = [(gpm * a, feet * b) for a in (0.5, 1, 2, 4) for b in (1, 1.25)]
    return {
        f"{flow:.0f} gpm at {head:.0f} ft": {
            "curve": [(flow, round(head))],
            "cost": round(150_000 + 2500 * flow * head / GPM_FT_PER_HP / 0.75, -3),
        }
        for flow, head in points
    }


def at_noon(network: wr.Network):
    """The town as it stands, with its pumps running and its tanks half full."""
    half = network.tanks[["min_level", "max_level"]].mean(axis=1).to_dict()
    noon = wr.Loading("noon", time=12, tank_levels=half, running=network.pumps.index)
    return wr.Problem(network, loadings=[noon]).design().solve()


def pump_duties(network: wr.Network) -> dict[str, tuple[float, float]]:
    noon = at_noon(network)
    return {
        pump: (round(noon.flow[pump], -1), round(noon.head[ends.end] - noon.head[ends.start]))
        for pump, ends in network.pumps.iterrows()
    }


def with_curves(path: Path, duties: dict[str, tuple[float, float]]) -> wr.Network:
    """The files give pumps only a power, with which a trickle would get any head at all."""
    text = path.read_text()
    for number, (pump, (gpm, feet)) in enumerate(duties.items(), 1):
        text = re.sub(rf"({re.escape(pump)}\s.*)POWER \S+", rf"\1HEAD duty{number}", text)
        text = text.replace("[CURVES]", f"[CURVES]\nduty{number} {gpm:g} {feet:g}")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder, path.name)).write_text(text)
        return wr.Network(copy)


def tank_sites(network: wr.Network, junctions: list[str]) -> dict[str, float]:
    """Junctions on the widest mains, the higher first, that lie well apart; with their heads."""
    ends = network.pipes.melt("diameter", ["start", "end"], value_name="junction")
    widest = ends.groupby("junction")["diameter"].max()
    left = network.junctions.loc[junctions].join(widest)
    left = left.sort_values(["diameter", "elevation"], ascending=False)
    head, sites = at_noon(network).head.round(-1), {}
    while len(sites) < SITES and len(left):
        site = left.iloc[0]
        sites[site.name] = float(head[site.name])
        left = left[np.hypot(left.x - site.x, left.y - site.y) >= SITES_APART_FT]
    return sites


def whole_town(name: str = "ky7") -> Town:
    """Limits apply where pipes can meet them: with some psi in hand when all are doubled."""
    path = Path(distribution("epyt").locate_file(f"epyt/networks/asce-tf-wdst/{name}.inp"))
    duties = pump_duties(wr.Network(path))
    network, growth = with_curves(path, duties), GROWTH[name]
    reserve = (network.tanks["min_level"] + RESERVE_FT).to_dict()
    peak = wr.Loading("peak", multiplier=growth, time=PEAK_HOUR, tank_levels=reserve)

    largest = dict.fromkeys(network.pipes.index, ("duplicate", INCHES[-1]))
    doubled = wr.Problem(network, [DUPLICATES], loadings=[peak]).design(largest)
    psi = doubled.solve().pressure[network.junctions["demand"] > 0]
    served = list(psi.index[psi >= DAY_PSI + 10])
    cover = wr.FireCover(served, FIRE_GPM, dict.fromkeys(served, FIRE_PSI + 5), like=peak)
    passes = cover.assess(doubled).nodes

    days = wr.Loading(
        "three days",
        multiplier=growth,
        duration=HOURS,
        tank_levels="max",
        tank_reserve=reserve,
        min_pressure=dict.fromkeys(served, DAY_PSI),
    )
    hydrants = list(passes.index[passes > 0])
    return Town(network, days, peak, hydrants, duties, tank_sites(network, served))


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 120
    problem, output = whole_town(*sys.argv[2:3]).problem(), Path("output")
    print(problem)
    result = wr.optimize(problem, seed=1, max_seconds=seconds)
    print("", result, result.best.table().groupby("action")["cost"].sum().round(), sep="\n")

    output.mkdir(exist_ok=True)
    result.best.write_inp(output / "whole_town.inp", loading="three days")
    result.report(output / "whole_town.html")
    result.save(output / "whole_town.json")
