"""Pick one design from a front."""

from __future__ import annotations

import numpy as np

from wdnrel.errors import InputError, fraction, number, one_of, warn
from wdnrel.search.archive import unit_box
from wdnrel.search.record import Record
from wdnrel.support.display import amount


def _knee(losses: np.ndarray) -> int:
    """With no bulge, the least sum lies at an end, so the most balanced design stands in."""
    knee = int(losses.sum(axis=1).argmin())
    return knee if losses[knee].max() < 1 else int(losses.max(axis=1).argmin())


def chosen_row(
    result: Record, budget: float | None, reliability: float | None, by: str | None
) -> int:
    """The row of `result.designs` that `Result.choose` returns."""
    signs = {o["name"]: -1 if o["maximize"] else 1 for o in result._request["objectives"]}
    if not result.success:
        raise InputError(f"There is no front to choose from: {result.message}")
    others = [name for name in signs if name != "cost"]
    if len(signs) < 2:
        raise InputError("One objective gives no front to choose from; use result.best.")
    losses = {name: sign * np.array(result._columns[name]) for name, sign in signs.items()}
    name = others[0] if by is None else one_of(by, others, "by")
    if budget is None and reliability is None:
        axes = [losses[each] for each in signs if by is None or each in ("cost", by)]
        return _knee(unit_box(np.column_stack(axes)))

    cost, sign = np.array(result._columns["cost"]), signs[name]
    allowed = cost <= (np.inf if budget is None else number(budget, "budget"))
    if not allowed.any():
        cheapest = amount(cost.min(), against=budget)
        raise InputError(f"The cheapest design costs {cheapest}; raise the budget.")
    if reliability is None:
        return int(np.flatnonzero(allowed)[losses[name][allowed].argmin()])

    target = number(reliability, "reliability")
    sure = sign * np.array(result._evidence.get(name, {}).get("sure", result._columns[name]))
    enough = sure <= sign * target
    if not (allowed & enough).any():
        if name in result._evidence and 1 < target <= 100 and np.abs(sure).max() <= 1:
            fraction(target, "reliability")  # raises, with the share that was probably meant
        raise InputError(
            f"No design{'' if budget is None else ' within the budget'} is sure to reach {name} "
            f"{target:g}; the most to be sure of is "
            f"{amount(sign * sure[allowed].min(), against=target)}."
        )
    if sign > 0 and enough.all():
        warn(f"Less {name} is better, so this asks for {name} <= {target:g}, which all meet.")
    return int((allowed & enough).argmax())
