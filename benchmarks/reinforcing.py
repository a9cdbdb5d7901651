"""Reinforce the Kentucky towns that EPyT ships, by the rules of examples/growing_town.py.

fires     the peak, and a fire at each hydrant
outages   the peak, and each pipe or duplicate closed
both      fires and outages together
robust    fires, with the peak's pressures 95% robust (CV 10%)
front     cost against the share of hydrants that pass

For example: python benchmarks/reinforcing.py fires ky3 ky2 ky4 --seconds 60 300 --greedy
A large network: python benchmarks/reinforcing.py fires BWSN_Network_2 --every 10 --hour 7
"""

from __future__ import annotations

import argparse
import resource
import sys
import time
import warnings
from pathlib import Path

from greedy import greedy

import wdnrel as wr

sys.path.append(str(Path(__file__).parent.parent / "examples"))

from growing_town import GROWTH, Town, growing_town

ROBUSTNESS = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))


def stated(study: str, town: Town) -> dict:
    """The arguments of `optimize`."""
    loadings = wr.fire_flows(**town.fires) if study in ("fires", "both", "robust") else []
    if study in ("outages", "both"):
        loadings = [*loadings, *wr.pipe_outages(min_pressure=town.emergency_psi, like=town.peak)]
    return {
        "problem": town.problem(*loadings),
        "objectives": [wr.Cost(), *[wr.FireCover(**town.fires)] * (study == "front")],
        "constraints": [ROBUSTNESS >= 0.95] * (study == "robust"),
    }


def searched(asked: dict, **options: object) -> wr.Result:
    began, spent, first = time.perf_counter(), time.process_time(), []

    def note(progress: wr.Progress) -> None:
        if progress.feasible and not first:
            first.append(f", first feasible {progress.best.cost:,.0f} at {progress.seconds:.0f} s")

    result = wr.optimize(**asked, callback=note, **options)
    seconds, spent = time.perf_counter() - began, time.process_time() - spent
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        f"  {options}: {result.best.cost:,.0f}, success {result.success}, {result.stop_reason} "
        f"after {seconds:.0f} s ({spent:.0f} of CPU), {result.solves:,} solves, "
        f"{peak:.2f} GiB{''.join(first)}",
        flush=True,
    )
    if len(asked.get("objectives", ())) > 1 or asked.get("constraints"):
        print(result.table().to_string())
    return result


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=["fires", "outages", "both", "robust", "front"])
    parser.add_argument("towns", nargs="+")
    parser.add_argument("--seconds", type=float, nargs="+", default=[None])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--hour", type=int, default=20)
    parser.add_argument("--growth", type=float, default=GROWTH)
    parser.add_argument("--every", type=int, default=1, help="a hydrant at one junction in so many")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--greedy", action="store_true", help="run the greedy rule as well")
    given = parser.parse_args()
    warnings.filterwarnings("ignore", "The best design has negative pressure")  # at pumps' inlets
    for name in given.towns:
        town = growing_town(name, given.hour, given.growth, given.every)
        asked = stated(given.study, town)
        print(f"{name}: {len(town.hydrants)} hydrants, {len(asked['problem'].loadings)} loadings")
        if given.greedy:
            began, design = time.perf_counter(), greedy(asked["problem"])
            seconds = time.perf_counter() - began
            print(f"  greedy: {design.cost:,.0f}, feasible {design.feasible}, {seconds:.0f} s")
        for seconds in given.seconds:
            for seed in given.seeds:
                searched(asked, max_seconds=seconds, seed=seed, workers=given.workers)


if __name__ == "__main__":
    main()
