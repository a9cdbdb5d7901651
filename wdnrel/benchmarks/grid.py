"""The problem of split-pipe design."""

from __future__ import annotations

from wdnrel.benchmarks.least_cost import two_loop
from wdnrel.benchmarks.sources import own_inp
from wdnrel.problem.problem import Problem


def nine_node_grid() -> Problem:
    """Section 14.3 of Mays (1989): size 12 pipes for 30 m, at the two-loop network's prices.

    The file holds mean demands. The chapter gives them a coefficient of variation of 1.188 and
    designs for their 80% quantile, which is twice the mean. The layout is inferred from its flows;
    the elevation of node 2 (300 m) and the Hazen-Williams C (110) are assumed.
    """
    return Problem(own_inp("nine_node_grid.inp"), two_loop().decisions, min_pressure=30)
