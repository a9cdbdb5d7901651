"""Say before a search starts what it cannot achieve."""

from __future__ import annotations

import numpy as np

from wdnrel.errors import listing, warn
from wdnrel.hydraulics import codes
from wdnrel.problem.batch import Batch
from wdnrel.problem.cautions import tell
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Background
from wdnrel.problem.reach import unserved
from wdnrel.problem.working import Working
from wdnrel.support.display import amount, listed
from wdnrel.support.workers import Workers

_CURE = "To exempt them, use problem = problem.exempt(problem.out_of_reach())."


def proven_impossible(working: Working) -> str | None:
    """Why no design can meet the limits, where the layout and the source heads alone show it."""
    if not working.genes.only_pipes:
        return None
    structure = working.structure
    lifts = len(structure.pump_links) or (structure.link_kind == codes.PBV).any()
    tops: dict[Background, float] = {}
    for case in working.cases:
        lost = case.cut_off() & np.isfinite(case.limits.floor)
        lost &= case.demand + case.extra_flow > 0
        if lost.any():
            where = listed("junction", [structure.junctions[j] for j in np.flatnonzero(lost)])
            return f"no source reaches {where} in loading {case.name!r}. {_CURE}"
        if lifts or case.extended or (case.demand + case.extra_flow < 0).any():
            continue
        if case.background not in tops:  # the sources stand alike in all that share one
            out = Batch(working, working.genes.strongest()[None]).simulate(case)
            tops[case.background] = out.head[0, structure.junction_count :].max(initial=-np.inf)
        top = tops[case.background]
        high = np.flatnonzero(case.limits.floor > top)
        if len(high):
            worst = high[case.limits.floor[high].argmax()]
            limit = "min_head" if case.limits.floor_is_head[worst] else "min_pressure"
            where = listed("junction", [structure.junctions[j] for j in high])
            return (
                f"{limit} cannot be met at {where}"
                f" in loading {case.name!r}: {structure.junctions[worst]} needs a head of "
                f"{amount(case.limits.floor[worst])} {structure.units.length}, and the highest "
                f"source has {amount(top)}. {_CURE}"
            )
    return None


def tanks_not_held(working: Working) -> str | None:
    """Where the file's own simulation is judged, the tanks that it cannot keep up; and the cure."""
    structure, genes = working.structure, working.genes
    for case in (each for each in working.implicit if each.tank_limits.stated):
        trials = Batch(working, np.array([genes.encode({}), genes.strongest()]))
        out = case.run(genes.knobs, trials.values, most_steps=case.most_steps)
        margins = case.tank_limits.margins(out, trials.tank_ranges(case), False)
        lost = (margins < 0).any(axis=1) & ~trials.tank_ranges(case).new
        if lost.any(axis=1).all():
            tanks = [structure.nodes[structure.junction_count + at] for at in lost[0].nonzero()[0]]
            return (
                f"The file cannot keep water in {listed('tank', tanks)}, as it stands or with the "
                "strongest choices. Mend its pumps or their controls, or offer a PumpChoice; or, "
                "to design for one moment alone, give loadings=[wr.Loading('peak')]."
            )
    return None


def warn_of_reach(working: Working, workers: Workers, most_solves: float) -> None:
    """Name the tanks, or else the junctions, that no trial design serves."""
    if lost := tanks_not_held(working):
        warn(f"There may be no feasible design. {lost}")
    elif short := unserved(working, workers, most_solves):
        junctions = list(dict.fromkeys(name for names in short.values() for name in names))
        warn(
            f"None of a few quick trial designs meets the lower limit at "
            f"{listed('junction', junctions)} (in {listing(map(repr, short), 3)}), so there may "
            f"be no feasible design. {_CURE}"
        )


def warn_of_best(design: Design, workers: Workers, tight: np.ndarray) -> None:
    """Give its cautions, and name junctions that have no limit and are under suction."""
    _, cautions, sucked = design._inspected(workers, tight)
    working, structure = design._working, design._working.structure
    tell(cautions, design._told)
    if sucked:
        names = [structure.junctions[j] for j in np.unique(np.concatenate(list(sucked.values())))]
        when = f" (in {listing(map(repr, sucked), 3)})" * (len(working.cases) > 1)
        warn(
            f"The best design has negative pressure at {listed('junction', names)}{when}, where "
            "no limit forbids it. To set one, give min_pressure as a dict by junction."
        )
