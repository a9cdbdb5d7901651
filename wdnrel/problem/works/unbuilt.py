"""The same problem, in which a `Size` pipe is not there until it is built."""

from __future__ import annotations

import numpy as np

from wdnrel.problem.decisions.pipe_decisions import OptionalSize, Size
from wdnrel.problem.decisions.pipe_part import AS_IN_FILE
from wdnrel.problem.working import Working


def with_unbuilt(working: Working) -> Working:
    """The problem with "unbuilt" as option 0 of every `Size` gene; all else is the same."""
    decisions = working.statement.decisions
    if not any(type(each) is Size for each in decisions):
        return working
    optional = tuple(OptionalSize(**vars(d)) if type(d) is Size else d for d in decisions)
    return working.tables("with unbuilt", lambda: working.restated(decisions=optional))


def translated(genes: np.ndarray, source: Working, target: Working) -> np.ndarray:
    """Genes of a problem as those of its `with_unbuilt`, or back if every pipe is built."""
    shift = target.pipes.optional.astype(int) - source.pipes.optional
    genes = genes.copy()
    own = genes[..., : len(shift)]
    own += shift * (own != AS_IN_FILE)
    return genes
