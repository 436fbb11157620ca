"""The terms of z that each period settles alone: energy, reserves, imbalance and overloads."""

from dataclasses import dataclass

import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats, Ints, sum_by
from goc3solve.data.case import REACTIVE_RESERVES, REAL_RESERVES, Case, Zones
from goc3solve.data.solution import Solution
from goc3solve.scoring.devices import PRODUCT_NAMES, trace, transition_costs
from goc3solve.work import Step


@dataclass(frozen=True)
class Flows:
    """Power into each branch at each end, by (period, branch)."""

    p_fr: Floats
    q_fr: Floats
    p_to: Floats
    q_to: Floats

    @property
    def stacked(self) -> Floats:
        return np.array([self.p_fr, self.q_fr, self.p_to, self.q_to])

    @property
    def apparent(self) -> Floats:
        return np.maximum(np.hypot(self.p_fr, self.q_fr), np.hypot(self.p_to, self.q_to))

    @property
    def reactive(self) -> Floats:
        return np.maximum(abs(self.q_fr), abs(self.q_to))


@dataclass(frozen=True)
class Operation:
    """A run of periods as it operates. `terms` holds dollars by period under the official keys."""

    flows: Flows
    injection: Floats  # devices less shunts, by (period, bus)
    gap_p: Floats
    gap_q: Floats
    overload: Floats
    shortfall: dict[str, Floats]
    requirement: dict[str, Floats]
    terms: dict[str, Floats]

    @property
    def imbalance(self) -> Floats:
        """The buses' penalties, by period."""
        return self.terms["sum_bus_t_z_p"] + self.terms["sum_bus_t_z_q"]

    @property
    def penalties(self) -> Floats:
        """For overloads and reserve shortfalls, by period."""
        return np.sum([paid for key, paid in self.terms.items() if "rz_t_" in key or key.endswith("_t_z_s")], axis=0)

    @property
    def surplus(self) -> Floats:
        """Value less every cost and penalty in `terms`, by period."""
        return 2 * self.terms["sum_cs_t_z_p"] - sum(self.terms.values())


def branch_flows(case: Case, solution: Solution) -> Flows:
    branches, closed = case.branches, solution.closed
    g, b = np.array([branches.r, -branches.x]) / (branches.r**2 + branches.x**2)
    e, f = solution.vm[:, branches.fr] / solution.tm, solution.vm[:, branches.to]
    angle = solution.va[:, branches.fr] - solution.va[:, branches.to] - solution.ta
    cos, sin = e * f * np.cos(angle), e * f * np.sin(angle)
    return Flows(
        closed * ((g + branches.g_fr) * e**2 - g * cos - b * sin),
        closed * (-(b + branches.b_fr + branches.b / 2) * e**2 + b * cos - g * sin),
        closed * ((g + branches.g_to) * f**2 - g * cos + b * sin),
        closed * (-(b + branches.b_to + branches.b / 2) * f**2 + b * cos + g * sin),
    )


def operate(case: Case, periods: slice, solution: Solution, power: Floats) -> Operation:
    """Score `solution`, which covers `periods`, given the devices' total power."""
    work.count(Step.OPERATION, solution.vm.size + solution.closed.size + power.size)
    branches, lines, flows = case.branches, case.branches.line_count, branch_flows(case, solution)
    injection, gap_p, gap_q = _balance(case, solution, power, flows)
    overload = np.maximum(flows.apparent - branches.rating, 0)
    requirement, held = zonal_reserves(case, periods, solution, power)
    shortfall = {name: np.maximum(need - held[name], 0) for name, need in requirement.items()}
    prices = (*case.active_zones.shortfall_price, *case.reactive_zones.shortfall_price)
    spent = (case.devices.reserve_price[periods] * solution.reserves).sum(axis=2)
    rates = {
        **_energy_rates(case, periods, power),
        "sum_sd_t_z_on": solution.on @ case.devices.on_cost,
        **{f"sum_sd_t_z_{name}": spent[:, k] for k, name in enumerate(PRODUCT_NAMES)},
        "sum_bus_t_z_p": case.imbalance_price * abs(gap_p).sum(axis=1),
        "sum_bus_t_z_q": case.imbalance_price * abs(gap_q).sum(axis=1),
        "sum_acl_t_z_s": case.overload_price * overload[:, :lines].sum(axis=1),
        "sum_xfr_t_z_s": case.overload_price * overload[:, lines:].sum(axis=1),
        **{
            f"sum_{'q' if name[0] == 'q' else 'p'}rz_t_z_{name}": short @ price
            for (name, short), price in zip(shortfall.items(), prices)
        },
    }
    terms = {key: case.hours[periods] * rate for key, rate in rates.items()}
    return Operation(flows, injection, gap_p, gap_q, overload, shortfall, requirement, terms)


def block_rates(case: Case, periods: slice, power: Floats) -> Floats:
    """By (period, device) and by the hour, a producer's cost or a consumer's value."""
    blocks = case.devices.blocks.during(periods)
    cell = (blocks.period - periods.start) * len(case.devices) + blocks.device
    first = np.diff(cell, prepend=-1) != 0
    taken = np.clip(power.ravel()[cell] - blocks.start, np.where(first, -np.inf, 0), blocks.width)
    return sum_by(cell, blocks.price * taken, power.size).reshape(power.shape)


def device_costs(case: Case, solution: Solution, power: Floats) -> Floats:
    """Dollars by (period, device), with a consumer's value as a negative cost."""
    devices = case.devices
    rate = devices.sign * block_rates(case, case.horizon, power) + solution.on * devices.on_cost
    rate += (devices.reserve_price * solution.reserves).sum(axis=1)
    return case.hours[:, None] * rate + sum(transition_costs(case, trace(case, solution.on)).values())


def _energy_rates(case: Case, periods: slice, power: Floats) -> dict[str, Floats]:
    rates, producer = block_rates(case, periods, power), case.devices.is_producer
    return {"sum_pr_t_z_p": rates @ producer, "sum_cs_t_z_p": rates @ ~producer}


def _balance(case: Case, solution: Solution, power: Floats, flows: Flows) -> tuple[Floats, Floats, Floats]:
    devices, shunts, branches, dc = case.devices, case.shunts, case.branches, case.dc_lines

    def at_buses(*parts: tuple[Ints, Floats]) -> Floats:
        return np.sum([sum_by(bus, values, len(case.buses)) for bus, values in parts], axis=0)

    stepped = solution.step * solution.vm[:, shunts.bus] ** 2
    injection = at_buses((devices.bus, devices.sign * power), (shunts.bus, -shunts.gs * stepped))
    real = at_buses(
        (branches.fr, flows.p_fr), (branches.to, flows.p_to), (dc.fr, solution.dc_p), (dc.to, -solution.dc_p)
    )
    reactive = at_buses(
        (devices.bus, -devices.sign * solution.q), (shunts.bus, -shunts.bs * stepped), (branches.fr, flows.q_fr),
        (branches.to, flows.q_to), (dc.fr, solution.dc_q_fr), (dc.to, solution.dc_q_to),
    )  # fmt: skip
    return injection, real - injection, reactive


def zonal_reserves(
    case: Case, periods: slice, solution: Solution, power: Floats
) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Each product's requirement and supply, by (period, zone). The cascade's requirements are cumulative."""
    active, reactive, devices = case.active_zones, case.reactive_zones, case.devices

    def supply(zones: Zones, products: slice) -> Floats:
        zone, device = zones.members(devices.bus)
        return sum_by(zone, solution.reserves[:, products][..., device], len(zones)).swapaxes(0, 1)

    rgu, rgd, scr, nsc, rru_on, rrd_on, rru_off, rrd_off = supply(active, REAL_RESERVES)
    zone, device = active.members(devices.bus)
    load = sum_by(zone, (power * ~devices.is_producer)[:, device], len(active))
    peak, mentions = np.zeros_like(load), active.mentions(devices.bus)
    for row, produced in zip(peak, power * devices.is_producer):
        np.maximum.at(row, zone, mentions * produced[device])
    reg_up, reg_down, syn, nsyn = active.share
    requirement = {
        "rgu": reg_up * load,
        "rgd": reg_down * load,
        "scr": reg_up * load + syn * peak,
        "nsc": reg_up * load + (syn + nsyn) * peak,
        **dict(zip(("rru", "rrd"), active.requirement[periods].swapaxes(0, 1))),
        **dict(zip(("qru", "qrd"), reactive.requirement[periods].swapaxes(0, 1))),
    }
    held = (
        rgu,
        rgd,
        rgu + scr,
        rgu + scr + nsc,
        rru_on + rru_off,
        rrd_on + rrd_off,
        *supply(reactive, REACTIVE_RESERVES),
    )
    return requirement, dict(zip(requirement, held))
