"""The default search: a plan of stages, each of which takes steps until it stops paying."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from wdnrel.methods.guided.evolving import evolve, try_all
from wdnrel.methods.guided.fronts import focus, front
from wdnrel.methods.guided.holding import PipesAlone
from wdnrel.methods.guided.operation import walks
from wdnrel.methods.guided.pumping import rounds, trading
from wdnrel.methods.guided.pumping.layout import can_plan
from wdnrel.methods.guided.reinforcing import hydrants
from wdnrel.methods.guided.reinforcing import stages as reinforcing
from wdnrel.methods.guided.reinforcing.workshop import TRIALS
from wdnrel.methods.guided.sizing import annealing, exploration, stages
from wdnrel.methods.guided.sizing.descent import most_blocks
from wdnrel.methods.guided.sizing.rounding import MOST_CASES
from wdnrel.methods.guided.state import Plan
from wdnrel.methods.guided.steering import is_steered
from wdnrel.methods.guided.target import own_limits
from wdnrel.problem.measure import Cost, Measure
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.method import Method
from wdnrel.search.run import Run, State

_MANY_GENES = 200  # with fewer, evolution makes up for what the programmes leave out
_FEW_DESIGNS = 32  # so few are tried sooner than any model of them is built
_FEW_PROGRAMMES = 1000  # a search with time for fewer may not get as far as rounding
_CORRECTIONS = 3  # of the target, where walks follow each: the last seldom changes it


class _Stage(NamedTuple):
    step: Callable[[Run, Plan], bool]  # takes one, and says whether it wants another
    share: float = 1.0  # of a budget; once this much is spent, the stage gives way


# The names are saved in checkpoints. These stages see only the pipes' genes.
_SIZING = {
    "widen": _Stage(stages.widen_first),
    "begin": _Stage(partial(exploration.begin, patience=1.0)),
    "begin briefly": _Stage(partial(exploration.begin, patience=0.3)),
    "begin again": _Stage(partial(exploration.begin, patience=0.6, from_pool=True)),
    "explore": _Stage(stages.explore, 0.45),
    "explore briefly": _Stage(stages.explore, 0.15),
    "round": _Stage(partial(stages.round_basins, count=4, effort=1)),
    "round roughly": _Stage(partial(stages.round_basins, count=1, effort=0.3)),
    "polish": _Stage(stages.polish_regions, 0.8),
    "steer": _Stage(stages.steer),
    "play safe": _Stage(stages.play_safe),
    "bracket": _Stage(stages.bracket, 0.9),
    "spread": _Stage(front.spread),
    "as it stands": _Stage(reinforcing.begin),
    "build roughly": _Stage(partial(reinforcing.build, trials=0)),
    "build": _Stage(partial(reinforcing.build, trials=TRIALS)),
    "put forward": _Stage(reinforcing.put_forward),
    "rebuild": _Stage(reinforcing.rebuild),
    "rebuild briefly": _Stage(reinforcing.rebuild, 0.25),
    "wait": _Stage(reinforcing.wait),
    "trim": _Stage(reinforcing.trim),
    "build higher": _Stage(reinforcing.spread),
    "hydrants": _Stage(hydrants.step),
}
# These see all the genes.
_STAGES = _SIZING | {
    "look round": _Stage(rounds.look_round),
    "plan pumping": _Stage(rounds.step),
    "trade pumping": _Stage(trading.trade),
    "hand over": _Stage(rounds.hand_over),
    "set out": _Stage(walks.set_out),
    "walk": _Stage(walks.explore),
    "settle": _Stage(walks.settle),
    "scout": _Stage(walks.scout),
    "fall back": _Stage(walks.fall_back),
    "hold": _Stage(walks.hold),
    "adopt": _Stage(walks.adopt),
    "mend": _Stage(walks.mend),
    "spare": _Stage(walks.climb_spare),
    "strain": _Stage(walks.climb_strain),
    "anneal": _Stage(annealing.step, 0.95),
    "evolve": _Stage(evolve),
    "try all": _Stage(try_all),
    "focus": _Stage(focus.step, 0.85),
    "front": _Stage(front.step),
    "breed": _Stage(front.breed_only),
}


def _steering(run: Run) -> bool:
    return any(map(is_steered, run.goals.constraints))


def _is_crowded(run: Run) -> bool:
    """Whether there are more loadings than programmes that copy the network for each can hold."""
    cases, large = len(run.working.cases), len(run.working.pipes.sizes) > _MANY_GENES
    cases += len(fires.cases) if (fires := hydrants.hydrants_of(run.goals)) else 0
    return cases > (most_blocks(pipes_of(run.working)) if large else MOST_CASES)


def _sketch(run: Run) -> list[str]:
    """The stages to a first design."""
    return ["as it stands", "build", "put forward"] if _is_crowded(run) else stages.SKETCH


def _reinforce(run: Run) -> list[str]:
    """For many loadings: on the few limits of each that bind, from the town as it stands."""
    plan = ["as it stands", "build roughly", *["steer"] * _steering(run), "put forward", "build"]
    plan += ["steer", "put forward"] * _steering(run)
    if annealing.sees_everything(run.goals):
        return [*plan, "rebuild", "trim", "put forward"]
    return [*plan, "rebuild briefly", "put forward"]


def _size_pipes(run: Run) -> list[str]:
    """From nothing to pipes that meet the limits and the constraints that can be steered."""
    pipes, seen = pipes_of(run.working), annealing.sees_everything(run.goals)
    steering, large = _steering(run), len(run.sizes) > _MANY_GENES
    hurried = run.budget.max_seconds < _FEW_PROGRAMMES * exploration.lp_seconds(pipes)
    plan = []
    if hurried and large and steering:
        # Otherwise the time could run out with only the strongest design to show.
        plan += ["widen", "steer", "play safe"]
    plan += stages.SKETCH if steering or not seen else ["begin", "explore", "round"]
    if steering and not seen and run.goals.sampled_constraints:
        plan += ["spread"]  # more pressure everywhere may be cheaper than surviving outages
    if steering:
        plan += ["steer", "play safe", "begin again", "explore", "round", "steer"]
    if seen:
        plan += ["polish"]
    if steering:
        plan += ["steer", "bracket"]
    return plan


def _finish_pipes(run: Run) -> list[str]:
    """On to the true measures, which carry whatever the programmes cannot see."""
    # Random changes seldom improve a whole town, and each takes every loading to confirm.
    whole_town = _is_crowded(run) and len(run.sizes) > _MANY_GENES
    if annealing.sees_everything(run.goals):
        return [] if whole_town else ["anneal", "evolve"]
    plan = ["hydrants"] if hydrants.hydrants_of(run.goals) else []
    if whole_town and plan and all(map(_is_modelled, run.goals.measures)):
        return plan
    plan.append("build higher" if _is_crowded(run) else "spread")
    return plan + (["front"] if len(run.goals.objectives) > 1 else ["focus", "anneal", "evolve"])


def _is_modelled(measure: Measure) -> bool:
    return isinstance(measure, Cost) or measure._steering is not None


def _walk(run: Run) -> list[str]:
    """Tanks and pumps change a whole day, so walks choose them, between sizings of the pipes."""
    plan = ["set out", "walk", "settle", "scout", "fall back"]
    if walks.only_cost(run):
        return plan
    sketch = _sketch(run) if len(run.working.pipes.sizes) else []
    if _steering(run):
        resize = [*sketch, "play safe"] if sketch else []
        plan += ["hold", "steer", *resize, "mend"] * _CORRECTIONS
    if sketch and not run.goals.least_cost:
        plan += ["hold", *sketch, "spread"]
    return [*plan, "strain", "spare", "breed" if len(run.goals.objectives) > 1 else "evolve"]


@dataclass(frozen=True, kw_only=True)
class Guided(Method):
    """The default search, for any decisions, limits and measures. It has nothing to tune.

    Sequential linear programming on the network linearised at EPANET's solution finds where each
    loop is best cut; mixed-integer programmes round to the catalogue; and evolution on the true
    measures finishes, carrying whatever the programmes cannot see. For a front, guided designs
    along it seed NSGA-II and local moves. Pumping is planned on the tanks' volumes. New tanks add
    walks, which follow a measured model of what each change does to the cost and to every limit.
    """

    def _plan(self, run: Run) -> list[str]:
        if math.prod(run.sizes.tolist()) <= _FEW_DESIGNS:
            return ["try all"]
        if run.working.genes.only_pipes:
            return (_reinforce if _is_crowded(run) else _size_pipes)(run) + _finish_pipes(run)
        if can_plan(run.working):
            trade = ["trade pumping"] * (not walks.only_cost(run) and not run.goals.sampled)
            return ["look round", "plan pumping", *trade, "hand over", *_walk(run)]
        return _walk(run)

    def _start(self, run: Run) -> State:
        genes = run.working.genes
        first = genes.canonical(np.vstack([run.starts, genes.strongest()]))
        if not _is_crowded(run):  # or it would take as long as building a far better design
            run.score(first)
        plan = Plan(
            plan=self._plan(run),
            stage={"steps": 0, "idle": 0},
            target=own_limits(run.goals),
            pool=[],
            rounded=first,
        )
        return cast(State, plan)

    def _step(self, run: Run, saved: State) -> bool:
        state = cast(Plan, saved)
        if state["plan"][0] == "plan again":  # what a migration leaves of an older search
            state["plan"], state["target"] = self._plan(run), own_limits(run.goals)
        name = state["plan"][0]
        seen = PipesAlone(run, state["held"]) if name in _SIZING and "held" in state else run
        if not _STAGES[name].step(seen, state) or run.budget.share_spent > _STAGES[name].share:
            state["plan"], state["stage"] = state["plan"][1:], {"steps": 0, "idle": 0}
        run.budget.check()
        return bool(state["plan"])

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        if "rounds" in state:
            rounds.put_forward(run, state["rounds"])
        if "walks" in state:
            walks.put_forward(run, state["walks"])
        if run.working.genes.only_pipes and _is_crowded(run):
            reinforcing.fall_back(run, cast(Plan, state))
        return {}


@dataclass(frozen=True, kw_only=True)
class Brief(Guided):
    """The default search, without its long last polish where the linear models see everything.

    If `local`, it only adjusts the first start design, which was the answer to a similar problem.
    """

    local: bool = False

    def _plan(self, run: Run) -> list[str]:
        plan = super()._plan(run)
        if not annealing.sees_everything(run.goals):
            return plan
        if self.local and len(run.starts):
            return ["steer", "bracket", "evolve"]
        return [stage for stage in plan if stage != "anneal"]
