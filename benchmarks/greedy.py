"""The rule that an engineer would try first: buy the most head for the money, and then trim."""

from __future__ import annotations

import numpy as np

import wdnrel as wr
from wdnrel.problem.batch import Batch
from wdnrel.search.linear.pipes import pipes_of
from wdnrel.search.linear.reading import Load, Reader
from wdnrel.search.scoring import Goals
from wdnrel.search.screening import WorkingSet
from wdnrel.search.tree import Duty, Tree


def greedy(problem: wr.Problem) -> wr.Design:
    """Mend the failing loadings, worst first; then shrink each work, dearest first."""
    working = problem.design()._working
    pipes, cases = pipes_of(working), WorkingSet(working.cases)
    price, each = np.where(pipes.valid, pipes.price, np.inf), np.arange(len(pipes.sizes))
    genes = price.argmin(axis=1)
    tree = Tree([Duty(0, Goals(working, (wr.Cost(),), (), 0))])
    reader = Reader(tree, [Load(case, working) for case in working.cases], genes)
    while cases.check(Batch(working, genes[None])) > 0:
        before = genes.copy()
        for case in cases.order:
            while purchase := _best_buy(reader, genes, case, price):
                genes[purchase[0]] = purchase[1]
        if (genes == before).all():
            return wr.Design(working, genes)
    for gene in np.argsort(-price[each, genes], kind="stable"):
        for option in np.argsort(-price[gene], kind="stable"):
            if price[gene, option] < price[gene, genes[gene]]:
                smaller = np.where(each == gene, option, genes)
                if cases.screen(Batch(working, smaller[None]))[0][0] > 0:
                    break
                genes = smaller
    return wr.Design(working, genes)


def _best_buy(reader: Reader, genes: np.ndarray, case: int, price: np.ndarray) -> tuple | None:
    """For a loading's lowest junction, counting no head beyond what it needs."""
    (reading,) = reader(genes, np.arange(len(reader.cases)) == case, False, {})
    margin, effects = reading.margin, reading.effects
    if not (margin < 0).any():
        return None
    row = margin.argmin()
    entries = slice(effects.size[:row].sum(), effects.size[: row + 1].sum())
    gene = effects.gene[entries]
    dearer = price[gene] - price[gene, genes[gene], None]
    rate = np.minimum(effects.change[entries], -margin[row]) / np.where(dearer > 0, dearer, np.inf)
    if not rate.max(initial=0) > 0:
        return None
    at, option = np.unravel_index(rate.argmax(), rate.shape)
    return gene[at], option
