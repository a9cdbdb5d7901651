"""Criticality and pressure-driven delivery, against WNTR and closed forms."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from failure_networks import from_wntr, inp, pressure_driven, problem_of, wntr_delivery
from scipy.optimize import brentq
from small_networks import MIXED, head_loss, two_loop_text

import wdnrel as wr

pytestmark = pytest.mark.filterwarnings("ignore:With nothing broken", "ignore:::wntr")

GPM, PSI = 3.785411784e-3 / 60, 0.3048 / 0.4333
LOST = "demand_lost (LPS)"
BIG, SMALL = ("big", "R", "A", 1000, 300, 100), ("small", "R", "A", 1000, 100, 100)


def through_small(demand, required, least=0.0, exponent=0.5):
    """What a junction at ground level draws through 1,000 m of 100 mm pipe from 60 m."""

    def excess(flow):
        share = np.clip((60 - head_loss(flow, 100) - least) / (required - least), 0, 1)
        return flow - demand * share**exponent

    return brentq(excess, 0, demand + 1e-9)


def compare_with_wntr(design, metres, flow, folder, every=1, loading=None, accuracy=None):
    table = wr.criticality(design, links="all", loading=loading, workers=1)
    assert table["converged"].all()
    model = pressure_driven(design.to_wntr(loading or "base"), metres)
    if accuracy:
        model.options.hydraulic.accuracy = accuracy
    lost = table.filter(like="demand_lost").squeeze().iloc[::every]
    total = lost.iloc[0] / table["share_lost"].iloc[0]
    theirs = wntr_delivery(model, lost.index, folder) / flow
    return ((total - lost - theirs).abs() / total).max()


@pytest.mark.parametrize(
    ("accuracy", "most"), [(1e-5, 1e-4), pytest.param(None, 0.005, marks=pytest.mark.slow)]
)
def test_hanoi_agrees_with_wntr(tmp_path, accuracy, most):
    # At the file's accuracy, WNTR's EPANET 2.2 can stop before a small shortfall shows.
    inches = "40 40 40 40 40 40 40 40 40 30 24 24 20 16 12 12 16 24 20 40 20 12 40 30 30 20 12 12 "
    inches += "16 12 12 16 16 24"
    sizes = {str(pipe): 25.4 * int(size) for pipe, size in enumerate(inches.split(), 1)}
    design = wr.benchmarks.hanoi().design(sizes)
    difference = compare_with_wntr(design, 30, 1 / 3600, tmp_path, accuracy=accuracy)
    print(f"Hanoi, WNTR at accuracy {accuracy}: {difference:.2g} of total demand")
    assert difference < most


@pytest.mark.parametrize("every", [8, pytest.param(1, marks=pytest.mark.slow)])
def test_net3_agrees_with_wntr(tmp_path, every):
    design = wr.Problem(from_wntr("Net3.inp"), min_pressure=35).design()
    difference = compare_with_wntr(design, 35 * PSI, GPM, tmp_path, every, wr.Loading("peak"))
    print(f"Net3: {difference:.2g} of total demand")
    assert difference < 0.005


def test_without_its_sources_net3_delivers_only_what_its_tanks_hold():
    design = wr.Problem(from_wntr("Net3.inp"), min_pressure=35).design()
    dry = wr.Loading("no lake", duration=24, closed=["10"])
    lost, share = wr.criticality(design, links="60", loading=dry).loc["60"].iloc[4:6]
    feet = [(85, 13.1 - 0.1), (50, 23.5 - 6.5), (164, 29 - 4)]  # diameters and usable depths
    gallons = sum(7.48052 * math.pi / 4 * width**2 * depth for width, depth in feet)
    assert 0.9 * gallons < (lost / share - lost) * 24 * 60 < 1.005 * gallons


def test_an_extended_period_agrees_with_wntr(tmp_path):
    text = two_loop_text().replace("[END]", "[PATTERNS]\n1 0.3 0.6 0.9\n[END]")
    design = problem_of(tmp_path, text, min_pressure=30).design()
    loading = wr.Loading("morning", duration=3)
    assert compare_with_wntr(design, 30, 1 / 3600, tmp_path, loading=loading) < 1e-4


@pytest.mark.parametrize(
    ("big", "more"),
    [
        (BIG, ""),
        ((*BIG, 0, "CV"), ""),
        (BIG, "[CONTROLS]\nLINK big OPEN IF NODE A BELOW 50"),
        (BIG, "[CONTROLS]\nLINK big OPEN AT TIME 1"),
        (BIG, "[RULES]\nRULE 1\nIF NODE A PRESSURE BELOW 50\nTHEN PIPE big STATUS IS OPEN"),
    ],
    ids=["plain", "check valve", "pressure control", "timed control", "rule"],
)
@pytest.mark.parametrize("hours", [0, 3])
def test_a_closed_pipe_stays_closed(tmp_path, big, more, hours):
    design = problem_of(tmp_path, inp([("A", 0, 20)], [big, SMALL], more), min_pressure=30).design()
    loading = wr.Loading("period", duration=hours)
    table = wr.criticality(design, loading=loading)
    assert table[LOST].to_dict() == pytest.approx(
        {"big": 20 - through_small(20, 30), "small": 0}, abs=2e-3
    )
    assert table["junctions_under_pressure"].tolist() == [1, 0]
    cuts = wr.CutSetReliability(wr.break_rates.su, loading=loading).assess(design).cut_sets
    assert cuts["pipes"].tolist() == [("big",)]


@pytest.mark.parametrize("hours", [0, 3])
def test_isolated_junctions_and_the_only_source(tmp_path, hours):
    # If B still drew its 30 L/s through the closed pipe, A would lose pressure.
    junctions = [("A", 0, 5), ("B", 0, 30), ("C", 0, 0)]
    pipes = [("main", "R", "A", 1000, 200, 100)]
    pipes += [(name, "A", name.upper(), 100, 200, 100) for name in "bc"]
    design = problem_of(tmp_path, inp(junctions, pipes), min_pressure=40).design()
    table = wr.criticality(design, loading=wr.Loading("period", duration=hours))
    assert list(table.index) == ["main", "b", "c"]
    assert table[LOST].tolist() == pytest.approx([35, 30, 0], abs=1e-6)
    assert table["junctions_cut_off"].tolist() == [3, 1, 1]
    assert table["junctions_under_pressure"].tolist() == [0, 0, 0]
    assert table["converged"].all()
    assert design.solve(closed=["b"]).head["A"] == pytest.approx(60 - head_loss(5), abs=1e-3)
    cuts = wr.CutSetReliability(wr.break_rates.su).assess(design).cut_sets
    assert dict(zip(cuts["pipes"], cuts["junctions"], strict=True)) == {
        ("main",): ("A", "B"),
        ("b",): ("B",),
    }


def test_a_large_district_that_is_cut_off_does_not_spoil_the_solve():
    design = wr.benchmarks.new_york_tunnels().design()
    assert design.solve(closed=["1", "11"]).converged
    assert wr.ServedDemand().assess(design).failed_solves == 0


def test_the_base_solution_returns_bit_for_bit(tmp_path):
    design = problem_of(tmp_path, MIXED, min_pressure=20).design()
    day = wr.Loading("day", duration=2)

    def solutions():
        return [np.hstack([s.head, s.flow]).tobytes() for s in map(design.solve, (None, day))]

    before = solutions()
    for links in itertools.combinations_with_replacement("12345678PV", 2):
        design.solve(closed=links)
        wr.criticality(design, links=links, loading=day)
        assert solutions() == before


def test_pumps_and_valves_can_be_failed(tmp_path):
    design = problem_of(tmp_path, MIXED, min_pressure=20).design()
    table = wr.criticality(design, dict.fromkeys("12345678", 1e-4) | {"P": 2}, links="all")
    assert table.loc["V", ["kind", "junctions_cut_off"]].tolist() == ["valve", 1]
    assert table.loc["V", LOST] == pytest.approx(4 * 1.2)
    assert math.isnan(table.loc["V", "failure_probability"])
    assert table.loc["P", "failure_probability"] == pytest.approx(1 - math.exp(-2))
    assert set(wr.criticality(design)["kind"]) == {"pipe"}
    pumped = wr.criticality(wr.benchmarks.fourteen_pipe().design(), links="pump")
    assert pumped.loc["pump", ["kind", "share_lost", "converged"]].tolist() == ["pump", 1, True]


def test_each_junction_follows_its_own_limit(tmp_path):
    junctions = [("A", 0, 20), ("B", 0, 20), ("C", 0, 20), ("D", 0, 11)]
    pipes = [(f"big{j}", "R", j, *BIG[3:]) for j in "ABCD"]
    pipes += [(f"small{j}", "R", j, *SMALL[3:]) for j in "ABCD"]
    limits = {"A": 50, "B": 30, "C": 10, "D": 15}  # D stays between its own limit and the highest
    expected = [demand - through_small(demand, limits[name]) for name, _, demand in junctions]
    assert expected[3] == pytest.approx(0, abs=1e-6)
    for kind in ("min_pressure", "min_head"):
        design = problem_of(tmp_path, inp(junctions, pipes), **{kind: limits}).design()
        found = wr.criticality(design)[LOST][["bigA", "bigB", "bigC", "bigD"]]
        assert found.tolist() == pytest.approx(expected, abs=2e-3)
    day = wr.Loading("day", duration=2)
    over_a_day = wr.criticality(design, loading=day)[LOST][found.index]
    assert (over_a_day >= found - 2e-3).all() and over_a_day["bigD"] == 0
    assert wr.criticality(design, loading=day, required_pressure=30).loc["bigA", LOST] == (
        pytest.approx(expected[1], abs=2e-3)
    )


def test_junctions_that_share_a_pipe_follow_their_own_limits(tmp_path):
    pipes = [BIG, SMALL, ("link", "A", "B", 1, 500, 100)]
    text = inp([("A", 0, 6), ("B", 0, 9)], pipes)
    design = problem_of(tmp_path, text, min_pressure={"A": 12, "B": 55}).design()

    def excess(flow):
        pressure = max(60 - head_loss(flow, 100), 0)
        return flow - 6 * min(pressure / 12, 1) ** 0.5 - 9 * (pressure / 55) ** 0.5

    expected = 15 - brentq(excess, 0, 15)
    assert wr.criticality(design).loc["big", LOST] == pytest.approx(expected, abs=2e-3)


@pytest.mark.filterwarnings("ignore:The file is pressure-driven")
@pytest.mark.parametrize(("option", "per_metre"), [("", 1), ("PRESSURE KPA", 9.80185)])
def test_the_curve_comes_from_the_arguments_or_the_file(tmp_path, option, per_metre):
    expected = pytest.approx(20 - through_small(20, 40, 5, 0.8), abs=5e-3)
    least, full = 5 * per_metre, 40 * per_metre
    text = inp([("A", 0, 20)], [BIG, SMALL]).replace("[END]", option + "\n[END]")
    design = problem_of(tmp_path, text).design()
    table = wr.criticality(design, required_pressure=full, no_flow_pressure=least, exponent=0.8)
    assert table.loc["big", LOST] == expected
    curve = f"DEMAND MODEL PDA\nMINIMUM PRESSURE {least}\nREQUIRED PRESSURE {full}\n"
    text = text.replace("[END]", curve + "PRESSURE EXPONENT 0.8\n[END]")
    assert wr.criticality(problem_of(tmp_path, text).design()).loc["big", LOST] == expected


def test_shortfalls_and_missing_limits_are_not_passed_over(tmp_path):
    text = inp([("A", 0, 5), ("B", 0, 5)], [BIG, ("b", "A", "B", 10, 200, 100)])
    with pytest.warns(wr.WdnrelWarning, match="already misses"):
        wr.criticality(problem_of(tmp_path, text, min_pressure=70).design())
    with pytest.warns(wr.WdnrelWarning, match="no lower limit, junction B"):
        wr.criticality(problem_of(tmp_path, text, min_pressure={"A": 20}).design())
    for limit in (None, 0):
        with pytest.raises(wr.InputError, match="required_pressure"):
            wr.criticality(problem_of(tmp_path, text, min_pressure=limit).design())


def test_a_solve_that_fails_is_shown_as_a_total_loss(tmp_path):
    text = two_loop_text().replace("[END]", "TRIALS 1\nUNBALANCED STOP\n[END]")
    design = problem_of(tmp_path, text, min_pressure=30).design()
    table = wr.criticality(design).drop("1")
    assert not table["converged"].any()
    assert (table["share_lost"] == 1).all()
    for measure in (wr.CutSetReliability(wr.break_rates.su), wr.ServedDemand()):
        found = measure.assess(design)
        assert found.value == 0
        assert found.failed_solves > 0


def test_segments_are_those_of_wntr():
    import wntr

    from wdnrel.problem.decisions.valves import checked_valves
    from wdnrel.reliability.failure.segments import Shutdowns

    model = wntr.network.WaterNetworkModel(from_wntr("Net3.inp"))
    ends = [(n, e.start_node_name) for n, e in model.links()]
    ends += [(n, e.end_node_name) for n, e in model.links()]
    chosen = np.random.default_rng(1).permutation(len(ends))[:110]
    valves = pd.DataFrame([ends[at] for at in chosen], columns=["link", "node"])
    of_node, of_link, _ = wntr.metrics.valve_segments(model.to_graph(), valves)
    problem = wr.Problem(from_wntr("Net3.inp"), min_pressure=20)
    names = problem._working.structure.links
    shutdowns = Shutdowns(problem.design()._batch, problem._working.cases, checked_valves(valves))
    table = wr.criticality(problem.design(), isolation_valves=valves)
    for pipe in model.pipe_name_list:
        inside = of_node.index[of_node == of_link[pipe]]
        touching = {link for node in inside for link in model.get_links_for_node(node)}
        (closed,) = shutdowns.closed_by([np.array([names.index(pipe)])])
        assert {names[link] for link in closed} == touching | {pipe}
        assert table.loc[pipe, "junctions_cut_off"] >= inside.isin(model.junction_name_list).sum()


def test_a_break_closes_its_segment(tmp_path):
    junctions = [("A", 0, 1), ("B", 0, 2)]
    pipes = [(a + b, a, b, 100, 200, 100) for a, b in ("RA", "AB", "RB")]
    twin = wr.Rehabilitate(["RA"], duplicate=wr.Catalog([200], [1]))
    problem = problem_of(tmp_path, inp(junctions, pipes), twin, min_pressure=20)
    valves = pd.DataFrame({"link": ["RA", "AB", "RB", "RB"], "node": ["R", "B", "R", "B"]})
    table = wr.criticality(problem.design({"RA": ("duplicate", 200)}), isolation_valves=valves)
    assert table[LOST].to_dict() == pytest.approx({"RA": 1, "RA_dup": 1, "AB": 1, "RB": 0})
    assert "RA_dup" not in wr.criticality(problem.design()).index
    odds = 100 * 1e-3 * 240 / 8766
    served = wr.ServedDemand(1e-3, repair_hours=240, isolation_valves=valves)
    assert served.assess(problem.design()).nodes["A"] == pytest.approx((1 + odds) ** -2, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"links": ["99"]}, "unknown link '99'"),
        ({"isolation_valves": 3}, "table of 'link' and 'node'"),
        ({"isolation_valves": pd.DataFrame({"link": [1], "node": [7]})}, "joins '1' and '2'"),
        ({"isolation_valves": pd.DataFrame({"link": ["x"], "node": ["2"]})}, "unknown link 'x'"),
        ({"required_pressure": 10, "no_flow_pressure": 20}, "at least 0.1 higher"),
        ({"exponent": 0}, "greater than 0"),
        ({"loading": "night"}, "unknown loading"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(wr.InputError, match=message):
        wr.criticality(wr.benchmarks.two_loop().design(), **arguments)


def test_workers_change_nothing():
    design = wr.benchmarks.balerma().design()
    assert wr.criticality(design, workers=1).equals(wr.criticality(design, workers=2))


def test_outages_that_no_design_survives_are_named_up_front():
    base = wr.benchmarks.two_loop()
    with pytest.warns(wr.WdnrelWarning, match="loss of pipe 1: 1 cuts off junctions 2, 3"):
        problem = wr.Problem(
            base.network, base.decisions, min_pressure=30, loadings=[*wr.pipe_outages()]
        )
    assert [each.closed for each in problem.loadings] == [(), *((pipe,) for pipe in "2345678")]
    assert problem.design().feasible
    assert not problem.design({"2": 25.4}).feasible
