"""Budgets, checkpoints and Ctrl-C are heeded inside a run that chatters."""

import pytest
from plain_epanet import shipped
from random_towns import fires, town
from village import village

import wdnrel as wr
from wdnrel.search.budget import Stop
from wdnrel.support.ledger import ledger


def richmond():
    day = wr.Loading("day", duration=24, tank_recovery=True, finest_step=None)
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
    problem = wr.benchmarks.balerma()
    start = wr.Design(problem._working, problem._working.genes.strongest())
    result = wr.optimize(problem, *goals, start=start, seed=1, workers=1, max_seconds=0.2)
    assert not result.success and "before cut_set_reliability was known" in result.message
    assert result.solves < 10_000  # of the 25,053 that one design takes


def test_solves_too_few_for_one_enumeration_are_refused():
    with pytest.raises(wr.InputError, match="Raise max_solves"):
        wr.optimize(wr.benchmarks.balerma(), [wr.Cost(), CUTS], max_solves=1000)


@pytest.mark.filterwarnings("ignore::wdnrel.WdnrelWarning")
@pytest.mark.parametrize("budget", [{"max_solves": 5}, {"max_solves": 60}, {"max_seconds": 1e-4}])
@pytest.mark.parametrize("method", [None, wr.methods.GA(), wr.methods.Continuous()])
@pytest.mark.parametrize("sized", [False, True])
def test_a_tiny_budget_never_passes_off_the_largest_pipes_as_an_answer(budget, method, sized):
    if method and not sized:
        method = wr.methods.MicroGA()
    problem = wr.benchmarks.hanoi() if sized else fires(town(1, size=30))
    result = wr.optimize(problem, method=method, seed=1, workers=1, **budget)
    largest = problem._working.genes.strongest()
    if result.success:
        assert result.best.feasible and (result.best._genes != largest).any()
    else:
        assert f"ran out; raise {result.stop_reason}" in result.message


def test_solves_too_few_for_the_finer_steps_are_raised_aloud():
    with pytest.warns(wr.WdnrelWarning, match="max_solves=500 is too few.* 8,650 are allowed"):
        result = wr.optimize(village(), seed=1, workers=1, max_solves=500)
    assert result.success and result.solves <= 8650
