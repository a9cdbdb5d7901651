"""What a call, or the command's start, does to the process around it."""

import gc
import pickle
import signal
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import highspy
import pytest
from saved_searches import DATA, SIZES
from scipy.optimize import linprog

import wdnrel as wr


def search(method=None):
    problem = wr.Problem(DATA / "faults" / "highs_after.inp", wr.Size(SIZES), min_pressure=30)
    return wr.optimize(problem, method=method, seed=1, workers=1, max_solves=300)


def highs_runs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(1, 2)
    return highs.run() == highspy.HighsStatus.kOk


def in_a_new_thread(work):
    """HiGHS keeps a pool for each thread that calls it."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


@pytest.mark.filterwarnings("ignore:Unrecognized options")
@pytest.mark.parametrize("method", [wr.methods.Guided, wr.methods.SplitPipe])
def test_highs_takes_any_number_of_threads_after_a_search(method):
    def work():
        assert search(method).success and highs_runs(2)
        assert linprog([1], bounds=[(1, 2)], options={"threads": 3}).success

    in_a_new_thread(work)


def test_a_search_keeps_the_callers_pool_of_highs():
    def work():
        assert highs_runs(2)
        cost = search().best.cost
        assert not highs_runs(3) and highs_runs(2)
        return cost

    assert in_a_new_thread(work) == search().best.cost


CTRL_C_IN_AN_IMPORT = """
import runpy, signal, sys

class Keyboard:
    def find_spec(self, name, *_):
        if name == sys.argv[2]:
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Keyboard())
if sys.argv[1] == "module":
    runpy.run_module("wdnrel", run_name="__main__")
from wdnrel.cli import main
sys.exit(main())
"""


@pytest.mark.parametrize(("way", "during"), [("module", "numpy"), ("script", "numba")])
def test_ctrl_c_while_the_command_loads(way, during, child_environment):
    command = [sys.executable, "-c", CTRL_C_IN_AN_IMPORT, way, during]
    ended = subprocess.run(command, env=child_environment, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "wdnrel: error: interrupted.\n")


def test_the_command_hands_ctrl_c_back():
    from wdnrel.cli import main

    before = signal.getsignal(signal.SIGINT)
    assert main(["assess"]) == 2 and signal.getsignal(signal.SIGINT) is before


def test_every_public_name_is_there():
    assert set(wr.__all__) <= set(dir(wr)) and all(hasattr(wr, name) for name in wr.__all__)
    assert not hasattr(wr, "Sise")


def test_a_wntr_model_leaves_numpy_as_it_was(child_environment):
    script = (
        "import numpy as np, wdnrel as wr; np.random.seed(7); before = np.get_printoptions();"
        "wr.benchmarks.two_loop().design().to_wntr();"
        "print(np.get_printoptions() == before);"
        "print(np.random.rand() == np.random.RandomState(7).rand())"
    )
    said = subprocess.check_output([sys.executable, "-c", script], env=child_environment, text=True)
    assert said == "True\nTrue\n"


def test_a_dropped_problem_closes_its_network_without_waiting_for_the_collector(tmp_path):
    path = tmp_path / "network.inp"
    wr.benchmarks.two_loop().design().write_inp(path)
    path.write_text(f"; a text that no other problem shares\n{path.read_text()}")
    gc.disable()
    try:
        problem = wr.Problem(path, wr.Size(SIZES, ["4"]), min_head=1)
        model = weakref.ref(problem._working.model)
        options = {"seed": 1, "workers": 1, "checkpoint": tmp_path / "search.json"}
        design = wr.optimize(problem, **options).best
        assert design.problem is problem
        del problem
        assert design.problem.design(design.choices) == design and model() is not None
        del design
        assert model() is None
    finally:
        gc.enable()


def test_a_problems_insides_outlive_it():
    working = pickle.loads(pickle.dumps(wr.benchmarks.two_loop()._working))
    owner = working.owner
    assert owner is working.owner and owner._working is working
    assert owner.design() == wr.benchmarks.two_loop().design()
