"""Large neighbourhood search on a fleet, from its merit order."""

import numpy as np
from goc3solve.algorithms.pricing import Pricing
from goc3solve.algorithms.steps import dispatcher
from helpers import fleet, running

from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.unit.layout import POWER
from goc3solve.dispatch.ac_window import Effort
from goc3solve.subsolvers.first_solution import merit_order_solution
from goc3solve.subsolvers.neighbourhood.drawing import Neighbourhoods
from goc3solve.subsolvers.neighbourhood.reduced_costs import reduced_costs
from goc3solve.subsolvers.neighbourhood.search import Search, Sizing


def dispatched(run, solution):
    solver = dispatcher(run)
    return solver.assemble(solution, None, solver.solve(solver.windows(solution, None), Effort(), run.deadline))


def searched(workers, milps, **changes):
    """What the search predicts, what its result gains, and its own dispatch's worst imbalance."""
    case, settings = fleet(30, 1), HeuristicSettings(first_cells=12, least_cells=12, **changes)
    with running(case, workers) as run:
        plan = dispatched(run, merit_order_solution(case, run.scheduler, run.deadline))
        optimum = Pricing(run).around(plan, run.deadline)
        costs = reduced_costs(optimum.generation, plan.solution.on, run.deadline)
        parts = Neighbourhoods(case, costs, optimum.cost_of(plan) - costs.value, settings, run.rng)
        search = Search(optimum.generation.coupling, parts, Sizing(settings), Candidate.of(plan), 1e-3)
        search._exploring = lambda: search._tried < milps
        found = search.improve(run.scheduler, 10.0, milps, run.deadline)
        gain = dispatched(run, found.solution(case, plan.solution)).z - plan.z
        return found.gain, gain, np.abs(case.devices.sign @ found.outputs[..., POWER]).max()


def test_aggregate_offers_make_up_for_units_that_stop():
    (predicted, gain, imbalance), alone = (searched(1, 1, helpers=0, rings=rings) for rings in ((0.5,), ()))
    assert imbalance < 1e-6 and 0.8 * predicted < gain and gain > alone[1]


def test_parallel_milps_give_more_than_the_best_of_their_gains():
    crossed, best = (searched(8, 8, crossover=crossover)[1] for crossover in (True, False))
    assert crossed > 1.2 * best > 0
