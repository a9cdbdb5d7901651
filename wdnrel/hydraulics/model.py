"""An INP text that can be simulated in batches, from any number of threads."""

from __future__ import annotations

import contextlib
import functools
import time
import weakref
from typing import Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, WdnrelError
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.ageing import Ageing
from wdnrel.hydraulics.clock import Clock, repeat_timers, set_clock
from wdnrel.hydraulics.findings import Finding, findings_of
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.kernel.connectivity import islands
from wdnrel.hydraulics.kernel.loop import Job, Output, Trace, run_slice
from wdnrel.hydraulics.kernel.native import entry_point, toolkit
from wdnrel.hydraulics.kernel.state import memory_for
from wdnrel.hydraulics.kernel.tables import tables_of
from wdnrel.hydraulics.library import error_text
from wdnrel.hydraulics.parameters import Parameters
from wdnrel.hydraulics.project import Project
from wdnrel.hydraulics.quirks.pump_power import correct_power
from wdnrel.hydraulics.structure import Structure
from wdnrel.support.ledger import ledger, pace

TIGHT, _TIGHT_TRIALS = 1e-6, 200.0
TIGHT_ACCURACIES = (TIGHT, 1e-5, 1e-4)  # rounding keeps some networks from the finest
# For a search's guesses only: solve until no link's head loss is out by more than these metres.
LOOSE, _LOOSE_METRES = 0.1, 0.2
_LEAST_PRESSURE_RANGE = 0.1 + 1e-9  # EPANET's own, which it tests with no tolerance
_WARM_METRES, NEAR_METRES = 0.002, 0.02  # a warm solve's error in any link, and ample for its heads
_TRACE_ROOM = 1_000_000  # steps times links; memory that no step fills is never touched
_OF_SNAPSHOTS = "failed noted head flow velocity delivered energy bill peak".split()  # noqa: SIM905
_TIMED_SOLVES = 16  # fewer say more about the call than about the machine
_NO_PARAMETERS, _NO_STATES = np.zeros(0, dtype=np.int64), np.zeros(0)
_NO_TRACE = Trace(np.zeros(0), *[np.zeros((0, 0))] * 4, np.zeros(0))  # type: ignore[call-arg]
_HEAD, _HIGHEST_HEAD, _VELOCITY, _HIGHEST_VELOCITY = map(
    Output._fields.index, ("head", "highest_head", "velocity", "highest_velocity")
)


def _plain(values: np.ndarray, kind: type) -> np.ndarray:
    """Contiguous and writable: the one kind of array that the loop is compiled for."""
    values = np.ascontiguousarray(values, kind)
    return values if values.flags.writeable else values.copy()


class PressureDriven(NamedTuple):
    """Pressures for no and for full delivery, and the exponent of the curve between."""

    minimum: float
    required: float
    exponent: float = 0.5


class _Engine:
    """One open project, which one thread uses at a time."""

    def __init__(self, model: Model) -> None:
        structure = self._structure = model.structure
        self.project = Project(model.engine_text)
        flat = b"flat"
        while flat.decode() in structure.pattern_index:
            flat += b"_"
        self.project.call("addpattern", flat)
        for junction in range(1, structure.junction_count + 1):
            self.project.call("adddemand", junction, 0.0, flat, b"")
        # An emitter fixes a head that nothing else does.
        for junction in islands(structure).tolist():
            self.project.call("setnodevalue", junction + 1, codes.EMITTER, 1.0)
        if self.project.get("option", "d", codes.EXTRA_TRIALS) < 0:
            self.project.call("setoption", codes.EXTRA_TRIALS, 0.0)  # or a mended step still halts
        self.project.start_solver()
        self.refusal = np.zeros(3, dtype=np.int64)  # after one, the project's state is unknown
        self.api = toolkit(self.project.handle.value or 0, self.refusal)
        self.memory = memory_for(len(model.parameters.default), structure)
        self._solves, self._traced = (self.memory.status[name] for name in ("solves", "traced"))
        self._options: tuple[float | None, PressureDriven | None] | None = None
        self._run_slice: Any = None

    def configure(self, accuracy: float | None, pressure_driven: PressureDriven | None) -> None:
        if self._options == (accuracy, pressure_driven):
            return
        self._options, structure = None, self._structure
        trials = structure.trials if accuracy is None else max(structure.trials, _TIGHT_TRIALS)
        flow_error, head_error = min(structure.accuracy, accuracy or 1.0), structure.head_error
        if accuracy == LOOSE:
            flow_error, head_error = LOOSE, _LOOSE_METRES / structure.metres
        self.project.call("setoption", codes.ACCURACY, flow_error)
        self.project.call("setoption", codes.HEAD_ERROR, head_error)
        self.project.call("setoption", codes.TRIALS, trials)
        self.memory.status["trials"] = trials
        kind, minimum, required, exponent = structure.demand_model
        if pressure_driven is not None:
            kind, (minimum, required, exponent) = codes.PRESSURE_DRIVEN, map(float, pressure_driven)
        required = max(required, minimum + _LEAST_PRESSURE_RANGE)
        self.project.call("setdemandmodel", kind, minimum, required, exponent)
        self._options = (accuracy, pressure_driven)

    def run(self, model: Model, job: Job, out: Output, trace: Trace) -> None:
        """Simulate every row, in slices between which the work can be stopped."""
        row = self._traced[0] = 0
        arguments = self.api, model.tables, self.memory, job, out, trace
        if self._run_slice is None:
            self._run_slice = entry_point(run_slice, *arguments, row)
        began = time.perf_counter()
        try:
            while row < len(job.values):
                ledger.watch()
                row = self._run_slice(*arguments, row)
                if self.refusal.item(0):
                    raise self._refused()
        finally:
            solves = self._solves.item()
            ledger.add(solves, out.failed.tobytes().count(1))  # quicker than NumPy on one row
            if solves >= _TIMED_SOLVES:
                pace.note(time.perf_counter() - began, solves * len(self._structure.links))
            self._solves[0] = 0

    def _refused(self) -> WdnrelError:
        code, address, index = self.refusal.tolist()
        function, where = self.api._fields[self.api.index(address)], ""
        if function == "setlinkvalue":
            where = f" for link {self._structure.links[index - 1]!r}"
        elif function in ("setnodevalue", "setbasedemand", "settankdata"):
            where = f" for node {self._structure.nodes[index - 1]!r}"
        return WdnrelError(
            f"EPANET refuses a value{where} in {self.project.inp.name} (EN_{function}: "
            f"{error_text(code)}). Check what the design and the loading give it."
        )


class Traced(NamedTuple):
    """One simulation in full."""

    out: Output
    trace: Trace
    findings: list[Finding]
    begins: np.ndarray | None = None  # by step, the hour of its power cut

    @classmethod
    def snapshot(cls, out: Output, found: list[Finding]) -> Traced:
        """From one row, with its flows, velocities and deliveries."""
        steps = out.reached, out.head, out.flow, out.velocity, out.delivered, out.energy
        return cls(out, Trace(*steps), found)


_open_models: weakref.WeakValueDictionary[tuple, Model] = weakref.WeakValueDictionary()


def model_of(inp: InpText, schedules: tuple[str, ...] = (), repeated: bool = False) -> Model:
    """The model of a text, shared with whoever has it open."""
    model = _open_models.get(key := (inp, schedules, repeated))
    if model is None:
        model = _open_models[key] = Model(*key)
    return model


class Model:
    """A network's structure and state vector, with as many open projects as threads need.

    `schedules` are patterns to vary. Of a `repeated` period, every run keeps its `hourly` notes,
    by which one period is compared with the last.
    """

    def __init__(self, inp: InpText, schedules: tuple[str, ...], repeated: bool = False) -> None:
        self.inp, self.schedules, self.repeated = inp, schedules, repeated
        project = Project(inp)
        self.structure = structure = Structure(project)
        if not structure.nodes:
            raise InputError(f"{inp.name} has no nodes; is it an EPANET INP file?")
        project.start_solver()  # it finds faults that opening does not
        project.close()
        self.parameters = Parameters(structure, schedules)
        self.tables = tables_of(structure, self.parameters)
        self.engine_text = inp
        self.corrected_pumps: list[str] = []
        if structure.units.length == "m" and len(structure.pump_links):
            editor = InpEditor(inp)
            self.corrected_pumps = correct_power(editor)
            self.engine_text = editor.result()
        self._idle: list[_Engine] = []
        self._shifted: dict[tuple[Clock, int], Model] = {}

    def __reduce__(self) -> tuple:
        return model_of, (self.inp, self.schedules, self.repeated)

    @property
    def usual_steps(self) -> int:
        """About how many solves one simulation takes."""
        return 1 + self.structure.duration // self.structure.hydraulic_step

    def at(self, clock: Clock, repeat: int = 1) -> Model:
        """The same network and state vector over another time, of `repeat` equal periods."""
        if (clock, repeat) == (Clock(0, self.structure.duration), 1):
            return self
        if (clock, repeat) not in self._shifted:
            editor = InpEditor(self.inp)
            set_clock(editor, self.structure, clock)
            if repeat > 1:
                repeat_timers(editor, self.structure, clock.duration // repeat, repeat)
            self._shifted[clock, repeat] = Model(editor.result(), self.schedules, repeat > 1)
        return self._shifted[clock, repeat]

    def run(
        self,
        base: np.ndarray,
        parameters: np.ndarray = _NO_PARAMETERS,
        values: np.ndarray | None = None,
        *,
        closed: np.ndarray | None = None,
        resume: np.ndarray | None = None,
        start_states: np.ndarray = _NO_STATES,
        hourly: bool = False,
        flow: bool = False,
        velocity: bool = False,
        delivered: bool = False,
        accuracy: float | None = None,
        pressure_driven: PressureDriven | None = None,
        floor: np.ndarray | None = None,
        stop_below: float = np.inf,
        most_steps: float = np.inf,
        mend: bool = True,
        warm: bool = False,
        trace: Trace = _NO_TRACE,
        findings: list[Finding] | None = None,
    ) -> Output:
        """Simulate `base` once for each row of `values` or of `closed`; see `kernel.Job`.

        `accuracy` is finer than the file's, or `LOOSE`. What the check finds joins `findings`.
        With `warm`, each snapshot but the first starts from the one before, which is quicker and
        right to millimetres; one that meets or misses `floor` by `NEAR_METRES` is redone cold.
        """
        rows = next((len(given) for given in (values, closed) if given is not None), 1)
        job = Job(
            base=_plain(base, float),
            parameters=_plain(parameters if parameters.ndim == 2 else parameters[None], np.int64),
            values=np.zeros((rows, 0)) if values is None else _plain(values, float),
            closed=_plain(np.zeros((rows, 0)) if closed is None else closed, np.int64),
            resume=np.zeros((0, 0)) if resume is None else _plain(resume, float),
            start_states=_plain(start_states, float),
            floor=np.zeros(0) if floor is None else _plain(floor, float),
            stop_below=float(stop_below),
            most_steps=float(most_steps),
            mend=bool(mend),
            warm_error=_WARM_METRES / self.structure.metres if warm else 0.0,
            explain=findings is not None,
        )
        # Compiled code checks neither bounds nor dimensions.
        assert (job.closed.ndim, job.resume.ndim, job.floor.ndim) == (2, 2, 1)
        assert job.base.shape == self.parameters.default.shape
        assert job.values.shape == (len(job.closed), job.parameters.shape[1])
        assert len(job.parameters) in (1, rows)
        assert start_states.shape in ((0,), self.structure.switching.shape)
        hourly |= self.repeated
        out = self.blank_output(rows, flow, velocity, delivered, hourly, len(start_states))
        self._simulate(job, out, trace, findings, accuracy, pressure_driven)
        return out

    def _simulate(
        self,
        job: Job,
        out: Output,
        trace: Trace,
        findings: list[Finding] | None,
        accuracy: float | None = None,
        pressure_driven: PressureDriven | None = None,
    ) -> None:
        engine = self._engine()
        try:
            engine.configure(accuracy, pressure_driven)
            if findings is not None:
                engine.memory.marks[:] = False
            engine.run(self, job, out, trace)
            if job.warm_error and len(job.floor) and not self.structure.duration:
                self._repeat_close_calls(engine, job, out)
            if findings is not None and np.count_nonzero(out.noted):
                findings += findings_of(engine.memory.marks, self.structure)
        finally:
            if not engine.refusal.item(0):
                self._idle.append(engine)

    def _engine(self) -> _Engine:
        try:
            return self._idle.pop()
        except IndexError:
            return _Engine(self)

    def ageing(self, state: np.ndarray) -> Ageing:
        """The quality solver for the runs of one state. Close it after use."""
        engine = self._engine()
        engine.configure(None, None)
        # One step gives the project the sizes of this state's pipes and tanks.
        engine.run(self, Job(_plain(state, float), most_steps=0.0), self.blank_output(1), _NO_TRACE)
        ageing = Ageing(engine.project, self.structure)
        self._idle.append(engine)
        return ageing

    def _repeat_close_calls(self, engine: _Engine, job: Job, out: Output) -> None:
        # Only the least margin: a lean design has some junction near its limit in most samples.
        margins = np.nan_to_num(out.head[:, : len(job.floor)], neginf=-1e9) - job.floor
        least = margins[1:].min(axis=1, initial=np.inf)
        rows = 1 + np.flatnonzero(np.abs(least) < NEAR_METRES / self.structure.metres)
        parameters = job.parameters[rows] if len(job.parameters) > 1 else job.parameters
        cold = job._replace(parameters=parameters, values=job.values[rows], closed=job.closed[rows])
        again = Output(*(np.zeros_like(whole[rows]) for whole in out))
        engine.run(self, cold._replace(warm_error=0.0), again, _NO_TRACE)
        for name in _OF_SNAPSHOTS:
            getattr(out, name)[rows] = getattr(again, name)

    def blank_output(
        self,
        rows: int,
        flow: bool = False,
        velocity: bool = False,
        delivered: bool = False,
        hourly: bool = False,
        states: int = 0,
    ) -> Output:
        structure = self.structure
        hours = -(-structure.duration // 3600)
        kept = len(structure.level) + len(structure.switching)
        links, extended = len(structure.links), structure.duration > 0
        head, speed = np.empty((rows, len(structure.nodes))), np.empty((rows, links * velocity))
        return Output(
            failed=np.zeros(rows, dtype=bool),
            noted=np.zeros(rows, dtype=np.int64),
            steps=np.zeros(rows, dtype=np.int64),
            head=head,
            flow=np.zeros((rows, links * flow)),
            velocity=speed,
            delivered=np.zeros((rows, structure.junction_count * delivered)),
            highest_head=np.empty_like(head) if extended else head,
            highest_velocity=np.empty_like(speed) if extended else speed,
            final_head=np.empty((rows, len(structure.level) * extended)),
            final_states=np.empty((rows, states)),
            energy=np.zeros(rows),
            bill=np.zeros(rows),
            peak=np.zeros(rows),
            hourly=np.zeros((rows, hours * hourly, kept)),
            first_deficit=np.full(rows, np.inf),
            reached=np.zeros(rows),
        )

    @functools.cached_property
    def _blank_snapshot(self) -> Output:
        return self.blank_output(1, flow=True, velocity=True, delivered=True)

    def _snapshot(self, state: np.ndarray, found: list[Finding], options: dict[str, Any]) -> Output:
        """With no options, as in a user's loop, setting up would take as long as solving."""
        if options:
            return self.run(
                state, flow=True, velocity=True, delivered=True, findings=found, **options
            )
        assert state.shape == self.parameters.default.shape
        arrays = list(map(np.ndarray.copy, self._blank_snapshot))
        arrays[_HIGHEST_HEAD], arrays[_HIGHEST_VELOCITY] = arrays[_HEAD], arrays[_VELOCITY]
        out = Output._make(arrays)
        self._simulate(Job(_plain(state, float)), out, _NO_TRACE, found)
        return out

    def trace(self, state: np.ndarray, age: bool = False, **options: Any) -> Traced:
        """Simulate one state and keep every step; a snapshot has one. See `run` for the options.

        With `age`, an extended run that comes to its end also has the water's age.
        """
        structure, found = self.structure, list[Finding]()
        if not structure.duration:
            return Traced.snapshot(self._snapshot(state, found, options), found)
        options |= {"velocity": True, "findings": found}
        links = len(structure.links)
        room = max(2 * self.usual_steps + 50, _TRACE_ROOM // links)
        room = int(min(room, options.get("most_steps", np.inf) + 1))
        while True:
            widths = (len(structure.nodes), links, links, structure.junction_count)
            arrays = [np.empty(room), *(np.empty((room, w)) for w in widths), np.empty(room)]
            found.clear()
            out = self.run(state, trace=Trace(*arrays), **options)
            if out.steps[0] <= room:
                break
            room = int(out.steps[0])
        trace = Trace(*(array[: out.steps[0]] for array in arrays))
        if age and not out.failed[0] and out.reached[0] >= structure.duration:
            with contextlib.closing(self.ageing(state)) as ageing:
                trace = trace._replace(age=ageing.through(trace))
        return Traced(out, trace, found)
