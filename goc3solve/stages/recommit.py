"""Change the commitment: MILPs over neighbourhoods propose, and AC solves with the exact score decide."""

from collections import deque
from dataclasses import replace

import numpy as np

from goc3solve.arrays import Array
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.timing import Commitment
from goc3solve.formulation.zones import Outside
from goc3solve.runtime.best import Plan
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.run import Run
from goc3solve.stages.ac_window import Effort
from goc3solve.stages.commit_system import Proposal, Subproblem, propose
from goc3solve.stages.linearise import BusModel, Tangent, cuts_from, local_models, tangent
from goc3solve.stages.neighbourhood import Doubts, Neighbourhood, assess, draw
from goc3solve.stages.prices import Prices
from goc3solve.stages.repair import repair
from goc3solve.stages.sweep import assemble, plan_windows, solve_windows, sweep

_FIRST_CELLS = 1500
_TRIALS_KEPT = 4
_TRIALS_PER_ROUND = 2
_AMPLE = 1e5  # a surplus that no zone can use up


class Recommitter:
    """Remembers what rejected trials revealed, and sizes neighbourhoods by how the last MILPs fared."""

    def __init__(self, run: Run) -> None:
        self.run, self.cells = run, float(_FIRST_CELLS)
        self.trials: deque[Tangent] = deque(maxlen=_TRIALS_KEPT)
        self.suggested: Array | None = None
        case = run.case
        self.scarce = np.zeros((1, 6, len(case.active_zones)), bool), np.zeros((1, 2, len(case.reactive_zones)), bool)

    def learn(self, other: Plan) -> None:
        """Take in a solution that lost to the best one: its prices become cuts, and its statuses are tried next."""
        self._note(other)
        self.suggested = other.solution.on != self.run.plan.solution.on

    def __call__(self, budget: Deadline, seconds: float) -> None:
        """One round: a MILP of at most `seconds` on each worker, and AC trials of the most promising results."""
        run, plan = self.run, self.run.plan
        with run.stage("commitment search", cells=int(self.cells)) as entry:
            prices = self._prices(plan)
            here, doubts = tangent(run.case, plan, prices), assess(run.case, plan, prices)
            local = local_models(run.case, plan, here)
            parts = [draw(run.case, doubts, int(self.cells), run.rng, self.suggested if k == 0 else None) for k in range(run.pool.size)]
            self.suggested = None
            tasks = [(self._subproblem(plan, part, doubts, here, local),) for part in parts if part.free.any()]
            proposals = [p for p in run.pool.map(propose, tasks, budget.share(0.6, seconds)) if p is not None]
            self._resize(proposals, seconds)
            entry["predicted"] = [round(p.gain, 2) for p in proposals]
        promising = sorted((p for p in proposals if p.gain > self._tolerance(plan)), key=lambda p: -p.gain)
        for proposal in promising[:_TRIALS_PER_ROUND]:
            if budget.left:
                self._try(plan, proposal, budget)

    def _tolerance(self, plan: Plan) -> float:
        return 2e-7 * abs(plan.z) + 1e-6

    def _prices(self, plan: Plan) -> Prices:
        """A requirement that has never had a price is left out of the MILP, and with it most of the reserves."""
        prices, cheap = Prices.of(self.run.case, plan.duals), 1e-3 * self.run.case.hours[:, None, None]
        active, reactive = (known | (now > cheap).any(axis=0) for known, now in zip(self.scarce, (prices.active, prices.reactive)))
        self.scarce = active, reactive
        return prices

    def _note(self, other: Plan) -> None:
        if all(other.duals):
            self.trials.append(tangent(self.run.case, other, self._prices(other)))

    def _subproblem(self, plan: Plan, part: Neighbourhood, doubts: Doubts, here: Tangent, local: list[BusModel]) -> Subproblem:
        case, chosen, power = self.run.case, part.devices, plan.evaluation.power
        others = ~np.isin(np.arange(len(case.devices)), chosen)
        outside = Outside.of(case, Output(power * others, plan.solution.q, plan.solution.reserves * others))
        outside = replace(outside, active=outside.active + _AMPLE * ~self.scarce[0], reactive=outside.reactive + _AMPLE * ~self.scarce[1])
        loose = part.free.any(axis=0) | (case.devices.is_producer[chosen] & part.moving[:, None])
        lower, upper = (
            np.where(loose, side * np.inf, np.where(part.moving[:, None], band[:, chosen], power[:, chosen]) + side * 1e-7)
            for band, side in ((doubts.lower, -1), (doubts.upper, 1))
        )
        cuts = [cut for trial in self.trials for cut in cuts_from(trial, here, chosen) if part.moving[cut.period]]
        models = [model.restricted(t, here, chosen) for t, model in enumerate(local)]
        return Subproblem(part, plan.solution.on[:, chosen], lower, upper, outside, models, cuts, self._tolerance(plan))

    def _resize(self, proposals: list[Proposal], seconds: float) -> None:
        if not all(p.complete for p in proposals):
            self.cells = max(self.cells / 1.5, 30)
        elif max((p.seconds for p in proposals), default=0) < seconds / 2:
            self.cells = min(self.cells * 1.5, self.run.case.devices.p_ub.size)

    def _try(self, origin: Plan, proposal: Proposal, budget: Deadline) -> None:
        """The proposal was made at `origin`; if the best plan has moved on since, only its own changes are applied."""
        run, plan = self.run, self.run.plan
        changed = (proposal.on != origin.solution.on[:, proposal.devices]).any(axis=0)
        taken = changed if plan is not origin else np.ones_like(changed)
        on, power, reserves = plan.solution.on.copy(), plan.evaluation.power.copy(), plan.solution.reserves.copy()
        at = proposal.devices[taken]
        on[:, at], power[:, at], reserves[..., at] = proposal.on[:, taken], proposal.output.power[:, taken], proposal.output.reserves[..., taken]
        if (on == plan.solution.on).all():
            return
        with run.stage("commitment trial", changes=int((on != plan.solution.on).sum()), predicted=proposal.gain) as entry:
            commitment = Commitment.of(run.case, on)
            base = repair(run.case, replace(plan.solution, on=on, p_on=power - commitment.trajectory, reserves=reserves), commitment)
            trial = assemble(run, base, plan, solve_windows(run, plan_windows(run, base, plan), Effort(rounding=1), budget))
            if trial is not None and -proposal.gain < trial.z - plan.z <= 0:  # close enough to deserve a second pass
                trial = sweep(run, trial, Effort(), budget)
            entry["gain"] = trial and trial.z - plan.z
        if trial is not None:
            self._note(plan if run.best.keep(trial) else trial)
