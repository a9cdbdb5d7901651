"""Keep in hand what a finer step, a tighter accuracy or the exported file takes from each limit."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.model import Traced
from wdnrel.methods.guided.repair import Repair
from wdnrel.methods.guided.target import Aim, Target
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.violations import runs_to_pass
from wdnrel.search.linear.margins import columns_of, plain_margins, traced
from wdnrel.search.linear.reading import FAR, Reader
from wdnrel.support.workers import Workers

_MORE = 0.01  # metres, doubled at each further attempt: pumps on levels make a run partly luck
_MOST_HOURS = 16
_MOST = 3.0  # metres; a greater difference is a collapse, which less may well prevent


def _critical_hours(design: Batch, case: Case, cuts: Traced) -> np.ndarray:
    """The power cuts in which some junction or tank comes nearest to its limit."""
    assert cuts.begins is not None
    bottom = np.where((tanks := design.tank_ranges(case)).present, tanks.bottom, -np.inf)[0]
    spare = (cuts.trace.head - np.r_[case.limits.floor, bottom]) * case.model.structure.metres
    near = np.argsort(spare.min(axis=0), kind="stable")[: (spare.min(axis=0) < _MOST).sum()]
    return np.array(list(dict.fromkeys(cuts.begins[spare[:, near].argmin(axis=0)]))[:_MOST_HOURS])


def _taken(reader: Reader, at: int, index: int, genes: np.ndarray) -> tuple[np.ndarray, ...]:
    """By column: what the stricter runs take from the margin, and the mask of those that fail.
    Of power cuts, also the critical hours."""
    working, hours = reader.loads[at].working, np.zeros(0, dtype=np.int64)
    design, case = Batch(working, genes[None]), working.cases[index]
    own = least = None if isinstance(case, PowerCutCase) else traced(design, case)[1]
    for run in runs_to_pass(design, case, True, []):
        margins = plain_margins(design, [case], run.out)[0]
        if run.begins is not None:
            hours = np.union1d(hours, _critical_hours(design, case, run)).astype(np.int64)
        own, least = margins if own is None else own, margins if least is None else least
        if (least := np.minimum(least, margins)).min() < 0:
            break
    assert own is not None and least is not None
    taken, near, missed = np.zeros(len(own)), own < FAR, least < 0
    tanks = columns_of(design.working).spans[TANK_LIMITS[0]].start
    near[:tanks] &= not missed[tanks:].any()  # or heads only show the tank's fault
    taken[near] = own[near] - least[near]
    return taken, missed, hours


def allow_for_stricter_runs(
    repair: Repair, target: Target, attempt: int, passed: set[tuple[int, bytes]]
) -> bool:
    """Whether a design that holds also passes those runs. The target's allowances follow them;
    and where no allowance serves, a run that fails joins the target.

    Aims are skipped with the genes that have `passed` them, to which more are added.
    """
    sound, loads, nodes = True, repair.reader.loads, repair.tree.split(repair.design)
    due = [
        (at, aim["case"], nodes[loads[at].node])
        for at, aim in enumerate(target)
        if not aim.keys() & {"measure", "closed", "finer"} and aim["case"] >= 0
        if (at, nodes[loads[at].node].tobytes()) not in passed
    ]
    long = [task for task in due if loads[task[0]].case.extended]
    found = iter((repair.workers or Workers(1)).map(_taken, repair.reader, long))
    for place, index, genes in due:
        aim, load = target[place], loads[place]
        case, hopeless = load.working.cases[index], True
        if not (case.extended or case.refinements):
            continue
        design = Batch(load.working, genes[None])
        if case.extended:
            taken, missed, hours = next(found)
            if len(hours):
                aim["hours"] = hours
            passed |= set() if missed.any() else {(place, genes.tobytes())}
            hopeless = missed.any() and (attempt > 1 or not 0 < taken[missed].max() < _MOST)
            hopeless &= not len(hours) or attempt > 1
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
