"""Large neighbourhood search on a fleet, from its merit order."""

import numpy as np
from helpers import fleet, running, settled

from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.driver import Decomposition
from goc3solve.decomposition.unit.layout import POWER
from goc3solve.subsolvers.neighbourhood import drawing
from goc3solve.subsolvers.neighbourhood.reduced_costs import reduced_costs
from goc3solve.subsolvers.neighbourhood.search import Search, Sizing
from goc3solve.work import UNLIMITED


def searched(workers, milps):
    """What the search predicts, what its result gains, and its own dispatch's worst imbalance."""
    case, sizing = fleet(30, 1), Sizing()
    sizing.cells, sizing.note = 12, lambda *_: None
    with running(case, workers) as run:
        run.begin(None)
        plan = settled(run, run.tasks.best.plan.solution)
        optimum = Decomposition(case, run.scheduler, run.limits).around(plan, UNLIMITED)
        costs = reduced_costs(optimum.generation, plan.solution.on, UNLIMITED)
        parts = drawing.Neighbourhoods(case, costs, optimum.cost_of(plan) - costs.value, run.tasks.rng("test"))
        search = Search(optimum.generation.coupling, parts, sizing, Candidate.of(plan), 1e-3, [])
        search.wanted = lambda: search._tried < milps or search._crossing()
        found = search.improve(run.scheduler, 10.0, milps)
        gain = settled(run, found.solution(case, plan.solution)).z - plan.z
        return found.gain, gain, np.abs(case.devices.sign @ found.outputs[..., POWER]).max()


def test_aggregate_offers_make_up_for_units_that_stop(monkeypatch):
    monkeypatch.setattr(drawing, "_HELPERS", 0)
    predicted, gain, imbalance = searched(1, 1)
    assert imbalance < 1e-6 and 0 < 0.8 * predicted < gain


def test_parallel_milps_give_more_than_one():
    assert searched(8, 8)[1] > 1.2 * searched(1, 1)[1] > 0
