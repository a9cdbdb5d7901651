"""Try other pumps, generators, tanks and settings on the tanks' volumes, each with its own plan."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided.pumping.annealing import Effort
from wdnrel.methods.guided.pumping.layout import Layout
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.pumping.volumes import Volumes
from wdnrel.problem.decisions.edits.part import EditPart
from wdnrel.problem.decisions.edits.properties import STANDBY

_TRIALS, _SWAPS = 36, 0.35  # in a round; and the share in which a work gives way
_HEAT, _WORTHWHILE = 5e-4, 3e-4  # shares of the cost


class _Change(NamedTuple):
    genes: np.ndarray
    station: int | None  # whose plan is made anew
    pumps_differ: bool


class _Item(NamedTuple):
    """A gene of equipment."""

    gene: int
    switch: int | None  # that it belongs to, or that fills its tank
    what: str  # the first property that it edits


def items_of(layout: Layout) -> list[_Item]:
    """Those of the problem."""
    structure, found = layout.working.structure, []
    switch_of = {structure.links[link]: at for at, link in enumerate(layout.links)}
    tanks = layout.switches.tank.tolist()
    filler = {structure.nodes[layout.tanks[t]]: tanks.index(t) for t in tanks if t >= 0}
    for part, span in layout.working.genes.shares:
        for at, gene in enumerate(part.genes if isinstance(part, EditPart) else ()):
            edits = [target for option in gene.options for target in option.edits]
            element, what = edits[-1] if edits else ("", "")
            what = "pump" if element in switch_of and what != STANDBY else what
            known = filler if what == "tank_diameter" else switch_of
            if len(gene.options) > 1:
                found.append(_Item(span.start + at, known.get(element), what))
    return found


def _drawn(
    rng: np.random.Generator,
    planner: Planner,
    genes: np.ndarray,
    items: list[_Item],
    paid: np.ndarray,
) -> _Change:
    """One change, or two that often pay only together; or a work gives way to another."""
    genes, stations, offered = genes.copy(), planner.responses.station, planner.layout.working.genes
    swap = paid.any() and rng.random() < _SWAPS
    chance = paid if swap else np.sqrt(offered.sizes[[item.gene for item in items]].clip(max=9))
    first = items[rng.choice(len(items), p=chance / chance.sum())]
    station = None if first.switch is None else int(stations[first.switch])
    near = [i for i in items if (None if i.switch is None else stations[i.switch]) == station]
    chosen = [first, *[near[rng.integers(len(near))]] * int(swap or rng.random() < 0.35)]
    for at, (gene, _, what) in enumerate(chosen):
        size, draw = offered.sizes[gene], rng.random()
        if genes[gene] and (draw < 0.2 or (swap and not at)):
            genes[gene] = 0
        elif what == "pump" or size == 2 or draw < 0.4:
            genes[gene] = (genes[gene] + rng.integers(1, size)) % size
        else:
            step = rng.choice((-1, 1)) * rng.geometric(min(8 / size, 1))
            genes[gene] = abs(min(genes[gene] + step, size - 1))
        if what == STANDBY and rng.random() < 0.6:  # a generator's price is mostly for the first
            others = [item.gene for item in near if item.what == STANDBY and item.gene != gene]
            genes[others] = rng.integers(2, size=len(others)) * genes[gene]
    genes = offered.canonical(genes[None])[0]
    return _Change(genes, station, any(item.what == "pump" for item in chosen))


def _tried(
    planner: Planner, model: Volumes, plan: np.ndarray, change: _Change, seed: int
) -> tuple[np.ndarray, float]:
    planner.work += planner.layout.day.work // 10
    changed = planner.responses.changed(
        model, change.genes, change.station if change.pumps_differ else None
    )
    starts, stations = [plan], planner.responses.station
    if change.station is None:
        return planner.improved(changed, plan, None, Effort(seed, 0.1, 0.0))
    if change.pumps_differ:  # a new pump may well take over the duty of another
        links = planner.layout.switches
        here = np.flatnonzero(stations[: planner.layout.decided] == change.station)
        for link, other in itertools.combinations(here, 2):
            if all(of[link] == of[other] for of in (links.tank, links.periods, links.most_starts)):
                swapped = plan.copy()
                swapped[[link, other]] = plan[[other, link]]
                starts.append(swapped)
    values = [
        planner.improved(changed, each, change.station, Effort(seed, 0, 0))[1] for each in starts
    ]
    return planner.improved(
        changed, starts[np.argmin(values)], change.station, Effort(seed, 1, _HEAT)
    )


def reequipped(
    rng: np.random.Generator, planner: Planner, model: Volumes, genes: np.ndarray
) -> list[np.ndarray]:
    """The design with the best of some changes at each station that gains by one, best first."""
    layout, plan = planner.layout, planner.plan
    items, capital = items_of(layout), layout.working.genes.capital
    without = np.tile(genes, (len(items), 1))
    without[np.arange(len(items)), [item.gene for item in items]] = 0
    paid = (capital(genes[None]) - capital(without)).clip(0)
    drawn = (_drawn(rng, planner, genes, items, paid) for _ in range(_TRIALS * bool(items)))
    changes = {change.genes.tobytes(): change for change in drawn if (change.genes != genes).any()}
    seed = int(rng.integers(1 << 63))  # one for all, or luck in annealing would hide a small gain

    def valued(change: _Change) -> tuple[float, np.ndarray]:
        own, value = _tried(planner, model, plan, change, seed)
        return value + capital(change.genes[None])[0], layout.operated(change.genes, own)

    # A new plan alone may gain, and that is no merit of the equipment.
    unchanged = functools.cache(lambda station: valued(_Change(genes, station, False))[0])
    best: dict[int | None, tuple[float, np.ndarray]] = {}
    for change in changes.values():
        if capital(change.genes[None])[0] < (now := unchanged(change.station)):
            value, design = valued(change)
            if now - value > best.get(change.station, [_WORTHWHILE * planner.scale])[0]:
                best[change.station] = now - value, design
    return [design for _, design in sorted(best.values(), key=lambda each: -each[0])]
