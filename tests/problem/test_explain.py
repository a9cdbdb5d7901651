"""`design.explain()`, against leaving each work out and listing every violation."""

import warnings

import anytown_design
import numpy as np
import pumped_town
import pytest
import village
from hypothesis import given, settings
from hypothesis import strategies as st
from random_towns import NEW, PEAK, reinforced, town
from small_networks import SIZES

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.problem.works.effects import Effects
from wdnrel.problem.works.works import Works
from wdnrel.report.reasons import reasons
from wdnrel.support.ledger import ledger

HYDRANTS = [f"J{at}" for at in range(12)]


def just_feasible(network, decision, choices, **limits):
    """Each fire's limit is a little under what the design keeps."""
    design, fires = wr.Problem(network, decision).design(choices), []
    for name in HYDRANTS:
        (fire,) = wr.fire_flows([name], 500, None, like=PEAK)
        solution = design.solve(fire)
        own = {"min_pressure": solution.pressure - 1}
        if "max_velocity" in limits:
            own = {"max_velocity": solution.velocity.drop(["U"]).max() + 0.1}
        fires.append(wr.Loading(fire.name, multiplier=1.4, extra_flow=fire.extra_flow, **own))
    return wr.Problem(network, decision, loadings=[PEAK, *fires]).design(choices)


def assert_as_brute_force(design):
    table = design.explain(workers=1)
    assert list(table.index) == list(design.choices)
    assert table.cost.sum() == pytest.approx(design.cost)
    for name, row in table.iterrows():
        others = {pipe: choice for pipe, choice in design.choices.items() if pipe != name}
        missed = design.problem.design(others).violations
        short = (missed.value - missed.required).abs().astype(float).fillna(np.inf)
        assert row.shortfall == pytest.approx(max(short, default=0), abs=0.01)
        if row.shortfall > 0.01:
            named = (missed.loading == row.loading) & (missed.element == row.element)
            assert short[named].item() == pytest.approx(row.shortfall, abs=0.01)
            assert missed.limit[named].item() == row.limit
    return table


@pytest.mark.parametrize(
    ("valves", "limits"), [(0, {}), (2, {}), (0, {"max_velocity": True})], ids=str
)
def test_it_names_the_worst_miss_in_any_fire(valves, limits):
    network, decision = town(5, valves=valves), wr.Rehabilitate(None, NEW, NEW, (10, 130))
    choices = {"P1": ("duplicate", 8), "P3": ("replace", 12), "P6": "clean", "P9": ("duplicate", 6)}
    table = assert_as_brute_force(just_feasible(network, decision, choices, **limits))
    assert (table.shortfall > 0).any()


def test_a_duplicate_may_be_there_for_an_outage():
    loadings = [PEAK, *wr.pipe_outages(min_pressure=20, like=PEAK)]
    problem = wr.Problem(town(5, size=7), wr.Rehabilitate(duplicate=NEW), loadings=loadings)
    every = dict.fromkeys(problem.network.pipes.index, ("duplicate", 6))
    table = assert_as_brute_force(problem.design(every))
    cut = table[table.limit == "cut off"]
    assert len(cut) and list(cut.loading) == [f"outage of {pipe}" for pipe in cut.index]
    assert (table.shortfall == 0).any() and table[table.shortfall == 0].loading.isna().all()


@settings(max_examples=30)
@given(st.integers(0, 10_000), st.integers(0, 2), st.sampled_from(["H-W", "D-W"]), st.booleans())
def test_no_head_moves_further_than_its_bound(seed, valves, headloss, emitters):
    network = town(seed, valves=valves, headloss=headloss, more="[EMITTERS]\nJ7 5" * emitters)
    catalog = wr.Catalog([6, 8, 12], [45, 55, 82])
    fires = wr.fire_flows(HYDRANTS[seed % 3 :: 3], 400, 20)
    problem = wr.Problem(network, wr.Rehabilitate(None, catalog, catalog), loadings=fires)
    choices = reinforced(problem, seed, 5).choices | {"P4": ("replace", 6)}
    works = Works(problem._working, problem.design(choices)._genes)
    designs, effects = works.batch(np.arange(len(works)) != np.c_[-1 : len(works)]), Effects(works)
    for case in (each for each in problem._working.cases if not each.extended):
        out = designs.simulate(case, detailed=True)
        bound = effects.of([case], designs.take([0]).simulate(case, detailed=True))
        with np.errstate(invalid="ignore"):
            moved = 0.3048 * np.nan_to_num(np.abs(out.head[1:] - out.head[0])).max(axis=1)
        assert (moved <= bound.head[0] + 0.002)[bound.sure[0] & ~out.failed[1:]].all()
        assert valves or bound.sure.all()


def test_most_loadings_are_never_solved():
    network, decision = town(6, size=60), wr.Rehabilitate(duplicate=NEW)
    fires = wr.fire_flows([f"J{at}" for at in range(60)], 200, -150)
    design = reinforced(wr.Problem(network, decision, loadings=fires), 6, 30)
    before = ledger.solves
    design.explain()
    assert ledger.solves - before < 30 * 60 / 5


def test_a_limit_that_is_missed_anyway_is_blamed_only_on_works_that_help_it():
    text = (
        "[JUNCTIONS]\nA 50 10\nB 0 10\n[RESERVOIRS]\nR 60\n[PIPES]\n1 R A 500 150 100\n"
        "2 R B 500 150 100\n[OPTIONS]\nUNITS LPS\n"
    )
    problem = wr.Problem(InpText(text), wr.Rehabilitate(duplicate=village.PIPES), min_pressure=20)
    with pytest.warns(wr.WdnrelWarning, match="misses limits in 1 loading"):
        table = problem.design(dict.fromkeys("12", ("duplicate", 150))).explain()
    assert table.shortfall["1"] == pytest.approx(20 - problem.design().solve().pressure["A"])
    assert table.shortfall["2"] == 0


def test_a_group_is_left_out_whole():
    group = wr.Rehabilitate(["P1", "P3"], duplicate=NEW, together=True)
    design = just_feasible(town(5), group, {"P1": ("duplicate", 8)})
    missed = design.problem.design().violations
    worst = (missed.required - missed.value).max()
    assert list(design.explain().shortfall) == pytest.approx([worst, worst])


def test_a_tank_is_a_work_and_a_schedule_is_not():
    problem = village.village()
    design = problem.design({"C_tank": village.TANK, "2": ("duplicate", 150), "Q": [0] * 6})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = design.explain()
    assert list(table.index) == ["2", "C_tank"]
    assert table.cost.sum() == pytest.approx(design.table().cost.sum())
    assert list(problem.design().explain().columns) == list(table.columns)


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_pumps_on_one_generator_are_one_work():
    day = pumped_town.DAY
    standby = wr.StandbyPower({"works": ["P", "Q"]}, costs={100: 300}, power=30)
    loadings = [day, *wr.power_outages(12, like=day, starts=[6])]
    problem = wr.Problem(pumped_town.town(), standby, min_pressure=20, loadings=loadings)
    design = problem.design(dict.fromkeys(problem.design().choices, True))
    table = design.explain()
    assert len(table) == 2 and table.cost.sum() == design.cost == 300
    assert list(table.loading) == ["power cut"] * 2 and (table.shortfall > 0).all()
    assert set(table.element) <= set(problem.design().violations.element)
    assert wr.phase(design, [299, 1], wr.Cost()).designs == [problem.design(), design]


def test_the_report_gives_each_reason(tmp_path, monkeypatch):
    fires = wr.fire_flows(HYDRANTS[:8], 1200, 20)
    problem = wr.Problem(town(0, size=8), wr.Rehabilitate(duplicate=NEW), loadings=fires)
    result = wr.optimize(problem, seed=1, workers=1, max_solves=2000)
    result.report(tmp_path / "report.html")
    section = (tmp_path / "report.html").read_text("utf-8").partition("Why each work is there")[2]
    table = result.best.explain()
    assert (table.shortfall > 0).any()
    for name, row in table[table.shortfall > 0].iterrows():
        assert f"<td>{name}</td><td>duplicate</td><td>{row.loading}</td>" in section
        assert f"{row.shortfall:.4g} psi" in section
    monkeypatch.setattr("wdnrel.report.reasons._MOST_WORK", 1)
    said = " ".join(part.text for part in reasons(result.best))
    assert len(table) > 1 and "design.explain() gives it" in said


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_anytown_is_explained():
    design = wr.benchmarks.anytown().design(anytown_design.CHOICES)
    table = design.explain(workers=1)
    assert table["cost"].sum() == pytest.approx(design.table()["cost"].sum())
    assert table.loc["6_tank", "shortfall"] > 0


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
def test_every_kind_of_decision_is_explained_and_reported(tmp_path):
    shape = {"diameter": 9, "min_elevation": 46, "max_elevation": 50}
    decisions = [
        wr.PumpChoice("P", models=pumped_town.MODELS | {"plain": {"power": 30, "cost": 7}}, add=1),
        wr.PumpSchedule(["P", "P_add"], period=12, in_order=True, max_starts=1),
        wr.PumpControl({"Q": "U"}),
        wr.Size(SIZES, "6"),
        wr.Rehabilitate("1", duplicate=SIZES),
        wr.NewTank("C", costs={999: 50}, riser=SIZES, riser_length=9, **shape),
        wr.EnlargeTank("T", costs={100: 20}),
        wr.ValveSetting("reducer", settings=[30, 35]),
        wr.StandbyPower({"works": ["P", "P_add"]}, costs={99: 30}, power=40),
        wr.Choice("works", {"none": (0, {}), "reline": (40, {"2": {"roughness": 130}})}),
    ]
    network = pumped_town.town("Q Closed", "Q Closed\nP Closed")
    problem = wr.Problem(network, decisions, min_pressure=5, loadings=[pumped_town.DAY])
    assert problem.design().choices["P"] == [0, 0]
    choices = {"P": "##", "P_add": "#.", "P_add_model": "plain", "P_standby": True, "T_volume": 100}
    choices |= {"1": ("duplicate", 100), "6": 150, "C_tank": {"riser": 100}, "works": "reline"}
    design = problem.design(choices)
    assert design.explain(workers=1)["cost"].sum() == pytest.approx(design.cost)
    result = wr.optimize(problem, method=wr.methods.GA(), max_solves=3000, seed=1, workers=1)
    assert result.success
    result.report(tmp_path / "report.html")
    assert "Price list: pump" in (tmp_path / "report.html").read_text(encoding="utf-8")
