"""Ways to upset a few works, so that mending finds another answer for their district."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wdnrel.methods.guided.variation import neighbours
from wdnrel.problem.working import Working
from wdnrel.search.linear.pipes import pipes_of

_SMALLEST_DISTRICT, _LARGEST_DISTRICT = 15, 150  # genes
_MOST_UNDONE = 8
_LONGEST_DETOUR = 4.0  # times the price of the works that it could replace


class Perturbation(NamedTuple):
    genes: np.ndarray
    opened: np.ndarray  # the genes that may then be chosen anew
    surcharge: np.ndarray | None = None  # by gene: a factor on its prices, for the first choice


def perturber_of(working: Working) -> Perturber:
    """The tables, kept with the problem."""
    return working.tables("perturber", lambda: Perturber(working))


class Perturber:
    """A *work* is a gene that costs more than its cheapest option."""

    def __init__(self, working: Working) -> None:
        self._pipes = pipes = pipes_of(working)
        self._adjacent = neighbours(pipes)
        self._price = np.where(pipes.valid, pipes.price, np.inf)
        self._cheapest, self._each = self._price.argmin(axis=1), np.arange(len(pipes.sizes))
        structure = pipes.structure
        self._usable = ~structure.always_closed
        self._usable[pipes.twins[pipes.twins >= 0]] = False
        self._ends = np.minimum([structure.start, structure.end], structure.junction_count)
        self._gene_of = np.full(len(structure.links), -1)
        self._gene_of[pipes.links] = pipes.gene_of
        # Conductance for each unit of length, which compares pipes along a route.
        self._first = pipes.links[np.searchsorted(pipes.gene_of, self._each)]
        self._bore = pipes.strength * structure.length[self._first, None] ** (1 / pipes.exponent)

    def paid(self, genes: np.ndarray) -> np.ndarray:
        """By gene, what could be saved on it."""
        return self._price[self._each, genes[: len(self._each)]] - self._price.min(axis=1)

    def district(self, seeds: list[int], size: int, rng: np.random.Generator) -> np.ndarray:
        """The seeds and about `size` genes around them, the nearer mostly first."""
        found = dict.fromkeys(seeds)
        edge = list(found)
        while edge and len(found) < size + len(seeds):
            for other in self._adjacent[edge.pop(int(len(edge) * rng.random() ** 2))].tolist():
                if other not in found:
                    found[other] = None
                    edge.append(other)
        return np.array(list(found))

    def _around_a_work(
        self, genes: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A district, and the works in it from the one at its centre outwards."""
        paid = self.paid(genes)
        seed = int(rng.choice(len(paid), p=np.sqrt(paid) / np.sqrt(paid).sum()))
        size = int(np.exp(rng.uniform(np.log(_SMALLEST_DISTRICT), np.log(_LARGEST_DISTRICT))))
        district = self.district([seed], size, rng)
        return district, district[paid[district] > 0]

    def any(self, genes: np.ndarray, rng: np.random.Generator) -> Perturbation | None:
        """One of the four; there must be a work."""
        kinds = (self.retune, self.undo, self.strengthen, self.reroute)
        return kinds[rng.integers(len(kinds))](genes, rng)

    def retune(self, genes: np.ndarray, rng: np.random.Generator) -> Perturbation:
        """Change nothing, and choose again in a district."""
        return Perturbation(genes, self._around_a_work(genes, rng)[0])

    def undo(self, genes: np.ndarray, rng: np.random.Generator) -> Perturbation:
        """Take a few neighbouring works away, and make them dearer for a while."""
        district, works = self._around_a_work(genes, rng)
        undone = works[: min(rng.geometric(0.35), _MOST_UNDONE)]
        changed, surcharge = genes.copy(), rng.lognormal(0, 0.1, len(self._each))
        changed[undone] = self._cheapest[undone]
        surcharge[undone] *= rng.uniform(1, 3)
        return Perturbation(changed, district, surcharge)

    def weaken(self, genes: np.ndarray, rng: np.random.Generator) -> Perturbation:
        """Make one work a size smaller."""
        district, (work, *_) = self._around_a_work(genes, rng)
        changed, pipes = genes.copy(), self._pipes
        changed[work] = pipes.by_strength[work, max(pipes.rank[work, genes[work]] - 1, 0)]
        return Perturbation(changed, district)

    def strengthen(self, genes: np.ndarray, rng: np.random.Generator) -> Perturbation:
        """Make a run of works larger, so that others beyond them can go."""
        district, works = self._around_a_work(genes, rng)
        grown, changed, pipes = works[: rng.geometric(0.25)], genes.copy(), self._pipes
        rank = np.minimum(pipes.rank[grown, genes[grown]] + 1, pipes.sizes[grown] - 1)
        changed[grown], surcharge = pipes.by_strength[grown, rank], np.ones(len(self._each))
        surcharge[grown] = rng.uniform(0, 0.7)
        return Perturbation(changed, district, surcharge)

    def reroute(self, genes: np.ndarray, rng: np.random.Generator) -> Perturbation | None:
        """Take a work away, and build the cheapest way round it instead, if there is one."""
        district, works = self._around_a_work(genes, rng)
        work = works[0]
        enough = self._bore >= self._bore[work, genes[work]] * rng.uniform(0.4, 1.0)
        enough[self._each, self._pipes.by_strength[self._each, self._pipes.sizes - 1]] = True
        option = np.where(enough, self._price, np.inf).argmin(axis=1)
        now = genes[: len(option)]
        option = np.where(enough[self._each, now], now, option)
        outlay = np.maximum(self._price[self._each, option] - self._price[self._each, now], 0)
        route = self._way_round(work, outlay * rng.lognormal(0, 0.5, len(outlay)), rng)
        built = [gene for gene in route if option[gene] != now[gene]]
        if not built or outlay[built].sum() > _LONGEST_DETOUR * self.paid(genes)[works[:5]].sum():
            return None
        changed, surcharge = genes.copy(), np.ones(len(self._each))
        changed[built], changed[work] = option[built], self._cheapest[work]
        surcharge[built], surcharge[work] = rng.uniform(0.3, 1), 3
        return Perturbation(
            changed, np.union1d(district, self.district(route, len(route), rng)), surcharge
        )

    def _way_round(self, work: int, outlay: np.ndarray, rng: np.random.Generator) -> list[int]:
        """The genes on the cheapest path between a work's ends; all sources are one node."""
        from scipy import sparse

        links = np.flatnonzero(self._usable & (self._gene_of != work))
        # Long ways lose head too, so each metre has a price even where nothing need be built.
        length, gene = self._pipes.structure.length, self._gene_of[links]
        per_metre = (
            self._price[work][np.isfinite(self._price[work])].max() / length[self._first[work]]
        )
        cost = (
            np.where(gene >= 0, outlay[gene], 0) + 0.02 * rng.random() * per_metre * length[links]
        )
        order = np.argsort(-cost)  # of parallel links, the cheapest comes last and stands
        ends = np.sort(self._ends[:, links[order]], axis=0).T.tolist()
        between = dict(zip(map(tuple, ends), order.tolist(), strict=True))
        nodes, weights = self._ends.max() + 1, cost[list(between.values())] + 1e-9
        graph = sparse.csr_array((weights, tuple(np.array(list(between)).T)), shape=(nodes, nodes))
        start, node = self._ends[:, self._first[work]].tolist()
        before = sparse.csgraph.dijkstra(graph, False, start, return_predecessors=True)[1]
        route = []
        while before[node] >= 0:
            route.append(int(gene[between[min(node, before[node]), max(node, before[node])]]))
            node = before[node]
        return [each for each in route if each >= 0]
