"""Steps that several algorithms share, with what they do to the run."""

from goc3solve.algorithms.run import Run
from goc3solve.alternation.alternate import AlternationState, first_block_on_ac, first_block_on_cone, second_block
from goc3solve.alternation.final_solves import final_solves, interval_windows
from goc3solve.data.solution import Solution
from goc3solve.dispatch.ac_window import Effort
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import Window
from goc3solve.heuristics.first_solution import mended_start, merit_order_solution
from goc3solve.runtime.deadline import Stopped
from goc3solve.scoring.evaluate import broken_constraints
from goc3solve.scoring.plan import Plan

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


def alternate(run: Run, plan: Plan, blocks: AlternationState, rho: float, on_cone: bool) -> AlternationState:
    case, scheduler, first_block = run.case, run.scheduler, first_block_on_cone if on_cone else first_block_on_ac
    periods = first_block(case, scheduler, plan, blocks, rho, run.deadline.share(run.policy.first_block))
    return second_block(case, scheduler, blocks, periods, rho, on_cone, run.deadline.share(run.policy.second_block))


def intervals(run: Run, base: Solution, method: str, known: Plan | None = None, energy: bool = True) -> list[Window]:
    return interval_windows(dispatcher(run), base, method, run.deadline.share(run.policy.preparation), known, energy)


def keep_final_solves(run: Run, base: Solution, windows: list[Window], effort: Effort) -> Plan | None:
    plan = final_solves(dispatcher(run), base, windows, effort, run.deadline)
    run.best.keep(plan)
    return plan


def _adopt(run: Run, start: Solution) -> Solution:
    broken = {violation.key for violation in broken_constraints(run.case, start, run.options.allow_switching)}
    if not broken:
        return start
    run.log.warn(f"the start is infeasible and was repaired ({', '.join(sorted(broken))})")
    return mended_start(run.case, run.scheduler, start, broken, run.deadline)
