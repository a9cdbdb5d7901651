"""The compiled loop: one EPANET simulation for each row of a batch."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes, findings, parameters
from wdnrel.hydraulics.kernel import audit, mending, resuming
from wdnrel.hydraulics.kernel.connectivity import mark_supplied
from wdnrel.hydraulics.kernel.native import Toolkit, attempt, call, compiled, inner
from wdnrel.hydraulics.kernel.readings import SOLVED, link_value
from wdnrel.hydraulics.kernel.state import Memory, apply_state
from wdnrel.hydraulics.kernel.tables import Tables

_SLICE = 4e5  # trials times links between returns to Python, which must see Ctrl-C: about 50 ms
_NO_INDICES = np.zeros((1, 0), dtype=np.int64)


class Job(NamedTuple):
    """What to simulate; by default, `base` once."""

    base: np.ndarray  # the state vector that every row starts from
    parameters: np.ndarray = _NO_INDICES  # that vary: one row for all, or one each, padded with -1
    values: np.ndarray = np.zeros((1, 0))  # rows x parameters
    closed: np.ndarray = _NO_INDICES  # rows x any number of links to close, padded with -1
    resume: np.ndarray = np.zeros((0, 0))  # by row, where to take up another run; see `resuming`
    start_states: np.ndarray = np.zeros(0)  # of the links that switch, as `resuming` notes them
    floor: np.ndarray = np.zeros(0)  # heads by junction
    stop_below: float = np.inf  # an extended run stops when a head is this far under its floor
    most_steps: float = np.inf  # or when it has taken this many steps
    mend: bool = True  # without, states that cannot exist are left as plain EPANET leaves them
    warm_error: float = 0.0  # if not 0, snapshots start warm, and end at this error in head loss
    explain: bool = True  # whether to look for the cause of a failure


class Output(NamedTuple):
    """Results by row. An array that was not asked for has no columns.

    A junction that is cut off has a head of minus infinity. Over an extended run, `head` and
    `velocity` are the lowest, and `flow` and `delivered` are means.
    """

    failed: np.ndarray
    noted: np.ndarray  # a bit for each kind of `findings`
    steps: np.ndarray
    head: np.ndarray  # by node
    flow: np.ndarray
    velocity: np.ndarray
    delivered: np.ndarray
    highest_head: np.ndarray
    highest_velocity: np.ndarray
    final_head: np.ndarray  # by source
    final_states: np.ndarray  # for each of `Job.start_states`
    energy: np.ndarray  # kWh over an extended run; kW in a snapshot
    bill: np.ndarray  # the price of that energy, by the file's tariffs
    peak: np.ndarray  # kW
    hourly: np.ndarray  # rows x whole hours x what another run needs to resume from there
    first_deficit: np.ndarray  # seconds until a head first fell under its floor, or infinity
    reached: np.ndarray  # seconds simulated


class Trace(NamedTuple):
    """Every step of a job, as far as there is room."""

    seconds: np.ndarray
    head: np.ndarray
    flow: np.ndarray
    velocity: np.ndarray
    delivered: np.ndarray
    power: np.ndarray
    age: np.ndarray = np.zeros((0, 0))  # hours by node, which `Ageing` adds afterwards


@inner
def _isolate_unsupplied(net: Tables, memory: Memory) -> None:
    """A junction that is cut off would otherwise exchange water through the closed link."""
    memory.status[0].all_supplied = False
    for junction in range(net.graph.junction_count):
        if not memory.supplied[junction]:
            memory.want[net.offsets[parameters.DEMAND_FACTOR] + junction] = 0.0
            memory.want[net.offsets[parameters.EXTRA_DEMAND] + junction] = 0.0
            # Open links with no flow would also leave EPANET's matrix too ill-conditioned.
            for arc in range(net.graph.first_arc[junction], net.graph.first_arc[junction + 1]):
                link = net.graph.arc_link[arc]
                if not memory.supplied[net.graph.arc_node[arc]] or net.one_way[link]:
                    memory.want[net.offsets[parameters.LINK_STATE] + link] = parameters.HELD_CLOSED


@inner
def _find_supplied(net: Tables, memory: Memory) -> None:
    """Flood the graph, unless the same links were shut in the row before."""
    status, states = memory.status[0], memory.want[net.offsets[parameters.LINK_STATE] :]
    changed = not status.flooded
    for link in range(len(memory.shut)):
        shut = (states[link] == parameters.HELD_CLOSED) | (
            (states[link] == parameters.AS_IN_FILE) & net.always_closed[link]
        )
        changed |= shut != memory.shut[link]
        memory.shut[link] = shut
    if changed:
        mark_supplied(net.graph, memory.shut, memory.connected, memory.queue)
        for link in range(len(memory.shut)):
            memory.blocked[link] = memory.shut[link]
        status.flooded, status.reach_is_stale = True, True
        status.all_connected = memory.connected.all()
    if status.all_connected and status.all_supplied:
        return
    # Stubs that the file itself seals off, and where nobody draws, keep EPANET's own heads.
    lost, extra = False, memory.want[net.offsets[parameters.EXTRA_DEMAND] :]
    for junction in range(net.graph.junction_count):
        if not memory.connected[junction]:
            lost |= not net.idle_stub[junction] or extra[junction] != 0
    for node in range(len(memory.supplied)):
        memory.supplied[node] = memory.connected[node] or not lost
    status.all_supplied = True
    if lost:
        _isolate_unsupplied(net, memory)


@inner
def _prepare(net: Tables, memory: Memory, job: Job, row: int) -> None:
    """Work out the row's state."""
    for parameter in range(len(job.base)):
        memory.want[parameter] = job.base[parameter]
    for column, parameter in enumerate(job.parameters[min(row, len(job.parameters) - 1)]):
        if parameter >= 0:
            memory.want[parameter] = job.values[row, column]
    states = net.offsets[parameters.LINK_STATE]
    for link in job.closed[row]:
        if link >= 0:
            memory.want[states + link] = parameters.HELD_CLOSED
    for at, link in enumerate(net.leaky):
        if memory.want[states + link] == parameters.HELD_CLOSED:  # out of service, and drained
            memory.want[net.offsets[parameters.LEAKAGE] + at] = 0.0
    _find_supplied(net, memory)
    memory.status[0].noted = memory.status[0].elapsed = 0


@inner
def _begin(api: Toolkit, net: Tables, memory: Memory) -> None:
    apply_state(api, net, memory)
    mending.allow_backflow(api, memory, net.emitter_backflow)
    call(api.initH, api.project, (codes.RESET_FLOWS,))


@inner
def _power(api: Toolkit, net: Tables, memory: Memory) -> float:
    total = bill = 0.0
    for at, pump in enumerate(net.pumps):
        power = link_value(api, memory, pump, codes.ENERGY)
        period = (memory.seconds[0] + net.pattern_start) // net.pattern_step
        total += power
        bill += power * net.tariffs[at, 1 + period % int(net.tariffs[at, 0])]
    memory.status[0].bill = bill
    return total


@inner
def _read_delivered(api: Toolkit, memory: Memory) -> None:
    call(api.getnodevalues, api.project, (codes.DEMAND_FLOW, memory.node_values))
    for junction in range(len(memory.dry)):
        memory.node_values[junction] *= not memory.dry[junction]


@inner
def _read(api: Toolkit, memory: Memory, to: Output | Trace, row: int) -> None:
    for node in range(len(memory.head)):
        to.head[row, node] = memory.head[node]
    if to.flow.shape[1]:
        call(api.getlinkvalues, api.project, (codes.FLOW, to.flow[row]))
    if to.velocity.shape[1]:
        call(api.getlinkvalues, api.project, (codes.VELOCITY, to.velocity[row]))
    if to.delivered.shape[1]:
        _read_delivered(api, memory)
        for junction in range(to.delivered.shape[1]):
            to.delivered[row, junction] = memory.node_values[junction]


@inner
def _end_step(api: Toolkit, net: Tables, memory: Memory, job: Job, outcome: int) -> None:
    if job.explain and outcome != SOLVED:
        audit.name_restless(api, net, memory)
    mending.release_pumps(api, net, memory)
    mending.restore_dry(api, net, memory)


@inner
def _settles_warm(api: Toolkit, net: Tables, memory: Memory, job: Job) -> bool:
    """Solve from the flows of the row before. That stands only if no valve or controlled link has
    changed its state, since where those end can depend on where they start."""
    for link in net.latching:
        memory.last_state[link] = memory.state[link]
    if apply_state(api, net, memory) or net.heeds_pressure:
        call(api.initH, api.project, (codes.KEEP_FLOWS,))
    # EPANET's accuracy is relative to all flows, so it would stop at once after a local change.
    call(api.setoption, api.project, (codes.HEAD_ERROR, job.warm_error))
    same = mending.solve(api, net, memory) == SOLVED and not memory.status[0].strained
    call(api.setoption, api.project, (codes.HEAD_ERROR, net.head_error))
    for link in net.latching:
        same &= memory.state[link] == memory.last_state[link]
    return same and mending.needs_no_mend(api, net, memory)


@inner
def _settle_cold(api: Toolkit, net: Tables, memory: Memory, mend: bool) -> int:
    while True:
        _begin(api, net, memory)
        outcome = mending.settle(api, net, memory, mend)
        if not mending.find_dry(api, net, memory):
            return outcome
        mending.release_pumps(api, net, memory)
        for junction in range(net.graph.junction_count):
            memory.supplied[junction] &= memory.reached[junction]
        _isolate_unsupplied(net, memory)
        # The rest of what was found belongs to a state that is now given up.
        memory.status[0].noted &= 1 << findings.DRY
        memory.marks[: findings.DRY] = False


@inner
def _snapshot(api: Toolkit, net: Tables, memory: Memory, job: Job, out: Output, row: int) -> None:
    status = memory.status[0]
    if row and job.warm_error and status.lends_flows and _settles_warm(api, net, memory, job):
        outcome = SOLVED
    else:
        status.noted = 0
        outcome = _settle_cold(api, net, memory, job.mend)
    status.lends_flows = outcome == SOLVED and not status.noted and not status.strained
    sound = audit.is_sound(api, net, memory, outcome)
    # With nobody left to supply, the answer is known whether or not EPANET settles.
    out.failed[row] = not sound and memory.supplied[: net.graph.junction_count].any()
    out.steps[row] = 1
    _read(api, memory, out, row)
    out.energy[row] = out.peak[row] = _power(api, net, memory)
    out.bill[row] = status.bill
    _end_step(api, net, memory, job, outcome)


@inner
def _widen(low: np.ndarray, high: np.ndarray, values: np.ndarray, first: bool) -> None:
    for at in range(len(low)):
        low[at] = values[at] if first else min(low[at], values[at])
        high[at] = values[at] if first else max(high[at], values[at])


@inner
def _record_step(
    api: Toolkit, net: Tables, memory: Memory, job: Job, out: Output, row: int
) -> float:
    """Take a step's results into the run's extremes. Return the greatest deficit of head."""
    first, now = out.steps[row] == 0, memory.seconds[0] - memory.status[0].origin
    out.steps[row] += 1
    out.reached[row] = now
    _widen(out.head[row], out.highest_head[row], memory.head, first)
    if out.velocity.shape[1]:
        call(api.getlinkvalues, api.project, (codes.VELOCITY, memory.link_values))
        _widen(out.velocity[row], out.highest_velocity[row], memory.link_values, first)
    for source in range(len(memory.last_head)):
        memory.last_head[source] = memory.head[net.graph.junction_count + source]
        out.final_head[row, source] = memory.last_head[source]
    deficit = 0.0
    for junction in range(len(job.floor)):
        if memory.head[junction] < job.floor[junction]:
            deficit = max(deficit, job.floor[junction] - memory.head[junction])
    if deficit > 0:
        out.first_deficit[row] = min(out.first_deficit[row], now)
    return deficit


@inner
def _extended_step(
    api: Toolkit, net: Tables, memory: Memory, job: Job, out: Output, row: int, trace: Trace
) -> bool:
    """Solve one step of an extended run and move the clock on. Return whether more follow."""
    outcome = mending.settle(api, net, memory, job.mend)
    sound = audit.is_sound(api, net, memory, outcome)
    status, resumed = memory.status[0], job.resume.shape[1] > 0
    step, now, power = out.steps[row], memory.seconds[0] - status.origin, _power(api, net, memory)
    if status.traced < len(trace.seconds):
        trace.seconds[status.traced], trace.power[status.traced] = now + status.origin, power
        _read(api, memory, trace, status.traced)
    status.traced += 1
    deficit = _record_step(api, net, memory, job, out, row)
    if out.flow.shape[1]:
        call(api.getlinkvalues, api.project, (codes.FLOW, memory.link_values))
    if out.delivered.shape[1]:
        _read_delivered(api, memory)
    _end_step(api, net, memory, job, outcome)
    if not sound or deficit > job.stop_below or step >= job.most_steps:
        out.failed[row] = not sound
        return False
    if resumed:
        resuming.keep_in_step(api, net, now)
    elif out.hourly.shape[1]:
        resuming.note_links(api, net, memory, out.hourly[row], now)
    code = attempt(api.nextH, api.project, (memory.seconds,))
    seconds = status.elapsed = memory.seconds[0]
    if seconds <= 0 or code > codes.FIRST_ERROR:
        out.failed[row] = now < net.duration  # a halted run looks complete otherwise
        return False
    if out.hourly.shape[1]:
        resuming.note_tanks(api, net, memory, out.hourly[row], now, seconds)
    seconds = min(seconds, net.duration - now)
    out.energy[row] += power * seconds / 3600
    out.bill[row] += status.bill * seconds / 3600
    out.peak[row] = max(out.peak[row], power)
    share = seconds / net.duration
    for link in range(out.flow.shape[1]):
        out.flow[row, link] += share * memory.link_values[link]
    for junction in range(out.delivered.shape[1]):
        out.delivered[row, junction] += share * memory.node_values[junction]
    if resumed and now + seconds == net.duration:  # the last instant belongs to what comes after
        call(api.getnodevalues, api.project, (codes.HEAD, memory.head))
        for source in range(len(net.is_tank)):
            node = net.graph.junction_count + source
            head = out.final_head[row, source] = memory.head[node]
            out.head[row, node] = min(out.head[row, node], head)
            out.highest_head[row, node] = max(out.highest_head[row, node], head)
        out.reached[row] = net.duration
        return False
    return True


@compiled
def run_slice(
    api: Toolkit, net: Tables, memory: Memory, job: Job, out: Output, trace: Trace, row: int
) -> int:
    """Simulate from `row` on for a moment, and return the first row that is not finished.

    Rows start cold, so that none depends on another, unless the job says otherwise.
    """
    status = memory.status[0]
    status.effort = 0
    while row < len(job.values) and status.effort < _SLICE:
        if not out.steps[row]:
            _prepare(net, memory, job, row)
        if not net.duration:
            _snapshot(api, net, memory, job, out, row)
        else:
            if not out.steps[row]:
                _begin(api, net, memory)
                if job.resume.shape[1]:
                    resuming.resume(api, net, memory, job.resume[row])
                resuming.restore_links(api, net, memory, job.start_states)
            if _extended_step(api, net, memory, job, out, row, trace):
                continue
            for at in range(len(job.start_states)):
                out.final_states[row, at] = resuming.state_of(api, net, memory, net.switching[at])
        out.noted[row] = status.noted
        if job.resume.shape[1] and out.reached[row] < net.duration:
            return len(job.values)  # resumed runs are of one design, which is now lost
        row += 1
    return row
