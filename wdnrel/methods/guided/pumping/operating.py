"""A round in which only the operation is decided: some plans, each mended until EPANET passes it.

Whether EPANET can solve a change of pumps is partly luck, but the same beginning always fares the
same. So a schedule is kept up to the slot that failed, and planned anew from there.
"""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.pumping.merit import Judge, is_sound, judge_of, keep
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.pumping.sighting import first_unsolved
from wdnrel.methods.guided.pumping.volumes import scheduled_bits
from wdnrel.methods.guided.state import Rounds, Sighting
from wdnrel.search.run import Run

_PLANS, _MOST_RUNS, _MOST_SIGHTINGS = 4, 40, 4  # in a round; and for each plan
_ROUGH_RUNS = 3  # where the model was measured on a day that ended early
_REMEMBERED = 8  # failures in each slot
_AFRESH, _MENDING, _LAXNESS = 0.5, 0.05, 0.2  # lengths of annealing; see `Effort`
# The range, as powers of ten, of wariness, heat, tether and the share of the fear of chatter.
_LOW, _HIGH = (-3.5, -2.3, -6.0, -2.0), (-1.8, -1.6, -3.3, 0.0)
_MENDING_HEAT, _MENDING_TETHER = 5e-3, 1e-4
_WARIER = 2.0  # after each miss of a limit
_NOISE = 0.01  # on each price, so that plans differ


def _pursued(context: tuple[Judge, Planner, Sighting, float], seed: int) -> Sighting | None:
    """The last that was seen of one plan, which is given up once it seems dearer than `bar`."""
    (judge, planner, centre, bar), rng = context, np.random.default_rng(seed)
    layout, slots = planner.layout, len(planner.layout.begins)
    wariness, heat, tether, fear = (10 ** rng.uniform(_LOW, _HIGH)).tolist()
    model = planner.model._replace(
        crowding=fear * planner.model.crowding,
        price=planner.model.price * rng.normal(1, _NOISE, slots),
        unsolved=np.full((slots, _REMEMBERED), -1),
    )
    kept = int(rng.integers(slots) * (rng.random() < 0.5) * is_sound(centre))
    effort = (_AFRESH, heat, tether, _LAXNESS, kept)
    plan, seen, sightings, known = planner.plan, None, 0, {centre["genes"].tobytes()}
    for _ in range(_ROUGH_RUNS if centre["lost"] else _MOST_RUNS):
        seed = int(rng.integers(1 << 63))
        plan, _ = planner.improved(planner.wary(model, wariness), plan, None, seed, *effort)
        genes = layout.operated(centre["genes"], plan)
        if genes.tobytes() in known:
            if not kept:
                break
            kept = int(rng.integers(kept // 2, kept))
        elif planner.cost(plan) > bar:
            break
        elif (slot := first_unsolved(layout, genes)) < 0:
            seen, sightings = judge.sight(genes, True), sightings + 1
            if is_sound(seen) or sightings == _MOST_SIGHTINGS:
                break
            if (slot := seen["unsolved"]) < 0 and not seen["lost"]:
                model, kept = planner.corrected(model, seen), int(rng.integers(slots // 2, slots))
                wariness *= _WARIER
        if genes.tobytes() not in known and slot >= 0:
            bits = scheduled_bits(layout.switches, plan, slot)
            model.unsolved[slot] = np.r_[bits, model.unsolved[slot, :-1]]
            kept = max(slot + 1 - int(rng.geometric(0.5)), 0)
        known.add(genes.tobytes())
        effort = (_MENDING, _MENDING_HEAT, _MENDING_TETHER, _LAXNESS, kept)
    if seen is None and centre["violation"] and (genes != centre["genes"]).any():
        return judge.sight(genes)  # it may still be a better place to measure
    return seen


def replanned(run: Run, rounds: Rounds) -> Sighting:
    """The best of the round, or its centre if it brings nothing."""
    centre, sound, judge = rounds["centre"], rounds["sound"], judge_of(run, rounds)
    planner = judge.planner(centre, run.rng)
    bar = np.inf
    if sound is not None and not judge.trades:
        bar = sound["cost"] - centre["cost"] + planner.cost(planner.plan)
    tasks = [(seed,) for seed in run.rng.integers(1 << 63, size=_PLANS).tolist()]
    sightings = []
    for seen in filter(None, run.workers.stream(_pursued, (judge, planner, centre, bar), tasks)):
        keep(run, rounds, seen)
        sightings.append(seen)
    return judge.best(sightings or [centre])
