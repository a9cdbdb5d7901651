"""What the default search knows between steps. The keys are part of the saved format."""

from __future__ import annotations

from typing import Literal, NotRequired, TypedDict

import numpy as np

from wdnrel.methods.guided.target import Target
from wdnrel.search.patience import Patience


class Basin(TypedDict):
    """A local optimum of the linear programmes, or the way to one."""

    mix: np.ndarray
    flow: np.ndarray | None  # by pipe, once solved
    estimate: float  # of its cost, with any penalty
    trust: float  # the share by which one step may change a flow
    active: list[int]  # the aims that bind
    steps: int
    done: bool


class Exploration(TypedDict):
    """The search for basins."""

    open: list[Basin]  # descents that were cut short
    idle: int  # descents since the last gain
    effort: float  # in `lp_seconds`
    patience: float  # as a share of the usual


class Walk(TypedDict):
    """One design on its way down, with every kind of gene free to change."""

    kind: Literal["fresh", "kicked", "given", "exact"]  # only the last must end sound
    first: np.ndarray
    genes: np.ndarray
    strictness: float  # the price of a metre of deficit, as a share of `Walks.scale`
    spare: float  # metres of head to keep in hand
    strain: float  # the price of tanks' strain
    tank_weight: float  # of small misses of tanks' limits
    rival: float  # the cost that it must be able to beat, to go on
    held: list[int]  # genes that stay as they are for the first rounds
    fixed: list[int]  # and those that do throughout
    steps: int
    idle: int
    cost: float  # of `genes`
    deficit: float  # likewise
    best: np.ndarray | None  # the cheapest design met that has no deficit
    best_cost: float
    watched: NotRequired[list[int]]  # of a long target, the places that are probed


class End(TypedDict):
    """Where a rough walk ended."""

    genes: np.ndarray
    promise: float  # about what it will cost once it is sound
    deficit: float
    tried: int  # the exact walks that have started from it
    kicks: int  # and the rough ones, which wear out the hope of better ends near it


class Walks(Patience):
    """All the walks of a search; its `Patience` counts rough ones."""

    first_solve: int
    scale: float  # about what a design costs
    walk: Walk | None  # the one under way
    waiting: list[np.ndarray]  # designs to walk from before any others
    ends: list[End]  # the best, best first
    fallback: End | None  # the cheapest design met that held at the rough step
    incumbent: np.ndarray | None  # the cheapest sound design
    least_cost: float
    latest: np.ndarray | None  # the last sound design


class Moments(TypedDict):
    """Some solved steps of a run, and the junctions or links for which each matters."""

    head: np.ndarray
    flow: np.ndarray
    closed: np.ndarray
    state: np.ndarray  # these three are by junction or link
    element: np.ndarray
    value: np.ndarray  # a junction's margin, or the share of the day for which a link is on


class Ages(TypedDict):
    """Of the water in a pumped design's day, in hours."""

    value: float  # of the measure, with a margin on its threshold
    inflow: np.ndarray  # by tank
    share: np.ndarray  # by tank: of all the water drawn, that in a metre of it
    stale: np.ndarray  # by pipe gene: how long water stays in it, times the measure where it leaves


class Figures(TypedDict):
    """What a pumped design is weighed by."""

    genes: np.ndarray
    cost: float
    energy: float  # what that would cost at the dearest tariff throughout
    ages: Ages | None


class Sighting(Figures):
    """What EPANET showed of a pumped design. Margins are the least, in metres."""

    violation: float
    unseen: float  # the part of it that no margin here shows
    lost: float  # if a run ended early, about the share of it that was left
    unsolved: int  # the slot in which EPANET failed, or -1
    thorough: bool  # whether it was also run tightly, as exported and at a fine step
    junctions: np.ndarray  # margins in the day, in its power cuts and in the other loadings
    tanks: np.ndarray  # margins; see `volumes.RECOVERY`
    level: np.ndarray  # slots x tanks
    on: np.ndarray  # slots x switches
    hours: np.ndarray  # of the critical power cuts
    in_cut: np.ndarray  # slots x tanks: the rise that is forecast for a cut
    moments: list[Moments]  # those of the switches, and then those of each run's junctions


class Rounds(Patience):
    """The planning of pumps on tank volumes."""

    scale: float  # about what a design costs
    centre: Sighting  # where the next round measures
    best: Sighting  # by cost with penalties
    secured: int  # the round in which a design was last made sound, or given up
    unsecured: bool  # whether `best` has yet to be
    sound: Sighting | None  # the best that is
    thrift: float  # the weight of `Figures.energy`, where there are other goals than cost
    freshness: float  # and that of an hour of age
    ends: list[Figures]  # of the legs with such weights; the first is the cheapest design


class Stage(Patience):
    """What the stage under way has noted. The next one starts afresh."""

    before: NotRequired[np.ndarray]  # a front's scores when its gain was last judged
    genes: NotRequired[np.ndarray]  # a front of the stage's own
    scores: NotRequired[np.ndarray]
    passes: NotRequired[np.ndarray]  # designs x hydrants
    safe: NotRequired[Sighting]  # the best of this leg's designs that will likely prove sound


class Plan(TypedDict):
    """The whole state."""

    plan: list[str]  # the stages to come, of which the first is under way
    stage: Stage
    target: Target
    pool: list[Basin]  # best first
    rounded: np.ndarray  # the pipes' genes of the latest sizing's designs, best first
    explore: NotRequired[Exploration]
    held: NotRequired[np.ndarray]  # the other genes, while pipes are sized
    walks: NotRequired[Walks]
    rounds: NotRequired[Rounds]
