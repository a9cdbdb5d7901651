"""With no `loading`, a measure answers for all the ordinary ones. Checked on closed forms."""

import math
from statistics import NormalDist

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wdnrel as wr

# Two towns, each on its own main, so that each has a closed form.
TOWNS = """[JUNCTIONS]
E 0 24.6
W 0 24.6
[RESERVOIRS]
R 48
[PIPES]
1 R E 2000 200 130
2 R W 2000 200 130
[OPTIONS]
UNITS LPS
"""
DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
AVERAGE, PEAK = wr.Loading("average"), wr.Loading("peak", multiplier=1.6)


def capacity(metres, diameter=200):
    """Of one main, in L/s, by Hazen and Williams."""
    return 1000 * (metres * 130**1.852 * (diameter / 1000) ** 4.871 / (10.667 * 2000)) ** (
        1 / 1.852
    )


def holds(demand, diameter=200):
    return NormalDist(demand, demand / 10).cdf(capacity(18, diameter))


@pytest.fixture(scope="module")
def problem_of(tmp_path_factory):
    def make(loadings, text=TOWNS, decisions=(), min_pressure=30):
        path = tmp_path_factory.mktemp("towns") / "towns.inp"
        path.write_text(text)
        return wr.Problem(path, decisions, min_pressure=min_pressure, loadings=loadings)

    return make


MEASURES = [
    lambda **k: wr.Robustness(DEMAND, samples=500, **k),
    lambda **k: wr.Robustness(DEMAND, "worst_node", samples=500, **k),
    lambda **k: wr.Risk(DEMAND, samples=500, **k),
    lambda **k: wr.HeadMargin(DEMAND, **k),
    lambda **k: wr.ChanceMargin(wr.Uncertainty(wr.Normal(cv=0.1), wr.Normal(cv=0.05)), **k),
    lambda **k: wr.ServedDemand(**k),
    lambda **k: wr.ServedDemand(uncertainty=DEMAND, samples=200, **k),
    lambda **k: wr.CutSetReliability(wr.break_rates.su, 2, **k),
    lambda **k: wr.Todini(**k),
    lambda **k: wr.NetworkResilience(**k),
    lambda **k: wr.ModifiedResilience(**k),
    lambda **k: wr.FuzzyReliability(**k),
]


@pytest.mark.parametrize("make", MEASURES)
def test_the_peak_decides_wherever_it_stands(problem_of, make):
    idle, fire = wr.Loading("idle", multiplier=0), wr.Loading("fire", extra_flow={"E": 99})
    first, last = (
        make()(problem_of(order).design())
        for order in ([PEAK, AVERAGE], [fire, idle, AVERAGE, PEAK])
    )
    assert first == last == pytest.approx(make()(problem_of([PEAK]).design()))


@pytest.mark.parametrize("make", MEASURES)
def test_a_day_is_judged_at_its_worst(problem_of, make):
    text = TOWNS + "[PATTERNS]\n1 1 1.6 0.4\n"
    day, peak = (
        make()(problem_of([loading], text).design())
        for loading in (wr.Loading("day", duration=3), wr.Loading("peak", time=1))
    )
    if isinstance(make(), wr.ServedDemand):  # a share of the whole day's water
        assert peak <= day + 1e-9 < 1
    else:
        assert day == pytest.approx(peak, rel=0.2 if isinstance(make(), wr.ChanceMargin) else 1e-3)


@pytest.mark.parametrize(("demand", "sampling"), [(38, "random"), (30, "importance")])
def test_a_sample_must_hold_in_every_loading(problem_of, demand, sampling):
    east, west = ({"E": 0, "W": 0, name: demand} for name in "EW")
    design = problem_of([wr.Loading("east", demand=east), wr.Loading("west", demand=west)]).design()
    found = wr.Robustness(DEMAND, samples=4000, sampling=sampling).assess(design, workers=1)
    assert found.sampling == sampling
    assert 1 - found.value == pytest.approx(1 - holds(demand) ** 2, rel=0.1)


def test_weighted_samples_of_served_demand_cover_every_loading(problem_of):
    served = wr.ServedDemand(uncertainty=DEMAND, samples=3000, sampling="importance")
    high = wr.Loading("high", multiplier=1.35)
    both, alone = (served.assess(problem_of(e).design()) for e in ([AVERAGE, high], [high]))
    assert both.sampling == "importance"
    assert 1 - both.value == pytest.approx(1 - alone.value, rel=0.1)


@pytest.mark.parametrize(
    "method", [None, wr.methods.SafetyMargin(), wr.methods.Integration()], ids=repr
)
def test_a_design_meets_its_target_in_the_second_loading(problem_of, method):
    sizes = wr.Size(wr.Catalog([150, 200, 250, 300], [62, 90, 125, 160], roughness=130))
    problem, target = problem_of([AVERAGE, PEAK], decisions=sizes), wr.Robustness(DEMAND) >= 0.95
    result = wr.optimize(problem, constraints=[target], method=method, seed=1, workers=1)
    assert holds(1.6 * 24.6, 200) < 0.95 < holds(1.6 * 24.6, 250) ** 2
    assert result.success and result.best.choices == {"1": 250, "2": 250}


def test_a_break_counts_if_it_hurts_in_any_loading(problem_of):
    twinned = TOWNS.replace("[OPTIONS]", "3 R E 2000 200 130\n4 R W 2000 200 130\n[OPTIONS]")
    east, west = (wr.Loading(name, demand={name: 60}) for name in "EW")
    design = problem_of([east, west], twinned).design()
    cuts = wr.CutSetReliability(1e-5)
    assert cuts(design) == pytest.approx(math.exp(-4 * 2000e-5))
    outages = cuts._outages_to_survive(design._batch, cuts >= 0.99)
    assert [case.name for case in outages] == [
        f"{town} without {pipe}" for town, pipe in zip("EWEW", "1234", strict=True)
    ]
    table = wr.criticality(design, workers=1)
    assert (table["junctions_under_pressure"] == 1).all() and (table["share_lost"] > 0.1).all()


def test_hydrants_are_tried_in_every_loading(problem_of):
    design = problem_of([AVERAGE, wr.Loading("east", demand={"E": 40})]).design()
    table = wr.fire_capacity(design, ["W", "E"], 25, 14, workers=1)
    assert table["design_flow"].to_dict() == pytest.approx(
        {"W": capacity(34) - 24.6, "E": capacity(34) - 40}, rel=0.005
    )
    assert table["passes"].tolist() == [True, False]
    cover = wr.FireCover(["W", "E"], 25, 14)
    assert cover(design) == 0.5 and cover.assess(design).nodes.tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore:With nothing broken")
def test_each_junction_has_its_own_curve_over_a_day(problem_of):
    limits, text = {"E": 20, "W": 45}, TOWNS.replace("2000 200", "2000 250")
    day, moment = (
        wr.ServedDemand(0).assess(problem_of([each], text, min_pressure=limits).design()).nodes
        for each in (wr.Loading("day", multiplier=1.6, duration=2), PEAK)
    )
    assert day["E"] == 1 and moment["W"] - 0.005 < day["W"] <= moment["W"] < 0.98


@given(pipes=st.integers(1, 40), combine=st.sampled_from(["product", "sum"]))
def test_the_chance_that_a_branch_survives(problem_of, pipes, combine):
    junctions = "".join(f"J{at} 0 0.1\n" for at in range(1, pipes + 1))
    branch = "".join(f"P{at} J{at} J{at + 1} 800 150 130\n" for at in range(pipes))
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nJ0 90\n[PIPES]\n{branch}[OPTIONS]\nUNITS LPS\n"
    design, exact = problem_of(None, text).design(), math.exp(-2e-4 * 800 * pipes)
    assert wr.CutSetReliability(2e-4)(design) == pytest.approx(exact)
    found = wr.CutSetReliability(2e-4, combine=combine).assess(design, workers=1)
    assert 0 <= found.nodes.min() <= exact + 1e-9 and 0 <= found.value <= exact + 1e-9


def test_a_segment_ends_at_a_closed_pipe(problem_of):
    import pandas as pd

    text = TOWNS.replace("[OPTIONS]", "X E W 100 200 130 0 CLOSED\n[OPTIONS]")
    valves = pd.DataFrame({"link": ["1", "2"], "node": ["R", "R"]})
    design = problem_of(None, text).design()
    lost = wr.criticality(design, isolation_valves=valves, workers=1)["share_lost"]
    assert lost.to_dict() == {"1": 0.5, "2": 0.5, "X": 1}
    rates = {"1": 1e-3, "2": 0, "X": 0}
    with_valves = wr.ServedDemand(rates, isolation_valves=valves)(design)
    assert with_valves == pytest.approx(wr.ServedDemand(rates)(design))
