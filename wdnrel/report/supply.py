"""Whether a design's tanks and pumps can supply its busiest day."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import compress
from xml.etree.ElementTree import Element

import numpy as np

from wdnrel.errors import WdnrelWarning, listing
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND
from wdnrel.plot import operation
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import judged_cases
from wdnrel.problem.network import Network
from wdnrel.problem.solution import Solution
from wdnrel.report import page
from wdnrel.report.page import finding, note, rounded, tag
from wdnrel.report.zones import Zone, Zones
from wdnrel.support.display import listed

_HOUR, _DAY = 3600, 86400
_AT_LIMIT = 0.01  # of a tank's range, within which it counts as empty or full


class Supply:
    """`case` is the ordinary loading with the busiest day, and `demand` that day's mean."""

    def __init__(self, design: Design) -> None:
        self._design, self._network = design, Network(design._text())
        self._structure = self._network._model.structure
        days = [(d, c) for c in judged_cases(design._working, None, bool) for d in self._days(c)]
        demand, self.case = max(days, key=lambda day: day[0].sum())
        self.demand = dict(zip(design._working.structure.junctions, demand.tolist(), strict=True))
        self._zones, own = Zones(self._structure), self.case.loading
        self._like = Loading("day", multiplier=own.multiplier, demand=own.demand)
        day = own if self.case.extended else dataclasses.replace(self._like, duration=24)
        self._day = self._solved(day)

    def _days(self, case: Case) -> Iterator[np.ndarray]:
        structure, state = self._design._working.structure, self._design._batch.state(0, case)
        factor, fixed = (
            state[case.model.parameters.span(block)]
            for block in (parameters.DEMAND_FACTOR, parameters.EXTRA_DEMAND)
        )
        patterns = max(len(structure.patterns[at]) for at in [0, *structure.category_pattern])
        for start in range(0, patterns * structure.pattern_step, _DAY):
            yield np.maximum(factor * structure.demand(start, _DAY) + fixed, 0)

    def _drawn(self, nodes: Iterable[str]) -> float:
        return sum(self.demand.get(node, 0.0) for node in sorted(nodes))

    def _solved(self, loading: Loading) -> Solution:
        with warnings.catch_warnings(action="ignore", category=WdnrelWarning):  # the page tells
            return self._design.solve(loading)

    def _hours_empty(self) -> dict[str, float]:
        """By tank, not counting a start from empty."""
        if not self._day.converged:
            return {}
        tanks, levels = self._network.tanks, self._day.tank_level
        least = tanks["min_level"] + _AT_LIMIT * (tanks["max_level"] - tanks["min_level"])
        lasting = np.diff(levels.index)[1:]
        return {tank: lasting @ (levels[tank].to_numpy()[1:-1] <= least[tank]) for tank in levels}

    def day(self) -> Iterator[Element]:
        """The tanks and pumps over that loading or, if it is a snapshot, over its day."""
        tanks, unit, day = self._network.tanks, self._structure.units.length, self._day._case
        if not (len(tanks) or self._structure.pumps):
            return
        if not self.case.extended:
            yield note(f"Loading {self.case.name!r} is a snapshot; this is a day at its demands.")
        if not self._day.converged:
            yield finding(f"EPANET does not converge in loading {day.name!r}.", False)
            return
        rows, empty = [], self._hours_empty()
        for name, level in self._day.tank_level.items():
            least, most = tanks.loc[name, ["min_level", "max_level"]]
            level = level.clip(least, most)  # EPANET passes them by a rounding error
            levels = least, most, level.iloc[0], level.min(), level.max(), level.iloc[-1]
            rows.append([name, *map(rounded, levels), rounded(empty[name])])
        if rows:
            emptied = [tank for tank in empty if empty[tank]]
            which = listed("tank", emptied) if emptied else "no tank"
            yield finding(f"Over loading {day.name!r}, {which} will empty.", not emptied)
            levels = ("empty at", "full at", "start", "lowest", "highest", "end")
            yield page.table(["tank", *(f"{x} ({unit})" for x in levels), "hours empty"], rows)
        with warnings.catch_warnings(action="ignore", category=WdnrelWarning):
            figure = day_figure(self._design, day.loading)
        yield figure

    def storage(
        self, hours: float, fires: Mapping[str, float], lasting: float
    ) -> Iterator[Element]:
        """`fires` has the flow by hydrant."""
        tanks, structure, units = self._network.tanks, self._structure, self._structure.units
        an_hour = CUBIC_METRES_PER_SECOND[units.flow] * _HOUR / structure.metres**3
        yield tag(
            "p",
            f"The rule: tanks hold {hours:g} hours of the busiest day's mean demand, in loading "
            f"{self.case.name!r}, and the largest fire for {lasting:g} hours.",
        )
        zones, run = self._zones.storage(), self._day._case.clock.duration / _HOUR
        if dry := [tank for tank, empty in self._hours_empty().items() if empty > run / 2]:
            tanks.loc[dry, "volume"] = 0.0
            yield note(f"Not counted, as empty for most of the time: {listed('tank', dry)}.")
        whole = Zone(["whole system" if len(tanks) else "no tanks"], set(structure.nodes), [])
        if len(zones) != 1 or self._drawn(whole.nodes - zones[0].nodes):
            zones.append(whole)
        rows, short = [], []
        for zone in zones:
            held = (tanks if zone is whole else tanks.loc[zone.units])["volume"].sum()
            drawn = self._drawn(zone.nodes)
            fire = max((flow for node, flow in fires.items() if node in zone.nodes), default=0)
            needed = an_hour * (hours * drawn + lasting * fire)
            numbers = map(rounded, (drawn, fire, needed, held))
            verdict = "enough" if held >= needed else f"short by {rounded(needed - held)}"
            rows.append([listing(zone.units), listing(zone.others), *numbers, verdict])
            if held < needed:
                whose = "the whole system" if zone is whole else listed("tank", zone.units)
                short.append(f"by {rounded(needed - held)} {units.length}3 in {whose}")
        said = f"falls short {'; '.join(short)}" if short else "is enough"
        rule = f"For {hours:g} hours of demand and {lasting:g} of fire"
        yield finding(f"{rule}, storage {said}.", not short)
        flows, volumes = ("demand", "fire"), ("needed", "held")
        headings = [f"{x} ({units.flow})" for x in flows] + [
            f"{x} ({units.length}3)" for x in volumes
        ]
        yield page.filled_table(["tanks", "also fed by", *headings, "storage"], rows, 2)
        yield note(
            "A tank holds the water between its least and greatest levels. It serves its pressure "
            "zone, and those downstream that have no tank. Reservoirs have no volume in the file, "
            "and are not counted."
        )

    def pumping(self) -> Iterator[Element]:
        """Each station's flow, with all its pumps and with the worst one of them out."""
        if not self._structure.pumps:
            return
        units, tanks = self._structure.units, self._design.problem.network.tanks
        half_full = ((tanks["min_level"] + tanks["max_level"]) / 2).to_dict()
        peak = dataclasses.replace(self._like, tank_levels=half_full)

        def solved(*out: str) -> Solution:
            running = [pump for pump in self._structure.pumps if pump not in out]
            closed = [*self._zones.bypasses, *out]
            return self._solved(dataclasses.replace(peak, running=running, closed=closed))

        rows, short, together = [], list[str](), solved()
        for zone in self._zones.stations():
            trials = {pump: self._trial(zone, solved(pump)) for pump in zone.units}
            order = slice(None, None, 1 if zone.floats else -1)  # by flow, or else by pressure
            largest = min(trials, key=lambda pump: np.nan_to_num(trials[pump])[order].tolist())
            (firm, spare), drawn = trials[largest], self._drawn(zone.nodes)
            if np.isnan(firm):
                verdict = "EPANET does not converge"
            elif not drawn:
                verdict = "supplies no consumer"
            elif zone.floats:
                verdict = "enough" if firm >= drawn else f"short by {rounded(drawn - firm)}"
            else:
                verdict = f"the peak's pressure {'holds' if spare >= 0 else 'fails'}"
            numbers = map(rounded, (drawn, self._trial(zone, together)[0], firm))
            rows.append([listing(zone.units), listing(zone.others), largest, *numbers, verdict])
            if not (firm >= drawn if zone.floats else spare >= 0):
                short += zone.units
        yield tag(
            "p",
            "The rule: with the largest of them out, a zone's pumps deliver the busiest day's mean "
            "demand of all that they supply. Where they feed no tank, or only boost within a zone, "
            "the pressure holds at the peak.",
        )
        said = f"falls short at {listed('pump', short)}" if short else "is enough"
        yield finding(f"With the largest unit out, pumping {said}.", not short)
        flows = [f"{x} ({units.flow})" for x in ("demand", "all running", "firm capacity")]
        yield page.filled_table(["pumps", "also fed by", "largest", *flows, "pumping"], rows, 3)
        yield note(
            "The flows are EPANET's at the peak, with tanks half full, any bypass shut and every "
            "other pump running, even one that the file closes. The largest pump is the one whose "
            "loss does most harm. Nothing is counted for what else feeds a zone."
        )

    def _trial(self, zone: Zone, solution: Solution) -> tuple[float, float]:
        """The station's flow, and the least head to spare at the consumers that it supplies."""
        if not solution.converged:
            return np.nan, -np.inf
        structure = self._design._working.structure
        served = [name in zone.nodes and self.demand[name] > 0 for name in structure.junctions]
        floor = np.maximum(self.case.limits.floor, structure.elevation[: len(served)])
        spare = compress(solution._trace.head[0, : len(served)] - floor, served)
        return float(solution.flow[zone.units].sum()), min(spare, default=np.inf)


def day_figure(design: Design, loading: Loading) -> Element:
    size = (8.0, 4.5 + min(0.17 * len(design._working.structure.pumps), 4))
    caption = (
        "Tank levels, with their least and greatest dotted; the times at which pumps run; and any "
        "price of energy."
    )
    return page.figure(partial(operation.day, design, loading), caption, size)
