"""A guard holds a branch's limit just as a meter does."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import VALLEY, context

import goc3solve
from goc3solve.data.duals import LIMITS, METERS, keyed_dual
from goc3solve.dispatch import ac_window
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.branch_flows import branch_constants
from goc3solve.formulation.guards import GuardedFlows
from goc3solve.formulation.timing import Commitment
from goc3solve.search.workers import Alone
from goc3solve.subsolvers.first_solution import merit_order_solution


@pytest.mark.parametrize("rating", [1e-3, 1e3])
def test_derivatives_match_finite_differences_beyond_the_rating_and_within(rating):
    branches, rng, step = goc3solve.read_case(VALLEY).branches, np.random.default_rng(0), 1e-6
    count, none = len(branches), np.zeros((0, 0), int)
    flows = GuardedFlows(
        none, none, branch_constants(branches, np.arange(count), np.full(count, 1.02)), np.full(count, rating)
    )
    inputs, weights = rng.normal([1, 1, 0, 0, 0], 0.05, (count, 5)), rng.random((count, 6))
    jacobian, hessian = flows.derivatives(inputs, weights)
    for entry, (i, j) in enumerate(zip(*np.tril_indices(5))):
        up, down = (inputs + sign * step * np.eye(5)[i] for sign in (1, -1))
        assert (flows.values(up) - flows.values(down)) / (2 * step) == pytest.approx(
            jacobian[..., i], rel=1e-5, abs=1e-6
        )
        bend = (flows.derivatives(up, weights)[0] - flows.derivatives(down, weights)[0])[..., j] / (2 * step)
        assert (bend * weights).sum(axis=1) == pytest.approx(hessian[:, entry], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("price", [50.0, 1e5])
def test_guards_and_meters_give_the_same_optimum_and_duals(price, monkeypatch):
    case, effort = goc3solve.read_case(VALLEY), ac_window.Effort(secure=False, tolerance=0.0)
    case = replace(case, overload_price=price, branches=replace(case.branches, rating=0.6 * case.branches.rating))
    start, every = merit_order_solution(case, Alone(context(case))), np.arange(len(case.branches))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [slice(17, 18)], None)
    guarded, add = ac_window.solve_window(context(case), window, effort), ac_window.add_limited_network
    monkeypatch.setattr(ac_window, "add_limited_network", lambda *given: add(*given[:3], given[7], *given[4:7]))
    metered = ac_window.solve_window(context(case), window, effort)
    ours, theirs = (
        np.array([keyed_dual(each.duals[0], name, every) for name in (*METERS, *LIMITS)]) for each in (guarded, metered)
    )
    assert guarded.value == pytest.approx(metered.value, rel=1e-6) and abs(theirs).max() > 10
    assert ours == pytest.approx(theirs, abs=2e-3 * abs(theirs).max())
