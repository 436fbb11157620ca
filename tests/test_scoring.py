import json

import pytest
from conftest import SHARED, shared

from goc3solve.data.read_case import read_case
from goc3solve.data.solution_file import read_solution
from goc3solve.scoring.evaluate import evaluate


@pytest.mark.parametrize("name", sorted(p.name for p in SHARED.glob("scoring/*")) or ["absent"])
def test_matches_the_official_evaluator(name):
    folder = shared(f"scoring/{name}")
    official = json.loads((folder / "expected.json").read_text())
    case = read_case(folder / official["case"])
    summary = evaluate(case, read_solution(case, folder / "solution.json.gz"), official["allow_switching"]).summary
    assert {key: summary[key] for key in official["expected"]} == pytest.approx(official["expected"], rel=1e-9, abs=1e-4)
