"""Trade cost against a resilience index on a model of the index, between EPANET's solves.

The heads' part of an index is linearised. Uniformity of diameters, which rewards changing whole
runs of pipes together, is kept exact.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled
from wdnrel.problem.batch import Batch
from wdnrel.problem.measure import Cost
from wdnrel.problem.working import Working
from wdnrel.reliability.indices.resilience import (
    NetworkResilience,
    Todini,
    required_head,
    uniformity,
)
from wdnrel.search.allowance import Allowance
from wdnrel.search.linear.linearised import Point, points_of
from wdnrel.search.linear.moves import linear_effects
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.scoring import OBJECTIVE, Goals, score_designs, violation

_ROUNDS, _TRIALS_A_PIPE, _LONGEST_RUN = 8, 150, 150
_MOST_PIPES = 3000


class _Layout(NamedTuple):
    """Decided pipes by junction, and what the other pipes add to a junction's uniformity."""

    ends: np.ndarray  # pipes x 2 junctions, or -1
    first: np.ndarray
    pipes: np.ndarray
    fixed: np.ndarray  # junctions x (sum, count, largest) of diameters
    diameter: np.ndarray  # pipes x ranks
    twin_diameter: np.ndarray


def modelled_index(goals: Goals) -> int | None:
    """Which objective is the index, if the goals are cost against one that has a model."""
    pipes, kinds = pipes_of(goals.working), [type(measure) for measure in goals.objectives]
    if (
        len(kinds) != 2
        or Cost not in kinds
        or not len(goals.working.genes.sizes) == len(pipes.sizes) == len(pipes.links) < _MOST_PIPES
    ):
        return None
    at = 1 - kinds.index(Cost)
    return at if kinds[at] in (Todini, NetworkResilience) else None


def _layout_of(working: Working) -> _Layout:
    pipes, structure = pipes_of(working), working.structure
    count, ends = structure.junction_count, np.column_stack([structure.start, structure.end])
    fixed = np.zeros((len(structure.nodes), 3))
    for link in np.setdiff1d(np.flatnonzero(structure.is_pipe), [*pipes.links, *pipes.twins]):
        fixed[ends[link], :2] += structure.diameter[link], 1
        fixed[ends[link], 2] = np.maximum(fixed[ends[link], 2], structure.diameter[link])
    ends = ends[pipes.links]
    order = np.argsort(ends.ravel(), kind="stable")
    first = np.searchsorted(ends.ravel()[order], np.arange(count + 1))
    tables = (pipes.diameter, pipes.twin_diameter)
    by_rank = (np.take_along_axis(table, pipes.by_strength, axis=1) for table in tables)
    return _Layout(np.where(ends < count, ends, -1), first, order // 2, fixed, *by_rank)


@compiled
def _uniformity(layout: _Layout, ranks: np.ndarray, junction: int) -> float:
    total, count, most = (
        layout.fixed[junction, 0],
        layout.fixed[junction, 1],
        layout.fixed[junction, 2],
    )
    for at in range(layout.first[junction], layout.first[junction + 1]):
        pipe = layout.pipes[at]
        own, twin = layout.diameter[pipe, ranks[pipe]], layout.twin_diameter[pipe, ranks[pipe]]
        total, count, most = total + own + twin, count + 1 + (twin > 0), max(most, own, twin)
    return total / (count * most)


@compiled
def _resize(
    layout: _Layout, table: np.ndarray, worth: np.ndarray, ranks: np.ndarray, pipe: int, rank: int
) -> float:
    """Give a pipe another rank, and return by how much the weighted sum rises."""
    rise = table[pipe, rank] - table[pipe, ranks[pipe]]
    for sign in (1.0, -1.0):
        for junction in layout.ends[pipe]:
            if junction >= 0:
                rise += sign * worth[junction] * _uniformity(layout, ranks, junction)
        ranks[pipe] = rank
    return rise


@compiled
def _anneal(
    layout: _Layout,
    table: np.ndarray,
    worth: np.ndarray,
    ranks: np.ndarray,
    run: np.ndarray,
    heat: float,
    draws: np.ndarray,
) -> None:
    """Each trial moves a run of equal pipes one rank; `table` is infinite where none may go."""
    for trial in range(len(draws)):
        run[0] = int(draws[trial, 0] * len(ranks))
        old = ranks[run[0]]
        new = old + (1 if draws[trial, 1] < 0.5 else -1)
        if not 0 <= new < table.shape[1] or np.isinf(table[run[0], new]):
            continue
        rise, done, length = _resize(layout, table, worth, ranks, run[0], new), 0, 1
        wanted = int(len(run) ** (draws[trial, 2] ** 4))
        while done < length < wanted:
            for junction in layout.ends[run[done]]:
                for at in range(
                    layout.first[junction], layout.first[junction + 1] * (junction >= 0)
                ):
                    pipe = layout.pipes[at]
                    if length < wanted and ranks[pipe] == old and not np.isinf(table[pipe, new]):
                        rise += _resize(layout, table, worth, ranks, pipe, new)
                        run[length], length = pipe, length + 1
            done += 1
        if rise > heat * (1 - trial / len(draws)) ** 3 * -np.log(1 - draws[trial, 3]):
            for at in range(length):
                ranks[run[at]] = old


def _model(
    point: Point, batch: Batch, weighted: bool, index: float, favour: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pipes x options of the index's gain through the heads, and each junction's surplus share."""
    structure, case = point.pipes.structure, point.case
    count = structure.junction_count
    drawn = np.maximum(case.demand + case.extra_flow, 0)
    surplus = drawn * (point.head[:count] - required_head(case) * structure.metres)
    alike = uniformity(batch)[0] if weighted else np.ones(count)
    power = (alike * surplus).sum() / index
    feeds = point.head[structure.start] * (structure.start >= count)
    feeds -= point.head[structure.end] * (structure.end >= count)
    by_flow = -index * feeds * point.scale / point.pipes.flow_unit
    gradient = np.concatenate([by_flow, alike * drawn + favour * drawn.mean()]) / power
    response, losses = linear_effects(point)
    return np.einsum("i,ij", gradient, response)[:, None] * losses, weighted * surplus / power


def trade(
    goals: Goals, start: np.ndarray, weights: np.ndarray, seed: int, spend: Allowance
) -> tuple[np.ndarray, np.ndarray]:
    """Descend a weighted sum of cost and the index. Return the designs met, with their scores."""
    working, at, rng = goals.working, modelled_index(goals), np.random.default_rng(seed)
    assert at is not None
    pipes, measure = pipes_of(working), goals.objectives[at]
    assert isinstance(measure, Todini)
    layout = working.tables("uniformity layout", lambda: _layout_of(working))
    case, each = measure._cases(working)[0], np.arange(len(start))
    genes, scores = [start], [score_designs(goals, start[None])[0]]
    here, caution, favour = 0, 0.05, np.zeros(len(case.demand))
    for attempt in range(_ROUNDS):
        mix, index = pipes.pure(genes[here]), -scores[here][OBJECTIVE + at]
        usable = not spend.spent and 0 < index < np.inf
        points = points_of(pipes, case, mix, pipes.setting(mix)) if usable else []
        if not points:
            break
        batch = Batch(working, genes[here][None])
        try:
            gain, worth = _model(
                points[0], batch, type(measure) is NetworkResilience, index, favour
            )
        except RuntimeError:  # singular equations
            break
        table = weights[1 - at] * pipes.price - weights[at] * (gain - caution * np.abs(gain))
        allowed = pipes.near(mix, 3 if caution < 0.2 else 1)
        for links, sign, _, capacity in points[0].velocity_limits():
            missed = sign * (np.abs(points[0].flow[pipes.links, None]) - capacity) > 0
            allowed &= ~(missed & np.isin(pipes.links, links)[:, None]) | (mix > 0)
        ranks = pipes.rank[each, genes[here]]
        step = np.abs(pipes.price - pipes.price[each, genes[here], None])[
            pipes.near(mix, 1) & (mix == 0)
        ]
        heat = weights[1 - at] * np.median(step) * rng.choice([0.1, 0.3, 0.8]) / (1 + attempt / 3)
        table = np.take_along_axis(np.where(allowed, table, np.inf), pipes.by_strength, axis=1)
        draws, run = (
            rng.random((_TRIALS_A_PIPE * len(each), 4)),
            np.zeros(_LONGEST_RUN, dtype=np.int64),
        )
        _anneal(layout, table, weights[at] * worth, ranks, run, heat, draws)
        genes.append(pipes.by_strength[each, ranks])
        scores.append(score_designs(goals, genes[-1][None])[0])
        if violation(scores[-1][None])[0] > 0:
            heads = Batch(working, genes[-1][None]).simulate(case).head[0, : len(favour)]
            push = 1.0 * (heads < case.limits.floor) - (heads > case.limits.ceiling)
            favour = np.where(push != 0, 1.7 * favour + push, favour)
            caution *= 1.3 if push.any() else 2
        elif (scores[-1][OBJECTIVE:] - scores[here][OBJECTIVE:]) @ weights < 0:
            here, caution, favour = len(genes) - 1, max(caution / 1.5, 0.02), favour * 0.8
        else:
            caution *= 2
    return np.array(genes), np.array(scores)
