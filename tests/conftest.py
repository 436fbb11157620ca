import json
import os

import pytest
from case_parts import save
from helpers import ROOT, THREE_BUSES, VALLEY, market, run_cli
from hypothesis import HealthCheck, Phase, settings
from simulate import in_process

import goc3solve
from goc3solve.data.case import DIVISION_HOURS

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.generate],  # a smaller seed is no simpler case
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Each of xdist's processes keeps to one core, so a command starts one worker unless a test asks for more."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[int(config.workerinput["workerid"][2:]) % len(cores)]])


@pytest.fixture(autouse=True, scope="session")
def simulated_workers():
    """The API's tasks run in this process, which spares each test the workers' start. Commands have real ones.

    The answers are the same, as `test_repeatable.py` shows.
    """
    with in_process():
        yield


@pytest.fixture
def document():
    """A fresh copy of a case with most features, to spoil."""
    return json.loads(VALLEY.read_text())


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """A case file that solves in a few seconds, to a z of 72,000, for tests that are not about solving."""
    case = market(hours=DIVISION_HOURS[1], buses="ab", load_at="b")
    for name in ("north", "south"):
        case.line(name, "a", "b")
    return save(case.document, tmp_path_factory.mktemp("tiny") / "tiny.json")


@pytest.fixture(scope="session")
def solved(tmp_path_factory):
    """A solution file of the three-bus case, with its log beside it."""
    output = tmp_path_factory.mktemp("solved") / "solution.json"
    files = {"output": output, "log": output.with_suffix(".log.jsonl")}
    optimum = ROOT / "tests/release_1_1/batch/three_buses/solution.json"
    assert goc3solve.solve(THREE_BUSES, timeout=3, workers=1, start=optimum, **files).z == pytest.approx(517_937.8)
    return output


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Tests with short timeouts must not spend them on filling numba's cache."""
    assert run_cli("compile", "--workers", 1).returncode == 0
