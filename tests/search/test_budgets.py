"""Budgets, checkpoints and Ctrl-C are heeded inside a run that chatters."""

import pytest
from plain_epanet import shipped

import wdnrel as wr
from wdnrel.search.budget import Stop
from wdnrel.support.ledger import ledger


def richmond():
    day = wr.Loading("day", duration=24, tank_recovery=True)
    return wr.Problem(
        shipped("Richmond_skeleton.inp"),
        wr.PumpSchedule(period=1),
        min_pressure=0,
        loadings=[day],
        energy=wr.Energy(0.05, 1, 0.0),
    )


def all_running(problem):
    return problem.design({pump: [1] * 24 for pump in problem.design().choices})


def test_one_long_simulation_can_be_stopped_and_leaves_no_trace():
    problem, looks = richmond(), []
    before = problem.design().solve().head

    def watch():
        looks.append(ledger.solves)
        if len(looks) == 2:
            raise Stop("max_seconds")

    with ledger.watched(watch), pytest.raises(Stop):
        all_running(problem).solve()
    assert problem.design().solve().head.equals(before)


def test_a_search_gives_up_a_design_that_chatters():
    problem = richmond()
    result = wr.optimize(problem, start=all_running(problem), max_solves=50, seed=1, workers=1)
    assert "chatter" in result.message and result.solves < 5000


CUTS = wr.CutSetReliability(wr.break_rates.su, order=2)


@pytest.mark.parametrize("goals", [([wr.Cost(), CUTS], []), ([CUTS], [])], ids=["front", "best"])
def test_an_enumeration_that_outlasts_the_seconds_is_given_up(goals):
    result = wr.optimize(wr.benchmarks.balerma(), *goals, seed=1, workers=1, max_seconds=0.2)
    assert not result.success and "before cut_set_reliability was known" in result.message
    assert result.solves < 10_000  # of the 25,053 that one design takes


def test_solves_too_few_for_one_enumeration_are_refused():
    with pytest.raises(wr.InputError, match="Raise max_solves"):
        wr.optimize(wr.benchmarks.balerma(), [wr.Cost(), CUTS], max_solves=1000)
