"""The penalties that cost a solution so much that its user should be told."""

import fnmatch
from collections.abc import Callable

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.scoring.devices import energy_excess
from goc3solve.scoring.evaluate import Evaluation

_COSTLY, NOTICEABLE = 0.01, 1e-3  # of the stake: for a summary, and for a page
_ROUNDING = 1e-6  # pu: where nothing else is spent, a solver's tolerance would otherwise count
_NETWORK = "sum_bus_t_z_p", "sum_bus_t_z_q", "sum_acl_t_z_s", "sum_xfr_t_z_s", "z_k_worst_case", "z_k_average_case"
_Worst = tuple[float, str]  # the excess in pu, and its place in words


def costly_penalties(case: Case, evaluation: Evaluation, share: float = _COSTLY) -> dict[str, str]:
    """By kind, its cost and its worst place in words."""
    score, found = evaluation.summary, {}
    kinds: dict[str, tuple[tuple[str, ...], Callable[[Case, Evaluation], _Worst]]] = {
        "imbalance": (("sum_bus_t_z_p",), _imbalance),
        "reactive shortage": (("sum_bus_t_z_q",), _reactive_shortage),
        "overloads": (("sum_acl_t_z_s", "sum_xfr_t_z_s"), _overload),
        "contingencies": (("z_k_*",), _outage),
        "reserve shortfall": (("sum_?rz_t_z_*",), _shortfall),
        "energy limits": (("z_m??_energy",), _energy),
    }
    for kind, (keys, worst) in kinds.items():
        paid = sum(abs(score[key]) for pattern in keys for key in fnmatch.filter(score, pattern))
        if paid > share * evaluation.stake and (place := worst(case, evaluation))[0] > _ROUNDING:
            found[kind] = f"costs {paid:.2f}; the worst is {place[1]}"
    return found


def network_penalties(evaluation: Evaluation) -> float:
    return sum(abs(evaluation.summary[key]) for key in _NETWORK)


def _largest(values: Floats) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))


def unbalanced(penalties: dict[str, str]) -> str | None:
    """The words for real power, or else for reactive power."""
    return penalties.get("imbalance") or penalties.get("reactive shortage")


def _imbalance(case: Case, evaluation: Evaluation) -> _Worst:
    return _at_bus(case, evaluation.operation.gap_p, "real")


def _reactive_shortage(case: Case, evaluation: Evaluation) -> _Worst:
    return _at_bus(case, evaluation.operation.gap_q, "reactive")


def _at_bus(case: Case, gaps: Floats, power: str) -> _Worst:
    at = period, bus = _largest(abs(gaps))
    place = f"at bus '{case.buses.uid[bus]}' in period {period}"
    return abs(gaps[at]), f"{abs(gaps[at]):.4g} pu of {power} power {place}"


def _overload(case: Case, evaluation: Evaluation) -> _Worst:
    overload = evaluation.operation.overload
    period, branch = _largest(overload)
    return overload.max(), f"{_loaded(case, branch, overload.max(), case.branches.rating)} in period {period}"


def _outage(case: Case, evaluation: Evaluation) -> _Worst:
    pairs = evaluation.screening.pairs
    if not len(pairs):
        return 0.0, ""
    k, uid = pairs.excess.argmax(), case.contingencies.uid
    loaded = _loaded(case, int(pairs.branch[k]), pairs.excess[k], case.branches.emergency_rating)
    return pairs.excess[k], f"{loaded} after '{uid[pairs.contingency[k]]}' in period {pairs.period[k]}"


def _loaded(case: Case, branch: int, excess: float, rating: Floats) -> str:
    share = f"at {1 + excess / rating[branch]:.0%}" if rating[branch] > 0 else f"{excess:.4g} pu over a rating of 0"
    return f"branch '{case.branches.uid[branch]}' {share}"


def _shortfall(case: Case, evaluation: Evaluation) -> _Worst:
    """The one that costs most."""
    found, shortfalls = [], iter(evaluation.operation.shortfall.items())
    for zones in (case.active_zones, case.reactive_zones):
        for price, (name, short) in zip(zones.shortfall_price, shortfalls):
            if short.size:
                at = period, zone = _largest(price * short)
                words = f"{short[at]:.4g} pu of {name} in zone '{zones.uid[zone]}' in period {period}"
                found.append(((price * short)[at], short[at], words))
    return max(found)[1:]


def _energy(case: Case, evaluation: Evaluation) -> _Worst:
    excess, devices = np.concatenate(energy_excess(case, evaluation.power)), case.devices
    device = np.append(devices.energy_ceilings.device, devices.energy_floors.device)[excess.argmax()]
    return excess.max(), f"{excess.max():.4g} pu h at device '{devices.uid[device]}'"
