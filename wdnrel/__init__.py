"""Least-cost design of water distribution networks for a required reliability.

The names in `__all__` are the public interface; the subpackages that define them are private.
They are imported on first use, so that the command is running, and can answer Ctrl-C, before that.
"""

import importlib
from typing import TYPE_CHECKING

from wdnrel._version import __version__

_MODULES = ("benchmarks", "break_rates", "methods", "plot")

if TYPE_CHECKING:
    from wdnrel import benchmarks, break_rates, methods, plot
    from wdnrel._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return importlib.import_module(f"wdnrel.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'wdnrel' has no attribute {name!r}")
        globals()[name] = getattr(importlib.import_module("wdnrel._public"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})


# ruff: noqa: F405
__all__ = [
    "AddValves",
    "Catalog",
    "ChanceMargin",
    "Choice",
    "Cost",
    "CutSetReliability",
    "Design",
    "Emissions",
    "Energy",
    "EnlargeTank",
    "Evaluator",
    "FireCover",
    "Future",
    "FuzzyReliability",
    "FuzzyRobustness",
    "HeadMargin",
    "InputError",
    "Interruptions",
    "Loading",
    "LogNormal",
    "ModifiedResilience",
    "Network",
    "NetworkResilience",
    "NewTank",
    "Normal",
    "Plan",
    "Problem",
    "PumpChoice",
    "PumpControl",
    "PumpSchedule",
    "Rehabilitate",
    "Result",
    "Risk",
    "Robustness",
    "ServedDemand",
    "Size",
    "StandbyPower",
    "Todini",
    "Uncertainty",
    "Uniform",
    "ValveSetting",
    "WaterAge",
    "WdnrelError",
    "WdnrelWarning",
    "__version__",
    "benchmarks",
    "break_rates",
    "criticality",
    "fire_capacity",
    "fire_flows",
    "isolate",
    "load",
    "measure",
    "methods",
    "optimize",
    "phase",
    "pipe_outages",
    "plan",
    "plot",
    "power_outages",
    "read_catalog",
    "read_futures",
    "write_csv",
]
