"""Find a design's ways to fail, with a linear model that EPANET corrects and cross-examines."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wdnrel.problem.loadings.case import Case
from wdnrel.reliability.sampling.importance.modes import Modes, located, modes_of, typical
from wdnrel.reliability.sampling.importance.proposal import Proposal
from wdnrel.reliability.sampling.importance.response import Response
from wdnrel.reliability.sampling.inputs import Inputs
from wdnrel.reliability.sampling.streams import Block

RAREST = 1e-9  # the pilot looks no further
LEAST_PILOT, HASTY_PILOT, FULL_PILOT, STRICT_PILOT = 32, 128, 320, 960  # simulations, at most

_COMMON = 0.3  # plain samples do as well from this chance on
# Shares of the chance that matters: what the probes look for, a mode that gets no samples of its
# own, and all such modes together.
_UNEXPLORED, _NEGLIGIBLE, _LEFT_OUT = 0.05, 1e-4, 0.005
_EXPECTED_HITS = 3.7  # so the probes miss a mode of the unexplored size one time in forty
_MOST_CORRECTED, _MOST_SURPRISES, _BISECTIONS = 16, 32, 7
_USUAL_MODES, _MOST_MODES = 256, 2048
_MOST_GRADIENTS = 4_000_000  # modes times inputs: arrays of 32 MB
_FORESEEN = 0.3  # a failure is no surprise if the model left this share of the spare head, or less
_BY_LOSS, _BY_CHANCE, _EQUALLY = 0.65, 0.25, 0.1  # how the modes share the samples

_NO_MODEL = "the network cannot be linearised at its typical inputs"
_JUMP = (
    "pressure at junction {} drops abruptly under some inputs, as when a control switches a pump "
    "or a valve, or EPANET finds no solution"
)
_TOO_MANY = "the network has more ways to fail than the pilot run could follow"
_TOO_FEW = "there are too few samples for a pilot run"


class Brief(NamedTuple):
    """What the samples are for."""

    stakes: np.ndarray  # by junction, how much its failure counts, from 0 to 1
    tail: float = 0.0  # the chance that a target allows, if there is one
    hasty: bool = False  # for a search's own comparisons, which promise nothing
    lift: np.ndarray | float = 0.0  # head to add to each junction's spare head


class Plan(NamedTuple):
    """How to sample one design: with a proposal, or else plainly."""

    proposal: Proposal | None = None
    spent: int = 0  # simulations
    doubt: str = ""  # why weights could not be trusted


class _DoubtError(Exception):
    pass


def plan_for(inputs: Inputs, state: np.ndarray, brief: Brief, block: Block) -> Plan:
    """Run a pilot of at most `block.size` simulations on a design's state vector."""
    if block.size < LEAST_PILOT:
        return Plan(doubt=_TOO_FEW)
    pilot = _Pilot(inputs, state, brief, block)
    try:
        return Plan(pilot.proposal(), pilot.spent)
    except _DoubtError as doubt:
        return Plan(None, pilot.spent, str(doubt))


def plan_for_all(cases: list[Case], planned: Callable[[Case, Block], Plan], block: Block) -> Plan:
    """One plan from a pilot in each loading; they share the block's simulations."""
    each, proposals, spent = block._replace(size=block.size // len(cases)), [], 0
    for case in cases:
        plan = planned(case, each)
        spent += plan.spent
        if plan.proposal is None:
            return plan._replace(spent=spent)
        proposals.append(plan.proposal)
    first, *others = proposals
    return Plan(first.mixed_with(others) if others else first, spent)


class _Pilot:
    def __init__(self, inputs: Inputs, state: np.ndarray, brief: Brief, block: Block) -> None:
        self._inputs, self._state, self._brief, self._block = inputs, state, brief, block
        self._median = inputs.deviations(np.zeros((1, len(inputs.names))))[0]
        self.spent = 0

    def _linearised(self, point: np.ndarray) -> Response:
        self.spent += 1
        return Response(self._inputs, self._state, point, self._brief.lift)

    def _solved(self, deviations: np.ndarray) -> np.ndarray:
        self.spent += len(deviations)
        return self._inputs.spare_heads(self._state, deviations)[0] + self._brief.lift

    def _stakes(self, modes: Modes) -> np.ndarray:
        return np.minimum(modes.members @ self._brief.stakes, 1)

    def _losses(self, modes: Modes) -> np.ndarray:
        return self._stakes(modes) * modes.chance

    def _modes(
        self, response: Response, watched: np.ndarray, matters: float, corrections: int = 0
    ) -> Modes:
        """All that count beside the chance that `matters`, or else beside the likeliest."""
        from scipy.special import ndtri

        roomy = int(np.clip(_MOST_GRADIENTS / self._inputs.width, _USUAL_MODES, _MOST_MODES))
        for most in (_USUAL_MODES, roomy):
            modes, left_out = modes_of(response, watched, -ndtri(matters or 0.5), most)
            for _ in range(corrections * bool(self._losses(modes).sum() <= _COMMON)):
                modes = self._corrected(modes)
            total = self._losses(modes).sum()
            slight = left_out * total <= _LEFT_OUT * max(matters, self._losses(modes).max(), RAREST)
            if slight or self._brief.hasty or total > _COMMON:
                return modes
        raise _DoubtError(_TOO_MANY)

    def proposal(self) -> Proposal | None:
        brief, case, response = self._brief, self._inputs.case, self._linearised(self._median)
        if not response.usable:
            raise _DoubtError(_NO_MODEL)
        modes = self._modes(response, case.limits.floored, brief.tail, 1 if brief.hasty else 2)
        if self._losses(modes).sum() > _COMMON:
            return None
        matters = max(brief.tail or self._losses(modes).max(), RAREST)
        hopeless = 0 < 4 * brief.tail < self._losses(modes).max()
        smooth = not len(case.model.structure.switching)
        if not (brief.hasty and (smooth or hopeless)):
            modes = self._explored(response, modes, matters)
        if self._losses(modes).sum() > _COMMON:
            return None
        rows = np.argsort(modes.chance, kind="stable")
        rising, scale = modes.chance[rows], max(matters, modes.chance.max())
        slight = (rising < _NEGLIGIBLE * scale) & (np.cumsum(rising) < _LEFT_OUT * scale)
        rows = rows[min(slight.sum(), len(rows) - 1) :]
        # In the junctions' order, so that similar designs get similar samples.
        modes = modes.take(rows[np.argsort(modes.junction[rows], kind="stable")])
        losses, chance = self._losses(modes) + 1e-300, modes.chance
        share = _BY_LOSS * losses / losses.sum() + _BY_CHANCE * chance / chance.sum()
        share += _EQUALLY / len(share)
        places = modes.direction, modes.distance, share
        return Proposal(*places, modes.members, self._stakes(modes), _UNEXPLORED * matters)

    def _corrected(self, modes: Modes) -> Modes:
        """Scale each gradient to the fall in head that EPANET finds at the failure point."""
        most = min(_MOST_CORRECTED, self._block.size // 16)
        rows = np.argsort(-self._losses(modes), kind="stable")[:most]
        some = modes.take(rows)
        points, first = typical(self._inputs, some)[0], some.offset + some.gradient @ self._median
        expected = some.gradient @ self._median - (some.gradient * points).sum(axis=1)
        found = first - self._solved(points)[np.arange(len(rows)), some.junction]
        ratios = np.divide(found, expected, out=np.ones(len(rows)), where=expected > 1e-9)
        ratio = np.full(len(modes.offset), np.clip(np.median(ratios), 0.5, 2))
        ratio[rows] = np.clip(ratios, 0.5, 2)
        offset = modes.offset + (1 - ratio) * (modes.gradient @ self._median)
        gradient = modes.gradient * ratio[:, None]
        return located(self._inputs, modes._replace(offset=offset, gradient=gradient))

    def _probes(self, unexplored: float) -> np.ndarray:
        """Deviations so wide that a way to fail with that chance shows in several of them."""
        from scipy.special import ndtri

        inputs, count = self._inputs, min(self._block.size, FULL_PILOT) // 2
        widening = max(ndtri(unexplored) / ndtri(_EXPECTED_HITS / count), 1)
        if len(inputs.case.model.structure.switching):
            count = self._block.size // 2  # a failure that takes two switches shows less often
        scores = inputs.draw(self._block._replace(size=count))
        # Wider scores would stop at the ends of a bounded distribution.
        stretched = widening * (inputs.deviations(scores) - self._median)
        further = inputs.deviations(widening * scores) - self._median
        return self._median + np.where(np.abs(further) > np.abs(stretched), further, stretched)

    def _explored(self, response: Response, modes: Modes, matters: float) -> Modes:
        """Add the modes that the probes reveal, such as that of a valve which opens fully."""
        probes, spare = self._probes(_UNEXPLORED * matters), response.spare
        found, expected = self._solved(probes), response.predicted(probes)
        surprises = (found < 0) & (expected > _FORESEEN * spare) & (spare > 0) & (spare < 1e100)
        depth = np.zeros(found.shape)
        junctions = np.nonzero(surprises)[1]
        depth[surprises] = -np.maximum(found[surprises], -1e9) / spare[junctions] + 1e-12
        for _ in range(_MOST_SURPRISES):
            if not depth.any() or self.spent + _BISECTIONS + 1 > self._block.size:
                break
            row, junction = np.unravel_index(depth.argmax(), depth.shape)
            beyond = self._at_failure(probes[row], int(junction))
            explained = (depth > 0) & (beyond.predicted(probes) < _FORESEEN * spare)
            explained[row, junction] = True
            more = self._modes(beyond, np.flatnonzero(explained.any(axis=0)), matters)
            modes, depth[explained] = modes.joined(more), 0
        if depth.any():  # however slight those were, many more like them could add up
            raise _DoubtError(_TOO_MANY)
        return modes

    def _at_failure(self, probe: np.ndarray, junction: int) -> Response:
        """The linear model just past where a junction fails, on the way out to a probe."""
        way, holds, fails = probe - self._median, 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (holds + fails) / 2
            failed = self._solved(self._median + share * way[None])[0, junction] < 0
            holds, fails = (holds, share) if failed else (share, fails)
        beyond = self._linearised(self._median + fails * way)
        before = self._median + 0.9 * holds * way[None]
        if not beyond.usable or not beyond.predicted(before)[0, junction] >= 0:
            name = self._inputs.case.model.structure.junctions[junction]
            raise _DoubtError(_JUMP.format(name))
        return beyond
