"""Starts a case from the state that a solution of an earlier one reaches."""

import numpy as np

from goc3solve.converters.notes import Notes
from goc3solve.data.case import Case
from goc3solve.data.document import DEVICES, FREE_RAMP, STORAGE, Item, initial_status
from goc3solve.data.errors import InputError
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import arrays_by_uid
from goc3solve.scoring.devices import trace
from goc3solve.scoring.evaluate import broken_constraints
from goc3solve.scoring.storage import stored_energy

_SLIGHT = 1e-7  # pu
# By section, the settings that are carried, with the names of their limits.
_SETTINGS: dict[str, dict[str, str | None]] = {
    "bus": {"vm": "vm", "va": None},
    "shunt": {"step": "step"},
    "ac_line": {"on_status": None},
    "two_winding_transformer": {"on_status": None, "tm": "tm", "ta": "ta"},
}


def carry_over(document: Item, earlier: Case, solution: Solution, last: int, notes: Notes) -> None:
    """From the end of the earlier case's period `last`."""
    if broken := broken_constraints(earlier, solution, allow_switching=True):
        raise InputError(f"the earlier solution is infeasible: '{broken[0].uid}' breaks {broken[0].key}")
    states = _device_states(earlier, solution, last, document["network"]["general"]["base_norm_mva"], notes)
    network = document["network"]
    if not any(device["uid"] in states for device in network[DEVICES]):
        raise InputError("the earlier case has none of this case's devices")
    for device, series in zip(network[DEVICES], document["time_series_input"][DEVICES]):
        if device["uid"] in states:
            _start_from(device, series, states[device["uid"]])
        elif all(series["on_status_lb"]):
            notes.assumed("what the earlier case lacks and must run begins as its source says", device["uid"])
        else:
            hours = max(device["initial_status"]["accu_down_time"] + earlier.ends[last], device["down_time_lb"])
            _start_from(device, series, initial_status(False, 0.0, float(hours)))
            notes.assumed("a unit that the earlier case lacks has been off, and is free to start", device["uid"])
    _carry_charge(network, earlier, solution, last)
    ends = arrays_by_uid(earlier, solution)
    for section, settings in _SETTINGS.items():
        for item in network[section]:
            for key in settings.keys() & ends.get(item["uid"], {}).keys():
                value, limit = ends[item["uid"]][key][last].item(), settings[key]
                item["initial_status"][key] = (
                    min(max(value, item[f"{limit}_lb"]), item[f"{limit}_ub"]) if limit else value
                )


def _carry_charge(network: Item, earlier: Case, solution: Solution, last: int) -> None:
    scale = earlier.base_mva / network["general"]["base_norm_mva"]
    energy = dict(zip(earlier.devices.stores.uid, (scale * stored_energy(earlier, solution.p_on)[last]).tolist()))
    for store in network.get(STORAGE, []):
        store["initial_energy"] = min(max(energy.get(store["uid"], store["initial_energy"]), 0.0), store["energy_ub"])


def _device_states(case: Case, solution: Solution, last: int, base: float, notes: Notes) -> dict[str, Item]:
    history, on, scale = trace(case, solution.on), solution.on[last], case.base_mva / base
    changed = history.start[last] | history.stop[last]
    hours = case.hours[last] + np.where(on, history.up_for[last], history.off_for[last]) * ~changed
    if len(unfinished := case.devices.uid[~on & (history.trajectory[last] > 1e-6)]):
        notes.approximated("a shut-down that is under way ends at once", *unfinished)
    return {
        uid: initial_status(bool(on[j]), scale * float(solution.p_on[last, j] * on[j]), float(hours[j]))
        | {"q": scale * float(solution.q[last, j] * on[j])}
        for j, uid in enumerate(case.devices.uid)
    }


def _start_from(device: Item, series: Item, state: Item) -> None:
    """A source may force a unit on in its first hour because of its own initial state, which no longer holds."""
    device["initial_status"] = state
    if not all(series["on_status_lb"]):
        leading = series["on_status_lb"].index(0)
        series["on_status_lb"] = [0] * leading + series["on_status_lb"][leading:]
    if series["p_lb"] == series["p_ub"] or all(series["on_status_lb"]):  # a load or a wind farm may have to jump
        jump = max(state["p"] - series["p_ub"][0], series["p_lb"][0] - state["p"])
        if device["p_ramp_up_ub"] > FREE_RAMP * max(series["p_ub"]) and jump > 0:
            device |= dict.fromkeys(("p_ramp_up_ub", "p_ramp_down_ub"), max(device["p_ramp_up_ub"], FREE_RAMP * jump))


def forbid_sudden_stops(document: Item) -> None:
    """The format lets any unit stop in the first period, and sell power on its way down. The sources do not."""
    timed = document["time_series_input"]
    for device, series in zip(document["network"][DEVICES], timed[DEVICES]):
        state = device["initial_status"]
        if (
            state["on_status"]
            and state["p"] > timed["general"]["interval_duration"][0] * device["p_shutdown_ramp_ub"] + _SLIGHT
        ):
            series["on_status_lb"] = [series["on_status_ub"][0], *series["on_status_lb"][1:]]
