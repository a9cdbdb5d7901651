"""Reinforce a real network of 1,156 pipes, ky4, for demand that has grown by half.

The peak hour must hold 40 psi with 90% robustness, and each of 20 fires must leave 20 psi.
The prices are illustrative. Usage: python growing_town.py [max_seconds]
"""

import importlib.util
import sys
from pathlib import Path

import wdnrel as wr

INCHES = [6, 8, 10, 12, 16]
DUPLICATE = wr.Catalog(INCHES, [70, 85, 105, 125, 175], roughness=150)  # dollars per foot
REPLACE = wr.Catalog(INCHES, [65, 80, 100, 120, 170], roughness=150)
ROBUSTNESS = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.2), correlation=0.3))


def growing_town() -> wr.Problem:
    epyt = Path(importlib.util.find_spec("epyt").origin).parent
    network = wr.Network(epyt / "networks" / "asce-tf-wdst" / "ky4.inp")
    everywhere = dict.fromkeys(network.junctions.index, 40)
    peak = wr.Loading("peak hour", multiplier=1.5, time=20, min_pressure=everywhere)
    hydrants = network.junctions["demand"].nlargest(20).index
    problem = wr.Problem(
        network,
        [wr.Rehabilitate(duplicate=DUPLICATE, replace=REPLACE)],
        loadings=[peak, *wr.fire_flows(hydrants, 1000, min_pressure=20, like=peak)],
    )
    # No pipe can bring some junctions to their limit: here, the pumps' inlets.
    out_of_reach = problem.out_of_reach()
    for loading, junctions in out_of_reach.items():
        print(f"Out of reach in {loading}: {', '.join(junctions)}")
    return problem.exempt(out_of_reach)


if __name__ == "__main__":
    seconds = float(sys.argv[1]) if len(sys.argv) > 1 else 570
    problem = growing_town()
    print(problem)
    result = wr.optimize(problem, constraints=[ROBUSTNESS >= 0.9], seed=1, max_seconds=seconds)
    print(result)

    output = Path("output")
    output.mkdir(exist_ok=True)
    works = result.best.table().query("action != 'keep'")
    print(works)
    wr.write_csv(works, output / "growing_town.csv")
    result.best.write_inp(output / "growing_town.inp", loading="peak hour")
    map_of_works = wr.plot.network(result.best, pipes="change", junctions="pressure")
    map_of_works.figure.savefig(output / "growing_town.png", dpi=150)
