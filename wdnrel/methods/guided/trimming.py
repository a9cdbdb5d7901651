"""Leave no work that could be dropped, or made a size smaller."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from wdnrel.methods.guided import building
from wdnrel.methods.guided.state import Search
from wdnrel.methods.guided.steering import sees_everything
from wdnrel.methods.guided.strictness import allow_for_stricter_runs
from wdnrel.search.allowance import allowances
from wdnrel.search.budget import Stop
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.patience import worth_another
from wdnrel.search.run import Run

_MOST_TRIMS = 12
_NEARLY_SPENT = 0.8  # of the budget


def _lesser(run: Run, genes: np.ndarray, gene: int) -> list[int]:
    """Values of a gene that may well cost less: nothing at all, and then the next size."""
    pipes, value = pipes_of(run.working), genes[gene]
    if gene >= len(pipes.sizes):
        near = [run.working.genes.first[gene], value - 1, value + 1]
        return [each for each in dict.fromkeys(near) if 0 <= each < run.working.genes.sizes[gene]]
    price = np.where(pipes.valid[gene], pipes.price[gene], np.inf)
    by_price = np.argsort(price, kind="stable")
    cheaper = by_price[price[by_price] < price[value]].tolist()
    weaker = pipes.by_strength[gene, max(pipes.rank[gene, value] - 1, 0)]
    return list(dict.fromkeys([*cheaper[:1], *cheaper[-1:], *[weaker] * (weaker in cheaper)]))


def _savings(run: Run, design: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """A node, a gene and a value for it, with the greatest saving first."""
    layout, found = run.working.genes, []
    for node, genes in enumerate(run.tree.split(design)):
        bought = layout.lasting & (genes != layout.first)[layout.work]
        changes = [
            (g, value) for g in np.flatnonzero(bought).tolist() for value in _lesser(run, genes, g)
        ]
        tried = np.tile(genes, (1 + len(changes), 1))
        for row, (gene, value) in zip(tried[1:], changes, strict=True):
            row[gene] = value
        own, *others = layout.capital(tried)
        found += [
            (cost - own, node, *c) for cost, c in zip(others, changes, strict=True) if cost < own
        ]
    yield from (each[1:] for each in sorted(found))


def trim(run: Run, state: Search) -> bool:
    """Try each saving on the best design, and keep those that EPANET says still hold."""
    lucky = building.is_lenient(run.working)  # stricter runs may then undo any one saving
    by_table = sees_everything(run.goals) and not run.goals.constraints and not lucky
    if not (run.goals.least_cost and run.archive.feasible):
        return False
    best, spend = run.archive.best, allowances(run.budget, 1, 0.6)[0]
    design = state["design"] = run.archive.genes([0])[0]
    target = [aim for aim in state["target"] if "measure" not in aim and "closed" not in aim]
    own = [aim.copy() for aim in target]
    for aim in own:
        aim.pop("raise", None)
    repair, done = building.opened(run, {**state, "target": own}, warm=False), set()
    for node, gene, value in _savings(run, design):
        genes, home = run.tree.split(repair.design)[node].copy(), repair.save()
        if spend.spent or (node, gene) in done or run.tree.inherits(repair.design, node)[gene]:
            continue
        if value == run.working.genes.declined[gene] and gene == run.working.genes.work[gene]:
            design = run.tree.put_off(repair.design, node, gene)
        else:
            genes[gene] = value
            design = run.tree.with_node(repair.design, node, genes)
        if repair.cost(design) <= repair.cost() and repair.accepts(design):
            if not by_table:
                before = run.archive.best
                if not lucky or allow_for_stricter_runs(repair, copy.deepcopy(own), 0, set()):
                    run.score(run.canonical(design[None]))
                if run.archive.best == before:
                    repair.go_back(home)
                    continue
            done.add((node, gene))
    state["design"] = repair.design
    if done and by_table:
        building.checked(run, state)
    return worth_another(state["notes"], False, _MOST_TRIMS) and run.archive.best < best


def wait(run: Run, state: Search) -> bool:
    """End the search here, unless a good part of its budget is left."""
    budget = run.budget
    if budget.share_spent > _NEARLY_SPENT:
        by_solves = budget.solves > _NEARLY_SPENT * (budget.max_solves - budget.reserved_solves)
        raise Stop("max_solves" if by_solves else "max_seconds")
    return False
