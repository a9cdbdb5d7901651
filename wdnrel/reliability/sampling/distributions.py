"""Distributions of an uncertain input around its value in the model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError
from wdnrel.support.by_id import PerElement, number_or_dict

_LARGEST_MEDIAN = 10.0  # beyond it, the distribution is surely that of the value itself


def _relative(value: Any, name: str, most: float) -> float | dict[str, float] | None:
    checked = number_or_dict(value, name, least=0)
    for each in checked.values() if isinstance(checked, dict) else [checked or 0]:
        if each > most:
            raise InputError(
                f"{name} is a share of the mean, at most {most:g}; for {each:g}%, "
                f"write {each / 100:g}."
            )
    return checked


class Distribution(ABC):
    """Turns standard normal scores into multipliers or, if `_absolute`, into differences."""

    _absolute = False
    _width: PerElement  # the parameter that may differ by element

    @abstractmethod
    def _deviation(self, scores: np.ndarray, width: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Normal(Distribution):
    """Normal, with a coefficient of variation `cv` or a deviation `sd` in the input's own unit."""

    cv: PerElement = None
    _: KW_ONLY
    sd: PerElement = None

    def __post_init__(self) -> None:
        if (self.cv is None) == (self.sd is None):
            raise InputError("Normal takes either cv or sd, as in Normal(cv=0.1).")
        cv, sd = _relative(self.cv, "cv", 2), number_or_dict(self.sd, "sd", least=0)
        vars(self).update(cv=cv, sd=sd, _absolute=cv is None, _width=sd if cv is None else cv)

    def _deviation(self, scores: np.ndarray, width: np.ndarray) -> np.ndarray:
        return scores * width + (not self._absolute)

    def __repr__(self) -> str:
        return f"Normal({'sd' if self._absolute else 'cv'}={self._width})"


@dataclass(frozen=True)
class Uniform(Distribution):
    """Uniform within a share `spread` of the mean either way: 0.1 is from 90% to 110%."""

    spread: PerElement

    def __post_init__(self) -> None:
        spread = _relative(self.spread, "spread", 1)
        vars(self).update(spread=spread, _width=spread)

    def _deviation(self, scores: np.ndarray, width: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return 1 + width * (2 * ndtr(scores) - 1)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Log-normal, with the model's value as its mean and a coefficient of variation `cv`."""

    cv: PerElement

    def __post_init__(self) -> None:
        cv = _relative(self.cv, "cv", 2)
        vars(self).update(cv=cv, _width=cv)

    def _deviation(self, scores: np.ndarray, width: np.ndarray) -> np.ndarray:
        variance = np.log1p(width**2)
        return np.exp(scores * np.sqrt(variance) - variance / 2)


class _Multiplier(Distribution):
    """A frozen SciPy distribution."""

    def __init__(self, frozen: Any, where: str) -> None:
        quantile = getattr(frozen, "ppf", None) or getattr(frozen, "icdf", None)
        if quantile is None or callable(frozen):
            raise InputError(
                f"{where} takes a distribution, such as wr.Normal(cv=0.1) or a frozen SciPy "
                f"distribution of the multiplier, or a dict of them by id; not {frozen!r}."
            )
        self._quantile, self._width = quantile, 1.0
        self._deciles = [float(q) for q in quantile(np.array([0.1, 0.5, 0.9]))]
        if not 0 < self._deciles[1] < _LARGEST_MEDIAN:
            raise InputError(
                f"{where}: a SciPy distribution multiplies the model's value, so it should lie "
                f"around 1, but its median is {self._deciles[1]:g}."
            )

    def _deviation(self, scores: np.ndarray, width: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        return self._quantile(np.clip(ndtr(scores), 1e-15, 1 - 1e-15))

    def __repr__(self) -> str:
        low, median, high = self._deciles
        return f"<multiplier with median {median:.6g}, 80% within {low:.6g} to {high:.6g}>"


def as_distribution(given: Any, where: str) -> Distribution:
    """One of ours, or a SciPy distribution wrapped as one."""
    if not isinstance(given, Distribution):
        return _Multiplier(given, where)
    if given._width is None:
        raise InputError(f"{where}: {given!r} needs a number.")
    return given
