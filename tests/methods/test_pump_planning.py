"""Planning pumps on tank volumes, with equipment and pipes."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from village import DAY, PIPES, in_wntr, village

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.hydraulics import findings
from wdnrel.methods.guided.pumping.annealing import Effort
from wdnrel.methods.guided.pumping.day import run_day
from wdnrel.methods.guided.pumping.layout import layout_of
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.pumping.volumes import LOWEST, RECOVERY, forecast, work_for
from wdnrel.problem.batch import Batch
from wdnrel.problem.export import trace_exported
from wdnrel.search.linear.reading import Load

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")

TARIFF = wr.Energy([0.05] * 8 + [0.2] * 12 + [0.05] * 4, years=20, interest_rate=0.05)
LEVELS = wr.PumpControl({"P": "T", "Q": "T"}, levels=[1.5, 2.5, 3.5, 4.5, 5.5], periods="tariff")
OWN_CONTROL = "[CONTROLS]\nLINK Q OPEN IF NODE T BELOW 3.2\nLINK Q CLOSED IF NODE T ABOVE 5\n"
FINE_DAY = wr.Loading("day", duration=24, step=0.1, tank_recovery=True, tank_reserve=1)


def planner_at(working, genes):
    layout = layout_of(working)
    return Planner(
        layout,
        run_day(layout, Batch(working, genes[None]), [Load(layout.day, working)], False),
        1e5,
        0.05,
    )


@pytest.mark.parametrize(
    ("decision", "more", "centre", "other"),
    [
        (wr.PumpSchedule(), "", {"Q": [1, 0, 1, 1, 0, 0]}, {"Q": [0, 1, 0, 1, 1, 0]}),
        (wr.PumpSchedule("P"), OWN_CONTROL, {"P": [1] * 6}, {"P": [0, 1, 1, 1, 1, 1]}),
        (
            LEVELS,
            "",
            {"P": {"start": 4.5, "stop": 5.5}, "Q": {"start": 3.5, "stop": 4.5}},
            {"P": {"start": 4.5, "stop": 5.5}, "Q": {"start": [4.5, 2.5], "stop": [5.5, 3.5]}},
        ),
    ],
)
def test_the_volumes_foretell_what_epanet_does_with_another_plan(decision, more, centre, other):
    problem = village([decision], more, loadings=[FINE_DAY], energy=TARIFF)
    layout, design = layout_of(problem._working), problem.design(other)
    model = planner_at(problem._working, problem.design(centre)._genes).model
    work, level = work_for(model), design.solve().tank_level["T"]
    forecast(model, layout.switches, layout.plan(design._genes), work)
    assert work.cost[0] == pytest.approx(design.cost, rel=0.03)
    assert work.tanks[RECOVERY, 0] == pytest.approx(level.iloc[-1] - level.iloc[0], abs=0.4)
    assert work.tanks[LOWEST, 0] == pytest.approx(level.min() - 1, abs=0.4)


@functools.cache
def planner_with_few_starts():
    working = village([wr.PumpSchedule(max_starts={"P": 1, "Q": 2})], energy=TARIFF)._working
    return planner_at(working, working.genes.strongest())


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(0, 6))
def test_annealing_keeps_the_limit_on_starts_and_the_slots_that_it_is_told_to(seed, kept):
    planner = planner_with_few_starts()
    layout, effort = planner.layout, Effort(seed, 0.1, 0.01, 0, 1, kept)
    before = planner.improved(planner.model, planner.plan, None, effort._replace(trials=0))[1]
    plan, value = planner.improved(planner.model, planner.plan, None, effort)
    assert value <= before and (plan[..., :kept] == planner.plan[..., :kept]).all()
    assert (layout.plan(layout.operated(layout.working.genes.strongest(), plan)) == plan).all()


@pytest.mark.slow
def test_a_schedule_is_close_to_the_cheapest_of_all(as_a_town):
    problem = village(
        [wr.PumpSchedule(in_order=True)], loadings=[FINE_DAY], energy=TARIFF, min_pressure=None
    )
    batch = Batch(problem._working, np.array(list(itertools.product(range(3), repeat=6))))
    result = wr.optimize(problem, seed=1, workers=1)
    assert result.success and result.stop_reason == "converged"
    assert result.best.cost <= 1.02 * batch.cost()[batch.violation() == 0].min()


def equipped(operation=LEVELS):
    models = {"new": {"curve": [(40, 55)], "efficiency": 90, "power": 30, "cost": 5000}}
    decisions = [
        wr.Rehabilitate(duplicate=PIPES),
        operation,
        wr.PumpChoice(models=models),
        wr.StandbyPower({"works": ["P", "Q"]}, costs={30: 2e4, 60: 3e4}, power=30),
    ]
    cuts = wr.power_outages(3, like=DAY, starts=[4, 10, 16])
    return village(decisions, loadings=[DAY, *cuts], energy=TARIFF)


@pytest.mark.slow
def test_pipes_equipment_and_levels_are_chosen_together_on_any_workers(tmp_path, as_a_town):
    problem, options = equipped(), {"seed": 1, "checkpoint": tmp_path / "search"}
    result = wr.optimize(problem, seed=1, workers=1)
    assert result.success and "new" in result.best.choices.values()  # it pays for itself
    head = in_wntr(result.best.to_wntr(DAY), tmp_path)[0]
    assert (head[["B", "C", "D"]] - [20, 25, 22]).min().min() >= 25 - 1e-3
    assert head["T"].iloc[-1] >= head["T"].iloc[0]

    wr.optimize(problem, workers=1, callback=lambda news: news.step == 4, **options)
    resumed = wr.optimize(problem, workers=2, **options)
    assert (resumed.designs, resumed.solves) == (result.designs, result.solves)


def richmond(name, most=3):
    return wr.Problem(
        epyt_inp(f"Richmond_{name}.inp", "exeter-benchmarks"),
        wr.PumpSchedule(max_starts=most),
        min_pressure=0,
        loadings=[wr.Loading("day", duration=24, tank_recovery=True)],
        energy=wr.Energy(years=1 / 365, interest_rate=0),
    )


def test_a_solve_that_epanet_cannot_balance_is_not_called_a_loss_of_supply():
    hours = {
        "1A": "000000000000000001111111",
        "2A": "100000010011110011111111",
        "3A": "111111111111111011111111",
        "4B": "000000001110000011110111",
        "5C": "000001100000000001000111",
        "6D": "110011111000001101111111",
        "7F": "100000000000000000000101",
    }
    problem = richmond("standard", most=None)
    design = problem.design({pump: list(map(int, each)) for pump, each in hours.items()})
    (day,) = problem._working.cases
    run = day.model.trace(design._batch.state(0, day))
    assert run.out.failed[0] and np.isfinite(run.trace.head[:-1, day.limits.floored]).all()
    assert findings.DRY not in [each.kind for each in run.findings]


@pytest.mark.slow
def test_richmonds_skeleton_is_scheduled_for_half_of_what_running_every_pump_costs():
    result = wr.optimize(richmond("skeleton"), seed=1)
    assert result.success and result.stop_reason == "converged" and result.best.cost < 11_900


@pytest.mark.parametrize(("most", "finest"), [(2_000, None), (9_000, 1 / 60), (20_000, 1 / 60)])
def test_planning_keeps_to_a_budget_of_solves(most, finest):
    day = dataclasses.replace(DAY, finest_step=finest)
    problem = village([wr.PumpSchedule()], loadings=[day], energy=TARIFF, min_pressure=None)
    assert wr.optimize(problem, seed=1, workers=1, max_solves=most).solves <= most


def test_a_front_trades_the_bill_against_the_age_of_the_water():
    problem, age = village([LEVELS], energy=TARIFF, min_pressure=None), wr.WaterAge()
    result = wr.optimize(problem, [wr.Cost(), age], seed=1, workers=1, max_solves=150_000)
    designs = sorted(result.designs, key=lambda design: design.cost)
    assert len(designs) > 1 and age(designs[-1]) < age(designs[0])


def test_a_limit_on_the_waters_age_is_met_by_planning():
    week = wr.Loading("days", duration=96, tank_recovery=True, tank_reserve=1)
    problem = village([LEVELS], energy=TARIFF, loadings=[week], min_pressure=None)
    age = wr.WaterAge()
    bound = 0.9 * age(wr.optimize(problem, seed=1, workers=1, max_solves=60_000).best)
    result = wr.optimize(problem, constraints=age <= bound, seed=1, workers=1, max_solves=300_000)
    assert result.success and age(result.best) <= bound


def test_a_plan_is_valued_at_the_worse_of_two_drifts():
    working = village([LEVELS], energy=TARIFF)._working
    planner = planner_at(working, working.genes.strongest())
    model, links = planner.wary(planner.model, 0.01, drift=0.3), planner.layout.switches
    plan, value = planner.improved(model, planner.plan, None, Effort(0, 1, 0.01, 0, 1, 0))
    penalties = []
    for lean in (-1, 1, 0):
        work = work_for(model)
        work.lean[0] = lean
        penalties.append(forecast(model, links, plan, work) - work.cost[0])
    assert np.ptp(penalties) > 0 and value == pytest.approx(work.cost[0] + max(penalties))


def test_a_run_with_negative_pressures_may_follow_one_for_the_waters_age():
    design = village([LEVELS], energy=TARIFF, min_pressure=None).design()
    before = design.solve().pressure
    wr.WaterAge()(design)
    assert before.min().min() < 0 and design.problem.design().solve().pressure.equals(before)


@pytest.mark.slow
def test_a_front_narrows_the_wide_dead_end_in_which_water_grows_old():
    spur = "[JUNCTIONS]\nE 15 1\n[PIPES]\nspur B E 400 500 110\n"  # it holds 22 hours of demand
    days = wr.Loading("days", duration=48, tank_recovery=True, tank_reserve=1)
    works = [wr.Rehabilitate(replace=PIPES), LEVELS]
    problem = village(works, spur, energy=TARIFF, loadings=[days], min_pressure=10)
    age = wr.WaterAge(above=20)
    front = wr.optimize(problem, [wr.Cost(), age], seed=1, workers=1, max_solves=150_000)
    cheapest, *_, freshest = sorted(front.designs, key=lambda design: design.cost)
    assert "spur" not in cheapest.choices and freshest.choices["spur"][0] == "replace"
    assert age(freshest) < age(cheapest) / 2


def test_a_new_pump_that_never_runs_is_not_bought(as_a_town):
    models = {"large": {"curve": [(70, 55)], "efficiency": 80, "cost": 5000}}
    decisions = [wr.PumpSchedule(), wr.PumpChoice(models=models)]
    problem = village(decisions, energy=TARIFF, min_pressure=None)
    start = problem.design({"P": [1] * 6, "Q": [0] * 6, "P_model": "large", "Q_model": "large"})
    result = wr.optimize(problem, start=start, seed=1, workers=1, max_solves=20_000)
    chosen = result.best.choices
    assert result.success and result.best.cost <= start.cost - 5000 + 100
    assert all(any(chosen[pump]) for pump in "PQ" if chosen.get(f"{pump}_model") == "large")


@pytest.mark.parametrize(("diameter", "price"), [(25, 1.0), (400, 40.0)], ids=["useless", "dear"])
def test_head_is_sought_from_other_levels_before_a_pipe(diameter, price, as_a_town):
    works = [wr.Rehabilitate(replace=wr.Catalog([diameter], [price], diameter_unit="mm")), LEVELS]
    day = wr.Loading("day", duration=24)
    low, high = ({pump: {"start": at, "stop": at + 1} for pump in "PQ"} for at in (1.5, 4.5))
    free = village(works, energy=TARIFF, loadings=[day], min_pressure=None)
    least = [free.design(each).solve().pressure["B"].min() for each in (low, high)]
    problem = village(works, energy=TARIFF, loadings=[day], min_pressure={"B": np.mean(least)})
    result = wr.optimize(problem, start=low, seed=1, workers=1, max_solves=40_000)
    assert result.success and not problem.design(low).feasible
    assert result.best.cost <= problem.design(high).cost
    assert diameter > 25 or set(result.best.choices) == {"P", "Q"}


def test_an_exported_run_has_every_column_where_the_model_has_it():
    problem = equipped()
    design = problem.design({"4": ("duplicate", 150), "P_standby": True})
    for case in problem._working.cases:
        own = case.model.trace(design._batch.state(0, case))
        exported = trace_exported(problem._working, design._genes, case)
        for ours, theirs in zip(own.out + own.trace, exported.out + exported.trace, strict=True):
            assert theirs.size == ours.size
        assert exported.trace.flow == pytest.approx(own.trace.flow, abs=0.05)
