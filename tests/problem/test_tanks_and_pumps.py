"""New tanks, pump schedules and the limits on tanks."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from village import DAY, PIPES, TANK, greatest_gap, in_wntr, new_tank, village

import wdnrel as wr

ON = [1] * 6
CHOICES = {"C_tank": TANK | {"initial_fill": 0.5}, "P": ON, "Q": [0, 0, 1, 1, 0, 0]}
TWO_TANKS = village([new_tank(count=2), wr.PumpSchedule()])


def test_a_tank_costs_by_its_whole_volume():
    design = village([new_tank()], energy=None).design({"C_tank": TANK})
    volume = math.pi * 4**2 * 6
    assert design.cost == pytest.approx(20_000 + (volume - 100) * 100 + 30 * 60)
    assert design.table().loc["C_tank", "volume (m3)"] == pytest.approx(volume)
    assert design.table()["cost"].sum() == pytest.approx(design.cost)


@pytest.mark.parametrize(
    ("loading", "level"),
    [
        (DAY, 4),
        (wr.Loading("peak"), 2),
        (wr.Loading("full", tank_levels="max"), 6),
        (wr.Loading("low", duration=6, time=8, tank_levels="min", running=["Q"]), 2),
        (wr.Loading("fire", duration=1, extra_flow={"D": 10}, closed=["P"]), 2),
    ],
)
def test_designs_run_alike_in_wntr(loading, level, tmp_path):
    design = village().design(CHOICES | {"2": ("duplicate", 150)})
    assert np.ravel(design.solve(loading).tank_level["C_tank"])[0] == pytest.approx(level)
    assert greatest_gap(design, loading, tmp_path) < 0.01


def test_unbuilt_tanks_change_nothing():
    with_sites, without = village([new_tank()]).design(), village([]).design()
    np.testing.assert_allclose(with_sites.solve().head, without.solve().head, atol=1e-3)
    assert with_sites.to_wntr().tank_name_list == ["T"]


@given(st.integers(0, 10_000))
def test_any_genes_are_a_sound_design_that_its_choices_restate(seed):
    design = wr.Design(
        TWO_TANKS._working, np.random.default_rng(seed).integers(TWO_TANKS._working.genes.sizes)
    )
    assert TWO_TANKS.design(design.choices) == design
    for tank in (choice for name, choice in design.choices.items() if name.endswith("tank")):
        depth = tank["max_elevation"] - tank["min_elevation"]
        assert depth > 0
        assert math.pi / 4 * tank["diameter"] ** 2 * (depth + tank["emergency_depth"]) <= 1000


def test_problems_survive_saving(tmp_path):
    problem = village()
    result = wr.optimize(problem, method=wr.methods.GA(generations=2), seed=1, workers=1)
    result.save(tmp_path / "result.json")
    for best in (wr.load(tmp_path / "result.json").best, pickle.loads(pickle.dumps(result.best))):
        assert best == result.best and best.cost == result.best.cost
        assert best.problem.decisions == problem.decisions and best.problem.loadings == (DAY,)


@pytest.mark.parametrize("more", ["", "[TIMES]\nPATTERN START 8\n", "[STATUS]\nQ 0.95\nP CLOSED\n"])
def test_pumps_run_when_scheduled(more, tmp_path):
    problem = village([wr.PumpSchedule(period=8)], more + "[CONTROLS]\nLINK Q CLOSED AT TIME 1\n")
    design = problem.design({"P": [1, 0, 1], "Q": [1, 1, 0]})
    running = design.solve().flow.loc[range(24), ["P", "Q"]] > 0
    assert running.T.to_numpy().tolist() == np.repeat([[1, 0, 1], [1, 1, 0]], 8, axis=1).tolist()
    assert greatest_gap(design, DAY, tmp_path) < 0.01
    assert design.solve().energy == pytest.approx(in_wntr(design.to_wntr(), tmp_path)[1], rel=1e-3)
    assert greatest_gap(design, wr.Loading("all", running=["P", "Q"], time=20), tmp_path) < 0.01


def test_a_schedule_takes_only_its_pumps_out_of_rules():
    rules = (
        "[RULES]\nRULE a\nIF SYSTEM TIME >= 2\nTHEN PUMP Q STATUS IS CLOSED\n"
        "AND PIPE 4 STATUS IS CLOSED\nPRIORITY 2\n"
        "RULE b\nIF SYSTEM TIME >= 3\nAND TANK T LEVEL ABOVE 0\nTHEN PUMP Q STATUS IS CLOSED\n"
    )
    design = village([wr.PumpSchedule("Q")], rules).design({"Q": ON})
    flow = design.solve().flow
    assert (flow["Q"] > 0).all() and flow["4"][1] != 0 and flow["4"][5] == 0
    assert design.to_wntr().control_name_list == ["a"]
    with pytest.raises(wr.InputError, match="Rule 'b'"):
        village([wr.PumpSchedule("Q")], rules + "ELSE PIPE 3 STATUS IS OPEN\n")


def test_tank_limits_are_named():
    strict = wr.Loading("day", duration=24, tank_recovery=True, tank_turnover=1, tank_reserve=2.5)
    design = village(loadings=[strict], min_pressure=None).design(CHOICES | {"Q": [0] * 6})
    level = design.solve().tank_level
    missed = design.violations.set_index(["limit", "element"])
    for tank, reserve in (("T", 2.5), ("C_tank", 2)):
        recovery, kept = missed.loc["tank_recovery", tank], missed.loc["tank_reserve", tank]
        assert recovery["value"] == pytest.approx(level[tank][24], abs=1e-3)
        assert recovery["required"] == pytest.approx(level[tank][0])
        assert kept["value"] == pytest.approx(level[tank].min(), abs=1e-3)
        assert kept["required"] == pytest.approx(reserve)
    assert "D_tank" not in set(design.violations["element"])
    assert design._batch.violation()[0] > 0


def test_the_reserve_of_the_files_tanks_is_not_asked_of_new_ones():
    shallow = new_tank(min_elevation=56, max_elevation=57, emergency_depth=0)
    problem = village([shallow], loadings=[wr.Loading("day", duration=1, tank_reserve=4)])
    missed = problem.design({"C_tank": {"diameter": 4, "riser": 100}}).violations
    assert missed.query("required == 4")["element"].tolist() == ["T"]


def test_filling_without_draining_is_no_turnover():
    day = wr.Loading("day", duration=24, multiplier=0.2, tank_levels="min", tank_turnover=0.5)
    design = village([], loadings=[day]).design()
    assert np.ptp(design.solve().tank_level["T"]) == pytest.approx(6)
    (row,) = design.violations.itertuples()
    assert (row.limit, row.element, row.required) == ("tank_turnover", "T", 3)


def test_a_fire_may_use_the_emergency_volume():
    fire = wr.Loading("fire", duration=1, time=12, extra_flow={"C": 30})
    design = village(loadings=[fire], min_pressure=None, energy=None).design(CHOICES)
    assert design.solve("fire").tank_level["C_tank"].min() < 1.5
    assert "fire" not in set(design.violations["loading"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: village([new_tank("Z")]), "unknown junction 'Z'"),
        (lambda: new_tank(count=3), "a site for each"),
        (lambda: new_tank(costs=[1, 2]), "price for each volume"),
        (lambda: new_tank(diameter=[]), "diameter takes a number"),
        (lambda: village([new_tank(min_elevation=70)]), "above min_elevation"),
        (lambda: village([new_tank(min_elevation=2, max_elevation=6)]), "above the datum"),
        (lambda: village([new_tank(costs={1: 5})]), "price larger volumes"),
        (lambda: village().design({"C_tank": TANK | {"diameter": 9}}), "cannot have diameter 9"),
        (lambda: village().design({"C_tank": TANK | {"diameter": 16}}), "volume at most"),
        (lambda: village().design({"C_tank": TANK | {"height": 1}}), "unknown dimension"),
        (lambda: village().design({"C_tank": TANK, "D_tank": TANK}), "raise its count"),
        (lambda: village().design({"P": [1, 0]}), "list of 6 values"),
        (lambda: village().design({"P": [0] * 6, "Q": ON}), "start in order"),
        (lambda: village([wr.PumpSchedule("1")]), "unknown pump '1'"),
        (lambda: village([wr.PumpSchedule(period=6)]), "multiple of the file's pattern step"),
        (lambda: village([wr.PumpSchedule(), wr.PumpSchedule("Q")]), "more than one"),
        (lambda: wr.Loading("peak", tank_recovery=True), "give it a duration"),
        (lambda: wr.Loading("day", duration=1, tank_turnover=90), "at most 1"),
        (lambda: village(loadings=[wr.Loading("d", duration=1, tank_reserve=6)]), "'T' is full"),
        (lambda: new_tank(riser=PIPES.diameters), "takes a Catalog"),
    ],
)
def test_bad_input_is_explained(make, message):
    with pytest.raises(wr.InputError, match=message):
        make()
