"""What each device is paid at the market's prices, what it costs, and what would make it whole."""

import numpy as np

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.report.market_prices import MarketPrices
from goc3solve.scoring.devices import PRODUCT_NAMES
from goc3solve.scoring.operation import device_costs


def settle(case: Case, solution: Solution, power: Floats, prices: MarketPrices) -> dict[str, Floats]:
    """Dollars by (period, device). A consumer's payment is a negative revenue, and its value a negative cost."""
    devices, mwh = case.devices, case.base_mva * case.hours[:, None]
    revenues = {
        "energy_revenue": mwh * devices.sign * power * prices.real[:, devices.bus],
        "reactive_revenue": mwh * devices.sign * solution.q * prices.reactive[:, devices.bus],
        "reserve_revenue": mwh * _reserve_earnings(case, solution, prices),
    }
    cost = device_costs(case, solution, power)
    revenue = np.sum(list(revenues.values()), axis=0)
    return revenues | {
        "revenue": revenue,
        "cost": cost,
        "make_whole": _make_whole(cost - revenue) * devices.is_producer * ~devices.in_store,
    }


def _reserve_earnings(case: Case, solution: Solution, prices: MarketPrices) -> Floats:
    earned = np.zeros(solution.q.shape)
    for name, held in zip(PRODUCT_NAMES, solution.reserves.swapaxes(0, 1)):
        zone, device = (case.reactive_zones if name[0] == "q" else case.active_zones).members(case.devices.bus)
        earned += held * sum_by(device, prices.reserves[name.partition("_")[0]][:, zone], len(case.devices))
    return earned


def _make_whole(loss: Floats) -> Floats:
    """The loss over the whole horizon, shared among the periods that lose."""
    losing = np.maximum(loss, 0)
    return np.maximum(loss.sum(axis=0), 0) * losing / np.maximum(losing.sum(axis=0), 1e-300)
