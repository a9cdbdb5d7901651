"""Confidence bounds that hold at any sample size. Each side may be wrong with chance `alpha`."""

from __future__ import annotations

import numpy as np

Bounds = tuple[np.ndarray, np.ndarray]


def binomial_bounds(successes: np.ndarray, samples: np.ndarray, alpha: float) -> Bounds:
    """Clopper and Pearson's (1934) exact bounds on a probability."""
    from scipy.special import betaincinv

    failures = samples - successes
    low = betaincinv(np.maximum(successes, 1e-9), failures + 1, alpha)
    high = 1 - betaincinv(np.maximum(failures, 1e-9), successes + 1, alpha)
    return np.where(successes > 0, low, 0.0), np.where(failures > 0, high, 1.0)


def mean_bounds(
    total: np.ndarray, squares: np.ndarray, samples: np.ndarray, alpha: float
) -> Bounds:
    """Maurer and Pontil's (2009) empirical Bernstein bounds on the mean of values in [0, 1]."""
    mean, freedom = total / samples, np.maximum(samples - 1, 1)
    variance = np.maximum(squares - total * mean, 0) / freedom
    surprise = np.log(2 / alpha)
    width = np.sqrt(2 * variance * surprise / samples) + 7 * surprise / (3 * freedom)
    return np.maximum(mean - width, 0), np.minimum(mean + width, 1)
