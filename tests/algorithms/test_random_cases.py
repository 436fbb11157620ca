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
def test_every_algorithm_is_feasible_and_below_both_bounds_and_the_default_is_the_best(tmp_path, seed):
    case = parse_case(random_case(seed, periods=2))
    periods, coupled = (goc3solve.bound(case, method=method, work_limit=3).bound for method in ("periods", "coupled"))
    assert coupled <= periods + 1e-6 * abs(periods)
    found = {}
    for algorithm in ("anytime", "tailored", "basic"):
        result = goc3solve.solve(case, work_limit=3, algorithm=algorithm, log=tmp_path / "log")
        scored, log = evaluate(case, result.solution, allow_switching=False), read_log(tmp_path / "log")
        assert scored.feasible and scored.z == pytest.approx(result.z) and stages(log, "warning") == []
        first_gap, found[algorithm] = coupled - stages(log, "save")[0]["z"], scored.z
        assert 0 <= coupled - scored.z <= 0.25 * first_gap
    assert found["anytime"] >= max(found.values()) - 1e-3 * first_gap
