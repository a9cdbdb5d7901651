"""Weighted samples, against closed forms and plain sampling, and where they must give up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_searches import DATA
from scipy import stats
from small_networks import MIXED, capacity, star, two_loop_text, written

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.reliability.sampling.importance.pilot import STRICT_PILOT
from wdnrel.reliability.sampling.importance.proposal import Proposal
from wdnrel.reliability.sampling.importance.response import Response
from wdnrel.reliability.sampling.streams import Block
from wdnrel.support.ledger import ledger

DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
FULL = capacity(20)  # the flow at which a star's junction falls to 40 m


def demand_for(chance, flow=FULL):
    """The mean demand that exceeds a flow with this chance."""
    return float(flow / stats.norm(1, 0.1).isf(chance))


def design_of(folder, text, **limits):
    return wr.Problem(written(folder, text), [], **limits or {"min_pressure": 40}).design()


def assessed(design, uncertainty=DEMAND, *system, samples=2000, seed=0):
    measure = wr.Robustness(uncertainty, *system, sampling="importance")
    return measure.assess(design, samples, seed, workers=1)


def assert_finds(found, chance, within=0.1):
    assert found.sampling == "importance"
    assert 1 - found.value == pytest.approx(chance, rel=within)
    assert found.interval[0] <= 1 - chance <= found.interval[1]
    assert found.interval[1] - found.interval[0] < 6 * within * chance


@pytest.mark.parametrize("chance", [1e-2, 1e-6])
@pytest.mark.parametrize(
    ("ours", "multiplier"),
    [
        (wr.Normal(cv=0.1), stats.norm(1, 0.1)),
        (wr.LogNormal(0.3), stats.lognorm(np.log1p(0.09) ** 0.5, scale=1.09**-0.5)),
        (stats.gamma(25, scale=0.04), stats.gamma(25, scale=0.04)),
    ],
)
def test_each_distribution(ours, multiplier, chance, tmp_path):
    design = design_of(tmp_path, star([FULL / multiplier.isf(chance)]))
    assert_finds(assessed(design, wr.Uncertainty(demand=ours)), chance)


def test_a_bounded_distribution(tmp_path):
    uniform = wr.Uncertainty(demand=wr.Uniform(0.2))
    assert_finds(assessed(design_of(tmp_path, star([FULL / 1.198])), uniform), 0.005)
    safe = assessed(design_of(tmp_path, star([FULL / 1.25])), uniform)
    assert safe.value == 1 and 0.9999 < safe.interval[0] < 1


def test_source_head_and_required_pressure(tmp_path):
    doubt = wr.Uncertainty(source_head=wr.Normal(sd=3), min_pressure=wr.Normal(cv=0.1))
    assert_finds(assessed(design_of(tmp_path, star([1e-3])), doubt), stats.norm.sf(20 / 5))


@pytest.mark.parametrize("table", [False, True])
def test_correlated_demands_on_one_main(table, tmp_path):
    names, rho = list("ABCD"), 0.4
    mean = FULL / (4 + 0.1 * np.sqrt(4 + 12 * rho) * stats.norm.isf(1e-5))
    junctions = "".join(f"{name} 0 {mean}\n" for name in names)
    stubs = "".join(f"{name} A {name} 1 500 100\n" for name in names[1:])
    text = (
        f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nR 60\n[PIPES]\nP R A 1000 200 100\n{stubs}"
        "[OPTIONS]\nUNITS LPS\n"
    )
    matrix = pd.DataFrame(rho + (1 - rho) * np.eye(4), names, names)
    doubt = wr.Uncertainty(demand=wr.Normal(cv=0.1), correlation=matrix if table else rho)
    assert_finds(assessed(design_of(tmp_path, text), doubt), 1e-5)


def test_each_system_and_the_values_by_junction(tmp_path):
    chances = np.array([2e-4, 1e-4, 1e-6, 1e-14])
    demands = np.array([demand_for(chance) for chance in chances])
    design, expected = design_of(tmp_path, star(demands)), chances @ demands / demands.sum()
    assert_finds(assessed(design, DEMAND, "worst_node"), 2e-4)
    assert_finds(assessed(design, DEMAND, "demand_weighted"), expected)
    assert_finds(joint := assessed(design), chances.sum())
    assert (1 - joint.nodes.to_numpy()[:3]) == pytest.approx(chances[:3], rel=0.25)
    low, high = joint.node_intervals.to_numpy().T
    assert (low <= 1 - chances).all() and (1 - chances <= high).all() and low.min() > 0.9997
    risk = wr.Risk(DEMAND, sampling="importance", samples=2000).assess(design, workers=1)
    assert risk.interval[0] < expected < risk.interval[1] < 1.2 * expected
    assert risk.nodes.sum() == pytest.approx(risk.value)


def test_common_failures_get_plain_samples(tmp_path):
    found = assessed(design_of(tmp_path, star([demand_for(0.45)])))
    assert found.sampling == "random" and found.interval[0] < 0.55 < found.interval[1]


def test_the_workers_change_nothing_and_samples_are_solves():
    design = wr.benchmarks.new_york_tunnels().design(
        {str(p): ("duplicate", 84) for p in range(1, 22)}
    )
    measure, before = wr.Robustness(DEMAND, sampling="importance"), ledger.solves
    one = measure.assess(design, 6000, workers=1)
    assert one.samples == 6000 <= ledger.solves - before < 6300  # close calls are solved twice
    three = measure.assess(design, 6000, workers=3)
    assert one.interval == three.interval and one.nodes.equals(three.nodes)


def behind(link, hidden, extra=""):
    """J0 fails once in 1e5. A, which has no limit, falls to 40 m with the chance `hidden`, and
    only then does C, which looks unaffected by it, fail."""
    return f"""[JUNCTIONS]
J0 0 {demand_for(1e-5)}
A 0 {demand_for(hidden)}
B 0 0
C 0 0.001
[RESERVOIRS]
R 60
LOW 20
[PIPES]
P0 R J0 1000 200 100
P1 R A 1000 200 100
P2 B C 1 200 100
{link}
{extra}
[OPTIONS]
UNITS LPS
"""


LIMITS = {"min_pressure": {"J0": 40, "C": 40}}
VALVE = "[VALVES]\nV A B 200 PRV 43 0"
PUMP = """P3 LOW B 10 200 100 0 CV
[PUMPS]
U LOW B HEAD lift
[CURVES]
lift 10 30
[CONTROLS]
LINK U CLOSED IF NODE A BELOW 40"""


@pytest.mark.parametrize("seed", range(3))
def test_a_valve_that_opens_fully_is_found(seed, tmp_path):
    found = assessed(design_of(tmp_path, behind(VALVE, 1e-4), **LIMITS), seed=seed)
    assert_finds(found, 1.1e-4)
    assert 1 - found.nodes["C"] == pytest.approx(1e-4, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_pump_that_trips_brings_plain_samples(seed, tmp_path):
    design = design_of(tmp_path, behind(PUMP, 1e-3), **LIMITS)
    with pytest.warns(wr.WdnrelWarning, match="plain samples.*junction C drops abruptly"):
        found = assessed(design, seed=seed)
    assert found.sampling == "random" and found.interval[0] < 1 - 1.01e-3 < found.interval[1]


def test_heavy_weights_are_caught_if_the_pilot_misses_a_failure(tmp_path, monkeypatch):
    pilot = "wdnrel.reliability.sampling.importance.pilot._Pilot"
    monkeypatch.setattr(f"{pilot}._explored", lambda self, response, modes, matters: modes)
    with pytest.warns(wr.WdnrelWarning, match="a few heavy samples"):
        found = assessed(design_of(tmp_path, behind(PUMP, 0.02), **LIMITS), samples=6000)
    assert found.interval[0] < 0.98 < found.interval[1]


def test_hundreds_of_separate_ways_to_fail_are_all_counted(tmp_path):
    design = design_of(tmp_path, star([demand_for(3e-7)] * 370))
    assert_finds(assessed(design, samples=1000), 370 * 3e-7, 0.15)


def test_many_slight_hidden_failures_cannot_pass_for_none(tmp_path):
    """Each valve's chance is under what the pilot looks for, and together they miss the target."""
    each = range(40)
    text = "[JUNCTIONS]\n" + "".join(f"A{i} 0 {demand_for(3e-6)}\nC{i} 0 0.001\n" for i in each)
    text += "[RESERVOIRS]\nR 60\n[PIPES]\n" + "".join(f"P{i} R A{i} 1000 200 100\n" for i in each)
    text += "[VALVES]\n" + "".join(f"V{i} A{i} C{i} 200 PRV 43 0\n" for i in each)
    limits = {f"C{i}": 40 for i in each}
    design = design_of(tmp_path, text + "[OPTIONS]\nUNITS LPS\n", min_pressure=limits)
    measure = wr.Robustness(DEMAND)
    for seed in range(3):
        plan = measure._plan(design._batch, 0, Block(seed, (0,), 320), measure >= 0.9999, False)
        assert plan.proposal is None and "more ways to fail" in plan.doubt


def test_too_few_samples_for_a_pilot(tmp_path):
    with pytest.warns(wr.WdnrelWarning, match="too few samples"):
        assert assessed(design_of(tmp_path, star([40])), samples=50).sampling == "random"


TANK = """[JUNCTIONS]
A 0 10 day
B 0 10 day
[TANKS]
T 40 8 0 10 10 0
[PIPES]
1 T A 100 300 100
2 A B 100 300 100
[PATTERNS]
day 0.5 1.5
[TIMES]
DURATION 4:00
[OPTIONS]
UNITS LPS
"""


def test_a_tank_that_drains_over_a_period(tmp_path):
    fall = 0.020 * 4 * 3600 / (np.pi * 25) * (1 + 0.1 / np.sqrt(2) * stats.norm.isf(1e-5))
    limits = {"loadings": [wr.Loading("day", duration=4)], "min_pressure": {"A": 48 - fall - 0.02}}
    design = design_of(tmp_path, TANK, **limits)
    at_limit = wr.Loading("limit", duration=4, multiplier=fall / (0.020 * 4 * 3600 / np.pi / 25))
    spare = design.solve(at_limit).pressure["A"].min() - limits["min_pressure"]["A"]
    deviation = 0.1 / np.sqrt(2) * 0.020 * 4 * 3600 / (np.pi * 25)
    chance = stats.norm.sf(stats.norm.isf(1e-5) + spare / deviation)
    assert_finds(assessed(design, samples=1000), chance, 0.15)


@pytest.mark.parametrize(
    ("text", "loading"),
    [
        (two_loop_text("GPM", "D-W"), wr.Loading("now")),
        (two_loop_text("CMH", "C-M"), wr.Loading("now")),
        (MIXED.replace("B 0.1", ""), wr.Loading("now")),
        (
            TANK.replace("[TANKS]", "[RESERVOIRS]\nR 50\n[TANKS]").replace(
                "[PATT", "3 R B 900 150 100\n[PATT"
            ),
            wr.Loading("day", duration=4),
        ),
    ],
    ids=["Darcy", "Manning", "pump and valve", "tank"],
)
def test_gradients_match_epanets_differences(text, loading, tmp_path):
    design = design_of(tmp_path, text, min_pressure=20, loadings=[loading])
    spread = wr.Normal(cv=0.1)
    doubt = wr.Uncertainty(spread, spread, spread, source_head=wr.Normal(sd=0.1))
    inputs = wr.Robustness(doubt)._any_inputs(design._working)
    state, limited = design._batch.state(0, inputs.case), inputs.case.limits.floored
    median = inputs.deviations(np.zeros((1, len(inputs.names))))
    response, steps = Response(inputs, state, median[0], 0.0), 0.03 * np.eye(len(inputs.names))
    above, below = (inputs.spare_heads(state, median + s)[0][:, limited] for s in (steps, -steps))
    gradients = response.gradients(limited)
    assert response.changes(steps)[:, limited] == pytest.approx(0.03 * gradients.T, abs=1e-8)
    for kind, columns in inputs.columns.items():
        found = (above - below).T[:, columns] / 0.06
        assert np.abs(gradients[:, columns] - found).max() < 0.25 * np.abs(found).max(), kind


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 6))
def test_weights_give_any_half_space_its_true_chance(seed, modes):
    rng, block = np.random.default_rng(seed), Block(seed, (0,), 20_000)
    direction = rng.standard_normal((modes, 5))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True)
    distance, share = rng.uniform(0, 6, modes), rng.dirichlet(np.full(modes, 9))
    proposal = Proposal(direction, distance, share, np.eye(modes, dtype=bool), np.ones(modes), 1e-9)
    scores = proposal.moved(block.scores(5), block)
    weights = proposal.weights(scores)
    assert weights.max() <= 10 and weights.mean() == pytest.approx(1, abs=0.06)
    found = weights @ (scores @ direction.T > distance) / block.size
    assert found == pytest.approx(stats.norm.sf(distance), rel=0.12)


def sized(folder, text, pipe, chances, **limits):
    """A problem in which the sizes of one pipe give its junction these chances of failing."""
    sizes = 200 * (demand_for(1e-4) / np.array([demand_for(c) for c in chances])) ** (1.852 / 4.871)
    decision = wr.Size(wr.Catalog(sizes, sizes, diameter_unit="mm"), [pipe])
    problem = wr.Problem(written(folder, text), decision, **limits or {"min_pressure": 40})
    return problem, lambda design: chances[np.abs(sizes - design.choices[pipe]).argmin()]


QUICK = wr.methods.GA(population=12, generations=3)


@pytest.mark.parametrize(
    ("runs", "method"),
    [
        (2, QUICK),
        pytest.param(5, None, marks=pytest.mark.slow),
        pytest.param(100, QUICK, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("hidden", [False, True])
def test_a_rare_target_is_met_without_overbuilding(hidden, runs, method, tmp_path):
    text, pipe = (behind(VALVE, 1e-4), "P1") if hidden else (star([demand_for(1e-4)]), "P0")
    chances = np.array([3e-4, 1.1e-4, 1.02e-4, 1.005e-4, 8e-5, 2e-5, 1.1e-5]) - 1e-5 * hidden
    problem, chance_of = sized(tmp_path, text, pipe, chances, **LIMITS if hidden else {})
    target = wr.Robustness(DEMAND) >= 0.9999
    results = [
        wr.optimize(problem, None, target, method=method, seed=s, workers=1) for s in range(runs)
    ]
    truths = np.array([chance_of(result.best) for result in results]) + 1e-5 * hidden
    # The weights are checked on up to 200,000 plain samples.
    dear = [result for result in results if result.solves >= 300_000 + 200_000]
    assert all(result.success for result in results) and len(dear) <= 0.01 * runs
    assert all("Plain samples were used" in result.message for result in dear)
    assert (truths > 1e-4).mean() <= 0.05 and np.median(truths) == pytest.approx(8e-5)


def test_a_search_says_when_it_confirms_on_plain_samples(tmp_path):
    problem, chance_of = sized(tmp_path, behind(PUMP, 1e-4), "P1", [0.03, 0.004, 1e-3], **LIMITS)
    result = wr.optimize(
        problem, None, wr.Robustness(DEMAND) >= 0.99, method=QUICK, seed=1, workers=1
    )
    assert chance_of(result.best) == 0.004 and "Plain samples were used" in result.message


def test_a_failure_that_takes_two_pumps_is_not_confirmed_away(tmp_path):
    second = "\n[JUNCTIONS]\nD 0 {}\n[PIPES]\nP4 R D 1000 200 100\n[PUMPS]\nW LOW B HEAD lift\n"
    second += "[CONTROLS]\nLINK W CLOSED IF NODE D BELOW 40"
    design = design_of(tmp_path, behind(PUMP, 0.01, second.format(demand_for(0.01))), **LIMITS)
    measure = wr.Robustness(DEMAND)
    pilots = (Block(seed, (0,), STRICT_PILOT) for seed in range(20))
    plans = [measure._plan(design._batch, 0, pilot, measure >= 0.9999, False) for pilot in pilots]
    assert all("drops abruptly" in plan.doubt for plan in plans)


@pytest.mark.slow
def test_targets_of_different_rarity_by_junction(tmp_path):
    text = star([demand_for(1e-4), demand_for(0.05)])
    problem, chance_of = sized(tmp_path, text, "P0", [1e-4, 1.2e-5, 7e-6, 1e-7])
    target = wr.Robustness(DEMAND) >= {"J0": 0.99999, "J1": 0.9}
    result = wr.optimize(problem, None, target, method=QUICK, seed=1, workers=1)
    assert result.success and chance_of(result.best) == 7e-6


def test_a_front_reaches_five_nines(tmp_path):
    chances = [0.4, 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-7, 1e-9]
    problem, _ = sized(tmp_path, star([demand_for(1e-4)]), "P0", chances)
    result = wr.optimize(
        problem,
        [wr.Cost(), wr.Robustness(DEMAND)],
        method=wr.methods.NSGA2(population=20, generations=3),
        seed=1,
        workers=1,
    )
    assert 1 - result.table()["robustness"].to_numpy() == pytest.approx(chances[:-1], rel=0.1)
    assert wr.plot.front(result).get_yscale() != "linear"


def test_a_narrow_band_of_failure_is_not_confirmed_away():
    """B has no supply while A draws 1 to 1.005 deviations above its mean: a chance of 0.0012."""
    sizes = wr.Size(wr.Catalog([150], [1], roughness=130), ["4"])
    problem = wr.Problem(DATA / "faults" / "narrow_band.inp", sizes, min_pressure=30)
    target = wr.Robustness(DEMAND) >= 0.9998
    result = wr.optimize(problem, None, target, seed=0, workers=1, max_solves=200_000)
    row = result.table().iloc[0]
    assert not result.success
    assert row["robustness_low"] < 1 - np.diff(stats.norm.cdf([1, 1.005])) < row["robustness_high"]


def test_a_confirmation_claims_no_more_than_plain_samples_show(tmp_path):
    problem, _ = sized(tmp_path, star([demand_for(1e-4)]), "P0", [1e-9])
    target = wr.Robustness(DEMAND) >= 0.999
    result = wr.optimize(problem, None, target, seed=1, workers=1)
    assert result.success
    assert 0.999 < result.table()["robustness_low"][0] < 1 - 3 / result.confirmation_solves
    poor = wr.optimize(problem, None, target, seed=1, workers=1, max_solves=4000)
    assert not poor.success and "Raise max_solves" in poor.message


def narrow_band(gap, *decisions):
    """As above, with the two controls `gap` times as far apart; and the chance of failing."""
    text = (DATA / "faults" / "narrow_band.inp").read_text()
    text = text.replace("48.1044", f"{48.1144 - 0.01 * gap:.6f}")
    problem = wr.Problem(wr.Network(InpText(text)), decisions, min_pressure=30)
    return problem, 0.0012 * gap


@pytest.mark.filterwarnings("ignore:robustness was assessed on plain samples")
@pytest.mark.parametrize("seed", range(8))
def test_an_assessment_allows_for_a_narrow_band_of_failure(seed):
    problem, chance = narrow_band(1)
    found = assessed(problem.design(), seed=seed)
    assert max(found.interval[0], found.node_intervals["low"]["B"]) < 1 - chance


def test_a_front_allows_for_a_band_too_narrow_to_be_seen():
    problem, chance = narrow_band(0.02, wr.Size(wr.Catalog([150], [1], roughness=130), ["4"]))
    goals = [wr.Cost(), wr.Robustness(DEMAND)]
    result = wr.Evaluator(problem, goals, workers=1).confirm([[0]])
    assert result.table()["robustness_low"][0] < 1 - chance
    with pytest.raises(wr.InputError, match="is sure to reach"):
        result.choose(reliability=0.99999)


def test_level_controls_keep_a_precise_value_under_a_plain_bound(tmp_path):
    limits = {"loadings": [wr.Loading("day", duration=4)], "min_pressure": {"A": 43.2}}
    idle = TANK + "[CONTROLS]\nLINK 2 CLOSED IF NODE T ABOVE 9.5\n"
    free, switched = (assessed(design_of(tmp_path, text, **limits)) for text in (TANK, idle))
    assert 1 - switched.value == pytest.approx(1 - free.value, rel=0.2)
    assert switched.interval[0] < 1 - 3.6 / 1000 and free.interval[0] > 0.9999
