"""Small changes to designs, made with the layout of the pipes in mind."""

from __future__ import annotations

import numpy as np

from wdnrel.problem.working import Working
from wdnrel.search.linear.pipes import Pipes, pipes_of


def variation_of(working: Working) -> Variation:
    """The tables, kept with the problem."""
    return working.tables("guided variation", lambda: Variation(working))


def neighbours(pipes: Pipes) -> list[np.ndarray]:
    """For each gene, the genes of the pipes that share a node with its own."""
    from scipy import sparse

    structure = pipes.structure
    nodes = np.concatenate([structure.start[pipes.links], structure.end[pipes.links]])
    entries = np.ones(len(nodes)), (np.tile(pipes.gene_of, 2), nodes)
    touches = sparse.csr_array(entries, shape=(len(pipes.sizes), len(structure.nodes)))
    adjacent = (touches @ touches.T).tocsr()
    adjacent.sort_indices()
    rows = np.split(adjacent.indices, adjacent.indptr[1:-1])
    return [row[row != gene] for gene, row in enumerate(rows)]


class Variation:
    """Works on *ranks*: genes renumbered so that each step up is a pipe's next stronger option.

    Any other gene is its own rank, and lies beside the genes before and after it.
    """

    def __init__(self, working: Working) -> None:
        sizes, count = working.genes.sizes, len(working.pipes.sizes)
        self.top, self._each = sizes - 1, np.arange(len(sizes))
        self._by_strength = np.tile(np.arange(sizes.max()), (len(sizes), 1))
        self.at_source, adjacent = np.zeros(len(sizes), dtype=bool), []
        if count:
            pipes, structure = pipes_of(working), working.structure
            self._by_strength[:count, : pipes.rank.shape[1]] = pipes.by_strength
            last_end = np.maximum(structure.start, structure.end)[pipes.links]
            self.at_source[pipes.gene_of[last_end >= structure.junction_count]] = True
            adjacent = neighbours(pipes)
        adjacent += [np.clip([g - 1, g + 1], count, len(sizes) - 1) for g in self._each[count:]]
        self.adjacent = [row if len(row) else np.array([g]) for g, row in enumerate(adjacent)]
        self.rank = np.argsort(self._by_strength, axis=1)
        self._degree = np.array([len(row) for row in self.adjacent])
        self._first = np.cumsum(self._degree) - self._degree
        self._flat = np.concatenate(self.adjacent)

    def ranks(self, genes: np.ndarray) -> np.ndarray:
        return self.rank[self._each, genes]

    def genes(self, ranks: np.ndarray) -> np.ndarray:
        return self._by_strength[self._each, ranks]

    def _beside(self, genes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._flat[
            self._first[genes] + (rng.random(len(genes)) * self._degree[genes]).astype(int)
        ]

    def proposals(self, ranks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random neighbour of each row: one to three steps, a jump, or a part of other rows."""
        count, width = ranks.shape
        rows, changed, draws = np.arange(count), ranks.copy(), rng.random((7, count))
        gene: np.ndarray = np.asarray(rng.integers(width, size=count))
        sign = np.where(draws[0] < 0.5, -1, 1)
        now = ranks[rows, gene]
        sign = np.where(now == 0, 1, np.where(now == self.top[gene], -1, sign))
        jump = (draws[1] * (self.top[gene] + 1)).astype(int)
        changed[rows, gene] = np.where(draws[2] < 0.12, jump, now + sign)
        going = np.ones(count, dtype=bool)
        for chance in draws[3:5]:
            going &= chance < 0.6
            near = rng.random(count) < 0.6
            gene = np.where(near, self._beside(gene, rng), rng.integers(width, size=count))
            changed[rows, gene] += going * np.where(rng.random(count) < 0.3, sign, -sign)
        if len(borrowers := np.flatnonzero(draws[5] < 0.12)):
            donors = rng.integers(count, size=(2, len(borrowers)))
            taken = rng.random((len(borrowers), width)) < 0.4 + draws[6, borrowers, None]
            difference = (ranks[donors[0]] - ranks[donors[1]]) * taken
            differs = difference.any(axis=1)
            changed[borrowers[differs]] = (ranks[borrowers] + difference)[differs]
        return np.clip(changed, 0, self.top)

    def moves(self, ranks: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
        """Up to `most` changes to one design: single steps, then steps of runs of equal pipes."""
        width = len(ranks)
        steps = [(g, s) for g in range(width) for s in (-1, 1) if 0 <= ranks[g] + s <= self.top[g]]
        found: set[tuple[tuple[int, ...], int]] = {((gene,), step) for gene, step in steps}
        for at in rng.permutation(len(steps)):
            gene, step = steps[at]
            found.add((self._run_from(gene, ranks, 1 + rng.geometric(0.15)), step))
            level = ranks[rng.choice(self.adjacent[gene])] - ranks[gene]
            if abs(level) > 1:
                found.add((self._run_from(gene, ranks, rng.geometric(0.4)), int(level)))
        listed = sorted(found)
        changes = np.zeros((min(most, len(listed)), width), dtype=np.int64)
        for row, at in enumerate(rng.permutation(len(listed))[:most]):
            changes[row, list(listed[at][0])] = listed[at][1]
        return np.clip(ranks + changes, 0, self.top) - ranks

    def _run_from(self, gene: int, ranks: np.ndarray, length: int) -> tuple[int, ...]:
        run = [gene]
        for member in run:
            if len(run) >= length:
                break
            run += [
                g
                for g in self.adjacent[member].tolist()
                if ranks[g] == ranks[gene] and g not in run
            ]
        return tuple(sorted(run))
