"""Short searches for the tests of long runs. As a script: run one, with a checkpoint every step."""

import functools
import sys
from contextlib import suppress
from unittest import mock

import numpy as np

import wdnrel as wr
from wdnrel.problem.batch import Batch
from wdnrel.search.driver import Driver
from wdnrel.search.saving import checkpoint

ROBUSTNESS = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
GOALS = {
    "cost": {"max_solves": 3000},
    "robust": {"constraints": [ROBUSTNESS >= 0.7], "max_solves": 40_000},
    "front": {"objectives": [wr.Cost(), wr.NetworkResilience()], "max_solves": 3000},
    "sampled front": {"objectives": [wr.Cost(), ROBUSTNESS], "max_solves": 80_000},
}


def search(method, goal, **options):
    arguments = {"method": getattr(wr.methods, method), "seed": 5, "workers": 1}
    return wr.optimize(wr.benchmarks.two_loop(), **arguments | GOALS[goal] | options)


class Begun(Exception):
    """The method has taken the goals."""


@functools.cache
def goals_for(method):
    """The names of the goals that a method takes."""
    taken = []
    for goal in GOALS:
        try:
            with mock.patch.object(Driver, "result", side_effect=Begun), suppress(Begun):
                search(method, goal)
        except wr.InputError:
            continue
        taken.append(goal)
    return taken


def every_design(problem):
    sizes = problem._working.genes.sizes
    return Batch(problem._working, np.indices(sizes.tolist()).reshape(len(sizes), -1).T.copy())


def least_cost(problem):
    """By enumeration, among the designs that pass every check."""
    designs = every_design(problem)
    held = designs.take(np.flatnonzero(designs.violation() == 0))
    in_order = (wr.Design(held.working, held.genes[row]) for row in held.cost().argsort())
    return next(design.cost for design in in_order if design.feasible)


def write_every_step(assign=setattr):
    assign(checkpoint, "_EVERY_SECONDS", 0)
    assign(checkpoint, "_MOST_TIME_WRITING", float("inf"))


if __name__ == "__main__":
    method, goal, path = sys.argv[1:]
    write_every_step()
    search(method, goal, checkpoint=path, callback=lambda news: print(news.step, flush=True))
