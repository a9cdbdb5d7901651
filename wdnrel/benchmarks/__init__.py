"""Published design problems, ready to solve."""

from wdnrel.benchmarks.grid import nine_node_grid
from wdnrel.benchmarks.least_cost import balerma, hanoi, new_york_tunnels, two_loop
from wdnrel.benchmarks.pipe_failure import fourteen_pipe
from wdnrel.benchmarks.town import anytown

__all__ = [
    "anytown",
    "balerma",
    "fourteen_pipe",
    "hanoi",
    "new_york_tunnels",
    "nine_node_grid",
    "two_loop",
]
