"""The cheapest Hanoi network that is 90% reliable, and the junctions that limit it."""

from pathlib import Path

import wdnrel as wr

problem = wr.benchmarks.hanoi()
robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.10)))

result = wr.optimize(problem, constraints=[robustness >= 0.90], seed=1, max_seconds=45)
print(result)
if not result.success:
    raise SystemExit(result.message)
print(result.best.table())
print(robustness.assess(result.best).nodes.nsmallest(5))

output = Path("output")
output.mkdir(exist_ok=True)
wr.write_csv(result.best.table(), output / "hanoi.csv")
result.best.write_inp(output / "hanoi.inp")
print("Wrote hanoi.csv and hanoi.inp in", output.resolve())
