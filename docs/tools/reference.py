"""Write docs/reference.md from the docstrings. Usage: python docs/tools/reference.py"""

import dataclasses
import functools
import inspect
import operator
import re
from pathlib import Path

import wdnrel as wr
from wdnrel.api.phasing import Phases
from wdnrel.hydraulics.units import Units
from wdnrel.plot.exploring import Map
from wdnrel.problem.designs import Designs, Solutions
from wdnrel.problem.solution import Solution
from wdnrel.reliability.failure.cut_sets import CutSetAssessment
from wdnrel.reliability.failure.isolation import Isolation
from wdnrel.reliability.sampling.assessment import Assessment
from wdnrel.search.progress import Progress

PAGE = Path(__file__).parents[1] / "reference.md"
OPENING = """<!-- docs/tools/reference.py writes this from the docstrings; edit those. -->

# Reference

Every public name, as `wr.<name>` after `import wdnrel as wr`; `help()` gives the same text.
Numbers are in the INP file's units, ids are strings, and a limit or a distribution is one number or
a dict by id. `measure(design)` is a measure's value, and `measure >= x` or `measure <= x` is a
constraint. `__version__` is the release.
"""
# A name falls under the first heading with a word that begins its module's path.
SUBJECTS = {
    "Networks and problems": "problem.network problem.problem hydraulics",
    "Prices": "problem.prices",
    "Decisions": "problem.decisions",
    "Loadings": "problem.loadings problem.future",
    "Designs": "problem.design problem.solution",
    "Uncertain inputs": "reliability.sampling.dist reliability.sampling.unc",
    "Break rates": "reliability.failure.breaks",
    "Measures": "problem.measure reliability",
    "Plans over time": "problem.future problem.growth_table api.planning",
    "Searches and results": "api search",
    "Methods": "methods",
    "Pictures and tables": "plot support",
    "Ready problems": "benchmarks",
    "Errors": "errors",
}
# Users get these from the library, and never make them.
RETURNED = [Units, wr.Design, Solution, Designs, Solutions, Assessment, CutSetAssessment]
RETURNED += [Isolation, wr.Result, wr.Plan, Phases, Progress, Map]


def public_names():
    for name in wr.__all__:
        value = getattr(wr, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        elif name != "__version__":
            yield name, value


def subject_of(value):
    if value is wr.Plan:  # beside `plan`, whose anchor it shares
        return "Plans over time"
    module = value.__module__.removeprefix("wdnrel.")
    return next(
        title for title, starts in SUBJECTS.items() if module.startswith((*starts.split(),))
    )


def signature(function):
    """Without the annotations, and with long defaults cut short."""

    class Shown(str):
        __repr__ = str.__str__

    def plain(parameter):
        default = parameter.default
        if default is not parameter.empty:
            rates = {repr(getattr(wr.break_rates, n)): n for n in wr.break_rates.__all__}
            text = (
                f"break_rates.{rates[repr(default)]}" if repr(default) in rates else repr(default)
            )
            default = Shown(re.sub(r"^(\(.{16}[^ ]*) .{20,}( \S+\))$", r"\1 ...,\2", text))
        return parameter.replace(annotation=parameter.empty, default=default)

    given = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(each) for each in given if each.name != "self"]))


def prose(value):
    """A docstring in NumPy's style, as Markdown."""
    text = (inspect.getdoc(value) or "").replace("``", "`")
    summary, *sections = re.split(r"^(\w+)\n-+\n", text, flags=re.MULTILINE)
    yield summary.strip()
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        rows = [f"| {title} | |", "|---|---|"]
        for names, meaning in re.findall(r"^(\S.*)\n((?:\n* +.*\n?)+)", body, re.MULTILINE):
            named = ", ".join(f"`{name}`" for name in names.partition(" : ")[0].split(", "))
            items = (" ".join(item.split()) for item in re.split(r"\n +- ", meaning))
            rows.append(f"| {named} | {'<br>• '.join(items)} |")
        yield "\n".join(rows)


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("wdnrel")]
    names = dict.fromkeys(name for base in own for name in vars(base))
    fields = {f.name for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else ()
    for name in names:
        member = inspect.getattr_static(kind, name)
        scores = name == "__call__" and kind is wr.Evaluator
        if (name.startswith("_") and not scores) or name in fields:
            continue
        called = kind.__name__.lower() + f".{name}" * (not scores)
        if isinstance(member, property | functools.cached_property):
            yield f"**`{called}`**: {next(prose(member))}"
        elif inspect.isfunction(member):
            summary, *tables = prose(member)
            yield f"**`{called}{signature(member)}`**: {summary}"
            yield from tables


def entry(name, value):
    yield f"### {name}"
    made = inspect.isfunction(value) or (inspect.isclass(value) and value not in RETURNED)
    if made and subject_of(value) != "Errors":
        yield f"`{name}{signature(value)}`"
    yield from prose(value)
    if isinstance(getattr(value, "maximize", None), bool):
        yield f"{'More' if value.maximize else 'Less'} is better."
    if inspect.isclass(value):
        yield from members(value)


def reference():
    named = dict(public_names()) | {kind.__name__: kind for kind in RETURNED}
    index, entries = ["| Subject | Names |", "|---|---|"], []
    for title in SUBJECTS:
        own = [(name, value) for name, value in named.items() if subject_of(value) == title]
        own.sort(key=operator.itemgetter(0))
        links = (f"[`{name}`](#{name.lower().replace('.', '')})" for name, _ in own)
        index.append(f"| {title} | {', '.join(links)} |")
        entries += [f"## {title}", *(part for pair in own for part in entry(*pair))]
    return "\n\n".join([OPENING.strip(), "\n".join(index), *entries]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
