"""Write a design, and if asked a loading, into the user's own INP text."""

from __future__ import annotations

import dataclasses
from collections.abc import Container, Mapping
from typing import Any

import numpy as np

from wdnrel.hydraulics.clock import clock_text, repeat_timers, set_clock
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.kernel.loop import Output, Trace
from wdnrel.hydraulics.model import Model, Traced, model_of
from wdnrel.problem.batch import Batch
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.working import Working


def designed_text(working: Working, genes: np.ndarray, case: Case | None = None) -> InpText:
    """The user's text with a design in it, set up to run `case` if one is given."""
    editor = working.editor()
    for part, span in working.genes.shares:
        part.export(genes[span], editor)
    if (growth := working.statement.growth) is not None:
        editor.commit()
        _scale_demands(editor, working.structure.demand_multiplier, growth)
    if case is None:
        return editor.result()
    batch, whole = Batch(working, genes[None]), case.model.structure
    if isinstance(case, PowerCutCase):
        ordinary, levels, links = case.as_ordinary(batch.state(0, case))
        editor.commit()
        for link, state in links.items():
            editor.set_status(link, state)
        dry = _cut_off(batch, case)
        return _with_loading(model_of(editor.result()), ordinary, levels, dry, links)
    running = [pump for pump in case.loading.running if batch.built()[0, whole.link_index[pump]]]
    case = dataclasses.replace(case, loading=dataclasses.replace(case.loading, running=running))
    ranges = batch.tank_ranges(case)
    levels = (ranges.start - ranges.floor)[0]
    new_levels = {whole.sources[tank]: levels[tank] for tank in np.flatnonzero(ranges.new[0])}
    return _with_loading(model_of(editor.result()), case, new_levels, _cut_off(batch, case))


def with_defaults(inp: InpText) -> InpText:
    """The text with what EPANET assumes and WNTR requires, and nothing that trips EPANET."""
    editor, structure = InpEditor(inp), model_of(inp).structure
    if structure.actions and structure.rule_step == 1:  # EPANET's own would be zero, and crash it
        editor.set_option("TIMES", "RULE TIMESTEP", clock_text(1))
    for control, row in zip(structure.controls, editor.rows("CONTROLS"), strict=True):
        if not control.enabled and 0 <= control.node < structure.junction_count:
            editor.lines[row] = ";" + editor.lines[row]  # or EPANET 2.3.5 obeys it
    options = {f[0].upper()[:4]: f[1:] for f in map(editor.fields, editor.rows("OPTIONS"))}
    if "UNIT" not in options:
        editor.add("OPTIONS", ["UNITS", "GPM"])
    for pattern in options.get("PATT", [])[:1]:
        if pattern != "1" and not editor.rows("PATTERNS", pattern):
            editor.add("PATTERNS", [pattern, 1.0])
    return editor.result()


def _cut_off(batch: Batch, case: Case) -> list[str]:
    """The junctions that draw nothing throughout a loading."""
    junctions = case.model.structure.junctions
    lost = np.isneginf(batch.simulate(case).highest_head[0, : len(junctions)])
    if case.extended:  # the rest may draw again when a tank or a control lets them
        lost &= case.cut_off(~batch.built()[0])
    return [junctions[junction] for junction in np.flatnonzero(lost)]


def _with_loading(
    model: Model,
    case: Case,
    new_levels: dict[str, float],
    dry: list[str],
    stated: Container[str] = (),
) -> InpText:
    structure, loading = model.structure, case.loading
    editor = InpEditor(model.inp)
    if case.clock != (0, structure.duration, None):
        set_clock(editor, structure, case.clock, stated)
    if case.model.structure.demand_model[0] != structure.demand_model[0]:
        editor.set_option("OPTIONS", "DEMAND MODEL", "DDA")
    if loading.repeat > 1:
        repeat_timers(editor, structure, case.clock.duration // loading.repeat, loading.repeat)
    editor = InpEditor(editor.result())
    closed = [link for link in loading.closed if link in structure.link_index]
    lost = np.isin(structure.nodes, dry)
    within = lost[structure.start] & (lost[structure.end] | structure.one_way)
    sealed = [structure.links[link] for link in np.flatnonzero(within)]  # as the engine seals them
    running = [p for p in loading.running if p not in sealed]
    for status, links in (("CLOSED", dict.fromkeys(closed + sealed)), ("OPEN", running)):
        for link in links:
            editor.hold_link(link, status, structure.setting[structure.link_index[link]])
    for link in closed:
        editor.stop_leaks(link)
    for name in structure.tanks:
        row = editor.rows("TANKS", name)[0]
        if name in new_levels:
            editor.set_field(row, 2, min(new_levels[name], float(editor.fields(row)[4])))
        elif isinstance(loading.tank_levels, str):
            editor.set_field(row, 2, editor.fields(row)[3 if loading.tank_levels == "min" else 4])
        elif loading.tank_levels and name in loading.tank_levels:
            editor.set_field(row, 2, loading.tank_levels[name])
    at, absent = case.model.structure.junction_index, case.background.absent
    replaced = {name: float(case.demand[at[name]]) for name in loading.demand or ()}
    extra = {name: q for name, q in (loading.extra_flow or {}).items() if not absent[at[name]]}
    for junction in dry:
        replaced[junction] = 0.0
        extra.pop(junction, None)
    if loading.multiplier == 0:  # which EPANET refuses as its own multiplier
        replaced = dict.fromkeys(structure.junctions, 0.0) | replaced
    multiplier = _scale_demands(editor, structure.demand_multiplier, loading.multiplier or 1.0)
    if replaced or extra:
        _write_demands(editor, replaced, extra, multiplier)
    return editor.result()


def _scale_demands(editor: InpEditor, own: float, factor: float | Mapping[str, float]) -> float:
    """Return the file's multiplier, which was `own`."""
    if not isinstance(factor, Mapping):
        if factor != 1:
            editor.set_option("OPTIONS", "DEMAND MULTIPLIER", own * factor)
        return own * factor
    for junction in (name for name in factor if factor[name] != 1):
        for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
            for row in editor.rows(section, junction):
                for base in editor.fields(row)[column : column + 1]:
                    editor.set_field(row, column, float(base) * factor[junction])
    return own


def _write_demands(
    editor: InpEditor, replaced: dict[str, float], extra: dict[str, float], multiplier: float
) -> None:
    flat = editor.new_id("constant")
    editor.add("PATTERNS", [flat, 1.0])
    for junction, demand in replaced.items():
        for row in editor.rows("DEMANDS", junction):
            editor.remove(row)
        editor.add("DEMANDS", [junction, demand / multiplier, flat])
    for junction, flow in extra.items():
        own = editor.fields(editor.rows("JUNCTIONS", junction)[0])[2:4]
        if own and junction not in replaced and not editor.rows("DEMANDS", junction):
            editor.add("DEMANDS", [junction, *own])  # a first line here replaces the junction's
        editor.add("DEMANDS", [junction, flow / multiplier, flat])


def run_exported(working: Working, genes: np.ndarray, case: Case) -> Output:
    """The outcome of `trace_exported`."""
    return trace_exported(working, genes, case).out


def trace_exported(
    working: Working, genes: np.ndarray, case: Case, step: int | None = None
) -> Traced:
    """Simulate the exported file, and order the results as the working model does.

    With a `step` in seconds, its hydraulic time step alone is changed, as a user would change it.
    """
    if isinstance(case, PowerCutCase):
        normal = model_of(designed_text(working, genes, case.normal))
        model, state = case.model.moved_to(normal, Batch(working, genes[None]).state(0, case))
    else:
        editor = InpEditor(designed_text(working, genes, case))
        if step is not None:
            editor.set_option("TIMES", "HYDRAULIC TIMESTEP", clock_text(step))
        model = model_of(editor.result())
        state = model.parameters.default
    notes = {"hourly": True} if case.tank_limits.period else {}
    run = model.trace(
        state, mend=False, most_steps=case.most_steps + 4 * model.usual_steps * bool(step), **notes
    )
    whole, exported = case.model.structure, model.structure
    nodes = np.array([exported.node_index.get(name, -1) for name in whole.nodes])
    links = np.array([exported.link_index.get(name, -1) for name in whole.links])
    junctions, sources = np.split(nodes, [whole.junction_count])
    # By field: the file's column for each of the model's, and the value of what is not built.
    orders = {
        **dict.fromkeys(("head", "highest_head", "age"), (nodes, np.nan)),
        **dict.fromkeys(("flow", "velocity", "highest_velocity"), (links, 0.0)),
        "delivered": (junctions, 0.0),
        "final_head": (sources - exported.junction_count, np.nan),
    }

    def ordered(results: Output | Trace) -> dict[str, Any]:
        return {
            name: np.where(order >= 0, values[:, np.maximum(order, 0)], absent)
            for name, (order, absent) in orders.items()
            if (values := getattr(results, name, None)) is not None and values.shape[1]
        }

    out, trace = run.out._replace(**ordered(run.out)), run.trace._replace(**ordered(run.trace))
    if notes:
        out = out._replace(hourly=out.hourly[:, :, np.maximum(orders["final_head"][0], 0)])
    return run._replace(out=out, trace=trace)
