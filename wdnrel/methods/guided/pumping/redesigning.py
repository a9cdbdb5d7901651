"""A round in which pipes or equipment change too, and the plan follows them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wdnrel.methods.guided.pumping.ageing import narrowed
from wdnrel.methods.guided.pumping.equipment import idle_purchases, refurnishings
from wdnrel.methods.guided.pumping.mains import Aim, Fitting
from wdnrel.methods.guided.pumping.merit import PIPED_HEAD, Judge, deficit, judge_of, runs_dry
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.state import Rounds, Sighting
from wdnrel.search.allowance import Allowance, allowances
from wdnrel.search.run import Run

_REPLANS, _REPAIRS, _SECURINGS = 3, 2, 5  # tries
_MOST_WEAKENED = 8  # pipes in a round
_SPARE, _SLIGHT = 0.05, 4.0  # metres; a slight deficit is for pipes to mend, not for the plan
_HEAD_PRICE = -1.0, 0.3  # as powers of ten of the usual; when low, the plan must find the head
_TO_REPAIR, _TO_SECURE = 1.5, 20  # times the usual price of head
_BEARABLE = 0.01  # of the cost, for pipes at the first of the sparing tries
# As powers of ten: the share of a tank's range kept in hand; see `Planner` for the rest.
_WARINESS, _WARINESS_TO_SECURE = (-2.3, -1.4), (-1.6, -1.1)
_BOLD_HEAT, _TIMID_HEAT = (-3.5, -2.5), (-3.7, -3.3)
_BOLD_TETHER, _TIMID_TETHER, _DRIFT = (-5.0, -3.3), (-4.0, -2.8), (-2.7, -1.8)
_NARROWINGS, _SPARING = 2, 0.85  # pipes in a round; the share of fittings that leave them so
_NUDGES, _NUDGING_WARINESS, _NUDGING_HEAT = 5, (-2.5, -1.6), (-3.2, -2.2)


def _changed(judge: Judge, genes: np.ndarray, was: np.ndarray, now: np.ndarray) -> np.ndarray:
    """A design, with what changed between two others."""
    return judge.working.genes.canonical(np.where(now == was, genes, now)[None])[0]


class _Attempt:
    """One worker's way from a design to a better one."""

    def __init__(self, judge: Judge, seed: int, allowance: Allowance) -> None:
        self._judge, self._rng, self._allowance = judge, np.random.default_rng(seed), allowance

    def _seed(self) -> int:
        return int(self._rng.integers(1 << 63))

    def _drawn(self, *ranges: tuple[float, float]) -> list[Any]:
        """A number from each range of powers of ten."""
        return [10 ** self._rng.uniform(*each) for each in ranges]

    def _planner(self, seen: Sighting) -> tuple[Planner, Sighting]:
        planner, seen = self._judge.planner(seen, self._rng), seen.copy()
        seen["in_cut"] = planner.model.in_cut[:, : len(planner.depth)].copy()
        return planner, seen

    def _fitting(self, station: np.ndarray | None = None) -> Fitting:
        spares = bool(self._judge.freshness) and self._rng.random() < _SPARING
        return Fitting(self._judge.layout, self._rng, self._allowance, station, spares)

    def _leaves_plan(self, seen: Sighting) -> bool:
        """Half of the time, if it works: a plan that is all new also risks new misses all over."""
        return seen["tanks"].min() >= 0 and deficit(seen) < 2 * _SLIGHT and self._rng.random() < 0.5

    def _planned(self, seen: Sighting, boldly: bool, locally: bool) -> Sighting:
        """The design with a new plan: `boldly`, with other equipment too; `locally`, only at the
        stations that fill the tanks which miss a limit."""
        (planner, seen), layout = self._planner(seen), self._judge.layout
        wariness = _WARINESS_TO_SECURE if seen["thorough"] and not boldly else _WARINESS
        model = planner.wary(planner.model, *self._drawn(wariness, _DRIFT))
        effort = self._drawn(
            *(_BOLD_HEAT, _BOLD_TETHER) if boldly else (_TIMID_HEAT, _TIMID_TETHER)
        )
        fills = np.isin(layout.switches.tank, np.flatnonzero(seen["tanks"].min(axis=0) < 0))
        plan = planner.plan
        for station in np.unique(planner.responses.station[fills & locally]).tolist() or [None]:
            plan, _ = planner.improved(model, plan, station, self._seed(), 1 + boldly, *effort)
        genes = replanned = layout.operated(seen["genes"], plan)
        for design in refurnishings(self._rng, planner, model, genes, plan) if boldly else ():
            genes = _changed(self._judge, genes, replanned, design)
        return self._judge.sight(genes, False, seen)

    def _refurnished(self, seen: Sighting) -> Sighting:
        """Other equipment at one station after another, where EPANET bears it out."""
        (planner, seen), judge, first = self._planner(seen), self._judge, seen["genes"]
        model = planner.wary(planner.model, *self._drawn(_NUDGING_WARINESS, _DRIFT))
        for design in refurnishings(self._rng, planner, model, first, planner.plan)[:_NUDGES]:
            tried = [judge.sight(_changed(judge, seen["genes"], first, design), False, seen)]
            if judge.worth(tried[0]) < judge.worth(seen) < judge.merit(tried[0]):
                if tried[0]["tanks"].min() < 0:
                    tried.append(self._planned(tried[0], False, True))
                if deficit(tried[-1]) > deficit(seen) + 1:
                    tried.append(self._repaired(tried[-1], _TO_REPAIR))
            seen = judge.best([seen, *tried])
        return seen

    def _refitted(self, seen: Sighting) -> Sighting:
        """The design with other pipes, where less would do or more would save energy."""
        rng, (planner, seen) = self._rng, self._planner(seen)
        seeds = rng.integers(1 << 63, size=len(planner.responses.stations)).tolist()
        model = planner.wary(planner.model, 10 ** _WARINESS[0])
        plan, _ = planner.improved(model, planner.plan, None, seeds[0], 0.5, 10 ** _TIMID_HEAT[0])
        worth = np.array([planner.worth_of_flow(model, plan, *each) for each in enumerate(seeds)])
        aim = Aim(_SPARE, PIPED_HEAD * self._judge.stake * self._drawn(_HEAD_PRICE)[0])
        weakened = int(rng.integers(2, _MOST_WEAKENED + 1))
        genes = self._fitting(planner.responses.station).refitted(seen, aim, worth, weakened)
        return self._judge.sight(genes, False, seen)

    def _repaired(self, seen: Sighting, urgency: float) -> Sighting:
        """Buy pipes for the head that is missed."""
        if not len(self._judge.working.pipes.sizes):
            return seen
        fitting = self._fitting()
        for attempt in range(1, _REPAIRS + 1):
            if not deficit(seen) or runs_dry(seen):
                break
            spare = _SPARE * attempt * (1 + seen["thorough"])
            genes = fitting.refitted(seen, Aim(spare, urgency * PIPED_HEAD * self._judge.stake))
            if (genes == seen["genes"]).all():
                break
            seen = self._judge.sight(genes, seen["thorough"], seen)
        return seen

    def _settled(self, seen: Sighting, boldly: bool) -> list[Sighting]:
        """The way to a plan that meets the limits, or nearly."""
        tried = []
        for attempt in range(_REPLANS):
            bold = boldly and not attempt
            tried.append(seen := self._planned(seen, bold, not bold and attempt < _REPLANS - 1))
            if seen["tanks"].min() >= 0 and deficit(seen) < _SLIGHT * 3**attempt:
                break
        return [*tried, self._repaired(seen, _TO_REPAIR)]

    def with_other_equipment(self, seen: Sighting) -> Sighting:
        if self._leaves_plan(seen):
            return self._refurnished(seen)
        return self._judge.best(self._settled(seen, True))

    def _freshened(self, seen: Sighting) -> Sighting:
        """Narrower pipes where old water lingers, wherever that is worth its price."""
        judge = self._judge
        for _ in range(_NARROWINGS if judge.freshness else 0):
            if not (ages := seen["ages"]) or not (odds := ages["stale"] ** 2).sum() > 0:
                break
            gene = int(self._rng.choice(len(odds), p=odds / odds.sum()))
            genes = narrowed(judge.layout, seen["genes"], gene, self._rng)
            if (genes == seen["genes"]).all():
                continue
            tried, bearable = judge.sight(genes, False, seen), deficit(seen) + 1
            # Where age is dear, no penalty would tell against head that cannot be bought back.
            if judge.merit(tried) < judge.merit(seen) and deficit(tried) > bearable:
                tried = self._repaired(tried, _TO_SECURE)
            if deficit(tried) <= bearable:
                seen = judge.best([seen, tried])
        return seen

    def with_other_pipes(self, seen: Sighting) -> Sighting:
        if not len(self._judge.working.pipes.sizes) or runs_dry(seen):
            return self.with_other_equipment(seen)
        if (fresher := self._freshened(seen)) is not seen:
            return fresher
        seen = self._refitted(seen)
        if self._leaves_plan(seen):
            return self._judge.best([seen, self._repaired(seen, _TO_REPAIR)])
        return self._judge.best([seen, *self._settled(seen, False)])

    def with_other_levels(self, seen: Sighting) -> Sighting:
        """New plans for one station at a time, so that one which EPANET faults spoils no other."""
        (planner, seen), judge, tried = self._planner(seen), self._judge, 0
        stations = 2 * [*range(len(planner.responses.stations))]
        for station in self._rng.permutation(stations).tolist():
            model = planner.wary(planner.model, *self._drawn(_NUDGING_WARINESS, _DRIFT))
            plan = planner.layout.plan(seen["genes"])
            effort = self._drawn(_NUDGING_HEAT, _BOLD_TETHER)
            plan, _ = planner.improved(model, plan, station, self._seed(), 2, *effort)
            genes = planner.layout.operated(seen["genes"], plan)
            if (genes != seen["genes"]).any():
                seen, tried = judge.best([seen, judge.sight(genes, False, seen)]), tried + 1
            if tried == _NUDGES:
                break
        return seen

    def _mended(self, seen: Sighting, bearable: float) -> Sighting:
        """With the pipes that it lacks, unless they lose more than this share of the cost."""
        judge, after = self._judge, self._repaired(seen, _TO_SECURE)
        return seen if judge.merit(after) > judge.merit(seen) + bearable * judge.scale else after

    def _replanned(self, seen: Sighting, sparingly: bool) -> Sighting:
        if not sparingly:
            return self._judge.best([self._settled(seen, False)[-1] for _ in range(2)])
        if seen["tanks"].min() >= 0:
            return self.with_other_levels(seen)
        return self._judge.best([self._planned(seen, False, True) for _ in range(_REPLANS)])

    def secured(self, seen: Sighting, sparingly: bool = False) -> Sighting:
        """Run a design thoroughly and mend what that shows. It may yet not be sound."""
        judge, beyond_pipes = self._judge, False
        for attempt in range(_SECURINGS):
            bearable = _BEARABLE * 2**attempt if sparingly else np.inf
            if attempt and (beyond_pipes or seen["tanks"].min() < 0):
                seen = self._replanned(seen, sparingly)
                if judge.trades and seen["tanks"].min() < 0:  # another leg is the better hope
                    break
            if not seen["thorough"]:
                seen = self._mended(without_idle_pumps(judge, seen), bearable)
            if not seen["thorough"] and not seen["violation"]:
                seen = judge.sight(seen["genes"], True, seen)
            if seen["thorough"]:
                seen = self._mended(seen, bearable)
            beyond_pipes = bool(seen["violation"])
            if not beyond_pipes and judge.layout.cuts is not None:
                every = judge.sight(seen["genes"], True)
                hours = np.union1d(every["hours"], seen["hours"])
                seen = every | {"hours": hours, "in_cut": seen["in_cut"]}
            if not seen["violation"] or seen["lost"]:
                break
        return seen

    def secured_sparingly(self, seen: Sighting) -> Sighting:
        """Other levels before dear pipes or a new plan, since a thorough run is partly luck."""
        return self.secured(self.with_other_levels(seen), True)


_Way = Callable[[_Attempt, Sighting], Sighting]


def _attempted(judge: Judge, job: tuple[_Way, Sighting], seed: int, left: Allowance) -> Sighting:
    return job[0](_Attempt(judge, seed, left), job[1])


def _side_by_side(run: Run, judge: Judge, *jobs: tuple[_Way, Sighting]) -> list[Sighting]:
    seeds = run.rng.integers(1 << 63, size=len(jobs)).tolist()
    tasks = zip(jobs, seeds, allowances(run.budget, len(jobs)), strict=True)
    return run.workers.map(_attempted, judge, tasks)


def without_idle_pumps(judge: Judge, seen: Sighting) -> Sighting:
    """A new plan can leave a new pump with nothing to do."""
    for gene in idle_purchases(judge.layout, seen):
        genes = seen["genes"].copy()
        genes[gene] = 0
        genes = judge.working.genes.canonical(genes[None])[0]
        seen = judge.best([seen, judge.sight(genes, False, seen)])
    return seen


def redesigned(run: Run, rounds: Rounds) -> Sighting:
    """The best of two kinds of change, and of both together if each gains."""
    judge, centre = judge_of(run, rounds), rounds["centre"]
    ways = [_Attempt.with_other_pipes, _Attempt.with_other_equipment, _Attempt.with_other_levels]
    del ways[-1 if runs_dry(centre) else (2 + rounds["steps"]) % 3]
    tried = _side_by_side(run, judge, *((way, centre) for way in ways))
    if max(map(judge.merit, tried)) < judge.merit(centre):
        first, second = (each["genes"] for each in tried)
        if (first != second)[second == centre["genes"]].any():
            both = _changed(judge, first, centre["genes"], second)
            tried.append(judge.sight(both, False, tried[1]))
    return without_idle_pumps(judge, judge.best(tried))


def secured(run: Run, rounds: Rounds, safe: Sighting | None) -> list[Sighting]:
    """Attempts to make the best design sound, and any `safe` one to fall back on."""
    best = rounds["best"]
    jobs: list[tuple[_Way, Sighting]] = [
        (_Attempt.secured_sparingly, best),
        (_Attempt.secured, best),
    ]
    if safe is not None and (safe["genes"] != best["genes"]).any():
        jobs.append((_Attempt.secured, safe))
    return _side_by_side(run, judge_of(run, rounds), *jobs)
