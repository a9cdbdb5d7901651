"""Check what decisions are given: their elements, and the values and prices to choose from."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from wdnrel.errors import InputError, number
from wdnrel.support.by_id import as_id, id_list, is_mapping, positions
from wdnrel.support.display import counted

Values = float | Iterable[float]
Prices = Mapping[float, float] | Iterable[tuple[float, float]]
_MOST_VALUES = 10_000


def ids_or_all(given: Iterable[str] | None, kind: str, where: str) -> tuple[str, ...] | None:
    """Some ids, or None for all elements of a kind."""
    names = None if given is None else id_list(given, where)
    if names == ():
        raise InputError(f"{where} was given no {kind}s; leave `{kind}s` out to mean all of them.")
    return names


def chosen(given: Iterable[str] | None, known: list[str], kind: str, where: str) -> list[str]:
    """The ids that `ids_or_all` stands for in a network."""
    names = known if given is None else list(given)
    positions(names, known, kind, where)
    if not names:
        raise InputError(f"{where} has no {kind}s to decide on; leave it out.")
    return names


def scope(given: Iterable[str] | None, kind: str) -> str:
    """Those in words."""
    return f"all {kind}s" if given is None else counted(len(list(given)), kind)


def grid(given: Any, where: str, **bounds: float) -> tuple[float, ...]:
    """One number or several, in rising order."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = sorted({number(value, where, **bounds) for value in (given if several else [given])})
    if not 0 < len(values) <= _MOST_VALUES:
        raise InputError(f"{where} takes a number, or from 1 to {_MOST_VALUES:,} to choose from.")
    return tuple(values)


def grid_by_id(given: Any, where: str, **bounds: float) -> Any:
    """A `grid`, or a dict of them."""
    if not is_mapping(given):
        return grid(given, where, **bounds)
    return {as_id(k, where): grid(v, f"{where}[{k!r}]", **bounds) for k, v in given.items()}


def cost_table(
    given: Any, where: str, size: str, **bounds: float
) -> tuple[tuple[float, float], ...]:
    """Pairs of a size and its price, in rising order of size."""
    try:
        pairs = [(key, cost) for key, cost in (given.items() if is_mapping(given) else given)]
    except (TypeError, ValueError):
        pairs = []
    table = {
        number(key, f"Each {size} in {where}", least=0, **bounds): number(
            cost, f"Each price in {where}", least=0
        )
        for key, cost in pairs
    }
    if not table or len(table) < len(pairs):
        raise InputError(f"{where} takes one price for each {size}, as in {{500: 2e5, 900: 3e5}}.")
    return tuple(sorted(table.items()))
