"""Warm starts, and what keeps the interior-point method's steps long."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import VALLEY
from race import period_problem

import goc3solve
from goc3solve.solvers.interior import method, path
from goc3solve.solvers.interior.iterate import Iterate, Prediction, Step
from goc3solve.solvers.interior.newton import NewtonSystem
from goc3solve.solvers.interior.restoration import restored
from goc3solve.solvers.interior.settings import InteriorSettings
from goc3solve.solvers.interior.standard_form import StandardForm
from goc3solve.solvers.problem import UNPLACED, Cones, Limits, Status

USUAL = InteriorSettings()


@pytest.fixture(scope="module")
def solved():
    problem = period_problem(goc3solve.read_case(VALLEY), 9, cone=False)
    result = method.solve(problem, Limits())
    return replace(problem, start=result.x, start_duals=result.duals)


def with_load(problem, extra):
    bus = np.flatnonzero((problem.row_place != UNPLACED) & (problem.row_lower == problem.row_upper))[0]
    change = extra * (np.arange(len(problem.row_lower)) == bus)
    return replace(problem, row_lower=problem.row_lower + change, row_upper=problem.row_upper + change)


def start_of(problem, mu=1e-10):
    form = StandardForm(problem)
    return NewtonSystem(form), Iterate(form, form.start, problem.start_duals / problem.unit, mu, warm=True)


@pytest.mark.parametrize("extra", [0.0, 0.01, -0.02])
def test_a_warm_start_reaches_the_cold_optimum_of_a_slightly_changed_problem_sooner(solved, extra):
    problem = with_load(solved, extra)
    warm, cold = (method.solve(p, Limits()) for p in (problem, replace(problem, start_duals=None)))
    assert warm.objective == pytest.approx(cold.objective, rel=3e-8) and warm.iterations < cold.iterations
    priced = problem.row_place != UNPLACED  # a device's own duals are not unique
    assert warm.duals[priced] == pytest.approx(cold.duals[priced], abs=1e-4 * problem.unit)


def test_damping_wears_off_soon_however_many_steps_failed(solved, monkeypatch):
    system, start = start_of(solved, 1e-3)
    run = path._Path(system, USUAL, replace(USUAL.bold, iterations=10), start)
    monkeypatch.setattr(run, "_affordable", lambda *_: False)
    assert run.iterate(Limits()) is Status.STALLED and USUAL.largest_shift <= run.shift < 1


def test_restoration_brings_a_value_back_within_its_bound(solved):
    system, start = start_of(solved)
    form, x = system.form, start.x.copy()
    pressed = np.flatnonzero((start.z[1] > 1e-3) & (form.upper - form.lower > 0.1))[0]
    x[pressed] += 0.01
    x = restored(system, x, start.distance, start.z, 1e-6)
    assert (x <= form.upper + 1e-12).all() and (x >= form.lower - 1e-12).all() and abs(form.residual(x)).max() < 1e-8


def test_only_a_value_that_overshoots_is_damped_and_not_for_long(solved):
    _, point = start_of(solved, 1e-3)
    point.measure()
    plain, dx, column = point.diagonal.copy(), 0 * point.x, np.flatnonzero(point.finite[1])[0]
    dx[column] = 100 * point.distance[1, column]
    point.damp(Step(dx, 0 * point.y, 0 * point.z, 0.01, 1.0))
    point.measure()
    assert np.flatnonzero(point.diagonal != plain).tolist() == [column] and point.diagonal[column] > 50 * plain[column]
    for _ in range(15):
        point.measure()
    assert point.diagonal == pytest.approx(plain, rel=1e-3)


@pytest.mark.parametrize(("price", "stays_broken"), [(0.01, True), (100.0, False)])
def test_a_warm_start_leaves_only_a_cheap_limit_broken(solved, price, stays_broken):
    form = StandardForm(solved)
    penalty = np.flatnonzero((form.lower == 0) & np.isinf(form.upper) & (form.cost > 1))[-1]
    form.cost[penalty], x = price, form.start.copy()
    single = penalty - form.core_count
    x[penalty], form.target[form.single_row[single]] = 1.0, form.single_value[single]
    point = Iterate(form, x, 0 * solved.start_duals, 1e-6, warm=True)
    assert (point.x[penalty] > 0.5) == stays_broken


def test_a_warm_start_that_keeps_jamming_ends_as_a_cold_one(solved):
    problem, jamming = with_load(solved, 0.5), InteriorSettings(jammed_step=2.0)
    warm, cold = (method.solve(p, Limits(), jamming) for p in (problem, replace(problem, start_duals=None)))
    assert warm.objective == cold.objective and warm.iterations == cold.iterations + 2 * USUAL.jammed_steps


def test_a_run_whose_gap_hardly_falls_soon_gives_way_to_a_cautious_one(solved):
    problem = replace(solved, start_duals=None)
    usual = method.solve(problem, Limits())
    timid = InteriorSettings(bold=replace(USUAL.bold, boundary_share=0.01, lengthens=False))
    rescued = method.solve(problem, Limits(), timid)
    assert rescued.iterations < 60 and rescued.objective == pytest.approx(usual.objective, rel=1e-7)


def test_a_solve_that_never_looks_stationary_ends_once_it_gains_nothing(solved, monkeypatch):
    problem, measure = replace(solved, start_duals=None), Iterate.measure
    usual = method.solve(problem, Limits())
    monkeypatch.setattr(Iterate, "measure", lambda point: (measure(point), setattr(point, "dual_error", 1e3)))
    creeping = method.solve(problem, Limits())
    assert creeping.status is Status.CREEPING and creeping.iterations <= usual.iterations + 6
    assert creeping.objective == pytest.approx(usual.objective, rel=1e-7)


def test_the_cones_of_limits_are_not_held_back_like_voltages(solved):
    rows, columns = len(solved.row_lower), len(solved.cost)
    extra = {"lower": 0.1, "upper": np.inf, "cost": 1e-3, "start": 1.0, "reach": np.inf}
    fields = "lower", "upper", "cost", "quadratic", "center", "reach", "integer", "start", "column_place"
    grown = {name: np.append(getattr(solved, name), np.full(3, extra.get(name, 0))) for name in fields}
    matrix, cone = solved.matrix.copy(), Cones(np.array([[rows]]), columns + np.array([[0, 1, 2]]), np.ones(1))
    matrix.resize(rows + 1, columns + 3)
    limits = {"row_lower": -np.inf, "row_upper": 1.0, "row_place": UNPLACED}
    grown |= {name: np.append(getattr(solved, name), value) for name, value in limits.items()}
    curves = [replace(c, columns=c.columns + 3 * (c.columns >= columns)) for c in solved.curves]
    form = StandardForm(replace(solved, matrix=matrix, curves=(*curves, cone), **grown))
    assert form.curved.any() and not form.curved[form.original[columns:]].any()
    assert form.unsafe_violation(np.ones(rows + 1)) == rows


def test_a_cone_keeps_its_curvature_whatever_a_step_does_to_its_dual():
    form = StandardForm(period_problem(goc3solve.read_case(VALLEY), 9, cone=True))
    point = Iterate(form, form.start, 0 * form.target, 1e-3, warm=False)
    point.advance(point.x, Step(0 * point.x, -10 * abs(point.y), 0 * point.z, 1.0, 1.0), 1.0, 1.0)
    assert len(form.cone_rows) and (point.y[form.cone_rows] > 0).all()


def test_a_wild_predictor_cannot_aim_a_bound_far_off_the_central_path(solved):
    _, point = start_of(solved, 1e-3)
    point.measure()
    mu, wild = point.gap / point.bounds, Prediction(np.full_like(point.x, 1e4), 1e-4, 1e-4, point.gap)
    assert 10 * mu < (point.pull(mu, wild, 1.0) * point.distance).max() < 100 * mu


def test_duals_that_do_not_fit_a_feasible_start_raise_its_barrier(solved):
    form, duals = StandardForm(solved), solved.start_duals / solved.unit
    fitting, doubled = (method._warm_start(form, each, USUAL) for each in (duals, 2 * duals))
    fitting.measure()
    doubled.measure()
    unaware = method._warm_start(form, 2 * duals, replace(USUAL, mu_per_regret=0.0))
    unaware.measure()
    assert doubled.gap > 10 * max(fitting.gap, unaware.gap)
