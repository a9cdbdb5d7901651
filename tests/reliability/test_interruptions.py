import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
import valved_towns as towns
from failure_networks import inp, problem_of, short_of_pressure
from hypothesis import given, settings
from hypothesis import strategies as st

import wdnrel as wr
from wdnrel.break_rates import BreakRate, su

A_KM = BreakRate(1, per="km")
NEW = wr.Catalog([150, 300], [90, 160], roughness=130)
LINE = inp(
    [("A", 0, 1), ("B", 0, 3)], [("1", "R", "A", 1000, 150, 100), ("2", "A", "B", 2000, 150, 100)]
)


def on_graph(rate=A_KM, **more):
    return wr.Interruptions(rate, **{"repair_hours": 1, "hydraulic": False} | more)


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from([0, 0.2, 0.6]))
def test_the_graph_agrees_with_networkx(tmp_path, seed, valved):
    junctions, pipes, valves = towns.town(seed, valved=valved, closed=0.3)
    design = problem_of(tmp_path, towns.text(junctions, pipes)).design()
    measure, expected = (
        on_graph(isolation_valves=towns.table(valves)),
        towns.shares(junctions, pipes, valves),
    )
    assert measure.table(design)["share_out"].to_dict() == pytest.approx(expected.to_dict())
    assert measure(design) == pytest.approx(towns.outages(junctions, pipes, valves))


@pytest.mark.filterwarnings("ignore:With nothing broken")
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_pressures_agree_with_closures_in_plain_epanet(tmp_path, seed):
    junctions, pipes, valves = towns.town(seed, valved=0.6)
    junctions = [(name, level, 1.5 * demand) for name, level, demand in junctions]
    design = problem_of(tmp_path, towns.text(junctions, pipes), min_pressure=35).design()
    demand = pd.Series({name: demand for name, _, demand in junctions})
    found = wr.Interruptions(A_KM, isolation_valves=valves).table(design)["share_out"]
    for burst, *_ in pipes:
        off = towns.shut_off(pipes, valves, burst)
        removed = {pipe[0] for pipe in pipes if off & set(pipe[:3])}
        short = short_of_pressure(tmp_path, junctions, pipes, removed, 35)
        assert found[burst] == pytest.approx(demand[list(short)].sum() / demand.sum())
        crew = wr.isolate(design, burst, valves)
        assert set(crew.dry) == towns.dry(junctions, pipes, valves, burst)
        assert set(crew.low) == short - set(crew.dry)
        assert set(crew.pipes) == off & set(found.index)
        bounding = {(link, node) for link, node in valves if (link in off) != (node in off)}
        assert set(map(tuple, crew.valves.to_numpy())) == bounding
    assert (found > towns.shares(junctions, pipes, valves)[found.index] + 1e-9).any()


def test_a_tank_serves_only_until_it_is_empty(tmp_path):
    # 5 L/s drains the 108 m3 in six hours.
    pipes = [("1", "R", "A", 1000, 150, 100), ("2", "T", "A", 100, 150, 100)]
    tank = f"T 50 4 0 4 {math.sqrt(27 / math.pi) * 2}"
    text = inp([("A", 0, 5)], pipes, "[TIMES]\nDURATION 24", tank)
    design = problem_of(tmp_path, text, min_pressure=20).design()
    found = wr.Interruptions(A_KM).table(design)["share_out"]
    assert found.to_dict() == pytest.approx({"1": 0.75, "2": 0}, abs=0.001)


def test_customers_and_repair_times_weigh_each_break(tmp_path):
    design = problem_of(tmp_path, LINE).design()
    assert on_graph()(design) == pytest.approx(1 + 2 * 0.75)
    assert on_graph(customers={"A": 9, "B": 1})(design) == pytest.approx(1 + 2 * 0.1)
    assert on_graph(customers={"A": 9}, repair_hours={"1": 5, "2": 7})(design) == pytest.approx(5)
    with pytest.raises(wr.InputError, match="no customers"):
        on_graph(customers={"A": 0})(design)


def test_tables_are_read_and_every_stray_row_is_named(tmp_path):
    design = problem_of(tmp_path, LINE).design()
    (tmp_path / "rates.csv").write_text("Pipe ID;Breaks per 100 km\n1;12,5\n2;50\n")
    customers = pd.DataFrame({"node": ["A", "B"], "connections": [9, 1]})
    found = on_graph(tmp_path / "rates.csv", customers=customers)(design)
    assert found == pytest.approx(0.125 + 2 * 0.5 * 0.1)
    with pytest.raises(wr.InputError, match="headed"):
        BreakRate(tmp_path / "rates.csv", per="mi")
    with pytest.raises(wr.InputError, match="in doubt"):
        BreakRate(tmp_path / "rates.csv", new=2)
    (tmp_path / "valves.csv").write_text("link, node\n1, R\n2, A\n")
    assert on_graph(isolation_valves=tmp_path / "valves.csv")(design) == pytest.approx(2.5)
    rates = pd.DataFrame({"rate": [1, 1, 1, 1]}, index=["1", "x", "2", "y"])
    strays = [
        on_graph(BreakRate(rates, per="km")),
        on_graph(customers={"x": 1, "A": 2, "y": 3}),
        on_graph(isolation_valves=towns.table([("x", "A"), ("y", "A")])),
        on_graph(isolation_valves=[("1", "x"), ("2", "y")]),
    ]
    for measure in strays:
        with pytest.raises(wr.InputError, match=r"'x'.*'y'"):
            measure(design)


def test_the_files_own_valve_links_serve(tmp_path):
    pipes = [("1", "R", "A", 1000, 150, 100), ("2", "V", "B", 2000, 150, 100)]
    text = inp([("A", 0, 1), ("V", 0, 0), ("B", 0, 3)], pipes, "[VALVES]\nG A V 150 TCV 1")
    problem = problem_of(tmp_path, text)
    for valves in (problem.network.valves, ["G"], towns.table([("G", "V")])):
        assert on_graph(isolation_valves=valves)(problem.design()) == pytest.approx(2.5)
    assert on_graph(isolation_valves=[])(problem.design()) == pytest.approx(3)
    assert repr(wr.isolate(problem.design(), "2", ["G"])).splitlines() == [
        "Burst on pipe 2",
        "Shut 1 valve:",
        "  [ ] G",
        "Pipes shut off (1): 2",
        "Junctions left dry (2): V, B",
        "Junctions under their limit (0): none",
    ]
    with pytest.raises(wr.InputError, match="with no node"):
        on_graph(isolation_valves=["1"])(problem.design())
    failing = BreakRate({"1": 0, "2": 0, "G": 4}, per="km")
    assert on_graph(failing, isolation_valves=[])(problem.design()) == pytest.approx(3)


def test_a_pipe_that_is_laid_breaks_as_new(tmp_path):
    decision = wr.Rehabilitate(replace=NEW, duplicate=NEW, clean=(5, 120))
    problem = problem_of(tmp_path, LINE, decision, min_pressure=20)
    rate = BreakRate({"1": 0.4, "2": 0.3}, per="km", new=lambda mm: 3 / mm, growth=0.02)

    def breaks(choices, of=problem):
        return on_graph(rate).table(of.design(choices))["breaks"].to_dict()

    assert breaks({"1": "clean"}) == pytest.approx({"1": 0.4, "2": 0.6})
    assert breaks({"1": ("replace", 150)}) == pytest.approx({"1": 0.02, "2": 0.6})
    assert breaks({"1": ("duplicate", 300)}) == pytest.approx({"1": 0.4, "1_dup": 0.01, "2": 0.6})
    assert breaks({}, problem.grown(1, year=10))["1"] == pytest.approx(0.4 * 1.02**10)
    renewed = problem.design({"1": ("replace", 150), "2": ("replace", 300)})
    assert wr.CutSetReliability(rate)(renewed) == pytest.approx(math.exp(-0.04))
    assert wr.criticality(renewed, rate)["failure_probability"].max() == pytest.approx(0.0198, 1e-3)
    assert wr.ServedDemand(rate)(renewed) == pytest.approx(1 - 0.035 * 24 / 8766, abs=2e-6)


def test_a_published_rate_keeps_its_units_when_it_is_given_a_new_one(tmp_path):
    problem = problem_of(tmp_path, LINE, wr.Size(NEW, ["2"]))
    found = on_graph(BreakRate(su, new=0.1)).table(problem.design({"2": 300}))["breaks"]
    assert found.to_dict() == pytest.approx({"1": su(150, "mm", "km"), "2": 0.2 / 1.609344})


@pytest.mark.parametrize(
    "decision", [wr.Rehabilitate(replace=NEW), wr.Rehabilitate(duplicate=NEW), wr.Size(NEW)]
)
@pytest.mark.parametrize("measure", [wr.CutSetReliability, wr.ServedDemand, wr.Interruptions])
def test_rates_by_pipe_ask_for_that_of_new_pipe(tmp_path, decision, measure):
    design = problem_of(tmp_path, LINE, decision, min_pressure=20).design()
    with pytest.raises(wr.InputError, match="new="):
        measure(BreakRate({"1": 0.4, "2": 0.3}, per="km"))(design)


def test_every_measure_uses_the_valves_that_a_design_adds(tmp_path):
    add = wr.AddValves(towns.table([("1", "R")]), cost={"1": 5, "2": 7})
    problem = problem_of(tmp_path, LINE, add, min_pressure=20)
    design, plain = problem.design({"2 at A": True}), problem_of(tmp_path, LINE, min_pressure=20)
    assert design.valves.to_numpy().tolist() == [["1", "R", False], ["2", "A", True]]
    assert design.cost == 7 == design.table()["cost"].sum() == design.explain()["cost"].sum()
    assert (on_graph()(problem.design()), on_graph()(design)) == pytest.approx((3, 2.5))
    alike = wr.ServedDemand(A_KM, isolation_valves=design.valves)(plain.design())
    assert wr.ServedDemand(A_KM)(design) == alike > wr.ServedDemand(A_KM)(problem.design())
    assert wr.criticality(design)["share_lost"].to_dict() == {"1": 1, "2": 0.75}
    assert pickle.loads(pickle.dumps(design)) == design == problem.design(design.choices)
    assert (
        wr.Problem._from_json(json.loads(json.dumps(problem._to_json())))._digest == problem._digest
    )
    design.write_inp(tmp_path / "valved.inp")
    plain.design().write_inp(tmp_path / "plain.inp")
    assert (tmp_path / "valved.inp").read_text() == (tmp_path / "plain.inp").read_text()


@settings(max_examples=12)
@given(st.integers(0, 10_000))
def test_the_forecast_is_the_measure(tmp_path, seed):
    junctions, pipes, valves = towns.town(seed, valved=0.15)
    decisions = wr.AddValves(valves, cost=1), wr.Rehabilitate(replace=NEW, duplicate=NEW)
    problem, rng = (
        problem_of(tmp_path, towns.text(junctions, pipes), *decisions),
        np.random.default_rng(seed),
    )
    working, measure = problem._working, on_graph(BreakRate(1, per="km", new=lambda mm: 20 / mm))
    forecast, sizes = measure._forecast(problem.design()._batch), working.genes.sizes
    genes = rng.integers(sizes) * (rng.random(len(sizes)) < 0.3)
    terms, options, bundles = forecast(genes, np.ones(len(genes), dtype=bool))
    value = measure(wr.Design(working, genes))
    assert terms.sum() == pytest.approx(value)
    other = genes.copy()
    other[forecast.single] = rng.integers(sizes[forecast.single])
    change = options[forecast.single, other[forecast.single]].sum()
    assert measure(wr.Design(working, other)) == pytest.approx(value + change)
    for at in np.flatnonzero(bundles.change < 0):
        other, own = genes.copy(), bundles.owner == at
        other[bundles.gene[own]] = bundles.value[own]
        assert forecast(other, other < 0).terms.sum() <= value + bundles.change[at] + 1e-12
