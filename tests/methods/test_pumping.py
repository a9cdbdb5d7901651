"""Planning pumps on tank volumes, with equipment and pipes."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_networks import outcome
from village import DAY, PIPES, in_wntr, village

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.hydraulics import findings
from wdnrel.methods.guided import method as guided
from wdnrel.methods.guided.pumping import rounds, trading
from wdnrel.methods.guided.pumping.layout import layout_of
from wdnrel.methods.guided.pumping.merit import Judge, is_sound, judge_of
from wdnrel.methods.guided.pumping.planner import Planner
from wdnrel.methods.guided.pumping.redesigning import _Attempt, without_idle_pumps
from wdnrel.methods.guided.pumping.sighting import sight
from wdnrel.methods.guided.pumping.volumes import LOWEST, RECOVERY, forecast, work_for
from wdnrel.problem.batch import Batch
from wdnrel.problem.export import trace_exported
from wdnrel.search.allowance import Allowance
from wdnrel.search.linear.sensitivity import CUT_OFF

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")

TARIFF = wr.Energy([0.05] * 8 + [0.2] * 12 + [0.05] * 4, years=20, interest_rate=0.05)
LEVELS = wr.PumpControl({"P": "T", "Q": "T"}, levels=[1.5, 2.5, 3.5, 4.5, 5.5], periods="tariff")
OWN_CONTROL = "[CONTROLS]\nLINK Q OPEN IF NODE T BELOW 3.2\nLINK Q CLOSED IF NODE T ABOVE 5\n"
FINE_DAY = wr.Loading("day", duration=24, step=0.1, tank_recovery=True, tank_reserve=1)


@pytest.fixture(autouse=True)
def without_walks(monkeypatch):
    monkeypatch.setattr(rounds, "_FEW", 0)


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
    model = Planner(layout, sight(problem._working, problem.design(centre)._genes), 1e5).model
    work, level = work_for(model), design.solve().tank_level["T"]
    forecast(model, layout.switches, layout.plan(design._genes), work)
    assert work.cost[0] == pytest.approx(design.cost, rel=0.03)
    assert work.tanks[RECOVERY, 0] == pytest.approx(level.iloc[-1] - level.iloc[0], abs=0.4)
    assert work.tanks[LOWEST, 0] == pytest.approx(level.min() - 1, abs=0.4)


@functools.cache
def planner_with_few_starts():
    working = village([wr.PumpSchedule(max_starts={"P": 1, "Q": 2})], energy=TARIFF)._working
    return Planner(layout_of(working), sight(working, working.genes.strongest()), 1e5)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(0, 6))
def test_annealing_keeps_the_limit_on_starts_and_the_slots_that_it_is_told_to(seed, kept):
    planner = planner_with_few_starts()
    layout, before = planner.layout, planner.improved(planner.model, planner.plan, None, 0, 0, 0)[1]
    plan, value = planner.improved(planner.model, planner.plan, None, seed, 0.1, 0.01, kept=kept)
    assert value <= before and (plan[..., :kept] == planner.plan[..., :kept]).all()
    assert (layout.plan(layout.operated(layout.working.genes.strongest(), plan)) == plan).all()


def test_a_schedule_is_close_to_the_cheapest_of_all():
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


def test_pipes_equipment_and_levels_are_chosen_together_on_any_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "_MOST_PATIENCE", 3)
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


@pytest.mark.parametrize("most", [2_000, 20_000])
def test_planning_keeps_to_a_budget_of_solves(most):
    problem = village([wr.PumpSchedule()], energy=TARIFF, min_pressure=None)
    assert wr.optimize(problem, seed=1, workers=1, max_solves=most).solves <= most


def test_a_front_trades_the_bill_against_the_age_of_the_water(monkeypatch):
    monkeypatch.setattr(trading, "_MOST_LEGS", 2)
    monkeypatch.setitem(guided._STAGES, "breed", guided._Stage(lambda run, state: False))
    problem, age = village([LEVELS], energy=TARIFF, min_pressure=None), wr.WaterAge()
    result = wr.optimize(problem, [wr.Cost(), age], seed=1, workers=1)
    designs = sorted(result.designs, key=lambda design: design.cost)
    assert len(designs) > 1 and age(designs[-1]) < age(designs[0])


def test_a_limit_on_the_waters_age_is_met_by_planning(monkeypatch):
    monkeypatch.setitem(guided._STAGES, "evolve", guided._Stage(lambda run, state: False))
    monkeypatch.setattr(trading, "_MOST_LEGS", 5)
    week = wr.Loading("days", duration=96, tank_recovery=True, tank_reserve=1)
    problem = village([LEVELS], energy=TARIFF, loadings=[week], min_pressure=None)
    age = wr.WaterAge()
    bound = 0.9 * age(wr.optimize(problem, seed=1, workers=1).best)
    result = wr.optimize(problem, constraints=age <= bound, seed=1, workers=1)
    assert result.success and age(result.best) <= bound


def test_the_volumes_foretell_the_age_in_a_tank_under_another_plan():
    days = wr.Loading("days", duration=96, step=0.25)
    problem, age = village([LEVELS], energy=TARIFF, loadings=[days]), wr.WaterAge(after=0)
    deep, shallow = (
        problem.design({"P": {"start": 4.5, "stop": 5.5}, "Q": {"start": start, "stop": 4.5}})
        for start in (1.5, 3.5)
    )
    judge = Judge(problem._working, 1e5, 0.0, 1.0, age)
    seen, day = judge.sight(deep._genes), judge.layout.day
    assert seen["ages"]["value"] == age(deep)
    model = judge.planner(seen, np.random.default_rng(0)).model
    for design in (deep, shallow):
        work = work_for(model)
        forecast(model, judge.layout.switches, judge.layout.plan(design._genes), work)
        trace = day.model.trace(design._batch.state(0, day), age=True).trace
        assert work.age[0] == pytest.approx(trace.age[-1, judge.layout.tanks[0]], rel=0.15)


def test_a_plan_is_valued_at_the_worse_of_two_drifts():
    working = village([LEVELS], energy=TARIFF)._working
    planner = Planner(layout_of(working), sight(working, working.genes.strongest()), 1e5)
    model, links = planner.wary(planner.model, 0.01, drift=0.3), planner.layout.switches
    plan, value = planner.improved(model, planner.plan, None, 0, 1, 0.01)
    penalties = []
    for lean in (-1, 1, 0):
        work = work_for(model)
        work.lean[0] = lean
        penalties.append(forecast(model, links, plan, work) - work.cost[0])
    assert np.ptp(penalties) > 0 and value == pytest.approx(work.cost[0] + max(penalties))


def test_cuts_that_begin_from_the_sighted_day_fare_as_in_a_run_of_their_own():
    problem = equipped()
    design = problem.design({"P_standby": True})
    seen, cuts = sight(problem._working, design._genes), layout_of(problem._working).cuts
    alone = cuts.model.run(design._batch.state(0, cuts))
    floored = cuts.limits.floored
    assert seen["junctions"][1, floored] == pytest.approx(
        cuts.limits.margins(alone)[0].clip(-CUT_OFF)
    )


def test_a_run_with_negative_pressures_may_follow_one_for_the_waters_age():
    design = village([LEVELS], energy=TARIFF, min_pressure=None).design()
    before = design.solve().pressure
    wr.WaterAge()(design)
    assert before.min().min() < 0 and design.problem.design().solve().pressure.equals(before)


def test_a_front_narrows_the_wide_dead_end_in_which_water_grows_old(monkeypatch):
    monkeypatch.setattr(trading, "_MOST_LEGS", 1)
    monkeypatch.setitem(guided._STAGES, "breed", guided._Stage(lambda run, state: False))
    monkeypatch.setattr(rounds, "_FEW", 0)  # as in a town, where walks are too slow to help
    spur = "[JUNCTIONS]\nE 15 1\n[PIPES]\nspur B E 400 500 110\n"  # it holds 22 hours of demand
    days = wr.Loading("days", duration=48, tank_recovery=True, tank_reserve=1)
    works = [wr.Rehabilitate(replace=PIPES), LEVELS]
    problem = village(works, spur, energy=TARIFF, loadings=[days], min_pressure=10)
    age = wr.WaterAge(above=20)
    front = wr.optimize(problem, [wr.Cost(), age], seed=1, workers=1)
    cheapest, *_, freshest = sorted(front.designs, key=lambda design: design.cost)
    assert "spur" not in cheapest.choices and freshest.choices["spur"][0] == "replace"
    assert age(freshest) < age(cheapest) / 2


def test_the_energy_that_more_flow_saves_counts_in_full():
    working = village([LEVELS], energy=TARIFF, min_pressure=None)._working
    seen, worth = sight(working, working.genes.strongest()), []
    for thrift in (1e3, 2e3):  # so dear that nothing else matters
        planner = Planner(layout_of(working), seen, 1.0, thrift)
        worth.append(planner.worth_of_flow(planner.model, planner.plan, 0, 0))
    assert worth[0].min() > planner.scale
    assert worth[1] == pytest.approx(2 * worth[0], rel=0.05)


def test_the_last_hour_of_old_water_is_worth_more_than_the_first():
    designs = [{"cost": 0, "energy": 0, "ages": {"value": age}} for age in range(5)]
    working = village([LEVELS], energy=TARIFF)._working
    worth = [*map(Judge(working, 1e5, 0.0, 1.0, wr.WaterAge(), designs[-1]).worth, designs)]
    gains = np.diff(worth)
    assert worth[0] == 0 and (gains > 0).all() and (np.diff(gains) < 0).all()


def test_a_trade_shuns_water_that_is_nearly_too_old():
    design = village([LEVELS], energy=TARIFF).design()
    oldest, working = wr.WaterAge("max", after=0)(design), design.problem._working
    nearly, well = (wr.WaterAge(above=share * oldest, after=0) for share in (1.01, 1.1))
    steered = [sight(working, design._genes, age=age)["ages"]["value"] for age in (nearly, well)]
    assert nearly(design) == 0 and steered[0] > 0 and steered[1] == 0


def test_a_high_price_on_energy_does_not_make_a_lack_of_head_cheap():
    working = village([LEVELS], energy=TARIFF, min_pressure=200)._working
    seen, shares = sight(working, working.genes.strongest()), []
    for thrift in (1.0, 100.0):
        judge = Judge(working, seen["cost"], thrift, 0.0, None, seen)
        shares.append(judge.merit(seen) / judge.worth(seen))
    assert shares[0] > 1 and shares[1] == pytest.approx(shares[0])


@pytest.mark.parametrize("backed", [False, True])
def test_a_new_pump_that_never_runs_is_bought_only_for_a_power_cut(backed):
    problem, hours = equipped(wr.PumpSchedule()), {"P": [1] * 6, "Q": [0] * 6}
    design = problem.design(hours | {"P_model": "new", "Q_model": "new", "Q_standby": backed})
    judge = Judge(problem._working, 1e5, 0.0, 0.0, None)
    seen = judge.sight(design._genes)
    after = without_idle_pumps(judge, seen)
    assert seen["cost"] - after["cost"] == pytest.approx(0 if backed else 5000, abs=1)


def test_a_design_is_made_sound_without_its_idle_pump():
    models = {"large": {"curve": [(70, 55)], "efficiency": 80, "cost": 5000}}
    decisions = [wr.PumpSchedule(), wr.PumpChoice(models=models)]
    problem = village(decisions, energy=TARIFF, min_pressure=None)
    design = problem.design({"P": [1] * 6, "Q": [0] * 6, "P_model": "large", "Q_model": "large"})
    judge = Judge(problem._working, 1e5, 0.0, 0.0, None)
    seen = judge.sight(design._genes)
    after = _Attempt(judge, 1, Allowance(np.inf, np.inf, [])).secured(seen)
    assert after["thorough"] and not after["violation"]
    assert seen["cost"] - after["cost"] == pytest.approx(5000, abs=100)


def short_of_head(diameter, price):
    """An attempt on a design whose levels are too low, with one size of pipe on offer."""
    works = [wr.Rehabilitate(replace=wr.Catalog([diameter], [price], diameter_unit="mm")), LEVELS]
    day = wr.Loading("day", duration=24)
    low, high = ({pump: {"start": at, "stop": at + 1} for pump in "PQ"} for at in (1.5, 4.5))
    free = village(works, energy=TARIFF, loadings=[day], min_pressure=None)
    least = [free.design(each).solve().pressure["B"].min() for each in (low, high)]
    problem = village(works, energy=TARIFF, loadings=[day], min_pressure={"B": np.mean(least)})
    judge = Judge(problem._working, 1e5, 0.0, 0.0, None)
    seen = judge.sight(problem.design(low)._genes)
    assert seen["violation"] and seen["tanks"].min() >= 0
    return _Attempt(judge, 1, Allowance(np.inf, np.inf, [])), seen


def test_head_that_no_pipe_can_buy_is_sought_from_a_new_plan():
    attempt, seen = short_of_head(25, 1.0)
    after = attempt.secured(seen)
    assert after["thorough"] and not after["violation"]


def test_other_levels_are_tried_before_a_dear_pipe():
    attempt, seen = short_of_head(400, 40.0)
    piped, spared = attempt.secured(seen), attempt.secured(seen, sparingly=True)
    assert is_sound(piped) and is_sound(spared)
    pipes = len(attempt._judge.working.pipes.sizes)
    assert piped["genes"][:pipes].any() and not spared["genes"][:pipes].any()


def test_a_trade_on_levels_pays_to_keep_water_in_hand():
    working = village([LEVELS], energy=TARIFF, min_pressure=None)._working
    seen = sight(working, working.genes.strongest()) | {"violation": 0.0}
    brink, spare = (seen | {"tanks": np.full((4, 1), metres)} for metres in (0.001, 0.2))
    for_cost, trading_off = (Judge(working, 1e5, thrift, 0.0, None) for thrift in (0.0, 1.0))
    assert for_cost.merit(brink) == for_cost.merit(spare)
    assert trading_off.merit(brink) > trading_off.merit(spare) == trading_off.worth(spare)
    assert trading_off.is_safe(spare) and not trading_off.is_safe(brink)


def with_a_dead_end():
    works = [wr.Rehabilitate(replace=PIPES), LEVELS]
    days = wr.Loading("days", duration=48, tank_reserve=1)
    spur = "[JUNCTIONS]\nE 15 1\n[PIPES]\nspur B E 400 500 110\n"
    return village(works, spur, energy=TARIFF, loadings=[days], min_pressure=10)


def test_a_trade_that_cannot_be_made_sound_falls_back_on_a_safe_one(monkeypatch):
    """Its best design is spoilt just before it is tried, and no new plan is made."""
    problem = with_a_dead_end()

    def secure(run, state, safe):
        with monkeypatch.context() as patch:
            patch.setattr(_Attempt, "_replanned", lambda self, seen, sparingly: seen)
            patch.setattr(_Attempt, "with_other_levels", lambda self, seen: seen)
            state["best"] = sight(run.working, 0 * state["best"]["genes"])
            assert state["best"]["violation"]
            rounds.secure(run, state, safe)

    monkeypatch.setattr(trading, "secure", secure)
    monkeypatch.setattr(trading, "_MOST_LEGS", 1)
    monkeypatch.setitem(guided._STAGES, "breed", guided._Stage(lambda run, state: False))
    front = wr.optimize(problem, [wr.Cost(), wr.WaterAge(above=20)], seed=1, workers=1)
    assert any("spur" in design.choices for design in front.designs)


def test_a_front_resumes_in_the_middle_of_a_trade(monkeypatch, tmp_path):
    def run(**options):
        goals = [wr.Cost(), wr.WaterAge(above=20)]
        return outcome(wr.optimize(problem, goals, seed=1, workers=1, **options))

    def take_round(run, state, worthwhile):
        has_fallback.append(state["unsecured"] and judge_of(run, state).is_safe(state["best"]))
        return rounds.take_round(run, state, worthwhile)

    problem, has_fallback, path = with_a_dead_end(), [], tmp_path / "search"
    monkeypatch.setattr(trading, "_MOST_LEGS", 1)
    monkeypatch.setitem(guided._STAGES, "breed", guided._Stage(lambda run, state: False))
    expected = run()
    monkeypatch.setattr(trading, "take_round", take_round)
    run(checkpoint=path, callback=lambda news: any(has_fallback))
    assert any(has_fallback) and run(checkpoint=path) == expected


def test_an_exported_run_has_every_column_where_the_model_has_it():
    problem = equipped()
    design = problem.design({"4": ("duplicate", 150), "P_standby": True})
    for case in problem._working.cases:
        own = case.model.trace(design._batch.state(0, case))
        exported = trace_exported(problem._working, design._genes, case)
        for ours, theirs in zip(own.out + own.trace, exported.out + exported.trace, strict=True):
            assert theirs.size == ours.size
        assert exported.trace.flow == pytest.approx(own.trace.flow, abs=0.05)
