"""Heads, units, sources and exports, against EPANET itself, WNTR and the head-loss formulas."""

import ctypes
import math
import shutil
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_epanet import (
    PRESSURE,
    Plain,
    Refused,
    assert_same,
    package_folder,
    shipped,
    solved,
    wntr_heads,
)
from small_networks import (
    LITRES_PER_SECOND,
    MIXED,
    US_UNITS,
    head_loss,
    mixed_problem,
    star,
    two_loop_design,
    two_loop_text,
    written,
)

import wdnrel as wr

AT_START = wr.Loading("start", time=0)
INCHES = wr.Catalog([1, 4, 10, 16, 18, 24], [2, 11, 32, 90, 130, 550], None, "in", "m")
POWERED = "[JUNCTIONS]\nJ 0 {}\n[RESERVOIRS]\nR 0\n[PUMPS]\nP R J POWER {}\n[OPTIONS]\nUNITS {}\n"
TINY_VALVE = """[JUNCTIONS]
A 0 0
B 0 0.001
[RESERVOIRS]
R 60
[PIPES]
1 R A 100 100 100
2 R B 1000 25 100
[VALVES]
V A B 100 FCV 0.00084
{}
[OPTIONS]
UNITS CMS
"""
SHIPPED = sorted(path for name in ("epyt", "wntr") for path in package_folder(name).rglob("*.inp"))
LARGE_BYTES = 200_000


def heads(source):
    return wr.Problem(source, loadings=[AT_START]).design().solve().head


@pytest.mark.parametrize("name", ["Net1.inp", "Net3.inp", "ky4.inp"])
def test_heads_agree_with_wntr(name, tmp_path):
    import wntr

    model = wntr.network.WaterNetworkModel(str(shipped(name)))
    assert_same(heads(shipped(name)) * 0.3048, wntr_heads(model, tmp_path), 0.005)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, marks=[pytest.mark.slow] * (path.stat().st_size > LARGE_BYTES))
        for path in SHIPPED
    ],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
@pytest.mark.filterwarnings("ignore:The file is pressure-driven")
def test_shipped_networks_have_epanets_own_heads(path):
    try:
        expected = solved(path)
    except Refused:
        expected = None
    if expected is None or path.name == "bad_times.inp":  # in which EPANET misreads 0:00:00:00
        with pytest.raises(wr.InputError):
            wr.Network(path)
    elif not heads_are_real(path, expected):
        with pytest.warns(wr.WdnrelWarning, match="no source reaches|forcing water"):
            solution = wr.Problem(path, loadings=[AT_START]).design().solve()
        assert solution.head.min() > -1e4 or not solution.converged
    else:
        assert heads(path).to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6, abs=1e-4)


def heads_are_real(path, expected):
    """False where plain EPANET draws a junction's demand through closed links alone."""
    with Plain(path) as project:
        project.solve()
        links = range(1, project.read("count", 2, kind=ctypes.c_int) + 1)
        closed = any(project.read("linkvalue", link, 11) == 0 for link in links)
    return not (closed and expected.min() < -1e5 and wr.Network(path).pipes["diameter"].max() > 1)


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("units", LITRES_PER_SECOND)
def test_every_flow_unit_and_formula_gives_the_same_water(units, formula, tmp_path):
    def design(flow_units):
        path = written(tmp_path, two_loop_text(flow_units, formula))
        problem = wr.Problem(path, wr.Size(INCHES))
        return two_loop_design(problem, [18, 10, 16, 4, 16, 10, 10, 1])

    found, metric = design(units), design("LPS")
    assert found.problem.network.units.flow == units
    assert found.cost == pytest.approx(419_000)
    metres = 0.3048 if units in US_UNITS else 1
    # EPANET's own conversion factors have five digits.
    assert_same(found.solve().head * metres, metric.solve().head, 0.01)
    assert found.solve().flow["1"] * LITRES_PER_SECOND[units] == pytest.approx(1120 / 3.6, 1e-5)
    found.write_inp(tmp_path / "out.inp")
    assert_same(found.solve().pressure, solved(tmp_path / "out.inp", PRESSURE), 1e-6)


def test_one_pipe_follows_each_formula(tmp_path):
    def loss(formula, roughness):
        text = star([40]).replace("200 100", f"200 {roughness}") + f"HEADLOSS {formula}\n"
        return 60 - heads(written(tmp_path, text))["J0"]

    speed = 0.04 / (math.pi * 0.1**2)
    friction = 0.25 / math.log10(0.1e-3 / 0.2 / 3.7 + 5.74 / (speed * 0.2 / 1.022e-6) ** 0.9) ** 2
    assert loss("H-W", 100) == pytest.approx(head_loss(40), 1e-6)
    assert loss("D-W", 0.1) == pytest.approx(friction * 1000 / 0.2 * speed**2 / 19.62, 1e-3)
    assert loss("C-M", 0.011) == pytest.approx(1000 * (0.011 * speed / 0.05 ** (2 / 3)) ** 2, 1e-2)


def test_us_and_si_units_give_the_same_design(tmp_path):
    def best(units, pressure):
        path = written(tmp_path, two_loop_text(units))
        problem = wr.Problem(path, wr.Size(INCHES), min_pressure=pressure)
        return wr.optimize(problem, method=wr.methods.GA(restarts=2), seed=1, workers=1).best

    si, us = best("CMH", 30), best("GPM", 30 / 0.3048 * 0.4333)
    assert {pipe: size * 25.4 for pipe, size in us.choices.items()} == pytest.approx(si.choices)
    assert us.cost == pytest.approx(si.cost)


@pytest.mark.parametrize("options", ["PRESSURE KPA", "SPECIFIC GRAVITY 1.2", "PRESSURE METERS"])
@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_limits_are_in_the_files_pressure_unit(units, options, tmp_path, recwarn):
    path = written(tmp_path, two_loop_text(units).replace("[END]", options))
    lowest = solved(path, PRESSURE).min()
    assert wr.Problem(path, min_pressure=lowest - 0.01).design().feasible
    assert not wr.Problem(path, min_pressure=lowest + 0.01).design().feasible


@pytest.mark.parametrize("heading", ["Roughness (mm)", "ks (millimetres)", "ks (10^-3 m)"])
@pytest.mark.filterwarnings("ignore:.*what length a price buys")
def test_roughness_in_millimetres_is_converted(heading, tmp_path):
    prices = wr.read_catalog(written(tmp_path, f"Size (in),Cost,{heading}\n12,5,0.6", "p.csv"))

    def designed(units, formula="D-W"):
        problem = wr.Problem(written(tmp_path, two_loop_text(units, formula)), wr.Size(prices))
        return two_loop_design(problem, [12] * 8).solve().head

    assert_same(designed("GPM") * 0.3048, designed("LPS"), 0.01)
    with pytest.raises(wr.InputError, match="H-W formula"):
        designed("LPS", "H-W")


def test_other_roughness_units(tmp_path):
    def read(heading):
        return wr.read_catalog(written(tmp_path, f"Size,Cost,{heading}\n12,5,0.6", "p.csv"))

    for heading in ("Roughness (millifeet)", "Roughness (0.001 ft)", "Roughness (1/1000 ft)"):
        assert read(heading).roughness_unit == "millifeet"
    assert read("Roughness").roughness_unit is None
    for heading in ("ks (0.001 in)", "ks (1/10 mm)", "ks (ft)", "ks (µm)"):
        with pytest.raises(wr.InputError, match="EPANET takes mm"):
            read(heading)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    return mixed_problem(written(folder, MIXED)), folder


_OLD_PIPE = st.sampled_from(["keep", "clean"]) | st.tuples(
    st.sampled_from(["duplicate", "replace"]), st.sampled_from([100, 150, 250])
)
_CHOICES = dict.fromkeys("1468", _OLD_PIPE) | {
    "2": st.sampled_from([100, 200]),
    "7": st.sampled_from([101.6, 152.4]),
}


@given(st.fixed_dictionaries({}, optional=_CHOICES))
def test_any_design_solves_as_its_export_does_in_both_epanets(mixed, choices):
    problem, folder = mixed  # one open project, so each design follows some other
    design = problem.design(choices)
    design.write_inp(folder / "out.inp")
    for version in ("2.2", "2.3"):
        assert_same(design.solve().pressure, solved(folder / "out.inp", PRESSURE, version), 1e-3)
    assert problem.design(design.choices) == design


def test_an_export_keeps_other_lines_and_loads_in_wntr(mixed):
    import wntr

    problem, folder = mixed
    design = problem.design({"1": ("replace", 250), "4": "clean", "6": ("duplicate", 150)})
    design.write_inp(folder / "out.inp")
    before, after = MIXED.splitlines(), (folder / "out.inp").read_text().splitlines()
    assert [line[:5] for line in before if line not in after] == ["1 A B", "4 B D"]
    assert "1 A B 600 250 130 2.5 Open ; laid 1962" in after
    assert design.table().loc[["1", "4", "6"], "cost"].tolist() == [600 * 120, 700 * 12, 900 * 60]
    for model in (design.to_wntr(), wntr.network.WaterNetworkModel(str(folder / "out.inp"))):
        assert_same(design.solve().head, wntr_heads(model, folder), 1e-3)


def test_given_demand_and_roughness_hold_for_one_solve(tmp_path):
    design = wr.Problem(written(tmp_path, star([40, 20]) + "DEMAND MULTIPLIER 1.5\n")).design()
    changed = design.solve(demand={"J0": 10}, roughness={"P1": 200})
    assert list(60 - changed.head) == pytest.approx(head_loss([10, 30 / 2]))
    assert list(60 - design.solve().head) == pytest.approx(head_loss([60, 30]))


def test_a_wntr_model_with_its_changes(tmp_path):
    import wntr

    model = wntr.network.WaterNetworkModel(str(shipped("Net3.inp")))
    model.get_link("329").diameter = 0.5
    assert_same(heads(model) * 0.3048, wntr_heads(model, tmp_path), 0.005)
    assert (heads(model) - heads(shipped("Net3.inp"))).abs().max() > 1


@pytest.fixture
def epyt_object(tmp_path, monkeypatch):
    """EPyT writes beside its file and in the working directory, so both are temporary."""
    from epyt import epanet

    monkeypatch.chdir(tmp_path)
    opened = []

    def load(path):
        opened.append(epanet(str(path), display_msg=False))
        return opened[0]

    yield load
    opened[0].unload()


def test_an_epyt_object_with_its_changes(epyt_object, tmp_path):
    path = shutil.copy(shipped("Net1.inp"), tmp_path)
    network = epyt_object(path)
    network.setLinkDiameter(1, 9.0)
    expected = wr.Problem(path, wr.Size(wr.Catalog([9], [1]), ["10"])).design({"10": 9})
    assert_same(heads(network), expected.solve(AT_START).head, 1e-4)
    wr.Problem(network).design().write_inp(tmp_path / "out.inp")
    assert_same(heads(network), solved(tmp_path / "out.inp", version="2.2"), 1e-4)
    exchanged = wr.Problem(network).design().to_wntr()
    assert_same(heads(network) * 0.3048, wntr_heads(exchanged, tmp_path), 0.005)


@pytest.mark.parametrize(
    "text",
    [
        MIXED,
        two_loop_text("LPS", "D-W"),
        star([0.0000124], diameter=5).replace("LPS", "CMS"),
        POWERED.format(0.001, "", "CMS").replace("POWER", "HEAD c") + "[CURVES]\nc 0.00123 30\n",
        POWERED.format(50, 10, "LPS"),
        POWERED.format(500, 10, "GPM"),
        star(["1 use"], diameter=5).replace("LPS", "CMS") + "[PATTERNS]\nuse 0.0000124\n",
        TINY_VALVE.format(""),
        TINY_VALVE.format("[STATUS]\nV OPEN"),
        star([50]) + "PRESSURE KPA\n[EMITTERS]\nJ0 2\n",
    ],
    ids=[
        *("mixed", "darcy", "tiny demand", "tiny curve", "kilowatts", "horsepower"),
        *("tiny pattern", "tiny valve", "open valve", "emitter in kPa"),
    ],
)
def test_an_epyt_object_equals_its_file(text, epyt_object, tmp_path, recwarn):
    path = written(tmp_path, text)
    assert_same(heads(epyt_object(path)), heads(path), 1e-3)


def test_a_pattern_added_in_epyt_is_not_made_the_default(epyt_object, tmp_path):
    network = epyt_object(written(tmp_path, star([50]) + "[COORDINATES]\nJ0 0 0\nR 1 1\n"))
    network.addPattern("1", [2, 1.5])
    assert wr.Network(network).junctions["demand"].tolist() == [50]


def test_a_constant_power_pump_obeys_physics(tmp_path):
    path = written(tmp_path, POWERED.format(50, 10, "LPS"))
    lift = 10 / (9.81 * 0.05)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        design = wr.Problem(path).design()
    assert design.solve().head["J"] == pytest.approx(lift, 2e-3)
    assert design.solve().energy == pytest.approx(10 / 0.75, 2e-3)
    assert bool(said) == (solved(path)["J"] > 1.3 * lift)
    design.write_inp(tmp_path / "out.inp")
    assert solved(tmp_path / "out.inp", version="2.2")["J"] == pytest.approx(lift, 2e-3)
    horsepower = written(tmp_path, POWERED.format(500, 10, "GPM"))
    assert heads(horsepower)["J"] == pytest.approx(3960 * 10 / 500, 2e-3)


def test_a_duration_is_designed_for_at_its_peak(tmp_path):
    text = star(["40 use"]) + "[PATTERNS]\nuse 0.5 1.25 1\n[TIMES]\nDURATION 3\n"
    problem = wr.Problem(written(tmp_path, text))
    assert problem.network.junctions["demand"]["J0"] == 50
    assert 60 - problem.design().solve().head["J0"] == pytest.approx(head_loss(50))
    assert "base (3 hours)" in repr(problem) and "1:00" in repr(problem.design().solve())


@pytest.mark.parametrize(
    ("limit", "value", "step"),
    [
        ("min_pressure", 60 - head_loss(40), 0.01),
        ("min_head", 60 - head_loss(40), 0.01),
        ("max_pressure", 60 - head_loss(40), -0.01),
        ("min_velocity", 0.04 / (np.pi * 0.01), 0.01),
        ("max_velocity", 0.04 / (np.pi * 0.01), -0.01),
    ],
)
def test_each_limit_bites_at_its_value(limit, value, step, tmp_path):
    path = written(tmp_path, star([40]))
    assert wr.Problem(path, **{limit: value - step}).design().feasible
    missed = wr.Problem(path, **{limit: value + step}).design().violations
    assert missed["limit"].tolist() == [limit]
    assert missed["value"][0] == pytest.approx(value, 1e-4)


def test_a_lone_snapshot_is_the_same_as_one_of_a_batch_and_keeps_its_own_results():
    design = two_loop_design(wr.benchmarks.two_loop(), [18, 10, 16, 4, 16, 10, 10, 1])
    case, state = design._staged(None)
    alone = case.model.trace(state).out
    case.model.trace(case.model.parameters.default)
    batch = case.model.run(state, flow=True, velocity=True, delivered=True, findings=[])
    assert all(np.array_equal(one, other) for one, other in zip(alone, batch, strict=True))
