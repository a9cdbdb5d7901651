"""Reliability from minimum cut sets, after Su et al. in section 14.1 of Mays (1989)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.errors import InputError, one_of, whole_number
from wdnrel.hydraulics.kernel.connectivity import cut_off_by
from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.measure import Constraint, Steering
from wdnrel.problem.working import Working
from wdnrel.reliability.consumers import SYSTEMS, AgainstLimits, demand_shares, floored
from wdnrel.reliability.failure import breaks
from wdnrel.reliability.failure.closures import one_period, refuse_if_endless
from wdnrel.reliability.failure.cut_finder import CutFinder, Watch
from wdnrel.reliability.failure.cut_union import chance_of_no_cut
from wdnrel.reliability.sampling.assessment import Assessment
from wdnrel.support.display import amount, as_call
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

_NO_JUNCTIONS = np.zeros(0, dtype=np.int64)
_MOST_OUTAGES = 64


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class CutSetAssessment(Assessment):
    """An `Assessment` with the cut sets behind it.

    Attributes
    ----------
    cut_sets
        A row for each minimum cut set: its ``pipes``, its ``probability``, whether it is one for
        the ``system``, and the ``junctions`` for which it is one. A row without pipes says who is
        under pressure with nothing broken.
    tighter, tighter_is_exact
        The probability that none of the system's cut sets fails, and whether that is exact or,
        for very many overlapping pairs, a lower bound. Larger sets than `order` are not counted.
    """

    cut_sets: pd.DataFrame
    tighter: float
    tighter_is_exact: bool

    def _summary(self) -> tuple[str, dict[str, str]]:
        title, facts = super()._summary()
        kind = "exact" if self.tighter_is_exact else "a lower bound"
        return title, facts | {
            "cut sets of the system": f"{self.cut_sets['system'].sum():,}",
            "chance that none of them fails": f"{amount(self.tighter)} ({kind})",
        }


class CutSetReliability(AgainstLimits):
    """The chance of a year without breaks that put a junction under its lower limit.

    Links are closed alone or in pairs, and a set is a minimum cut set if it takes a junction's
    pressure when no part of it does. A pipe and its duplicate break separately. Compare the measure
    with a dict for a target at each junction. A design that fails unbroken scores 0.

    Parameters
    ----------
    break_rate
        One of `wr.break_rates`, or what `wr.break_rates.BreakRate` takes. A bare function, number
        or dict is in the network's units: breaks a year per m or ft, by diameter in mm or in.
    order
        The most pipes in a cut set: 1 or 2.
    system
        ``"joint"``: all junctions at once. ``"worst_node"``: the least nodal value.
        ``"demand_weighted"``: their mean by demand.
    combine
        ``"product"``: the product of the chances that each cut set holds, which is exact for order
        1 and a close lower bound for order 2. ``"sum"``: one less the sum of their probabilities
        (Mays 1989, Eq. 14.1.18), a loose lower bound that reaches 0 on large networks.
    loading
        A `Loading` or its name. Default: a set counts if it takes a junction's pressure in any of
        the problem's loadings that is no fire, outage or power cut.
    """

    _is_share = _is_nodal = True
    _effort, _steering = 6, Steering.OUTAGES

    def __init__(
        self,
        break_rate: breaks.BreakRate | breaks.Rate,
        order: int = 1,
        system: str = "joint",
        *,
        combine: str = "product",
        loading: Loading | str | None = None,
    ) -> None:
        self._rate, self._loading = breaks.as_break_rate(break_rate), loading
        self._order = whole_number(order, "order")
        if self._order > 2:
            raise InputError(
                f"order is 1 or 2, not {order}. To count any number of breaks at once, sample "
                "them with wr.ServedDemand(break_rate, method='sample')."
            )
        self._system = one_of(system, SYSTEMS, "system")
        self._is_least_of_nodes = system == "worst_node"
        self._product = one_of(combine, ("sum", "product"), "combine") == "product"
        self.name = ("" if system == "joint" else f"{system}_") + "cut_set_reliability"

    def _closures(self, working: Working) -> int:
        links = int(breaks.breaks_of(self._rate, working).rated.sum())
        return sum(math.comb(links, size) for size in range(1, self._order + 1))

    def _cases(self, working: Working) -> list[Case]:
        return one_period(working, super()._cases(working))

    def _check(self, working: Working) -> None:
        super()._check(working)
        lower = "order=1, or " * (self._order > 1)
        cure = f"Use {lower}sample the breaks with wr.ServedDemand(break_rate, method='sample')."
        what = f"CutSetReliability(order={self._order})"
        refuse_if_endless(self._closures(working), self._cases(working), what, cure)

    def _solves(self, working: Working) -> int:
        return (1 + self._closures(working)) * sum(case.steps for case in self._cases(working))

    def _reported(self, working: Working) -> np.ndarray:
        return floored(self._cases(working))

    def _watch(self, working: Working, constraint: Constraint | None = None) -> Watch:
        if constraint is not None and isinstance(constraint.bound, dict):
            return Watch(constraint.junctions(working), False)
        if self._system == "joint":
            return Watch(_NO_JUNCTIONS, True)
        return Watch(self._reported(working), False)

    def _finders(self, batch: Batch, watch: Watch) -> Iterator[CutFinder]:
        cases = self._cases(batch.working)
        per_year = breaks.breaks_of(self._rate, batch.working).per_year(batch)
        chance = breaks.failure_probability(per_year)
        for row, built in enumerate(batch.built()):
            yield CutFinder(batch, row, cases, watch, chance[row], built, self._product)

    def _finished(self, finder: CutFinder, pool: Workers | None = None) -> CutFinder:
        for _ in finder.stages(self._order, pool):
            pass
        return finder

    def _reliability(self, lost: np.ndarray) -> np.ndarray:
        return np.exp(-lost) if self._product else np.maximum(1 - lost, 0)

    def _value(self, lost: np.ndarray, working: Working) -> float:
        """The measure, from the weight lost in the columns of `_watch`."""
        values = self._reliability(lost)
        if self._system != "demand_weighted":
            return float(values.min())
        at = self._reported(working)
        losses = (math.fsum((1 - values) * demand_shares(c)[at]) for c in self._cases(working))
        return max(1 - max(losses), 0.0)

    def _gaps(self, lost: np.ndarray, working: Working, constraint: Constraint) -> np.ndarray:
        """The slack of each of a constraint's targets."""
        sign = 1 if constraint.at_least else -1
        if isinstance(constraint.bound, dict):
            return sign * (self._reliability(lost) - list(constraint.bound.values()))
        return np.array([sign * (self._value(lost, working) - constraint.bound)])

    def _score(self, batch: Batch) -> np.ndarray:
        finders = self._finders(batch, self._watch(batch.working))
        return np.array([self._value(self._finished(f).lost, batch.working) for f in finders])

    def _nodes(self, batch: Batch) -> np.ndarray:
        watch = Watch(np.arange(batch.working.structure.junction_count), False)
        finders = self._finders(batch, watch)
        return np.array([self._reliability(self._finished(f).lost) for f in finders])

    def _slack(self, batch: Batch, constraint: Constraint) -> np.ndarray:
        working = batch.working

        def settled(finder: CutFinder) -> float:
            for _ in finder.stages(self._order):
                ends = finder.lost, finder.lost + finder.doubt
                worst, best = sorted(self._gaps(end, working, constraint).min() for end in ends)
                if worst >= 0 or best < 0:
                    return worst if worst >= 0 else best
            return self._gaps(finder.lost, working, constraint).min()

        return np.array(list(map(settled, self._finders(batch, self._watch(working, constraint)))))

    def _outages_to_survive(self, batch: Batch, constraint: Constraint) -> list[Case]:
        """The likeliest cut sets that pipe sizes can cure, until the target would be met."""
        working, judged = batch.working, self._cases(batch.working)
        if not constraint.at_least:
            return []
        watch, structure = self._watch(working, constraint), working.structure
        finder = self._finished(next(self._finders(batch, watch)))
        curable: list[tuple] = []
        for sets, cuts in finder.found:
            for case in judged:
                severed = cut_off_by(case.model.tables.graph, case.shut(), sets)
                own = cuts & finder.solved_in(case, sets) if len(judged) > 1 else cuts
                own = own & ~watch.columns(severed, case)
                keys = map(tuple, sets.tolist())
                curable += zip(finder.weights(sets), keys, own, severed, itertools.repeat(case))
        lost = finder.lost
        cases: list[Case] = []
        cured: dict[tuple[int, ...], np.ndarray] = {}  # a set weighs once, in however many loadings
        for weight, links, cuts, severed, case in sorted(curable, key=lambda e: (-e[0], e[1])):
            if links not in cured:
                gaps, before = self._gaps(lost, working, constraint), self._reliability(lost)
            if gaps.min() >= 0 or len(cases) == _MOST_OUTAGES:
                break
            if isinstance(constraint.bound, dict):
                cuts = cuts & (gaps < 0)
            elif self._system == "worst_node":
                cuts = cuts & (before < constraint.bound)
            if not cuts.any():
                continue
            known = cured.setdefault(links, np.zeros_like(cuts))
            lost = lost - weight * (cuts & ~known)
            known |= cuts
            excused = severed.copy()
            if not watch.system:
                excused[:], excused[watch.junctions[cuts]] = True, False
            outage = case.without_floor(np.flatnonzero(excused))
            for link in links:
                outage = outage.with_closed(link, f"{outage.name} without {structure.links[link]}")
            cases.append(outage)
        return cases

    def __call__(self, design: Design) -> float:
        finder = next(self._finders(self._batch_of(design), self._watch(design._working)))
        with Workers() as pool:
            return self._value(self._finished(finder, pool).lost, design._working)

    def assess(
        self, design: Design, samples: Any = None, seed: Any = None, workers: Any = None
    ) -> CutSetAssessment:
        """The value, the values by junction, the table of cut sets and a tighter system value.

        Nothing is sampled. `workers` is a count (default: all cores), an executor or a Dask client.
        """
        import pandas as pd

        batch, working = self._batch_of(design), design._working
        structure, floored = working.structure, self._reported(working)
        with Workers(workers) as pool:
            finder = self._finished(next(self._finders(batch, Watch(floored, True))), pool)
        merged: dict[tuple[int, ...], np.ndarray] = {}  # the graph and a solve may each add columns
        for sets, cuts in finder.found:
            for links, columns in zip(map(tuple, sets.tolist()), cuts, strict=True):
                merged[links] = merged.get(links, False) | columns
        listed = sorted(merged, key=lambda links: (len(links), links))
        names = np.array(structure.junctions, dtype=object)[floored]
        table = {
            "pipes": [tuple(structure.links[link] for link in links) for links in listed],
            "probability": np.array([finder.chance[list(links)].prod() for links in listed]),
            "system": np.array([merged[links][-1] for links in listed], dtype=bool),
            "junctions": [tuple(names[merged[links][:-1]]) for links in listed],
        }
        tighter, exact = chance_of_no_cut([s for s in listed if merged[s][-1]], finder.chance)
        nodes, system = finder.lost[:-1], finder.lost[-1:]
        return CutSetAssessment(
            self.name,
            self._value(system if self._system == "joint" else nodes, working),
            pd.Series(self._reliability(nodes), pd.Index(names, name="junction"), name=self.name),
            failed_solves=finder.failed_solves,
            cut_sets=pd.DataFrame(table),
            tighter=tighter,
            tighter_is_exact=exact,
        )

    def _identity(self) -> str:
        # Saved checkpoints know the sum as the rule that goes unsaid.
        return self._text("sum") + self._rate._fingerprint()

    def __repr__(self) -> str:
        return self._text("product")

    def _text(self, unsaid: str) -> str:
        combine = "product" if self._product else "sum"
        keywords = {"order": self._order, "system": self._system, "combine": combine}
        given = {name: v for name, v in keywords.items() if v not in (1, "joint", unsaid)}
        return as_call("CutSetReliability", repr(self._rate), **given, loading=self._loading)
