"""Measure, by single solves along a design's own day, how tanks, bill and pressures respond."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.methods.guided.pumping.day import Day
from wdnrel.methods.guided.pumping.layout import Layout
from wdnrel.methods.guided.pumping.volumes import Volumes
from wdnrel.problem.batch import Batch
from wdnrel.search.linear.sensitivity import CUT_OFF

_EVERY_SLOT, _KINDS = 24, 12  # more slots than the first are sorted into this many kinds
_COUPLED, _MOST_TOGETHER = 0.08, 4  # a share of another's flow; links in one station
_INSIDE, _NUDGE = 0.02, 0.25  # shares of a tank's range
_MOST_WATCHED, _FAR, _ALIKE = 24, 12.0, 1.0  # junctions; and metres
_SAME_RISE = 0.02  # as a share
_UNFORESEEN = 2.0  # metres
_HOUR = 3600


class Solved(NamedTuple):
    """Rows of responses, with every limited junction; NaN where EPANET failed."""

    response: np.ndarray
    flow: np.ndarray  # through the switches


class Bench:
    """One design, to be solved at any slot with any switches on and any levels."""

    def __init__(self, layout: Layout, genes: np.ndarray) -> None:
        self._layout, self.state = layout, layout.state(genes)
        self.free = self.state[layout.states] == parameters.AS_IN_FILE
        self.areas = layout.areas(self.state)
        floors = self.state[layout.day.model.parameters.at(parameters.TANK_FLOOR, layout.sources)]
        own = layout.day.model.structure.elevation[layout.tanks]
        self._floors = np.where(np.isnan(floors), own, floors)

    def in_cut(self) -> tuple[Bench, np.ndarray]:
        """The design without power, and the switches that may be on then."""
        cut, layout = object.__new__(Bench), self._layout
        assert layout.cuts is not None
        vars(cut).update(vars(self), state=layout.cuts.model.without_power(self.state))
        cut.free = cut.state[layout.states] == parameters.AS_IN_FILE
        return cut, self.free & (cut.state[layout.states] != parameters.HELD_CLOSED)

    def __call__(self, slots: np.ndarray, on: np.ndarray, levels: np.ndarray) -> Solved:
        layout, model = self._layout, self._layout.moment
        structure, metres = model.structure, model.structure.metres
        where = np.r_[
            layout.states[self.free], model.parameters.at(parameters.LEVEL, layout.sources)
        ]
        held = np.where(
            (on != layout.reversed)[:, self.free], parameters.HELD_OPEN, parameters.HELD_CLOSED
        )
        values = np.c_[held, levels / metres - self._floors]
        resume = np.full((len(slots), 1 + len(structure.switching)), np.nan)
        resume[:, 0] = layout.begins[slots]
        parts, done = [], 0
        while done < len(slots):  # the rows after one that fails are left undone
            out = model.run(self.state, where, values[done:], resume=resume[done:], flow=True)
            count = int((out.steps > 0).sum())
            parts.append(Output(*(array[:count] for array in out)))
            done += count
        out = Output(*map(np.concatenate, zip(*parts, strict=True)))
        rise = out.highest_head[:, layout.tanks] - out.head[:, layout.tanks]
        rise *= np.where(out.final_head[:, layout.sources] > out.head[:, layout.tanks], 1, -1)
        margins = (layout.day.limits.margins(out) * metres).clip(-CUT_OFF, 10 * CUT_OFF)
        response = np.c_[rise * metres, self._spending(slots, out), margins]
        response[out.failed] = np.nan
        return Solved(response, out.flow[:, layout.links])

    def _spending(self, slots: np.ndarray, out: Output) -> np.ndarray:
        layout, none = self._layout, np.zeros(len(slots))
        energy, structure = layout.working.statement.energy, layout.moment.structure
        if energy is None:
            return np.c_[none, none]
        running = energy._present_value(out._replace(peak=none), structure)
        peak = energy._present_value(out._replace(bill=none, energy=none), structure)
        return np.c_[running / layout.day.clock.duration / layout.price[slots], peak]


def _kinds(layout: Layout, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slots that are measured, and for every slot the one among them that is most like it."""
    if len(on) <= _EVERY_SLOT:
        return np.arange(len(on)), np.arange(len(on))
    demand = 4 * layout.demand / max(np.ptp(layout.demand), 1e-12)
    points = np.c_[on, demand, 3 * layout.price]
    gaps = np.abs(points[:, None] - points).sum(axis=2) ** 2
    chosen = [int(layout.demand.argmax())]
    while len(chosen) < _KINDS:
        chosen.append(int(np.minimum(gaps, gaps[chosen].min(axis=0)).sum(axis=1).argmin()))
    return np.array(chosen), gaps[chosen].argmin(axis=0)


def _stations(layout: Layout, bench: Bench, levels: np.ndarray) -> list[list[int]]:
    """Switches that change each other's flow too much for their effects to add."""
    structure, count = layout.day.model.structure, len(layout.links)
    on = ~np.eye(count + 1, count, -1, dtype=bool)
    slot = int(layout.demand.argmax())
    flow = np.abs(bench(np.full(len(on), slot), on, np.tile(levels[slot], (len(on), 1))).flow)
    pull = np.abs(flow[1:] - flow[0]) / np.maximum(np.maximum(flow[1:], flow[0]), 1e-9)
    ends = np.c_[structure.start, structure.end][layout.links]
    pull = np.maximum(pull, pull.T) + 2 * (ends[:, None] == ends).all(axis=2)
    groups = [[link] for link in range(count)]
    for a, b in sorted(itertools.combinations(range(count), 2), key=lambda pair: -pull[pair]):
        joined = groups[a] + groups[b]
        small = bench.free[joined].sum() <= _MOST_TOGETHER and len(joined) <= 2 * _MOST_TOGETHER
        if groups[a] is not groups[b] and pull[a, b] > _COUPLED and small:
            for link in joined:
                groups[link] = joined
    return [sorted(group) for link, group in enumerate(groups) if link == min(group)]


class Responses:
    """The measurements around one design, from which `Volumes` are made."""

    def __init__(self, layout: Layout, seen: Day) -> None:
        self.layout, self._bench = layout, Bench(layout, seen.genes)
        bench, metres = self._bench, layout.working.structure.metres
        ranges = Batch(layout.working, seen.genes[None]).tank_ranges(layout.day)
        self.bottom, self.top, self.start = (
            of[0, layout.sources] * metres for of in (ranges.bottom, ranges.top, ranges.start)
        )
        self.present = ranges.present[0, layout.sources]
        inside = _INSIDE * (self.top - self.bottom)
        self._about = seen.level.clip(self.bottom + inside, self.top - inside)
        self._on = seen.on & bench.free
        self._slots, self._kind = _kinds(layout, self._on)
        self.stations = _stations(layout, bench, self._about)
        self.station, self._bit = np.zeros((2, len(layout.links)), dtype=np.int64)
        for at, links in enumerate(self.stations):
            self.station[links], self._bit[links] = at, 1 << np.arange(len(links))
        self._first = np.cumsum([0, *(1 << len(links) for links in self.stations)])
        self._own = self._at_own_slots()
        self._centre = self._own[self._slots]
        self._least = self._own[:, len(self.top) + 2 :].min(axis=0)
        self._columns = np.arange(self._own.shape[1])
        self._by_mode = np.hstack([self._modes(bench, at) for at in range(len(self.stations))])
        self._by_level, self._when_full = self._level_effects()
        self._feeder, self._unfed = self._feeders()
        self._watch(seen)
        self._in_cut = self._cut(bench)

    def _at_own_slots(self) -> np.ndarray:
        slots = np.arange(len(self._on))
        own = self._bench(slots, self._on, self._about).response
        if len(failed := np.flatnonzero(np.isnan(own[:, 0]))):
            self._on[failed] = False
            own[failed] = self._bench(failed, self._on[failed], self._about[failed]).response
        return np.nan_to_num(own)

    def _changes(self, bench: Bench, on: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Kinds x variants of switches and levels: the response, less that of the kind's slot."""
        shape = np.broadcast_shapes(on.shape[:2], levels.shape[:2])
        on, levels = (np.broadcast_to(of, (*shape, of.shape[2])) for of in (on, levels))
        slots = np.broadcast_to(self._slots[:, None], shape)
        found = np.tile(self._centre[:, None], (1, shape[1], 1))
        due = (on != self._on[slots]).any(axis=2) | (levels != self._about[slots]).any(axis=2)
        due |= bench is not self._bench
        if due.any():
            found[due] = self._watched_in(bench(slots[due], on[due], levels[due]).response)
            found[due, : len(self.top)] *= bench.areas / self._bench.areas
        return found - self._centre[:, None]

    def _watched_in(self, response: np.ndarray) -> np.ndarray:
        """A change that harms only junctions which are not watched counts as failed."""
        first, kept = len(self.top) + 2, response[:, self._columns]
        harmed = response[:, first:] < self._least - _UNFORESEEN
        harmed &= (
            response[:, first:] < kept[:, first:].min(axis=1, initial=0)[:, None] - _UNFORESEEN
        )
        kept[harmed.any(axis=1)] = np.nan
        return kept

    def _modes(self, bench: Bench, station: int) -> np.ndarray:
        links = self.stations[station]
        modes = np.arange(1 << len(links)) & self._bit[links] @ bench.free[links]
        distinct, same = np.unique(modes, return_inverse=True)
        on = np.tile(self._on[self._slots, None], (1, len(distinct), 1))
        on[:, :, links] = distinct[:, None] & self._bit[links] > 0
        return self._shunned(self._changes(bench, on, self._about[self._slots, None]))[:, same]

    def _shunned(self, changes: np.ndarray) -> np.ndarray:
        """A state that EPANET cannot solve is made to look as if it cut everyone off."""
        failed = np.isnan(changes[..., 0])
        changes[failed] = 0
        changes[failed, len(self.top) + 2 :] = -CUT_OFF
        return changes

    def _level_effects(self) -> tuple[np.ndarray, np.ndarray]:
        tanks, about = len(self.top), self._about[self._slots]
        each, on = np.arange(tanks), self._on[self._slots, None]
        nudge = (
            _NUDGE * (self.top - self.bottom) * np.sign(self.top + self.bottom - 2 * about + 1e-9)
        )
        levels = about[:, None] + np.eye(tanks) * nudge[:, None]
        by_level = np.nan_to_num(self._changes(self._bench, on, levels)) / nudge[..., None]
        # A full tank is tried with the change of mode that fills it fastest, unless it is filling.
        on, before = np.tile(on, (1, tanks, 1)), np.zeros_like(by_level)
        for kind, tank in np.argwhere(self._centre[:, :tanks] <= 0):
            mode = self._by_mode[kind, :, tank].argmax()
            station = self._first.searchsorted(mode, "right") - 1
            links, before[kind, tank] = self.stations[station], self._by_mode[kind, mode]
            on[kind, tank, links] = (mode - self._first[station]) & self._bit[links] > 0
        before += by_level * (self.top - about)[..., None]
        levels = np.where(np.eye(tanks, dtype=bool), self.top + 1e-6, about[:, None])
        full = np.nan_to_num(self._changes(self._bench, on, levels) - before)
        refused = -full[:, each, each]
        clear = refused > 0.2 * np.abs(refused).max(axis=0)  # or the ratio is of two errors
        full = np.where(clear[..., None], full, 0)
        usual = full.sum(axis=0) / np.maximum((refused * clear).sum(axis=0), 1e-30)[:, None]
        full = np.where(clear[..., None], full / np.maximum(refused, 1e-30)[..., None], usual)
        full[:, each, each] = -1
        return by_level, full

    def _feeders(self) -> tuple[np.ndarray, np.ndarray]:
        """Effects that were measured with a tank's only supply on would not vanish with it off."""
        tanks, slots = len(self.top), np.arange(len(self._on))
        other = self.top + self.bottom - self._about
        unfed = self._bench(slots, self._on & False, other).response[:, :tanks].copy()
        without = (self._centre[:, None] + self._by_mode[:, self._first[:-1]])[..., :tanks]
        gaps = np.abs(without - unfed[self._slots, None]).max(axis=0)
        alone = gaps.min(axis=0) < _SAME_RISE * np.abs(unfed).max(axis=0)
        return np.where(alone, np.nan_to_num(gaps).argmin(axis=0), -1), unfed

    def _watch(self, seen: Day) -> None:
        """Keep the junctions with least to spare, and of those that move together only one."""
        first, floored = len(self.top) + 2, self.layout.day.limits.floored
        probed = (self._centre[:, None] + self._by_mode).reshape(-1, self._own.shape[1])
        margins = np.vstack([self._own, probed])[:, first:]
        solved = margins.max(axis=1, initial=0) > margins.min(axis=1, initial=0)
        least = np.minimum(seen.junctions[:, floored].min(axis=0), self._own[:, first:].min(0))
        risk = np.minimum(least, (least + margins[solved].min(axis=0, initial=np.inf)) / 2)
        shapes, watched = margins - margins.mean(axis=0), list[int]()
        for at in np.lexsort((least, risk.round(1))).tolist():
            if watched and (risk[at] > _FAR or len(watched) == _MOST_WATCHED):
                break
            alike = np.abs(shapes[:, watched] - shapes[:, [at]]).max(axis=0) < _ALIKE
            if not alike.any():
                watched.append(at)
        self.watched = floored[watched]
        self._columns = np.r_[:first, first + np.array(watched, dtype=np.int64)]
        for name in ("_own", "_centre", "_by_mode", "_by_level", "_when_full"):
            setattr(self, name, np.ascontiguousarray(getattr(self, name)[..., self._columns]))

    def _of_modes(self, on: np.ndarray) -> np.ndarray:
        """By slot: what the switches that are `on` then add to its kind's response."""
        modes = self._first[:-1] + (on * self._bit) @ np.eye(len(self.stations))[self.station]
        return self._by_mode[self._kind[:, None], modes.astype(int)].sum(axis=1)

    def _cut(self, bench: Bench) -> np.ndarray:
        """By slot: each tank's rise over a cut that begins then, and the least margins in it."""
        layout, tanks = self.layout, len(self.top)
        if layout.cuts is None:
            return self._own
        cut, on = bench.in_cut()
        levels = self._about[self._slots, None]
        changes = self._shunned(self._changes(cut, on[None, None], levels))[:, 0]
        rates = self._own - self._of_modes(self._on) + changes[self._kind]
        running = np.where(cut.free, on, cut.state[layout.states] == parameters.HELD_OPEN)
        for tank, feeder in enumerate(self._feeder):
            if feeder >= 0 and not running[self.stations[feeder]].any():
                rates[:, tank] = self._unfed[:, tank]
        ends = layout.begins + layout.seconds
        spent = np.minimum(ends, layout.begins[:, None] + layout.cuts.clock.duration)
        spent = np.where(ends > layout.begins[:, None], spent - layout.begins, 0).clip(0)
        found = np.array([rates[during > 0].min(axis=0) for during in spent])
        spent *= layout.cuts.clock.duration / spent.sum(axis=1, keepdims=True)
        found[:, :tanks] = spent @ rates[:, :tanks]
        return found

    def volumes(self) -> Volumes:
        """With no offsets or penalties yet."""
        layout, tanks = self.layout, len(self.top)
        hours = [] if layout.cuts is None else layout.cuts.model.hours * _HOUR
        has_cut = np.zeros(len(layout.begins), dtype=bool)
        has_cut[layout.begins.searchsorted(hours, "right") - 1] = True
        margins = np.zeros(4 * tanks + 2 * len(self.watched))
        return Volumes(
            seconds=layout.seconds,
            kind=self._kind,
            price=layout.price,
            base=self._own - self._of_modes(self._on),
            about=np.ascontiguousarray(self._about),
            by_mode=self._by_mode,
            by_level=self._by_level,
            when_full=self._when_full,
            feeder=self._feeder,
            unfed=self._unfed,
            station=self.station,
            bit=self._bit * self._bench.free,
            first_mode=self._first[:-1],
            in_cut=self._in_cut,
            has_cut=has_cut,
            start=self.start,
            top=self.top,
            narrowing=np.ones(tanks),
            offset=margins,
            penalty=margins,
            wear=0.0,
            brim=self.top,
            crowding=0.0,
            unsolved=np.full((len(has_cut), 1), -1),
            risk=0.0,
            drift=np.zeros(tanks),
        )

    def changed(self, model: Volumes, genes: np.ndarray, station: int | None) -> Volumes:
        """The model for other equipment, which differs in one station's pumps or in none."""
        bench = Bench(self.layout, genes)
        by_mode, base = model.by_mode.copy(), model.base
        if station is not None:
            by_mode[:, slice(*self._first[station : station + 2])] = self._modes(bench, station)
        else:
            slots = self._slots[:, None]
            shift = self._shunned(self._changes(bench, self._on[slots], self._about[slots]))
            base = base + shift[self._kind, 0]
        penalty = model.penalty.copy()
        penalty[: 4 * len(self.top)] *= np.tile(bench.areas / self._bench.areas, 4)
        return model._replace(
            penalty=penalty,
            base=base,
            by_mode=by_mode,
            bit=self._bit * bench.free,
            in_cut=self._cut(bench),
            narrowing=self._bench.areas / bench.areas,
        )
