import os

import pytest
from hypothesis import HealthCheck, settings

import wdnrel
from wdnrel.methods.guided import method

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Each takes some seconds and has a quicker relative, so they wait for `pytest -m slow`.
LONG = {
    "test_a_notebook_runs_in_a_real_kernel": ["tutorial-lowest_pressure"],
    "test_python_blocks_run": ["sizing-a-network.md", "pumps.md"],
    "test_cost_trades_against_fuzzy_robustness": ["method1"],
    "test_finds_the_brute_force_optimum": ["2-least velocity", "3-ceiling", "5-outages", "6-group"],
    "test_the_front_of_hydrants_matches_brute_force": ["1"],
    "test_every_hydrant_works_in_plain_epanet_and_no_work_is_spare": ["2-2-limits1"],
    "test_an_assessment_needs_no_shared_disk": ["dask"],
    "test_a_rare_target_is_met_without_overbuilding": ["True-2-method0"],
    "test_ceilings_end_the_defaults": ["SafetyMargin"],
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    names = {f"{test}[{case}]" for test, cases in LONG.items() for case in cases}
    for item in items:
        if item.name in names:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def child_environment():
    """Environment variables with which a subprocess imports the wdnrel that is under test."""
    return os.environ | {"PYTHONPATH": os.path.dirname(wdnrel.__path__[0])}


@pytest.fixture
def as_a_town(monkeypatch):
    """Small networks get the stages of a large one, with no evolution to cover for them."""
    monkeypatch.setattr(method, "_QUICK", 0)
    monkeypatch.setattr(method, "_FEW_DESIGNS", 0)
    monkeypatch.setattr(method.exploration, "suits", lambda run: False)
