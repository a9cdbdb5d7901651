"""The choice of options on linearised limits, against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wdnrel.search.linear.covering import Entries, Variables, cheapest

COUNT, OPTIONS, ROWS = 5, 4, 4
EVERY = np.indices([OPTIONS] * COUNT).reshape(COUNT, -1).T


def drawn(rng):
    """Prices and gains that grow with the option, and limits that the last options meet."""
    price = rng.random((COUNT, OPTIONS)).cumsum(axis=1)
    gain = rng.random((COUNT, OPTIONS, ROWS)).cumsum(axis=1) * (rng.random((COUNT, 1, ROWS)) < 0.7)
    gain -= gain[:, :1]
    return price, gain, -rng.uniform(0.1, 0.8, ROWS) * gain[:, -1].sum(axis=0)


def solved(price, gain, margin, penalty, rng, parent=(-1,) * COUNT, end=range(1, COUNT + 1)):
    first, (variable, row) = np.zeros(COUNT, dtype=np.int64), np.indices((COUNT, ROWS))
    variables = Variables(price, first, np.array(parent), np.array(end), first)
    entries = Entries(variable.ravel(), row.ravel(), gain.transpose(0, 2, 1).reshape(-1, OPTIONS))
    return cheapest(variables, entries, margin, penalty, 2000, rng)


def valued(choices, price, gain, margin):
    """The cost, and the deficit."""
    each = np.arange(COUNT)
    missed = -(margin + gain[each, choices].sum(axis=-2)).clip(max=0).sum(axis=-1)
    return price[each, choices].sum(axis=-1), missed


def least(choices, model, penalty):
    cost, missed = valued(choices, *model)
    return (cost + penalty * missed).min()


@pytest.mark.parametrize("penalty", [0.5, 3, 1e6])
def test_it_mostly_finds_the_optimum_and_is_never_far_off(penalty):
    ratios = []
    for seed in range(60):
        model = drawn(rng := np.random.default_rng(seed))
        chosen = solved(*model, penalty, rng)[0]
        ratios.append(least(chosen, model, penalty) / least(EVERY, model, penalty))
    assert np.isclose(ratios, 1).mean() > 0.9 and max(ratios) < 1.1


@given(st.integers(0, 2**32), st.sampled_from([0.5, 3, 1e6]))
def test_no_design_that_differs_in_one_cheaper_option_is_better(seed, penalty):
    model = price, _, _ = drawn(rng := np.random.default_rng(seed))
    price[:, 1:-1][rng.random((COUNT, OPTIONS - 2)) < 0.3] = np.inf  # not offered
    chosen, deficit = solved(*model, penalty, rng)
    cost, missed = valued(chosen, *model)
    assert np.isfinite(cost) and deficit == pytest.approx(missed, abs=1e-9)
    assert penalty < 1e6 or missed < 1e-9
    lesser = EVERY[((chosen != EVERY).sum(axis=1) <= 1) & (chosen >= EVERY).all(axis=1)]
    assert cost + penalty * missed == pytest.approx(least(lesser, model, penalty))


@given(st.integers(0, 2**32))
def test_what_is_built_stays_in_the_nodes_that_follow(seed):
    model, parent = drawn(rng := np.random.default_rng(seed)), np.array([-1, 0, 0, -1, 3])
    _, gain, margin = model
    gain *= (np.array([0, 1, 2, 0, 1])[:, None] == [0, 1, 2, 1])[:, None]  # each row is one node's
    margin[:] = -rng.uniform(0.1, 0.8, ROWS) * gain[:, -1].sum(axis=0)
    chosen = solved(*model, 1e6, rng, parent, [3, 2, 3, 5, 5])[0]
    nested = ((parent < 0) | (EVERY[:, parent] == 0) | (EVERY[:, parent] == EVERY)).all(axis=1)
    assert chosen.tolist() in EVERY[nested].tolist()
    assert least(chosen, model, 1e6) < 1.1 * least(EVERY[nested], model, 1e6)
