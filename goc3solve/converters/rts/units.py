"""A folder's generators in a case: thermal units from their heat rates, and the others from their series."""

import re
from pathlib import Path

import numpy as np

from goc3solve.converters.costs import corners, cost_at, offer
from goc3solve.converters.grid import bus_uid
from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record, locate, read_records
from goc3solve.converters.rts.fuel import INSTANT, PRICE, cost_curve, start_costs
from goc3solve.converters.rts.reserves import Product
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.rts.tables import BASE, bus_of, table
from goc3solve.converters.table_file import plain
from goc3solve.data.document import SPARE_WIDTH, CaseBuilder, Item, charger_uid, initial_status
from goc3solve.data.labels import description, is_renewable

_JUST_ENOUGH = 1.0001  # so that rounding cannot stretch a start or a stop into a second period
_EFFICIENCY = "Storage Roundtrip Efficiency"
_KINDS = "Unit Type", "Category", "Fuel"
_FOLLOWS_WEATHER = re.compile("wind|solar|pv|csp|photovolt", re.IGNORECASE)


class Units:
    def __init__(
        self,
        case: CaseBuilder,
        folder: Path,
        series: DayAheadSeries,
        products: list[Product],
        carbon_price: float,
        notes: Notes,
    ) -> None:
        self.case, self.folder, self.series, self.products, self.notes = case, folder, series, products, notes
        self._stores, self._carbon_price = table(folder, "storage.csv", notes), carbon_price
        self.held: dict[str, frozenset[Product]] = {}  # by unit, the reserves that it may hold

    def add(self, areas: dict[object, str], carried_over: bool) -> None:
        """`areas` is by bus. `carried_over` says that the units' initial state will be replaced."""
        rows = table(self.folder, "gen.csv", self.notes, required=True)
        self._initial = self._initial_rows(rows, carried_over)
        for row in rows:
            uid, bus = row.label("GEN UID"), bus_of(row, "Bus ID", areas)
            if not 0 <= row.number("PMin MW", 0.0) <= row.number("PMax MW", np.inf):
                raise row.error("'PMin MW' must lie between 0 and 'PMax MW'")
            self.held[uid] = frozenset(product for product in self.products if product.admits(row, areas[bus]))
            is_store = "storage" in (plain(row.text(name, "")) for name in _KINDS)
            (self._add_store if is_store else self._add_unit)(row, uid, bus_uid(bus))

    def _add_store(self, row: Record, uid: str, bus: str) -> None:
        """Its energy is that of its head. A tail only holds what the head has let go."""
        for name in self._names(uid):
            self.series.pass_over("Generator", name)
        own = [store for store in self._stores if store.label("GEN UID") == uid]
        if not (heads := [store for store in own if plain(store.text("position", "head")) != "tail"]):
            self.notes.dropped("storage whose energy storage.csv does not give", uid)
            del self.held[uid]
            return
        most, initial = (sum(head.number(f"{name} Volume GWh") for head in heads) for name in ("Max", "Initial"))
        if not 0 <= initial <= most:
            raise heads[0].error("'Initial Volume GWh' must lie between 0 and 'Max Volume GWh'")
        if not 0 < (efficiency := row.number(_EFFICIENCY)) <= 100:
            raise row.error(f"'{_EFFICIENCY}' must be a percentage above 0")
        size, self.held[charger_uid(uid)] = row.number("PMax MW"), self.held[uid]
        self.notes.assumed("a store has no inflow, ramps freely, and ends with no less energy than it began", uid)
        self.case.store(
            uid, bus, (size / BASE, (row.number("Pump Load MW", 0.0) or size) / BASE), 1000 * most / BASE,
            efficiency / 100 if efficiency > 1 else efficiency, 1000 * initial / BASE, **self._common(row, size),
        )  # fmt: skip

    def _add_unit(self, row: Record, uid: str, bus: str) -> None:
        most, least = (self.series.of("Generator", uid, name) for name in ("PMax MW", "PMin MW"))
        kind, inflow = " ".join(row.text(name, "") for name in _KINDS).strip() or uid, self._inflow(row, uid)
        burns = bool(row.number(PRICE, 0.0)) or not (is_renewable(kind) or row.has(PRICE) or row.has("VOM"))
        burns |= not is_renewable(kind) and not row.has(PRICE) and row.has("Output_pct_0")
        if inflow and not most:
            self.notes.approximated("a unit with a store uses its inflow at once, or not at all", uid)
            most, least = inflow, least or [0.0] * len(inflow)
        if not most and not row.number("PMax MW"):
            self._add_variable(row, uid, bus, [0.0] * self.case.periods, least)
        elif most and not burns and (is_renewable(kind) or not self._has_commitment(row)):
            self._add_variable(row, uid, bus, most, least)
        else:
            self._require_cost_and_series(row, uid, kind, burns, bool(most))
            self._add_thermal(row, uid, bus, most, least)

    def _require_cost_and_series(self, row: Record, uid: str, kind: str, burns: bool, has_series: bool) -> None:
        if burns and not row.has(PRICE):
            raise row.error(f"'{uid}' would run for nothing: give its '{PRICE}' and heat rates, or a price of 0")
        if is_renewable(kind) and not (has_series or burns):
            self.series.require_day_ahead("Generator", uid, "PMax MW")
            if _FOLLOWS_WEATHER.search(kind):
                raise row.error(f"'{uid}' follows the weather, but no pointer gives it a day-ahead series of 'PMax MW'")
            self.notes.assumed("a hydro unit with no series can give its maximum at all times", uid)

    @staticmethod
    def _has_commitment(row: Record) -> bool:
        return any(row.number(name, 0.0) for name in ("Non Fuel Start Cost $", "Min Up Time Hr", "Min Down Time Hr"))

    def _names(self, uid: str) -> list[str]:
        """A pointer may name a unit by its store."""
        return [uid, *(store.label("Storage") for store in self._stores if store.label("GEN UID") == uid)]

    def _inflow(self, row: Record, uid: str) -> list[float] | None:
        inflows = [self.series.of("Generator", name, "Natural_Inflow", uid) for name in self._names(uid)]
        inflow = next(filter(None, inflows), None)
        return inflow and np.minimum(inflow, row.number("PMax MW", np.inf)).tolist()

    def _add_variable(self, row: Record, uid: str, bus: str, most: list[float], least: list[float] | None) -> None:
        """It stays connected, and can be curtailed down to its minimum."""
        upper, size = np.divide(most, BASE), row.number("PMax MW", max(most))
        lower = np.minimum(np.divide(least or row.number("PMin MW", 0.0), BASE), upper)
        blocks = [[[BASE * row.number("VOM", 0.0), each + SPARE_WIDTH]] for each in upper.tolist()]
        ramp = (max(size, *most) / BASE + 1) / min(self.case.hours)
        fields = self._common(row, size)
        self.case.committed(uid, bus, "producer", blocks, lower.tolist(), upper.tolist(), ramp=ramp, **fields)

    def _add_thermal(
        self, row: Record, uid: str, bus: str, most: list[float] | None, least: list[float] | None
    ) -> None:
        """Where its series leaves it less than its minimum, it is out."""
        size, periods = row.number("PMax MW"), self.case.periods
        upper, lower = np.array(most or [size] * periods), np.array(least or [row.number("PMin MW", 0.0)] * periods)
        able, curve = (upper >= lower) & (upper > 0), cost_curve(row, size or upper.max(), self._carbon_price)
        power = corners(curve, lower.min(), max(size, *upper, *lower))
        on_cost, blocks = offer(uid, power / BASE, cost_at(curve, power), self.notes)
        ramp = 60 * row.number("Ramp Rate MW/Min", power[-1]) / BASE
        switching = max(ramp, _JUST_ENOUGH * lower.max() / BASE / min(self.case.hours))
        self.notes.assumed(
            "a unit reaches its minimum, or as much as its ramp allows, in the period in which it starts"
        )
        times = {"in_service_time_lb": "Min Up Time Hr", "down_time_lb": "Min Down Time Hr"}
        fields: Item = {key: round(round(row.number(name, 0.0) / INSTANT) * INSTANT, 3) for key, name in times.items()}
        fields |= start_costs(row, self._carbon_price, self.notes) | self._common(row, size)
        self.case.committed(
            uid, bus, "producer", blocks, (np.minimum(lower, upper) / BASE).tolist(), (upper / BASE).tolist(),
            on_status_lb=0, on_status_ub=(1 * able).tolist(), on_cost=on_cost, ramp=ramp, p_startup_ramp_ub=switching,
            p_shutdown_ramp_ub=switching, initial_status=self._initial_status(row, float(lower[0])),
            shutdown_cost=row.number("Non Fuel Shutdown Cost $", 0.0), **fields,
        )  # fmt: skip

    def _common(self, row: Record, size: float) -> Item:
        fields: Item = {"q_lb": row.number("QMin MVAR", 0.0) / BASE, "q_ub": row.number("QMax MVAR", 0.0) / BASE}
        uid, rate = row.label("GEN UID"), row.number("Ramp Rate MW/Min", size)
        for direction in ("up", "down"):
            minutes = max((each.minutes for each in self.held[uid] if each.direction == direction), default=0.0)
            fields[f"p_ramp_res_{direction}_online_ub"] = min(minutes * rate, size) / BASE
        label = description(uid, row.text("Fuel", row.text("Category", "")))
        return fields | {"description": label, "nameplate_capacity": size / BASE}

    def _initial_rows(self, units: list[Record], carried_over: bool) -> list[Record]:
        """Prescient's file: a column for each unit, with its hours on (or off, if negative) and then its MW."""
        if path := locate(self.folder, "initial_status.csv"):
            return read_records(path, *(unit.label("GEN UID") for unit in units))
        if not carried_over:
            self.notes.assumed(
                "thermal units begin on at their minimum, free to stop; --after carries a real state over"
            )
        return []

    def _initial_status(self, row: Record, least: float) -> Item:
        uid, given, usual = row.label("GEN UID"), self._initial, max(row.number("Min Up Time Hr", 0.0), 24.0)
        optional = is_renewable(" ".join(row.text(name, "") for name in _KINDS))  # Egret keeps no state for those
        hours = given[0].number(uid, usual if optional else None) if given else usual
        power = given[1].number(uid, least) if len(given) > 1 else least
        return initial_status(hours > 0, (hours > 0) * power / BASE, max(abs(hours), INSTANT))
