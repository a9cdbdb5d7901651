"""The map that can be panned, zoomed and asked for values."""

from __future__ import annotations

import html
import os
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from wdnrel.plot import hover, layers, layout, style
from wdnrel.plot.layers import Layer
from wdnrel.plot.shapes import Shapes, design_of
from wdnrel.problem.loadings.loading import Loading
from wdnrel.support.files import output_path, refuse_suffixes, write_whole

_SHADES, _WIDTHS = 16, 4  # links of one shade and width are one stroke, which keeps a city quick
_FEW_JUNCTIONS = 2000
_MARKERS = {"reservoir": "square", "pump": "triangle", "valve": "square_x"}
_NOTHING_FETCHED = """
{% block preamble %}
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data: blob:;
style-src 'unsafe-inline'; script-src 'unsafe-inline' 'unsafe-eval'">
{% endblock %}
"""


class Map:
    """What `explore` returns. As a cell's last line, it shows in a notebook.

    Attributes
    ----------
    figure
        The Bokeh figure, which you may change before it is shown or saved.
    """

    def __init__(self, figure: Any, title: str, source: Path | None) -> None:
        self.figure, self._title, self._source = figure, title, source

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file, that opens in a browser with no connection."""
        refuse_suffixes(output_path(path, self._source), (".inp", ".pdf", ".png", ".svg"), ".html")
        write_whole(path, self._page().encode("utf-8", "replace"), self._source)

    def _page(self) -> str:
        from bokeh.embed import file_html

        return file_html(self.figure, "inline", self._title, template=_NOTHING_FETCHED)

    def _repr_html_(self) -> str:
        look = "width: 100%; height: 600px; border: 0"
        return f'<iframe style="{look}" srcdoc="{html.escape(self._page())}"></iframe>'

    def __repr__(self) -> str:
        return f"<Map of {self._title}; write it with .save('map.html')>"


def explore(
    subject: Any, pipes: Any = None, junctions: Any = None, *, loading: Loading | str | None = None
) -> Map:
    """Make a map to drag, to zoom with the wheel, and to point at for ids and values.

    It shows in a notebook, and ``.save("map.html")`` writes it as one file. A click on the
    legend hides or shows an entry.

    Parameters
    ----------
    subject, pipes, junctions, loading
        As for `network`.
    """
    design = design_of(subject)
    on_pipes, on_junctions = layers.chosen(design, pipes, junctions, loading)
    drawing = _Drawing(Shapes(design), *hover.texts(design, on_pipes, on_junctions, loading))
    if isinstance(on_pipes, np.ndarray):
        drawing.draw_changes(on_pipes)
    else:
        drawing.draw_links(on_pipes)
    drawing.draw_junctions(on_junctions)
    drawing.draw_plant()
    network = design.problem.network
    title = PureWindowsPath(network._inp.name).name
    return Map(drawing.finished(title), title, network._path)


class _Drawing:
    """One Bokeh figure, built up layer by layer. It paints on a canvas, with no need of WebGL."""

    def __init__(self, shapes: Shapes, of_links: list[str], of_nodes: list[str]) -> None:
        from bokeh.plotting import figure

        self._shapes, self._of_links, self._of_nodes = shapes, of_links, of_nodes
        self._figure: Any = figure(
            tools="pan,wheel_zoom,zoom_in,zoom_out,reset,save",
            active_scroll="wheel_zoom",
            match_aspect=True,
            sizing_mode="stretch_both",
        )
        self._keys: list[tuple[str, list[Any]]] = []
        self._points: list[Any] = []  # those that answer the pointer

    def _strokes(self, groups: list[tuple[np.ndarray, str]], widen: float = 1.0) -> Any:
        """Rows of links, each lot with its colour."""
        shapes, gap = self._shapes, np.full((1, 2), np.nan)
        columns: dict[str, list[Any]] = {"xs": [], "ys": [], "color": [], "width": []}
        for rows, colour in groups:
            steps = np.ceil(_WIDTHS * shapes.bulk[rows])
            for step in np.unique(steps):
                x, y = np.vstack([p for r in rows[steps == step] for p in (shapes.paths[r], gap)]).T
                stroke = x, y, colour, widen * (1 + step)
                for column, value in zip(columns.values(), stroke, strict=True):
                    column.append(value)
        look = {"line_color": "color", "line_width": "width", "line_join": "bevel"}
        return self._figure.multi_line("xs", "ys", source=columns, **look)

    def _dots(self, places: np.ndarray, texts: list[str], colours: Any, **look: Any) -> Any:
        source = {"x": places[:, 0], "y": places[:, 1], "text": texts, "color": colours}
        dots = self._figure.scatter("x", "y", source=source, fill_color="color", **look)
        self._points.append(dots)
        return dots

    def _coloured(self, values: np.ndarray, layer: Layer, palette: list[str]) -> np.ndarray:
        """Add the colour bar, and give each value's place in the palette."""
        from bokeh.models import ColorBar, FixedTicker, LinearColorMapper, PlainText

        shares, ticks = _scale(values, layer)
        half = 0.5 / (_SHADES - 1)
        bar = ColorBar(
            color_mapper=LinearColorMapper(palette=palette, low=-half, high=1 + half),
            ticker=FixedTicker(ticks=list(ticks)),
            major_label_overrides={at: style.tick_text(value) for at, value in ticks.items()},
            title=PlainText(text=layer.title),
            title_text_font_style="normal",
            width=14,
        )
        self._figure.add_layout(bar, "right")
        return np.rint(shares * (_SHADES - 1)).astype(int)

    def draw_changes(self, actions: np.ndarray) -> None:
        for action, (colour, label) in style.CHANGES.items():
            if len(rows := np.flatnonzero(actions[self._shapes.links] == action)):
                strokes = self._strokes([(rows, colour)], 0.7 if action == "keep" else 1.5)
                self._keys.append((label, [strokes]))

    def draw_links(self, layer: Layer | None) -> None:
        links = self._shapes.links
        values = np.full(len(links), np.nan) if layer is None else layer.values[links]
        self._strokes([(np.flatnonzero(np.isnan(values)), style.GREY)], 0.7)
        rows = np.flatnonzero(~np.isnan(values))
        if layer is not None and len(rows):
            palette = _palette("viridis", 0.9, 0.0)
            shades = self._coloured(values[rows], layer, palette)
            self._strokes([(rows[shades == at], palette[at]) for at in np.unique(shades)])

    def draw_junctions(self, layer: Layer | None) -> None:
        shapes = self._shapes
        nodes = np.flatnonzero(shapes.present[: shapes.structure.junction_count])
        values = np.full(len(nodes), np.nan) if layer is None else layer.values[nodes]
        few, plain = len(nodes) <= _FEW_JUNCTIONS, nodes[np.isnan(values)]
        texts, inks = [self._of_nodes[node] for node in plain], [style.INK] * len(plain)
        look = {"line_color": None, "marker": "circle" if few else "square"}  # squares paint faster
        self._dots(shapes.places[plain], texts, inks, size=4, fill_alpha=float(few), **look)
        nodes, values = nodes[~np.isnan(values)], values[~np.isnan(values)]
        if layer is None or not len(nodes):
            return
        order = np.argsort(np.abs(values - np.median(values)), kind="stable")  # the rare on top
        palette = _palette("plasma", 0.0, 0.92)
        colours = [palette[at] for at in self._coloured(values[order], layer, palette)]
        texts = [self._of_nodes[node] for node in nodes[order]]
        dots = self._dots(shapes.places[nodes[order]], texts, colours, size=9 if few else 5, **look)
        self._keys.append(("junctions", [dots]))

    def draw_plant(self) -> None:
        structure = self._shapes.structure
        for kind, names, places in self._shapes.plant():
            if kind in ("pump", "valve"):
                texts = [self._of_links[structure.link_index[name]] for name in names]
            else:
                texts = [self._of_nodes[structure.node_index[name]] for name in names]
            fills = [style.PURPLE if kind == "new tank" else "white"] * len(names)
            look = {"marker": _MARKERS.get(kind, "diamond"), "line_color": style.INK, "size": 13}
            self._keys.append((kind, [self._dots(places, texts, fills, **look)]))

    def _pipes_to_point_at(self) -> Any:
        shapes = self._shapes
        pipes = np.flatnonzero(shapes.structure.is_pipe[shapes.links])
        source = {
            "xs": [shapes.paths[row][:, 0].tolist() for row in pipes],
            "ys": [shapes.paths[row][:, 1].tolist() for row in pipes],
            "text": [self._of_links[link] for link in shapes.links[pipes]],
        }
        return self._figure.multi_line("xs", "ys", source=source, line_alpha=0, line_width=8)

    def finished(self, title: str) -> Any:
        from bokeh.models import HoverTool, Legend, PlainText, Title

        figure, schematic = self._figure, layout.is_schematic(self._shapes.structure)
        for marks, side in ((self._points, "left"), ([self._pipes_to_point_at()], "right")):
            options = {"attachment": side, "line_policy": "interp", "limit": 1, "visible": False}
            figure.add_tools(HoverTool(renderers=marks, tooltips="@text{safe}", **options))
        heading = title + " (schematic: the file has no map)" * schematic
        figure.title = Title(text=PlainText(text=heading))
        look = {"orientation": "horizontal", "location": "center", "border_line_color": None}
        figure.add_layout(
            Legend(items=self._keys, click_policy="hide", spacing=14, **look), "below"
        )
        figure.axis.visible = figure.grid.visible = False
        figure.toolbar.logo = figure.outline_line_color = None
        return figure


def _scale(values: np.ndarray, layer: Layer) -> tuple[np.ndarray, dict[float, float]]:
    """Each value's place on its colour bar, from 0 to 1; and by place, the values to write."""
    from matplotlib.colors import Normalize
    from matplotlib.ticker import MaxNLocator

    classes, ranks = np.unique(values, return_inverse=True)
    if len(classes) == 1 or (layer.discrete and len(classes) <= _SHADES):
        shares = np.linspace(0, 1, len(classes))
        return shares[ranks], dict(zip(shares.tolist(), classes.tolist(), strict=True))
    norm, ticks = Normalize(*classes[[0, -1]]), MaxNLocator(6).tick_values(*classes[[0, -1]])
    if layer.linear_below is not None:
        norm = layer.logarithmic()
        ticks = np.r_[0, layer.linear_below * 10.0 ** np.arange(4)]
    return np.asarray(norm(values)), {float(norm(t)): t for t in ticks if 0 <= norm(t) <= 1}


def _palette(name: str, start: float, end: float) -> list[str]:
    from matplotlib.colors import to_hex

    return [to_hex(each) for each in style.ramp(name, start, end)(np.linspace(0, 1, _SHADES))]
