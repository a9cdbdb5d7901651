"""Parts of a town: which works go together, the frame around them, and room for their names."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.plot import layers
from wdnrel.plot.shapes import Shapes, middle
from wdnrel.problem.design import Design
from wdnrel.support.by_id import id_list, positions

_CONTEXT = 3  # usual pipe lengths around a frame, so that the streets can be recognised
_NEIGHBOURHOOD = 25  # usual pipe lengths across one close-up
_MOST_GROUPS = 8
_LETTER, _LINE = 0.011, 0.032  # of a frame's width and height, for small type
_OFFSETS = [
    (reach * np.cos(turn), reach * np.sin(turn))
    for reach, turn in itertools.product((0.06, 0.11, 0.17), np.pi / 4 * np.arange(1, 9))
]


def _works(design: Design, shapes: Shapes) -> np.ndarray:
    return np.flatnonzero(layers.changes(design)[shapes.links] != "keep")


def _usual_length(shapes: Shapes) -> float:
    spans = np.array([np.hypot(*np.ptp(path, axis=0)) for path in shapes.paths])
    return float(np.median(spans[spans > 0])) if spans.any() else 1.0


def framed_rows(design: Design, shapes: Shapes, around: Any) -> np.ndarray:
    """The rows of `shapes.links` that `around=` means."""
    if isinstance(around, str) and around == "works":
        rows = _works(design, shapes)
    else:
        built = [shapes.structure.links[link] for link in shapes.links]
        rows = positions(id_list(around, "around"), built, "link", "around")
    if not len(rows):
        raise InputError("around= finds no link to show; leave it out for the whole network.")
    return rows


def frame(shapes: Shapes, rows: np.ndarray, shape: float) -> np.ndarray:
    """The lower left and upper right corners around some links; `shape` is height over width."""
    points = np.vstack([shapes.paths[row] for row in rows])
    town, context = np.vstack(shapes.paths), _CONTEXT * _usual_length(shapes)
    # There are no streets to show beyond the town's edge.
    low = np.maximum(points.min(axis=0) - context, town.min(axis=0))
    high = np.minimum(points.max(axis=0) + context, town.max(axis=0))
    size = np.maximum(1.15 * (high - low), context / _CONTEXT)
    half = max(size[0], size[1] / shape) * np.array([1, shape]) / 2
    centre = (low + high) / 2
    return np.array([centre - half, centre + half])


def neighbourhoods(design: Design) -> list[list[str]]:
    """The ids of a design's works, in a few groups that each lie close together."""
    from scipy.cluster.hierarchy import fcluster, linkage

    shapes = Shapes(design)
    rows = _works(design, shapes)
    names = np.array(shapes.structure.links, dtype=object)[shapes.links[rows]]
    if len(rows) < 2:
        return [list(names)] * len(rows)
    tree = linkage(np.array([middle(shapes.paths[row]) for row in rows]), "complete")
    groups = fcluster(tree, _NEIGHBOURHOOD * _usual_length(shapes), "distance")
    if groups.max() > _MOST_GROUPS:
        groups = fcluster(tree, _MOST_GROUPS, "maxclust")
    return sorted((list(names[groups == g]) for g in np.unique(groups)), key=len, reverse=True)


def label_places(anchors: np.ndarray, texts: list[str]) -> np.ndarray:
    """For each text, a place near its anchor that is clear of the others; in shares of a frame.

    Any further anchors are only kept clear.
    """
    places, halves = anchors.copy(), np.full(anchors.shape, _LINE / 4)  # of boxes already taken
    for anchor, text in zip(anchors, texts, strict=False):
        half = np.array([_LETTER * (len(text) + 1), _LINE]) / 2
        tried = (anchor + _OFFSETS).clip(half, 1 - half)
        overlaps = (half + halves - np.abs(tried[:, None] - places)).clip(0).prod(axis=2)
        places = np.vstack([places, tried[overlaps.sum(axis=1).argmin()]])
        halves = np.vstack([halves, half])
    return places[len(anchors) :]
