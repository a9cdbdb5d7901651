"""The stages that make a first design, and that put the latest forward to be scored."""

from __future__ import annotations

from functools import partial

import numpy as np

from wdnrel.methods.guided.candidate import NONE, TRIALS
from wdnrel.methods.guided.descent import FIRM, descend
from wdnrel.methods.guided.pumping.layout import can_plan
from wdnrel.methods.guided.pumping.operating import plan_pumping
from wdnrel.methods.guided.repair import BOLD, CAUTIOUS, GROWING, Repair
from wdnrel.methods.guided.rule_of_thumb import sized_by_gradient
from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.steering import steered
from wdnrel.methods.guided.strictness import allow_for_stricter_runs
from wdnrel.methods.guided.target import RAISES, Target, loads_of, missed_limits, with_room_to_spare
from wdnrel.problem.working import Working
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.budget import Stop
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.reading import Reader
from wdnrel.search.pricing import can_check_another
from wdnrel.search.run import Run
from wdnrel.search.scoring import LIMITS, violation
from wdnrel.search.verdict.estimates import last_scores

_SAFE_SHARES = (1.25, 1.7)  # of the target's raise
_ATTEMPTS = 6  # to mend what a cold solve or a stricter run shows
MENDABLE = 3.0  # metres of deficit, which a change of operation or equipment may well make up
_RISING = np.geomspace(0.02, 5, 5)  # penalties for a metre, as shares of the cost
_IN_HAND = np.geomspace(0.05, 0.5, 5)  # metres, against the luck of the pumps' cycles
_FEW_LOADINGS = 8
_BASINS = 4  # that are rounded to the catalogue


def is_lenient(working: Working) -> bool:
    """Where pumps are planned among pipes, small misses come and go with the luck of their cycles,
    and mending each with pipes would cost dearly. So they only count against a design."""
    few = len(working.cases) <= _FEW_LOADINGS
    return few and can_plan(working) and len(working.pipes.sizes) > 0


def reader_of(run: Run, target: Target, design: np.ndarray, share: float = 1.0) -> Reader:
    return Reader(run.tree, loads_of(run.tree, target, share), design)


def opened(run: Run, state: Search, warm: bool = True) -> Repair:
    """The latest design, solved in every loading."""
    return Repair(
        reader_of(run, state["target"], state["design"]), state["design"], warm, run.workers
    )


def start(run: Run, state: Search) -> bool:
    """The user's best design; or else the town as it stands, with new pipes sized by rule."""
    if len(run.archive):
        state["design"] = run.archive.genes([0])[0]
    else:
        state["design"] = np.tile(sized_by_gradient(run, state["target"]), len(run.tree))
    return False


def make_hold(
    repair: Repair, spend: Allowance, rng: np.random.Generator, rounds: range = CAUTIOUS
) -> None:
    """Mend what is missed as cheaply as may be."""
    if can_plan(repair.reader.working):
        # Pipes can make up for most misses, but some only at many times the cost of another plan.
        usual = repair.penalty
        opened = repair.everything() if is_lenient(repair.reader.working) else NONE
        for penalty, metres in zip(repair.scale * _RISING, _IN_HAND, strict=True):
            repair.penalty, repair.in_hand = penalty, metres
            if 0 < repair.deficit < 5 * MENDABLE and not spend.spent:
                repair.improve(opened, rng, GROWING[:3])
            if 0 < repair.deficit < 5 * MENDABLE and not spend.spent:
                # Equipment is dear to try, but no plan makes up for the lack of a generator.
                repair.attempt(partial(plan_pumping, equip=metres > _IN_HAND[1]), spend, rng)
        repair.penalty, repair.in_hand = usual, 0.0
    elif 0 < repair.deficit < MENDABLE and not repair.reader.working.genes.only_pipes:
        descend(repair, FIRM * repair.scale, np.inf, spend, rng, until_it_holds=True)
    for opened in (NONE, repair.everything()):
        if not repair.holds:
            repair.improve(opened, rng, rounds)


def _built(
    reader: Reader, design: np.ndarray, effort: int, seed: int, spend: Allowance
) -> tuple[float, np.ndarray]:
    repair, rng = Repair(reader, design), np.random.default_rng(seed)
    _build(repair, effort, spend, rng)
    return repair.merit, repair.design


def _build(repair: Repair, effort: int, spend: Allowance, rng: np.random.Generator) -> None:
    repair.effort = effort
    working = repair.reader.working
    if not repair.holds:
        repair.measure(np.flatnonzero(~working.genes.lasting) if can_plan(working) else NONE, rng)
    repair.improve(repair.everything(), rng)
    repair.trials = None
    make_hold(repair, spend, rng, GROWING)


def build(run: Run, state: Search, effort: int = TRIALS) -> bool:
    """Choose everything at once on the table, again and again, until the design holds."""
    repair = opened(run, state)
    held = repair.holds
    try:
        _build(repair, effort, allowances(run.budget, 1)[0], run.rng)
    except Stop:
        state["design"] = state["design"] if held else repair.design  # for `fall_back`
        raise
    state["design"] = repair.design
    return False


def round_basins(run: Run, state: Search) -> bool:
    """Build from the best basins of the linear programmes, and go on from the best design."""
    pipes, designs = (
        pipes_of(run.working),
        np.tile(state["design"], (len(state["pool"][:_BASINS]), 1)),
    )
    for design, basin in zip(designs, state["pool"], strict=False):
        design[: len(pipes.sizes)] = pipes.rounded_up(basin["mix"])
    build_from(run, state, designs, TRIALS)
    return False


def build_from(run: Run, state: Search, designs: np.ndarray, effort: int) -> None:
    """Each design side by side. The best becomes the latest."""
    seeds, spends = (
        run.rng.integers(1 << 62, size=len(designs)),
        allowances(run.budget, len(designs)),
    )
    tasks = [(design, effort, *task) for design, *task in zip(designs, seeds, spends, strict=True)]
    found = run.workers.map(_built, reader_of(run, state["target"], state["design"]), tasks)
    state["rivals"] = [design for _, design in sorted(found, key=lambda each: each[0])]
    state["design"] = [*state["rivals"], state["design"]][0]


def checked(run: Run, state: Search) -> Repair:
    """Check the latest design as its confirmation will, mend what that shows, and score it."""
    repair, spend = opened(run, state, warm=False), allowances(run.budget, 1)[0]
    design = run.canonical(state["design"][None])
    known, sound = run.cache.knows(design) and run.score(design)[0, LIMITS] == 0, False
    held, nodes = run.held(design[0]), run.tree.split(design[0])
    passed = {
        (at, nodes[repair.reader.node[at]].tobytes())
        for at, aim in enumerate(state["target"])
        if aim["duty"] in held
    }
    for attempt in range(_ATTEMPTS):
        if repair.holds and (
            sound := known or allow_for_stricter_runs(repair, state["target"], attempt, passed)
        ):
            break
        if repair.holds:
            repair = opened(run, state, warm=False)
        before, known = repair.deficit, False
        make_hold(repair, spend, run.rng, GROWING if attempt else CAUTIOUS)
        state["design"], stuck = repair.design, 0 < before < 2 * repair.deficit
        repair = opened(run, state, warm=False)
        if stuck or (spend.spent and run.archive.feasible):
            break
    design, target = run.canonical(repair.design[None]), state["target"]
    missed = violation(run.score(design, hold=run.tree.leading if sound else ()))[0] > 0
    if missed and sound and (late := run.missed(design[0])):
        aimed = {(aim["duty"], aim.get("case")) for aim in target}
        more = missed_limits(run.tree, design[0], late)
        if more := [aim for aim in more if (aim["duty"], aim["case"]) not in aimed]:
            target += more
            return checked(run, state)
    if missed and sound and any("raise" in aim for aim in state["target"]):
        # More junctions now lie on their limits, so each needs more in hand.
        steer(run, state)
        make_hold(repair := opened(run, state), spend, run.rng)
        state["design"] = repair.design
    return repair


def check(run: Run, state: Search) -> bool:
    """Score the latest design, if that has not been done."""
    if not run.cache.knows(run.canonical(state["design"][None])):
        checked(run, state)
    return False


def put_forward(run: Run, state: Search) -> bool:
    """Score the latest design and, in case it owes its samples to luck, some with more in hand."""
    design = checked(run, state).design
    for share in _SAFE_SHARES if run.goals.sampled_constraints else ():
        design = _raised(run, state["target"], design, share, GROWING)
    return False


def _raised(
    run: Run, target: Target, design: np.ndarray, share: float, rounds: range
) -> np.ndarray:
    repair = Repair(reader_of(run, target, design, share), design, True, run.workers)
    repair.improve(NONE if rounds.start else repair.everything(), run.rng, rounds)
    make_hold(repair, allowances(run.budget, 1)[0], run.rng, GROWING)
    run.score(run.canonical(repair.design[None]))
    return repair.design


def steer(run: Run, state: Search) -> bool:
    """Measure the constraints on the latest design, and correct the target."""
    state["target"] = steered(run, state["target"], state["design"])
    return False


def raise_limits(run: Run, state: Search) -> bool:
    """Designs for limits raised part of the way to what the largest pipes give, to seed a front."""
    notes, strongest = state["notes"], run.tree.split(state["design"].copy())
    strongest[:, : len(run.working.pipes.sizes)] = run.working.pipes.strongest()
    if not notes["steps"]:
        run.score(run.canonical(strongest.reshape(1, -1)))
    target = with_room_to_spare(run.goals, state["target"], strongest[-1])
    design = notes.get("genes", state["design"])
    notes["genes"] = _raised(run, target, design, RAISES[notes["steps"]], BOLD)
    state["rivals"].append(notes["genes"])
    notes["steps"] += 1
    return notes["steps"] < len(RAISES)


def fall_back(run: Run, state: Search) -> None:
    """Score the latest design, if the budget ended before it was put forward."""
    design, archive = run.canonical(state["design"][None]), run.archive
    cheaper = run.goals.least_cost and run.capital(design)[0] < archive.best
    if not run.cache.knows(design) and (
        not archive.feasible or (cheaper and can_check_another(run))
    ):
        archive.offer(design, last_scores(run, design))
