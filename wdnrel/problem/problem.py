"""A network, what may be chosen in it, and the limits that the choice must meet."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Any

from wdnrel.errors import InputError, listing, number, unknown
from wdnrel.hydraulics.inp.check import check_inp
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.problem.decisions.decision import Decision
from wdnrel.problem.design import Design
from wdnrel.problem.doubts import warn_of_statement
from wdnrel.problem.loadings.binder import factors
from wdnrel.problem.loadings.loading import LIMITS, Loading, PipeOutages, checked_limits
from wdnrel.problem.network import Network
from wdnrel.problem.prices.energy import Energy
from wdnrel.problem.reach import unserved
from wdnrel.problem.working import Statement, Working
from wdnrel.support import spec
from wdnrel.support.by_id import PerElement, as_id, id_list, is_mapping, number_or_dict
from wdnrel.support.display import Summarised, counted, listed
from wdnrel.support.workers import Workers


def items_of(given: Any, kinds: Any, name: str, hint: str) -> tuple:
    """A list of `kinds`, or a single one, as a tuple."""
    items = (given,) if isinstance(given, kinds) or not isinstance(given, Iterable) else (*given,)
    for item in items:
        if isinstance(item, type) and issubclass(item, kinds):
            raise InputError(
                f"`{name}` holds the class {item.__name__}; write {item.__name__}(...)."
            )
        if not isinstance(item, kinds):
            raise InputError(f"`{name}` holds a {type(item).__name__}; {hint}")
    return items


class Problem(Summarised):
    """A design problem. It never changes once made, and can be pickled.

    Parameters
    ----------
    network
        A `Network`, or anything that `Network` takes.
    decisions
        What to choose: `Size`, `Rehabilitate`, `NewTank`, `PumpSchedule`, `Choice` and the like.
    min_pressure, min_head
        A number for the junctions that draw water, with the others kept from suction; or a dict of
        just the junctions to judge.
    max_pressure, min_velocity, max_velocity
        A number, for all junctions or all pipes, or a dict by id.
    loadings
        Conditions in which the limits hold. The default is the file's whole simulation, or all
        its patterns, repeated to show that its tanks last. It is also added if all are fires or
        outages.
    energy
        An `Energy`, to count pumping in the cost.
    """

    def __init__(
        self,
        network: Any,
        decisions: Iterable[Decision] | Decision = (),
        *,
        min_pressure: PerElement = None,
        min_head: PerElement = None,
        max_pressure: PerElement = None,
        min_velocity: PerElement = None,
        max_velocity: PerElement = None,
        loadings: Iterable[Loading | PipeOutages] | None = None,
        energy: Energy | None = None,
    ) -> None:
        limits = checked_limits(locals())
        if energy is not None and not isinstance(energy, Energy):
            raise InputError("`energy` takes wr.Energy(price, years, interest_rate).")
        loading_hint = "use wr.Loading, and unpack helpers as in [*wr.fire_flows(...)]."
        statement = Statement(
            Network(network),
            items_of(decisions, Decision, "decisions", "use wr.Size(catalog) or the like."),
            limits,
            items_of(loadings or (), Loading | PipeOutages, "loadings", loading_hint),
            energy,
        )
        self._working = Working(statement, self)
        for part in self._working.genes.parts:
            part.check()
        warn_of_statement(self._working)

    @classmethod
    def _of(cls, statement: Statement) -> Problem:
        """A problem whose statement has been checked, and warned of, before."""
        problem = cls.__new__(cls)
        problem._working = Working(statement, problem)
        return problem

    @property
    def network(self) -> Network:
        """The network as it stands, before any decision."""
        return self._working.network

    @property
    def decisions(self) -> tuple[Decision, ...]:
        """The decisions, as given."""
        return tuple(self._working.statement.decisions)

    @property
    def loadings(self) -> tuple[Loading, ...]:
        """Every loading that a design must meet."""
        return tuple(case.loading for case in self._working.cases)

    def design(self, choices: Mapping[str, Any] | None = None) -> Design:
        """A hand-made design, such as ``{"3": 406.4, "7": ("duplicate", 144), "9": "clean"}``.

        Diameters are in the network's units. What is left out stays as in the file; a pipe to be
        sized is then priced at its present diameter.
        """
        if choices is not None and not is_mapping(choices):
            raise InputError("A design's choices are a dict by id, such as {'3': 406.4}.")
        items = () if choices is None else choices.items()
        left = {k if type(k) is str else as_id(k, "design"): choice for k, choice in items}
        genes = self._working.genes.encode(left)
        for name in left:
            if name in self._working.structure.link_index:
                raise InputError(f"No decision covers {name!r}; add it to one, or leave it out.")
            known = [key for p, s in self._working.genes.shares for key in p.rows(genes[s])]
            raise unknown("id", name, known, "design")
        return Design(self._working, genes)

    def out_of_reach(self) -> dict[str, list[str]]:
        """By loading, the junctions that none of some quick trial designs brings to their limit.

        The trials are the strongest pipes, the sizes nearest the file's, and a second or two of
        variations on them. That is no proof: a search may still serve a junction named here, and
        the others may not all be served by one design.
        Empty where tanks or pumps are being chosen too, since those may yet help.
        """
        with Workers() as workers:
            return unserved(self._working, workers)

    def exempt(self, junctions: Iterable[str] | Mapping[str, Iterable[str]]) -> Problem:
        """A copy with no lower limit at some junctions: a list, or a dict of lists by loading."""
        if not isinstance(junctions, Mapping):
            names = (case.name for case in self._working.cases)
            junctions = dict.fromkeys(names, id_list(junctions, "exempt"))
        exempt = dict(self._working.statement.exempt)
        for name, lifted in junctions.items():
            key = self._working.case(name).name
            exempt[key] = list(dict.fromkeys([*exempt.get(key, ()), *id_list(lifted, "exempt")]))
        return self._of(dataclasses.replace(self._working.statement, exempt=exempt))

    def grown(self, factor: float | Mapping[str, float], year: float | None = None) -> Problem:
        """A copy whose demands, in every loading and in its designs' files, are times `factor`.

        Patterns and fire flows stay as they are. In a dict by junction, those left out keep their
        demand, and one with 0 is not there yet; see `Loading`. Break rates that have a `growth`
        are those of `year`, counted from today.
        """
        bounds = {"least": 0} if is_mapping(factor) else {"above": 0}
        growth, before = number_or_dict(factor, "growth", **bounds), self._working.statement.growth
        if isinstance(before, float) and isinstance(growth, float):
            growth *= before
        elif before is not None:
            structure = self._working.structure
            both = self._working.bind.growth * factors(growth, structure, "growth")
            growth = dict(zip(structure.junctions, both.tolist(), strict=True))
        problem = object.__new__(type(self))
        year = self._working.statement.year if year is None else number(year, "year", least=0)
        problem._working = self._working.grown(growth, year, problem)
        return problem

    def __reduce__(self) -> tuple:
        return self._of, (self._working.statement,)

    def _to_json(self) -> dict[str, Any]:
        fields = vars(self._working.statement).items()
        saved = {name: spec.to_json(value) for name, value in fields if name != "network"}
        return {"network": dataclasses.asdict(self.network._inp), **saved}

    @functools.cached_property
    def _digest(self) -> str:
        """Equal for equal problems, wherever their file lies and however its lines end."""
        given = {name: value for name, value in vars(self._working.statement).items() if value}
        given.pop("first_rules", None)  # or no saved design would equal one stated anew
        return spec.digest(given | {"network": self.network._inp.text.split()})

    @classmethod
    def _from_json(cls, saved: dict[str, Any]) -> Problem:
        statement = {k: spec.from_json(v) for k, v in saved.items() if k != "network"}
        inp = InpText(**saved["network"])
        check_inp(inp)
        return cls._of(Statement(Network(inp), **statement))

    def _summary(self) -> tuple[str, dict[str, str]]:
        units, statement, cases = self.network.units, self._working.statement, self._working.cases
        unit_of = {"pressure": units.pressure, "head": units.length, "velocity": units.velocity}
        limits = [
            f"{name} by id ({len(limit)})"
            if isinstance(limit, dict)
            else f"{name} {limit:g} {unit_of[name[4:]]}"
            for name, limit in statement.limits.items()
            if limit is not None
        ]
        own = [name for name in LIMITS if any(getattr(c.loading, name) is not None for c in cases)]
        limits += [f"{name} by loading" for name in own]
        names = [case.name for case in cases]
        if self._working.has_default and (base := cases[0].loading).duration:
            repeated = f", {base.repeat} times over" * (base.repeat > 1)
            names[0] += f" ({base.duration:g} hours{repeated})"
        facts = {
            "network": self.network._contents(),
            "decisions": listing((d._describe() for d in self.decisions), 5) or "none",
            "limits": ", ".join(limits) or "none",
            "loadings": listing(names),
        }
        if exempt := {j for lifted in statement.exempt.values() for j in lifted}:
            facts["exempt"] = counted(len(exempt), "junction")
        if (growth := statement.growth) is not None:
            facts["growth"] = f"{growth:g}" if isinstance(growth, float) else "by junction"
        if year := statement.year:
            facts["year"] = f"{year:g}"
        if statement.first_rules:
            facts["rules"] = "those of the earlier release that saved it"
        if self._working.severed:
            facts["outages that cut junctions off"] = listed("pipe", list(self._working.severed))
        if energy := statement.energy:
            facts["energy"] = energy._describe()
        return f"Problem on {self.network._inp.name}", facts
