"""A commitment by prices, and then all subsolvers side by side."""

from goc3solve.decomposition.driver import Decomposition
from goc3solve.dispatch.reserves import allocate_reserves
from goc3solve.dispatch.sweep import Dispatcher
from goc3solve.dispatch.windows import is_large
from goc3solve.runtime.options import Options
from goc3solve.search.portfolio import play
from goc3solve.search.subsolver import Subsolver, Tasks
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.diving import Diving
from goc3solve.subsolvers.dual_bound import DualBound
from goc3solve.subsolvers.neighbourhood.subsolver import DeviceSearch, NeighbourhoodSearch
from goc3solve.subsolvers.opening import open_by_prices
from goc3solve.subsolvers.redispatch import Redispatch
from goc3solve.subsolvers.switching import Switching
from goc3solve.subsolvers.trial import Trials

PATIENCE = 6  # fruitless searches in a row


def anytime(tasks: Tasks, limits: LimitPool, options: Options, has_start: bool) -> str:
    trials = Trials(Decomposition(tasks.case, tasks.scheduler, limits))
    subsolvers = opened(tasks, trials, has_start, PATIENCE)
    if options.allow_switching:
        subsolvers.append(Switching(tasks.best.plan, trials))
    if options.proving:
        subsolvers.append(DualBound(trials))
    return finish(subsolvers, tasks, limits, options)


def finish(subsolvers: list[Subsolver], tasks: Tasks, limits: LimitPool, options: Options) -> str:
    """Runs them until all rest, and says why it ended."""
    play(subsolvers, tasks)
    if not tasks.gap_reached():
        allocate_reserves(Dispatcher(tasks, limits, tasks.rng("reserves")))
    return "gap reached" if tasks.gap_reached() else "finished" if options.proving else "no move pays"


def opened(tasks: Tasks, trials: Trials, keep_commitment: bool, patience: int) -> list[Subsolver]:
    """The opening, and the subsolvers that improve on it under the same topology."""
    open_by_prices(tasks, trials.decomposition, keep_commitment)
    plan, limits = tasks.best.plan, trials.decomposition.limits
    small = [] if is_large(tasks.case) else [DeviceSearch(plan, trials, patience)]
    return [Redispatch(plan, limits), Diving(plan, trials), NeighbourhoodSearch(plan, trials, patience), *small]
