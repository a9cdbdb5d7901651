"""Set the cheapest two-loop design beside the cheapest that survives the loss of any looped pipe.

Pipe 1 is the only link to the reservoir, so no choice of sizes survives its loss.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import wdnrel as wr

plain = wr.benchmarks.two_loop()
outages = wr.pipe_outages(["2", "3", "4", "5", "6", "7", "8"])
tolerant = wr.Problem(plain.network, plain.decisions, min_pressure=30, loadings=[*outages])
designs = {
    "least cost": wr.optimize(plain, seed=1).best,
    "failure-tolerant": wr.optimize(tolerant, seed=1).best,
}

rate = wr.break_rates.su
measures = {
    "cost": wr.Cost(),
    "chance of a year at full pressure": wr.CutSetReliability(rate, order=2),
    "share of demand served": wr.ServedDemand(rate, repair_hours=48),
    "network resilience": wr.NetworkResilience(),
}
comparison = pd.DataFrame(
    {name: {label: m(design) for label, m in measures.items()} for name, design in designs.items()}
)
print(comparison.to_string(float_format="{:.6g}".format))

output = Path("output")
output.mkdir(exist_ok=True)
figure, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
for ax, (name, design) in zip(axes, designs.items(), strict=True):
    table = wr.criticality(design, rate)
    print(f"\nThe {name} design, worst pipes first:\n{table.round(3).to_string()}")
    wr.write_csv(table, output / f"criticality_{name.replace(' ', '_')}.csv")
    wr.plot.network(design, pipes="criticality", labels="pipes", ax=ax)
    ax.set_title(f"{name}: {design.cost:,.0f}")
figure.savefig(output / "surviving_breaks.png", dpi=150)
