"""Pipes, equipment and operation in one search, against enumeration and against one another."""

import functools

import numpy as np
import pytest
from random_towns import NEW, fires, town
from searches import least_cost, write_every_step
from small_networks import outcome
from village import DAY, PIPES, new_tank, village

import wdnrel as wr

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")

TARIFF = wr.Energy([0.05] * 8 + [0.2] * 12 + [0.05] * 4, years=20, interest_rate=0.05)
TOWER = {"diameter": [20, 40], "min_elevation": [160, 175], "max_elevation": [180, 195]}
OPTIONAL = {
    "EnlargeTank": wr.EnlargeTank(costs={10_000: 50_000, 30_000: 90_000}),
    "NewTank": wr.NewTank(
        ["J9", "J15"], costs={1e3: 2e5, 5e4: 9e5}, riser=NEW, riser_length=100, **TOWER
    ),
    "PumpChoice": wr.PumpChoice(models={"large": {"curve": [(1200, 210)], "cost": 80_000}}, add=1),
    "Choice": wr.Choice("line", {"keep": (0, {}), "line": (9000, {"riser": {"roughness": 140}})}),
    "StandbyPower": wr.StandbyPower({"works": ["U"]}, costs={100: 30_000}, power=50),
    "PumpControl": wr.PumpControl({"U": "T"}, levels=[4, 8, 12, 16, 19]),
    "PumpSchedule": wr.PumpSchedule(duration=2, period=1),
    "ValveSetting": wr.ValveSetting(settings=[30, 50, 70]),
}
CONTROLS = {
    "timed": "[CONTROLS]\nLINK Q CLOSED AT TIME 0\nLINK Q OPEN AT TIME 8\n",
    "on levels": "[CONTROLS]\nLINK Q OPEN IF NODE T BELOW 3.2\nLINK Q CLOSED IF NODE T ABOVE 5\n",
}
HOURS = wr.Loading("hours", duration=2)


def hydrant_problem(*more):
    network = town(3, size=20, valves=1)
    loadings = [HOURS, *fires(network).loadings]
    return wr.Problem(network, [wr.Rehabilitate(duplicate=NEW), *more], loadings=loadings)


def search(problem, **options):
    result = wr.optimize(problem, **{"seed": 1, "workers": 1} | options)
    assert result.success
    return result


@functools.cache
def with_pipes_alone():
    return search(hydrant_problem(), max_solves=2500).best.cost


@pytest.mark.parametrize("kind", OPTIONAL)
def test_a_decision_that_may_be_declined_is_no_loss(kind, as_a_town):
    cost = search(hydrant_problem(OPTIONAL[kind]), max_solves=2500).best.cost
    assert 0 < cost <= 1.02 * with_pipes_alone()


@pytest.mark.parametrize("controls", CONTROLS)
def test_a_larger_main_is_laid_where_the_bill_pays_for_it(controls, request):
    if controls == "timed":  # where the derivative of the bill is enough
        request.getfixturevalue("as_a_town")
    sizes = wr.Size(wr.Catalog([150, 200, 250, 300, 400], [60, 85, 115, 150, 230]), ["1", "2", "5"])
    mains = []
    for price in (0.01, 0.1, 1.0):
        energy = wr.Energy(price, 20, 0.05)
        problem = village([sizes], CONTROLS[controls], energy=energy, min_pressure=15)
        best = search(problem).best
        assert best.cost == pytest.approx(least_cost(problem))
        mains.append(best.choices["1"])
    assert mains[0] < mains[2] or controls == "timed"  # a pump on a timer only pumps more


@pytest.mark.parametrize("pumps", [["Q"], pytest.param(["P", "Q"], marks=pytest.mark.slow)])
def test_schedules_match_enumeration_for_any_limit_on_starts(pumps, as_a_town):
    energy = wr.Energy(np.repeat([0.05, 0.3, 0.1, 0.25, 0.08, 0.2], 4).tolist(), 20, 0.05)
    costs = []
    for most in (1, 2, 3):
        schedule = wr.PumpSchedule(pumps, period=4, max_starts=most)
        problem = village([schedule], energy=energy, min_pressure=None)
        costs.append(search(problem).best.cost)
        assert costs[-1] == pytest.approx(least_cost(problem))
    assert costs[2] <= costs[1] <= costs[0]


def mixed():
    models = {"new": {"curve": [(40, 55)], "efficiency": 90, "power": 30, "cost": 5000}}
    decisions = [
        wr.Rehabilitate(duplicate=PIPES),
        new_tank(["D"]),
        wr.EnlargeTank(costs={200: 15_000, 400: 25_000}),
        wr.PumpChoice(models=models),
        wr.PumpSchedule(period=8),
    ]
    loadings = [DAY, *wr.fire_flows(["C", "D"], 30, 15)]
    return village(decisions, loadings=loadings, energy=TARIFF)


def lesser(design):
    """Each design with one work dropped, or with one pipe or tank a size smaller."""
    smaller = {150: 100, 200: 150, 250: 200, 400: 200, 8: 6, 12: 8}
    for name, work in design.choices.items():
        others = {other: each for other, each in design.choices.items() if other != name}
        if name not in ("P", "Q", "U", "W0"):
            yield others
        if isinstance(work, tuple) and work[1] in smaller:
            yield others | {name: ("duplicate", smaller[work[1]])}
        elif isinstance(work, dict) and work.get("riser") in smaller:
            yield others | {name: work | {"riser": smaller[work["riser"]]}}
        elif work == 400:
            yield others | {name: 200}


def all_at_once():
    return hydrant_problem(
        *(OPTIONAL[k] for k in ("EnlargeTank", "NewTank", "PumpChoice", "Choice"))
    )


@pytest.mark.parametrize(("make", "solves"), [(mixed, 30_000), (all_at_once, 2500)])
def test_no_work_can_be_dropped_or_made_smaller(make, solves, as_a_town):
    best = search(problem := make(), max_solves=solves).best
    tried = [problem.design(choices) for choices in lesser(best)]
    assert len(tried) > 1 and not [d.choices for d in tried if d.cost < best.cost and d.feasible]


def test_neither_workers_nor_a_pause_change_a_mixed_search(as_a_town, monkeypatch, tmp_path):
    options = {"problem": mixed(), "max_solves": 20_000}
    steps = []
    expected = outcome(search(**options, callback=lambda news: steps.append(news.step)))
    write_every_step(monkeypatch.setattr)
    options["checkpoint"] = tmp_path / "run.json"
    for step, workers in ((steps[0], 2), (steps[len(steps) // 2], 1)):
        pause = {"callback": lambda news, step=step: news.step == step}
        wr.optimize(**options | pause, seed=1, workers=workers)
    assert outcome(search(**options, workers=3)) == expected


def test_a_pump_that_is_needed_is_bought_however_small_the_bill_is_beside_it(as_a_town):
    models = {"large": {"curve": [(110, 60)], "cost": 1e8}}
    decisions = [
        wr.Rehabilitate(duplicate=PIPES),
        wr.PumpChoice(["P"], models=models, replace=False, add=1),
        wr.PumpControl(dict.fromkeys(["P", "Q", "P_add"], "T")),
    ]
    grown = wr.Loading("day", duration=24, multiplier=2.5, tank_reserve=1)
    best = search(village(decisions, loadings=[grown]), max_solves=100_000).best
    assert best.choices["P_add_model"] == "large"
