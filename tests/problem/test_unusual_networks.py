"""Wells, head patterns, emitters, pump speeds and odd times, which the benchmarks lack."""

import tracemalloc
import warnings

import pytest
from failure_networks import inp, problem_of
from plain_epanet import assert_same, solved, wntr_heads
from scipy.stats import norm
from small_networks import head_loss, written
from village import PIPES, TANK, TEXT, new_tank, village

import wdnrel as wr

MAINS = [("1", "R", "A", 1000, 150, 100), ("2", "R", "A", 1000, 150, 100)]
OUTLETS = {
    "check valve": "[PIPES]\nout X A 100 150 100 0 CV",
    "pump": "[PUMPS]\nout X A HEAD lift\n[CURVES]\nlift 20 15",
}


@pytest.mark.parametrize("hours", [0, 2])
@pytest.mark.parametrize("outlet", OUTLETS)
def test_a_well_behind_a_one_way_link_flows_while_another_pipe_is_out(tmp_path, outlet, hours):
    junctions = [("A", 0, 30), ("W", 0, -22), ("X", 0, 2)]
    text = inp(junctions, [*MAINS, ("3", "W", "X", 10, 150, 100)], OUTLETS[outlet])
    loading = wr.Loading("now", duration=hours)
    design = problem_of(tmp_path, text, min_pressure=30, loadings=[loading]).design()
    solution = design.solve(closed=["2"])
    assert solution.cut_off == []
    assert solution.head["A"].min() == pytest.approx(60 - head_loss(10, 150), abs=0.01)
    cut_sets = wr.CutSetReliability(1e-4).assess(design, workers=1).cut_sets
    assert not {("1",), ("2",)} & set(cut_sets["pipes"])
    assert design.solve(closed=["out"]).cut_off == ["W", "X"]  # nothing fixes their head
    assert design.solve(closed=["1", "2"]).cut_off == ["A", "W", "X"]


@pytest.mark.parametrize("head", [wr.Normal(sd=1), wr.Normal(cv=1 / 32)])
def test_an_uncertain_source_head_is_that_after_its_pattern(tmp_path, head):
    text = inp([("A", 0, 0.01)], MAINS, "[PATTERNS]\ntide 50 32").replace("R 60", "R 1 tide")
    loadings = [wr.Loading("ebb", time=1)]
    design = problem_of(tmp_path, text, min_pressure=31, loadings=loadings).design()
    uncertainty = wr.Uncertainty(source_head=head)
    robustness = wr.Robustness(uncertainty, sampling="lhs").assess(design, 1000, workers=1)
    assert robustness.value == pytest.approx(norm.cdf(1), abs=0.002)
    assert wr.HeadMargin(uncertainty, alpha=3)(design) == pytest.approx(-2, abs=1e-3)


def test_an_emitter_under_suction_supplies_nobody_after_a_break(tmp_path):
    pipes = [("1", "R", "H", 1000, 300, 100), ("2", "R", "H", 3000, 50, 100)]
    network = [("H", 45, 0), ("A", 0, 30)], [*pipes, ("3", "H", "A", 100, 300, 100)]
    lost = []
    for more in ("", "[EMITTERS]\nH 20"):
        design = problem_of(tmp_path, inp(*network, more), min_pressure=20).design()
        lost.append(wr.criticality(design, workers=1).loc["1", "share_lost"])
        assert ("1",) in set(wr.CutSetReliability(1e-4).assess(design, workers=1).cut_sets["pipes"])
    assert lost[0] > 0.9
    assert lost[1] == pytest.approx(lost[0], abs=1e-3)


@pytest.mark.parametrize("least", [1.2345678904, 1.2345678906, 0.7 / 0.3048, 1 / 3])
@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_a_tank_at_its_lowest_is_empty_however_many_digits_its_level_has(tmp_path, least, units):
    tank, pipes = f"T 70 {least} {least} 6 12 0", [*MAINS, ("3", "T", "A", 100, 150, 100)]
    text = inp([("A", 0, 30)], pipes, tank=tank).replace("LPS", units)
    design = problem_of(tmp_path, text).design()
    for levels in (None, "min", {"T": least}):
        assert design.solve(wr.Loading("low", tank_levels=levels)).flow["3"] == 0


@pytest.mark.parametrize(
    "settings",
    [
        {"duration": 0.5},
        {"duration": 0.333},
        {"time": 2.5, "duration": 4},
        {"time": 4, "duration": 7, "step": 3},
        {"time": 3.75, "duration": 0.75},
    ],
)
def test_a_period_ends_on_time_and_follows_its_patterns(settings):
    solution = village([]).design().solve(wr.Loading("odd", **settings))
    hours, start = solution.head.index.to_numpy(), settings.get("time", 0)
    assert hours[-1] == pytest.approx(settings["duration"], abs=0.001)
    changes = [hour - start for hour in (4, 8) if 0 < hour - start < hours[-1]]
    assert set(changes) <= set(hours)


@pytest.mark.parametrize(
    "text", [TEXT + "[STATUS]\nP 0.9\n", TEXT.replace("P R A", "P R A SPEED 0.9")]
)
def test_a_running_pump_keeps_its_speed_in_the_export(tmp_path, text):
    design, loading = wr.Problem(written(tmp_path, text)).design(), wr.Loading("on", running=["P"])
    design.write_inp(tmp_path / "on.inp", loading)
    assert_same(design.solve(loading).head, solved(tmp_path / "on.inp"), 1e-6)
    assert_same(design.solve(loading).head, design.solve(wr.Loading("peak")).head, 1e-6)


def test_a_standby_pump_that_runs_keeps_its_district_in_the_outages(tmp_path):
    standby = "[PUMPS]\nP A B HEAD lift\n[CURVES]\nlift 5 10\n[STATUS]\nP CLOSED"
    text = inp([("A", 0, 5), ("B", 0, 5)], [*MAINS, ("3", "A", "B", 100, 150, 100)], standby)
    outages = wr.pipe_outages(["3"], {"B": 90}, like=wr.Loading("standby", running=["P"]))
    violations = problem_of(tmp_path, text, loadings=outages).design().violations
    assert violations[["loading", "element"]].values.tolist() == [["outage of 3", "B"]]


def test_a_margin_starts_a_new_tank_where_the_loading_does():
    design = village(loadings=[wr.Loading("peak")], energy=None).design(
        {"C_tank": TANK | {"initial_fill": 1}}
    )
    at_the_mean = wr.ChanceMargin(wr.Uncertainty(demand=wr.Normal(cv=0.1)), alpha=0.5)
    assert at_the_mean(design) == pytest.approx(design.solve().pressure[list("BCD")].min() - 25)


@pytest.mark.parametrize("kind", [wr.HeadMargin, wr.ChanceMargin])
def test_a_margin_takes_no_target_at_a_junction_without_a_limit(kind):
    problem = village([wr.Size(PIPES, ["2"])], min_pressure=10, loadings=None, energy=None)
    target = kind(wr.Uncertainty(demand=wr.Normal(cv=0.1))) >= {"A": 50}
    with pytest.raises(wr.InputError, match="no value at junction 'A'"):
        wr.optimize(problem, constraints=[target], workers=1)


def test_a_fire_adds_to_the_extra_flows_of_the_loading_that_it_is_like():
    like = wr.Loading("export", extra_flow={"A": 5, "B": 7})
    assert wr.fire_flows(["A"], 30, 10, like=like)[0].extra_flow == {"A": 35, "B": 7}


@pytest.mark.parametrize(
    ("formula", "old", "new"), [("H-W", 50, 140), ("C-M", 0.03, 0.009), ("D-W", 40, 0.01)]
)
def test_a_smaller_smooth_pipe_can_bring_a_junction_within_reach(tmp_path, formula, old, new):
    text = inp([("A", 0, 30)], [("1", "R", "A", 1000, 200, old)], f"[OPTIONS]\nHEADLOSS {formula}")
    decision = wr.Rehabilitate(replace=wr.Catalog([180], [50], roughness=new))
    limit = problem_of(tmp_path, text).design().solve().pressure["A"] + 1
    problem = problem_of(tmp_path, text, decision, min_pressure=limit)
    assert problem.design({"1": ("replace", 180)}).feasible
    assert problem.out_of_reach() == {}


def test_a_junction_that_only_a_narrow_pipe_to_a_tank_serves_is_within_reach(tmp_path):
    pipes = [MAINS[0], ("2", "A", "T", 1000, 150, 100), ("3", "A", "H", 10, 150, 100)]
    text = inp([("A", 0, 5), ("H", 10, 1)], pipes, tank="T 20 1 0 5 10 0")
    sizes = wr.Size(wr.Catalog([50, 100, 150], [1, 2, 3]))
    problem = problem_of(tmp_path, text, sizes, min_pressure=50)
    narrowed = written(tmp_path, text.replace("A T 1000 150", "A T 1000 50"), "narrowed.inp")
    assert solved(narrowed)["A"] > 50 > solved(written(tmp_path, text))["A"]
    assert problem.out_of_reach() == {"base": ["H"], "refilling": ["H"]}
    assert problem_of(tmp_path, text, min_pressure=50).out_of_reach() == {"base": ["A", "H"]}


def test_two_sets_of_fires_or_outages_at_one_place_are_told_apart_by_name(tmp_path):
    text, (fire,) = inp([("A", 0, 5)], MAINS), wr.fire_flows(["A"], 10, 10)
    with pytest.raises(wr.InputError, match="take name="):
        problem_of(tmp_path, text, loadings=[*wr.pipe_outages("1"), *wr.pipe_outages("1")])
    loadings = [
        *wr.pipe_outages("1"),
        *wr.pipe_outages("1", like=fire, name="fire and outage"),
        fire,
        *wr.fire_flows(["A"], 25, 10, name="large fire"),
    ]
    design = problem_of(tmp_path, text, loadings=loadings).design()
    flows = {"outage of 1": 5, "fire and outage of 1": 15, "fire at A": 7.5, "large fire at A": 15}
    for name, flow in flows.items():
        assert design.solve(name).head["A"] == pytest.approx(60 - head_loss(flow, 150), abs=0.01)


def test_a_new_tank_can_be_rebuilt_from_the_table():
    problem = village([new_tank()])
    design = problem.design({"C_tank": TANK | {"initial_fill": 0.5}})
    tank, riser = (design.table().loc[name] for name in ("C_tank", "C_riser"))
    read = {
        "diameter": tank["tank diameter (m)"],
        "min_elevation": tank["min elevation (m)"],
        "max_elevation": tank["max elevation (m)"],
        "emergency_depth": tank["min elevation (m)"] - tank["floor (m)"],
        "initial_fill": tank["initial fill"],
        "riser": riser["diameter (mm)"],
    }
    assert problem.design({"C_tank": read}) == design


def test_tanks_that_are_not_built_give_no_water_when_a_loading_fills_all_tanks(tmp_path):
    full = wr.Loading("full", tank_levels="max", time=0)
    solution = village([new_tank(list("ABCD"))]).design().solve(full)
    by_hand = written(tmp_path, TEXT.replace("T 55 3", "T 55 6"))
    assert_same(solution.head, solved(by_hand), 1e-4)


@pytest.mark.parametrize("when", ["TIME 1", "CLOCKTIME 1 AM"])
def test_a_speed_pattern_overrides_a_timed_control_that_has_passed(tmp_path, when):
    text = TEXT.replace("P R A", "P R A PATTERN on") + "[PATTERNS]\non 1\n"
    controlled = wr.Problem(written(tmp_path, text + f"[CONTROLS]\nLINK P CLOSED AT {when}\n"))
    day = controlled.design().solve(wr.Loading("day", duration=24))
    for hour in (1, 2):
        level = {"T": day.tank_level["T"][hour]}
        then = controlled.design().solve(wr.Loading("then", time=hour, tank_levels=level))
        assert then.flow["P"] == pytest.approx(day.flow["P"][hour], abs=0.01)
        assert (then.flow["P"] > 0) == (hour == 2)


@pytest.mark.parametrize("status", ["OPEN", "1", "0.8"])
def test_a_status_overrides_a_pumps_speed_in_wntr_as_in_epanet(tmp_path, status):
    text = TEXT.replace("P R A HEAD lift", "P R A HEAD lift SPEED 0.9") + f"[STATUS]\nP {status}\n"
    path = written(tmp_path, text)
    assert_same(wntr_heads(wr.Problem(path).design().to_wntr(), tmp_path), solved(path), 1e-3)


def test_a_network_of_tanks_alone_runs_as_in_epanet(tmp_path):
    text = inp([], [("1", "R", "T", 1000, 150, 100)], tank="T 50 1 0 5 10 0")
    solution = problem_of(tmp_path, text).design().solve()
    assert head_loss(solution.flow["1"], 150) == pytest.approx(9, abs=0.01)
    assert "converged: yes" in repr(solution)


def test_a_design_for_a_pressure_driven_file_delivers_the_whole_demand(tmp_path):
    pipes, driven = [("1", "R", "A", 1000, 200, 100)], "DEMAND MODEL PDA\nREQUIRED PRESSURE 30"
    text = inp([("A", 0, 20)], pipes, f"[OPTIONS]\n{driven}")
    sizes = wr.Size(wr.Catalog(range(80, 201, 5), range(80, 201, 5)))
    problem = problem_of(tmp_path, text, sizes, min_pressure=10)
    best = wr.optimize(problem, seed=1).best
    assert best.solve().delivered["A"] == pytest.approx(20, abs=1e-3)
    smaller = problem.design({"1": best.choices["1"] - 5})
    assert smaller.solve().pressure["A"] > 10 and not smaller.feasible
    with pytest.warns(UserWarning, match="may deliver less"):  # an outage may ask for less
        outage = wr.Loading("outage", closed="2", min_pressure=10)
        problem_of(
            tmp_path, text.replace("[PIPES]", "[PIPES]\n2 R A 1000 200 100"), loadings=[outage]
        )


def test_rules_that_a_snapshot_ignores_draw_a_warning():
    rule = "[RULES]\nRULE tariff\nIF SYSTEM DEMAND >= 0\nTHEN PUMP P STATUS IS CLOSED\n"
    with pytest.warns(UserWarning, match="loading 'peak' ignores those on link P"):
        assert (
            village([], rule, loadings=[wr.Loading("peak")], energy=None).design().solve().flow["P"]
            > 0
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        village([], rule, loadings=[wr.Loading("peak", closed="P"), wr.Loading("day", duration=24)])


@pytest.mark.filterwarnings("ignore:No design survives")
def test_outages_that_cut_junctions_off_keep_no_limits_of_their_own(tmp_path):
    count = 600
    text = "[JUNCTIONS]\n" + "".join(f"J{n} 0 1\n" for n in range(count)) + "[RESERVOIRS]\nR 60\n"
    text += "[PIPES]\n" + "".join(f"P{n} R J{n} 100 6 130\n" for n in range(count))
    network = wr.Network(written(tmp_path, text))
    wr.Problem(network, min_pressure=20, loadings=wr.pipe_outages(["P0"]))  # loads what is compiled
    tracemalloc.start()
    problem = wr.Problem(network, min_pressure=20, loadings=wr.pipe_outages())
    for n, case in enumerate(problem._working.cases[1:]):
        assert len(case.limits.floored) == count - 1 and case.limits.needed[n] < 0
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 8 * count**2  # a head for each junction in each outage
