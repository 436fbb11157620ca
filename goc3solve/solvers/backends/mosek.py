"""Cone programs by Mosek, which builds a task without a licence but needs one to solve it."""

from dataclasses import replace

import mosek
import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Floats
from goc3solve.solvers.backends.conic_form import CONE_SIZE, ConicForm
from goc3solve.solvers.problem import LicenceError, Limits, Problem, SolverResult, Status
from goc3solve.work import Step

_LICENCE_CODES = range(1000, 1030)
_MOST_ITERATIONS = 400  # its own default


def solve(problem: Problem, limits: Limits) -> SolverResult:
    form = without_quadratic(ConicForm.of(problem), problem.center)
    with build_task(form, limits) as task:
        try:
            task.optimize()
        except mosek.Error as error:
            if int(error.errno) in _LICENCE_CODES:
                raise LicenceError(f"Mosek error {int(error.errno)}: {error.msg}") from None
            raise
        state = task.getsolsta(mosek.soltype.itr)
        if state == mosek.solsta.prim_infeas_cer:
            return SolverResult(Status.INFEASIBLE)
        work.advance(
            (task.getintinf(mosek.iinfitem.intpnt_iter) + 1) * work.cost(Step.LIBRARY_ITERATION, form.matrix.nnz)
        )
        unfinished = Status.STALLED if limits.left else Status.TIME_LIMIT
        x = np.clip(task.getxx(mosek.soltype.itr)[: len(problem.cost)], problem.lower, problem.upper)
        duals = form.to_duals @ np.array(task.getaccdotys(mosek.soltype.itr))[: form.to_duals.shape[1]]
        return SolverResult(
            Status.OPTIMAL if state == mosek.solsta.optimal else unfinished, x, duals, problem.objective(x)
        )


def without_quadratic(form: ConicForm, center: Floats) -> ConicForm:
    """Mosek takes no quadratic objective beside cones, so each square becomes a column t >= (x - center)^2."""
    squared = np.flatnonzero(form.quadratic)
    count, size = len(squared), len(form.cost)
    first, t = CONE_SIZE * np.arange(count), size + np.arange(count)
    at = np.concatenate([first, first + 1, first + 2]), np.concatenate([t, t, squared])
    cones = sparse.csc_array((np.repeat([-1.0, 1.0, -2.0], count), at), (CONE_SIZE * count, size + count))
    widened = sparse.hstack([form.matrix, sparse.csc_array((len(form.target), count))])
    target = np.column_stack([np.ones((count, 2)), -2 * center[squared], np.zeros(count)])
    return replace(
        form,
        cost=np.append(form.cost + form.quadratic * center, form.quadratic[squared] / 2),
        quadratic=np.zeros(size + count),
        matrix=sparse.vstack([widened, cones], format="csc"),
        target=np.append(form.target, target),
        cones=form.cones + count,
    )


def build_task(form: ConicForm, limits: Limits) -> mosek.Task:
    """Free variables, and affine conic constraints on target - matrix @ x."""
    task, entries, (rows, size) = mosek.Task(), form.matrix.tocoo(), form.matrix.shape
    task.putintparam(mosek.iparam.num_threads, 1)
    iterations = limits.left / work.cost(Step.LIBRARY_ITERATION, entries.nnz)
    task.putintparam(mosek.iparam.intpnt_max_iterations, int(min(iterations, _MOST_ITERATIONS)))
    task.putdouparam(mosek.dparam.intpnt_co_tol_rel_gap, limits.relative_gap)
    task.appendvars(size)
    task.putvarboundsliceconst(0, size, mosek.boundkey.fr, 0.0, 0.0)
    task.putcslice(0, size, form.cost)
    task.putobjsense(mosek.objsense.minimize)
    task.appendafes(rows)
    task.putafefentrylist(entries.row.astype(np.int64), entries.col.astype(np.int32), -entries.data)
    task.putafegslice(0, rows, form.target)
    domains = [task.appendrzerodomain(form.zeros), task.appendrplusdomain(form.nonnegatives)]
    domains += [task.appendquadraticconedomain(CONE_SIZE)] * form.cones
    task.appendaccsseq(domains, rows, 0, None)
    return task
