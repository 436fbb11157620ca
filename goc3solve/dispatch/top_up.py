"""Meets a period's reserve requirements as far as a given dispatch leaves room, cheapest offers first."""

from dataclasses import replace

import numpy as np

from goc3solve.arrays import Floats, sum_by
from goc3solve.data.case import REAL_RESERVES, Case, Zones
from goc3solve.data.money import typical_price
from goc3solve.data.solution import Solution
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.zones import ACTIVE_SUPPLY, REACTIVE_SUPPLY, peak_shares, zone_peaks
from goc3solve.scoring.operation import zonal_reserves
from goc3solve.search.repair import fitted_reserves

_SLIGHT = 1e-6  # pu
_MORE, _MOST_FALL = 1.3, 0.1  # times what would end a shortfall, since making up the power takes room; and of a peak


def topped_up(case: Case, window: Window, solution: Solution) -> Solution:
    """The best products come first, and may take the room of lesser ones."""
    periods, commitment = window.periods, window.commitment

    def fitted(wanted: Floats) -> Floats:
        return fitted_reserves(case, periods, commitment, solution.p_on, solution.q, wanted)

    reserves = fitted(solution.reserves)
    short = _shortfalls(case, window, replace(solution, reserves=reserves))
    for requirement, products in enumerate((*ACTIVE_SUPPLY, *REACTIVE_SUPPLY)):
        zones = case.active_zones if requirement < len(ACTIVE_SUPPLY) else case.reactive_zones
        for product in reversed(products):
            if short[requirement].max(initial=0) > _SLIGHT:
                wanted, price = reserves.copy(), case.devices.reserve_price[periods.start, product]
                wanted[0, product, ~case.devices.in_store | (product >= REAL_RESERVES.stop)] = np.inf
                room = (fitted(wanted) - reserves)[0, product]
                penalty = zones.shortfall_price[requirement % len(ACTIVE_SUPPLY)]
                given = _cheapest(case, zones, short[requirement], penalty, room, price)
                wanted[0, product] = reserves[0, product] + given
                reserves = fitted(wanted)
                short = _shortfalls(case, window, replace(solution, reserves=reserves))
    return replace(solution, reserves=reserves)


def with_lower_peaks(case: Case, window: Window, solution: Solution) -> Window | None:
    """A window that starts at the solution, and caps the largest producers where their zones cannot cover them."""
    zones, commitment, power = case.active_zones, window.commitment, solution.p_on + window.commitment.trajectory
    short, share = np.array(_shortfalls(case, window, solution)[: len(ACTIVE_SUPPLY)]), peak_shares(zones)
    saved = ((short > _SLIGHT) * share * zones.shortfall_price).sum(axis=0)
    fall = _MORE * (short / np.where(share > 0, share, np.inf)).max(axis=0) * (saved > typical_price(case))
    if not fall.any():
        return None
    (zone, device), peak, cap = zones.members(case.devices.bus), zone_peaks(case, power)[0], commitment.upper.copy()
    capped = case.devices.is_producer[device] & (fall[zone] > 0)
    lowered = np.maximum(peak - fall, (1 - _MOST_FALL) * peak)[zone] / zones.mentions(case.devices.bus)
    np.minimum.at(cap[0], device[capped], lowered[capped])
    return replace(window, start=solution, commitment=replace(commitment, upper=np.maximum(cap, commitment.lower)))


def _shortfalls(case: Case, window: Window, solution: Solution) -> list[Floats]:
    """By requirement and zone. They are negative where there is more than enough."""
    need, held = zonal_reserves(case, window.periods, solution, solution.p_on + window.commitment.trajectory)
    return [(need[name] - held[name])[0] for name in need]


def _cheapest(case: Case, zones: Zones, short: Floats, penalty: Floats, room: Floats, price: Floats) -> Floats:
    """By device, what it gives of its `room`."""
    zone, device = zones.members(case.devices.bus)
    order = np.lexsort((price[device], zone))
    zone, device = zone[order], device[order]
    offered = room[device] * (price[device] < penalty[zone])
    totals = sum_by(zone, offered, len(zones))
    cheaper = np.cumsum(offered) - offered - (np.cumsum(totals) - totals)[zone]
    given = np.zeros(len(room))
    np.maximum.at(given, device, np.clip(short[zone] - cheaper, 0, offered))
    return given
