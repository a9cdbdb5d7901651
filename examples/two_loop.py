"""The cheapest two-loop network that keeps 30 m at every junction 90% of the time."""

from pathlib import Path

import wdnrel as wr

# For your own network: wr.Problem("town.inp", [wr.Size(wr.read_catalog("prices.csv"))], ...).
problem = wr.benchmarks.two_loop()
robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.10)))

result = wr.optimize(problem, constraints=[robustness >= 0.90], seed=1, max_seconds=45)
print(result)
if not result.success:
    raise SystemExit(result.message)
print(result.best.table())

output = Path("output")
output.mkdir(exist_ok=True)
wr.write_csv(result.best.table(), output / "two_loop.csv")
result.best.write_inp(output / "two_loop.inp")
print("Wrote two_loop.csv and two_loop.inp in", output.resolve())
