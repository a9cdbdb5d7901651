"""One design in many loadings, a compiled batch for each block of loadings that are alike."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.support.workers import Workers

_BLOCK = 64  # a warm solve depends on those before it in its block, so this is the same everywhere


class Surveyed(NamedTuple):
    """A block of cases, with a row of each array for each."""

    at: np.ndarray  # positions in the list of cases
    out: Output
    violation: np.ndarray  # as `Batch.judge` gives it
    spare: np.ndarray  # the least head above a lower limit, in metres


def blocks_of(cases: Sequence[Case], chosen: Sequence[int] | np.ndarray) -> list[np.ndarray]:
    """Positions of the `chosen` cases, in order, in blocks of snapshots that share a background."""
    alike: dict[object, list[int]] = {}
    for at in chosen:
        case = cases[at]
        alike.setdefault(case if case.extended else (case.background, case.model), []).append(at)
    return [
        np.array(same[first : first + _BLOCK])
        for same in alike.values()
        for first in range(0, len(same), _BLOCK)
    ]


def survey(
    design: Batch,
    cases: Sequence[Case],
    chosen: Sequence[int] | np.ndarray | None = None,
    **options: Any,
) -> Iterator[Surveyed]:
    """Simulate a batch's first design in all cases, or the `chosen`; see `Model.run` for options.

    With `give_up`, a run that chatters ends early.
    Warm solves are quickest when neighbouring fires or outages follow one another.
    """
    for at in blocks_of(cases, range(len(cases)) if chosen is None else chosen):
        block = [cases[each] for each in at]
        out = simulated(design, block, **options)
        violation, spare = np.zeros((2, len(at)))
        for rows in _judged_alike(block):
            case = block[rows[0]]
            part = out if len(rows) == len(at) else Output(*(array[rows] for array in out))
            violation[rows] = design.judge(case, part)
            spare[rows] = case.limits.margins(part).min(axis=1, initial=np.inf)
        yield Surveyed(at, out, violation, spare * design.working.structure.metres)


def standing(
    working: Working, genes: np.ndarray, workers: Workers, **options: Any
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By loading of the problem: one design's violation, its spare head, and whether it ran."""
    blocks = blocks_of(working.cases, range(len(working.cases)))
    found = np.empty((3, len(working.cases)))
    tasks = [(genes, at, options) for at in blocks]
    for at, part in zip(blocks, workers.map(_standing, working, tasks), strict=True):
        found[:, at] = part
    return found[0], found[1], found[2] > 0


def _standing(working: Working, genes: np.ndarray, at: np.ndarray, options: dict) -> np.ndarray:
    ((_, out, violation, spare),) = survey(
        Batch(working, genes[None]), working.cases, at, **options
    )
    ran = ~out.failed & (out.reached >= working.cases[at[0]].clock.duration)
    return np.array([violation, spare, ran])


def simulated(design: Batch, block: list[Case], **options: Any) -> Output:
    """One design in one of `blocks_of` some cases."""
    first, width = block[0], max(len(case.own_parameters) for case in block)
    options = {"velocity": any(case.limits.on_velocity for case in block)} | options
    if options.pop("give_up", False):
        options["most_steps"] = first.most_steps
    if first.extended:
        return first.run(design.working.genes.parameters, design.values[:1], **options)
    base = first.state(design.working.genes.parameters, design.values[0], own=False)
    where, values = np.full((len(block), width), -1), np.zeros((len(block), width))
    for row, case in enumerate(block):
        where[row, : len(case.own_parameters)] = case.own_parameters
        values[row, : len(case.own_parameters)] = case.own_values
    # Closing a link that was never built changes nothing, so such cases share one solve.
    states = first.model.parameters.span(parameters.LINK_STATE)
    idle = (where >= states.start) & (where < states.stop) & (base[where] == values)
    idle = (idle | (where < 0)).all(axis=1)
    solved = ~idle | (np.arange(len(block)) == idle.argmax())
    out = first.model.run(base, where[solved], values[solved], **options)
    if solved.all():
        return out
    source = np.cumsum(solved) - 1
    return Output(*(array[np.where(idle, source[idle.argmax()], source)] for array in out))


def _judged_alike(block: list[Case]) -> list[list[int]]:
    """Rows that have the same limits, and for which it does not matter what else differs."""
    groups: dict[int, list[int]] = {}
    for row, case in enumerate(block):
        groups.setdefault(id(case if case.limits.has_slowest else case.limits), []).append(row)
    return list(groups.values())
