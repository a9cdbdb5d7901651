"""The cheapest options that linearised limits allow, by annealing on those limits alone.

Each trial forces one variable down or up, buys what is then missed at the best rate, and trims. It
takes microseconds, where branch and bound on these dense rows takes seconds. A limit may be left
missed, at a penalty for each metre.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.kernel.native import compiled, inlined, inner

SPARE = 1.5e-3  # metres kept in hand, for the differences between solves
_ROWS_AT_ONCE = 16  # missed limits that one purchase is weighed against
_MOST_PURCHASES, _MOST_REFUSALS = 25, 3  # in one trial
_NOISE = 0.5  # on each rate
_HEAT = 0.1  # at first, the loss that a trial may well keep, as a share of the forced change
_REACHED = 0.9  # of all that the options could give, for a limit which that would not meet
_ROUNDING = 1e-9


class Variables(NamedTuple):
    """What may be chosen. In a plan, a pipe has a variable for each node, in the tree's order."""

    price: np.ndarray  # variables x options; infinite where there is none
    chosen: np.ndarray
    parent: np.ndarray  # the variable of the node before, or -1
    end: np.ndarray  # the variable after the last that descends from this one
    declined: np.ndarray  # the option that builds nothing, or -1


class Entries(NamedTuple):
    """What each option of a variable would add to the margin of a row, beyond the chosen one."""

    variable: np.ndarray
    row: np.ndarray
    change: np.ndarray


class _Cover(NamedTuple):
    """Entries are in the order of their variables; `by_row` lists them in that of their rows."""

    price: np.ndarray
    chosen: np.ndarray
    parent: np.ndarray
    end: np.ndarray
    declined: np.ndarray
    options: np.ndarray
    cheapest: np.ndarray
    first: np.ndarray
    variable: np.ndarray
    row: np.ndarray
    change: np.ndarray
    row_first: np.ndarray
    by_row: np.ndarray
    margin: np.ndarray
    penalty: float
    kept: np.ndarray  # the choice before this trial
    blocker: np.ndarray  # by variable: the entry that last forbade a cheaper option
    barred: np.ndarray  # by variable, from the purchases in hand
    gain: np.ndarray  # scratch, as `price`
    later: np.ndarray  # likewise: what an option adds to the price in the nodes that follow
    seed: np.ndarray


@inner
def _uniform(cover: _Cover) -> float:
    cover.seed[0] = cover.seed[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (cover.seed[0] >> np.uint64(11)) * 2.0**-53


@inlined
def _is_free(cover: _Cover, variable: int) -> bool:
    """What has been built stays as it is."""
    parent = cover.parent[variable]
    return parent < 0 or cover.chosen[parent] == cover.declined[parent]


@inlined
def _end(cover: _Cover, variable: int, option: int) -> int:
    """A work stands in all that follows; to decline it is only to put it off."""
    return variable + 1 if option == cover.declined[variable] else cover.end[variable]


@inner
def _dearer(cover: _Cover, variable: int, option: int, end: int) -> float:
    total = 0.0
    for each in range(variable, end):
        total += cover.price[each, option] - cover.price[each, cover.chosen[each]]
    return total


@inner
def _choose(cover: _Cover, variable: int, option: int, end: int) -> float:
    """Return what it costs."""
    dearer = _dearer(cover, variable, option, end)
    for each in range(variable, end):
        now, cover.chosen[each] = cover.chosen[each], option
        for at in range(cover.first[each], cover.first[each + 1]):
            cover.margin[cover.row[at]] += cover.change[at, option] - cover.change[at, now]
    return dearer


@inner
def _deficit(cover: _Cover) -> float:
    total = 0.0
    for margin in cover.margin:
        total -= margin * (margin < -_ROUNDING)
    return total


@inner
def _relief(cover: _Cover, variable: int, option: int) -> float:
    """By how much an option would lessen the deficit."""
    total = 0.0
    for each in range(variable, _end(cover, variable, option)):
        for at in range(cover.first[each], cover.first[each + 1]):
            margin = cover.margin[cover.row[at]]
            change = cover.change[at, option] - cover.change[at, cover.chosen[each]]
            total += min(margin + change, 0.0) - min(margin, 0.0)
    return total


@inner
def _harms(cover: _Cover, variable: int, option: int, end: int, bearable: float) -> bool:
    """Whether it would add more than this to the deficit. The last cause is looked at first."""
    for each in range(variable, end):
        first, count = cover.first[each], cover.first[each + 1] - cover.first[each]
        for step in range(count):
            at = cover.blocker[each] + step
            at += first - count * (at >= count)
            change = cover.change[at, option] - cover.change[at, cover.chosen[each]]
            if change < 0:
                bearable += max(min(cover.margin[cover.row[at]] + change, 0.0), change)
                if bearable < -_ROUNDING:
                    cover.blocker[each] = at - first
                    return True
    return False


@inner
def _add_gains(cover: _Cover) -> int:
    """Sum, for some limits that are missed, the share of each that each option would make up."""
    count, rows = 0, len(cover.margin)
    start = int(_uniform(cover) * rows)
    for step in range(rows):
        row = start + step - rows * (start + step >= rows)
        deficit = -cover.margin[row]
        if deficit > _ROUNDING:
            weight = 1 / np.sqrt(deficit)
            for at in cover.by_row[cover.row_first[row] : cover.row_first[row + 1]]:
                variable = cover.variable[at]
                now = cover.change[at, cover.chosen[variable]]
                for option in range(cover.options[variable]):
                    gain = min(cover.change[at, option] - now, deficit)
                    cover.gain[variable, option] += weight * gain
            count += 1
            if count == _ROWS_AT_ONCE:
                break
    return count


@inner
def _best_rate(cover: _Cover, noise: float) -> tuple[int, int]:
    """The option that gains most for its price, or -1. It clears the gains."""
    best, found, found_option = 0.0, -1, 0
    for variable in range(len(cover.chosen) - 1, -1, -1):
        parent, price = cover.parent[variable], cover.price[variable]
        luck = (1 + noise * _uniform(cover)) * (not cover.barred[variable])
        luck *= _is_free(cover, variable)
        for option in range(cover.options[variable]):
            gain, dearer = (
                cover.gain[variable, option],
                price[option] - price[cover.chosen[variable]],
            )
            cover.gain[variable, option] = 0.0
            if cover.end[variable] > variable + 1:
                dearer += cover.later[variable, option]
                cover.later[variable, option] = 0.0
            if parent >= 0 and option != cover.declined[variable]:
                cover.gain[parent, option] += gain
                cover.later[parent, option] += dearer
            if luck * gain > best * max(dearer, _ROUNDING):
                # A smaller pipe can help one junction, but must not undo what was just bought.
                relief = np.inf if dearer > 0 else _relief(cover, variable, option)
                if relief > _ROUNDING:
                    best = luck * gain / max(dearer, _ROUNDING)
                    found, found_option = variable, option
    return found, found_option


@inner
def _buy(cover: _Cover, locked: int, purchases: int, refusals: int, noise: float) -> float:
    """Buy at the best rate until every limit is met, or no more pays. Return the cost."""
    spent = 0.0
    for variable in range(len(cover.barred)):
        cover.barred[variable] = variable == locked
    while purchases and refusals and _add_gains(cover):
        variable, option = _best_rate(cover, noise)
        end = _end(cover, variable, option)
        if variable < 0:
            refusals -= 1
        elif cover.penalty * _relief(cover, variable, option) > _dearer(
            cover, variable, option, end
        ):
            spent, purchases = spent + _choose(cover, variable, option, end), purchases - 1
        else:
            cover.barred[variable], refusals = True, refusals - 1
    return spent


@inner
def _trim_one(cover: _Cover, variable: int) -> float:
    best, least = -1, 0.0
    for option in range(cover.options[variable] * _is_free(cover, variable)):
        end = _end(cover, variable, option)
        dearer = _dearer(cover, variable, option, end)
        if dearer < least and not _harms(cover, variable, option, end, -dearer / cover.penalty):
            best, least = option, dearer
    return 0.0 if best < 0 else _choose(cover, variable, best, _end(cover, variable, best))


@inner
def _trim(cover: _Cover) -> float:
    """Make each variable as cheap as the limits allow, those of this trial last."""
    count, spent = len(cover.chosen), 0.0
    start, stride = int(_uniform(cover) * count), 1 if _uniform(cover) < 0.5 else count - 1
    for changed in (False, True):
        for step in range(count):
            variable = (start + step * stride) % count
            if (cover.chosen[variable] != cover.kept[variable]) == changed:
                for each in range(variable, cover.end[variable]):
                    if cover.chosen[each] != cover.cheapest[each]:
                        spent += _trim_one(cover, each)
    return spent


@inner
def _forced(cover: _Cover) -> tuple[int, int, int]:
    """A variable, mostly one that costs more than it must, and an option that is near in price."""
    variable = 0
    for _ in range(8):
        variable = int(_uniform(cover) * len(cover.chosen))
        if cover.chosen[variable] != cover.cheapest[variable]:
            break
    while not _is_free(cover, variable):
        variable = cover.parent[variable]
    price, draw, parent = cover.price[variable], _uniform(cover), cover.parent[variable]
    best, cheapest = cover.chosen[variable], cover.cheapest[variable]
    if draw < 0.2 and best != cheapest:
        return variable, cheapest, cover.end[variable]
    if draw > 0.85 and parent >= 0 and best != cheapest:  # sooner, and so in other futures too
        return parent, best, cover.end[parent]
    now, sign, gap = price[best], -1 if draw < 0.65 and best != cheapest else 1, np.inf
    for option in range(cover.options[variable]):
        if 0 < sign * (price[option] - now) < gap:
            best, gap = option, sign * (price[option] - now)
    return variable, best, _end(cover, variable, best)


@compiled
def _search(cover: _Cover, best: np.ndarray, trials: int) -> float:
    """Leave the choice in `best`, and return its deficit."""
    _buy(cover, -1, _MOST_PURCHASES + 4 * cover.price.size, _MOST_REFUSALS + len(best), 0.0)
    _trim(cover)
    cost, deficit = 0.0, _deficit(cover)
    record, left = cover.penalty * deficit, deficit
    for variable, option in enumerate(cover.chosen):
        best[variable] = cover.kept[variable] = option
    for trial in range(trials):
        variable, option, end = _forced(cover)
        forced = _choose(cover, variable, option, end)
        dearer = forced + _buy(cover, variable, _MOST_PURCHASES, _MOST_REFUSALS, _NOISE)
        dearer += _trim(cover)
        missed = _deficit(cover)
        loss = dearer + cover.penalty * (missed - deficit)
        keep = loss <= -_HEAT * (1 - trial / trials) * abs(forced) * np.log(_uniform(cover))
        for variable, option in enumerate(cover.kept):
            if keep:
                cover.kept[variable] = cover.chosen[variable]
            elif option != cover.chosen[variable]:
                _choose(cover, variable, option, variable + 1)
        if keep:
            cost, deficit = cost + dearer, missed
        if cost + cover.penalty * deficit < record - _ROUNDING * abs(forced):
            record, left = cost + cover.penalty * deficit, deficit
            for variable, option in enumerate(cover.chosen):
                best[variable] = option
    return left


def with_spare(margin: np.ndarray) -> np.ndarray:
    """A limit that is met by less than the spare is not mended, but may not get worse."""
    return np.where(margin >= 0, np.maximum(margin - SPARE, 0), margin - SPARE)


def cheapest(
    variables: Variables,
    entries: Entries,
    margin: np.ndarray,
    penalty: float,
    trials: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """An option for each variable, and the deficit that is left in the rows that have entries."""
    price, offered = variables.price, np.isfinite(variables.price)
    order = np.argsort(entries.variable, kind="stable")
    variable = entries.variable[order]
    change = np.where(offered[variable], entries.change[order], 0).astype(float)
    named, row = np.unique(entries.row[order], return_inverse=True)
    reach = np.bincount(row, change.max(axis=1, initial=0), len(named))
    by_row, count = np.argsort(row, kind="stable"), len(price)
    asked = np.where(reach < -margin[named], -_REACHED * reach, margin[named])
    cover = _Cover(
        *variables._replace(chosen=variables.chosen.copy()),
        price.shape[1] - offered[:, ::-1].argmax(axis=1),
        price.argmin(axis=1),
        np.searchsorted(variable, np.arange(count + 1)),
        variable,
        row,
        change,
        np.searchsorted(row[by_row], np.arange(len(named) + 1)),
        by_row,
        asked.copy(),
        float(penalty),
        variables.chosen.copy(),
        np.zeros(count, dtype=np.int64),
        np.zeros(count, dtype=bool),
        np.zeros(price.shape),
        np.zeros(price.shape),
        rng.integers(1 << 63, size=1, dtype=np.uint64),
    )
    best = variables.chosen.copy()
    return best, _search(cover, best, trials) + float((asked - margin[named]).sum())
