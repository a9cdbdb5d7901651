"""Tanks with no bottom give the true heads until one would empty, and then show what it lacks."""

import numpy as np
import pytest
from village import PIPES, TANK, TEXT, new_tank

import wdnrel as wr
from wdnrel.hydraulics.bottomless import bottomless, deepened
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.problem.batch import Batch
from wdnrel.search.linear.margins import margins_of, traced

pytestmark = pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")

DAY = wr.Loading("day", duration=24, step=0.25)
CONTROLS = "[CONTROLS]\nLINK Q OPEN IF NODE T BELOW 2.5\nLINK Q CLOSED IF NODE T ABOVE 4.5\n"
RULES = """[RULES]
RULE low
IF {0} BELOW {1}
THEN PUMP Q STATUS IS OPEN
RULE high
IF {0} ABOVE {2}
THEN PUMP Q STATUS IS CLOSED
"""
SHAPED = TEXT.replace("6 12 0", "6 12 0 shape") + "[CURVES]\nshape 0 0\nshape 3 300\nshape 7 900\n"
LEVELS = wr.PumpControl({"Q": "T"}, levels=[2.5, 3.5, 4.5])
FLOATING = TANK | {"diameter": 12, "min_elevation": 54, "max_elevation": 62, "initial_fill": 0.5}
TOWNS = {
    "controls": (TEXT + CONTROLS, [], {}),
    "rules on levels": (TEXT + RULES.format("TANK T LEVEL", 2.5, 4.5), [], {}),
    "rules on heads": (TEXT + RULES.format("TANK T HEAD", 57.5, 59.5), [], {}),
    "rules on pressures": (TEXT + RULES.format("NODE T PRESSURE", 2.5, 4.5), [], {}),
    "a volume curve": (SHAPED + CONTROLS, [], {}),
    "chosen levels": (TEXT, [LEVELS], {"Q": {"start": 2.5, "stop": 4.5}}),
    "a new tank": (TEXT + CONTROLS, [new_tank(["B"], costs={1: 1, 2000: 2})], {"B_tank": FLOATING}),
    "a wider tank": (TEXT + CONTROLS, [wr.EnlargeTank(costs={300: 1})], {"T_volume": 300}),
    "a duplicate": (TEXT + CONTROLS, [wr.Rehabilitate(duplicate=PIPES)], {"2": ("duplicate", 150)}),
}


def both_runs(text, decisions, choices, loadings):
    problem = wr.Problem(wr.Network(InpText(text)), decisions, loadings=loadings)
    working, case = problem._working, problem._working.cases[-1]
    state = problem.design(choices)._batch.state(0, case)
    (deep,) = deepened(case.model, state[None], working.pipes.parameters)
    return case.model.trace(state), bottomless(case.model).trace(deep), working.structure


@pytest.mark.parametrize("name", TOWNS)
def test_a_day_in_which_no_tank_empties_is_the_true_one(name):
    true, deep, structure = both_runs(*TOWNS[name], [DAY])
    pumped = true.trace.flow[:, structure.link_index["Q"]] > 0
    assert pumped.any() and not pumped.all()
    assert deep.trace.seconds == pytest.approx(true.trace.seconds, abs=2)
    assert deep.trace.head == pytest.approx(true.trace.head, abs=0.01)


@pytest.mark.parametrize("name", ["controls", "a volume curve", "chosen levels"])
def test_power_cuts_that_the_tank_outlasts_are_the_true_ones(name):
    cuts = wr.power_outages(1, like=DAY, starts=[3, 9, 20])
    true, deep, structure = both_runs(*TOWNS[name], [DAY, *cuts])
    assert np.isfinite(true.out.head).all() and true.out.head[0, structure.node_index["T"]] < 58
    assert deep.out.head == pytest.approx(true.out.head, abs=0.01)


def test_a_tank_that_empties_goes_on_falling_by_the_water_that_it_lacks():
    unpumped = wr.Loading("cut", duration=24, step=0.25, closed=["P", "Q"], multiplier=0.5)
    true, deep, structure = both_runs(TEXT, [], {}, [unpumped])
    tank = structure.node_index["T"]
    wet = (true.trace.head[:, tank] > 55.01).argmin()
    assert wet > 8 and deep.trace.head[:wet] == pytest.approx(true.trace.head[:wet], abs=1e-3)
    drawn = 0.5 * 0.045 * 86400  # the pattern's mean is 1
    assert deep.trace.head[-1, tank] == pytest.approx(58 - drawn / (np.pi * 36), abs=0.01)


def test_a_tank_that_must_last_shows_by_how_much_it_is_too_small():
    fire = wr.Loading("fire", duration=2, step=1 / 12, extra_flow={"C": 30}, min_pressure=15)
    shape = {"min_elevation": 54, "max_elevation": 58, "emergency_depth": 3, "initial_fill": [0]}
    tank = new_tank(["C"], diameter=range(4, 13), costs={1: 1e3, 1000: 5e4}, **shape)
    problem = wr.Problem(wr.Network(InpText(TEXT)), tank, loadings=[fire], min_pressure=None)
    designs = [problem.design({"C_tank": {"diameter": d, "riser": 250}}) for d in range(4, 13)]
    case = problem._working.cases[-1]
    fails = np.array([design._batch.violation([case])[0] > 0 for design in designs])
    alone = np.array([traced(design._batch, case)[1] for design in designs])
    lacking = -alone.clip(max=0).sum(axis=1)
    assert 2 < fails.sum() < 9 and ((lacking > 0) == fails).all()
    assert (np.diff(lacking[fails]) < 0).all()
    together = Batch(problem._working, np.array([design._genes for design in designs]))
    assert margins_of(together, case)[0] == pytest.approx(alone)
