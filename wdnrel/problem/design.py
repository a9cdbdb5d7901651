"""One set of choices for a problem."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError, number, warn
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.exchange.wntr_models import to_wntr
from wdnrel.hydraulics.model import model_of
from wdnrel.hydraulics.quirks.pump_power import warn_of_excess
from wdnrel.problem.batch import Batch
from wdnrel.problem.cautions import in_words, tell
from wdnrel.problem.export import designed_text, with_defaults
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.solution import Solution
from wdnrel.problem.violations import Inspection, Violation, explain, inspect
from wdnrel.problem.working import Working
from wdnrel.problem.works.geojson import geojson_of
from wdnrel.problem.works.reasons import Reasons
from wdnrel.support.by_id import (
    PerElement,
    id_list,
    is_mapping,
    number_or_dict,
    numbers_by_id,
    positions,
    spread,
)
from wdnrel.support.display import Summarised, amount, listed
from wdnrel.support.files import output_path, refuse_suffixes, write_whole
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

    from wdnrel.problem.problem import Problem


class Design(Summarised):
    """An immutable design. Get one from `Problem.design` or from a search's result."""

    _place: tuple[Batch, int] | None = None  # of a search's candidate, whose solves it shares

    def __init__(self, working: Working, genes: np.ndarray) -> None:
        self._working: Working
        self._problem: Problem
        self._genes: np.ndarray
        self._told: set[tuple[int, str]]
        genes = working.genes.canonical(np.asarray(genes, dtype=np.int64)[None])[0]
        vars(self).update(_working=working, _genes=genes, _told=set(), _problem=working.owner)

    @classmethod
    def _in(cls, batch: Batch, row: int) -> Design:
        design = cls(batch.working, batch.genes[row])
        vars(design)["_place"] = batch, row
        return design

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Design cannot be changed; make another with problem.design(...).")

    def __reduce__(self) -> tuple:
        return Design, (self._working, self._genes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design) or not np.array_equal(self._genes, other._genes):
            return False
        return self._working is other._working or self.problem._digest == other.problem._digest

    def __hash__(self) -> int:
        return hash(self._genes.tobytes())

    @property
    def _batch(self) -> Batch:
        return Batch(self._working, self._genes[None])

    @property
    def problem(self) -> Problem:
        """The problem that this is a design for."""
        return self._problem

    @property
    def _unpriced(self) -> list[str]:
        return self._working.pipes.unpriced(self._genes)

    @functools.cached_property
    def _cost(self) -> float:
        return float(self._batch.cost()[0])

    @property
    def cost(self) -> float:
        """Capital cost, plus the present value of energy where the problem prices it."""
        if self._unpriced:
            warn(
                f"The cost leaves out {listed('pipe', self._unpriced)}, left as in the file at a "
                "diameter that the catalogue lacks. Give each a size to price it."
            )
        return self._cost

    @property
    def choices(self) -> dict[str, Any]:
        """What was chosen, as `Problem.design` takes it. Pipes that are kept are left out."""
        shares = self._working.genes.shares
        return {k: v for part, span in shares for k, v in part.choices(self._genes[span]).items()}

    @functools.cached_property
    def _inspection(self) -> Inspection:
        with Workers() as workers:
            return self._inspected(workers)

    def _inspected(self, workers: Workers, tight: np.ndarray | None = None) -> Inspection:
        """Made with these workers, unless it has been made before."""
        if "_inspection" not in vars(self):
            vars(self)["_inspection"] = inspect(self._batch, workers, tight=tight)
        return self._inspection

    @property
    def _violations(self) -> list[Violation]:
        tell(self._inspection.cautions, self._told)
        return self._inspection.violations

    @property
    def violations(self) -> pd.DataFrame:
        """A row for each limit that is missed, with its loading, time and element."""
        import pandas as pd

        return pd.DataFrame(self._violations, columns=list(Violation._fields))

    @property
    def feasible(self) -> bool:
        """Whether every limit holds in every loading, also at a tight accuracy and finer steps."""
        return not self._violations

    def table(self) -> pd.DataFrame:
        """A row for each element decided: the action, its size and its capital cost."""
        import pandas as pd

        shares, units = self._working.genes.shares, self._working.network.units
        rows = [row for part, span in shares for row in part.rows(self._genes[span]).items()]
        absent = set(np.array(self._working.structure.links)[~self._batch.built()[0]])
        rows = [(key, row) for key, row in rows if key not in absent or "length" in row]
        table = pd.DataFrame(
            [row for _, row in rows], index=pd.Index([k for k, _ in rows], name="id")
        )
        first = ["action", "diameter", "roughness", "length"]
        others = [column for column in table.columns if column not in [*first, "cost"]]
        named = {"diameter": f"diameter ({units.diameter})", "length": f"length ({units.length})"}
        return table.reindex(columns=[*first, *others, "cost"]).rename(columns=named)

    @property
    def valves(self) -> pd.DataFrame:
        """The isolation valves of the problem's `AddValves`: ``link``, ``node`` and ``new``."""
        if (valved := self._batch.valved(0, None)) is None:
            raise InputError(
                "Only a problem with wr.AddValves knows its isolation valves. For the file's "
                "control valves, see network.valves."
            )
        return self._batch.valve_table(valved)

    def explain(self, *, workers: Any = None) -> pd.DataFrame:
        """Why each work is there: the worst limit that is missed if it alone is left out.

        By id: the `action` and its `cost`; the `loading`, `limit` and `element`; and the
        `shortfall`, in its `unit`. That is 0 for a work that no limit needs, and infinite where a
        junction is cut off or EPANET does not converge. Without its work, a pipe is as in the file;
        pipes that are chosen together are left out together.
        """
        reasons = Reasons(self._working, self._genes)
        reasons.warn_if_infeasible()
        return reasons.table(workers)

    def solve(
        self,
        loading: Loading | str | None = None,
        demand: Mapping[str, float] | None = None,
        roughness: PerElement = None,
        closed: Iterable[str] = (),
    ) -> Solution:
        """Run EPANET on this design.

        Parameters
        ----------
        loading
            A `Loading`, or the name of one of the problem's. Default: its first, or the worst
            moment of the default loading; ``"base"`` gives all of that. Of many power cuts, the
            worst is solved.
        demand
            Demands by junction that replace the loading's.
        roughness
            One value for all pipes, or a dict by pipe.
        closed
            Links to take out of service.
        """
        case, state = self._staged(loading)
        structure, layout = case.model.structure, case.model.parameters
        if demand is not None:
            if not is_mapping(demand):
                raise InputError(
                    "`demand` is a dict by junction; to scale all demands, pass "
                    "loading=wr.Loading('name', multiplier=...)."
                )
            given = numbers_by_id(demand, "demand")
            at = positions(given, structure.junctions, "junction", "demand")
            state[layout.at(parameters.DEMAND_FACTOR, at)] = 0
            state[layout.at(parameters.EXTRA_DEMAND, at)] = case.extra_flow[at] + [*given.values()]
        if roughness is not None:
            checked = number_or_dict(roughness, "roughness", above=0)
            values = spread(checked, structure.links, structure.is_pipe, "pipe", "roughness")
            np.copyto(state[layout.span(parameters.ROUGHNESS)], values, where=~np.isnan(values))
        if shut := id_list(closed, "closed"):
            at = positions(shut, structure.link_index, "link", "closed")
            state[layout.at(parameters.LINK_STATE, at)] = parameters.HELD_CLOSED
        run = None
        if self._place and demand is None and roughness is None and not shut:
            run = self._place[0].traced(case, self._place[1])
        run, closures = run or case.model.trace(state), bool(shut or len(case.closed))
        moment = loading is None and self._working.has_default
        solution = Solution(self._working, self._genes, case, state, run, closures, moment)
        tell(solution._cautions, self._told)
        return solution

    def _staged(self, loading: Loading | str | None) -> tuple[Case, np.ndarray]:
        """The one run to show of a loading, and this design's state vector in it."""
        case, genes = self._working.case(loading), self._working.genes
        state = case.state(genes.parameters, genes.values(self._genes[None])[0])
        return case.shown(state), state

    def _text(self, loading: Loading | str | None = None) -> Any:
        case = None if loading is None else self._staged(loading)[0]
        return with_defaults(designed_text(self._working, self._genes, case))

    def write_inp(self, path: str | os.PathLike[str], loading: Loading | str | None = None) -> None:
        """Write the user's INP text with this design in it; other lines stay as they were.

        With a `loading`, the file also gets its times, demands, closures and tank levels.
        """
        inp, network = self._text(loading), self._working.network
        write_whole(path, inp.for_export(), protect=network._path)
        if not network._model.corrected_pumps:  # or the user was told when it was read
            warn_of_excess(model_of(inp).corrected_pumps)

    def write_geojson(
        self, path: str | os.PathLike[str], *, crs: Any = None, data: Any = None
    ) -> None:
        """Write links and nodes for a GIS, with their works and the first loading's results.

        Parameters
        ----------
        crs
            The system of the file's coordinates, such as ``"EPSG:3089"``, from which they are
            converted to longitude and latitude. Without it they are kept, with a warning.
        data
            More columns by id: a DataFrame such as `fire_capacity`'s, a Series, a dict of columns,
            or a list of those. If nodes and links share ids, name the index "junction" or "pipe".
        """
        protect = self._working.network._path
        misleading = (".inp", ".shp", ".gpkg", ".kml", ".dxf")
        refuse_suffixes(output_path(path, protect), misleading, ".geojson")
        solution = self.solve(self._working.cases[0].name)
        write_whole(path, geojson_of(self._batch, solution, crs, data), protect)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        storage_hours: float = 24,
        fire_hours: float = 2,
        interruptions: Any = None,
        workers: Any = None,
    ) -> None:
        """Write one self-contained HTML page on this design, or on a network as it stands.

        It has the limits, pressures, each hydrant, the tanks over the day, storage, and each
        station's capacity with its largest pump out. Hydrants are those of the problem's fires; if
        it has none, every junction with demand is tried with 1,000 gpm (63 L/s) at 20 psi (14 m).

        Parameters
        ----------
        storage_hours, fire_hours
            The rule for storage: tanks hold so many hours of the busiest day's mean demand, and the
            largest fire for so many.
        interruptions
            An `Interruptions`, for a section on the outages that breaks cause.
        """
        from wdnrel.report.writer import write_design_report

        storage = number(storage_hours, "storage_hours", least=0)
        fire = number(fire_hours, "fire_hours", least=0)
        write_design_report(self, path, storage, fire, workers, interruptions)

    def to_wntr(self, loading: Loading | str | None = None) -> Any:
        """A new WNTR model of the file that `write_inp` would write."""
        return to_wntr(self._text(loading))

    def _summary(self) -> tuple[str, dict[str, str]]:
        unpriced = f" (without {listed('pipe', self._unpriced)})" if self._unpriced else ""
        violations, cautions, _ = self._inspection
        facts = {
            "cost": amount(self._cost) + unpriced,
            "feasible": "no: " + explain(violations) if violations else "yes",
        }
        return "Design", facts | ({"caution": " ".join(in_words(cautions))} if cautions else {})

    def _preview(self) -> pd.DataFrame:
        table = self.table()
        return table[table["action"] != "keep"]


def require_design(given: object, who: str) -> None:
    """Raise unless this is a Design; a Problem or a Result is an easy slip."""
    if not isinstance(given, Design):
        raise InputError(
            f"{who} takes a Design, such as problem.design(...) or result.best, "
            f"not a {type(given).__name__}."
        )
