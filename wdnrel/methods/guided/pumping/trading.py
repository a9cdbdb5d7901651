"""The stage that gives up cost for less energy or fresher water, in legs of a few rounds each."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.pumping.merit import age_measure, hours_of, is_sound, judge_of
from wdnrel.methods.guided.pumping.rounds import is_affordable, only_operates, secure, take_round
from wdnrel.methods.guided.pumping.sighting import sight
from wdnrel.methods.guided.state import Figures, Plan, Rounds, Sighting
from wdnrel.problem.measure import Cost
from wdnrel.search.patience import worth_another
from wdnrel.search.run import Run

_IDLE_ROUNDS, _MOST_ROUNDS, _IDLE_LEGS, _MOST_LEGS = 4, 12, 5, 40
# The least and the most that all the energy, and all the age, of the cheapest design are worth: as
# shares of its cost, in powers of ten.
_LEAST, _MOST = np.array([-1.4, -1.7]), np.array([0.4, 0.3])
# Steps of this size fill a square evenly. From its middle they first climb to the high prices,
# whose designs are many rounds from the cheapest.
_STRIDE = np.array([0.2451, 0.4302])
_WORTHWHILE = 3e-3  # a share of the cost
_LAST_SHARE = 0.9  # of the budget; the rest is for making the last leg's design sound


def _figures(seen: Sighting) -> Figures:
    return Figures(genes=seen["genes"], cost=seen["cost"], energy=seen["energy"], ages=seen["ages"])


def _set_weights(run: Run, rounds: Rounds, leg: int) -> None:
    place = (0.5 + leg * _STRIDE) % 1
    if not run.archive.feasible:  # a constraint is still missed
        place = np.maximum(place, min(leg / (_IDLE_LEGS - 1), 1))
    thrift, freshness = rounds["scale"] * 10 ** (_LEAST + place * (_MOST - _LEAST))
    first, age = rounds["ends"][0], age_measure(run)
    others = any(not isinstance(each, Cost) and each is not age for each in run.goals.measures)
    rounds["thrift"] = float(thrift / first["energy"]) if others and first["energy"] else 0.0
    hours = hours_of(first)
    rounds["freshness"] = float(freshness / hours) if hours else 0.0


def _begin_leg(run: Run, rounds: Rounds, leg: int) -> None:
    """With new weights, from the design so far that suits them best."""
    sound = rounds["sound"]
    assert sound is not None
    if not rounds["ends"]:
        sound["ages"] = sight(run.working, sound["genes"], False, sound, age_measure(run))["ages"]
        rounds["ends"] = [_figures(sound)]
    _set_weights(run, rounds, leg)
    judge = judge_of(run, rounds)
    seen = judge.sight(min(rounds["ends"], key=judge.worth)["genes"], False, sound)
    rounds["centre"] = rounds["best"] = seen
    rounds["steps"] = rounds["idle"] = 0
    rounds["unsecured"] = False


def trade(run: Run, state: Plan) -> bool:
    """One round. Weights only steer: the true measures judge the sound designs."""
    rounds, stage = state["rounds"], state["stage"]
    if rounds["sound"] is None or not is_affordable(run):
        return False
    if "before" not in stage:
        _begin_leg(run, rounds, stage["steps"])
        stage["before"] = run.archive.scores.copy()
    take_round(run, rounds, _WORTHWHILE)
    judge, best = judge_of(run, rounds), rounds["best"]
    if rounds["unsecured"] and judge.is_safe(best):
        stage["safe"] = best
    in_time = run.budget.share_spent < _LAST_SHARE
    if in_time and rounds["idle"] < _IDLE_ROUNDS and rounds["steps"] < _MOST_ROUNDS:
        return True
    safe = stage.pop("safe", None)
    if rounds["unsecured"] and not is_sound(best) and not only_operates(run):
        secure(run, rounds, safe)
    rounds["ends"].append(_figures(rounds["sound"]))
    gained = not np.array_equal(stage.pop("before"), run.archive.scores)
    return in_time and worth_another(stage, gained, _IDLE_LEGS) and stage["steps"] < _MOST_LEGS
