"""MO-CMA-ES with EPANET: cost against network resilience, on two-loop and Hanoi.

Prints the least costs of Tables 1 and 2 beside ours, and draws the fronts of Figures 3 and 5. The
paper's limit of 2 m/s is left out: on Hanoi, pipe 1 runs at 6.8 m/s even at the largest size. Its
6.046 M for Hanoi is under the cheapest design known to be feasible in EPANET, 6.081 M.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import wdnrel as wr

CASES = {
    "Two-loop": (wr.benchmarks.two_loop(), 419_000, 3_670),
    "Hanoi": (wr.benchmarks.hanoi(), 6_046_000, 12_481),
}
rows, axes = {}, plt.subplots(1, 2, figsize=(11, 4), layout="constrained")[1]
for ax, (name, (problem, cost, evaluations)) in zip(axes, CASES.items(), strict=True):
    objectives = [wr.Cost(), wr.NetworkResilience()]
    front = wr.optimize(problem, objectives, method=wr.methods.MOCMAES(), seed=0)
    history = front.history
    rows[name] = {
        "paper's least cost": cost,
        "our least cost": round(front.best.cost),
        "paper's evaluations": evaluations,
        "our solves until then": int(history.solves[history.cost.idxmin()]),
        "designs on our front": len(front.designs),
    }
    wr.plot.front(front, ax=ax).set_title(name)
print(pd.DataFrame(rows).to_string())
Path("output").mkdir(exist_ok=True)
plt.savefig("output/mo_cma_es.png", dpi=150)
