"""The map of a network or a design."""

from __future__ import annotations

import collections
from collections.abc import Iterable
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics.structure import Structure
from wdnrel.plot import close_ups, layers, layout, style
from wdnrel.plot.layers import Layer
from wdnrel.plot.shapes import Shapes, design_of, middle
from wdnrel.problem.decisions.valves import checked_valves
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.reliability.failure.isolation import Isolation
from wdnrel.reliability.failure.segments import Shutdowns
from wdnrel.support.by_id import id_list, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 40  # nodes, by default
_MOST_CLASSES = 16
MOST_NAMED = 30  # links in a close-up
_MOST_DEVICES = 100  # pumps and valves; a file with more draws its isolation valves as links
_ALONG = 0.25  # of a link's first leg
_MARKERS = {"reservoir": "s", "pump": "^", "valve": "X"}


def network(
    subject: Any,
    pipes: Any = None,
    junctions: Any = None,
    *,
    loading: Loading | str | None = None,
    labels: bool | str | Iterable[str] | None = None,
    around: str | Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map. Nodes that the file does not place are laid out automatically.

    Lines are always wider for larger pipes, and a duplicate bows out beside its pipe.

    Parameters
    ----------
    subject
        A `Design`; a `Result`, for its best design; or a `Problem`, `Network` or INP file, for
        the network as it stands; or what `isolate` returns, for a close-up of that burst.
    pipes
        What colours the pipes: ``"diameter"``, ``"change"``, ``"flow"``, ``"velocity"``,
        ``"criticality"``, an `Interruptions` for each pipe's part of it, or a Series or dict by id.
        Default: diameter, unless `junctions` is given.
    junctions
        What colours the junctions: ``"pressure"``, ``"head"``, ``"elevation"``, ``"demand"``,
        what a measure's ``assess`` returns, `fire_capacity`'s table, or a Series or dict by id.
    loading
        The loading to solve; default: the problem's first. Over an extended period the map shows
        the lowest pressures and the greatest flows.
    labels
        Ids to write: ``"junctions"`` (or True) for all nodes, ``"pipes"`` for all links, a list
        of node ids, or False. Default: the nodes, if there are at most 40.
    around
        For a close-up: the ids of some links, or ``"works"`` for all that the design changes. Up
        to 30 of them get their id and diameter.
    """
    if isinstance(subject, Isolation):
        return _burst(subject, labels, around, ax)
    design = design_of(subject)
    on_pipes, on_junctions = layers.chosen(design, pipes, junctions, loading)
    drawing = _Map(design, labels, around, ax)
    if isinstance(on_pipes, np.ndarray):
        drawing.draw_changes(on_pipes)
        _new_valves(drawing, design, None)
    else:
        drawing.draw_links(on_pipes)
    drawing.draw_junctions(on_junctions)
    return drawing.finished(valves=len(design._working.structure.devices) <= _MOST_DEVICES)


def segments(subject: Any, isolation_valves: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the isolation valves, and each segment in another colour than its neighbours.

    `subject` is as for `network`, and `isolation_valves` as for `Interruptions`.
    """
    import networkx

    design = design_of(subject)
    shutdowns = Shutdowns(design._batch, design._working.ordinary, checked_valves(isolation_valves))
    if not shutdowns.has_valves:
        raise InputError("A map of segments needs isolation_valves, or a problem with AddValves.")
    found, valved = shutdowns.segments, shutdowns.valved
    neighbours, meeting = networkx.empty_graph(found.of.tolist()), collections.defaultdict(set)
    # A junction with a valve on every side is a segment, which parts no colours on a map.
    for own, of_node in zip(*found.sides(np.arange(valved.size)), strict=True):
        meeting[of_node].add(own)
    drawn = set(found.of[: found.links])
    for node, links in meeting.items():
        pairs = ((node, link) for link in links) if node in drawn else combinations(links, 2)
        neighbours.add_edges_from(pairs)
    shade = networkx.greedy_color(neighbours)
    shades = np.array([shade[segment] for segment in found.of[: found.links]]) % len(style.SERIES)
    drawing, valves = _Map(design, False, None, ax), design._batch.valve_table(valved)
    for at, colour in enumerate(style.SERIES):
        drawing.draw_some(shades == at, colour)
    drawing.draw_valves(valves[~valves["new"]], "isolation valve", "white")
    drawing.draw_valves(valves[valves["new"]], "new valve", style.INK)
    return drawing.finished(valves=False)


def _burst(found: Isolation, labels: Any, around: Any, ax: Axes | None) -> Axes:
    structure = found.design._working.structure
    shown = around or [found.pipe, *found.valves["link"]]
    drawing = _Map(found.design, labels, shown, ax)
    drawing.draw_links(None)
    drawing.draw_some(np.isin(structure.links, found.pipes), style.ORANGE, "shut off")
    drawing.draw_some(np.isin(structure.links, found.pipe), style.VERMILION, "burst")
    drawing.mark_junctions(found.dry, "dry", style.INK)
    drawing.mark_junctions(found.low, "under the limit", style.SKY)
    drawing.draw_valves(found.valves, "valve to shut", style.GREEN)
    return drawing.finished(valves=False)


def additions(design: Design, before: Design | None, ax: Axes) -> None:
    """The map of what a design does that an earlier one did not."""
    drawing, actions = _Map(design, None, None, ax), layers.changes(design)
    if before is not None:
        actions[(actions == layers.changes(before)) & before._batch.built()[0]] = "keep"
    drawing.draw_changes(actions)
    _new_valves(drawing, design, before)
    drawing.draw_junctions(None)
    drawing.finished(valves=len(design._working.structure.devices) <= _MOST_DEVICES)


def _new_valves(drawing: _Map, design: Design, before: Design | None) -> None:
    if design._working.genes.valves is not None:
        new = design.valves.query("new")
        if before is not None:
            new = new.merge(before.valves, "left", indicator="side").query("side == 'left_only'")
        drawing.draw_valves(new, "new valve", style.PURPLE)


def _labelled(labels: Any, structure: Structure) -> tuple[Iterable[int], bool]:
    """The nodes to name, and whether to name the links."""
    if labels is None:
        labels = len(structure.nodes) <= _MOST_LABELLED
    if isinstance(labels, bool | str) and labels in (True, False, "junctions", "pipes"):
        every_node = labels in (True, "junctions")
        return range(len(structure.nodes)) if every_node else (), labels == "pipes"
    return positions(id_list(labels, "labels"), structure.node_index, "node", "labels"), False


class _Map:
    """One drawing, built up layer by layer."""

    def __init__(self, design: Design, labels: Any, around: Any, ax: Axes | None) -> None:
        self._shapes = shapes = Shapes(design)
        self._structure, self._places, self._links = shapes.structure, shapes.places, shapes.links
        self._paths, self._present = shapes.paths, shapes.present
        self._named_nodes, self._name_links = _labelled(labels, self._structure)
        self._framed = None if around is None else close_ups.framed_rows(design, shapes, around)
        self._name_framed = labels is None
        self._originals = {twin: pipe for pipe, twin in design._working.pipes.duplicates.items()}
        self._diameters, self._keys = layers.diameters(design), list[Any]()
        self.ax = style.axes(ax, (7.0, 5.5) if len(self._links) < 200 else (9.0, 7.5))
        self._valves = np.zeros((0, 2))  # where they are drawn, so that no label hides one
        self._in_view = np.ones(len(self._links), dtype=bool)
        if self._framed is not None:
            box = self.ax.get_window_extent()
            self._frame = low, high = close_ups.frame(shapes, self._framed, box.height / box.width)
            self._in_view[:] = [
                (p.max(0) >= low).all() & (p.min(0) <= high).all() for p in self._paths
            ]
        # Marks shrink as the network grows, so that they do not run together.
        self._scale = float(np.clip((40 / max(self._in_view.sum(), 1)) ** 0.3, 0.25, 1))
        self._widths = 0.6 + self._scale * (0.4 + 4 * shapes.bulk)

    def _lines(self, rows: np.ndarray, widen: float = 1.0, **look: Any) -> Any:
        from matplotlib.collections import LineCollection

        if "array" not in look:  # a colour scale stays that of the whole network
            rows = rows[self._in_view[rows]]
        paths, widths = [self._paths[row] for row in rows], widen * self._widths[rows]
        return self.ax.add_collection(
            LineCollection(paths, linewidths=widths, capstyle="round", joinstyle="round", **look)
        )

    def _dots(self, places: np.ndarray, **look: Any) -> Any:
        return self.ax.scatter(places[:, 0], places[:, 1], **look)

    def draw_some(
        self, links: np.ndarray, colour: str, label: str | None = None, widen: float = 1.2
    ) -> None:
        from matplotlib.lines import Line2D

        if len(rows := np.flatnonzero(links[self._links])):
            self._lines(rows, widen, colors=colour)
            self._keys += [Line2D([], [], color=colour, linewidth=3, label=label)] * bool(label)

    def draw_changes(self, actions: np.ndarray) -> None:
        for action, (colour, label) in style.CHANGES.items():
            self.draw_some(actions == action, colour, label, 0.7 if action == "keep" else 1.2)

    def mark_junctions(self, names: list[str], label: str, colour: str) -> None:
        if names:
            places = self._places[[self._structure.node_index[name] for name in names]]
            look = {"s": 10 + 30 * self._scale, "color": colour, "zorder": 3, "label": label}
            self._keys.append(self._dots(places, **look))

    def draw_valves(self, valves: Any, label: str, colour: str) -> None:
        """Each a little way along its link, so that those at one junction can be told apart."""
        structure, places = self._structure, []
        for link, node in zip(valves["link"], valves["node"], strict=True):
            path = self._paths[np.searchsorted(self._links, structure.link_index[link])]
            near = self._places[structure.node_index[node]]
            places.append(near + _ALONG * (path[1 if (path[0] == near).all() else -2] - near))
        if places:
            self._valves = np.vstack([self._valves, places])
            look = {"marker": "X", "facecolors": colour, "edgecolors": style.INK, "zorder": 4}
            size, edge = 90 * self._scale**1.2, 0.8 * self._scale
            self._keys.append(
                self._dots(np.array(places), s=size, linewidths=edge, label=label, **look)
            )

    def draw_links(self, layer: Layer | None) -> None:
        from matplotlib.colors import BoundaryNorm

        values = np.full(len(self._links), np.nan) if layer is None else layer.values[self._links]
        self._lines(np.flatnonzero(np.isnan(values)), 0.7, colors=style.GREY)
        rows = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]  # greatest on top
        if layer is None or not len(rows):
            return
        classes, ranks = np.unique(values[rows], return_inverse=True)
        colours, shown, norm = style.ramp("viridis", 0.9, 0.0), values[rows], layer.logarithmic()
        if by_class := layer.discrete and len(classes) <= _MOST_CLASSES:
            shown, norm = ranks, BoundaryNorm(np.arange(len(classes) + 1) - 0.5, colours.N)
        bar = self._bar(self._lines(rows, array=shown, cmap=colours, norm=norm), layer)
        if by_class:
            bar.set_ticks(range(len(classes)), labels=[f"{size:g}" for size in classes])
            bar.minorticks_off()

    def draw_junctions(self, layer: Layer | None) -> None:
        count = self._structure.junction_count
        places, present = self._places[:count], self._present[:count]
        values = np.full(count, np.nan) if layer is None else layer.values
        plain = present & np.isnan(values)
        if self._scale > 0.6:
            self._dots(places[plain], s=10 * self._scale**2, color=style.INK, zorder=3)
        rows = np.flatnonzero(present & ~plain)
        if layer is None or not len(rows):
            return
        # The rare values are the news, whichever end they lie at, so they go on top.
        rows = rows[np.argsort(np.abs(values[rows] - np.median(values[rows])), kind="stable")]
        colours, rim = style.ramp("plasma", 0.0, 0.92), 0.6 * self._scale
        look = {"s": 90 * self._scale**1.8, "edgecolors": "white", "linewidths": rim, "zorder": 3}
        dots = self._dots(places[rows], c=values[rows], cmap=colours, **look)
        self._bar(dots, layer)

    def _bar(self, marks: Any, layer: Layer) -> Any:
        values = marks.get_array()
        if not (layer.discrete or layer.linear_below) and values.min() == values.max():
            # Matplotlib would widen the scale both ways, and show a probability of 1.1.
            marks.set_clim(min(values.min(), 0), max(values.max(), 0) if values.any() else 1)
        title = style.literal(layer.title)
        bar = self.ax.figure.colorbar(marks, ax=self.ax, label=title, shrink=0.75, pad=0.02)
        bar.ax.yaxis.set_major_formatter(style.tick_text)
        return bar

    def _draw_plant(self, valves: bool) -> None:
        for kind, _, places in self._shapes.plant():
            if kind == "valve" and not valves:
                continue
            look: dict[str, Any] = {"marker": _MARKERS.get(kind, "D"), "zorder": 4, "label": kind}
            look["facecolors"] = style.PURPLE if kind == "new tank" else "white"
            self._keys.append(
                self._dots(places, s=20 + 50 * self._scale, edgecolors=style.INK, **look)
            )

    def _name_the_framed(self, rows: np.ndarray) -> None:
        (low, high), unit = self._frame, self._structure.units.diameter
        names = [self._structure.links[link] for link in self._links[rows]]
        texts = [
            self._originals.get(name, name) + f": {size:g} {unit}" * bool(size > 0)
            for name, size in zip(names, self._diameters[self._links[rows]], strict=True)
        ]
        anchors = np.array([middle(self._paths[row]) for row in rows])
        marks = np.vstack([anchors, self._valves])
        places = close_ups.label_places((marks - low) / (high - low), texts)
        line = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
        for text, anchor, place in zip(texts, anchors, low + places * (high - low), strict=True):
            style.write(self.ax, text, anchor, place, 0.85, arrowprops=line)

    def _write_names(self) -> None:
        """A pipe's name lies on it, and any other stands beside its mark."""
        ax, structure = self.ax, self._structure
        on = {"textcoords": "offset points", "color": style.INK}
        beside = on | {"ha": "left", "va": "bottom"}
        for node in self._named_nodes:
            if self._present[node]:
                style.write(ax, structure.nodes[node], self._places[node], (5, 5), 0.75, **beside)
        for link, path in zip(self._links, self._paths, strict=True) if self._name_links else ():
            if not structure.is_pipe[link]:
                style.write(ax, structure.links[link], middle(path), (5, 5), 0.75, **beside)
            elif structure.links[link] not in self._originals:
                style.write(ax, structure.links[link], middle(path), (0, 0), 0.95, **on)

    def finished(self, valves: bool) -> Axes:
        """Add the sources, the pumps, perhaps the file's `valves`, the names and the legend."""
        ax, structure = self.ax, self._structure
        self._draw_plant(valves)
        self._write_names()
        if self._framed is None:
            ax.margins(0.05)
            ax.autoscale_view()
            ax.set_aspect("equal", adjustable="datalim")
        else:
            ax.set(xlim=self._frame[:, 0], ylim=self._frame[:, 1], aspect="equal")
            if self._name_framed and len(self._framed) <= MOST_NAMED:
                self._name_the_framed(self._framed)
        ax.set_axis_off()
        ax.legend(
            handles=self._keys,
            title="Schematic: the file has no map" if layout.is_schematic(structure) else None,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=len(self._keys) if len(self._keys) <= 6 else 4,
            columnspacing=1.0,
            frameon=False,
            fontsize=9,
            title_fontsize=9,
        )
        return ax
