"""A folder's generators in a case: thermal units from their heat rates, and the others from their series."""

from itertools import count, takewhile
from pathlib import Path

import numpy as np

from goc3solve.converters.costs import corners, cost_at, offer
from goc3solve.converters.grid import bus_uid
from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record, locate, plain, read_records
from goc3solve.converters.rts.reserves import Product, minutes_to_deliver
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.rts.tables import BASE, bus_of, table
from goc3solve.data.document import SPARE_WIDTH, CaseBuilder, Item, initial_status
from goc3solve.data.labels import description

_JUST_ENOUGH = 1.0001  # so that rounding cannot stretch a start or a stop into a second period
_INSTANT = 0.005  # hours: the official checker's unit of time


class Units:
    def __init__(
        self, case: CaseBuilder, folder: Path, series: DayAheadSeries, products: list[Product], notes: Notes
    ) -> None:
        self.case, self.folder, self.series, self.products, self.notes = case, folder, series, products, notes
        self._stores = table(folder, "storage.csv", "Storage")

    def add(self, buses: set[str], carried_over: bool) -> None:
        """`carried_over` says that the units' initial state will be replaced."""
        rows = table(self.folder, "gen.csv", "GEN UID", required=True)
        self._initial = None if carried_over else self._initial_rows(rows)
        for row in rows:
            uid, bus = row.label("GEN UID"), bus_uid(bus_of(row, "Bus ID", buses))
            if row.number("PMin MW", 0.0) > row.number("PMax MW") or row.number("PMin MW", 0.0) < 0:
                raise row.error("'PMin MW' must lie between 0 and 'PMax MW'")
            if "storage" in map(plain, (row.text(name, "") for name in ("Unit Type", "Category", "Fuel"))):
                self.notes.dropped("storage, which a case cannot hold", uid)
            elif (available := self._available(row)) or not row.number("PMax MW"):
                self._add_variable(row, uid, bus, available or [0.0] * self.case.periods)
            else:
                self._add_thermal(row, uid, bus)

    def _available(self, row: Record) -> list[float] | None:
        uid = row.label("GEN UID")
        if most := self.series.of("Generator", uid, "PMax MW"):
            return most
        for name in (uid, *(store.label("Storage") for store in self._stores if store.label("GEN UID") == uid)):
            if inflow := self.series.of("Generator", name, "Natural_Inflow", uid):
                self.notes.approximated("a unit with a store uses its inflow at once, or not at all", uid)
                return np.minimum(inflow, row.number("PMax MW")).tolist()
        return None

    def _add_variable(self, row: Record, uid: str, bus: str, available: list[float]) -> None:
        """It stays connected, and can be curtailed down to its series of minimums."""
        least = self.series.of("Generator", uid, "PMin MW") or [0.0] * len(available)
        upper, size = np.divide(available, BASE), max(row.number("PMax MW"), *available) / BASE
        blocks = [[[BASE * row.number("VOM", 0.0), most + SPARE_WIDTH]] for most in upper.tolist()]
        lower, ramp = np.minimum(np.divide(least, BASE), upper), (size + 1) / min(self.case.hours)
        self.case.committed(
            uid, bus, "producer", blocks, lower.tolist(), upper.tolist(), ramp=ramp, **self._common(row)
        )

    def _add_thermal(self, row: Record, uid: str, bus: str) -> None:
        lower, upper = row.number("PMin MW", 0.0), row.number("PMax MW")
        curve = _cost_curve(row)
        power = corners(curve, lower, upper)
        on_cost, blocks = offer(uid, power / BASE, cost_at(curve, power), self.notes)
        ramp = 60 * row.number("Ramp Rate MW/Min", upper) / BASE
        switching = max(ramp, _JUST_ENOUGH * lower / BASE / min(self.case.hours))
        self.notes.assumed(
            "a unit reaches its minimum, or as much as its ramp allows, in the period in which it starts"
        )
        times = {"in_service_time_lb": "Min Up Time Hr", "down_time_lb": "Min Down Time Hr"}
        fields: Item = {
            key: round(round(row.number(name, 0.0) / _INSTANT) * _INSTANT, 3) for key, name in times.items()
        }
        self.case.committed(
            uid, bus, "producer", blocks, lower / BASE, upper / BASE, on_status_lb=0, on_cost=on_cost, ramp=ramp,
            p_startup_ramp_ub=switching, p_shutdown_ramp_ub=switching, initial_status=self._initial_status(row),
            shutdown_cost=row.number("Non Fuel Shutdown Cost $", 0.0), **fields | _start_costs(row) | self._common(row),
        )  # fmt: skip

    def _common(self, row: Record) -> Item:
        fields: Item = {"q_lb": row.number("QMin MVAR", 0.0) / BASE, "q_ub": row.number("QMax MVAR", 0.0) / BASE}
        size, category = row.number("PMax MW"), row.text("Category", "")
        for direction in ("up", "down"):
            minutes = minutes_to_deliver(self.products, direction, category)
            fields[f"p_ramp_res_{direction}_online_ub"] = (
                min(minutes * row.number("Ramp Rate MW/Min", size), size) / BASE
            )
        label = description(row.label("GEN UID"), row.text("Fuel", category))
        return fields | {"description": label, "nameplate_capacity": size / BASE}

    def _initial_rows(self, units: list[Record]) -> list[Record]:
        """Prescient's file: a column for each unit, with its hours on (or off, if negative) and then its MW."""
        if path := locate(self.folder, "initial_status.csv"):
            return read_records(path, *(unit.label("GEN UID") for unit in units))
        self.notes.assumed("thermal units begin on at their minimum, free to stop; --after carries a real state over")
        return []

    def _initial_status(self, row: Record) -> Item:
        uid, given = row.label("GEN UID"), self._initial or []
        hours = given[0].number(uid) if given and given[0].has(uid) else max(row.number("Min Up Time Hr", 0.0), 24.0)
        power = given[1].number(uid) if len(given) > 1 and given[1].has(uid) else row.number("PMin MW", 0.0)
        return initial_status(hours > 0, (hours > 0) * power / BASE, max(abs(hours), _INSTANT))


def _cost_curve(row: Record) -> Item:
    """As a MATPOWER generator's piecewise one. Heat rates are in BTU/kWh: the first an average, the others marginal."""
    points = list(takewhile(lambda k: row.has(f"Output_pct_{k}"), count()))
    power = np.array([row.number(f"Output_pct_{k}") * row.number("PMax MW") for k in points])
    rates = np.array([row.number(f"HR_incr_{k}" if k else "HR_avg_0") for k in points]) / 1000
    if (np.diff(power) < 0).any() and power[1:].any():
        raise row.error("'Output_pct' must rise from one point to the next")
    if not points and row.number("Fuel Price $/MMBTU", 0.0):
        raise row.error("has a fuel price, but 'Output_pct_0' is missing")
    if len(np.unique(power[power > 0])) < 2:  # one average rate
        power, rates = np.array([0.0, row.number("PMax MW")]), np.full(2, rates[0] if points else 0.0)
    cost = np.cumsum(rates * np.diff(power, prepend=0)) * row.number("Fuel Price $/MMBTU", 0.0)
    knots = np.column_stack([power, cost + row.number("VOM", 0.0) * power])
    return {"uid": row.label("GEN UID"), "cost": {"model": 1, "ncost": len(knots), "coeffs": knots.ravel().tolist()}}


def _start_costs(row: Record) -> Item:
    """A start is warm from the warm time on, and cold from the cold time on."""
    fuel = row.number("Fuel Price $/MMBTU", 0.0)
    hot, warm, cold = (fuel * row.number(f"Start Heat {kind} MBTU", 0.0) for kind in ("Hot", "Warm", "Cold"))
    warm_from, cold_from = (row.number(f"Start Time {kind} Hr", 0.0) for kind in ("Warm", "Cold"))
    spans = (hot, 0.0, min(warm_from, cold_from)), (warm, warm_from, cold_from)
    states = [[cost - cold, round(end - _INSTANT, 3)] for cost, begin, end in spans if end > begin and cost < cold]
    return {"startup_cost": cold + row.number("Non Fuel Start Cost $", 0.0), "startup_states": states}
