"""Which flow limits the restricted master holds."""

import numpy as np
import pytest
from helpers import market, running, settled

from goc3solve.data.read_case import parse_case
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.coupling import Family
from goc3solve.decomposition.network_model import NetworkModel
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.decomposition.unit.layout import POWER


@pytest.mark.parametrize(("scale", "rows"), [(0.9, [1, 1, 1, 1]), (1.5, [1, 2, 4, 4])])
def test_the_room_for_limits_grows_only_while_those_that_found_none_are_broken(scale, rows, monkeypatch):
    star = market(buses="abcdefg", demand=0.0)
    for bus in "bcdefg":
        star.line(f"to_{bus}", "a", bus, mva_ub_nom=0.5)
        star.device(f"load_{bus}", bus, "consumer", [[1100.0, 0.8]], p_ub=0.8, q_lb=-1.0, q_ub=1.0)
    case = parse_case(star.document)
    for name, value in {"_DENSE_ROWS": 0, "_LEAST_ENTRIES": 1, "_ROWS_AT_ONCE": 1}.items():
        monkeypatch.setattr(f"goc3solve.security.flow_limits.{name}", value)
    with running(case, 1) as run:
        run.begin(None)
        plan, held = settled(run, run.tasks.best.plan.solution), []
        network, outputs = (
            NetworkModel(case, run.scheduler, run.limits, DecompositionSettings()),
            Candidate.of(plan).outputs,
        )
        outputs[..., POWER] *= scale
        for _ in rows:
            held.append(np.count_nonzero(network.coupling(plan).family == Family.LIMIT))
            network.unseen_penalties(outputs)
    assert held == rows
