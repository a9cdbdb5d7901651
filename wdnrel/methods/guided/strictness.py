"""Keep in hand what a finer step, a tighter accuracy or the exported file takes from each limit."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.repair import Repair
from wdnrel.methods.guided.target import Target
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.violations import runs_to_pass
from wdnrel.search.linear.margins import columns_of, plain_margins, traced
from wdnrel.search.linear.reading import FAR

_MORE = 0.01  # metres, doubled at each further attempt: pumps on levels make a run partly luck
_DRY = 1e-4  # metres
_MOST = 3.0  # metres; a greater difference is a collapse, which less may well prevent


def allow_for_stricter_runs(repair: Repair, target: Target, attempt: int) -> bool:
    """Whether a design that holds also passes those runs. The target's allowances follow them."""
    sound = True
    for aim, load in zip(target, repair.reader.loads, strict=True):
        if not load.case.extended or "measure" in aim or "closed" in aim:
            continue
        case = load.working.cases[aim["case"]] if aim["case"] >= 0 else load.case
        design, found = Batch(load.working, repair.tree.split(repair.design)[[load.node]]), []
        found.append(traced(repair.reader.batch(repair.design, load.node), case)[1])
        for run in runs_to_pass(design, case, True, []):
            found.append(plain_margins(design, [case], run.out)[0])
            if found[-1].min() < 0:
                break
        least, near = np.min(found, axis=0), found[0] < FAR
        taken, tanks = np.zeros(len(least)), columns_of(load.working).spans[TANK_LIMITS[0]].start
        near[:tanks] &= least[tanks:].min(initial=1) > _DRY  # or heads only show the tank's fault
        least[tanks:] -= _DRY * (least.min() < 0)
        taken[near] = found[0][near] - least[near].clip(-_MOST)
        if (missed := least < 0).any():
            taken, sound = (
                np.maximum(taken + missed * near * _MORE * 2**attempt, load.allowance),
                False,
            )
        aim["allowance"] = taken.clip(0)
    return sound
