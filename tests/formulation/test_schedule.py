import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import SEEDS
from hypothesis import given, settings
from random_case import random_case

from goc3solve.data.read_case import parse_case
from goc3solve.formulation.builder import Builder
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.scoring.evaluate import evaluate
from goc3solve.search.repair import schedulable
from goc3solve.solvers.choices import Backends
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_linear
from goc3solve.subsolvers.first_solution import blank_solution


@settings(max_examples=25)
@given(SEEDS)
def test_the_schedule_model_admits_and_prices_commitments_as_the_scorer_does(seed):
    whole = parse_case(random_case(seed, periods=4))
    case = whole.with_devices(np.array([seed % 6]))
    model = Builder(case, case.horizon)
    status, output = add_scheduled_devices(model, *status_bounds(case))
    for statuses in itertools.product([False, True], repeat=4):
        on = np.array(statuses)[:, None]
        result = solve_linear(model.problem().narrowed(status.on, on, on), Limits(), Backends())
        admitted = result.x is not None and (result.x[status.on].round() == on).all()
        assert admitted == schedulable(case, on).all()
        if admitted:
            values = output.values(result.x)
            p_on = values.power - Commitment.of(case, on).trajectory
            scored = evaluate(
                case, replace(blank_solution(case), on=on, p_on=p_on, q=values.q, reserves=values.reserves)
            )
            keys = "z_cost", "z_max_energy", "z_min_energy"
            assert scored.feasible and result.objective == pytest.approx(
                sum(map(scored.summary.get, keys)) - scored.summary["z_value"], abs=1e-4
            )
