"""Speed and memory, as ratios to references that are measured in the same run.

Takes about two minutes on two idle cores, and exits with 1 if a target is missed. Ratios on one
core use processor time, so they are fair on a busy machine; the others need an idle one. It needs
psutil.
"""

import argparse
import contextlib
import ctypes
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import wdnrel as wr
from wdnrel.hydraulics.library import library
from wdnrel.hydraulics.model import Model

ROBUSTNESS = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
BASE_DEMAND, DIAMETER, HEAD, COLD_START = 1, 0, 10, 10
REPEATS = 3

# Polled, since the system's own record of the peak starts from that of the parent process.
PEAK_MEMORY = """
import concurrent.futures, sys, psutil, wdnrel as wr
robustness = wr.Robustness(wr.Uncertainty(demand=wr.Normal(cv=0.1)))
design, pool = wr.benchmarks.two_loop().design(), concurrent.futures.ThreadPoolExecutor()
job, peak = pool.submit(robustness.assess, design, int(sys.argv[1])), 0
while not job.done():
    concurrent.futures.wait([job], timeout=0.005)
    peak = max(peak, psutil.Process().memory_info().rss)
assert job.result().samples == int(sys.argv[1])
print(peak / 1e6)
"""
START_UP = """
import time
began = time.perf_counter()
import wdnrel as wr
imported = time.perf_counter()
wr.benchmarks.two_loop().design().feasible
print(imported - began, time.perf_counter() - imported)
"""


@numba.njit(nogil=True)
def _bare_loop(project, setter, init, run, read, code, rows, heads, clock):
    for row in range(len(rows)):
        for at in range(rows.shape[1]):
            if row == 0 or rows[row, at] != rows[row - 1, at]:
                setter(project, at + 1, code, rows[row, at])
        init(project, COLD_START)
        run(project, clock.ctypes)
        read(project, HEAD, heads[row].ctypes)


@contextlib.contextmanager
def bare_solver(path, nodes):
    """A function that solves rows of demands or diameters, with nothing but EPANET's own calls."""
    epanet, handle = library(), ctypes.c_void_p()
    pointer, integer = ctypes.c_void_p, ctypes.c_int

    def typed(name, *arguments):
        return ctypes.CFUNCTYPE(integer, pointer, *arguments)(("EN_" + name, epanet))

    def solve(kind, code, rows):
        setter = typed(f"set{kind}value", integer, integer, ctypes.c_double)
        heads, clock = np.empty((len(rows), nodes)), np.zeros(1, dtype=np.int64)
        _bare_loop(handle.value, setter, *calls, code, rows, heads, clock)
        return heads

    calls = (
        typed("initH", integer),
        typed("runH", pointer),
        typed("getnodevalues", integer, pointer),
    )
    epanet.EN_createproject(ctypes.byref(handle))
    assert not epanet.EN_open(handle, os.fsencode(path), os.fsencode(os.devnull), b"")
    for quiet in (b"STATUS NO", b"MESSAGES NO"):
        epanet.EN_setreport(handle, quiet)
    epanet.EN_openH(handle)
    yield solve
    epanet.EN_closeH(handle)
    epanet.EN_close(handle)
    epanet.EN_deleteproject(handle)


@contextlib.contextmanager
def epyt_solver(path):
    """The same through EPyT's methods, on a copy, since EPyT writes beside its file."""
    from epyt import epanet

    def solve(rows):
        for demands in rows:
            network.setNodeBaseDemands(junctions, demands.tolist())
            network.initializeHydraulicAnalysis(COLD_START)
            network.runHydraulicAnalysis()
            heads = network.getNodeHydraulicHead()
        return heads

    with warnings.catch_warnings():
        network = epanet(str(shutil.copy(path, "for_epyt.inp")), display_msg=False)
        warnings.simplefilter("ignore")
        junctions = network.getNodeJunctionIndex()
        network.openHydraulicAnalysis()
        yield solve
        network.closeHydraulicAnalysis()
        network.unload()


def fastest(*jobs, clock=time.process_time, repeats=REPEATS):
    """The least seconds that each job takes, when they run in turns."""
    seconds = np.empty((repeats, len(jobs)))
    for repeat, at in np.ndindex(seconds.shape):
        began = clock()
        jobs[at]()
        seconds[repeat, at] = clock() - began
    return seconds.min(axis=0)


def sampling_speed(name, samples):
    """Rows of (what, value, least, most) for one network."""
    problem = getattr(wr.benchmarks, name)()
    design, structure = problem.design(), problem._working.structure
    design.write_inp("design.inp")
    base = problem.network.junctions["demand"].to_numpy() / structure.demand_multiplier
    demands = base * np.random.default_rng(0).normal(1, 0.1, (samples, len(base)))
    few = demands[: max(samples // 100, 2)]

    def assess(workers):
        return lambda: ROBUSTNESS.assess(design, samples=samples, workers=workers)

    with bare_solver("design.inp", len(structure.nodes)) as bare, epyt_solver("design.inp") as epyt:
        # All three must be solving the same network.
        assert np.allclose(bare("node", BASE_DEMAND, few)[-1], epyt(few), atol=0.01)
        assert np.allclose(
            bare("node", BASE_DEMAND, base[None])[0, : len(base)], design.solve().head
        )
        jobs = assess(1), lambda: bare("node", BASE_DEMAND, demands), lambda: epyt(few)
        ours, floor, methods = 1e6 * fastest(*jobs) / [samples, samples, len(few)]
    one, two = fastest(assess(1), assess(2), clock=time.perf_counter)
    yield f"{name}: microseconds a sample, wdnrel", ours, None, None
    yield f"{name}: microseconds a sample, bare compiled loop", floor, None, None
    yield f"{name}: microseconds a sample, EPyT's methods", methods, None, None
    yield f"{name}: speed against the bare loop", floor / ours, 0.85, None
    yield f"{name}: speed against EPyT's methods", methods / ours, 20, None
    yield f"{name}: two workers against one", one / two, 1.6, None


def share_in_epanet(solves):
    """The time that the bare loop takes over a GA run's designs, against the time of that run."""
    problem, solved, run = wr.benchmarks.hanoi(), [], Model.run

    def search():
        wr.optimize(problem, method=wr.methods.GA(), seed=1, workers=1, max_solves=solves)

    def noting(model, base, *varied, **options):
        if varied and varied[1].shape[1]:
            solved.append(varied[1])
        return run(model, base, *varied, **options)

    with mock.patch.object(Model, "run", noting):
        search()
    diameters = np.vstack(solved)
    problem.design().write_inp("design.inp")
    with bare_solver("design.inp", len(problem._working.structure.nodes)) as bare:
        whole, inside = fastest(search, lambda: bare("link", DIAMETER, diameters))
    yield "hanoi: share of a GA run inside EPANET", inside / whole, 1 / 3, None


def in_new_process(script, *arguments):
    environment = os.environ | {"PYTHONPATH": str(Path(wr.__file__).parent.parent)}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    return [float(word) for word in subprocess.check_output(command, env=environment).split()]


def start_up():
    importing, solving = np.min([in_new_process(START_UP) for _ in range(REPEATS)], axis=0)
    yield "seconds to import wdnrel", importing, None, 1
    yield "seconds from there to the first solve", solving, None, None


def memory(samples):
    few, many = (in_new_process(PEAK_MEMORY, count)[0] for count in (samples // 100, samples))
    yield f"two_loop: peak MB at {samples // 100:,} samples", few, None, None
    yield f"two_loop: peak MB at {samples:,} samples", many, None, None
    yield "two_loop: ratio of the peaks", many / few, None, 1.2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="multiplies every count")
    scale = parser.parse_args().scale
    parts = [
        sampling_speed("hanoi", round(65_536 * scale)),
        sampling_speed("balerma", round(4096 * scale)),
        share_in_epanet(round(50_000 * scale)),
        start_up(),
        memory(round(1e7 * scale)),
    ]
    missed = False
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for what, value, least, most in (row for part in parts for row in part):
            target = f"at least {least:.2f}" if least else f"at most {most:.2f}" if most else ""
            short = not (least or 0) <= value <= (most or np.inf)
            missed |= short
            print(f"{what:<56}{value:>10.2f}  {target}{'  MISSED' * short}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
