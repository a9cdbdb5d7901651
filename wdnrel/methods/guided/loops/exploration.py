"""Find the best basins: descend from several starts, then perturb and graft the best."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.loops.cuts import flow_of, grafted, loop_count, loops_of, perturbed
from wdnrel.methods.guided.loops.descent import descend, is_huge, most_blocks, new_basin
from wdnrel.methods.guided.state import Basin, Search
from wdnrel.methods.guided.target import Target, cases_of
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.linear.pipes import Pipes, pipes_of
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals

_POOL = 8
_MANY_PIPES, _MOST_CASES = 200, 24
_ALIKE = 0.004  # basins whose flows differ by a smaller share round to the same designs
_TRIES_A_LOOP, _MOST_TRIES = 10, 160  # without a gain: enough to try most cuts of each loop
_SECONDS_A_TASK, _SECONDS_IN_ALL = 1.0, 100.0  # by `lp_seconds`, not by the clock


def lp_seconds(pipes: Pipes, blocks: int = 1) -> float:
    """About how long one linear programme takes; the same on every machine."""
    links = len(pipes.structure.links) - (pipes.twins >= 0).sum()
    return 0.004 + 1e-6 * (blocks * links) ** 1.4 * (1 + loop_count(pipes) / 40)


def task_count(pipes: Pipes) -> int:
    """Tasks in a step, which cannot depend on the number of workers."""
    return 1 if is_huge(pipes) else 8 if lp_seconds(pipes) < 0.05 else 4


def _explore(
    goals: Goals,
    target: Target,
    others: np.ndarray,
    pool: list[Basin],
    start: Basin | None,
    seed: int,
    spend: Allowance,
) -> tuple[Basin, float]:
    """Carry on from `start`, or from a change to one of the pool. Also give the effort spent."""
    pipes, rng = pipes_of(goals.working).beside(others), np.random.default_rng(seed)
    record = pool[0]["estimate"] if start is None else np.inf
    if start is None:
        parent = pool[0] if rng.random() < 0.7 else pool[rng.integers(len(pool))]
        donor, loops = pool[rng.integers(len(pool))], loops_of(pipes, flow_of(parent))
        if donor is not parent and (rng.random() < 0.25 or not loops):
            start = grafted(pipes, parent, donor, rng)
        elif loops:
            start = perturbed(pipes, parent, loops, rng)
        else:
            return parent, lp_seconds(pipes)
    steps = int(np.clip(_SECONDS_A_TASK / lp_seconds(pipes), 1, 40))
    steps = max(steps, 8) if task_count(pipes) > 1 else steps
    found = descend(pipes, cases_of(goals, target), start, steps, spend, record)
    return found, (found["steps"] - start["steps"]) * lp_seconds(pipes, len(found["active"]))


def suits(run: Run) -> bool:
    """Whether the programmes, which copy the network for each loading and see no tank's level or
    later year, can hold the problem."""
    pipes, cases = pipes_of(run.working), run.working.cases
    most = most_blocks(pipes) if len(pipes.sizes) > _MANY_PIPES else _MOST_CASES
    still = not (pipes.structure.is_tank.any() and any(case.extended for case in cases))
    still &= not run.working.pipes.optional.any()  # a mix has no share that is unbuilt
    return bool(len(run.tree.leading) == 1 and len(pipes.sizes) and len(cases) <= most and still)


def _first_basins(run: Run, design: np.ndarray) -> list[Basin]:
    """The latest design and the user's, then the pipes untouched, at their largest, and random."""
    pipes, count = pipes_of(run.working), len(run.working.pipes.sizes)
    starts = [design, *run.starts[:3]]
    if not run.working.pipes.must_be_laid().any():
        starts.append(run.working.pipes.first())
    starts.append(run.working.pipes.strongest())
    while len(starts) < task_count(pipes):
        ranks = (pipes.sizes * run.rng.uniform(0.3, 1, count)).astype(int)
        starts.append(pipes.by_strength[np.arange(count), ranks])
    return [new_basin(pipes.pure(genes), [0]) for genes in starts[: task_count(pipes)]]


def step(run: Run, state: Search, patience: float) -> bool:
    """One round of descents. Return whether more are worthwhile, with a share of the patience."""
    pipes, own, pool = pipes_of(run.working), state["notes"], state["pool"]
    if "open" not in own:
        own["open"], own["work"] = _first_basins(run, state["design"]), 0.0
    others = state["design"][len(pipes.sizes) :]
    count = task_count(pipes)
    settled = [basin for basin in pool if basin["done"]]
    starts = own["open"][:count] + [None] * (count - len(own["open"])) * bool(settled)
    seeds = run.rng.integers(1 << 62, size=len(starts)).tolist()
    spend = allowances(run.budget, len(starts), 0.7)
    tasks = [
        (state["target"], others, settled, *task) for task in zip(starts, seeds, spend, strict=True)
    ]
    results = run.workers.map(_explore, run.goals, tasks)
    found = [basin for basin, _ in results if np.isfinite(basin["estimate"]) or not basin["done"]]
    record = pool[0]["estimate"] if pool else np.inf
    state["pool"] = pool = _distinct(
        [basin for basin in found if basin["flow"] is not None] + settled
    )
    best = pool[0]["estimate"] if pool else np.inf
    # A descent that was cut short goes on only if it may yet lead.
    own["open"] = [
        b for b in found if not b["done"] and b["estimate"] <= best * 1.03 and b["steps"] < 80
    ]
    own["work"] += sum(effort for _, effort in results)
    if not pool:
        return False
    # A gain matters only in proportion to what rounding will lose.
    rounding = (pipes.price * pipes.pure(pipes.rounded_up(pool[0]["mix"]))).sum() - best
    worthwhile = np.clip(rounding / 50, 5e-5 * best, 5e-3 * best)
    gained = np.isfinite(best) and best < record - worthwhile
    own["idle"] = 0 if gained else own["idle"] + len(starts)
    if own["work"] > _SECONDS_IN_ALL * patience * (8 if count == 1 else 1):
        return False
    if count == 1 or not any(basin["done"] for basin in pool):
        return bool(own["open"])
    return own["idle"] < patience * min(_TRIES_A_LOOP * loop_count(pipes), _MOST_TRIES)


def _distinct(basins: list[Basin]) -> list[Basin]:
    """The best, leaving out any whose flows are much the same as a better one's."""
    kept: list[Basin] = []
    for basin in sorted(basins, key=lambda each: each["estimate"]):
        flow = flow_of(basin)
        if all(np.abs(flow - flow_of(other)).sum() > _ALIKE * np.abs(flow).sum() for other in kept):
            kept.append(basin)
    return kept[:_POOL]
