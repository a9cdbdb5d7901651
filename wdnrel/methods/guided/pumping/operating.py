"""The turn of operation: plan the pumps on the tanks' volumes, and mend the plan until it holds.

Whether EPANET can solve a change of pumps is partly luck, but the same beginning always fares the
same. So a schedule is kept up to the slot that failed, and planned anew from there.
"""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.pumping.annealing import Effort
from wdnrel.methods.guided.pumping.day import Allowances, Day, first_unsolved, run_day
from wdnrel.methods.guided.pumping.equipment import items_of, reequipped
from wdnrel.methods.guided.pumping.layout import SCHEDULED, Layout, layout_of
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.pumping.volumes import scheduled_bits
from wdnrel.methods.guided.repair import NONE, Repair
from wdnrel.search.allowance import Allowance

_MOST_RUNS, _MOST_DAYS, _ROUGH_RUNS = 40, 4, 3  # the last where the measured day ended early
_REMEMBERED = 8  # failures in each slot
_MENDING, _LAXNESS = 0.1, 0.2  # a length of annealing; see `Effort`
# The range, as powers of ten, of wariness, heat, tether, the share of the fear of chatter, and the
# drift of tanks on level controls. Heat and tether are shares of the cost.
_LOW, _HIGH = (-3.5, -3.5, -6.0, -2.0, -2.7), (-1.6, -1.6, -3.3, 0.0, -1.8)
_MENDING_HEAT, _MENDING_TETHER = 0.3, 1e-4  # the first is a share of the plan's own heat
_WARIER = 2.0  # after each miss of a limit
_NOISE = 0.01  # on each price, so that plans differ
_HEAD, _PIPED_HEAD = (
    0.05,
    (-2.9, -1.6),
)  # shares of the cost, for a metre; and where pipes can buy it
_SLIGHT = 4.0  # metres that are for pipes to mend, not for the plan


class _Attempt:
    def __init__(self, repair: Repair, layout: Layout, node: int, rng: np.random.Generator) -> None:
        self._repair, self._layout, self._rng = repair, layout, rng
        loads = [load for load in repair.reader.loads if load.node == node]
        self._allowances: Allowances = [
            next((load.allowance for load in loads if case and load.case.name == case.name), 0.0)
            for case in (layout.day, layout.cuts)
        ]
        self._piped = len(repair.pipes.sizes) > 0
        self._head = 10 ** rng.uniform(*_PIPED_HEAD) if self._piped else _HEAD
        self.wariness, self.heat, self.tether, self.fear, self.drift = 10 ** rng.uniform(
            _LOW, _HIGH
        )

    def day(self, genes: np.ndarray, strictly: bool = False) -> Day:
        design = self._repair.reader.batch(np.tile(genes, len(self._repair.tree)), 0)
        seen = run_day(self._layout, design, self._allowances, strictly and not self._piped)
        self._repair.work += seen.work
        return seen

    def planner(self, seen: Day) -> Planner:
        planner = Planner(self._layout, seen, self._repair.scale, self._head)
        slots = len(self._layout.begins)
        planner.model = planner.model._replace(
            crowding=self.fear * planner.model.crowding,
            price=planner.model.price * self._rng.normal(1, _NOISE, slots),
            unsolved=np.full((slots, _REMEMBERED), -1),
        )
        return planner

    def is_settled(self, seen: Day) -> bool:
        slight = self._piped and seen.junctions.min() > -_SLIGHT and seen.tanks.min(initial=0) >= 0
        return seen.holds or (slight and seen.unsolved < 0)

    def replanned(
        self, planner: Planner, centre: Day, station: int | None, thrifty: bool
    ) -> np.ndarray:
        """The design with the last plan that was run. If `thrifty`, dearer ones are given up."""
        layout, rng, model, plan = self._layout, self._rng, planner.model, planner.plan
        slots, scheduled = len(layout.begins), (layout.switches.tank == SCHEDULED).any()
        kept = int(rng.integers(slots) * (rng.random() < 0.5) * centre.holds * scheduled)
        effort = Effort(0, 1.0, self.heat, self.tether, _LAXNESS, kept)
        found, days, known, bar = centre.genes, 0, {centre.genes.tobytes()}, planner.cost(plan)
        for _ in range(_ROUGH_RUNS if centre.unsolved >= 0 else _MOST_RUNS):
            wary = planner.wary(model, self.wariness, self.drift)
            plan, _ = planner.improved(
                wary, plan, station, effort._replace(seed=int(rng.integers(1 << 63)))
            )
            genes, slot = layout.operated(centre.genes, plan), -1
            if genes.tobytes() in known:
                if not kept:
                    break
                kept = int(rng.integers(kept // 2, kept))
            elif thrifty and planner.cost(plan) > bar:
                break
            elif not scheduled or (slot := first_unsolved(layout, genes)) < 0:
                found, seen, days = genes, self.day(genes, strictly=True), days + 1
                if self.is_settled(seen) or days == _MOST_DAYS:
                    break
                if (slot := seen.unsolved) < 0:
                    model, self.wariness = planner.corrected(model, seen), _WARIER * self.wariness
                    kept = int(rng.integers(slots // 2, slots)) * scheduled
            if slot >= 0:
                found = (
                    found if days or centre.holds else genes
                )  # a better place to measure, perhaps
                model.unsolved[slot] = np.r_[
                    scheduled_bits(layout.switches, plan, slot), model.unsolved[slot, :-1]
                ]
                kept = max(slot + 1 - int(rng.geometric(0.5)), 0) * scheduled
                self._repair.work += layout.day.work
            known.add(genes.tobytes())
            effort = Effort(0, _MENDING, _MENDING_HEAT * self.heat, _MENDING_TETHER, _LAXNESS, kept)
        return found


def plan_pumping(repair: Repair, spend: Allowance, rng: np.random.Generator) -> None:
    """A new plan for all stations or for one, perhaps with other equipment; pipes then follow."""
    tree = repair.tree
    node, goals, _ = tree.duties[tree.leading[rng.integers(len(tree.leading))]]
    layout, bar = layout_of(goals.working), repair.merit
    attempt = _Attempt(repair, layout, node, rng)
    seen = attempt.day(tree.split(repair.design)[node])
    planner, first, station = attempt.planner(seen), seen.genes, None
    if items_of(layout) and rng.random() < 0.5:
        wary = planner.wary(planner.model, attempt.wariness, attempt.drift)
        genes = reequipped(
            rng, planner, wary, first, everywhere=repair.deficit > _SLIGHT or rng.random() < 0.3
        )
        repair.work += planner.work
        if (genes != first).any():
            seen = attempt.day(genes)
            planner = attempt.planner(seen) if not attempt.is_settled(seen) else planner
    elif len(layout.cycling) and repair.deficit < _SLIGHT and rng.random() < 0.7:
        station = int(rng.choice(planner.responses.station[: layout.decided]))
    genes = seen.genes
    if seen.genes is first or not attempt.is_settled(seen):
        genes = attempt.replanned(planner, seen, station, repair.holds and seen.genes is first)
        repair.work += planner.work
    if (genes != first).any() and not spend.spent:
        repair.move_to(tree.with_node(repair.design, node, genes))
        if best := repair.mend(NONE, bar, rng, first_round=2):
            repair.go_back(best)
