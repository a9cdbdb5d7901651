"""What `optimize` and `plan` return: records, with the means to report and save them."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING, Any

import numpy as np

from wdnrel.api.choice import chosen_row
from wdnrel.problem.design import Design
from wdnrel.problem.problem import Problem
from wdnrel.report.plan import write_plan_report
from wdnrel.report.writer import write_report
from wdnrel.search.plans.horizon import Horizon
from wdnrel.search.plans.record import PlanRecord
from wdnrel.search.record import Record
from wdnrel.search.saving import storage
from wdnrel.support.spec import from_json, to_json

_ORDERED = ("columns", "history", "details")  # a JSON tool may sort the keys of these
_TERMS = ("years", "interest_rate", "budgets")  # of a plan


class Result(Record):
    """The outcome of `optimize`. Every sampled value comes from samples that the search never saw.

    Attributes
    ----------
    success
        Whether `best` meets every limit and constraint. If not, `message` says which it misses.
    designs
        The front, or up to 20 of the best designs; cheapest first. All are confirmed.
    stop_reason
        "converged", "generations", "max_seconds", "max_solves", "interrupted", "callback",
        "impossible" or "error"; or "given", from `Evaluator.confirm`.
    solves, confirmation_solves, failed_solves
        All of EPANET's solves; those made after the search; and those that did not converge.
    problem, seed, seconds
        What was solved, the seed that repeats it, and the time taken.
    details
        Extra tables and designs, by name, from methods that have some.
    """

    if not TYPE_CHECKING:  # or type checkers would accept any name

        def __getattr__(self, name: str) -> Any:
            hint = ""
            if not name.startswith("_") and name in vars(Design) and not hasattr(Result, name):
                hint = f"; it holds several designs, so write result.best.{name}"
            raise AttributeError(f"'Result' object has no attribute {name!r}{hint}")

    def choose(
        self,
        *,
        budget: float | None = None,
        reliability: float | None = None,
        by: str | None = None,
    ) -> Design:
        """Pick from a front: by default its knee, which lies furthest beyond the line of its ends.

        A front that does not bulge has no knee, and gives its middle.

        Parameters
        ----------
        budget
            Take the best design that costs no more.
        reliability
            Take the cheapest design that is at least this good: at most this, for a measure such
            as risk. If the measure is sampled, its one-sided 95% bound must clear the target, with
            allowance for the number of designs on the front.
        by
            The objective to judge by, as `table` names it. Default: the first other than cost.
        """
        return self.designs[chosen_row(self, budget, reliability, by)]

    def report(self, path: str | os.PathLike[str], design: Design | None = None) -> None:
        """Write one self-contained HTML page about one of `designs`.

        The default is `best` or, for a front, its knee.
        """
        if design is None and self._is_front:
            design = self.choose()
        write_report(self, path, design)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, the network included, as JSON that `wdnrel.load` opens."""
        content = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        content["problem"] = self.problem._to_json()
        content["designs"] = [design.choices for design in self.designs]
        content["details"] = {k: _detail_to_json(v, self.problem) for k, v in self.details.items()}
        content = {name.lstrip("_"): value for name, value in content.items()}
        content["order"] = {name: list(content[name]) for name in _ORDERED}
        storage.save(path, "result", content, self.problem.network._path)


class Plan(PlanRecord):
    """The outcome of `plan`. Each of its designs has been solved in EPANET, as `checks` lists.

    Attributes
    ----------
    success, message
        Whether it meets every limit, constraint and budget. If not, it is the closest plan, and the
        message names the year and the limit, and any money that is lacking.
    cost
        The expected present value of its works, and of energy where the problem prices it.
    value
        That of its objective: the cost, or the expected sum of a measure over the years.
    all_now
        The cost of the cheapest design found that, built at once, would serve in every future. None
        if none was found, or if the objective is not cost.
    stop_reason, solves, failed_solves, seconds, seed
        As for a `Result`.
    """

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page, for those who must adopt the plan.

        It has the works to commit to now, the growth that triggers each later one, a map of each
        stage, the spending by year, and what is saved over building everything now.
        """
        write_plan_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, the network included, as JSON that `wdnrel.load` opens."""
        content = {f.name.lstrip("_"): getattr(self, f.name) for f in dataclasses.fields(self)}
        horizon, genes = content.pop("horizon"), content.pop("genes")
        content |= {name: getattr(horizon, name) for name in _TERMS}
        content["problem"], content["futures"] = self.problem._to_json(), to_json(self.futures)
        content["designs"] = [Design(horizon.working, own).choices for own in genes]
        content["order"] = {"columns": list(self._columns)}
        storage.save(path, "result", content, self.problem.network._path)


def _detail_to_json(value: Any, problem: Problem) -> dict[str, Any]:
    if isinstance(value, Design):
        own = None if value.problem is problem else value.problem._to_json()
        return {"design": value.choices, "problem": own}
    if hasattr(value, "columns"):
        return {"table": value.to_dict("tight")}
    return {"value": value}


def _detail_from_json(saved: dict[str, Any], problem: Problem) -> Any:
    if "design" in saved:
        own = problem if saved["problem"] is None else Problem._from_json(saved["problem"])
        return own.design(saved["design"])
    if "table" in saved:
        import pandas as pd

        return pd.DataFrame.from_dict(saved["table"], orient="tight")
    return saved["value"]


def load(path: str | os.PathLike[str]) -> Any:
    """Open the `Result` or the `Plan` that `save` wrote. No code is run from the file."""
    content = storage.load(path, "result", "Save the result again.")
    for name, keys in content.get("order", {}).items():
        content[name] = {key: content[name][key] for key in keys}
    problem = content["problem"] = Problem._from_json(content["problem"])
    if "futures" in content:
        terms = (content[name] for name in _TERMS)
        horizon = content["horizon"] = Horizon(problem, from_json(content["futures"]), *terms)
        designs = map(horizon.working.owner.design, content["designs"])
        content["genes"] = np.array([design._genes for design in designs])
        return Plan(**{f.name: content[f.name.lstrip("_")] for f in dataclasses.fields(Plan)})
    content["designs"] = tuple(problem.design(choices) for choices in content["designs"])
    content["details"] = {k: _detail_from_json(v, problem) for k, v in content["details"].items()}
    return Result(**{f.name: content[f.name.lstrip("_")] for f in dataclasses.fields(Result)})
