"""Name each limit that a design misses: the loading, the time and the element."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wdnrel.hydraulics.clock import clock_text
from wdnrel.hydraulics.findings import COARSE, LESS_TIGHT, RESTLESS, Finding
from wdnrel.hydraulics.kernel.loop import Output, Trace
from wdnrel.hydraulics.model import TIGHT, TIGHT_ACCURACIES, Traced
from wdnrel.problem.batch import Batch
from wdnrel.problem.cautions import Caution, cautions_of
from wdnrel.problem.export import trace_exported
from wdnrel.problem.loadings.case import Case
from wdnrel.problem.loadings.limits import rounding_of
from wdnrel.problem.loadings.power_cuts import PowerCutCase
from wdnrel.problem.loadings.tank_limits import TANK_LIMITS
from wdnrel.problem.survey import blocks_of, survey
from wdnrel.problem.working import Working
from wdnrel.support.display import amount, listed
from wdnrel.support.workers import Workers

_TIGHT_METRES = 1e-3  # more than a tight solve can differ by, from a warm start and a cold one


class Violation(NamedTuple):
    loading: str
    time: str  # of the worst miss, in the file's simulation
    limit: str
    element: str
    value: float
    required: float
    unit: str


class Inspection(NamedTuple):
    violations: list[Violation]
    cautions: list[Caution]
    sucked: dict[str, np.ndarray]  # by loading, junctions with no limit and a negative pressure


def inspect(
    design: Batch,
    workers: Workers,
    give_up: bool = False,
    tight: np.ndarray | None = None,
    hurried: bool = False,
) -> Inspection:
    """What one design misses in the problem's loadings, and what else the user should know.

    With `give_up`, a run that chatters is a miss, as it is to a search. `tight` is the spare
    head in each loading, if that is known from runs that passed tightly and finely; else NaN.
    If `hurried`, it ends with the first block of loadings in which something is missed.
    """
    working = design.working
    blocks = blocks_of(working.cases, range(len(working.cases)))
    tight = np.full(len(working.cases), np.nan) if tight is None else tight
    tasks = [(design.genes, at, give_up, tight[at]) for at in blocks]
    parts = []
    for part in workers.stream(_inspect_block, working, tasks):
        parts.append(part)
        if hurried and part.violations:
            break
    place = {case.name: at for at, case in enumerate(working.cases)}
    violations = [each for part in parts for each in part.violations]
    return Inspection(
        sorted(violations, key=lambda each: place.get(each.loading, len(place))),
        [each for part in parts for each in part.cautions],
        {name: low for part in parts for name, low in part.sucked.items() if len(low)},
    )


def _inspect_block(
    working: Working, genes: np.ndarray, at: np.ndarray, give_up: bool, known: np.ndarray
) -> Inspection:
    """Of many loadings, only those in which a quick look finds something are traced."""
    design, whole = Batch(working, genes), Inspection([], [], {})
    cases, plain = [working.cases[each] for each in at], np.zeros(len(at), dtype=bool)
    if len(cases) > 1:
        (own,) = survey(design, cases)
        plain = (own.violation == 0) & (own.out.noted == 0) & np.isfinite(own.out.head).all(axis=1)
        plain &= [not case.refinements for case in cases]
        due = np.flatnonzero(plain & ~(known > _TIGHT_METRES))
        for tight in survey(design, cases, due, accuracy=TIGHT, warm=True):
            plain[tight.at] = (tight.violation == 0) & (tight.spare > _TIGHT_METRES)
        for row in np.flatnonzero(plain):
            whole.sucked[cases[row].name] = _sucked(cases[row], own.out.head[row])
    for row in np.flatnonzero(~plain):
        case, finer = cases[row], bool(np.isnan(known[row]))
        for run in runs_to_pass(design, case, give_up, whole.cautions, finer=finer):
            whole.sucked.setdefault(case.name, _sucked(case, run.out.head[0]))
            if design.judge(case, run.out)[0] > 0:
                whole.violations.extend(_name_misses(design, case, run))
                break
    return whole


def _sucked(case: Case, head: np.ndarray) -> np.ndarray:
    ground = case.model.structure.elevation[: len(case.demand)]
    free = np.flatnonzero(np.isinf(case.limits.needed) & (case.limits.floor < ground - 1e-3))
    return free[np.isfinite(head[free]) & (head[free] < ground[free] - 1e-3)]


def runs_to_pass(
    batch: Batch,
    case: Case,
    give_up: bool,
    cautions: list[Caution],
    own: Traced | None = None,
    finer: bool = True,
) -> Iterator[Traced]:
    """At the file's accuracy, which is `own` if that is at hand; at a tight one; as the
    exported file runs if that differs; and at `finer` steps."""
    model, state, working = case.model, batch.state(0, case), batch.working
    own = own or model.trace(state, most_steps=case.most_steps if give_up else np.inf)
    most = max(case.most_steps, 2 * int(own.out.steps[0]))
    cautions += cautions_of(case, own, len(case.closed) > 0)
    yield own
    tighter = [accuracy for accuracy in TIGHT_ACCURACIES if accuracy < model.structure.accuracy]
    runs = (
        (accuracy, model.trace(state, accuracy=accuracy, most_steps=most)) for accuracy in tighter
    )
    reached, tight = next((each for each in runs if _ends(each[1], case)), (None, None))
    if tighter and reached != tighter[0]:
        stated = f"{reached or model.structure.accuracy:g}"
        finding = Finding(LESS_TIGHT if reached else COARSE, "ACCURACY", (stated,))
        cautions.append(Caution(case.name, finding))
    if tight is not None:
        yield tight
    if any(finding.is_mend for finding in own.findings):
        yield model.trace(state, mend=False, most_steps=most)
    # Level controls can amplify even the seepage through candidate links that are not built.
    if case.extended and model.structure.triggers and working.model.inp != working.network._inp:
        exported = trace_exported(working, batch.genes[0], case)
        if exported.out.failed[0] or _ends(exported, case):
            yield exported
        steps = {fine.model.structure.hydraulic_step for fine in case.refinements}
        step = max(steps - {model.structure.hydraulic_step}, default=None)
        if step and not isinstance(case, PowerCutCase):
            exported = trace_exported(working, batch.genes[0], case, step)
            if _ends(exported, case):
                yield exported
    for fine in case.refinements if finer else ():
        run = fine.model.trace(state, most_steps=max(fine.most_steps, most))
        if not give_up and _merely_restless(run, fine):
            stated = clock_text(model.structure.hydraulic_step)
            cautions.append(Caution(case.name, Finding(COARSE, "HYDRAULIC TIMESTEP", (stated,))))
        else:
            yield run


def _merely_restless(run: Traced, case: Case) -> bool:
    """Whether EPANET lost its way among links' states, or chattered, with all served until then."""
    failures = {finding.kind for finding in run.findings if finding.is_failure}
    served = run.trace.head[:-1, : len(case.demand)] >= case.limits.needed
    return not _ends(run, case) and failures <= {RESTLESS} and bool(served.all())


def _ends(run: Traced, case: Case) -> bool:
    return not run.out.failed[0] and run.out.reached[0] >= case.clock.duration


def _name_misses(batch: Batch, case: Case, run: Traced) -> Iterator[Violation]:
    out, trace, findings, begins = run
    loadings = [case.name] * len(trace.seconds)
    if begins is not None and isinstance(case, PowerCutCase):
        loadings = [case.name_at(hour) for hour in begins]
    structure, limits, units = case.model.structure, case.limits, case.model.structure.units
    times = [clock_text(case.clock.start + int(seconds)) for seconds in trace.seconds]
    if out.failed[0]:
        culprits = [name for each in findings if each.is_failure for name in each.elements]
        for name in culprits or ["network"]:
            yield Violation(loadings[-1], times[-1], "convergence", name, np.nan, np.nan, "")
        return
    if out.reached[0] < case.clock.duration:
        yield Violation(loadings[-1], times[-1], "chatter", "network", len(times), np.nan, "steps")
        return
    head = trace.head[:, : structure.junction_count]
    elevation, per_head = structure.elevation[: head.shape[1]], structure.pressure_per_head
    supplied = np.isfinite(head).all(axis=0)
    for junction in np.flatnonzero(~supplied & np.isfinite(limits.floor) & ~limits.dormant):
        name, first = structure.junctions[junction], np.isfinite(head[:, junction]).argmin()
        yield Violation(loadings[first], times[first], "cut off", name, np.nan, np.nan, "")
    pressure, as_head = (head - elevation) * per_head, limits.floor_is_head
    under, over = supplied & (head < limits.floor).any(axis=0), (head > limits.ceiling).any(axis=0)
    slow = (trace.velocity < limits.slowest).any(axis=0) & ~batch.shut(case)[0]
    fast = (trace.velocity > limits.fastest).any(axis=0)
    floor, ceiling = limits.floor + rounding_of(structure), limits.ceiling - rounding_of(structure)
    least, most = (floor - elevation) * per_head, (ceiling - elevation) * per_head
    for limit, missed, values, required, unit in (
        ("min_pressure", under & ~as_head, pressure, least, units.pressure),
        ("min_head", under & as_head, head, floor, units.length),
        ("max_pressure", over, pressure, most, units.pressure),
        ("min_velocity", slow, trace.velocity, limits.slowest, units.velocity),
        ("max_velocity", fast, trace.velocity, limits.fastest, units.velocity),
    ):
        names = structure.links if "velocity" in limit else structure.junctions
        for at in np.flatnonzero(missed):
            step = values[:, at].argmin() if limit.startswith("min") else values[:, at].argmax()
            numbers = float(values[step, at]), round(float(required[at]), 9)
            yield Violation(loadings[step], times[step], limit, names[at], *numbers, unit)
    yield from _name_tank_misses(batch, case, out, trace, loadings, times)


def _name_tank_misses(
    batch: Batch, case: Case, out: Output, trace: Trace, loadings: list[str], times: list[str]
) -> Iterator[Violation]:
    margins, structure = batch.tank_margins(case, out), case.model.structure
    if margins is None:
        return
    ranges = batch.tank_ranges(case)
    required = case.tank_limits.required(ranges, case.loading._is_emergency)[0]
    values = case.tank_limits.behaviour(out, ranges)[0]
    values[2] = np.fmax(values[2], ranges.behaviour(out)[0, 2])
    for kind, tank in zip(*np.nonzero(margins[0] < 0), strict=True):
        limit, node = TANK_LIMITS[kind], structure.junction_count + tank
        step = trace.head[:, node].argmin() if limit == "tank_reserve" else -1
        datum = 0 if limit == "tank_turnover" else ranges.floor[0, tank]
        value, least = (round(float(of[kind, tank] - datum), 9) + 0.0 for of in (values, required))
        name = structure.nodes[node]
        if case.tank_limits.period and limit == "tank_recovery" and not case.tank_limits.recovery:
            limit, value, least = "tank drains", value - least - case.tank_limits.settled, 0.0
        elif case.tank_limits.period and limit == "tank_reserve":
            empty = ranges.bottom[0, tank] - datum <= structure.min_level[tank] + 1e-9
            limit = "tank runs dry" if empty else limit
        yield Violation(
            loadings[step], times[step], limit, name, value, least, structure.units.length
        )


def explain(violations: list[Violation], most: int = 3) -> str:
    """The missed limits and their elements, in words."""
    groups: dict[tuple[str, str], list[Violation]] = {}
    for violation in violations:
        groups.setdefault((violation.loading, violation.limit), []).append(violation)
    sentences = []
    for (loading, limit), group in list(groups.items())[:most]:
        group.sort(key=lambda each: -abs(each.value - each.required))
        kind = "pipe" if "velocity" in limit else "tank" if "tank" in limit else "junction"
        where, worst = listed(kind, [each.element for each in group]), group[0]
        if limit == "convergence":
            said = f"EPANET does not converge at {worst.time}"
            if worst.element != "network":
                said += f", because of {listed('link', [each.element for each in group])}"
        elif limit == "chatter":
            said = f"tanks or pumps chatter, and take {worst.value:,} steps to reach {worst.time}"
        elif limit == "tank drains":
            fall = f"{amount(-worst.value)} {worst.unit}"
            said = f"water is not put back in {where} ({worst.element} falls {fall} each period)"
        elif limit == "tank runs dry":
            said = f"water runs out in {where} ({worst.element} at {worst.time})"
        elif limit == "cut off":
            said = f"no source reaches {where}"
        else:
            value = amount(worst.value, against=worst.required)
            said = (
                f"{limit} is not met at {where} ({worst.element} has {value} "
                f"{worst.unit} against {amount(worst.required, against=worst.value)})"
            )
        sentences.append(f"{said} in loading {loading!r}")
    more = f"; and {len(groups) - most} more" if len(groups) > most else ""
    return "; ".join(sentences) + more
