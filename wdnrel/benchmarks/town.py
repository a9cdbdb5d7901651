"""The Anytown problem: pipes, tanks and pump schedules under five loadings."""

from __future__ import annotations

from wdnrel.benchmarks.sources import own_inp
from wdnrel.problem.decisions.new_tank import NewTank
from wdnrel.problem.decisions.pipe_decisions import Rehabilitate, Size
from wdnrel.problem.decisions.pump_schedule import PumpSchedule
from wdnrel.problem.loadings.loading import Loading, fire_flows
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.prices.energy import Energy
from wdnrel.problem.problem import Problem

# Dollars per foot, by diameter.
_INCHES = [6, 8, 10, 12, 14, 16, 18, 20, 24, 30]
_NEW = [12.8, 17.8, 22.5, 29.2, 36.2, 43.6, 51.5, 60.1, 77.0, 105.5]
_DUPLICATE_CITY = [26.2, 27.8, 34.1, 41.4, 50.2, 58.5, 66.2, 76.8, 109.2, 142.5]
_DUPLICATE_RESIDENTIAL = [14.2, 19.8, 25.1, 32.4, 40.2, 48.5, 57.2, 66.8, 85.5, 116.1]
_CLEAN_CITY = [17.0, 17.0, 17.0, 17.0, 18.2, 19.8, 21.6, 23.5, 30.1, 41.3]
_CLEAN_RESIDENTIAL = [12.0, 12.0, 12.0, 13.0, 14.2, 15.5, 17.1, 20.2]
_TANK_DOLLARS_BY_GALLONS = {5e4: 115e3, 1e5: 145e3, 2.5e5: 325e3, 5e5: 425e3, 1e6: 600e3}
_CUBIC_FEET_PER_GALLON = 231 / 1728

_CITY = [2, 3, 4, *range(27, 36), 37, 38, 41]
_RESIDENTIAL = [1, *range(5, 10), 11, 12, *range(17, 25), 26, 36, 39, 40]
_PLANNED = [110, 113, 114, 115, 116, 125]
_FIRES = [["19"], ["5", "6", "7"], ["11", "17"]]
_FIRE_GPM = {"19": 2500, "5": 1500, "6": 1500, "7": 1500, "11": 1000, "17": 1000}


def _rehabilitation(pipes: list[int], duplicate: list[float], clean: list[float]) -> Rehabilitate:
    return Rehabilitate(
        map(str, pipes),
        duplicate=Catalog(_INCHES, duplicate, roughness=130),
        clean=Catalog(_INCHES[: len(clean)], clean, roughness=125),
    )


def anytown() -> Problem:
    """Walski et al. (1987): reinforce 35 pipes, size 6, site up to 2 tanks, schedule 3 pumps.

    The cost includes 20 years of energy; the cheapest design in Savic (2005) costs 13.67 M. The
    loadings are an average day, the peak, and three fires. The prices are from a secondary source
    (the BevarMejo library), and these rules are assumed:

    - Tanks start at the bottom of their operating range, but a new tank's level on the average
      day is chosen. On that day they fill and drain 90% of the range, end no lower than they
      began, and keep their emergency volume.
    - All three pumps run at the peak. Two run in a fire, whose flow adds to 1.3 times the demand.
    - No pumps are added or upgraded.
    """
    new = Catalog(_INCHES, _NEW, roughness=130)
    tanks = NewTank(
        [str(node) for node in range(1, 20) if node not in (14, 17)],
        count=2,
        costs={g * _CUBIC_FEET_PER_GALLON: cost for g, cost in _TANK_DOLLARS_BY_GALLONS.items()},
        diameter=range(25, 101),
        min_elevation=range(180, 241),
        max_elevation=range(200, 251),
        emergency_depth=range(26),
        riser=new,
        riser_length=101,
    )
    pumps = ["78", "79", "80"]
    fire = Loading("fire", multiplier=1.3, duration=2, running=pumps[:2], closed=pumps[2:])
    return Problem(
        own_inp("anytown.inp"),
        [
            _rehabilitation(_CITY, _DUPLICATE_CITY, _CLEAN_CITY),
            _rehabilitation(_RESIDENTIAL, _DUPLICATE_RESIDENTIAL, _CLEAN_RESIDENTIAL),
            Size(new, map(str, _PLANNED)),
            tanks,
            PumpSchedule(pumps, in_order=True),
        ],
        min_pressure=40,
        loadings=[
            Loading(
                "average day", duration=24, tank_recovery=True, tank_turnover=0.9, tank_reserve=10
            ),
            Loading("peak", multiplier=1.8, time=0, running=pumps),
            *fire_flows(_FIRES, _FIRE_GPM, 20, like=fire),
        ],
        energy=Energy(price=0.12, years=20, interest_rate=0.12),
    )
