"""What every published method promises, and each one against brute force on a small problem."""

import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest

import wdnrel as wr
from wdnrel import methods
from wdnrel.methods.evolutionary.penalty import penalised_cost
from wdnrel.methods.evolutionary.trades import trades
from wdnrel.search.budget import Budget
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals
from wdnrel.support.workers import Workers

DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
ROBUSTNESS = wr.Robustness(DEMAND)
ROBUST = {"constraints": ROBUSTNESS >= 0.8}
FRONT = {"objectives": [wr.Cost(), wr.NetworkResilience()]}
SAMPLED_FRONT = {"objectives": [wr.Cost(), ROBUSTNESS]}
INNER = methods.GA(population=12, stall=8, restarts=0)
ADAPTIVE = {"constraint_handling": "adaptive_penalty"}
CASES = {
    "GA": (methods.GA(population=16, stall=8, restarts=1, **ADAPTIVE), {}),
    "MicroGA": (methods.MicroGA(stall=20, restarts=1), {}),
    "RccGA": (methods.RccGA(population=24, min_age=6, stall=10, restarts=0), ROBUST),
    "NSGA2": (methods.NSGA2(population=20, generations=25), FRONT),
    "RobustNSGA2": (methods.RobustNSGA2(population=12, min_age=5, generations=20), SAMPLED_FRONT),
    "MOCMAES": (methods.MOCMAES(population=20, generations=40), FRONT),
    "Sweep": (methods.Sweep(bounds=4, search=INNER), FRONT),
    "SafetyMargin": (methods.SafetyMargin(search=INNER, inputs="significant"), ROBUST),
    "Integration": (methods.Integration(search=INNER), ROBUST),
    "Continuous": (methods.Continuous(starts=1), {}),
    "SplitPipe": (methods.SplitPipe(search=INNER), {}),
}
SIZES = [100, 150, 200, 250, 300]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    path = tmp_path_factory.mktemp("methods") / "loop.inp"
    path.write_text(
        "[JUNCTIONS]\nA 10 20\nB 15 25\nC 12 30\n[RESERVOIRS]\nR 60\n[PIPES]\n"
        "1 R A 900 300 120\n2 A B 700 300 120\n3 A C 1100 300 120\n4 B C 500 300 120\n"
        "[OPTIONS]\nUNITS LPS\n"
    )
    return wr.Problem(path, wr.Size(wr.Catalog(SIZES, [20, 33, 49, 68, 90])), min_pressure=25)


@pytest.fixture(scope="module")
def feasible(problem):
    """Every feasible design, cheapest first."""
    designs = (problem.design(dict(enumerate(s, 1))) for s in itertools.product(SIZES, repeat=4))
    return sorted((d for d in designs if d.solve().pressure.min() >= 25), key=lambda d: d.cost)


def solve(problem, name, **keywords):
    method, goals = CASES[name]
    return wr.optimize(problem, **{"method": method, "seed": 1, "workers": 1} | goals | keywords)


@pytest.fixture(scope="module")
def results(problem):
    return {name: solve(problem, name) for name in CASES}


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_run_on_other_workers_ends_the_same(problem, results, name, tmp_path):
    before = random.getstate(), np.random.get_state()[1].tolist()
    file, whole = tmp_path / "run.json", results[name]
    first = solve(problem, name, checkpoint=file, callback=lambda news: news.step >= 3)
    again = solve(problem, name, checkpoint=file, workers=2)
    ending = "generations" if name in ("NSGA2", "RobustNSGA2", "MOCMAES") else "converged"
    assert (first.stop_reason, again.stop_reason) == ("callback", ending)
    assert again.designs == whole.designs
    assert again.table().equals(whole.table())
    assert again.solves - again.confirmation_solves == whole.solves - whole.confirmation_solves
    assert before == (random.getstate(), np.random.get_state()[1].tolist())
    again.save(tmp_path / "result.json")
    assert wr.load(tmp_path / "result.json").details.keys() == whole.details.keys()


@pytest.mark.filterwarnings("ignore:SplitPipe was stopped")
@pytest.mark.parametrize("name", CASES)
def test_ceilings_end_the_defaults(problem, name):
    method = type(CASES[name][0])()
    sampled = CASES[name][1] in (ROBUST, SAMPLED_FRONT)
    most = 6000 if sampled else 60
    result = solve(problem, name, method=method, max_solves=most)
    largest = (result.best._genes == result.best._working.genes.strongest()).all()
    assert result.best.feasible
    assert result.success or (largest and "largest pipes. The solves ran out" in result.message)
    assert result.solves - result.confirmation_solves <= most
    assert solve(problem, name, method=method, max_seconds=1e-3).stop_reason == "max_seconds"


@pytest.mark.parametrize("name", ["GA", "MicroGA", "Continuous"])
def test_least_cost_is_that_of_brute_force(results, feasible, name):
    assert results[name].best.cost == feasible[0].cost


@pytest.mark.parametrize("name", ["RccGA", "SafetyMargin", "Integration"])
def test_robust_cost_is_that_of_brute_force(results, feasible, name):
    best = next(d for d in feasible if ROBUSTNESS.assess(d, samples=2000, workers=1).value >= 0.8)
    assert best.cost > feasible[0].cost
    assert results[name].best.cost == best.cost


@pytest.mark.parametrize(("name", "least"), [("NSGA2", 0.99), ("MOCMAES", 0.97), ("Sweep", 0.85)])
def test_fronts_approach_brute_force(results, feasible, name, least):
    import moocore

    every = np.array([[design.cost, -wr.NetworkResilience()(design)] for design in feasible])
    ours = results[name].table().to_numpy() * [1, -1]
    volumes = [moocore.hypervolume(points, ref=every.max(axis=0)) for points in (ours, every)]
    assert volumes[0] / volumes[1] > least


def test_robust_front_runs_from_the_cheapest_design_to_certainty(results, feasible):
    table = results["RobustNSGA2"].table()
    assert table.cost.min() == feasible[0].cost
    assert table.robustness.max() > 0.999


def test_a_sweep_finds_the_cheapest_design_for_each_bound(problem, feasible):
    pressure = wr.measure(lambda design: design.solve().pressure.min(), maximize=True)
    method = methods.Sweep(
        bounds=[30, 35, 99], search=methods.GA(population=16, stall=8, restarts=1)
    )
    table = wr.optimize(problem, [wr.Cost(), pressure], method=method, seed=0).details["bounds"]
    expected = [next(d.cost for d in feasible if pressure(d) >= bound) for bound in (30, 35)]
    assert table.cost[:2].tolist() == expected
    assert np.isnan(table.cost[2])


@pytest.mark.parametrize("search", [None, INNER])
def test_integration_at_a_given_alpha_meets_the_whole_margin(problem, feasible, search):
    margin = wr.HeadMargin(DEMAND, 2.5)
    method = methods.Integration(threshold=0.3, search=search)
    result = wr.optimize(problem, None, margin >= 0, method=method, seed=0, workers=1)
    assert result.best.cost == next(d.cost for d in feasible if margin(d) >= 0)
    assert 0 < len(result.details["significant_inputs"]) < 3
    assert result.table().robustness[0] > 0.97


def test_continuous_diameters_of_pipes_in_series_are_lagranges(tmp_path):
    # With cost ~ D^1.5, the optimum has D ~ Q^(1.852 / (1.5 + 4.871)).
    path = tmp_path / "line.inp"
    path.write_text(
        "[JUNCTIONS]\nA 0 60\nB 0 20\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R A 1000 300 120\n"
        "2 A B 1000 300 120\n[OPTIONS]\nUNITS LPS\n"
    )
    catalog = wr.Catalog(SIZES, [0.01 * size**1.5 for size in SIZES])
    problem = wr.Problem(path, wr.Size(catalog), min_pressure=20)
    for cost, price in ((None, 0.01), (lambda diameter: diameter**1.5, 1)):
        result = wr.optimize(problem, method=methods.Continuous(cost=cost, starts=1), seed=0)
        design = result.details["continuous"]
        first, second = design.choices.values()
        assert first / second == pytest.approx(4 ** (1.852 / 6.371), rel=0.01)
        assert design.solve().pressure["B"] == pytest.approx(20, abs=0.02)
        assert design.cost == pytest.approx(1000 * price * (first**1.5 + second**1.5))
        assert set(result.best.choices.values()) <= set(SIZES)


def test_the_adaptive_penalty_is_equation_21(problem):
    goals = Goals(problem._working, (wr.Cost(),), (ROBUSTNESS >= 0.9,), seed=0)
    run = Run(goals, Budget(None, None), Workers(1), np.zeros((0, 4)))
    scores = np.array([[0, 0, 0, 100], [0, 0.2, 0, 100], [6, 0, 0, 100]])
    unreliable = 0.9**2 - 0.7**2
    expected = [100, 100 * (1 + unreliable), 100 * (1 + 6 / 4 + unreliable)]
    assert penalised_cost(run, scores) == pytest.approx(expected)


def test_served_demand_can_age_too(problem):
    served = wr.ServedDemand(uncertainty=DEMAND, method="sample")
    method = methods.RobustNSGA2(population=6, samples=4, min_age=2, generations=4)
    result = wr.optimize(problem, [wr.Cost(), served], method=method, seed=0, max_solves=4000)
    assert result.table()[served.name].between(0.9, 1).all()


@pytest.mark.parametrize(
    ("name", "goals", "instead"),
    [
        ("GA", FRONT, "NSGA2"),
        ("GA", {"objectives": wr.Todini()}, r"GA\(\)"),
        ("MicroGA", FRONT, "NSGA2"),
        ("RccGA", {}, "GA"),
        ("RccGA", SAMPLED_FRONT, "RobustNSGA2"),
        ("RccGA", FRONT, r"\.NSGA2"),
        ("RccGA", {"objectives": ROBUSTNESS}, r"\.GA"),
        ("SafetyMargin", FRONT, r"\.NSGA2"),
        ("Integration", FRONT, r"\.NSGA2"),
        ("RobustNSGA2", FRONT, "NSGA2"),
        ("RobustNSGA2", ROBUST, "RccGA"),
        ("MOCMAES", {}, "GA"),
        ("Sweep", {}, "Guided"),
        ("SafetyMargin", {}, "GA"),
        ("SafetyMargin", {"constraints": ROBUSTNESS <= 0.5}, "RccGA"),
        ("Integration", {}, "GA"),
        ("Integration", SAMPLED_FRONT, "RobustNSGA2"),
        ("Continuous", ROBUST, "RccGA"),
        ("SplitPipe", ROBUST, "Guided"),
    ],
)
def test_a_refusal_names_a_method_that_can(problem, name, goals, instead):
    with pytest.raises(wr.InputError, match=f"^{name} .*; use .*{instead}"):
        wr.optimize(problem, method=CASES[name][0], **goals)


def shared_flows(share):
    def flows(demand):
        a, b, c = (demand[junction] for junction in "ABC")
        return {"1": a + b + c, "2": b + share * c, "3": (1 - share) * c, "4": share * c}

    return flows


@pytest.mark.parametrize(
    "make",
    [
        lambda x: methods.Continuous(starts=1, cost=lambda diameter: diameter ** (1 + x)),
        lambda x: methods.SplitPipe(search=INNER, break_rate=lambda diameter: x / diameter),
        lambda x: methods.SplitPipe(search=INNER, break_variance=lambda diameter: x / diameter),
        lambda x: methods.SplitPipe(flows=shared_flows(x)),
        lambda x: methods.Sweep(
            bounds=1, search=methods.Continuous(starts=1, cost=lambda d: x * d)
        ),
    ],
)
def test_a_checkpoint_tells_a_methods_functions_apart(problem, make, tmp_path):
    def run(method):
        goals = FRONT if isinstance(method, methods.Sweep) else {}
        path = tmp_path / "run.json"
        return wr.optimize(problem, method=method, seed=1, workers=1, checkpoint=path, **goals)

    assert run(make(0.2)).best.cost == run(make(0.2)).best.cost
    with pytest.raises(wr.InputError, match="a different `method`"):
        run(make(0.4))


@pytest.mark.parametrize("method", [methods.Continuous, methods.SplitPipe])
def test_rehabilitation_is_refused_by_the_sizing_methods(method):
    with pytest.raises(wr.InputError, match=r"only sizes pipes.*Guided"):
        wr.optimize(wr.benchmarks.new_york_tunnels(), method=method())


@pytest.mark.filterwarnings("ignore:None of a few quick")
@pytest.mark.parametrize("name", CASES)
def test_a_hopeless_problem_is_no_success(problem, name):
    hopeless = wr.Problem(problem.network, problem.decisions, min_pressure=44.9)
    result = solve(hopeless, name)
    assert not result.success
    assert "min_pressure" in result.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "benchmark", "goals", "most"),
    [
        (methods.GA(), "two_loop", {}, 1.02 * 419_000),
        (methods.RccGA(), "new_york_tunnels", {"constraints": ROBUSTNESS >= 0.9}, 1.03 * 47.08e6),
    ],
)
def test_defaults_come_close_in_nine_seeds_of_ten(method, benchmark, goals, most):
    problem = getattr(wr.benchmarks, benchmark)()
    results = [wr.optimize(problem, method=method, seed=seed, **goals) for seed in range(10)]
    assert sum(result.success and result.best.cost <= most for result in results) >= 9


def test_trades_are_cheaper_and_spend_all_that_they_can():
    problem = wr.benchmarks.new_york_tunnels()
    design = problem.design({"7": ("duplicate", 144), "16": ("duplicate", 96)})
    run = SimpleNamespace(
        working=problem._working, sizes=problem._working.genes.sizes, rng=np.random.default_rng(0)
    )
    found = [wr.Design(problem._working, genes) for genes in trades(run, design._genes)]
    assert all(each.cost < design.cost for each in found)
    assert found[0].choices == {"7": ("duplicate", 144)}  # pipe 16 is the dearer to duplicate
    # At 1.1 D^1.24 a foot, 9,600 ft of 144 inches pay for 15,500 ft of 96, but not of 108.
    assert {"15": ("duplicate", 96), "16": ("duplicate", 96)} in [each.choices for each in found]


@pytest.mark.filterwarnings("ignore:None of a few quick")
@pytest.mark.parametrize("kind", [methods.SafetyMargin, methods.Integration])
def test_a_first_round_that_finds_nothing_gets_more_of_the_budget(kind):
    two_loop = wr.benchmarks.two_loop()
    hopeless = wr.Problem(two_loop.network, two_loop.decisions, min_pressure=30, min_velocity=9)
    method = kind(search=methods.GA(stall=10_000))
    result = wr.optimize(hopeless, method=method, seed=0, max_solves=20_000, workers=1, **ROBUST)
    assert not result.success and result.stop_reason == "max_solves"
    # Up to half is held back for confirmation, and a round's first share is 30% of the rest.
    assert result.solves > 0.8 * 10_000
