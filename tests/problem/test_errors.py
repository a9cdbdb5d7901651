"""Mistakes that people make, and what they are told."""

import os

import pandas as pd
import pytest
from scipy import stats
from small_networks import MIXED, SIZES, star, two_loop_text, written

import wdnrel as wr

DEMAND = wr.Uncertainty(demand=wr.Normal(cv=0.1))
ROBUSTNESS = wr.Robustness(DEMAND)
INCHES = wr.Catalog([6, 8, 12, 24], [1, 2, 3, 4])


def two_loop(*decisions, **limits):
    return wr.Problem(wr.benchmarks.two_loop().network, decisions or wr.Size(SIZES), **limits)


def robustness_under(**uncertain):
    return wr.Robustness(wr.Uncertainty(**uncertain))(two_loop(min_pressure={"2": 30}).design())


def correlated(rows):
    names = list("234")
    return wr.Uncertainty(wr.Normal(cv=0.1), correlation=pd.DataFrame(rows, names, names))


MISTAKES = {
    "missing.inp: no such file": lambda: wr.Network("missing.inp"),
    "missing.csv: no such file": lambda: wr.read_catalog("missing.csv"),
    "missing.json: no such file": lambda: wr.load("missing.json"),
    "path of a wdnrel result": lambda: wr.load(3),
    "a WNTR model or an EPyT object, not int": lambda: wr.Network(3),
    "unknown pipe '9'.*Choose from: 1, 2": lambda: two_loop(wr.Size(SIZES, ["9"])),
    "unknown junction '1'": lambda: two_loop(min_pressure={"1": 30}),
    "unknown id '11'": lambda: two_loop().design({"11": 100}),
    "unknown link 'x'": lambda: two_loop().design().solve(closed=["x"]),
    "unknown junction 'x'": lambda: robustness_under(demand={"x": wr.Normal(cv=0.1)}),
    "cannot be 6.*in mm.*100": lambda: two_loop().design({"1": 6}),
    "more than one decision": lambda: two_loop(wr.Size(SIZES), wr.Size(SIZES, ["1"])),
    "Did you mean 'worst_node'": lambda: wr.Robustness(DEMAND, "worst-node"),
    "Did you mean 'sobol'": lambda: wr.Robustness(DEMAND, sampling="Sobol"),
    "look like inches.*diameter_unit='in'": lambda: two_loop(wr.Size(INCHES)),
    "roughness of 0.1 does not suit": lambda: two_loop(wr.Size(wr.Catalog([300], [1], 0.1))),
    "after cleaning of 12 does not suit": lambda: two_loop(wr.Rehabilitate(clean=(130, 12))),
    "For 95%, write 0.95": lambda: ROBUSTNESS >= 95,
    "junction '2'.*write 0.9": lambda: ROBUSTNESS >= {"2": 90},
    "for 10%, write 0.1": lambda: wr.Normal(cv=10),
    "with >= or <=": lambda: ROBUSTNESS > 0.9,
    "not a truth value": lambda: 0.8 <= ROBUSTNESS <= 0.9,
    "takes a distribution": lambda: wr.Uncertainty(demand=0.1),
    "around 1, but its median is 100": lambda: wr.Uncertainty(stats.norm(100, 10)),
    "around 1, but its median is 0": lambda: wr.Uncertainty(stats.norm(0, 0.1)),
    "applies to no junction": lambda: robustness_under(demand={}),
    "positive semi-definite": lambda: correlated([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]),
    "give the Problem a min_pressure": lambda: ROBUSTNESS(two_loop().design()),
    "no value at junction '3'": lambda: wr.optimize(
        two_loop(min_pressure={"2": 30}), None, ROBUSTNESS.__ge__({"3": 0.9})
    ),
    "No number of samples": lambda: wr.optimize(two_loop(min_pressure=1), None, ROBUSTNESS >= 1),
    "put @wr.measure above": lambda: wr.optimize(two_loop(), [lambda design: 1]),
    "nothing to choose": lambda: wr.optimize(wr.Problem(two_loop().network)),
    "workers must be at least 1": lambda: wr.optimize(two_loop(), workers=0),
    "there is no folder": lambda: two_loop().design().write_inp("missing/out.inp"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes(message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(wr.InputError, match=message):
        MISTAKES[message]()


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        ("2 B C 500 150 90", "2 B Z 500 150 90"),
        ("2 B C 500 150 90", "2 B C 5O0 150 90"),
        ("2 B C 500 150 90", "2 B C -500 150 90"),
        ("3 C D 400 150 110 0 Open", "2 C D 400 150 110 0 Open"),
        ("UNITS LPS", "UNTIS LPS"),
        ("UNITS LPS", "UNITS LSP"),
        ("[EMITTERS]", "[EMITERS]"),
    ],
)
def test_a_bad_line_is_quoted_with_its_number(good, bad, tmp_path):
    with pytest.raises(wr.InputError) as caught:
        wr.Network(written(tmp_path, MIXED.replace(good, bad)))
    assert f"line {MIXED.splitlines().index(good) + 1}" in str(caught.value)
    assert bad in str(caught.value)


def test_an_unconnected_junction_is_named(tmp_path):
    with pytest.raises(wr.InputError, match="lonely"):
        wr.Network(written(tmp_path, star([1]).replace("J0 0 1", "J0 0 1\nlonely 0 1")))


def test_a_misspelt_keyword_is_never_swallowed():
    with pytest.raises(TypeError, match="sead"):
        wr.optimize(two_loop(), sead=1)
    with pytest.raises(TypeError, match="min_presure"):
        two_loop(min_presure=30)
    for name in wr.methods.__all__:
        with pytest.raises(TypeError, match="populaton"):
            getattr(wr.methods, name)(populaton=10)


def test_millimetres_on_a_network_in_inches(tmp_path):
    with pytest.raises(wr.InputError, match="look like millimetres"):
        wr.Problem(written(tmp_path, two_loop_text("GPM")), wr.Size(SIZES))


def test_uncertain_source_head_needs_a_reservoir(tmp_path):
    path = written(tmp_path, star([1]).replace("[RESERVOIRS]\nR 60", "[TANKS]\nR 50 5 0 9 10 0"))
    with pytest.raises(wr.InputError, match="applies to no reservoir"):
        wr.Risk(wr.Uncertainty(source_head=wr.Normal(sd=1)))(wr.Problem(path, min_head=1).design())


def test_the_input_is_never_overwritten(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    path = written(tmp_path, star([5]))
    problem = wr.Problem("~/network.inp", wr.Size(SIZES), min_pressure=30)
    result = wr.optimize(problem, method=wr.methods.GA(generations=1), seed=1)
    result.save(tmp_path / "result.json")
    for write in (
        result.best.write_inp,
        result.save,
        wr.load(tmp_path / "result.json").best.write_inp,
        lambda path: wr.optimize(problem, checkpoint=path),
    ):
        with pytest.raises(wr.InputError, match="is the input file"):
            write(path)
    assert path.read_text() == star([5])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_named_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(wr.InputError, match="not an ordinary file"):
        two_loop().design().write_inp(tmp_path / "pipe")


def test_a_class_in_place_of_an_object_is_told_to_add_brackets():
    with pytest.raises(wr.InputError, match=r"the class Cost; write Cost\(\.\.\.\)"):
        wr.optimize(wr.benchmarks.two_loop(), [wr.Cost, wr.Todini])
