"""Steps that several algorithms share, with what they do to the run."""

from goc3solve.algorithms.run import Run
from goc3solve.alternation.final_solves import final_solves
from goc3solve.commitment.first_solution import mended_start, merit_order_solution
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import Window
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline, Stopped
from goc3solve.scoring.evaluate import broken_constraints

_SCORING_TRIES = 3  # a worker may be lost while it compiles


def dispatcher(run: Run) -> Dispatcher:
    return Dispatcher(run.case, run.scheduler, run.judge, run.rng, run.deadline, run.limits)


def save_first_solution(run: Run, start: Solution | None) -> None:
    """The file is written before its contingencies are scored, which may have to wait for the compiler."""
    run.has_start = start is not None
    with run.scheduler.stage("first solution"):
        solution = merit_order_solution(run.case, run.scheduler, run.deadline) if start is None else _adopt(run, start)
        broken = broken_constraints(run.case, solution, run.options.allow_switching)
        if broken:
            raise Stopped(f"no feasible start was found: '{broken[0].uid}' breaks {broken[0].key}")
        run.best.save(solution)
        if not any(run.best.keep(dispatcher(run).score(solution)) for _ in range(_SCORING_TRIES)):
            raise Stopped("the workers could not score a solution" if run.deadline.left else "time limit")


def keep_final_solves(run: Run, base: Solution, windows: list[Window], effort: Effort, budget: Deadline) -> Plan | None:
    plan = final_solves(dispatcher(run), base, windows, effort, budget)
    run.best.keep(plan)
    return plan


def _adopt(run: Run, start: Solution) -> Solution:
    broken = {violation.key for violation in broken_constraints(run.case, start, run.options.allow_switching)}
    if not broken:
        return start
    run.log.warn(f"the start is infeasible and was repaired ({', '.join(sorted(broken))})")
    return mended_start(run.case, run.scheduler, start, broken, run.deadline)
