"""What EPANET and the check of its results say about a design, told once and in plain words."""

from __future__ import annotations

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.errors import listing, warn
from wdnrel.hydraulics.findings import BLIND, DRY, LESS_TIGHT, Finding
from wdnrel.hydraulics.model import Traced
from wdnrel.problem.loadings.case import Case


class Caution(NamedTuple):
    loading: str
    finding: Finding


_muted = contextvars.ContextVar("muted", default=False)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """While a search tries candidates, which are not yet anybody's design."""
    before = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(before)


def cautions_of(case: Case, run: Traced, closures: bool) -> list[Caution]:
    """A run's findings. What `closures` cut off is no surprise, unless it happens over time."""
    structure = case.model.structure
    found = [each for each in run.findings if each.kind != DRY or (closures and case.extended)]
    lost = run.out.head[0, : structure.junction_count] == -np.inf
    if not np.count_nonzero(lost):
        return [Caution(case.name, finding) for finding in found]
    testing = [c for c in structure.controls if c.enabled and 0 <= c.node < len(lost)]
    if blind := dict.fromkeys(structure.links[c.link] for c in testing if lost[c.node]):
        found.append(Finding(BLIND, "link", tuple(blind)))
    lost &= case.demand + case.extra_flow != 0
    if lost.any() and not closures:
        names = tuple(structure.junctions[junction] for junction in np.flatnonzero(lost))
        found.append(Finding(DRY, "junction", names))
    return [Caution(case.name, finding) for finding in found]


def in_words(cautions: Iterable[Caution]) -> list[str]:
    """A sentence for each kind of finding, however many loadings have it."""
    by_kind: dict[tuple[int, bool], list[Caution]] = {}
    for caution in cautions:
        kind, noun, _ = caution.finding
        by_kind.setdefault((kind, noun == "ACCURACY"), []).append(caution)
    sentences = []
    for _, same in sorted(by_kind.items()):
        elements = dict.fromkeys(name for each in same for name in each.finding.elements)
        loadings = dict.fromkeys(repr(each.loading) for each in same)
        whole = same[0].finding._replace(elements=tuple(elements))
        sentences.append(f"In loading{'s' * (len(loadings) > 1)} {listing(loadings, 3)}, {whole}.")
    return sentences


def tell(cautions: Iterable[Caution], told: set[tuple[int, str]]) -> None:
    """Warn of what is not yet in `told`, and add it."""
    if not cautions or _muted.get():
        return
    # A check at the second tightest accuracy is still a tight one, so only summaries mention it.
    cautions = [each for each in cautions if each.finding.kind != LESS_TIGHT]
    news = [c for c in cautions if not told >= {(c.finding.kind, e) for e in c.finding.elements}]
    told |= {(each.finding.kind, element) for each in news for element in each.finding.elements}
    for sentence in in_words(news):
        warn(sentence)
