"""A measure is a function from a design to a number; compared with one, it is a constraint."""

from __future__ import annotations

import enum
import functools
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from wdnrel.errors import InputError, WdnrelError, fraction, listing, number
from wdnrel.problem.batch import Batch
from wdnrel.problem.cautions import muted
from wdnrel.problem.design import Design, require_design
from wdnrel.problem.designs import Designs
from wdnrel.problem.forecast import Forecast
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.working import Working
from wdnrel.support.by_id import as_id, is_mapping, positions
from wdnrel.support.display import counted


class Steering(enum.Enum):
    """How the linear models can be pointed towards a constraint on a measure."""

    SAMPLES = "by raising each lower limit by some sampled deviations; it is a `PressureSampling`"
    MARGINS = "by raising each lower limit by what `_head_margins` asks"
    OUTAGES = "by adding the loadings of `_outages_to_survive`"
    HYDRANTS = "by choosing which of its loadings to meet; it is a `FireCover`"
    FORECAST = "by sharing out money as its `_forecast` advises"


def judged_cases(
    working: Working, loading: Loading | str | None, judges: Callable[[Case], bool]
) -> list[Case]:
    """The loading that is named, or else all that are no emergency and that a measure `judges`.

    They come by name, so that the problem's order changes nothing. If it judges none, all are
    given, for the measure to say what they lack.
    """
    if loading is not None:
        return [working.case(loading).for_consumers]
    ordinary = working.tables(
        "ordinary cases",
        lambda: sorted((c.for_consumers for c in working.ordinary), key=lambda c: c.name),
    )
    return list(filter(judges, ordinary)) or ordinary


class Measure(ABC):
    """Call it on a design for its value, or compare it with a number to make a constraint."""

    name: str
    maximize: bool = True

    # All that a search may know about a measure.
    _is_share = False  # its values lie between 0 and 1
    _is_nodal = False  # it has `_nodes`, and so takes a target for each junction
    _needs_flows = False  # it reads `batch.simulate(case, detailed=True)`
    _is_least_of_nodes = False  # its value is the least of its nodal values
    _loading: Loading | str | None = None  # the one that it judges; see `_cases`
    _steering: Steering | None = None
    _effort = 1  # among constraints, those that take less are checked first

    @abstractmethod
    def _score(self, batch: Batch) -> np.ndarray:
        """The value for each design, which must not depend on the other rows."""

    def _judges(self, case: Case) -> bool:
        """Whether the measure has anything to say of a loading."""
        return True

    def _cases(self, working: Working) -> list[Case]:
        """The loadings that it answers for. Each sample or failure counts in its worst."""
        return judged_cases(working, self._loading, self._judges)

    def _nodes(self, batch: Batch) -> np.ndarray:
        """Designs x junctions: the nodal values."""
        raise NotImplementedError

    def _reported(self, working: Working) -> np.ndarray:
        """The junctions that have a nodal value."""
        return np.arange(working.structure.junction_count)

    def _slack(self, batch: Batch, constraint: Constraint) -> np.ndarray:
        """How far each design is on the right side of a constraint.

        A costly measure may stop early, so long as the sign is right.
        """
        nodal = isinstance(constraint.bound, dict)
        return constraint.slack(self._nodes(batch) if nodal else self._score(batch), batch.working)

    def _check(self, working: Working) -> None:  # noqa: B027
        """Raise an InputError if this measure cannot apply to the problem."""

    def _is_sampled(self, working: Working) -> bool:
        """Whether values are estimates, which only a `SampledMeasure` can say."""
        return False

    def _solves(self, working: Working) -> int:
        """About how many solves a design takes, beyond the limit check and any samples."""
        return 0

    def _head_margins(self, batch: Batch) -> list[tuple[Case, np.ndarray]]:
        """For a measure that is a least spare head: each of its `_cases`, with designs x junctions
        of that head. It lets the default search steer by the measure."""
        return []

    def _outages_to_survive(self, batch: Batch, constraint: Constraint) -> list[Case]:
        """Closures that one design fails, and whose survival would meet the constraint or bring it
        closer. It lets the default search steer by the measure."""
        return []

    def _case_behind(self, working: Working, outage: Case) -> Case:
        """That of `_cases` in which one of `_outages_to_survive` happens."""
        return next(case for case in self._cases(working) if case.background is outage.background)

    def _forecast(self, design: Batch) -> Forecast:
        """For `Steering.FORECAST`: what changes of one design would do, without solving them."""
        raise NotImplementedError

    def _by_link(self, design: Batch) -> dict[str, Any] | None:
        """Columns that share out one design's value among the links, for its report."""
        return None

    def _companions(self) -> list[Measure]:
        """Measures that a result shows beside this one."""
        return []

    def _identity(self) -> str:
        """Text that differs between measures whose values may differ."""
        return repr(self)

    def _batch_of(self, design: Design) -> Batch:
        require_design(design, self.name)
        self._check(design._working)
        return design._batch

    def __call__(self, design: Design) -> float:
        return float(self._score(self._batch_of(design))[0])

    def __ge__(self, bound: float | Mapping[str, float]) -> Constraint:
        return Constraint(self, self._checked(bound), at_least=True)

    def __le__(self, bound: float | Mapping[str, float]) -> Constraint:
        return Constraint(self, self._checked(bound), at_least=False)

    def __gt__(self, bound: object) -> Constraint:
        raise InputError(f"Write a constraint on {self.name} with >= or <=, not > or <.")

    __lt__ = __gt__

    def _checked(self, bound: Any) -> float | dict[str, float]:
        check = fraction if self._is_share else number
        where = f"The target for {self.name}"
        if not is_mapping(bound):
            return check(bound, where)
        if not self._is_nodal or not len(bound):
            raise InputError(f"{where} must be one number.")
        return {as_id(k, where): check(v, f"{where} at junction {k!r}") for k, v in bound.items()}

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@dataclass(frozen=True, eq=False)
class Constraint:
    """``measure >= bound`` or ``measure <= bound``; a dict bounds the nodal values."""

    measure: Measure
    bound: float | dict[str, float]
    at_least: bool

    @property
    def allowed(self) -> float:
        """For a bound on a share, the least room that it leaves for failure."""
        bounds = self.bound.values() if isinstance(self.bound, dict) else [self.bound]
        return min(1 - bound if self.at_least else bound for bound in bounds)

    @property
    def tail(self) -> float:
        """`allowed`, but never so little that samples sized by it would be endless."""
        return max(self.allowed, 1e-5)

    def junctions(self, working: Working) -> np.ndarray:
        """The junctions of a nodal bound. One that is not judged would meet any target."""
        assert isinstance(self.bound, dict)
        names = working.structure.junctions
        named = positions(self.bound, names, "junction", str(self))
        for stray in set(named.tolist()).difference(self.measure._reported(working).tolist()):
            raise InputError(
                f"{self.measure.name} has no value at junction {names[stray]!r}, which has no "
                "lower limit or no demand; give it a min_pressure, or leave it out of the target."
            )
        return named

    def slack(self, values: np.ndarray, working: Working) -> np.ndarray:
        """By design, from its value or (for a nodal bound) its row of values; met if >= 0."""
        sign = 1 if self.at_least else -1
        if not isinstance(self.bound, dict):
            return sign * (values - self.bound)
        gaps = values[:, self.junctions(working)] - list(self.bound.values())
        return (sign * gaps).min(axis=1)

    def __bool__(self) -> bool:
        raise InputError(
            f"`{self}` is a constraint, not a truth value. Pass it in constraints=[...], one bound "
            "at a time, or compare measure(design) with the number."
        )

    def __repr__(self) -> str:
        bound = self.bound if isinstance(self.bound, dict) else f"{self.bound:.10g}"
        return f"{self.measure.name} {'>=' if self.at_least else '<='} {bound}"


class Cost(Measure):
    """Capital cost, plus the present value of energy where the problem prices it."""

    name = "cost"
    maximize = False
    _effort = 0

    def _score(self, batch: Batch) -> np.ndarray:
        return batch.cost()

    def __call__(self, design: Design) -> float:
        self._batch_of(design)
        return design.cost


class MeasureError(WdnrelError):
    """A user's measure failed. `.design` is what it was given; `.result` is the search so far."""

    design: Design | None = None
    result: Any = None


class UserMeasure(Measure):
    """A function of the user's own."""

    _effort = 5
    _needs_flows = True

    def __init__(self, function: Callable[[Any], Any], maximize: bool) -> None:
        functools.update_wrapper(self, function, updated=())
        self._function, self.maximize = function, maximize
        self.name = getattr(function, "__name__", type(function).__name__)

    def _score(self, batch: Batch) -> np.ndarray:
        return np.array([self._value(Design._in(batch, row)) for row in range(len(batch))])

    def _solves(self, working: Working) -> int:
        return working.cases[0].steps

    def _value(self, design: Design) -> float:
        try:
            with muted():
                value = self._function(design)
        except Exception as error:
            raise self._failure(f"raised {type(error).__name__}: {error}", design) from error
        if isinstance(value, np.ndarray | np.bool_) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, numbers.Real):
            raise self._failure(f"returned a {type(value).__name__}, not one number,", design)
        if math.isnan(value):
            raise self._failure("returned NaN", design)
        return float(value)

    def _failure(self, what: str, design: Design) -> MeasureError:
        choices = listing((f"{key!r}: {choice!r}" for key, choice in design.choices.items()), 40)
        error = MeasureError(
            f"The measure {self.name} {what} on the design {{{choices}}}. "
            "The design is this error's `.design`; call the function on it to see why."
        )
        error.design = design
        return error

    def __repr__(self) -> str:
        return f"<measure {self.name}, {'maximized' if self.maximize else 'minimized'}>"


class BatchMeasure(UserMeasure):
    """A function of the user's own that takes many designs at once."""

    _effort = 1

    def _score(self, batch: Batch) -> np.ndarray:
        count = len(batch)
        try:
            values = np.asarray(self._function(Designs(batch)))
        except Exception as error:
            what = f"raised {type(error).__name__}: {error}"
            raise self._batch_failure(what, batch, 0) from error
        if values.shape != (count,) or values.dtype.kind not in "biuf":
            what = (
                f"must return one number for each design, an array of shape ({count},), but "
                f"returned {values.dtype} of shape {values.shape}. A row is a design, so write, "
                "say, .min(axis=1)"
            )
            raise self._batch_failure(what, batch, 0)
        if (missing := np.isnan(values)).any():
            raise self._batch_failure("returned NaN", batch, int(missing.argmax()))
        return values.astype(float)

    def _batch_failure(self, what: str, batch: Batch, row: int) -> MeasureError:
        error = MeasureError(
            f"The measure {self.name}, given {counted(len(batch), 'design')}, {what}. "
            "One of them is this error's `.design`."
        )
        error.design = Design(batch.working, batch.genes[row])
        return error


Function = Callable[[Any], Any]


@overload
def measure(function: Function, *, maximize: bool = False, batch: bool = False) -> Measure: ...
@overload
def measure(*, maximize: bool = False, batch: bool = False) -> Callable[[Function], Measure]: ...
def measure(
    function: Function | None = None, *, maximize: bool = False, batch: bool = False
) -> Any:
    """Turn a function from a design to a number into an objective or a constraint.

    Use as ``@wr.measure(maximize=True)``, or as ``@wr.measure`` to minimise. `optimize` calls it
    only on designs that meet the problem's limits, perhaps from several threads at once, and
    expects the same value for the same design.

    Parameters
    ----------
    maximize
        Whether more is better.
    batch
        The function takes many designs as arrays (see `Designs`), and returns an array with a
        number for each. It then runs about as fast as a built-in measure.
    """
    if function is None:
        return functools.partial(measure, maximize=maximize, batch=batch)
    if not callable(function):
        raise InputError("Write @wr.measure(maximize=True), with the keyword, above a function.")
    return (BatchMeasure if batch else UserMeasure)(function, bool(maximize))
