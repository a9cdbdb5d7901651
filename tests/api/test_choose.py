import dataclasses
import itertools

import numpy as np
import odd_ids
import pytest
from scipy.stats import beta

import wdnrel as wr


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return odd_ids.problem(tmp_path_factory.mktemp("choose"))


@pytest.fixture(scope="module")
def exact(problem):
    return odd_ids.search(problem, [wr.Cost(), wr.Todini()])


@pytest.fixture(scope="module")
def sampled(problem):
    return odd_ids.search(problem, [wr.Cost(), odd_ids.ROBUSTNESS])


def test_the_knee_is_furthest_from_the_line_between_the_ends(exact):
    points = np.array([(design.cost, wr.Todini()(design)) for design in exact.designs])
    (x, y), (dx, dy) = (points - points[0]).T, points[-1] - points[0]
    knee = int(np.argmax(y * dx - x * dy))
    assert 0 < knee < len(points) - 1
    assert exact.choose() == exact.designs[knee]


def test_a_budget_or_a_target_picks_its_neighbour_on_the_front(exact):
    for cheaper, dearer in itertools.pairwise(exact.designs):
        assert exact.choose(budget=dearer.cost) == dearer
        assert exact.choose(budget=dearer.cost - 1) == cheaper
        assert exact.choose(reliability=wr.Todini()(cheaper) + 1e-9) == dearer


def test_a_sampled_target_must_be_beyond_doubt_for_the_whole_front(sampled):
    table = sampled.table()
    row = table.iloc[1]
    held = round(row.robustness * row.robustness_samples)
    bound = beta.ppf(0.05 / len(table), held, row.robustness_samples - held + 1)
    assert bound < row.robustness_low
    assert sampled.choose(reliability=bound + 1e-6) == sampled.designs[2]
    assert sampled.choose(reliability=bound - 0.01) == sampled.designs[1]


def test_a_target_for_risk_is_an_upper_bound(problem):
    risk = wr.Risk(wr.Uncertainty(demand=wr.Normal(cv=0.25)))
    front = odd_ids.search(problem, [wr.Cost(), risk])
    chosen = front.choose(reliability=0.01)
    assert risk.assess(chosen, workers=1).value < 0.01 < front.table().risk[0]
    with pytest.warns(wr.WdnrelWarning, match="risk <= 0.95"):
        front.choose(reliability=0.95)


def test_by_names_one_of_several_objectives(problem):
    @wr.measure
    def fastest(design):
        return design.solve().velocity.drop("=cmd").max()

    objectives, method = [wr.Cost(), wr.Todini(), fastest], wr.methods.NSGA2()
    front = wr.optimize(problem, objectives, method=method, seed=1, workers=1, max_solves=600)
    target = fastest(front.designs[0]) - 1e-9
    slow_enough = [design for design in front.designs if fastest(design) <= target]
    assert front.choose(reliability=target, by="fastest") == slow_enough[0]


def test_refusals(problem, sampled):
    for arguments, message in (
        ({"budget": 1}, "raise the budget"),
        ({"reliability": 0.99999}, "the most to be sure of is 0.99"),
        ({"budget": sampled.designs[0].cost, "reliability": 0.95}, "within the budget"),
        ({"by": "risk"}, "Choose from: robustness"),
    ):
        with pytest.raises(wr.InputError, match=message):
            sampled.choose(**arguments)
    with pytest.raises(wr.InputError, match=r"use result\.best"):
        odd_ids.search(problem).choose()


def test_a_front_with_no_bulge_gives_its_middle_and_not_an_end(exact):
    columns = {"cost": [0, 3, 6, 8, 10], "todini": [0, 0.1, 0.5, 0.7, 1]}
    sagging = dataclasses.replace(exact, designs=exact.designs[:5], _columns=columns)
    assert sagging.choose() == exact.designs[2]


def test_a_percentage_is_not_taken_for_a_reliability(sampled):
    with pytest.raises(wr.InputError, match=r"For 95%, write 0\.95"):
        sampled.choose(reliability=95)


def test_a_result_points_to_its_best_design(exact):
    with pytest.raises(AttributeError, match=r"result\.best\.write_inp"):
        exact.write_inp("designed.inp")
    assert not hasattr(exact, "cost") and not hasattr(exact, "anything")
