"""Water age, emissions, and robustness over a day of level controls."""

import ctypes

import numpy as np
import pytest
from plain_epanet import PRESSURE, shipped
from pumped_town import DAY, MODELS, plain_run, town
from scipy import optimize, stats

import wdnrel as wr

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning", "ignore:Not all curves")
DAYS = wr.Loading("days", duration=72)
PIPES = wr.Catalog([100, 150, 200], [10, 20, 30], roughness=130)


def wntr_ages(design, folder):
    """Hours x junctions of age and demand."""
    import wntr

    model = design.to_wntr("days")
    model.options.quality.parameter = "AGE"
    for _, node in model.nodes():
        node.initial_quality = 0
    found = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(folder / "wntr")).node
    at = np.arange(73) * 3600, model.junction_name_list
    return found["quality"].loc[at] / 3600, found["demand"].loc[at].clip(lower=0)


def changed_town(*more):
    decisions = [
        wr.Rehabilitate(["1", "4"], duplicate=PIPES),
        wr.EnlargeTank(costs={300: 1}),
        wr.PumpChoice(models=MODELS, add=1),
        *more,
    ]
    choices = {"1": ("duplicate", 150), "T_volume": 300, "P_model": "large"}
    return wr.Problem(town(), decisions, loadings=[DAYS]).design(choices)


@pytest.mark.parametrize(
    "made",
    [
        changed_town,
        lambda: changed_town(wr.PumpControl({"P": "T", "Q": "U"}, periods="tariff")),
        lambda: wr.Problem(shipped("Net1.inp"), loadings=[DAYS]).design(),  # follows chlorine
        lambda: wr.Problem(shipped("Net3.inp"), loadings=[DAYS]).design(),  # traces a source
    ],
)
def test_age_agrees_with_wntr(made, tmp_path):
    design = made()
    age, demand = wntr_ages(design, tmp_path)
    mean = (age * demand).sum().sum() / demand.sum().sum()
    # As a junction begins to draw, which Net3's 15 does, EPANET reports the water that stood there.
    assert wr.WaterAge(after=0)(design) == pytest.approx(mean, rel=5e-4)
    assert wr.WaterAge("max", after=0)(design) == pytest.approx(age[demand > 0].max().max(), 2e-3)
    old = (age * demand)[age >= 10][48:].sum().sum() / demand[48:].sum().sum()
    assert wr.WaterAge(above=10, after=48)(design) == pytest.approx(old, rel=0.01)


def test_age_in_one_pipe_is_its_travel_time(tmp_path):
    text = (
        "[JUNCTIONS]\nJ 0 2\n[RESERVOIRS]\nR 50\n[PIPES]\n1 R J 900 200 130\n[OPTIONS]\nUNITS LPS\n"
    )
    (tmp_path / "pipe.inp").write_text(text)
    problem = wr.Problem(tmp_path / "pipe.inp", wr.Size(PIPES), loadings=[DAY])
    age = wr.WaterAge(after=12)
    for size in (100, 200, 100):
        hours = np.pi / 4 * (size / 1000) ** 2 * 900 / 0.002 / 3600
        assert age(problem.design({"1": size})) == pytest.approx(hours, abs=0.02)
    pressure = wr.measure(lambda design: design.solve().pressure.min().min(), maximize=True)
    for limit in (age <= 3, age <= {"J": 3}):
        result = wr.optimize(
            problem, pressure, constraints=[limit], seed=1, workers=1, max_solves=2000
        )
        assert result.best.choices == {"1": 150}


def test_following_the_age_leaves_the_hydraulics_as_they_were():
    design = changed_town()
    before = design.solve().head
    assert wr.WaterAge()(design) == wr.WaterAge()(design)
    assert design.solve().head.equals(before)


def test_emissions_count_what_is_laid_and_what_is_pumped():
    spare = wr.Choice("link", {"no": (0, {}), "yes": (1, {"spare": {"diameter": 125}})})
    tank = wr.NewTank(
        "B",
        costs={1e3: 1},
        diameter=5,
        min_elevation=46,
        max_elevation=50,
        riser=PIPES,
        riser_length=40,
    )
    pipes = wr.Rehabilitate(["1", "2", "3", "4"], PIPES, PIPES, clean=(1, 120))
    decisions = [pipes, wr.Size(PIPES, ["7"]), spare, tank]
    problem = wr.Problem(town(), decisions, loadings=[DAY], energy=wr.Energy(0.1, 20, 0.05))
    choices = {"1": ("duplicate", 100), "2": ("replace", 200), "3": "clean", "7": 150}
    design = problem.design(choices | {"link": "yes", "B_tank": {"riser": 200}})
    rates = {100: 5, 150: 9, 200: 14}
    laid = 900 * 5 + 700 * 14 + 400 * 9 + 1200 * 7 + 40 * 14
    assert wr.Emissions(pipes=rates)(design) == pytest.approx(laid)
    pumped = 0.4 * design.solve().energy * 365 * 20
    assert wr.Emissions(pipes=rates, energy=0.4)(design) == pytest.approx(laid + pumped)
    with pytest.raises(wr.InputError, match="no rate for pipes of 200"):
        wr.Emissions(pipes={100: 5, 150: 9})(design)


LIFTED = """[JUNCTIONS]
J 0 10 DAY
[RESERVOIRS]
R 0
[PUMPS]
P R J HEAD LIFT
[CURVES]
LIFT 30 40
[PATTERNS]
DAY 0.5 1.5
[OPTIONS]
UNITS LPS
"""


def test_emissions_are_of_the_worst_ordinary_period_in_any_order(tmp_path):
    (path := tmp_path / "lifted.inp").write_text(LIFTED)
    flows = np.array([10, 30])  # at twice the demand
    kilowatts = 9.81 * flows / 1000 * (160 / 3 - 40 / 3 * (flows / 30) ** 2) / 0.75
    loadings = [wr.Loading("low", time=0), wr.Loading("high", time=0, multiplier=2)]
    for order in (loadings, loadings[::-1]):
        emitted = wr.Emissions(energy=1, years=1)(wr.Problem(path, loadings=order).design())
        assert emitted == pytest.approx(kilowatts.mean() * 8760, rel=0.002)


def test_draining_a_tank_saves_no_emissions(tmp_path):
    """The tank is so wide that the lift stays at 30 m, and it gives half of the day's water."""
    text = LIFTED.replace("LIFT 30 40", "LIFT 5 30")
    text += "[TANKS]\nT 25 5 0 10 200 0\n[PIPES]\n1 J T 1 500 130\n"
    (path := tmp_path / "lifted.inp").write_text(text)
    emitted = wr.Emissions(energy=1, years=1)(wr.Problem(path, loadings=[DAY]).design())
    assert emitted == pytest.approx(9.81 * 0.010 * 30 / 0.75 * 8760, rel=0.005)


def test_emissions_as_an_objective():
    problem = wr.Problem(town(), wr.PumpChoice("P", models=MODELS), min_pressure=20, loadings=[DAY])
    emissions = wr.Emissions(energy=0.4, years=1)
    designs = [problem.design({"P_model": model}) for model in (None, *MODELS)]
    best = min((design for design in designs if design.feasible), key=emissions)
    assert wr.optimize(problem, emissions, seed=1, workers=1, max_solves=20_000).best == best


def test_measures_that_cannot_apply_say_so():
    design = wr.Problem(town()).design()
    with pytest.raises(wr.InputError, match="duration=168"):
        wr.WaterAge(after=1000)(design)
    with pytest.raises(wr.InputError, match="years="):
        wr.Emissions(energy=1)(design)


def test_robustness_over_a_day_of_level_controls(tmp_path):
    """Only K's demand varies, so plain EPANET can find the demand at which K first fails."""
    control = wr.PumpControl({"Q": "U"}, levels=[1, 2.5, 3.5])
    problem = wr.Problem(town(), control, min_pressure={"K": 22}, loadings=[DAY])
    design = problem.design({"Q": {"start": 2.5, "stop": 3.5}})
    design.write_inp(tmp_path / "design.inp")

    def spare(factor):
        def scale(project):
            junction = project.read("nodeindex", b"K", kind=ctypes.c_int)
            project.setbasedemand(junction, 1, 6.0 * factor)

        return plain_run(tmp_path / "design.inp", PRESSURE, scale)[0]["K"].min() - 22

    chance = stats.norm(1, 0.2).cdf(optimize.brentq(spare, 1, 1.5, xtol=0.002))
    uncertainty = wr.Uncertainty(demand={"K": wr.Normal(cv=0.2)})
    found = wr.Robustness(uncertainty, samples=400, sampling="lhs")(design)
    assert 0.6 < chance < 0.95
    assert found == pytest.approx(chance, abs=0.02)
