"""Valves and renewal in the Kentucky towns whose isolation valves were surveyed.

valves     the outages today, and with more valves
knapsack   renewal for one budget, against the optimum by HiGHS
limits     renewal and valves in one budget, under a pressure limit, with closures solved
programme  20 yearly budgets, against ranking by likelihood times consequence
large      the same on nine copies of ky8_v, which have 20,000 pipes

FOLDER holds ky24_v.inp, ky21_v.inp and ky8_v.inp; docs/renewal.md says where they come from.
For example: python benchmarks/renewal.py FOLDER valves knapsack
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import wdnrel as wr
from wdnrel.break_rates import BreakRate

ADDED = {"ky24_v": 30, "ky21_v": 50, "ky8_v": 100}
MOMENT = [wr.Loading("peak")]
PRICES = wr.Catalog([4, 6, 8, 12, 16, 24], [60, 75, 90, 130, 180, 280], roughness=130)  # a ft
VALVE, YEARS, GROWTH, NEW = 5_000, 20, 0.02, 0.02
RENEWED_A_YEAR = 0.005  # of the price of all the mains


def timed(label: str, work):
    began, spent = time.perf_counter(), time.process_time()
    found = work()
    took = f"{time.perf_counter() - began:.3g} s, {time.process_time() - spent:.3g} s of CPU"
    print(f"  {label}: {took}", flush=True)
    return found


def records(network: wr.Network) -> pd.Series:
    """Made-up breaks a mile a year, as uneven as a utility's: lognormal, with a mean of 0.25."""
    draws = np.random.default_rng(0).lognormal(np.log(0.25) - 0.5, 1, len(network.pipes))
    return pd.Series(draws, network.pipes.index)


def like_for_like(network: wr.Network) -> tuple[list[wr.Rehabilitate], pd.Series, pd.Series]:
    """Each pipe may be renewed in the next size that is sold. Also those sizes, and the prices."""
    pipes, sizes = network.pipes, np.array(PRICES.diameters)
    rows = pd.Series(sizes.searchsorted(pipes["diameter"]).clip(max=len(sizes) - 1), pipes.index)
    decisions = [
        wr.Rehabilitate(own.index, replace=wr.Catalog([sizes[row]], [PRICES.costs[row]], 130))
        for row, own in rows.groupby(rows)
    ]
    return decisions, rows.map(sizes.item), rows.map(PRICES.costs.__getitem__) * pipes["length"]


def at_20_psi(network: wr.Network, decisions: list) -> wr.Problem:
    """Wherever water is drawn."""
    limits = dict.fromkeys(network.junctions.query("demand > 0").index, 20)
    return wr.Problem(network, decisions, min_pressure=limits, loadings=MOMENT)


def valves(folder: Path, **options) -> None:
    rate = BreakRate(0.25, per="mi")
    for town, count in ADDED.items():
        print(town)
        network = wr.Network(folder / f"{town}.inp")
        problem = wr.Problem(network, [wr.AddValves(network.valves, cost=1)], loadings=MOMENT)
        outages = wr.Interruptions(rate, repair_hours=1, hydraulic=False)
        solved, today = wr.Interruptions(rate, repair_hours=1), problem.design()
        print(f"  today {outages(today):.5f}, and {timed('graph', partial(outages, today)):.5f}")
        print(f"  with closures solved {timed('solved', partial(solved, today)):.5f}")
        search = partial(wr.optimize, problem, outages, wr.Cost() <= count, **options)
        print(f"  with {count} more valves {outages(timed('search', search).best):.5f}")


def knapsack(folder: Path, **options) -> None:
    from scipy.optimize import LinearConstraint, milp

    network = wr.Network(folder / "ky8_v.inp")
    decisions, _, price = like_for_like(network)
    problem, rates = wr.Problem(network, decisions, loadings=MOMENT), records(network)
    rate = BreakRate(rates, per="mi", new=NEW)
    hours = wr.Interruptions(rate, isolation_valves=network.valves, hydraulic=False)
    risk = hours.table(problem.design())["hours"][price.index]
    for share in (0.01, 0.1):
        budget, gain = share * price.sum(), risk * (1 - NEW / rates)
        fits = LinearConstraint(price.to_numpy() / budget, ub=1)
        best = milp(
            -gain, integrality=1, bounds=(0, 1), constraints=fits, options={"mip_rel_gap": 1e-6}
        )
        search = partial(wr.optimize, problem, hours, wr.Cost() <= budget, **options)
        saved = risk.sum() - hours(timed("search", search).best)
        print(
            f"  {budget:,.0f} saves {saved:.5f} of {risk.sum():.3f} hours; optimum {-best.fun:.5f}"
        )


def limits(folder: Path, **options) -> None:
    network = wr.Network(folder / "ky8_v.inp")
    decisions = [wr.Rehabilitate(replace=PRICES), wr.AddValves(network.valves, cost=VALVE)]
    problem = at_20_psi(network, decisions)
    hours = wr.Interruptions(BreakRate(records(network), per="mi", new=NEW))
    print(f"  today {hours(problem.design()):.4f}")
    print(timed("search", lambda: wr.optimize(problem, hours, wr.Cost() <= 5e6, **options)))


def ranked(problem: wr.Problem, hours: wr.Interruptions, yearly: float, per_price: bool) -> float:
    """Renew down the list of risk, passing over what the money in hand cannot buy."""
    _, sizes, price = like_for_like(problem.network)
    risk = hours.table(problem.design())["hours"][price.index]
    waiting = price[(risk / price if per_price else risk).sort_values(ascending=False).index]
    chosen, money, total = {}, 0.0, 0.0
    for year in range(YEARS):
        money += yearly
        for pipe, cost in waiting.drop(list(chosen)).items():
            if cost <= money:
                chosen[pipe], money = ("replace", sizes[pipe]), money - cost
        total += hours(problem.grown(1, year).design(chosen))
    return total


def _programme(network: wr.Network, both: bool, **options) -> None:
    decisions, _, price = like_for_like(network)
    rate = BreakRate(records(network), per="mi", new=NEW, growth=GROWTH)
    hours = wr.Interruptions(rate, isolation_valves=network.valves, hydraulic=False)
    yearly, future = RENEWED_A_YEAR * price.sum(), wr.Future("steady", {YEARS: 1})
    for more in ([], [wr.AddValves(network.valves, cost=VALVE)])[not both :]:
        problem = at_20_psi(network, [*decisions, *more])
        for per_price in (False, True) if more else ():
            total = ranked(problem, hours, yearly, per_price)
            print(f"  ranked by risk{' for the price' * per_price}: {total:.3f} hours")
        asked = {"years": range(YEARS), "interest_rate": 0.04, "budgets": [yearly] * YEARS}
        search = partial(wr.plan, problem, [future], objective=hours, **asked, **options)
        plan = timed("plan", search)
        total = sum(hours(plan.design(year, "steady")) for year in range(YEARS))
        print(f"  planned{', with valves' * bool(more)}: {total:.3f} hours; success {plan.success}")
    print(f"  {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def programme(folder: Path, **options) -> None:
    _programme(wr.Network(folder / "ky8_v.inp"), True, **options)


def large(folder: Path, **options) -> None:
    """The copies stand apart, each with its own sources, and share one budget."""
    ids = {"JUNCTIONS": 1, "RESERVOIRS": 1, "TANKS": 1, "PIPES": 3, "PUMPS": 3, "VALVES": 3}
    lines, section = [], ""
    for line in (folder / "ky8_v.inp").read_text(encoding="latin-1").splitlines():
        if (fields := line.partition(";")[0].split()) and fields[0].startswith("["):
            section = fields[0].strip("[]")
            lines.append(fields[0])
        elif fields and section in ids:
            named, rest = fields[: ids[section]], fields[ids[section] :]
            lines += [" ".join([*(f"{name}.{copy}" for name in named), *rest]) for copy in range(9)]
        elif section in ("PATTERNS", "CURVES", "OPTIONS", "TIMES"):
            lines.append(line)
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / "large.inp").write_text("\n".join(lines))
        _programme(wr.Network(path), False, **options)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (valves, knapsack, limits, programme, large)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    warnings.simplefilter("ignore", wr.WdnrelWarning)
    for name in given.studies:
        print(name)
        studies[name](given.folder, seed=given.seed, max_seconds=given.seconds)
