"""Decisions about pumps, tanks, valves and generators, each stated as priced edits."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, number, one_of, whole_number
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.structure import Structure
from wdnrel.hydraulics.units import CUBIC_METRES_PER_SECOND
from wdnrel.problem.decisions.decision import Decision, EditGene, EditOption, Edits, Station
from wdnrel.problem.decisions.edits import properties
from wdnrel.problem.decisions.grids import (
    Prices,
    Values,
    chosen,
    cost_table,
    grid_by_id,
    ids_or_all,
    scope,
)
from wdnrel.support.by_id import (
    PerElement,
    as_id,
    id_list,
    is_mapping,
    number_or_dict,
    spread,
)
from wdnrel.support.display import counted

_MODEL_KEYS = ("curve", "cost", "efficiency", "power")
_MOST_ADDED = 10
_WATER_WEIGHT = 9.81  # kN in a cubic metre


def _model(given: Any, where: str) -> dict[str, Any]:
    keys = {key for key, _ in given.items()} if is_mapping(given) else set()
    if "cost" not in keys or not keys & {"curve", "power"}:
        raise InputError(
            f"{where} must be a dict with a 'curve' and a 'cost', or a 'power' and a 'cost'."
        )
    return {
        one_of(key, _MODEL_KEYS, where): number(value, f"{where}: cost", least=0)
        if key == "cost"
        else properties.checked(key, value, where)
        for key, value in given.items()
    }


def _water_power(model: Mapping[str, Any], structure: Structure) -> float:
    """The most kW that a model gives the water."""
    if "curve" not in model:
        return model["power"]
    per_unit = CUBIC_METRES_PER_SECOND[structure.units.flow] * structure.metres
    return max(map(math.prod, model["curve"])) * per_unit * _WATER_WEIGHT


@dataclass(frozen=True)
class PumpChoice(Decision):
    """Keep or replace each of `pumps` (default: all), and add others beside it.

    A design's choices name pump 9's model as ``"9_model"``, with None to keep it. A pump added
    beside it has the id ``"9_add"``, a second ``"9_add2"``, and its choice is ``"9_add_model"``. It
    has pump 9's tariff and the file's controls for 9, unless a `PumpControl` or a `PumpSchedule`
    covers it.

    Parameters
    ----------
    models
        By name, a dict of ``curve``, as (flow, head) points, and ``cost``. It may also have
        ``efficiency`` in percent, as a number or (flow, percent) points, where the default is the
        file's global one; and ``power``, the rated kW that `StandbyPower` counts. A model with a
        ``power`` and no ``curve`` is a constant-power pump, which gives the water those kW, and
        draws them divided by its efficiency.
    replace
        Whether the file's pumps may be replaced.
    add
        How many pumps may be added beside each, or a dict by pump.
    """

    pumps: Iterable[str] | None = None
    _: KW_ONLY
    models: Mapping[str, Mapping[str, Any]]
    replace: bool = True
    add: PerElement = 0

    _adds_links = True

    def __post_init__(self) -> None:
        if not is_mapping(self.models) or not len(self.models):
            raise InputError(
                "PumpChoice takes models as {'A': {'curve': [(50, 40)], 'cost': 9e3}}."
            )
        models = {as_id(name, "PumpChoice models"): each for name, each in self.models.items()}
        add = number_or_dict(self.add or 0, "PumpChoice add", most=_MOST_ADDED)
        counts = add.values() if isinstance(add, dict) else [add]
        added = sum(whole_number(count, "PumpChoice add", least=0) for count in counts)
        if not (added or self.replace):
            raise InputError("PumpChoice neither replaces nor adds a pump; leave it out.")
        self._set(
            pumps=ids_or_all(self.pumps, "pump", "PumpChoice"),
            models={name: _model(each, f"Pump model {name!r}") for name, each in models.items()},
            replace=bool(self.replace),
            add=add,
        )

    def _options(self, pump: str, structure: Structure) -> Iterable[EditOption]:
        """In rising order of the power that they give the water."""
        for name in sorted(self.models, key=lambda n: _water_power(self.models[n], structure)):
            model: dict = {"efficiency": properties.GLOBAL_EFFICIENCY, **self.models[name]}
            model.setdefault("curve", model.get("power"))
            cost = model.pop("cost")
            yield EditOption(name, cost, {(pump, key): value for key, value in model.items()})

    def _plan(self, structure: Structure, editor: InpEditor) -> Edits:
        pumps, genes = chosen(self.pumps, structure.pumps, "pump", "PumpChoice"), []
        counts = spread(self.add, pumps, True, "pump", "PumpChoice add")
        for pump, count in zip(pumps, np.nan_to_num(counts), strict=True):
            if self.replace:
                options = (EditOption(None, 0.0, {}), *self._options(pump, structure))
                genes.append(EditGene(f"{pump}_model", "replace pump", options))
            for _ in range(int(count)):
                new = editor.new_id(pump, "_add")
                editor.duplicate_pump(pump, new)
                absent = EditOption(None, 0.0, {(new, "status"): "closed"})
                options = (absent, *self._options(new, structure))
                genes.append(EditGene(f"{new}_model", "add pump", options, added=(pump, new)))
        editor.commit()
        return Edits(genes)

    def _describe(self) -> str:
        verbs = " or ".join(["replace"] * self.replace + ["add to"] * bool(self.add))
        return f"{verbs} {scope(self.pumps, 'pump')} from {counted(len(self.models), 'model')}"


@dataclass(frozen=True)
class EnlargeTank(Decision):
    """Keep each of `tanks` (default: all), or widen it by one of the volumes in `costs`.

    `costs` has a price for each volume that may be added between the floor and the greatest level,
    in cubic metres or cubic feet. The levels stay as they are. A design's choices name tank 2's
    added volume as ``"2_volume"``, with None to keep it.
    """

    tanks: Iterable[str] | None = None
    _: KW_ONLY
    costs: Prices

    def __post_init__(self) -> None:
        self._set(
            tanks=ids_or_all(self.tanks, "tank", "EnlargeTank"),
            costs=cost_table(self.costs, "EnlargeTank costs", "volume"),
        )

    def _plan(self, structure: Structure, editor: InpEditor) -> Edits:
        genes = []
        for tank in chosen(self.tanks, structure.tanks, "tank", "EnlargeTank"):
            _, depth, own, _ = properties.tank_shape(editor, tank)
            options = [EditOption(None, 0.0, {})]
            for volume, cost in dict(self.costs).items():
                width = round(math.sqrt(own**2 + 4 / math.pi * volume / depth), 6)
                options.append(EditOption(volume, cost, {(tank, "tank_diameter"): width}))
            genes.append(EditGene(f"{tank}_volume", "enlarge tank", tuple(options)))
        return Edits(genes)

    def _describe(self) -> str:
        return f"keep or enlarge {scope(self.tanks, 'tank')}"


@dataclass(frozen=True)
class ValveSetting(Decision):
    """Choose one of `settings` for each of `valves` (default: all), at no cost.

    `settings` is a list, or a dict of lists by valve, in the unit of each valve's kind. A design's
    choices name valve 5's as ``"5_setting"``; one that is left out is the nearest to the file's.
    The file's controls and rules still close a valve, and open it only to the chosen setting.
    """

    valves: Iterable[str] | None = None
    _: KW_ONLY
    settings: Values | Mapping[str, Values]

    def __post_init__(self) -> None:
        settings = grid_by_id(self.settings, "ValveSetting settings")
        valves = settings if self.valves is None and isinstance(settings, dict) else self.valves
        self._set(settings=settings, valves=valves and id_list(valves, "ValveSetting"))

    def _plan(self, structure: Structure, editor: InpEditor) -> Edits:
        known, genes = properties.elements(structure, "valve"), []
        valves = chosen(self.valves, known, "valve", "ValveSetting")
        grids: Any = (
            self.settings if is_mapping(self.settings) else dict.fromkeys(valves, self.settings)
        )
        if set(grids) != set(valves):
            raise InputError("ValveSetting needs settings for each of its valves, and no others.")
        for valve in valves:
            options = tuple(EditOption(x, 0.0, {(valve, "setting"): x}) for x in grids[valve])
            gaps = np.abs(np.array(grids[valve]) - structure.setting[structure.link_index[valve]])
            genes.append(EditGene(f"{valve}_setting", "set valve", options, int(gaps.argmin())))
        return Edits(genes)

    def _describe(self) -> str:
        return f"set {scope(self.valves, 'valve')}"


@dataclass(frozen=True)
class StandbyPower(Decision):
    """Choose which pumps run on a generator in `power_outages`.

    Each station buys the cheapest generator that covers the rated power of its pumps on standby,
    and several if none does. A design's choices say ``"9_standby": True`` of pump 9.

    Parameters
    ----------
    stations
        By name, the pumps that can share a generator, with any that a `PumpChoice` adds.
    costs
        The price of a generator, by its kW.
    power
        The rated kW of the file's pumps, or a dict by pump. A new pump has its model's or, at
        constant power, that divided by its efficiency.
    """

    stations: Mapping[str, Iterable[str]]
    _: KW_ONLY
    costs: Prices
    power: PerElement

    def __post_init__(self) -> None:
        where = "StandbyPower stations"
        if not is_mapping(self.stations) or not len(self.stations):
            raise InputError(
                f"{where} is a dict of pumps by name, such as {{'works': ['9', '10']}}."
            )
        self._set(
            stations={as_id(name, where): id_list(p, where) for name, p in self.stations.items()},
            costs=cost_table(self.costs, "StandbyPower costs", "kW", above=0),
            power=number_or_dict(self.power, "StandbyPower power", above=0),
        )

    def _plan(self, structure: Structure, editor: InpEditor) -> Edits:
        listed = [pump for pumps in self.stations.values() for pump in pumps]
        pumps = chosen(listed, structure.pumps, "pump", "StandbyPower")
        rated = spread(self.power, structure.pumps, True, "pump", "StandbyPower power")
        power = {pump: kw for pump, kw in zip(structure.pumps, rated, strict=True) if kw > 0}
        costs, unbacked, genes = tuple(dict(self.costs).items()), EditOption(False, 0.0, {}), []
        for pump in pumps:
            backed = EditOption(True, 0.0, {(pump, properties.STANDBY): 1.0})
            genes.append(EditGene(f"{pump}_standby", "standby power", (unbacked, backed)))
        stations = [Station(name, tuple(of), power, costs) for name, of in self.stations.items()]
        return Edits(genes, stations)

    def _describe(self) -> str:
        return f"standby power at {counted(len(self.stations), 'station')}"
