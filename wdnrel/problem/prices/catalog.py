"""Commercial pipe sizes and their prices."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from wdnrel.errors import InputError, number, one_of
from wdnrel.hydraulics.units import METRES, Units, length_factor
from wdnrel.support.display import Summarised, amount
from wdnrel.support.spec import Spec

if TYPE_CHECKING:
    import pandas as pd

# EPANET takes Darcy-Weisbach roughness in thousandths of the network's unit of length.
_ROUGHNESS_UNITS = {"mm": "m", "millifeet": "ft"}


def _numbers(values: Any, name: str, **bounds: float) -> list[float]:
    if isinstance(values, str | dict) or not isinstance(values, Iterable):
        raise InputError(f"Catalog {name} must be a list of numbers, not {values!r}.")
    return [number(value, f"Each of a Catalog's {name}", **bounds) for value in values]


@dataclass(frozen=True, init=False)
class Catalog(Spec, Summarised):
    """Pipe sizes and their prices per unit length, kept in order of diameter.

    Parameters
    ----------
    diameters, costs
        Internal diameters, and the price of a unit length of each. Diameter 0 at no cost, for
        "do nothing", is left out.
    roughness
        Roughness of new pipe, one number or one per size, as the network's head-loss formula
        takes it. By default a pipe keeps the roughness that it has in the file.
    diameter_unit
        ``"mm"``, ``"cm"``, ``"m"``, ``"in"`` or ``"ft"``. Default: the network's.
    cost_per
        The length that a price buys, such as ``"m"``, ``"ft"`` or ``"km"``. Default: the network's.
    roughness_unit
        ``"mm"`` or ``"millifeet"``, for Darcy-Weisbach roughness. Default: the network's.
    """

    diameters: tuple[float, ...]
    costs: tuple[float, ...]
    roughness: tuple[float, ...] | None
    diameter_unit: str | None
    cost_per: str | None
    roughness_unit: str | None
    _source: ClassVar[str | None] = None  # `read_catalog` sets the list's name, for messages

    def __init__(
        self,
        diameters: Iterable[float],
        costs: Iterable[float],
        roughness: float | Iterable[float] | None = None,
        diameter_unit: str | None = None,
        cost_per: str | None = None,
        *,
        roughness_unit: str | None = None,
    ) -> None:
        sizes = _numbers(diameters, "diameters", least=0)
        if not any(sizes):
            raise InputError("A Catalog needs at least one diameter.")
        columns = {"diameters": sizes, "costs": _numbers(costs, "costs", least=0)}
        if roughness is not None:
            each = roughness if isinstance(roughness, Iterable) else [roughness] * len(sizes)
            columns["roughness"] = _numbers(each, "roughness values", least=0)
        order = sorted((row for row, size in enumerate(sizes) if size), key=sizes.__getitem__)
        self._set(roughness=None)
        for name, column in columns.items():
            if len(column) != len(sizes):
                raise InputError(
                    f"Catalog has {len(sizes)} diameters but {len(column)} values of {name}; "
                    "give one for each diameter."
                )
            self._set(**{name: tuple(column[row] for row in order)})
        if any(cost and not size for size, cost in zip(sizes, columns["costs"], strict=True)):
            raise InputError("Catalog has a price for diameter 0, which stands for no pipe.")
        _numbers(self.roughness or (), "roughness values", above=0)
        for smaller, larger in itertools.pairwise(self.diameters):
            if smaller == larger:
                raise InputError(f"Catalog lists diameter {smaller:g} twice; keep one of them.")
        for name, unit, known in (
            ("diameter_unit", diameter_unit, [*METRES]),
            ("cost_per", cost_per, [*METRES]),
            ("roughness_unit", roughness_unit, [*_ROUGHNESS_UNITS]),
        ):
            self._set(**{name: unit if unit is None else one_of(unit, known, name)})

    def __len__(self) -> int:
        return len(self.diameters)

    def _summary(self) -> tuple[str, dict[str, str]]:
        facts = {}
        for name, values, unit in (
            ("diameters", self.diameters, self.diameter_unit),
            ("costs", self.costs, self.cost_per and f"per {self.cost_per}"),
            ("roughness", self.roughness, self.roughness_unit or ""),
        ):
            if values:
                span = " to ".join(dict.fromkeys(map(amount, (min(values), max(values)))))
                unit = "in the network's units" if unit is None else unit
                facts[name] = f"{span} {unit}".strip()
        return "Catalog", facts

    def _preview(self) -> pd.DataFrame:
        import pandas as pd

        columns = {"cost": self.costs} | ({"roughness": self.roughness} if self.roughness else {})
        return pd.DataFrame(columns, pd.Index(self.diameters, name="diameter"))

    def _in_units(self, units: Units) -> Catalog:
        size = length_factor(self.diameter_unit or units.diameter, units.diameter)
        length = length_factor(self.cost_per or units.length, units.length)
        roughness = self.roughness
        if roughness is not None and self.roughness_unit is not None:
            if units.headloss != "D-W":
                raise InputError(
                    f"The catalogue has Darcy-Weisbach roughness, in {self.roughness_unit}, "
                    f"but the network uses the {units.headloss} formula. Give that formula's "
                    "coefficient, or leave roughness out."
                )
            height = length_factor(_ROUGHNESS_UNITS[self.roughness_unit], units.length)
            roughness = tuple(round(value * height, 12) for value in roughness)
        return Catalog(
            # Rounded so that 16 in is 406.4 mm, not 406.40000000000003.
            [round(diameter * size, 9) for diameter in self.diameters],
            [cost / length for cost in self.costs],
            roughness,
            units.diameter,
            units.length,
        )
