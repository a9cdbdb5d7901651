"""The best designs of a search: the leading few for one objective, or the whole front."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from wdnrel.search.scoring import LIMITS, OBJECTIVE, SLACK, ranking, violation

_LEADERS = 100
_LARGEST_FRONT = 10_000


def nondominated(points: np.ndarray) -> np.ndarray:
    """Mask of the rows that no other beats, minimising; of equal rows, one is kept."""
    import moocore

    return moocore.is_nondominated(np.clip(points, -1e300, 1e300))


def unit_box(points: np.ndarray, by: np.ndarray | None = None) -> np.ndarray:
    """Scale each objective to [0, 1] by the range of `by` (default: of the points)."""
    points = np.clip(points, -1e100, 1e100)
    by = points if by is None else np.clip(by, -1e100, 1e100)
    span = np.ptp(by, axis=0)
    return (points - by.min(axis=0)) / np.where(span > 0, span, 1)


def evenly(points: np.ndarray, count: int) -> np.ndarray:
    """Sorted indices of at most `count` rows spread along a front, with its ends."""
    if len(points) <= count:
        return np.arange(len(points))
    order = np.argsort(points[:, 0], kind="stable")
    steps = np.linalg.norm(np.diff(unit_box(points)[order], axis=0), axis=1)
    along = np.concatenate([[0], np.cumsum(steps)])
    picked = np.searchsorted(along, np.linspace(0, along[-1], count)).clip(max=len(points) - 1)
    return np.union1d(order[picked], points.argmin(axis=0))


class Archive:
    """Designs in order of merit. With no feasible one yet, it holds the least violating."""

    def __init__(self, genes: int, objectives: int) -> None:
        self._width = genes
        # Genes are kept as bytes, so that a large front is cheap to rearrange. One tuple, replaced
        # whole, so that Ctrl-C cannot leave the two out of step.
        self._kept = np.empty(0, dtype=object), np.empty((0, OBJECTIVE + objectives))

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def scores(self) -> np.ndarray:
        return self._kept[1]

    @property
    def feasible(self) -> bool:
        return len(self) > 0 and violation(self.scores[:1])[0] == 0

    @property
    def best(self) -> float:
        """The first objective of the best feasible design, or infinity."""
        return float(self.scores[0, OBJECTIVE]) if self.feasible else np.inf

    def genes(self, rows: np.ndarray | slice | list[int] = slice(None)) -> np.ndarray:
        """Rows of genes."""
        return self._unpacked(self._kept[0][rows])

    def _unpacked(self, packed: np.ndarray) -> np.ndarray:
        flat = np.frombuffer(b"".join(packed), dtype=np.int16)
        return flat.reshape(len(packed), self._width).astype(np.int64)

    def offer(self, genes: np.ndarray, scores: np.ndarray) -> None:
        """Keep whichever of these designs deserve it. One that is here keeps its scores."""
        old_packed, old_scores = self._kept
        worth = np.isfinite(scores[:, LIMITS])
        if self.feasible:
            worth &= violation(scores) == 0
            single, sampled = scores.shape[1] == OBJECTIVE + 1, np.isfinite(old_scores[0, SLACK])
            if single and not sampled and len(self) >= _LEADERS:
                worth &= scores[:, OBJECTIVE] < old_scores[-1, OBJECTIVE]
        if not worth.any():
            return
        fresh = {row.tobytes(): at for at, row in enumerate(genes[worth].astype(np.int16))}
        for known in fresh.keys() & set(old_packed):
            del fresh[known]
        packed = np.concatenate([old_packed, np.array(list(fresh), dtype=object)])
        scores = np.vstack([old_scores, scores[worth][list(fresh.values())]])
        kept = self._survivors(scores)
        self._kept = packed[kept], scores[kept]

    @staticmethod
    def _survivors(scores: np.ndarray) -> np.ndarray:
        order = ranking(scores)
        feasible = order[violation(scores)[order] == 0]
        if not len(feasible):
            return order[:_LEADERS]
        points, slack = scores[feasible, OBJECTIVE:], scores[feasible, SLACK]
        keep = nondominated(points) if points.shape[1] > 1 else np.arange(len(points)) < _LEADERS
        if np.isfinite(slack).all():
            # Dearer but safer designs too, in case the leaders owe their place to lucky samples.
            keep |= nondominated(np.column_stack([points, -slack]))
        feasible, points = feasible[keep], points[keep]
        crowded = len(feasible) > _LARGEST_FRONT
        return feasible[evenly(points, _LARGEST_FRONT * 9 // 10)] if crowded else feasible

    def mark(self) -> Callable[[], dict[str, np.ndarray]]:
        """A function that gives the present contents later on."""
        packed, scores = self._kept
        return lambda: {"genes": self._unpacked(packed).astype(np.int16), "scores": scores}

    def restore(self, saved: dict[str, np.ndarray]) -> None:
        rows = [row.tobytes() for row in saved["genes"].astype(np.int16)]
        self._kept = np.array(rows, dtype=object), saved["scores"]
