"""The prices at which a converted case may break the limits that its source takes to be hard."""

import math
from dataclasses import dataclass

from goc3solve.converters.notes import Notes
from goc3solve.data.document import DEVICES, CaseBuilder
from goc3solve.data.errors import InputError

# In $/pu/h at the least, and in dearest offers. Behind a loop, relieving a limit can take several times the power.
_HARD_LIMIT, _SHORTFALL = (1e6, 10.0), (1e5, 2.0)


@dataclass(frozen=True)
class Penalties:
    """The user's own, in $/MWh."""

    imbalance: float | None = None
    overload: float | None = None

    def __post_init__(self) -> None:
        for name, price in vars(self).items():
            if price is not None and not (isinstance(price, int | float) and 0 < price < math.inf):
                raise InputError(f"{name}_price: {price!r} is not a positive number of $/MWh")


def set_penalties(case: CaseBuilder, chosen: Penalties, reach: float, notes: Notes) -> float:
    """Returns the price of a reserve shortfall. No device moves by more than `reach`, in pu."""
    dearest = _dearest_offer(case, reach)
    hard, shortfall = (max(least, times * dearest) for least, times in (_HARD_LIMIT, _SHORTFALL))
    imbalance, overload = (
        hard if price is None else price * case.base for price in (chosen.imbalance, chosen.overload)
    )
    prices = dict.fromkeys(("p_bus_vio_cost", "q_bus_vio_cost", "e_vio_cost"), imbalance)
    case.network["violation_cost"] |= prices | {"s_vio_cost": overload}
    notes.assumed(
        f"balances may be broken at {imbalance / case.base:g} $/MWh and limits on flows at {overload / case.base:g}, "
        "as a case has no hard ones"
    )
    if imbalance < dearest:
        notes.assumed(f"imbalance is meant to be cheaper than the dearest offer, of {dearest / case.base:g} $/MWh")
    return shortfall


def _dearest_offer(case: CaseBuilder, reach: float) -> float:
    dearest, series = 0.0, {device["uid"]: device for device in case.timed[DEVICES]}
    for uid, device in series.items():
        # A generator with a negative minimum has a fixed load beside it, at which its own output is 0.
        power = -series[f"{uid}_offset"]["p_lb"][0] if f"{uid}_offset" in series else -device["p_lb"][0]
        for price, width in device["cost"][0]:
            dearest, power = max(dearest, abs(price) * (power < reach and power + width > -reach)), power + width
    return dearest
