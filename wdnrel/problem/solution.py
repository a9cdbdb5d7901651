"""One design's hydraulics, as pandas objects."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.clock import clock_text
from wdnrel.hydraulics.kernel.loop import Trace
from wdnrel.hydraulics.model import Traced
from wdnrel.problem.batch import Batch
from wdnrel.problem.cautions import cautions_of, in_words
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.working import Working
from wdnrel.support.display import Summarised, amount, listed
from wdnrel.support.labelled import Labels

if TYPE_CHECKING:
    import pandas as pd


class Solution(Summarised):
    """What EPANET computed, in the network's units.

    For a snapshot or one moment, each quantity is a Series by id. For an extended period it is a
    DataFrame with a row for each of EPANET's time steps, indexed by hours since the loading began.
    A junction that is cut off from every source has no pressure and is delivered nothing.
    """

    def __init__(
        self,
        working: Working,
        genes: np.ndarray,
        case: Case,
        state: np.ndarray,
        run: Traced,
        closures: bool,
        moment: bool = False,
    ) -> None:
        self._working, self._genes, self._state = working, genes, state
        self._case, self._structure = case, case.model.structure
        self._out, self._trace = run.out, run.trace
        # A snapshot with nobody cut off and nothing found, as nearly all are in a user's loop.
        self._is_plain = not (case.extended or run.findings or -np.inf in run.out.head[0].tolist())
        self._cautions = [] if self._is_plain else cautions_of(case, run, closures)
        self._extended = case.extended and not moment
        if case.extended and moment:
            step = self._worst_step()
            self._trace = Trace(*(array[step : step + 1] for array in run.trace))

    def _worst_step(self) -> int:
        """The first that is nearest a consumer's lower limit or, with none, has least pressure."""
        floor = self._case.limits.needed
        if np.isinf(floor).all():
            floor = np.where(self._case.limits.dormant, -np.inf, self._elevation)
        at = np.flatnonzero(np.isfinite(floor))
        return int((self._trace.head[:, at] - floor[at]).min(axis=1, initial=np.inf).argmin())

    @functools.cached_property
    def _built(self) -> np.ndarray:
        built = Batch(self._working, self._genes[None]).built()[0]
        built[self._working.pipes.links] = True  # an unbuilt one is in the export too, closed
        return built

    @property
    def _floors(self) -> np.ndarray:
        floors = self._state[self._case.model.parameters.span(parameters.TANK_FLOOR)]
        own_floors = self._structure.elevation[self._structure.junction_count :]
        return np.where(np.isnan(floors), own_floors, floors)

    def _labelled(self, values: np.ndarray, labels: Labels) -> Any:
        if self._extended:
            return labels.frame(values, self._trace.seconds / 3600)
        return labels.series(values[0])

    def _shared_labels(self, ids: list[str], kind: str, title: str) -> Labels:
        return self._working.tables(title, lambda: Labels(ids, kind, title))

    def _by_junction(self, values: np.ndarray, title: str) -> Any:
        labels = self._shared_labels(self._structure.junctions, "junction", title)
        return self._labelled(values, labels)

    def _by_link(self, values: np.ndarray, title: str) -> Any:
        whole = self._labelled(values, self._shared_labels(self._structure.links, "link", title))
        if self._built.all():
            return whole
        return whole.take(np.flatnonzero(self._built), axis=whole.ndim - 1)

    @property
    def _elevation(self) -> np.ndarray:
        return self._structure.elevation[: self._structure.junction_count]

    @property
    def _heads(self) -> np.ndarray:
        heads = self._trace.head[:, : self._structure.junction_count]
        return heads if self._is_plain else np.where(heads == -np.inf, self._elevation, heads)

    @property
    def converged(self) -> bool:
        """Whether every step settled in a state that can exist. If not, trust no number here."""
        return not (self._out.failed[0] or any(each.finding.is_failure for each in self._cautions))

    @functools.cached_property
    def head(self) -> pd.Series | pd.DataFrame:
        """Total head by junction; see also `source_head`."""
        return self._by_junction(self._heads, f"head ({self._structure.units.length})")

    @functools.cached_property
    def source_head(self) -> pd.Series | pd.DataFrame:
        """Total head by reservoir and tank."""
        structure, sources = self._structure, self._sources
        names, title = [structure.sources[at] for at in sources], f"head ({structure.units.length})"
        heads = self._trace.head[:, structure.junction_count + sources]
        return self._labelled(heads, Labels(names, "source", title))

    @property
    def _sources(self) -> np.ndarray:
        """All but the new tanks that are not built."""
        sources, risers = np.hstack([part.risers for part in self._working.genes.parts])
        return np.delete(np.arange(len(self._structure.level)), sources[~self._built[risers]])

    @functools.cached_property
    def pressure(self) -> pd.Series | pd.DataFrame:
        """Pressure by junction."""
        structure = self._structure
        pressure = (self._heads - self._elevation) * structure.pressure_per_head
        return self._by_junction(pressure, f"pressure ({structure.units.pressure})")

    @functools.cached_property
    def delivered(self) -> pd.Series | pd.DataFrame:
        """Water delivered by junction, with any extra flow but without emitters and leakage."""
        return self._by_junction(self._trace.delivered, f"delivered ({self._structure.units.flow})")

    @functools.cached_property
    def flow(self) -> pd.Series | pd.DataFrame:
        """Flow by link, from its start node to its end node. Pipe 7's duplicate is "7_dup"."""
        return self._by_link(self._trace.flow, f"flow ({self._structure.units.flow})")

    @functools.cached_property
    def velocity(self) -> pd.Series | pd.DataFrame:
        """Speed of the water by link."""
        return self._by_link(self._trace.velocity, f"velocity ({self._structure.units.velocity})")

    @functools.cached_property
    def tank_level(self) -> pd.Series | pd.DataFrame:
        """Water level above the floor, by tank."""
        structure, count = self._structure, self._structure.junction_count
        tanks = self._sources[structure.is_tank[self._sources]]
        levels = self._trace.head[:, count + tanks] - self._floors[tanks]
        names = [structure.sources[tank] for tank in tanks]
        return self._labelled(levels, Labels(names, "tank", f"level ({structure.units.length})"))

    @property
    def energy(self) -> float:
        """The pumps' energy in kWh: over an extended period, or in one hour of a snapshot."""
        return float((self._out.energy if self._extended else self._trace.power)[0])

    @property
    def cut_off(self) -> list[str]:
        """Junctions that no source reaches, at some time or throughout."""
        heads = self._out.head[0, : self._structure.junction_count]
        return [self._structure.junctions[at] for at in np.flatnonzero(heads == -np.inf)]

    def _summary(self) -> tuple[str, dict[str, str]]:
        pressure = np.asarray(self.pressure)
        facts = {"converged": "yes" if self.converged else "NO"}
        if pressure.size:
            unit = self._structure.units.pressure
            facts["pressure"] = f"{amount(pressure.min())} to {amount(pressure.max())} {unit}"
        drawing = self._case.demand + self._case.extra_flow > 0
        if len(sucked := np.flatnonzero((self._heads < self._elevation).any(axis=0) & drawing)):
            names = [self._structure.junctions[junction] for junction in sucked]
            facts["negative pressure"] = listed("junction", names)
        if self._cautions:
            facts["caution"] = " ".join(in_words(self._cautions))
        if self.cut_off:
            facts["cut off"] = listed("junction", self.cut_off)
        title = f"Solution for loading {self._case.name!r}"
        if self._case.extended and not self._extended:
            title += f" at its worst, {clock_text(int(self._trace.seconds[0]))}"
        return title, facts
