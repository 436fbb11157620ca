"""The dynamic program against the device MILP, which is written apart from it."""

import random
from dataclasses import replace

import numpy as np
import pytest
from helpers import built, context, market
from random_case import random_case

from goc3solve.data.read_case import parse_case
from goc3solve.decomposition.subproblems import Subproblem, by_period, solve_by_milp, solve_exactly, solve_subproblem
from goc3solve.decomposition.unit.layout import OUTPUTS
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.scoring.evaluate import evaluate
from goc3solve.search.repair import with_output
from goc3solve.subsolvers.first_solution import blank_solution


def restless_case(seed):
    """Random devices, with several limits on starts and with prices that make them start and stop."""
    document, rng = random_case(seed, devices=10, periods=9), random.Random(seed)
    for device in document["network"]["simple_dispatchable_device"]:
        device["startups_ub"] += [[rng.uniform(0, 4), rng.uniform(4, 9), rng.randint(0, 1)] for _ in range(seed % 3)]
        if seed % 2:
            device |= {"in_service_time_lb": 0.0, "down_time_lb": 0.0, "energy_req_lb": [], "energy_req_ub": []}
    return parse_case(document)


def random_question(case, seed):
    rng, shape = np.random.default_rng(seed), (len(case.devices), case.periods)
    earnings = rng.uniform(-300, 1500, (*shape, OUTPUTS)) * (rng.random((*shape, OUTPUTS)) < 0.6)
    earnings[..., 0] = case.devices.sign[:, None] * rng.choice([-20000, 0, 3000, 9000, 40000], shape)
    return Subproblem(np.arange(shape[0]), earnings * case.hours[:, None], *status_bounds(case))


def milp_values(case, subproblem):
    solved = solve_subproblem(case, subproblem)
    solved.value[:] = -np.inf
    for k in range(len(subproblem.devices)):
        solve_by_milp(context(case), subproblem, k, solved)
    return solved.value


@pytest.mark.parametrize("seed", range(16))
def test_answers_are_feasible_and_as_good_as_the_milps(seed):
    case = restless_case(seed)
    subproblem = random_question(case, seed)
    solved, best = solve_exactly(context(case), subproblem), milp_values(case, subproblem)
    assert solved.value == pytest.approx(best, rel=1e-6, abs=1e-2)
    assert (solve_subproblem(case, subproblem).value <= best + 1e-2).all()

    commitment = Commitment.of(case, solved.on.T)
    score = evaluate(case, with_output(blank_solution(case), commitment, by_period(solved.output)))
    assert [violation for violation in score.violations if violation.excess > 1e-6] == []
    paid = sum(score.summary[key] for key in ("z_cost", "z_max_energy", "z_min_energy")) - score.summary["z_value"]
    assert paid - (subproblem.earnings * solved.output).sum() == pytest.approx(best.sum(), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_advantage_of_a_status_is_what_forcing_the_other_costs(seed):
    case = restless_case(seed)
    subproblem = random_question(case, seed)
    advantage = solve_subproblem(case, subproblem, compare=True).advantage
    for t in range(case.periods):
        now = (np.arange(case.periods) == t)[:, None]
        on = solve_subproblem(case, replace(subproblem, must=subproblem.must | now)).value
        off = solve_subproblem(case, replace(subproblem, may=subproblem.may & ~now)).value
        assert advantage[:, t] == pytest.approx(off - on, abs=1e-5)


def test_more_limits_on_starts_than_can_be_tallied_are_left_to_a_milp():
    builder = market(hours=[1.0] * 32)
    limits = [[4 * k, 4 * k + 4, 1] for k in range(8)]
    builder.device("peaker", "a", "producer", [[0.0, 1.0]], on=False, p_lb=1.0, p_ub=1.0, startups_ub=limits)
    case = built(builder)
    earnings = np.zeros((1, 32, OUTPUTS))
    earnings[0, :, 0] = [-50.0, 10.0] * 16
    subproblem = Subproblem(np.array([2]), earnings, *(bound[:, 2:] for bound in status_bounds(case)))
    assert solve_subproblem(case, subproblem).value[0] < -80
    assert solve_exactly(context(case), subproblem).value[0] == pytest.approx(-80)
