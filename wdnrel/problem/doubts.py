"""Warn, as a problem is stated, where it may not mean what its author thinks."""

from __future__ import annotations

from wdnrel.errors import listing, warn
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.rules import rules_of
from wdnrel.problem.decisions.pump_control import ControlPart, PumpControl
from wdnrel.problem.decisions.pump_schedule import PumpSchedule, SchedulePart
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.default import has_storage
from wdnrel.problem.loadings.loading import LIMITS
from wdnrel.problem.working import Working
from wdnrel.support.display import listed


def warn_of_statement(working: Working) -> None:
    """One warning for each kind of doubt, however many loadings share it."""
    if severed := working.severed:
        losses = [f"{p} cuts off {listed('junction', j)}" for p, j in severed.items()]
        warn(
            f"No design survives the loss of {listed('pipe', list(severed))}: "
            f"{'; '.join(losses[:3])}. Junctions that are cut off have no limit in that "
            "outage. Allow duplicates to protect them, or leave those pipes out."
        )
    _warn_of_endless_tanks(working)
    _warn_of_idle_limits(working)
    warn_of_cases(working, working.cases)


def warn_of_cases(working: Working, cases: list[Case]) -> None:
    """The doubts that apply to loadings outside the problem too."""
    _warn_of_pressure_driven(working, cases)
    _warn_of_rules(working, cases)


def warn_of_least_cost(working: Working) -> None:
    """Where the cheapest way to run the pumps would mean nothing."""
    decisions, case = working.statement.decisions, working.energy_case
    operated = [isinstance(each, PumpSchedule | PumpControl) for each in decisions]
    if not any(operated):
        return
    if case is None and all(operated):
        warn("Every design costs 0, since pumping has no price; give the Problem an energy=.")
    elif case is not None and not case.extended:
        warn(
            f"Energy(loading=) names {case.name!r}, a single moment, so pumping at other hours is "
            "free. Leave that out, and a whole period is priced."
        )


def _warn_of_endless_tanks(working: Working) -> None:
    at_stake = working.has_default and len(working.genes.parameters)
    moment = not (working.statement.first_rules or any(c.extended for c in working.implicit))
    if at_stake and moment and has_storage(working.model, working.network._model.structure):
        warn(
            "The file is steady, and cannot keep all its tanks filled even with the largest pipes, "
            "so it is judged as one moment, in which no tank runs out. Give it demand patterns; "
            "or, to design for one moment alone, give loadings=[wr.Loading('peak')]."
        )


def _warn_of_idle_limits(working: Working) -> None:
    for case in {id(c.limits): c for c in working.cases[::-1] if not c.loading.closed}.values():
        stated = dict(working.statement.limits) | {
            name: limit for name in LIMITS if (limit := getattr(case.loading, name)) is not None
        }
        for name in case.limits.idle(stated):
            warn(
                f"{name} applies to no {'pipe' if 'velocity' in name else 'junction'} in "
                f"loading {case.name!r}, so any design meets it. Give it as a dict by id"
                + "; one number covers only junctions that draw water" * name.startswith("min_p")
                + "."
            )
            return


def _warn_of_pressure_driven(working: Working, cases: list[Case]) -> None:
    structure = working.structure
    kind, _, full, _ = structure.demand_model
    if kind != codes.PRESSURE_DRIVEN:
        return
    ground = structure.elevation[: structure.junction_count]
    enough = ground + (full - 1e-6) / structure.pressure_per_head
    names = []
    for case in (each for each in cases if each.model.structure.demand_model[0] == kind):
        drawing = (case.demand + case.extra_flow > 0) & ~case.cut_off()
        if (case.limits.floor < enough)[drawing].any():
            names.append(case.name)
    if names:
        warn(
            f"The file is pressure-driven, with full delivery at {full:g} "
            f"{structure.units.pressure}; a design that meets a lower limit may deliver less "
            f"than the demand (in {listing(map(repr, names), 3)}). Raise "
            "min_pressure, or set DEMAND MODEL DDA in the file."
        )


def _warn_of_rules(working: Working, cases: list[Case]) -> None:
    rules = [rule for rule in rules_of(InpEditor(working.network._inp)) if rule.enabled]
    parts = [part for part, _ in working.genes.shares]
    # These decisions replace the file's rules.
    decided = {pump for part in parts if isinstance(part, SchedulePart) for pump in part.pumps}
    decided |= {s.link for part in parts if isinstance(part, ControlPart) for s in part.switches}
    for case in cases:
        late, name = case.clock.start > 0, repr(case.name)
        if case.extended:
            missed = [rule for rule in rules if late and rule.heeds_state and rule.heeds_time]
            why = f"Loading {name} starts late, and misses what rules did before to"
            cure = "start it at time 0"
        else:
            missed = [rule for rule in rules if rule.heeds_state or not late]
            why = f"EPANET applies no rules in a snapshot, so loading {name} ignores those on"
            cure = "give the loading a duration; only `feasible` and searches heed them"
        held = {*case.loading.closed, *case.loading.running, *decided}
        if links := dict.fromkeys(k for rule in missed for k in rule.links if k not in held):
            warn(
                f"{why} {listed('link', list(links))}. Say how they stand with "
                f"wr.Loading(closed=, running=), or {cure}."
            )
            return
