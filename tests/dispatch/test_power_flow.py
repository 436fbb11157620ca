"""Restoring a dispatch to an AC power flow."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SEEDS, built, context, market, random_commitment
from hypothesis import given, settings
from random_case import random_case

from goc3solve.data.case import SCR
from goc3solve.data.document import DEVICES
from goc3solve.data.read_case import parse_case
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.power_flow import restore_windows
from goc3solve.dispatch.windows import make_windows, share_ramps
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.evaluate import evaluate
from goc3solve.search.repair import repair
from goc3solve.subsolvers.first_solution import blank_solution


def restored(case, start):
    """Every period, from the first one's AC solve. Also whether each is said to be balanced."""
    commitment, runs = Commitment.of(case, start.on), case.single_periods
    windows = make_windows(
        case, start, share_ramps(case, commitment, start.p_on + commitment.trajectory, runs), runs, None
    )
    flows = restore_windows(
        context(case), windows, [(0, solve_window(context(case), windows[0], Effort()))] * len(runs)
    )
    assert not any(flow.duals[0] for flow in flows)
    solution = repair(case, start.patched(zip(runs, (flow.solution for flow in flows))))
    return solution, evaluate(case, solution), np.array([flow.converged for flow in flows])


def dispatch(case, *power):
    return repair(case, replace(blank_solution(case), on=case.devices.on_ub, p_on=np.array(power, float)))


def feeder(**tap):
    """The load triples in the second period, and draws reactive power behind a transformer."""
    builder = market(hours=[1.0, 1.0], buses="abc", load_at="c")
    fixed = {"p_lb": [0.5, 1.5], "p_ub": [0.5, 1.5], "q_lb": [0.2, 0.6], "q_ub": [0.2, 0.6]}
    builder.timed[DEVICES][1] |= fixed | {"cost": [[[1e4, 2.0]]] * 2}
    builder.line("line", "a", "b", r=0.01, x=0.05)
    builder.transformer("step down", "b", "c", x=0.1, **tap)
    builder.device("peaker", "a", "producer", [[5000.0, 5.0]], p_ub=5.0)
    return builder


def test_the_cheapest_unit_makes_good_the_losses_and_a_tap_holds_the_voltage():
    case = built(feeder(tm_lb=0.9, tm_ub=1.1))
    solution, score, balanced = restored(case, dispatch(case, [0.5, 0.5, 0.0], [1.5, 1.5, 0.0]))
    assert balanced.all() and score.feasible and score.operation.imbalance.sum() < 1.0
    assert solution.p_on[1] == pytest.approx([1.53, 1.5, 0.0], abs=0.005)
    assert solution.tm[1, 1] < solution.tm[0, 1]


def test_a_dispatch_that_no_voltages_can_carry_is_not_called_balanced():
    case = built(feeder())
    _, score, balanced = restored(case, dispatch(case, [0.5, 0.5, 0.0], [1.5, 1.5, 0.0]))
    assert balanced.tolist() == [True, False] and score.feasible


def reserve_market(**needs):
    builder = market(hours=[1.0, 1.0], demand=3.0)
    builder.zone("zone", builder.network["bus"], 1e5, **needs)
    builder.timed[DEVICES][1]["p_lb"] = [3.0, 3.0]
    return builder


def test_a_shortfall_of_reserve_is_bought_from_the_cheapest_with_room():
    builder = reserve_market(SYN=0.5)
    for name, price, size in (("dear", 20.0, 5.0), ("cheap", 10.0, 1.0)):
        builder.device(name, "a", "producer", [[2000.0, size]], p_ub=size, reserve_cap=5.0, p_syn_res_cost=price)
    case = built(builder)
    solution, *_ = restored(case, dispatch(case, *[[3.0, 3.0, 0.0, 0.0]] * 2))
    assert solution.reserves[1, SCR] == pytest.approx([0.0, 0.0, 0.5, 1.0], abs=1e-4)


def test_the_largest_unit_is_turned_down_where_its_zone_cannot_cover_it():
    builder = reserve_market(SYN=1.0)
    builder.device("reserve", "a", "producer", [[2000.0, 5.0]], p_ub=5.0, p_syn_res_ub=2.9, p_ramp_res_up_online_ub=2.9)
    case = built(builder)
    solution, score, balanced = restored(case, dispatch(case, *[[3.0, 3.0, 0.0]] * 2))
    assert balanced.all() and 2.8 < solution.p_on[1, 0] <= 2.9 and score.summary["sum_prz_t_z_scr"] < 1.0


@settings(max_examples=25)
@given(SEEDS)
def test_any_dispatch_stays_feasible_and_is_balanced_where_that_is_said(seed):
    case, rng = parse_case(random_case(seed)), np.random.default_rng(seed)
    power = rng.random(case.devices.p_ub.shape) * case.devices.p_ub
    _, score, balanced = restored(
        case, repair(case, replace(blank_solution(case), on=random_commitment(case, rng), p_on=power))
    )
    assert score.feasible and (score.operation.imbalance[balanced] < 1e-3 * score.stake).all()
