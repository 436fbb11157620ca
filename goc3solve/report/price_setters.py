"""What sets each period's price: a marginal unit, or a penalty."""

import numpy as np

from goc3solve.arrays import Array, Bools, Floats, Ints, rank_within
from goc3solve.data.case import Case
from goc3solve.scoring.plan import Plan

_INSIDE = 1e-3  # pu from the ends of a block
_SAME_PRICE = 0.01  # relative, and in $/MWh
_BROKEN = 1e-5  # pu
_AT_PENALTY = 0.999  # of the penalty


def marginal_units(case: Case, plan: Plan, real: Floats, energy: Floats) -> tuple[Ints, Floats]:
    """By period, a device that could give both more and less within one block, or -1; and that block's price.

    Congestion makes several marginal. This is the one whose bus's price is nearest to the `energy` price. Those whose
    offer is their bus's price come first, since a ramp, a reserve or a store's energy sets the others' worth.
    """
    devices, blocks, power = case.devices, case.devices.blocks, plan.evaluation.power
    at = blocks.period, blocks.device
    lower, upper = np.maximum(blocks.start, devices.p_lb[at]), np.minimum(blocks.start + blocks.width, devices.p_ub[at])
    inside = blocks.select(plan.solution.on[at] & (power[at] > lower + _INSIDE) & (power[at] < upper - _INSIDE))
    offer, local = inside.price / case.base_mva, real[inside.period, devices.bus[inside.device]]
    off = np.maximum(abs(offer - local) - _SAME_PRICE * (1 + abs(local)), 0)
    order = np.lexsort((abs(local - energy[inside.period]), off * ~devices.in_store[inside.device], off > 0))
    first = order[rank_within(inside.period[order]) == 0]
    device, price = np.full(case.periods, -1), np.full(case.periods, np.nan)
    device[inside.period[first]], price[inside.period[first]] = inside.device[first], offer[first]
    return device, price


def at_imbalance_price(case: Case, prices: Floats) -> Bools:
    """By (period, bus), of prices for whole periods."""
    return abs(prices) >= _AT_PENALTY * case.imbalance_price * case.hours[:, None]


def price_setting_penalties(case: Case, plan: Plan, real: Bools, reactive: Bools) -> dict[str, tuple[Bools, Array]]:
    """By cause, where it holds by (period, component), with the components' uids."""
    operation, zones = plan.evaluation.operation, (case.active_zones, case.reactive_zones)
    short = [
        np.max([gap for name, gap in operation.shortfall.items() if (name[0] == "q") == is_reactive], axis=0) > _BROKEN
        for is_reactive in (False, True)
    ]
    return {
        "imbalance at bus": (real, case.buses.uid),
        "a reactive shortage at bus": (reactive, case.buses.uid),
        "overloading branch": (operation.overload > _BROKEN, case.branches.uid),
        "overloads after contingency": (plan.evaluation.screening.excess > _BROKEN, case.contingencies.uid),
        "a reserve shortfall in zone": (np.hstack(short), np.append(zones[0].uid, zones[1].uid)),
    }


def named_by_period(periods: int, causes: dict[str, tuple[Bools, Array]]) -> Array:
    """Each cause with its first place, or nothing."""
    return np.array(
        [
            "; ".join(f"{cause} '{uid[holds[t].argmax()]}'" for cause, (holds, uid) in causes.items() if holds[t].any())
            for t in range(periods)
        ],
        object,
    )
