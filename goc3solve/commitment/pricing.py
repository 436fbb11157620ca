"""Prices for the whole system and horizon: devices answer prices, and the best mix of their answers sets new ones."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from goc3solve.arrays import Bools, Floats, sum_by
from goc3solve.commitment.answers import Question, batches
from goc3solve.commitment.device.layout import OUTPUTS
from goc3solve.commitment.market import Market
from goc3solve.commitment.master import Master
from goc3solve.commitment.offers import Offers, make_offers
from goc3solve.data.case import Case
from goc3solve.formulation.timing import status_bounds
from goc3solve.runtime.deadline import Deadline
from goc3solve.runtime.workers import Workers

_PATIENCE = 8  # rounds for which an unused offer is kept
_TURNS = 4  # a device with nothing new to offer is asked once in so many rounds
_NEWS = 1e-7  # of the producers' costs: offers that gain less are nothing new
_MIX_TOLERANCE = 0.02  # of what the last offers gained: a finer mix would be undone by the next


@dataclass(frozen=True)
class Progress:
    value: float  # if everyone was asked, no schedules within the statuses allowed cost less in this market
    error: float  # roughly, how far the mix and the prices are from optimal, as a share of the producers' costs


class Pricing:
    """Attributes are replaced and never changed in place, so a shallow copy can go its own way."""

    def __init__(self, case: Case, workers: Workers) -> None:
        self.case, self.workers, self.typical_price = case, workers, _typical_price(case)
        self.must, self.may = status_bounds(case)
        self.master: Master  # once a market is open
        self.offers = Offers.none(case)
        self._rounds, self._last_offer = 0, np.zeros(len(case.devices), int)
        self.turnover, self._gain = 1.0, np.inf  # the producers' costs in the mix, and what the last offers gained

    @property
    def market(self) -> Market:
        return self.master.market

    @property
    def answered(self) -> bool:
        return len(self.offers.device) > 0

    def open(self, market: Market, start: Floats | None = None) -> None:
        """Unless there are prices to `start` from, rows that were in the last market keep theirs."""
        master = Master.opened(self.case, market, self.typical_price)
        if self.answered:
            master = master.following(self.master, self.outputs().ravel())
        self.master = master if start is None else master.at(start)

    def settle(self, tolerance: float, rounds: int, budget: Deadline) -> Progress | None:
        """Rounds until the error is within `tolerance`. None if the workers gave no answer in time."""
        last = None
        for _ in range(rounds):
            progress = self.step(budget, everyone=False) if budget.left else None
            last = progress or last
            if progress is None or progress.error < tolerance:
                break
        return last

    def step(self, budget: Deadline, everyone: bool = True) -> Progress | None:
        """One round of answers and one mix."""
        prices = self.master.asking_prices()
        earnings = self.market.earnings(prices)
        of_outputs = earnings[: self.market.outputs]
        known = self._best_known(of_outputs)
        values = self._ask(of_outputs.reshape(len(known), -1, OUTPUTS), known, everyone, budget)
        if values is None:
            return None
        self._gain, before = float((known - values).sum()), self.master
        self.remix()
        error = (self._gain + before.mismatch(self.master)) / self.turnover
        return Progress(self.market.dual_value(prices, earnings, values), error)

    def least_costs(self, must: Bools, may: Bools, budget: Deadline) -> Floats | None:
        """By device, its least cost less earnings at the present prices, within those statuses."""
        earnings, probe = self.market.earnings(self.master.asking_prices())[: self.market.outputs], copy.copy(self)
        probe.must, probe.may, count = must, may, len(self.case.devices)
        return probe._ask(earnings.reshape(count, -1, OUTPUTS), np.full(count, np.inf), True, budget)

    def remix(self) -> None:
        """Find the best mix, move the prices, and forget the offers that have long been of no use."""
        tolerance = max(_MIX_TOLERANCE * min(self._gain, self.turnover), _NEWS * self.turnover)
        self.master, weight = self.master.remixed(self.offers, tolerance)
        offers = replace(self.offers, weight=weight, idle=(self.offers.idle + 1) * (weight == 0))
        self.offers = offers.select(np.flatnonzero(offers.idle <= _PATIENCE))
        self.turnover = max(float(weight @ abs(offers.cost * self.case.devices.is_producer[offers.device])), 1.0)

    def outputs(self) -> Floats:
        """The mix's, by (device, period, output)."""
        return (self.offers.weight @ self.offers.outputs).reshape(len(self.case.devices), -1, OUTPUTS)

    def expected_cost(self) -> float:
        """Of the mix, with its shortfalls at their prices. This settles long before `Progress.value` does."""
        master, market = self.master, self.market
        x = np.append(self.outputs().ravel(), master.extras)
        shortfall = market.need - market.matrix @ x - market.give * master.prices / 2
        return float(self.offers.weight @ self.offers.cost + market.cost @ x + master.prices @ shortfall)

    def statuses(self) -> Floats:
        return self.offers.statuses(len(self.case.devices))

    def restrict(self, must: Bools, may: Bools) -> None:
        """Change the statuses that are allowed. A device that is left with no offer makes one in the next round."""
        offers, self.must, self.may = self.offers, must, may
        allowed = ((offers.on >= must.T[offers.device]) & (offers.on <= may.T[offers.device])).all(axis=1)
        self.offers = offers.select(np.flatnonzero(allowed)).normalised(len(self.case.devices))

    def _best_known(self, earnings: Floats) -> Floats:
        known = np.full(len(self.case.devices), np.inf)
        np.minimum.at(known, self.offers.device, self.offers.cost - self.offers.outputs @ earnings)
        return known

    def _ask(self, earnings: Floats, known: Floats, everyone: bool, budget: Deadline) -> Floats | None:
        """Unless `everyone` is asked, devices that have long had nothing new to offer take turns."""
        self._rounds += 1
        turn = (np.arange(len(known)) + self._rounds) % _TURNS == 0
        asked = np.flatnonzero(everyone | turn | (self._rounds - self._last_offer <= _TURNS) | np.isinf(known))
        parts, values = batches(self.case, self.workers, asked), known.copy()
        tasks = [(Question(part, earnings[part], self.must[:, part], self.may[:, part]), known[part]) for part in parts]
        found = [result for result in self.workers.map(make_offers, tasks, budget, brief=True) if result is not None]
        offers = Offers.join([self.offers, *(new for _, new in found)])
        if len(found) < len(tasks) or len(np.unique(offers.device)) < len(known):
            return None
        for part, (part_values, _) in zip(parts, found):
            values[part] = part_values
        news = values < known - _NEWS * self.turnover / len(known)
        self.offers, self._last_offer = offers.normalised(len(known)), np.where(news, self._rounds, self._last_offer)
        return values


def _typical_price(case: Case) -> float:
    """The median, by capacity, of what the producers that cost anything pay for a unit at full power."""
    devices, blocks = case.devices, case.devices.blocks
    taken = np.clip(devices.p_ub[blocks.period, blocks.device] - blocks.start, 0, blocks.width)
    capacity = sum_by(blocks.device, taken, len(devices))
    running = np.broadcast_to(devices.on_cost, devices.p_ub.shape).sum(axis=0)
    cost = running + sum_by(blocks.device, taken * blocks.price, len(devices))
    paying = devices.is_producer & (cost > 0) & (capacity > 0)
    if not paying.any():
        return 1.0
    price = cost[paying] / capacity[paying]
    below = np.cumsum(capacity[paying][np.argsort(price)])
    return float(np.sort(price)[np.searchsorted(below, below[-1] / 2)])
