import gc
import os

import pytest
from hypothesis import HealthCheck, settings

import wdnrel

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    """The collector would otherwise go through every loaded module again and again."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session")
def child_environment():
    """Environment variables with which a subprocess imports the wdnrel that is under test."""
    return os.environ | {"PYTHONPATH": os.path.dirname(wdnrel.__path__[0])}
