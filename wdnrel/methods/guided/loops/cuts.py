"""Local optima differ in where each loop is cut; these moves jump from one to another."""

from __future__ import annotations

import numpy as np

from wdnrel.methods.guided.loops.descent import new_basin
from wdnrel.methods.guided.state import Basin
from wdnrel.search.linear.pipes import Pipes


def flow_of(basin: Basin) -> np.ndarray:
    """That of a basin which has been solved."""
    assert basin["flow"] is not None
    return basin["flow"]


def merged_ends(pipes: Pipes) -> tuple[np.ndarray, np.ndarray]:
    """Each link's end nodes, with all reservoirs and tanks as one node."""
    structure = pipes.structure
    count = structure.junction_count
    return np.minimum(structure.start, count), np.minimum(structure.end, count)


def loop_count(pipes: Pipes) -> int:
    """How many independent loops there are, counting paths between sources."""
    structure = pipes.structure
    return max(len(structure.links) - int((pipes.twins >= 0).sum()) - structure.junction_count, 0)


def loops_of(pipes: Pipes, flow: np.ndarray) -> list[np.ndarray]:
    """The decided pipes of each loop that the tree of the greatest flows leaves open."""
    import networkx as nx

    structure, (start, end) = pipes.structure, merged_ends(pipes)
    weight = np.full(len(start), np.inf)
    weight[pipes.links] = np.abs(flow)
    pipe = np.full(len(start), -1)
    pipe[pipes.links] = np.arange(len(pipes.links))
    usable = ~structure.always_closed
    usable[pipes.twins[pipes.twins >= 0]] = False
    tree, parts, chords = nx.Graph(), nx.utils.UnionFind(), []
    for link in np.argsort(-weight, kind="stable"):
        if usable[link] and parts[start[link]] == parts[end[link]]:
            chords.append(link)
        elif usable[link]:
            parts.union(start[link], end[link])
            tree.add_edge(start[link], end[link], link=link)
    loops = []
    for chord in (chord for chord in chords if start[chord] != end[chord]):
        path = nx.bidirectional_shortest_path(tree, start[chord], end[chord])
        links = [chord, *(tree.edges[pair]["link"] for pair in nx.utils.pairwise(path))]
        decided = pipe[links][pipe[links] >= 0]
        if len(decided) > 1:
            loops.append(decided)
    return loops


def perturbed(
    pipes: Pipes, basin: Basin, loops: list[np.ndarray], rng: np.random.Generator
) -> Basin:
    """Widen a loop and choke one of its pipes, likelier one that carries little."""
    mix = basin["mix"].copy()
    lengths = np.array([len(loop) for loop in loops], dtype=float)
    for _ in range(1 + (rng.random() < 0.25)):
        loop = loops[rng.choice(len(loops), p=lengths / lengths.sum())]
        by_flow = loop[np.argsort(np.abs(flow_of(basin)[loop]), kind="stable")]
        odds = 1 / (np.arange(1, len(loop)) + len(loop) / 4)
        place = 1 + rng.choice(len(odds), p=odds / odds.sum())
        genes = pipes.gene_of[loop]
        ranks = pipes.rank[genes, pipes.rounded_up(mix[genes], genes)]
        choked = pipes.gene_of[by_flow[place]]
        wide = np.maximum(ranks, ranks[genes == choked][0]) + 1
        wide = np.minimum(wide, pipes.sizes[genes] - 1)
        wide[genes == choked] = 0
        mix[genes] = 0
        mix[genes, pipes.by_strength[genes, wide]] = 1
    return new_basin(mix, basin["active"], basin["flow"])


def grafted(pipes: Pipes, basin: Basin, donor: Basin, rng: np.random.Generator) -> Basin:
    """Take from another basin one connected region in which their flows differ."""
    from scipy import sparse

    flows = flow_of(basin), flow_of(donor)
    differs = np.abs(flows[0] - flows[1]) > 0.15 * np.maximum(*np.abs(flows))
    structure, nodes = pipes.structure, len(pipes.structure.nodes)
    ends = structure.start[pipes.links[differs]], structure.end[pipes.links[differs]]
    graph = sparse.coo_array((np.ones(differs.sum()), ends), shape=(nodes, nodes))
    labels = sparse.csgraph.connected_components(graph, directed=False)[1][ends[0]]
    mix = basin["mix"].copy()
    if len(labels):
        genes = pipes.gene_of[differs][labels == rng.choice(labels)]
        mix[genes] = donor["mix"][genes]
    return new_basin(mix, basin["active"], basin["flow"])
