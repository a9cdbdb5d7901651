"""Pictures of networks and results. Each function takes `ax=` and returns Matplotlib axes."""

from wdnrel.plot.charts import convergence, front, reliability
from wdnrel.plot.maps import network

__all__ = ["convergence", "front", "network", "reliability"]
