"""The calls whose checkpoints and results lie in tests/data. Never change one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from scipy import stats

import wdnrel as wr
from wdnrel import methods

DATA = Path(__file__).parents[1] / "data"
SIZES = wr.Catalog([100, 150, 200, 250], [40, 60, 85, 120])
DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.2))
ROBUSTNESS = wr.Robustness(DEMAND)
ROBUST = {"constraints": ROBUSTNESS >= 0.9}
FRONT = {"objectives": [wr.Cost(), wr.NetworkResilience()]}
SAMPLED_FRONT = {"objectives": [wr.Cost(), ROBUSTNESS]}
INNER = methods.GA(population=10, generations=4)


def pipes():
    return wr.Problem(DATA / "pumped.inp", wr.Size(SIZES), min_pressure=30)


def pipes_and_pump():
    decisions = [wr.Size(SIZES), wr.PumpSchedule(duration=3, period=1)]
    loadings, energy = [wr.Loading("morning", duration=3)], wr.Energy(0.1, 20, 0.05)
    return wr.Problem(
        DATA / "pumped.inp", decisions, min_pressure=30, loadings=loadings, energy=energy
    )


def tank():
    return wr.NewTank(
        ["B", "C"],
        costs={100: 1e4, 1000: 5e4},
        diameter=[8, 12],
        min_elevation=[38, 42],
        max_elevation=[46, 50],
        emergency_depth=[0, 1],
        initial_fill=[0.5, 1],
        riser=SIZES,
        riser_length=30,
    )


def tank_and_pump():
    decisions = [wr.Size(SIZES), tank(), wr.PumpSchedule(duration=2, period=1)]
    loadings, energy = [wr.Loading("morning", duration=2)], wr.Energy(0.1, 20, 0.05)
    return wr.Problem(
        DATA / "pumped.inp", decisions, min_pressure=30, loadings=loadings, energy=energy
    )


def renewal():
    """Every decision about pipes, under more loadings than a search checks at once."""
    decisions = [
        wr.Size(SIZES, ["2", "4"], together=True),
        wr.Size(wr.Catalog([4, 6, 8], [11, 17, 25], diameter_unit="in", cost_per="ft"), ["5"]),
        wr.Rehabilitate(["1", "3"], duplicate=SIZES, replace=SIZES, clean=(12, 125)),
    ]
    loadings = [
        wr.Loading("peak", multiplier=1.1),
        wr.Loading("night", multiplier=0.3, max_pressure=70),
        *wr.fire_flows(["B", "C", "D"], 10, min_pressure=14),
        *wr.pipe_outages(min_pressure=10),
    ]
    limits = {"min_pressure": 28, "max_velocity": 3, "loadings": loadings}
    return wr.Problem(DATA / "pumped.inp", decisions, **limits).exempt(["D"])


def everything():
    """Every decision, and every field of a loading."""
    decisions = [
        wr.Size(SIZES, ["2", "4"], together=True),
        wr.Rehabilitate(["1", "3"], duplicate=SIZES, replace=SIZES, clean=(12, 125)),
        tank(),
        wr.PumpSchedule(["P"], duration=2, period=1, in_order=True),
    ]
    tanks = {"tank_recovery": True, "tank_turnover": 0, "tank_reserve": 0.01}
    limits = {"min_head": {"A": 20}, "max_pressure": 90, "min_velocity": {"1": 0.01}}
    state = {"time": 1, "closed": ["3"], "running": ["P"], "tank_levels": {"T": 4}}
    loadings = [
        wr.Loading("night", multiplier=0.4, duration=2, step=0.5, **tanks),
        wr.Loading("works", demand={"B": 12}, extra_flow={"C": 2}, **state, **limits),
        *wr.fire_flows(["C"], 10, min_pressure=14),
        *wr.pipe_outages(["2"], min_pressure=10, like=wr.Loading("calm", max_velocity=4)),
    ]
    energy = wr.Energy(0.1, 20, 0.05, "night")
    return wr.Problem(
        DATA / "pumped.inp", decisions, min_pressure=28, loadings=loadings, energy=energy
    ).exempt(["D"])


def out_of_reach():
    return wr.Problem(DATA / "pumped.inp", wr.Size(SIZES), min_pressure=300)


@wr.measure(maximize=True)
def least_pressure(design):
    return design.solve().pressure.min()


def break_rate(diameter):
    return 40 / diameter


ALIKE = pd.DataFrame([[1, 0.5, 0.1], [0.5, 1, 1 / 3], [0.1, 1 / 3, 1]], list("BCD"), list("BCD"))
TABLED = wr.Uncertainty(wr.LogNormal(0.15), correlation=ALIKE)
VARIED = wr.Uncertainty(
    demand={"B": wr.Normal(sd=2), "C": wr.Uniform(0.2), "D": stats.triang(0.5, 0.8, 0.4)},
    roughness=wr.LogNormal({"1": 0.05, "2": 0.1}),
    min_pressure=wr.Uniform(0.02),
    source_head=wr.Normal(sd=0.2),
    correlation=0.3,
)
OWN_RATE = wr.break_rates.BreakRate(break_rate, per="km", diameter_unit="mm")
VALVES = pd.DataFrame({"link": ["1", "2", "3", "4"], "node": ["B", "B", "A", "D"]})
SAMPLED = {
    "constraints": [
        wr.Robustness(TABLED, "worst_node", sampling="sobol") >= 0.6,
        wr.Robustness(VARIED, "demand_weighted", sampling="lhs") >= 0.6,
        wr.Robustness(DEMAND, loading=wr.Loading("busy", multiplier=1.05)) >= {"B": 0.6, "C": 0.5},
        wr.Risk(VARIED) <= 0.4,
        wr.ServedDemand(uncertainty=TABLED, repair_hours=48, method="sample") >= 0.6,
    ]
}
EXACT = {
    "constraints": [
        wr.HeadMargin(TABLED, 1.0) >= 0,
        wr.ChanceMargin(DEMAND, 0.7) >= 0,
        wr.CutSetReliability(wr.break_rates.st_louis, order=2, combine="product") >= 0.01,
        wr.ServedDemand(OWN_RATE, isolation_valves=VALVES, required_pressure=25) >= 0.9,
        wr.Todini() >= 0.05,
        wr.ModifiedResilience() >= 0.01,
        wr.FuzzyReliability() >= 0.001,
        wr.FuzzyReliability().cost_ratio <= 1e12,
        wr.FuzzyReliability().cost_ratio_per_length <= 1e12,
        least_pressure >= 31,
    ]
}
OPERABLE = {"objectives": [wr.Cost(), wr.FuzzyRobustness(DEMAND, adjustments=1)]}
TABLED_TARGET = {"constraints": wr.Robustness(TABLED) >= 0.9}


class Sample(NamedTuple):
    method: Any
    goals: dict[str, Any]
    problem: Callable[[], wr.Problem] = pipes
    max_solves: int | None = 30_000

    def run(self, checkpoint=None, callback=None):
        options = {"method": self.method, "seed": 1, "workers": 1, "max_solves": self.max_solves}
        return wr.optimize(
            self.problem(), **self.goals, **options, checkpoint=checkpoint, callback=callback
        )


def guided(problem, goals, max_solves=30_000):
    return Sample(methods.Guided(), goals, problem, max_solves)


RESULTS = {
    "guided_cost": guided(pipes, {}),
    "guided_front": guided(pipes, FRONT),
    "guided_table": guided(pipes, TABLED_TARGET),
    "loadings_begin": guided(renewal, {}),
    "tanks_every_decision": guided(everything, {}),
    "tanks_front": guided(tank_and_pump, OPERABLE),
    "no_design": guided(out_of_reach, {}),
    "micro_ga": Sample(methods.MicroGA(), {}),
    "rccga": Sample(methods.RccGA(population=10), ROBUST),
    "nsga2": Sample(methods.NSGA2(population=10), FRONT),
    "robust_nsga2": Sample(methods.RobustNSGA2(population=10), SAMPLED_FRONT),
    "mocmaes": Sample(methods.MOCMAES(population=6), FRONT),
    "sweep": Sample(methods.Sweep(bounds=3, search=INNER), FRONT),
    "continuous": Sample(methods.Continuous(), {}),
    "split_pipe_table": Sample(methods.SplitPipe(uncertainty=TABLED), {}),
    "safety_margin": Sample(methods.SafetyMargin(search=INNER), ROBUST),
    "integration": Sample(methods.Integration(search=INNER), ROBUST),
    "ga_sampled_measures": Sample(INNER, SAMPLED),
    "ga_exact_measures": Sample(INNER, EXACT),
}
_ALSO_PAUSED = ("guided_table", "tanks_every_decision", "ga_sampled_measures", "ga_exact_measures")
SAMPLES = {name: RESULTS[name] for name in _ALSO_PAUSED} | {
    "guided_pump": guided(pipes_and_pump, {}),
    "guided_subsearch": Sample(methods.Sweep(bounds=3), FRONT),
}
