"""Colours, axes and text that all the pictures share."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
ORANGE, PURPLE, SKY = "#E69F00", "#CC79A7", "#56B4E9"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
GREY, INK = "#B0B0B0", "#222222"
CHANGES = {
    "keep": (GREY, "kept"),
    "size": (BLUE, "sized"),
    "replace": (VERMILION, "replaced"),
    "duplicate": (GREEN, "duplicate"),
    "clean": (ORANGE, "cleaned"),
    "edit": (SKY, "changed"),
    "new": (PURPLE, "new"),
}

COST_LABEL = "cost (currency of the prices)"


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The user's axes, or new ones of `size` inches."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"`ax` takes one Matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def literal(text: object) -> str:
    """Text that Matplotlib draws as typed, where it would take $x$ for a formula."""
    return re.sub(r"[\x00-\x1f\ufffe\uffff]", "?", str(text)).replace("$", r"\$")


def write(ax: Axes, text: object, at: Any, place: Any, cover: float = 0.0, **look: Any) -> None:
    """Label a point from `place`, on a white ground that has this much `cover`."""
    ground = {"facecolor": "white", "alpha": cover, "linewidth": 0, "pad": 0.8}
    usual: dict = {"ha": "center", "va": "center", "fontsize": 8, "bbox": ground, "zorder": 5}
    ax.annotate(literal(text), tuple(at), tuple(place), **usual | look)


def ramp(name: str, start: float, end: float) -> Any:
    """Part of a colour map; its palest end would vanish on white."""
    from matplotlib import colormaps, colors

    return colors.ListedColormap(colormaps[name](np.linspace(start, end, 256)))


def tick_text(value: float, _: object = None) -> str:
    """A tick's number in full, with no offset or factor to look for elsewhere."""
    return f"{round(value, 12) + 0:,.12g}"


def in_millions(value: float, _: object = None) -> str:
    """Such as 6.2M."""
    return tick_text(value / 1e6) + "M" * bool(value)
