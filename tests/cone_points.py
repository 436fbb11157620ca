"""Random AC points of a meshed grid, as values of the cone relaxation's columns."""

from dataclasses import replace

import numpy as np
from random_case import random_case

from goc3solve.data.read_case import parse_case
from goc3solve.subsolvers.first_solution import blank_solution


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


def cone_values(model, network, point):
    """The last one stands for absent columns."""
    branches = model.case.branches
    voltage, impedance = point.vm * np.exp(1j * point.va), branches.r + 1j * branches.x
    behind = voltage[:, branches.fr] / (point.tm * np.exp(1j * point.ta))
    current = (behind - voltage[:, branches.to]) / impedance
    x, series, flow = np.zeros(model.column_count + 1), network.series, behind * current.conj()
    x[series.behind], x[series.loss] = abs(behind) ** 2 / series.scale, abs(impedance * current**2)
    x[network.squared_vm], x[series.p], x[series.q] = point.vm**2, flow.real, flow.imag
    return x
