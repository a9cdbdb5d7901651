"""Which inputs of a model are uncertain, and how."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, fraction
from wdnrel.reliability.sampling.distributions import as_distribution
from wdnrel.support.by_id import as_id, id_list, is_mapping
from wdnrel.support.display import as_call

KINDS = ("demand", "roughness", "min_pressure", "source_head")
_spelled_out = ContextVar("spelled_out", default=False)


@contextlib.contextmanager
def tables_spelled_out() -> Iterator[None]:
    """Give correlation tables the long repr that names them in older checkpoints."""
    before = _spelled_out.set(True)
    try:
        yield
    finally:
        _spelled_out.reset(before)


class _CorrelationTable:
    def __init__(self, junctions: tuple[str, ...], matrix: np.ndarray) -> None:
        self.junctions, self._matrix = junctions, matrix
        content = hashlib.sha256(repr(junctions).encode() + matrix.astype("<f8").tobytes())
        self._digest = content.hexdigest()[:16]

    @functools.cached_property
    def root(self) -> np.ndarray:
        """The symmetric square root, which turns independent scores into correlated ones."""
        variances, axes = np.linalg.eigh(self._matrix)
        return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def __repr__(self) -> str:
        if _spelled_out.get():
            matrix = tuple(map(tuple, self._matrix.tolist()))
            return f"_CorrelationTable(junctions={self.junctions!r}, matrix={matrix!r})"
        return f"<table for {len(self.junctions):,} junctions, digest {self._digest}>"


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The uncertain inputs. Each takes one distribution for all elements, or a dict of them by id.

    A distribution is `Normal`, `Uniform`, `LogNormal` or a frozen SciPy distribution of the
    multiplier. A sampled demand that would change sign is taken as zero, and a sampled roughness
    is kept above a twentieth of its mean. Extra flows, such as fire flows, are certain.

    Parameters
    ----------
    demand
        By junction with demand. Over an extended period, one draw scales the whole period.
    roughness
        By pipe, around the design's value. One distribution for all covers duplicates too.
    min_pressure
        The required pressure, by junction that has a lower limit.
    source_head
        By reservoir. A share such as `cv` is of the head above the file's datum, so prefer `sd`.
    correlation
        Between demands: one number from 0 to 1 for every pair, or a square DataFrame by junction.
        It is the correlation of the underlying normal scores (a Gaussian copula).
    """

    demand: Any = None
    roughness: Any = None
    min_pressure: Any = None
    source_head: Any = None
    correlation: Any = None

    def __post_init__(self) -> None:
        if all(getattr(self, kind) is None for kind in KINDS):
            raise InputError("Say what is uncertain, as in Uncertainty(demand=wr.Normal(cv=0.1)).")
        for kind in KINDS:
            given, where = getattr(self, kind), f"Uncertainty({kind}=)"
            if is_mapping(given):
                given = {as_id(k, where): as_distribution(v, where) for k, v in given.items()}
            elif given is not None:
                given = as_distribution(given, where)
            object.__setattr__(self, kind, given)
        if self.correlation is not None:
            if self.demand is None:
                raise InputError("`correlation` is between demands; make demand uncertain too.")
            object.__setattr__(self, "correlation", _checked_correlation(self.correlation))

    def __repr__(self) -> str:
        return as_call("Uncertainty", **vars(self))


def _checked_correlation(given: Any) -> float | _CorrelationTable:
    if isinstance(given, _CorrelationTable):
        return given
    if not hasattr(given, "columns"):
        if np.ndim(given):
            raise InputError("Give a correlation matrix as a DataFrame labelled by junction.")
        return fraction(given, "correlation")
    rows, columns = id_list(given.index, "correlation"), id_list(given.columns, "correlation")
    if set(rows) != set(columns) or given.shape != (len(rows), len(rows)):
        raise InputError("A correlation table needs the same junctions as rows and as columns.")
    column_of = {name: at for at, name in enumerate(columns)}
    matrix = given.to_numpy(dtype=float)[:, [column_of[name] for name in rows]]
    valid = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not valid or np.linalg.eigvalsh(matrix).min() < -1e-8:
        raise InputError(
            "A correlation table must be symmetric and positive semi-definite, with ones on its "
            "diagonal; no demands can have these correlations."
        )
    return _CorrelationTable(rows, np.ascontiguousarray(matrix))


def require_uncertainty(given: object, where: str) -> Uncertainty:
    """Return `given` if it is an Uncertainty."""
    if not isinstance(given, Uncertainty):
        raise InputError(
            f"{where} takes an Uncertainty, such as wr.Uncertainty(demand=wr.Normal(cv=0.1)), "
            f"not {given!r}."
        )
    return given
