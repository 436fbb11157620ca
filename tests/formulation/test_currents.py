from dataclasses import replace

import numpy as np
from cone_points import cone_values, meshed, random_point
from helpers import SEEDS
from hypothesis import given

from goc3solve.arrays import sum_by
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.currents import add_current_limits


def with_negative_branches(case, rng):
    """And with no devices to speak of, so that nearly all that the branches draw is imbalance."""
    branches, devices = case.branches, case.devices
    sign, rating = rng.choice([-1, 1], len(branches)), branches.rating * 10 ** rng.uniform(-1, 2)
    ranges = {name: 0 * getattr(devices, name) for name in ("p_lb", "p_ub", "q_lb", "q_ub")}
    branches = replace(branches, r=sign * branches.r, x=sign * branches.x, rating=rating)
    return replace(case, branches=branches, devices=replace(devices, **ranges))


@given(SEEDS)
def test_current_limits_hold_for_all_voltages_once_overloads_and_imbalance_are_paid(seed):
    rng = np.random.default_rng(seed)
    case = with_negative_branches(meshed(seed), rng)
    buses, ends = case.buses, np.append(case.branches.fr, case.branches.to)
    for spread in (1e-3, 0.05, 0.5):
        model, point = Builder(case, case.horizon), random_point(case, rng, spread)
        point = replace(point, vm=np.clip(point.vm, buses.vm_lb, buses.vm_ub))
        network = add_cone_network(model, None, np.ones(point.tm.shape, bool), np.zeros((4, *point.tm.shape)))
        first = model.row_count
        add_current_limits(model, network, random_point(case, rng, spread))
        x = cone_values(model, network, point)
        p_fr, q_fr, p_to, q_to = network.flows(x)[:, 0]
        x[network.apparent] = np.max([np.hypot(p_fr, q_fr), np.hypot(p_to, q_to), case.branches.rating], axis=0)
        drawn = sum_by(ends, np.array([np.append(p_fr, p_to), np.append(q_fr, q_to)]), len(buses))
        x[network.balance.deficit[:, 0]] = abs(drawn)
        problem = model.problem()
        assert (problem.matrix @ x[:-1] - problem.row_upper)[first:].max() < 1e-9
