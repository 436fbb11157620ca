"""What saves time on large grids, shown on small ones."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import built, context, dispatcher, market, running, settled, solve_logged, stages

import goc3solve
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.driver import Decomposition
from goc3solve.dispatch.ac_window import USUAL, Effort, solve_window
from goc3solve.dispatch.prices import Prices
from goc3solve.dispatch.sample import Sample
from goc3solve.driver.solve import _notes
from goc3solve.search.proposal import Proposal, Solved
from goc3solve.search.repair import repair
from goc3solve.subsolvers.first_dispatch import FirstDispatch, Phase
from goc3solve.subsolvers.relax_and_round import relax_and_round
from goc3solve.subsolvers.trial import Trials
from goc3solve.work import UNLIMITED


def two_plants(periods):
    """The far plant is 1% cheaper, but the losses on its line grow with its output."""
    case = market(hours=[1.0] * periods, buses="ab", load_at="b", demand=2.0)
    case.line("line", "a", "b", r=0.005, x=0.05)
    for name in ("near", "spare"):
        case.device(name, "b", "producer", [[1010.0, 5.0]], p_ub=1.2, on_cost=1.0 + (name == "spare"))
    return built(case)


@pytest.fixture
def run(monkeypatch):
    """At the optimum but for the spare unit, which idles in periods 2 and 9. Each period is a window."""
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    case = two_plants(12)
    solution = goc3solve.solve(case, timeout=60, workers=1).solution
    on = solution.on.copy()
    on[[2, 9], 3] = True
    solution = replace(solution, on=on)
    with running(case, 1) as run:
        run.begin(solution)
        plan = settled(run, solution)
        run.tasks.submit(Proposal(run.tasks.best, [(case.horizon, Solved(plan.solution, plan.duals, True))]))
        yield run


def attempt(run, origin, device, periods, status):
    on, trials = origin.plan.solution.on.copy(), Trials(Decomposition(run.case, run.scheduler, run.limits))
    on[periods, device] = status
    candidate = Candidate(on, Candidate.of(origin.plan).outputs, 5.0)
    return trials.attempt(run.tasks, origin, candidate, run.tasks.rng("test"))


def test_the_first_prices_foresee_the_losses(run):
    decomposition, settings = Decomposition(run.case, run.scheduler, run.limits), run.tasks.best.plan.solution
    lossless = decomposition.relaxation.at_rest(decomposition.start, settings, UNLIMITED)
    first = decomposition.relaxation.sampled(lossless, settings, lambda: None, UNLIMITED)
    assert first.outputs[0, :, 0] == pytest.approx(1.0, abs=0.4)  # where marginal losses are 1%


def test_a_trial_solves_and_outdates_only_the_periods_that_it_changes(run):
    before = run.tasks.best
    assert attempt(run, before, 3, 9, False).dollars == pytest.approx(2, abs=0.1)
    assert np.flatnonzero(run.tasks.best.versions != before.versions).tolist() in ([9], [9, 10])


def test_two_proposals_from_one_plan_are_both_kept_and_a_stale_dispatch_undoes_neither(run):
    before, solver = run.tasks.best, dispatcher(run)
    stale = solver.solve(Proposal(before, []), solver.windows(before.plan.solution, before.plan), Effort())
    gains = [attempt(run, before, 3, period, False).dollars for period in (2, 9)]
    assert gains == pytest.approx([2, 2], abs=0.1) and run.tasks.submit(Proposal(before, stale)).dollars < 0.1
    assert not run.tasks.best.plan.solution.on[:, 3].any()


def test_the_periods_in_which_a_losing_trial_gained_are_kept(run):
    before = run.tasks.best
    gain = attempt(run, before, [3, 2], [9, 5], False)  # an idle unit, and a useful one
    assert gain.trial.z < before.plan.z and gain.dollars == pytest.approx(2, abs=0.1)
    assert run.tasks.best.plan.solution.on[[9, 5], [3, 2]].tolist() == [False, True]


def test_a_few_solves_stand_for_all_periods_only_if_their_prices_are_as_expected(run):
    solver, plan = dispatcher(run), run.tasks.best.plan
    parts = solver.solve(Proposal(run.tasks.best, []), solver.windows(plan.solution, plan, 1)[4::6], Effort())
    solves, expected = {periods.start: solved for periods, solved in parts}, np.full(12, 1010.0)
    sample = Sample.of(run.case, plan.solution, solves, expected)
    assert sample.power[:, 0] == pytest.approx(plan.evaluation.power[:, 0], abs=0.01)
    assert Prices.of(run.case, sample.duals).p[:, 1] == pytest.approx(1010, rel=1e-3)
    assert Sample.of(run.case, plan.solution, solves, 2 * expected) is None


def test_the_first_prices_are_corrected_by_ac_solves_and_48_workers_end_no_lower(tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    (few, _), (many, log) = (solve_logged(two_plants(6), tmp_path, gap=1e-4, workers=count) for count in (2, 48))
    assert stages(log, "prices")[1]["samples"] >= 1 and stages(log, "period bounds")[0]["solved"] == 6
    assert many.z >= few.z - 1e-4 * few.spend and many.reason == "gap reached"


@pytest.mark.parametrize(("size", "step"), [(0.5, 1), (1e-6, 0)])
def test_a_warm_solve_steps_a_shunt_only_if_its_price_promises_enough(size, step):
    builder = market(buses="ab", load_at="b")
    builder.timed["simple_dispatchable_device"][1] |= {"q_lb": [0.6], "q_ub": [0.6]}
    builder.line("line", "a", "b", r=0.02, x=0.05)
    builder.shunt("capacitor", "b", bs=size)
    case = built(builder)
    with running(case, 1) as run:
        solution = goc3solve.solve(case, timeout=60, workers=1).solution
        (window,) = dispatcher(run).windows(replace(solution, step=0 * solution.step), None)
    fixed = solve_window(context(case), window, Effort())
    warm = replace(window, start=fixed.solution, duals=fixed.duals)
    assert solve_window(context(case), warm, USUAL).solution.step[0, 0] == step


def test_with_a_worker_for_each_period_the_rough_solves_are_the_first_ac_answer(tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    result, log = solve_logged(two_plants(6), tmp_path, workers=12)
    early = log[: log.index(stages(log, "first dispatch")[0])]
    first, *_, rough = stages(early, "save")
    assert first["z"] < rough["z"] - 100 and rough["z"] == pytest.approx(result.z, abs=0.01 * result.spend)


def test_rounding_a_relaxed_dispatch_starts_only_units_whose_least_output_the_grid_can_take():
    builder = market(hours=[1.0] * 3, buses="abc", demand=3.0, s_vio_cost=1e5)
    for bus, rating in (("b", 0.3), ("c", 2.0)):
        builder.line(f"to {bus}", bus, "a", mva_ub_nom=rating)
        builder.device(f"at {bus}", bus, "producer", [[100.0, 2.0]], on=False, p_lb=1.0, p_ub=1.5, q_lb=-1.0, q_ub=1.0)
    with running(built(builder), 1) as run:
        run.begin(None)
        on = relax_and_round(dispatcher(run), run.tasks.best.plan.solution).on
    assert not on[:, 2].any() and on[1:, 3].all()


@pytest.mark.parametrize("overload_price", [500.0, 1e5])
def test_a_balanced_file_is_saved_once_the_first_periods_are_solved(overload_price, tmp_path, monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    result, log = solve_logged(replace(two_plants(12), overload_price=overload_price), tmp_path, workers=2)
    restoring = stages(log, "power flows")[0]
    early = log[: log.index(restoring)]
    assert restoring["periods"] == restoring["balanced"] == 10 and not stages(early, "first dispatch")
    assert stages(early, "save")[-1]["z"] == pytest.approx(result.z, abs=0.1 * result.spend)


def test_a_first_dispatch_is_not_lost_to_a_poorer_commitment_that_is_saved_meanwhile(monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    with running(two_plants(8), 1) as run:
        run.begin(None)
        start = run.tasks.best.plan.solution
        lean = repair(run.case, replace(start, on=start.on & [True, True, True, False]))
        rival, first = settled(run, start), FirstDispatch(dispatcher(run), lean, {})
        activity = run.scheduler.start(lambda: first.run("first dispatch", USUAL))
        run.scheduler.wait(lambda: first.phase is Phase.SOLVING)
        run.tasks.incumbent.best = replace(
            run.tasks.best, plan=rival, commitment_versions=run.tasks.best.commitment_versions + 1
        )
        assert not activity.ended
        run.scheduler.wait(lambda: activity.ended)
        assert not run.tasks.best.plan.solution.on[:, 3].any() and all(run.tasks.best.plan.duals)


def test_a_run_that_ends_on_a_balanced_file_does_not_call_it_untouched(monkeypatch):
    monkeypatch.setattr("goc3solve.dispatch.windows._FEW_BUS_PERIODS", 1)
    with running(two_plants(4), 1) as run:
        run.begin(None)
        assert "no optimisation has touched" in _notes(run, run.tasks.best.plan, False)["optimised"]
        balanced = settled(run, run.tasks.best.plan.solution).solution
        run.tasks.submit(Proposal(run.tasks.best, [(run.case.horizon, Solved(balanced, ({},) * 4, True))]))
        assert _notes(run, run.tasks.best.plan, False)["optimised"] == "in part: 4 of 4 periods have had no AC solve"
