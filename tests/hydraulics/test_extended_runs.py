"""Loadings and extended periods, against WNTR and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from village import DAY, ENERGY, PIPES, TEXT, greatest_gap, in_wntr, new_tank, village

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.hydraulics import parameters
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.model import LOOSE, PressureDriven
from wdnrel.problem.batch import Batch

OPERATED = """[CONTROLS]
LINK Q CLOSED AT TIME 2
LINK Q OPEN AT CLOCKTIME 11 AM
LINK 4 CLOSED AT TIME 9
[RULES]
RULE full
IF TANK T LEVEL ABOVE 5
AND SYSTEM TIME >= 7
THEN PUMP P STATUS IS CLOSED
RULE low
IF TANK T LEVEL BELOW 3
THEN PUMP P STATUS IS OPEN
[OPTIONS]
DEMAND MULTIPLIER 0.8
"""


@pytest.mark.parametrize("name", ["Net3.inp", "ky4.inp"])
def test_a_day_agrees_with_wntr(name, tmp_path):
    day = wr.Loading("day", duration=24)
    design = wr.Problem(epyt_inp(name), loadings=[day], energy=ENERGY).design()
    assert greatest_gap(design, day, tmp_path) < 0.02
    kilowatt_hours = in_wntr(design.to_wntr(day), tmp_path)[1]
    assert design.solve().energy == pytest.approx(kilowatt_hours, rel=1e-3)
    present_value = sum(kilowatt_hours * 0.1 * 365 / 1.05**year for year in range(1, 21))
    assert design.cost == pytest.approx(present_value, rel=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"multiplier": 1.4},
        {"time": 10, "demand": {"C": 33}, "extra_flow": {"C": 5, "D": 7}},
        {"time": 3, "running": ["Q"], "closed": ["P", "3"], "tank_levels": "max"},
        {"duration": 12, "time": 5, "tank_levels": {"T": 4.5}},
        {"duration": 3, "step": 0.25, "multiplier": 2, "extra_flow": {"D": 9}, "closed": ["Q"]},
        {"duration": 8, "step": 2, "tank_levels": "min"},
    ],
)
def test_exported_loadings_run_alike_in_wntr(settings, tmp_path):
    design = village([], OPERATED).design()
    assert greatest_gap(design, wr.Loading("test", **settings), tmp_path) < 0.005


def test_a_late_start_continues_the_files_own_day():
    design = village([], OPERATED).design()
    whole = design.solve()
    level = {"T": whole.tank_level["T"][4]}
    late = design.solve(wr.Loading("late", time=4, duration=20, tank_levels=level))
    assert (whole.flow["P"] == 0).any() and (whole.flow["4"] == 0).any()
    np.testing.assert_allclose(late.head.loc[range(21)], whole.head.loc[range(4, 25)], atol=1e-3)


def test_the_step_is_the_one_asked_for():
    solution = village([]).design().solve(wr.Loading("slow", duration=4, step=2, multiplier=3))
    assert list(solution.head.index) == [0, 2, 4]


def test_a_fire_flow_is_the_number_given():
    like = wr.Loading("hot", multiplier=1.5, duration=8, time=4)
    fires = wr.fire_flows(["C", ["C", "D"]], {"C": 11, "D": 7}, 5, like=like)
    design = village([], OPERATED, loadings=[like, *fires]).design()
    plain = design.solve("hot").delivered.loc[range(9)]
    for name, flows in (("fire at C", [0, 0, 11, 0]), ("fire at C, D", [0, 0, 11, 7])):
        extra = design.solve(name).delivered.loc[range(9)] - plain
        np.testing.assert_allclose(extra, [flows] * 9, atol=1e-9)


def test_violations_name_loading_time_and_element():
    design = village([], min_pressure={"C": 33}).design()
    pressure = design.solve().pressure["C"]
    (row,) = design.violations.itertuples()
    assert (row.loading, row.limit, row.element) == ("day", "min_pressure", "C")
    assert (row.time, row.value) == (f"{pressure.idxmin():.0f}:00", pressure.min())


def test_a_halted_run_is_a_failure():
    halting = "[OPTIONS]\nTRIALS 2\nUNBALANCED STOP\n"
    design = village([], halting, min_pressure=0).design()
    assert not design.solve().converged
    assert list(design.violations["limit"]) == ["convergence"]
    assert design.cost == np.inf
    robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
    assessment = robustness.assess(design, samples=8, workers=1)
    assert (assessment.value, assessment.failed_solves) == (0, 8)


def test_a_lost_candidate_stops_early():
    problem = village([], min_pressure=35)
    case, genes = problem._working.cases[0], problem.design()._genes[None]
    whole, cut = (Batch(problem._working, genes).simulate(case, give_up=g) for g in (False, True))
    assert cut.steps[0] < whole.steps[0] / 2
    assert Batch(problem._working, genes).violation()[0] > 0


def test_an_empty_tank_supplies_nothing():
    # The tank is empty after 1,976.2 s, which EPANET rounds down, and so leaves it open.
    text = (
        "[JUNCTIONS]\nJ 0 37\n[RESERVOIRS]\nR 20\n[TANKS]\nT 50.3 3 1.1 5 7 0\n[PIPES]\n"
        "A R J 1000 300 100 0 CV\nB T J 100 300 100\n[OPTIONS]\nUNITS LPS\n"
        "[CONTROLS]\nLINK C OPEN AT TIME 1\n"
    ).replace("[PIPES]", "[RESERVOIRS]\nS 52\n[PIPES]\nC S J 100 300 100 0 CLOSED")
    hour = wr.Loading("hour", duration=1)
    design = wr.Problem(InpText(text), min_pressure=30, loadings=[hour]).design()
    with pytest.warns(wr.WdnrelWarning, match="closes tank T when empty"):
        assert design.solve().pressure["J"].min() < 20
    (row,) = design.violations.itertuples()
    assert row.time == "0:32:56" and row.value < 20


def test_sampled_days_agree_with_wntr(tmp_path):
    """Pressure falls as one demand rises, so robustness is the chance of a demand under a bound."""
    day = wr.Loading("day", duration=24)
    model = village([], loadings=[day]).design().to_wntr(day)
    model.get_node("C").demand_timeseries_list[0].base_value *= 1.1
    limit = in_wntr(model, tmp_path)[0]["C"].min()
    design = village([], min_pressure=None, min_head={"C": limit}, loadings=[day]).design()
    robustness = wr.Robustness(wr.Uncertainty(demand={"C": wr.Uniform(0.2)}), sampling="lhs")
    assert robustness.assess(design, samples=200, workers=1).value == pytest.approx(0.75, abs=0.02)


FIRE = wr.fire_flows(["C"], 60, 10, like=wr.Loading("like", duration=4, closed=["Q"], time=12))
FITTINGS = """[PIPES]
6 C E 2000 80 100 2 CV
7 W C 200 100 100 0 CV
[VALVES]
V D E 100 PRV 30 1
[EMITTERS]
D 0.2
[LEAKAGE]
3 5 0.1
[CONTROLS]
LINK V OPEN IF NODE E BELOW 22
[OPTIONS]
TRIALS 12
"""


@pytest.fixture(scope="module")
def busy():
    peak = wr.Loading("peak", tank_levels="min", running=["P"])
    text = TEXT.replace("[RESERVOIRS]", "E 5 4\nW 10 -2\n[RESERVOIRS]") + FITTINGS + OPERATED
    return wr.Problem(
        wr.Network(InpText(text)),
        [wr.Rehabilitate(duplicate=PIPES), new_tank(count=2), wr.PumpSchedule(["Q"])],
        min_pressure=28,
        loadings=[DAY, *FIRE, peak, *wr.pipe_outages(["2", "6"], like=peak)],
        energy=ENERGY,
    )


def scores(problem, genes):
    """The bytes of all that is simulated for the last design."""
    batch = Batch(problem._working, genes)
    found = [batch.violation(), batch.cost()]
    for case in problem._working.cases:
        out = batch.simulate(case, detailed=True)
        found += [out.failed, out.head, out.flow, out.delivered, out.energy]
    return [values[-1].tobytes() for values in found]


@given(seed=st.integers(0, 1000))
def test_a_design_scores_the_same_whatever_came_before(busy, seed):
    genes = np.random.default_rng(seed).integers(
        busy._working.genes.sizes, size=(4, len(busy._working.genes.sizes))
    )
    for case in busy._working.cases:
        case.model._idle.clear()  # so that the first design meets a fresh project
    expected = scores(busy, genes[:1])
    others, failures = Batch(busy._working, genes[1:]), 0
    others.violation()  # these may stop early, or run tanks dry
    each_link = np.arange(len(busy._working.structure.links))[:, None]
    unusual = {"accuracy": 1e-6, "pressure_driven": PressureDriven(0, 30)}
    for case in busy._working.cases[:3]:
        state = others.state(0, case)
        case.model.run(state, closed=each_link, **unusual)
        state[case.model.parameters.span(parameters.DIAMETER)] = np.nan
        failures += case.model.run(state, closed=each_link).failed.sum()
    assert failures
    assert scores(busy, genes[::-1].copy()) == expected


def test_a_loose_run_is_near_the_true_one_and_leaves_no_trace():
    working = village()._working
    design, day = Batch(working, working.genes.strongest()[None]), working.cases[0]
    true, loose, again = (
        day.run(working.genes.parameters, design.values, accuracy=each).head
        for each in (None, LOOSE, None)
    )
    assert 0 < np.abs(loose - true).max() < 0.3
    np.testing.assert_array_equal(again, true)
