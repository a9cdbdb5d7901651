"""The calls whose files of format version 2 lie in tests/data. Never change one."""

import saved_searches as first
from saved_searches import DATA, DEMAND, INNER, SIZES, Sample, guided

import wdnrel as wr

DAY = wr.Loading("day", duration=24, tank_recovery=True)
TARIFF = wr.Energy([0.05] * 8 + [0.15] * 16, 20, 0.05, demand_charge=0.1)
HYDRANTS = {"nodes": range(1, 121, 3), "flow": 150, "min_pressure": 36}


def equipped():
    """Every decision about equipment, under power cuts."""
    model = {"curve": [(45, 55)], "efficiency": 80, "power": 40, "cost": 9000}
    decisions = [
        wr.Rehabilitate(["2", "3"], duplicate=SIZES, fixed_cost=500, together=True),
        wr.PumpChoice(["P"], models={"new": model}, add=1),
        wr.PumpControl({"P": "T", "Q": "T", "P_add": "T"}, levels=range(1, 6), periods="tariff"),
        wr.EnlargeTank(costs={300: 20_000}),
        wr.ValveSetting(settings=[25, 35]),
        wr.StandbyPower({"works": ["P", "Q"]}, costs={50: 8000, 100: 12_000}, power=35),
        wr.Choice("main", {"keep": (0, {}), "reline": (4000, {"1": {"roughness": 140}})}),
    ]
    loadings = [DAY, *wr.power_outages(2, 15, like=DAY, starts=[6, 14])]
    limits = {"min_pressure": 20, "loadings": loadings, "energy": TARIFF}
    return wr.Problem(DATA / "works.inp", decisions, **limits)


def town(fires=True):
    loadings = [wr.Loading("peak"), *wr.fire_flows(**HYDRANTS) * fires]
    works = wr.Rehabilitate(duplicate=SIZES, fixed_cost=500)
    return wr.Problem(DATA / "grid.inp", works, min_pressure=20, loadings=loadings)


RUNNING = {"objectives": [wr.Cost(), wr.Emissions(pipes={100: 9, 250: 40}, energy=0.4)]}
FRESH = {"constraints": wr.WaterAge("max", after=12, loading="day") <= 30}
RARE = {"constraints": wr.Robustness(DEMAND, sampling="importance") >= 0.999}
COVER = {"objectives": [wr.Cost(), wr.FireCover(**HYDRANTS)]}

SAMPLES = {
    "guided_rare": guided(first.pipes, RARE, 100_000),
    "town_hydrants": guided(lambda: town(False), COVER, 100_000),
    "pumps_front": guided(equipped, RUNNING, 200_000),
    "ga_equipment": Sample(INNER, FRESH, equipped),
}
RESULTS = SAMPLES | {"town_build": guided(town, {})}
