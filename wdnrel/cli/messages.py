"""Warnings and errors, with flags in place of Python's keywords."""

from __future__ import annotations

import re
import sys

# The library's messages name Python keywords as the cure; these turn them into flags.
_FLAGS = {
    r"columns=\{'diameter': (\d+), 'cost': (\d+)\}": r"--diameter-column \1 --cost-column \2",
    r"columns=\{'roughness': None\}": "--roughness-column none",
    r"columns=\{'(\w+)': ([^{}]+)\}": r"--\1-column \2",
    r"\bcolumns= ": "A --*-column flag ",
    r"\bdiameter_unit=": "--diameter-unit ",
    r"Raise max_(solves|seconds)": r"Raise --max-\1",
    r"\bcrs=|`crs`": "--crs ",
    r"\bcost_per=": "--cost-per ",
    r"\bnew= ": "--new-rate ",
    r"\bper='(\w+)'": r"--per \1",
    r"\bbase_year\b": "--base-year",
    r"\b(decimal|sheet)=": r"--\1 ",
    r"problem = problem\.exempt\(problem\.out_of_reach\(\)\)": "--exempt and their ids",
    r"loadings=\[wr\.Loading\('peak'\)\]": "an --hour",
    r" To set one, give min_pressure as a dict by junction\.": "",
    r"give another path, or delete": "give another --out, or delete",
    r"(--(?:diameter-unit|cost-per|decimal|sheet|crs)) (?=[ .])": r"\1",
}


def say(kind: str, message: object) -> None:
    text = str(message).replace("encoding=", "--encoding ")
    for keyword, flag in _FLAGS.items():
        text = re.sub(keyword, flag, text)
    print(f"wdnrel: {kind}: {text}", file=sys.stderr)
