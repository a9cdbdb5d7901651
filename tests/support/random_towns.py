"""Small towns of loops and dead ends, drawn at random, and a plain EPANET to check fires in."""

import ctypes

import numpy as np
from plain_epanet import PRESSURE, Plain

import wdnrel as wr
from wdnrel.hydraulics.inp.text import InpText

NEW = wr.Catalog([6, 8, 12], [45, 55, 82], roughness=130)
PEAK = wr.Loading("peak", multiplier=1.4)
FLOW, PSI = 500, 20


def town(seed, size=12, valves=0, more="", headloss="H-W"):
    """A pump feeds J0, a tank floats on J3, and some of the links may be reducing valves."""
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(max(0, at - 4), at)), at) for at in range(1, size)]
    ends += [tuple(sorted(rng.choice(size, 2, replace=False))) for _ in range(size // 4)]
    lines = ["[JUNCTIONS]"]
    lines += [
        f"J{at} {rng.uniform(0, 50):.1f} {rng.uniform(5, 40) * (at != 2):.1f}" for at in range(size)
    ]
    lines += [f"V{at} 0 0" for at in range(valves)]
    lines += ["[RESERVOIRS]", "R 0", "[TANKS]", "T 170 10 0 20 40 0", "[PUMPS]", "U R J0 HEAD lift"]
    lines += ["[CURVES]", "lift 700 190", "[PIPES]"]
    reduced, rough = rng.choice(len(ends), valves, replace=False).tolist(), {"H-W": 100, "D-W": 3}
    for at, (start, end) in enumerate(ends):
        to = f"V{reduced.index(at)}" if at in reduced else f"J{end}"
        sizes = f"{rng.integers(300, 2500)} {rng.choice([4, 6, 8])} {rough[headloss]}"
        lines.append(f"P{at} J{start} {to} {sizes} {rng.choice([0, 0, 5])}")
    lines += [f"riser T J3 300 10 {rough[headloss]}", "[VALVES]"]
    taken = {ends[pipe][1]: at for at, pipe in enumerate(reduced)}
    for at, pipe in enumerate(reduced):  # EPANET lets no two of them share an outlet
        kind = "PRV 50" if taken[ends[pipe][1]] == at else "TCV 1"
        lines.append(f"W{at} V{at} J{ends[pipe][1]} 8 {kind}")
    lines += ["[OPTIONS]", "UNITS GPM", f"HEADLOSS {headloss}", "ACCURACY 0.00001", more, ""]
    return wr.Network(InpText("\n".join(lines)))


def hydrants(network):
    return list(network.junctions.query("demand > 0").index)


def fires(network, pipes=None, flow=FLOW, prices=NEW, **limits):
    """Every hydrant that the largest duplicates serve."""
    decisions = [wr.Rehabilitate(pipes, duplicate=prices)]
    every = wr.fire_flows(hydrants(network), flow, PSI, like=PEAK)
    problem = wr.Problem(network, decisions, loadings=every, **limits)
    largest = dict.fromkeys(pipes or network.pipes.index, ("duplicate", 12))
    hopeless = set(problem.design(largest).violations["loading"])
    kept = [fire for fire in every if fire.name not in hopeless]
    return wr.Problem(network, decisions, loadings=[PEAK, *kept], **limits)


def reinforced(problem, seed, count):
    """A design with some duplicates."""
    rng = np.random.default_rng(seed)
    pipes = rng.choice(problem.network.pipes.index, count, replace=False).tolist()
    return problem.design({pipe: ("duplicate", int(rng.choice([6, 8, 12]))) for pipe in pipes})


class PlainFire(Plain):
    """One more demand at a time, with a pattern of its own, and bisection on it."""

    def __init__(self, path):
        super().__init__(path)
        self.addpattern(b"steady")
        self.names = list(self.junctions().index)
        for index in range(1, len(self.names) + 1):
            self.adddemand(index, 0.0, b"steady", b"")

    def pressures(self, flows):
        for scale in (1.0, 0.0):
            for name, flow in flows.items():
                index = self.names.index(name) + 1
                last = self.read("numdemands", index, kind=ctypes.c_int)
                self.setbasedemand(index, last, float(scale * flow / self.read("option", 4)))
            if scale:
                self.solve()
                found = self.junctions(PRESSURE)
        return found

    def fastest(self):
        links = range(1, self.read("count", 2, kind=ctypes.c_int) + 1)
        pipes = [at for at in links if self.read("linktype", at, kind=ctypes.c_int) <= 1]
        return max(self.read("linkvalue", at, 9) for at in pipes)

    def most(self, hydrant, holds):
        low, high = 0.0, 32_000.0
        for _ in range(20):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if holds(self.pressures({hydrant: middle})) else (low, middle)
            )
        return low
