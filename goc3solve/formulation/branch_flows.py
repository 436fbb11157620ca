"""AC branch flows in polar voltages, with exact first and second derivatives."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Floats, Ints
from goc3solve.compiled import jit
from goc3solve.data.case import Branches
from goc3solve.data.solution import Solution
from goc3solve.solvers.problem import Curves


def branch_constants(branches: Branches, chosen: Ints, tap_scale: Floats) -> Floats:
    """By branch: series g and b, the self terms of p_fr, q_fr, p_to and q_to, and the factor on the from voltage."""
    g, b = np.array([branches.r, -branches.x]) / (branches.r**2 + branches.x**2)
    charged = b + branches.b / 2
    columns = g, b, g + branches.g_fr, -charged - branches.b_fr, g + branches.g_to, -charged - branches.b_to
    return np.column_stack([*(column[chosen] for column in columns), tap_scale])


@dataclass(frozen=True)
class BranchFlows(Curves):
    """Minus (p_fr, q_fr, p_to, q_to), from (from voltage, to voltage, from angle, to angle, phase shift)."""

    constants: Floats

    def values(self, inputs: Floats) -> Floats:
        values = np.empty((len(inputs), 4))
        fill_values(self.constants, inputs, values)
        return values

    def derivatives(self, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
        jacobian, hessian = np.empty((len(inputs), 4, 5)), np.empty((len(inputs), 15))
        fill_derivatives(self.constants, inputs, weights, jacobian, hessian)
        return jacobian, hessian


def flow_slopes(branches: Branches, at: Solution, period: Ints | int, branch: Ints) -> Floats:
    """By (end, input, branch), how the four flows rise with each of the five inputs of `BranchFlows`."""
    fr, to, none = branches.fr[branch], branches.to[branch], np.zeros((0, 0), int)
    flows = BranchFlows(none, none, branch_constants(branches, branch, 1 / at.tm[period, branch]))
    inputs = at.vm[period, fr], at.vm[period, to], at.va[period, fr], at.va[period, to], at.ta[period, branch]
    jacobian, _ = flows.derivatives(np.column_stack(inputs), np.zeros((len(branch), 4)))
    return -jacobian.transpose(1, 2, 0) * at.closed[period, branch]


@jit
def _waves(g: float, b: float, angle: float) -> tuple[float, float, float, float]:
    """The factor on the product of the voltages in each flow."""
    cos, sin = np.cos(angle), np.sin(angle)
    return -g * cos - b * sin, b * cos - g * sin, b * sin - g * cos, b * cos + g * sin


@jit
def fill_values(constants: Floats, inputs: Floats, values: Floats) -> None:
    for n in range(len(inputs)):
        e, f = constants[n, 6] * inputs[n, 0], inputs[n, 1]
        waves = _waves(constants[n, 0], constants[n, 1], inputs[n, 2] - inputs[n, 3] - inputs[n, 4])
        for k in range(4):
            values[n, k] = -constants[n, 2 + k] * (e * e if k < 2 else f * f) - e * f * waves[k]


@jit
def fill_derivatives(constants: Floats, inputs: Floats, weights: Floats, jacobian: Floats, hessian: Floats) -> None:
    for n in range(len(inputs)):
        scale = constants[n, 6]
        e, f = scale * inputs[n, 0], inputs[n, 1]
        waves = _waves(constants[n, 0], constants[n, 1], inputs[n, 2] - inputs[n, 3] - inputs[n, 4])
        slopes = -waves[1], waves[0], waves[3], -waves[2]
        ee = ff = wave = slope = 0.0
        for k in range(4):
            own_e, own_f = (2 * constants[n, 2 + k], 0.0) if k < 2 else (0.0, 2 * constants[n, 2 + k])
            jacobian[n, k, 0] = -scale * (own_e * e + f * waves[k])
            jacobian[n, k, 1] = -own_f * f - e * waves[k]
            jacobian[n, k, 2] = -e * f * slopes[k]
            jacobian[n, k, 3] = jacobian[n, k, 4] = e * f * slopes[k]
            ee -= weights[n, k] * own_e
            ff -= weights[n, k] * own_f
            wave -= weights[n, k] * waves[k]
            slope -= weights[n, k] * slopes[k]
        ea, fa, aa = scale * f * slope, e * slope, -e * f * wave
        entries = scale * scale * ee, scale * wave, ff, ea, fa, aa, -ea, -fa, -aa, aa, -ea, -fa, -aa, aa, aa
        for k in range(15):
            hessian[n, k] = entries[k]
