"""The pages that `Result.report` and `Design.report` write."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import compress, islice
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element

import numpy as np

from wdnrel.errors import InputError
from wdnrel.hydraulics.clock import clock_text
from wdnrel.hydraulics.inp.text import records, split_lines
from wdnrel.plot import charts
from wdnrel.problem.cautions import in_words
from wdnrel.problem.design import Design
from wdnrel.problem.problem import Problem
from wdnrel.problem.violations import explain
from wdnrel.reliability.failure.interruptions import Interruptions
from wdnrel.report import page
from wdnrel.report.maps import maps, works_maps
from wdnrel.report.margins import margins
from wdnrel.report.outages import outages
from wdnrel.report.page import MOST_ROWS, cell, note, tag
from wdnrel.report.reasons import reasons
from wdnrel.report.request import LIMIT_NAMES, aims, prices, request, with_limits_named
from wdnrel.report.service import Hydrants, pressures
from wdnrel.report.supply import Supply, day_figure
from wdnrel.search.record import Record
from wdnrel.support.display import amount, counted, listed
from wdnrel.support.files import output_path, refuse_suffixes, write_whole
from wdnrel.support.workers import Workers

if TYPE_CHECKING:
    import pandas as pd

_MOST_ALTERNATIVES = 12
_CHART_SIZE = (7.0, 4.0)
_MARKS = str.maketrans("#.", "■□")  # of equal width, so that the periods line up
STOPS = {
    "converged": "it stopped finding better designs",
    "generations": "it made the generations asked for; more may find a better design",
    "max_seconds": "its time ran out; a longer search may find a better design",
    "max_solves": "its solves ran out; a longer search may find a better design",
    "interrupted": "it was interrupted; a longer search may find a better design",
    "callback": "it was told to stop; a longer search may find a better design",
    "impossible": "no design can meet the limits",
    "given": "the designs came from another algorithm, and were only confirmed here",
    "error": "a measure raised an error",
}


def write_report(result: Record, path: str | os.PathLike[str], design: Design | None) -> None:
    """Everything on the page comes from the result itself, so a loaded one gives the same page."""
    if design is not None and design not in result.designs:
        raise InputError(
            "A report is about one of result.designs, such as result.choose(), since only those "
            "have been confirmed."
        )
    check_path(result.problem, path)
    row = result._best if design is None else result.designs.index(design)
    design = result.designs[row]
    sections = {
        "What was asked": request(result.problem, aims(result)),
        "Quantities and cost": _quantities(design),
        "Limits and margins": _limits(design),
        "Reliability and other measures": _measures(result, row),
        "Outages from breaks": _outages(result, row),
        "Alternatives": _front(result, row),
        "Operation": _operation(design),
        "Maps": maps(result, row),
        "The search": _search(result),
        "Schedule of works": _schedule(design),
        "Why each work is there": reasons(design),
        "Prices": prices(result.problem),
    }
    write_page(result.problem, path, "Design report", _verdict(result, row), sections)


def write_design_report(
    design: Design,
    path: str | os.PathLike[str],
    storage: float,
    fire: float,
    workers: Any,
    interruptions: Any = None,
) -> list[str]:
    """See `Design.report`, whose hours of storage and of fire these are. Returns the findings."""
    problem, built = design.problem, bool(design.problem.decisions)
    check_path(problem, path)
    if interruptions is not None and not isinstance(interruptions, Interruptions):
        raise InputError("`interruptions` takes a measure, such as wr.Interruptions(break_rate).")
    with Workers(workers) as pool:
        design._inspected(pool)
        by_link = interruptions and interruptions._by_link(interruptions._batch_of(design), pool)
    hydrants = Hydrants(design, workers)
    checks = {name: [*parts] for name, parts in _checks(design, hydrants, storage, fire).items()}
    found = _findings(checks.values())
    sections = {
        "What was assessed": request(problem, {}),
        "Quantities and cost": _quantities(design) if built or problem._working.energy_case else (),
        "Limits and margins": _limits(design),
        "Pressures": pressures(design),
        **checks,
        "Outages from breaks": outages(design, by_link) if by_link else (),
        "Maps": works_maps(design),
        "Schedule of works": _schedule(design) if built else (),
        "Why each work is there": reasons(design),
        "Prices": prices(problem),
        "Each hydrant": hydrants.each(),
    }
    kind = "Design report" if built else "System report"
    write_page(problem, path, kind, [*_met(design), *found], sections)
    return [str(each.text) for each in found]


def findings(design: Design, storage: float, fire: float, workers: Any) -> list[str]:
    """Those of the page, without the wait for its maps or for fires that were not stated."""
    checks = _checks(design, Hydrants(design, workers, quick=True), storage, fire)
    return [str(each.text) for each in _findings(checks.values())]


def _checks(
    design: Design, hydrants: Hydrants, storage: float, fire: float
) -> dict[str, Iterator[Element]]:
    supply = Supply(design)
    return {
        "Fire flow": hydrants.summary(),
        "Tanks and pumps over the day": supply.day(),
        "Storage": supply.storage(storage, hydrants.flows, fire),
        "Firm pumping capacity": supply.pumping(),
    }


def _findings(sections: Iterable[Iterable[Element]]) -> list[Element]:
    """Each has at most one, which comes before its figures."""
    each = ((p for p in parts if p.get("class") in ("met", "missed")) for parts in sections)
    return [found for section in each for found in islice(section, 1)]


def check_path(problem: Problem, path: str | os.PathLike[str]) -> None:
    refuse_suffixes(output_path(path, problem.network._path), (".pdf", ".doc", ".docx"), ".html")


def write_page(
    problem: Problem,
    path: str | os.PathLike[str],
    kind: str,
    verdict: Iterable[Element],
    sections: Mapping[str, Iterable[Element]],
) -> None:
    network = problem.network
    # The file's name alone: the engineer's folders are no business of the client's.
    title = f"{kind}: {PureWindowsPath(network._inp.name).name}"
    lines = split_lines(network._inp.text)
    own = [lines[at].strip() for part, at, words in records(lines) if part == "TITLE" and words]
    body = [tag("h1", title), *[note("\n".join(own))] * bool(own), *verdict]
    for heading, content in sections.items():
        if parts := list(content):
            body.append(tag("section", [tag("h2", heading), *parts]))
    write_whole(path, page.document(title, body), network._path)


def _met(design: Design) -> Iterator[Element]:
    if missed := design._violations:
        yield page.finding(page.sentence(with_limits_named(explain(missed))), False)
    elif design.problem._summary()[1]["limits"] != "none":
        yield page.finding("Every stated limit is met.", True)
    yield from map(note, in_words(design._inspection.cautions))


def not_found(finding: str, message: str) -> Iterator[Element]:
    """The top of the page about a search with no success."""
    yield page.finding(finding, False)
    yield tag("p", page.sentence(message.partition(" To exempt them")[0]))  # a cure in Python


def _money(value: float) -> str:
    return f"{value:z,.2f}"


def _verdict(result: Record, row: int) -> Iterator[Element]:
    if result.success:
        yield page.finding("This design meets every limit and requirement below.", True)
        if result._is_front and len(result.designs) > 1:
            count = len(result.designs)
            yield tag(
                "p", f"It is one of {count:,} compromises between the aims: see Alternatives."
            )
    else:
        said = "No feasible design was found. This page shows the closest; do not build it."
        yield from not_found(said, result.message)
    values = {name: result._value_text(name, row) for name in result._measure_names}
    yield page.facts({name.replace("_", " "): text for name, text in values.items()})


def _quantities(design: Design) -> Iterator[Element]:
    table, units = design.table(), design.problem.network.units
    diameter, length = f"diameter ({units.diameter})", f"length ({units.length})"
    free = table["action"].isin(["keep", "schedule", "control"]) & (table["cost"] == 0)
    rows = []
    for (action, size), group in table[~free].groupby(["action", diameter], dropna=False):
        laid, cost = group[length].sum(), group["cost"].sum()
        run = [f"{laid:,.1f}", _money(cost / laid)] if laid else ["", ""]
        rows.append([action, cell(size), f"{len(group):,}", *run, _money(cost)])
    totals = {"total": design._cost}
    if design._working.statement.energy is not None:
        capital = table["cost"].sum()
        totals = {"capital": capital, "energy, at present value": design._cost - capital} | totals
    rows += [[name, "", "", "", "", _money(cost)] for name, cost in totals.items()]
    yield page.table(["work", diameter, "number", length, f"per {units.length}", "cost"], rows)
    yield note("Costs are in the currency of the prices.")


def _limits(design: Design) -> Iterator[Element]:
    found = margins(design)
    # Ordinary loadings come first, or hundreds of fires would hide them.
    rare = {each.name: each._is_emergency for each in design.problem.loadings}
    if found:
        yield tag("p", "The tightest point under each limit, at mean values, as EPANET solves it.")
        rows = []
        for limit, name in LIMIT_NAMES.items():
            tightest = sorted(
                (m for m in found if m.limit == limit), key=lambda m: (rare[m.loading], m.spare)
            )
            for margin in tightest[:MOST_ROWS]:
                numbers = ["cut off", cell(margin.required), ""]
                if math.isfinite(margin.spare):
                    # A miss too small for three decimals must not pass for none.
                    spare = f"{margin.spare:{'.1e' if -5e-4 < margin.spare < 0 else '+z.3f'}}"
                    numbers[::2] = amount(margin.value, margin.required), spare
                rows.append([f"{name} ({margin.unit})", margin.loading, margin.element, *numbers])
        yield page.table(["limit", "loading", "where", "value", "required", "margin"], rows, 3)
        yield from page.cut_short(len(rows), len(found))
    elif design.feasible:
        yield tag("p", "No limits were set on pressure, head or velocity.")
    solution = design.solve()
    below = np.atleast_2d(solution.pressure < -1e-3)
    if solution.converged and below.any():
        names = list(compress(solution._structure.junctions, np.ravel(below.any(axis=0))))
        yield tag("p", f"Pressure is negative at {listed('junction', names)}.", kind="missed")
    if missed := design._violations:
        yield tag("h3", f"Limits missed: {len(missed):,}")
        worst = sorted(
            missed, key=lambda m: (rare.get(m.loading, True), -abs(m.value - m.required))
        )[:MOST_ROWS]
        rows = [
            [
                LIMIT_NAMES.get(miss.limit, miss.limit) + (f" ({miss.unit})" if miss.unit else ""),
                *(miss.loading, miss.time, miss.element),
                "" if math.isnan(miss.value) else amount(miss.value, miss.required),
                cell(miss.required),
            ]
            for miss in worst
        ]
        yield page.table(["limit", "loading", "time", "id", "value", "required"], rows, 4)
        yield from page.cut_short(len(rows), len(missed))


def _measures(result: Record, row: int) -> Iterator[Element]:
    measures = [each for each in result._request["measures"] if each["name"] != "cost"]
    if "no_node_failure" in result.details:
        chance, breaks = (amount(result.details[k]) for k in ("no_node_failure", "breaks_per_year"))
        stated = {"least probability of no node failure": chance, "breaks a year, in all": breaks}
        yield page.facts(stated)
    elif not measures:
        yield tag("p", "None was asked for: this design is for the stated loadings only.")
    for measure in measures:
        name = measure["name"]
        yield tag("h3", name.replace("_", " "))
        if measure["meaning"]:
            yield tag("p", measure["meaning"].replace("`", ""))
        definition = re.sub(r"\{[^{}]{200,}\}", "<by id>", measure["description"])
        stated = {"definition": definition, "value": result._value_text(name, row)}
        if measure["required"]:
            stated["required"] = "; ".join(measure["required"])
        yield page.facts(stated)
        nodes = result._node_table(name, row)
        if nodes is not None:
            weakest = nodes.sort_values(name, ascending=measure["maximize"], kind="stable").index
            shown = nodes.loc[list(dict.fromkeys([*weakest[:5], *measure["junctions"]]))]
            rows = [
                [junction, amount(value), f"{amount(low)} to {amount(high)}"]
                for junction, value, low, high in shown.itertuples()
            ]
            heading = "weakest junctions" + ", then those with targets" * (len(shown) > 5)
            yield page.table([heading, "value", "95% interval"], rows)
    if any(f"{measure['name']}_samples" in result._columns for measure in measures):
        yield note(
            "Sampled values come from fresh samples that the search never saw. A sampled "
            "requirement counts as met only if its one-sided 95% confidence bound clears the "
            "target, with allowance for the number of designs tried. The intervals cover sampling "
            "error, not error in the model or in the assumed distributions."
        )


def _outages(result: Record, row: int) -> Iterator[Element]:
    for measure in result._request["measures"]:
        if measure.get("by_link") and row == result._best:
            yield from outages(result.best, measure["by_link"])


def _operation(design: Design) -> Iterator[Element]:
    structure = design._working.structure
    day = next((case for case in design._working.cases if case.extended), None)
    if day is None or not (solution := design.solve(day.loading)).converged:
        return
    if solution.tank_level.shape[1] or any(pump in solution.flow for pump in structure.pumps):
        yield day_figure(design, day.loading)


def _search(result: Record) -> Iterator[Element]:
    asked, failed = result._request, result.failed_solves
    yield page.facts(
        {
            "method": asked["method"],
            "seed": str(result.seed),
            "spent": f"{counted(result.solves, 'EPANET solve')} in {result.seconds:,.1f} s"
            + (f"; {failed:,} did not converge, and count as failures" if failed else ""),
            "ended because": STOPS.get(result.stop_reason, result.stop_reason),
            "versions": ", ".join(f"{name} {v}" for name, v in asked["versions"].items()),
        }
    )
    if not result._is_front and len(result._history["step"]) > 1 and result.stop_reason != "given":
        caption = "The search's progress, before confirmation."
        yield page.figure(partial(charts.convergence, result), caption, _CHART_SIZE)


def _front(result: Record, row: int) -> Iterator[Element]:
    if not result._is_front:
        return
    count, names = len(result.designs), result._measure_names
    draw = partial(charts.front, result, mark=result.designs[row])
    caption = f"The front of {counted(count, 'design')}, with this one ringed."
    yield page.figure(draw, caption, _CHART_SIZE)
    shown = sorted({row, *np.linspace(0, count - 1, min(count, _MOST_ALTERNATIVES), dtype=int)})
    rows = (
        ["this design" * bool(at == row), *(amount(result._columns[name][at]) for name in names)]
        for at in shown
    )
    yield page.table(["", *(name.replace("_", " ") for name in names)], rows)
    yield from page.cut_short(len(shown), count)


def _schedule(design: Design) -> Iterator[Element]:
    table = design.table()
    works = table[table["action"] != "keep"]
    # Pipes, tanks and pumps fill different columns, so each kind gets a table.
    filled = works.notna().to_numpy() @ 2 ** np.arange(works.shape[1])
    for _, kind in works.groupby(filled, sort=False):
        shown = kind.dropna(axis="columns")
        if "schedule" in shown:
            yield from _pump_schedules(shown, design._working.structure.start_clock)
            continue
        shown = shown.drop(columns="initial fill", errors="ignore")  # said in words below
        rows = [[*map(cell, row[:-1]), _money(row[-1])] for row in shown.itertuples()]
        yield page.table(["id", *shown.columns], rows, words=2)
        for tank in shown.index[shown["action"] == "new tank"]:
            fill = design.choices[tank]["initial_fill"]
            yield note(f"{tank} starts a normal day with {100 * fill:g}% of its range full.")
    if len(works) < len(table):
        yield note(f"Left as they are: {counted(len(table) - len(works), 'element')}.")


def _pump_schedules(pumps: pd.DataFrame, start_clock: int) -> Iterator[Element]:
    rows = []
    for pump, marks, hours in pumps[["schedule", "hours on"]].itertuples():
        period = hours / max(marks.count("#"), 1)
        runs = [f"{r.start() * period:g} to {r.end() * period:g}" for r in re.finditer("#+", marks)]
        rows.append([pump, marks.translate(_MARKS), ", ".join(runs) or "never", cell(hours)])
    yield page.table(["pump", "schedule", "runs from hour", "hours on"], rows, words=3)
    yield note(
        "A schedule has a mark for each period: filled is on, and empty is off. Hours count from "
        f"the start of the file's simulation, which is at {clock_text(start_clock)} by the clock."
    )
