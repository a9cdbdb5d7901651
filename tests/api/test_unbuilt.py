"""A pipe that is to be sized is not there until it has been paid for."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_searches import DATA

import wdnrel as wr
from wdnrel.problem.works.unbuilt import with_unbuilt

NETWORK = DATA / "faults" / "new_main.inp"
PRICES = wr.Catalog([8, 12], [55, 82], roughness=130)
COVER = wr.FireCover(["NEW"], 500, 20)


def town(prices=PRICES):
    return wr.Problem(NETWORK, wr.Size(prices, ["DEV"]), min_pressure=30)


@pytest.mark.parametrize(
    ("prices", "choices"),
    [(PRICES, {"DEV": 12}), (PRICES, {}), (wr.Catalog([8], [55], roughness=140), {})],
)
def test_a_stage_has_no_main_that_it_has_not_paid_for(prices, choices):
    design = town(prices).design(choices)
    phases = wr.phase(design, [1, 200_000], COVER, workers=1)
    first, last = phases.designs
    assert (first.cost, first.choices, phases.values) == (0, {"DEV": "unbuilt"}, [0, 1])
    with pytest.warns(wr.WdnrelWarning, match="no source reaches junction NEW"):
        assert first.solve().flow["DEV"] == 0 and not first.feasible
    assert last == design and phases.table().stage.to_dict() == {"DEV": 2}


def test_an_unbuilt_pipe_is_closed_in_the_export():
    first = wr.phase(town().design({"DEV": 12}), [1], COVER, workers=1).designs[0]
    assert first.to_wntr().get_link("DEV").initial_status.name == "Closed"
    assert pickle.loads(pickle.dumps(first)) == first == first.problem.design(first.choices)
    assert first.table().loc["DEV", ["action", "cost"]].tolist() == ["unbuilt", 0]


def test_the_reason_for_a_new_main_is_whom_it_feeds():
    design = with_unbuilt(town()._working).owner.design({"DEV": 8})
    assert design.explain(workers=1).loc["DEV", ["limit", "element"]].tolist() == ["cut off", "NEW"]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 0.6), min_size=1, max_size=3))
def test_no_stage_costs_more_than_the_money_so_far(shares):
    design = wr.benchmarks.two_loop().design(dict.fromkeys("12345678", 508))

    @wr.measure(maximize=True, batch=True)
    def laid(designs):
        return designs.diameter.sum(axis=1)

    phases = wr.phase(design, [share * design.cost for share in shares], laid, workers=1)
    for stage, built in enumerate(phases.designs, start=1):
        assert built.cost <= sum(shares[:stage]) * design.cost + 1e-6
        assert phases.values[stage - 1] == pytest.approx(8 * 508 * built.cost / design.cost)
