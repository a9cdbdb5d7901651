"""Turn lengths of several sizes into a design of a network with pipes in series."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from wdnrel.hydraulics.inp_edit import InpEditor
from wdnrel.problem.design import Design
from wdnrel.problem.network import Network
from wdnrel.problem.problem import Problem
from wdnrel.search.split_pipe.options import Options

_LEAST_FRACTION = 1e-7


def _cut(
    editor: InpEditor, options: Options, link: int, shares: np.ndarray, forward: bool
) -> list[str]:
    """Replace a pipe by pieces, and return their ids from the upstream end."""
    structure, pipe = options.structure, options.structure.links[link]
    _, start, end, _, diameter, roughness, _, _ = fields = editor.pipe_fields(pipe)
    shares = shares if forward else shares[::-1]
    names = [pipe, *(editor.new_id(pipe, f"_{at + 1}") for at in range(1, len(shares)))]
    joints = [editor.new_id(pipe, f"_joint{at}") for at in range(1, len(shares))]
    ends = np.array([structure.start[link], structure.end[link]])
    # A reservoir's elevation is its water level, which says nothing of the ground.
    ground = structure.elevation[np.where(ends < structure.junction_count, ends, ends[::-1])]
    if (ends >= structure.junction_count).all():
        ground[:] = ground.min()
    first, last = structure.coordinates[ends]
    for joint, along in zip(joints, np.cumsum(shares), strict=False):
        editor.add("JUNCTIONS", [joint, ground[0] + along * (ground[1] - ground[0]), 0])
        if np.isfinite([first, last]).all():
            editor.add("COORDINATES", [joint, *(first + along * (last - first))])
    for row in editor.rows("VERTICES", pipe):
        editor.remove(row)
    row, nodes = editor.rows("PIPES", pipe)[0], [start, *joints, end]
    for at, (name, share) in enumerate(zip(names, shares, strict=True)):
        length, minor_loss = share * structure.length[link], share * structure.minor_loss[link]
        piece = [name, nodes[at], nodes[at + 1], length, diameter, roughness, minor_loss]
        if at:
            editor.insert_after(row, [*piece, "Open"])
        else:
            editor.rewrite(row, [*piece, fields[7]])
    return names if forward else names[::-1]


def _on_old_junctions(limit: Any, options: Options) -> Any:
    """One number for the greatest pressure would reach the joints, whose ground is a guess."""
    return dict.fromkeys(options.structure.junctions, limit) if isinstance(limit, float) else limit


def series_design(
    problem: Problem,
    options: Options,
    fractions: np.ndarray,
    flows: np.ndarray,
    demand: dict[str, float] | None,
) -> tuple[Design, list[tuple[str, str, float, float]]]:
    """The design, and each piece's pipe, id, diameter and length. The widest piece is upstream.

    The new problem has the old one's limits, and one more loading if `demand` is given.
    """
    editor, structure = InpEditor(problem.network._inp), options.structure
    pieces: dict[str, list[str]] = {}
    rows = []
    for row in options.chosen:
        link, sizes = options.links[row], np.flatnonzero(fractions[row] > _LEAST_FRACTION)[::-1]
        pipe, shares = structure.links[link], fractions[row, sizes] / fractions[row, sizes].sum()
        pieces[pipe] = [pipe]
        if len(sizes) > 1:
            pieces[pipe] = _cut(editor, options, link, shares, flows[link] >= 0)
        columns = pieces[pipe], options.diameter[row, sizes], shares * options.length[row]
        rows += [(pipe, name, float(d), float(n)) for name, d, n in zip(*columns, strict=True)]
    decisions = tuple(
        dataclasses.replace(size, pipes=[n for p in size.pipes or pieces for n in pieces[p]])
        for size in problem._statement["decisions"]
    )
    limits = problem._statement["limits"]
    limits = limits | {"max_pressure": _on_old_junctions(limits["max_pressure"], options)}
    own = options.case.loading
    loadings = [dataclasses.replace(own, max_pressure=_on_old_junctions(own.max_pressure, options))]
    exempt = problem._statement["exempt"]
    if demand is not None:
        name = f"{own.name} at design demands"
        loadings.append(dataclasses.replace(loadings[0], name=name, demand=demand))
        exempt = exempt | {name: exempt.get(own.name, [])}
    network = Network(editor.result())
    network._location = problem.network._location  # so that no export overwrites the input
    changes = {"decisions": decisions, "limits": limits, "loadings": loadings, "exempt": exempt}
    split = problem._with(network, **changes)
    return split.design({name: diameter for _, name, diameter, _ in rows}), rows
