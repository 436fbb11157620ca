"""The paper's Algorithm 3."""

from goc3solve.algorithms.pacing import penalties
from goc3solve.algorithms.recover import recover_balance
from goc3solve.algorithms.run import Run
from goc3solve.algorithms.steps import alternate, dispatcher, intervals, keep_final_solves
from goc3solve.alternation.alternate import AlternationState
from goc3solve.alternation.final_solves import screened_resolves
from goc3solve.dispatch.ac_window import PUBLISHED
from goc3solve.runtime.options import Experiment

_FINAL_COST = 4.0  # final solves and re-solves, in cone stages


def tailored(run: Run) -> str:
    experiment, blocks = run.options.experiment, AlternationState.of(run.case, run.plan.solution)
    for rho in penalties(run.log, run.deadline, _FINAL_COST):
        blocks = alternate(run, run.plan, blocks, rho, on_cone=True)
    base = blocks.solution(run.case, run.plan.solution)
    windows = intervals(run, base, experiment.ramp_intervals, energy=experiment.energy_restriction)
    plan = keep_final_solves(run, base, windows, PUBLISHED)
    if plan is not None and experiment.contingency_resolve and run.deadline.left:
        run.best.keep(screened_resolves(dispatcher(run), plan, windows, run.deadline.share(run.policy.preparation)))
    if experiment == Experiment():  # an experiment must show what its own steps give
        recover_balance(run)
    return "finished" if run.deadline.left else "time limit"
