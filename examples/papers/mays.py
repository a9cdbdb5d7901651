"""Mays et al. (1989), chapter 14: cut sets, chance constraints and split pipes.

Prints Tables 14.1.4 and 14.3.6 beside our values, and draws Figure 14.2.2 for the two-loop
network, in place of the chapter's own, and the cost of each improvement measure.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import wdnrel as wr

left, right = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")[1]

print("14.1: continuous diameters (in) under cut-set reliability")
TABLE_14_1_4 = {
    1: ([36, 14.4, 13.15, 12.8, 31.73, 25.3, 21.3, 36, 36, 12.93, 11.76, 11.13, 36, 12.1], 622_470),
    2: ([36, 22.69, 15.95, 17.77, 27.07, 21.07, 35.79, 20.29,
         29.4, 13.98, 11.68, 35.13, 20.39, 9.77], 651_690),
}  # fmt: skip
problem, columns = wr.benchmarks.fourteen_pipe(), {}
for order, (diameters, cost) in TABLE_14_1_4.items():
    limits = [
        wr.CutSetReliability(wr.break_rates.su, order, combine="sum") >= 0.8,
        wr.CutSetReliability(wr.break_rates.su, order, "worst_node", combine="sum") >= 0.95,
    ]
    result = wr.optimize(problem, None, limits, method=wr.methods.Continuous(starts=1), seed=0)
    columns[f"order {order}", "paper"] = [*diameters, cost]
    for name, design in (("continuous", result.details["continuous"]), ("rounded", result.best)):
        sizes = [design.choices[str(pipe)] for pipe in range(1, 15)]
        columns[f"order {order}", name] = [*sizes, design.cost]
print(pd.DataFrame(columns, [*range(1, 15), "cost"]).round(1).to_string())

print("\n14.2: continuous cost of the two-loop network, by alpha = beta")
UNCERTAIN = {
    "demand, CV 10%": wr.Uncertainty(demand=wr.Normal(cv=0.1)),
    "roughness, sd 5": wr.Uncertainty(roughness=wr.Normal(sd=5)),
    "required pressure, sd 1.5 m": wr.Uncertainty(min_pressure=wr.Normal(sd=1.5)),
}
problem, method = wr.benchmarks.two_loop(), wr.methods.Continuous(starts=1)
costs = pd.DataFrame(index=pd.Index([0.5, 0.75, 0.9, 0.99], name="alpha = beta"))
for name, uncertainty in UNCERTAIN.items():
    limits = [wr.ChanceMargin(uncertainty, level) >= 0 for level in costs.index]
    results = [wr.optimize(problem, None, limit, method=method, seed=0) for limit in limits]
    costs[name] = [result.details["continuous_cost"] for result in results]
print(costs.round().to_string())
costs.plot(ax=left, marker="o", ylabel="cost", title="Chance constraints")


def table_14_3_5(demand):
    """The flows for any design demands. The chapter omits node 3's demand from link 2."""
    q = {int(node): flow for node, flow in demand.items()}
    to_6, to_8, round_to_8 = q[6] / 2 + q[9] / 4, q[8] / 6 + q[9] / 4, 5 * q[8] / 6 + q[9] / 4
    flows = {2: q[3] + to_6, 4: to_6, 5: to_6, 6: q[5] + to_8, 7: to_6, 8: q[7] + round_to_8}
    flows |= {9: to_8, 10: q[9] / 2, 11: round_to_8, 12: q[9] / 2}
    return flows | {1: q[2] + flows[2] + flows[4], 3: q[4] + flows[6] + flows[8]}


def table_14_3_4(inches):
    sizes = [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
    thousandths = [26, 23, 23, 20, 12, 6, 14, 14, 14, 17, 17, 20, 23, 26]
    return thousandths[sizes.index(round(inches))] / 1000


print("\n14.3: split pipes on the grid")
TABLE_14_3_6 = {
    "base": [337.5, 55.7, 7.621],
    "A": [359.1, 65.4, 6.755],
    "B": [359.7, 65.5, 6.744],
    "C": [360.4, 65.8, 6.775],
    "D": [354.4, 67.7, 7.111],
}
rows = {}
for name, published in TABLE_14_3_6.items():
    method = wr.methods.SplitPipe(
        flows=table_14_3_5,
        uncertainty=wr.Uncertainty(demand=wr.Normal(cv=1.188)),
        break_variance=wr.break_rates.BreakRate(table_14_3_4, per="km", diameter_unit="in"),
        **({} if name == "base" else {"target": 0.65, "improvement": name}),
    )
    result = wr.optimize(wr.benchmarks.nine_node_grid(), method=method, seed=0)
    found = 100 * result.details["no_node_failure"], result.details["breaks_per_year"]
    rows[name, "paper"], rows[name, "wdnrel"] = published, [result.best.cost / 1000, *found]
    if name != "base":
        rounds = result.details["rounds"]
        right.plot(100 * rounds.no_node_failure, rounds.cost, ".-", label=f"measure {name}")
headings = ["cost (thousands)", "no node failure (%)", "breaks a year"]
print(pd.DataFrame(rows, headings).T.round(2).to_string())

right.set(xlabel="worst probability of no node failure (%)", ylabel="cost", title="Split pipes")
right.legend()
Path("output").mkdir(exist_ok=True)
plt.savefig("output/mays.png", dpi=150)
