"""Propose plans and equipment from the responses around one design."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.pumping.annealing import Effort, annealed
from wdnrel.methods.guided.pumping.layout import SCHEDULED, Layout
from wdnrel.methods.guided.pumping.mains import FLOW_STEP, head_prices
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
from wdnrel.methods.guided.state import Sighting
from wdnrel.search.linear.sensitivity import CUT_OFF

# Shares of the cost: for a metre of head that pipes cannot buy, and for a tank's whole range.
HEAD_PENALTY, TANK_PENALTY = 0.05, 1.5
_WEAR = 2e-6  # for one switching in a week, which keeps plans from chatter
_RISK = 0.02  # for pumps that EPANET once failed to solve at that hour
_CROWDING = 2.0  # for a whole day with two tanks full
_DEAREST_MISS = np.array([0.1, 0.03])  # with a step less of a station's flow, and without one more
_LEVEL_TRIALS, _SCHEDULE_TRIALS = 25, 400  # for each choice in a plan
_WEEK = 7 * 86400


class Planner:
    """A model of the tanks' volumes that agrees with what was seen of its own design."""

    def __init__(self, layout: Layout, seen: Sighting, scale: float, thrift: float = 0) -> None:
        """See `Rounds` for the last two."""
        self.layout, self.scale, self.responses = layout, scale, Responses(layout, seen)
        self.depth = self.responses.top - self.responses.bottom
        self.plan = layout.plan(seen["genes"])
        watched, tanks = self.responses.watched, np.tile(TANK_PENALTY * scale / self.depth, 4)
        tanks *= np.tile(layout.widening(seen["genes"]), 4)  # or width would hide a lack of water
        heads = np.minimum(head_prices(layout.working, seen, watched), HEAD_PENALTY * scale)
        model, duration = self.responses.volumes(), layout.day.clock.duration
        self.model = model._replace(
            price=model.price + thrift,
            offset=self._limits(),
            penalty=np.r_[tanks, heads, heads],
            wear=_WEAR * scale * _WEEK / duration,
            risk=_RISK * scale,
            crowding=_CROWDING * scale / duration,
        )
        if not seen["lost"]:
            self.model = self.corrected(self.model, seen)

    def _limits(self) -> np.ndarray:
        layout, responses = self.layout, self.responses
        limits, structure = layout.day.tank_limits, layout.working.structure
        tanks, in_cut = np.zeros((4, len(self.depth))), np.zeros(len(responses.watched))
        tanks[RECOVERY] = 0 if limits.recovery else np.inf
        tanks[TURNOVER] = np.nan_to_num(-limits.turnover[layout.sources] * self.depth, nan=np.inf)
        tanks[[LOWEST, LOWEST_IN_CUT]] = -responses.bottom
        if layout.cuts is not None:
            low = np.fmax(structure.min_level, layout.cuts.tank_limits.reserve)[layout.sources]
            tanks[LOWEST_IN_CUT] = -(structure.elevation[layout.tanks] + low) * structure.metres
            eased = layout.day.limits.floor[responses.watched]
            in_cut = (eased - layout.cuts.limits.floor[responses.watched]) * structure.metres
        return np.r_[tanks.ravel(), np.zeros(len(in_cut)), in_cut]

    def corrected(self, model: Volumes, seen: Sighting) -> Volumes:
        """The model, shifted to give the margins that were seen with this design's plan."""
        work, true = work_for(model), seen["junctions"][:2, self.responses.watched]
        forecast(model, self.layout.switches, self.layout.plan(seen["genes"]), work)
        true = np.r_[seen["tanks"].ravel(), true.ravel()]
        known = np.isfinite(true) & (work.margins < 1e8) & (true > -CUT_OFF)
        error = np.where(known, true, 0) - np.where(known, work.margins, 0)
        # EPANET's tank stops at its floor, and so hides how much more water was wanted.
        tanks = error[: work.tanks.size].reshape(work.tanks.shape)
        # With pumps on levels, a margin above the forecast is the luck of their cycles.
        tanks[:, self.layout.cycling] = tanks[:, self.layout.cycling].clip(max=0)
        emptied = seen["tanks"][[LOWEST, LOWEST_IN_CUT]] <= 1e-3
        if seen["violation"] and emptied.any():
            tanks[:, emptied[0]] = tanks[:, emptied[0]].clip(max=0)
            tanks[LOWEST_IN_CUT, emptied[1]] = tanks[LOWEST_IN_CUT, emptied[1]].clip(max=0)
            error[tanks.size :] = error[tanks.size :].clip(-1.0)
        return model._replace(offset=model.offset + error)

    def cost(self, plan: np.ndarray, model: Volumes | None = None) -> float:
        """That of the energy and of any weight on age, by this model or the planner's own."""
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
        self,
        model: Volumes,
        plan: np.ndarray,
        station: int | None,
        seed: int,
        length: float,
        heat: float,
        tether: float = 0.0,
        laxness: float = 1.0,
        kept: int = 0,
    ) -> tuple[np.ndarray, float]:
        """Anneal one station's plan, or all. The heat and the tether are shares of the cost."""
        links = self.layout.switches
        free = np.flatnonzero((model.bit > 0) & ((model.station == station) | (station is None)))
        free = free[free < self.layout.decided]
        each = np.where(links.tank == SCHEDULED, _SCHEDULE_TRIALS, 2 * _LEVEL_TRIALS)
        trials = length * (each * links.periods)[free].sum()
        effort = Effort(seed, trials, heat * self.scale, tether * self.scale, laxness, kept)
        return annealed(model, links, plan, free, effort)

    def worth_of_flow(
        self, model: Volumes, plan: np.ndarray, station: int, seed: int
    ) -> np.ndarray:
        """What is lost if a station passes `FLOW_STEP` less, and gained with as much more."""
        values, bills = [], []
        for gain in (-FLOW_STEP, 0, FLOW_STEP):
            changed = self.responses.with_flow(model, station, gain)
            own, value = self.improved(changed, plan, station, seed, 1, 5e-4)
            values.append(value)
            bills.append(self.cost(own, changed))
        worth = np.maximum(-np.diff(values), max(values[1] - values[2], 0.0))
        # Beyond the bill it comes of penalties, and a miss can mostly be mended for less.
        return np.minimum(worth, np.maximum(self.scale * _DEAREST_MISS, -np.diff(bills)))
