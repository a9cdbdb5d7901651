"""The default search, against brute force, EPANET's own solves and published optima."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wdnrel as wr
from wdnrel.benchmarks.sources import epyt_inp
from wdnrel.problem.batch import Batch
from wdnrel.search.linear.linearised import points_of
from wdnrel.search.linear.pipes import pipes_of

CATALOG = wr.Catalog([80, 100, 150, 200, 300], [9, 12, 20, 31, 58])
ROUGHNESS = {"H-W": 120, "D-W": 0.1, "C-M": 0.011}
DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))


def small_network(folder, seed, formula="H-W", valve=False):
    """Two loops of six pipes, one of them closed through a second reservoir."""
    rng = np.random.default_rng(seed)
    junctions = [f"{name} {rng.uniform(0, 12):.1f} {rng.uniform(4, 18):.1f}" for name in "ABCD"]
    ends = ["R A", "A B", "A C", "B D", "C D", "S D"]
    pipes = [
        f"{number} {pair} {rng.uniform(300, 1200):.0f} 100 {ROUGHNESS[formula]} {number % 2}"
        for number, pair in enumerate(ends, start=1)
    ]
    valves = []
    if valve:
        junctions.append("V 0 0")
        pipes[0] = pipes[0].replace("R A", "R V")
        valves = ["PRV V A 200 PRV 42"]
    sections = {
        "JUNCTIONS": junctions,
        "RESERVOIRS": ["R 62", "S 48"],
        "PIPES": pipes,
        "VALVES": valves,
        "OPTIONS": ["UNITS LPS", f"HEADLOSS {formula}", "ACCURACY 0.00001"],
    }
    path = folder / "small.inp"
    path.write_text("".join(f"[{k}]\n" + "\n".join(v) + "\n" for k, v in sections.items()))
    return path


def every_feasible(problem):
    genes = np.array(list(itertools.product(*map(range, problem._working.genes.sizes))))
    batch = Batch(problem._working, genes)
    return batch.take(np.flatnonzero(batch.violation() == 0))


def variants(path):
    size, few = wr.Size(CATALOG), wr.Catalog([100, 200], [14, 33], roughness=140)
    fire = wr.fire_flows(["B", "C"], 30, min_pressure=15)
    return {
        "sizes": lambda: wr.Problem(path, [size], min_pressure=28),
        "velocity": lambda: wr.Problem(path, [size], min_pressure=25, max_velocity=0.9),
        "least velocity": lambda: wr.Problem(path, [size], min_pressure=25, min_velocity=0.25),
        "ceiling": lambda: wr.Problem(path, [size], min_pressure=22, max_pressure=50),
        "fires": lambda: wr.Problem(path, [size], min_pressure=28, loadings=fire),
        "outages": lambda: wr.Problem(path, [size], min_pressure=20, loadings=wr.pipe_outages()),
        "group": lambda: wr.Problem(
            path,
            [wr.Size(CATALOG, ["2", "3"], together=True), wr.Size(CATALOG, ["1", "4", "5"])],
            min_pressure=28,
        ),
        "rehabilitation": lambda: wr.Problem(
            path,
            [wr.Rehabilitate(duplicate=few, replace=wr.Catalog([200], [30]), clean=(5, 140))],
            min_pressure=33,
        ),
    }


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(variants(None))))
def test_finds_the_brute_force_optimum(tmp_path, seed, kind):
    problem = variants(small_network(tmp_path, seed))[kind]()
    result = wr.optimize(problem, seed=0, max_solves=20_000, workers=1)
    assert result.success
    assert result.best.cost == pytest.approx(every_feasible(problem).capital.min())
    assert result.solves <= 20_000


@pytest.mark.parametrize("options", [{"formula": "D-W"}, {"formula": "C-M"}, {"valve": True}])
def test_other_formulas_and_valves(tmp_path, options):
    problem = wr.Problem(small_network(tmp_path, 3, **options), [wr.Size(CATALOG)], min_pressure=28)
    result = wr.optimize(problem, seed=0, max_solves=5_000, workers=1)
    assert result.best.cost == pytest.approx(every_feasible(problem).capital.min())


def test_front_is_the_brute_force_front(tmp_path):
    problem = wr.Problem(small_network(tmp_path, 1), [wr.Size(CATALOG)], min_pressure=28)
    feasible = every_feasible(problem)
    resilience = wr.NetworkResilience()._score(feasible)
    front = wr.optimize(problem, [wr.Cost(), wr.NetworkResilience()], seed=0, workers=1).table()
    for cost, value in front.to_numpy():
        assert value == pytest.approx(resilience[feasible.capital <= cost].max())
    assert front["cost"].min() == feasible.capital.min()
    assert front["network_resilience"].max() == pytest.approx(resilience.max())


def test_carries_a_measure_that_the_programmes_cannot_see(tmp_path):
    problem = wr.Problem(small_network(tmp_path, 2), [wr.Size(CATALOG)], min_pressure=28)

    @wr.measure
    def sizes_stocked(design):
        return len(set(design.choices.values()))

    feasible = every_feasible(problem)
    uniform = np.array([len(set(genes)) == 1 for genes in feasible.genes.tolist()])
    assert feasible.capital[uniform].min() > feasible.capital.min()
    result = wr.optimize(problem, constraints=[sizes_stocked <= 1], seed=0, workers=1)
    assert result.best.cost == pytest.approx(feasible.capital[uniform].min())


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(list(ROUGHNESS)))
def test_a_mix_of_one_option_is_that_design(tmp_path_factory, seed, formula):
    path = small_network(tmp_path_factory.mktemp("mix"), seed, formula)
    twin = wr.Rehabilitate(["4", "5", "6"], duplicate=CATALOG)
    problem = wr.Problem(path, [wr.Size(CATALOG, ["1", "2", "3"]), twin], min_pressure=20)
    pipes, case = pipes_of(problem._working), problem._working.cases[0]
    genes = np.random.default_rng(seed).integers(problem._working.genes.sizes)
    mix = pipes.pure(genes)
    (point,) = points_of(pipes, case, mix, pipes.setting(mix))
    assert point.head == pytest.approx(
        Batch(problem._working, genes[None]).simulate(case).head[0], abs=0.01
    )


def test_hanoi_record_in_a_few_thousand_solves():
    result = wr.optimize(wr.benchmarks.hanoi(), seed=0, max_solves=3000)
    assert round(result.best.cost) == 6_081_128


def test_never_reads_the_files_diameters(tmp_path):
    problem = wr.benchmarks.two_loop()
    problem.design(dict.fromkeys("12345678", 25.4)).write_inp(tmp_path / "thin.inp")
    thin = wr.Problem(tmp_path / "thin.inp", problem.decisions, min_pressure=30)
    first, second = (wr.optimize(each, seed=3, max_solves=400) for each in (problem, thin))
    assert [d.choices for d in first.designs] == [d.choices for d in second.designs]


def test_is_never_worse_than_its_start():
    problem = wr.benchmarks.two_loop()
    inches = [18, 10, 16, 4, 16, 10, 10, 1]
    start = {str(pipe): 25.4 * size for pipe, size in enumerate(inches, start=1)}
    assert wr.optimize(problem, seed=0, max_solves=12, start=start).best.cost == 419_000


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
@pytest.mark.parametrize("loading", [wr.Loading("peak"), wr.Loading("day", duration=24)])
def test_pumps_tanks_and_controls(loading):
    catalog = wr.Catalog([4, 6, 8, 10, 12, 14, 18], [8, 13, 18, 23, 29, 36, 52])
    problem = wr.Problem(
        epyt_inp("Net1.inp"), [wr.Size(catalog)], min_pressure=90, loadings=[loading]
    )
    guided, plain = (
        wr.optimize(problem, seed=0, max_solves=20_000, method=method)
        for method in (None, wr.methods.GA())
    )
    assert guided.success
    assert guided.best.cost <= plain.best.cost < problem.design().cost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "constraints", "most"),
    [
        (wr.benchmarks.two_loop, [], 419_000),
        (wr.benchmarks.new_york_tunnels, [], 38_643_524),
        (wr.benchmarks.balerma, [], 1_923_425),
        (wr.benchmarks.two_loop, [wr.Robustness(DEMAND, "worst_node") >= 0.9], 459_000),
        (wr.benchmarks.new_york_tunnels, [wr.Robustness(DEMAND) >= 0.9], 47.09e6),
    ],
)
def test_published_records(make, constraints, most):
    result = wr.optimize(make(), constraints=constraints, seed=0)
    assert result.success
    assert result.best.cost <= most


@pytest.mark.filterwarnings("error")
def test_a_speed_limit_on_one_pipe_alone_is_met_in_silence():
    plain = wr.benchmarks.two_loop()
    problem = wr.Problem(plain.network, plain.decisions, min_pressure=30, max_velocity={"1": 1.5})
    best = wr.optimize(problem, seed=1, workers=1, max_solves=1500).best
    assert best.feasible and best.solve().velocity["1"] <= 1.5


def test_many_binding_velocities_are_met_in_few_solves(tmp_path):
    demands, sizes = np.linspace(2, 60, 60), np.arange(50, 400, 25)
    junctions = "".join(f"J{at} 0 {demand}\n" for at, demand in enumerate(demands))
    pipes = "".join(f"P{at} R J{at} 100 100 130\n" for at in range(len(demands)))
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 90\n[PIPES]\n{pipes}[OPTIONS]\nUNITS LPS\n"
    (path := tmp_path / "star.inp").write_text(text)
    problem = wr.Problem(path, [wr.Size(wr.Catalog(sizes, sizes))], min_pressure=9, max_velocity=1)
    best = wr.optimize(problem, seed=1, workers=1, max_solves=150).best
    least = sizes[sizes.searchsorted(1000 * np.sqrt(demands / 1000 / (np.pi / 4)))]
    assert best.feasible and best.cost == pytest.approx(100 * least.sum())
