"""How a walk sees designs: in the loadings that it watches, roughly, and corrected by true runs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wdnrel.methods.guided.operation.probe import (
    COST,
    FEW_CASES,
    FINE,
    HASTY,
    MARGINS,
    OWN,
    ROUGH,
    Probe,
    deficit,
)
from wdnrel.methods.guided.operation.strain import ordinary_day
from wdnrel.methods.guided.state import Walk
from wdnrel.methods.guided.target import Target
from wdnrel.problem.batch import Batch
from wdnrel.search.run import Run

_NEW_CASES = 3  # that join the watched ones at a time


class Gauge:
    """Probes designs for a walk, and tells `found` whenever that has a new `best`."""

    def __init__(
        self, run: Run, walk: Walk, target: Target, scale: float, found: Callable[[], None]
    ) -> None:
        self._run, self._walk, self._found = run, walk, found
        self._exact = walk["kind"] == "exact"
        self.is_hasty = walk["kind"] == "fresh" and not walk["steps"]
        self._probe = Probe(
            target,
            HASTY if self.is_hasty else ROUGH,
            walk["spare"],
            walk["strain"] * scale,
            tank_weight=walk["tank_weight"],
        )
        self.error: np.ndarray | float = 0.0  # what true runs last added to each margin
        if len(target) > FEW_CASES:
            if "watched" not in walk:
                cases, day = run.working.cases, ordinary_day(run.working.cases)
                always = [day, run.working.energy_case, cases[0]]
                walk["watched"] = [at for at, case in enumerate(cases) if case in always]
                self.learn(walk["genes"], tightest=_NEW_CASES)
            self._probe = self._probe._replace(only=tuple(walk["watched"]))

    def settle_on(self, centre: np.ndarray, nearly_sound: bool) -> np.ndarray:
        """Choose which new tanks must outlast emergencies, and give the centre's row."""
        run, probe = self._run, self._probe
        cases = [case for case in probe.cases(run.goals) if case.extended]
        emergency = next((case for case in cases if case.loading._is_emergency), None)
        built = []
        if emergency is not None:
            tanks = Batch(run.working, centre[None]).tank_ranges(emergency)
            probe = probe._replace(lasting=tuple(np.flatnonzero(tanks.new[0]).tolist()))
            built = np.flatnonzero(tanks.new[0] & tanks.present[0]).tolist()
        table = probe(run, centre[None])
        for tank in built:
            freed = probe._replace(lasting=tuple(other for other in probe.lasting if other != tank))
            if deficit(found := freed(run, centre[None])) < deficit(table) * 0.9:
                probe, table = freed, found
        self._probe, self.error = probe, 0.0
        if nearly_sound or self._exact:  # far from its limits, a design's error says little
            self._calibrate(centre, table[0])
        self._note_best(centre[None], table)
        return table[0]

    def __call__(self, designs: np.ndarray) -> np.ndarray:
        """Their rows, without the `error`."""
        table = self._probe(self._run, designs)
        self._note_best(designs, table)
        return table

    def effects(self, centre: np.ndarray, designs: np.ndarray) -> np.ndarray:
        """About how their rows differ from the centre's, for half the solves."""
        table = self._probe._replace(fidelity=HASTY)(self._run, np.vstack([centre, designs]))
        return table[1:] - table[0]

    def _at(self, fidelity: int) -> Probe:
        return self._probe._replace(fidelity=fidelity, strain=0.0)

    def _calibrate(self, genes: np.ndarray, row: np.ndarray) -> None:
        """Take the error of a design's row, against true runs, for that of the designs near it."""
        true = np.minimum(*(self._at(each)(self._run, genes[None])[0] for each in (OWN, FINE)))
        self.error = np.r_[0, (true - row)[MARGINS]]

    def _note_best(self, designs: np.ndarray, table: np.ndarray) -> None:
        costs = np.where(deficit(table + self.error) == 0, table[:, COST], np.inf)
        best, walk = costs.argmin(), self._walk
        if not costs[best] < walk["best_cost"]:
            return
        if self._exact:
            self._calibrate(designs[best], table[best])
            if deficit(table[best] + self.error) > 0:
                return
        if self._holds_unwatched(designs[best]):
            walk["best"] = self._run.working.genes.canonical(designs[[best]])[0]
            walk["best_cost"] = float(costs[best])
            self._found()

    def learn(self, genes: np.ndarray, tightest: int = 0) -> None:
        """Watch from now on the worst of the other loadings that a design fails, if any."""
        if "watched" not in self._walk:
            return
        working_set, watched = self._probe.working_set(self._run.goals), self._walk["watched"]
        working_set.check(Batch(self._run.working, genes[None]))
        worst = working_set.tightest[: max(tightest, working_set.failing)]
        watched += [at for at in worst if at not in watched][:_NEW_CASES]

    def _holds_unwatched(self, genes: np.ndarray) -> bool:
        """Whether a design that meets the watched loadings meets them all."""
        design = Batch(self._run.working, genes[None])
        probes = [self._at(OWN), self._at(FINE)] if self._exact else [self._probe]
        for probe in probes if self._probe.only else ():
            working_set = probe.working_set(self._run.goals)
            if working_set.screen(design)[0][0] > 0:
                self._walk["watched"] = sorted({*self._walk["watched"], working_set.order[0]})
                return False
        return True

    @property
    def is_outdated(self) -> bool:
        """Whether more loadings are watched now than this sees."""
        return len(self._walk.get("watched", ())) > len(self._probe.only or ())
