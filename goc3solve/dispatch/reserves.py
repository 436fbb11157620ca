"""The exact allocation of reserves to a given dispatch."""

from dataclasses import replace

import numpy as np

from goc3solve.dispatch.sweep import Dispatcher, found_parts
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.dispatch import add_dispatch
from goc3solve.formulation.energy import add_energy_limits
from goc3solve.formulation.status import add_fixed_status
from goc3solve.formulation.zones import add_zones
from goc3solve.search.proposal import Proposal, Solved
from goc3solve.search.repair import output_of
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_linear


def allocate_reserves(dispatcher: Dispatcher) -> None:
    """One LP per period. It removes an interior point's slack, and mends periods whose AC solve did not finish."""
    tasks, best = dispatcher.tasks, dispatcher.tasks.best
    with tasks.scheduler.stage("reserves") as entry:
        windows = dispatcher.windows(best.plan.solution, best.plan, longest=1)
        results = tasks.scheduler.map(_allocate, [(window,) for window in windows])
        entry["gain"] = tasks.submit(Proposal(best, found_parts(windows, results))).dollars


def _allocate(context: Context, window: Window) -> Solved | None:
    model, given = Builder(context.case, window.periods), output_of(window.commitment, window.start)
    status = add_fixed_status(model, replace(window.commitment, lower=given.power, upper=given.power))
    output = add_dispatch(model, status)
    add_zones(model, status, output, None)
    add_energy_limits(model, window.energy.select(window.energy.shared), output)
    result = solve_linear(model.problem().narrowed(output.q, given.q, given.q), Limits(context.until), context.backends)
    if result.x is None:
        return None
    return Solved(replace(window.start, reserves=np.maximum(output.values(result.x).reserves, 0)), window.duals, True)
