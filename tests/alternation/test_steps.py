from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    SEEDS,
    built,
    context,
    market,
    random_commitment,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from random_case import random_case

from goc3solve.alternation import bus_milps
from goc3solve.alternation.ramp_intervals import half_slack, widest_intervals
from goc3solve.alternation.screen import screen_period
from goc3solve.data.document import DEVICES
from goc3solve.data.read_case import parse_case
from goc3solve.dispatch.windows import make_windows, ramp_slack, share_ramps
from goc3solve.formulation.copies import Copies
from goc3solve.formulation.energy import EnergyLimits
from goc3solve.formulation.timing import Commitment
from goc3solve.search.repair import follow_ramps
from goc3solve.subsolvers.first_solution import blank_solution


def test_screening_keeps_the_overloaded_pair_with_its_rank_one_factors():
    builder = market(buses="ab", load_at="b")
    for uid in ("one", "two"):
        builder.line(uid, "a", "b", mva_ub_nom=0.75)
    builder.contingency("one")
    case = built(builder)
    solution = replace(blank_solution(case), on=np.ones((1, 2), bool), p_on=np.ones((1, 2)))
    window = make_windows(case, solution, Commitment.of(case, solution.on), [case.horizon], None)[0]
    screened = screen_period(context(case), window, np.array([0]))
    assert screened.pairs.branch.tolist() == [1] and screened.pairs.excess == pytest.approx([0.25])
    assert screened.factors.toarray()[0] == pytest.approx([0.5, -0.5]) and screened.average_weight == pytest.approx(1)


def test_the_energy_restriction_shares_the_slack_by_hours():
    builder = market(hours=(1.0, 3.0))
    builder.network[DEVICES][0]["energy_req_ub"] = [[0, 4, 6.0]]
    limits, power = EnergyLimits.of(built(builder)), np.ones((2, 2))
    assert [limits.share(slice(t, t + 1), power).limit[0] for t in (0, 1)] == pytest.approx([1.5, 4.5])


@settings(max_examples=30)
@given(SEEDS, st.sampled_from(["lp-with-cuts", "lp", "volume", "half-slack", "windows"]))
def test_any_point_in_the_ramp_intervals_obeys_the_ramps(seed, method):
    case, rng = parse_case(random_case(seed)), np.random.default_rng(seed)
    commitment = Commitment.of(case, random_commitment(case, rng))
    power = follow_ramps(case, commitment, rng.uniform(0, 2, commitment.on.shape))
    slack = ramp_slack(case, commitment, power)
    if method == "windows":
        shared = share_ramps(case, commitment, power, [slice(t, t + 1) for t in range(case.periods)])
        up, down = shared.upper - power, power - shared.lower
    else:
        up, down = half_slack(*slack) if method == "half-slack" else widest_intervals(context(case), *slack, method)
    for corner in (rng.random(power.shape) < 0.5 for _ in range(20)):
        change = np.diff(power + np.where(corner, up, -down), axis=0, prepend=case.devices.initial_p[None])
        assert (change <= commitment.rise + 1e-9).all() and (-change <= commitment.fall + 1e-9).all()


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1.0, 1e5, 1e9]))
def test_a_device_solved_directly_gets_what_its_milp_would_give(seed, rho):
    case, rng = parse_case(random_case(seed, devices=16)), np.random.default_rng(seed)
    case = replace(case, devices=replace(case.devices, reserve_price=abs(case.devices.reserve_price)))
    on = np.tile(case.devices.initially_on, (case.periods, 1))
    power = follow_ramps(case, Commitment.of(case, on), rng.uniform(0, 2, on.shape))
    target = Copies(on * rng.uniform(0.6, 1, on.shape), power, *np.zeros((5, *on.shape)))
    copied, certain = bus_milps._copy_target(case, target, rho, with_balance=False)
    solved, _ = bus_milps._commit_batch(context(case), np.arange(16), target, None, rho)
    assert copied.stacked[..., certain] == pytest.approx(solved.stacked[..., certain], abs=1e-5)
