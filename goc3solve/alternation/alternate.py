"""One alternation between the paper's two blocks. `plan` is the best solution so far, which lends its network."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.alternation.ac_periods import relax_on_ac
from goc3solve.alternation.bus_milps import commit_buses
from goc3solve.arrays import Ints
from goc3solve.data.case import QRD, QRU, REACTIVE_RESERVES, Case
from goc3solve.data.solution import Solution
from goc3solve.dispatch.cone_periods import Pull, Relaxed, Start, relax_on_cone, relax_periods
from goc3solve.dispatch.lazy_constraints import NEARLY
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.copies import Copies
from goc3solve.formulation.dispatch import injections
from goc3solve.formulation.timing import Commitment, leads, previous, tails
from goc3solve.scoring.plan import Plan
from goc3solve.search.repair import repair
from goc3solve.search.scheduler import Scheduler
from goc3solve.work import Budget


@dataclass(frozen=True)
class AlternationState:
    """Both blocks after some iterations. The second is always feasible."""

    devices: Copies
    steps: Ints
    periods: tuple[Relaxed | None, ...]
    iteration: int = 0
    optimal: bool = False  # whether every schedule in `devices` solved its MILP
    disagreement: float = np.inf  # between the two blocks' copies, summed

    @classmethod
    def of(cls, case: Case, solution: Solution) -> Self:
        on, before = solution.on, previous(case, solution.on)
        lead, tail = leads(case).given(on & ~before), tails(case).given(before & ~on)
        copies = Copies(
            1.0 * on,
            solution.p_on + lead + tail,
            lead,
            tail,
            solution.q,
            *solution.reserves[:, REACTIVE_RESERVES].swapaxes(0, 1),
        )
        return cls(copies, solution.step, (None,) * case.periods)

    def pull(self, t: int, rho: float) -> Pull | None:
        return Pull(self.devices.select(slice(t, t + 1)), self.steps[t : t + 1], rho) if self.iteration else None

    def solution(self, case: Case, network: Solution) -> Solution:
        """The second block as a feasible solution, on the AC settings of the first block or else of `network`."""
        network = network.patched((slice(t, t + 1), p.network) for t, p in enumerate(self.periods) if p and p.network)
        commitment, reserves = Commitment.of(case, self.devices.on > 0.5), np.zeros_like(network.reserves)
        reserves[:, QRU], reserves[:, QRD] = self.devices.q_up, self.devices.q_down
        p_on = self.devices.power - commitment.trajectory
        return repair(
            case,
            replace(network, on=commitment.on, p_on=p_on, q=self.devices.q, reserves=reserves, step=self.steps),
            commitment,
        )


def first_block_on_cone(
    case: Case, scheduler: Scheduler, plan: Plan, blocks: AlternationState, rho: float, budget: Budget
) -> list[Relaxed | None]:
    with scheduler.stage("cone", iteration=blocks.iteration + 1, rho=rho):
        others = [(t, blocks.pull(t, rho), True) for t in range(case.periods)]
        return relax_periods(scheduler, relax_on_cone, _starts(case, plan, blocks), others, budget)


def first_block_on_ac(
    case: Case, scheduler: Scheduler, plan: Plan, blocks: AlternationState, rho: float, budget: Budget
) -> list[Relaxed | None]:
    with scheduler.stage("ac", iteration=blocks.iteration + 1, rho=rho):
        start, singles = blocks.solution(case, plan.solution), case.single_periods
        windows = make_windows(case, start, Commitment.of(case, start.on), singles, None, energy_limits=False)
        others = [(window, blocks.pull(window.periods.start, rho)) for window in windows]
        return relax_periods(scheduler, relax_on_ac, _starts(case, plan, blocks), others, budget)


def _starts(case: Case, plan: Plan, blocks: AlternationState) -> list[Start]:
    """Before the first iteration, an AC solution, where there is one, already shows which branch limits matter."""
    branches = case.branches
    loaded = plan.evaluation.operation.flows.apparent > NEARLY * branches.rating
    metered = loaded & branches.initially_closed & all(plan.duals)
    return [last.start if last else Start(metered[t : t + 1]) for t, last in enumerate(blocks.periods)]


def second_block(
    case: Case,
    scheduler: Scheduler,
    blocks: AlternationState,
    solved: list[Relaxed | None],
    rho: float,
    with_balance: bool,
    budget: Budget,
) -> AlternationState:
    """A period that was not solved stands at its last values, or at the second block's."""
    periods = tuple(new or old for new, old in zip(solved, blocks.periods))
    with scheduler.stage("commitment", iteration=blocks.iteration + 1, rho=rho) as entry:
        target, steps = blocks.devices.stacked, 1.0 * blocks.steps
        withdrawals = injections(case, blocks.devices.power, blocks.devices.q)
        for t, period in enumerate(periods):
            if period is not None:
                target[:, t], withdrawals[:, t] = period.copies.stacked[:, 0], period.withdrawals[:, 0]
                steps[t] = period.steps[0]
        committed = commit_buses(
            case,
            scheduler,
            Copies(*target),
            withdrawals if with_balance else None,
            rho,
            blocks.devices,
            blocks.optimal,
            budget,
        )
        rounded = np.floor(np.clip(steps, case.shunts.step_lb, case.shunts.step_ub) + 0.5).astype(int)
        entry |= committed.counts
        entry["disagreement"] = float(abs(target - committed.copies.stacked).sum() + abs(steps - rounded).sum())
    return AlternationState(
        committed.copies, rounded, periods, blocks.iteration + 1, not committed.counts["failed"], entry["disagreement"]
    )
