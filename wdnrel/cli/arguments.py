"""The commands and their flags."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any, NoReturn

import wdnrel as wr

LIMITS = ("min_pressure", "max_pressure", "min_velocity", "max_velocity")
# Flags that some commands lack, and that all may ask about.
_ABSENT = (
    *LIMITS,
    *("catalog", "pipes", "new_pipes", "duplicate", "fixed_cost", "outages", "outage_pressure"),
    *("fire_flow", "fire_pressure", "hydrants", "skip_hydrants", "exempt", "crs", "correlation"),
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise wr.InputError(f"{message}. See `{self.prog} --help`.")


def parser() -> argparse.ArgumentParser:
    whole = _Parser(prog="wdnrel", description="Design a water network, or assess one.")
    whole.add_argument("--version", action="version", version=f"wdnrel {wr.__version__}")
    commands = whole.add_subparsers(dest="command", required=True)
    for name, purpose, add_flags in (
        ("design", "find the cheapest pipes; write the INP file, the table and a report", _design),
        ("plan", "find what to build now, and what can wait until growth is known", _plan),
        ("assess", "judge a network as it stands; with --out, write a report on it", _assess),
        ("fire", "list what each hydrant can deliver", _fire),
        ("renew", "rank pipes by the outages they cause; choose renewals and valves", _renew),
        ("isolate", "list the valves to shut for one burst, and who goes without", _isolate),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}. Numbers are in the network's units.",
            allow_abbrev=False,
        )
        command.add_argument("network", type=Path, help="an EPANET INP file")
        add, said = command.add_argument, "a folder for the results"
        add("--out", type=Path, metavar="DIR", required=name in ("design", "plan"), help=said)
        add("--encoding", metavar="NAME", help="the network's code page, such as cp1251")
        add("--workers", type=int, metavar="N", help="default: all cores")
        if name in ("design", "fire"):
            add("--crs", metavar="CODE", help="the map's system, such as EPSG:3089, for GeoJSON")
        said = "multiplies the file's demands, such as 1.4"
        add("--growth", type=float, metavar="TIMES", help=said)
        said = "judge this moment alone; default: the whole simulation, with fires at its peak"
        add("--hour", type=float, metavar="H", help=said)
        command.set_defaults(**dict.fromkeys(_ABSENT))
        add_flags(command)
    return whole


def _design(command: argparse.ArgumentParser) -> None:
    prices = command.add_argument_group("prices")
    _add_prices(prices, required=True)
    said = "keep each pipe for nothing, or lay a new one beside it; default: size every pipe"
    prices.add_argument("--duplicate", action="store_true", help=said)
    _add_goals(command, prices)


def _plan(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("years and futures").add_argument
    said = "a table of 'year' and 'growth', perhaps by 'future' and by 'junction' or 'tag'"
    add("--futures", type=Path, metavar="FILE", required=True, help=said)
    said = "in which to build, such as 0 10 20"
    add("--years", type=float, nargs="+", metavar="YEAR", required=True, help=said)
    said = "today, such as 2025, if years are those of the calendar"
    add("--base-year", type=float, metavar="YEAR", default=0, help=said)
    add("--interest-rate", type=float, metavar="R", required=True, help="such as 0.04")
    said = "the most to spend in each of those years; what is unspent is carried over"
    add("--budgets", type=float, nargs="+", metavar="X", help=said)
    prices = command.add_argument_group("prices", "Each pipe is kept, or gets a new one beside it.")
    _add_prices(prices, required=True)
    said = "pipes that are drawn in the file, and are not there until they are sized and built"
    prices.add_argument("--new-pipes", nargs="+", metavar="ID", help=said)
    command.set_defaults(duplicate=True)
    _add_goals(command, prices)


def _add_goals(command: argparse.ArgumentParser, prices: Any) -> None:
    said = "a price for each duplicate, whatever its length"
    prices.add_argument("--fixed-cost", type=float, metavar="X", help=said)
    _add_limits(command.add_argument_group("limits"), required=True)
    _add_fires(command.add_argument_group("fires"), required=False)
    add = command.add_argument_group("outages").add_argument
    add("--outages", nargs="*", metavar="ID", help="close each pipe in turn, or each of these")
    said = "the minimum pressure meanwhile; default: --min-pressure"
    add("--outage-pressure", type=float, metavar="X", help=said)
    said = "the least chance, such as 0.95, that all junctions keep the minimum pressure"
    _add_uncertainty(command).add_argument("--reliability", type=float, metavar="P", help=said)
    _add_search(command)


def _add_search(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("search").add_argument
    add("--max-seconds", type=float, metavar="S", help="default: until it stops improving")
    add("--max-solves", type=float, metavar="N", help="a ceiling on EPANET's solves")
    add("--checkpoint", action="store_true", help="save progress in DIR, and resume from it")


def _assess(command: argparse.ArgumentParser) -> None:
    _add_prices(command.add_argument_group("prices"), required=False)
    _add_limits(command.add_argument_group("limits"), required=False)
    _add_fires(command.add_argument_group("fires"), required=False)
    add = command.add_argument_group("what tanks must hold").add_argument
    said = "of the busiest day's mean demand; default: 24"
    add("--storage-hours", type=float, metavar="H", default=24, help=said)
    add("--fire-hours", type=float, metavar="H", default=2, help="of the fire flow; default: 2")
    add = _add_uncertainty(command).add_argument
    add("--samples", type=float, metavar="N", help="default: 10000, or fewer if they are slow")


def _fire(command: argparse.ArgumentParser) -> None:
    fires = command.add_argument_group("fires")
    _add_fires(fires, required=True)
    fires.add_argument("--max-velocity", type=float, metavar="X", help="in all pipes")
    _add_exempt(fires)


def _renew(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("breaks").add_argument
    said = "breaks a year for each unit of length: a number, or a table of 'pipe' and 'rate'"
    add("--break-rate", metavar="X|FILE", required=True, help=said)
    add("--per", metavar="UNIT", help="that unit, such as km or mi, if no heading says")
    add("--new-rate", type=float, metavar="X", help="that of a pipe that is replaced")
    add("--repair-hours", type=float, metavar="H", default=24, help="default: 24")
    said = "a table of 'junction' and 'customers'; default: the demand"
    add("--customers", type=Path, metavar="FILE", help=said)
    said = "count those cut off, and not those under a limit"
    add("--graph-only", action="store_true", help=said)
    _add_valves(command)
    prices = command.add_argument_group("prices of replacement and of valves")
    _add_prices(prices, required=False)
    prices.add_argument("--valve-cost", type=float, metavar="X", help="of one new valve")
    said = "the most to spend; default: find the curve of hours against money"
    prices.add_argument("--budget", type=float, metavar="X", help=said)
    _add_limits(command.add_argument_group("limits"), required=False)
    _add_search(command)
    command.add_argument("--seed", type=int, metavar="N", default=0, help="default: 0")


def _isolate(command: argparse.ArgumentParser) -> None:
    command.add_argument("pipe", help="the id of the pipe that has burst")
    _add_valves(command)
    command.add_argument("--min-pressure", type=float, metavar="X", help="default: 0")


def _add_valves(command: argparse.ArgumentParser) -> None:
    add = command.add_mutually_exclusive_group().add_argument
    said = "a table of 'link' and 'node'; default: each pipe can be closed on its own"
    add("--valves", type=Path, metavar="FILE", help=said)
    said = "the network's own valves are the isolation valves"
    add("--valve-links", action="store_true", help=said)


def _add_fires(group: Any, required: bool) -> None:
    """Where fires are all that a command is about, their flags have plain names too."""
    add = group.add_argument
    for flag, plain, said in (
        ("--fire-flow", "--flow", "drawn at each hydrant in turn, on top of the demand"),
        ("--fire-pressure", "--min-pressure", "the least at the hydrant and where there is demand"),
    ):
        add(flag, *[plain] * required, type=float, metavar="X", required=required, help=said)
    add("--hydrants", nargs="+", metavar="ID", help="default: every junction with demand")
    said = "junctions to leave out of those"
    add("--skip-hydrants", nargs="+", action="extend", metavar="ID", help=said)


def _add_uncertainty(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("uncertainty")
    for kind in ("demand", "roughness"):
        said = f"each {kind} is normal, with this coefficient of variation, such as 0.1"
        group.add_argument(f"--{kind}-cv", type=float, metavar="CV", help=said)
    said = "between demands, from 0 (independent) to 1 (they move together); default: show both"
    group.add_argument("--correlation", type=float, metavar="R", help=said)
    command.add_argument("--seed", type=int, metavar="N", default=0, help="default: 0")
    return group


def _add_prices(group: Any, required: bool) -> None:
    add = group.add_argument
    add("--catalog", type=Path, metavar="FILE", required=required, help="a CSV file or a workbook")
    add("--pipes", nargs="+", metavar="ID", help="the pipes to be paid for; default: all")
    add("--diameter-unit", metavar="UNIT", help="such as mm or in, if the list does not say")
    add("--cost-per", metavar="UNIT", help="such as m or ft, if the list does not say")
    add("--decimal", metavar="MARK", help="'.' or ',', for numbers such as 1,234")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--catalog-encoding", metavar="NAME", help="the list's code page")
    for name in ("diameter", "cost", "roughness"):
        said = "a heading, or a position from 1" + ", or 'none'" * (name == "roughness")
        add(f"--{name}-column", metavar="COLUMN", help=said)


def _add_limits(group: Any, required: bool) -> None:
    add = group.add_argument
    said = "at junctions with demand"
    add("--min-pressure", type=float, metavar="X", required=required, help=said)
    add("--max-pressure", type=float, metavar="X", help="at all junctions")
    for end in ("min", "max"):
        add(f"--{end}-velocity", type=float, metavar="X", help="in all pipes")
    _add_exempt(group)


def _add_exempt(group: Any) -> None:
    said = "junctions with no minimum pressure"
    group.add_argument("--exempt", nargs="+", action="extend", metavar="ID", help=said)
