"""The model that walks follow, and the margins that it is made of."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from village import DAY, PIPES, new_tank, village

import wdnrel as wr
from wdnrel.methods.guided.operation import siting
from wdnrel.methods.guided.operation.gauge import Gauge
from wdnrel.methods.guided.operation.local_model import LocalModel, proposals
from wdnrel.methods.guided.operation.probe import (
    FINE,
    OWN,
    ROUGH,
    Probe,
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
