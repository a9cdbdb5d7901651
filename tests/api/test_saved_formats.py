"""Files in each released format still open; tests/data/make_samples.py wrote them."""

import hashlib
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import saved_searches_2
import saved_searches_3
from saved_searches import ALIKE, RESULTS, SAMPLES, pipes_and_pump
from small_networks import outcome

import wdnrel as wr
from wdnrel.search.saving.storage import FORMAT_VERSION, _revived
from wdnrel.support import spec

pytestmark = pytest.mark.filterwarnings("ignore:The best design has negative pressure")

DATA = Path(__file__).parents[1] / "data"
SAMPLED = {1: SAMPLES, 2: saved_searches_2.SAMPLES, 3: saved_searches_3.SAMPLES}
CHECKPOINTS = [(version, name) for version, samples in SAMPLED.items() for name in samples]
SAVED = {1: RESULTS, 2: saved_searches_2.RESULTS, 3: saved_searches_3.RESULTS}
CHOICES = {
    "2": 100,
    "3": 100,
    "7": 152.4,
    "1": "clean",
    "4": ("replace", 150),
    "6": ("duplicate", 200),
}


def test_a_version_1_result(tmp_path):
    result = wr.load(DATA / "result_v1.json")
    best, row = result.best, result.table().iloc[0]
    assert result.success and result.seed == 1 and len(result.history)
    assert best.choices == CHOICES
    assert best.cost == pytest.approx(row["cost"]) and best.feasible
    names = [loading.name for loading in result.problem.loadings]
    assert names[:3] == ["peak", "morning", "fire at D"] and len(names) == 4
    robustness = wr.Robustness(wr.Uncertainty(wr.Normal(cv=0.4), wr.Uniform(0.1)))
    assert 0.9 < row["robustness_low"] < row["robustness"] < row["robustness_high"]
    assert robustness(best) == pytest.approx(row["robustness"], abs=0.015)
    best.write_inp(tmp_path / "design.inp")
    assert "école".encode("cp1252") in (tmp_path / "design.inp").read_bytes()
    result.report(tmp_path / "report.html")
    assert "fire at D" in (tmp_path / "report.html").read_text(encoding="utf-8")
    result.save(tmp_path / "again.json")
    assert outcome(wr.load(tmp_path / "again.json")) == outcome(result)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_may_be_indented_and_saved_again(encoding, tmp_path):
    document = json.loads((DATA / "result_v1.json").read_text())
    text = json.dumps(document, indent=2, ensure_ascii=False)
    (tmp_path / "result.json").write_text(text, encoding=encoding)
    assert wr.load(tmp_path / "result.json").best.choices == CHOICES


def test_a_version_1_checkpoint(tmp_path):
    sizes = wr.Size(wr.Catalog([100, 150, 200], [40, 60, 85]))
    problem = wr.Problem(wr.load(DATA / "result_v1.json").problem.network, sizes, min_pressure=30)
    seen = []
    result = wr.optimize(
        problem,
        method=wr.methods.GA(population=20, generations=10),
        checkpoint=shutil.copy(DATA / "checkpoint_v1.json", tmp_path),
        callback=lambda news: seen.append(news.step),
    )
    assert seen == list(range(5, 16))  # anew, since the tank must now last
    assert result.best.feasible
    assert result.success and result.seed == 1 and result.history["step"][0] == 1


def content_of(path):
    """What a file says, before any migration."""
    return _revived(json.loads(path.read_text())["content"])


def as_json(value):
    return json.loads(json.dumps(value))


def assert_same_columns(table, saved):
    assert list(table) == list(saved)
    for name, column in saved.items():
        np.testing.assert_array_equal(table[name], column)


def test_the_present_version_has_samples():
    assert max(SAMPLED) == max(SAVED) == FORMAT_VERSION


@pytest.mark.parametrize(("version", "name"), [(v, name) for v in SAVED for name in SAVED[v]])
def test_a_saved_result_opens_whole(version, name, tmp_path):
    path = DATA / f"results_v{version}" / f"{name}.json"
    saved, asked = content_of(path), SAVED[version][name].problem()
    wr.load(path).save(tmp_path / "again.json")
    for result in map(wr.load, (path, tmp_path / "again.json")):
        facts = "success message stop_reason solves confirmation_solves failed_solves seconds seed"
        for fact in facts.split():
            assert getattr(result, fact) == saved[fact]
        assert_same_columns(result.table(), saved["columns"])
        assert_same_columns(result.history, saved["history"])
        assert as_json([design.choices for design in result.designs]) == saved["designs"]
        assert result.best is result.designs[saved["best"]]
        assert list(result.details) == list(saved["details"])
        for key, detail in result.details.items():
            if isinstance(detail, wr.Design):
                assert as_json(detail.choices) == saved["details"][key]["design"]
            elif hasattr(detail, "columns"):
                np.testing.assert_equal(detail.to_dict("tight"), saved["details"][key]["table"])
            else:
                assert detail == saved["details"][key]["value"]
        assert result.best.cost == pytest.approx(saved["columns"]["cost"][saved["best"]])
        assert result.best.feasible == result.success
        assert saved["message"] in repr(result)
    if "segments" not in saved["details"]:  # split pipes make a problem of their own
        assert result.problem.decisions == asked.decisions
        assert result.problem.loadings == asked.loadings
        assert result.best == asked.design(result.best.choices)


def test_a_result_keeps_the_default_loading_that_it_was_found_under(tmp_path):
    """Version 2 sized these pipes for one moment, with a tank that never empties."""
    wr.load(DATA / "result_v2_snapshot.json").save(tmp_path / "again.json")
    for result in map(wr.load, (DATA / "result_v2_snapshot.json", tmp_path / "again.json")):
        assert result.problem.loadings == (wr.Loading("base"),) and result.best.feasible
        assert result.best.solve().pressure["A"] == pytest.approx(31.1044752, abs=1e-6)
        assert result.best.cost == result.table()["cost"][0]
    anew = wr.Problem(result.problem.network, result.problem.decisions, min_pressure=30)
    assert not anew.design(result.best.choices).feasible


def resumed(version, name, folder, steps):
    """Carry a checkpoint on for some steps, and check the result against what it held."""
    sample, seen = SAMPLED[version][name], []
    path = Path(shutil.copy(DATA / f"checkpoints_v{version}" / f"{name}.json", folder))
    saved = content_of(path)
    result = sample.run(path, lambda news: seen.append(news.step) or len(seen) == steps)
    assert seen == list(range(saved["steps"] + 1, saved["steps"] + 1 + len(seen)))
    searched = result.solves - result.confirmation_solves
    assert searched >= saved["spent"][1] > 0
    assert seen or searched > saved["spent"][1]  # the budget may end within the first step
    assert_same_columns(result.history.iloc[: len(saved["history"]["step"])], saved["history"])
    if sample.problem is pipes_and_pump:  # its bill rested on draining a tank
        assert result.best.feasible == result.success
        return
    assert result.success and all(design.feasible for design in result.designs)
    table, held = result.table(), saved["history"]["cost"]
    # A design that was held on lucky samples may fail on fresh ones, so there the search's own
    # view is compared.
    sampled = any(column.endswith("_samples") for column in table)
    found = result.history["cost"].iloc[-1] if sampled else table["cost"].min()
    if held and not np.isnan(held[-1]):
        assert found <= held[-1] * (1 + 1e-6)
    constraints = sample.goals.get("constraints", [])
    for constraint in constraints if isinstance(constraints, list) else [constraints]:
        if not isinstance(constraint.bound, dict):
            values = table[constraint.measure.name]
            met = values >= constraint.bound if constraint.at_least else values <= constraint.bound
            assert met.all()


@pytest.mark.parametrize(("version", "name"), CHECKPOINTS)
def test_a_saved_checkpoint_resumes(version, name, tmp_path):
    resumed(version, name, tmp_path, steps=2)


@pytest.mark.slow
@pytest.mark.parametrize(("version", "name"), CHECKPOINTS)
def test_a_saved_checkpoint_runs_to_its_end(version, name, tmp_path):
    resumed(version, name, tmp_path, steps=None)


def test_a_checkpoint_goes_on_as_it_was_once_its_rules_are_stated(tmp_path):
    sample, old = SAMPLES["guided_pump"], pipes_and_pump()._working.statement
    loadings = [replace(each, tank_recovery=False, finest_step=None) for each in old.loadings]
    problem = wr.Problem(
        old.network, old.decisions, **old.limits, loadings=loadings, energy=old.energy
    )
    path = Path(shutil.copy(DATA / "checkpoints_v1" / "guided_pump.json", tmp_path))
    held = content_of(path)["history"]["cost"][-1]
    result = sample._replace(problem=lambda: problem).run(path, lambda _: True)
    assert result.success and result.best.cost <= held * (1 + 1e-6)


def test_a_version_1_checkpoint_refuses_another_correlation_table(tmp_path):
    other = wr.Uncertainty(wr.LogNormal(0.15), correlation=ALIKE.replace(0.1, 0.11))
    sample = SAMPLES["guided_table"]._replace(goals={"constraints": wr.Robustness(other) >= 0.9})
    with pytest.raises(wr.InputError, match="a different `constraints`"):
        sample.run(shutil.copy(DATA / "checkpoints_v1" / "guided_table.json", tmp_path))


def test_limits_that_many_loadings_share_are_saved_once(tmp_path):
    plain = wr.benchmarks.hanoi()
    names = list(plain.network.junctions.index)
    limits = dict.fromkeys(names, 11.125)
    loadings = [
        *wr.fire_flows(names[:9], 50, limits),
        wr.Loading("other", min_pressure=limits | {names[0]: 5}),
        wr.Loading("again", min_pressure=dict(limits)),
    ]
    problem = wr.Problem(plain.network, plain.decisions, loadings=loadings)
    wr.optimize(problem, seed=1, max_solves=300).save(tmp_path / "result.json")
    assert (tmp_path / "result.json").read_text().count("11.125") == 3 * len(names) - 1
    assert wr.load(tmp_path / "result.json").problem.loadings == problem.loadings
    # Version 1 knew a checkpoint's problem by the digest of the loadings written out in full.
    in_full = [spec.to_json(loading, brief=True) for loading in loadings]
    text = json.dumps({"items": {"loadings": in_full, "é": ["a", 1.5]}}, sort_keys=True)
    digest = spec.digest({"loadings": loadings, "é": ["a", 1.5]})
    assert digest == hashlib.sha256(text.encode()).hexdigest()
