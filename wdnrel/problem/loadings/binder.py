"""Check loadings against the working model, and make cases of them."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics import codes, parameters
from wdnrel.hydraulics.clock import Clock, aligned
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model, model_of
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.genes import Genes
from wdnrel.problem.decisions.new_tank import TankPart
from wdnrel.problem.loadings.case import Background, Case
from wdnrel.problem.loadings.limits import Limits, bind_limits
from wdnrel.problem.loadings.loading import LIMITS, Loading
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS, bind_tank_limits
from wdnrel.support.by_id import PerElement, positions, spread
from wdnrel.support.kept import Kept

_ROUNDING = 1e-9
_LAST_WATER = 0.05  # a depth that lasts some seconds: EPANET closes a tank that has none
_VACUUM_METRES = 10.3  # of water, at sea level
_SUCTION_METRES = 3.0  # that a design may take from a junction which none can lift


class Binder:
    """Loadings that are alike share their arrays.

    See `Statement` for `growth` and `first_rules`.
    """

    def __init__(
        self,
        model: Model,
        genes: Genes,
        limits: Mapping[str, Any],
        growth: PerElement,
        first_rules: bool,
    ) -> None:
        self._model, self._genes, self._duplicates = model, genes, genes.pipes.duplicates
        self._own_limits, self._first_rules, structure = limits, first_rules, model.structure
        self.growth = factors(growth, structure, "growth")
        self._peak = (
            structure.peak_until(structure.duration) if first_rules else structure.peak_time
        )
        self._backgrounds, self._limits, self._least, self._tanks = (Kept() for _ in range(4))
        self._reached = Kept()

    def __call__(self, loading: Loading, emergency: bool = False) -> Case:
        """`emergency` makes one of a loading that is about to lose a link."""
        model, structure, where = self._model, self._model.structure, f"Loading {loading.name!r}"
        clock, extra = _clock(loading, structure, self._peak), loading.extra_flow or {}
        emergency |= loading._is_emergency
        levels = self._new_tank_levels(clock.duration > 0, emergency)
        shared = (clock, loading.multiplier, loading.demand, loading.running, loading.tank_levels)
        background = self._backgrounds(
            (*_key(shared), levels.tobytes()),
            lambda: _background(loading, clock, model, self.growth, levels),
        )
        hydrants = positions(extra, structure.junction_index, "junction", where)
        closed = positions(loading.closed, structure.link_index, "link", where)
        flows = np.array(list(extra.values())) * ~background.absent[hydrants]
        drawing = (background.demand > 0) | ((structure.emitter > 0) & (not self._first_rules))
        drawing[hydrants] |= flows > 0
        flows = flows + background.demand[hydrants] * ~background.patterned[hydrants]
        if max(extra.values(), default=0) > 0 and not self._first_rules:
            model = self._demand_driven
        at = model.parameters.at
        of_tanks = clock, loading.repeat, *(getattr(loading, name) for name in TANK_LIMITS)
        case = Case(
            loading=loading,
            clock=clock,
            model=model.at(clock, loading.repeat),
            background=background,
            own_parameters=np.r_[
                at(parameters.EXTRA_DEMAND, hydrants), at(parameters.LINK_STATE, closed)
            ],
            own_values=np.r_[flows, np.full(len(closed), parameters.HELD_CLOSED)],
            limits=None,  # type: ignore[arg-type]
            tank_limits=self._tanks(_key(of_tanks), lambda: bind_tank_limits(loading, structure)),
            working=model,
            first_rules=self._first_rules,
        )
        return dataclasses.replace(case, limits=self._bound_limits(case, drawing, emergency))

    def _new_tank_levels(self, extended: bool, emergency: bool) -> np.ndarray:
        """A peak or an emergency cannot count on more than the bottom of the operating range.

        With no emergency volume below that, a tank still gives its last water in a snapshot, and
        starts a period as the file's tanks do.
        """
        levels = np.full(len(self._model.structure.level), np.nan)
        for part in (each for each in self._genes.parts if isinstance(each, TankPart)):
            if emergency and not self._first_rules:
                levels[part.risers[0]] = (
                    np.nan if extended and not part.has_reserve else _LAST_WATER
                )
            elif emergency or not extended:
                levels[part.risers[0]] = -np.inf
        return levels

    @functools.cached_property
    def _demand_driven(self) -> Model:
        """For fires, which a pressure-driven file would cut back like any other demand."""
        if self._model.structure.demand_model[0] == codes.DEMAND_DRIVEN:
            return self._model
        editor = InpEditor(self._model.inp)
        editor.set_option("OPTIONS", "DEMAND MODEL", "DDA")
        return model_of(editor.result(), self._model.schedules)

    def _bound_limits(self, case: Case, drawing: np.ndarray, emergency: bool) -> Limits:
        loading, layers = case.loading, [self._own_limits, vars(case.loading)]

        def least() -> np.ndarray:
            both = self._least(case.background, lambda: _least_pressures(case, self._genes))
            return both[int(emergency)]

        def bound() -> Limits:
            limits = bind_limits(layers, self._model.structure, drawing, self._duplicates)
            if self._first_rules:
                return dataclasses.replace(limits, dormant=np.zeros_like(drawing))
            if not emergency:
                limits = limits.delivering(self._model.structure, drawing)
            by_number = any(isinstance(e[name], float) for e in layers for name in LIMITS[:2])
            return limits.completed(
                self._model.structure, least if by_number else None, case.background.absent
            )

        def reached() -> Limits:
            lost = np.flatnonzero(limits.dormant & np.isfinite(limits.floor))
            lost = lost[case.cut_off()[lost]] if len(lost) else lost
            return limits.without_floor(lost) if len(lost) else limits

        stated = _key(getattr(loading, name) for name in LIMITS)
        limits = self._limits((stated, case.background, emergency, drawing.tobytes()), bound)
        return self._reached((limits, *loading.closed), reached)


def _least_pressures(case: Case, genes: Genes) -> np.ndarray:
    """The least pressure head by junction where nobody draws: ordinarily, and in an emergency.

    It is 0, unless neither the file as it stands nor its strongest design has that. Such a junction
    may fall a little further, but a vacuum that friction makes is never let off. Only the strongest
    speaks for a pump's suction, which falls as more is pumped, and so also in an emergency.
    """
    structure, count = case.model.structure, case.model.structure.junction_count
    intact = dataclasses.replace(
        case, own_parameters=case.own_parameters[:0], own_values=case.own_values[:0]
    )
    trials = genes.values(np.array([genes.encode({}), genes.strongest()]))
    trials = trials[: 2 - np.array_equal(trials[0], trials[1], equal_nan=True)]
    out = intact.run(genes.parameters, trials, most_steps=case.most_steps)
    ground = structure.elevation[:count]
    heads = np.where(np.isnan(out.head[:, :count]), -np.inf, out.head[:, :count])
    suction = np.isin(np.arange(count), structure.start[structure.pump_links])
    best = np.where(suction, heads[-1], heads.max(axis=0)) - ground
    too_high = ground > np.nanmax(out.highest_head[:, count:], initial=-np.inf)
    excused = (best < 0) & ((best * structure.metres > -_VACUUM_METRES) | too_high | suction)
    lowered = np.minimum(best - _SUCTION_METRES / structure.metres, 0)
    return np.where([excused, excused | suction], lowered, 0)


class _Same:
    """Stands for a dict in a key, by identity; holding the dict keeps that from being reused."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __hash__(self) -> int:
        return id(self._value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self._value is other._value


def _key(values: Iterable[Any]) -> tuple:
    return tuple(_Same(value) if isinstance(value, dict) else value for value in values)


def factors(given: PerElement, structure: Structure, where: str) -> np.ndarray:
    """By junction; 1 for those that a dict leaves out."""
    return np.nan_to_num(spread(given, structure.junctions, True, "junction", where), nan=1)


def _background(
    loading: Loading, clock: Clock, model: Model, growth: np.ndarray, new_tanks: np.ndarray
) -> Background:
    structure, where = model.structure, f"Loading {loading.name!r}"
    given = growth * spread(loading.demand, structure.junctions, False, "junction", where)
    from_file, factor = np.isnan(given), growth * factors(loading.multiplier, structure, where)
    demand = np.where(from_file, factor * structure.demand(*clock[:2]), given)
    absent = (growth == 0) | ((factor == 0) & from_file & isinstance(loading.multiplier, dict))
    state = model.parameters.default.copy()
    state[model.parameters.span(parameters.DEMAND_FACTOR)] = from_file * factor
    state[model.parameters.span(parameters.EXTRA_DEMAND)] = np.nan_to_num(given)
    running = structure.pump_links[positions(loading.running, structure.pumps, "pump", where)]
    state[model.parameters.at(parameters.LINK_STATE, running)] = parameters.HELD_OPEN
    changed = (state != model.parameters.default) & ~np.isnan(state)
    tanks, levels = _tank_levels(loading, model)
    state[tanks], changed[tanks] = levels, True
    patterned = from_file & (demand != 0)
    return Background(np.flatnonzero(changed), state[changed], demand, patterned, absent, new_tanks)


def _clock(loading: Loading, structure: Structure, peak: int) -> Clock:
    step = None if loading.step is None else round(loading.step * 3600)
    if not round(loading.duration * 3600):
        start = peak if loading.time is None else round(loading.time * 3600)
        return Clock(start, 0, step)
    # Whole minutes, or 0.333 hours would need a step of a second to land on its end.
    start, duration = (60 * round(60 * hours) for hours in (loading.time or 0, loading.duration))
    return aligned(Clock(start, max(duration, 60) * loading.repeat, step), structure)


def _tank_levels(loading: Loading, model: Model) -> tuple[np.ndarray, np.ndarray]:
    structure, given = model.structure, loading.tank_levels or {}
    tanks = np.flatnonzero(structure.is_tank)
    if isinstance(given, str):  # levels are clipped to each tank's own range
        level = -np.inf if given == "min" else np.inf
        return model.parameters.at(parameters.LEVEL, tanks), np.full(len(tanks), level)
    tanks = tanks[positions(given, structure.tanks, "tank", f"Loading {loading.name!r}")]
    for tank, (name, level) in zip(tanks, given.items(), strict=True):
        low, high = structure.min_level[tank], structure.max_level[tank]
        if not low - _ROUNDING <= level <= high + _ROUNDING:
            raise InputError(
                f"Loading {loading.name!r} starts tank {name!r} at {level:g}; its levels run from "
                f"{low:g} to {high:g} {structure.units.length} above its floor."
            )
    return model.parameters.at(parameters.LEVEL, tanks), np.array(list(given.values()), dtype=float)
