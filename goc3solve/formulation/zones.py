"""Zonal reserve requirements and their shortfall penalties."""

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, sum_by
from goc3solve.data.case import (
    NSC,
    QRD,
    QRU,
    REACTIVE_RESERVES,
    REAL_RESERVES,
    RGD,
    RGU,
    RRD_OFF,
    RRD_ON,
    RRU_OFF,
    RRU_ON,
    SCR,
    Case,
    Zones,
)
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.dispatch import Output
from goc3solve.formulation.ordering import Order
from goc3solve.formulation.status import Statuses

# The products that serve each requirement: rgu, rgd, scr, nsc, rru, rrd, and then qru, qrd.
ACTIVE_SUPPLY = ((RGU,), (RGD,), (RGU, SCR), (RGU, SCR, NSC), (RRU_ON, RRU_OFF), (RRD_ON, RRD_OFF))
REACTIVE_SUPPLY = ((QRU,), (QRD,))


def load_shares(zones: Zones) -> Floats:
    """By (requirement, zone), what one unit of consumption adds. The cascade's requirements are cumulative."""
    up, down, _, _ = zones.share
    return np.array([up, down, up, up, 0 * up, 0 * up])


def peak_shares(zones: Zones) -> Floats:
    _, _, syn, nsyn = zones.share
    return np.array([0 * syn, 0 * syn, syn, syn + nsyn, 0 * syn, 0 * syn])


def zone_peaks(case: Case, power: Floats) -> Floats:
    zone, device = case.active_zones.members(case.devices.bus)
    peak, mentions = np.zeros((len(power), len(case.active_zones))), case.active_zones.mentions(case.devices.bus)
    for row, produced in zip(peak, power * case.devices.is_producer):
        np.maximum.at(row, zone, mentions * produced[device])
    return peak


def needed_reserves(model: Builder, held: Bools) -> Bools:
    """By (period, product, device), those that a model with these zones must choose: of members, and where they pay."""
    case, paid = model.case, model.case.devices.reserve_price[model.periods] < 0
    needed, masks = np.empty_like(paid), np.split(held, [len(case.active_zones)], axis=1)
    for zones, products, mask in zip(
        (case.active_zones, case.reactive_zones), (REAL_RESERVES, REACTIVE_RESERVES), masks
    ):
        zone, device = zones.members(case.devices.bus)
        member = sum_by(device, mask[:, zone], len(case.devices)) > 0
        needed[:, products] = (member | paid[:, products].any(axis=1))[:, None]
    return needed


def add_zones(
    model: Builder, status: Statuses, output: Output, start: Floats | None, order: Order | None = None,
    held: Bools | None = None,
) -> None:  # fmt: skip
    """`start` is a guess at the devices' power. `order` matters only to the interior-point method.

    `held` marks the zones to include, by (period, zone) with the active ones first.
    """
    zones, reactive = model.case.active_zones, model.case.reactive_zones
    ranks = (order.active, order.reactive) if order else (np.zeros(len(z), int) for z in (zones, reactive))
    place, reactive_place = (model.place(Tier.BUS, rank) for rank in ranks)
    held = np.ones((model.count, len(zones) + len(reactive)), bool) if held is None else held
    _add_active_zones(model, status, output, start, place, held[:, : len(zones)])
    need = reactive.requirement[model.periods]
    _add_requirements(
        model, reactive, REACTIVE_SUPPLY, output, need, need * held[:, None, len(zones) :], reactive_place
    )


def _add_active_zones(
    model: Builder, status: Statuses, output: Output, start: Floats | None, place: Ints, held: Bools
) -> None:
    case, devices, zones = model.case, model.case.devices, model.case.active_zones
    lowest, highest = (zone_peaks(case, p) for p in (status.power_lower, status.power_upper))
    load, peak_share = load_shares(zones), peak_shares(zones)
    fixed_need = np.concatenate([np.zeros((model.count, 4, len(zones))), zones.requirement[model.periods]], axis=1)
    mentions = zones.mentions(devices.bus)
    most_load = mentions.max(initial=1) * abs(devices.p_ub[model.periods]).sum(axis=1)[:, None, None]
    most = fixed_need + load * most_load + peak_share * highest[:, None]
    rows = _add_requirements(model, zones, ACTIVE_SUPPLY, output, fixed_need, most * held[:, None], place)
    zone, device = zones.members(devices.bus)
    model.add(rows[:, :, zone], output.power[:, None, device], -load[:, zone] * ~devices.is_producer[device])
    peak = model.variables(lowest, highest, place, held, start=highest if start is None else zone_peaks(case, start))
    model.add(rows, peak[:, None], -peak_share)
    counted = devices.is_producer[device] & (peak_share.sum(axis=0) > 0)[zone]
    contends = counted & held[:, zone] & (mentions * status.power_upper[:, device] > lowest[:, zone])
    model.rows(Rows.PEAK, 0.0, np.inf, (peak[:, zone], 1.0), (output.power[:, device], -1.0 * mentions), where=contends)


def _add_requirements(
    model: Builder, zones: Zones, served: tuple[tuple[int, ...], ...], output: Output, need: Floats, most: Floats,
    place: Ints,
) -> Ints:  # fmt: skip
    name = Rows.ACTIVE_ZONES if served is ACTIVE_SUPPLY else Rows.REACTIVE_ZONES
    rows = model.rows(name, need, np.inf, place=place[:, None], where=most > 0)
    model.soften(rows, 1.0, model.hours[:, None] * zones.shortfall_price, reach=most)
    zone, device = zones.members(model.case.devices.bus)
    for requirement, products in enumerate(served):
        for product in products:
            model.add(rows[:, requirement, zone], output.reserves[:, product, device])
    return rows
