"""Scoring on several workers."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, VALLEY, running

import goc3solve


@pytest.mark.parametrize("workers", [1, 3, 48])
def test_a_score_is_the_same_however_it_is_shared_out_and_remembered(workers, monkeypatch):
    monkeypatch.setattr("goc3solve.search.scorer._LODFS_PER_TASK", 1)
    case = goc3solve.read_case(VALLEY)
    first = goc3solve.read_solution(case, ROOT / "tests/scoring/official/valley_solution.json.gz")
    second = replace(first, p_on=first.p_on * np.where(np.arange(case.periods) % 3, 1.0, 1.2)[:, None])
    with running(case, workers) as run:
        known = []
        for solution in (first, second, first):
            alone = goc3solve.evaluate(case, solution).summary
            assert alone["z_k_worst_case"] < 0
            known.append(run.scorer.score(solution, like=known[-1:]))
            shared = known[-1].evaluation.summary
            assert all(shared[key] == pytest.approx(alone[key]) for key in ("z", "z_k_worst_case", "z_k_average_case"))
