"""Restate in EPANET's terms what only WNTR's own simulator honours, and its writer would drop."""

from __future__ import annotations

import copy
import math
from typing import Any

from wdnrel.errors import InputError
from wdnrel.hydraulics.clock import DAY

_GRAVITY = 9.81  # as in WNTR's leaks


def in_epanet_terms(model: Any) -> Any:
    """A copy of a WaterNetworkModel that means the same when it is written as an INP file."""
    model = copy.deepcopy(model)
    for restate in (_restate_leaks, _restate_patterns, _restate_controls):
        restate(model)
    for _, pipe in model.pipes():
        pipe.check_valve = pipe.check_valve and pipe.initial_status.name != "Closed"
    options = model.options.hydraulic
    for name, junction in model.junctions() if options.demand_model in ("PDA", "PDD") else ():
        for limit in ("minimum_pressure", "required_pressure", "pressure_exponent"):
            if getattr(junction, limit) not in (None, getattr(options, limit)):
                raise InputError(
                    f"Junction {name!r} of the WNTR model has its own {limit}, and EPANET has one "
                    "for all junctions; set it to None, and give it in options.hydraulic."
                )
    return model


def _restate_leaks(model: Any) -> None:
    """A leak that runs throughout is an emitter."""
    switches: dict[str, list[bool]] = {}
    for _, control in model.controls():
        for action in control.actions():
            node, attribute = action.target()
            if attribute == "leak_status":
                from_start = action._value and str(control.condition) == "SYSTEM TIME IS 00:00:00"
                switches.setdefault(node.name, []).append(from_start)
    for name, from_start in switches.items():
        node, exponent = model.get_node(name), model.options.hydraulic.emitter_exponent
        if not all(from_start) or node.node_type != "Junction" or exponent != 0.5:
            raise InputError(
                f"EPANET cannot solve the WNTR model's leak at {name!r}. Put it at a junction, "
                "with start_time=0, no end_time and an emitter exponent of 0.5, or remove it."
            )
        coefficient = node.leak_discharge_coeff * node.leak_area * math.sqrt(2 * _GRAVITY)
        node.emitter_coefficient = (node.emitter_coefficient or 0) + coefficient


def _restate_patterns(model: Any) -> None:
    """Spell out those that are interpolated or do not wrap, as the simulator reads them."""
    times = model.options.time
    step = period = int(times.pattern_timestep)
    if times.pattern_interpolation:
        step = math.gcd(period, int(times.hydraulic_timestep))
    for _, pattern in model.patterns():
        end = period * len(pattern.multipliers)
        if not pattern.wrap:
            end = max(end, int(times.pattern_start + times.duration) + 1)
        pattern.multipliers = [pattern.at(seconds) for seconds in range(0, end, step)]
    times.pattern_timestep = step


def _restate_controls(model: Any) -> None:
    """A simple control is written as one at a time, each day, or on a level or a pressure."""
    from wntr.network import controls

    for name, control in list(model.controls()):
        condition, actions = control.condition, control.actions()
        tested = getattr(condition, "_source_attr", None)
        if control.epanet_control_type.name == "rule":
            control.update_condition(_premises(condition, name, model.options.time))
        elif (moments := _moments(condition, model.options.time)) is not None:
            model.remove_control(name)
            for seconds in moments:
                once = controls.SimTimeCondition(model, "=", seconds)
                model.add_control(f"{name} at {seconds}", controls.Control(once, *actions))
        elif tested == "head" and hasattr(condition._source_obj, "elevation"):
            condition._threshold -= condition._source_obj.elevation
        elif tested not in ("level", "pressure") and not hasattr(condition, "_repeat"):
            premises = _premises(condition, name, model.options.time)
            model.remove_control(name)
            model.add_control(name, controls.Rule(premises, actions, name=name.replace(" ", "_")))


def _premises(condition: Any, rule: str, times: Any) -> Any:
    """A condition with no AND inside an OR, since EPANET has no brackets and binds OR first."""
    from wntr.network.controls import AndCondition, OrCondition

    if _moments(condition, times) is not None:
        raise InputError(
            f"Rule {rule!r} of the WNTR model tests a simulation time that repeats, or a time of "
            "day that does not. EPANET has neither; use the other kind of condition."
        )
    if not isinstance(condition, AndCondition | OrCondition):
        return condition
    sides = [_premises(c, rule, times) for c in (condition._condition_1, condition._condition_2)]
    for both, other in (sides, sides[::-1]):
        if isinstance(condition, OrCondition) and isinstance(both, AndCondition):
            halves = (OrCondition(c, other) for c in (both._condition_1, both._condition_2))
            return _premises(AndCondition(*halves), rule, times)
    return type(condition)(*sides)


def _moments(condition: Any, times: Any) -> list[int] | None:
    """The seconds at which a timed condition holds; None for any other, or if EPANET knows it."""
    if not hasattr(condition, "_repeat"):
        return None
    first, every = condition._threshold, DAY if condition._repeat is True else condition._repeat
    if hasattr(condition, "_first_day"):  # by the time of day
        if every and not condition._first_day:
            return None
        first += condition._first_day * DAY - times.start_clocktime
    elif not every:
        return None
    moments = range(int(first), int(times.duration) + 1, int(every)) if every else [int(first)]
    return [seconds for seconds in moments if seconds >= 0]
