import json
import os
from functools import partial

import pytest
from case_parts import save
from goc3solve.algorithms.policy import Policy, Settings
from goc3solve.runtime.virtual_pool import VirtualPool
from helpers import ROOT, THREE_BUSES, VALLEY, market, run_cli
from hypothesis import HealthCheck, Phase, settings

import goc3solve
from goc3solve.data.case import DIVISION_HOURS
from goc3solve.runtime.task import execute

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
def in_process():
    """The API's workers are simulated in this process, which spares each test their start. Commands have real ones.

    Their search gives up sooner too: on such small cases, later tries only repeat the first.
    """

    def open_pool(case, options, deadline):
        return VirtualPool(options.workers or 2, partial(execute, case, options.backends))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("goc3solve.driver.run.open_pool", open_pool)
        patch.setattr("goc3solve.driver.run.Settings", partial(Settings, Policy(search_patience=2, round_seconds=3)))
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
