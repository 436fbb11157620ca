"""Builds GOC3 problem documents. Every field has a harmless default, so that a case states only what matters."""

from typing import Any

from goc3solve.data.case import REAL_RESERVES, RESERVE_FIELDS

Item = dict[str, Any]
DEVICES, STORAGE = "simple_dispatchable_device", "storage"
SERIES = ("on_status_lb", "on_status_ub", "p_lb", "p_ub", "q_lb", "q_ub", *(f"{name}_cost" for name in RESERVE_FIELDS))
ACTIVE_SHARES, ACTIVE_NEEDS = ("REG_UP", "REG_DOWN", "SYN", "NSYN"), ("RAMPING_RESERVE_UP", "RAMPING_RESERVE_DOWN")
REACTIVE_NEEDS = ("REACT_UP", "REACT_DOWN")
SPARE_WIDTH = 1e-3  # pu: the official checker refuses cost blocks that rounding leaves below p_ub
FREE_RAMP = 100.0  # times a device's size, per hour
_DIGITS = 9
_ZONES = ("active_zonal_reserve", "reactive_zonal_reserve")


class CaseBuilder:
    def __init__(self, hours: list[float], base: float = 100.0, **violation_cost: float) -> None:
        self.hours, self.periods, self.base = hours, len(hours), base
        prices = {
            "p_bus_vio_cost": 1e6,
            "q_bus_vio_cost": 1e6,
            "e_vio_cost": 500.0,
            "s_vio_cost": 500.0,
        } | violation_cost
        sections = ("bus", "shunt", DEVICES, "ac_line", "two_winding_transformer", "dc_line", *_ZONES)
        self.network: Item = {
            "general": {"base_norm_mva": base},
            "violation_cost": prices,
            **{name: [] for name in sections},
        }
        general = {"time_periods": len(hours), "interval_duration": hours}
        self.timed: Item = {"general": general, **{name: [] for name in (DEVICES, *_ZONES)}}
        self.contingencies: list[Item] = []

    @property
    def document(self) -> Item:
        return {
            "network": self.network,
            "time_series_input": self.timed,
            "reliability": {"contingency": self.contingencies},
        }

    def bus(self, uid: str, **fields: Any) -> Item:
        item: Item = {
            "uid": uid,
            "vm_lb": 0.95,
            "vm_ub": 1.05,
            "base_nom_volt": 230.0,
            "active_reserve_uids": [],
            "reactive_reserve_uids": [],
        } | fields
        return self._add("bus", item | {"initial_status": {"vm": (item["vm_lb"] + item["vm_ub"]) / 2, "va": 0.0}})

    def shunt(self, uid: str, bus: str, step: int = 0, **fields: Any) -> Item:
        item = {
            "uid": uid,
            "bus": bus,
            "gs": 0.0,
            "bs": 0.1,
            "step_lb": 0,
            "step_ub": 1,
            "initial_status": {"step": step},
        }
        return self._add("shunt", item | fields)

    def line(self, uid: str, fr: str, to: str, closed: bool = True, **fields: Any) -> Item:
        return self._add("ac_line", _branch(uid, fr, to, fields) | {"initial_status": {"on_status": int(closed)}})

    def transformer(self, uid: str, fr: str, to: str, **fields: Any) -> Item:
        item = _branch(uid, fr, to, {"tm_lb": 1.0, "tm_ub": 1.0, "ta_lb": 0.0, "ta_ub": 0.0} | fields)
        initial = {name: item.pop(name, (item[f"{name}_lb"] + item[f"{name}_ub"]) / 2) for name in ("tm", "ta")}
        return self._add("two_winding_transformer", item | {"initial_status": {"on_status": 1, **initial}})

    def dc_line(self, uid: str, fr: str, to: str, limit: float, **fields: Any) -> Item:
        reactive = {
            f"qdc_{end}_{side}": sign * limit / 2 for end in ("fr", "to") for side, sign in (("lb", -1), ("ub", 1))
        }
        initial = dict.fromkeys(("pdc_fr", "qdc_fr", "qdc_to"), 0.0)
        item = {"uid": uid, "fr_bus": fr, "to_bus": to, "pdc_ub": limit, **reactive, "initial_status": initial}
        return self._add("dc_line", item | fields)

    def contingency(self, component: str) -> None:
        self.contingencies.append({"uid": f"ctg_{component}", "components": [component]})

    def device(
        self,
        uid: str,
        bus: str,
        kind: str,
        cost: list,
        on: bool = True,
        p: float = 0.0,
        ramp: float = 100.0,
        reserve_cap: float = 0.0,
        **fields: Any,
    ) -> Item:
        """Time series may be single values; `cost` is one list of blocks, or one per period."""
        series = {
            name: self._over_time(fields.pop(name, {"on_status_ub": 1, "on_status_lb": 0}.get(name, 0.0)))
            for name in SERIES
        }
        self.timed[DEVICES].append(
            {"uid": uid, **series, "cost": cost if cost and isinstance(cost[0][0], list) else [cost] * self.periods}
        )
        item: Item = {
            "uid": uid,
            "bus": bus,
            "device_type": kind,
            "initial_status": initial_status(on, p, 24.0),
            "q_linear_cap": 0,
            "q_bound_cap": 0,
        }
        item |= dict.fromkeys(("on_cost", "startup_cost", "shutdown_cost", "in_service_time_lb", "down_time_lb"), 0.0)
        item |= dict.fromkeys(("p_ramp_up_ub", "p_ramp_down_ub", "p_startup_ramp_ub", "p_shutdown_ramp_ub"), ramp)
        item |= {name: [] for name in ("startup_states", "startups_ub", "energy_req_lb", "energy_req_ub")}
        return self._add(DEVICES, item | {f"{name}_ub": reserve_cap for name in RESERVE_FIELDS[REAL_RESERVES]} | fields)

    def committed(self, uid: str, bus: str, kind: str, cost: list, p_lb: Any, p_ub: Any, **fields: Any) -> Item:
        """Unless `fields` say otherwise, the device must run and ramps freely."""
        p_lb, p_ub = self._over_time(p_lb), self._over_time(p_ub)
        free = {"on_status_lb": 1, "p": (p_lb[0] + p_ub[0]) / 2, "ramp": FREE_RAMP * max(p_ub) + 1}
        return self.device(uid, bus, kind, cost, p_lb=p_lb, p_ub=p_ub, **free | fields)

    def fixed_draw(self, uid: str, bus: str, p: list[float], q: list[float]) -> Item:
        """A load that is worth nothing and must be served. Power is never negative, so a negative one produces."""
        kind, sign = ("consumer", 1) if sum(p) >= 0 else ("producer", -1)
        p, q = ([round(sign * value, _DIGITS) + 0.0 for value in series] for series in (p, q))
        return self.committed(uid, bus, kind, [[[0.0, value + SPARE_WIDTH]] for value in p], p, p, q_lb=q, q_ub=q)

    def store(
        self, uid: str, bus: str, power: tuple[float, float], energy: float, efficiency: float, initial: float,
        **fields: Any,
    ) -> Item:  # fmt: skip
        """`power` is for discharging and for charging. The producer has its uid, and alone has the reactive range."""
        shared = {key: value for key, value in fields.items() if not key.startswith("q_")}
        for name, kind, most, own in zip((uid, charger_uid(uid)), ("producer", "consumer"), power, (fields, shared)):
            ramp = (most + 1) / min(self.hours)
            self.committed(name, bus, kind, [[0.0, most + SPARE_WIDTH]], 0.0, most, p=0.0, ramp=ramp, **own)
        item = {"uid": uid, "producer": uid, "consumer": charger_uid(uid), "energy_ub": energy}
        self.network.setdefault(STORAGE, [])
        return self._add(STORAGE, item | {"efficiency": efficiency, "initial_energy": initial})

    def zone(self, uid: str, buses: list[Item], price: float, reactive: bool = False, **amounts: Any) -> None:
        shares, needs = ((), REACTIVE_NEEDS) if reactive else (ACTIVE_SHARES, ACTIVE_NEEDS)
        item = {"uid": uid, **{name: amounts.get(name, 0.0) for name in shares}}
        self._add(_ZONES[reactive], item | {f"{name}_vio_cost": price for name in (*shares, *needs)})
        self.timed[_ZONES[reactive]].append(
            {"uid": uid, **{name: self._over_time(amounts.get(name, 0.0)) for name in needs}}
        )
        for bus in buses:
            bus["reactive_reserve_uids" if reactive else "active_reserve_uids"].append(uid)

    def _over_time(self, value: Any) -> list:
        return value if isinstance(value, list) else [value] * self.periods

    def _add(self, section: str, item: Item) -> Item:
        self.network[section].append(item)
        return item


def charger_uid(store: str) -> str:
    return f"{store}_charging"


def initial_status(on: bool, p: float, hours: float) -> Item:
    """Of a device that has been on, or off, for so many hours."""
    return {"on_status": int(on), "p": p, "q": 0.0, "accu_up_time": hours * on, "accu_down_time": hours * (not on)}


def _branch(uid: str, fr: str, to: str, fields: Item) -> Item:
    item: Item = {
        "uid": uid,
        "fr_bus": fr,
        "to_bus": to,
        "r": 0.0,
        "x": 0.1,
        "b": 0.0,
        "mva_ub_nom": 10.0,
        "additional_shunt": 0,
    }
    item |= {"connection_cost": 0.01, "disconnection_cost": 0.01} | fields
    return {"mva_ub_em": item["mva_ub_nom"]} | item
