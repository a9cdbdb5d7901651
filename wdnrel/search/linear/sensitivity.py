"""What each change of a pipe would do to a few limits, from one adjoint solve for each limit.

The changed pipe keeps its own law of head loss; only the rest of the network is taken as linear.
So the effect is exact for a pipe that is the only way, and close for one in a loop. Everything is
in metres and cubic metres a second.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import codes
from wdnrel.hydraulics.kernel.native import compiled, inner
from wdnrel.problem.working import Working
from wdnrel.search.linear.conductance import (
    Factors,
    Pattern,
    blank_factors,
    factor,
    impedance,
    pattern_of,
    substitute,
)
from wdnrel.search.linear.pipes import pipes_of

CUT_OFF = 100.0  # the deficit that stands for a junction which no source reaches
_MOST_PIPES = 256  # in one limit's row; those with the least effect are left out
_NEGLIGIBLE, _LARGEST_EFFECT = 1e-3, 1e6
_SLOWEST = 0.15  # at less than this speed, a pipe would seem to take more flow for no head
_PUMP_SLOPE = 0.8  # a pump's head falls about this much, relatively, as its flow rises
_THROTTLING = 0.02
_RIGID, _LOOSE = 1e3, 1e-9  # conductances that tie two heads together, and that barely do
_INTACT, _OWN_CLOSED, _TWIN_CLOSED = range(3)


class Grid(NamedTuple):
    """A problem's links as the compiled code needs them. A pipe and its duplicate are one."""

    pattern: Pattern
    start: np.ndarray  # places in the pattern, by link
    end: np.ndarray
    start_node: np.ndarray
    end_node: np.ndarray
    kind: np.ndarray
    may_close: np.ndarray  # links for which no flow means that they are closed
    fixed_resistance: np.ndarray  # of pipes that are not decided
    least_flow: np.ndarray
    pipe_of: np.ndarray  # by link: its row in the tables below, or -1
    links: np.ndarray  # by decided pipe
    twins: np.ndarray
    gene_of: np.ndarray
    resistance: np.ndarray  # closures x pipes x options
    area: np.ndarray  # pipes x options: flow over the speed in the faster of a pair
    extremes: np.ndarray  # pipes x 2: the weakest option and the strongest
    exponent: float


class Asked(NamedTuple):
    """Limits, in the order of their states. Each is on a junction's head or on a link's flow."""

    state: np.ndarray
    junction: np.ndarray  # or -1
    link: np.ndarray  # or -1
    weight: np.ndarray  # metres of margin for each unit of that head or flow


class Effects(NamedTuple):
    """A sparse row for each limit: the change in its margin under each option of some genes."""

    size: np.ndarray  # entries, by row
    gene: np.ndarray
    change: np.ndarray  # entries x options
    looped: np.ndarray  # 0 for a pipe that is the only way, up to 1 for one that is bypassed


class _Scratch(NamedTuple):
    factors: Factors
    side: np.ndarray  # with a last zero, which is the place of every source
    closure: np.ndarray
    flow: np.ndarray  # these seven are by decided pipe
    drop: np.ndarray
    scale: np.ndarray  # makes a resistance that of a square law, at the present flow
    across: np.ndarray
    looped: np.ndarray
    reach: np.ndarray  # the most flow that any option would divert
    most: np.ndarray  # its effect on the present limit
    conductance: np.ndarray  # by link


def grid_of(working: Working) -> Grid:
    """The tables, kept with the problem."""
    return working.tables("grid", lambda: _grid(working))


def _grid(working: Working) -> Grid:
    pipes, structure = pipes_of(working), working.structure
    pattern, links = pattern_of(structure), np.arange(len(structure.links))
    bore = np.pi / 4 * (structure.diameter * pipes.diameter_unit) ** 2
    sizes = (
        structure.diameter[:, None],
        np.where(structure.is_pipe, structure.roughness, 1)[:, None],
    )
    own, twin = pipes.conductances(bore[pipes.links])
    pipe_of = np.full(len(links), -1)
    pipe_of[pipes.twins[pipes.twins >= 0]] = np.flatnonzero(pipes.twins >= 0)
    pipe_of[pipes.links] = np.arange(len(pipes.links))
    with np.errstate(divide="ignore", invalid="ignore"):
        resistance = np.stack([own + twin, twin, own]) ** -pipes.exponent
        beside = np.where(twin > 0, pipes.twin_diameter**2 / twin, np.inf)
    area = np.minimum(pipes.diameter**2 / own, beside) * (own + twin)
    bore[pipes.links] = np.pi / 4 * (pipes.diameter.min(axis=1) * pipes.diameter_unit) ** 2
    return Grid(
        pattern,
        pattern.place[structure.start],
        pattern.place[structure.end],
        structure.start,
        structure.end,
        structure.link_kind,
        np.isin(links, structure.switching) | structure.always_closed,
        pipes.resistance(links, *sizes, bore)[:, 0],
        np.maximum(_SLOWEST * bore, 1e-5),
        pipe_of,
        pipes.links,
        pipes.twins,
        pipes.gene_of,
        resistance,
        area * np.pi / 4 * pipes.diameter_unit**2,
        np.c_[(own + twin).argmin(axis=1), (own + twin).argmax(axis=1)],
        pipes.exponent,
    )


@inner
def _diverted(work: _Scratch, pipe: int, resistance: float) -> tuple[float, float]:
    """With another resistance: the flow beyond the linear law's, and the pipe's whole flow."""
    rest = work.across[pipe] / max(work.looped[pipe], 1e-10)  # the network's, without this pipe
    drive, square = work.drop[pipe] + rest * work.flow[pipe], resistance * work.scale[pipe]
    if np.isinf(square):
        return (work.drop[pipe] - drive) / work.across[pipe], 0.0
    flow = 2 * drive / (rest + np.sqrt(rest * rest + 4 * square * abs(drive)))
    return (work.drop[pipe] - square * flow * abs(flow)) / work.across[pipe], flow


@inner
def _pipe_conductance(
    grid: Grid, work: _Scratch, link: int, option: int, flows: np.ndarray, drop: float
) -> float:
    pipe, flow, resistance = grid.pipe_of[link], flows[link], grid.fixed_resistance[link]
    if pipe >= 0:
        flow += flows[grid.twins[pipe]] if grid.twins[pipe] >= 0 else 0.0
        resistance = grid.resistance[work.closure[link], pipe, option]
        work.reach[pipe], work.flow[pipe], work.drop[pipe] = 0.0, flow, drop
    elif work.closure[link] != _INTACT:
        return 0.0
    if not np.isfinite(drop) or (flow == 0 and grid.may_close[link] and resistance < np.inf):
        return 0.0
    speed = max(abs(flow), grid.least_flow[link])
    scale = speed ** (grid.exponent - 2)
    if pipe >= 0:
        work.reach[pipe], work.scale[pipe] = 1.0, scale
        if resistance < np.inf:
            work.drop[pipe] = resistance * scale * flow * abs(flow)
    return min(1 / (2 * resistance * scale * speed), _RIGID)


@inner
def _linearise(
    grid: Grid, work: _Scratch, genes: np.ndarray, heads: np.ndarray, flows: np.ndarray
) -> None:
    diagonal, lower = work.factors.diagonal, work.factors.lower
    diagonal[:], lower[:] = _LOOSE, 0.0
    for link in range(len(grid.kind)):
        pipe, kind, start, end = (
            grid.pipe_of[link],
            grid.kind[link],
            grid.start[link],
            grid.end[link],
        )
        drop, conductance = heads[grid.start_node[link]] - heads[grid.end_node[link]], 0.0
        if pipe >= 0 and grid.links[pipe] != link:
            continue
        if kind <= codes.PIPE:
            option = genes[grid.gene_of[pipe]] if pipe >= 0 else 0
            conductance = _pipe_conductance(grid, work, link, option, flows, drop)
        elif flows[link] == 0 or not np.isfinite(drop):
            pass
        elif kind in (codes.PRV, codes.PSV, codes.FCV) and drop > _THROTTLING:
            held = end if kind == codes.PRV else start  # the valve fixes a head, or else its flow
            diagonal[held] += _RIGID * (kind != codes.FCV and held >= 0)
        else:
            slope = abs(drop / flows[link]) * (_PUMP_SLOPE if kind == codes.PUMP else 2.0)
            conductance = 1 / max(slope * (kind != codes.PBV), 1 / _RIGID)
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


@inner
def _adjoint(grid: Grid, work: _Scratch, junction: int, link: int, weight: float) -> None:
    """Leave in `side` the margin that a unit of inflow at each place would add."""
    work.side[:] = 0.0
    if link < 0:
        work.side[grid.pattern.place[junction]] = weight
    else:
        work.side[grid.start[link]] += weight * work.conductance[link]
        work.side[grid.end[link]] -= weight * work.conductance[link]
    work.side[-1] = 0.0
    substitute(grid.pattern, work.factors, work.side)


@inner
def _least_kept(most: np.ndarray) -> float:
    least = _NEGLIGIBLE
    while True:
        count = 0
        for effect in most:
            count += effect > least
        if count <= _MOST_PIPES:
            return least
        least *= 1.5


@inner
def _write_row(
    grid: Grid, work: _Scratch, genes: np.ndarray, asked: Asked, row: int, out: Effects, at: int
) -> int:
    """Write one limit's entries from `at` on, and return where they end."""
    own, weight, first = asked.link[row], asked.weight[row], at
    _adjoint(grid, work, asked.junction[row], own, weight)
    for pipe, link in enumerate(grid.links):
        pull = work.side[grid.end[link]] - work.side[grid.start[link]]
        work.most[pipe] = min(abs(pull) * work.reach[pipe], _LARGEST_EFFECT)
        work.most[pipe] += _LARGEST_EFFECT * (link == own and work.reach[pipe] > 0)
    least = _least_kept(work.most)
    for pipe, link in enumerate(grid.links):
        if not work.most[pipe] > least:
            continue
        gene, pull = grid.gene_of[pipe], work.side[grid.end[link]] - work.side[grid.start[link]]
        if at == first or out.gene[at - 1] != gene:
            out.gene[at], out.change[at], out.looped[at] = gene, 0.0, 0.0
            at += 1
        out.looped[at - 1] = max(out.looped[at - 1], work.looped[pipe])
        for option in range(out.change.shape[1]):
            if option != genes[gene]:
                extra, flow = _diverted(
                    work, pipe, grid.resistance[work.closure[link], pipe, option]
                )
                change = pull * extra
                if link == own:  # a limit on its own speed, which also changes with its bore
                    widening = grid.area[pipe, genes[gene]] / grid.area[pipe, option]
                    change = weight * (flow * widening - work.flow[pipe])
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


@compiled
def _fill(
    grid: Grid,
    work: _Scratch,
    genes: np.ndarray,
    heads: np.ndarray,
    flows: np.ndarray,
    closed: np.ndarray,
    asked: Asked,
    out: Effects,
) -> None:
    at = 0
    for row, state in enumerate(asked.state):
        if row == 0 or state != asked.state[row - 1]:
            work.closure[:] = _INTACT
            for link in closed[state]:
                if link >= 0:
                    pipe = grid.pipe_of[link]
                    own = link if pipe < 0 else grid.links[pipe]
                    if work.closure[own] != _OWN_CLOSED:
                        work.closure[own] = _OWN_CLOSED if own == link else _TWIN_CLOSED
            _linearise(grid, work, genes, heads[state], flows[state])
        first = at
        if asked.link[row] < 0 and np.isinf(heads[state, asked.junction[row]]):
            at = _write_reconnection(grid, work, closed[state], out, at)
        else:
            at = _write_row(grid, work, genes, asked, row, out, at)
        out.size[row] = at - first


def effects_of(
    grid: Grid,
    genes: np.ndarray,
    heads: np.ndarray,
    flows: np.ndarray,
    closed: np.ndarray,
    asked: Asked,
) -> Effects:
    """`heads`, `flows` and `closed` links (padded with -1) have a row for each solved state.

    For a limit on a link, `asked.weight` is by unit of flow at the pipe's present bore.
    """
    pipes, links = len(grid.links), len(grid.kind)
    assert flows.shape == (len(heads), links), "compiled code does not check its bounds"
    work = _Scratch(
        blank_factors(grid.pattern),
        np.zeros(len(grid.pattern.first)),
        np.zeros(links, dtype=np.int64),
        *np.zeros((7, pipes)),
        np.zeros(links),
    )  # type: ignore[call-arg]
    room = len(asked.state) * max(min(pipes, _MOST_PIPES), closed.shape[1])
    size, change = np.zeros(len(asked.state), np.int64), np.empty((room, grid.area.shape[1]), "f")
    out = Effects(size, np.empty(room, np.int32), change, np.empty(room, "f"))
    _fill(grid, work, genes, heads, flows, closed, asked, out)
    return Effects(size, *(array[: size.sum()].copy() for array in out[1:]))
