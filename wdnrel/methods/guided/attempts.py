"""The attempts that the turns of pipes and of equipment make: perturb a design, and repair it."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.building import MENDABLE
from wdnrel.methods.guided.candidate import NONE
from wdnrel.methods.guided.descent import FEW_PIPES, LAX, descend
from wdnrel.methods.guided.perturbation import perturber_of
from wdnrel.methods.guided.repair import BOLD, GROWING, Repair
from wdnrel.methods.guided.trials import moves_from
from wdnrel.search.allowance import Allowance

_HOPE = 0.005  # of the cost: what a town may yet save around new equipment
_NEXT_CHEAPER = 3  # in a catalogue by flow and head, the very next is often too weak in one


def reroute_pipes(repair: Repair, spend: Allowance, rng: np.random.Generator) -> None:
    """Upset a few works and mend their district."""
    tree, perturber = repair.tree, perturber_of(repair.reader.working)
    node, home, bar, opened = _node_at_stake(repair, rng), repair.save(), repair.merit, NONE
    standing, surcharge = tree.split(repair.design)[node], None
    before = tree.inherits(repair.design, node)  # which is left to an earlier node's turn
    if perturber.paid(genes := np.where(before, repair.reader.working.genes.first, standing)).any():
        if (change := perturber.any(genes, rng)) is None:
            return
        if change.genes is not genes:
            changed = np.where(before, standing, change.genes)
            repair.move_to(tree.with_node(repair.design, node, changed), bar)
        opened, surcharge = tree.throughout(change.opened, node), change.surcharge
        repair.within = node
    lenient = repair.penalty < repair.hard  # and so every reading is dear
    opened = np.union1d(opened, repair.works()) if lenient and node == 0 else opened
    repair.go_back(repair.mend(opened, bar, rng, surcharge, BOLD[:4] if lenient else BOLD) or home)
    repair.within = -1


def _node_at_stake(repair: Repair, rng: np.random.Generator) -> int:
    """More often one that spends much, and less often one that many others follow."""
    tree = repair.tree
    if len(tree) == 1:
        return 0
    capital, parent = repair.capital(repair.design), np.array(tree.parent)
    worth = [sum(tree.weight[node:end]) for node, end in enumerate(tree.end)]
    spent = (capital - capital[parent] * (parent >= 0)) * worth
    odds = np.sqrt(spent.clip(1e-9) / (tree.end - np.arange(len(tree))))
    return int(rng.choice(len(tree), p=odds / odds.sum()))


def _jumped(repair: Repair, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The design with one work other than a pipe bought, dropped or changed; and that gene."""
    reader, layout = repair.reader, repair.reader.working.genes
    for move in moves_from(reader, repair.design, rng):
        if layout.lasting[gene := move.genes[0]] and layout.work[gene] == gene:
            option = int(rng.integers(1, len(move.options)))
            return move.made(reader, repair.design, option), move.genes[:1]
    return repair.design, NONE


def _downsized(repair: Repair, rng: np.random.Generator) -> list[np.ndarray]:
    """The design with one work that is no pipe at each of its next cheaper options.

    A first design often has too much equipment, which was chosen before the pipes were.
    """
    reader, cost = repair.reader, repair.cost()
    for move in moves_from(reader, repair.design, rng):
        if reader.working.genes.lasting[move.genes[0]]:
            designs = (move.made(reader, repair.design, at) for at in range(1, len(move.options)))
            if cheaper := [each for each in designs if repair.cost(each) < cost]:
                return sorted(cheaper, key=repair.cost, reverse=True)[:_NEXT_CHEAPER]
    return []


def _change_in_a_town(repair: Repair, spend: Allowance, rng: np.random.Generator) -> None:
    """A town's trials are dear, so the pipes alone first show whether a change has any hope."""
    home, bar, draw = repair.save(), repair.merit, rng.random()
    if draw > 0.9:
        return descend(repair, repair.penalty, bar, spend, rng, rounds=1)
    hope = (1 + _HOPE) * bar
    for design in (draw < 0.4 and _downsized(repair, rng)) or [_jumped(repair, rng)[0]]:
        repair.go_back(home)
        repair.move_to(design)
        found = repair.mend(repair.works(), hope, rng)
        if found is None and repair.cost() < bar and repair.deficit < MENDABLE:
            found = repair.mend(NONE, hope, rng, rounds=GROWING)
        repair.go_back(found or repair.save())
        if repair.merit < hope or spend.spent:
            break
    if bar <= repair.merit < hope:
        held = np.flatnonzero(repair.tree.split(design != home.design).any(axis=0))[:1]
        descend(repair, repair.penalty, bar, spend, rng, held, rounds=1)


def change_equipment(repair: Repair, spend: Allowance, rng: np.random.Generator) -> None:
    """Buy, drop or change one pump, tank or main, and let all else settle around it."""
    if len(repair.pipes.sizes) > FEW_PIPES and repair.holds:
        return _change_in_a_town(repair, spend, rng)
    working, tree, bar, draw = repair.reader.working, repair.tree, repair.merit, rng.random()
    design, held, perturber = repair.design, NONE, perturber_of(working)
    if rng.random() < (0.1 if repair.holds else 0.7):  # start afresh
        kept = np.zeros(len(working.genes.sizes), dtype=bool)
        kept[: len(repair.pipes.sizes)] = working.pipes.must_be_laid()
        design = np.where(kept, tree.split(design), working.genes.first).ravel()
    elif draw < 0.6:
        design, held = _jumped(repair, rng)
    elif draw < 0.85 and perturber.paid(genes := tree.split(design)[0]).any():
        change = perturber.any(genes, rng) or perturber.undo(genes, rng)
        design, held = (
            tree.with_node(design, 0, change.genes),
            np.flatnonzero(change.genes != genes)[:1],
        )
    repair.move_to(design)
    descend(repair, LAX * repair.scale * 3 ** rng.uniform(0, 1.5), bar, spend, rng, held)
