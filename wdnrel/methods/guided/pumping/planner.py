"""Propose plans and equipment from the responses around one design."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.pumping.annealing import Effort, annealed
from wdnrel.methods.guided.pumping.day import Day
from wdnrel.methods.guided.pumping.layout import SCHEDULED, Layout
from wdnrel.methods.guided.pumping.responses import Responses
from wdnrel.methods.guided.pumping.volumes import (
    LOWEST,
    LOWEST_IN_CUT,
    RECOVERY,
    TURNOVER,
    Volumes,
    forecast,
    work_for,
)
from wdnrel.search.linear.sensitivity import CUT_OFF

_TANK_PENALTY = 1.5  # a share of the cost, for a tank's whole range; as are the next three
_WEAR = 2e-6  # for one switching in a week, which keeps plans from chatter
_RISK = 0.02  # for pumps that EPANET once failed to solve at that hour
_CROWDING = 2.0  # for a whole day with two tanks full
_LEVEL_TRIALS, _SCHEDULE_TRIALS = 50, 200  # for each choice in a plan
_SOLVES_A_SWITCH = 60  # about, to measure the responses
_WEEK = 7 * 86400


class Planner:
    """A model of the tanks' volumes that agrees with what was seen of its own design."""

    def __init__(self, layout: Layout, seen: Day, scale: float, head: float) -> None:
        """Designs cost about `scale`, and a metre of missing head counts as the share `head`."""
        self.layout, self.scale, self.responses = layout, scale, Responses(layout, seen)
        self.depth = self.responses.top - self.responses.bottom
        self.plan = layout.plan(seen.genes)
        self.work = _SOLVES_A_SWITCH * len(layout.links) * len(layout.day.model.structure.links)
        tanks = np.tile(_TANK_PENALTY * scale / self.depth, 4)
        tanks *= np.tile(layout.widening(seen.genes), 4)  # or width would hide a lack of water
        heads, duration = (
            np.full(len(self.responses.watched), head * scale),
            layout.day.clock.duration,
        )
        self.model = self.responses.volumes()._replace(
            offset=self._limits(),
            penalty=np.r_[tanks, heads, heads],
            wear=_WEAR * scale * _WEEK / duration,
            risk=_RISK * scale,
            crowding=_CROWDING * scale / duration,
        )
        if seen.unsolved < 0:
            self.model = self.corrected(self.model, seen)

    def _limits(self) -> np.ndarray:
        layout, responses = self.layout, self.responses
        limits, structure = layout.day.tank_limits, layout.working.structure
        tanks, in_cut = np.zeros((4, len(self.depth))), np.zeros(len(responses.watched))
        tanks[RECOVERY] = 0 if limits.recovery or limits.period else np.inf
        tanks[TURNOVER] = np.nan_to_num(-limits.turnover[layout.sources] * self.depth, nan=np.inf)
        tanks[[LOWEST, LOWEST_IN_CUT]] = -responses.bottom
        if layout.cuts is not None:
            low = np.fmax(structure.min_level, layout.cuts.tank_limits.reserve)[layout.sources]
            tanks[LOWEST_IN_CUT] = -(structure.elevation[layout.tanks] + low) * structure.metres
            eased = layout.day.limits.floor[responses.watched]
            in_cut = (eased - layout.cuts.limits.floor[responses.watched]) * structure.metres
        tanks[:, ~responses.present] = np.inf
        return np.r_[tanks.ravel(), np.zeros(len(in_cut)), in_cut]

    def corrected(self, model: Volumes, seen: Day) -> Volumes:
        """The model, shifted to give the margins that were seen with this design's plan."""
        work, true = work_for(model), seen.junctions[:, self.responses.watched]
        forecast(model, self.layout.switches, self.layout.plan(seen.genes), work)
        at_first = model.start + model.offset[: work.tanks.size].reshape(4, -1)[LOWEST]
        work.tanks[LOWEST] = np.minimum(work.tanks[LOWEST], at_first)  # which a run counts too
        true = np.r_[seen.tanks.ravel(), true.ravel()]
        known = np.isfinite(true) & (np.abs(work.margins) < 1e8) & (true > -CUT_OFF)
        error = np.where(known, true, 0) - np.where(known, work.margins, 0)
        # With pumps on levels, a margin above the forecast is the luck of their cycles.
        tanks = error[: work.tanks.size].reshape(work.tanks.shape)
        tanks[:, self.layout.cycling] = tanks[:, self.layout.cycling].clip(max=0)
        return model._replace(offset=model.offset + error)

    def cost(self, plan: np.ndarray, model: Volumes | None = None) -> float:
        """That of the energy, by this model or the planner's own."""
        model = self.model if model is None else model
        work = work_for(model)
        forecast(model, self.layout.switches, plan, work)
        return float(work.cost[0])

    def wary(self, model: Volumes, share: float, drift: float = 0.0) -> Volumes:
        """The model, with this share of each tank's range kept in hand.

        Tanks on level controls must also stand a `drift`, as a share of their fall with no pumps.
        """
        spare = np.zeros(len(model.offset))
        spare[: 4 * len(self.depth)] = np.tile(share * self.depth, 4)
        # Pumps on levels end the day wherever their last cycle happens to leave the tank.
        spare[self.layout.cycling] *= 3
        rates = np.zeros(len(self.depth))
        rates[self.layout.cycling] = np.nan_to_num(np.abs(model.unfed)).mean(axis=0)[
            self.layout.cycling
        ]
        brim = model.top - 2 * share * self.depth - 1e-3
        return model._replace(offset=model.offset - spare, brim=brim, drift=drift * rates)

    def improved(
        self, model: Volumes, plan: np.ndarray, station: int | None, effort: Effort
    ) -> tuple[np.ndarray, float]:
        """Anneal one station's plan, or all. The effort's trials are a share of the usual, and its
        heat and tether are shares of the cost."""
        links = self.layout.switches
        free = np.flatnonzero((model.bit > 0) & ((model.station == station) | (station is None)))
        free = free[free < self.layout.decided]
        each = np.where(links.tank == SCHEDULED, _SCHEDULE_TRIALS, _LEVEL_TRIALS)
        trials = effort.trials * (each * links.periods)[free].sum()
        self.work += int(trials * model.base.size * (len(self.depth) + len(model.first_mode)) / 500)
        heat, tether = effort.heat * self.scale, effort.tether * self.scale
        return annealed(
            model, links, plan, free, effort._replace(trials=trials, heat=heat, tether=tether)
        )
