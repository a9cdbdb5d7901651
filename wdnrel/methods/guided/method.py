"""The default search: a list of stages, each of which takes steps until it stops paying."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from wdnrel.methods.guided import annealing, building, evolving, trimming, turns
from wdnrel.methods.guided.allocation import stage as allocation
from wdnrel.methods.guided.fronts import focus, front, hydrants
from wdnrel.methods.guided.loops import exploration
from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.steering import is_steered, sees_everything
from wdnrel.methods.guided.target import own_limits
from wdnrel.problem.measure import Cost
from wdnrel.search.method import Method
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import LIMITS

_FEW_DESIGNS = 32  # so few are tried sooner than any model of them is built
_LEAST_WORK = 100  # microseconds to score a design, however small
_QUICK = 2e6  # microseconds to try a change of every gene, within which random changes pay
_FOR_A_START = 0.25  # of what is left of a plan's budget
_CHECKS_TO_MEND = 20  # about, for both of a plan's starts; no budget cuts that short


class _Stage(NamedTuple):
    step: Callable[[Run, Search], bool]  # takes one, and says whether it wants another
    share: float = 1.0  # of a budget; once this much is spent, the stage gives way


def _all_now(run: Run, state: Search) -> bool:
    """A plan starts from one design that serves in every future, and has that to beat."""
    found, _, last = run.subsearch(Brief(), run.starts[:0], _FOR_A_START)
    if last:  # its share may end before its latest design is scored
        genes = found.genes([0])[0] if len(found) else last["design"]
        state["all_now"], state["design"] = genes, np.tile(genes, len(run.tree))
        run.score(state["design"][None])
    return False


def _first_stage(run: Run, state: Search) -> bool:
    """Or it starts from one that serves only at first, if that is cheaper once both are mended."""
    needed = _CHECKS_TO_MEND * len(run.tree.leading) * run.working.solves
    if run.archive.feasible and run.budget.solves_left < needed:
        return False
    last = run.subsearch(Brief(), run.starts[:0], _FOR_A_START, nodes=1)[2]
    found = [np.tile(last["design"], len(run.tree))] if last else []
    building.build_from(run, state, np.array([state["design"], *found]), 0)
    return False


_STAGES = {
    "all now": _Stage(_all_now),
    "first stage": _Stage(_first_stage),
    "try all": _Stage(evolving.try_all),
    "start": _Stage(building.start),
    "build roughly": _Stage(partial(building.build, effort=0)),
    "cut loops briefly": _Stage(partial(exploration.step, patience=0.3), 0.15),
    "cut loops": _Stage(partial(exploration.step, patience=1.0), 0.45),
    "round": _Stage(building.round_basins),
    "build": _Stage(building.build),
    "steer": _Stage(building.steer),
    "check": _Stage(building.check),
    "put forward": _Stage(building.put_forward),
    "take turns": _Stage(turns.take_turn),
    "take turns briefly": _Stage(turns.take_turn, 0.25),
    "hydrants": _Stage(hydrants.step),
    "allocate": _Stage(allocation.step),
    "raise limits": _Stage(building.raise_limits, 0.5),
    "front": _Stage(front.step),
    "focus": _Stage(focus.step, 0.85),
    "anneal": _Stage(annealing.step, 0.92),
    "evolve": _Stage(evolving.evolve, 0.96),
    "trim": _Stage(trimming.trim),
    "wait": _Stage(trimming.wait),
}


def _design_stages(run: Run) -> list[str]:
    """To a design of least cost for the limits, and for the constraints that can be steered."""
    layout, forecast = run.working.genes, allocation.measure_of(run.goals)
    if forecast and not len(layout.parameters):
        return []
    steer = ["steer"] * any(map(is_steered, run.goals.constraints))
    briefly = "" if sees_everything(run.goals) else " briefly"
    planned = len(run.tree) > 1 and run.goals.least_cost and not len(run.starts)
    stages = ["all now"] * planned + ["start"]
    if building.is_lenient(run.working):
        stages += ["take turns briefly"] * bool(steer)
    else:
        stages += ["first stage" if planned else "build roughly", *steer, "put forward"]
        loops = exploration.suits(run) and not (forecast and (layout.declined >= 0).all())
        stages += [f"cut loops{briefly}", "round"] if loops else ["build"]
    return [*stages, *[*steer, "put forward"] * bool(steer), f"take turns{briefly}", "check"]


def _final_stages(run: Run) -> list[str]:
    """On the true measures, which carry whatever the linear models cannot see."""
    goals, quick = run.goals, len(run.sizes) * run.working.work < _QUICK
    if len(run.tree.leading) > 1 and sees_everything(goals):
        return ["evolve"] * quick + ["trim"]
    if sees_everything(goals):
        designs = math.prod(run.sizes.tolist())
        affordable = run.budget.max_solves / 2 / goals.most_solves
        if len(run.tree) == 1 and designs < min(_QUICK / max(goals.work, _LEAST_WORK), affordable):
            return ["try all"]
        return ["anneal", "evolve"] * quick + ["trim"]
    stages = ["hydrants"] * bool(len(run.tree) == 1 and hydrants.hydrants_of(goals))
    if allocation.measure_of(goals):
        stages, quick = ["allocate", *stages], len(run.sizes) * run.working.work < _QUICK / 50
    if stages and not quick and all(isinstance(m, Cost) or m._steering for m in goals.measures):
        return stages
    stages += ["raise limits"] * bool(len(run.working.pipes.sizes))
    if len(run.tree) > 1:
        return [*stages, "trim", "evolve", "trim"]
    return stages + (
        ["front"] if len(goals.objectives) > 1 else ["focus", "anneal", "evolve", "trim"]
    )


def _is_idle(run: Run, state: Search) -> bool:
    """Whether the next stage only saves money, and the limits are met with none spent."""
    if not state["stages"][0].startswith("take turns") or run.working.energy_case is not None:
        return False
    held = len(run.archive) and not run.archive.scores[0, LIMITS]
    return bool("allocate" in state["stages"] and held and not run.capital(state["design"][None]))


@dataclass(frozen=True, kw_only=True)
class Guided(Method):
    """The default search, for any decisions, limits and measures. It has nothing to tune.

    It solves a design in EPANET, linearises the limits that may bind, asks each decision what its
    options would do to them, chooses the cheapest that cover, and solves again. Pipes, equipment
    and operation take turns in that loop. Evolution on the true measures finishes, carrying
    whatever the linear models cannot see; for a front, guided designs along it seed NSGA-II.
    """

    def _stages(self, run: Run) -> list[str]:
        if math.prod(run.sizes.tolist()) <= _FEW_DESIGNS:
            return ["try all"]
        return _design_stages(run) + _final_stages(run)

    def _start(self, run: Run) -> State:
        if len(run.starts):
            run.score(run.canonical(run.starts))
        search = Search(
            stages=self._stages(run),
            notes={"steps": 0, "idle": 0},
            target=own_limits(run.tree),
            design=np.tile(run.working.genes.first, len(run.tree)),
            rivals=[],
            pool=[],
        )
        return cast(State, search)

    def _step(self, run: Run, saved: State) -> bool:
        state = cast(Search, saved)
        stage = _STAGES[state["stages"][0]]
        if (
            _is_idle(run, state)
            or not stage.step(run, state)
            or run.budget.share_spent > stage.share
        ):
            state["stages"], state["notes"] = state["stages"][1:], {"steps": 0, "idle": 0}
        run.budget.check()
        return bool(state["stages"])

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        building.fall_back(run, cast(Search, state))
        return {"all now": state["all_now"]} if "all_now" in state else {}


@dataclass(frozen=True, kw_only=True)
class Brief(Guided):
    """The default search, without its long last polish where the linear models see everything.

    If `local`, it only adjusts the first start design, which was the answer to a similar problem.
    """

    local: bool = False

    def _stages(self, run: Run) -> list[str]:
        left_out = {"anneal"} | (
            {"cut loops", "round"} if self.local and len(run.starts) else set()
        )
        stages = super()._stages(run)
        return [
            stage for stage in stages if stage not in left_out or not sees_everything(run.goals)
        ]
