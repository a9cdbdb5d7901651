"""Published design problems, ready to solve."""

from wdnrel.benchmarks.least_cost import balerma, hanoi, new_york_tunnels, two_loop

__all__ = ["balerma", "hanoi", "new_york_tunnels", "two_loop"]
