"""Meet a bound on a measure that the programmes cannot see, by following its front to the bound."""

from __future__ import annotations

import dataclasses

import numpy as np

from wdnrel.methods.guided.fronts import front
from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.steering import has_stand_in
from wdnrel.problem.measure import Constraint
from wdnrel.search.patience import has_improved, standing, worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import OBJECTIVE, Goals

_EACH_SIDE = 12
_FEW_GENES = 20  # annealing alone copes with these


def _traded(goals: Goals) -> Constraint | None:
    """The first exact bound that pulls against the objective."""
    for constraint in goals.exact_constraints:
        natural = constraint.at_least == constraint.measure.maximize
        if natural and isinstance(constraint.bound, float) and not has_stand_in(constraint):
            return constraint
    return None


def step(run: Run, state: Search) -> bool:
    """Improve the front of the objective against the measure, ever closer to the bound."""
    goals, own, constraint = run.goals, state["notes"], _traded(run.goals)
    if constraint is None or len(run.sizes) <= _FEW_GENES or goals.sampled:
        return False
    others = tuple(each for each in goals.constraints if each is not constraint)
    pair = (*goals.objectives, constraint.measure)
    side = Run(
        dataclasses.replace(goals, objectives=pair, constraints=others),
        run.budget,
        run.workers,
        run.starts,
    )
    side.rng, before = run.rng, standing(run.archive)
    if own["steps"]:
        side.archive.offer(own["genes"], own["scores"])
        front.improve(side, own["steps"] - 1)
    else:
        side.score(
            np.vstack([state["design"], run.archive.genes(slice(_EACH_SIDE)), *state["rivals"]])
        )
    # The archive runs from the best objective, and so from the worst value of the measure.
    assert isinstance(constraint.bound, float)
    bound = -constraint.bound if constraint.at_least else constraint.bound
    edge = int((side.archive.scores[:, OBJECTIVE + 1] > bound).sum()) * side.archive.feasible
    near = slice(max(edge - _EACH_SIDE, 0), edge + _EACH_SIDE)
    own["genes"], own["scores"] = side.archive.genes(near), side.archive.scores[near]
    run.score(own["genes"])
    return worth_another(own, has_improved(before, standing(run.archive), 3e-4), 4)
