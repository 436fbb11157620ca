import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


def shared(relative):
    """A path among the official data, which the repository does not hold."""
    if not SHARED.is_dir():
        pytest.skip("needs the official cases in ../shared")
    return SHARED / relative


def command(*arguments):
    return [sys.executable, "-m", "goc3solve", *map(str, arguments)]


def run_cli(*arguments, env=None, **options):
    environment = os.environ | (env or {})
    return subprocess.run(command(*arguments), capture_output=True, text=True, timeout=300, env=environment, **options)


def read_log(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]
