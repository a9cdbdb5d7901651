"""A problem's links as the compiled derivatives need them, in metres and cubic metres a second."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.search.linear.conductance import Pattern, pattern_of
from wdnrel.search.linear.pipes import pipes_of

_SLOWEST = 0.15  # m/s; at less, a pipe would seem to take more flow for no head


class Grid(NamedTuple):
    """A pipe and its duplicate are one."""

    pattern: Pattern
    start: np.ndarray  # places in the pattern, by link
    end: np.ndarray
    start_node: np.ndarray
    end_node: np.ndarray
    kind: np.ndarray
    may_close: np.ndarray  # links for which no flow means that they are closed
    least_flow: np.ndarray
    pump_of: np.ndarray  # by link: its place among the pumps, or -1
    pipe_of: np.ndarray  # by link: its row in the tables below, or -1
    links: np.ndarray  # by decided pipe
    twins: np.ndarray
    gene_of: np.ndarray
    resistance: np.ndarray  # (intact, itself closed, its duplicate closed) x pipes x options
    area: np.ndarray  # pipes x options: flow over the speed in the faster of a pair
    extremes: np.ndarray  # pipes x 2: the weakest option and the strongest
    exponent: float


def grid_of(working: Working) -> Grid:
    """The tables, kept with the problem."""
    return working.tables("grid", lambda: _grid(working))


def _grid(working: Working) -> Grid:
    pipes, structure = pipes_of(working), working.structure
    pattern, links = pattern_of(structure), np.arange(len(structure.links))
    bore = np.pi / 4 * (structure.diameter * pipes.diameter_unit) ** 2
    own, twin = pipes.conductances(bore[pipes.links])
    pump_of, pipe_of = np.full((2, len(links)), -1)
    pump_of[structure.pump_links] = np.arange(len(structure.pumps))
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
        np.maximum(_SLOWEST * bore, 1e-5),
        pump_of,
        pipe_of,
        pipes.links,
        pipes.twins,
        pipes.gene_of,
        resistance,
        area * np.pi / 4 * pipes.diameter_unit**2,
        np.c_[(own + twin).argmin(axis=1), (own + twin).argmax(axis=1)],
        pipes.exponent,
    )
