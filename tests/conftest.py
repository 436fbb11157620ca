import json

import pytest
from helpers import THREE_BUSES, VALLEY
from hypothesis import HealthCheck, settings

import goc3solve

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def document():
    """A fresh copy of a case with most features, to spoil."""
    return json.loads(VALLEY.read_text())


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """A solution file of the three-bus case, with its log beside it."""
    output = tmp_path_factory.mktemp("solved") / "solution.json"
    assert goc3solve.solve(THREE_BUSES, timeout=200, output=output, log=output.with_suffix(".log.jsonl")).feasible
    return output


@pytest.fixture(scope="session", autouse=True)
def compiled(solved):
    """Tests with short timeouts must not spend them on filling numba's cache."""
