"""Write a saved result and a checkpoint in the current format version, beside this file.

Run it once for each new version. Never make an old version's samples again: they stand for the
files that users have.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from small_networks import MIXED, mixed_problem  # noqa: E402

import wdnrel as wr  # noqa: E402
from wdnrel.search.storage import FORMAT_VERSION  # noqa: E402


def result():
    Path("réseau.inp").write_text(MIXED.replace("school", "école"), encoding="cp1252")
    loadings = [
        wr.Loading("peak", multiplier=1.3),
        wr.Loading("morning", duration=2, tank_levels={"T": 3}),
        *wr.fire_flows(["D"], 15, min_pressure=14),
        *wr.pipe_outages(["2"], min_pressure=20),
    ]
    limits = {"min_pressure": {"B": 48, "C": 43, "D": 48}, "max_velocity": 3}
    problem = mixed_problem("réseau.inp", **limits, loadings=loadings)
    robustness = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.4), wr.Uniform(0.1)))
    method = wr.methods.GA(population=30, generations=10)
    return wr.optimize(problem, None, robustness >= 0.9, method=method, seed=1, workers=1)


def checkpoint(path):
    options = {"method": wr.methods.GA(population=20, generations=10), "seed": 1, "workers": 1}
    problem = wr.Problem(
        "network.inp", wr.Size(wr.Catalog([100, 150, 200], [40, 60, 85])), min_pressure=30
    )
    return wr.optimize(problem, **options, checkpoint=path, callback=lambda news: news.step == 4)


if __name__ == "__main__":
    paths = [HERE / f"{kind}_v{FORMAT_VERSION}.json" for kind in ("result", "checkpoint")]
    if any(path.exists() for path in paths):
        sys.exit(f"There are samples of version {FORMAT_VERSION} already.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        found = result()
        found.save(paths[0])
        print(found, found.best.choices, sep="\n")
        wr.load(paths[0]).problem.design().write_inp("network.inp")
        print(checkpoint(paths[1]))
