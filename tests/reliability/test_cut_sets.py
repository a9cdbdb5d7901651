"""Cut sets against section 14.1 of Mays (1989) and against brute force."""

import itertools
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from failure_networks import from_wntr, inp, minimum_cut_sets, problem_of, random_network
from hypothesis import given
from hypothesis import strategies as st
from small_networks import two_loop_design, two_loop_text

import wdnrel as wr
from wdnrel.break_rates import BreakRate, kettler_goulter, st_louis, su
from wdnrel.problem.batch import Batch
from wdnrel.reliability.failure.cut_union import chance_of_no_cut
from wdnrel.support.ledger import ledger

# By junction: the cut sets and initial reliabilities of Table 14.1.3 (with pairs) and of Table
# 14.1.5 (without). The first misprints 0.9624 as 0.9524 at junction 3.
TABLES = {
    "1": ("1 2 5 9 7&10 10&12 10&14", 0.9570, 0.9574),
    "2": ("1 5 9 7&10 10&12 10&14", 0.9658, 0.9662),
    "3": ("1 4 8", 0.9624, 0.9624),
    "4": ("1 6 8", 0.9624, 0.9624),
    "5": ("1 9 13 7&12 7&14 10&12 10&14", 0.9738, 0.9743),
    "6": ("1 3 9 13 7&12 7&14 10&12 10&14", 0.9613, 0.9617),
    "8": ("1 9 7&10 10&12 10&14", 0.9783, 0.9787),
    "9": ("1 8", 0.9749, 0.9749),
    "10": ("1", 0.9875, 0.9875),
    "11": ("1 9", 0.9787, 0.9787),
    "12": ("1 9 7&14 10&14 12&14", 0.9784, 0.9787),
    "13": ("1 9 11", 0.9662, 0.9662),
}
SYSTEM = "1 2 3 4 5 6 8 9 11 13 7&10 7&12 7&14 10&12 10&14 12&14"


def sets_in(text, order):
    return {links for word in text.split() if len(links := tuple(word.split("&"))) <= order}


def sets_of(assessment, junction=None):
    rows = assessment.cut_sets.itertuples()
    return {row.pipes for row in rows if (junction in row.junctions if junction else row.system)}


def solves_of(function):
    before = ledger.solves
    function()
    return ledger.solves - before


@pytest.fixture(scope="module")
def fourteen():
    return wr.benchmarks.fourteen_pipe().design()


@pytest.fixture(scope="module")
def two_loop():
    return wr.benchmarks.two_loop()


def test_pressures_match_table_14_1_2(fourteen):
    psi = [62.68, 63.11, 71.41, 74, 67.01, 60.5, 64.85, 56.62, 65.34, 61.89, 53.16, 57.49, 47.96]
    found = fourteen.solve().pressure[[str(node) for node in range(1, 14)]]
    assert found.tolist() == pytest.approx(psi, abs=0.02)


@pytest.mark.parametrize(("order", "system"), [(2, 0.88963), (1, 0.89031)])
def test_cut_sets_and_reliabilities_match_tables_14_1_3_and_14_1_5(fourteen, order, system):
    measure = wr.CutSetReliability(su, order, combine="sum")
    found = measure.assess(fourteen)
    assert found.value == measure(fourteen) == pytest.approx(system, abs=5e-6)
    assert sets_of(found) == sets_in(SYSTEM, order)
    assert list(found.nodes.index) == list(TABLES)
    for junction, (sets, *values) in TABLES.items():
        assert sets_of(found, junction) == sets_in(sets, order)
        assert found.nodes[junction] == pytest.approx(values[2 - order], abs=5e-5)
    assert (
        wr.CutSetReliability(su, order, "worst_node", combine="sum")(fourteen) == found.nodes.min()
    )
    demand = [0.75, 0.75, 0.75, 1.5, 0.75, 3, 1.5, 1.5, 0.75, 0.75, 0.75, 1.5]
    weighted = wr.CutSetReliability(su, order, "demand_weighted", combine="sum")
    assert weighted(fourteen) == pytest.approx(np.average(found.nodes, weights=demand))
    assert found.failed_solves == 0


def test_the_tighter_value_is_exact_and_above_the_bounds(fourteen):
    found = wr.CutSetReliability(su, 2, combine="sum").assess(fourteen)
    chance = wr.criticality(fourteen)["failure_probability"]
    loop = chance[["7", "10", "12", "14"]]
    at_most_one_in_loop = (1 - loop).prod() * (1 + (loop / (1 - loop)).sum())
    assert found.tighter_is_exact
    assert found.tighter == pytest.approx(
        (1 - chance.drop(loop.index)).prod() * at_most_one_in_loop
    )
    assert found.value < wr.CutSetReliability(su, 2)(fourteen) < found.tighter
    singles = wr.CutSetReliability(su).assess(fourteen)
    assert singles.value == pytest.approx(singles.tighter, abs=1e-12)


@given(st.integers(0, 10**6))
def test_the_union_equals_a_sum_over_all_states(seed):
    rng = np.random.default_rng(seed)
    chance = rng.random(8)
    sets = [(0,), *(p for p in itertools.combinations(range(1, 8), 2) if rng.random() < 0.35)]
    states = np.array(list(itertools.product([False, True], repeat=8)))
    intact = ~np.any([states[:, links].all(axis=1) for links in sets], axis=0)
    expected = np.where(states, chance, 1 - chance).prod(axis=1) @ intact
    assert chance_of_no_cut(sets, chance) == (pytest.approx(expected), True)


def test_too_many_overlapping_pairs_give_a_bound_that_says_so():
    star = [(0, link) for link in range(1, 400)]
    value, exact = chance_of_no_cut(star, np.full(400, 0.01))
    assert not exact
    assert 0.96 < value < 0.99 + 0.01 * 0.99**399


def test_the_published_rates():
    def chance(rate, inches, feet):
        return 1 - math.exp(-rate(inches, per="ft") * feet)

    assert chance(su, 36, 1000) == pytest.approx(0.012530, abs=1e-6)  # Table 14.1.4
    assert chance(su, 11.68, 1000) == pytest.approx(0.028074, abs=1e-5)
    assert chance(su, 9.77, 700) == pytest.approx(0.023500, abs=1e-5)
    assert st_louis(10) == pytest.approx(0.819 * math.exp(-1.363))
    assert kettler_goulter(254, "mm") == pytest.approx(0.40)
    assert kettler_goulter(9, per="mi") == pytest.approx(0.575 * 1.609344)
    assert kettler_goulter(60) == 0.04


@pytest.mark.parametrize("rate", [su, st_louis, kettler_goulter, BreakRate(0.3, per="km")])
def test_rates_are_the_same_in_any_units(tmp_path, rate):
    expected = 1 - math.exp(-rate(12, "in", "km"))
    for units in ("CMH", "GPM"):
        design = problem_of(tmp_path, two_loop_text(units), min_head=-1e5).design()
        assert wr.CutSetReliability(rate)(design) == pytest.approx(1 - expected)


def test_a_function_a_number_and_a_dict_use_the_networks_units(two_loop):
    design = two_loop_design(two_loop, [20] + [24] * 7)
    rates = [
        lambda mm: 1e-4 * mm / 508,
        1e-4,
        BreakRate({}, new=dict.fromkeys(range(2, 9), 0) | {"1": 1e-4}),
        BreakRate(lambda inches: inches / 200, per="km", diameter_unit="in"),
        BreakRate(0, per="mi", new=dict.fromkeys("12345678", 0.1609344)),
    ]
    for rate in rates:
        assert wr.CutSetReliability(rate)(design) == pytest.approx(math.exp(-0.1))
    with pytest.warns(wr.WdnrelWarning, match="per km or per mile"):
        wr.CutSetReliability(0.1)(design)


@pytest.mark.parametrize("seed", range(40))
def test_cut_sets_equal_brute_force(tmp_path, seed):
    junctions, pipes = random_network(seed)
    design = problem_of(tmp_path, inp(junctions, pipes), min_pressure=25).design()
    expected = minimum_cut_sets(tmp_path, junctions, pipes, 25)
    chance = {name: 1 - math.exp(-su(mm, "mm", "m") * m) for name, _, _, m, mm, *_ in pipes}
    measure = wr.CutSetReliability(su, 2, combine="sum")
    found = measure.assess(design)
    assert found.value == measure(design)
    for who, sets in expected.items():
        assert sets_of(found, who) == sets
        value = 1 - sum(math.prod(chance[pipe] for pipe in links) for links in sets)
        assert (found.nodes[who] if who else found.value) == pytest.approx(max(value, 0))


def test_a_duplicate_and_its_original_fail_separately(tmp_path):
    text = inp([("A", 0, 5)], [("1", "R", "A", 1000, 200, 100)])
    twin = wr.Rehabilitate(duplicate=wr.Catalog([25, 150], [1, 2]))
    problem = problem_of(tmp_path, text, twin, min_pressure=20)
    measure = wr.CutSetReliability(su, 2)
    old, new = (1 - math.exp(-su(mm, "mm", "km")) for mm in (200, 150))
    for choice, sets in (("keep", "1"), (("duplicate", 25), "1"), (("duplicate", 150), "1&1_dup")):
        assert sets_of(measure.assess(problem.design({"1": choice}))) == sets_in(sets, 2)
    doubled = problem.design({"1": ("duplicate", 150)})
    assert measure(doubled) == pytest.approx(1 - old * new)
    alike = BreakRate({"1": 1e-4}, new={"1": 1e-4})
    assert wr.CutSetReliability(alike, 2)(doubled) == pytest.approx(1 - math.expm1(-0.1) ** 2)
    outages = measure._outages_to_survive(problem.design()._batch, measure >= 0.95)
    assert [case.loading.closed for case in outages] == [("1",)]


def test_a_design_that_fails_unbroken_scores_zero(two_loop):
    design = two_loop_design(two_loop, [18, 10, 16, 4, 14, 10, 10, 1])
    found = wr.CutSetReliability(su, 2).assess(design)
    assert (found.value, found.tighter, found.nodes["6"]) == (0, 0, 0)
    assert sets_of(found) == {()}
    assert found.nodes["2"] == pytest.approx(math.exp(-su(18, per="km")))


def test_a_pump_fails_if_it_is_given_a_rate(fourteen):
    rates = BreakRate({"pump": 2}, new=0)
    found = wr.CutSetReliability(rates).assess(fourteen)
    assert sets_of(found) == {("pump",)}
    assert found.value == pytest.approx(math.exp(-2))


def test_the_graph_and_smaller_sets_save_solves(fourteen):
    # Of 105 closures, only the loop's four pipes, each alone, leave everyone connected.
    assert solves_of(lambda: wr.CutSetReliability(su, 2)(fourteen)) == 1 + 4
    assert solves_of(lambda: wr.CutSetReliability(su, 2).assess(fourteen)) <= 1 + 105 - 14


def test_a_constraint_stops_once_it_is_settled():
    design = wr.Problem(
        from_wntr("Net3.inp"), min_pressure=20, loadings=[wr.Loading("peak")]
    ).design()
    measure = wr.CutSetReliability(st_louis, combine="product")
    value, everything = measure(design), solves_of(lambda: measure(design))
    assert everything > 80
    assert solves_of(lambda: measure._slack(design._batch, measure >= value + 0.1)) == 1
    assert solves_of(lambda: measure._slack(design._batch, measure >= value / 4)) < everything / 2


@given(
    seed=st.integers(0, 10**6),
    order=st.sampled_from([1, 2]),
    system=st.sampled_from(["joint", "worst_node", "demand_weighted"]),
    combine=st.sampled_from(["sum", "product"]),
)
def test_stopping_early_keeps_the_sign_and_rows_are_independent(
    two_loop, seed, order, system, combine
):
    rng = np.random.default_rng(seed)
    batch = Batch(two_loop._working, rng.integers(6, 14, (6, 8)))
    measure = wr.CutSetReliability(su, order, system, combine=combine)
    values, nodes = measure._score(batch), measure._nodes(batch)
    for target in (max(values[0], 0), rng.random(), {"3": max(nodes[1, 1], 0), "7": rng.random()}):
        for constraint in (measure >= target, measure <= target):
            slack = measure._slack(batch, constraint)
            truth = constraint.slack(
                nodes if isinstance(target, dict) else values, two_loop._working
            )
            assert ((slack >= 0) == (truth >= 0)).all()
            assert measure._slack(batch.take([4]), constraint)[0] == slack[4]


def test_the_outages_to_survive_are_curable_and_no_more_than_needed(two_loop):
    design = two_loop_design(two_loop, [18, 10, 16, 4, 16, 10, 10, 1])
    measure = wr.CutSetReliability(su)
    table = measure.assess(design).cut_sets.sort_values("probability", ascending=False)
    curable = [pipes for pipes in table["pipes"][table["system"]] if pipes != ("1",)]

    def outages(target):
        return measure._outages_to_survive(design._batch, measure >= target)

    assert {case.loading.closed for case in outages(0.95)} == set(curable)
    assert [case.loading.closed for case in outages(max(measure(design), 0) + 1e-3)] == curable[:1]
    assert {tuple(case.limits.floored) for case in outages({"3": 0.9})} == {(1,)}


def test_an_extended_period_finds_the_tank_that_runs_dry(tmp_path):
    pipes = [("main", "R", "A", 500, 200, 100), ("riser", "T", "A", 50, 200, 100)]
    text = inp([("A", 0, 10)], pipes, tank="T 50 2 0 12 8 0")  # 100 m3: under three hours
    design = problem_of(tmp_path, text, min_pressure=20).design()
    for hours, sets in ((2, "main&riser"), (6, "main")):
        measure = wr.CutSetReliability(su, 2, loading=wr.Loading("day", duration=hours))
        assert sets_of(measure.assess(design)) == sets_in(sets, 2)
        assert measure(design) == measure.assess(design).value


def test_workers_change_nothing():
    design = wr.benchmarks.balerma().design()
    measure = pickle.loads(pickle.dumps(wr.CutSetReliability(su)))
    alone = measure.assess(design, workers=1)
    with ThreadPoolExecutor(2) as pool:
        shared = measure.assess(design, workers=pool)
    assert alone.cut_sets.equals(shared.cut_sets)
    assert alone.nodes.equals(shared.nodes)
    assert 0 < alone.value == pytest.approx(alone.tighter)


def test_an_endless_enumeration_is_refused_before_any_solve():
    design = wr.Problem(
        from_wntr("ky4.inp"), min_pressure=20, loadings=[wr.Loading("peak")]
    ).design()
    before = ledger.solves
    with pytest.raises(wr.InputError, match=r"668,746 closures.*limit.*431,778.*ServedDemand"):
        wr.CutSetReliability(su, 2)(design)
    with pytest.raises(wr.InputError, match=r"would enumerate [\d,]+ closures.*method='sample'"):
        wr.ServedDemand(method="enumerate")(design)
    assert ledger.solves == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((su, 3), "order is 1 or 2"),
        ((su, 1, "all"), "worst_node"),
        (("su",), "wr.break_rates.su"),
        ((-1,), "at least 0"),
        ((BreakRate(0, new={"1": 1e-4}),), "no value for pipes 2, 3"),
        (({"99": 1e-4},), "unknown link '99'"),
        ((lambda diameter: math.nan,), "diameter 36 must be a finite"),
        ((lambda diameter: {}[diameter],), "diameter 36 raised KeyError"),
    ],
)
def test_bad_arguments_are_named(fourteen, arguments, message):
    with pytest.raises(wr.InputError, match=message):
        wr.CutSetReliability(*arguments)(fourteen)


def test_a_limit_is_needed(tmp_path, fourteen):
    measure = wr.CutSetReliability(su)
    with pytest.raises(wr.InputError, match="min_pressure"):
        measure(problem_of(tmp_path, two_loop_text()).design())
    with pytest.raises(wr.InputError, match="'7', which has no lower limit"):
        measure._slack(fourteen._batch, measure >= {"7": 0.9})


def test_functions_of_one_name_are_told_apart():
    first, second = (wr.CutSetReliability(lambda d, k=k: k / d) for k in (0.01, 0.02))
    assert first._identity() != second._identity()
