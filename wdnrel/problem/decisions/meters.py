"""Make a rule that tests a pipe's flow count its duplicate's too.

EPANET cannot add two flows. But two pipes side by side divide a given total in just one way, so the
rule tests the old pipe for its share of the total or, while one is closed, the other for the whole.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from wdnrel.hydraulics.inp.edit import Field, InpEditor
from wdnrel.hydraulics.probe import Probe
from wdnrel.hydraulics.rules import rules_of
from wdnrel.hydraulics.structure import Structure

Premise = list[Field]
_HALVINGS = 40  # which leave a share right to twelve places


def _tested(fields: list[str]) -> str:
    """The link whose flow a line of a rule tests, if any."""
    return fields[2] if len(fields) == 6 and fields[3].upper().startswith("FLOW") else ""


def metered(editor: InpEditor) -> set[tuple[str, float]]:
    """Each link whose flow a rule tests, with the flow that it is compared to."""
    lines = map(editor.fields, editor.rows("RULES"))
    return {(link, float(fields[5])) for fields in lines if (link := _tested(fields))}


def shares(
    total: float, link: int, diameters: np.ndarray, roughness: np.ndarray, structure: Structure
) -> np.ndarray:
    """What a pipe carries of a total flow, beside each of some duplicates; 0 is none."""
    found, laid = np.full(len(diameters), total), (diameters > 0) & (total > 0)
    probe, share = Probe(structure, np.array([link])), np.full((laid.sum(), 1), total / 2)
    for halving in range(_HALVINGS if laid.any() else 0):
        beside = probe.losses(total - share, diameters[laid, None], roughness[laid, None])
        share += np.sign(beside - probe.losses(share)) * total / 2 ** (halving + 2)
    found[laid] = share[:, 0]
    return found


def count_duplicates(
    editor: InpEditor, twins: Mapping[str, str], share: Mapping[tuple[str, float], float]
) -> None:
    """Restate the premises that are in `share`, by pipe and total flow."""

    def clauses(fields: list[str]) -> list[list[Premise]]:
        """The premise holds if some line of each of these does."""
        if not (pipe := _tested(fields)) or (pipe, float(fields[5])) not in share:
            return [[[*fields[1:]]]]
        twin, relation, total = twins[pipe], fields[4], float(fields[5])
        return [
            [_is(pipe, "CLOSED"), _is(twin, "CLOSED"), _flow(pipe, relation, share[pipe, total])],
            [_is(twin, "OPEN"), _flow(pipe, relation, total)],
            [_is(pipe, "OPEN"), _flow(twin, relation, total)],
        ]

    editor.commit()
    for rows in _alternatives(editor):
        restated = [clauses(editor.fields(row)) for row in rows]
        if all(len(each) == 1 for each in restated):
            continue
        joint = editor.fields(rows[0])[0]
        for row in rows:
            editor.lines[row] = f";was, without the duplicate: {editor.lines[row].lstrip()}"
        for picked in itertools.product(*restated):  # EPANET binds OR more tightly than AND
            for at, premise in enumerate(itertools.chain(*picked)):
                editor.insert_after(rows[-1], ["OR" if at else joint, *premise])
            joint = "AND"
    editor.commit()


def _is(pipe: str, status: str) -> Premise:
    return ["PIPE", pipe, "STATUS", "IS", status]


def _flow(pipe: str, relation: str, flow: float) -> Premise:
    return ["PIPE", pipe, "FLOW", relation, repr(float(flow))]


def _alternatives(editor: InpEditor) -> list[list[int]]:
    """The lines of the rules, with those together that OR joins."""
    groups: list[list[int]] = []
    for row in editor.rows("RULES"):
        if editor.fields(row)[0].upper() != "OR":
            groups.append([])
        groups[-1].append(row)
    return groups


def share_triggers(
    editor: InpEditor, structure: Structure, twins: Mapping[str, str]
) -> Iterator[tuple[int, str, float]]:
    """Of each share in a restated text: its place in `structure.triggers`, pipe and value."""
    rules = rules_of(editor)
    for at, (_, rule, position) in enumerate(structure.triggers):
        if rule:
            before, own = map(editor.fields, rules[rule - 1].rows[position - 1 : position + 1])
            if (pipe := _tested(own)) in twins and before[1:] == _is(twins[pipe], "CLOSED"):
                yield at, pipe, float(own[5])
