"""Small random cases with every feature of the format, for property tests and the soak test.

python scripts/cases/random_case.py SEED OUT.json
"""

import random
import sys
from pathlib import Path

from case_parts import save

from goc3solve.data.case import REAL_RESERVES, RESERVE_FIELDS
from goc3solve.data.document import ACTIVE_NEEDS, ACTIVE_SHARES, REACTIVE_NEEDS, CaseBuilder, Item


def random_case(
    seed: int, buses: int = 4, devices: int = 6, periods: int = 5, overload_price: float | None = None
) -> Item:
    """Every device can keep its initial status, so the case has a solution."""
    rng = random.Random(seed)
    hours = [rng.choice([0.25, 0.5, 1.0, 2.0]) for _ in range(periods)]
    case = CaseBuilder(
        hours,
        p_bus_vio_cost=rng.choice([1e5, 1e6]),
        s_vio_cost=rng.choice([500.0, 1e5]),
        e_vio_cost=rng.choice([500.0, 1e5]),
    )
    if overload_price:
        case.network["violation_cost"]["s_vio_cost"] = overload_price
    nodes = [case.bus(f"bus {k}") for k in range(buses)]
    _network(case, [node["uid"] for node in nodes], rng)
    for k in range(devices):
        _device(case, f"device {k}", rng.choice(nodes)["uid"], "producer" if k % 2 else "consumer", sum(hours), rng)
    for k in range(2):
        amounts = {
            name: rng.choice([0, rng.uniform(0, 0.3)]) for name in (*ACTIVE_SHARES, *ACTIVE_NEEDS, *REACTIVE_NEEDS)
        }
        for reactive in (False, True):
            case.zone(
                f"zone {k} {reactive}",
                rng.sample(nodes, rng.randint(1, buses)),
                rng.uniform(10, 5000),
                reactive,
                **amounts,
            )
    return case.document


def _network(case: CaseBuilder, names: list[str], rng: random.Random) -> None:
    """A ring with a chord and a spare, so that no contingency splits it."""

    def electrical() -> Item:
        rating, x = rng.uniform(0.3, 2.0), rng.uniform(0.03, 0.2)
        fields = {
            "r": x * rng.uniform(-0.02, 0.2),
            "x": x,
            "b": rng.uniform(0, 0.05),
            "mva_ub_nom": rating,
            "mva_ub_em": 1.1 * rating,
        }
        ends = {name: rng.uniform(0, 0.01) for name in ("g_fr", "b_fr", "g_to", "b_to")}
        return fields | ({"additional_shunt": 1, **ends} if rng.random() < 0.3 else {})

    case.shunt(
        "shunt", rng.choice(names), gs=rng.uniform(0, 0.01), bs=rng.uniform(-0.1, 0.1), step_ub=rng.randint(0, 3)
    )
    if len(names) < 2:
        return
    for k, ends in enumerate(zip(names, [*names[1:], names[0]])):
        case.line(f"line {k}", *ends, **electrical())
    case.line("spare", names[-1], rng.choice(names[:-1]), closed=False, **electrical())
    case.transformer("tap", names[0], names[-1], tm_lb=0.95, tm_ub=1.05, **electrical())
    case.transformer("shifter", names[1], names[0], ta_lb=-0.1, ta_ub=0.15, **electrical())
    case.dc_line("link", names[0], names[len(names) // 2], rng.uniform(0.1, 0.5))
    for lost in ("line 0", "line 1", "spare", "shifter", "link"):
        case.contingency(lost)


def _device(case: CaseBuilder, uid: str, bus: str, kind: str, horizon: float, rng: random.Random) -> None:
    size, on = rng.uniform(0.5, 2.0), rng.random() < 0.6
    least, top = size * rng.choice([0.0, 0.2, 0.45]), 6000 if kind == "producer" else 30000
    fields: Item = {
        "p_lb": [least * rng.uniform(0.8, 1) for _ in range(case.periods)],
        "p_ub": [size * rng.uniform(0.7, 1) for _ in range(case.periods)],
        "q_lb": -size * rng.choice([0, 0.5]),
        "q_ub": size / 2,
        "on_status_lb": [int(on and rng.random() < 0.1) for _ in range(case.periods)],
        "on_status_ub": [int(on or rng.random() < 0.9) for _ in range(case.periods)],
        "in_service_time_lb": rng.choice([0, 0.5, 2, 30]),
        "down_time_lb": rng.choice([0, 0.5, 2, 30]),
        "startup_states": [[rng.uniform(-600, 100), rng.choice([0.5, 2, 25])] for _ in range(rng.randint(0, 2))],
        "startups_ub": [[0, horizon * rng.choice([0.5, 1]), rng.randint(0, 2)] for _ in range(rng.randint(0, 1))],
        **{
            f"energy_req_{side}": [[0, horizon, size * horizon * rng.uniform(0.1, 0.7)]] * (rng.random() < 0.3)
            for side in ("lb", "ub")
        },
        **{name: rng.uniform(-200, 800) for name in ("on_cost", "startup_cost", "shutdown_cost")},
        **{
            f"p_{name}_ub": size * rng.choice([0.13, 0.6, 5])
            for name in ("ramp_up", "ramp_down", "startup_ramp", "shutdown_ramp")
        },
        **{f"{name}_ub": size * rng.choice([0, 0.1, 0.3, 2]) for name in RESERVE_FIELDS[REAL_RESERVES]},
        **{f"{name}_cost": rng.choice([0, rng.uniform(-50, 500)]) for name in RESERVE_FIELDS},
    }
    sloped: Item = {"q_bound_cap": 1, "q_0_lb": -0.3 * size, "beta_lb": 0.2, "q_0_ub": 0.4 * size, "beta_ub": -0.2}
    fields |= rng.choice([{}, {}, sloped, {"q_linear_cap": 1, "q_0": 0.02, "beta": 0.3}])
    blocks = [[[rng.uniform(-0.1, 1) * top, size / 2.9] for _ in range(3)] for _ in range(case.periods)]
    case.device(uid, bus, kind, blocks, on=on, p=on * size * rng.uniform(0.5, 0.7), **fields)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    save(random_case(int(sys.argv[1])), Path(sys.argv[2]))
