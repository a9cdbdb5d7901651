"""What a search says, before it starts, of what it cannot achieve."""

from importlib.metadata import distribution

import pytest

import wdnrel as wr
from wdnrel.search.obstacles import tanks_not_held

NET1 = distribution("epyt").locate_file("epyt/networks/asce-tf-wdst/Net1.inp")


def test_a_tank_is_not_given_up_while_an_added_pump_can_keep_it():
    def offered(add):
        small = {"small": {"curve": [(900, 250)], "efficiency": 80, "power": 60, "cost": 1}}
        pumps = wr.PumpChoice(["9"], models=small, add=add)
        return wr.Problem(NET1, [pumps], min_pressure=40).grown(1.9)

    assert offered(1).design({"9_add_model": "small"}).feasible
    assert not offered(1).design({"9_model": "small", "9_add_model": "small"}).feasible
    assert tanks_not_held(offered(1)._working) is None
    assert "cannot keep water in tank 2" in tanks_not_held(offered(0)._working)


def test_a_stated_reserve_that_no_pipe_can_keep_is_told_at_once():
    days = wr.Loading("days", multiplier=2, duration=48, tank_reserve=105, finest_step=None)
    problem = wr.Problem(NET1, [wr.Rehabilitate(duplicate=wr.Catalog([12], [80]))], loadings=[days])
    with pytest.warns(wr.WdnrelWarning, match="cannot keep water in tank 2.*ease loading 'days'"):
        result = wr.optimize(problem, seed=1, workers=1, max_solves=500)
    assert not result.success and "cannot keep water in tank 2" in result.message
