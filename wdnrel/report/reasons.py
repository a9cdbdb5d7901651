"""The part of the report that defends each work."""

from __future__ import annotations

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from wdnrel.problem.design import Design
from wdnrel.problem.works.reasons import Reason, Reasons
from wdnrel.problem.works.works import Works
from wdnrel.report import page
from wdnrel.report.page import note, tag
from wdnrel.report.request import LIMIT_NAMES
from wdnrel.support.display import amount
from wdnrel.support.ledger import ledger

_MOST_WORK = 100_000_000  # solves times links: a minute or two


def _in_words(reason: Reason) -> list[str]:
    if not reason.shortfall:
        return ["no limit needs it", "", "", ""]
    size = f"{amount(reason.shortfall)} {reason.unit}" * math.isfinite(reason.shortfall)
    limit = LIMIT_NAMES.get(str(reason.limit), str(reason.limit))
    return [str(reason.loading), limit, str(reason.element), size]


def reasons(design: Design) -> Iterator[Element]:
    """Sized pipes are left out, since their diameters in the file mean little."""
    works = Works(design._working, design._genes).each
    shown = [at for at, work in enumerate(works) if work.actions[0] != "size"]
    if not shown or design._inspection.violations:
        return
    found, rows, before = Reasons(design._working, design._genes), [], ledger.solves
    for done, at in enumerate(shown):
        spent = (ledger.solves - before) * len(design._working.structure.links)
        if spent > _MOST_WORK * max(done / len(shown), 0.1):
            yield note("That takes too long to work out for this page; design.explain() gives it.")
            return
        work, why = works[at], _in_words(found.of(at))
        for name, action, cost in zip(work.ids, work.actions, work.costs, strict=True):
            rows.append([name, action, *why, f"{cost:z,.2f}"])
    yield tag("p", "The worst limit that is missed if one work is left out and all the rest built.")
    yield page.table(["id", "work", "loading", "limit", "where", "missed by", "cost"], rows, 5)
    yield note(
        "A work that no limit needs may be there for an aim or a further requirement. Two works "
        "that can stand in for each other both look unneeded, though one must stay."
    )
