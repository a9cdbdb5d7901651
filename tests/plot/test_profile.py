"""The grade line follows the shortest open route, with EPANET's heads."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pumped_town import DAY, TEXT, plain_run, town

import wdnrel as wr


def lines(*arguments):
    design = wr.Problem(town(), min_pressure=10).design()
    ax = wr.plot.profile(design, *arguments, ax=Figure().subplots())
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_from_the_reservoir_to_a_tank(tmp_path):
    (tmp_path / "town.inp").write_text(TEXT)
    heads, drawn = plain_run(tmp_path / "town.inp")[0], lines("R", "T", wr.Loading("now", time=0))
    along, grade = drawn["grade line"]
    assert list(along) == [0, 0, 1500, 2300, 2900]  # not by the closed pipe, which is shorter
    assert grade == pytest.approx([10, *heads.loc[0, ["A", "C", "D"]], 48], abs=1e-3)
    assert np.array_equal(drawn["ground"][1], [np.nan, 5, 10, 12, 45], equal_nan=True)
    assert list(drawn["least allowed"][1][2:4]) == pytest.approx([20, 22], abs=1e-3)
    lowest = lines("A", "D", DAY)["grade line, lowest"][1]
    assert lowest == pytest.approx(heads[["A", "C", "D"]].min().to_numpy(), abs=1e-3)


def test_closures_change_the_route():
    assert list(lines("A", "C", wr.Loading("works", closed=["3"]))["ground"][0]) == [0, 900, 1600]
    with pytest.raises(wr.InputError, match="No open route"):
        lines("A", "T", wr.Loading("works", closed=["5"]))
    with pytest.raises(wr.InputError, match="unknown node 'Z'"):
        lines("A", "Z")
