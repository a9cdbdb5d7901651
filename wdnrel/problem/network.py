"""A water distribution network, as the user's INP text and what EPANET makes of it."""

from __future__ import annotations

import collections
import functools
import os
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError, warn
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.clock import clock_text
from wdnrel.hydraulics.exchange.epyt_objects import from_epyt
from wdnrel.hydraulics.exchange.wntr_models import from_wntr, is_wntr_model
from wdnrel.hydraulics.inp.check import check_inp
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.read import read_inp
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.model import model_of
from wdnrel.hydraulics.quirks.pump_power import power_fields, warn_of_excess
from wdnrel.hydraulics.quirks.versions import older_reading
from wdnrel.hydraulics.units import Units
from wdnrel.problem.additions import with_added
from wdnrel.support.display import Summarised, counted

if TYPE_CHECKING:
    import pandas as pd


def _absolute(name: str) -> str:
    return str(Path(os.path.expanduser(name)).absolute())


class Network(Summarised):
    """A read-only network model.

    Parameters
    ----------
    source
        The path of an INP file, a WNTR ``WaterNetworkModel`` or an EPyT ``epanet`` object. It is
        read once, and later changes to it have no effect.
    encoding
        The file's encoding, where it is a code page other than Western European.
    """

    def __init__(self, source: Any, *, encoding: str | None = None) -> None:
        self._location: str | None = None  # text, since a Path unpickles only on its own system
        if isinstance(source, Network):
            inp, self._location = source._inp, source._location
        elif isinstance(source, InpText):
            inp, self._location = source, _absolute(source.name)
        elif isinstance(source, str | os.PathLike):
            inp, self._location = read_inp(source, encoding), _absolute(os.fsdecode(source))
        elif is_wntr_model(source):
            inp = from_wntr(source)
        elif hasattr(source, "saveInputFile"):
            inp = from_epyt(source)
        else:
            raise InputError(
                "A network is the path of an INP file, a WNTR model or an EPyT object, "
                f"not {type(source).__name__}."
            )
        self._model = model_of(inp)
        if not isinstance(source, Network | InpText):
            if difference := older_reading(self._model.structure):
                warn(f"In {self._inp.name}, {difference}")
            warn_of_excess(self._model.corrected_pumps)

    @property
    def _path(self) -> Path | None:
        """The input file, which no output may replace."""
        return None if self._location is None else Path(self._location)

    @property
    def _inp(self) -> InpText:
        return self._model.inp

    @property
    def units(self) -> Units:
        """Unit names: ``.flow``, ``.length``, ``.diameter``, ``.pressure``, ``.velocity``."""
        return self._model.structure.units

    @property
    def junctions(self) -> pd.DataFrame:
        """Elevation, demand at the time of greatest total demand, and coordinates, by id.

        This table and the others end with a ``tag`` column if the file's [TAGS] name any of theirs.
        """
        structure = self._model.structure
        columns = {
            "elevation": structure.elevation[: structure.junction_count],
            "demand": structure.demand(structure.peak_time),
        }
        return self._nodes("junction", structure.node_kind == codes.JUNCTION, columns)

    @property
    def reservoirs(self) -> pd.DataFrame:
        """Head, the id of any pattern that it follows, and coordinates, by id."""
        structure = self._model.structure
        patterns, at = np.array([None, *structure.pattern_index]), ~structure.is_tank
        columns = {"head": structure.level[at], "pattern": patterns[structure.head_pattern[at]]}
        return self._nodes("reservoir", structure.node_kind == codes.RESERVOIR, columns)

    @property
    def tanks(self) -> pd.DataFrame:
        """Elevation of the floor, levels above it, diameter, volume and coordinates, by id.

        The volume is that between the least and greatest levels, in m3 or ft3, and follows the
        ``volume_curve`` of a tank that has one.
        """
        structure, lines = self._model.structure, {f[0]: f for f in self._inp.section("TANKS")}
        is_tank = structure.node_kind == codes.TANK
        fields = [lines[name] for name in structure.tanks]
        names = ("elevation", "initial_level", "min_level", "max_level", "diameter")
        columns: dict[str, Any] = {
            name: np.array([float(f[at]) for f in fields]) for at, name in enumerate(names, 1)
        }
        low, high = columns["min_level"], columns["max_level"]
        volume = np.pi / 4 * columns["diameter"] ** 2 * (high - low)
        curves = [f[7] if f[7:] and f[7] in structure.curve_index else None for f in fields]
        for at, curve in enumerate(curves):
            if curve is not None:
                points = structure.curves[structure.curve_index[curve]]
                volume[at] = np.ptp(np.interp([low[at], high[at]], *points.T))
        return self._nodes("tank", is_tank, columns | {"volume_curve": curves, "volume": volume})

    @property
    def pipes(self) -> pd.DataFrame:
        """End nodes, length, diameter, roughness, minor loss and status, by id."""
        structure = self._model.structure
        names = ("length", "diameter", "roughness", "minor_loss")
        columns = {name: getattr(structure, name)[structure.is_pipe] for name in names}
        return self._links("pipe", structure.is_pipe, columns)

    @property
    def pumps(self) -> pd.DataFrame:
        """End nodes, the head curve's id and (flow, head) points, speed and status, by id.

        A pump with no curve has a constant ``power``, in kW or hp.
        """
        structure, editor = self._model.structure, InpEditor(self._inp)
        powers = {pump: float(editor.fields(row)[at]) for pump, row, at in power_fields(editor)}
        ids, curves = [None, *structure.curve_index], [int(at) for at in structure.head_curve]
        columns = {
            "curve": [ids[at] for at in curves],
            "points": [[*map(tuple, structure.curves[at].round(9).tolist())] for at in curves],
            "power": np.array([powers.get(pump, np.nan) for pump in structure.pumps]),
            "speed": structure.setting[structure.pump_links],
        }
        return self._links("pump", structure.link_kind == codes.PUMP, columns)

    @property
    def valves(self) -> pd.DataFrame:
        """Control valves' end nodes, type, diameter, setting, minor loss and status, by id."""
        structure = self._model.structure
        at = structure.link_kind > codes.PUMP
        kinds = structure.link_kind[at]
        columns = {
            "type": np.array(["PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV"])[kinds - codes.PRV],
            "diameter": structure.diameter[at],
            "setting": np.where(kinds == codes.GPV, np.nan, structure.setting[at]),
            "minor_loss": structure.minor_loss[at],
        }
        return self._links("valve", at, columns)

    def add(self, junctions: Any = None, pipes: Any = None) -> Network:
        """A new network with more junctions and pipes, such as a development's.

        Each is a DataFrame, a CSV file or a workbook, with the columns of this network's own table.

        Parameters
        ----------
        junctions
            Id and ``elevation``; optionally ``demand``, ``x``, ``y``, ``tag`` and ``pattern``. The
            demand is that at this network's peak. It follows the pattern that most water is drawn
            by, unless another is named.
        pipes
            Id, ``start``, ``end``, ``length``, ``diameter`` and ``roughness``; optionally
            ``minor_loss``, ``status`` and ``tag``.
        """
        inp = with_added(self._inp, self._model.structure, junctions, pipes)
        check_inp(inp)
        network = Network(inp)
        network._location = self._location
        return network

    def _nodes(self, kind: str, mask: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
        structure = self._model.structure
        x, y = structure.coordinates[mask].T
        names = list(compress(structure.nodes, mask))
        return self._table(kind, names, columns | {"x": x, "y": y}, self._tags["NODE"])

    def _links(self, kind: str, mask: np.ndarray, columns: dict[str, Any]) -> pd.DataFrame:
        structure = self._model.structure
        nodes, names = np.array(structure.nodes), list(compress(structure.links, mask))
        words = np.array(["closed", "open", "active" if kind == "valve" else "open"])
        is_check_valve = structure.link_kind[mask] == codes.CHECK_VALVE
        status = np.where(is_check_valve, "check valve", words[structure.status[mask]])
        ends = {"start": nodes[structure.start[mask]], "end": nodes[structure.end[mask]]}
        return self._table(kind, names, ends | columns | {"status": status}, self._tags["LINK"])

    @functools.cached_property
    def _tags(self) -> dict[str, dict[str, str]]:
        tags: dict[str, dict[str, str]] = collections.defaultdict(dict)
        for kind, name, tag, *_ in (f for f in self._inp.section("TAGS") if len(f) > 2):
            tags[kind.upper()[:4]][name] = tag
        return tags

    @staticmethod
    def _table(
        kind: str, names: list[str], columns: dict[str, Any], tags: dict[str, str]
    ) -> pd.DataFrame:
        import pandas as pd

        if not tags.keys().isdisjoint(names):
            columns["tag"] = [tags.get(name) for name in names]
        return pd.DataFrame(columns, index=pd.Index(names, name=kind))

    def _contents(self) -> str:
        structure = self._model.structure
        counts = {
            "junction": structure.junction_count,
            "reservoir": (~structure.is_tank).sum(),
            "tank": structure.is_tank.sum(),
            "pipe": len(structure.pipes),
            "pump": len(structure.pump_links),
            "valve": (structure.link_kind > codes.PUMP).sum(),
        }
        return ", ".join(counted(int(count), noun) for noun, count in counts.items() if count)

    def _summary(self) -> tuple[str, dict[str, str]]:
        units, duration = self.units, self._model.structure.duration
        return f"Network {self._inp.name}", {
            "contains": self._contents(),
            "units": f"flow {units.flow}, length {units.length}, diameter {units.diameter}, "
            f"pressure {units.pressure}",
            "head loss": units.headloss,
            "duration": clock_text(duration) if duration else "steady state",
        }
