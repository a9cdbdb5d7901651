"""The default search on pumped networks, against a plain annealer where that can be stated.

python benchmarks/pumping.py skeleton    Richmond's skeleton; --annealer runs that for as long
python benchmarks/pumping.py standard    the whole of Richmond
python benchmarks/pumping.py anytown     the solves to a first feasible design, and the last cost
python benchmarks/pumping.py Net3.inp    a day of any network that EPyT ships, at a night tariff
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp

DAY = wr.Loading("day", duration=24, tank_recovery=True, finest_step=None)  # as published
NIGHT_TARIFF = [0.06] * 6 + [0.15] * 16 + [0.06] * 2


def scheduled(network, *more, price=None):
    """Hourly schedules with three starts a pump, at the cost of one day."""
    energy = wr.Energy(price, years=1 / 365, interest_rate=0)
    decisions = [wr.PumpSchedule(max_starts=3), *more]
    served = dict.fromkeys(wr.Network(network).junctions.query("demand > 0").index, 0)
    return wr.Problem(network, decisions, min_pressure=served, loadings=[DAY], energy=energy)


def problem_of(name):
    if name == "anytown":
        return wr.benchmarks.anytown()
    if name == "skeleton":
        return scheduled(richmond(name))
    if name == "standard":
        # The file shuts tank E's inlet at 2.65 m until the tank is down to 1.65 m. That takes more
        # than the day, whatever the pumps do, so E could never get back to its 2.47 m.
        inlet = wr.Choice("inlet of E", {"open": (0, {"v1E": {"status": "open"}})})
        return scheduled(richmond(name), inlet)
    return scheduled(epyt_inp(name), price=NIGHT_TARIFF)


def richmond(name):
    return epyt_inp(f"Richmond_{name}.inp", "exeter-benchmarks")


def annealed(problem, seconds, seed, workers):
    """The least feasible cost from flipping and moving hours, feasible first, at the own step."""
    evaluator, rng = wr.Evaluator(problem, workers=workers), np.random.default_rng(seed)
    chains, began = workers or 2, time.perf_counter()
    genes = (rng.random((chains, len(evaluator.sizes))) < 0.6) * (evaluator.sizes - 1)
    values, least, rows = np.full(chains, np.inf), np.inf, np.arange(chains)
    while (share := (time.perf_counter() - began) / seconds) < 1:
        tried = genes.copy()
        first = rng.choice(np.flatnonzero(evaluator.sizes > 1), chains)
        second = first - first % 24 + rng.integers(24, size=chains)
        tried[rows, first] ^= 1
        swap = rng.random(chains) < 0.5
        tried[rows[swap], second[swap]] = genes[rows[swap], first[swap]]
        costs, misses = (of[:, 0] for of in evaluator(tried))
        misses = misses.clip(0)
        least = min(least, costs[misses == 0].min(initial=np.inf))
        new = np.where(misses > 0, 20 + np.log1p(misses), np.log(costs))
        kept = new <= values - 0.02 * 0.03**share * np.log(rng.random(chains))
        genes[kept], values[kept] = tried[kept], new[kept]
    return least


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("name")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--annealer", action="store_true", help="give it the same time")
    given = parser.parse_args()
    warnings.simplefilter("ignore", wr.WdnrelWarning)
    problem = problem_of(given.name)
    for seed in given.seeds:
        result = wr.optimize(problem, seed=seed, max_seconds=given.seconds, workers=given.workers)
        found = result.history.query("violation == 0")
        print(f"{given.name}, seed {seed}: {result.stop_reason} after {result.seconds:.0f} s")
        if not result.success:
            print(f"  {result.message}")
            continue
        first = found.iloc[0]
        print(f"  feasible after {first['solves']:,.0f} solves and {first['seconds']:.1f} s")
        print(f"  cost {result.best.cost:,.2f} after {result.solves:,} solves")
        if given.annealer:
            print(f"  annealer {annealed(problem, result.seconds, seed, given.workers):,.2f}")


if __name__ == "__main__":
    main()
