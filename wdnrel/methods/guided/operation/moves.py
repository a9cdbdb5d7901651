"""The changes of a design that a walk tries."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.operation.local_model import Move
from wdnrel.search.run import Run

_MOST_MOVES, _SITES_TRIED = 300, 5  # at one time


def savings(run: Run, genes: np.ndarray) -> np.ndarray:
    """By pipe, what undoing its works would save."""
    prices = run.working.pipes.gene_price
    return np.maximum(prices[np.arange(len(prices)), genes[: len(prices)]] - prices[:, 0], 0)


def moves_from(run: Run, centre: np.ndarray, held: list[int], far: bool) -> list[Move]:
    """To the neighbouring values and, if `far`, to a few that lie further off."""
    rng, pipes, sites = run.rng, len(run.working.pipes.sizes), run.working.genes.sites
    moves: list[Move] = []
    skip = set(held)
    for gene, (value, size) in enumerate(zip(centre.tolist(), run.sizes.tolist(), strict=True)):
        if gene in skip:
            continue
        near = [0] if gene in sites else [value - 1, value + 1, *[0] * (gene < pipes)]
        if far and gene in sites:
            near += rng.integers(1, size, _SITES_TRIED).tolist()
        elif far and gene < pipes:
            near += [rng.integers(max(min(value + 2, size - 1), size // 2), size)]
        elif far:
            leaps = np.round((size / 3) ** rng.uniform(0.2, 1, 2)).astype(int)
            near += (value + leaps * (-1, 1)).clip(0, size - 1).tolist()
        moves += [(gene, int(new)) for new in sorted(set(near)) if 0 <= new < size and new != value]
    return moves


def first_moves(run: Run, centre: np.ndarray, skipped: list[int]) -> list[Move]:
    """To begin a model with. One or two do for a pipe, since its other sizes can be guessed."""
    pipes = range(len(run.working.pipes.sizes))
    moves = moves_from(run, centre, [*pipes, *skipped], far=True)
    for gene in sorted(set(pipes).difference(skipped)):
        value, size = int(centre[gene]), int(run.sizes[gene])
        large = int(run.rng.integers(size // 2, size))
        moves += [(gene, value - 1), (gene, 0)] if value else [(gene, large)]
    return moves


def fewer(run: Run, centre: np.ndarray, moves: list[Move]) -> list[Move]:
    """Of many pipes, those that cost something come first."""
    if len(moves) <= _MOST_MOVES:
        return moves
    genes = np.array(moves)[:, 0]
    is_pipe = genes < len(run.working.pipes.sizes)
    order = run.rng.random(len(genes)) * np.where(is_pipe, 1 + 9 * (centre[genes] == 0), 0.1)
    return [moves[at] for at in np.sort(np.argsort(order)[:_MOST_MOVES])]


def made(run: Run, centre: np.ndarray, moves: list[Move]) -> tuple[list[Move], np.ndarray]:
    """The moves that give another design, and those designs."""
    designs = np.tile(centre, (1 + len(moves), 1))
    for design, (gene, value) in zip(designs[1:], moves, strict=True):
        design[gene] = value
    meant = run.working.genes.canonical(designs)
    real = np.flatnonzero((meant[1:] != meant[0]).any(axis=1))
    return [moves[at] for at in real], designs[1 + real]
