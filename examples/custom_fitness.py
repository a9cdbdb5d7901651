"""A function of your own, first as a constraint and then as an objective beside cost."""

from pathlib import Path

import wdnrel as wr


@wr.measure(maximize=True)
def pressure_in_a_fire(design):
    """The lowest pressure, in metres, while a hydrant at junction 7 draws 100 m3/h."""
    return design.solve(wr.Loading("fire", extra_flow={"7": 100})).pressure.min()


problem = wr.benchmarks.two_loop()

result = wr.optimize(problem, constraints=[pressure_in_a_fire >= 28], seed=1, max_seconds=20)
print(result)
if not result.success:
    raise SystemExit(result.message)

front = wr.optimize(problem, objectives=[wr.Cost(), pressure_in_a_fire], seed=1, max_seconds=20)
print(front)

output = Path("output")
output.mkdir(exist_ok=True)
result.best.write_inp(output / "custom_fitness.inp")
wr.write_csv(front.table(), output / "custom_fitness_front.csv")
print("Wrote custom_fitness.inp and custom_fitness_front.csv in", output.resolve())
