"""Many small independent MILPs in one model: one LP for all, and a MILP only for the parts it leaves fractional."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goc3solve.arrays import Ints
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.presolve import presolve, restrict
from goc3solve.solvers.problem import Limits, Problem, SolverResult, Status
from goc3solve.solvers.solve import solve_linear


def solve_separable(original: Problem, limits: Limits, backends: Backends) -> SolverResult:
    """Parts that the work did not reach keep their LP values, and the status says so. `bound` is valid either way."""
    presolved = presolve(original)
    if presolved is None:
        return SolverResult(Status.INFEASIBLE)
    problem = presolved.problem
    relaxed = solve_linear(problem.relaxed(), limits, backends)
    if relaxed.x is None or relaxed.status is not Status.OPTIMAL:
        return SolverResult(relaxed.status, bound=relaxed.bound)
    x, bound, status = relaxed.x.copy(), relaxed.bound, Status.OPTIMAL
    column_part, row_part = _parts(problem)
    for part in np.unique(column_part[problem.integer & (abs(x - np.round(x)) > 1e-6)]):
        if limits.left <= 0:
            status = Status.TIME_LIMIT
            break
        columns = np.flatnonzero(column_part == part)
        alone = restrict(problem, columns, np.flatnonzero(row_part == part))
        result = solve_linear(alone, limits, backends)
        bound += max(result.bound - alone.objective(x[columns]), 0.0)  # the LP's optimum is optimal in each part
        if result.x is not None:
            x[columns] = result.x
        if result.status is not Status.OPTIMAL:
            status = result.status
    return presolved.expand(SolverResult(status, x, None, problem.objective(x), bound))


def _parts(problem: Problem) -> tuple[Ints, Ints]:
    (row, column), (rows, columns) = problem.matrix.coords, problem.matrix.shape
    graph = sparse.csr_array((np.ones(len(row), bool), (column, columns + row)), (rows + columns,) * 2)
    label = csgraph.connected_components(graph, directed=False)[1]
    return label[:columns], label[columns:]
