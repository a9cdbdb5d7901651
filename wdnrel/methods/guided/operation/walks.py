"""The stages that walk: iterated local search on all the genes, for tanks and pumps.

Walks guess at a rough hydraulic step. From an end that sets a record, an exact walk corrects its
guesses by true runs, until the design is *sound*: its limits hold at the loadings' own step
and at a fine one.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from wdnrel.methods.evolutionary.ga import GA
from wdnrel.methods.guided.operation import kicks
from wdnrel.methods.guided.operation.probe import COST, FEW_CASES, ROUGH, Probe, are_sound
from wdnrel.methods.guided.operation.strain import ordinary_day
from wdnrel.methods.guided.operation.walk import FIRM, LAX, LENIENT, MENDABLE, advance, begin
from wdnrel.methods.guided.sizing.stages import SKETCH
from wdnrel.methods.guided.state import End, Plan, Walk, Walks
from wdnrel.problem.batch import Batch
from wdnrel.problem.measure import Cost
from wdnrel.search.patience import worth_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import score_designs

MANY_PIPES = 75  # a walk would size more too slowly, so linear programmes give it a start
_FRESH_STARTS, _KEPT_ENDS, _MOST_IDLE = 2, 20, 80
# Work is solves times links; this much takes about ten core-minutes on a small network.
_MOST_WORK = 1.2e9
_SHARE_FOR_COST, _SHARE_FOR_RUNGS = 0.35, 0.65  # where there is more to it than cost
_SHARE_OF_BUDGET = 0.9  # the rest of a user's budget is for the last exact walks
_WORTHWHILE, _CLEAR_GAIN = 2e-3, 0.03  # shares of the cost
# A kick goes to the end that gives most hope: of this share off its cost, less after each kick.
_HOPE, _STALE = 0.1, 8  # an end that was no gain counts as kicked this often
_KICKS_TO_RESTART, _SHARE_FOR_RESTARTS = 15, 0.65
_SHARE_FOR_SCOUT, _SCOUTS = 0.03, 50
_TRIES = 3  # exact walks from one end, which go different ways
_SPARE_HEADS = (0.5, 1.5, 3.0, 6.0, 12.0)  # metres
_STRAIN_PRICES = (0.4, 1.0, 2.5, 6.0)  # shares of the cost


def only_cost(run: Run) -> bool:
    """Whether walks see all that is asked."""
    return run.goals.least_cost and not run.goals.constraints


def _spent(run: Run, walks: Walks) -> float:
    """The share that is gone of the user's budget, or of the work that walks allow themselves."""
    work = (run.budget.solves - walks["first_solve"]) * len(run.working.structure.links)
    return max(work / _MOST_WORK, run.budget.share_spent / _SHARE_OF_BUDGET)


def set_out(run: Run, state: Plan) -> bool:
    """Find the scale of the costs, and take up the designs that the search began with."""
    scale = float(Probe(state["target"], ROUGH)(run, kicks.fresh(run)[0][None])[0, COST])
    given = state["rounded"][:-1]  # the last is only the strongest
    walks = state["walks"] = Walks(
        first_solve=run.budget.solves,
        scale=scale if scale > 0 else 1.0,
        walk=None,
        waiting=list(given[:_FRESH_STARTS]),
        steps=0,
        idle=0,
        ends=[],
        fallback=None,
        incumbent=None,
        least_cost=np.inf,
        latest=None,
    )
    for genes in given[are_sound(run, given)]:
        _keep(run, walks, genes, float(Batch(run.working, genes[None]).cost()[0]))
    if walks["incumbent"] is not None and not only_cost(run):  # the effort goes to the other goals
        state["plan"] = [stage for stage in state["plan"] if stage not in ("walk", "scout")]
    return False


def _keep(run: Run, walks: Walks, genes: np.ndarray, cost: float) -> None:
    """Put a sound design forward."""
    run.score(genes[None])
    walks["latest"] = genes
    if cost < walks["least_cost"]:
        walks["incumbent"], walks["least_cost"] = genes, cost


def _keep_best(run: Run, walks: Walks, walk: Walk) -> None:
    if walk["kind"] == "exact" and walk["best"] is not None:
        _keep(run, walks, walk["best"], walk["best_cost"])


def _walking(choose: Callable[[Run, Plan], Walk | None]) -> Callable[[Run, Plan], bool]:
    """A stage that takes each walk that `choose` gives to its end, until it gives none."""

    @functools.wraps(choose)
    def step(run: Run, state: Plan) -> bool:
        walks = state["walks"]
        walk = walks["walk"] = walks["walk"] or choose(run, state)
        if walk is None:
            return False
        found = functools.partial(_keep_best, run, walks, walk)
        going = advance(run, walk, state["target"], walks["scale"], found)
        if not going:
            walks["walk"] = _sequel(run, walks, walk)
        return True

    return step


def _record(walks: Walks) -> float:
    return walks["ends"][0]["promise"] if walks["ends"] else np.inf


def _sequel(run: Run, walks: Walks, walk: Walk) -> Walk | None:
    """Take note of how a walk ended, and give the one that must follow it, if any."""
    if walk["kind"] == "exact":
        if walk["best"] is None:
            _demote(walks, walk["first"])
        return None
    if walk["strain"]:
        return begin("exact", walk["genes"], 3 * FIRM, strain=walk["strain"])
    _rank(run, walks, walk)
    if walk["best"] is not None:
        _note_fallback(walks, walk["best"], walk["best_cost"])
    sites = run.working.genes.sites
    if walk["kind"] == "fresh" and sites and not walk["genes"][sites].any():
        # A lax penalty sheds tanks early, and no single move brings a good one back.
        return begin("given", walk["first"], FIRM, fixed=sites)
    return None


def _rank(run: Run, walks: Walks, walk: Walk) -> None:
    """Keep the end of a rough walk, if it is among the best and the best of its kind."""
    ends, scale, deficit = walks["ends"], walks["scale"], walk["deficit"]
    # What a firm penalty has left unmended costs more than that penalty to mend.
    promise = walk["cost"] + FIRM * scale * 2 * deficit
    record = not ends or promise < ends[0]["promise"] - _WORTHWHILE * scale
    worth_another(walks, record, _MOST_IDLE)
    genes = run.working.genes.canonical(walk["genes"][None])[0]
    newcomer = End(genes=genes, promise=promise, deficit=deficit, tried=0, kicks=0)
    if parent := next((end for end in ends if end["promise"] == walk["rival"]), None):
        _pass_on_hope(parent, newcomer, scale)
    kinds: dict[bytes, End] = {}
    for end in sorted([*ends, newcomer], key=lambda end: end["promise"]):
        kinds.setdefault(kicks.kind_of(run, end["genes"]), end)
    walks["ends"] = list(kinds.values())[:_KEPT_ENDS]


def _pass_on_hope(parent: End, child: End, scale: float) -> None:
    """A child that is a clear gain takes its parent's place; any other starts no fresher."""
    if child["promise"] < parent["promise"] - _WORTHWHILE * scale:
        parent["kicks"] += _STALE
    else:
        child["kicks"] = max(parent["kicks"], _STALE * (child["promise"] > parent["promise"]))


def _demote(walks: Walks, genes: np.ndarray) -> None:
    """An end that could not be made sound is not as good as it looked."""
    for end in walks["ends"]:
        if (end["genes"] == genes).all():
            end["promise"] += _CLEAR_GAIN * walks["scale"]
    walks["ends"].sort(key=lambda end: end["promise"])


def _note_fallback(walks: Walks, genes: np.ndarray, cost: float) -> None:
    if walks["fallback"] is None or cost < walks["fallback"]["promise"]:
        walks["fallback"] = End(genes=genes, promise=cost, deficit=0.0, tried=0, kicks=0)


def _make_sound(walks: Walks, gain: float, most_deficit: float, tries: int) -> Walk | None:
    """An exact walk from the best end that promises to save this share of the cost."""
    for end in walks["ends"]:
        promising = end["promise"] < walks["least_cost"] - gain * walks["scale"]
        if promising and end["deficit"] < most_deficit and end["tried"] < tries:
            end["tried"] += 1
            return begin("exact", end["genes"], FIRM / 2, rival=walks["least_cost"])
    return None


def _worth_exploring(run: Run, walks: Walks) -> bool:
    affordable = _spent(run, walks) < (1 if only_cost(run) else _SHARE_FOR_COST)
    patience = _FRESH_STARTS + min(2 * len(run.sizes) // 3, _MOST_IDLE)
    return not walks["steps"] or (affordable and walks["idle"] < patience)


def _from_given(walks: Walks) -> Walk | None:
    return begin("given", walks["waiting"].pop(0), FIRM) if walks["waiting"] else None


def _glance(state: Plan) -> Probe:
    return Probe(state["target"][:FEW_CASES], ROUGH, tank_weight=0.0)


def _is_restart_due(run: Run, walks: Walks) -> bool:
    """At first, every other time until a design is sound, and when kicks have stopped paying."""
    if walks["steps"] < _FRESH_STARTS or (walks["incumbent"] is None and walks["steps"] % 2):
        return True
    stalled = walks["idle"] % _KICKS_TO_RESTART == _KICKS_TO_RESTART - 1
    return stalled and _spent(run, walks) < _SHARE_FOR_RESTARTS


def _from_kick(run: Run, state: Plan) -> Walk | None:
    walks = state["walks"]
    if _is_restart_due(run, walks):
        return None
    ends, scale = walks["ends"], walks["scale"]
    end = min(ends, key=lambda end: end["promise"] - _HOPE * scale / (1 + end["kicks"]))
    end["kicks"] += 1
    bar = _record(walks) + _CLEAR_GAIN * scale
    good = [each["genes"] for each in ends if each["promise"] <= bar]
    genes, held = kicks.kicked(run, _glance(state), end["genes"], good)
    strictness = LAX * 2 ** int(run.rng.integers(3))
    return begin("kicked", genes, strictness, held=held, tank_weight=LENIENT, rival=end["promise"])


def _from_scratch(run: Run, state: Plan) -> Walk | None:
    """With many pipes, the stage gives way to their sizing and is taken up again after it."""
    genes, held = kicks.well_sited(run, _glance(state), state["walks"]["steps"])
    if len(run.working.pipes.sizes) <= MANY_PIPES:
        return begin("fresh", genes, LAX, held=held, tank_weight=LENIENT)
    _hold(run, state, genes)
    state["plan"][1:1] = [*SKETCH, "adopt", "walk"]
    return None


@_walking
def explore(run: Run, state: Plan) -> Walk | None:
    """Rough walks, while they set records. Exact ones are dear, and wait for a clear gain."""
    walks = state["walks"]
    if not _worth_exploring(run, walks):
        return None
    return (
        _make_sound(walks, _CLEAR_GAIN, MENDABLE, 1)
        or _from_given(walks)
        or _from_kick(run, state)
        or _from_scratch(run, state)
    )


@_walking
def settle(run: Run, state: Plan) -> Walk | None:
    """Make sound every end that may yet be the cheapest."""
    walks = state["walks"]
    tries = _TRIES if _spent(run, walks) < 1 / _SHARE_OF_BUDGET else 1
    return _make_sound(walks, 0.0, np.inf, 1) or _make_sound(walks, _WORTHWHILE, MENDABLE, tries)


def scout(run: Run, state: Plan) -> bool:
    """On a small problem, evolution can afford the jumps that walks cannot make."""
    if _spent(run, state["walks"]) < 3 * _SHARE_FOR_SCOUT:
        generations = 1 + int(_SHARE_FOR_SCOUT * _MOST_WORK / (_SCOUTS * run.working.work))
        method = GA(population=_SCOUTS, generations=generations, stall=10, restarts=2)
        found, _ = run.subsearch(method, run.starts, 0.5, objectives=(Cost(),), constraints=())
        if found.feasible:
            _note_fallback(state["walks"], found.genes([0])[0], found.best)
    return False


@_walking
def fall_back(run: Run, state: Plan) -> Walk | None:
    """Where a metre is worth far more than the penalty, walks leave feasible designs behind."""
    walks = state["walks"]
    left, walks["fallback"] = walks["fallback"], None
    if left is not None and left["promise"] < walks["least_cost"] - _WORTHWHILE * walks["scale"]:
        return begin("exact", left["genes"], 10 * FIRM)
    if walks["incumbent"] is None:  # the later stages have nothing to build on
        del state["plan"][1:]
    return None


def _hold(run: Run, state: Plan, genes: np.ndarray) -> None:
    pipes = len(run.working.pipes.sizes)
    state["rounded"], state["held"] = genes[None, :pipes], genes[pipes:]


def _sized(state: Plan) -> np.ndarray:
    return np.r_[state["rounded"][0], state["held"]]


def hold(run: Run, state: Plan) -> bool:
    """Hand the last sound design to the stages that size pipes."""
    latest = state["walks"]["latest"]
    assert latest is not None
    _hold(run, state, latest)
    return False


def adopt(run: Run, state: Plan) -> bool:
    """Start a rough walk from the pipes that were just sized."""
    state["walks"]["walk"] = begin("fresh", _sized(state), LAX, held=run.working.genes.sites)
    return False


@_walking
def mend(run: Run, state: Plan) -> Walk | None:
    """Walk from the pipes that were just sized to the target, tanks' limits included."""
    state["stage"]["steps"] += 1
    return begin("exact", _sized(state), FIRM) if state["stage"]["steps"] == 1 else None


def _next_rung(run: Run, state: Plan, rungs: tuple[float, ...]) -> tuple[np.ndarray, float] | None:
    """Where a ladder of dearer designs goes on from, and to; they seed the evolution after it."""
    walks, stage = state["walks"], state["stage"]
    foot = walks["latest"] if stage["steps"] else walks["incumbent"]
    met = run.goals.least_cost and run.archive.feasible
    over = stage["steps"] == len(rungs) or _spent(run, walks) > _SHARE_FOR_RUNGS
    if foot is None or met or over:
        return None
    walks["latest"] = None  # and stays so if this rung is out of reach, as the higher ones will be
    stage["steps"] += 1
    return foot, rungs[stage["steps"] - 1]


@_walking
def climb_spare(run: Run, state: Plan) -> Walk | None:
    """Designs with more and more head to spare."""
    rung = _next_rung(run, state, _SPARE_HEADS)
    return begin("exact", rung[0], FIRM / 4, spare=rung[1]) if rung else None


@_walking
def climb_strain(run: Run, state: Plan) -> Walk | None:
    """Designs whose tanks stand a change in demand better and better."""
    strained = run.goals.sampled and ordinary_day(run.working.cases) is not None
    rung = _next_rung(run, state, _STRAIN_PRICES) if strained else None
    if rung is None:
        return None
    # Tanks must pass through unsound states to change much, so this walk starts rough.
    return begin("given", rung[0], 3 * LAX, strain=rung[1])


def put_forward(run: Run, walks: Walks) -> None:
    """If nothing was made sound in time, offer what there is."""
    if walks["incumbent"] is None:
        rough = [end["genes"] for end in walks["ends"]]
        if walk := walks["walk"]:
            rough += [genes for genes in (walk["genes"], walk["best"]) if genes is not None]
        for genes in (run.working.genes.canonical(each[None]) for each in rough):
            run.archive.offer(genes, score_designs(run.goals, genes))
