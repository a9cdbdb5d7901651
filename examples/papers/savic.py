"""Savic (2005): robust design of the New York Tunnels, with demand CV 10%.

Prints the paper's findings beside ours, and draws Figures 3 and 4 in one. It takes some minutes.
The full-sampling baselines are in benchmarks/published_methods.py, and Anytown has its own example.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import wdnrel as wr

ALPHAS = {0.9: 1.5, 0.95: 2.0, 0.99: 2.8}
problem, demand = wr.benchmarks.new_york_tunnels(), wr.Normal(cv=0.1)
robustness = wr.Robustness(wr.Uncertainty(demand=demand), samples=100_000)

inches = {"15": 120, "16": 84, "17": 96, "18": 84, "19": 72, "21": 72}
murphy = problem.design({pipe: ("duplicate", size) for pipe, size in inches.items()})
print(f"Robustness of Murphy's design: paper 34.6%, wdnrel {robustness(murphy):.1%}")
tunnels = {str(pipe): wr.Uniform(0.1) for pipe in range(1, 22)}
margin = wr.HeadMargin(wr.Uncertainty(demand=demand, roughness=tunnels), 1.5)
print("Significant inputs, paper:  demand 9, 11, 16, 17, 18, 19, 20; roughness 13, 14")
found = pd.DataFrame(margin.significant_inputs(murphy)).groupby(0)[1].agg(", ".join)
print("Significant inputs, wdnrel:", "; ".join(f"{kind} {ids}" for kind, ids in found.items()))

front = wr.optimize(problem, [wr.Cost(), robustness], method=wr.methods.RobustNSGA2(), seed=0)
ax, table = plt.subplots(layout="constrained")[1], front.table().query("cost < 70e6")
ax.plot(100 * table.robustness, table.cost / 1e6, ".", color="grey", label="RobustNSGA2")
rows = {target: {"paper's alpha": alpha} for target, alpha in ALPHAS.items()}
for method, marker in (
    (wr.methods.Integration, "o"),
    (wr.methods.RccGA, "s"),
    (wr.methods.SafetyMargin, "^"),
):
    points = []
    for target, row in rows.items():
        result = wr.optimize(problem, None, robustness >= target, method=method(), seed=0)
        if "alpha" in result.details:
            row["our alpha"] = result.details["alpha"]
        row[f"{method.__name__} (M)"] = result.best.cost / 1e6
        points.append((100 * result.table().robustness[0], result.best.cost / 1e6))
    ax.plot(*zip(*points, strict=True), marker + "-", fillstyle="none", label=method.__name__)
print(pd.DataFrame(rows).T.rename_axis("target").round(2).to_string())

ax.set(xlabel="robustness (%)", ylabel="cost (millions)")
ax.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/savic.png", dpi=150)
