"""The integration method of Babayan et al., as in Eqs. 10 to 14 of Savic (2005)."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wdnrel.errors import InputError, WdnrelError, fraction, number, whole_number
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.working import Working
from wdnrel.reliability.pressure.margin import LOST, Margin, distribution_grid, moments
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.uncertainty import Uncertainty
from wdnrel.support.display import as_call

if TYPE_CHECKING:
    import pandas as pd

_MOST_POINTS = 9
_SOLVES_AT_ONCE = 256


class _Rule(NamedTuple):
    """Gauss's quadrature for each input's own distribution; the tables are inputs x points."""

    mean: np.ndarray
    sd: np.ndarray
    scores: np.ndarray  # in standard deviations from the mean
    weights: np.ndarray


def _gauss_rule(inputs: Inputs, points: int) -> _Rule:
    """Stieltjes's recurrence for the orthogonal polynomials, then Golub and Welsch (1969)."""
    (grid, weights), (mean, sd) = distribution_grid(inputs), moments(inputs)
    varies = sd > 1e-12
    grid = np.where(varies, (grid - mean) / np.where(varies, sd, 1), weights[:, None])
    jacobi = np.zeros((len(mean), points, points))
    earlier, polynomial, norm = np.zeros_like(grid), np.ones_like(grid), np.zeros(len(mean))
    for degree in range(points):
        jacobi[:, degree, degree] = centre = weights @ (grid * polynomial**2)
        following = (grid - centre) * polynomial - norm * earlier
        norm = np.sqrt(weights @ following**2)
        earlier, polynomial = polynomial, following / np.maximum(norm, 1e-150)
        if degree + 1 < points:
            jacobi[:, degree + 1, degree] = norm
    scores, vectors = np.linalg.eigh(jacobi)
    scores[(np.abs(scores) < 1e-6) | ~varies[:, None]] = 0
    return _Rule(mean, sd, scores, vectors[:, 0] ** 2)


class Spread(NamedTuple):
    """One design's spare head, at the junctions with a lower limit in one loading after another."""

    mean: np.ndarray
    variance: np.ndarray
    parts: np.ndarray  # inputs x junctions: each input's term of Eq. 13

    @property
    def shares(self) -> np.ndarray:
        return self.parts / np.maximum(self.parts.sum(axis=0), 1e-300)

    def critical(self, alpha: float) -> np.ndarray:
        """Junctions that miss the margin, or failing that the one that is nearest to it."""
        margins = self.mean - alpha * np.sqrt(self.variance)
        return margins <= max(margins.min(), 0)


class HeadMargin(Margin):
    """The least of mean head - `alpha` x its deviation - required head; use it as ``>= 0``.

    Means and deviations come from varying one input at a time and adding up the effects, which
    takes ``(points - 1) x inputs + 1`` solves; a skewed input takes one more. Results show sampled
    `Robustness` too. `wdnrel.methods.Integration` searches with fewer solves, and finds the
    `alpha` for a target robustness.

    Parameters
    ----------
    alpha
        A number of standard deviations, not a probability. The paper's 1.5, 2.0 and 2.8 give
        about 90%, 95% and 99% on the New York Tunnels.
    points
        Of the Gaussian quadrature, which is made for each input's own distribution.
    loading
        As for `Robustness`.
    """

    name = "head_margin"
    _effort = 4

    def __init__(
        self,
        uncertainty: Uncertainty,
        alpha: float = 2.0,
        *,
        points: int = 3,
        loading: Loading | str | None = None,
    ) -> None:
        super().__init__(uncertainty, loading)
        self._alpha = number(alpha, "HeadMargin alpha, in standard deviations,", least=0, most=10)
        self._points = whole_number(points, "HeadMargin points", 2)
        if self._points > _MOST_POINTS:
            raise InputError(f"HeadMargin takes at most {_MOST_POINTS} points; 3 is usual.")
        self._varied: np.ndarray | None = None
        self._rest: dict[str, Any] = {}  # by loading; see `_narrowed`

    def __repr__(self) -> str:
        rule = f"alpha={self._alpha:g}, points={self._points}"
        return as_call("HeadMargin", repr(self._uncertainty), rule, loading=self._loading)

    def _narrowed(
        self, working: Working, alpha: float, varied: np.ndarray, rest: np.ndarray
    ) -> HeadMargin:
        """A copy that varies only some inputs; the others add the mean and variance in `rest`."""
        narrow, cases = copy.copy(self), self._cases(working)
        parts = np.split(rest, np.cumsum([len(case.limits.floored) for case in cases])[:-1], axis=1)
        narrow._alpha, narrow._varied = alpha, varied
        narrow._rest = {case.name: part for case, part in zip(cases, parts, strict=True)}
        return narrow

    def _rule(self, working: Working) -> _Rule:
        inputs = self._any_inputs(working)
        return working.tables((inputs, self._points), lambda: _gauss_rule(inputs, self._points))

    def _solves(self, working: Working) -> int:
        scores = self._rule(working).scores[slice(None) if self._varied is None else self._varied]
        return (int(np.count_nonzero(scores)) + 1) * super()._solves(working)

    def _limited(self, working: Working) -> np.ndarray:
        """The junction of each column of `_spread`."""
        return np.concatenate([case.limits.floored for case in self._cases(working)])

    def _spread(self, batch: Batch, row: int, varied: np.ndarray | None = None) -> Spread:
        inputs = self._inputs(batch.working).values()
        spreads = (self._spread_in(batch, row, each, varied) for each in inputs)
        return Spread(*map(np.hstack, zip(*spreads, strict=True)))

    def _spread_in(
        self, batch: Batch, row: int, inputs: Inputs, varied: np.ndarray | None
    ) -> Spread:
        rule = self._rule(batch.working)
        varied = np.arange(len(rule.mean)) if varied is None else varied
        scores, weights = rule.scores[varied], rule.weights[varied]
        state, limited = batch.state(row, inputs.case), inputs.case.limits.floored
        which, point = np.nonzero(scores)
        # The first solve moves nothing.
        columns = np.append(0, varied[which])
        steps = np.append(0, scores[which, point] * rule.sd[varied[which]])
        spare = np.empty((len(columns), len(limited)))
        for first in range(0, len(columns), _SOLVES_AT_ONCE):
            part = slice(first, first + _SOLVES_AT_ONCE)
            deviations = np.tile(rule.mean, (len(columns[part]), 1))
            deviations[np.arange(len(deviations)), columns[part]] += steps[part]
            spare[part] = np.fmax(inputs.spare_heads(state, deviations)[0][:, limited], LOST)
        change = np.zeros((*scores.shape, len(limited)))
        change[which, point] = spare[1:] - spare[0]
        shifts = np.einsum("ip,ipj->ij", weights, change)
        parts = np.einsum("ip,ipj->ij", weights, (change - shifts[:, None]) ** 2)
        variance = parts.sum(axis=0)
        if inputs.correlated:  # add what that does, to first order
            slopes = np.zeros((len(limited), len(rule.mean)))
            slopes[:, varied] = np.einsum("ip,ipj->ji", weights * scores, change)
            apart = np.square(slopes).sum(axis=1)
            together = np.square(inputs.by_score(slopes)).sum(axis=1)
            variance = np.maximum(variance + together - apart, 0)
        mean = np.where(spare.min(axis=0) <= LOST, LOST, spare[0] + shifts.sum(axis=0))
        return Spread(mean, variance, parts)

    def _spare(self, batch: Batch, inputs: Inputs) -> np.ndarray:
        limits = inputs.case.limits
        margins = np.full((len(batch), len(limits.floor)), np.inf)
        more_mean, more_variance = self._rest.get(inputs.case.name, (0.0, 0.0))
        for row in range(len(batch)):
            spread = self._spread_in(batch, row, inputs, self._varied)
            sd = np.sqrt(np.maximum(spread.variance + more_variance, 0))
            margins[row, limits.floored] = spread.mean + more_mean - self._alpha * sd
        return np.maximum(margins, LOST)

    def _significant(self, spread: Spread, threshold: float) -> np.ndarray:
        return spread.shares[:, spread.critical(self._alpha)].max(axis=1) > threshold

    def _solved_spread(self, design: Design) -> Spread:
        spread = self._spread(self._batch_of(design), 0)
        if (spread.mean <= LOST).any():
            raise WdnrelError(
                "This design has no variance of head: EPANET does not converge, or a junction is "
                "cut off. See design.violations."
            )
        return spread

    def variance_shares(self, design: Design) -> pd.DataFrame:
        """Each input's share of the variance of head (Eq. 13), with a column for each junction.

        The index is the kind of input and its id. Covariances between demands are left out. Each
        junction is taken in the loading where its margin is least.
        """
        import pandas as pd

        spread, working = self._solved_spread(design), design._working
        worst_first = np.argsort(spread.mean - self._alpha * np.sqrt(spread.variance))
        limited, first = np.unique(self._limited(working)[worst_first], return_index=True)
        junctions = pd.Index(np.array(working.structure.junctions)[limited], name="junction")
        index = pd.MultiIndex.from_tuples(self._any_inputs(working).names, names=["input", "id"])
        return pd.DataFrame(spread.shares[:, worst_first[first]], index, junctions)

    def significant_inputs(self, design: Design, threshold: float = 0.05) -> list[tuple[str, str]]:
        """The inputs, as (kind, id), with over `threshold` of the variance at a critical junction.

        A junction is critical if its margin is negative; if none is, the one with the least.
        """
        spread, names = self._solved_spread(design), self._any_inputs(design._working).names
        above = self._significant(spread, fraction(threshold, "threshold"))
        return [names[column] for column in np.flatnonzero(above)]
