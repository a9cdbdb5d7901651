"""Compare sighted designs, whether or not they meet their limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided.pumping.ageing import with_ageing
from wdnrel.methods.guided.pumping.layout import Layout, layout_of
from wdnrel.methods.guided.pumping.planner import HEAD_PENALTY, TANK_PENALTY, Planner
from wdnrel.methods.guided.pumping.sighting import sight
from wdnrel.methods.guided.pumping.volumes import LOWEST, LOWEST_IN_CUT
from wdnrel.methods.guided.state import Figures, Rounds, Sighting
from wdnrel.problem.working import Working
from wdnrel.reliability.running.water_age import WaterAge
from wdnrel.search.run import Run

# Shares of the cost: for a metre of head that pipes may buy, for any miss of a tank's limits, and
# for a run that ends at once.
PIPED_HEAD, _ANY_MISS, _LOST = 0.012, 2e-3, 100.0
_DREGS = 0.5
_IN_HAND = 0.01  # of a tank's range; with pumps on levels, a finer run ends about so far off


def deficit(seen: Sighting) -> float:
    """Metres of head; neighbours fail together, so the worst junction counts most."""
    short = np.sort(-seen["junctions"].min(axis=0).clip(max=0))[::-1]
    return float(short @ (1 / np.arange(1, len(short) + 1)))


def runs_dry(seen: Sighting) -> bool:
    """Then its heads say nothing of its pipes."""
    return bool(seen["lost"] or seen["tanks"][[LOWEST, LOWEST_IN_CUT]].min() < 0)


def is_sound(seen: Sighting) -> bool:
    """Whether every limit holds, however the design is run."""
    return seen["thorough"] and not seen["violation"]


def hours_of(figures: Figures | None) -> float:
    """Its age, if that was measured."""
    return figures["ages"]["value"] if figures and figures["ages"] else 0.0


def age_measure(run: Run) -> WaterAge | None:
    """The first of the goals that is about water's age over the planned day."""
    ages = (measure for measure in run.goals.measures if isinstance(measure, WaterAge))
    day = layout_of(run.working).day
    return next((each for each in ages if run.working.case(each._loading) is day), None)


class Judge(NamedTuple):
    """Weighs designs; see `Rounds` for the weights. Workers get a copy."""

    working: Working
    scale: float
    thrift: float
    freshness: float
    age: WaterAge | None  # if it is being weighed
    first: Figures | None = None  # the cheapest design, from which trades set out

    @property
    def layout(self) -> Layout:
        return layout_of(self.working)

    @property
    def trades(self) -> bool:
        """Whether anything is weighed against cost."""
        return bool(self.thrift or self.freshness)

    def sight(
        self, genes: np.ndarray, thorough: bool = False, like: Sighting | None = None
    ) -> Sighting:
        return sight(self.working, genes, thorough, like, self.age)

    def worth(self, figures: Figures) -> float:
        """Cost, with the weights on energy and age."""
        age = hours_of(figures)
        # The last of the old water counts for more, or a front would stop just short of none.
        age += _DREGS * np.sqrt(age * hours_of(self.first))
        return figures["cost"] + self.thrift * figures["energy"] + self.freshness * age

    @property
    def stake(self) -> float:
        """What penalties are shares of. Mending a miss may cost energy and age, besides money."""
        return self.scale + (self.worth(self.first) - self.first["cost"] if self.first else 0.0)

    def _tank_margins(self, seen: Sighting) -> np.ndarray:
        """As shares of the tanks' ranges."""
        structure, sources = self.working.structure, self.layout.sources
        depth = (structure.max_level - structure.min_level)[sources] * structure.metres
        return seen["tanks"] / np.maximum(depth, 1e-9)

    def is_safe(self, seen: Sighting) -> bool:
        """Whether it needs no new plan, and so little else, to be made sound."""
        return not seen["violation"] and bool(self._tank_margins(seen).min() > _IN_HAND / 2)

    def merit(self, seen: Sighting) -> float:
        """Its worth, with penalties."""
        layout, margins = self.layout, self._tank_margins(seen)
        # A trade is made sound only once, and a new plan then would undo most of it.
        missed = (_IN_HAND * (self.trades and len(layout.cycling) > 0) - margins).clip(0)
        share = TANK_PENALTY * (missed * layout.widening(seen["genes"])).sum()
        share += _ANY_MISS * (margins < 0).any()
        share += HEAD_PENALTY * seen["unseen"] + _LOST * seen["lost"]
        share += (PIPED_HEAD if len(self.working.pipes.sizes) else HEAD_PENALTY) * deficit(seen)
        return float(self.worth(seen) + self.stake * share)

    def best(self, sightings: list[Sighting]) -> Sighting:
        return min(sightings, key=self.merit)

    def planner(self, seen: Sighting, rng: np.random.Generator) -> Planner:
        """One that weighs plans as `merit` does."""
        planner = Planner(self.layout, seen, self.scale, self.thrift)
        if self.age is not None and self.freshness and (ages := seen["ages"]):
            planner.model = with_ageing(planner.model, self.age, ages, self.freshness, rng)
        return planner


def judge_of(run: Run, rounds: Rounds) -> Judge:
    """With the weights as they stand."""
    weights = rounds["scale"], rounds["thrift"], rounds["freshness"]
    if not rounds["ends"]:
        return Judge(run.working, *weights, None)
    return Judge(run.working, *weights, age_measure(run), rounds["ends"][0])


def keep(run: Run, rounds: Rounds, seen: Sighting) -> None:
    """Put a design forward if it is sound."""
    if is_sound(seen):
        run.score(seen["genes"][None], hold=True)
        rounds["sound"] = judge_of(run, rounds).best([rounds["sound"] or seen, seen])
