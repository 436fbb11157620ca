"""Ties between the cone relaxation's parallel branches, which share one product of complex voltages.

A branch with impedance z, series flow S and squared voltage u behind its tap has V' conj(V_to) = u - conj(z) S, where
V' is the voltage behind the tap. That is linear, so is V_from conj(V_to) if the tap and the shift are fixed. Where they
can move, a node of its own stands behind them. Nodes are numbered after the buses, by their branch.
"""

import numpy as np

from goc3solve.arrays import Array, Ints
from goc3solve.data.case import Case
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.cone_network import ConeNetwork
from goc3solve.formulation.cycle_basis import first_parallels, near_nodes


def add_parallel_ties(model: Builder, network: ConeNetwork) -> None:
    """Branches between the same two nodes share one product."""
    closed, first = first_parallels(model.case)
    later, branches = closed[closed != first], model.case.branches
    first, impedance = first[closed != first], np.hypot(branches.r, branches.x)
    weight = 1 / np.maximum(impedance[later], impedance[first])  # so that the rows count in flows
    terms = [(columns, weight * factor) for columns, factor in _product(model.case, network, later)]
    terms += [(columns, -weight * factor) for columns, factor in _product(model.case, network, first)]
    place = model.place(Tier.TAP, len(branches) + np.arange(len(later)))
    for k, part in enumerate((np.real, np.imag)):
        model.rows((Rows.PARALLEL, k), 0.0, 0.0, *((columns, part(factor)) for columns, factor in terms), place=place)


def _product(case: Case, network: ConeNetwork, chosen: Ints) -> list[tuple[Ints, Array]]:
    """Columns with complex factors: the voltage of each branch's lower node, times the conjugate of its higher one's.

    A node behind a shifter is turned by the shift's distance from the middle of its range.
    """
    branches, series = case.branches, network.series
    ratio = (np.exp(0.5j * (branches.ta_lb + branches.ta_ub)) / np.sqrt(series.scale))[chosen]
    across = ratio * (branches.r - 1j * branches.x)[chosen]
    terms = (series.behind, ratio * series.scale[chosen]), (series.p, -across), (series.q, -1j * across)
    rising = (near_nodes(case) < branches.to)[chosen]
    return [(columns[:, chosen], np.where(rising, factor, factor.conj())) for columns, factor in terms]
