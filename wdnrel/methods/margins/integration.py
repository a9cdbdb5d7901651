"""The search of the integration method (Babayan et al.; section 2.2.2 of Savic 2005)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from wdnrel.errors import fraction, number
from wdnrel.methods.margins import bisection
from wdnrel.methods.nested import check_inner, conclude, first_state
from wdnrel.problem.batch import Batch
from wdnrel.problem.measure import Constraint
from wdnrel.reliability.pressure.head_margin import HeadMargin
from wdnrel.reliability.pressure.margin import LOST
from wdnrel.search.budget import Stop
from wdnrel.search.method import Method
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import OBJECTIVE, violation

# The paper's 1.5, 2.0 and 2.8 are about this many times the targets' normal quantiles.
_FIRST_ALPHA = 1.2
_FIRST_STRIDE, _LARGEST_ALPHA = 0.2, 10.0
_MOST_REFRESHES = 5
_RUNNERS_UP, _SAMPLED = 20, 4  # of a round's best designs: those checked exactly, or by sampling
# Robustness does not rise steadily with alpha, so these amounts under the bracket are tried too.
_LAST_TRIES = (0.1, 0.2)


@dataclass(frozen=True, kw_only=True)
class Integration(Method):
    """Search on a `HeadMargin` that varies only the significant inputs.

    Given ``HeadMargin(...) >= 0``, it searches at that margin's alpha. Given a constraint on
    `Robustness` or `Risk`, it bisects on alpha, and samples the best designs of each round.

    The critical junctions and significant inputs are found on the design without margins, and
    refreshed on the best design after each round. The other inputs add the variance that they had
    at the last refresh. ``details`` has the ``"rounds"``, the least ``"alpha"`` that was enough,
    the ``"critical_junctions"``, and the ``"significant_inputs"`` with their greatest share.

    Parameters
    ----------
    threshold
        The share of the variance of head at a critical junction that makes an input significant.
    tolerance
        The bisection ends when the bracket on alpha is narrower than this.
    search
        The method for each round. Default: a short form of `Guided`.
    """

    threshold: float = 0.05
    tolerance: float = 0.11
    search: Method | None = None

    def __post_init__(self) -> None:
        fraction(self.threshold, "Integration threshold")
        number(self.tolerance, "Integration tolerance", above=0)
        check_inner(self.search, "Integration")

    def _target(self, run: Run) -> tuple[HeadMargin, Constraint]:
        """The margin to search on, and the constraint that it stands for."""
        goals = run.goals
        margins = [c for c in goals.constraints if isinstance(c.measure, HeadMargin)]
        if not goals.sampled and len(goals.objectives) == 1:
            if len(margins) != 1 or margins[0].bound != 0 or not margins[0].at_least:
                raise self._refusal(
                    "needs one constraint HeadMargin(...) >= 0, or one on Robustness or Risk",
                    "wr.methods.GA or Guided",
                )
            assert isinstance(margins[0].measure, HeadMargin)
            return margins[0].measure, margins[0]
        measure, constraint = bisection.sampled_target(self, run)
        quantile = NormalDist().inv_cdf(min(max(1 - constraint.tail, 0.5), 1 - 1e-5))
        alpha = _FIRST_ALPHA * quantile
        return HeadMargin(measure._uncertainty, alpha, loading=measure._loading), constraint

    def _check(self, run: Run) -> None:
        self._target(run)

    def _start(self, run: Run) -> State:
        margin, _ = self._target(run)
        inputs, junctions = margin._any_inputs(run.working), len(margin._limited(run.working))
        state = first_state(run) | bisection.first_bracket(margin._alpha)
        # With no input significant yet, the first round finds the design without margins.
        state |= {"shares": np.zeros(len(inputs.names)), "critical": np.zeros(junctions, bool)}
        return state | {"rest": np.zeros((2, junctions)), "refreshes": 0, "last_tries": None}

    def _refresh(self, run: Run, state: State, margin: HeadMargin, genes: np.ndarray) -> None:
        if run.budget.solves_left < margin._solves(run.working):
            raise Stop("max_solves")
        spread = margin._spread(Batch(run.working, genes[:1]), 0)
        state["refreshes"] += 1
        if (spread.mean <= LOST).any():
            return
        critical = spread.critical(state["level"])
        state["critical"] = state["critical"] | critical
        state["shares"] = np.maximum(state["shares"], spread.shares[:, critical].max(axis=1))
        part = margin._spread(Batch(run.working, genes[:1]), 0, self._significant(state))
        state["rest"] = np.array([spread.mean - part.mean, spread.variance - part.variance])

    def _significant(self, state: State) -> np.ndarray:
        return np.flatnonzero(state["shares"] > self.threshold)

    def _step(self, run: Run, state: State) -> bool:
        margin, constraint = self._target(run)
        stand_in = margin._narrowed(
            run.working, state["level"], self._significant(state), state["rest"]
        )
        genes = bisection.designs_for(run, state, self.search, constraint, stand_in)
        if genes is None:
            return True
        first = not state["refreshes"]
        if len(genes):
            self._refresh(run, state, margin, genes)
        if first:
            return len(genes) > 0 or conclude(state)
        if margin is constraint.measure:
            return self._round_at_fixed_alpha(run, state, genes)
        bisection.judge(run, state, genes)
        if run.archive.feasible:
            run.score(genes[:_SAMPLED], run.archive.best if run.goals.least_cost else np.inf)
        if state["last_tries"] is None and self._bisect(state):
            return True
        if state["last_tries"] is None:
            levels = [max(state["low"], 0) - below for below in _LAST_TRIES]
            state["last_tries"] = [level for level in levels if level > 0 and run.archive.feasible]
        if not state["last_tries"]:
            return bisection.ended(self, run, state)
        state["level"], *state["last_tries"] = state["last_tries"]
        return True

    def _bisect(self, state: State) -> bool:
        """Choose the next alpha, and return whether it is worth a round."""
        low, high, rounds = state["low"], state["high"], len(state["rounds"])
        stride = _FIRST_STRIDE * 2 ** (rounds - 1)
        if math.isinf(low) or math.isinf(high):
            level = low + stride if math.isinf(high) else high - stride
            state["level"] = min(max(level, 0.0), _LARGEST_ALPHA)
        else:
            state["level"] = (low + high) / 2
        settled = high - low < self.tolerance or state["level"] in (low, high)
        return not settled and rounds < bisection.MOST_ROUNDS

    def _round_at_fixed_alpha(self, run: Run, state: State, genes: np.ndarray) -> bool:
        """Check the designs with every input varied, and go on while that changes the answer."""
        before = run.archive.best
        bisection.judge(run, state, genes)
        if not len(genes):
            return conclude(state)
        scores = run.score(genes[:_RUNNERS_UP])
        settled = violation(scores)[0] == 0 and scores[0, OBJECTIVE] >= before
        return not (settled or state["refreshes"] > _MOST_REFRESHES) or conclude(state)

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        import pandas as pd

        margin, working = self._target(run)[0], run.working
        inputs, critical = margin._any_inputs(working), margin._limited(working)[state["critical"]]
        junctions = [working.structure.junctions[at] for at in np.unique(critical)]
        rows = [(*inputs.names[at], state["shares"][at]) for at in self._significant(state)]
        rounds = bisection.rounds_table(state, "alpha")
        return {
            "alpha": min((level for level, *_, met in state["rounds"] if met), default=math.nan),
            "rounds": rounds if run.goals.sampled else rounds.drop(columns="slack"),
            "critical_junctions": pd.DataFrame({"junction": junctions}),
            "significant_inputs": pd.DataFrame(rows, columns=["input", "id", "share"]),
        }
