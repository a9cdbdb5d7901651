"""A day of operation: tank levels, pumps and the tariff on one time axis."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics.clock import clock_text
from wdnrel.plot.layers import solved
from wdnrel.plot.style import BLUE, GREY, INK, ORANGE, SERIES, axes, literal, tick_text
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.solution import Solution
from wdnrel.support.display import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOUR = 3600
_GAP = 0.035  # between panels, as a share of the height
_TICK_HOURS = (0.25, 0.5, 1, 2, 3, 6, 12, 24, 48, 168, 720)


def day(design: Design, loading: Loading | str | None = None, *, ax: Axes | None = None) -> Axes:
    """Tank levels, the times at which pumps run, and the price of energy, one above another.

    Dotted lines are each tank's least and greatest level. `loading` is an extended one; by default
    the problem's first such. The panels fill the axes that are returned, as its ``child_axes``.
    """
    if not isinstance(design, Design):
        raise InputError(
            f"plot.day takes a Design, such as result.best, not a {type(design).__name__}."
        )
    working = design._working
    case = working.case(loading)
    if loading is None:
        case = next((each for each in working.cases if each.extended), case)
    if not case.extended:
        raise InputError(
            f"Loading {case.name!r} is a snapshot; pass loading=wr.Loading('day', duration=24)."
        )
    solution = solved(design, case.loading)
    pumps = [pump for pump in working.structure.pumps if pump in solution.flow]
    parts: list[tuple[float, partial]] = []  # each panel's height, and what draws it
    if solution.tank_level.shape[1]:
        parts.append((2.6, partial(_draw_tanks, design=design, solution=solution)))
    if pumps:
        height = min(0.2 + 0.17 * len(pumps), 4)
        parts.append((height, partial(_draw_pumps, solution=solution, pumps=pumps)))
    if tariffs := _tariffs(design, solution, pumps):
        parts.append((0.9, partial(_draw_tariffs, tariffs=tariffs)))
    if not parts:
        raise InputError("This design has no tank and no pump to draw.")
    total, top, panels = sum(height for height, _ in parts), 1.0, list["Axes"]()
    ax = axes(ax, (8.0, 1.0 + total))
    ax.set_axis_off()
    for height, draw in parts:
        share, first = height / total * (1 - _GAP * (len(parts) - 1)), next(iter(panels), None)
        panels.append(ax.inset_axes((0, top - share, 1, share), sharex=first))
        draw(panels[-1])
        top -= share + _GAP
    _label_time(panels, solution)
    ax.set_title(literal(f"Loading {solution._case.name!r}"), loc="left")
    return ax


def _legend(ax: Axes, labels: list[str], title: str | None = None) -> None:
    """Beside the panel. Matplotlib would drop a label that starts with an underscore."""
    place: dict = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(labels) // 12}
    ax.legend(ax.lines, map(literal, labels), title=title, frameon=False, fontsize="small", **place)


def _draw_tanks(ax: Axes, design: Design, solution: Solution) -> None:
    levels, structure, labels = solution.tank_level, solution._structure, []
    ranges = design._batch.tank_ranges(design._working.case(Loading("with no reserve")))
    limits = np.c_[ranges.bottom[0], ranges.top[0]] - ranges.floor[0, :, None]
    for at, tank in enumerate(levels):
        dashes = ("-", "--", ":", "-.")[at // len(SERIES) % 4]
        colour = SERIES[at % len(SERIES)]
        ax.plot(levels.index, levels[tank], dashes, color=colour, linewidth=1.4)
        least, most = limits[structure.node_index[tank] - structure.junction_count].round(6)
        ax.hlines([least, most], *_span(solution), colour, ":", linewidth=0.9)
        labels.append(f"{tank}: {amount(least)} to {amount(most)}")
    ax.set_ylabel(f"level ({structure.units.length})")
    _legend(ax, labels, "tank and its range")


def _draw_pumps(ax: Axes, solution: Solution, pumps: list[str]) -> None:
    hours = np.r_[solution.flow.index, _span(solution)[1]]
    for row, pump in enumerate(pumps):
        running = solution.flow[pump].to_numpy() > solution._case.model.tables.trickle
        runs = hours[np.flatnonzero(np.diff(np.r_[False, running, False]))].reshape(-1, 2)
        bars = [(start, end - start) for start, end in runs]
        ax.broken_barh(bars, (row - 0.35, 0.7), color=BLUE, linewidth=0)
    ax.set_yticks(range(len(pumps)), map(literal, pumps), fontsize="small")
    ax.set_ylim(len(pumps) - 0.4, -0.6)
    ax.set_ylabel("pump on")


def _span(solution: Solution) -> tuple[float, float]:
    first = float(solution.flow.index[0])
    return first, first + solution._case.clock.duration / _HOUR


def _tariffs(design: Design, solution: Solution, pumps: list[str]) -> dict[tuple, list[str]]:
    """The pumps by their (hours, prices), as the cost counts them; empty if energy is free."""
    structure, energy = solution._structure, design._working.statement.energy
    first, last = (round(hours * _HOUR) for hours in _span(solution))
    step, shift = structure.pattern_step, structure.pattern_start
    seconds = np.r_[first, np.arange(first + step - (first + shift) % step, last, step), last]
    groups: dict[tuple, list[str]] = {}
    for pump in pumps:
        own = structure.tariffs[structure.pumps.index(pump)]
        if energy is not None and isinstance(energy.price, float):
            own = np.array([energy.price])
        prices = np.take(own, (seconds[:-1] + shift) // step, mode="wrap")
        groups.setdefault((tuple(seconds / _HOUR), (*prices, prices[-1])), []).append(pump)
    return groups if any(any(prices) for _, prices in groups) else {}


def _draw_tariffs(ax: Axes, tariffs: dict[tuple, list[str]]) -> None:
    colours = [ORANGE] if len(tariffs) == 1 else [*SERIES, INK]
    for at, (hours, prices) in enumerate(tariffs):
        ax.step(hours, prices, where="post", color=colours[at % len(colours)], linewidth=1.2)
        if len(tariffs) == 1:
            ax.fill_between(hours, prices, step="post", color=ORANGE, alpha=0.25, linewidth=0)
    ax.set_ylim(0, 1.1 * max(max(prices) for _, prices in tariffs))
    ax.yaxis.set_major_formatter(tick_text)
    ax.set_ylabel("per kWh")
    if len(tariffs) > 1:
        names = [", ".join(pumps[:2]) + ", ..." * (len(pumps) > 2) for pumps in tariffs.values()]
        _legend(ax, names)


def _label_time(panels: list[Axes], solution: Solution) -> None:
    first, last = _span(solution)
    tick = next((hours for hours in _TICK_HOURS if (last - first) / hours <= 10), last - first)
    for panel in panels:
        panel.set_xlim(first, last)
        panel.set_xticks(np.arange(first, last + 1e-9, tick))
        panel.xaxis.set_major_formatter(tick_text)
        panel.grid(axis="x", color=GREY, linewidth=0.4)
        panel.set_axisbelow(True)
        panel.tick_params(labelbottom=panel is panels[-1])
    panels[-1].set_xlabel(f"hours from {clock_text(solution._structure.start_clock)}")
