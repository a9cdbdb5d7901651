"""The library's exceptions, and the small argument checks that raise them."""

from __future__ import annotations

import difflib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable


class WdnrelError(Exception):
    """Base of every error that wdnrel raises on purpose."""


class InputError(WdnrelError, ValueError):
    """A file or an argument cannot be used; the message names the cause and the cure."""


class WdnrelWarning(UserWarning):
    """The answer stands, but something about it deserves a look."""


def warn(message: str) -> None:
    """Warn at the first line outside the package, which is the user's own."""
    package = os.path.dirname(__file__) + os.sep
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, WdnrelWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    names = [str(item) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def unknown(kind: str, name: object, known: Iterable[str], where: str) -> InputError:
    """Make the error for a name that does not exist, with the names that do."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if "," in str(name) and {*str(name).replace(",", " ").split()} & {*names}:
        hint = " Give each as an item of its own, with no commas inside."
    choices = f"Choose from: {listing(names, 12)}." if names else "There are none."
    return InputError(f"{where}: unknown {kind} {name!r}.{hint} {choices}")


def one_of(value: object, options: Iterable[str], name: str) -> str:
    """Return `value` if it is among `options`."""
    choices = list(options)
    if not isinstance(value, str) or value not in choices:
        raise unknown("value", value, choices, name)
    return value


def number(
    value: object,
    name: str,
    *,
    least: float = -math.inf,
    above: float = -math.inf,
    most: float = math.inf,
) -> float:
    """Return `value` as a finite float within the bounds."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if result < least:
        raise InputError(f"{name} must be at least {least:g}, not {result:g}.")
    if result <= above:
        raise InputError(f"{name} must be greater than {above:g}, not {result:g}.")
    if result > most:
        raise InputError(f"{name} must be at most {most:g}, not {result:g}.")
    return result


def whole_number(value: object, name: str, least: int = 1) -> int:
    """Return `value` as an int; 1e5 counts as one."""
    result = number(value, name, least=least)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else int(result)


def fraction(value: object, name: str) -> float:
    """Return `value` as a share between 0 and 1, catching a percentage given in its place."""
    result = number(value, name, least=0)
    if result > 1:
        cure = f" For {result:g}%, write {result / 100:g}." if result <= 100 else ""
        raise InputError(f"{name} must be between 0 and 1, not {result:g}.{cure}")
    return result
