"""Search methods for `wdnrel.optimize`. Each works with no arguments."""

from wdnrel.search.methods.ga import GA
from wdnrel.search.methods.guided import Guided
from wdnrel.search.methods.nsga2 import NSGA2
from wdnrel.search.methods.rccga import RccGA

__all__ = ["GA", "NSGA2", "Guided", "RccGA"]
