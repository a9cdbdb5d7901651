"""Redundant design (Babayan et al.; section 2.2.1 of Savic 2005)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import fraction, number, one_of
from wdnrel.methods.margins import bisection
from wdnrel.methods.nested import check_inner, first_state
from wdnrel.problem.batch import Batch
from wdnrel.reliability.pressure.head_margin import HeadMargin
from wdnrel.reliability.pressure.margin import Margin, moments, spare_heads_at
from wdnrel.reliability.pressure.robustness import PressureSampling
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.search.method import Method, given_fields
from wdnrel.search.run import Run, State


class _ShiftedInputs(Margin):
    """The spare head with every input at one fixed deviation."""

    name = "safety_margin"

    def __init__(self, target: PressureSampling, deviations: np.ndarray) -> None:
        super().__init__(target._uncertainty, target._loading)
        self._deviations = deviations[None]

    def _spare(self, batch: Batch, inputs: Inputs) -> np.ndarray:
        return spare_heads_at(inputs, batch, self._deviations)


@dataclass(frozen=True, kw_only=True)
class SafetyMargin(Method):
    """Design for inputs that are all worse than their means, and bisect on how much worse.

    It takes one constraint on `Robustness` or `Risk`. Each round is a search without sampling,
    whose best design is then sampled. ``details["rounds"]`` lists them by their `scale`, which
    multiplies the margins.

    Parameters
    ----------
    inputs
        ``"all"``, or ``"significant"``: those with over `threshold` of the variance of head at a
        critical junction of the design that has no margins. See `HeadMargin.significant_inputs`.
    demand, roughness
        The margins at scale 1, as shares of the mean; the paper has 0.1 and 0.05. By default, and
        for other inputs, one standard deviation.
    growth
        The scale is multiplied by this until the target is met (the paper's mu).
    split
        Where the bracket is cut (the paper's gamma).
    accuracy, tolerance
        The search ends at a design that beats the target by under `accuracy` times the chance of
        failure allowed, or when the bracket of scales is narrower than `tolerance`.
    search
        The method for each round. Default: a short form of `Guided`.
    """

    inputs: str = "all"
    threshold: float = 0.05
    demand: float | None = None
    roughness: float | None = None
    growth: float = 2.0
    split: float = 0.5
    accuracy: float = 0.05
    tolerance: float = 0.04
    search: Method | None = None

    def __post_init__(self) -> None:
        one_of(self.inputs, ("all", "significant"), "SafetyMargin inputs")
        for name in given_fields(self, ("threshold", "demand", "roughness", "accuracy")):
            fraction(getattr(self, name), f"SafetyMargin {name}")
        number(self.growth, "SafetyMargin growth", above=1)
        number(self.split, "SafetyMargin split", least=0.05, most=0.95)
        number(self.tolerance, "SafetyMargin tolerance", above=0)
        check_inner(self.search, "SafetyMargin")

    def _check(self, run: Run) -> None:
        bisection.sampled_target(self, run)

    def _start(self, run: Run) -> State:
        count = len(bisection.sampled_target(self, run)[0]._any_inputs(run.working).names)
        return first_state(run) | bisection.first_bracket(0.0) | {"moved": np.ones(count, bool)}

    def _deviations(self, run: Run, target: PressureSampling, state: State) -> np.ndarray:
        inputs, structure = target._any_inputs(run.working), run.working.structure
        mean, margin = moments(inputs)
        demands = np.array([case.demand for case in target._cases(run.working)])
        demand = demands.max(axis=0)[inputs.elements["demand"]]
        for kind, own in (("demand", demand), ("roughness", structure.roughness)):
            if getattr(self, kind) is not None:
                columns = inputs.columns[kind]
                size = np.abs(own) if kind == "demand" else own[inputs.elements[kind]]
                margin[columns] = getattr(self, kind) * np.where(inputs.absolute[columns], size, 1)
        columns = inputs.columns["demand"]
        margin[columns] *= np.where((demand < 0) & ~inputs.absolute[columns], -1, 1)  # an inflow
        margin[inputs.columns["source_head"]] *= -1
        if structure.units.headloss == "H-W":
            margin[inputs.columns["roughness"]] *= -1
        return mean + state["level"] * margin * state["moved"]

    def _require_margins(self, run: Run, target: PressureSampling, state: State) -> None:
        """With none, every round would repeat the first."""
        none, some = (self._deviations(run, target, state | {"level": at}) for at in (0, 1))
        if np.array_equal(none, some):
            why = "its margins are 0" if state["moved"].any() else "no input is over `threshold`"
            raise self._refusal(
                f"has nothing to raise, since {why}", "SafetyMargin() with its defaults, or Guided"
            )

    def _step(self, run: Run, state: State) -> bool:
        target, constraint = bisection.sampled_target(self, run)
        stand_in = _ShiftedInputs(target, self._deviations(run, target, state))
        genes = bisection.designs_for(run, state, self.search, constraint, stand_in)
        if genes is None:
            return True
        slack = bisection.judge(run, state, genes)
        low, high = state["low"], state["high"]
        if high == 0 or high - low < self.tolerance or 0 <= slack < self.accuracy * constraint.tail:
            return bisection.ended(self, run, state)
        if state["level"] == 0 and self.inputs == "significant":
            margin = HeadMargin(target._uncertainty, loading=target._loading)
            spread = margin._spread(Batch(run.working, genes[:1]), 0)
            state["moved"] = margin._significant(spread, self.threshold)
        if state["level"] == 0:
            self._require_margins(run, target, state)
        grown = max(low * self.growth, 1.0)
        state["level"] = grown if math.isinf(high) else low + self.split * (high - low)
        return len(state["rounds"]) < bisection.MOST_ROUNDS or bisection.ended(self, run, state)

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        import pandas as pd

        names = bisection.sampled_target(self, run)[0]._any_inputs(run.working).names
        moved = [names[column] for column in np.flatnonzero(state["moved"])]
        return {
            "rounds": bisection.rounds_table(state, "scale"),
            "inputs": pd.DataFrame(moved, columns=["input", "id"]),
        }
