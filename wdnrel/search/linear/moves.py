"""What each change of one pipe would do to every limit, predicted from one linearisation."""

from __future__ import annotations

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled
from wdnrel.search.linear.linearised import Point


@compiled
def _substitute(
    first: np.ndarray, rows: np.ndarray, values: np.ndarray, order: np.ndarray, sides: np.ndarray
) -> None:
    """Solve a sparse triangular system in place, taking its columns in `order`.

    SuperLU's own solve is many times slower on a thousand right-hand sides.
    """
    for column in order:
        solved = sides[column]
        for entry in range(first[column], first[column + 1]):
            if rows[entry] == column and values[entry] != 1:
                for side in range(len(solved)):
                    solved[side] /= values[entry]
        for entry in range(first[column], first[column + 1]):
            if rows[entry] != column:
                later, factor = sides[rows[entry]], values[entry]
                for side in range(len(solved)):
                    later[side] -= factor * solved[side]


def _response(point: Point, slope: np.ndarray) -> np.ndarray:
    """Unknowns x pipes: the network's answer to one more metre of loss in each pipe."""
    from scipy.sparse.linalg import splu

    factors, links = splu(point.equations(slope)), point.pipes.links
    sides, order = np.zeros((factors.shape[0], len(links))), np.arange(factors.shape[0])
    sides[factors.perm_r[links], np.arange(len(links))] = point.open[links]
    for triangle, columns in ((factors.L, order), (factors.U, order[::-1].copy())):
        _substitute(triangle.indptr, triangle.indices, triangle.data, columns, sides)
    return sides[factors.perm_c]


def _equivalent_losses(point: Point, slope: np.ndarray, yielding: np.ndarray) -> np.ndarray:
    """Pipes x options: the added loss that gives the linear model each option's true effect.

    A pipe in a loop sheds flow as it narrows, so its own law is kept exact and only the rest of
    the network is taken as linear. `yielding` is the flow that it sheds for each metre.
    """
    exponent, flow = point.pipes.exponent, point.flow[point.pipes.links, None]
    slope, yielding = slope[:, None], np.clip(yielding, 0, (1 - 1e-9) / slope)[:, None]
    change = np.zeros_like(point.loss)
    for _ in range(14):
        after = flow + change
        gradient = point.resistance * np.maximum(np.abs(after), 1e-9) ** (exponent - 1)
        added = gradient * after - point.present_loss[:, None] - slope * change
        step = (yielding * added + change) / (1 + yielding * (exponent * gradient - slope))
        change -= step
        if np.abs(step).max() < 1e-7 * point.scale:
            break
    return added


def linear_effects(point: Point) -> tuple[np.ndarray, np.ndarray]:
    """The `_response` and the `_equivalent_losses`, whose product is each change's effect."""
    links, slope = point.pipes.links, point.slopes(point.least_flow / 50)
    response = _response(point, slope)
    yielding = -response[links, np.arange(len(links))] * point.scale
    return response, _equivalent_losses(point, slope[links], yielding)
