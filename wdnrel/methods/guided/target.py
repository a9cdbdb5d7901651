"""What the linear models aim at: loadings, with lower limits raised to stand in for constraints."""

from __future__ import annotations

import dataclasses
from typing import TypedDict

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.search.linear.reading import Load
from wdnrel.search.scoring import Goals
from wdnrel.search.screening import WorkingSet
from wdnrel.search.tree import Tree

# An aim has "case" (an index of the problem's loadings, or -1 for another in which energy is
# priced) or "measure" (an index of the goals', for that measure's own loading). It may have "duty"
# (in a plan), "finer" (one of the case's refinements), "closed" (more links), "floor" (other lower
# limits), "raise" (head to add to them) and "allowance" (see `Load`) and "hours"
# (of power cuts that are always run). A target is a list of aims.
Aim = TypedDict(
    "Aim",
    {
        "case": int,
        "measure": int,
        "duty": int,
        "finer": int,
        "hours": np.ndarray,
        "closed": list[int],
        "floor": np.ndarray,
        "raise": np.ndarray,
        "allowance": np.ndarray,
    },
    total=False,
)
Target = list[Aim]

RAISES = (0.01, 0.03, 0.06, 0.1, 0.16, 0.24, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96)  # shares, for a front


def own_limits(tree: Tree) -> Target:
    """The problem's limits and nothing more."""
    target: Target = []
    for at in dict.fromkeys([*tree.leading, *range(len(tree.duties))]):
        _, goals, weight = tree.duties[at]
        cases, priced = goals.working.cases, goals.working.energy_case
        own = list(range(len(cases) * (at in tree.leading)))
        if priced is not None and weight:
            own.append(cases.index(priced) if priced in cases else -1)
        target += [{"case": case, "duty": at} for case in dict.fromkeys(own)]
    return target


def missed_limits(tree: Tree, design: np.ndarray, duties: list[int]) -> Target:
    """The loadings that a design fails in some duties, and those that it may at a finer step."""
    target: Target = []
    for at in duties:
        node, goals, _ = tree.duties[at]
        found = WorkingSet(cases := goals.working.cases)
        found.check(Batch(goals.working, tree.split(design)[[node]]))
        finer = [case for case in range(len(cases)) if cases[case].refinements]
        target += [
            {"case": case, "duty": at} for case in {*found.tightest[: found.failing], *finer}
        ]
    return target


def with_room_to_spare(goals: Goals, target: Target, strongest: np.ndarray) -> Target:
    """The target, with its first aim raised by all the head that a strong design gives."""
    case = cases_of(goals, target[:1])[0]
    heads = Batch(goals.working, strongest[None]).simulate(case).head[0, : len(case.demand)]
    extra = np.nan_to_num(heads - case.limits.floor, nan=0, posinf=0, neginf=0).clip(0)
    return [target[0] | {"floor": case.limits.floor, "raise": extra}, *target[1:]]


def _unlimited(case: Case) -> Case:
    limits = case.limits
    free = dataclasses.replace(
        limits.without_floor(limits.floored),
        ceiling=limits.ceiling + np.inf,
        slowest=0 * limits.slowest,
        fastest=limits.fastest + np.inf,
    )
    tanks = dataclasses.replace(case.tank_limits, lifted=True)
    return dataclasses.replace(case, limits=free, tank_limits=tanks)


def cases_of(goals: Goals, target: Target, share: float = 1.0) -> list[Case]:
    """A case for each aim, with this share of its raise."""
    working, cases = goals.working, []
    for aim in target:
        if "measure" in aim:
            case = working.case(goals.measures[aim["measure"]]._loading)
        elif aim["case"] < 0 and working.energy_case is not None:
            case = _unlimited(working.energy_case)
        else:
            case = working.cases[aim["case"]]
        case = case.refinements[aim["finer"]] if "finer" in aim else case
        if "hours" in aim and isinstance(case, PowerCutCase):
            case = dataclasses.replace(case, model=case.model.only(case.model.hours))
            case.model.critical = aim["hours"]
        for link in aim.get("closed", ()):
            case = case.with_closed(link, case.name)
        if "floor" in aim or "raise" in aim:
            floor = aim.get("floor", case.limits.floor) + share * aim.get("raise", 0)
            case = case.with_floor(floor)
        cases.append(case)
    return cases


def loads_of(tree: Tree, target: Target, share: float = 1.0) -> list[Load]:
    """As `cases_of`, for a `Reader`."""
    loads = []
    for aim in target:
        node, goals, weight = tree.duties[aim.get("duty", 0)]
        (case,), working = cases_of(goals, [aim], share), goals.working
        own = "case" in aim and not aim.keys() & {"closed", "finer"}
        priced = own and (aim["case"] < 0 or working.cases[aim["case"]] is working.energy_case)
        loads.append(Load(case, working, node, weight * priced, aim.get("allowance", 0.0)))
    return loads
