"""What saves time on large grids, shown on small ones."""

import time
from dataclasses import replace

import numpy as np
import pytest
from goc3solve.algorithms.incumbent import merge_parts, merge_plan
from goc3solve.algorithms.pricing import Pricing
from goc3solve.algorithms.steps import dispatcher
from goc3solve.dispatch.settled import Settled
from helpers import built, context, market, solve_logged, stages

import goc3solve
from goc3solve.decomposition.candidate import Candidate
from goc3solve.dispatch.ac_window import USUAL, Effort, solve_window
from goc3solve.dispatch.prices import Prices
from goc3solve.dispatch.sample import Sample
from goc3solve.driver.run import Run
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options
from goc3solve.subsolvers.salvage import salvage
from goc3solve.subsolvers.trial import try_candidate


def two_plants(periods):
    """The far plant is 1% cheaper, but the losses on its line grow with its output."""
    case = market(hours=[1.0] * periods, buses="ab", load_at="b", demand=2.0)
    case.line("line", "a", "b", r=0.005, x=0.05)
    for name in ("near", "spare"):
        case.device(name, "b", "producer", [[1010.0, 5.0]], p_ub=1.2, on_cost=1.0 + (name == "spare"))
    return built(case)


@pytest.fixture
def running(request, monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)  # a window for each period
    periods, workers = request.param
    case = two_plants(periods)
    with Run(case, Options(200.0, workers=workers), time.monotonic(), Observer()) as run:
        solver, scored = dispatcher(run), run.judge.score(goc3solve.solve(case, timeout=60, workers=1).solution)
        parts = solver.solve(solver.windows(scored.solution, scored), Effort(), run.deadline)
        yield run, solver, solver.assemble(scored.solution, scored, parts)


def changed(plan, device, periods, status):
    on = plan.solution.on.copy()
    on[periods, device] = status
    return Candidate(on, Candidate.of(plan).outputs, gain=0.01)


def attempt(run, solver, plan, candidate):
    coupling = Pricing(run).relaxation.network.coupling(plan)
    trial = try_candidate(solver, coupling, plan, candidate, run.settings.heuristics, run.deadline)
    return trial, stages(run.log.entries, "commitment trial")[-1]


@pytest.mark.parametrize("running", [(12, 1)], indirect=True)
def test_work_is_spent_only_where_something_changed_and_may_win(running):
    run, solver, plan = running
    pricing = Pricing(run)
    lossless = pricing.relaxation.at_rest(pricing.start, plan.solution, run.deadline)
    first = pricing.relaxation.sampled(lossless, plan.solution, lambda: None, run.deadline)
    assert first.power[:, 0] == pytest.approx(1.0, abs=0.4)  # where marginal losses are 1%

    trial, _ = attempt(run, solver, plan, changed(plan, 3, 5, True))
    assert np.flatnonzero((trial.solution.va != plan.solution.va).any(axis=1)).tolist() in ([5], [5, 6])
    loser, entry = attempt(run, solver, plan, changed(plan, 2, slice(None), False))
    assert entry["given up"] and (loser.solution.va != plan.solution.va).any(axis=1).sum() == 4
    blackout = replace(changed(plan, slice(None), slice(None), False), gain=1e12)  # whatever the market predicts
    assert attempt(run, solver, plan, blackout)[1]["given up"]

    settled, windows = Settled(run.case), solver.windows(plan.solution, plan)
    settled.note(plan, plan, windows, 1e-3)
    assert settled.unsettled(plan, windows) == [] and 5 in [w.periods.start for w in settled.unsettled(trial, windows)]


@pytest.mark.parametrize("running", [(12, 1)], indirect=True)
def test_results_from_an_earlier_plan_are_merged_by_periods(running):
    run, solver, best = running
    poor = attempt(run, solver, best, changed(best, 3, [2, 9], True))[0]  # an idle unit, twice
    early, late = (attempt(run, solver, poor, changed(poor, 3, t, False))[0] for t in (2, 9))
    parts = solver.solve(solver.windows(poor.solution, poor), Effort(), run.deadline)
    run.best.keep(poor)
    assert merge_plan(run, poor, early) + merge_plan(run, poor, late) == pytest.approx(best.z - poor.z, abs=0.1)
    assert merge_parts(run, poor, parts) < 0.1 and (run.plan.solution.on == best.solution.on).all()


@pytest.mark.parametrize("running", [(12, 1)], indirect=True)
def test_a_proposal_is_carried_over_to_a_new_plan_unless_they_change_the_same_device(running):
    run, solver, plan = running
    newer = attempt(run, solver, plan, changed(plan, 3, 2, True))[0]
    rebased = changed(plan, 2, 9, False).rebased(plan, newer)
    assert rebased.on[2, 3] and not rebased.on[9, 2] and changed(plan, 3, 9, True).rebased(plan, newer) is None


@pytest.mark.parametrize("running", [(12, 1)], indirect=True)
def test_a_few_solves_stand_for_all_periods_only_if_their_prices_are_as_expected(running):
    run, solver, plan = running
    parts = solver.solve(solver.windows(plan.solution, plan, 1)[3::6], Effort(), run.deadline)
    solves, expected = {periods.start: solved for periods, solved in parts}, np.full(12, 1010.0)
    sample = Sample.of(run.case, plan.solution, solves, expected)
    assert sample.power == pytest.approx(plan.evaluation.power, abs=0.01)
    assert Prices.of(run.case, sample.duals).p[:, 1] == pytest.approx(1010, rel=1e-3)
    assert Sample.of(run.case, plan.solution, solves, 2 * expected) is None


def test_the_first_prices_are_corrected_by_ac_solves_and_48_workers_end_no_lower(tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    (few, _), (many, log) = (solve_logged(two_plants(6), tmp_path, gap=1e-4, workers=count) for count in (2, 48))
    assert stages(log, "prices")[1]["samples"] >= 3 and stages(log, "period bounds")[0]["solved"] == 6
    assert many.z >= few.z - 1e-4 * few.spend and many.reason == "gap reached"


@pytest.mark.parametrize(("size", "step"), [(0.5, 1), (1e-6, 0)])
def test_a_warm_solve_steps_a_shunt_only_if_its_price_promises_enough(size, step):
    builder = market(buses="ab", load_at="b")
    builder.timed["simple_dispatchable_device"][1] |= {"q_lb": [0.6], "q_ub": [0.6]}
    builder.line("line", "a", "b", r=0.02, x=0.05)
    builder.shunt("capacitor", "b", bs=size)
    case = built(builder)
    with Run(case, Options(200.0, workers=1), time.monotonic(), Observer()) as run:
        solution = goc3solve.solve(case, timeout=60, workers=1).solution
        (window,) = dispatcher(run).windows(replace(solution, step=0 * solution.step), None)
    fixed = solve_window(context(case), window, Effort())
    warm = replace(window, start=fixed.solution, duals=fixed.duals)
    assert solve_window(context(case), warm, USUAL).solution.step[0, 0] == step


@pytest.mark.parametrize("running", [(12, 1)], indirect=True)
def test_the_periods_in_which_a_losing_trial_gained_are_kept(running):
    run, solver, best = running
    plan, _ = attempt(run, solver, best, changed(best, 3, 9, True))  # an idle unit
    trial, _ = attempt(run, solver, plan, changed(best, 2, 2, False))  # without it, and without a useful one
    part = salvage(run.case, plan, trial)
    assert trial.z < plan.z < best.z and (part.on == best.solution.on).all()
    assert part.gain == pytest.approx(best.z - plan.z, abs=0.1)


def test_with_a_worker_for_each_period_the_rough_solves_are_the_first_ac_answer(tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    result, log = solve_logged(two_plants(6), tmp_path, workers=12)
    early = log[: log.index(stages(log, "first dispatch")[0])]
    first, *_, rough = stages(early, "save")
    assert first["z"] < rough["z"] - 100 and rough["z"] == pytest.approx(result.z, abs=0.01 * result.spend)
