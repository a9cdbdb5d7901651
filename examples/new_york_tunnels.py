"""Which of New York's tunnels to duplicate for 90% robustness, as in Savic (2005)."""

from pathlib import Path

import wdnrel as wr

problem = wr.benchmarks.new_york_tunnels()
robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.10)))

result = wr.optimize(problem, constraints=[robustness >= 0.90], seed=1, max_seconds=45)
print(result)
if not result.success:
    raise SystemExit(result.message)
table = result.best.table()
print(table[table["action"] != "keep"])

output = Path("output")
output.mkdir(exist_ok=True)
wr.write_csv(table, output / "new_york_tunnels.csv")
result.best.write_inp(output / "new_york_tunnels.inp")
print("Wrote new_york_tunnels.csv and new_york_tunnels.inp in", output.resolve())
