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
from goc3solve.stages.prices import Prices, Scarcity
from goc3solve.stages.repair import repair, schedulable
from goc3solve.stages.sweep import assemble, plan_windows, solve_windows, sweep

_CELLS_PER_SECOND = 400  # a first guess at how many free statuses a MILP can take
_LARGE_GAIN = 1e-4  # of z: such a change is worth new shunt steps too
_TRIALS_KEPT = 4
_TRIALS_PER_ROUND = 2


class Recommitter:
    """Remembers what rejected trials revealed, and sizes neighbourhoods by how the last MILPs fared."""

    def __init__(self, run: Run) -> None:
        self.run, self.cells = run, 0.0
        self.wide = True  # whether a neighbourhood of full size is worth another try
        self.trials: deque[Tangent] = deque(maxlen=_TRIALS_KEPT)
        self.suggested: Array | None = None
        self.scarcity = Scarcity.none(run.case)

    def learn(self, other: Plan) -> None:
        """Take in a solution that lost to the best one: its prices become cuts, and its statuses are tried next."""
        self._note(other)
        self.suggested = other.solution.on != self.run.plan.solution.on

    def __call__(self, budget: Deadline, seconds: float) -> bool:
        """One round: a MILP of at most `seconds` on each worker, and AC trials of the most promising results.

        Returns whether every status in doubt was searched to the end with nothing to try.
        """
        run, plan = self.run, self.run.plan
        with run.stage("commitment search") as entry:
            prices = self._prices(plan)
            here, doubts = tangent(run.case, plan, prices), assess(run.case, plan, prices)
            local = local_models(run.case, plan, here)
            self.cells = self.cells or _CELLS_PER_SECOND * seconds
            sizes = [
                self.cells / (1 if k == 0 and self.wide else run.rng.choice([2, 4, 10])) for k in range(run.pool.size)
            ]
            parts = [draw(run.case, doubts, int(size), run.rng, self.suggested) for size in sizes]
            parts = [part for part in parts if part.free.any()]
            tasks = [(self._subproblem(plan, part, doubts, here, local),) for part in parts]
            results = run.pool.map(propose, tasks, budget.share(0.7, seconds))
            self._resize([part.free.sum() for part in parts], results)
            proposals, self.suggested = [result for result in results if result is not None], None
            entry["cells"] = [int(part.free.sum()) for part in parts]
            entry["predicted"] = [round(p.gain, 2) for p in proposals]
        promising = sorted((p for p in proposals if p.gain > self._tolerance(plan)), key=lambda p: -p.gain)
        for proposal in promising[:_TRIALS_PER_ROUND]:
            if budget.left:
                self._try(plan, proposal, budget)
        self.wide = run.plan is not plan or not self.wide
        whole = [result for part, result in zip(parts, results) if part.whole]
        return not tasks or (not promising and any(result is not None and result.exhausted for result in whole))

    def _tolerance(self, plan: Plan) -> float:
        return 2e-7 * abs(plan.z) + 1e-6

    def _prices(self, plan: Plan) -> Prices:
        prices = Prices.of(self.run.case, plan.duals)
        self.scarcity = self.scarcity.including(self.run.case, prices)
        return prices

    def _note(self, other: Plan) -> None:
        if all(other.duals) and other.z > self.run.plan.z - 0.1 * abs(
            self.run.plan.z
        ):  # a failed solve teaches nothing
            self.trials.append(tangent(self.run.case, other, self._prices(other)))

    def _subproblem(
        self, plan: Plan, part: Neighbourhood, doubts: Doubts, here: Tangent, local: list[BusModel]
    ) -> Subproblem:
        case, chosen, power = self.run.case, part.devices, plan.evaluation.power
        others = ~np.isin(np.arange(len(case.devices)), chosen)
        outside = Outside.of(case, Output(power * others, plan.solution.q, plan.solution.reserves * others))
        loose = part.free.any(axis=0) | (case.devices.is_producer[chosen] & part.moving[:, None])
        lower, upper = (
            np.where(
                loose, side * np.inf, np.where(part.moving[:, None], band[:, chosen], power[:, chosen]) + side * 1e-7
            )
            for band, side in ((doubts.lower, -1), (doubts.upper, 1))
        )
        cuts = [cut for trial in self.trials for cut in cuts_from(trial, here, chosen) if part.moving[cut.period]]
        models = [model.restricted(t, here, chosen) for t, model in enumerate(local)]
        return Subproblem(
            part,
            plan.solution.on[:, chosen],
            lower,
            upper,
            self.scarcity.applied_to(outside),
            models,
            cuts,
            self._tolerance(plan),
        )

    def _resize(self, sizes: list[int], results: list[Proposal | None]) -> None:
        """Aim for a first MILP that ends after about half of the time; the effort grows faster than the size."""
        if sizes:
            size, result = max(zip(sizes, results), key=lambda pair: pair[0])
            fitting = size / 2 if result is None else size * min((0.5 / max(result.used, 1e-3)) ** 0.7, 3)
            self.cells = max(fitting, 100.0) if fitting < size or fitting > self.cells else self.cells

    def _try(self, origin: Plan, proposal: Proposal, budget: Deadline) -> None:
        """The proposal was made at `origin`. It still stands if the best plan has since changed only other periods."""
        run, plan = self.run, self.run.plan
        on, power = origin.solution.on.copy(), origin.evaluation.power.copy()
        on[:, proposal.devices], power[:, proposal.devices] = proposal.on, proposal.power
        touched = ((on != origin.solution.on) | (abs(power - origin.evaluation.power) > 1e-6)).any(
            axis=1, keepdims=True
        )
        if ((plan.solution.on != origin.solution.on) & touched).any():
            return
        on = np.where(on != origin.solution.on, on, plan.solution.on)
        if not schedulable(run.case, on).all():
            return
        with run.stage(
            "commitment trial", changes=int((on != plan.solution.on).sum()), predicted=proposal.gain
        ) as entry:
            commitment, power = Commitment.of(run.case, on), np.where(touched, power, plan.evaluation.power)
            base = repair(run.case, replace(plan.solution, on=on, p_on=power - commitment.trajectory), commitment)
            moved = touched[:, 0] | (abs(base.p_on + commitment.trajectory - plan.evaluation.power) > 1e-6).any(axis=1)
            windows = [window for window in plan_windows(run, base, plan) if moved[window.periods].any()]
            effort = Effort(rounding=int(proposal.gain > _LARGE_GAIN * abs(plan.z)))
            trial = assemble(run, base, plan, solve_windows(run, windows, effort, budget))
            if trial is not None and -proposal.gain < trial.z - plan.z <= 0:  # close enough to deserve a second pass
                trial = sweep(run, trial, Effort(rounding=1), budget)
            entry["gain"] = trial and trial.z - plan.z
        if trial is not None:
            self._note(plan if run.best.keep(trial) else trial)
