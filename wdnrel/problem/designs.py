"""Many designs as plain arrays: what a user's function gets under ``measure(batch=True)``."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.working import Working
from wdnrel.support.by_id import id_list, positions


class _Columns(NamedTuple):
    """Where the file's elements stand in the working model, which also has the candidates."""

    junctions: np.ndarray
    links: np.ndarray
    pipes: np.ndarray
    duplicates: np.ndarray  # by pipe; -1 where none may be laid


def _columns_of(working: Working) -> _Columns:
    own, structure = working.network._model.structure, working.structure
    links, twins = structure.link_index, working.pipes.duplicates
    return _Columns(
        np.array([structure.junction_index[name] for name in own.junctions], dtype=int),
        np.array([links[name] for name in own.links], dtype=int),
        np.array([links[name] for name in own.pipes], dtype=int),
        np.array([links[twins[name]] if name in twins else -1 for name in own.pipes], dtype=int),
    )


class Solutions:
    """What EPANET computed for many designs: arrays with a row for each, in the network's units.

    Columns follow ``network.junctions``, or the file's links. Over an extended period the values
    are the lowest pressure and head, the mean flow and the greatest velocity. A junction that is
    cut off has no pressure.
    """

    def __init__(self, out: Output, working: Working, columns: _Columns) -> None:
        self._out, self._structure, self._columns = out, working.structure, columns
        self._elevation = working.structure.elevation[columns.junctions]

    @property
    def converged(self) -> np.ndarray:
        """By design. Trust no number in a row where this is false."""
        return ~self._out.failed

    @functools.cached_property
    def head(self) -> np.ndarray:
        """Designs x junctions."""
        heads = self._out.head.take(self._columns.junctions, axis=1)
        return np.where(heads == -np.inf, self._elevation, heads)

    @functools.cached_property
    def pressure(self) -> np.ndarray:
        """Designs x junctions."""
        above = self._out.head.take(self._columns.junctions, axis=1) - self._elevation
        return np.where(above == -np.inf, 0, above * self._structure.pressure_per_head)

    @functools.cached_property
    def flow(self) -> np.ndarray:
        """Designs x links, from start node to end node. A duplicate's flow is not added in."""
        return self._out.flow.take(self._columns.links, axis=1)

    @functools.cached_property
    def velocity(self) -> np.ndarray:
        """Designs x links."""
        return self._out.highest_velocity.take(self._columns.links, axis=1)


class Designs:
    """The designs that a ``measure(batch=True)`` is given. Every array has a row for each."""

    def __init__(self, batch: Batch) -> None:
        self._batch, working = batch, batch.working
        self._columns = working.tables("file's columns", lambda: _columns_of(working))

    def __len__(self) -> int:
        return len(self._batch)

    @functools.cached_property
    def cost(self) -> np.ndarray:
        """As `Design.cost`."""
        return self._batch.cost().copy()

    @functools.cached_property
    def diameter(self) -> np.ndarray:
        """Designs x pipes, in the order of ``network.pipes``; 0 for one that is not built yet."""
        diameters = self._batch.block(parameters.DIAMETER) * self._batch.built()
        return diameters.take(self._columns.pipes, axis=1)

    @functools.cached_property
    def duplicate(self) -> np.ndarray:
        """Designs x pipes: the diameter of the pipe's duplicate, or 0 if it gets none."""
        twins, laid = self._columns.duplicates, self._batch.built()
        return (self._batch.block(parameters.DIAMETER) * laid).take(twins, axis=1) * (twins >= 0)

    def solve(self, loading: Loading | str | None = None, closed: Iterable[str] = ()) -> Solutions:
        """Run EPANET on every design, unless the check of the limits has just done so.

        Parameters
        ----------
        loading
            A `Loading`, or the name of one of the problem's. Default: its first.
        closed
            Links to take out of service.
        """
        working = self._batch.working
        case = working.case(loading)
        if shut := id_list(closed, "closed"):
            links = positions(shut, working.structure.link_index, "link", "closed")
            where = case.model.parameters.at(parameters.LINK_STATE, links)
            case = case.with_values(where, [parameters.HELD_CLOSED] * len(where))
        return Solutions(self._batch.simulate(case, detailed=True), working, self._columns)
