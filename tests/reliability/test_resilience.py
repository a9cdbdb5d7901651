"""The one-solve indices, against published values, WNTR and closed forms."""

import math

import numpy as np
import pytest
from failure_networks import from_wntr, inp, problem_of
from hypothesis import given
from hypothesis import strategies as st
from small_networks import head_loss, star, two_loop_design, two_loop_text

import wdnrel as wr
from wdnrel.problem.batch import Batch

LEAST_COST = [18, 10, 16, 4, 16, 10, 10, 1]
NEW_YORK_INCHES = [204] * 2 + [180] * 6 + [204] * 7 + [72, 180, 180, 132, 132, 132]
NEW_YORK_DEAREST = {pipe: ("duplicate", size) for pipe, size in enumerate(NEW_YORK_INCHES, 1)}


@pytest.fixture(scope="module")
def two_loop():
    return wr.benchmarks.two_loop()


def test_network_resilience_at_the_ends_of_the_best_known_fronts(two_loop):
    """Wang, Guidolin, Savic and Kapelan (2015), doi:10.1061/(ASCE)WR.1943-5452.0000460."""
    hanoi, new_york = wr.benchmarks.hanoi(), wr.benchmarks.new_york_tunnels()
    for design, millions, value in [
        (two_loop_design(two_loop, LEAST_COST), 0.419, 0.153468),
        (two_loop_design(two_loop, [24] * 8), 4.4, 0.903805),
        (hanoi.design(dict.fromkeys(range(1, 35), 1016)), 10.96981, 0.353786),
        (new_york.design(NEW_YORK_DEAREST), 238.25424, 0.751623),
    ]:
        assert design.cost / 1e6 == pytest.approx(millions, rel=1e-5)
        assert wr.NetworkResilience()(design) == pytest.approx(value, abs=2e-6)


def test_todini_and_the_modified_index_agree_with_wntr(tmp_path):
    import wntr

    design = wr.benchmarks.fourteen_pipe().design({"9": 14, "8": 10})  # it has a pump and no tank
    model, metres = design.to_wntr(), 40 * 0.3048 / 0.4333
    results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(tmp_path / "wntr"))
    node, junctions = results.node, model.junction_name_list
    todini = wntr.metrics.todini_index(
        node["head"], node["pressure"], node["demand"], results.link["flowrate"], model, metres
    )
    assert wr.Todini()(design) == pytest.approx(todini.iloc[0], abs=1e-3)
    modified = wntr.metrics.modified_resilience_index(
        node["pressure"][junctions],
        model.query_node_attribute("elevation")[junctions],
        metres,
        node["demand"][junctions],
        per_junction=False,
    )
    assert wr.ModifiedResilience()(design) == pytest.approx(modified.iloc[0], rel=1e-3)


def test_a_tank_counts_like_a_reservoir_at_its_level(tmp_path):
    with_tank = star([40]).replace("[RESERVOIRS]\nR 60", "[TANKS]\nR 55 5 0 9 10 0")
    for text in (star([40]), with_tank):
        design = problem_of(tmp_path, text, min_pressure=20).design()
        assert wr.Todini()(design) == pytest.approx(1 - head_loss(40) / 40, abs=1e-4)
        assert wr.ModifiedResilience()(design) == pytest.approx(2 - head_loss(40) / 20, abs=1e-4)


@pytest.mark.parametrize("loadings", [[wr.Loading("peak")], None], ids=["peak", "worst step"])
def test_todini_is_one_less_the_share_of_power_lost_in_pipes(loadings):
    """Net3 has pumps, and tanks that fill and drain."""
    problem = wr.Problem(from_wntr("Net3.inp"), min_pressure=20, loadings=loadings)
    design, structure = problem.design(), problem._working.structure
    solution = design.solve(problem.loadings[0])
    head, flow = solution._trace.head, solution._trace.flow
    friction = (flow * (head[:, structure.start] - head[:, structure.end])) @ structure.is_pipe
    surplus = (solution.delivered * (solution.pressure - 20) / 0.4333).to_numpy().sum(axis=-1)
    assert wr.Todini()(design) == pytest.approx(min(surplus / (surplus + friction)), abs=1e-4)


def test_an_index_with_no_meaning_says_why(tmp_path, two_loop):
    too_high = problem_of(tmp_path, star([40]), min_pressure=70).design()
    with pytest.raises(wr.WdnrelError, match="no more power than the demands need"):
        wr.Todini()(too_high)
    assert wr.Todini()._score(too_high._batch)[0] == -np.inf
    sunken = inp([("A", -50, 5)], [("1", "R", "A", 100, 200, 100)])
    with pytest.raises(wr.WdnrelError, match="not above the datum"):
        wr.ModifiedResilience()(problem_of(tmp_path, sunken, min_pressure=20).design())
    outage = wr.Loading("outage", closed=["6", "8"])
    with pytest.raises(wr.WdnrelError, match="no water reaches junction 7"):
        wr.Todini(loading=outage)(two_loop.design())
    assert wr.FuzzyReliability(loading=outage).assess(two_loop.design()).nodes["7"] == 0


@pytest.mark.parametrize(
    ("inches", "nrp", "ratio", "per_length"),
    [
        (LEAST_COST, 0.265, 158e4, 198),
        ([18, 14, 14, 1, 14, 1, 14, 12], 0.456, 93e4, 116),
        ([20, 10, 16, 1, 14, 10, 10, 1], 0.251, 168e4, 209),
    ],
)
def test_fuzzy_reliability_matches_table_4_of_its_paper(two_loop, inches, nrp, ratio, per_length):
    design, fuzzy = two_loop_design(two_loop, inches), wr.FuzzyReliability()
    assert fuzzy(design) == pytest.approx(nrp, abs=1e-3)
    assert fuzzy.cost_ratio(design) == pytest.approx(ratio, abs=1e4)
    assert fuzzy.cost_ratio_per_length(design) == pytest.approx(per_length, abs=1)


def test_the_indices_are_the_same_in_any_units(tmp_path):
    values, calm = [], wr.Loading("calm", multiplier=0.4)
    for units, limit in (("CMH", 30), ("GPM", 30 / 0.3048 * 0.4333)):
        design = problem_of(tmp_path, two_loop_text(units), min_pressure=limit).design()
        kinds = wr.Todini, wr.NetworkResilience, wr.ModifiedResilience, wr.FuzzyReliability
        values.append([kind(loading=calm)(design) for kind in kinds])
    assert min(values[0]) > 0
    assert values[1] == pytest.approx(values[0], abs=1e-4)


def test_corners_of_ones_own(tmp_path):
    design = problem_of(tmp_path, star([40]), min_pressure=20).design()
    surplus = 40 - head_loss(40)
    for corners, value in [
        ((0, 50, 60, 70), surplus / 50),
        ((0, 1, 2, 42), (42 - surplus) / 40),
        ((0, 0, 99, 99), 1),
        ((0, 1, 2, 2), 0),
    ]:
        assert wr.FuzzyReliability(corners)(design) == pytest.approx(value, abs=1e-4)
    assert wr.FuzzyReliability((0, 1, 2, 2)).cost_ratio(design) == math.inf
    for corners in (5, (0, 1, 2), (0, 3, 2, 4), (1, 1, 1, 1)):
        with pytest.raises(wr.InputError, match="four rising heads"):
            wr.FuzzyReliability(corners)


@given(st.integers(0, 10**6))
def test_feasible_designs_have_indices_in_order(two_loop, seed):
    genes = np.random.default_rng(seed).integers(8, 14, (8, 8))
    genes[0] = 13
    batch = Batch(two_loop._working, genes)
    feasible = batch.violation() == 0
    todini, network = (kind()._score(batch)[feasible] for kind in (wr.Todini, wr.NetworkResilience))
    assert ((network >= 0) & (network <= todini + 1e-12) & (todini < 1)).all()
    fuzzy = wr.FuzzyReliability()._score(batch)
    assert ((fuzzy >= 0) & (fuzzy <= 1)).all()
