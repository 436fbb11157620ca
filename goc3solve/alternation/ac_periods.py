"""The first block of the paper's Algorithm 1: one period with fractional statuses, on the AC network."""

from dataclasses import replace

from goc3solve.dispatch.cone_periods import LOOSE_GAP, Pull, Relaxed, Start
from goc3solve.dispatch.lazy_constraints import LazyConstraints, Round, solve_lazily
from goc3solve.dispatch.point import Point, add_limited_network, measure, secured, tolerances
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.ac_network import Controls
from goc3solve.formulation.builder import Answer, Builder
from goc3solve.formulation.copies import Copies, add_squared_penalty, add_step_penalty
from goc3solve.formulation.devices import add_relaxed_devices
from goc3solve.formulation.outage_penalties import OutageModel
from goc3solve.scoring.operation import branch_flows
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_nonlinear

_TOLERANCE = 1e-3  # of the spend: these solves only guide the other block
_Attempt = tuple[Relaxed, Point, OutageModel]


def relax_on_ac(context: Context, start: Start, window: Window, pull: Pull | None) -> Relaxed | None:
    """Only reserves and network penalties are charged. Violated contingencies join as it goes."""
    case = context.case
    window = replace(window, commitment=replace(window.commitment, trajectory=0 * window.commitment.trajectory))

    def attempt(lazy: LazyConstraints, last: _Attempt | None) -> Round[_Attempt] | None:
        known, point, outages = last or (start, measure(case, window, window.start), OutageModel.of(case, 1))
        relaxed = _solve_once(context, window, point, lazy, outages, known.answer, pull)
        if relaxed is None or relaxed.network is None:
            return None
        point = measure(case, window, relaxed.network)
        refined = secured(case, window, point, outages, _TOLERANCE)
        insecure = refined.error > tolerances(point, _TOLERANCE).sum()
        return Round((relaxed, point, refined.model), point.readings, insecure=insecure)

    rounds = solve_lazily(
        context, replace(LazyConstraints.nothing(case, window), branches=start.metered), window, attempt
    )
    return rounds[-1][0] if rounds else None


def _solve_once(
    context: Context,
    window: Window,
    point: Point,
    lazy: LazyConstraints,
    outages: OutageModel,
    answer: Answer | None,
    pull: Pull | None,
) -> Relaxed | None:
    case, model = context.case, Builder(context.case, window.periods)
    status, output = add_relaxed_devices(model, price_transitions=False, price_operation=False)
    network = add_limited_network(model, output, point, lazy.branches, outages, Controls(free_shunts=True))
    copies = Copies.of(status, output)
    if pull is not None:
        add_squared_penalty(model, copies, pull.copies, pull.rho)
        add_step_penalty(model, network.stepped, network.vm[:, case.shunts.bus], False, pull.steps, pull.rho)
    result = solve_nonlinear(model.resumed(answer), Limits(context.until, LOOSE_GAP), context.backends)
    if result.x is None or result.duals is None:
        return None
    values, answer = copies.values(result.x), model.answer(result.x, result.duals)
    solution = replace(network.settings(case, result.x, point.solution), p_on=values.power, q=values.q)
    withdrawals = network.balance.withdrawals(case, output, result.x)
    flows = branch_flows(case, solution).stacked
    return Relaxed(values, solution.step, withdrawals, flows, lazy.branches, answer, network=solution)
