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


@pytest.fixture(scope="session")
def child_environment():
    """Environment variables with which a subprocess imports the wdnrel that is under test."""
    return os.environ | {"PYTHONPATH": os.path.dirname(wdnrel.__path__[0])}
