"""The one entry point to every search."""

from __future__ import annotations

import dataclasses
import os
import secrets
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from wdnrel.api.result import Result
from wdnrel.errors import InputError, number, warn, whole_number
from wdnrel.methods.guided.method import Guided
from wdnrel.problem.design import Design
from wdnrel.problem.doubts import warn_of_least_cost
from wdnrel.problem.measure import Constraint, Cost, Measure
from wdnrel.problem.problem import Problem, items_of
from wdnrel.reliability.sampling.uncertainty import tables_spelled_out
from wdnrel.search.budget import Budget
from wdnrel.search.driver import Driver
from wdnrel.search.method import Method
from wdnrel.search.pricing import LEAST_CHECKS
from wdnrel.search.progress import Progress
from wdnrel.search.run import Run
from wdnrel.search.saving.checkpoint import Checkpoint, digest
from wdnrel.search.scoring import Goals
from wdnrel.search.verdict.outcome import describe
from wdnrel.support.workers import Workers


def optimize(
    problem: Problem,
    objectives: Iterable[Measure] | Measure | None = None,
    constraints: Iterable[Constraint] | Constraint = (),
    *,
    method: Method | None = None,
    seed: int | None = None,
    max_seconds: float | None = None,
    max_solves: int | None = None,
    start: Iterable[Design | Mapping[str, Any]] | Design | Mapping[str, Any] | None = None,
    workers: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    callback: Callable[[Progress], bool | None] | None = None,
) -> Result:
    """Search for the best design, or for the front of several objectives.

    Whatever is returned has been checked again at a tight accuracy and on fresh samples. Ctrl-C
    ends the search and returns the best so far.

    Parameters
    ----------
    objectives
        Measures; default ``[Cost()]``.
    constraints
        Such as ``[robustness >= 0.95]``, on top of the problem's own limits.
    method
        One of `wdnrel.methods`; default ``Guided()``.
    seed
        The same seed gives the same result with any workers, unless `max_seconds` ends the run.
    max_seconds, max_solves
        Ceilings that include the confirmation. Every method also stops by itself. Compiling,
        which happens once after installing, does not count. `max_solves` is raised, with a
        warning, to what five checks at finer time steps take.
    start
        Designs, or their choices, to start from.
    workers
        A count (default: all cores), a ``concurrent.futures`` executor or a Dask client.
    checkpoint
        A file that is rewritten every few seconds. If it exists, the search carries on from it.
    progress
        Whether to show a bar; by default, only in a terminal or a notebook.
    callback
        Called after each step with an object that has ``step``, ``solves``, ``seconds``, ``best``
        and ``feasible``. Returning True stops the search.
    """
    budget = checked_budget(max_seconds, max_solves)
    goals = checked_goals(problem, objectives, constraints, "optimize")
    require_solves(budget, goals)
    if all(isinstance(measure, Cost) for measure in goals.objectives):
        warn_of_least_cost(problem._working)
    method, starts = _checked_method(method), _start_genes(problem, start)
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}.")
    file, seed = resumed(checkpoint, lambda: identity_of(goals, method, starts), seed, problem)
    goals = dataclasses.replace(
        goals, seed=seed, max_solves=budget.max_solves, **method._sampling()
    )
    with Workers(workers) as pool:
        run = Run(goals, budget, pool, starts)
        method._check(run)
        return Driver(run, method, file, callback).result(Result, progress)


def checked_budget(max_seconds: Any, max_solves: Any) -> Budget:
    return Budget(
        None if max_seconds is None else number(max_seconds, "max_seconds", above=0),
        None if max_solves is None else whole_number(max_solves, "max_solves"),
    )


def require_solves(budget: Budget, goals: Goals, duties: int = 1) -> None:
    """Refuse or raise a budget that could check no design, in each of a plan's `duties`."""
    for measure in goals.measures:
        if (solves := measure._solves(goals.working)) > budget.max_solves:
            raise InputError(
                f"{measure.name} takes up to {solves:,} solves for one design, so max_solves="
                f"{budget.max_solves:,} could compare none. Raise max_solves."
            )
    if (least := LEAST_CHECKS * goals.working.finer_solves * duties) > budget.max_solves:
        warn(
            f"max_solves={budget.max_solves:,} is too few to check designs at finer time steps, so "
            f"{least:,} are allowed. A Loading with finest_step=None is not checked so."
        )
        budget.max_solves = least


def resumed(
    path: Any, identity: Callable[[], dict[str, Any]], seed: int | None, problem: Problem
) -> tuple[Checkpoint | None, int]:
    """The checkpoint, if one is asked for, with what it holds; and the search's seed."""
    seed, file = None if seed is None else whole_number(seed, "seed", 0), None
    if path is not None:
        file = Checkpoint(path, identity() | {"seed": seed}, problem.network._path)
        file.read(tables_spelled_out()(lambda: identity() | {"seed": seed}))
    if seed is None:
        seed = file.saved["seed"] if file and file.saved else secrets.randbits(32)
    return file, seed


def identity_of(goals: Goals, method: Method, starts: np.ndarray) -> dict[str, Any]:
    """What a checkpoint must share with a call, to be of the same search."""
    return {
        "problem": goals.working.owner._digest,
        "objectives": digest(repr([measure._identity() for measure in goals.objectives])),
        "constraints": digest(repr([(c.measure._identity(), c) for c in goals.constraints])),
        "method": describe(method) + method._fingerprint(goals.working),
        "start": digest(repr(starts.tolist())),
    }


def checked_goals(problem: Problem, objectives: Any, constraints: Any, who: str) -> Goals:
    """What the user asks of a design. The seed is yet to be set."""
    if not isinstance(problem, Problem):
        raise InputError(f"{who} takes a wr.Problem first, not {type(problem).__name__}.")
    if not len(problem._working.genes.sizes):
        raise InputError("The problem has nothing to choose; give it a decision such as wr.Size.")
    wanted = items_of(
        [Cost()] if objectives is None else objectives,
        Measure,
        "objectives",
        "use measures such as wr.Cost(), put @wr.measure above a function of your own, and pass "
        "comparisons in constraints=[...].",
    )
    if not wanted:
        raise InputError("`objectives` is empty; leave it out to minimise cost.")
    hint = "write, say, robustness >= 0.95."
    required = items_of(() if constraints is None else constraints, Constraint, "constraints", hint)
    goals = Goals(problem._working, wanted, required, seed=0)
    for measure in goals.measures:
        measure._check(problem._working)
    for constraint in required:
        bounds = [constraint.bound]
        if isinstance(constraint.bound, dict):
            constraint.junctions(problem._working)  # raises for one that the measure does not judge
            bounds = list(constraint.bound.values())
        if constraint.measure in goals.sampled and float(constraint.at_least) in bounds:
            raise InputError(
                f"No number of samples can confirm {constraint}; "
                f"ask for {0.999 if constraint.at_least else 0.001} or the like."
            )
    return goals


def _checked_method(method: Any) -> Method:
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    if method is not None and not isinstance(method, Method):
        raise InputError(f"method takes an object such as wr.methods.GA(), not {method!r}.")
    return method or Guided()


def _start_genes(problem: Problem, start: Any) -> np.ndarray:
    given = items_of(() if start is None else start, Design | Mapping, "start", "use designs.")
    genes = np.empty((len(given), len(problem._working.genes.sizes)), dtype=np.int64)
    for row, design in enumerate(given):
        choices = design.choices if isinstance(design, Design) else design
        genes[row] = problem._working.pipes.nearest(problem.design(choices)._genes)
    return genes
