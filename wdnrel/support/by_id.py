"""Arguments that name elements: lists of ids, and one value or a dict of values by id."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing, number, unknown

PerElement = float | Mapping[str, float] | None


class _Checked(dict[str, float]):
    """Numbers by id that need no second check, so that a thousand fires can share one dict."""


def as_id(name: object, where: str) -> str:
    """An id as a string; the number 7 stands for "7"."""
    if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
        raise InputError(f"{where}: ids are strings, such as '7', not {name!r}.")
    return str(name)


def id_list(names: Any, where: str) -> tuple[str, ...]:
    """Ids without repeats; a single id stands for a list of one."""
    if type(names) is tuple and not names:
        return ()
    return tuple(dict.fromkeys(as_id(name, where) for name in one_or_several(names, where)))


def one_or_several(names: Any, where: str) -> Iterable[Any]:
    """A single id as a list of one. A table is refused, as it would yield its headings."""
    if hasattr(names, "columns"):
        raise InputError(f"{where} takes ids, not a table; for those of its rows, pass its .index.")
    return names if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def is_mapping(value: object) -> bool:
    """Whether this is a dict or a pandas Series."""
    return hasattr(value, "items")


def numbers_by_id(values: Any, where: str, **bounds: float) -> dict[str, float]:
    """A checked copy of a dict of numbers."""
    if not is_mapping(values):
        raise InputError(f"{where} must be a dict of numbers by id, not {values!r}.")
    if isinstance(values, _Checked) and not bounds:
        return values
    return _Checked(
        (as_id(name, where), number(value, f"{where}[{name!r}]", **bounds))
        for name, value in values.items()
    )


def number_or_dict(value: Any, where: str, **bounds: float) -> float | dict[str, float] | None:
    """A checked number, a checked dict of numbers, or None."""
    if value is None:
        return None
    return (numbers_by_id if is_mapping(value) else number)(value, where, **bounds)


def positions(
    names: Iterable[str], known: list[str] | dict[str, int], kind: str, where: str
) -> np.ndarray:
    """Where each id stands in `known`, which is a list or its index."""
    index = known if isinstance(known, dict) else {name: at for at, name in enumerate(known)}
    given = list(names)
    try:
        return np.array([index[name] for name in given], dtype=np.int64)
    except KeyError:
        first, *others = dict.fromkeys(name for name in given if name not in index)
        also = f" Also unknown: {listing(map(repr, others), 20)}." * bool(others)
        raise InputError(f"{unknown(kind, first, known, where)}{also}") from None


def spread(
    value: PerElement, known: list[str], applies: np.ndarray | bool, kind: str, where: str
) -> np.ndarray:
    """An array over `known`, NaN where nothing is given. One number goes where it `applies`."""
    values = np.full(len(known), np.nan)
    if isinstance(value, Mapping):
        values[positions(value, known, kind, where)] = list(value.values())
    elif value is not None:
        values[applies] = value
    return values
