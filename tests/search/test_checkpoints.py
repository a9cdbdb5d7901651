"""A search that is stopped or killed carries on to the result that it would have had."""

import json
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import searches
from searches import GOALS, ROBUSTNESS, goals_for, search, write_every_step
from small_networks import outcome

import wdnrel as wr
from wdnrel.search.saving import checkpoint, storage
from wdnrel.support import files

QUICK = wr.methods.GA(population=20, generations=6)
LONG_STEPS = ("SafetyMargin", "Integration", "Sweep")  # each step is a search of its own
NESTED = wr.methods.Sweep(bounds=[0.3, 0.5], search=wr.methods.GA(population=10, generations=4))
PAIRS = [(method, goal) for method in wr.methods.__all__ for goal in GOALS]


def search_or_skip(method, goal, **options):
    if goal not in goals_for(method):
        pytest.skip(f"{method} does not take this problem")
    return search(method, goal, **options)


def every_checkpoint(run, path):
    """A run's outcome, and the contents of its checkpoint before each step and at the end."""
    saved, write = [], storage.write_whole

    def keep(path, content, protect):
        saved.append(content)
        if not path.exists():
            write(path, content, protect)

    with pytest.MonkeyPatch.context() as patch:
        write_every_step(patch.setattr)
        patch.setattr(storage, "write_whole", keep)
        return outcome(run()), saved


@pytest.mark.parametrize(
    "method",
    [pytest.param(m, marks=[pytest.mark.slow] * (m in LONG_STEPS)) for m in wr.methods.__all__],
)
def test_every_method_resumes(method, tmp_path):
    def run():
        goal = goals_for(method)[0]
        return search(method, goal, checkpoint=path, callback=lambda news: news.step >= 4)

    path = tmp_path / "run.json"
    expected, saved = every_checkpoint(run, path)
    path.write_bytes(saved[len(saved) // 2])
    assert outcome(run()) == expected


@pytest.mark.parametrize("max_solves", [None, 400])
def test_a_search_within_a_step_resumes_where_it_was(max_solves, tmp_path):
    calls = []

    @wr.measure(maximize=True)
    def index(design):
        calls.append(design)
        return wr.Todini()(design)

    def run():
        calls.clear()
        options = {"seed": 1, "workers": 1, "checkpoint": path, "max_solves": max_solves}
        return wr.optimize(wr.benchmarks.two_loop(), [wr.Cost(), index], method=NESTED, **options)

    path = tmp_path / "run.json"
    expected, saved = every_checkpoint(run, path)
    left = {}
    for content in saved:
        path.write_bytes(content)
        steps = json.loads(content)["content"]["steps"]
        assert outcome(run()) == expected
        left.setdefault(steps, []).append(len(calls))
    assert left[1] == sorted(left[1], reverse=True) and left[1][-1] < left[1][0]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "goal"), PAIRS)
def test_resuming_late_in_a_search(method, goal, tmp_path):
    path = tmp_path / "run.json"
    expected, saved = every_checkpoint(lambda: search_or_skip(method, goal, checkpoint=path), path)
    for content in {saved[len(saved) * 2 // 3], saved[-1]}:
        path.write_bytes(content)
        assert outcome(search(method, goal, checkpoint=path)) == expected


@pytest.mark.parametrize(
    ("method", "goal"),
    [pytest.param(*pair, marks=[pytest.mark.slow] * (pair != ("GA", "cost"))) for pair in PAIRS],
)
def test_resuming_after_kills(method, goal, tmp_path, child_environment):
    steps = []
    expected = outcome(search_or_skip(method, goal, callback=lambda news: steps.append(news.step)))
    path, draw = tmp_path / "run.json", random.Random(method + goal)
    command = [sys.executable, searches.__file__, method, goal, str(path)]
    for last in sorted(draw.choices(steps[: 1 + len(steps) * 3 // 4], k=2)):
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=child_environment) as child:
            for line in child.stdout:
                if int(line) >= last:
                    time.sleep(draw.uniform(0, 0.005))
                    break
            child.kill()
        assert path.exists()
    assert outcome(search(method, goal, checkpoint=path)) == expected
    assert list(tmp_path.iterdir()) == [path]


def test_ctrl_c_in_the_middle_of_a_step_writes_a_checkpoint(tmp_path):
    calls, steps = [], []

    @wr.measure
    def cost(design):
        calls.append(design)
        if len(calls) == 30:
            signal.raise_signal(signal.SIGINT)
        return design.cost

    def run(**options):
        return wr.optimize(wr.benchmarks.two_loop(), cost, method=QUICK, workers=1, **options)

    path = tmp_path / "run.json"
    stopped = run(checkpoint=path)
    assert stopped.stop_reason == "interrupted"
    resumed = run(checkpoint=path, callback=lambda news: steps.append(news.step))
    assert steps[0] > 1
    assert outcome(resumed) == outcome(run(seed=stopped.seed))


@pytest.mark.parametrize("goal", ["cost", "front"])
def test_other_code_starts_again_from_the_designs_and_never_reads_the_state(goal, tmp_path):
    path, steps = tmp_path / "run.json", []
    paused = search("Guided", goal, checkpoint=path, callback=lambda news: news.step == 6)
    saved = storage.load(path, "checkpoint", "")
    assert saved["stamp"] == checkpoint.stamp()
    foreign = {"stamp": "another release", "state": {"stages": ["unheard of"]}}
    storage.save(path, "checkpoint", saved | foreign, None)
    result = search("Guided", goal, checkpoint=path, callback=lambda news: steps.append(news.step))
    assert steps[0] == saved["steps"] + 1 and result.solves > saved["spent"][1] > 0
    before = len(saved["history"]["step"])
    assert before and result.history.iloc[:before].equals(paused.history.iloc[:before])
    assert result.success and result.table()["cost"].min() <= paused.table()["cost"].min()
    assert result.history["cost"].dropna().is_monotonic_decreasing


@pytest.fixture
def finished(tmp_path):
    """A checkpoint, and a function that repeats its call with some changes."""

    def run(problem=None, **changes):
        options = {"method": QUICK, "seed": 1, "checkpoint": tmp_path / "run.json", "workers": 1}
        return wr.optimize(problem or wr.benchmarks.two_loop(), **options | changes)

    run()
    return tmp_path / "run.json", run


def two_loop_with(**limits):
    problem = wr.benchmarks.two_loop()
    return wr.Problem(problem.network, problem.decisions, **limits)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("problem", wr.benchmarks.hanoi),
        ("problem", lambda: two_loop_with(min_pressure=30.001)),
        ("problem", lambda: two_loop_with(min_pressure=30, min_head=0)),
        ("problem", lambda: two_loop_with(min_pressure=30).exempt(["6"])),
        ("objectives", wr.Todini),
        ("constraints", lambda: ROBUSTNESS >= 0.5),
        ("method", wr.methods.GA),
        ("seed", lambda: 0),
        ("start", lambda: {"1": 457.2}),
    ],
)
def test_another_searchs_checkpoint_is_refused(finished, part, change):
    path, run = finished
    before = path.read_bytes()
    with pytest.raises(wr.InputError, match=f"different `{part}`"):
        run(**{part: change()})
    assert path.read_bytes() == before


@pytest.mark.parametrize("role", ["objectives", "constraints"])
def test_an_edited_measure_is_noticed(role, tmp_path):
    def run(scale):
        @wr.measure
        def price(design):
            return scale * design.cost

        goals = {"objectives": None, "constraints": [ROBUSTNESS >= 0.3]}
        goals[role] = price if role == "objectives" else [price <= 1e7, ROBUSTNESS >= 0.3]
        options = {"checkpoint": tmp_path / "run.json", "seed": 1, "max_solves": 60_000}
        return wr.optimize(wr.benchmarks.two_loop(), **goals, method=QUICK, **options)

    assert outcome(run(1)) == outcome(run(1))
    before = (tmp_path / "run.json").read_bytes()
    with pytest.raises(wr.InputError, match="other values"):
        run(100)
    assert (tmp_path / "run.json").read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[: len(data) // 2], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: bytes(len(data)), "damaged"),
        (lambda data: b"[1, 2]", "damaged"),
        (lambda data: b"[" * 100_000, "damaged"),
        (lambda data: data.replace(b'"steps": 7', b'"steps": 6'), "damaged"),
        (lambda data: data.replace(b"wdnrel checkpoint", b"wdnrel result"), "holds a"),
        (lambda data: data.replace(b'"version": ', b'"version": 99'), "upgrade wdnrel"),
    ],
)
def test_a_damaged_checkpoint_is_refused(finished, damage, message):
    path, run = finished
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    with pytest.raises(wr.InputError, match=message):
        run()
    assert path.read_bytes() == damaged


def test_what_a_killed_writer_left_is_removed(finished):
    path, run = finished
    other = path.with_name("other.json")
    own, foreign = (p.with_name(files._partial_prefix(p) + "0.part") for p in (path, other))
    own.mkdir()
    (own / "new").touch()
    foreign.mkdir()
    run()
    assert not own.exists() and foreign.exists()


def test_a_disk_that_fails_later_does_not_end_the_search(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    write_every_step(monkeypatch.setattr)
    path = tmp_path / "run.json"
    with pytest.warns(wr.WdnrelWarning, match="No space left") as said:
        result = search(
            "GA", "cost", checkpoint=path, callback=lambda _: monkeypatch.setattr("os.fsync", full)
        )
    assert len(said) == 1 and list(tmp_path.iterdir()) == [path]
    monkeypatch.undo()
    assert outcome(search("GA", "cost", checkpoint=path)) == outcome(result)


def test_storage_is_strict_json_and_loses_nothing(tmp_path):
    content = {
        "floats": [0.1, -np.inf, np.nan],
        "ids": {"$float": "clean", 10: 1, 9: 2, (1, 2): 3},
        "arrays": [np.eye(2, dtype=bool), np.zeros((0, 3)), np.arange(6).reshape(2, 3).T],
    }
    storage.save(tmp_path / "a.json", "checkpoint", content, None)
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    assert repr(storage.load(tmp_path / "a.json", "checkpoint", "")) == repr(content)
