"""A model whose one run is many power cuts, each starting from a normal run's own state."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from wdnrel.hydraulics import parameters as blocks
from wdnrel.hydraulics.clock import Clock, set_clock
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.model import Model, Traced

_HOUR = 3600
_SHARED_OPTIONS = ("accuracy", "pressure_driven", "most_steps", "mend")
_SPARE_STEPS = 200  # that one cut may take beyond its share


class PowerCutModel(Model):
    """`pumps` lose power for `duration` seconds, from each of some whole `hours` of `normal`.

    Those with a generator run throughout. Results are the worst of all the cuts, or their mean.
    """

    def __init__(
        self, normal: Model, duration: int, hours: Sequence[int], pumps: Sequence[str]
    ) -> None:
        editor = InpEditor(normal.inp)
        set_clock(editor, normal.structure, Clock(0, duration))
        super().__init__(editor.result(), normal.schedules)
        self.normal, self.hours, self.pumps = normal, np.array(hours), list(pumps)
        self.critical = np.zeros(0, dtype=np.int64)  # hours that a search has found to matter
        self._hit = np.flatnonzero(np.isin(self.structure.pumps, self.pumps))

    def __reduce__(self) -> tuple:
        return PowerCutModel, (self.normal, self.structure.duration, self.hours, self.pumps)

    def only(self, hours: int | np.ndarray) -> PowerCutModel:
        """One of the cuts, or some."""
        single = object.__new__(PowerCutModel)
        vars(single).update(vars(self), hours=np.atleast_1d(hours))
        return single

    def moved_to(self, normal: Model, state: np.ndarray) -> tuple[Model, np.ndarray]:
        """These cuts of another model, and its own state with the generators of `state`."""
        moved = PowerCutModel(normal, self.structure.duration, self.hours.tolist(), self.pumps)
        runs = (
            self.without_power(state)[self.parameters.span(blocks.LINK_STATE)] == blocks.HELD_OPEN
        )
        own, index = moved.parameters.default.copy(), self.structure.link_index
        own[moved.parameters.span(blocks.STANDBY)] = runs[[index[p] for p in moved.structure.pumps]]
        return moved, own

    @property
    def usual_steps(self) -> int:
        return len(self.hours) * super().usual_steps

    def without_power(self, state: np.ndarray) -> np.ndarray:
        """A state vector with the pumps held as a cut leaves them."""
        state = state.copy()
        links = self.parameters.at(blocks.LINK_STATE, self.structure.pump_links[self._hit])
        backed = state[self.parameters.at(blocks.STANDBY, self._hit)] == 1
        runs = backed & (state[links] != blocks.HELD_CLOSED)
        state[links] = np.where(runs, blocks.HELD_OPEN, blocks.HELD_CLOSED)
        return state

    def starts(self, state: np.ndarray, hourly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By cut, each source's level, and `Job.resume`, from the normal run's notes."""
        structure, sources = self.structure, len(self.structure.level)
        floor = state[self.parameters.span(blocks.TANK_FLOOR)]
        floor = np.where(np.isnan(floor), self.tables.tank_floor, floor)
        links = hourly[self.hours, sources:]
        links[:, ~structure.operated[structure.switching]] = np.nan
        return hourly[self.hours, :sources] - floor, np.c_[self.hours * _HOUR, links]

    @functools.cached_property
    def _drawn(self) -> np.ndarray:
        """By hour, the demand during a cut that begins then."""
        hours, duration = range(0, self.normal.structure.duration, _HOUR), self.structure.duration
        return np.array([self.structure.demand(start, duration).clip(0).sum() for start in hours])

    def _by_danger(self, levels: np.ndarray) -> np.ndarray:
        """The cuts, starting with those in which some tank has least water for the demand."""
        spare = (levels - self.structure.min_level)[:, self.structure.is_tank].clip(1e-3)
        lasting = np.c_[spare, np.ones(len(spare))] / (self._drawn[self.hours, None] + 1e-9)
        ranks = lasting.argsort(axis=0, kind="stable").argsort(axis=0)
        return ranks.min(axis=1).argsort(kind="stable")

    def likeliest(self, state: np.ndarray, hourly: np.ndarray, count: int) -> PowerCutModel:
        """The `critical` cuts, so many that the normal run makes likeliest to fail, and the
        earliest, before which the pumps have had least time to fill the tanks."""
        order = self._by_danger(self.starts(state, hourly)[0])
        hours = np.r_[self.hours[order[:count]], self.critical, self.hours.min()]
        return self.only(np.unique(hours).astype(np.int64))

    def run(
        self,
        base: np.ndarray,
        parameters: np.ndarray | None = None,
        values: np.ndarray | None = None,
        *,
        closed: np.ndarray | None = None,
        before: Output | None = None,
        begins: list[int] | None = None,
        **options: Any,
    ) -> Output:
        """As `Model.run`. `before` is the normal run of the same rows, if that is at hand.

        A row that is given up reaches the share of the duration that it has of cuts survived.
        `begins` receives the hour of each step's cut.
        """
        parameters = np.zeros(0, dtype=np.int64) if parameters is None else parameters
        if before is None:
            shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
            before = self.normal.run(base, parameters, values, closed=closed, hourly=True, **shared)
        if "most_steps" in options:
            options["most_steps"] = options["most_steps"] / len(self.hours) + _SPARE_STEPS
        wanted = (options.get(name, False) for name in ("flow", "velocity", "delivered"))
        out = self.blank_output(len(before.failed), *wanted)
        out.velocity[:] = out.highest_velocity[:] = 0
        for name in ("failed", "head", "highest_head", "final_head"):  # if no cut can begin
            getattr(out, name)[:] = getattr(before, name)
        parameters = np.broadcast_to(parameters, (len(out.failed), parameters.shape[-1]))
        for row in np.flatnonzero(self._is_whole(before)).tolist():
            state = base.copy()
            if values is not None:
                state[parameters[row, parameters[row] >= 0]] = values[row, parameters[row] >= 0]
            if closed is not None:
                shut = self.parameters.at(blocks.LINK_STATE, closed[row, closed[row] >= 0])
                state[shut] = blocks.HELD_CLOSED
            cuts = self._cuts(state, before.hourly[row], options)
            self._gather(cuts, out, row)
            if begins is not None:
                begins[:] = np.repeat(self.hours, cuts.steps).tolist()
        return out

    def _is_whole(self, normal: Output) -> np.ndarray:
        return ~normal.failed & (normal.reached >= self.normal.structure.duration)

    def _cuts(self, state: np.ndarray, hourly: np.ndarray, options: dict[str, Any]) -> Output:
        """A row for each cut of one state; those after one that is given up have no steps."""
        levels, resume = self.starts(state, hourly)
        tanks, order = np.flatnonzero(self.structure.is_tank), np.arange(len(levels))
        if options.get("stop_below", np.inf) < np.inf:
            order = self._by_danger(levels)
        where, levels = self.parameters.at(blocks.LEVEL, tanks), levels[np.ix_(order, tanks)]
        cuts = super().run(
            self.without_power(state), where, levels, resume=resume[order], **options
        )
        return Output(*(array[order.argsort()] for array in cuts))

    def _gather(self, cuts: Output, out: Output, row: int) -> None:
        ran = cuts.steps > 0
        for reduce, names in (
            (np.min, ("head", "velocity", "final_head", "first_deficit")),
            (np.max, ("failed", "highest_head", "highest_velocity", "peak")),
            (np.mean, ("flow", "delivered", "energy", "bill")),
        ):
            for name in names:
                getattr(out, name)[row] = reduce(getattr(cuts, name)[ran], axis=0)
        out.noted[row], out.steps[row] = np.bitwise_or.reduce(cuts.noted), cuts.steps.sum()
        out.reached[row] = cuts.reached.sum() / len(ran)

    def trace(self, state: np.ndarray, age: bool = False, **options: Any) -> Traced:
        """The steps of one cut after another, on the clock of the normal run.

        That is the option `normal`, if it is at hand with its `hourly` notes.
        """
        shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
        normal = options.pop("normal", None) or self.normal.trace(state, hourly=True, **shared)
        begins: list[int] = []
        if not self._is_whole(normal.out)[0]:
            return normal._replace(out=normal.out._replace(reached=np.zeros(1)))
        cuts = super().trace(state, before=normal.out, begins=begins, **options)
        return cuts._replace(begins=np.array(begins))
