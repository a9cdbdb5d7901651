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
_RANDOM_TRIALS, _ALONE, _LOADINGS_TRIED = 6, 6, 4
_MOST_WORK = 5e4  # microseconds of a run; one of a random design can take ten times as long
_PATIENCE, _GAIN = 100, 0.01  # designs to try, and the least share of a violation to gain


def proven_impossible(working: Working) -> str | None:
    """Why no design can meet the limits, where the layout and the source heads alone show it."""
    if not (working.genes.only_pipes and len(working.genes.parameters)):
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
        wells = case.extended and len(working.model.tables.graph.inflows)
        if lifts or wells or (case.demand + case.extra_flow < 0).any():
            continue
        if case.background not in tops:  # the sources stand alike in all that share one
            out = Batch(working, working.genes.strongest()[None]).simulate(case)
            heads = out.highest_head[0, structure.junction_count :]
            tops[case.background] = (
                np.inf if out.failed[0] and case.extended else heads.max(initial=-np.inf)
            )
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


def tanks_not_held(working: Working, searched: bool = False) -> str | None:
    """The tanks that no trial design keeps up over an ordinary period; and the cure."""
    structure, genes = working.structure, working.genes
    usual, strongest, pipes = genes.encode({}), genes.strongest(), len(genes.pipes.sizes)
    # Each piece of equipment alone too, since a pump's last model may be weaker than the file's.
    each, trials = np.arange(len(usual)), [usual, strongest]
    trials += [
        np.where((each < pipes) | (each == g), strongest, usual) for g in each[pipes:][:_ALONE]
    ]
    # A search often finds a mixture of equipment that serves where these trials do not.
    telling = genes.only_pipes or (searched and genes.lasting.all())
    for case in dict.fromkeys(working.implicit + working.ordinary[: _LOADINGS_TRIED * telling]):
        if not (case.extended and case.tank_limits.stated):
            continue
        lost = []
        for trial in (Batch(working, row[None]) for row in trials):
            out = case.run(genes.parameters, trial.values, most_steps=case.most_steps)
            ranges = trial.tank_ranges(case)
            recovery, _, reserve = case.tank_limits.margins(out, ranges, False)[0]
            lost.append((np.minimum(recovery, reserve) < 0) & ~ranges.new[0])
            if not lost[-1].any():
                break
        else:
            tanks = [structure.nodes[structure.junction_count + at] for at in lost[0].nonzero()[0]]
            bill = " and Energy(loading='peak')" * (working.energy_case is not None)
            moment = f"to design for one moment alone, give loadings=[wr.Loading('peak')]{bill}"
            ease = f"if that asks too much, ease loading {case.name!r}"
            return (
                f"The file cannot keep water in {listed('tank', tanks)}, as it stands or with the "
                "strongest choices. Mend its pumps or their controls, or offer a PumpChoice; or, "
                f"{moment if case in working.implicit else ease}."
            )
    return None


def _missed_by_all(working: Working) -> str | None:
    """A limit that the file, its strongest design and some random ones all miss at one element."""
    genes, structure = working.genes, working.structure
    drawn = np.random.default_rng(0).integers(genes.sizes, size=(_RANDOM_TRIALS, len(genes.sizes)))
    values = genes.values(np.vstack([genes.encode({}), genes.strongest(), drawn]))
    for case in working.ordinary[:_LOADINGS_TRIED]:
        limits, count = case.limits, structure.junction_count
        known = genes.only_pipes and not (limits.has_ceiling or limits.on_velocity)
        if known or case.work > _MOST_WORK:
            continue
        out = case.run(genes.parameters, values, velocity=True, most_steps=case.most_steps)
        highest, ran = out.highest_head[:, :count], out.reached >= case.clock.duration
        for limit, kind, names, missed in (
            # At its best moment, so that a tank which a trial drains is not to blame.
            ("the lower limit", "junction", structure.junctions, highest < limits.needed),
            ("max_pressure", "junction", structure.junctions, highest > limits.ceiling),
            ("max_velocity", "pipe", structure.links, out.velocity > limits.fastest),
        )[genes.only_pipes :]:
            if ran.any() and len(at := np.flatnonzero(missed[ran].all(axis=0))):
                return f"{limit} at {listed(kind, [names[each] for each in at])} (in {case.name!r})"
    return None


def warn_of_reach(working: Working, workers: Workers, most_solves: float) -> bool:
    """Name the tanks and limits that no trial design serves. Return whether a limit is one."""
    if lost := tanks_not_held(working):
        warn(f"There may be no feasible design. {lost}")
    missed, cure = None, "Ease that limit there, with a dict by id, or offer more choices."
    if short := unserved(working, workers, most_solves):
        junctions = list(dict.fromkeys(name for names in short.values() for name in names))
        missed = f"the lower limit at {listed('junction', junctions)}"
        missed, cure = f"{missed} (in {listing(map(repr, short), 3)})", _CURE
    elif most_solves > (2 + _RANDOM_TRIALS) * sum(c.steps for c in working.ordinary):
        missed = _missed_by_all(working)
    if missed:
        warn(
            f"None of a few quick trial designs meets {missed}, so there may be no feasible "
            f"design. {cure}"
        )
    return bool(missed)


def has_stalled(working: Working, history: dict[str, list[float]], solves: int) -> bool:
    """Whether no design is feasible, and the last half of the search has come no nearer."""
    missed = np.array(history["violation"])
    if not len(missed) or not missed[-1]:
        return False
    since = history["solves"][int(np.argmax(missed * (1 - _GAIN) <= missed[-1]))]
    return solves > 2 * since + _PATIENCE * working.solves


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
