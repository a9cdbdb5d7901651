"""The Battle of the Water Networks II (Marchi et al. 2014), by the default search.

FOLDER holds d-town.inp, which is not ours to distribute, and problem.json with the competition's
prices and limits. DIR gets design.inp, and design.json with the pumps on generators and those
renewed by their own model. With --front, each design of the front also gets a folder there.
"""

import argparse
import json
import re
import sys
import tempfile
from pathlib import Path

import wdnrel as wr

# A tank counts as empty within a millimetre. The rules let it be so for under a quarter of an hour.
RESERVE = 0.002
VALVE_SETTINGS = range(20, 61)


def section(text, name):
    """The fields of each line of one section of an INP text."""
    body = re.search(rf"^\[{name}\](.*?)^\[", text, re.MULTILINE | re.DOTALL)[1]
    return [fields for line in body.splitlines() if (fields := line.partition(";")[0].split())]


def read_network(text, rules):
    """The rules give the existing pumps another efficiency than the file does."""
    efficiency = f"Global Efficiency {100 * rules['energy']['existing_efficiency']:g}"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, rules["inp"])
        path.write_text(re.sub(r"Global\s+Efficiency\s+\S+", efficiency, text))
        return wr.Network(path)


def pipe_decisions(network, rules):
    sizes, roughness = rules["pipes"]["sizes"], rules["pipes"]["new_roughness_hw"]
    zone, valve = rules["new_zone"], rules["new_zone"]["optional_prv"]
    lengths = {pipe["id"]: pipe["length_m"] for pipe in zone["pipes"]}

    def catalog(price):
        return wr.Catalog([s["diameter_mm"] for s in sizes], [s[price] for s in sizes], roughness)

    def link_to_zone(pipe):
        """It may be left out. One of the two may have a reducing valve, priced by its size."""
        no_valve = {valve["id"]: {"status": "open"}} if pipe == valve["on_pipe"] else {}
        options = {"none": (0, {pipe: {"status": "closed"}} | no_valve)}
        for size in sizes:
            label, cost = str(size["diameter_mm"]), size["new_usd_per_m"] * lengths[pipe]
            laid = {pipe: {"diameter": size["diameter_mm"], "roughness": roughness}}
            options[label] = (cost, laid | no_valve)
            if no_valve:
                options[f"{label} with valve"] = (cost + size["prv_usd"], laid)
        return wr.Choice(f"pipe {pipe}", options)

    links, parallel = zone["build_at_least_one_of"], catalog("parallel_usd_per_m")
    return [
        wr.Size(catalog("new_usd_per_m"), [pipe for pipe in lengths if pipe not in links]),
        wr.Rehabilitate(network.pipes.index.drop(list(lengths)), parallel, parallel),
        *map(link_to_zone, links),
        wr.ValveSetting([*rules["valves"]["existing_prvs"], valve["id"]], settings=VALVE_SETTINGS),
    ]


def pump_decisions(text, rules, periods):
    """One pump may be added at each station. Each works on the tank that the file gives it."""
    existing, efficiency = rules["pumps"]["existing"], 100 * rules["energy"]["new_efficiency"]
    models = {
        model["model"]: {
            "curve": model["curve_lps_m"],
            "cost": model["usd"],
            "efficiency": efficiency,
            "power": model["rated_kw"],
        }
        for model in rules["pumps"]["models"]
    }
    fills, stations = {fields[1]: fields[5] for fields in section(text, "CONTROLS")}, {}
    for pump in existing:
        stations.setdefault(pump["station"], []).append(pump["id"])
    for pumps in stations.values():
        pumps.append(f"{pumps[0]}_add")
        fills[pumps[-1]] = fills[pumps[0]]
    return [
        wr.PumpChoice(models=models, add={pumps[0]: 1 for pumps in stations.values()}),
        wr.PumpControl(fills, periods=periods),
        wr.StandbyPower(
            stations,
            costs={size["kw"]: size["usd"] for size in rules["generators"]},
            power={pump["id"]: pump["rated_kw"] for pump in existing},
        ),
    ]


def state(folder, periods="tariff"):
    """The rules, the problem, and its measures of emissions and of water age."""
    rules = json.loads((folder / "problem.json").read_text())
    text, energy, limits = (folder / rules["inp"]).read_text(), rules["energy"], rules["limits"]
    network, fill = read_network(text, rules), limits["initial_tank_fraction"]
    week = wr.Loading(
        "week",
        duration=rules["time"]["duration_s"] / 3600,
        tank_levels={tank[0]: fill * float(tank[4]) for tank in section(text, "TANKS")},
        tank_recovery=True,
        finest_step=None,  # the rules name their step
        tank_reserve=RESERVE,
    )
    outage = {name: seconds // 3600 for name, seconds in rules["outage"].items()}
    starts = range(outage["first_start_s"], outage["last_start_s"] + 1, outage["start_step_s"])
    cuts = wr.power_outages(outage["duration_s"], like=week, starts=starts, tank_reserve=RESERVE)
    demand = network.junctions["demand"].drop(rules["new_zone"]["optional_prv"]["outlet"])
    least = {True: limits["pressure_with_demand_m"], False: limits["pressure_without_demand_m"]}
    # Prices are annual, and the week is a peak one, which counts for fewer than a year has.
    years = energy["weeks_per_year"] / energy["peak_factor"] * 7 / 365
    volumes = {size["volume_m3"]: size["usd"] for size in rules["tanks"]["additions"]}
    problem = wr.Problem(
        network,
        [
            *pipe_decisions(network, rules),
            *pump_decisions(text, rules, periods),
            wr.EnlargeTank(costs=volumes),
        ],
        min_pressure=(demand > 0).map(least),
        loadings=[week, *cuts],
        energy=wr.Energy(energy["tariff_usd_per_kwh_by_hour_of_week"], years, interest_rate=0),
    )
    embodied = {size["diameter_mm"]: size["ghg_kg_per_m"] for size in rules["pipes"]["sizes"]}
    emissions = wr.Emissions(pipes=embodied, energy=energy["emission_kg_per_kwh"])
    # The rules count the one week, from ages of zero.
    return rules, problem, emissions, wr.WaterAge(above=rules["water_age"]["threshold_h"], after=0)


def write(design, rules, out):
    out.mkdir(parents=True, exist_ok=True)
    design.write_inp(out / "design.inp", loading="week")
    choices, existing = design.choices, rules["pumps"]["existing"]
    backed = [key for key, chosen in choices.items() if key.endswith("_standby") and chosen]
    extras = {
        "generators": [key.removesuffix("_standby") for key in backed],
        "renewed": [p["id"] for p in existing if choices[f"{p['id']}_model"] == p["model"]],
    }
    (out / "design.json").write_text(json.dumps(extras))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, default=Path("output"), metavar="DIR")
    parser.add_argument("--front", action="store_true", help="trade cost, emissions and age")
    given = parser.parse_args()
    # Levels by period are rules. A scorer that follows quality step by step moves no water through
    # a pump in the step that a rule ends, and so finds other ages than a whole run of EPANET does.
    rules, problem, emissions, age = state(given.folder, None if given.front else "tariff")
    objectives = [wr.Cost(), emissions, age] if given.front else [wr.Cost()]
    options = {"seed": given.seed, "max_seconds": given.seconds, "workers": given.workers}
    result = wr.optimize(problem, objectives, **options)
    print(result)
    designs = sorted(result.designs, key=lambda design: design.cost) or [result.best]
    write(designs[0], rules, given.out)
    for place, design in enumerate(designs if given.front else designs[:1], start=1):
        print(
            f"cost {design.cost:,.0f}, {emissions(design) / 1000:,.0f} t, age {age(design):.3f} h"
        )
        if given.front:
            write(design, rules, given.out / str(place))
    return int(not result.success)


if __name__ == "__main__":
    sys.exit(main())
