"""Goulter and Bouchart's split-pipe design, as in section 14.3 of Mays et al. (1989)."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, fraction, number, one_of, warn
from wdnrel.hydraulics import codes
from wdnrel.methods.guided.method import Brief
from wdnrel.methods.nested import NamedFunction, check_inner, conclude, first_state, search_within
from wdnrel.methods.split_pipe.flows import balanced_flows, solved_flows
from wdnrel.methods.split_pipe.improvement import MEASURES, improved, solved
from wdnrel.methods.split_pipe.model import SplitModel
from wdnrel.methods.split_pipe.program import Hydraulics, least_cost
from wdnrel.methods.split_pipe.series import series_design
from wdnrel.methods.split_pipe.short_pieces import layouts, too_short, without_noise
from wdnrel.problem.batch import Batch
from wdnrel.problem.decisions.pipe_decisions import Size
from wdnrel.problem.design import Design
from wdnrel.problem.measure import Constraint
from wdnrel.problem.working import Working
from wdnrel.reliability.failure.breaks import as_break_rate, kettler_goulter
from wdnrel.reliability.pressure.chance_margin import ChanceMargin, checked_levels, probability
from wdnrel.reliability.sampling.uncertainty import Uncertainty, require_uncertainty
from wdnrel.search.budget import Stop
from wdnrel.search.method import Method
from wdnrel.search.run import Run, State
from wdnrel.search.scoring import score_designs
from wdnrel.support.by_id import PerElement, is_mapping, number_or_dict, numbers_by_id, spread
from wdnrel.support.display import listed

# Metres of head kept in hand, tried in turn until EPANET, at the file's accuracy, agrees.
_SPARE_METRES = (1e-4, 3e-3, 0.03, 0.3)
_FIRST_REACH, _LEAST_REACH, _LEAST_SAVING = 0.4, 0.004, 1e-5
_PROGRAMS_A_STEP = 6  # about, with the final check
_INSTEAD = "the default, Guided"


@dataclass(frozen=True, kw_only=True)
class SplitPipe(Method):
    """Least cost by linear programming, with each pipe made of lengths of several sizes.

    The result's design belongs to a copy of the problem in which such pipes are pipes in series,
    joined at new junctions; that network is what EPANET checks and `write_inp` writes. ``details``
    has the ``"segments"``, the ``"pipes"``, the ``"junctions"``, the ``"rounds"`` of improvement,
    the worst probability of ``"no_node_failure"`` (Eq. 14.3.8) and the ``"breaks_per_year"``.

    Parameters
    ----------
    flows
        A dict by pipe, at the design demands and positive from its first node to its second; or a
        function from a dict of design demands by junction to such a dict. By default they come
        from the design that `search` finds, and are then shifted while that saves money.
    uncertainty, confidence
        Uncertain demands, and the probability that each design demand is not exceeded: a number,
        or a dict in which junctions left out have 0.5. With no uncertainty, demands are as given.
    break_rate, break_variance
        The mean of the breaks a year and its variance, as `wr.break_rates.BreakRate` takes them.
    max_breaks, break_confidence
        Breaks a year that a pipe stays under with that probability: a number or a dict by pipe.
    target, improvement, step
        The least probability of no node failure, and the measure of Table 14.3.1 that raises it at
        the worst junction. ``"A"``, ``"B"`` and ``"C"`` lower one pipe's limit on breaks by `step`
        times its first value; ``"D"`` raises the junction's confidence.
    search
        The method that finds the first flows. Default: a short form of `Guided`.
    """

    flows: Any = None
    uncertainty: Uncertainty | None = None
    confidence: float | dict[str, float] = 0.8
    break_rate: Any = kettler_goulter
    break_variance: Any = 0.0
    max_breaks: PerElement = None
    break_confidence: float = 0.9
    target: float | None = None
    improvement: str = "A"
    step: float = 0.1
    search: Method | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "confidence": checked_levels(self.confidence, "SplitPipe confidence"),
            "max_breaks": number_or_dict(self.max_breaks, "SplitPipe max_breaks", above=0),
            "break_rate": as_break_rate(self.break_rate),
        }
        if as_break_rate(self.break_variance)._rate != 0:
            checked["break_variance"] = as_break_rate(self.break_variance)
        if callable(self.flows) and not is_mapping(self.flows):
            checked["flows"] = NamedFunction(self.flows)
        elif self.flows is not None:
            checked["flows"] = numbers_by_id(self.flows, "SplitPipe flows")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        confidence = probability(self.break_confidence, "break_confidence")
        number(confidence, "break_confidence", least=0.5)
        number(fraction(self.step, "SplitPipe step"), "SplitPipe step", least=0.001, most=0.9)
        one_of(self.improvement, MEASURES, "SplitPipe improvement")
        check_inner(self.search, "SplitPipe")
        if self.target is not None:
            probability(self.target, "SplitPipe target")
        if self.uncertainty is None:
            if self.improvement == "D":
                raise InputError("Measure D raises design demands; give SplitPipe an uncertainty.")
            return
        given = require_uncertainty(self.uncertainty, "SplitPipe")
        if any(
            other is not None for other in (given.roughness, given.min_pressure, given.source_head)
        ):
            raise self._refusal("takes only uncertain demand", f"{_INSTEAD}, with wr.Robustness")

    def _check(self, run: Run) -> None:
        working, structure = run.working, run.working.structure
        whole = any(not isinstance(d, Size) or d.together for d in working.statement.decisions)
        reasons = {
            "minimises the cost of pipes, and nothing else": not run.goals.least_cost
            or working.statement.energy is not None,
            "takes no constraints beyond the limits and its own keywords": run.goals.constraints,
            "only sizes pipes one by one": whole,
            "takes one loading": len(working.statement.loadings) + working.has_default > 1,
            "designs for junctions, and the network has no junctions": not structure.junction_count,
            "cannot fix the flows through valves": (structure.link_kind > codes.PUMP).any(),
            "cannot fix the flows out of emitters": structure.emitter.any(),
        }
        for reason in (reason for reason, applies in reasons.items() if applies):
            raise self._refusal(reason, _INSTEAD)
        if any(case.extended for case in working.cases):
            raise self._refusal("takes one loading, a snapshot", 'loadings=[wr.Loading("peak")]')
        if self.flows is not None and len(structure.pump_links):
            raise self._refusal("takes given flows only without pumps", "SplitPipe() without flows")

    def _fingerprint(self, working: Working) -> str:
        rates = (as_break_rate(rate) for rate in (self.break_rate, self.break_variance))
        own = [r for r in rates if callable(r._rate) and r._rate is not kettler_goulter._rate]
        parts = [rate._fingerprint() for rate in own]
        if callable(self.flows):
            junctions, demand = working.structure.junctions, working.cases[0].demand
            flows = self.flows(dict(zip(junctions, demand.tolist(), strict=True)))
            parts.append(repr(numbers_by_id(flows, "SplitPipe flows")))
        return "".join(parts) + super()._fingerprint(working)

    def _requirements(self) -> list[str]:
        asked = {
            "design demands not exceeded with probability {}": self.uncertainty and self.confidence,
            "breaks a year of a pipe <= {}": self.max_breaks,
            "probability of no node failure >= {}": self.target,
        }
        return [words.format(value) for words, value in asked.items() if value is not None]

    def _unmet(self, details: dict[str, Any]) -> str | None:
        if not details and (asked := self._requirements()):
            return f"SplitPipe was stopped before it had heeded: {'; '.join(asked)}"
        if self.target is not None and (held := details["no_node_failure"]) < self.target - 1e-4:
            return f"SplitPipe ended at {held:.4g}, short of its target of {self.target:g}"
        return None

    def _model(self, run: Run) -> SplitModel:
        rates = self.break_rate, as_break_rate(self.break_variance)
        return run.working.tables(
            (self.uncertainty, self.break_rate, self.break_variance, self.break_confidence),
            lambda: SplitModel(run.working, self.uncertainty, *rates, self.break_confidence),
        )

    def _start(self, run: Run) -> State:
        model, structure = self._model(run), run.working.structure
        confidence = spread(
            self.confidence, structure.junctions, model.uncertain, "junction", "confidence"
        )
        most = spread(self.max_breaks, structure.links, structure.is_pipe, "pipe", "max_breaks")
        return first_state(run) | {
            "confidence": np.nan_to_num(confidence, nan=0.5),
            "most": np.where(np.isnan(most), np.inf, most)[model.options.links],
            "spare": _SPARE_METRES[0] / structure.metres,
            "reach": _FIRST_REACH if self.flows is None else 0.0,
            "rounds": [],
        }

    def _flows_at(self, run: Run, state: State, confidence: np.ndarray) -> Hydraulics:
        """Flows for other design demands: the user's, or as the widest pipes share the change."""
        model, strongest = self._model(run), Batch(run.working, run.working.genes.strongest()[None])
        case = model.case(confidence)
        flows, heads = solved_flows(strongest, case)
        if callable(self.flows) or (self.flows is not None and "flows" not in state):
            given = self.flows(model.by_id(case.demand)) if callable(self.flows) else self.flows
            flows = balanced_flows(given, model.options, case.demand + case.extra_flow)
        elif "flows" in state:
            before = solved_flows(strongest, model.case(state["confidence"]))
            flows = state["flows"] + flows - before.flows
            heads = state["heads"] + heads - before.heads
        return Hydraulics(flows, heads)

    def _first_plan(self, run: Run, state: State) -> bool:
        model, candidates = self._model(run), []
        if self.flows is None:
            at_quantiles: tuple[Constraint, ...] = ()
            if self.uncertainty is not None:
                at_quantiles = (ChanceMargin(self.uncertainty, self.confidence) >= 0,)
            genes = search_within(run, state, self.search or Brief(), 0.5, constraints=at_quantiles)
            if len(genes):
                run.score(genes[:1])
                case = model.case(state["confidence"])
                candidates.append(solved_flows(Batch(run.working, genes[:1]), case))
        for given in [*candidates, self._flows_at(run, state, state["confidence"])]:
            if changes := solved(model, state | given._asdict()):
                state |= changes
                return True
        if not run.archive.feasible:
            return False  # the result names the limit that even whole pipes miss
        limits = "the limits" + " and max_breaks" * (self.max_breaks is not None)
        limits += " at the design demands"
        cure = "; ease them, lower the confidence, or offer larger sizes."
        if self.flows is not None:
            cure = " with these flows; change them, or leave them out."
        raise InputError(f"SplitPipe finds no lengths that meet {limits}{cure}")

    def _shift_flows(self, model: SplitModel, state: State) -> None:
        given, limits = Hydraulics(state["flows"], state["heads"]), model.limits(state["most"])
        around = state["fractions"], state["reach"]
        proposal = least_cost(model.options, given, limits, state["spare"], around)
        changes = proposal and solved(model, state | {"flows": proposal.flows})
        if changes and changes["cost"] < state["cost"] * (1 - _LEAST_SAVING):
            state |= changes
        else:
            state["reach"] /= 2

    def _step(self, run: Run, state: State) -> bool:
        model = self._model(run)
        if "fractions" not in state:
            return self._first_plan(run, state) or conclude(state)
        if run.budget.solves_left < _PROGRAMS_A_STEP * run.sizes.max():  # each size takes a solve
            raise Stop("max_solves")
        if state["reach"] >= _LEAST_REACH:
            self._shift_flows(model, state)
            return True
        held = model.no_node_failure(state["fractions"], state["confidence"])
        junction = model.options.structure.junctions[held.argmin()]
        breaks = float(model.breaks(state["fractions"]).sum())
        state["rounds"].append([state["cost"], float(held.min()), junction, breaks])
        if self.target is None or held.min() >= self.target:
            return conclude(state)
        changes = improved(
            model, state, self.improvement, self.step, lambda c: self._flows_at(run, state, c)
        )
        if changes is None:
            raise InputError(
                f"Measure {self.improvement} cannot raise the probability of no node failure at "
                f"junction {junction!r} above {held.min():.4g}; lower the target from "
                f"{self.target:g}, or try another `improvement`."
            )
        state |= changes
        return True

    def _checked_design(self, run: Run, state: State) -> tuple[State, Design, list]:
        model, metres = self._model(run), run.working.structure.metres
        demand = None if model.inputs is None else model.by_id(model.demand(state["confidence"]))
        plans = [state]

        def candidates() -> Iterator[State]:
            yield from layouts(model, state, self.target)
            for spare in _SPARE_METRES[1:]:
                plans.append(solved(model, state | {"spare": spare / metres}) or plans[-1])
                yield from layouts(model, plans[-1], self.target)
            for plan in plans:  # a short piece is better than no design
                yield plan | {"fractions": without_noise(plan["fractions"])}

        for laid in candidates():
            lengths = laid["fractions"], laid["flows"]
            design, segments = series_design(run.working, model.options, *lengths, demand)
            if design.feasible:
                break
        short = model.options.links[too_short(model.options, laid["fractions"]).any(axis=1)]
        if design.feasible and len(short):
            pipes = listed("pipe", [model.options.structure.links[link] for link in short])
            warn(
                f"SplitPipe meets the limits only with a piece under a metre long in {pipes}; "
                f"see details['segments']. For whole pipes, use {_INSTEAD}."
            )
        return laid, design, segments

    def _finish(self, run: Run, state: State) -> dict[str, Any]:
        import pandas as pd

        if "fractions" not in state:
            if run.archive.feasible:
                warn(
                    "SplitPipe was stopped before its first linear program, so the design has "
                    "whole pipes and heeds none of its keywords."
                )
            return {}
        if "finished" in state:  # after Ctrl-C, when the problem is already the new one
            return state["finished"]
        model, units = self._model(run), run.working.network.units
        final, design, segments = self._checked_design(run, state)
        if run.archive.feasible and not design.feasible:
            warn(
                "SplitPipe's lengths miss a limit in EPANET, since its linear program sees only "
                f"the design demands. Whole pipes can meet the limits; use {_INSTEAD}."
            )
        options, fractions = model.options, final["fractions"]
        held = model.no_node_failure(fractions, final["confidence"])
        pipes = {
            f"flow ({units.flow})": final["flows"][options.links],
            "breaks_per_year": model.breaks(fractions),
            "max_breaks": final["most"],
            "dual": final["duals"],
        }
        junctions = {
            f"design demand ({units.flow})": model.demand(final["confidence"]),
            "confidence": np.where(model.uncertain, final["confidence"], 1),
            "no_isolation": 1 - model.isolation(fractions),
            "no_node_failure": held,
        }
        headings = ["pipe", "id", f"diameter ({units.diameter})", f"length ({units.length})"]
        rounds = pd.DataFrame(
            state["rounds"], columns=["cost", "no_node_failure", "junction", "breaks_per_year"]
        )
        state["finished"] = {
            "segments": pd.DataFrame(segments, columns=headings),
            "pipes": pd.DataFrame(pipes, pd.Index(options.structure.pipes, name="pipe")),
            "junctions": pd.DataFrame(
                junctions, pd.Index(options.structure.junctions, name="junction")
            )[model.served],
            "rounds": rounds.rename_axis("round"),
            "no_node_failure": float(held.min()),
            "breaks_per_year": float(pipes["breaks_per_year"].sum()),
        }
        run.restate(dataclasses.replace(run.goals, working=design._working, first_cases=()))
        run.archive.offer(design._genes[None], score_designs(run.goals, design._genes[None]))
        return state["finished"]
