"""The ground and the hydraulic grade line along a route."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics import codes
from wdnrel.plot.layers import solved
from wdnrel.plot.shapes import design_of
from wdnrel.plot.style import BLUE, GREY, INK, VERMILION, axes, literal, tick_text
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.limits import rounding_of
from wdnrel.problem.loadings.loading import Loading
from wdnrel.support.by_id import as_id, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 30  # nodes along the top


def profile(
    design: Any,
    start: str,
    end: str,
    loading: Loading | str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The ground, the grade line and the least head allowed, from one node to another.

    The route is the shortest that passes no closed link. `loading` is by default the problem's
    first; over an extended period the line has each node's lowest head, under a band up to its
    highest. `design` may be anything that `plot.network` takes.
    """
    design = design_of(design)
    structure, case = design._working.structure, design._working.case(loading)
    solution, count = solved(design, case.loading), structure.junction_count
    nodes, along = _route(design, ~design._batch.shut(case)[0], start, end)
    ground = np.r_[structure.elevation[:count], solution._floors]
    ground[structure.node_kind == codes.RESERVOIR] = np.nan  # the file has only its water level
    floor = np.r_[case.limits.needed + rounding_of(structure), ground[count:] * np.nan]
    heads = solution._trace.head[:, nodes]
    lowest, least = (np.where(np.isinf(x), np.nan, x) for x in (heads.min(0), floor[nodes]))
    ax = axes(ax, (8.0, 4.5))
    ax.plot(along, ground[nodes], color=INK, linewidth=1, label="ground")
    label = "grade line" + ", lowest" * case.extended
    ax.plot(along, lowest, ".-", color=BLUE, linewidth=1.6, markersize=4, label=label)
    if case.extended:
        look: dict = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "up to the highest"}
        ax.fill_between(along, lowest, heads.max(0), **look)
    if np.isfinite(least).any():
        ax.plot(along, least, "_", color=VERMILION, markeredgewidth=1.5, label="least allowed")
    bottom = ax.get_ylim()[0]
    ax.fill_between(along, bottom, ground[nodes], color=GREY, alpha=0.4, linewidth=0)
    unit = structure.units.length
    ax.set(xlabel=f"distance ({unit})", ylabel=f"elevation and head ({unit})", ylim=(bottom, None))
    ax.xaxis.set_major_formatter(tick_text)
    ax.yaxis.set_major_formatter(tick_text)
    named, gap = [0], along[-1] / _MOST_NAMED
    for at in range(1, len(nodes)):
        if at == len(nodes) - 1 or min(along[at] - along[named[-1]], along[-1] - along[at]) > gap:
            named.append(at)
    names = [literal(structure.nodes[node]) for node in nodes[named]]
    ax.secondary_xaxis("top").set_xticks(along[named], names, rotation=90, fontsize="small")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False)
    ax.set_title(literal(f"Loading {solution._case.name!r}"), loc="left")
    return ax


def _route(design: Design, live: np.ndarray, *ends: str) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and how far along each lies."""
    import networkx as nx

    structure, graph = design._working.structure, nx.MultiGraph()
    names = [as_id(name, "plot.profile") for name in ends]
    first, last = positions(names, structure.node_index, "node", "plot.profile").tolist()
    if first == last:
        raise InputError(f"plot.profile starts and ends at {names[0]!r}; name two nodes.")
    lengths = np.where(structure.is_pipe, structure.length, 0)
    graph.add_nodes_from([first, last])
    graph.add_weighted_edges_from(
        zip(structure.start[live], structure.end[live], lengths[live], strict=True)
    )
    distances, routes = nx.single_source_dijkstra(graph, first)
    if last not in routes:
        raise InputError(f"No open route joins {names[0]!r} to {names[1]!r} in this loading.")
    return np.array(routes[last]), np.array([distances[node] for node in routes[last]], dtype=float)
