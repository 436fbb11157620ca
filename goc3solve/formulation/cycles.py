"""Kirchhoff's voltage law for the cone relaxation, as linear cuts round a basis of the grid's cycles.

For complex numbers U round a cycle, and angles phi on its edges that add up to pi,

    sum of cot(phi) |U_i - U_j|^2  >=  2 |sum of Im(U_i conj U_j)|.

This is the polygon's isoperimetric inequality, and a cut from the semidefinite cone of U U^H. Take U as each voltage
over its value at an AC point. Then both sides are linear in the relaxation's columns and vanish at that point, and the
cut says that the angles round the cycle add up, but for terms of the second order. It holds for any load.
"""

import numpy as np

from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.data.solution import Solution
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.cone_network import ConeNetwork
from goc3solve.formulation.cycle_basis import Cycles, cycle_basis
from goc3solve.formulation.ordering import order_of


def add_cycle_cuts(model: Builder, network: ConeNetwork, around: Solution) -> None:
    """They hold for any voltages in `around`, and are tight where those are the optimum's."""
    case, cycles = model.case, cycle_basis(model.case)
    branches, place = case.branches, model.place(Tier.BUS, order_of(model).cycle)
    length = sum_by(cycles.cycle, np.hypot(branches.r, branches.x)[cycles.branch], cycles.count)
    per_flow = 1 / length[cycles.cycle]  # so that the rows count in circulating flows
    for k, sign in enumerate((1.0, -1.0)):
        rows = model.rows((Rows.CYCLE, k), 0.0, np.inf, place=place, where=np.ones(place.shape, bool))
        for terms in (_impedance_terms, _setting_terms):
            for columns, factor in terms(case, network, cycles, around, sign):
                model.add(rows[:, cycles.cycle], columns, factor * per_flow)


def branch_products(case: Case, network: ConeNetwork, around: Solution, at: Ints) -> list[tuple[Ints, Floats, Floats]]:
    """Columns by (period, branch of `at`), with their factors in |U - U_to|^2 and in Im(U conj U_to).

    With V behind the tap, V_to = V - z I, so U - U_to = ((1 - k) V + k z I) / V*, where k = V* / V_to*.
    """
    branches, series = case.branches, network.series
    voltage, z = around.vm * np.exp(1j * around.va), (branches.r + 1j * branches.x)[at]
    behind = voltage[:, branches.fr[at]] / (around.tm * np.exp(1j * around.ta))[:, at]
    k, per_square = behind / voltage[:, branches.to[at]], 1 / abs(behind) ** 2
    crossed, turned = 2 * (1 - k).conj() * k * z, -(k * z).conj()
    terms = (
        (series.behind, abs(1 - k) ** 2 * series.scale[at], -k.imag * series.scale[at]),
        (series.p, crossed.real, turned.imag),
        (series.q, crossed.imag, turned.real),
        (series.loss, abs(k) ** 2 * abs(z), 0.0),
    )
    return [(columns[:, at], distance * per_square, turn * per_square) for columns, distance, turn in terms]


def _impedance_terms(
    case: Case, network: ConeNetwork, cycles: Cycles, around: Solution, sign: float
) -> list[tuple[Ints, Floats]]:
    return [
        (columns, distance / np.tan(cycles.angle) - 2 * sign * cycles.direction * turn)
        for columns, distance, turn in branch_products(case, network, around, cycles.branch)
    ]


def _setting_terms(
    case: Case, network: ConeNetwork, cycles: Cycles, around: Solution, sign: float
) -> list[tuple[Ints, Floats]]:
    """At least the edge's term, cot(phi) (1 + t^2) u - 2 t u cos(d) / sin(phi), for every ratio t and angle d."""
    branches, at, movable = case.branches, cycles.branch, cycles.setting_angle > 0
    angle, tm = np.where(movable, cycles.setting_angle, np.pi / 2), around.tm[:, at]
    swings = np.array([branches.ta_lb[at] - around.ta[:, at], branches.ta_ub[at] - around.ta[:, at]])
    farthest = np.minimum(abs(sign * cycles.direction * swings - angle).max(axis=0), np.pi)
    pull, lowest, highest = np.cos(farthest) / np.sin(angle), tm / branches.tm_ub[at], tm / branches.tm_lb[at]
    # t u lies above its chord, and below the mean of u and t^2 u.
    of_near, of_behind = (np.where(pull > 0, weight / (lowest + highest), 0.5) for weight in (lowest * highest, 1.0))
    cot, per_square = 1 / np.tan(angle), movable / around.vm[:, branches.fr[at]] ** 2
    return [
        (network.squared_vm[:, branches.fr[at]], (cot - 2 * pull * of_near) * per_square),
        (network.series.behind[:, at], (cot - 2 * pull * of_behind) * per_square * tm**2 * network.series.scale[at]),
    ]
