"""Plans under uncertain growth, against simpler ways to plan. Works come in years 0, 10 and 20.

tunnels, modena  In each decade, by a fair coin, one district grows fast and the rest slowly, or the
                 other way round. FOLDER has NAME.json, with `district_a`, `fast`, `slow`,
                 `diameters`, `prices`, `roughness` and `min_pressure`; Modena also needs --modena,
                 its INP file from MOEAFramework/RealWorldBenchmarks.
futures          Modena, with 4 futures and with 40, for a like number of solves in each stage.
ky7              The town of examples/whole_town.py, whose demand grows by 10%, 25% or 40%.

All now builds one design for every future. Put off builds each of its works only when the next
decade needs it. Stage by stage buys the cheapest works for each next decade, with no look ahead.

For example: python benchmarks/master_plans.py tunnels --folder FOLDER --seconds 120
"""

from __future__ import annotations

import argparse
import itertools
import json
import resource
import runpy
import tempfile
import time
from pathlib import Path

import numpy as np

import wdnrel as wr
from wdnrel.problem.works.works import Works

YEARS, RATE = [0, 10, 20], 0.04


def by_district(name: str, given: argparse.Namespace) -> tuple[wr.Problem, dict]:
    stated = json.loads((given.folder / f"{name}.json").read_text())
    prices = wr.Catalog(stated["diameters"], stated["prices"], roughness=stated["roughness"])
    decisions = wr.Rehabilitate(duplicate=prices)
    if name == "modena":
        return wr.Problem(given.modena, decisions, min_pressure=stated["min_pressure"]), stated
    tunnels = wr.benchmarks.new_york_tunnels()
    return wr.Problem(tunnels.network, decisions, **tunnels._working.statement.limits), stated


def split(problem: wr.Problem, stated: dict, inside: float, outside: float) -> dict[str, float]:
    everywhere = dict.fromkeys(problem.network.junctions.index, outside)
    return everywhere | dict.fromkeys(stated["district_a"], inside)


def by_coins(problem: wr.Problem, stated: dict) -> list[wr.Future]:
    rates, futures = (
        {"a": (stated["fast"], stated["slow"]), "b": (stated["slow"], stated["fast"])},
        [],
    )
    for coins in itertools.product("ab", repeat=3):
        grown = np.cumprod([rates[coin] for coin in coins], axis=0)
        growth = {10 * at: split(problem, stated, *each) for at, each in enumerate(grown, 1)}
        futures.append(wr.Future("".join(coins), growth))
    return futures


def planned(name: str, problem: wr.Problem, futures: list[wr.Future], **options) -> wr.Plan:
    began = time.process_time()
    plan = wr.plan(problem, futures, years=YEARS, interest_rate=RATE, seed=1, **options)
    print(
        f"{name}: {plan.cost:,.0f} ({plan.message}); all now {plan.all_now or np.nan:,.0f}; "
        f"{len(plan._genes)} stages, {plan.solves:,} solves, {plan.seconds:.0f} s, "
        f"{time.process_time() - began:.0f} s of CPU, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB",
        flush=True,
    )
    return plan


def put_off(problem: wr.Problem, design: wr.Design, factors: list[list[float]]) -> float:
    """`factors` is decades x futures. The dearest work is put off first."""
    works, total = Works(design._working, design._genes), 0.0

    def needed(built: np.ndarray, factor: float, kept: np.ndarray) -> np.ndarray:
        working, built = problem.grown(factor)._working, built.copy()
        for at in (at for at in np.argsort(-works.costs) if built[at] and not kept[at]):
            built[at] = False
            trial = type(design)(working, works.genes_with(built))._batch
            built[at] = any(trial.violation([case])[0] for case in working.cases)
        return built

    everything = np.ones(len(works), dtype=bool)
    first = needed(everything, max(factors[0]), ~everything)
    for second, third in zip(*factors[1:], strict=True):
        then = needed(everything, second, first)
        stages = np.array([first, then, needed(everything, third, then)]) @ works.costs
        total += np.diff(stages, prepend=0) @ (1 + RATE) ** -np.array(YEARS) / len(factors[0])
    return total


def stage_by_stage(town, prices: wr.Catalog, factors: list[list[float]], **options) -> float:
    """Each decade's search starts from the file that the last one exported."""

    def bought(network: wr.Network, built: set[str], factor: float) -> tuple[float, tuple]:
        pipes = [pipe for pipe in town.network.pipes.index if pipe not in built]
        decisions = [wr.Rehabilitate(pipes, duplicate=prices)]
        decisions += town.pumps() * (len(network.pumps) == len(town.network.pumps))
        decisions += town.tanks() * (len(network.tanks) == len(town.network.tanks))
        problem = wr.Problem(network, decisions, loadings=town.problem().loadings)
        result = wr.optimize(problem.grown(factor / town.days.multiplier), **options)
        design, cost = problem.design(result.best.choices), result.best.cost
        print(f"  for growth of {factor:.3f}: {cost:,.0f}, feasible {result.success}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            design.write_inp(path := Path(folder, "built.inp"))
            after = wr.Network(path), built | set(design.table().query("cost > 0").index)
        return cost if result.success else np.inf, after

    total, first = bought(town.network, set(), max(factors[0]))
    for later in zip(*factors[1:], strict=True):
        standing = first
        for year, factor in zip(YEARS[1:], later, strict=True):
            cost, standing = bought(*standing, factor)
            total += cost / (1 + RATE) ** year / len(factors[0])
    return total


def ky7(given: argparse.Namespace) -> None:
    rules = runpy.run_path(str(Path(__file__).parent.parent / "examples" / "whole_town.py"))
    town = rules["whole_town"]("ky7")
    problem = town.problem().grown(1 / town.days.multiplier)
    ends, options = np.array([1.1, 1.25, 1.4]), {"workers": given.workers}
    if given.seconds:
        futures = [wr.Future(f"{end:g}", {30: end}) for end in ends]
        planned("ky7", problem, futures, max_seconds=given.seconds, **options)
    if given.simpler:
        factors = [(1 + (ends - 1) * decade / 3).tolist() for decade in (1, 2, 3)]
        options |= {"seed": 1, "max_seconds": given.simpler}
        whole = wr.optimize(problem.grown(ends[-1]), **options).best
        print(f"all now {whole.cost:,.0f}; put off {put_off(problem, whole, factors):,.0f}")
        cost = stage_by_stage(town, rules["DUPLICATES"].duplicate, factors, **options)
        print(f"stage by stage {cost:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=["tunnels", "modena", "futures", "ky7"])
    parser.add_argument("--folder", type=Path)
    parser.add_argument("--modena", type=Path)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--simpler", type=float, help="seconds for each of ky7's simpler designs")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    for name in given.names:
        if name == "ky7":
            ky7(given)
        elif name == "futures":
            problem, stated = by_district("modena", given)
            for count in (4, 40):
                shares = enumerate(np.linspace(1.2, 2, count))
                futures = [
                    wr.Future(str(k), {30: split(problem, stated, x, 3.2 - x)}) for k, x in shares
                ]
                solves = 60 * (1 + 2 * count)
                planned(
                    f"{count} futures", problem, futures, max_solves=solves, workers=given.workers
                )
        else:
            problem, stated = by_district(name, given)
            options = {"max_seconds": given.seconds, "workers": given.workers}
            planned(name, problem, by_coins(problem, stated), **options)
