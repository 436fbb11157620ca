"""The paper's first block: each period alone, with fractional statuses, on the cone relaxation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.data.solution import Solution
from goc3solve.dispatch.lazy_constraints import LazyConstraints, Readings, Round, solve_lazily
from goc3solve.formulation.builder import Answer, Builder
from goc3solve.formulation.cone_network import add_cone_network
from goc3solve.formulation.copies import Copies, add_squared_penalty, add_step_penalty
from goc3solve.formulation.devices import add_relaxed_devices
from goc3solve.search.scheduler import Scheduler
from goc3solve.search.warm_starts import WarmStarted
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Limits
from goc3solve.solvers.solve import solve_conic
from goc3solve.work import Budget

LOOSE_GAP = 1e-7  # for solves that only guide the other block


@dataclass(frozen=True)
class Pull:
    """The second block's values for one period, and how hard they pull."""

    copies: Copies
    steps: Ints
    rho: float


@dataclass(frozen=True)
class Start:
    """What a solve takes over from an earlier one, of any period."""

    metered: Bools
    answer: Answer | None = None


@dataclass(frozen=True)
class Relaxed:
    """One period of the first block. Arrays keep their period axis."""

    copies: Copies
    steps: Floats  # fractional
    withdrawals: Floats  # (p or q, period, bus): what branches, shunts and DC lines take
    flows: Floats  # (end, period, branch)
    metered: Bools
    answer: Answer
    bound: float = np.inf  # on the period's surplus, where nothing but its true costs was charged
    network: Solution | None = None

    @property
    def start(self) -> Start:
        return Start(self.metered, self.answer)


def relax_periods(
    scheduler: Scheduler,
    task: Callable[..., Relaxed | None],
    starts: Sequence[Start],
    others: Sequence[tuple],
    budget: Budget,
    keep: Callable[[list[Relaxed | None]], object] = lambda _: None,
) -> list[Relaxed | None]:
    """`task(context, start, *other)` by period. One with no answer to start from takes its nearest period's."""
    cold = {t: t for t, start in enumerate(starts) if start.answer is None}
    return _Periods(scheduler, task, [(start, *other) for start, other in zip(starts, others)], budget, cold, {}).solve(
        keep
    )


class _Periods(WarmStarted[Relaxed]):
    def warmed(self, task: tuple, period: int, start: Relaxed) -> tuple:
        return Start(task[0].metered | start.metered, start.answer), *task[1:]


def relax_on_cone(context: Context, start: Start, t: int, pull: Pull | None, price_transitions: bool) -> Relaxed | None:
    """Branch limits join as they are broken."""
    case, limits = context.case, Limits(context.until, LOOSE_GAP if price_transitions else Limits.relative_gap)

    def attempt(lazy: LazyConstraints, last: Relaxed | None) -> Round[Relaxed] | None:
        model, metered = Builder(case, slice(t, t + 1)), lazy.branches
        status, output = add_relaxed_devices(model, price_transitions)
        network = add_cone_network(model, output, metered, last.flows if last else np.zeros((4, *metered.shape)))
        copies, voltage = Copies.of(status, output), network.squared_vm[:, case.shunts.bus]
        if pull is not None:
            add_squared_penalty(model, copies, pull.copies, pull.rho)
            add_step_penalty(
                model,
                np.where(case.shunts.step_lb < case.shunts.step_ub, network.stepped, -1),
                voltage,
                True,
                pull.steps,
                pull.rho,
            )
        result = solve_conic(model.resumed((last or start).answer), limits, context.backends)
        if result.x is None or result.duals is None:
            return None
        x, bound = result.x, min(-result.bound, last.bound if last else np.inf)
        steps = network.steps * x[network.stepped] / x[voltage]
        withdrawals, answer = network.balance.withdrawals(case, output, x), model.answer(x, result.duals)
        found = Relaxed(copies.values(x), steps, withdrawals, network.flows(x), metered, answer, bound)
        return Round(found, Readings(found.flows, found.copies.power))

    rounds = solve_lazily(context, LazyConstraints.of_branches(start.metered), None, attempt)
    return rounds[-1] if rounds else None
