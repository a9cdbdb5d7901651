"""Open and drop 2,000 problems and make ten million solves, watching what the process holds.

Exits with 1 if memory grows by over 5% after the first tenth, or descriptors, threads or temporary
files grow at all. Needs psutil.
"""

import argparse
import contextlib
import os
import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

import wdnrel as wr

STAGES = 10
MOST_GROWTH = 1.05
SEARCH_EVERY = 20


def use_and_drop(text, number, samples):
    """Every problem has a text of its own, so that none shares an open network with another."""
    path = Path("network.inp")
    path.write_text(f"; copy {number}\n{text}")
    catalog = wr.Catalog([150, 300, 450], [20, 50, 130])
    decisions = [wr.Size(catalog, list("1234")), wr.Rehabilitate(list("5678"), duplicate=catalog)]
    problem = wr.Problem(path, decisions, min_pressure=30)
    design = problem.design({"5": ("duplicate", 150)})
    if number % SEARCH_EVERY == 0:
        method = wr.methods.GA(population=10, generations=2)
        design = wr.optimize(problem, method=method, seed=number, checkpoint="run.json").best
        os.remove("run.json")
    design.write_inp("design.inp")
    path.write_text(text.replace("[PIPES]", "[PIPES]\n 9 1 nowhere 1 1 1"))
    with contextlib.suppress(wr.InputError):  # a failed opening must leave nothing behind either
        wr.Network(path)
    robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
    return robustness.assess(design, samples=samples, seed=number).samples


def holdings():
    """Megabytes, descriptors, threads, and files in the temporary and working folders."""
    time.sleep(0.2)  # for the last pool's threads to end
    process = psutil.Process()
    descriptors = process.num_handles() if os.name == "nt" else process.num_fds()
    files = sum(1 for _ in Path().rglob("*"))
    return process.memory_info().rss / 1e6, descriptors, threading.active_count(), files


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--solves", type=float, default=1e7)
    asked = parser.parse_args()
    each, samples = asked.problems // STAGES, round(asked.solves / asked.problems)
    rows, solves = [], 0
    print("  problems      solves          MB descriptors     threads       files")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        tempfile.tempdir = folder
        wr.benchmarks.two_loop().design().write_inp("design.inp")
        text = Path("design.inp").read_text()
        for stage in range(STAGES):
            solves += sum(use_and_drop(text, stage * each + at, samples) for at in range(each))
            rows.append(holdings())
            columns = "".join(f"{value:>12,.0f}" for value in (solves, *rows[-1]))
            print(f"{(stage + 1) * each:>10,}{columns}", flush=True)
    first, last = rows[0], rows[-1]
    flat = last[0] <= MOST_GROWTH * first[0] and all(last[at] <= first[at] for at in (1, 2, 3))
    print("Flat." if flat else "NOT FLAT.")
    return int(not flat)


if __name__ == "__main__":
    sys.exit(main())
