"""The turn of operation: plan the pumps on the tanks' volumes, and mend the plan until it holds.

Whether EPANET can solve a change of pumps is partly luck, but the same beginning always fares the
same. So a schedule is kept up to the slot that failed, and planned anew from there.
"""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.candidate import NONE
from wdnrel.methods.guided.pumping.annealing import Effort
from wdnrel.methods.guided.pumping.day import Day, first_unsolved, run_day
from wdnrel.methods.guided.pumping.equipment import items_of, reequipped
from wdnrel.methods.guided.pumping.layout import SCHEDULED, Layout, layout_of
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.pumping.volumes import scheduled_bits
from wdnrel.methods.guided.repair import Repair
from wdnrel.search.allowance import Allowance

_MOST_RUNS, _MOST_DAYS, _ROUGH_RUNS = 40, 4, 3  # the last where the measured day ended early
_MOST_CHANGES = 5  # of equipment, that are run one after another
_REMEMBERED = 8  # failures in each slot
_MENDING, _LAXNESS = 0.1, 0.2  # a length of annealing; see `Effort`
# The range, as powers of ten, of wariness, heat, tether, the share of the fear of chatter, and the
# drift of tanks on level controls. Heat and tether are shares of the cost.
_LOW, _HIGH = (-3.5, -3.5, -6.0, -2.0, -2.7), (-1.6, -1.6, -3.3, 0.0, -1.8)
_MENDING_HEAT, _MENDING_TETHER = 0.3, 1e-4  # the first is a share of the plan's own heat
_WARIER = 2.0  # after each miss of a limit
_NOISE = 0.01  # on each price, so that plans differ
_HEAD, _MOST_HEAD = 0.05, 0.5  # of the cost, for a metre
_PIPED_HEAD = (-0.5, 0.2)  # where pipes can buy it: powers of ten of the repair's own penalty
_STRICT = 5.0  # times the cost; a greater penalty shows that a design must cost far more
_SLIGHT = 4.0  # metres that are for pipes to mend, not for the plan
_TANKS_AT_FIRST = 20  # times a lenient penalty, of the planner's own
_MENDS = 3


class _Attempt:
    """The days that are run around one design, on one model of its tanks' volumes."""

    def __init__(
        self, repair: Repair, layout: Layout, node: int, spend: Allowance, rng: np.random.Generator
    ) -> None:
        self._repair, self._layout, self._spend, self._rng = repair, layout, spend, rng
        loads = {
            load.case.name: load
            for load in reversed(repair.reader.loads)
            if load.working is layout.working
        }
        own = (loads[case.name] for case in (layout.day, layout.cuts) if case is not None)
        self._loads = [load._replace(allowance=load.allowance + repair.in_hand) for load in own]
        self._piped = len(repair.pipes.sizes) > 0
        lenient = self._piped and repair.penalty < repair.hard
        self._scale = max(repair.scale, lenient * repair.penalty / _STRICT)
        head = 10 ** rng.uniform(*_PIPED_HEAD) * repair.penalty / self._scale
        self._head = min(head, _MOST_HEAD) if lenient else _HEAD
        self._wariness, self._heat, self._tether, self._fear, self._drift = 10 ** rng.uniform(
            _LOW, _HIGH
        )
        self.best = self._run(repair.tree.split(repair.design)[node], strictly=False)
        self.planner = self._measured(self.best)

    def _run(self, genes: np.ndarray, strictly: bool = True) -> Day:
        design = self._repair.reader.batch(np.tile(genes, len(self._repair.tree)), 0)
        strictly &= not self._piped and self._spend.solves > self._layout.working.finer_solves
        seen = run_day(self._layout, design, self._loads, strictly)
        self._repair.work += seen.work
        return seen

    def _measured(self, seen: Day) -> Planner:
        planner = Planner(self._layout, seen, self._scale, self._head)
        slots = len(self._layout.begins)
        planner.model = planner.model._replace(
            crowding=self._fear * planner.model.crowding,
            price=planner.model.price * self._rng.normal(1, _NOISE, slots),
            unsolved=np.full((slots, _REMEMBERED), -1),
        )
        return planner

    def _rank(self, seen: Day) -> tuple[float, bool, float]:
        """Lower is better. Only pipes could make up for a miss."""
        tanks = self.planner.model.penalty[: seen.tanks.size] @ -seen.tanks.ravel().clip(max=0)
        tanks *= min(_TANKS_AT_FIRST * self._repair.penalty / self._repair.scale, 1)
        missed = tanks + self._head * self._scale * seen.shortfall
        reached = np.inf if seen.unsolved < 0 else seen.unsolved
        return -reached, not (self._piped or seen.holds), seen.cost + missed

    def _try(self, genes: np.ndarray) -> Day:
        seen = self._run(genes)
        self.best = min(self.best, seen, key=self._rank)
        return seen

    def is_settled(self, seen: Day) -> bool:
        slight = self._piped and seen.junctions.min() > -_SLIGHT and seen.tanks.min(initial=0) >= 0
        return seen.holds or (slight and seen.unsolved < 0)

    def reequip(self) -> None:
        """Other equipment at one station after another; or at all, while much is missed."""
        planner, first = (
            self.planner,
            self._layout.working.genes.canonical(self.best.genes[None])[0],
        )
        wary, at_once = (
            planner.wary(planner.model, self._wariness, self._drift),
            self._repair.deficit > _SLIGHT,
        )
        genes = self.best.genes
        for design in reequipped(self._rng, planner, wary, first)[
            : None if at_once else _MOST_CHANGES
        ]:
            genes = np.where(design == first, genes if at_once else self.best.genes, design)
            if not at_once:
                self._try(genes)
        if at_once and not self.is_settled(seen := self._try(genes)):
            self._repair.work, self.planner = self._repair.work + planner.work, self._measured(seen)
            self.replan(seen, None, _MOST_DAYS // 2)

    def replan(self, centre: Day, station: int | None, days: int) -> None:
        """Plan one station or all, and mend the plan until it settles or so many days are run."""
        layout, rng, planner = self._layout, self._rng, self.planner
        slots, scheduled = len(layout.begins), (layout.switches.tank == SCHEDULED).any()
        kept = int(rng.integers(slots) * (rng.random() < 0.5) * centre.holds * scheduled)
        effort, wariness = Effort(0, 1.0, self._heat, self._tether, _LAXNESS, kept), self._wariness
        model, plan, known = planner.model, layout.plan(centre.genes), {centre.genes.tobytes()}
        bar = planner.cost(plan) if centre.holds and not self._piped else np.inf
        for _ in range(_ROUGH_RUNS if centre.unsolved >= 0 else _MOST_RUNS):
            effort = effort._replace(seed=int(rng.integers(1 << 63)))
            plan, _ = planner.improved(
                planner.wary(model, wariness, self._drift), plan, station, effort
            )
            genes, slot = layout.operated(centre.genes, plan), -1
            if genes.tobytes() in known:
                if not kept:
                    return
                kept = int(rng.integers(kept // 2, kept))
            elif planner.cost(plan) > bar:
                return
            elif (
                not scheduled or centre.unsolved >= 0 or (slot := first_unsolved(layout, genes)) < 0
            ):
                seen, days = self._try(genes), days - 1
                if self.is_settled(seen) or not days:
                    return
                if (slot := seen.unsolved) < 0:
                    model, wariness = planner.corrected(model, seen), _WARIER * wariness
                    kept = int(rng.integers(slots // 2, slots)) * scheduled
            if slot >= 0:
                bits = scheduled_bits(layout.switches, plan, slot)
                model.unsolved[slot] = np.r_[bits, model.unsolved[slot, :-1]]
                kept = max(slot + 1 - int(rng.geometric(0.5)), 0) * scheduled
                self._repair.work += layout.day.work
            known.add(genes.tobytes())
            effort = Effort(
                0, _MENDING, _MENDING_HEAT * self._heat, _MENDING_TETHER, _LAXNESS, kept
            )


def plan_pumping(
    repair: Repair, spend: Allowance, rng: np.random.Generator, equip: bool = True
) -> None:
    """Other equipment, or a new plan for all stations or for each in turn; pipes then follow."""
    tree = repair.tree
    node, goals, _ = tree.duties[tree.leading[rng.integers(len(tree.leading))]]
    layout, bar = layout_of(goals.working), repair.merit
    attempt = _Attempt(repair, layout, node, spend, rng)
    first, stations = attempt.best, np.unique(attempt.planner.responses.station[: layout.decided])
    if equip and items_of(layout) and rng.random() < (0.4 if repair.deficit < _SLIGHT else 0.7):
        attempt.reequip()
    elif len(layout.cycling) and repair.deficit < _SLIGHT and rng.random() < 0.8:
        for station in rng.permutation(stations).tolist():
            attempt.replan(attempt.best, station, 1)
    else:
        attempt.replan(first, None, _MOST_DAYS)
    repair.work += attempt.planner.work
    if attempt.best is not first:
        repair.move_to(tree.with_node(repair.design, node, attempt.best.genes))
        repair.go_back(repair.mend(NONE, bar, rng, rounds=range(1, 1 + _MENDS)) or repair.save())
