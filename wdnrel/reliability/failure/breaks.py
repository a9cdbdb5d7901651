"""Break rates, and the number of failures a year that they give each link of a design."""

from __future__ import annotations

import contextlib
import functools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from wdnrel.errors import InputError, fraction, number, one_of, warn
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.units import METRES, length_factor
from wdnrel.problem.batch import Batch
from wdnrel.problem.working import Working
from wdnrel.support.by_id import PerElement, is_mapping, numbers_by_id, positions, spread
from wdnrel.support.display import listed
from wdnrel.support.tables.table import is_table, read_column

Rate = Callable[[float], float] | Mapping[str, float] | float
_IMPLAUSIBLE_PER_KM = 20.0  # the worst published rate here, for a 1 in pipe, is under 4
_LENGTHS = {"km": "km", "kilomet": "km", "mi": "mi", "ft": "ft", "f": "ft", "m": "m"}
_PER = re.compile(r"(?:per|/)[\s_]*([\d, ]*)[\s_]*(km|kilomet|mi|ft|f(?=oot|eet)|m(?=et|\b|_))")


class BreakRate:
    """Expected breaks a year for each unit of a pipe's length.

    Parameters
    ----------
    rate
        A function of diameter, one number, a published rate, or a dict with every pipe in it. A
        DataFrame or a file with the columns ``pipe`` and ``rate`` serves as a dict. It may also
        hold pumps and valves, whose entries are failures a year; otherwise those never fail.
    per
        The unit of length, such as ``"km"`` or ``"mi"``. Default: the one in a table's heading, as
        in "rate (per 100 km)", or else the network's, m or ft.
    diameter_unit
        The unit in which the function takes diameters. Default: the network's, mm or in.
    new
        The rate of a pipe that a design lays: one that is sized or replaced, a duplicate or a
        riser. It takes the forms and the units of `rate`, and must be given if that is by pipe.
    growth
        The share by which all rates rise in each year of a plan, those of new pipe too.
    """

    def __init__(
        self,
        rate: Any,
        *,
        per: str | None = None,
        diameter_unit: str | None = None,
        new: Any = None,
        growth: float = 0,
    ) -> None:
        self._rate: Any = rate
        self._per = None if per is None else one_of(per, METRES, "per")
        self._diameter_unit = (
            None if diameter_unit is None else one_of(diameter_unit, METRES, "diameter_unit")
        )
        self._new: BreakRate | None = None
        self._growth = fraction(growth, "BreakRate(growth=)")
        if isinstance(rate, BreakRate):
            own = rate._per or per, rate._diameter_unit or diameter_unit
            self._rate, (self._per, self._diameter_unit) = rate._rate, own
            self._new, self._growth = rate._new, self._growth or rate._growth
        elif is_table(rate) and not (isinstance(rate, str) and rate in _PUBLISHED):
            self._rate = self._read(rate, bare_new=not (new is None or isinstance(new, BreakRate)))
        elif is_mapping(rate):
            self._rate = numbers_by_id(rate, "break_rate", least=0)
        elif isinstance(rate, str) or rate is None:
            raise InputError(
                "break_rate is one of wr.break_rates, such as wr.break_rates.su, a function of "
                f"diameter, a number, or a dict or a table by pipe, not {rate!r}."
            )
        elif not callable(rate):
            self._rate = number(rate, "break_rate", least=0)
        if isinstance(new, BreakRate):
            self._new = new
        elif new is not None:
            unit = diameter_unit or self._diameter_unit
            self._new = BreakRate(new, per=per or self._per, diameter_unit=unit)

    def _read(self, table: Any, bare_new: bool) -> dict[str, float]:
        names = {"pipe": ["link", "id"], "rate": ["break rate", "breaks", "bursts", "burst rate"]}
        rates, heading = read_column(table, "a table of break rates", names)
        if not (stated := _PER.search(heading)):
            return rates
        unit, count = _LENGTHS[stated[2]], float(re.sub(r"\D", "", stated[1]) or 1)
        if self._per not in (None, unit):
            raise InputError(f"The rates are headed {heading!r}, but per={self._per!r}; drop one.")
        if bare_new and count != 1 and self._per is None:
            raise InputError(
                f"The rates are headed {heading!r}, so the unit of new= is in doubt. Give it for "
                f"one {unit}, and add per={unit!r}."
            )
        self._per = unit
        return {pipe: rate / count for pipe, rate in rates.items()}

    def __call__(
        self, diameter: float, diameter_unit: str | None = None, per: str | None = None
    ) -> float:
        """The rate at one diameter. Units that are left out are the rate's own."""
        if isinstance(self._rate, dict):
            raise InputError("This break rate is by pipe, not by diameter.")
        diameter = number(diameter, "diameter", above=0)
        if diameter_unit and self._diameter_unit:
            diameter *= length_factor(diameter_unit, self._diameter_unit, "diameter_unit")
        rate = self._rate
        if callable(rate):
            where = f"The break rate at diameter {diameter:g}"
            try:
                rate = rate(diameter)
            except Exception as error:
                raise InputError(f"{where} raised {type(error).__name__}: {error}") from error
            if isinstance(rate, np.ndarray) and rate.size == 1:
                rate = rate.item()
            rate = number(rate, where, least=0)
        return rate * self._lengths_in(per)

    def _lengths_in(self, unit: str | None) -> float:
        return length_factor(unit, self._per, "per") if unit and self._per else 1.0

    def _fingerprint(self) -> str:
        """Tells apart functions of one name, by their values at some common sizes."""
        values = []
        for diameter in (6, 12, 24, 48, 100, 152.4, 300, 304.8, 600):
            with contextlib.suppress(InputError):
                values.append(self(diameter))
        return repr(values) + (self._new._fingerprint() if self._new else "")

    def __repr__(self) -> str:
        aged = {"new": self._new, "growth": self._growth}
        units = {"per": self._per, "diameter_unit": self._diameter_unit}
        shown = getattr(self._rate, "__name__", type(self._rate).__name__)
        for name, published in _PUBLISHED.items():
            if self._rate is published._rate:
                shown, units = f"break_rates.{name}", {}
        given = "".join(f", {name}={value!r}" for name, value in (units | aged).items() if value)
        if not (units or given):
            return shown
        return f"BreakRate({shown if callable(self._rate) else self._rate}{given})"


def _su(inches: float) -> float:
    return 0.6858 / inches**3.26 + 2.7158 / inches**1.3131 + 2.7685 / inches**3.5792 + 0.042


def _st_louis(inches: float) -> float:
    return 0.819 * math.exp(-0.1363 * inches)


def _kettler_goulter(inches: float) -> float:
    sizes = [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20]
    rates = [1.55, 1.50, 1.45, 1.35, 1.05, 0.75, 0.40, 0.10, 0.08, 0.06, 0.05, 0.04]
    return float(np.interp(inches, sizes, rates))


su = BreakRate(_su, per="mi", diameter_unit="in")
su.__doc__ = """Breaks a mile a year, by diameter in inches, attributed to Su et al. (1987).

It gives the failure probabilities in Tables 14.1.1 and 14.1.4 of Mays (1989)."""
st_louis = BreakRate(_st_louis, per="mi", diameter_unit="in")
st_louis.__doc__ = "Breaks a mile a year, by diameter in inches: Eq. 14.1.27 of Mays (1989)."
kettler_goulter = BreakRate(_kettler_goulter, per="km", diameter_unit="in")
kettler_goulter.__doc__ = """Breaks a km a year, by diameter in inches: Table 14.3.4 of Mays (1989).

It is linear between the table's sizes and level beyond them."""
_PUBLISHED = {"su": su, "st_louis": st_louis, "kettler_goulter": kettler_goulter}


def as_break_rate(given: BreakRate | Rate) -> BreakRate:
    """A bare function, number or dict is in the network's own units."""
    return given if isinstance(given, BreakRate) else BreakRate(given)


def breaks_of(rate: BreakRate, working: Working) -> Breaks:
    """The bound rate, kept with the problem."""
    return working.tables(rate, lambda: Breaks(rate, working))


class Breaks:
    """A break rate bound to a problem. `rated` are the links for which it has a value."""

    def __init__(self, rate: BreakRate, working: Working) -> None:
        self._structure, self._pipes = structure, pipes = working.structure, working.pipes
        self._factor = (1 + rate._growth) ** working.statement.year
        today = working.network._model.structure.link_index
        added = np.array([link not in today for link in structure.links]) & structure.is_pipe
        sized, relaid = np.zeros((2, len(added)), dtype=bool)
        sized[pipes.links] = [pipes.genes[g].options[-1].action == "size" for g in pipes.gene_of]
        relaid[pipes.links] = pipes.relaid.any(axis=1)
        self._old = Rates(rate, working, structure.is_pipe & ~added & ~sized)
        # A dict may name a duplicate or a riser, and then means the new pipe.
        self._always_new = added & ~self._old.named | structure.is_pipe & ~self._old.rated
        laid, self.rated = self._always_new | relaid, self._old.rated | structure.is_pipe
        self._new = Rates(rate._new, working, laid, "BreakRate(new=)") if rate._new else None
        if self._new is None and self._old.by_link is not None and laid.any():
            names = [structure.links[link] for link in np.flatnonzero(laid)]
            raise InputError(
                f"The break rates are by pipe, but a design may lay {listed('pipe', names)} new, "
                "and an old pipe's record says nothing of a new one. Give the rate of new pipe, as "
                "in wr.break_rates.BreakRate(rates, per='km', new=0.02); or new=rates, if they are "
                "those of the new pipes."
            )

    def per_year(self, batch: Batch) -> np.ndarray:
        """Designs x links: expected failures a year, at each design's own diameters."""
        breaks, pipes = self._old.per_year(batch), self._pipes
        if self._new is not None:
            new = np.tile(self._always_new, (len(batch), 1))
            rows = np.arange(len(pipes.names))
            new[:, pipes.links] |= pipes.relaid[rows, batch.genes[:, pipes.gene_of]]
            breaks = np.where(new, self._new.per_year(batch), breaks)
        return breaks * self._factor

    def repair_hours(self, hours: PerElement) -> np.ndarray:
        """By link. A duplicate that a dict lacks takes as long as its original."""
        links = self._structure.links
        if isinstance(hours, dict):
            hours = _with_twins(hours, self._pipes.duplicates)
        by_link = spread(hours, links, self.rated, "link", "repair_hours")
        if missing := [links[link] for link in np.flatnonzero(self.rated & np.isnan(by_link))]:
            raise InputError(
                f"repair_hours has no value for {listed('link', missing)}; give one number, or "
                "a value for every link that can fail."
            )
        return np.nan_to_num(by_link)


def _with_twins(given: dict[str, float], twins: dict[str, str]) -> dict[str, float]:
    return {twins[pipe]: value for pipe, value in given.items() if pipe in twins} | given


class Rates:
    """One rate, of old pipe or of new. A dict must cover the links that are `needed`."""

    def __init__(
        self, rate: BreakRate, working: Working, needed: np.ndarray, where: str = "break_rate"
    ) -> None:
        self._structure = structure = working.structure
        self._rate, self._warned, pipes = rate, False, structure.is_pipe
        self.at_diameter = functools.lru_cache(4096)(self._checked)
        self.by_link: np.ndarray | None = None
        self.rated, self.named = pipes, np.zeros_like(pipes)
        if not isinstance(rate._rate, dict):
            return
        self.named[positions(rate._rate, structure.link_index, "link", where)] = True
        given = _with_twins(rate._rate, working.pipes.duplicates)
        by_link = spread(given, structure.links, pipes, "link", where)
        self.rated, self.by_link = ~np.isnan(by_link), np.nan_to_num(by_link)
        if missing := [structure.links[link] for link in np.flatnonzero(needed & ~self.rated)]:
            raise InputError(
                f"{where} has no value for {listed('pipe', missing)}; give every pipe one, "
                "and 0 to those that never break."
            )
        self.by_link[pipes] *= rate._lengths_in(structure.units.length)
        self._doubt(self.by_link[pipes].max(initial=0))
        self.by_link[pipes] *= structure.length[pipes]

    def _checked(self, diameter: float) -> float:
        units = self._structure.units
        rate = self._rate(diameter, units.diameter, units.length)
        self._doubt(rate)
        return rate

    def _doubt(self, per_length: float) -> None:
        per_km = per_length * 1000 / self._structure.metres
        if per_km > _IMPLAUSIBLE_PER_KM and self._rate._per is None and not self._warned:
            self._warned = True
            warn(
                f"The break rate is read as breaks a year per {self._structure.units.length} of "
                f"pipe, which makes {per_km:,.0f} a km. If it is per km or per mile, say so: "
                "wr.break_rates.BreakRate(rate, per='km')."
            )

    def per_year(self, batch: Batch) -> np.ndarray:
        if self.by_link is not None:
            return np.tile(self.by_link, (len(batch), 1))
        pipes = self._structure.is_pipe
        diameters = batch.block(parameters.DIAMETER)[:, pipes]
        sizes, which = np.unique(diameters, return_inverse=True)
        rates = np.array([self.at_diameter(size) for size in sizes.tolist()])
        breaks = np.zeros((len(batch), len(pipes)))
        breaks[:, pipes] = rates[which].reshape(diameters.shape) * self._structure.length[pipes]
        return breaks


def failure_probability(per_year: np.ndarray) -> np.ndarray:
    """The Poisson chance of at least one failure in a year (Mays 1989, Eq. 14.1.12)."""
    return -np.expm1(-per_year)
