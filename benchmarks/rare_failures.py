"""Rare failures: the accuracy of weighted samples, searches for high targets, and warm starts.

Each sub-command measures one target; `--help` lists them. Seconds need two idle cores. On a busy
machine, pass `--workers 1 --unhurried` and read the processor's seconds.
"""

from __future__ import annotations

import argparse
import contextlib
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import throughput

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp

Given, Lines = argparse.Namespace, Iterator[str]

DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
JOINT, WEIGHTED = wr.Robustness(DEMAND), wr.Robustness(DEMAND, sampling="importance")
HANOI_INCHES = [40] * 9 + [30, 24, 24, 20, 16, 12, 12, 16, 24, 20, 40, 20, 12, 40, 30, 30, 20]
HANOI_INCHES += [12, 12, 16, 12, 12, 16, 16, 24]


def hanoi(pressure: float) -> wr.Design:
    """The least-cost design for 30 m, under a lower limit."""
    own = wr.benchmarks.hanoi()
    sizes = {str(pipe): 25.4 * size for pipe, size in enumerate(HANOI_INCHES, 1)}
    return wr.Problem(own.network, own.decisions, min_pressure=pressure).design(sizes)


def balerma(pressure: float) -> wr.Design:
    return wr.Problem(epyt_inp("Balerma.inp"), [], min_pressure=pressure).design()


def ky4_peak(pressure: float) -> wr.Problem:
    """1.4 times the greatest demand, at the junctions that have 45 psi with every pipe doubled."""
    inches, prices = [6, 8, 10, 12, 16, 20, 24], [45, 55, 68, 82, 115, 155, 200]
    decisions = [wr.Rehabilitate(duplicate=wr.Catalog(inches, prices, roughness=130))]
    peak = {"name": "peak", "multiplier": 1.4, "time": 20}
    survey = wr.Problem(epyt_inp("ky4.inp"), decisions, loadings=[wr.Loading(**peak)])
    most = survey.design(dict.fromkeys(survey.network.pipes.index, ("duplicate", 24))).solve()
    served = survey.network.junctions.query("demand > 0").index
    limits = {name: pressure for name in served if most.pressure[name] >= 45}
    loading = wr.Loading(**peak, min_pressure=limits)
    return wr.Problem(survey.network, decisions, loadings=[loading])


def ky4(pressure: float) -> wr.Design:
    return ky4_peak(pressure).design()


def failing(found: wr.Assessment) -> str:
    return f"{1 - found.value:.3g} ({1 - found.interval[1]:.3g} to {1 - found.interval[0]:.3g})"


# Limits at which each design fails about once in a thousand, and once in a million.
LOWERED = {"hanoi": (hanoi, 19.5, 13.6), "balerma": (balerma, 13.9, 10.1), "ky4": (ky4, 35, 34.35)}
# EPyT's networks with pumps, valves, tanks or controls; a number after a colon is hours to run.
TOWNS = "Net1:24 Net3 Anytown:24 Anytown BWSN_Network_1 ky3 ky5 ky6 ky10 ky14"


def against(truth: wr.Assessment, runs: list[wr.Assessment]) -> str:
    errors = np.array([run.value - truth.value for run in runs]) / (1 - truth.value)
    covered = np.mean([run.interval[0] <= truth.value <= run.interval[1] for run in runs])
    return (
        f"chance {failing(truth)}; 2,000 solves are off by {np.mean(errors):+.1%} on average, "
        f"{np.sqrt(np.mean(errors**2)):.1%} (root mean square) and {np.abs(errors).max():.1%} at "
        f"most; covered in {covered:.1%} of {len(runs)} seeds, "
        f"{sum(run.sampling == 'importance' for run in runs)} of them weighted"
    )


def accuracy(given: Given) -> Lines:
    """Chances of 1e-3 to 1e-6: within 8% from 2,000 solves, and covered in 92% of seeds."""
    for name in given.networks or LOWERED:
        make, *pressures = LOWERED[name]
        for pressure in pressures:
            design, seeds, workers = make(pressure), given.seeds or 200, given.workers
            # The truth is a long weighted run, checked by plain samples where they can see it.
            truth = WEIGHTED.assess(design, 500 * seeds, seeds, workers)
            runs = [WEIGHTED.assess(design, 2000, seed, workers) for seed in range(seeds)]
            yield f"{name} at {pressure}: {against(truth, runs)}"
            if (plain := int(200 / (1 - truth.value))) <= given.plain:
                yield f"  {plain:,} plain: {failing(JOINT.assess(design, plain, 0, workers))}"


def town(name: str, doubt: wr.Uncertainty) -> wr.Design:
    """As it stands, where every consumer may lose as much pressure as happens once in 200."""
    file, _, hours = name.partition(":")
    loadings = [wr.Loading("day", duration=float(hours))] if hours else [wr.Loading("peak")]
    survey = wr.Problem(epyt_inp(f"{file}.inp"), [], min_pressure=0, loadings=loadings)
    design = survey.design()
    inputs, pressure = wr.Robustness(doubt)._any_inputs(design._working), design.solve().pressure
    scores = inputs.correlate(np.random.default_rng(0).standard_normal((1000, inputs.width)))
    deviations = inputs.deviations(np.vstack([0 * scores[0], scores]))
    spare = inputs.spare_heads(design._batch.state(0, inputs.case), deviations)[0]
    served = np.isfinite(spare[0])
    drops = np.minimum((spare[0, served] - spare[1:, served]).max(axis=1), 1e3)
    drop = np.quantile(drops, 0.995) * design._working.structure.pressure_per_head
    limits = ((pressure.min() if hours else pressure)[served] - drop).to_dict()
    return wr.Problem(survey.network, [], min_pressure=limits, loadings=loadings).design()


def towns(given: Given) -> Lines:
    """Networks with pumps and valves: weighted samples against plain ones."""
    doubt = wr.Uncertainty(demand=wr.Normal(cv=0.2), correlation=given.correlation or None)
    plain, weighted = wr.Robustness(doubt), wr.Robustness(doubt, sampling="importance")
    for name in given.networks or TOWNS.split():
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            design, seeds = town(name, doubt), given.seeds or 20
            truth = plain.assess(design, min(given.plain, 100_000), seeds, given.workers)
            runs = [weighted.assess(design, 2000, seed, given.workers) for seed in range(seeds)]
        chances = 1 - np.array([run.value for run in runs])
        yield (
            f"{name}: plain {failing(truth)}; {seeds} runs of 2,000 solves give "
            f"{chances.mean():.3g} with a scatter of {chances.std(ddof=1) / chances.mean():.1%}; "
            f"{sum(run.sampling == 'importance' for run in runs)} weighted, "
            f"{sum(run.interval[0] > truth.interval[1] for run in runs)} clearly too hopeful"
        )
        reasons = {str(each.message).partition(", since ")[2][:60] for each in said} - {""}
        yield from (f"  since {reason}" for reason in sorted(reasons))


def searched(problem: wr.Problem, given: Given, seed: int, seconds: float | None, **goals) -> tuple:
    seconds, began = None if given.unhurried else seconds, time.process_time()
    if seconds and given.workers == 1:
        seconds *= 2  # the targets are for two cores
    result = wr.optimize(problem, seed=seed, workers=given.workers, max_seconds=seconds, **goals)
    spent = f"{result.seconds:.0f} s ({time.process_time() - began:.0f} s of processor)"
    facts = f"{result.message}; {spent}, {result.solves:,} solves, {result.stop_reason}"
    return result, f"seed {seed}: {facts}"


def target(
    problem: wr.Problem, constraint, seconds: float | None, given: Given, check: bool = False
) -> Lines:
    for seed in range(1, 1 + (given.seeds or 1)):
        result, text = searched(problem, given, seed, seconds, constraints=[constraint])
        value = result.table()[constraint.measure.name].iloc[0]
        yield f"{text}; cost {result.best.cost:,.0f}; fails {1 - value:.3g}"
        if check and given.plain:
            found = constraint.measure.assess(result.best, given.plain, 0, given.workers)
            yield f"  {given.plain:,} plain: {failing(found)}"


def new_york(given: Given) -> Lines:
    """Joint 0.9999: confirmed in 30 s, with a true chance of failing above 3e-5."""
    return target(wr.benchmarks.new_york_tunnels(), JOINT >= 0.9999, 30, given, True)


def balerma_rare(given: Given) -> Lines:
    """Joint 0.9999: confirmed in 120 s."""
    return target(wr.benchmarks.balerma(), JOINT >= 0.9999, 120, given)


def ky4_rare(given: Given) -> Lines:
    """The peak at joint 0.999: confirmed in 300 s."""
    return target(ky4_peak(40), JOINT >= 0.999, 300, given)


def balerma_common(given: Given) -> Lines:
    """Joint 0.95: no dearer than on plain samples, in half the time. Run it on both versions."""
    return target(wr.benchmarks.balerma(), JOINT >= 0.95, None, given)


def two_loop(given: Given) -> Lines:
    """CV 20%, worst node 0.99: 527,000, which enumeration finds."""
    worst = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.2)), "worst_node")
    return target(wr.benchmarks.two_loop(), worst >= 0.99, None, given, True)


def served(given: Given) -> Lines:
    """ServedDemand of 0.9999 with uncertain demand, on Two-loop with a main that never breaks."""
    rates = {"1": 0} | dict.fromkeys("2345678", 1e-3)
    measure = wr.ServedDemand(rates, uncertainty=DEMAND)
    return target(wr.benchmarks.two_loop(), measure >= 0.9999, None, given, True)


def warm(given: Given) -> Lines:
    """One worker against the cold bare loop: 1.5 times as fast on Balerma, and 2.5 on ky4."""
    for name, pressure in (("Balerma", 20), ("ky4", 40)):
        peak = [wr.Loading("start", time=0)]
        problem = wr.Problem(epyt_inp(f"{name}.inp"), [], min_pressure=pressure, loadings=peak)
        ours, bare = against_bare_loop(problem, 2000)
        yield f"{name}: {ours:.0f} microseconds a sample, {bare / ours:.2f} times the bare loop"


def against_bare_loop(problem: wr.Problem, samples: int) -> np.ndarray:
    design, structure = problem.design(), problem._working.structure
    base = problem.network.junctions["demand"].to_numpy() / structure.demand_multiplier
    demands = base * np.random.default_rng(0).normal(1, 0.1, (samples, len(base)))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        design.write_inp("design.inp")
        with throughput.bare_solver("design.inp", len(structure.nodes)) as bare:
            seconds = throughput.fastest(
                lambda: JOINT.assess(design, samples, workers=1),
                lambda: bare("node", throughput.BASE_DEMAND, demands),
            )
    return 1e6 * seconds / samples


def front(given: Given) -> Lines:
    """Cost against Robustness on Hanoi, from 0.5 to 0.99999, in two minutes."""
    result, text = searched(wr.benchmarks.hanoi(), given, 1, 120, objectives=[wr.Cost(), JOINT])
    yield text
    table = result.table()
    for level in (0.5, 0.9, 0.99, 0.999, 0.9999, 0.99999):
        first = table[table["robustness"] >= level][["cost", "robustness"]].min()
        yield f"  {level}: {first['cost']:,.0f}, which fails {1 - first['robustness']:.3g}"
    if given.picture:
        wr.plot.front(result).figure.savefig(given.picture)


ROWS: list[Callable[[Given], Lines]] = [
    *(accuracy, new_york, balerma_rare, ky4_rare, balerma_common, two_loop, warm, front),
    *(served, towns),
]


def main() -> None:
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument("--seeds", type=int, help="how many")
    shared.add_argument("--plain", type=int, default=10**7, help="most plain samples in a check")
    shared.add_argument("--workers", type=int)
    shared.add_argument("--unhurried", action="store_true", help="let searches end by themselves")
    parser = argparse.ArgumentParser(description=__doc__)
    commands, own = parser.add_subparsers(required=True), {}
    for row in ROWS:
        name = row.__name__.replace("_", "-")
        own[row] = commands.add_parser(name, parents=[shared], help=row.__doc__.replace("%", "%%"))
        own[row].set_defaults(row=row)
    own[accuracy].add_argument("networks", nargs="*", help=", ".join(LOWERED))
    own[towns].add_argument("networks", nargs="*", help=TOWNS)
    own[towns].add_argument("--correlation", type=float, default=0.3)
    own[front].add_argument("--picture", help="a file for the plot")
    given = parser.parse_args()
    for line in given.row(given):
        print(line, flush=True)


if __name__ == "__main__":
    main()
