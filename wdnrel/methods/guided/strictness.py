"""Keep in hand what a finer step, a tighter accuracy or the exported file takes from each limit."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.repair import Repair
from wdnrel.methods.guided.target import Aim, Target
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.violations import runs_to_pass
from wdnrel.search.linear.margins import columns_of, plain_margins, traced
from wdnrel.search.linear.reading import FAR

_MORE = 0.01  # metres, doubled at each further attempt: pumps on levels make a run partly luck
_MOST = 3.0  # metres; a greater difference is a collapse, which less may well prevent


def _taken(design: Batch, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """By column: what the stricter runs take from the margin, and the mask of those that fail."""
    own = least = traced(design, case)[1]
    for run in runs_to_pass(design, case, True, []):
        if (least := np.minimum(least, plain_margins(design, [case], run.out)[0])).min() < 0:
            break
    taken, near, missed = np.zeros(len(own)), own < FAR, least < 0
    tanks = columns_of(design.working).spans[TANK_LIMITS[0]].start
    near[:tanks] &= not missed[tanks:].any()  # or heads only show the tank's fault
    taken[near] = own[near] - least[near]
    return taken, missed


def allow_for_stricter_runs(repair: Repair, target: Target, attempt: int) -> bool:
    """Whether a design that holds also passes those runs. The target's allowances follow them;
    and where no allowance serves, a run that fails joins the target."""
    sound = True
    for aim, load in zip(list(target), repair.reader.loads, strict=True):
        if aim.keys() & {"measure", "closed", "finer"} or aim["case"] < 0:
            continue
        case, hopeless = load.working.cases[aim["case"]], True
        if not (case.extended or case.refinements):
            continue
        design = Batch(load.working, repair.tree.split(repair.design)[[load.node]])
        if case.extended:
            taken, missed = _taken(design, case)
            hopeless = missed.any() and (attempt > 1 or not 0 < taken[missed].max() < _MOST)
            taken = taken.clip(0, _MOST) + missed * (taken > 0) * _MORE * 2**attempt
            aim["allowance"] = np.maximum(taken, load.allowance) if missed.any() else taken
            sound &= not missed.any()
        for at, finer in enumerate(case.refinements if hopeless else ()):
            if design.violation([finer])[0] > 0:
                added, sound = Aim(case=aim["case"], duty=aim.get("duty", 0), finer=at), False
                target += [added] * all(
                    other.get("finer") != at or not _same(other, aim) for other in target
                )
                break
    return sound


def _same(one: Aim, other: Aim) -> bool:
    return (one.get("case"), one.get("duty", 0)) == (other.get("case"), other.get("duty", 0))
