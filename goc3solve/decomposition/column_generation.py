"""Dantzig-Wolfe column generation: each device is a pricing subproblem, and the restricted master sets the prices."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.money import demand_costs, typical_price
from goc3solve.decomposition.columns import Columns, generate_columns
from goc3solve.decomposition.coupling import Coupling
from goc3solve.decomposition.master import RestrictedMaster
from goc3solve.decomposition.settings import DecompositionSettings
from goc3solve.decomposition.subproblems import Subproblem, batches
from goc3solve.decomposition.unit.layout import LIVE, OUTPUTS
from goc3solve.formulation.timing import status_bounds
from goc3solve.search.workers import Workers
from goc3solve.work import Budget


@dataclass(frozen=True)
class Progress:
    value: float  # after full pricing, a Lagrangian bound on the cost within the statuses allowed
    error: float  # roughly, how far the master and the prices are from optimal, as a share of the producers' costs


class ColumnGeneration:
    """Attributes are replaced and never changed in place, so a shallow copy can go its own way."""

    def __init__(self, case: Case, workers: Workers, settings: DecompositionSettings) -> None:
        self.case, self.workers, self.settings, self.typical_price = case, workers, settings, typical_price(case)
        self.must, self.may = status_bounds(case)
        self.master: RestrictedMaster  # set by `open`
        self.columns = Columns.none(case)
        self._rounds, self._last_column = 0, np.zeros(len(case.devices), int)
        self.production_cost = float(demand_costs(case).sum())
        self._gain = np.inf  # of the last columns

    @property
    def coupling(self) -> Coupling:
        return self.master.coupling

    @property
    def has_columns(self) -> bool:
        return len(self.columns.device) > 0

    def open(self, coupling: Coupling, start: Floats | None = None) -> None:
        """Unless there are prices to `start` from, rows that were in the last master keep theirs."""
        master = RestrictedMaster.opened(self.case, coupling, self.typical_price, self.settings)
        if self.has_columns:
            master = master.following(self.master, self.outputs().ravel())
        self.master = master if start is None else master.at(start)

    def settle(self, tolerance: float, budget: Budget, rounds: int | None = None) -> Progress | None:
        """Rounds until the error is within `tolerance`. None if the workers were too late."""
        last = None
        for _ in range(rounds or self.settings.rounds):
            progress = self.step(budget, everyone=False) if budget.left else None
            last = progress or last
            if progress is None or progress.error < tolerance:
                break
        return last

    def step(self, budget: Budget, everyone: bool = True) -> Progress | None:
        """One round of pricing and one solve of the master."""
        prices = self.master.subproblem_prices()
        earnings = self.coupling.earnings(prices)
        of_outputs = earnings[: self.coupling.outputs]
        known = self._best_known(of_outputs)
        values = self._price(of_outputs.reshape(len(known), -1, OUTPUTS), known, everyone, budget)
        if values is None:
            return None
        self._gain, before = float((known - values).sum()), self.master
        self.solve_master()
        error = (self._gain + before.mismatch(self.master)) / self.production_cost
        return Progress(self.coupling.dual_value(prices, earnings, values), error)

    def least_costs(self, must: Bools, may: Bools, budget: Budget) -> Floats | None:
        """By device, its least cost less earnings at the present prices, within those statuses."""
        earnings = self.coupling.earnings(self.master.subproblem_prices())[: self.coupling.outputs]
        probe = copy.copy(self)
        probe.must, probe.may, count = must, may, len(self.case.devices)
        return probe._price(earnings.reshape(count, -1, OUTPUTS), np.full(count, np.inf), True, budget)

    def solve_master(self) -> None:
        """Also moves the prices, and drops the columns that have long been unused."""
        tolerance = max(
            self.settings.master_tolerance * min(self._gain, self.production_cost),
            self.settings.least_improvement * self.production_cost,
        )
        self.master, weight = self.master.solved(self.columns, tolerance)
        columns = replace(self.columns, weight=weight, idle=(self.columns.idle + 1) * (weight == 0))
        self.columns = columns.select(np.flatnonzero(columns.idle <= self.settings.column_life))

    def outputs(self) -> Floats:
        """Of the convex combination, by (device, period, output)."""
        return (self.columns.combined()).reshape(len(self.case.devices), -1, OUTPUTS)

    def expected_cost(self) -> float:
        """Of the master's solution, with its shortfalls at their prices. It settles long before `Progress.value`."""
        master, coupling = self.master, self.coupling
        x = np.append(self.outputs().ravel(), master.auxiliaries)
        shortfall = coupling.need - coupling.matrix @ x - coupling.softness * master.prices / 2
        return float(self.columns.weight @ self.columns.cost + coupling.cost @ x + master.prices @ shortfall)

    def holds_voltage(self) -> Bools:
        """By (device, period), whether a voltage row would lose more without it than its least power costs."""
        coupling, outputs = self.coupling, self.outputs()
        entries, live = coupling.matrix[:, LIVE : coupling.outputs : OUTPUTS].tocoo(), outputs[..., LIVE].ravel()
        (row, cell), lost = entries.coords, np.zeros(len(live))
        slack = np.maximum(self.master.supply.rows - coupling.need, 0)[row]
        np.maximum.at(lost, cell, coupling.highest[row] * (entries.data * live[cell] - slack))
        return lost.reshape(-1, self.case.periods) > self.typical_price * self.case.hours * self.case.devices.p_lb.T

    def statuses(self) -> Floats:
        return self.columns.statuses(len(self.case.devices))

    def restrict(self, must: Bools, may: Bools) -> None:
        """Change the statuses that are allowed. A device that is left with no column gets one in the next round."""
        columns, self.must, self.may = self.columns, must, may
        allowed = ((columns.on >= must.T[columns.device]) & (columns.on <= may.T[columns.device])).all(axis=1)
        self.columns = columns.select(np.flatnonzero(allowed)).normalised(len(self.case.devices))

    def _best_known(self, earnings: Floats) -> Floats:
        known = np.full(len(self.case.devices), np.inf)
        np.minimum.at(known, self.columns.device, self.columns.cost - self.columns.changes @ earnings)
        return known - np.einsum("jk,jk->j", self.columns.anchor, earnings.reshape(len(known), -1))

    def _price(self, earnings: Floats, known: Floats, everyone: bool, budget: Budget) -> Floats | None:
        """Partial pricing, unless for `everyone`: devices that have long given no new column take turns."""
        self._rounds += 1
        turn = (np.arange(len(known)) + self._rounds) % self.settings.turns == 0
        asked = np.flatnonzero(
            everyone | turn | (self._rounds - self._last_column <= self.settings.turns) | np.isinf(known)
        )
        parts, values = batches(self.case, self.workers, asked), known.copy()
        tasks = [
            (Subproblem(part, earnings[part], self.must[:, part], self.may[:, part]), known[part]) for part in parts
        ]
        found = [
            result for result in self.workers.map(generate_columns, tasks, budget, brief=True) if result is not None
        ]
        columns = self.columns.joined([new for _, new in found])
        if len(found) < len(tasks) or len(np.unique(columns.device)) < len(known):
            return None
        for part, (part_values, _) in zip(parts, found):
            values[part] = part_values
        news = values < known - self.settings.least_improvement * self.production_cost / len(known)
        self.columns = columns.normalised(len(known))
        self._last_column = np.where(news, self._rounds, self._last_column)
        return values
