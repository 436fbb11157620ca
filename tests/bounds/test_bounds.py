import itertools
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from helpers import ROOT, SEEDS, THREE_BUSES, built, context, market
from hypothesis import given, settings
from random_case import random_case

import goc3solve
from goc3solve.bounds.network_cuts import PenaltyKind, cuts_at, cuts_from_duals
from goc3solve.data.document import DEVICES, CaseBuilder
from goc3solve.data.duals import Rows
from goc3solve.data.read_case import parse_case
from goc3solve.decomposition.diving import dived
from goc3solve.dispatch.ac_window import Effort, solve_window
from goc3solve.dispatch.cone_periods import Start, relax_on_cone
from goc3solve.dispatch.windows import make_windows, share_ramps
from goc3solve.formulation.dispatch import injections
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.evaluate import evaluate
from goc3solve.search.repair import repair, schedulable
from goc3solve.security.pool import LimitPool
from goc3solve.subsolvers.first_solution import blank_solution


def test_a_bound_that_is_stopped_early_is_still_true(solved):
    assert goc3solve.bound(THREE_BUSES, timeout=0.2).bound > goc3solve.evaluate(THREE_BUSES, solved).z


def test_a_network_cut_gives_no_credit_for_steps_below_zero():
    builder = market()
    builder.shunt("heater", "a", gs=0.5)
    worker, metered = context(built(builder)), np.zeros((1, 0), bool)
    duals = relax_on_cone(worker, Start(metered), 0, None, price_transitions=False).answer.duals[0]
    assert abs(duals[Rows.P_BALANCE].values[0]) == pytest.approx(1000, rel=1e-4)
    assert cuts_from_duals(worker, 0, duals, metered).whole.level == pytest.approx(0, abs=1e-2)


def two_buses(price=10.0):
    """A plant at b, and at a a load of 1 pu that draws no reactive power."""
    case = CaseBuilder([1.0], p_bus_vio_cost=1e5, s_vio_cost=1e5)
    for bus in "ab":
        case.bus(bus)
    case.committed("load", "a", "consumer", [[5000.0, 1.1]], 0.0, 1.0)
    case.committed("plant", "b", "producer", [[price, 4.1]], 0.0, 4.0, q_lb=-5.0, q_ub=5.0)
    return case


def proven_gap(case):
    result = goc3solve.solve(built(case), gap=1e-6, timeout=60)
    assert result.gap >= 0
    return result.gap


@pytest.mark.parametrize(
    ("ends", "settings"),
    [
        ("ab", None),
        ("ba", None),
        ("ab", (1.02, 1.02, 0.01, 0.01)),
        ("ba", (1, 1, 0.01, 0.01)),
        ("ab", (1, 1, -0.002, 0.004)),
    ],
)
def test_power_cannot_choose_between_parallel_branches(ends, settings):
    case = two_buses()
    case.line("weak", "a", "b", r=0.005, x=0.05, mva_ub_nom=0.3)
    if settings:
        case.transformer("strong", *ends, r=0.005, x=0.05, **dict(zip(("tm_lb", "tm_ub", "ta_lb", "ta_ub"), settings)))
    else:
        case.line("strong", *ends, r=0.005, x=0.05)
    assert proven_gap(case) < (1e-3 if settings else 1e-5)


def test_power_cannot_choose_its_way_round_a_loop():
    case = two_buses()
    case.bus("c")
    case.committed("local", "a", "producer", [[12.0, 4.1]], 0.0, 4.0, q_lb=-5.0, q_ub=5.0)
    for ends, rating in (("ab", 0.3), ("bc", 9.0), ("ca", 9.0)):
        case.line(ends, *ends, r=0.02, x=0.05, mva_ub_nom=rating)
    case.timed[DEVICES][0]["cost"] = [[[20.0, 1.1]]]
    assert (
        proven_gap(case)
        < 2e-3
        < 1 - goc3solve.solve(built(case)).z / goc3solve.bound(built(case), method="periods").bound
    )


@pytest.mark.parametrize("rating", [10.0, 0.8])
def test_the_relaxation_burns_no_more_power_than_a_current_can(rating):
    case = two_buses(price=-1000.0)
    case.line("line", "a", "b", r=0.02, x=0.06, mva_ub_nom=rating)
    assert proven_gap(case) < 2e-3


def test_a_negative_resistance_makes_no_power_that_its_neighbour_does_not_burn():
    case = two_buses(price=1000.0)
    case.bus("star")
    case.line("winding", "a", "star", r=0.004, x=0.06, mva_ub_nom=5.0)
    case.line("negative winding", "star", "b", r=-0.002, x=-0.005, mva_ub_nom=5.0)
    assert proven_gap(case) < 1e-4


def meshed_case(seed):
    """With a tap, a shifter, parallel branches, a series capacitor, tight ratings and negative bids.

    Overloads are cheap or dear.
    """
    document = random_case(seed, buses=4, devices=2, periods=2)
    lines, shifter = document["network"]["ac_line"], document["network"]["two_winding_transformer"][1]
    lines.append(lines[2] | {"uid": "twin", "fr_bus": lines[2]["to_bus"], "to_bus": lines[2]["fr_bus"], "x": 0.1})
    lines.append(lines[1] | {"uid": "chord", "fr_bus": "bus 0", "mva_ub_nom": 0.05})
    lines[0]["x"] *= -1 if seed % 5 < 2 else 1
    if seed % 2:
        shifter["ta_lb"] = shifter["ta_ub"] = shifter["initial_status"]["ta"]
    document["network"]["violation_cost"]["s_vio_cost"] = (500.0, 2e4, 1e6)[seed % 3]
    for line in lines[seed % 4 :: 2]:
        line["mva_ub_nom"] = line["mva_ub_em"] = 0.2 * line["mva_ub_nom"]
    document["time_series_input"][DEVICES][1]["cost"][0][0][0] = -3000.0
    return parse_case(document)


def local_optima(case, rng):
    """For every commitment, from random voltages."""
    for statuses in itertools.product([False, True], repeat=case.devices.p_ub.size):
        on, blank = np.reshape(statuses, case.devices.p_ub.shape), blank_solution(case)
        if schedulable(case, on).all():
            start = replace(
                blank, on=on, vm=rng.uniform(0.95, 1.05, blank.vm.shape), va=rng.normal(0, 0.1, blank.va.shape)
            )
            base, commitment = repair(case, start), Commitment.of(case, on)
            narrowed = share_ramps(case, commitment, base.p_on + commitment.trajectory, [case.horizon])
            (window,) = make_windows(case, base, narrowed, [case.horizon], None)
            yield (
                window,
                repair(case, solve_window(context(case), window, Effort(rounding=True, hold_steps=True)).solution),
            )


@settings(max_examples=3)
@given(SEEDS)
def test_the_bound_is_above_the_best_of_all_commitments(seed):
    case = meshed_case(seed)
    best = max(evaluate(case, solution).z for _, solution in local_optima(case, np.random.default_rng(seed)))
    assert best <= goc3solve.bound(case, work_limit=10).bound


def paid(case, scored, cut):
    terms, t = scored.operation.terms, cut.period
    intact = (scored.operation.imbalance + terms["sum_acl_t_z_s"] + terms["sum_xfr_t_z_s"])[t]
    excess = case.hours[t] * case.overload_price * scored.screening.excess[t]
    by_kind = {PenaltyKind.INTACT: intact, PenaltyKind.OUTAGES: excess.max() + excess.mean()}
    return sum(by_kind[kind] for kind in cut.penalties)


def check_cuts(seed):
    """Returns the kinds of cut that it saw."""
    case = meshed_case(seed)
    found, limits = list(local_optima(case, np.random.default_rng(seed))), LimitPool(case).during(case.horizon)
    limits = replace(limits, outages=np.arange(len(case.contingencies)))
    windows = [
        replace(window, start=start, limits=limits) for window, end in found[-2:] for start in (window.start, end)
    ]
    periods = [cuts for window in windows for cuts in cuts_at(context(case), window, True)]
    cuts = [cut for cuts in periods for cut in (cuts.whole, *cuts.parts)]
    for _, solution in found:
        scored = evaluate(case, solution)
        injected = injections(case, scored.power, solution.q)
        for cut in cuts:
            asked = cut.level - np.vdot(cut.prices, injected[:, cut.period])
            assert asked <= paid(case, scored, cut) / cut.steepness + 1e-7 * abs(cut.prices).max()
    return {cut.penalties for cut in cuts}


@settings(max_examples=8)
@given(SEEDS)
def test_no_cut_asks_for_more_than_any_solution_pays_for_its_network(seed):
    assert check_cuts(seed)


def test_every_kind_of_cut_holds_where_overloads_are_cheap_and_dear():
    kinds = {PenaltyKind.INTACT, PenaltyKind.OUTAGES, PenaltyKind.INTACT | PenaltyKind.OUTAGES}
    assert all(check_cuts(seed) == kinds for seed in (0, 1, 2))


def test_branching_proves_what_the_systems_lp_cannot():
    """Only a unit whose minimum is far above the load can serve it, and a tenth of that unit would do."""
    case = CaseBuilder([1.0])
    case.bus("a")
    case.device("large", "a", "producer", [[1000.0, 10.0]], on=False, p_lb=5.0, p_ub=10.0, q_ub=1.0)
    case.device("load", "a", "consumer", [[10000.0, 1.0]], p_ub=1.0, q_ub=1.0)
    assert goc3solve.bound(built(case)).bound == pytest.approx(0, abs=1)


def test_a_case_too_large_for_one_milp_is_bounded_by_prices_and_dives(solved, monkeypatch):
    monkeypatch.setattr("goc3solve.subsolvers.dual_bound._SYSTEM_CELLS", 0)
    monkeypatch.setattr("goc3solve.subsolvers.dual_bound.bound_system", None)
    dives = Mock(wraps=dived)
    monkeypatch.setattr("goc3solve.subsolvers.dual_bound.dived", dives)
    found, periods = (goc3solve.bound(THREE_BUSES, method=method, solution=solved) for method in ("coupled", "periods"))
    assert dives.called and 0 <= found.cost_gap < 0.9 * periods.cost_gap


def test_the_semidefinite_relaxation_narrows_what_cones_and_cycle_cuts_leave(monkeypatch):
    case = goc3solve.convert(ROOT / "cases/five_buses.m").case
    case = goc3solve.change_rating(case, *case.branches.uid, factor=0.7)
    solution = goc3solve.solve(case, work_limit=3).solution
    tight = goc3solve.bound(case, solution=solution, work_limit=9).cost_gap
    monkeypatch.setattr("goc3solve.formulation.cliques._MOST_BUSES", 0)
    assert 0 <= tight < 0.7 * goc3solve.bound(case, solution=solution, work_limit=9).cost_gap
