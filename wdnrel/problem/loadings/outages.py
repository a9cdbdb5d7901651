"""Expand `pipe_outages` into one case for each pipe."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from wdnrel.hydraulics.kernel.connectivity import cut_off_by
from wdnrel.problem.loadings.case import Case
from wdnrel.support.by_id import positions


def outage_cases(
    intact: Case, pipes: Iterable[str] | None, duplicates: Mapping[str, str]
) -> tuple[list[Case], dict[str, list[str]]]:
    """The cases, and by pipe the consumers that its loss must cut off, and that are let off.

    None is let off in the outage of a pipe that the user named.
    """
    structure, limits = intact.model.structure, intact.limits
    names = structure.pipes if pipes is None else list(pipes)
    positions(names, structure.link_index, "pipe", "pipe_outages")
    names = list(dict.fromkeys(names + [duplicates[pipe] for pipe in names if pipe in duplicates]))
    cases, severed = [], {}
    graph, shut, supplied = intact.model.tables.graph, intact.shut(), ~intact.cut_off()
    lenient, limited = pipes is None or intact.first_rules, np.isfinite(limits.floor)
    let_off = limited & (limits.dormant | lenient)
    absent = np.r_[intact.background.absent, np.zeros_like(structure.is_tank)]
    for pipe in names:
        link = structure.link_index[pipe]
        behind = np.flatnonzero(cut_off_by(graph, shut, np.array([[link]]))[0] & supplied)
        beyond = behind if len(behind) else [structure.start[link], structure.end[link]]
        if pipes is None and absent[beyond].all():
            continue
        case = intact.with_closed(link, f"{intact.name} of {pipe}")
        if len(lost := behind[let_off[behind]]):
            if len(consumers := lost[~limits.dormant[lost]]):
                severed[pipe] = [structure.junctions[at] for at in consumers.tolist()]
            if lenient and len(lost) == limited.sum():
                continue
            case = case.without_floor(lost)
        cases.append(case)
    return cases, severed
