"""The picture of a day shows what was simulated."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from pumped_town import DAY, town

import wdnrel as wr


def panels(design, loading=None):
    return wr.plot.day(design, loading, ax=Figure().subplots()).child_axes


def test_levels_runs_and_prices():
    energy = wr.Energy([0.1] * 8 + [0.3] * 16, years=1, interest_rate=0)
    loadings = [wr.Loading("peak"), DAY]
    problem = wr.Problem(town(), wr.PumpSchedule("P", period=4), loadings=loadings, energy=energy)
    design = problem.design({"P": [1, 1, 1, 0, 1, 1]})
    tanks, pumps, prices = panels(design)
    assert np.array_equal(tanks.lines[1].get_ydata(), design.solve("day").tank_level["U"])
    runs = [path.get_extents().intervalx for path in pumps.collections[0].get_paths()]
    assert (runs[0][0], runs[-1][1]) == (0, 24)
    assert not any(start < 16 and end > 12 for start, end in runs)
    (tariff,) = prices.lines
    assert list(tariff.get_ydata()[:24]) == [0.1] * 6 + [0.3] * 16 + [0.1] * 2  # from 2:00
    assert tanks.get_xlim() == prices.get_xlim() == (0, 24)


def test_free_energy_has_no_panel_and_a_snapshot_no_picture():
    design = wr.Problem(town("PRICE 0.05", "PRICE 0", "PRICE 0.08", "PRICE 0")).design()
    assert len(panels(design, DAY)) == 2
    with pytest.raises(wr.InputError, match="snapshot"):
        panels(design, wr.Loading("peak"))


def test_each_tank_s_least_and_greatest_level():
    day = wr.Loading("day", duration=24, tank_reserve={"T": 1})
    tanks = panels(wr.Problem(town(), loadings=[day]).design())[0]
    levels = [[line[0, 1] for line in lines.get_segments()] for lines in tanks.collections]
    assert levels == [[0.5, 6], [0, 4], [0, 4]]
    assert tanks.get_legend().get_texts()[0].get_text() == "T: 0.5 to 6"
