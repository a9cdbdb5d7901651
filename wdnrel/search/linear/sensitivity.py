"""What each change of a pipe would do to a few limits, from one adjoint solve for each limit.

The changed pipe keeps its own law of head loss; only the rest of the network is taken as linear.
So the effect is exact for a pipe that is the only way, and close for one in a loop. Over a period,
the effects on the tanks' levels and on the bill are carried from step to step, as EPANET carries
the levels. Everything is in metres and cubic metres a second.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.kernel.native import compiled, inlined, inner
from wdnrel.search.linear.conductance import Factors, blank_factors, factor, impedance, substitute
from wdnrel.search.linear.grid import Grid

CUT_OFF = 100.0  # the deficit that stands for a junction which no source reaches
NEGLIGIBLE = 1e-3  # metres
_MOST_PIPES = 256  # in one limit's row; those with the least effect are left out
_LARGEST_EFFECT = 1e6
_THROTTLING = 0.02  # metres of loss from which a control valve is taken to hold its setting
_RIGID, _LOOSE = 1e3, 1e-9  # conductances that tie two heads together, and that barely do
_LONGEST_DELAY = 3 * 3600.0  # of a switching; one that moves further may well not happen
_INTACT, _OWN_CLOSED, _TWIN_CLOSED = range(3)


class States(NamedTuple):
    """Solved snapshots, or the steps of a period."""

    heads: np.ndarray
    flows: np.ndarray
    closed: np.ndarray  # links, padded with -1
    slopes: np.ndarray  # of the pumps
    resistance: np.ndarray  # by link, for the pipes that are not decided


class Asked(NamedTuple):
    """Limits, in the order of their states. Each is on a junction's head or on a link's flow."""

    state: np.ndarray
    junction: np.ndarray  # or -1
    link: np.ndarray  # or -1
    weight: np.ndarray  # metres of margin for each unit of that head, or flow at the present bore


class Course(NamedTuple):
    """How some totals, the tanks' levels and then the bill, run through the states."""

    tanks: np.ndarray  # nodes
    links: np.ndarray  # those on whose flows the totals depend
    seconds: np.ndarray  # by state
    rate: np.ndarray  # states x totals
    gradient: np.ndarray  # states x totals x `links`: of the rate, by the flow
    event: np.ndarray  # by state: the tank whose level brought it about, or -1
    wanted: np.ndarray  # rows of a state and a total; the state after the last is the end


class Effects(NamedTuple):
    """A sparse row for each limit: the change in its margin under each option of some genes."""

    size: np.ndarray  # entries, by row
    gene: np.ndarray
    change: np.ndarray  # entries x options
    looped: np.ndarray  # 0 for a pipe that is the only way, up to 1 for one that is bypassed


_NONE = np.zeros(0, dtype=np.int64)
_SNAPSHOTS = Course(
    _NONE, _NONE, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0, 0)), _NONE, _NONE.reshape(0, 2)
)


class _Scratch(NamedTuple):
    factors: Factors
    side: np.ndarray  # with a last zero, which is the place of every source
    closure: np.ndarray  # these three are by link
    conductance: np.ndarray
    weight: np.ndarray  # of its flow, in the quantity in hand
    flow: np.ndarray  # these seven are by decided pipe
    drop: np.ndarray
    scale: np.ndarray  # makes a resistance that of a square law, at the present flow
    across: np.ndarray
    looped: np.ndarray
    reach: np.ndarray  # the most flow that any option would divert
    most: np.ndarray  # its effect on the quantity in hand
    coupling: np.ndarray  # by tank: of its level to that quantity
    shift: np.ndarray  # pipes x options: the flow diverted, or the delay of an event
    carried: np.ndarray  # totals x (pipes x options)
    added: np.ndarray  # likewise, in this step


@inlined
def _diverted(work: _Scratch, pipe: int, resistance: float) -> tuple[float, float]:
    """With another resistance: the flow beyond the linear law's, and the pipe's whole flow."""
    rest = work.across[pipe] / max(work.looped[pipe], 1e-10)  # the network's, without this pipe
    drive, square = work.drop[pipe] + rest * work.flow[pipe], resistance * work.scale[pipe]
    if np.isinf(square):
        return (work.drop[pipe] - drive) / work.across[pipe], 0.0
    flow = 2 * drive / (rest + np.sqrt(rest * rest + 4 * square * abs(drive)))
    return (work.drop[pipe] - square * flow * abs(flow)) / work.across[pipe], flow


@inlined
def _pipe_conductance(
    grid: Grid, work: _Scratch, link: int, resistance: float, flow: float, drop: float
) -> float:
    pipe = grid.pipe_of[link]
    if pipe >= 0:
        work.reach[pipe], work.flow[pipe], work.drop[pipe] = 0.0, flow, drop
    if not np.isfinite(drop) or (flow == 0 and grid.may_close[link] and resistance < np.inf):
        return 0.0
    speed = max(abs(flow), grid.least_flow[link])
    scale = speed ** (grid.exponent - 2)
    if grid.exponent == 2 and speed == abs(flow) and resistance < np.inf:
        # A friction factor changes with the flow, and the solved loss shows what it is now.
        scale = min(max(drop / (resistance * flow * speed), 0.5), 2.0)
    if pipe >= 0:
        work.reach[pipe], work.scale[pipe] = 1.0, scale
        if resistance < np.inf:
            work.drop[pipe] = resistance * scale * flow * abs(flow)
    return min(1 / (2 * resistance * scale * speed), _RIGID)


@inner
def _linearise(grid: Grid, work: _Scratch, genes: np.ndarray, states: States, state: int) -> None:
    work.closure[:] = _INTACT
    for link in states.closed[state]:
        if link >= 0:
            own = link if grid.pipe_of[link] < 0 else grid.links[grid.pipe_of[link]]
            if work.closure[own] != _OWN_CLOSED:
                work.closure[own] = _OWN_CLOSED if own == link else _TWIN_CLOSED
    diagonal, lower = work.factors.diagonal, work.factors.lower
    heads, flows = states.heads[state], states.flows[state]
    diagonal[:], lower[:] = _LOOSE, 0.0
    for link, kind in enumerate(grid.kind):
        pipe, start, end = grid.pipe_of[link], grid.start[link], grid.end[link]
        drop, conductance = heads[grid.start_node[link]] - heads[grid.end_node[link]], 0.0
        if pipe >= 0:
            if grid.links[pipe] != link:
                continue
            flow = flows[link] + (flows[grid.twins[pipe]] if grid.twins[pipe] >= 0 else 0.0)
            resistance = grid.resistance[work.closure[link], pipe, genes[grid.gene_of[pipe]]]
            conductance = _pipe_conductance(grid, work, link, resistance, flow, drop)
        elif kind <= codes.PIPE:
            resistance = states.resistance[link] if work.closure[link] == _INTACT else np.inf
            conductance = _pipe_conductance(grid, work, link, resistance, flows[link], drop)
        elif flows[link] == 0 or not np.isfinite(drop):
            pass
        elif kind in (codes.PRV, codes.PSV, codes.FCV) and drop > _THROTTLING:
            held = end if kind == codes.PRV else start  # the valve fixes a head, or else its flow
            diagonal[held] += _RIGID * (kind != codes.FCV and held >= 0)
        elif kind == codes.PUMP:
            conductance = 1 / max(states.slopes[state, grid.pump_of[link]], 1 / _RIGID)
        else:
            conductance = 1 / max(2 * abs(drop / flows[link]) * (kind != codes.PBV), 1 / _RIGID)
        work.conductance[link] = conductance
        for place in (start, end):
            diagonal[place] += conductance * (place >= 0)
        if grid.pattern.slot[link] >= 0:
            lower[grid.pattern.slot[link]] -= conductance
    factor(grid.pattern, work.factors)
    for pipe, link in enumerate(grid.links):
        across = impedance(grid.pattern, work.factors, link, grid.start[link], grid.end[link])
        work.across[pipe] = across = max(across, 1e-12)
        work.looped[pipe] = min(max(1 - work.conductance[link] * across, 0.0), 1.0)
        if work.reach[pipe]:
            table = grid.resistance[work.closure[link], pipe]
            weakest = _diverted(work, pipe, table[grid.extremes[pipe, 0]])[0]
            strongest = _diverted(work, pipe, table[grid.extremes[pipe, 1]])[0]
            work.reach[pipe] = max(abs(weakest), abs(strongest))


@inlined
def _weigh(grid: Grid, work: _Scratch, link: int, weight: float) -> None:
    """Add a link's flow to the quantity in hand."""
    work.weight[link] = weight
    work.side[grid.start[link]] += weight * work.conductance[link]
    work.side[grid.end[link]] -= weight * work.conductance[link]


@inlined
def _pull(grid: Grid, work: _Scratch, link: int) -> float:
    """What a unit of flow, forced along a link, adds to that quantity."""
    return work.side[grid.end[link]] - work.side[grid.start[link]] + work.weight[link]


@inner
def _adjoint(grid: Grid, work: _Scratch, course: Course) -> None:
    """Leave in `side` what a unit of inflow at each place adds, and find the tanks' couplings."""
    work.side[-1] = 0.0
    substitute(grid.pattern, work.factors, work.side)
    work.coupling[:] = 0.0
    for link in course.links:
        for at, tank in enumerate(course.tanks):
            sign = int(grid.start_node[link] == tank) - int(grid.end_node[link] == tank)
            work.coupling[at] += sign * work.conductance[link] * _pull(grid, work, link)


@inner
def _least_kept(most: np.ndarray) -> float:
    least = NEGLIGIBLE
    while True:
        count = 0
        for effect in most:
            count += effect > least
        if count <= _MOST_PIPES:
            return least
        least *= 1.5


@inner
def _write_row(
    grid: Grid, work: _Scratch, genes: np.ndarray, own: int, out: Effects, at: int
) -> int:
    """Write the entries of the quantity in hand from `at` on, and return where they end."""
    first, options = at, out.change.shape[1]
    for pipe, link in enumerate(grid.links):
        most = abs(_pull(grid, work, link)) * work.reach[pipe]
        for tank, coupling in enumerate(work.coupling):
            for option in grid.extremes[pipe]:
                most += abs(coupling * work.carried[tank, pipe * options + option])
        most += _LARGEST_EFFECT * (link == own and work.reach[pipe] > 0)
        work.most[pipe] = min(most, _LARGEST_EFFECT)
    least = _least_kept(work.most)
    for pipe, link in enumerate(grid.links):
        if not work.most[pipe] > least:
            continue
        gene, pull = grid.gene_of[pipe], _pull(grid, work, link)
        if at == first or out.gene[at - 1] != gene:
            out.gene[at], out.change[at], out.looped[at] = gene, 0.0, 0.0
            at += 1
        out.looped[at - 1] = max(out.looped[at - 1], work.looped[pipe], len(work.coupling) > 0)
        for option in range(options):
            change = 0.0
            if option != genes[gene] and work.reach[pipe] > 0:
                resistance = grid.resistance[work.closure[link], pipe, option]
                extra, flow = _diverted(work, pipe, resistance)
                change = pull * extra
                if link == own and flow != 0:  # its own speed also changes with its bore
                    widening = grid.area[pipe, genes[gene]] / grid.area[pipe, option]
                    change = work.weight[link] * (flow * widening - work.flow[pipe])
            for tank, coupling in enumerate(work.coupling):
                change += coupling * work.carried[tank, pipe * options + option]
            out.change[at - 1, option] += min(max(change, -_LARGEST_EFFECT), _LARGEST_EFFECT)
    return at


@inner
def _write_reconnection(
    grid: Grid, work: _Scratch, closed: np.ndarray, out: Effects, at: int
) -> int:
    """For a junction that is cut off: the options that lay a duplicate beside a closed pipe."""
    for link in closed:
        pipe = grid.pipe_of[link]
        if link >= 0 and pipe >= 0 and grid.links[pipe] == link:
            out.gene[at], out.looped[at] = grid.gene_of[pipe], 1.0
            for option, resistance in enumerate(grid.resistance[work.closure[link], pipe]):
                out.change[at, option] = 1.01 * CUT_OFF * (resistance < np.inf)
            at += 1
    return at


@inlined
def _add(to: np.ndarray, values: np.ndarray, times: float) -> None:
    for at in range(len(to) if times != 0 else 0):
        to[at] += times * values[at]


@inner
def _carry(grid: Grid, work: _Scratch, genes: np.ndarray, course: Course, state: int) -> None:
    """Move the effects on the totals to the end of a step."""
    options, seconds = grid.area.shape[1], course.seconds[state]
    work.shift[:] = 0.0
    for pipe, link in enumerate(grid.links):
        for option in range(options if work.reach[pipe] > 0 else 0):
            if option != genes[grid.gene_of[pipe]]:
                resistance = grid.resistance[work.closure[link], pipe, option]
                work.shift[pipe * options + option] = _diverted(work, pipe, resistance)[0]
    for total, added in enumerate(work.added):
        work.side[:] = 0.0
        for at, link in enumerate(course.links):
            _weigh(grid, work, link, course.gradient[state, total, at])
        _adjoint(grid, work, course)
        # A tank that follows its neighbours closely has settled before the step is over.
        settling = -seconds * work.coupling[total] if total < len(course.tanks) else 0.0
        span = seconds * (-np.expm1(-settling) / settling if settling > 1e-9 else 1.0)
        for pipe, link in enumerate(grid.links):
            pull = span * _pull(grid, work, link)
            for at in range(pipe * options, (pipe + 1) * options):
                added[at] = pull * work.shift[at]
        for tank, coupling in enumerate(work.coupling):
            _add(added, work.carried[tank], span * coupling * (abs(span * coupling) > 1e-5))
    for link in course.links:
        work.weight[link] = 0.0
    for total, added in enumerate(work.added):
        _add(work.carried[total], added, 1.0)


@inner
def _note(work: _Scratch, course: Course, state: int, totals: np.ndarray) -> None:
    for row in range(len(course.wanted)):
        _add(totals[row], work.carried[course.wanted[row, 1]], course.wanted[row, 0] == state)


@compiled
def _fill(
    grid: Grid,
    work: _Scratch,
    genes: np.ndarray,
    states: States,
    asked: Asked,
    course: Course,
    out: Effects,
    totals: np.ndarray,
) -> None:
    at = row = 0
    for state in range(len(states.heads)):
        if not len(course.seconds) and (row == len(asked.state) or asked.state[row] != state):
            continue
        event = course.event[state] if len(course.seconds) else -1
        if event >= 0:  # it comes when the tank reaches the same level, and so sooner or later
            for place, rise in enumerate(work.carried[event]):
                delay = -rise / course.rate[state - 1, event]
                work.shift[place] = min(max(delay, -_LONGEST_DELAY), _LONGEST_DELAY)
            for total, carried in enumerate(work.carried):
                _add(carried, work.shift, course.rate[state - 1, total])
        _linearise(grid, work, genes, states, state)
        while row < len(asked.state) and asked.state[row] == state:
            first, junction, link = at, asked.junction[row], asked.link[row]
            work.side[:] = 0.0
            if max(link, junction) < 0:
                pass  # a failed solve, of which nothing is known
            elif link < 0 and np.isinf(states.heads[state, junction]):
                at = _write_reconnection(grid, work, states.closed[state], out, at)
            else:
                if link < 0:
                    work.side[grid.pattern.place[junction]] = asked.weight[row]
                else:
                    _weigh(grid, work, link, asked.weight[row])
                _adjoint(grid, work, course)
                at = _write_row(grid, work, genes, link, out, at)
                work.weight[link] = 0.0
            out.size[row], row = at - first, row + 1
        if len(course.seconds):
            _note(work, course, state, totals)
            for total in range(len(work.carried) if event >= 0 else 0):
                _add(work.carried[total], work.shift, -course.rate[state, total])
            _carry(grid, work, genes, course, state)
    _note(work, course, len(states.heads), totals)


def effects_of(
    grid: Grid, genes: np.ndarray, states: States, asked: Asked, course: Course = _SNAPSHOTS
) -> tuple[Effects, np.ndarray]:
    """On the limits that are asked; and, as rows x genes x options, on the totals wanted."""
    pipes, options, links = len(grid.links), grid.area.shape[1], len(grid.kind)
    assert states.flows.shape == (len(states.heads), links), "compiled code checks no bounds"
    cells = pipes * options * bool(len(course.seconds))
    work = _Scratch(
        blank_factors(grid.pattern),
        np.zeros(len(grid.pattern.first)),
        np.zeros(links, dtype=np.int64),
        *np.zeros((2, links)),
        *np.zeros((7, pipes)),
        np.zeros(len(course.tanks)),
        np.zeros(cells),
        *np.zeros((2, course.rate.shape[1], cells)),
    )  # type: ignore[call-arg]
    room = len(asked.state) * max(min(pipes, _MOST_PIPES), states.closed.shape[1])
    size, change = np.zeros(len(asked.state), np.int64), np.empty((room, options), "f")
    out = Effects(size, np.empty(room, np.int32), change, np.empty(room, "f"))
    totals = np.zeros((len(course.wanted), cells))
    if pipes:
        _fill(grid, work, genes, states, asked, course, out, totals)
    totals = totals.reshape(len(totals), pipes, options)
    if len(totals) and pipes:
        totals = np.add.reduceat(totals, np.unique(grid.gene_of, return_index=True)[1], axis=1)
    return Effects(size, *(array[: size.sum()].copy() for array in out[1:])), totals


def sparse_effects(dense: np.ndarray) -> Effects:
    """From rows x genes x options of effects on totals, which all pass through loops in time."""
    size = np.abs(dense).max(axis=2, initial=0)
    least = np.sort(size, axis=1)[:, -_MOST_PIPES - 1 : -_MOST_PIPES]
    kept = size > least.max(axis=1, initial=NEGLIGIBLE, keepdims=True)
    change = dense[kept].clip(-_LARGEST_EFFECT, _LARGEST_EFFECT).astype("f")
    return Effects(
        kept.sum(axis=1), kept.nonzero()[1].astype(np.int32), change, np.ones(len(change), "f")
    )
