"""Isolation valves: tables of them, and the decision to add more.

A valve stands at one end of a link. It is open until a pipe breaks, so EPANET never sees it.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from wdnrel.errors import InputError, listing
from wdnrel.hydraulics.inp.edit import InpEditor
from wdnrel.hydraulics.model import Model
from wdnrel.hydraulics.structure import Structure
from wdnrel.problem.decisions.decision import Decision, Part
from wdnrel.problem.decisions.grids import ids_or_all, scope
from wdnrel.support.by_id import as_id, number_or_dict, positions, spread
from wdnrel.support.display import listed
from wdnrel.support.tables.table import is_table, read_table

Valves = tuple[tuple[str, str], ...] | None  # (link, node); a link that is itself a valve has ""


def checked_valves(given: Any, where: str = "isolation_valves") -> Valves:
    """From a valve layer in WNTR's format or a file like it, pairs, or the file's valve links."""
    if given is None:
        return None
    if "setting" in getattr(given, "columns", ()) and given.index.name == "valve":
        given = given.index  # rows of `Network.valves`
    if is_table(given) or isinstance(given, Mapping):
        kind = f"{where}: a table of 'link' and 'node'"
        table = read_table(given, kind, {"link": ["pipe"]}, {"node": ["junction"]})
        nodes = (table.text(row, "node") for row in table.rows)
        given = zip(table.ids("link"), nodes, strict=True)
    if not isinstance(given, Iterable):
        raise InputError(f"{where} takes a table of 'link' and 'node', not {given!r}.")
    pairs = (e if isinstance(e, tuple | list) and len(e) == 2 else (e, "") for e in given)
    return tuple(sorted({(as_id(link, where), as_id(node, where)) for link, node in pairs}))


def valved_ends(structure: Structure, valves: Valves, where: str) -> np.ndarray:
    """Links x (start, end): where the valves stand."""
    pairs, valved = valves or (), np.zeros((len(structure.links), 2), dtype=bool)
    links = positions([link for link, _ in pairs], structure.link_index, "link", where)
    astray = []
    for at, (link, node) in zip(links.tolist(), pairs, strict=True):
        ends = structure.nodes[structure.start[at]], structure.nodes[structure.end[at]]
        if node in ends or not (node or structure.is_pipe[at]):
            valved[at, int(node == ends[1])] = True
        else:
            beside = f"beside node {node!r}" if node else "with no node"
            joins = f"that link joins {ends[0]!r} and {ends[1]!r}"
            astray.append(f"link {link!r} {beside}, but {joins}")
    if astray:
        raise InputError(f"{where} puts a valve on {listing(astray, 20)}; name one of those.")
    return valved


@dataclass(frozen=True)
class AddValves(Decision):
    """Choose whether to put an isolation valve at each end of each of `pipes` (default: all).

    Every measure of the problem then uses the design's own valves, which are `Design.valves`. In a
    design made by hand, a valve is ``{"P-7 at J-3": True}``.

    Parameters
    ----------
    existing
        The valves that are there now, as `Interruptions` takes `isolation_valves`.
    cost
        Of one valve: a number, or a dict by pipe.
    """

    existing: Any
    _: KW_ONLY
    cost: float | Mapping[str, float]
    pipes: Iterable[str] | None = None

    def __post_init__(self) -> None:
        self._set(
            existing=checked_valves(self.existing, "AddValves") or (),
            cost=number_or_dict(self.cost, "AddValves(cost=)", least=0),
            pipes=ids_or_all(self.pipes, "pipe", "AddValves"),
        )

    def _plan(self, structure: Structure, editor: InpEditor) -> ValvePart:
        names = structure.pipes if self.pipes is None else self.pipes
        pipes = positions(names, structure.pipes, "pipe", "AddValves")
        cost = spread(self.cost, structure.pipes, True, "pipe", "AddValves(cost=)")
        if missing := [structure.pipes[pipe] for pipe in pipes[np.isnan(cost[pipes])]]:
            raise InputError(
                f"AddValves has no cost for {listed('pipe', missing)}; give each one, or name "
                "the others as `pipes`."
            )
        links = np.flatnonzero(structure.is_pipe)[pipes]
        row, side = np.nonzero(~valved_ends(structure, self.existing, "AddValves")[links])
        nodes = np.where(side, structure.end[links[row]], structure.start[links[row]])
        places = zip(links[row].tolist(), nodes.tolist(), strict=True)
        offered = [(structure.links[link], structure.nodes[node]) for link, node in places]
        return ValvePart(self.existing, offered, cost[pipes[row]])

    def _describe(self) -> str:
        return f"add valves on {scope(self.pipes, 'pipe')}, to the {len(self.existing):,} there"


class ValvePart(Part):
    """A gene for each end that is `offered`, which is 1 where it gets a valve."""

    def __init__(self, existing: Valves, offered: list[tuple[str, str]], price: np.ndarray) -> None:
        self._existing, self._offered, self._price = existing, offered, price
        self._genes = {f"{link} at {node}": gene for gene, (link, node) in enumerate(offered)}
        self._names = list(self._genes)
        self.sizes, self.parameters = np.full(len(offered), 2), np.zeros(0, dtype=np.int64)

    def attach(self, model: Model) -> None:
        structure = model.structure
        self.existing = valved_ends(structure, self._existing, "AddValves")
        links = positions((link for link, _ in self._offered), structure.link_index, "link", "")
        nodes = positions((node for _, node in self._offered), structure.node_index, "node", "")
        self.ends = 2 * links + (structure.end[links] == nodes)  # by gene, in `existing.flat`

    def moves(self, *_: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return iter(())  # no solve would show a difference

    def elements_of(self, name: str, genes: np.ndarray) -> list[str]:
        return [self._offered[self._genes[name]][0]]

    def prices(self) -> np.ndarray:
        return self._price[:, None] * [0, 1]

    def values(self, genes: np.ndarray) -> np.ndarray:
        return np.zeros((len(genes), 0))

    def cost(self, genes: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(genes * self._price).sum(axis=1)

    def encode(self, choices: dict[str, Any]) -> np.ndarray:
        genes = np.zeros(len(self.sizes), dtype=np.int64)
        for name in choices.keys() & self._genes.keys():
            if (choice := choices.pop(name)) not in (True, False):
                raise InputError(f"The valve on {name} is True or False, not {choice!r}.")
            genes[self._genes[name]] = choice
        return genes

    def choices(self, genes: np.ndarray) -> dict[str, Any]:
        return {self._names[gene]: True for gene in np.flatnonzero(genes)}

    def rows(self, genes: np.ndarray) -> dict[str, dict[str, Any]]:
        built = np.flatnonzero(genes)
        return {self._names[g]: {"action": "add valve", "cost": self._price[g]} for g in built}

    def export(self, genes: np.ndarray, editor: InpEditor) -> None:
        """An INP file has no place for them."""
