"""The model that walks follow, and the margins that it is made of."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from village import DAY, PIPES, new_tank, village

import wdnrel as wr
from wdnrel.hydraulics.kernel.loop import Trace
from wdnrel.methods.guided.operation import kicks, siting, walks
from wdnrel.methods.guided.operation.gauge import Gauge
from wdnrel.methods.guided.operation.local_model import LocalModel, proposals
from wdnrel.methods.guided.operation.moves import first_moves
from wdnrel.methods.guided.operation.probe import (
    FINE,
    OWN,
    ROUGH,
    Probe,
    _lowest_by_span,
    _probe,
    deficit,
    penalised,
)
from wdnrel.methods.guided.operation.walk import FIRM, begin
from wdnrel.methods.guided.target import own_limits
from wdnrel.problem.batch import Batch
from wdnrel.search.budget import Budget
from wdnrel.search.run import Run
from wdnrel.search.scoring import Goals
from wdnrel.support.workers import Workers

SCHEDULED = village([wr.PumpSchedule(period=8, in_order=True)])._working


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_proposals_find_the_best_design_of_a_model_that_adds_up(seed):
    rng, centre = np.random.default_rng(seed), np.zeros(4, dtype=np.int64)
    effects = np.concatenate([np.zeros((4, 1, 6)), rng.normal(size=(4, 3, 6))], axis=1)
    row, moves = rng.normal(size=6), list(itertools.product(range(4), range(1, 4)))
    model = LocalModel(SCHEDULED)
    model.note(centre, moves, effects[:, 1:].reshape(-1, 6), 0)

    def values(designs):
        return penalised(row + effects[range(4), designs].sum(axis=1), 2.0)

    found = proposals(model.offer(centre, row, 2.0, []), list(range(100)))
    every = np.array(list(itertools.product(range(4), repeat=4)))
    assert values(found).min() == pytest.approx(values(every).min(), abs=0.1)
    assert not proposals(model.offer(centre, row, 2.0, [1]), [1, 2, 3])[:, 1].any()


def test_a_tank_that_must_last_shows_by_how_much_it_is_too_small():
    fire = wr.Loading("fire", duration=2, step=1 / 12, extra_flow={"C": 30}, min_pressure=15)
    shape = {"min_elevation": 54, "max_elevation": 58, "emergency_depth": 3, "initial_fill": [0]}
    tank = new_tank(["C"], diameter=range(4, 13), costs={1: 1e3, 1000: 5e4}, **shape)
    problem = village([tank], loadings=[fire], min_pressure=None, energy=None)
    working = problem._working
    genes = np.tile(working.genes.strongest(), (9, 1))
    genes[:, 1] = range(9)
    goals = Goals(working, (wr.Cost(),), (), 0)
    new = np.flatnonzero(Batch(working, genes).tank_ranges(working.cases[0]).new[0])
    lacking = deficit(_probe(goals, Probe(own_limits(goals), OWN, lasting=tuple(new)), genes))
    fails = Batch(working, genes).violation() > 0
    assert 2 < fails.sum() < 9 and ((lacking > 0) == fails).all()
    assert (np.diff(lacking[fails]) < 0).all()


def test_designs_probed_together_have_the_margins_that_they_have_alone():
    decisions = [new_tank(), wr.PumpSchedule(period=8)]
    working = village(decisions, loadings=[DAY, *wr.power_outages(2, like=DAY)])._working
    genes = np.random.default_rng(0).integers(
        working.genes.sizes, size=(8, len(working.genes.sizes))
    )
    goals = Goals(working, (wr.Cost(),), (), 0)
    probe = Probe(own_limits(goals), OWN, tank_weight=0.1)
    alone = np.vstack([_probe(goals, probe, row[None]) for row in genes])
    np.testing.assert_array_equal(_probe(goals, probe, genes), alone)


def run_of(problem):
    goals = Goals(problem._working, (wr.Cost(),), (), 0)
    return Run(
        goals, Budget(None, None), Workers(1), np.zeros((0, len(goals.working.genes.sizes)), int)
    )


@pytest.mark.parametrize("loading", [DAY, wr.Loading("peak", multiplier=2)])
@pytest.mark.parametrize("needy", ["C", "D"])
def test_a_tank_is_added_in_place_of_a_main_where_pressure_is_short(loading, needy):
    decisions = [wr.Rehabilitate(["2"], duplicate=PIPES), new_tank(("B", "C", "D"))]
    limits = {"B": 10, "C": 10, "D": 10, needy: 33}
    problem = village(decisions, loadings=[loading], min_pressure=limits, energy=None)
    run, genes = run_of(problem), problem.design({"2": ("duplicate", 250)})._genes
    probe = Probe(own_limits(run.goals), ROUGH)
    start = siting.added(run, probe, genes, run.working.genes.sites[0])
    works = wr.Design(run.working, start).choices
    assert list(works) == [f"{needy}_tank"]


def test_a_corrected_guess_has_the_margins_of_the_true_runs():
    day = wr.Loading("day", duration=24, step=0.25, tank_recovery=True, tank_turnover=0.5)
    run = run_of(village(loadings=[day]))
    genes, target = run.working.genes.strongest(), own_limits(run.goals)
    gauge = Gauge(run, begin("kicked", genes, FIRM), target, 1.0, lambda: None)
    guess = gauge.settle_on(genes, nearly_sound=True)
    true = np.minimum(*(Probe(target, each)(run, genes[None])[0] for each in (OWN, FINE)))
    assert np.abs(guess - true)[1:].max() > 0.01
    np.testing.assert_allclose((guess + gauge.error)[1:], true[1:], atol=1e-9)


def test_no_standing_tank_goes_without_its_margins():
    day = wr.Loading("day", duration=24, tank_turnover=0.9)
    working = village([new_tank(("B", "C", "D"), count=2)], loadings=[day], min_pressure=0)._working
    genes = np.random.default_rng(0).integers(working.genes.sizes, size=(60, 14))
    goals, batch = Goals(working, (wr.Cost(),), (), 0), Batch(working, genes)
    margins = batch.tank_margins(working.cases[0], batch.simulate(working.cases[0]))
    table = _probe(goals, Probe(own_limits(goals), OWN), genes)
    turnover = table[:, -1 - 3 * 7 : -1 - 3 * 6]  # of eight margins for each of three tanks
    assert ((turnover < 0).sum(axis=1) == (margins[:, 1] < 0).sum(axis=1)).all()
    assert set((turnover < 0).sum(axis=1)) >= {1, 2, 3}


def test_a_stressed_limit_is_mended_at_the_expense_of_another():
    centre, row = np.zeros(4, dtype=np.int64), np.array([0.0, -1, 0])
    model = LocalModel(SCHEDULED)
    model.note(centre, [(0, 1)], np.array([[0.1, 1, -2]]), 0)

    def proposed(*stress):
        offer = model.offer(centre, row, 1.0, [], np.array(stress, "f"))
        return set(proposals(offer, list(range(20)))[:, 0])

    assert proposed(1, 1, 1) == proposed(1, 8, 8) == {0}
    assert proposed(1, 8, 1) == {1}


def test_a_pipes_other_sizes_are_guessed_from_the_first_moves():
    works = [wr.Rehabilitate(["2"], duplicate=PIPES)]
    run = run_of(village(works, loadings=[wr.Loading("peak", multiplier=0.8)], energy=None))
    centre, model = np.zeros(1, dtype=np.int64), LocalModel(run.working)
    table = Probe(own_limits(run.goals), OWN)(run, np.arange(5)[:, None])
    [(gene, size)] = first_moves(run, centre, [])
    model.note(centre, [(gene, size)], table[[size]] - table[0], 0)
    offer = model.offer(centre, table[0], 1.0, [])
    assert sorted(offer.value) == list(range(1, min(size + 2, 5)))
    true = table[offer.value] - table[0]
    np.testing.assert_allclose(offer.price[:-1], true[:, 0], rtol=1e-5)
    np.testing.assert_allclose(offer.change[:-1].max(axis=1), true[:, 1:].max(axis=1), rtol=0.5)


@given(st.integers(0, 2**32))
def test_each_span_has_the_lowest_head_of_its_own_run(seed):
    rng, case = np.random.default_rng(seed), SCHEDULED.cases[0]
    ends = rng.choice([0, 14400, 86400], size=4)  # some runs are given up
    clocks = [np.unique(np.r_[0:end:3600, rng.integers(end + 1, size=3), end]) for end in ends]
    heads = [rng.random((len(clock), 4)) for clock in clocks]
    trace = Trace(np.concatenate(clocks).astype(float), np.vstack(heads), *[None] * 4)
    lowest = _lowest_by_span(trace, np.array([len(clock) for clock in clocks]), 6, case)
    for run, span in np.ndindex(4, 6):
        inside = np.minimum(clocks[run] // 14400, 5) == span
        expected = heads[run][inside].min(axis=0) if inside.any() else heads[run][-1]
        np.testing.assert_array_equal(lowest[run, span], expected)


def test_a_first_tank_floats_beside_the_one_that_stands():
    heights = {"min_elevation": range(30, 90), "max_elevation": range(30, 120)}
    run = run_of(village([wr.Rehabilitate(duplicate=PIPES), new_tank(**heights)]))
    for turn in range(4):
        genes, _ = kicks.well_sited(run, Probe(own_limits(run.goals), ROUGH), turn)
        [tank] = (c for key, c in wr.Design(run.working, genes).choices.items() if "tank" in key)
        assert 55 <= tank["min_elevation"] < tank["max_elevation"] <= 61  # the range of tank T


def test_kicks_go_to_a_young_end_until_it_has_had_its_chance():
    run = run_of(SCHEDULED.owner)
    old, young = (
        {"genes": np.full(3, value), "promise": promise, "kicks": count}
        for value, promise, count in ((1, 100.0, 12), (2, 102.0, 0))
    )
    state = {"target": own_limits(run.goals)}
    state["walks"] = {"ends": [old, young], "scale": 100.0, "steps": 20, "idle": 0, "incumbent": 1}
    assert [walks._from_kick(run, state)["rival"] for _ in range(5)] == [102] * 3 + [100] * 2
