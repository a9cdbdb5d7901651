"""The price of pumping, as a present value."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, fraction, number
from wdnrel.hydraulics.clock import clock_text
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.kernel.loop import Output
from wdnrel.hydraulics.structure import Structure
from wdnrel.support.by_id import as_id, is_mapping, positions
from wdnrel.support.spec import Spec

Tariff = float | Iterable[float]
_HOUR = 3600


def by_hour(given: Iterable[Any], noun: str, where: str) -> tuple[float, ...]:
    """Checked numbers for the hours of whole days."""
    values = tuple(number(value, where) for value in given)
    if not values or len(values) % 24:
        raise InputError(
            f"{where} takes a {noun} for each hour of a day or of several days, not {len(values)}."
        )
    return values


def _tariff(given: Any, where: str) -> float | tuple[float, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return by_hour(given, "price", where) if several else number(given, where)


@dataclass(frozen=True)
class Energy(Spec):
    """Adds the present value of the pumps' energy to a design's cost.

    Pump power is EPANET's, with the file's efficiencies.

    Parameters
    ----------
    price
        Per kWh. By default each pump's price and tariff pattern are the file's. One number is a
        flat price in their place. A list is a price for each hour from midnight, for one day or
        several, which then repeat. A dict gives either by pump; the others keep the file's. A list
        or a dict is written into the exported file.
    years, interest_rate
        The bill is paid at the end of each of `years` and discounted at this rate (0.12 for 12%).
    loading
        Name of the loading that repeats all year. Default: the ordinary extended period nearest
        to a day of the file's own demands or, with none, the file's own simulation. Its tanks must
        get their water back.
    demand_charge
        Per day, for each kW that the pumps draw together at their peak. Default: the file's if no
        `price` is given, and otherwise none.
    """

    price: Tariff | Mapping[str, Tariff] | None = None
    years: float = None  # type: ignore[assignment]
    interest_rate: float = None  # type: ignore[assignment]
    loading: str | None = None
    _: KW_ONLY
    demand_charge: float | None = None

    def __post_init__(self) -> None:
        if self.years is None or self.interest_rate is None:
            raise InputError(
                "Energy needs years= and interest_rate=; for one year's bill, 1 and 0."
            )
        self._set(
            years=number(self.years, "Energy years", above=0),
            interest_rate=fraction(self.interest_rate, "Energy interest_rate"),
        )
        price: Any = self.price
        if is_mapping(price):
            prices = {as_id(pump, "Energy price"): each for pump, each in price.items()}
            self._set(price={p: _tariff(v, f"Energy price[{p!r}]") for p, v in prices.items()})
        elif price is not None:
            self._set(price=_tariff(price, "Energy price"))
        if self.demand_charge is not None:
            self._set(demand_charge=number(self.demand_charge, "Energy demand_charge", least=0))

    def _charge(self, structure: Structure) -> float:
        if self.demand_charge is not None:
            return self.demand_charge
        return structure.demand_charge if self.price is None else 0.0

    def _write(self, structure: Structure, editor: InpEditor) -> None:
        """Put the user's own tariff into the text, where EPANET and the compiled loop read it."""
        if isinstance(self.price, float):
            return
        if self.price is None:
            if not (self._charge(structure) or any(prices.any() for prices in structure.tariffs)):
                raise InputError(
                    f"{editor.original.name} prices no pump's energy; give Energy a price, or "
                    "add one to the file's [ENERGY] section."
                )
        else:
            self._write_prices(structure, editor)
        if self._charge(structure) != structure.demand_charge:
            editor.set_option("ENERGY", "DEMAND CHARGE", self._charge(structure))
        editor.commit()

    def _write_prices(self, structure: Structure, editor: InpEditor) -> None:
        price: Any = self.price
        by_pump = price if isinstance(price, dict) else dict.fromkeys(structure.pumps, price)
        positions(by_pump, structure.pumps, "pump", "Energy price")
        patterns = {each: editor.new_id("tariff") for each in dict.fromkeys(by_pump.values())}
        for tariff, pattern in patterns.items():
            editor.add_pattern(pattern, _by_period(tariff, structure))
        for pump, tariff in by_pump.items():
            editor.set_energy(pump, "PRICE", 1.0)
            editor.set_energy(pump, "PATTERN", patterns[tariff])

    def _present_value(self, out: Output, structure: Structure) -> np.ndarray:
        """Of simulations that repeat without pause."""
        rate, hours = self.interest_rate, structure.duration / _HOUR or 1
        annuity = (1 - (1 + rate) ** -self.years) / rate if rate else self.years
        charges = out.peak * self._charge(structure) * 365 * annuity
        if isinstance(self.price, float):
            return out.energy / hours * (self.price * 24 * 365 * annuity) + charges
        return out.bill / hours * (24 * 365 * annuity) + charges

    def _describe(self) -> str:
        price = "the file's tariffs" if self.price is None else "the tariff given"
        if isinstance(self.price, float):
            price = f"{self.price:g} per kWh"
        if self.demand_charge:
            price += f" and {self.demand_charge:g} a day per peak kW"
        days = round(self.years * 365, 6)
        count, unit = (days, "day") if self.years < 1 and days % 1 == 0 else (self.years, "year")
        interest = f" at {100 * self.interest_rate:g}%" * bool(self.interest_rate)
        return f"{price} over {count:g} {unit}{'s' * (count != 1)}{interest}"


def _by_period(tariff: float | tuple[float, ...], structure: Structure) -> np.ndarray:
    """Prices by the clock, as one of the file's patterns."""
    if isinstance(tariff, float):
        return np.array([tariff])
    step, zero = structure.pattern_step, structure.start_clock - structure.pattern_start
    clock = zero + np.arange(0, math.lcm(step, len(tariff) * _HOUR), math.gcd(step, _HOUR, zero))
    prices = np.take(tariff, clock // _HOUR, mode="wrap")
    inside = (prices != np.roll(prices, 1)) & ((clock - zero) % step > 0)
    if inside.any():
        raise InputError(
            f"Energy price changes at {clock_text(int(clock[inside.argmax()]) % 86400)}, within "
            f"one of the file's pattern steps of {step / _HOUR:g} h, which EPANET cannot price. "
            "Move the change, or restate the file's patterns with a shorter PATTERN TIMESTEP."
        )
    return prices[(clock - zero) % step == 0]
