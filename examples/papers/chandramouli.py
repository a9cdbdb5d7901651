"""Chandramouli and Malleswararao: fuzzy reliability on the two-loop network.

Prints Table 4 beside our values, and draws the front that sweeping a bound on the NRP makes.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import wdnrel as wr

problem, nrp = wr.benchmarks.two_loop(), wr.FuzzyReliability()
sweep = wr.methods.Sweep(bounds=[0.2, 0.3, 0.4, 0.5, 0.6, 0.67, 0.75, 0.8], search=wr.methods.GA())
front = wr.optimize(problem, [wr.Cost(), nrp], method=sweep, seed=0)
print(front.details["bounds"].round(3).to_string(index=False))


def in_inches(*sizes):
    return problem.design({pipe: 25.4 * size for pipe, size in enumerate(sizes, 1)})


# Cost in thousands, NRP, CRR in ten thousands and CURUL. The paper misprints 93 as 930.
TABLE_4 = [
    ("Least cost", in_inches(18, 10, 16, 4, 16, 10, 10, 1), [419, 0.26, 158, 198]),
    ("Abebe and Solomatine", in_inches(18, 14, 14, 1, 14, 1, 14, 12), [424, 0.46, 93, 116]),
    ("Savic and Walters", in_inches(20, 10, 16, 1, 14, 10, 10, 1), [420, 0.25, 168, 209]),
    ("Best for NRP 0.67", front.choose(reliability=0.67), [543, 0.67, 80, 100]),
]
rows = {}
for name, design, published in TABLE_4:
    ratios = nrp.cost_ratio(design) / 1e4, nrp.cost_ratio_per_length(design)
    rows[name, "paper"], rows[name, "wdnrel"] = published, [design.cost / 1e3, nrp(design), *ratios]
print(pd.DataFrame(rows, ["cost", "NRP", "CRR", "CURUL"]).T.round(2).to_string())

ax = wr.plot.front(front, label="wdnrel")
ax.plot(
    [1000 * row[2][0] for row in TABLE_4],
    [row[2][1] for row in TABLE_4],
    "kx",
    label="paper, Table 4",
)
ax.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/chandramouli.png", dpi=150)
