"""Quirks of EPANET and DEAP that the code works around: first the quirk, then the cure.

If the first half of a test fails after an upgrade, a workaround may no longer be needed.
"""

import concurrent.futures
import ctypes
import math
import random
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pytest
from plain_epanet import Plain, Refused, assert_same, shipped, solved
from small_networks import MIXED, head_loss, mixed_problem, star, two_loop_text, written

import wdnrel as wr
from wdnrel.hydraulics import codes
from wdnrel.hydraulics.inp.text import InpText
from wdnrel.hydraulics.project import Project

CHAIN = """[JUNCTIONS]
A 0 10
B 0 30
[RESERVOIRS]
R 60
[PIPES]
1 R A 1000 200 100
2 A B 1000 200 100 0 {}
[OPTIONS]
UNITS LPS
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_missing_library_is_explained(tmp_path, child_environment):
    script = "import wdnrel; wdnrel.benchmarks.two_loop()"
    environment = child_environment | {"WDNREL_EPANET": str(tmp_path / "none.so")}
    said = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert b"WdnrelError: Cannot load EPANET" in said.stderr and b"WDNREL_EPANET" in said.stderr


def test_import_leaves_the_slow_packages_alone(child_environment):
    command = [sys.executable, "-c", "import sys; from wdnrel import *; print(*sys.modules)"]
    loaded = subprocess.check_output(command, env=child_environment, text=True)
    slow = {"pandas", "matplotlib", "wntr", "epyt", "networkx", "highspy", "scipy.stats"}
    assert "wdnrel" in loaded.split() and not slow & set(loaded.split())


def test_threads_can_open_at_once():
    inp = InpText(shipped("Net3.inp").read_text())

    def diameters(_):
        return Project(inp).values("link", codes.DIAMETER).tolist()

    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert list(pool.map(diameters, range(24))) == [diameters(0)] * 24


def test_closing_twice_and_failing_to_open_are_safe():
    project = Project(InpText(MIXED))
    project.start_solver()
    project.close()
    project.close()
    assert not project.close.alive
    with pytest.raises(wr.InputError, match="undefined node"):
        Project(InpText(MIXED.replace("7 F C", "7 F X")))


def test_a_bad_line_has_only_a_general_code(tmp_path):
    path = written(tmp_path, CHAIN.format("").replace("2 A B", "2 A X"))
    with pytest.raises(Refused, match="200"):
        Plain(path)
    with pytest.raises(wr.InputError, match=r"line 8: .*'2 A X 1000 200 100 0'"):
        wr.Network(path)


@pytest.mark.parametrize(
    ("typed", "head"), [("nan", math.nan), ("200\u00a0000", 60 - head_loss(9))]
)
def test_epanet_misreads_numbers_in_silence(typed, head, tmp_path):
    path = written(tmp_path, star([9], diameter=typed))
    assert solved(path)["J0"] == pytest.approx(head, nan_ok=True)
    with pytest.raises(wr.InputError, match="line 6"):
        wr.Network(path)


def test_epanet_cannot_read_utf16(tmp_path):
    path = tmp_path / "wide.inp"
    path.write_text(star([9]), encoding="utf-16")
    with pytest.raises(Refused):
        solved(path)
    assert len(wr.Network(path).pipes) == 1


def test_links_cannot_be_added_or_retyped_while_solving(tmp_path):
    with Plain(written(tmp_path, CHAIN.format(""))) as project:
        index = ctypes.c_int(1)
        assert project.addlink(b"3", codes.PIPE, b"A", b"B", ctypes.byref(index)) == 262
        assert project.setlinktype(ctypes.byref(ctypes.c_int(1)), codes.CHECK_VALVE, 0) == 262


def test_a_solve_has_the_same_bits_whatever_came_before(tmp_path):
    problem = mixed_problem(written(tmp_path, MIXED))
    draw = random.Random(1)
    options = ["keep", "clean", *((a, d) for a in ("replace", "duplicate") for d in (100, 250))]
    designs = [problem.design({pipe: draw.choice(options) for pipe in "1468"}) for _ in range(20)]
    forwards = [design.solve().head.tolist() for design in designs]
    for link in "6VP8":
        designs[0].solve(closed=[link], demand={"B": 1}, roughness=80)
    assert [design.solve().head.tolist() for design in designs[::-1]] == forwards[::-1]


def test_an_unbalanced_solve_is_a_failure(tmp_path):
    path = written(tmp_path, two_loop_text().replace("[END]", "TRIALS 1"))
    with Plain(path) as project:
        assert project.solve() == codes.UNBALANCED
    design = wr.Problem(path, min_pressure=-1000).design()
    assert not design.solve().converged and not design.feasible
    found = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.1))).assess(design, samples=50)
    assert (found.value, found.failed_solves) == (0, 50)


def test_a_halted_extended_run_is_a_failure(tmp_path):
    path = written(tmp_path, two_loop_text().replace("[END]", "TRIALS 1\nUNBALANCED STOP"))
    assert not wr.Problem(path).design().solve(wr.Loading("day", duration=24)).converged


def test_negative_pressure_is_not_a_failed_solve(tmp_path):
    solution = wr.Problem(written(tmp_path, star([100]))).design().solve()
    assert solution.converged and solution.pressure["J0"] == pytest.approx(60 - head_loss(100))
    assert solution.pressure["J0"] < 0


def test_extra_flow_escapes_patterns_and_the_multiplier(tmp_path):
    text = star([0]) + "DEMAND MULTIPLIER 2\n[PATTERNS]\n1 3\n[DEMANDS]\nJ0 1\nJ0 2\n"
    design = wr.Problem(written(tmp_path, text)).design()
    assert design.solve().delivered["J0"] == pytest.approx(18)
    fire = wr.Loading("fire", multiplier=0.5, extra_flow={"J0": 10})
    assert design.solve(fire).flow["P0"] == pytest.approx(19)


def test_delivery_leaves_out_emitters(tmp_path):
    solution = wr.Problem(written(tmp_path, star([10]) + "[EMITTERS]\nJ0 1\n")).design().solve()
    assert solution.delivered["J0"] == pytest.approx(10)
    assert solution.flow["P0"] == pytest.approx(10 + solution.pressure["J0"] ** 0.5, 1e-3)


@pytest.mark.parametrize("status", ["Open", "CV"])
def test_a_junction_that_is_cut_off_draws_nothing(status, tmp_path):
    plain = solved(written(tmp_path, CHAIN.format("Closed")))
    assert plain["B"] < -1e6 and plain["A"] == pytest.approx(60 - head_loss(40), abs=0.01)
    solution = wr.Problem(written(tmp_path, CHAIN.format(status))).design().solve(closed=["2"])
    assert solution.cut_off == ["B"]
    assert solution.head["A"] == pytest.approx(60 - head_loss(10), abs=1e-3)


def test_a_check_valve_refuses_a_status(tmp_path):
    with Plain(written(tmp_path, CHAIN.format("CV"))) as project:
        assert project.setlinkvalue(2, codes.INITIAL_STATUS, 0.0) == 207


def test_a_control_cannot_reopen_a_closed_link(tmp_path):
    path = written(tmp_path, CHAIN.format("") + "[CONTROLS]\nLINK 2 OPEN AT TIME 0\n")
    with Plain(path) as project:
        project.setlinkvalue(2, codes.INITIAL_STATUS, 0.0)
        project.solve()
        assert project.junctions()["B"] > 0
    assert wr.Problem(path).design().solve(closed=["2"]).flow["2"] == 0


def test_epanets_own_export_is_of_no_use(tmp_path):
    with Plain(written(tmp_path, MIXED)) as project:
        project.saveinpfile(b"saved.inp")
    with pytest.raises(Refused):
        solved(tmp_path / "saved.inp", version="2.2")
    wr.Problem(tmp_path / "network.inp").design().write_inp("ours.inp")
    assert (tmp_path / "ours.inp").read_bytes() == (tmp_path / "network.inp").read_bytes()
    assert_same(solved("ours.inp", version="2.2"), solved("network.inp"), 1e-3)


def test_deap_draws_from_the_global_generator():
    from deap import tools

    before = random.getstate()
    tools.cxUniform([0, 0], [1, 1], 0.5)
    assert random.getstate() != before


@pytest.mark.parametrize("name", ["GA", "NSGA2", "RccGA", "Guided"])
def test_a_search_leaves_global_state_alone(name):
    from deap import creator

    def state():
        return random.getstate(), repr(np.random.get_state()[1:]), dir(creator), np.geterr()

    robustness = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.1)))
    objectives = [wr.Cost(), wr.Todini()] if name == "NSGA2" else None
    before, method = state(), getattr(wr.methods, name)()
    result = wr.optimize(
        wr.benchmarks.two_loop(), objectives, [robustness >= 0.5], method=method, max_solves=8000
    )
    assert result.solves > 0 and state() == before


def test_no_file_is_left_anywhere(tmp_path, monkeypatch):
    folders = [tmp_path / name for name in ("input", "working", "temporary")]
    for folder in folders:
        folder.mkdir()
    path = written(folders[0], MIXED.replace("[END]", "[REPORT]\nSTATUS FULL\nFILE r.txt"))
    monkeypatch.chdir(folders[1])
    monkeypatch.setattr(tempfile, "tempdir", str(folders[2]))
    stamp = folders[0].stat().st_mtime_ns
    result = wr.optimize(
        mixed_problem(path, min_pressure=20),
        method=wr.methods.GA(population=8, generations=2),
        seed=1,
    )
    assert result.success
    assert [list(folder.iterdir()) for folder in folders] == [[path], [], []]
    assert folders[0].stat().st_mtime_ns == stamp


@pytest.mark.skipif(not hasattr(psutil.Process, "io_counters"), reason="no count of writes here")
def test_a_solve_writes_nothing(tmp_path):
    # Negative pressures and a full status report would each be logged at every solve.
    path = written(tmp_path, star([100]) + "[REPORT]\nSTATUS FULL\n")
    design = wr.Problem(path, min_pressure=0).design()
    robustness = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.1)))
    robustness.assess(design, samples=10, workers=1)
    before = psutil.Process().io_counters().write_count
    robustness.assess(design, samples=50_000, workers=1)
    assert psutil.Process().io_counters().write_count - before < 10
