"""Pictures of networks and results. All but `explore` take `ax=`, and return Matplotlib axes."""

from wdnrel.plot.charts import convergence, front, reliability
from wdnrel.plot.exploring import explore
from wdnrel.plot.maps import network, segments
from wdnrel.plot.operation import day
from wdnrel.plot.profiles import profile

__all__ = [
    "convergence",
    "day",
    "explore",
    "front",
    "network",
    "profile",
    "reliability",
    "segments",
]
