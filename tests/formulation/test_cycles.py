import numpy as np
from cone_points import cone_values, meshed, random_point
from helpers import SEEDS
from hypothesis import given

from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.cycle_basis import cycle_basis
from goc3solve.formulation.cycles import add_cycle_cuts


def cut_values(case, around, point):
    model = Builder(case, case.horizon, has_cycles=True)
    network = add_cone_network(model, None, np.zeros(point.tm.shape, bool), np.zeros((4, *point.tm.shape)))
    first = model.row_count
    add_cycle_cuts(model, network, around)
    return (model.problem().matrix @ cone_values(model, network, point)[:-1])[first:].reshape(2, -1)


@given(SEEDS)
def test_cycle_cuts_hold_for_all_voltages(seed):
    case, rng = meshed(seed), np.random.default_rng(seed)
    for spread in (1e-3, 0.05, 2.0):
        assert cut_values(case, random_point(case, rng, spread), random_point(case, rng, spread)).min() > -1e-9


def test_the_cuts_of_a_cycle_of_lines_are_tight_at_their_own_point():
    case = meshed(0)
    point, cycles = random_point(case, np.random.default_rng(0), 0.1), cycle_basis(case)
    plain = np.bincount(cycles.cycle, cycles.setting_angle) == 0
    assert plain.sum() >= 3 and abs(cut_values(case, point, point)[:, plain]).max() < 1e-10
