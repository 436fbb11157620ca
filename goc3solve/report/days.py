"""The figures of a rolled day's first 24 hours, and the table of all days."""

from typing import Any

import numpy as np

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.report.fuels import by_fuel, curtailed
from goc3solve.report.market_prices import MarketPrices
from goc3solve.report.tables import Table
from goc3solve.scoring.devices import trace
from goc3solve.scoring.evaluate import evaluate
from goc3solve.scoring.storage import stored_energy

DAY = 24  # periods of an hour
Day = dict[str, Any]
_ROUNDING = 1e-6  # pu


def day_figures(case: Case, solution: Solution, prices: MarketPrices) -> Day:
    """As plain JSON. Those under `hourly` are in MW, but for the stored MWh and the price."""
    score, devices, kept = evaluate(case, solution), case.devices, slice(DAY)
    power, gap = score.power, score.operation.gap_p
    in_megawatts = {
        "load": power @ devices.is_load,
        "charging": power[:, devices.stores.charger].sum(axis=1),
        "curtailed": curtailed(case, power).sum(axis=1),
        "unserved": (gap * (gap > _ROUNDING)).sum(axis=1),
        "stored": stored_energy(case, power).sum(axis=1),
    }
    hourly = {name: (case.base_mva * series[kept]).tolist() for name, series in in_megawatts.items()}
    terms, periods = score.operation.terms, np.arange(case.periods) < DAY
    after_outages = np.sum(score.screening.penalties(case, case.horizon), axis=0)
    return {
        "spend": float((terms["sum_cs_t_z_p"] - score.period_z)[kept].sum()),
        "penalties": float((score.operation.imbalance + score.operation.penalties + after_outages)[kept].sum()),
        "starts": int(trace(case, solution.on).start[kept, devices.is_producer].sum()),
        "price": prices.mean(periods),
        "price_without_penalties": prices.mean(periods & (prices.penalties == "")),
        "hourly": hourly | {"price": prices.parts.energy[kept, 0].tolist()},
        "fuels": {fuel: series[kept].tolist() for fuel, series in by_fuel(case, power).items()},
    }


def days_table(days: list[Day]) -> Table:
    def column(key: str) -> np.ndarray:
        return np.array([day[key] for day in days], {"date": object, "starts": int}.get(key, float))

    def energy(group: str, name: str) -> np.ndarray:
        return np.array([sum(day[group].get(name, [0.0])) for day in days])

    table = {key: column(key) for key in ("date", "spend", "penalties", "starts", "price", "price_without_penalties")}
    table |= {f"{name}_mwh": energy("hourly", name) for name in ("load", "charging", "curtailed", "unserved")}
    table |= {"stored_mwh": np.array([day["hourly"]["stored"][-1] for day in days]), "cost_gap": column("cost_gap")}
    return table | {f"mwh_from_{fuel}": energy("fuels", fuel) for fuel in fuels_of(days)}


def fuels_of(days: list[Day]) -> list[str]:
    return sorted({fuel for day in days for fuel in day["fuels"]})
