"""A PGLib-UC fleet in a case, on one bus or at a grid's generator buses."""

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from goc3solve.converters.costs import offer
from goc3solve.converters.grid import Grid, bus_uid
from goc3solve.converters.network import limited
from goc3solve.converters.notes import Notes
from goc3solve.converters.read_fleet import Fleet
from goc3solve.data.document import SPARE_WIDTH, CaseBuilder, Item
from goc3solve.data.errors import InputError

_ONLINE_RESERVES = "p_reg_res_up", "p_reg_res_down", "p_syn_res", "p_ramp_res_up_online", "p_ramp_res_down_online"
_RENEWABLE_SITES = 40  # about so many buses share each renewable unit, which may stand for a whole region
_JUST_ENOUGH = 1.0001  # so that rounding cannot stretch a start or a stop into a second period


@dataclass(frozen=True)
class Siting:
    buses: dict[str, list[str]]  # by unit, the buses that share its output
    scale: float = 1.0  # on every size and cost, so that prices stay


def on_one_bus(fleet: Fleet, bus: str) -> Siting:
    return Siting({name: [bus] for name in fleet.thermal | fleet.renewable})


def on_grid(fleet: Fleet, grid: Grid, notes: Notes) -> Siting:
    """Where every name begins with a bus's number, the fleet is this grid's own."""
    numbers = {str(bus["id"]) for bus in grid.buses}
    named = {name: name.partition("_")[0] for name in fleet.thermal | fleet.renewable}
    if numbers >= set(named.values()):
        notes.assumed("each unit stands at the bus whose number begins its name")
        return Siting({name: [bus_uid(number)] for name, number in named.items()})
    sizes = np.array([max(limited(generator["pmax"], grid.base), 0) for generator in grid.generators])
    if not (sizes.sum() > 0 and grid.load > 0):
        raise InputError("a fleet needs a network with generators and loads, to say where its units stand")
    sites, scale = [bus_uid(generator["bus"]) for generator in grid.generators], grid.load / max(fleet.demand)
    notes.assumed(f"the fleet is scaled by {scale:.4g}, so that its peak demand is the network's load")
    notes.assumed("thermal units go, largest first, to the generator bus with most room; renewables are spread out")
    capacity = {name: unit["power_output_maximum"] for name, unit in fleet.thermal.items()}
    room = [(-size / sizes.sum() * sum(capacity.values()), k) for k, size in enumerate(sizes)]
    heapq.heapify(room)
    buses = dict.fromkeys(fleet.renewable, sites[:: max(len(sites) // _RENEWABLE_SITES, 1)])
    for name in sorted(capacity, key=lambda name: -capacity[name]):
        shortage, k = heapq.heappop(room)
        heapq.heappush(room, (shortage + capacity[name], k))
        buses[name] = [sites[k]]
    return Siting(buses, scale)


def add_fleet(
    case: CaseBuilder, fleet: Fleet, siting: Siting, clock: list[int], notes: Notes,
    reactive: tuple[float, float] = (0.0, 0.0),
) -> None:  # fmt: skip
    """`clock` is the fleet's hour in each period. `reactive` is a thermal unit's range, as shares of its size."""
    notes.approximated("reserves do not share a unit's ramp, and ramps count from 0 at a start and a stop")
    for name, unit in fleet.thermal.items():
        _add_thermal(case, name, unit, siting, reactive, notes)
    for name, unit in fleet.renewable.items():
        buses = siting.buses[name]
        size = siting.scale / case.base / len(buses)
        lower, upper = ([unit[f"power_output_{side}"][h] * size for h in clock] for side in ("minimum", "maximum"))
        for k, bus in enumerate(buses, 1):
            free = [[[0.0, p + SPARE_WIDTH]] for p in upper]
            case.committed(f"{name}_{k}" if len(buses) > 1 else name, bus, "producer", free, lower, upper)


def add_condensers(case: CaseBuilder, grid: Grid, notes: Notes, share: float = 1.0) -> None:
    notes.assumed("the fleet replaces the network's generators, whose reactive ranges stay available at all times")
    for generator in grid.generators:
        q_lb, q_ub = (share * limited(generator[name], case.base) for name in ("qmin", "qmax"))
        uid, bus = f"{generator['uid']}_reactive", bus_uid(generator["bus"])
        case.committed(uid, bus, "producer", [[0.0, SPARE_WIDTH]], 0.0, 0.0, q_lb=q_lb, q_ub=q_ub)


def _add_thermal(
    case: CaseBuilder, name: str, unit: Item, siting: Siting, reactive: tuple[float, float], notes: Notes
) -> None:
    size, dollars, starts = siting.scale / case.base, siting.scale, unit["startup"]
    lower, upper = unit["power_output_minimum"] * size, unit["power_output_maximum"] * size
    power, cost = np.array([[point["mw"] * size, point["cost"] * dollars] for point in unit["piecewise_production"]]).T
    on_cost, blocks = offer(name, power, cost, notes)
    in_one_period, coldest = size * _JUST_ENOUGH / min(case.hours), starts[-1]["cost"]
    initial = {"on_status": int(unit["unit_on_t0"]), "p": unit["power_output_t0"] * size, "q": 0.0}
    initial |= {"accu_up_time": float(unit["time_up_t0"]), "accu_down_time": float(unit["time_down_t0"])}
    too_hot = unit["unit_on_t0"] and unit["power_output_t0"] > unit["ramp_shutdown_limit"]  # to stop in the first hour
    must = [int(bool(unit["must_run"] or (too_hot and begin < 1))) for begin in np.cumsum(case.hours) - case.hours]
    case.committed(
        name, siting.buses[name][0], "producer", blocks, lower, upper,
        q_lb=reactive[0] * upper, q_ub=reactive[1] * upper, on_status_lb=must,
        on_cost=on_cost, startup_cost=coldest * dollars, initial_status=initial,
        startup_states=[[(warm["cost"] - coldest) * dollars, cold["lag"] - 1.0] for warm, cold in pairwise(starts)],
        in_service_time_lb=float(unit["time_up_minimum"]), down_time_lb=float(unit["time_down_minimum"]),
        p_ramp_up_ub=unit["ramp_up_limit"] * size, p_ramp_down_ub=unit["ramp_down_limit"] * size,
        p_startup_ramp_ub=unit["ramp_startup_limit"] * in_one_period,
        p_shutdown_ramp_ub=unit["ramp_shutdown_limit"] * in_one_period,
        **{f"{product}_ub": min(unit["ramp_up_limit"] * size, upper) for product in _ONLINE_RESERVES},
    )  # fmt: skip
