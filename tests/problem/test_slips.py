"""A newcomer's slips are refused or warned of, with the cure."""

import warnings

import pytest
from plain_epanet import shipped

import wdnrel as wr

NET1 = shipped("Net1.inp")
DAY = wr.Loading("day", duration=24, tank_recovery=True)
PEAK = wr.Loading("peak")
ENERGY = wr.Energy(0.1, years=1 / 365, interest_rate=0)


def warned(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("decision", [wr.PumpSchedule(), wr.PumpControl({"9": "2"})])
@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"loadings": [DAY]}, "Every design costs 0"),
        ({"loadings": [PEAK, DAY], "energy": wr.Energy(0.1, 1, 0, "peak")}, "a single moment"),
        ({"loadings": [PEAK, DAY], "energy": ENERGY}, ""),
        ({"loadings": [DAY], "energy": ENERGY}, ""),
    ],
)
def test_a_search_for_a_meaningless_bill_is_warned_of(decision, given, said):
    problem = wr.Problem(NET1, decision, **given)
    method = wr.methods.GA()
    text = warned(lambda: wr.optimize(problem, method=method, seed=1, max_solves=200, workers=1))
    assert said in text and bool(said) == any(w in text for w in ("costs 0", "moment"))


def test_rules_that_a_decision_replaces_draw_no_warning():
    town = shipped("BWSN_Network_1.inp")
    text = warned(lambda: wr.Problem(town, wr.PumpSchedule(["PUMP-170"]), loadings=[PEAK]))
    assert "ignores those on link PUMP-172." in text


def test_a_schedule_is_taken_as_the_table_shows_it():
    problem = wr.Problem(NET1, wr.PumpSchedule(period=6), loadings=[DAY])
    design = problem.design({"9": "##.#"})
    assert design.choices == {"9": [1, 1, 0, 1]} and design.table().loc["9", "schedule"] == "##.#"
    with pytest.raises(wr.InputError, match="takes a list of 4"):
        problem.design({"9": "##x#"})


@pytest.mark.parametrize(
    ("years", "rate", "text"),
    [(1 / 365, 0, "1 day"), (1, 0, "1 year"), (0.5, 0, "0.5 years"), (20, 0.0375, "at 3.75%")],
)
def test_the_term_of_a_bill_reads_as_it_was_meant(years, rate, text):
    assert repr(wr.Problem(NET1, energy=wr.Energy(0.1, years, rate))).endswith(text)


def test_a_table_is_not_taken_for_its_headings():
    design = wr.Problem(NET1).design()
    table = design.problem.network.junctions
    for call in (
        lambda: wr.fire_flows(table, 500, 20),
        lambda: wr.fire_capacity(design, table, 500, 20),
        lambda: wr.Rehabilitate(table, clean=(1, 120)),
    ):
        with pytest.raises(wr.InputError, match=r"pass its \.index"):
            call()


def test_ids_joined_by_commas_are_not_taken_for_a_misspelling():
    with pytest.raises(wr.InputError, match="an item of its own"):
        wr.Problem(NET1, wr.Rehabilitate("10,11", clean=(1, 120)))


def test_hydrants_that_all_fail_for_another_reason_say_so():
    design = wr.Problem(NET1).design()
    assert not warned(lambda: wr.fire_capacity(design, ["11", "12"], 9000, 20, workers=1))
    with pytest.warns(wr.WdnrelWarning, match=r"no fire.*min_pressure at 32"):
        wr.fire_capacity(design, ["11"], 100, {"11": 20, "32": 200}, workers=1)
