"""The calls whose files of format version 2 lie in tests/data. Add, but never change one."""

import saved_searches as first
from saved_searches import DATA, DEMAND, INNER, SIZES, Sample, after, amid, before, guided

import wdnrel as wr

DAY = wr.Loading("day", duration=24, tank_recovery=True)
TARIFF = wr.Energy([0.05] * 8 + [0.15] * 16, 20, 0.05, demand_charge=0.1)
HYDRANTS = {"nodes": range(1, 121, 3), "flow": 150, "min_pressure": 36}


def scheduled():
    both = [wr.Size(SIZES, ["2", "4"]), wr.PumpSchedule(period=4, max_starts=2)]
    return wr.Problem(DATA / "works.inp", both, min_pressure=20, loadings=[DAY], energy=TARIFF)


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
AGEING = {"objectives": [wr.Cost(), wr.WaterAge(loading="day")]}
FRESH = {"constraints": wr.WaterAge("max", after=12, loading="day") <= 30}
RARE = {"constraints": wr.Robustness(DEMAND, sampling="importance") >= 0.999}
COVER = {"objectives": [wr.Cost(), wr.FireCover(**HYDRANTS)]}

SAMPLES = {
    "guided_rare": guided(first.pipes, RARE, before("bracket"), 100_000),
    "guided_front": guided(first.pipes, first.FRONT, amid("front")),
    "town_build": guided(town, {}, before("build")),
    "town_rebuild": guided(town, {}, before("trim")),
    "town_hydrants": guided(lambda: town(False), COVER, amid("hydrants"), 100_000),
    "pumps_schedule": guided(scheduled, {}, after(4)),
    "pumps_equipment": guided(equipped, {}, after(4), 200_000),
    "pumps_front": guided(equipped, RUNNING, before("trade pumping"), 200_000),
    "pumps_trading": guided(equipped, AGEING, amid("trade pumping"), 200_000),
    "ga_equipment": Sample(INNER, FRESH, after(2), equipped),
    "tanks_rough": first.tanks({}, after(3)),
    "tanks_settle": first.tanks({}, before("settle")),
}
RESULTS = {
    name: SAMPLES[name] for name in ("guided_rare", "town_build", "town_hydrants", "pumps_front")
} | {"ga_equipment": SAMPLES["ga_equipment"]}
