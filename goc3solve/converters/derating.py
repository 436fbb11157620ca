"""A unit that can give less for some hours, or nothing."""

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.data.document import Item, initial_status


def derate(unit: Item, series: Item, factor: float, during: Bools, hours: list[float]) -> None:
    """A unit that may stop is out where less than its minimum is left. One that must run has its minimum lowered."""
    lower, given = (np.array(series[key], float) for key in ("p_lb", "p_ub"))
    upper, out = np.where(during, factor * given, given), np.zeros(len(hours), bool)
    if all(series["on_status_lb"]):
        series["p_lb"] = np.minimum(lower, upper).tolist()
        for key in ("q_lb", "q_ub") if factor == 0 else ():
            series[key] = (np.array(series[key], float) * ~during).tolist()
    else:
        out = during & ((upper < lower) | (factor == 0))
        series |= {key: (np.array(series[key], int) * ~out).tolist() for key in ("on_status_lb", "on_status_ub")}
    series["p_ub"] = np.where(out, given, upper).tolist()
    _begin_within(unit, series, out, hours)


def _begin_within(unit: Item, series: Item, out: Bools, hours: list[float]) -> None:
    """A fault waits neither for the ramp from before the first period, nor for the time that the unit still owes."""
    state = unit["initial_status"]
    if not state["on_status"]:
        return
    if out[0]:
        unit["initial_status"] = initial_status(False, 0.0, hours[0])
        return
    state["p"] = min(float(state["p"]), series["p_ub"][0] + hours[0] * float(unit["p_ramp_down_ub"]))
    if out.any():
        owed = float(unit["in_service_time_lb"]) - sum(hours[: out.argmax()])
        state["accu_up_time"] = max(float(state["accu_up_time"]), owed)
