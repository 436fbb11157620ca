"""Edits of a case's document, in MW and dollars. Components go by their uids or their own names."""

import math
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from goc3solve.converters.contingencies import drop_splitting_contingencies
from goc3solve.converters.derating import derate
from goc3solve.converters.grid import bus_uid
from goc3solve.converters.notes import Notes, listed
from goc3solve.converters.table_file import normal, plain, whole
from goc3solve.data.case import DOWN_RESERVES, REAL_RESERVES, RESERVE_FIELDS, TIME_SLACK, UP_RESERVES
from goc3solve.data.document import DEVICES, FREE_RAMP, SPARE_WIDTH, STORAGE, CaseBuilder, Item, initial_status
from goc3solve.data.errors import InputError
from goc3solve.data.graph import islands
from goc3solve.data.labels import description, name_and_fuel
from goc3solve.data.table import as_text

_REMOVABLE = "ac_line", "two_winding_transformer", "dc_line", "shunt", DEVICES
_BRANCHES, _RATINGS = _REMOVABLE[:3], ("mva_ub_nom", "mva_ub_sht", "mva_ub_em", "pdc_ub")
_RAMPS = "p_ramp_up_ub", "p_ramp_down_ub", "p_startup_ramp_ub", "p_shutdown_ramp_ub"
_SIZES = *_RAMPS, *(f"{name}_ub" for name in RESERVE_FIELDS[REAL_RESERVES]), "q_0", "q_0_lb", "q_0_ub"
_REFERENCES = "uid", "bus", "fr_bus", "to_bus", "producer", "consumer"
Profile = float | Sequence[float]


class Edit:
    """Of a document that is known to be a readable case."""

    def __init__(self, document: Item, base: float) -> None:
        self.document, self.base, self.notes = document, base, Notes()
        self.network, self._timed = document["network"], document["time_series_input"]
        self.hours = [float(hours) for hours in self._timed["general"]["interval_duration"]]
        _normalise_uids(document)
        self._stores = self.network.get(STORAGE, [])
        self._series = {series["uid"]: series for series in self._timed[DEVICES]}
        self._devices, self._shunts = ({item["uid"]: item for item in self.network[key]} for key in (DEVICES, "shunt"))

    def scale_load(self, factor: Profile, buses: Sequence[str | int] | None, area: str | int | None) -> None:
        factors, chosen = self._by_period("factor", factor), {bus["uid"] for bus in self._buses(buses, area)}
        others = {uid for item in (*self.network[DEVICES], *self.network["dc_line"]) for uid in self._fixed_loads(item)}
        others |= {store["consumer"] for store in self._stores}
        loads = [each for each in self.network[DEVICES] if each["device_type"] == "consumer" and each["bus"] in chosen]
        if not (loads := [load for load in loads if load["uid"] not in others]):
            raise InputError("there is no load to scale at those buses")
        for load in loads:
            self._scale_admittance(load, factors)
            _scale(load, self._series[load["uid"]], factors, self.hours)

    def take_out(self, names: Sequence[str]) -> None:
        named = [each for name in names for each in self._whole(name, "branch, shunt or device", _REMOVABLE)]
        gone = {uid for item in named for uid in (item["uid"], *self._fixed_loads(item))}
        gone |= {shunt["uid"] for item in named if (shunt := self._admittance(item))}
        for items in (*(self.network[section] for section in _REMOVABLE), self._timed[DEVICES]):
            items[:] = [item for item in items if item["uid"] not in gone]
        self.network[STORAGE] = [store for store in self._stores if store["producer"] not in gone]
        if not self.network[STORAGE]:  # so that the case is official again
            del self.network[STORAGE]
        self._require_connected([item for item in named if "x" in item])
        outages = self.document["reliability"]["contingency"]
        outages[:] = [outage for outage in outages if outage["components"][0] not in gone]
        drop_splitting_contingencies(self.document, self.notes)

    def change_offers(
        self, names: Sequence[str], fuel: str | None, factor: float, price: float | None, starts: bool
    ) -> None:
        units = [self._find(name, "device", (DEVICES,)) for name in names] + (self._burning(fuel) if fuel else [])
        if not units:
            raise InputError("name at least one unit, or a fuel")
        factor = _number("factor", factor, least=0.0)
        flat = None if price is None else _number("price", price) * self.base
        for unit in {unit["uid"]: unit for unit in units}.values():
            series = self._series[unit["uid"]]
            series["cost"] = [
                [[factor * (float(old) if flat is None else flat), width] for old, width in blocks]
                for blocks in series["cost"]
            ]
            unit["on_cost"] = factor * float(unit["on_cost"]) * (flat is None)
            if starts:
                unit["startup_cost"] = factor * float(unit["startup_cost"])
                unit["startup_states"] = [[factor * float(less), hours] for less, hours in unit["startup_states"]]

    def change_rating(self, names: Sequence[str], factor: float) -> None:
        if not (named := [self._find(name, "branch", _BRANCHES) for name in names]):
            raise InputError("name at least one branch")
        factor = _number("factor", factor, least=0.0)
        for branch in {branch["uid"]: branch for branch in named}.values():
            branch |= {key: factor * float(branch[key]) for key in _RATINGS if branch.get(key) is not None}

    def derate(self, names: Sequence[str], factor: float, hours: Sequence[float] | None) -> None:
        if not (units := [each for name in names for each in self._whole(name, "device", (DEVICES,))]):
            raise InputError("name at least one unit")
        if _number("factor", factor, least=0.0) > 1:
            raise InputError(f"factor: {factor!r} is more than 1")
        for unit in {unit["uid"]: unit for unit in units}.values():
            derate(unit, self._series[unit["uid"]], factor, self._during(hours), self.hours)

    def add_storage(self, uid: str, bus: str | int, initial_mwh: float | None, **sizes: float) -> None:
        """It can hold all of its power as any reserve of a unit that is on."""
        power, energy, efficiency = (_number(name, value, least=0.0) for name, value in sizes.items())
        initial = energy / 2 if initial_mwh is None else _number("initial_mwh", initial_mwh, least=0.0)
        if not 0 < efficiency <= 1:
            raise InputError(f"efficiency: {efficiency!r} must lie above 0, and be at most 1")
        if initial > energy:
            raise InputError("initial_mwh: exceeds energy_mwh")
        builder, power = CaseBuilder(self.hours), power / self.base
        store = builder.store(
            _uid(uid), self._bus(bus)["uid"], (power, power), energy / self.base, efficiency, initial / self.base,
            description=description(uid, "Storage"),
            **{f"{RESERVE_FIELDS[product]}_ub": power for product in UP_RESERVES + DOWN_RESERVES},
        )  # fmt: skip
        self.network[STORAGE] = [*self._stores, store]
        self._take_devices(builder)

    def add_generator(self, uid: str, bus: str | int, fuel: str, available: Profile | None, **sizes: float) -> None:
        """It begins off, unless it costs nothing to keep on."""
        size = {name: _number(name, value, -math.inf if name == "price" else 0.0) for name, value in sizes.items()}
        capacity, least, reactive = (size[name] / self.base for name in ("capacity_mw", "minimum_mw", "reactive_mvar"))
        if least > capacity:
            raise InputError("minimum_mw: exceeds capacity_mw")
        upper = np.minimum(
            self._by_period("available_mw", size["capacity_mw"] if available is None else available) / self.base,
            capacity,
        )
        free, builder = not (least or size["no_load_cost"] or size["startup_cost"]), CaseBuilder(self.hours)
        builder.committed(
            _uid(uid), self._bus(bus)["uid"], "producer", [[size["price"] * self.base, capacity + SPARE_WIDTH]],
            np.minimum(least, upper).tolist(), upper.tolist(), q_lb=-reactive, q_ub=reactive, on_status_lb=int(free),
            ramp=FREE_RAMP * capacity + 1, on_cost=size["no_load_cost"], startup_cost=size["startup_cost"],
            initial_status=initial_status(free, 0.0, 24.0), description=description(uid, fuel),
        )  # fmt: skip
        self._take_devices(builder)

    def _take_devices(self, builder: CaseBuilder) -> None:
        self.network[DEVICES] += builder.network[DEVICES]
        self._timed[DEVICES] += builder.timed[DEVICES]

    def _whole(self, name: str, what: str, sections: Sequence[str]) -> list[Item]:
        """What has that name. A store is both of its devices."""
        named = [store for store in self._stores if store["uid"] == str(name).strip()]
        uid = named[0]["producer"] if named else (item := self._find(name, what, sections))["uid"]
        sides = [(store["producer"], store["consumer"]) for store in self._stores]
        return [self._devices[each] for pair in sides if uid in pair for each in pair] or [item]

    def _during(self, hours: Sequence[float] | None) -> np.ndarray:
        """The periods that lie at least partly between two moments, which count from the case's beginning."""
        ends = np.cumsum(self.hours)
        if hours is not None and np.shape(hours) != (2,):
            raise InputError(f"hours: {hours!r} is not a beginning and an end, such as (8, 14)")
        begin, end = (0.0, ends[-1]) if hours is None else (_number("hours", each, least=0.0) for each in hours)
        if not (begin < end and (during := (ends > begin + TIME_SLACK) & (ends - self.hours < end - TIME_SLACK)).any()):
            raise InputError(f"hours: {hours!r} holds none of the case's {ends[-1]:g} hours")
        return during

    def _fixed_loads(self, item: Item) -> list[str]:
        """Those that a conversion put beside a generator or a DC line. A unit may have such a name by chance."""
        ends = {"_fr": "fr_bus", "_to": "to_bus"} if "pdc_ub" in item else {"_offset": "bus"}
        beside = {item["uid"] + end: item.get(key) for end, key in ends.items() if item["uid"] + end in self._series}
        found = [self._series[uid] for uid, bus in beside.items() if self._devices[uid]["bus"] == bus]
        free = [each for each in found if not any(float(price) for blocks in each["cost"] for price, _ in blocks)]
        return [each["uid"] for each in free if each["p_lb"] == each["p_ub"]]

    def _admittance(self, load: Item) -> Item | None:
        """The shunt that a conversion made of the part of a load that depends on its voltage."""
        shunt = self._shunts.get(f"{load['uid']}_admittance")
        return shunt if shunt and shunt["bus"] == load.get("bus") and shunt["step_lb"] == shunt["step_ub"] else None

    def _scale_admittance(self, load: Item, factors: np.ndarray) -> None:
        """A shunt cannot vary by period. Then its draw at the initial voltage joins the load, as under a profile."""
        if (shunt := self._admittance(load)) is None:
            return
        if np.ptp(factors) == 0:
            shunt |= {key: float(shunt[key]) * float(factors[0]) for key in ("gs", "bs")}
            return
        square, series = float(self._bus(load["bus"])["initial_status"].get("vm", 1)) ** 2, self._series[load["uid"]]
        for part, drawn in (("p", square * float(shunt["gs"])), ("q", -square * float(shunt["bs"]))):
            series |= {key: [value + drawn for value in series[key]] for key in (f"{part}_lb", f"{part}_ub")}
            load["initial_status"][part] += drawn
        series["cost"] = [[[0.0, value + SPARE_WIDTH]] for value in series["p_ub"]]
        load |= dict.fromkeys(_RAMPS, FREE_RAMP * max(series["p_ub"]) + 1)
        self.network["shunt"].remove(shunt)
        self.notes.approximated("a load that depends on its voltage is scaled from what it draws at first", load["uid"])

    def _require_connected(self, removed: list[Item]) -> None:
        index = {bus["uid"]: k for k, bus in enumerate(self.network["bus"])}
        left = self.network["ac_line"] + self.network["two_winding_transformer"]
        closed = [branch for branch in left if branch["initial_status"]["on_status"]]
        island = islands(len(index), *(np.array([index[b[end]] for b in closed], int) for end in ("fr_bus", "to_bus")))
        if ties := [b["uid"] for b in removed if island[index[b["fr_bus"]]] != island[index[b["to_bus"]]]]:
            cut_off = [uid for uid, k in index.items() if island[k] != np.bincount(island).argmax()]
            raise InputError(f"taking out {listed(ties)} would split the grid: it cuts off {listed(cut_off)}")

    def _by_period(self, name: str, values: Profile) -> np.ndarray:
        listed = [values] * len(self.hours) if np.ndim(values) == 0 else list(np.asarray(values, object))
        if len(listed) != len(self.hours):
            raise InputError(f"{name}: has {len(listed)} values, but the case has {len(self.hours)} periods")
        return np.array([_number(name, value, least=0.0) for value in listed])

    def _buses(self, names: Any, area: str | int | None) -> list[Item]:
        names = None if names is None else np.ravel(np.array(list(names) if isinstance(names, Set) else names, object))
        buses = self.network["bus"] if names is None else list(map(self._bus, names))
        if area is not None and not (buses := [bus for bus in buses if _key(bus.get("area", "")) == _key(area)]):
            raise InputError(f"area: no such bus is in the area {area!r}")
        return list(buses)

    def _bus(self, name: str | int) -> Item:
        numbered = [bus for bus in self.network["bus"] if bus["uid"] == bus_uid(whole(str(name)))]
        return numbered[0] if numbered else self._find(name, "bus", ("bus",))

    def _burning(self, fuel: str) -> list[Item]:
        fuels = [name_and_fuel(str(device.get("description", "")))[1] for device in self.network[DEVICES]]
        if not (found := [each for each, own in zip(self.network[DEVICES], fuels) if _key(own) == _key(fuel)]):
            raise InputError(
                f"fuel: no unit has {fuel!r}; the case names {', '.join(sorted(set(fuels) - {''})) or 'none'}"
            )
        return found

    def _find(self, name: object, what: str, sections: Sequence[str]) -> Item:
        items, text = [item for section in sections for item in self.network[section]], str(name).strip()
        found = [item for item in items if item["uid"] == text] or [
            item for item in items if _name(item) == normal(text).lower() != ""
        ]
        if len(found) != 1:
            raise InputError(
                f"{text!r} is the name of {len(found)} components" if found else f"the case has no {what} {text!r}"
            )
        return found[0]


def _uid(uid: object) -> str:
    if not isinstance(uid, str) or not uid.strip():
        raise InputError(f"uid: {uid!r} is not a name")
    return uid.strip()


def _key(name: object) -> str:
    return plain(whole(str(name)))


def _name(item: Item) -> str:
    return normal(name_and_fuel(str(item.get("city") or item.get("description") or ""))[0]).lower()


def _number(name: str, value: Any, least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not least <= value < math.inf:
        raise InputError(f"{name}: {value!r} is not a finite number{' of at least 0' * (least == 0)}")
    return float(value)


def _scale(load: Item, series: Item, factors: np.ndarray, hours: list[float]) -> None:
    """Ramps grow by as much as the factors' own changes need."""
    for key in ("p_lb", "p_ub", "q_lb", "q_ub"):
        series[key] = (np.array(series[key], float) * factors).tolist()
    series["cost"] = [
        [[price, float(width) * k] for price, width in blocks] for blocks, k in zip(series["cost"], factors.tolist())
    ]
    for blocks in filter(None, series["cost"]):
        min(blocks, key=lambda block: float(block[0]))[1] += 1e-9  # rounding must not leave them below p_ub
    load |= {key: float(load[key]) * float(factors.max()) for key in _SIZES if key in load}
    jump = abs(np.diff(factors)).max(initial=0) / max(factors.max(), 1e-9) * max(series["p_ub"]) / min(hours)
    load |= {key: load[key] + float(jump) for key in _RAMPS}
    load["initial_status"] |= {key: float(load["initial_status"].get(key, 0)) * float(factors[0]) for key in "pq"}
    for key in ("energy_req_lb", "energy_req_ub"):
        load[key] = [[begin, end, float(limit) * float(factors.mean())] for begin, end, limit in load[key]]


def _normalise_uids(document: Item) -> None:
    """As the reader takes them: a uid may be a number, or have spaces round it."""
    for section in (document["network"], document["time_series_input"], document["reliability"]):
        for item in (item for items in section.values() if isinstance(items, list) for item in items):
            item |= {key: as_text(item[key]) for key in _REFERENCES if key in item}
            item |= {"components": list(map(as_text, item["components"]))} if "components" in item else {}
