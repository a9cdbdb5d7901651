"""Where each public class and function is defined; `wdnrel` imports this on first use."""

# ruff: noqa: F401

from wdnrel.api.evaluator import Evaluator
from wdnrel.api.optimize import optimize
from wdnrel.api.phasing import phase
from wdnrel.api.planning import plan
from wdnrel.api.result import Plan, Result, load
from wdnrel.errors import InputError, WdnrelError, WdnrelWarning
from wdnrel.problem.decisions.edits.choice import Choice
from wdnrel.problem.decisions.edits.equipment import (
    EnlargeTank,
    PumpChoice,
    StandbyPower,
    ValveSetting,
)
from wdnrel.problem.decisions.new_tank import NewTank
from wdnrel.problem.decisions.pipe_decisions import Rehabilitate, Size
from wdnrel.problem.decisions.pump_control import PumpControl
from wdnrel.problem.decisions.pump_schedule import PumpSchedule
from wdnrel.problem.decisions.valves import AddValves
from wdnrel.problem.design import Design
from wdnrel.problem.future import Future
from wdnrel.problem.growth_table import read_futures
from wdnrel.problem.loadings.loading import Loading, fire_flows, pipe_outages
from wdnrel.problem.loadings.power_cuts import power_outages
from wdnrel.problem.measure import Cost, measure
from wdnrel.problem.network import Network
from wdnrel.problem.prices.catalog import Catalog
from wdnrel.problem.prices.energy import Energy
from wdnrel.problem.prices.price_list import read_catalog
from wdnrel.problem.problem import Problem
from wdnrel.reliability.failure.criticality import criticality
from wdnrel.reliability.failure.cut_sets import CutSetReliability
from wdnrel.reliability.failure.interruptions import Interruptions
from wdnrel.reliability.failure.isolation import isolate
from wdnrel.reliability.failure.served_demand import ServedDemand
from wdnrel.reliability.fire.capacity import fire_capacity
from wdnrel.reliability.fire.cover import FireCover
from wdnrel.reliability.indices.fuzzy_reliability import FuzzyReliability
from wdnrel.reliability.indices.resilience import ModifiedResilience, NetworkResilience, Todini
from wdnrel.reliability.pressure.chance_margin import ChanceMargin
from wdnrel.reliability.pressure.fuzzy_robustness import FuzzyRobustness
from wdnrel.reliability.pressure.head_margin import HeadMargin
from wdnrel.reliability.pressure.robustness import Risk, Robustness
from wdnrel.reliability.running.emissions import Emissions
from wdnrel.reliability.running.water_age import WaterAge
from wdnrel.reliability.sampling.distributions import LogNormal, Normal, Uniform
from wdnrel.reliability.sampling.uncertainty import Uncertainty
from wdnrel.support.csv_export import write_csv
