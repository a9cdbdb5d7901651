"""Turn constraints into raised limits and outages, by measuring them on a good design."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.sampled_raise import sampled_raise
from wdnrel.methods.guided.target import Aim, Target
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.measure import Constraint, Measure, Steering
from wdnrel.problem.working import Working
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals

_NEW_OUTAGES = 12


def has_stand_in(constraint: Constraint) -> bool:
    """Whether raised limits can take the place of this constraint."""
    measure = constraint.measure
    seen = measure._steering in (Steering.SAMPLES, Steering.MARGINS)
    return seen and constraint.at_least == measure.maximize


def is_steered(constraint: Constraint) -> bool:
    """Whether the linear models can at least be pointed towards this constraint."""
    return has_stand_in(constraint) or constraint.measure._steering is Steering.OUTAGES


def sees_everything(goals: Goals) -> bool:
    """Whether cost against a target's limits can stand in for the goals."""
    return goals.least_cost and all(map(has_stand_in, goals.constraints))


def _bound_by_junction(constraint: Constraint, working: Working, count: int) -> np.ndarray:
    """The margin asked of each junction; NaN where a nodal bound asks for none."""
    if not isinstance(constraint.bound, dict):
        return np.full(count, constraint.bound)
    bounds = np.full(count, np.nan)
    bounds[constraint.junctions(working)] = list(constraint.bound.values())
    return bounds


def _aim_for(goals: Goals, measure: Measure, case: Case) -> Aim:
    own = [index for index, known in enumerate(goals.working.cases) if known is case]
    return {"case": own[0]} if own else {"measure": goals.measures.index(measure)}


def _place(target: Target, aim: Aim) -> int:
    """Where an aim stands in the target, to which it is added if it is new."""
    for index, known in enumerate(target):
        if all(known.get(key) == aim.get(key) for key in ("case", "measure", "closed", "finer")):
            return index
    target.append(aim)
    return len(target) - 1


def _outage_aim(goals: Goals, measure: Measure, case: Case) -> Aim:
    floor = np.where(case.cut_off(), -np.inf, case.limits.floor)
    return _aim_for(goals, measure, measure._case_behind(goals.working, case)) | {
        "closed": case.closed.tolist(),
        "floor": floor,
    }


def steered(run: Run, target: Target, design: np.ndarray) -> Target:
    """A better target, given a design that meets this one."""
    tree, new = run.tree, Target()
    for at in tree.leading:
        own, genes = (
            [aim for aim in target if aim["duty"] == at],
            tree.split(design)[tree.duties[at].node],
        )
        new += [aim | {"duty": at} for aim in _steered(run.alone(at), own, genes)]
    return new + [aim for aim in target if aim["duty"] not in tree.leading]


def _steered(run: Run, target: Target, genes: np.ndarray) -> Target:
    goals, batch = run.goals, Batch(run.working, genes[None])
    old, new = list(target), [aim.copy() for aim in target]
    for aim in new:
        aim.pop("raise", None)
    for constraint in goals.constraints:
        measure = constraint.measure
        for case in measure._outages_to_survive(batch, constraint)[:_NEW_OUTAGES]:
            aim = _outage_aim(goals, measure, case)
            at = _place(new, aim)
            new[at] = aim | {"floor": np.maximum(aim["floor"], new[at]["floor"])}
        if not has_stand_in(constraint):
            continue
        margins = dict(measure._head_margins(batch))
        for case in measure._cases(run.working):
            aim = _aim_for(goals, measure, case)
            if measure._steering is Steering.SAMPLES:
                head = sampled_raise(run, constraint, case, genes, old[_place(old, aim)])
            else:
                heads = batch.simulate(case).head[0]
                with np.errstate(invalid="ignore"):
                    head = heads[: len(case.demand)] - case.limits.floor - margins[case][0]
                head += _bound_by_junction(constraint, run.working, len(head))
                head = np.nan_to_num(head, nan=0, posinf=0, neginf=0)
            at = _place(new, aim)
            new[at] = new[at] | {"raise": np.maximum(head, new[at].get("raise", 0))}
    return new
