"""Writes the small cases in cases/: python scripts/cases/make_cases.py"""

import math
from pathlib import Path
from typing import Any

from case_parts import save

from goc3solve.data.case import DIVISION_HOURS
from goc3solve.data.document import CaseBuilder, Item


def three_buses() -> Item:
    """Two generators and a town on a triangle of lines."""
    case = CaseBuilder(DIVISION_HOURS[1])
    buses = [case.bus(name) for name in ("west", "east", "town")]
    for fr, to in (("west", "east"), ("west", "town"), ("east", "town")):
        case.line(f"{fr}-{to}", fr, to, r=0.01, b=0.02, mva_ub_nom=2.5)
        case.contingency(f"{fr}-{to}")
    _generator(case, "coal", "west", size=1.5, price=2000, p=1.0)
    _generator(case, "gas", "east", size=1.0, price=4500, on=False, startup_cost=300.0)
    _load(case, "homes", "town", peak=1.8)
    _zones(case, buses, ramping=0.05)
    return case.document


def congested_valley() -> Item:
    """Cheap hydro behind a weak corridor. Losing one of its lines overloads the rest, so city units must start."""
    case = CaseBuilder(DIVISION_HOURS[1], s_vio_cost=2e4, e_vio_cost=1e4)
    buses = [case.bus(name) for name in ("dam", "ridge", "pass", "north", "city", "port", "mill", "suburb")]
    for fr, to, x, rating in (
        ("dam", "ridge", 0.03, 6), ("dam", "pass", 0.04, 6), ("ridge", "pass", 0.05, 4), ("ridge", "north", 0.12, 1.7),
        ("pass", "city", 0.10, 1.7), ("pass", "mill", 0.20, 1.0), ("north", "city", 0.05, 3), ("city", "port", 0.04, 3),
        ("port", "mill", 0.06, 3), ("north", "suburb", 0.08, 2),
    ):  # fmt: skip
        case.line(f"{fr}-{to}", fr, to, r=x / 10, x=x, b=0.03, mva_ub_nom=rating, mva_ub_em=round(1.1 * rating, 3))
        case.contingency(f"{fr}-{to}")
    case.line("north-port", "north", "port", closed=False, r=0.008, x=0.08, mva_ub_nom=2.0)
    case.transformer("city-suburb", "city", "suburb", r=0.002, x=0.06, mva_ub_nom=2.0, tm_lb=0.92, tm_ub=1.08)
    case.shunt("capacitor", "suburb", bs=0.08, step_ub=4)
    _generator(case, "hydro", "dam", size=5.0, price=600, p=2.5, energy_req_ub=[[0.0, 8.0, 24.0]])
    _generator(
        case,
        "combined-cycle",
        "port",
        size=1.6,
        price=3200,
        on=False,
        startup_cost=2500.0,
        in_service_time_lb=3.0,
        down_time_lb=1.0,
        ramp=1.2,
    )
    _generator(case, "steam", "mill", size=1.0, price=4200, p=0.5, in_service_time_lb=4.0, down_time_lb=4.0, ramp=0.8)
    for number, bus in enumerate(("city", "suburb"), 1):
        _generator(case, f"peaker-{number}", bus, size=0.6, price=6500 + 500 * number, on=False, startup_cost=200.0)
    for bus, peak in (("city", 2.2), ("suburb", 1.0), ("north", 0.8), ("mill", 0.7)):
        _load(case, f"{bus}-load", bus, peak)
    _zones(case, buses, ramping=0.2)
    return case.document


def _generator(case: CaseBuilder, uid: str, bus: str, size: float, price: float, **fields: Any) -> None:
    blocks = [[round(price * factor, 2), size / 2] for factor in (1.0, 1.2)]
    limits: Item = {
        "p_lb": round(0.3 * size, 3),
        "p_ub": size,
        "q_lb": -size / 2,
        "q_ub": size / 2,
        "on_cost": 300 * size,
    }
    case.device(uid, bus, "producer", blocks, reserve_cap=round(0.3 * size, 3), **limits | fields)


def _load(case: CaseBuilder, uid: str, bus: str, peak: float) -> None:
    demand = [round(peak * (0.6 + 0.4 * math.sin(math.pi * (t / case.periods) ** 1.5)), 4) for t in range(case.periods)]
    blocks = [[[5e4, round(0.9 * d, 6)], [5e3, round(0.1 * d + 1e-3, 6)]] for d in demand]
    line: Item = {"q_linear_cap": 1, "q_0": 0.0, "beta": 0.25}
    case.device(uid, bus, "consumer", blocks, p=demand[0], on_status_lb=1, p_ub=demand, q_ub=peak, **line)


def _zones(case: CaseBuilder, buses: list[Item], ramping: float) -> None:
    case.zone("system", buses, 3000.0, REG_UP=0.02, REG_DOWN=0.02, SYN=0.1, NSYN=0.1, RAMPING_RESERVE_UP=ramping)
    case.zone("reactive", buses, 100.0, reactive=True, REACT_UP=0.1, REACT_DOWN=0.1)


if __name__ == "__main__":
    for make in (three_buses, congested_valley):
        print(save(make(), Path(__file__).resolve().parents[2] / "cases" / f"{make.__name__}.json"))
