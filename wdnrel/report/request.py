"""The parts of the report that say what was asked, in words for someone who reads no Python."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby, islice
from typing import Any
from xml.etree.ElementTree import Element

from wdnrel.errors import listing
from wdnrel.hydraulics.units import Units
from wdnrel.problem.decisions.edits.choice import Choice
from wdnrel.problem.decisions.edits.equipment import EnlargeTank, PumpChoice, StandbyPower
from wdnrel.problem.decisions.new_tank import NewTank
from wdnrel.problem.loadings.loading import Loading
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.problem import Problem
from wdnrel.report import page
from wdnrel.report.page import MOST_ROWS, cell, tag
from wdnrel.search.record import Record
from wdnrel.support.display import listed

_FEW = 3  # ids or values, which are always given in full
LIMIT_NAMES = {
    "min_pressure": "minimum pressure",
    "min_head": "minimum head",
    "max_pressure": "maximum pressure",
    "min_velocity": "minimum velocity",
    "max_velocity": "maximum velocity",
    "tank_recovery": "final tank level",
    "tank drains": "rise of a tank from one period to the next",
    "tank_turnover": "depth turned over",
    "tank_reserve": "lowest tank level",
}
_DECLINED = {"finest_step": "judged at its own step only", "tank_recovery": "tanks need not refill"}
# By field of `Loading`: its words, and which of the network's units its numbers have.
_SETTINGS = {
    "multiplier": ("demand times {}", None),
    "demand": ("demand of {}", "flow"),
    "extra_flow": ("extra flow of {}", "flow"),
    "time": ("at hour {}", None),
    "duration": ("lasts {} h", None),
    "repeat": ("run {} times over", None),
    "finest_step": ("judged at steps down to {} h", None),
    "step": ("steps of {} h", None),
    "like": ("no power, from the state of loading {}", None),
    "starts": ("beginning at hours {}", None),
    "pumps": ("at pumps {}", None),
    "closed": ("closed: {}", None),
    "running": ("pumps running: {}", None),
    "tank_levels": ("tanks start at level {}", "length"),
    "tank_recovery": ("tanks end no lower than they began", None),
    "tank_turnover": ("share of the tank's range turned over: {}", None),
    "tank_reserve": ("tank reserve of {}", "length"),
    "min_pressure": ("minimum pressure {}", "pressure"),
    "min_head": ("minimum head {}", "length"),
    "max_pressure": ("maximum pressure {}", "pressure"),
    "min_velocity": ("minimum velocity {}", "velocity"),
    "max_velocity": ("maximum velocity {}", "velocity"),
}


def with_limits_named(text: str) -> str:
    """With words in place of keywords such as min_pressure."""
    return re.sub(r"\w+", lambda word: LIMIT_NAMES.get(word[0], word[0]), text)


def aims(result: Record) -> dict[str, str]:
    asked = result._request
    each = (
        f"{'maximise' if o['maximize'] else 'minimise'} {o['name']}" for o in asked["objectives"]
    )
    return {
        "aim": ", ".join(each),
        "further requirements": "; ".join(asked["constraints"]) or "none",
    }


def request(problem: Problem, first: Mapping[str, str]) -> Iterator[Element]:
    """Some `first` facts, then the network, the decisions, the limits and the loadings."""
    network = problem.network._summary()[1]
    facts = {**first, **problem._summary()[1]} | {n: network[n] for n in ("units", "head loss")}
    facts["limits"] = with_limits_named(facts["limits"])
    yield page.facts(facts | _limits_by_id(problem))
    special = [each for each in problem.loadings if each != Loading(each.name)]
    if special:
        yield tag("h3", "Loadings")
        units, said = problem.network.units, dict[frozenset, str]()
        if len(shown := special) > MOST_ROWS:  # a few of each set, such as "fire at"
            sets = groupby(special, lambda each: each.name.rpartition(" ")[0] or each.name)
            shown = [each for _, alike in sets for each in islice(alike, _FEW)][:MOST_ROWS]
        yield page.facts({each.name: _in_words(each, units, said) for each in shown})
        yield from page.cut_short(len(shown), len(special))


def _in_words(loading: Loading, units: Units, said: dict[frozenset, str]) -> str:
    """`said` has, for each long list of ids, the loading under which it stands in full."""
    plain, parts = Loading(loading.name), []
    for field, value in vars(loading).items():
        if value != getattr(plain, field, None):
            words, unit = _SETTINGS[field]
            shown = partial(_listed_once, said, loading.name)
            text = _stated(value, getattr(units, unit) if unit else "", shown)
            parts.append(
                _DECLINED[field] if value is None or value is False else words.format(text)
            )
    return "; ".join(parts)


def _listed_once(said: dict[frozenset, str], loading: str, ids: Sequence[str]) -> str:
    if len(ids) > _FEW and (first := said.setdefault(frozenset(ids), loading)) != loading:
        return f"the same {len(ids):,} as in {first!r}"
    return _all_of(ids) if len(said) <= 1 else listing(ids, _FEW)


def _all_of(ids: Sequence[str]) -> str:
    return listing(ids, MOST_ROWS)


def _stated(value: Any, unit: str = "", shown: Callable[[Sequence[str]], str] = _all_of) -> str:
    """A number, some ids, or numbers by id."""
    if isinstance(value, Mapping):
        groups: dict[float, list[str]] = {}
        for name, each in value.items():
            groups.setdefault(each, []).append(name)
        parts = (f"{_stated(x, unit)} at {shown(ids)}" for x, ids in groups.items())
        if len(groups) > _FEW:
            ends = (_stated(end(groups), unit) for end in (min, max))
            return f"{' to '.join(ends)} at {shown(list(value))}"
        return " and ".join(parts)
    if isinstance(value, Loading):
        return value.name
    if isinstance(value, tuple):
        return shown(value)
    return value if isinstance(value, str) else f"{cell(value)} {unit}".strip()


def _limits_by_id(problem: Problem) -> dict[str, str]:
    """What the problem's summary only counts."""
    units = problem.network.units
    stated = {
        LIMIT_NAMES[limit]: _stated(given, getattr(units, _SETTINGS[limit][1] or ""))
        for limit, given in problem._working.statement.limits.items()
        if isinstance(given, dict)
    }
    exempt = {
        name: None for lifted in problem._working.statement.exempt.values() for name in lifted
    }
    return stated | ({"exempt": f"junctions {listing(exempt, 200)}"} if exempt else {})


def prices(problem: Problem) -> Iterator[Element]:
    """Each price list once, under all that it prices."""
    uses: dict[tuple[tuple[str, tuple[float, ...]], ...], dict[str, None]] = {}
    for decision in problem.decisions:
        pipes = getattr(decision, "pipes", None)
        for use, columns in _price_lists(decision, problem.network.units):
            scope = f" ({listed('pipe', pipes)})" if pipes else ""
            uses.setdefault(tuple(columns.items()), {})[use + scope] = None
    for table, names in uses.items():
        headings, values = zip(*table, strict=True)
        rows = ([cell(value) for value in row] for row in zip(*values, strict=True))
        yield tag("h3", f"Price list: {'; '.join(names)}")
        yield page.table(headings, rows, words=0)


def _price_lists(decision: Any, units: Units) -> Iterator[tuple[str, dict[str, Any]]]:
    price = f"price per {units.length}"
    for field, given in vars(decision).items():
        if isinstance(given, Catalog):
            local = given._in_units(units)
            columns = {f"diameter ({units.diameter})": local.diameters, price: local.costs}
            columns |= {"roughness": local.roughness} if local.roughness else {}
            yield "size" if field == "catalog" else field, columns
        elif field == "clean" and given is not None:
            yield field, {price: given[:1], "roughness afterwards": given[1:]}
    if isinstance(decision, NewTank):
        volumes, costs = zip(*decision.costs, strict=True)
        yield "new tank, interpolated", {f"volume ({units.length}3)": volumes, "price": costs}
    elif isinstance(decision, EnlargeTank | StandbyPower):
        sizes, costs = zip(*dict(decision.costs).items(), strict=True)
        if isinstance(decision, EnlargeTank):
            yield "enlarge tank", {f"volume added ({units.length}3)": sizes, "price": costs}
        else:
            yield "generator", {"kW": sizes, "price": costs}
    elif isinstance(decision, PumpChoice):
        costs = tuple(model["cost"] for model in decision.models.values())
        yield "pump", {"model": tuple(decision.models), "price": costs}
    elif isinstance(decision, Choice):
        costs = tuple(cost for cost, _ in decision.options.values())
        yield decision.name, {"option": tuple(decision.options), "price": costs}
