"""Charts of results: the front, the search's progress, and cost against reliability."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, one_of
from wdnrel.plot import nines, style
from wdnrel.problem.design import Design
from wdnrel.problem.measure import Measure
from wdnrel.search.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _Point(NamedTuple):
    cost: float
    value: float
    low: float = np.nan
    high: float = np.nan


def front(
    result: Record,
    x: str | None = None,
    y: str | None = None,
    *,
    mark: Design | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a result's designs, with 95% intervals on whatever was sampled.

    A sampled share that spans several nines is drawn with equal room for each.

    Parameters
    ----------
    x, y
        Columns of ``result.table()``; default: the first two objectives. A further objective
        colours the points. With only one measure, it is drawn against the designs' rank.
    mark
        One of the result's designs to ring, such as ``result.choose()``.
    label
        A name for the legend, to tell several fronts on the same axes apart.
    """
    columns = _checked(result, "front")._columns
    objectives = [objective["name"] for objective in result._request["objectives"]]
    names = list(dict.fromkeys([*objectives, *result._measure_names]))
    for name, given in (("x", x), ("y", y)):
        if given is not None:
            one_of(given, names, name)
    if mark is not None and mark not in result.designs:
        raise InputError("`mark` takes one of result.designs, such as result.choose().")
    x = x or next((name for name in names if name != y), names[0])
    y = y or next((name for name in names if name != x), x)
    across = np.arange(len(result.designs)) if x == y else np.array(columns[x])
    up, ax = np.array(columns[y]), style.axes(ax)
    colour, size = _next_colour(ax), 28 if len(up) < 100 else 10
    _draw_intervals(ax, across, up, _interval(columns, x), _interval(columns, y), colour)
    third = next((name for name in objectives if name not in (x, y)), None)
    if third is None or len(objectives) < 3:
        dots = ax.scatter(across, up, s=size, color=colour, zorder=3, gid="series")
    else:
        dots = ax.scatter(across, up, s=size, c=columns[third], cmap="viridis", zorder=3)
        ax.figure.colorbar(dots, ax=ax, label=_title(third))
    if label is not None:
        dots.set_label(style.literal(label))
    if mark is not None:
        row = result.designs.index(mark)
        look: dict[str, Any] = {"facecolors": "none", "edgecolors": style.VERMILION, "zorder": 4}
        ax.scatter(across[row], up[row], s=160, linewidths=2, label="chosen design", **look)
    if not result.success:
        ax.set_title("No feasible design; this is the closest")
    _finish(ax, "design, cheapest first" if x == y else _title(x), _title(y))
    for side, name, values in (("x", x, across), ("y", y, up)):
        if _interval(columns, name) is not None and (side == "y" or x != y):
            nines.rescale(ax, side, values, _maximized(result, name))
    return ax


def convergence(
    result: Record,
    x: str = "solves",
    y: str | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the search's progress, before confirmation.

    Costs of more than twice the last one lie above the picture, or they would flatten the rest.

    Parameters
    ----------
    x
        ``"solves"``, ``"seconds"`` or ``"step"``.
    y
        Another column of ``result.history``. Default: the objective; for a front, the number of
        ``"designs"`` on it; and if nothing feasible was found, the ``"violation"`` of the limits.
    label
        A name for the legend, to tell several runs on the same axes apart.
    """
    from matplotlib.lines import Line2D

    history = _checked(result, "convergence")._history
    x_titles = {"solves": "EPANET solves", "seconds": "time (s)", "step": "step"}
    across = np.array(history[one_of(x, x_titles, "x")])
    if y is None:
        first, *others = (objective["name"] for objective in result._request["objectives"])
        feasible = np.isfinite(np.array(history[first], dtype=float)).any()
        y = "violation" if not feasible else "designs" if others else first
    up = np.array(history[one_of(y, [n for n in history if n not in x_titles], "y")], dtype=float)
    ax = style.axes(ax)
    line = Line2D(across, up, drawstyle="steps-post", marker="o", markersize=3, gid="series")
    line.set(color=_next_colour(ax), label="" if label is None else style.literal(label))
    ax.add_artist(line)  # which, unlike `plot`, leaves the limits to us
    seen = up[np.isfinite(up)]
    if y == "cost" and len(seen):
        seen = seen[seen <= 2 * seen[-1]]
    y_titles = {"violation": "violation (0 is feasible)", "designs": "designs on the front"}
    ax.update_datalim([(0, 0), (across.max(initial=0), 0)], updatey=y in y_titles)
    ax.update_datalim([(0, value) for value in seen])
    return _finish(ax, x_titles[x], y_titles.get(y, f"best {_title(y)}"))


def reliability(
    designs: Record | Iterable[Design | Record] | Mapping[Any, Design | Record],
    measure: Measure | str | None = None,
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw cost against reliability, with 95% intervals where it is sampled.

    Parameters
    ----------
    designs
        A `Result`, for all its designs; or a list of designs and results, each result standing
        for its best design. In a dict, the keys are written beside the points. A design that
        misses a limit, or a result with no success, is drawn as a cross.
    measure
        A measure to assess every design with, or a column of the results' tables. Default: the
        results' first measure other than cost, at its confirmed values.
    label
        A name for the legend, to tell several series on the same axes apart.
    """
    names = list(designs) if isinstance(designs, Mapping) else []
    entries = _entries(designs)
    if isinstance(measure, Measure):
        title, points = measure.name, [_assessed(_design(*entry), measure) for entry in entries]
    else:
        title = _column(entries, measure)
        points = [_confirmed(result, row, title) for result, row in entries]
    sound = np.array([e.success if isinstance(e, Record) else e.feasible for e, _ in entries])
    cost, value, low, high = np.array(points).T
    ax = style.axes(ax)
    colour = _next_colour(ax)
    _draw_intervals(ax, value, cost, (low, high), None, colour)
    legend = None if label is None else style.literal(label)
    ax.scatter(value[sound], cost[sound], s=28, color=colour, zorder=3, gid="series", label=legend)
    if not sound.all():
        ax.scatter(value[~sound], cost[~sound], marker="x", color=style.INK, label="not feasible")
    above: dict = {"textcoords": "offset points", "va": "baseline", "fontsize": 9}
    for name, point in zip(names, points, strict=False):
        style.write(ax, name, (point.value, point.cost), (0, 6), **above)
    ax.margins(0.1)
    _finish(ax, _title(title), style.COST_LABEL)
    if np.isfinite(low).all():
        maximize = (
            measure.maximize if isinstance(measure, Measure) else _maximized(entries[0][0], title)
        )
        nines.rescale(ax, "x", value, maximize)
    return ax


def _maximized(result: Record, name: str) -> bool:
    return any(each["maximize"] for each in result._request["measures"] if each["name"] == name)


def _checked(result: Any, function: str) -> Record:
    if not isinstance(result, Record):
        raise InputError(
            f"plot.{function} takes what wr.optimize returns, not a {type(result).__name__}."
        )
    return result


def _entries(given: Any) -> list[tuple[Any, int]]:
    """Each point's design or result, with its row in that result."""
    if isinstance(given, Record):
        return [(given, row) for row in range(len(given.designs))]
    several = given.values() if isinstance(given, Mapping) else given
    items = list(several) if isinstance(several, Iterable) else [given]
    if not items or not all(isinstance(item, Design | Record) for item in items):
        raise InputError("plot.reliability takes a result, or a list of designs and results.")
    return [(item, item._best if isinstance(item, Record) else 0) for item in items]


def _design(entry: Design | Record, row: int) -> Design:
    return entry.designs[row] if isinstance(entry, Record) else entry


def _column(entries: list[tuple[Any, int]], wanted: Any) -> str:
    tables = [entry._measure_names if isinstance(entry, Record) else [] for entry, _ in entries]
    shared = [name for name in tables[0] if name != "cost" and all(name in t for t in tables)]
    if not shared:
        raise InputError(
            "These designs share no measure but cost. Pass one to assess them with, as in "
            "wr.plot.reliability(designs, wr.Robustness(uncertainty))."
        )
    return shared[0] if wanted is None else one_of(wanted, shared, "measure")


def _confirmed(result: Record, row: int, name: str) -> _Point:
    columns = result._columns
    bounds = [side[row] for side in _interval(columns, name) or ()]
    return _Point(columns["cost"][row], columns[name][row], *bounds)


def _assessed(design: Design, measure: Measure) -> _Point:
    if not hasattr(measure, "assess"):
        return _Point(design.cost, measure(design))
    assessment = measure.assess(design)
    return _Point(design.cost, assessment.value, *assessment.interval or ())


def _interval(columns: dict[str, list[float]], name: str) -> tuple[Any, Any] | None:
    if f"{name}_samples" not in columns:
        return None
    return np.array(columns[f"{name}_low"]), np.array(columns[f"{name}_high"])


def _draw_intervals(ax: Axes, x: Any, y: Any, x_range: Any, y_range: Any, colour: str) -> None:
    for draw, at, bounds in ((ax.hlines, y, x_range), (ax.vlines, x, y_range)):
        if bounds is not None and np.isfinite(bounds).any():
            known = "95% interval" in ax.get_legend_handles_labels()[1]
            label = "" if known else "95% interval"
            draw(at, bounds[0], bounds[1], colors=colour, alpha=0.55, linewidth=1.2, label=label)


def _next_colour(ax: Axes) -> str:
    drawn = sum(artist.get_gid() == "series" for artist in ax.get_children())
    return style.SERIES[drawn % len(style.SERIES)]


def _title(name: str) -> str:
    own = {"cost": style.COST_LABEL, "interruptions": "hours a year without water"}
    return own.get(name) or style.literal(name.replace("_", " "))


def _finish(ax: Axes, x_title: str, y_title: str) -> Axes:
    from matplotlib.ticker import MaxNLocator

    ax.autoscale_view()
    ax.set(xlabel=x_title, ylabel=y_title, axisbelow=True)
    for axis in (ax.xaxis, ax.yaxis):
        millions = np.abs(axis.get_view_interval()).max() >= 1e6
        axis.set_major_formatter(style.in_millions if millions else style.tick_text)
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))  # costs are long numbers
    ax.grid(alpha=0.3)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax
