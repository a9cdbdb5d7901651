"""The stages that plan pumping: measure around a design, anneal, and let EPANET judge."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.operation.walks import only_cost
from wdnrel.methods.guided.pumping.equipment import items_of
from wdnrel.methods.guided.pumping.layout import AT_FIRST, SCHEDULED, START, STOP, Layout, layout_of
from wdnrel.methods.guided.pumping.merit import deficit, is_sound, judge_of, keep
from wdnrel.methods.guided.pumping.operating import replanned
from wdnrel.methods.guided.pumping.redesigning import redesigned, secured
from wdnrel.methods.guided.pumping.sighting import sight
from wdnrel.methods.guided.state import Plan, Rounds, Sighting
from wdnrel.problem.decisions.edits.part import EditPart
from wdnrel.problem.decisions.edits.properties import STANDBY
from wdnrel.search.patience import worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import score_designs

_WORTHWHILE, _CLEAR_GAIN, _BEARABLE_LOSS = 1e-3, 0.05, 0.01  # shares of the cost
_LEAST_PATIENCE, _MOST_PATIENCE, _GENES_A_ROUND = 3, 60, 8
_ASTRAY, _BETWEEN_SECURINGS = 4, 12  # rounds
_MENDABLE = 4.0  # metres of deficit
_FIRST_SHARE, _LAST_SHARE = 0.4, 0.8  # of the budget: by when a sound design is due, and the last
_SHARE_FOR_COST = 0.3  # of the budget, where there are other goals
_DAYS_IF_OPERATING, _DAYS_IF_REDESIGNING = 500, 300  # runs of all loadings; a fine one is 15
_WELL_FILLED = 0.6, 0.9  # shares of the levels on offer
_FEW = 50_000  # genes times work, at which walks can try every change in a moment


def _first_design(run: Run, layout: Layout) -> np.ndarray:
    """The town as it stands, with every generator, and pumps that keep the tanks well filled."""
    pipes, links = run.working.pipes, layout.switches
    genes = np.zeros(len(run.sizes), dtype=np.int64)
    genes[: len(pipes.sizes)] = np.where(pipes.gene_price[:, 0] > 0, pipes.sizes // 4, 0)
    for part, span in run.working.genes.shares:
        if isinstance(part, EditPart):
            genes[span] = part.encode({})
    genes[[item.gene for item in items_of(layout) if item.what == STANDBY]] = 1
    plan, on_level = layout.plan(genes), (links.tank != SCHEDULED)[:, None]
    start, stop = (share * links.choices[:, None] for share in _WELL_FILLED)
    plan[:, START], plan[:, STOP], plan[:, AT_FIRST] = np.where(on_level, start, 1), stop, 1
    return layout.operated(genes, plan)


def look_round(run: Run, state: Plan) -> bool:
    """Begin from the best of the designs given, or else from the town as it stands."""
    layout = layout_of(run.working)
    starts = [*state["rounded"][:-1], _first_design(run, layout)]  # the last is only the strongest
    sightings = run.workers.map(sight, run.working, [(genes,) for genes in starts])
    rounds = state["rounds"] = Rounds(
        steps=0,
        idle=0,
        scale=sightings[-1]["cost"] or 1.0,
        centre=sightings[0],
        best=sightings[0],
        secured=0,
        unsecured=True,
        sound=None,
        thrift=0.0,
        freshness=0.0,
        ends=[],
    )
    rounds["centre"] = rounds["best"] = judge_of(run, rounds).best(sightings)
    return False


def _is_due(run: Run, rounds: Rounds, last: bool) -> bool:
    """Whether the best design is worth making sound now, which takes as long as several rounds."""
    best, sound, spent = rounds["best"], rounds["sound"], run.budget.share_spent
    if not rounds["unsecured"] or is_sound(best):
        return False
    merit = judge_of(run, rounds).merit
    gain = np.inf if sound is None else merit(sound) - merit(best)
    gain, waited = gain / rounds["scale"], rounds["steps"] - rounds["secured"]
    if last or spent > _LAST_SHARE:
        return gain > 0
    if best["tanks"].min() < 0 or deficit(best) > _MENDABLE:
        return False
    if sound is None:
        return spent > _FIRST_SHARE or rounds["idle"] > 0 or not best["violation"]
    return waited >= _BETWEEN_SECURINGS and (
        gain > _CLEAR_GAIN or (gain > _WORTHWHILE and rounds["idle"] > 2)
    )


def is_affordable(run: Run) -> bool:
    """Whether the solves that are left will surely do for a round, or for securing a design."""
    layout = layout_of(run.working)
    days = _DAYS_IF_OPERATING if only_operates(run) else _DAYS_IF_REDESIGNING
    return run.budget.solves_left > days * (
        run.working.solves + len(layout.links) * len(layout.begins) // 8
    )


def secure(run: Run, rounds: Rounds, safe: Sighting | None = None) -> None:
    """Try to make the best design sound, and go on from what comes of that."""
    if not is_affordable(run):
        return
    rounds["unsecured"], rounds["secured"] = False, rounds["steps"]
    tried = secured(run, rounds, safe)
    for seen in tried:
        keep(run, rounds, seen)
    if kept := [seen for seen in (rounds["sound"], *tried) if seen and not seen["lost"]]:
        rounds["centre"] = rounds["best"] = judge_of(run, rounds).best(kept)


def only_operates(run: Run) -> bool:
    """Whether nothing is built."""
    return not len(run.working.pipes.sizes) and not items_of(layout_of(run.working))


def take_round(run: Run, rounds: Rounds, worthwhile: float = _WORTHWHILE) -> bool:
    """Return whether another is worth while, if a gain of this share of the cost is."""
    alone = only_operates(run)
    seen = (replanned if alone else redesigned)(run, rounds)
    if not seen["lost"] and seen["cost"] > 0 and rounds["sound"] is None:
        rounds["scale"] = seen["cost"]
    merit = judge_of(run, rounds).merit
    gain = (merit(rounds["best"]) - merit(seen)) / rounds["scale"]
    if gain > 0:
        rounds["best"], rounds["unsecured"] = seen, True
    patience = np.clip(len(run.sizes) // _GENES_A_ROUND, _LEAST_PATIENCE, _MOST_PATIENCE)
    going = worth_another(rounds, gain > worthwhile, int(patience))
    astray = rounds["idle"] % _ASTRAY == _ASTRAY - 1 or (not alone and gain < -_BEARABLE_LOSS)
    rounds["centre"] = rounds["best"] if astray or seen["lost"] else seen
    return going


def step(run: Run, state: Plan) -> bool:
    """One round for least cost."""
    rounds = state["rounds"]
    going = is_affordable(run) and take_round(run, rounds)
    going &= only_cost(run) or run.budget.share_spent < _SHARE_FOR_COST
    if not only_operates(run) and _is_due(run, rounds, not going):
        secure(run, rounds)
    return bool(going)


def hand_over(run: Run, state: Plan) -> bool:
    """Walks go on from the best design, unless it is sound and they would be too slow to help."""
    rounds, goals = state["rounds"], run.goals
    state["rounded"] = np.vstack([(rounds["sound"] or rounds["best"])["genes"], state["rounded"]])
    if rounds["sound"] is None:
        put_forward(run, rounds)
    elif len(run.sizes) * run.working.work > _FEW and not goals.sampled:
        state["plan"][1:] = [] if only_cost(run) else state["plan"][-1:]
    return False


def put_forward(run: Run, rounds: Rounds) -> None:
    """If nothing was made sound in time, offer what there is."""
    if rounds["sound"] is None:
        genes = rounds["best"]["genes"][None]
        run.archive.offer(genes, score_designs(run.goals, genes))
