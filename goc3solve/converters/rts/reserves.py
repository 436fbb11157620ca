"""A folder's reserve products as zones. Only ramping reserve can follow a series, so it stands for them all."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record, plain, whole
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.rts.tables import BASE, table
from goc3solve.data.document import CaseBuilder

_FIELDS = {"up": "RAMPING_RESERVE_UP", "down": "RAMPING_RESERVE_DOWN"}


@dataclass(frozen=True)
class Product:
    direction: str
    minutes: float
    areas: frozenset[str]
    categories: frozenset[str]  # plain; empty if any unit may hold it
    required: list[float]  # MW


def read_products(folder: Path, series: DayAheadSeries, areas: set[str], periods: int, notes: Notes) -> list[Product]:
    spelt = {plain(area): area for area in areas}
    products = []
    for row in table(folder, "reserves.csv", "Reserve Product"):
        name, direction = row.text("Reserve Product"), row.text("Direction").lower()
        within = frozenset([spelt.get(plain(area), area) for area in _listed(row, "Eligible Regions")] or areas)
        if direction not in _FIELDS:
            raise row.error(f"'Direction' is {row.text('Direction')!r}, not Up or Down")
        if not within <= areas:
            raise row.error(f"no bus is in the area {min(within - areas)}")
        required = series.of("Reserve", name, "Requirement") or [row.number("Requirement (MW)")] * periods
        categories = frozenset(map(plain, _listed(row, "Eligible Device SubCategories")))
        products.append(Product(direction, row.number("Timeframe (sec)") / 60, within, categories, required))
        notes.approximated(
            "reserves add up to one ramping reserve each way, with the longest of their timeframes", name
        )
    return products


def minutes_to_deliver(products: list[Product], direction: str, category: str) -> float:
    """0 for a unit that may hold none."""
    eligible = (each for each in products if not each.categories or plain(category) in each.categories)
    return max((each.minutes for each in eligible if each.direction == direction), default=0.0)


def add_reserve_zones(case: CaseBuilder, products: list[Product], price: float) -> None:
    """A zone's requirement includes those of the zones within it, so that no MW counts twice."""
    buses = case.network["bus"]
    everywhere = frozenset(bus.get("area", "") for bus in buses)
    for areas in sorted({everywhere, *(product.areas for product in products)}, key=sorted):
        needs = {field: np.zeros(case.periods) for field in _FIELDS.values()}
        for product in (product for product in products if product.areas <= areas):
            needs[_FIELDS[product.direction]] += np.divide(product.required, BASE)
        uid = "system" if areas == everywhere else "_".join(["area", *sorted(areas)])
        members = [bus for bus in buses if bus.get("area", "") in areas]
        case.zone(uid, members, price, False, **{field: need.tolist() for field, need in needs.items()})
    case.zone("system_reactive", buses, price, reactive=True)


def _listed(row: Record, column: str) -> list[str]:
    return [whole(part) for part in re.split("[,;]", row.text(column, "").strip("()")) if part.strip()]
