from dataclasses import replace

import numpy as np
from helpers import SEEDS
from hypothesis import given
from random_case import random_case

from goc3solve.data.read_case import parse_case
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.cycle_basis import cycle_basis
from goc3solve.formulation.cycles import add_cycle_cuts
from goc3solve.heuristics.first_solution import blank_solution


def meshed(seed):
    document = random_case(seed, buses=6, devices=2, periods=1)
    lines, transformers = document["network"]["ac_line"], document["network"]["two_winding_transformer"]
    lines += [lines[0] | {"uid": f"chord {k}", "fr_bus": f"bus {k}", "to_bus": f"bus {k + 2}"} for k in range(3)]
    transformers.append(transformers[0] | {"uid": "third", "fr_bus": "bus 5", "to_bus": "bus 2"})
    return parse_case(document)


def random_point(case, rng, spread):
    blank, branches = blank_solution(case), case.branches
    return replace(
        blank,
        vm=1 + spread * rng.uniform(-0.1, 0.1, blank.vm.shape),
        va=spread * rng.normal(size=blank.va.shape),
        tm=rng.uniform(branches.tm_lb, branches.tm_ub)[None],
        ta=rng.uniform(branches.ta_lb, branches.ta_ub)[None],
    )


def cut_values(case, around, point):
    model, branches = Builder(case, case.horizon, has_cycles=True), case.branches
    network = add_cone_network(model, None, np.zeros(point.tm.shape, bool), np.zeros((4, *point.tm.shape)))
    first = model.row_count
    add_cycle_cuts(model, network, around)
    voltage, impedance = point.vm * np.exp(1j * point.va), branches.r + 1j * branches.x
    behind = voltage[:, branches.fr] / (point.tm * np.exp(1j * point.ta))
    current = (behind - voltage[:, branches.to]) / impedance
    x, series, flow = np.zeros(model.column_count + 1), network.series, behind * current.conj()
    x[series.behind], x[series.loss] = abs(behind) ** 2 / series.scale, abs(impedance * current**2)
    x[network.squared_vm], x[series.p], x[series.q] = point.vm**2, flow.real, flow.imag
    return (model.problem().matrix @ x[:-1])[first:].reshape(2, -1)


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
