"""Building the coupling constraints in parts."""

import numpy as np
import pytest
from helpers import SEEDS, VALLEY, running, settled
from hypothesis import given
from scipy import sparse

import goc3solve
from goc3solve.decomposition.assembly import Piece, assembled, row_sizes
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.decomposition.settings import DecompositionSettings


@given(SEEDS)
def test_pieces_add_up_in_any_order_and_with_repeats(seed):
    rng, expected = np.random.default_rng(seed), np.zeros((7, 9))
    row, column, value = rng.integers(7, size=30), rng.integers(9, size=30), rng.normal(size=30)
    block, columns = rng.normal(size=(3, 4)) * (rng.random((3, 4)) < 0.5), rng.permutation(9)[:4]
    np.add.at(expected, (row, column), value)
    expected[2:5, columns] += block
    matrix = assembled(
        [Piece.of_entries(row, column, value), Piece.of_matrix(sparse.csc_array(block), columns, 2)], (7, 9)
    )
    assert matrix.toarray() == pytest.approx(expected) and matrix.has_canonical_format
    sizes, ranges = abs(expected[:, :5]), rng.random(5)
    assert np.array(row_sizes(matrix, ranges)) == pytest.approx(np.array([sizes.max(axis=1), sizes @ ranges]))


def test_rows_from_the_workers_are_those_of_one_build(monkeypatch):
    with running(goc3solve.read_case(VALLEY), 2) as run:
        run.begin(None)
        plan, builds = settled(run, run.tasks.best.plan.solution), []
        for periods in (run.case.periods, 5):
            monkeypatch.setattr("goc3solve.decomposition.limit_rows._BUS_PERIODS", periods * len(run.case.buses))
            builds.append(NetworkModel(run.case, run.scheduler, run.limits, DecompositionSettings()).coupling(plan))
    whole, parts = builds
    first, second = (np.flatnonzero(each.family == Family.LIMIT) for each in builds)
    first, second = first[np.argsort(whole.key[first])], second[np.argsort(parts.key[second])]
    assert len(set(whole.period[first] // 5)) > 1 and (whole.key[first] == parts.key[second]).all()
    outputs = slice(whole.outputs)
    assert whole.need[first] == pytest.approx(parts.need[second]) and whole.cost[outputs] == pytest.approx(
        parts.cost[outputs]
    )
    assert whole.matrix.toarray()[first, outputs] == pytest.approx(parts.matrix.toarray()[second, outputs])
