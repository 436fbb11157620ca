"""Branch and bound on HiGHS's simplex method, with no cuts, for MILPs whose LP is nearly integral.

On those, HiGHS's own search spends nine tenths of its time in separation, which no option turns off.
"""

import heapq
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.work import Step

_INTEGRAL = 1e-6
_SLIGHT = 0.02  # of what is at stake: a branch that costs less is followed unseen, and a smaller gain is not sought


@dataclass(order=True)
class _Node:
    """Arrays are by integer column. Until its LP is solved, `bound` is its parent's."""

    estimate: float
    bound: float = field(compare=False)
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)
    x: Floats | None = field(default=None, compare=False)


def improve(loaded: Any, problem: Problem, limits: Limits) -> SolverResult | None:
    """On the problem's start, which is feasible. None if HiGHS's presolve leaves nothing to search."""
    work.count(Step.MILP, problem.matrix.nnz)
    loaded.presolve()
    if loaded.getModelPresolveStatus() != highspy.HighsPresolveStatus.kReduced:
        return None
    search = _Search(loaded.getPresolvedLp(), problem.objective(problem.start), limits)
    bound, x = search.run(), problem.start
    if search.solution is not None:
        found = highspy.HighsSolution()
        found.col_value, found.value_valid = search.solution, True
        loaded.postsolve(found)
        x = np.array(loaded.getSolution().col_value)
    return SolverResult(Status.OPTIMAL if limits.left else Status.TIME_LIMIT, x, None, problem.objective(x), bound)


class _Search:
    """Plunges from the node with the best estimate, and branches by pseudo-costs."""

    def __init__(self, lp: Any, known: float, limits: Limits) -> None:
        self.best, self.limits, self.gap = known, limits, max(limits.absolute_gap, 1e-6)
        self.solution: list[float] | None = None
        self._integer = np.flatnonzero([kind == highspy.HighsVarType.kInteger for kind in lp.integrality_])
        self._bounds = np.array([lp.col_lower_, lp.col_upper_])[:, self._integer]
        self._rises, self._trials = np.zeros((2, 2, len(self._integer)))
        self._highs, self._rows, lp.integrality_ = highspy.Highs(), lp.num_row_, []
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.passModel(lp)
        self._open: list[_Node] = []

    def run(self) -> float:
        """Returns the bound."""
        root = self._solved(_Node(-np.inf, -np.inf, *self._bounds))
        if root.x is not None:
            self.gap = max(self.gap, _SLIGHT * (self.best - root.bound))
            lower, upper = np.floor(root.x + _INTEGRAL), np.ceil(root.x - _INTEGRAL)
            self._plunge(_Node(root.bound, root.bound, lower, upper, root.x))  # which soon finds a solution
        self._open = [root]
        while self._open and self.limits.left:
            self._plunge(heapq.heappop(self._open))
        return min([self.best - self.gap, *(node.bound for node in self._open)])

    def _plunge(self, node: _Node) -> None:
        while self.limits.left and node.bound < self.best - self.gap:
            if node.x is None:
                node = self._solved(node)
                if self._open and self._open[0] < node:
                    break
            else:
                node, other = self._branched(node, node.x)
                heapq.heappush(self._open, other)
        if node.bound < self.best - self.gap:
            heapq.heappush(self._open, node)

    def _branched(self, node: _Node, x: Floats) -> list[_Node]:
        """The better child first."""
        moves, mean = np.array([x % 1, -x % 1]), (self._rises.sum(axis=1) + 1) / (self._trials.sum(axis=1) + 1)
        rises = moves * np.where(self._trials > 0, self._rises / np.maximum(self._trials, 1), mean[:, None])
        score = np.maximum(rises, 1e-3 * mean[:, None]).prod(axis=0)
        k, children = int(np.where(moves.min(axis=0) > _INTEGRAL, score, -1).argmax()), list[_Node]()
        for up in np.argsort(rises[:, k], kind="stable"):
            child = _Node(node.bound + rises[up, k], node.bound, node.lower.copy(), node.upper.copy())
            (child.lower if up else child.upper)[k] = np.floor(x[k]) + up
            if not children or children[0].bound > node.bound + _SLIGHT * (self.best - node.bound):
                room, child = self.best - node.bound, self._solved(child)
                self._rises[up, k] += min(child.bound - node.bound, room) / moves[up, k]
                self._trials[up, k] += 1
                children.insert(int(bool(children) and children[0] < child), child)
            else:
                children.append(child)
        return children

    def _solved(self, node: _Node) -> _Node:
        """Its bound is infinite if nothing better lies within it, and unchanged if the work ran out."""
        highs, integer = self._highs, self._integer
        highs.changeColsBounds(len(integer), integer.astype(np.int32), node.lower, node.upper)
        highs.setOptionValue("objective_bound", self.best - self.gap)
        affordable = self.limits.left / work.cost(Step.SIMPLEX, self._rows + 1)
        highs.setOptionValue("simplex_iteration_limit", int(min(affordable, 1e9)) + 1)
        highs.run()
        work.count(Step.NODE, self._rows)
        work.count(Step.SIMPLEX, max(highs.getInfo().simplex_iteration_count, 0) * self._rows)
        if (status := highs.getModelStatus()) == highspy.HighsModelStatus.kIterationLimit:
            return node
        if status == highspy.HighsModelStatus.kOptimal and (value := highs.getObjectiveValue()) < self.best:
            solution = highs.getSolution()
            x, reduced = np.array(solution.col_value)[integer], np.array(solution.col_dual)[integer]
            if (abs(x - x.round()) > _INTEGRAL).any():
                room = max(self.best - self.gap - value, 0.0)  # reduced-cost fixing
                lower, upper = (
                    np.where(-reduced > room, node.upper, node.lower),
                    np.where(reduced > room, node.lower, node.upper),
                )
                return _Node(value, value, lower, upper, x)
            self.best, self.solution = value, solution.col_value
        return _Node(np.inf, np.inf, node.lower, node.upper)
