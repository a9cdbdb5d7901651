"""Confirm a plan in each year and future, and say what it costs or why there is none."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wdnrel.problem.batch import Batch
from wdnrel.problem.design import Design
from wdnrel.problem.measure import Cost
from wdnrel.problem.violations import explain, inspect
from wdnrel.search.budget import Budget
from wdnrel.search.driver import Driver
from wdnrel.search.method import Method
from wdnrel.search.obstacles import proven_impossible, warn_of_best
from wdnrel.search.plans.horizon import Horizon
from wdnrel.search.plans.run import TreeRun
from wdnrel.search.pricing import reserve
from wdnrel.search.run import Run
from wdnrel.search.saving.checkpoint import Checkpoint
from wdnrel.search.scoring import violation
from wdnrel.search.tree import Tree
from wdnrel.search.verdict.confirmation import Confirmation, Strict, holds_strictly
from wdnrel.search.verdict.estimates import Verdict, complete_estimates, in_time
from wdnrel.search.verdict.outcome import column_names
from wdnrel.search.verdict.unconfirmed import why_not
from wdnrel.support.display import amount


def _strict(tree: Tree, duty: int, genes: np.ndarray) -> Strict:
    return holds_strictly(tree.duties[duty].goals.working, genes)


def _alone(run: Run, duty: int, sharing: int) -> Run:
    """For one of so many duties that share what is left. It may take twice its share."""
    whole, own, share = run.budget, run.alone(duty), min(2 / sharing, 1)
    own.budget = budget = Budget(None, None)
    budget.max_seconds = max(share * (whole.max_seconds - whole.seconds), 1e-9)
    budget.max_solves = max(share * (whole.max_solves - whole.solves), 1)
    budget.reserved_solves = budget.max_solves if whole.reserved_solves else 0.0
    return own


class _PlanConfirmation(Confirmation):
    """A plan passes only if every duty does, so each may be tested at the plan's own error rate."""

    def __init__(self, run: Run, tried: int) -> None:
        super().__init__(run, run.goals, tried)
        self._wanted = 1
        self.passed: dict[int, Verdict] = {}  # by duty, for the plan that was tried last
        self.failed: int | None = None

    def _try(self, genes: np.ndarray, search_slack: float) -> None:
        run, tree, verdict, tried = self._run, self._run.tree, self._verdict, self._verdict.tried
        nodes, drawn = self._working.genes.canonical(tree.split(genes)), self._drawn
        alike: dict[tuple, list[int]] = {}  # a stage with no works begins as the last one ended
        for at in dict.fromkeys([*tree.leading, *range(len(tree.duties))]):
            node, goals, _ = tree.duties[at]
            alike.setdefault((goals, nodes[node].tobytes()), []).append(at)
        same = {each[0]: each for each in alike.values()}
        tasks = [(at, nodes[tree.duties[at].node]) for at in same]
        self.passed, verdict.tried = {}, tried + bool(self._goals.sampled_constraints)
        for (at, own), strict in zip(tasks, run.workers.stream(_strict, tree, tasks), strict=True):
            alone = _alone(run, at, len(tree.duties) - len(self.passed))
            part = Confirmation(alone, alone.goals, tried)
            part._patience = self._patience
            part._consider(own, strict, search_slack)
            self._drawn = max(self._drawn, drawn + part._drawn)
            verdict.optimism = max(verdict.optimism, part._verdict.optimism)
            if not part._verdict.genes:
                self.failed = at
                return
            self.passed |= dict.fromkeys(same[at], part._verdict)
        verdict.genes.append(genes)


class PlanDriver(Driver):
    """One call of `plan`."""

    _run: TreeRun

    def __init__(
        self, run: TreeRun, method: Method, checkpoint: Checkpoint | None, horizon: Horizon
    ) -> None:
        super().__init__(run, method, checkpoint, None)
        self._horizon = horizon

    def _when(self, duty: int) -> str:
        moment = self._horizon.moments[duty]
        return self._horizon.named(moment.year, moment.futures)

    def _by_year(self, duties: list[int]) -> list[int]:
        return sorted(duties, key=lambda at: self._horizon.moments[at].year)

    def _impossible(self) -> str | None:
        for at in self._by_year(self._run.tree.leading):
            if why := proven_impossible(self._run.tree.duties[at].goals.working):
                return f"in {self._when(at)}, {why}"
        return None

    def _exact_scores(self, genes: np.ndarray) -> np.ndarray:
        run = self._run
        duties = [duty._replace(goals=duty.goals.exact) for duty in run.tree.duties]
        return TreeRun(replace(run.tree, duties=duties), run.budget, run.workers).judged(genes)

    def _confirm(self) -> Verdict:
        reserve(self._run, self._asked)
        self._confirmation = _PlanConfirmation(self._run, self._tried)
        return self._confirmation.verdict()

    def _fields(self, verdict: Verdict, reason: str, details: dict, before: int) -> dict[str, Any]:
        run, success = self._run, bool(verdict.genes)
        design = verdict.genes[0] if success else run.archive.genes([0])[0]
        nodes = run.working.genes.canonical(run.tree.split(design))
        columns = self._measured() if success else {}
        if success:  # of suction and the like, where demand is heaviest
            node, goals, _ = run.tree.duties[heaviest := run.tree.leading[0]]
            (tight,) = self._confirmation.passed[heaviest].tight.values()
            warn_of_best(Design(goals.working, nodes[node]), run.workers, tight)
        objective, counted = self._asked.objectives[0], self._horizon.counted()
        cost = value = self._cost(nodes)
        if not self._asked.least_cost:
            values = np.array(columns.get(self._objective_names[0], np.nan * counted))
            value = float(counted[counted > 0] @ values[counted > 0])
        return {
            "success": success,
            "message": "a feasible plan" if success else self._why_not(design, reason),
            "cost": cost,
            "value": value,
            "all_now": self._all_now(nodes, details) if success else None,
            "_horizon": self._horizon,
            "_genes": nodes,
            "_columns": columns,
            "_aim": f"{'maximise' if objective.maximize else 'minimise'} {objective.name}",
            "_required": [repr(each) for each in self._asked.constraints],
        }

    def _measured(self) -> dict[str, list[float]]:
        """By duty, each measure on fresh samples."""
        run, names, columns = self._run, column_names(self._asked), dict[str, list[float]]()
        names = {measure: name for measure, name in names.items() if not isinstance(measure, Cost)}
        for at in range(len(run.tree.duties) * bool(names)):
            alone, own = _alone(run, at, len(run.tree.duties) - at), self._confirmation.passed[at]
            complete_estimates(alone, alone.goals, own)
            for measure, found in own.estimates[0].items():
                parts = {"": found.value, "_low": found.low, "_high": found.high}
                for part, value in parts.items() if measure in names else ():
                    empty = [np.nan] * len(run.tree.duties)
                    columns.setdefault(names[measure] + part, empty)[at] = value
        return {name: column for name, column in columns.items() if not np.isnan(column).all()}

    def _cost(self, nodes: np.ndarray) -> float:
        horizon, capital = self._horizon, self._run.working.genes.capital(nodes)
        total = float(capital @ horizon.weights(horizon.interest_rate))
        for (stage, *_, working), weight in zip(horizon.moments, horizon.bills(), strict=True):
            if weight:
                total += float(weight * (Batch(working, nodes[[stage]]).cost()[0] - capital[stage]))
        return total

    def _all_now(self, nodes: np.ndarray, details: dict) -> float | None:
        """The least that was found for one design, built at once, that serves in every future."""
        run = self._run
        if "all now" not in details:
            return None
        capital, costs = run.working.genes.capital, []
        # The plan's fullest design may do as well, and for less than the search had time to find.
        cheaper = nodes[capital(nodes) < capital(details["all now"][None])]
        left = run.budget.max_solves - run.budget.solves
        affordable = left > run.goals.most_solves * len(run.tree.duties)
        fullest = cheaper[np.argsort(-capital(cheaper))[: int(affordable)]]
        for at, genes in enumerate([details["all now"], *fullest]):
            scored = partial(run.by_duty, np.tile(genes, (1, len(nodes))))
            scores = in_time(run.budget, scored) if at else scored()
            if scores is not None and not violation(scores[:, 0]).any():
                costs.append(self._cost(np.tile(genes, (len(nodes), 1))))
        return min(costs, default=None)

    def _why_not(self, design: np.ndarray, stop: str) -> str:
        run, nodes = self._run, self._run.tree.split(design)
        if self._why_impossible:
            return f"no feasible plan; {self._why_impossible}"
        scores = run.by_duty(design[None])[:, 0]
        failing = self._by_year(np.flatnonzero(violation(scores)).tolist())
        if not failing and run.tree.excess(run.standing(design[None])).any():
            return self._why_too_dear(nodes)
        at = (failing or [self._confirmation.failed or 0])[0]
        node, goals, _ = run.tree.duties[at]
        closest = Design(goals.working, nodes[node])
        if missed := inspect(closest._batch, run.workers, give_up=True).violations:
            return f"no feasible plan; in the closest, in {self._when(at)}, {explain(missed)}"
        verdict = Verdict([closest._genes], [{}], tried=self._confirmation._verdict.tried)
        complete_estimates(run.alone(at), goals, verdict)
        why = why_not(closest, goals, verdict, run.budget, stop)
        return f"no feasible plan; in {self._when(at)}, {why}"

    def _why_too_dear(self, nodes: np.ndarray) -> str:
        """The closest plan meets every limit, and overspends the least."""
        run, horizon, tree = self._run, self._horizon, self._run.tree
        over = tree.excess(run.standing(nodes.reshape(1, -1))[0])
        years = np.array([stage.year for stage in horizon.stages])
        needed = np.maximum.accumulate([over[years == year].max() for year in horizon.years])
        more = {y: m for y, m in zip(horizon.years, np.diff(needed, prepend=0), strict=True) if m}
        node = int(np.argmax(over * (years == min(more))))
        stage, why = horizon.stages[node], "a constraint is not met"
        before = nodes[stage.parent] if stage.parent >= 0 else run.working.genes.first
        for at in (at for at in tree.leading if tree.duties[at].node == node):
            goals = tree.duties[at].goals
            batch = Batch(goals.working, before[None])
            if missed := inspect(batch, run.workers, give_up=True).violations:
                why = f"by {self._when(at)} {explain(missed, 1)}"
                break
            why = f"{' or '.join(map(repr, goals.constraints))} is not met by {self._when(at)}"
        sums = (f"{amount(np.ceil(m), m)} more in year {year:g}" for year, m in more.items())
        return (
            f"the budgets cannot meet the limits of {horizon.named(stage.year, stage.futures)}. "
            f"Without that year's works, {why}. The closest plan needs {', and '.join(sums)}"
        )
