"""The table of what each hydrant can deliver."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import warn
from wdnrel.problem.design import Design, require_design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.spare import CONVERGENCE, Columns
from wdnrel.problem.working import Working
from wdnrel.reliability.fire.bracket import Bracket
from wdnrel.reliability.fire.fires import Fire, Fires, Nodes
from wdnrel.support.by_id import PerElement
from wdnrel.support.display import listed
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

_FIRES_A_TASK = 64
FiresOn = Callable[[Working], list[Fire]]  # so that each worker can bind them for itself


def fire_capacity(
    design: Design,
    nodes: Nodes,
    flow: float | Mapping[str, float],
    min_pressure: PerElement,
    *,
    like: Loading | None = None,
    max_velocity: PerElement = None,
    workers: Any = None,
) -> pd.DataFrame:
    """Open each hydrant in turn, and find how much it can give.

    Parameters
    ----------
    nodes, flow, min_pressure, like
        As for `fire_flows`; None for `nodes` is every junction with demand. The problem's own
        limits hold too, wherever these do not replace them. With no `like`, a hydrant has its worst
        figures over the peaks of the problem's loadings that are no fire, outage or power cut.
    max_velocity
        A limit for all pipes during a fire, or a dict by pipe.
    workers
        A count (default: all cores), an executor or a Dask client.

    Returns
    -------
    DataFrame
        By hydrant, in the network's units: ``static_pressure`` and ``residual_pressure``, without
        and with the ``required_flow``; ``available_flow``, at which the hydrant itself falls to
        its limit (0 if it starts below, NaN if it has none); ``design_flow``, the most at which
        every limit holds everywhere; the ``critical`` junction or pipe and the ``limit`` that set
        it; and whether the hydrant ``passes`` at the required flow. Hydrants that open together
        share a row, with their lowest pressure and their total flow.
    """
    require_design(design, "fire_capacity")
    stated = Fires(nodes, flow, min_pressure, like, "fire_capacity", max_velocity)
    return capacity_table(design, stated.on, workers)


def capacity_table(design: Design, fires_on: FiresOn, workers: Any) -> pd.DataFrame:
    """See `fire_capacity`."""
    import pandas as pd

    fires = fires_on(design._working)
    tasks = [(first,) for first in range(0, len(fires), _FIRES_A_TASK)]
    with Workers(workers) as pool:
        table = pd.DataFrame(
            [row for rows in pool.map(_rows, (design, fires_on), tasks) for row in rows],
            index=pd.Index([fire.name for fire in fires], name="hydrant"),
        )
    table = _worst_by_hydrant(table)
    if unsolved := list(table.index[table.pop("failed")]):
        warn(
            f"EPANET does not converge at some flows from {listed('hydrant', unsolved)}. Those "
            "flows count as failing, so the table may understate what can be drawn there."
        )
    elif (table["design_flow"] == 0).all():
        element, limit = table.iloc[0][["critical", "limit"]]
        warn(
            f"Even with no fire, a limit is missed ({limit} at {element}), so every hydrant fails "
            "and has a design flow of 0. available_flow is what each could give by itself."
        )
    return table


def _worst_by_hydrant(table: pd.DataFrame) -> pd.DataFrame:
    """Each column at its worst over the loadings, with the limit that sets the design flow."""
    by_hydrant = table.groupby(level=0, sort=False)
    least = table.sort_values("design_flow", kind="stable")
    worst = least[~least.index.duplicated()].loc[table.index.unique()]
    columns = ["static_pressure", "residual_pressure", "available_flow", "passes"]
    worst[columns], worst["failed"] = by_hydrant[columns].min(), by_hydrant["failed"].any()
    return worst


def _rows(context: tuple[Design, FiresOn], first: int) -> list[dict[str, Any]]:
    design, fires_on = context
    return _Trials(design, fires_on(design._working)[first : first + _FIRES_A_TASK]).rows()


class _Trials:
    """Some fires, each tried at flows of its own in the same batches."""

    def __init__(self, design: Design, fires: list[Fire]) -> None:
        self._design, self._fires, self._structure = design._batch, fires, design._working.structure
        self._columns = Columns(self._structure, [fire.case for fire in fires])
        widest = max(len(fire.junctions) for fire in fires)
        self._hydrants = np.array([np.resize(fire.junctions, widest) for fire in fires])

    def _solve(self, cases: list[Case]) -> tuple[np.ndarray, np.ndarray]:
        """Rows of heads, and of what is spare."""
        head = np.empty((len(cases), len(self._structure.nodes)))
        spare = np.empty((len(cases), self._columns.count))
        for at, out, rows in self._columns.surveyed(self._design, cases):
            head[at], spare[at] = np.where(rows[:, [CONVERGENCE]] < 0, np.nan, out.head), rows
        return head, spare

    def _static(self) -> tuple[np.ndarray, np.ndarray]:
        """With no fire, one solve serves all that have the same demands and limits."""
        keys = [(fire.case.background, fire.case.limits) for fire in self._fires]
        kinds = dict(zip(keys, self._fires, strict=True))
        head, spare = self._solve([fire.scaled(0) for fire in kinds.values()])
        rows = [list(kinds).index(key) for key in keys]
        return head[rows], spare[rows]

    def _own(self, fires: np.ndarray, spare: np.ndarray) -> np.ndarray:
        """The column for convergence, then those for the hydrants themselves."""
        floors = spare[:, self._columns.spans["min_pressure"]]
        own = np.take_along_axis(floors, self._hydrants[fires], axis=1)
        return np.column_stack([spare[:, CONVERGENCE], own])

    def _pressure(self, head: np.ndarray) -> np.ndarray:
        """A hydrant that is cut off has none."""
        structure, hydrants = self._structure, self._hydrants
        above = np.take_along_axis(head, hydrants, 1) - structure.elevation[hydrants]
        return np.where(np.isneginf(above), 0, above).min(axis=1) * structure.pressure_per_head

    def rows(self) -> list[dict[str, Any]]:
        fires, every = self._fires, np.arange(len(self._fires))
        still, without = self._static()
        drawn, at_one = self._solve([fire.case for fire in fires])
        limited = np.array([np.isfinite(f.case.limits.floor[f.junctions]).any() for f in fires])
        # A hydrant with no limit of its own has no flow to look for.
        own = (np.where(limited[:, None], self._own(every, s), -1) for s in (without, at_one))
        itself, everywhere = Bracket(*own), Bracket(without, at_one)
        for bracket in (itself, everywhere):
            while len((trials := bracket.trials())[0]):
                which, flows = trials
                cases = [fires[at].scaled(times) for at, times in zip(which, flows, strict=True)]
                spare = self._solve(cases)[1]
                itself.add(which, flows, self._own(which, spare))
                everywhere.add(which, flows, spare)
        required = np.array([fire.flows.sum() for fire in fires])
        most = everywhere.flow
        limits = [
            self._columns.limit(fire.case, column)[:2] if np.isfinite(flow) else (None, None)
            for fire, column, flow in zip(fires, everywhere.critical.tolist(), most, strict=True)
        ]
        failed = (itself.critical == CONVERGENCE) & limited & np.isfinite(itself.flow)
        failed |= (everywhere.critical == CONVERGENCE) & np.isfinite(most)
        columns: dict[str, Any] = {
            "static_pressure": self._pressure(still),
            "required_flow": required,
            "residual_pressure": self._pressure(drawn),
            "available_flow": np.where(limited, itself.flow * required, np.nan),
            "design_flow": most * required,
            "critical": [element for _, element in limits],
            "limit": [name for name, _ in limits],
            "passes": at_one.min(axis=1) >= 0,
            "failed": failed | (at_one[:, CONVERGENCE] < 0),
        }
        return [{name: column[at] for name, column in columns.items()} for at in every]
