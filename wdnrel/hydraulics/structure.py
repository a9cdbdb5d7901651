"""What a network consists of, as arrays read once from EPANET. Indices count from 0."""

from __future__ import annotations

import contextlib
import functools
from typing import NamedTuple

import numpy as np

from wdnrel.errors import WdnrelError
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.project import Project
from wdnrel.hydraulics.units import METRES, Units


class Control(NamedTuple):
    kind: int
    link: int
    setting: float
    node: int  # -1 for a control by time
    level: float  # or seconds
    enabled: int


class RuleAction(NamedTuple):
    rule: int  # EPANET's own index, as is `position`
    position: int
    otherwise: bool
    link: int
    status: int
    setting: float
    enabled: int


class Trigger(NamedTuple):
    """A tank level in a control, or a level or a flow in a rule's premise."""

    link: int  # that is acted on; a rule's first
    rule: int  # EPANET's own index, or 0 for a control
    position: int  # among the rule's premises, counted from 1, or in `Structure.controls`


def _as_typed(values: np.ndarray) -> np.ndarray:
    """Undo the last-digit noise of EPANET's conversion to feet and back."""
    return np.array([float(f"{value:.13g}") for value in values])


def _exact_level(project: Project, tank: int, read: float) -> float:
    """The number that puts a tank back at the very level that was read.

    EPANET allows no tolerance: a tank that is a rounding error from empty supplies any flow.
    """
    rounded = [round(read, places) for places in range(9, 16)]
    for level in rounded + [read + step * np.spacing(read) for step in range(-4, 5)]:
        with contextlib.suppress(WdnrelError):  # a level just outside the tank is refused
            project.call("setnodevalue", tank, codes.TANK_LEVEL, level)
            if project.get("nodevalue", "d", tank, codes.TANK_LEVEL) == read:
                return level
    return read


def _running_speeds(inp: InpText) -> dict[str, float]:
    """By link, the last speed above zero that the file states; CLOSED makes EPANET forget it."""
    stated: list[tuple[str, str]] = []
    for link, _, _, *words in inp.section("PUMPS"):
        pairs = zip(words[::2], words[1::2], strict=False)
        stated += [(link, value) for word, value in pairs if word.upper().startswith("SPEE")]
    stated += [(link, value) for link, *_, value in inp.section("STATUS") if not value[0].isalpha()]
    return {link: float(speed) for link, speed in stated if float(speed) > 0}


class Structure:
    """Nodes (junctions first), links, demands, patterns, controls and options of a project."""

    def __init__(self, project: Project) -> None:
        self._read_options(project)
        self._read_nodes(project)
        self._read_links(project)
        self._read_demands(project)
        self._read_controls(project)
        self._find_speeds()
        self._read_pumps(project)

    def _read_options(self, project: Project) -> None:
        def option(code: int) -> float:
            return project.get("option", "d", code)

        def seconds(code: int) -> int:
            return project.get("timeparam", "l", code)

        self.units = Units._from_codes(
            project.get("flowunits", "i"),
            int(option(codes.PRESSURE_UNITS)),
            int(option(codes.HEADLOSS_FORMULA)),
        )
        self.metres = METRES[self.units.length]
        self.accuracy, self.trials = option(codes.ACCURACY), option(codes.TRIALS)
        self.head_error = option(codes.HEAD_ERROR)
        self.demand_multiplier = option(codes.DEMAND_MULTIPLIER)
        self.default_pattern = int(option(codes.DEFAULT_PATTERN))
        self.efficiency = option(codes.GLOBAL_EFFICIENCY)  # of pumps, in percent
        self.viscosity = option(codes.VISCOSITY)
        self.specific_gravity = option(codes.SPECIFIC_GRAVITY)
        self.emitter_backflow = bool(option(codes.EMITTER_BACKFLOW))
        self.demand_model = tuple(project.get("demandmodel", "iddd"))
        self.duration, self.start_clock = seconds(codes.DURATION), seconds(codes.START_CLOCK)
        self.hydraulic_step = seconds(codes.HYDRAULIC_STEP)
        self.report_step, self.rule_step = seconds(codes.REPORT_STEP), seconds(codes.RULE_STEP)
        self.pattern_step = seconds(codes.PATTERN_STEP)
        self.pattern_start = seconds(codes.PATTERN_START)

    def _read_nodes(self, project: Project) -> None:
        indices = range(1, project.get("count", "i", codes.NODE_COUNT) + 1)
        self.nodes = [project.identifier("node", index) for index in indices]
        self.node_index = {name: index for index, name in enumerate(self.nodes)}
        self.node_kind = np.array([project.get("nodetype", "i", index) for index in indices])
        self.junction_count = count = int((self.node_kind == codes.JUNCTION).sum())
        self.junctions = self.nodes[:count]
        self.junction_index = {name: index for index, name in enumerate(self.junctions)}
        self.elevation = _as_typed(project.values("node", codes.ELEVATION))
        self.coordinates = np.array([project.coordinates(index) for index in indices])
        self.emitter = project.values("node", codes.EMITTER)[:count]

        def of_sources(code: int) -> np.ndarray:
            return np.array([project.get("nodevalue", "d", at, code) for at in indices[count:]])

        # These are by source (reservoir or tank), which follow the junctions.
        self.sources = self.nodes[count:]
        self.is_tank = self.node_kind[count:] == codes.TANK
        self.tanks = [self.sources[source] for source in np.flatnonzero(self.is_tank)]
        self.overflows = of_sources(codes.CAN_OVERFLOW) != 0
        self.tank_area = np.pi / 4 * of_sources(codes.TANK_WIDTH) ** 2  # the mean, under a curve
        self.head_pattern = np.where(self.is_tank, 0, of_sources(codes.PATTERN)).astype(int)
        levels = [of_sources(c) for c in (codes.MIN_LEVEL, codes.MAX_LEVEL, codes.TANK_LEVEL)]
        for tank in np.flatnonzero(self.is_tank):
            for values in levels:
                values[tank] = _exact_level(project, indices[count + tank], float(values[tank]))
        self.min_level, self.max_level, start = levels
        # A tank of no area is a reservoir to EPANET, but stands at its level.
        self.level = np.where(self.is_tank, start, _as_typed(self.elevation[count:] + start))
        self.pressure_per_head = self._probe_pressure(project) if count else 1.0

    def _probe_pressure(self, project: Project) -> float:
        """Ask EPANET, whose versions differ on pressure units and specific gravity."""
        readings = []
        for elevation in (0.0, -1.0):
            project.call("setnodevalue", 1, codes.ELEVATION, elevation)
            readings.append(project.get("nodevalue", "d", 1, codes.PRESSURE))
        project.call("setnodevalue", 1, codes.ELEVATION, float(self.elevation[0]))
        return float(f"{readings[1] - readings[0]:.12g}")

    def _read_links(self, project: Project) -> None:
        indices = range(1, project.get("count", "i", codes.LINK_COUNT) + 1)
        self.links = [project.identifier("link", index) for index in indices]
        self.link_index = {name: index for index, name in enumerate(self.links)}
        self.link_kind = np.array([project.get("linktype", "i", i) for i in indices], dtype=int)
        self.is_pipe = self.link_kind <= codes.PIPE
        self.pipes = [self.links[link] for link in np.flatnonzero(self.is_pipe)]
        self.pump_links = np.flatnonzero(self.link_kind == codes.PUMP)
        self.pumps = [self.links[link] for link in self.pump_links]
        self.devices = np.flatnonzero(~self.is_pipe)  # pumps and valves
        ends = np.array([project.get("linknodes", "ii", i) for i in indices], dtype=int) - 1
        self.start, self.end = ends.reshape(-1, 2).T.copy()
        self.length = _as_typed(project.values("link", codes.LENGTH))
        self.diameter = _as_typed(project.values("link", codes.DIAMETER))
        self.roughness = _as_typed(project.values("link", codes.ROUGHNESS))
        self.minor_loss = _as_typed(project.values("link", codes.MINOR_LOSS))
        self.status = project.values("link", codes.INITIAL_STATUS).astype(int)
        # Of a pump that starts closed, the speed at which it is to run, or 0 if none is stated.
        self.setting = _as_typed(project.values("link", codes.INITIAL_SETTING))
        stopped = (self.link_kind == codes.PUMP) & (self.setting == 0)
        # EPANET calls a pump of speed zero open, and its rules see it so, but it passes nothing.
        self.idle = stopped & (self.status != codes.CLOSED)
        self.status[self.idle] = codes.CLOSED
        speeds = _running_speeds(project.inp) if stopped.any() else {}
        for pump in np.flatnonzero(stopped & ~self.idle).tolist():
            self.setting[pump] = speeds.get(self.links[pump], 0.0)
        self.speed_pattern = project.values("link", codes.LINK_PATTERN).astype(int)
        self.constant_power = np.zeros(len(self.links), dtype=bool)
        for pump in self.pump_links.tolist():
            kind = project.get("pumptype", "i", pump + 1)
            self.constant_power[pump] = kind == codes.CONSTANT_POWER
        leak = np.c_[tuple(project.values("link", c) for c in (codes.LEAK_AREA, codes.LEAK_GROWTH))]
        self.leaky = np.flatnonzero(leak.any(axis=1) & self.is_pipe)
        self.leak = np.ascontiguousarray(leak[self.leaky])

    def _read_demands(self, project: Project) -> None:
        self.pattern_index: dict[str, int] = {}
        self.patterns = [np.ones(1)]  # EPANET's pattern 0
        for index in range(1, project.get("count", "i", codes.PATTERN_COUNT) + 1):
            self.pattern_index[project.identifier("pattern", index)] = index
            periods = range(1, project.get("patternlen", "i", index) + 1)
            factors = [project.get("patternvalue", "d", index, period) for period in periods]
            self.patterns.append(np.array(factors or [1.0]))
        categories = [
            (junction, category)
            for junction in range(1, self.junction_count + 1)
            for category in range(1, project.get("numdemands", "i", junction) + 1)
        ]
        self.category_junction = np.array([junction - 1 for junction, _ in categories], dtype=int)
        self.category_base = _as_typed(
            np.array([project.get("basedemand", "d", *category) for category in categories])
        )
        self.category_pattern = np.array(
            [project.get("demandpattern", "i", *c) or self.default_pattern for c in categories],
            dtype=int,
        )

    def _read_controls(self, project: Project) -> None:
        self.controls = []
        lines = project.inp.section("CONTROLS") if codes.GPV in self.link_kind else []
        for index in range(1, project.get("count", "i", codes.CONTROL_COUNT) + 1):
            kind, link, setting, node, level = project.get("control", "iidid", index)
            if self.link_kind[link - 1] == codes.GPV:  # EPANET gives the index of its curve
                setting = float(lines[index - 1][2].upper().startswith("OPEN"))
            enabled = project.get("controlenabled", "i", index)
            self.controls.append(Control(kind, link - 1, setting, node - 1, level, enabled))
        self.actions = []
        self.follows_tank = {c.link: c.node for c in self.controls if c.node >= self.junction_count}
        self.triggers = [
            Trigger(control.link, 0, row)
            for row, control in enumerate(self.controls)
            if control.node >= self.junction_count
        ]
        for rule in range(1, project.get("count", "i", codes.RULE_COUNT) + 1):
            premises, then_count, else_count, _ = project.get("rule", "iiid", rule)
            for premise in range(1, premises + 1 if then_count else 0):
                _, _, node, tested, *_ = project.get("premise", "iiiiiid", rule, premise)
                link = project.get("thenaction", "iid", rule, 1)[0] - 1
                if tested in (codes.RULE_LEVEL, codes.RULE_FLOW):
                    self.triggers.append(Trigger(link, rule, premise))
                if tested == codes.RULE_LEVEL:
                    self.follows_tank[link] = node - 1
            enabled = project.get("ruleenabled", "i", rule)
            for branch, count in (("then", then_count), ("else", else_count)):
                for position in range(1, count + 1):
                    link, status, setting = project.get(branch + "action", "iid", rule, position)
                    place = rule, position, branch == "else"
                    self.actions.append(RuleAction(*place, link - 1, status, setting, enabled))

    def _find_speeds(self) -> None:
        """A pump with no speed of its own is run at the most that its pattern or controls ask."""
        asked: list[Control | RuleAction] = [*self.controls, *self.actions]
        by_rule = {action.link for action in self.actions if action.status == codes.RULE_OPEN}
        for pump in self.pump_links:
            own, pattern = self.setting[pump], self.speed_pattern[pump]
            if pattern and own in (0, 1):
                self.setting[pump] = self.patterns[pattern].max() or own
            elif not own and not (self.idle[pump] and pump in by_rule):
                speeds = (each.setting for each in asked if each.enabled and each.link == pump)
                self.setting[pump] = max(
                    (s for s in speeds if 0 < s < codes.CONTROL_OPENS), default=0
                )
        self.idle &= self.setting == 0  # the others start closed, or they would start at that speed

    def _read_pumps(self, project: Project) -> None:
        def of_pumps(code: int, otherwise: float = 0.0) -> list[float]:
            pumps = self.pump_links.tolist()
            return [project.get("linkvalue", "d", pump + 1, code) or otherwise for pump in pumps]

        curves = range(1, project.get("count", "i", codes.CURVE_COUNT) + 1)
        self.curve_index = {project.identifier("curve", index): index for index in curves}
        self.curves = [np.zeros((0, 2))]  # points, by EPANET's index; 0 stands for none
        for index in curves:
            points = range(1, project.get("curvelen", "i", index) + 1)
            self.curves.append(
                np.array([project.get("curvevalue", "dd", index, p) for p in points])
            )
        self.head_curve = of_pumps(codes.HEAD_CURVE)
        self.efficiency_curve = of_pumps(codes.EFFICIENCY_CURVE)
        prices = of_pumps(codes.PRICE, project.get("option", "d", codes.GLOBAL_PRICE))
        usual = project.get("option", "d", codes.GLOBAL_PRICE_PATTERN)
        patterns = [self.patterns[int(index)] for index in of_pumps(codes.PRICE_PATTERN, usual)]
        # By pump, the price of a kWh in each period of a pattern.
        self.tariffs = [price * pattern for price, pattern in zip(prices, patterns, strict=True)]
        self.demand_charge = project.get("option", "d", codes.DEMAND_CHARGE)

    def _factors(self, seconds: int) -> np.ndarray:
        period = (seconds + self.pattern_start) // self.pattern_step
        return np.array([pattern[period % len(pattern)] for pattern in self.patterns])

    def _by_junction(self, categories: np.ndarray) -> np.ndarray:
        return np.bincount(self.category_junction, categories, self.junction_count)

    def mean_factors(self, start: int, duration: int) -> np.ndarray:
        """Each pattern's factor at a time in seconds, or its mean over a period."""
        end = start + max(duration, 1)
        first_change = start + self.pattern_step - (start + self.pattern_start) % self.pattern_step
        times = [start, *range(first_change, end, self.pattern_step)]
        lasting = np.diff([*times, end])
        return np.average([self._factors(time) for time in times], axis=0, weights=lasting)

    def demand(self, start: int = 0, duration: int = 0) -> np.ndarray:
        """Each junction's demand at a time in seconds, or its mean over a period."""
        factors = self.mean_factors(start, duration)
        demands = self.category_base * factors[self.category_pattern] * self.demand_multiplier
        return self._by_junction(demands)

    @functools.cached_property
    def has_demand(self) -> np.ndarray:
        """Junctions where someone draws water at some time; failing any, those with emitters."""
        drawing = self._by_junction(self.category_base > 0) > 0
        return drawing if drawing.any() else self.emitter > 0

    @functools.cached_property
    def peak_time(self) -> int:
        """Over the file's duration, or over its patterns if they are longer."""
        used = np.unique(self.category_pattern[self.category_base > 0])
        periods = max((len(self.patterns[at]) for at in used), default=1)
        return self.peak_until(max(self.duration, (periods - 1) * self.pattern_step))

    def peak_until(self, end: int) -> int:
        """The first time, in seconds, at which the total of positive demands is greatest."""
        drawn = np.maximum(self.category_base, 0)
        totals = np.bincount(self.category_pattern, drawn, len(self.patterns))
        first_change = self.pattern_step - self.pattern_start % self.pattern_step
        times = [0, *range(first_change, end + 1, self.pattern_step)]
        return times[int(np.argmax([totals @ self._factors(time) for time in times]))]

    @functools.cached_property
    def always_closed(self) -> np.ndarray:
        """Links that start closed, with no control, rule or pattern to open them."""
        closed = (self.status == codes.CLOSED) & (self.speed_pattern == 0)
        return closed & ~self.operated

    @functools.cached_property
    def operated(self) -> np.ndarray:
        """Links that a control or a rule acts on."""
        links = [control.link for control in self.controls if control.enabled]
        links += [action.link for action in self.actions if action.enabled]
        return np.isin(np.arange(len(self.links)), links)

    @functools.cached_property
    def switching(self) -> np.ndarray:
        """Links whose state a solve can change: all but plain pipes that are left alone."""
        at_tank = self.node_kind == codes.TANK
        special = (self.link_kind != codes.PIPE) | at_tank[self.start] | at_tank[self.end]
        return np.flatnonzero(special | self.operated)

    @functools.cached_property
    def one_way(self) -> np.ndarray:
        """Links that pass water only from their start node to their end node."""
        regulating = np.isin(self.link_kind, (codes.PRV, codes.PSV)) & (self.status == codes.ACTIVE)
        opened = [c.link for c in self.controls if c.enabled and c.setting >= codes.CONTROL_OPENS]
        opened += [a.link for a in self.actions if a.enabled and a.status == codes.RULE_OPEN]
        regulating[opened] = False  # a valve that is fixed open passes water both ways
        return regulating | np.isin(self.link_kind, (codes.CHECK_VALVE, codes.PUMP))
