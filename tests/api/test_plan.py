import functools
import itertools
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pumped_town
import pytest
from plain_epanet import PRESSURE, solved

import wdnrel as wr

DATA = Path(__file__).parents[1] / "data"
PRICES = wr.Catalog([100, 200], [40, 75], roughness=130)
YEARS, RATE = [0, 10, 20], 0.04
NOT_YET = {"E": 0}
FUTURES = [
    wr.Future("slow", {0: NOT_YET, 10: NOT_YET, 30: {"E": 0, "B": 1.3}}, probability=2),
    wr.Future("estate", {0: NOT_YET, 10: NOT_YET, 20: {"E": 0.5}, 30: {"E": 1.5, "C": 2}}),
    wr.Future("boom", {0: NOT_YET, 5: {"E": 0, "B": 2}, 10: NOT_YET, 30: {"E": 0, "D": 2}}),
]


def village(**more):
    decisions = [wr.Rehabilitate(["2", "3", "4", "5"], duplicate=PRICES), wr.Size(PRICES, ["6"])]
    return wr.Problem(DATA / "village.inp", decisions, min_pressure=25, **more)


def planned(futures=FUTURES, problem=None, **options):
    options = {"years": YEARS, "interest_rate": RATE, "seed": 1, "workers": 1} | options
    return wr.plan(problem or village(), futures, **options)


@pytest.fixture(scope="module")
def plan():
    return planned()


def factors(future, year):
    growth = {0: {}, **future.growth}
    each = {
        j: [g.get(j, 1) if isinstance(g, dict) else g for g in growth.values()] for j in "ABCDE"
    }
    return tuple(float(np.interp(year, list(growth), each[j])) for j in "ABCDE")


@functools.cache
def town(grown):
    """With the estate's pipe as a `Choice`, so that nothing here is a plan's own code."""
    estate = {"none": (0, {"6": {"status": "closed"}})}
    estate |= {str(d): (500 * c, {"6": {"diameter": d}}) for d, c in ((100, 40), (200, 75))}
    decisions = [village().decisions[0], wr.Choice("estate", estate)]
    loading = wr.Loading("then", multiplier=dict(zip("ABCDE", grown, strict=True)))
    return wr.Problem(DATA / "village.inp", decisions, min_pressure=25, loadings=[loading])


def design_of(grown, sizes):
    choices = {pipe: ("duplicate", d) for pipe, d in zip("2345", sizes, strict=False) if d}
    return town(grown).design(choices | {"estate": str(sizes[4] or "none")})


SIZES = list(itertools.product([0, 100, 200], repeat=5))


@functools.cache
def serving(grown):
    return {own for own in SIZES if not design_of(grown, own)._batch.violation()[0]}


def enumerated(futures, budgets=(np.inf,) * 3, value=None):
    """The least expected cost, or sum of a value, by trying every plan."""
    price = {own: design_of((1,) * 5, own).cost for own in SIZES}
    total, ends = sum(future.probability for future in futures), [*YEARS[1:], 30]

    @functools.cache
    def least(names, at, before):
        year, own = YEARS[at], [future for future in futures if future.name in names]
        years = range(year, ends[at] + 1, 5)
        fit = set.intersection(*(serving(factors(future, y)) for future in own for y in years))
        seen = {f.name: [factors(f, y) for y in range(0, ends[at] + 1, 5)] for f in own}
        groups = {tuple(b for b in seen if seen[b] == seen[a]) for a in seen}
        chance, best = sum(future.probability for future in own) / total, np.inf
        for sizes in fit:
            if price[sizes] <= sum(budgets[: at + 1]) and all(
                old in (0, new) for old, new in zip(before, sizes, strict=True)
            ):
                now = (price[sizes] - price[before]) / (1 + RATE) ** year
                now = value(factors(own[0], year), sizes) if value else now
                later = sum(least(group, at + 1, sizes) for group in groups) if at < 2 else 0
                best = min(best, chance * now + later)
        return best

    return least(tuple(future.name for future in futures), 0, (0,) * 5)


def test_a_small_tree_matches_enumeration(plan):
    assert plan.success and plan.cost == pytest.approx(enumerated(FUTURES))
    assert plan.cost < plan.all_now and plan.value == plan.cost
    chances = np.array([2, 1, 1]) / 4
    assert plan.cost == pytest.approx(1.04 ** -np.array(YEARS) @ plan.spending() @ chances)


def test_every_stage_passes_in_plain_epanet_at_its_own_demand(plan, tmp_path):
    for future, year in itertools.product(FUTURES, range(0, 31, 5)):
        plan.design(year, future).write_inp(tmp_path / "stage.inp")
        grown, network = np.array(factors(future, year)), wr.Network(tmp_path / "stage.inp")
        assert network.junctions["demand"].tolist() == pytest.approx(grown * [12, 14, 10, 12, 8])
        assert np.asarray(solved(tmp_path / "stage.inp", PRESSURE))[:5][grown > 0].min() >= 25


def test_futures_share_works_until_they_have_grown_apart(plan):
    assert plan.design(0) == plan.design(0, "boom")
    assert plan.design(10, "slow").choices == plan.design(10, "estate").choices
    assert plan.design(0).choices["6"] == plan.design(20, "boom").choices["6"] == "unbuilt"
    with pytest.raises(wr.InputError, match="differ by year 20"):
        plan.design(20)


def test_the_table_says_when_and_why(plan):
    table = plan.table()
    (estate,) = table[table["id"] == "6"].itertuples()
    assert (estate.year, estate.futures) == (10, ("slow", "estate"))
    assert (estate.limit, estate.element, estate.needed_in) == ("cut off", "E", 11)
    assert table["cost"][table["year"] == 0].sum() == plan.design(0).cost


@pytest.mark.parametrize(
    "problem",
    [wr.benchmarks.two_loop, pytest.param(wr.benchmarks.new_york_tunnels, marks=pytest.mark.slow)],
)
def test_one_future_and_one_year_equal_optimize(problem):
    options = {"seed": 3, "workers": 1, "max_solves": 4000}
    found = planned(wr.Future("a", {20: 1.05}), problem(), years=[0], **options)
    best = wr.optimize(problem().grown(1.05), **options).best
    assert found.cost == best.cost and found.design(20).choices == best.choices


@pytest.mark.slow
def test_budgets_carry_over_and_match_enumeration(plan):
    late = wr.Future("late", {0: NOT_YET, 20: NOT_YET, 30: {"E": 1.5, "C": 2}})
    free = planned(late).spending()["late"]
    assert free[20] > 0
    budgets = [free.sum(), 0, 0]
    assert planned(late, budgets=budgets).spending()["late"].equals(free)
    for share in (0.8, 0.9):
        spent = plan.spending().cumsum().max(axis=1)
        budgets = [spent[0], share * spent[20] - spent[0], 0]
        found, least = planned(budgets=budgets), enumerated(FUTURES, budgets)
        assert found.success == np.isfinite(least)
        assert not found.success or found.cost == pytest.approx(least)


def test_too_little_money_names_the_year_the_limit_and_the_sum(plan):
    short = planned(budgets={0: plan.design(0).cost, 10: 1000, 20: 1e6}, max_solves=1500)
    assert not short.success and "limits of year 10 of futures 'slow', 'estate'" in short.message
    assert "no source reaches junction E" in short.message
    more = float(short.message.partition("needs ")[2].split()[0].replace(",", ""))
    first = plan.design(0).cost
    assert planned(budgets=[first, 1000 + more, 1e6], max_solves=1500).success
    assert np.isinf(enumerated(FUTURES, [first, 999 + more, 1e6]))


@pytest.mark.slow
def test_a_measure_is_summed_over_the_years_within_budgets():
    lowest = wr.measure(lambda design: design.solve().pressure[list("BCD")].min(), maximize=True)
    future, budgets = wr.Future("a", {0: NOT_YET, 30: {"E": 0, "D": 1.5}}), [70e3, 40e3, 40e3]
    found = planned(future, objective=lowest, budgets=budgets)
    assert found.value == pytest.approx(sum(lowest(found.design(year)) for year in YEARS))
    value = functools.cache(lambda *design: -lowest(design_of(*design)))
    assert found.value == pytest.approx(-enumerated([future], budgets, value), abs=1e-3)


def test_a_sampled_target_holds_in_each_year_and_future():
    robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.2)))
    found = planned(FUTURES[:2], years=[0, 20], constraints=[robustness >= 0.9], max_solves=30_000)
    assert found.success and found.checks()["robustness_low"].min() > 0.89
    for future, year in itertools.product(FUTURES[:2], (0, 19.99, 30)):
        assert robustness.assess(found.design(year, future), 2000, 7, 1).value > 0.9


def test_a_limit_that_binds_only_while_demand_is_low_is_met():
    future, options = wr.Future("a", {0: 0.6, 20: 1}), {"years": [0], "max_solves": 400}
    usual = planned(future, **options).design(0)
    limited = village(min_velocity={"5": 1.05 * usual.solve().velocity.filter(like="5").min()})
    usual = usual.choices
    assert limited.design(usual).feasible and not limited.grown(0.6).design(usual).feasible
    found = planned(future, limited, **options)
    assert found.success and all(found.design(year).feasible for year in (0, 10, 20))


def test_energy_follows_demand_through_the_years():
    decisions = [wr.Rehabilitate(duplicate=wr.Catalog([200], [1e6]))]
    day = wr.Loading("one moment", time=0)  # over a period, the file's tank runs dry
    energy = wr.Energy(0.1, years=20, interest_rate=RATE, loading=day.name)
    problem = wr.Problem(DATA / "pumped.inp", decisions, loadings=[day], energy=energy)
    level = planned(wr.Future("level", {}), problem, years=[0, 10])
    assert level.success and level.cost == pytest.approx(problem.design().cost)
    grows = planned(wr.Future("grows", {30: 1.5}), problem, years=[0, 10])
    annuity = sum(1.04**-year for year in range(1, 21))
    bills = [problem.grown(1 + (year - 0.5) / 60).design().cost / annuity for year in range(1, 31)]
    assert grows.cost == pytest.approx(1.04 ** -np.arange(1, 31) @ bills, rel=2e-3)


def test_power_cuts_and_pump_levels_are_planned_for_each_stage(tmp_path):
    day = wr.Loading("day", duration=24, finest_step=None)
    decisions = [
        wr.StandbyPower({"hill": "Q"}, costs={50: 300}, power=30),
        wr.PumpControl({"P": "T"}, levels=[2, 3, 4, 5]),
    ]
    cuts = wr.power_outages(6, 20, like=day, starts=[5, 15], pumps=["Q"])
    problem = wr.Problem(pumped_town.town(), decisions, min_pressure=20, loadings=[day, *cuts])
    future = wr.Future("a", {0: {"K": 0.3}, 10: {"K": 0.3}, 20: {"K": 1}})
    found = planned(future, problem, years=[0, 10], max_solves=14_000)
    assert found.success and found.solves <= 1.1 * 14_000
    assert found.cost == pytest.approx(300 / 1.04**10)
    assert [found.design(year).choices["Q_standby"] for year in (0, 10)] == [False, True]
    assert found.table().set_index("id").loc["Q_standby", "loading"] == "power cut"
    for year, loading in itertools.product((0, 20), ("day", "power cut at 15:00")):
        found.design(year).write_inp(tmp_path / "stage.inp", loading)
        pressure = pumped_town.plain_run(tmp_path / "stage.inp", PRESSURE)[0]
        assert pressure.to_numpy()[:, [1, 2, 3, 5, 8]].min() >= 20


@pytest.mark.parametrize(("count", "max_solves"), [(4, 135), (4, 540)])
def test_a_plan_of_many_futures_keeps_to_max_solves(count, max_solves):
    problem = wr.benchmarks.new_york_tunnels()
    names = list(problem.network.junctions.index)
    futures = [
        wr.Future(str(x), {30: dict.fromkeys(names, 2.3 - x) | dict.fromkeys(names[1::2], x)})
        for x in np.linspace(0.9, 1.4, count)
    ]
    found = planned(futures, problem, max_solves=max_solves)
    assert found.success and found.solves <= 1.1 * max_solves


def test_a_plan_on_samples_resumes_with_a_larger_budget(tmp_path):
    robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.3)))
    options = {"years": [0], "objective": robustness, "budgets": 1e5}
    options |= {"checkpoint": tmp_path / "state.json"}
    first = planned(FUTURES[:1], max_solves=3000, **options)
    assert planned(FUTURES[:1], max_solves=100_000, **options).solves > first.solves


@pytest.mark.slow
def test_workers_and_a_checkpoint_change_nothing(plan, tmp_path):
    path = tmp_path / "state.json"
    assert planned(max_solves=400, checkpoint=path).stop_reason == "max_solves"
    resumed = planned(checkpoint=path, seed=None, workers=2)
    assert resumed.cost == plan.cost and resumed.spending().equals(plan.spending())
    with pytest.raises(wr.InputError, match="different `problem`"):
        planned(interest_rate=0.05, checkpoint=path)


@pytest.mark.slow
def test_other_processes_change_nothing(plan):
    with ProcessPoolExecutor(2) as pool:
        assert planned(workers=pool).spending().equals(plan.spending())


def test_a_saved_plan_opens_whole(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    again = wr.load(tmp_path / "plan.json")
    assert repr(again) == repr(plan) and again.table().equals(plan.table())
    assert again.design(20, "estate") == plan.design(20, "estate")


@pytest.mark.filterwarnings("ignore:None of a few quick")
def test_no_feasible_plan_names_the_year_and_the_future():
    found = planned(
        [FUTURES[0], wr.Future("flood", {0: NOT_YET, 20: NOT_YET, 30: 7})], max_solves=500
    )
    assert not found.success and "in year 30 of future 'flood', min_pressure" in found.message


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: wr.Future("a", {2040: 1.2}), "'a': year 2040 makes no sense"),
        (lambda: wr.Future("a", {-5: 1.2}), "at least 0, not -5"),
        (lambda: wr.Future("a", {10: -1}), "'a', year 10: growth must be greater than 0"),
        (lambda: wr.Future("a", {10: None}), "'a', year 10"),
        (lambda: wr.Future("a", {10: 1}, probability=0), "'a': probability"),
        (lambda: wr.Future("a", 1.2), "dict by year"),
        (lambda: planned(wr.Future("a", {10: {"X": 2}})), "'a', year 10: unknown junction 'X'"),
        (lambda: planned(FUTURES[:1] * 2), "Two futures are named 'slow'"),
        (lambda: planned([]), "`futures` is empty"),
        (lambda: planned(years=[0, 10, 10]), "year 10 follows year 10"),
        (lambda: planned(years=[2025, 2035]), "year 2025 makes no sense"),
        (lambda: planned(interest_rate=4), "For 4%, write 0.04"),
        (lambda: planned(budgets=[1, 2]), "each of the 3 years"),
        (lambda: planned(budgets={0: 1, 10: 1, 15: 1, 20: 1}), "differ in year 15"),
    ],
)
def test_what_makes_no_sense_is_named(call, said):
    with pytest.raises(wr.InputError, match=said):
        call()
