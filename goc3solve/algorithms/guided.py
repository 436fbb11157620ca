"""Variations of `anytime` for studies, in which another run has found a plan to build on."""

from goc3solve.algorithms.anytime import PATIENCE, finish, opened
from goc3solve.arrays import Bools
from goc3solve.decomposition.driver import Decomposition
from goc3solve.runtime.options import Options
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.dual_bound import DualBound
from goc3solve.subsolvers.neighbourhood.subsolver import Crossover
from goc3solve.subsolvers.opening import open_by_prices
from goc3solve.subsolvers.redispatch import Redispatch
from goc3solve.subsolvers.trial import Trials


def rolled(tasks: Tasks, limits: LimitPool, options: Options, has_start: bool) -> str:
    """The start is good only for its first hours. So a commitment by prices competes with it, and is crossed."""
    trials, start = Trials(Decomposition(tasks.case, tasks.scheduler, limits)), tasks.best.plan.solution.on
    subsolvers = opened(tasks, trials, False, PATIENCE)
    if has_start:
        trials.pass_on(tasks.best.plan, start, tasks.best.plan)
    return finish([*subsolvers, *[DualBound(trials)] * options.proving], tasks, limits, options)


def exchange(rival: Bools, tasks: Tasks, limits: LimitPool, options: Options, has_start: bool) -> str:
    """Takes over what is better in the `rival` statuses, and seeks nothing that neither it nor the start has."""
    trials = Trials(Decomposition(tasks.case, tasks.scheduler, limits))
    open_by_prices(tasks, trials.decomposition, keep_commitment=True)
    plan = tasks.best.plan
    return finish([Redispatch(plan, limits), Crossover(plan, trials, rival)], tasks, limits, options)
