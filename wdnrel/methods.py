"""Search methods for `wdnrel.optimize`. Each works with no arguments."""

from wdnrel.search.methods.continuous import Continuous
from wdnrel.search.methods.ga import GA
from wdnrel.search.methods.guided import Guided
from wdnrel.search.methods.integration import Integration
from wdnrel.search.methods.micro_ga import MicroGA
from wdnrel.search.methods.mocmaes import MOCMAES
from wdnrel.search.methods.nsga2 import NSGA2
from wdnrel.search.methods.rccga import RccGA
from wdnrel.search.methods.robust_nsga2 import RobustNSGA2
from wdnrel.search.methods.safety_margin import SafetyMargin
from wdnrel.search.methods.split_pipe import SplitPipe
from wdnrel.search.methods.sweep import Sweep

__all__ = [
    "GA",
    "MOCMAES",
    "NSGA2",
    "Continuous",
    "Guided",
    "Integration",
    "MicroGA",
    "RccGA",
    "RobustNSGA2",
    "SafetyMargin",
    "SplitPipe",
    "Sweep",
]
