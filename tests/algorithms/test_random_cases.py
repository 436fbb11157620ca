"""Seeded properties on small random cases with every feature."""

import pytest
from helpers import SEEDS, read_log, stages
from hypothesis import given, settings
from random_case import random_case

import goc3solve
from goc3solve.data.read_case import parse_case
from goc3solve.scoring.evaluate import evaluate


@settings(max_examples=3)
@given(SEEDS)
def test_every_algorithm_is_feasible_and_below_both_bounds(tmp_path, seed):
    case = parse_case(random_case(seed, periods=2))
    periods, coupled = (goc3solve.bound(case, method=method, timeout=3).bound for method in ("periods", "coupled"))
    assert coupled <= periods + 1e-6 * abs(periods)
    for algorithm in ("anytime", "tailored", "basic"):
        result = goc3solve.solve(case, timeout=2, algorithm=algorithm, log=tmp_path / "log")
        scored = evaluate(case, result.solution, allow_switching=False)
        assert scored.feasible and scored.z == pytest.approx(result.z) and scored.z <= coupled
        assert stages(read_log(tmp_path / "log"), "warning") == []
