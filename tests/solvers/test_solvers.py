"""One conformance suite over every back end, and the interior-point method's parts."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import THREE_BUSES, VALLEY, built, market, shared
from race import period_problem
from scipy import sparse

import goc3solve
from goc3solve import work
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.devices import add_relaxed_devices
from goc3solve.formulation.ordering import order_of
from goc3solve.solvers.availability import probe
from goc3solve.solvers.backends import clarabel as clarabel_solver
from goc3solve.solvers.backends.conic_form import ConicForm
from goc3solve.solvers.certificate import lagrangian_bound
from goc3solve.solvers.choices import CHOICES, PACKAGES, Backends
from goc3solve.solvers.functions import Functions
from goc3solve.solvers.interior.block_ldl import BlockLdl
from goc3solve.solvers.interior.block_pattern import WIDEST_PANEL, BlockPattern
from goc3solve.solvers.problem import Limits, Status
from goc3solve.solvers.solve import run_backend, solve_conic, solve_linear
from goc3solve.solvers.sparse_kernels import NOWHERE, merge_entries


def usable(name):
    found = probe(name)
    if not found.usable:
        pytest.skip(f"{name}: {found.note}")
    return name


def blank_model():
    return Builder(built(market()), slice(0, 1))


def linear_problem(integer=False, demand=3.5):
    """min x + 2y with x + y >= demand, x <= 2 and y <= 4."""
    model = blank_model()
    x = model.variables(0.0, np.array([2.0, 4.0]), cost=np.array([1.0, 2.0]), integer=integer)
    model.add(model.rows(None, np.array([demand]), np.inf), x)
    return replace(model.problem(), unit=1.0)


def cone_problem(quadratic=0.0):
    """min -3a - 4b + quadratic (a - 1)^2 / 2 over a^2 + b^2 <= u^2, where u >= 1 costs 6."""
    model = blank_model()
    a, b = (
        model.variables(np.array([-np.inf]), np.inf, cost=-c, quadratic=q, center=1.0, reach=9.0)
        for c, q in ((3, quadratic), (4, 0))
    )
    u = model.variables(np.ones(1), np.inf, cost=6.0, reach=9.0)
    model.cones(None, (a, b, u), u, 1.0, None)
    return replace(model.problem(), unit=1.0)


@pytest.mark.parametrize("name", PACKAGES)
class TestEveryBackEnd:
    def test_finds_the_optimum_and_its_price(self, name):
        result = run_backend(usable(name), linear_problem(), Limits())
        assert result.status is Status.OPTIMAL
        assert [*result.x, *result.duals, result.objective] == pytest.approx([2, 1.5, -2, 5], abs=1e-5)

    def test_does_not_call_an_infeasible_problem_solved(self, name):
        status = run_backend(usable(name), linear_problem(demand=7.0), Limits()).status
        assert status is (Status.STALLED if name in ("builtin", "ipopt") else Status.INFEASIBLE)

    def test_stops_when_time_is_up(self, name):
        rng, model = np.random.default_rng(0), blank_model()
        x = model.variables(np.zeros(100), 9.0, cost=-rng.random(100))
        model.add(model.rows(None, -np.inf, np.ones(80))[:, None], x, rng.random((80, 100)))
        assert run_backend(usable(name), model.problem(), Limits(work.now())).status is Status.TIME_LIMIT


@pytest.mark.parametrize("name", CHOICES["mip"])
def test_milp_back_ends_round_up_and_prove_it(name):
    result = run_backend(usable(name), linear_problem(integer=True), Limits())
    assert [*result.x, result.objective, result.bound] == pytest.approx([2, 2, 6, 6])


@pytest.mark.parametrize("name", CHOICES["conic"])
def test_cone_back_ends_agree_with_the_hand_solution(name):
    result = solve_conic(cone_problem(), Limits(), Backends(conic=usable(name)))
    assert [*result.x, result.objective, result.bound] == pytest.approx([0.6, 0.8, 1, 1, 1], abs=1e-3)


def test_our_cone_solve_matches_clarabel_on_a_grid():
    problem = period_problem(goc3solve.read_case(VALLEY), 9, cone=True)
    ours, theirs = (run_backend(name, problem, Limits()) for name in ("builtin", "clarabel"))
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert lagrangian_bound(problem, ours.duals) == pytest.approx(theirs.objective, rel=1e-6)


def test_a_cone_solve_resumes_from_an_earlier_answer():
    case = goc3solve.read_case(VALLEY)

    def solve(t, answer):
        model, metered = Builder(case, slice(t, t + 1)), case.branches.initially_closed[None] & (t > 8)
        add_cone_network(model, add_relaxed_devices(model, True)[1], metered, np.zeros((4, *metered.shape)))
        result = solve_conic(model.resumed(answer), Limits(), Backends())
        return result, model.answer(result.x, result.duals)

    cold, answer = solve(10, None)
    assert solve(10, answer)[0].iterations < cold.iterations
    for earlier in (8, 9):  # without limits, and with them
        assert solve(10, solve(earlier, None)[1])[0].bound == pytest.approx(cold.bound, rel=1e-6)


def test_repeated_entries_share_a_slot():
    pointer, index, slots = merge_entries((3, 4), np.array([2, 0, -1, 2, 2]), np.array([3, 1, 9, 0, 3]))
    assert (list(pointer), list(index), list(slots)) == ([0, 1, 1, 3], [1, 3, 0], [1, 0, NOWHERE, 2, 1])


def test_buses_and_zones_each_have_a_rank_of_their_own():
    case = goc3solve.read_case(VALLEY)
    order = order_of(Builder(case, case.horizon))
    ranks = {*order.bus, *order.active, *order.reactive}
    assert len(ranks) == len(case.buses) + len(case.active_zones) + len(case.reactive_zones)


def test_a_cone_solve_ends_when_only_regularisation_is_left():
    problem = period_problem(goc3solve.read_case(shared("cases/C3S0N00014D2_scenario_003.json.gz")), 9, cone=True)
    result = run_backend("builtin", problem, Limits())
    assert result.status is Status.OPTIMAL and result.iterations < 60
    assert lagrangian_bound(problem, result.duals) == pytest.approx(result.objective, rel=1e-6)


def test_any_duals_give_a_true_bound():
    problem, rng = period_problem(goc3solve.read_case(VALLEY), 9, cone=True), np.random.default_rng(0)
    result = run_backend("builtin", problem, Limits())
    for size in (1e-6, 1e-3, 1, 1e3):
        assert (
            -np.inf
            < lagrangian_bound(problem, result.duals + size * rng.normal(size=len(result.duals)))
            <= result.objective + 1e-6
        )


@pytest.mark.parametrize("case", ["valley", "cases/features_N00037D1.json.gz"])
def test_our_ac_solve_reaches_ipopts_optimum(case):
    problem = period_problem(goc3solve.read_case(VALLEY if case == "valley" else shared(case)), 9, cone=False)
    ours, theirs = (run_backend(usable(name), problem, Limits()) for name in ("builtin", "ipopt"))
    assert ours.status is theirs.status is Status.OPTIMAL
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)


@pytest.mark.parametrize("cone", [False, True])
def test_derivatives_match_finite_differences(cone):
    problem, rng = period_problem(goc3solve.read_case(VALLEY), 0, cone), np.random.default_rng(0)
    functions, size = Functions(problem.matrix, problem.curves, problem.pinned), len(problem.cost)
    x, direction, y = 1 + 0.1 * rng.normal(size=size), rng.normal(size=size), rng.normal(size=len(problem.row_lower))

    def gradient(at):
        functions.differentiate(at, y)
        return y @ functions.jacobian

    lower = sparse.coo_array(
        (functions.differentiate(x, y), (functions.hessian_row, functions.hessian_column)), (size, size)
    ).toarray()
    step = 1e-6 * direction
    assert functions.jacobian @ direction == pytest.approx(
        (functions.rows(x + step) - functions.rows(x - step)) / 2e-6, abs=1e-6
    )
    assert (lower + np.tril(lower, -1).T) @ direction == pytest.approx(
        (gradient(x + step) - gradient(x - step)) / 2e-6, abs=1e-5
    )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("most_negatives", [4, 1])
def test_block_factorisation_solves_and_raises_the_diagonal_only_where_too_many_pivots_are_negative(
    seed, most_negatives
):
    rng = np.random.default_rng(seed)
    lower = np.tril(
        rng.normal(size=(40, 40)) * ((rng.random((40, 40)) < 0.05) | np.kron(np.eye(10), np.ones((4, 4))).astype(bool)),
        -1,
    )
    matrix, at = lower + lower.T, np.nonzero(lower)  # a zero diagonal defeats unpivoted elimination
    ldl = BlockLdl(BlockPattern(10, *np.array(at, np.uint32)))
    ldl.values[ldl.pattern.slots] = lower[at]
    ldl.factorise(np.zeros(10, bool), np.ones(40), np.full(10, most_negatives))
    matrix += np.diag(np.repeat(ldl.shifts, 4))
    assert (np.linalg.eigvalsh(matrix) < 0).sum() <= 10 * most_negatives and ldl.shifts.any() == (most_negatives < 4)
    ldl.vector[:] = 1.0
    ldl.solve()
    assert matrix @ ldl.vector == pytest.approx(np.ones(40), abs=1e-7)


@pytest.mark.parametrize("blocks", [2, 5, 21])
def test_a_dense_matrix_is_factorised_in_panels(blocks):
    size, (row, column) = 4 * blocks, np.tril_indices(4 * blocks)
    root = np.random.default_rng(blocks).normal(size=(size, 2 * size))
    matrix, ldl = root @ root.T, BlockLdl(BlockPattern(blocks, row.astype(np.uint32), column.astype(np.uint32)))
    ldl.values[ldl.pattern.slots], ldl.vector[:] = matrix[row, column], 1.0
    ldl.factorise(np.ones(blocks, bool), np.ones(size), np.zeros(blocks, int))
    ldl.solve()
    assert ldl.pattern.width.max() == min(blocks, WIDEST_PANEL) and matrix @ ldl.vector == pytest.approx(np.ones(size))


def read_back(task, mosek):
    """The task, through Mosek's own API, as a conic form."""
    rows, size = task.getnumafe(), task.getnumvar()
    row, column, value = task.getafeftrip()
    domains = [task.getaccdomain(k) for k in range(task.getnumacc())]
    kinds, sizes = [task.getdomaintype(d) for d in domains], [task.getdomainn(d) for d in domains]
    assert kinds == [mosek.domaintype.rzero, mosek.domaintype.rplus] + [mosek.domaintype.quadratic_cone] * (
        len(kinds) - 2
    )
    assert set(sizes[2:]) == {4} and list(task.getaccs()[1]) == list(range(rows))
    assert task.getobjsense() == mosek.objsense.minimize and set(task.getvarboundslice(0, size)[0]) == {
        mosek.boundkey.fr
    }
    matrix = sparse.csc_array((-np.array(value), (row, column)), (rows, size))
    return ConicForm(
        np.array(task.getc()),
        np.zeros(size),
        matrix,
        np.array(task.getafegslice(0, rows)),
        *sizes[:2],
        len(sizes) - 2,
        None,
    )


@pytest.mark.parametrize("which", ["quadratic", "grid"])
def test_the_task_built_for_mosek_has_the_same_optimum(which):
    mosek = pytest.importorskip("mosek")
    from goc3solve.solvers.backends import mosek as mosek_solver

    problem = (
        cone_problem(quadratic=5.0)
        if which == "quadratic"
        else period_problem(goc3solve.read_case(VALLEY), 9, cone=True)
    )
    with mosek_solver.build_task(
        mosek_solver.without_quadratic(ConicForm.of(problem), problem.center), Limits()
    ) as task:
        x = np.array(clarabel_solver.solve_form(read_back(task, mosek), Limits()).x)[: len(problem.cost)]
    assert problem.objective(x) == pytest.approx(run_backend("builtin", problem, Limits()).objective, rel=1e-5)


def test_a_licence_that_fails_mid_run_falls_back_with_a_warning(caplog):
    if "small models" not in probe(usable("gurobi")).note:
        pytest.skip("needs Gurobi's size-limited licence")
    model = blank_model()
    model.add(model.rows(None, np.array([2.5]), np.inf), model.variables(np.zeros(5000), 1.0, cost=1.0, integer=True))
    assert solve_linear(model.problem(), Limits(), Backends(mip="gurobi")).objective == pytest.approx(3)
    assert "gurobi has no licence" in caplog.text


@pytest.fixture(scope="module")
def tailored_z():
    return goc3solve.solve(THREE_BUSES, timeout=120, algorithm="tailored").z


@pytest.mark.parametrize(
    "choice", [{"mip_solver": "gurobi"}, {"nlp_solver": "ipopt"}, {"conic_solver": "clarabel"}], ids=str
)
def test_a_whole_solve_on_another_back_end(choice, tailored_z, capfd):
    usable(*choice.values())
    theirs = goc3solve.solve(THREE_BUSES, timeout=120, algorithm="tailored", **choice)
    assert theirs.z == pytest.approx(tailored_z, rel=1e-3)
    assert "falling back" not in capfd.readouterr().err


def test_any_error_in_starting_a_solver_makes_it_unusable(monkeypatch):
    monkeypatch.setattr("importlib.metadata.version", lambda _: "12")
    monkeypatch.setattr("goc3solve.solvers.availability.run_backend", Mock(side_effect=RuntimeError("error 10022")))
    found = probe("gurobi")
    assert not found.usable and "error 10022" in found.note


@pytest.mark.parametrize("seed", range(6))
def test_plain_branching_finds_what_the_library_proves_best(seed):
    rng, model = np.random.default_rng(seed), blank_model()
    x = model.variables(np.zeros(25), 2.0, cost=-1 - rng.random(25), integer=True)
    model.add(model.rows(None, -np.inf, np.full(8, 6.0))[:, None], x, rng.random((8, 25)))
    problem = replace(model.problem(), start=np.zeros(25))
    best = solve_linear(problem, Limits(), Backends())
    ours = solve_linear(problem, Limits(use_start=True, nearly_integral=True), Backends())
    assert ours.status is Status.OPTIMAL and ours.bound - 1e-6 <= best.objective <= ours.objective + 1e-6
    assert ours.objective <= 0.97 * best.objective and (problem.matrix @ ours.x <= 6 + 1e-6).all()
    assert ours.x == pytest.approx(ours.x.round(), abs=1e-5)
    hurried = solve_linear(problem, Limits(work.now(), use_start=True, nearly_integral=True), Backends())
    assert hurried.status is Status.TIME_LIMIT and hurried.bound <= best.objective <= hurried.objective
