"""A decision of the user's own: one of several priced edits of the model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wdnrel.errors import InputError, number
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision, EditGene, EditOption, Edits
from wdnrel.problem.decisions.edits.properties import checked
from wdnrel.support.by_id import as_id, is_mapping
from wdnrel.support.display import counted

Changes = Mapping[str, Mapping[str, Any]]
_FORM = "a dict such as {'none': (0, {}), 'wider': (5000, {'12': {'diameter': 300}})}"


def _option(given: Any, where: str) -> tuple[float, Changes]:
    changes: Any
    cost, changes = given if isinstance(given, tuple | list) and len(given) == 2 else (0, None)
    if not is_mapping(changes) or not all(is_mapping(each) for _, each in changes.items()):
        raise InputError(f"{where} must be (cost, edits by id); the options are {_FORM}.")
    return number(cost, f"{where}: the cost", least=0), {
        as_id(element, where): {name: checked(name, v, where) for name, v in each.items()}
        for element, each in changes.items()
    }


def _edits(changes: Changes, structure: Structure) -> dict[tuple[str, str], Any]:
    edits = {(element, name): v for element in changes for name, v in changes[element].items()}
    for pump, link in zip(structure.pumps, structure.pump_links, strict=True):
        if structure.constant_power[link] and (pump, "power") in edits:
            edits.setdefault((pump, "curve"), edits[pump, "power"])
    return edits


@dataclass(frozen=True)
class Choice(Decision):
    """Choose one of several priced edits of the model.

    To decide on a new element, draw it in the file, and close it in the options that leave it out.

    Parameters
    ----------
    name
        Its key in a design's choices and table.
    options
        By label, ``(cost, {id: {property: value}})``. List like options next to each other. A
        design made by hand has the first, unless it names another. The properties are:

        - of any link, ``status``: ``"open"`` or ``"closed"`` throughout, whatever its controls;
        - of a pipe, ``diameter`` and ``roughness``; of a valve, ``setting``, which it has
          whenever it is not closed;
        - of a pump, ``curve`` as (flow, head) points, ``efficiency`` in percent, as a number or
          (flow, percent) points, and ``power`` in kW, which a constant-power pump gives the water
          unless it is given a curve, and which is any other's rating for `StandbyPower`;
        - of a tank, ``tank_diameter`` and ``initial_level``; of a reservoir, ``head``.
    """

    name: str
    options: Mapping[str, tuple[float, Changes]]

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A Choice's first argument is its name, not {self.name!r}.")
        where = f"Choice {self.name!r}"
        if not is_mapping(self.options) or not len(self.options):
            raise InputError(f"{where} takes its options as {_FORM}.")
        given = self.options.items()
        self._set(options={as_id(k, where): _option(v, f"{where}, option {k!r}") for k, v in given})

    def _plan(self, structure: Structure, editor: InpEditor) -> Edits:
        options = tuple(
            EditOption(label, cost, _edits(changes, structure))
            for label, (cost, changes) in self.options.items()
        )
        return Edits([EditGene(self.name, "choose", options)])

    def _describe(self) -> str:
        return f"choose {self.name} from {counted(len(self.options), 'option')}"
