"""What the default search knows between steps. Only the version that saved it reads it again."""

from __future__ import annotations

from typing import NotRequired, TypedDict

import numpy as np

from wdnrel.methods.guided.target import Target
from wdnrel.search.patience import Patience


class Basin(TypedDict):
    """A local optimum of the linear programmes, or the way to one."""

    mix: np.ndarray
    flow: np.ndarray | None  # by pipe, once solved
    estimate: float  # of its cost, with any penalty
    trust: float  # the share by which one step may change a flow
    active: list[int]  # the aims that bind
    steps: int
    done: bool


class Account(Patience):
    """Of one kind of turn."""

    work: float  # in microseconds, as counted and not as timed
    rate: float  # its recent gain, as a share of the cost, for each microsecond


class Notes(Patience):
    """What the stage under way has noted. The next one starts afresh."""

    open: NotRequired[list[Basin]]  # descents that were cut short
    work: NotRequired[float]
    checked: NotRequired[float]  # that work when a design was last made to hold
    seconds: NotRequired[float]  # which that took; only a budget of time heeds it
    turn: NotRequired[str]  # the last
    gain: NotRequired[float]  # of that turn, as a share of the cost
    penalty: NotRequired[float]  # for a metre, as a share of the cost
    least_penalty: NotRequired[float]  # under which great misses were seen to pay
    met: NotRequired[list[int]]  # checksums of the designs on which turns have ended
    accounts: NotRequired[dict[str, Account]]
    before: NotRequired[np.ndarray]  # a front's scores when its gain was last judged
    genes: NotRequired[np.ndarray]  # a front of the stage's own
    scores: NotRequired[np.ndarray]
    least: NotRequired[np.ndarray]  # nodes x genes: what the limits call for
    struck: NotRequired[np.ndarray]  # genes x values: options that are known to miss a limit
    passes: NotRequired[np.ndarray]  # designs x hydrants


class Search(TypedDict):
    """The whole state."""

    stages: list[str]  # those to come, of which the first is under way
    notes: Notes
    target: Target
    design: np.ndarray  # the one being worked on
    rivals: list[np.ndarray]  # other good designs
    pool: list[Basin]  # best first
    all_now: NotRequired[np.ndarray]  # of a plan: one design for every year and future
