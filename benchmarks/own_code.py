"""What a user's own code costs on Hanoi, against bare EPANET solves of the same designs.

Ratios on one core use processor time. The last line needs two idle cores.
"""

import contextlib
import tempfile
import time

import numpy as np
from throughput import DIAMETER, bare_solver, fastest

import wdnrel as wr

DESIGNS, POPULATIONS, GENERATIONS = 1000, (100, 1000), 100
TURNS = 30  # many short ones, so that each job meets the machine at its quietest


@wr.measure(maximize=True)
def one_at_a_time(design):
    return design.solve().pressure.min()


@wr.measure(maximize=True, batch=True)
def all_at_once(designs):
    return designs.solve().pressure.min(axis=1)


def in_populations(evaluator, genes, size):
    return lambda: [evaluator(rows) for rows in np.split(genes, len(genes) // size)]


def against_bare_solves(problem):
    evaluator = wr.Evaluator(problem, workers=1)
    genes = np.random.default_rng(0).integers(evaluator.sizes, size=(DESIGNS, len(evaluator.sizes)))
    choices = [evaluator.design(row).choices for row in genes]
    diameters = np.array([list(each.values()) for each in choices])
    jobs = {}
    for name, measures in {
        "cost": [],
        "cost and a built-in index": [wr.NetworkResilience()],
        "cost and a batch measure": [all_at_once],
        "cost and an ordinary measure": [one_at_a_time],
    }.items():
        scorer = wr.Evaluator(problem, [wr.Cost(), *measures], workers=1)
        for size in POPULATIONS:
            jobs[f"Evaluator on {size:,}, {name}"] = in_populations(scorer, genes, size)
    jobs["problem.design(choices).solve().pressure.min()"] = lambda: [
        problem.design(each).solve().pressure.min() for each in choices
    ]
    problem.design().write_inp("design.inp")
    junctions = len(problem.network.junctions)
    with bare_solver("design.inp", junctions + 1) as bare:
        heads = bare("link", DIAMETER, diameters[:1])[0, :junctions]
        assert np.allclose(heads, problem.design(choices[0]).solve().head)
        floor, *seconds = fastest(
            lambda: bare("link", DIAMETER, diameters), *jobs.values(), repeats=TURNS
        )
    yield "microseconds for a bare solve", 1e6 * floor / DESIGNS
    for name, spent in zip(jobs, seconds, strict=True):
        yield f"bare solves a design: {name}", spent / floor


def fronts(problem):
    """The same method and generations, so that only the measure differs."""

    def search(measure):
        options = {"method": wr.methods.NSGA2(generations=GENERATIONS), "seed": 1, "workers": 1}
        return lambda: wr.optimize(problem, [wr.Cost(), measure], **options)

    built_in, batch, ordinary = fastest(*map(search, [wr.Todini(), all_at_once, one_at_a_time]))
    yield "time of a front against a built-in index's: batch measure", batch / built_in
    yield "time of a front against a built-in index's: ordinary measure", ordinary / built_in


def cores(problem):
    one, two = (wr.Evaluator(problem, workers=count) for count in (1, 2))
    genes = np.random.default_rng(0).integers(one.sizes, size=(DESIGNS, len(one.sizes)))
    jobs = lambda: one(genes), lambda: two(genes)
    alone, shared = fastest(*jobs, clock=time.perf_counter, repeats=TURNS)
    yield f"speed of two workers against one, on {DESIGNS:,} designs", alone / shared


def main():
    problem = wr.benchmarks.hanoi()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in (against_bare_solves, fronts, cores):
            for what, value in part(problem):
                print(f"{what:<74}{value:>8.2f}", flush=True)


if __name__ == "__main__":
    main()
