"""The upper bounds alone: the paper's, and the coupled one that improves on it until the run stops."""

from collections.abc import Callable

from goc3solve import work
from goc3solve.algorithms.anytime import opened
from goc3solve.decomposition.driver import Decomposition
from goc3solve.search.portfolio import play
from goc3solve.search.subsolver import Tasks
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.dual_bound import DualBound, prove_by_periods
from goc3solve.subsolvers.trial import Trials

_GUIDING = 3.0  # times the work so far, for a commitment that gives good prices


def proof(tasks: Tasks, limits: LimitPool, method: str, begin: Callable[[], None], has_start: bool) -> str:
    """`begin` makes the first solution, which only the coupled bound needs."""
    periods = prove_by_periods(tasks, as_published=method == "periods")
    if method == "coupled" and not tasks.gap_reached():
        begin()
        trials = Trials(Decomposition(tasks.case, tasks.scheduler, limits))
        subsolvers = opened(tasks, trials, has_start, patience=2)
        enough = _GUIDING * work.now()
        play(subsolvers[:1] if has_start else subsolvers, tasks, lambda: work.now() > enough)
        play([DualBound(trials, periods)], tasks)
    return "finished"
