"""Changes the unit or the zero of a case's money, and keeps its best solution the best.

python scripts/cases/money_case.py CASE FACTOR OUT             every cost, value and penalty times FACTOR
python scripts/cases/money_case.py CASE DOLLARS OUT SOLUTION   a rebate that every feasible solution earns
"""

import sys
from pathlib import Path
from typing import Any

from case_parts import save

from goc3solve.data.document import DEVICES, Item
from goc3solve.data.files import read_json


def in_currency(value: Any, factor: float, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: in_currency(each, factor, name) for name, each in value.items()}
    if key == "cost":
        return [[[price * factor, width] for price, width in blocks] for blocks in value]
    if key == "startup_states":
        return [[cost * factor, hours] for cost, hours in value]
    if isinstance(value, list):
        return [in_currency(each, factor, key) for each in value]
    return value * factor if key.endswith("_cost") else value


def with_rebate(case: Item, solution: Item, dollars: float) -> Item:
    """Producers that run throughout the `solution` must run, and their minimum output earns `dollars` in all."""
    producers = {device["uid"] for device in case["network"][DEVICES] if device["device_type"] == "producer"}
    running = {device["uid"] for device in solution["time_series_output"][DEVICES] if all(device["on_status"])}
    units = [series for series in case["time_series_input"][DEVICES] if series["uid"] in producers & running]
    hours = case["time_series_input"]["general"]["interval_duration"]
    if not (energy := sum(length * least for unit in units for length, least in zip(hours, unit["p_lb"]))):
        sys.exit("no producer with a minimum output runs throughout")
    for unit in units:
        unit["on_status_lb"] = [1] * len(hours)
        unit["cost"] = [_rebated(blocks, least, dollars / energy) for blocks, least in zip(unit["cost"], unit["p_lb"])]
    return case


def _rebated(blocks: list[list[float]], amount: float, rebate: float) -> list[list[float]]:
    """The cheapest `amount` of the blocks costs `rebate` less for each unit."""
    result = []
    for price, width in sorted(blocks):
        amount -= (part := min(width, amount))
        result += [block for block in ([price - rebate, part], [price, width - part]) if block[1] > 0]
    return result


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    (given, *plan), size = (read_json(Path(name)) for name in (sys.argv[1], *sys.argv[4:])), float(sys.argv[2])
    save(with_rebate(given, plan[0], size) if plan else in_currency(given, size), Path(sys.argv[3]))
