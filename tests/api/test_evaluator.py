"""A researcher's own algorithm gets the numbers that designs give, and our confirmation."""

import concurrent.futures
import pickle

import numpy as np
import pytest
import saved_searches
from hypothesis import given
from hypothesis import strategies as st
from plain_epanet import PRESSURE, solved
from small_networks import capacity, star

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.support.ledger import ledger

TWO_LOOP = wr.benchmarks.two_loop()
ONE_PIPE = InpText(star([40]))
EVERYTHING = saved_searches.everything()
ROBUSTNESS = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))


@wr.measure(maximize=True)
def lowest(design):
    return design.solve().pressure.min()


@wr.measure(maximize=True, batch=True)
def all_lowest(designs):
    return designs.solve().pressure.min(axis=1)


def population(evaluator, count, seed=0, least=0):
    sizes = evaluator.sizes
    return np.random.default_rng(seed).integers(least, sizes, size=(count, len(sizes)))


def test_scores_are_those_of_plain_epanet(tmp_path):
    evaluator = wr.Evaluator(TWO_LOOP, [wr.Cost(), all_lowest], [lowest >= 33, wr.Cost() <= 1e6])
    genes, catalog = population(evaluator, 12, least=6), TWO_LOOP.decisions[0].catalog
    F, G = evaluator(genes)
    assert F[:, 0] == pytest.approx(1000 * np.array(catalog.costs)[genes].sum(axis=1))
    assert 0 < (G[:, 0] == 0).sum() < len(genes)
    for row, values, missed in zip(genes, F, G, strict=True):
        evaluator.design(row).write_inp(tmp_path / "design.inp")
        pressure = solved(tmp_path / "design.inp", PRESSURE)
        assert -values[1] == pytest.approx(pressure.min(), abs=1e-3)
        short = (30 - pressure).clip(lower=0).sum()
        assert missed == pytest.approx([short, 33 - pressure.min(), values[0] - 1e6], abs=1e-2)


@given(st.integers(0, 1000))
def test_every_decision_agrees_with_its_design(seed):
    evaluator = wr.Evaluator(EVERYTHING, workers=1)
    genes = population(evaluator, 3, seed)
    F, G = evaluator(genes)
    design = evaluator.design(genes[1])
    assert F[1, 0] == pytest.approx(design.cost)
    assert G[1, 0] <= 0 or design._inspection.violations
    assert evaluator.design(evaluator.genes(design)) == design
    assert np.array_equal(evaluator(genes[1])[1][0], G[1])


def test_workers_and_pickles_change_nothing():
    goals = [wr.Cost(), lowest, all_lowest], [ROBUSTNESS >= 0.9]
    evaluator = wr.Evaluator(TWO_LOOP, *goals, workers=1)
    genes = population(evaluator, 30, least=6)
    expected = np.hstack(evaluator(genes))
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        shared = wr.Evaluator(TWO_LOOP, *goals, workers=pool)
        for other in (shared, pickle.loads(pickle.dumps(shared))):
            assert np.array_equal(np.hstack(other(genes)), expected)
    assert np.array_equal(np.hstack(evaluator(genes[::-1]))[::-1], expected)


def test_a_confirmed_design_truly_meets_its_target(tmp_path):
    from scipy.stats import norm

    sizes = np.arange(180, 230)
    problem = wr.Problem(ONE_PIPE, wr.Size(wr.Catalog(sizes, sizes)), min_pressure=45)
    truth = norm.cdf((np.array([capacity(15, size) for size in sizes]) / 40 - 1) / 0.1)
    assert truth[0] < 0.9 < truth[-1]
    evaluator, genes = wr.Evaluator(problem, constraints=ROBUSTNESS >= 0.9), np.arange(50)[:, None]
    assert np.array_equal(evaluator(genes)[1][:, 1] <= 0, truth > 0.9)
    result = evaluator.confirm(genes)
    assert result.success and result.stop_reason == "given"
    assert evaluator.genes(result.best)[0] == np.argmax(truth > 0.9)
    assert result.table()["robustness_low"][0] > 0.9
    assert result.table().equals(evaluator.confirm(genes[::-1]).table())
    assert result.seed != evaluator.confirm(genes[1:]).seed
    result.save(tmp_path / "result.json")
    wr.load(tmp_path / "result.json").report(tmp_path / "report.html")
    assert "another algorithm" in (tmp_path / "report.html").read_text(encoding="utf-8")
    unmet = evaluator.confirm(genes[(truth > 0.6) & (truth < 0.85)])
    assert not unmet.success and "safer designs" in unmet.message


def test_confirming_keeps_the_feasible_front():
    evaluator = wr.Evaluator(TWO_LOOP, [wr.Cost(), wr.Todini()])
    genes = population(evaluator, 100, least=6)
    F, G = evaluator(genes)
    F = F[G[:, 0] <= 0]
    front = sorted(a for a, b in F if not ((F[:, 0] <= a) & (F[:, 1] < b)).any())
    assert evaluator.confirm(genes).table()["cost"].tolist() == pytest.approx(front)
    nothing = evaluator.confirm(genes[G[:, 0] > 0])
    assert not nothing.success and "min_pressure" in nothing.message


@pytest.mark.parametrize(
    ("genes", "said"),
    [
        ([[0] * 7], r"shape \(designs, 8\), not of shape \(1, 7\)"),
        (np.zeros((8, 20)), "transpose"),
        (np.zeros((2, 8, 1)), r"not of shape \(2, 8, 1\)"),
        ([[0] * 8, [0] * 7], "differ in length"),
        ([[0] * 8, [0] * 7 + [14]], r"Gene 7 \(pipe 8\).* from 0 to 13, but row 1 has 14"),
        ([[-1] + [0] * 7], "row 0 has -1"),
        ([[0.5] * 8], "row 0 has 0.5"),
        ([[np.nan] * 8], "row 0 has nan"),
        (TWO_LOOP.design(), "evaluator.genes"),
    ],
)
def test_bad_genes_are_told_what_was_expected(genes, said):
    evaluator = wr.Evaluator(TWO_LOOP)
    for call in (evaluator, evaluator.confirm, evaluator.design):
        with pytest.raises(wr.InputError, match=said):
            call(genes)


def test_an_empty_population_and_a_size_that_is_not_on_offer():
    evaluator = wr.Evaluator(wr.Problem(ONE_PIPE, wr.Size(wr.Catalog([100, 190], [1, 2]))))
    assert [part.shape for part in evaluator([])] == [(0, 1), (0, 1)]
    with pytest.warns(wr.WdnrelWarning, match="nearest size"):
        assert evaluator.genes(evaluator.design([0]).problem.design()).tolist() == [1]


@pytest.mark.parametrize(("loading", "closed"), [("works", []), ("works", ["4"]), ("night", [])])
@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_a_batch_measure_sees_the_file_s_elements_in_order(loading, closed):
    seen = []

    @wr.measure(batch=True)
    def noting(designs):
        seen.extend([designs, designs.solve(loading, closed)])
        return designs.cost

    evaluator = wr.Evaluator(EVERYTHING, noting, workers=1)
    genes = population(evaluator, 6)
    evaluator(genes)
    (designs, many), links = seen, [*EVERYTHING.network.pipes.index, "P"]
    assert designs.duplicate.any()
    for row, design in enumerate(map(evaluator.design, genes)):
        one, pipes = design.solve(loading, closed=closed), design.to_wntr().pipes()
        millimetres = {name: 1000 * pipe.diameter for name, pipe in pipes}
        assert designs.diameter[row] == pytest.approx([millimetres[p] for p in links[:-1]])
        twins = [millimetres.get(f"{pipe}_dup", 0) for pipe in links[:-1]]
        assert designs.duplicate[row] == pytest.approx(twins)
        assert many.converged[row] == one.converged
        pressure, head, speed = one.pressure, one.head, one.velocity
        if loading == "night":
            pressure, head, speed = pressure.min(), head.min(), speed.max()
        else:
            assert many.flow[row] == pytest.approx(one.flow[links].to_numpy())
        junctions = EVERYTHING.network.junctions.index
        assert many.pressure[row] == pytest.approx(pressure[junctions].to_numpy())
        assert many.head[row] == pytest.approx(head[junctions].to_numpy())
        assert many.velocity[row] == pytest.approx(speed[links].to_numpy())


def test_a_batch_measure_guides_a_search_as_its_ordinary_twin_does():
    options = {"method": wr.methods.NSGA2(population=12, generations=4), "seed": 1, "workers": 1}
    slow, fast = (wr.optimize(TWO_LOOP, [wr.Cost(), m], **options) for m in (lowest, all_lowest))
    assert fast.designs == slow.designs and fast.solves == slow.solves
    assert all_lowest(fast.best) == lowest(fast.best)


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda designs: designs.cost[1:], r"shape \(3,\), but returned float64 of shape \(2,\)"),
        (lambda designs: designs.solve().pressure.min(), r"axis=1"),
        (lambda designs: None, "returned object"),
        (lambda designs: designs.cost * np.nan, "NaN"),
        (lambda designs: designs.solve(closed=["nine"]), "nine"),
    ],
)
def test_a_faulty_batch_measure_is_told_what_was_expected(function, said):
    evaluator = wr.Evaluator(TWO_LOOP, wr.measure(function, batch=True))
    with pytest.raises(wr.WdnrelError, match=said) as caught:
        evaluator(population(evaluator, 3))
    assert caught.value.design.problem is TWO_LOOP


def test_changing_one_solution_s_series_leaves_the_next_alone():
    design = TWO_LOOP.design()
    solution = design.solve()
    solution.pressure.index.name = "mine"
    solution.delivered.iloc[0] = -1
    assert design.solve().pressure.index.name == solution.head.index.name == "junction"
    assert design.solve().delivered.iloc[0] > 0


def test_an_ordinary_measure_shares_the_solve_of_the_limits():
    seen = []

    @wr.measure
    def keeps(design):
        seen.append((design, design.solve()))
        return 0

    evaluator = wr.Evaluator(TWO_LOOP, keeps, workers=1)
    before = ledger.solves
    evaluator(population(evaluator, 5, least=6))
    assert ledger.solves - before == 5
    for design, shared in seen:
        alone = TWO_LOOP.design(design.choices)
        for name in ("head", "pressure", "delivered", "flow", "velocity"):
            assert getattr(shared, name).equals(getattr(alone.solve(), name))
        for change in ({"closed": ["4"]}, {"roughness": 90}, {"demand": {"6": 1}}):
            assert design.solve(**change).head.equals(alone.solve(**change).head)
            assert not design.solve(**change).head.equals(shared.head)
