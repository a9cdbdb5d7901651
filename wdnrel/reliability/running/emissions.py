"""The greenhouse gases of laying pipes and of pumping."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wdnrel.errors import InputError, number
from wdnrel.problem.batch import LEAST_SUPPLIED, Batch
from wdnrel.problem.decisions.grids import cost_table
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.default import has_storage
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Measure
from wdnrel.problem.working import Working
from wdnrel.reliability.running.periods import periods
from wdnrel.support.display import as_call

_NEAR = 0.02  # a diameter this far outside the table is still one of its own


class Emissions(Measure):
    """What the new pipes embody, plus what the pumps' energy emits, in the unit of the rates.

    Parameters
    ----------
    pipes
        By diameter, the emissions of a unit length, interpolated linearly. They count for pipes
        that are sized, duplicated, replaced or given a diameter by a `Choice`, and for risers.
    energy
        The emissions of a kWh.
    years
        Of pumping, undiscounted. Default: those of the problem's `Energy`.
    loading
        The one that repeats all year. Default: that of the problem's `Energy`, or else the worst of
        its ordinary ones. Water that tanks lose over it is counted as pumped; if that is
        nearly all the water, the emissions are infinite.
    """

    name = "emissions"
    maximize = False

    def __init__(
        self,
        *,
        pipes: Mapping[float, float] | None = None,
        energy: float = 0.0,
        years: float | None = None,
        loading: Loading | str | None = None,
    ) -> None:
        self._pipes = () if pipes is None else cost_table(pipes, "Emissions pipes", "diameter")
        self._energy = number(energy, "Emissions energy", least=0)
        self._years = None if years is None else number(years, "Emissions years", above=0)
        self._loading = loading
        if not (self._pipes or self._energy):
            raise InputError("Emissions needs pipes={diameter: rate}, energy=rate, or both.")

    def _cases(self, working: Working) -> list[Case]:
        if self._loading is not None or not self._energy:
            return super()._cases(working)
        priced = working.energy_case
        return [priced] if priced else periods(working, super()._cases(working), repeat=True)

    def _span(self, working: Working) -> float:
        if self._years is not None:
            return self._years
        if working.statement.energy is None:
            raise InputError("Emissions needs years= of pumping, since the problem has no Energy.")
        return working.statement.energy.years

    def _check(self, working: Working) -> None:
        if self._energy:
            self._span(working)
            self._cases(working)
        offered = np.concatenate([part.diameters() for part in working.genes.parts])
        for diameter in offered if self._pipes else ():
            if not (1 - _NEAR) * self._pipes[0][0] <= diameter <= (1 + _NEAR) * self._pipes[-1][0]:
                raise InputError(
                    f"Emissions has no rate for pipes of {diameter:g} "
                    f"{working.structure.units.diameter}; add one to `pipes`."
                )

    def _solves(self, working: Working) -> int:
        more = (case for case in self._cases(working) if case.run_as not in working.cases)
        return sum(case.steps for case in more) if self._energy else 0

    def _score(self, batch: Batch) -> np.ndarray:
        working, total = batch.working, np.zeros(len(batch))
        for part, span in working.genes.shares if self._pipes else ():
            diameters, lengths = part.laid(batch.genes[:, span])
            rates = np.interp(diameters, *np.array(self._pipes).T) * (diameters > 0)
            total += np.ascontiguousarray(rates * lengths).sum(axis=1)
        if not self._energy:
            return total
        kilowatts = np.max([_mean_power(batch, case) for case in self._cases(working)], axis=0)
        return total + self._energy * kilowatts * 24 * 365 * self._span(working)

    def __repr__(self) -> str:
        rates = {"pipes": dict(self._pipes) or None, "energy": self._energy or None}
        return as_call("Emissions", **rates, years=self._years, loading=self._loading)


def _mean_power(batch: Batch, case: Case) -> np.ndarray:
    out = batch.simulate(case)
    kilowatts = out.energy / (case.clock.duration / 3600 or 1)
    own = batch.working.network._model.structure
    refilled = len(case.model.structure.pump_links) and has_storage(case.model, own)
    if case.extended and refilled and not case.tank_limits.recovery:  # or draining would save
        share = batch._share_supplied(case, out)
        kilowatts = np.where(share > LEAST_SUPPLIED, kilowatts / share, np.inf)
    return np.where(out.failed, np.inf, kilowatts)
