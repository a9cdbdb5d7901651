"""With no options, a design that is called feasible holds when its file is run in plain EPANET."""

import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from plain_epanet import PRESSURE, shipped
from pumped_town import plain_run
from saved_searches import DATA
from small_networks import head_loss, star, written

import wdnrel as wr
from wdnrel.problem.batch import Batch

FAULTS = DATA / "faults"
MILLIMETRES = [50, 100, 150, 200, 250, 300, 400]
CATALOG = wr.Catalog(MILLIMETRES, [20, 40, 62, 90, 125, 160, 250], roughness=130)
YEAR = wr.Energy(0.1, years=1, interest_rate=0)
DURATION, HYDRAULIC_STEP = 0, 1


def best_of(name, pipes=None, **given):
    problem = wr.Problem(FAULTS / f"{name}.inp", wr.Size(CATALOG, pipes), **given)
    result = wr.optimize(problem, seed=1, workers=1, max_solves=100_000)
    assert result.success
    return result.best


def plain_pressures(design, folder, seconds=None, loading=None, days=None):
    def change(project):
        if seconds:
            project.settimeparam(HYDRAULIC_STEP, seconds)
        if days:
            project.settimeparam(DURATION, 86400 * days)

    design.write_inp(folder / "out.inp", loading)
    return plain_run(folder / "out.inp", PRESSURE, change)[0]


def limits_missed(design):
    return set(design.violations["limit"])


@pytest.mark.parametrize(
    ("name", "pipes", "junction", "least"),
    [
        ("snapshot_drains_tank", None, "A", 30),
        ("snapshot_ignores_rules", ["1"], "A", 30),
        ("emitter_starved", None, "Sprinklers", 30),
        ("high_point_in_vacuum", None, "Hill", 0),
    ],
)
def test_the_cheapest_design_holds_in_plain_epanet(name, pipes, junction, least, tmp_path):
    best = best_of(name, pipes, min_pressure=30)
    assert plain_pressures(best, tmp_path, 60)[junction].min() >= least


def test_the_end_of_a_step_is_judged(tmp_path):
    day = {"name": "day", "duration": 24, "tank_recovery": True}
    for finest, size, holds in ((1 / 60, 250, True), (None, 200, False)):
        loadings = [wr.Loading(**day, finest_step=finest)]
        best = best_of("coarse_step_flatters", ["1"], min_pressure=28, loadings=loadings)
        assert best.choices == {"1": size}
        assert (plain_pressures(best, tmp_path, 60)["A"].min() >= 28) == holds
        assert bool(best._working.cases[0].refinements) == holds


@pytest.mark.parametrize("flow", [20, 40])
def test_a_fire_cannot_lean_on_a_link_that_a_rule_shuts(flow):
    """The rule shuts the emergency link unless more than 50 L/s is drawn, 20 of them always."""
    fires = [wr.Loading(name, extra_flow={"A": flow}) for name in ("fire", "again")]
    with pytest.warns(wr.WdnrelWarning, match="no rules in a snapshot"):
        problem = wr.Problem(
            FAULTS / "snapshot_ignores_rules.inp",
            wr.Size(CATALOG, ["1"]),
            min_pressure=30,
            loadings=fires,
        )
    lean = problem.design({"1": 150})
    assert set(lean.violations["loading"]) == ({"fire", "again"} if flow == 20 else set())
    assert wr.optimize(problem, seed=1, workers=1).best.choices == {"1": 200 if flow == 20 else 150}


def test_patterns_count_in_a_file_with_no_duration():
    fire = wr.fire_flows(["A"], 1, 0)
    problem = wr.Problem(FAULTS / "no_duration_means_hour_zero.inp", min_pressure=30, loadings=fire)
    design = problem.design()
    for loading, flow in ((None, 0.036), ("fire at A", 0.037)):
        expected = 50 - 10.667 * 1000 * flow**1.852 / (130**1.852 * 0.15**4.871)
        assert design.solve(loading).pressure["A"] == pytest.approx(expected, abs=0.02)
    assert design.violations[["loading", "time"]].values.tolist() == [["base", "12:00"]]


def test_each_consumer_has_its_own_peak_and_the_night_its_high_pressure(tmp_path):
    text = star(["40 most", "30 other"]) + "[PATTERNS]\nmost 1 0.1\nother 0.1 1\n"
    limits = {"min_pressure": {"J1": 59}, "max_pressure": {"J0": 59}}
    missed = wr.Problem(written(tmp_path, text), **limits).design().violations
    assert missed["value"].tolist() == pytest.approx(60 - head_loss([30, 4]), abs=1e-3)


def test_a_tank_that_drains_slowly_is_missed_by_degrees(tmp_path):
    text = (FAULTS / "snapshot_drains_tank.inp").read_text().replace("5 12 0", "5 200 0")
    problem = wr.Problem(written(tmp_path, text), wr.Size(CATALOG, ["1"]), min_pressure=30)
    designs = [problem.design({"1": size}) for size in (50, 100, 150, 200)]
    assert plain_pressures(designs[0], tmp_path)["A"].min() > 30
    missed = Batch(problem._working, np.array([each._genes for each in designs])).violation()
    assert missed[0] > missed[1] > missed[2] > missed[3] == 0
    assert limits_missed(designs[0]) == {"tank drains"}


@pytest.mark.parametrize("main", ["200", "1"])
def test_a_steady_file_must_keep_its_tank_filled_if_it_can(main, tmp_path):
    text = (FAULTS / "snapshot_drains_tank.inp").read_text().replace("3000 200", f"3000 {main}")
    path = written(tmp_path, text.replace("20 day", "20").replace("24:00", "0"))
    problem = wr.Problem(path, wr.Size(CATALOG, ["1"]), min_pressure=30)
    assert problem.design({"1": 200}).feasible
    assert set(problem.design({"1": 50}).violations["loading"]) == {"refilling"}


def steady(folder, level=3, more="[STATUS]\nP CLOSED", width=14):
    """A pump on level controls, and a tank that serves the town while it rests."""
    text = f"""[JUNCTIONS]\nS 0 0\nA 10 24\n[RESERVOIRS]\nR 10\n[TANKS]\nT 50 {level} 0 6 {width} 0
[PIPES]\n1 S A 1500 250 130\n2 T A 200 200 130\n[PUMPS]\nP R S HEAD c\n[CURVES]\nc 45 55
[CONTROLS]\nLINK P OPEN IF NODE T BELOW 2\nLINK P CLOSED IF NODE T ABOVE 5.5
[OPTIONS]\nUNITS LPS\n{more}\n"""
    return written(folder, text)


@pytest.mark.parametrize(("level", "more"), [(3, "[STATUS]\nP CLOSED"), (6, "")])
def test_a_steady_file_whose_pump_rests_at_first_must_keep_its_tank(level, more, tmp_path):
    problem = wr.Problem(steady(tmp_path, level, more), wr.Size(CATALOG, ["1"]), min_pressure=30)
    for size, holds in ((50, False), (200, True)):
        design = problem.design({"1": size})
        assert design.feasible == holds
        assert (plain_pressures(design, tmp_path, days=5)["A"].min() > 30) == holds
    with pytest.raises(wr.InputError, match="a snapshot"):
        wr.optimize(problem, method=wr.methods.SplitPipe())


def test_a_steady_file_that_must_draw_on_a_tank_is_told_so(tmp_path):
    path = steady(tmp_path, more="[TANKS]\nU 90 3 0 6 14 0\n[PIPES]\n3 U A 900 100 130")
    with pytest.warns(wr.WdnrelWarning, match="judged as one moment"):
        wr.Problem(path, wr.Size(CATALOG, ["1"]), min_pressure=30)


# 24 L/s at 75% for a year, lifted 44 m to the tank and 5 m more against friction, at 0.1 a kWh.
STEADY_BILL = 9.81 * 0.024 * 49 / 0.75 * 8760 * 0.1


@pytest.mark.parametrize("loadings", [None, [wr.Loading("peak")]])
@pytest.mark.parametrize("more", ["[STATUS]\nP CLOSED", ""])
def test_a_steady_file_is_billed_for_its_pump_s_whole_cycle(loadings, more, tmp_path):
    path = steady(tmp_path, 5, more, width=40)
    billed = wr.Problem(path, loadings=loadings, energy=YEAR).design()
    assert billed.cost == pytest.approx(STEADY_BILL, rel=0.1)
    unpriced = wr.Problem(path, loadings=loadings).design()
    assert wr.Emissions(energy=0.1, years=1)(unpriced) == pytest.approx(billed.cost)


def test_a_day_on_stored_water_is_not_free_of_emissions(tmp_path):
    day = wr.Loading("day", duration=24)
    problem = wr.Problem(steady(tmp_path, 5, width=40), wr.PumpSchedule(period=12), loadings=[day])
    emissions = wr.Emissions(energy=0.1, years=1)
    assert emissions(problem.design({"P": [0, 0]})) == np.inf
    assert emissions(problem.design({"P": [1, 0]})) == pytest.approx(STEADY_BILL, rel=0.1)


def test_the_order_of_loadings_does_not_change_the_bill(tmp_path):
    day, path = wr.Loading("day", duration=24), steady(tmp_path)
    others = [wr.Loading("low", multiplier=0.5, duration=24), wr.Loading("evening", duration=2)]
    orders = [day], [day, *others], [*others, day], [others[1], day]
    assert len({wr.Problem(path, loadings=each, energy=YEAR).design().cost for each in orders}) == 1


def test_a_file_that_cannot_hold_its_tank_is_told_so_with_the_cure(tmp_path):
    text = (FAULTS / "snapshot_drains_tank.inp").read_text().replace("R 70", "R 45")
    problem = wr.Problem(written(tmp_path, text), wr.Size(CATALOG), min_pressure=10)
    with pytest.warns(wr.WdnrelWarning, match="tank T.*loadings="):
        result = wr.optimize(problem, seed=1, workers=1, max_solves=3000)
    assert not result.success and "tank T" in result.message and "loadings=" in result.message


@pytest.mark.parametrize(
    ("more", "limits", "said"),
    [
        ([], {"min_pressure": 400}, "the lower limit at junctions"),
        ([wr.PumpSchedule(period=6)], {"min_pressure": 400}, "the lower limit at junctions"),
        ([], {"max_pressure": 20}, "max_pressure at junctions"),
    ],
)
def test_a_limit_out_of_reach_does_not_use_up_the_budget(more, limits, said):
    sizes = wr.Size(wr.Catalog([8, 12, 18], [1, 2, 3]))
    problem, method = (
        wr.Problem(shipped("Net1.inp"), [sizes, *more], **limits),
        wr.methods.GA(population=20, generations=10**6),
    )
    with pytest.warns(wr.WdnrelWarning, match=said):
        result = wr.optimize(problem, method=method, seed=1, workers=1, max_solves=2_000_000)
    assert not result.success and result.solves < 400_000


def test_a_head_above_every_source_is_refused_over_a_period_too():
    problem = wr.Problem(FAULTS / "snapshot_drains_tank.inp", wr.Size(CATALOG), min_head=71)
    assert wr.optimize(problem, seed=1, workers=1).stop_reason == "impossible"


@pytest.mark.parametrize("loadings", [None, [wr.Loading("peak")]])
def test_a_bill_is_for_a_whole_day(loadings):
    path = FAULTS / "energy_priced_in_snapshot.inp"
    cost = wr.Problem(path, loadings=loadings, energy=YEAR).design().cost
    assert cost == pytest.approx(9.81 * 0.020 * 39.5 / 0.75 * 8760 * 0.1, rel=0.06)


@pytest.mark.parametrize("loadings", [None, [wr.Loading("day", duration=24)]])
def test_a_bill_is_for_a_day_that_can_be_repeated(loadings):
    given = {"min_pressure": 20, "loadings": loadings, "energy": YEAR}
    problem = wr.Problem(FAULTS / "bill_drains_tank.inp", wr.PumpSchedule(period=6), **given)
    designs = [problem.design({"P": list(each)}) for each in np.ndindex(2, 2, 2, 2)]
    least = min(design.cost for design in designs if design.feasible)
    assert least >= 9.81 * 0.020 * 35 / 0.75 * 8760 * 0.1


def test_a_suction_that_no_design_lifts_leaves_the_file_solvable(tmp_path):
    text = "[JUNCTIONS]\nS 12 0\nA 10 20\n[RESERVOIRS]\nR 10\n[PIPES]\n1 R S 200 200 130\n"
    text += "[PUMPS]\nP S A HEAD c\n[CURVES]\nc 20 90\n[OPTIONS]\nUNITS LPS\n"
    problem = wr.Problem(written(tmp_path, text), wr.Size(CATALOG), min_pressure=20)
    assert problem.design({"1": 150}).feasible
    assert problem.design({"1": 100}).violations["element"].tolist() == ["S"]


def test_a_measure_of_service_leaves_out_junctions_that_draw_nothing():
    design = wr.Problem(FAULTS / "high_point_in_vacuum.inp", min_pressure=30).design()
    robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
    assert [list(c.limits.floored) for c in robustness._cases(design._working)] == [[1]]


def test_a_valve_may_be_set_at_the_limit():
    path = FAULTS / "prv_at_the_limit.inp"
    assert wr.Problem(path, min_pressure=15).design().feasible
    assert not wr.Problem(path, min_pressure=15.001).design().feasible


def test_an_outage_that_is_named_is_never_dropped():
    outage = wr.pipe_outages(["1"], min_pressure=20)
    problem = wr.Problem(
        FAULTS / "outage_dropped_yet_success.inp", wr.Size(CATALOG), loadings=outage
    )
    result = wr.optimize(problem, seed=1, workers=1)
    assert not result.success and result.stop_reason == "impossible"
    assert "outage of 1" in result.message


def test_outages_take_pumps():
    day = wr.Loading("day", duration=24, running=["9"])
    outage = wr.pipe_outages(["9"], min_pressure=20, like=day)
    design = wr.Problem(shipped("Net1.inp"), loadings=outage).design()
    assert not design.solve("outage of 9").flow["9"].any()
    assert set(design.violations["loading"]) == {"outage of 9"}


TANK = {"diameter": 12, "min_elevation": 50, "max_elevation": 55, "initial_fill": 1}


def with_new_tank(folder, demand, **given):
    tank = wr.NewTank(["J0"], costs={1000: 1}, riser=CATALOG, riser_length=30, **TANK)
    problem = wr.Problem(written(folder, star([demand])), tank, min_pressure=30, **given)
    return problem.design(), problem.design({"J0_tank": TANK | {"riser": 200}})


@pytest.mark.parametrize("hours", [0, 2])
def test_a_new_tank_helps_in_a_fire(hours, tmp_path):
    fire = wr.fire_flows(["J0"], 80, 30, like=wr.Loading("fire", duration=hours))
    without, built = with_new_tank(tmp_path, 5, loadings=fire)
    assert built.feasible and not without.feasible
    assert plain_pressures(built, tmp_path, loading="fire at J0")["J0"].min() > 30
    assert without.solve().source_head.to_dict() == pytest.approx({"R": 60})
    assert built.solve().source_head.to_dict() == pytest.approx({"R": 60, "J0_tank": 50})


def test_a_new_tank_is_no_endless_source(tmp_path):
    assert "refilling" in set(with_new_tank(tmp_path, 90)[1].violations["loading"])


def generated(rng):
    """A loop behind a pump, with a tank, patterns of their own, and one way to work the pump."""
    patterns = [" ".join(f"{x:.2f}" for x in rng.uniform(0.3, 1.8, 6)) for _ in "ab"]
    working = [
        "",
        "[CONTROLS]\nLINK P OPEN IF NODE T BELOW 2\nLINK P CLOSED IF NODE T ABOVE 4.5",
        "[CONTROLS]\nLINK P CLOSED AT TIME 8\nLINK P OPEN AT TIME 12",
        "[RULES]\nRULE r\nIF SYSTEM CLOCKTIME >= 6 PM\nTHEN PUMP P STATUS IS CLOSED\n"
        "ELSE PUMP P STATUS IS OPEN",
    ]
    ground, demand = rng.uniform(5, 22, 3), rng.uniform(2, 9, 3)
    return f"""[JUNCTIONS]
A 5 0\nH {rng.uniform(30, 48)} 0
B {ground[0]} {demand[0]} a\nC {ground[1]} {demand[1]} b\nD {ground[2]} {demand[2]} a
[RESERVOIRS]\nR 5
[TANKS]\nT 50 {rng.uniform(2, 5)} 0 5 {rng.uniform(8, 20)} 0
[PIPES]
1 A B 700 200 120\n2 B H 400 200 120\n3 H C 400 200 120\n4 C D 600 200 120\n5 D B 900 200 120
6 C T 200 200 120
[PUMPS]\nP R A HEAD c\n[CURVES]\nc {rng.uniform(20, 40)} 56
[PATTERNS]\na {patterns[0]}\nb {patterns[1]}
{rng.choice(working)}
[TIMES]\nDURATION {rng.choice([0, 24, 48])}\nPATTERN TIMESTEP 4\n[OPTIONS]\nUNITS LPS
"""


@settings(max_examples=8)
@given(st.integers(0, 10_000))
@example(47)  # its pump first stops on the fourth day
def test_the_leanest_feasible_design_holds_in_plain_epanet(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("generated")
    problem = wr.Problem(written(folder, generated(rng)), wr.Size(CATALOG), min_pressure=25)
    sizes = rng.choice(MILLIMETRES[:5], (30, 6), p=[0.1, 0.25, 0.3, 0.25, 0.1])
    designs = [problem.design(dict(zip("123456", row.tolist(), strict=True))) for row in sizes]
    designs.sort(key=lambda design: design.cost)
    best = next((design for design in designs if design.feasible), None)
    assume(best is not None)
    timed = "AT TIME" in (folder / "network.inp").read_text()  # such controls act only once
    for seconds, days in ((None, None), (300, None), (None, None if timed else 10)):
        pressure = plain_pressures(best, folder, seconds, days=days).min()
        assert pressure[list("BCD")].min() > 25 - 0.01 and pressure.min() > -0.01
