"""Small towns with valves, and the outages in them by NetworkX."""

import networkx as nx
import numpy as np
import pandas as pd
from failure_networks import inp


def town(seed, size=10, loops=4, valved=0.35, closed=0.0):
    """Junctions, pipes and valves. T is a tank in half of them."""
    rng = np.random.default_rng(seed)
    nodes = ["R", *(f"J{at}" for at in range(size))]
    junctions = [(name, rng.integers(0, 15), rng.choice([0, 1, 2, 5])) for name in nodes[1:-1]]
    junctions.append((nodes[-1], 5, 3))
    ends = [(nodes[rng.integers(max(0, at - 3), at)], nodes[at]) for at in range(1, len(nodes))]
    ends += [tuple(map(str, rng.choice(nodes, 2, replace=False))) for _ in range(loops)]
    ends += [("T", nodes[-2])] * (seed % 2)
    pipes = [
        (f"P{at}", *pair, rng.integers(200, 900), rng.choice([100, 150]), 100, 0, status)
        for at, pair in enumerate(ends)
        for status in ["Closed" if at >= size and rng.random() < closed else "Open"]
    ]
    valves = [(pipe[0], node) for pipe in pipes for node in pipe[1:3] if rng.random() < valved]
    return junctions, pipes, valves


def text(junctions, pipes):
    has_tank = any("T" in pipe[1:3] for pipe in pipes)
    return inp(junctions, pipes, tank="T 50 5 0 10 30" * has_tank)


def table(valves):
    return pd.DataFrame(list(valves), columns=["link", "node"])


def shut_off(pipes, valves, burst):
    """The pipes and nodes that a break takes out."""
    graph = nx.Graph()
    graph.add_node(burst)
    for name, *ends, _, _, _, _, status in pipes:
        if status != "Closed" or name == burst:
            graph.add_edges_from((name, end) for end in ends if (name, end) not in valves)
    return nx.node_connected_component(graph, burst)


def dry(junctions, pipes, valves, burst):
    graph = nx.Graph([("source", "R"), ("source", "T")])
    graph.add_edges_from(
        (pipe[0], end) for pipe in pipes for end in pipe[1:3] if pipe[7] != "Closed"
    )
    graph.remove_nodes_from(shut_off(pipes, valves, burst))
    return {row[0] for row in junctions} - nx.node_connected_component(graph, "source")


def shares(junctions, pipes, valves):
    """By pipe, the share of the demand that its break cuts off."""
    demand = pd.Series({name: demand for name, _, demand in junctions})
    lost = {p[0]: demand[list(dry(junctions, pipes, valves, p[0]))].sum() for p in pipes}
    return pd.Series(lost) / demand.sum()


def outages(junctions, pipes, valves):
    """A year, at one break a km."""
    return shares(junctions, pipes, valves) @ pd.Series({p[0]: p[3] / 1000 for p in pipes})
