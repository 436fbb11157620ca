"""Dresses a MATPOWER grid as the large official cases are dressed.

The pattern is the official 2,000-bus case: every tap free, shunts of ten steps, emergency ratings 15% above the normal
ones, a zone per area, and loads that bid in six blocks and may hold reserves. Minimum times and start-up costs are
drawn by size. Wind and solar units, where the file names fuels, follow made-up weather.
"""

import argparse
import math
import random
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from case_parts import save
from pglib_case import HOURS

from goc3solve.converters.contingencies import add_contingencies
from goc3solve.converters.costs import cost_at
from goc3solve.converters.grid import Grid, bus_uid
from goc3solve.converters.network import UNLIMITED
from goc3solve.converters.notes import Notes
from goc3solve.converters.read_matpower import matpower_grid, read_struct
from goc3solve.data.document import DEVICES, SPARE_WIDTH, CaseBuilder, Item

_BIDS = 1e5, 1e5, 5e4, 1e4, 2.5e3, 1e3
_SHORTFALL_PRICES = {
    "REG_UP": 1025.0, "REG_DOWN": 535.0, "SYN": 5e5, "NSYN": 7500.0,
    "RAMPING_RESERVE_UP": 1e4, "RAMPING_RESERVE_DOWN": 1e4,
}  # fmt: skip
_MOST_ZONES, _STEPS, _EMERGENCY, _OUTAGES_PER_BUS = 12, 10, 1.15, 0.6


def parse(arguments: Sequence[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("division", choices=list(HOURS))
    parser.add_argument("grid", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--hour", type=float, default=10.0, help="of the day, at the start")
    parser.add_argument("--ratings", type=float, default=1.0, help="a factor on all ratings")
    parser.add_argument("--sloped", action="store_true", help="sloped reactive limits and limits on starts")
    parser.add_argument("--energy", action="store_true", help="energy limits on some units")
    parser.add_argument("--overload", type=float, default=500.0, help="its price, in $/pu/h")
    return parser.parse_args(arguments)


def twin(options: argparse.Namespace) -> Item:
    struct, rng = read_struct(options.grid), random.Random(options.seed)
    grid, hours = matpower_grid(struct, Notes()), HOURS[options.division]
    grid.buses = [bus for bus in grid.buses if bus["kind"] != "ISOLATED"]
    case = CaseBuilder(hours, grid.base, e_vio_cost=1e4, s_vio_cost=options.overload)
    clock = [options.hour + sum(hours[:t]) for t in range(case.periods)]
    lag = {area: rng.uniform(-1, 1) for area in sorted({bus["area"] for bus in grid.buses})}
    _add_network(case, grid, options.ratings)
    _add_zones(case, grid, list(lag))
    for bus in (bus for bus in grid.buses if bus["pd"] or bus["qd"]):
        late = lag[bus["area"]] * (bus["pd"] > 0)
        _add_load(case, bus, [0.8 + 0.2 * math.sin((hour + late - 10) * math.pi / 12) for hour in clock])
    for unit, fuel in zip(grid.generators, struct.get("genfuel", [""] * len(grid.generators))):
        if fuel in ("wind", "solar") or unit["pmax"] <= 0:
            _add_renewable(case, unit, fuel, clock, rng)
        else:
            _add_thermal(case, unit, options, rng)
    for device in case.network[DEVICES] if options.sloped else ():
        device["startups_ub"] = [[float(h), float(min(h + 24, sum(hours))), 2] for h in range(0, int(sum(hours)), 24)]
    add_contingencies(case, transformers=False)
    lines = case.contingencies
    case.contingencies[:] = rng.sample(lines, min(len(lines), int(_OUTAGES_PER_BUS * len(grid.buses))))
    return case.document


def _add_network(case: CaseBuilder, grid: Grid, ratings: float) -> None:
    for bus in grid.buses:
        uid = bus_uid(bus["id"])
        case.bus(uid, vm_lb=bus["vmin"], vm_ub=bus["vmax"], base_nom_volt=bus["base_kv"] or 1.0)
        if bus["gs"] or bus["bs"]:
            step = {name: bus[name] / case.base / _STEPS for name in ("gs", "bs")}
            case.shunt(f"shunt_{bus['id']}", uid, step=_STEPS, step_ub=_STEPS, **step)
    for branch in (branch for branch in grid.branches if branch["in_service"]):
        rating = branch["rate_a"] / case.base * ratings or UNLIMITED
        tap = branch["tap"] or 1.0
        shift = math.radians(branch["shift"])
        ends = branch["uid"], bus_uid(branch["from_id"]), bus_uid(branch["to_id"])
        fields: Item = {name: branch[name] for name in ("r", "x", "b")} | {
            "mva_ub_nom": rating,
            "mva_ub_em": _EMERGENCY * rating,
        }
        lower, upper = (tap, tap) if shift else (min(0.9, tap), max(1.1, tap))  # the rules let only one of the two move
        if branch["tap"] or shift:
            case.transformer(*ends, tm=tap, tm_lb=lower, tm_ub=upper, ta_lb=shift, ta_ub=shift, **fields)
        else:
            case.line(*ends, **fields)


def _add_zones(case: CaseBuilder, grid: Grid, areas: list[float]) -> None:
    for zone in range(min(len(areas), _MOST_ZONES)):
        members = [k for k, bus in enumerate(grid.buses) if bus["area"] in areas[zone::_MOST_ZONES]]
        buses = [case.network["bus"][k] for k in members]
        load = sum(max(grid.buses[k]["pd"], 0) for k in members) / case.base
        ramping: Item = dict.fromkeys(("RAMPING_RESERVE_UP", "RAMPING_RESERVE_DOWN"), round(0.02 * load, 6))
        case.zone(f"prz_{zone}", buses, 0.0, REG_UP=0.05, REG_DOWN=0.05, SYN=1.0, NSYN=1.0, **ramping)
        case.network["active_zonal_reserve"][-1] |= {
            f"{name}_vio_cost": price for name, price in _SHORTFALL_PRICES.items()
        }
        case.zone(f"qrz_{zone}", buses, 100.0, reactive=True, REACT_UP=round(0.004 * load, 6))


def _add_load(case: CaseBuilder, bus: Item, shape: list[float]) -> None:
    uid = f"load_{bus['id']}"
    p, q = ([round(bus[name] / case.base * factor, 9) for factor in shape] for name in ("pd", "qd"))
    if bus["pd"] <= 0:
        case.fixed_draw(uid, bus_uid(bus["id"]), p, q)
        return
    case.committed(
        uid, bus_uid(bus["id"]), "consumer", [[[price, round(x / 6 + 1e-6, 9)] for price in _BIDS] for x in p], 0.0, p,
        q_lb=[-abs(x) for x in q], q_ub=[abs(x) for x in q], on_status_lb=0, reserve_cap=0.05 * bus["pd"] / case.base,
        in_service_time_lb=2.0, down_time_lb=12.0,
    )  # fmt: skip


def _add_renewable(case: CaseBuilder, unit: Item, fuel: str, clock: list[float], rng: random.Random) -> None:
    phase, size = rng.uniform(0, 3), max(unit["pmax"], 0) / case.base
    sun = [max(math.sin((hour % 24 - 6) * math.pi / 12), 0) for hour in clock]
    wind = [0.55 + 0.35 * math.cos((hour + phase) * math.pi / 14) for hour in clock]
    most = [round(size * share, 9) for share in (sun if fuel == "solar" else wind)]
    free = [[[0.0, p + SPARE_WIDTH]] for p in most]
    reactive = {"q_lb": unit["qmin"] / case.base, "q_ub": unit["qmax"] / case.base}
    case.committed(unit["uid"], bus_uid(unit["bus"]), "producer", free, 0.0, most, **reactive)


def _add_thermal(case: CaseBuilder, unit: Item, options: argparse.Namespace, rng: random.Random) -> None:
    high, q_lb, q_ub = (unit[name] / case.base for name in ("pmax", "qmin", "qmax"))
    low, on, horizon = min(max(unit["pmin"] / case.base, 0.2 * high), 0.7 * high), unit["in_service"], sum(case.hours)
    knots = np.linspace(low, high, 5)
    cost = cost_at(unit, knots * case.base)
    blocks = np.column_stack(
        [np.diff(cost) / np.diff(knots), np.diff(knots) + np.array([low, 0, 0, SPARE_WIDTH])]
    ).tolist()
    up, down = rng.choice(
        [(1.0, 1.0), (1.0, 1.0), (6.0, 8.0)] if high < 1 else [(6.0, 8.0), (6.0, 8.0), (8.0, 2.0), (24.0, 12.0)]
    )
    ramp, extra = high * rng.uniform(1.0, 4.0), Item()
    if options.sloped and q_ub > 0 > q_lb:
        extra = {
            "q_bound_cap": 1,
            "q_0_ub": 1.1 * q_ub,
            "q_0_lb": 1.1 * q_lb,
            "beta_ub": -0.4 * q_ub / high,
            "beta_lb": -0.4 * q_lb / high,
        }
    if options.energy and rng.random() < 0.15:
        extra["energy_req_ub"] = [[0.0, horizon, 0.75 * high * horizon]]
    initial = {"on_status": int(on), "p": on * min(max(unit["pg"] / case.base, low), high), "q": 0.0}
    case.committed(
        unit["uid"], bus_uid(unit["bus"]), "producer", blocks, low, high, q_lb=q_lb, q_ub=q_ub, on_status_lb=0,
        reserve_cap=0.3 * high, on_cost=max(float(cost[0]) - blocks[0][0] * low, 0.0) + 50 * high,
        startup_cost=round(500 * high * down**0.5, 2), in_service_time_lb=up, down_time_lb=down, p_ramp_up_ub=ramp,
        p_ramp_down_ub=ramp, p_startup_ramp_ub=4.5 * high, p_shutdown_ramp_ub=4.5 * high,
        initial_status=initial | {"accu_up_time": 200.0 * on, "accu_down_time": 200.0 * (not on)}, **extra,
    )  # fmt: skip


if __name__ == "__main__":
    chosen = parse()
    save(twin(chosen), chosen.output)
