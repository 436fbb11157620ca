"""Each period's solved point as a MATPOWER case, from which a power flow gives the same voltages."""

import re
from collections.abc import Iterator

import numpy as np

from goc3solve.arrays import Array, Floats, Ints, sum_by
from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.scoring.devices import trace
from goc3solve.scoring.operation import operate

FOLDER = "matpower"
_PQ, _PV, _REFERENCE = 1, 2, 3


def period_files(case: Case, solution: Solution) -> Iterator[tuple[str, bytes]]:
    """By their names within the export's folder."""
    history, numbers = trace(case, solution.on), _numbers(case.buses.uid, r"(?:bus_?)?(\d{1,9})")
    power = solution.p_on + history.trajectory
    operation, producers = operate(case, case.horizon, solution, power), case.devices.is_producer
    drawn = _drawn(case, solution, power) - np.array([operation.gap_p, operation.gap_q])
    for t in range(case.periods):
        live = history.live[t]
        tables = {
            "bus": _buses(case, solution, t, numbers, drawn[:, t], live),
            "gen": _generators(case, solution, t, numbers, power[t], live),
            "branch": _branches(case, solution, t, numbers),
        }
        lists = {
            "bus_name": np.where(case.buses.name != "", case.buses.name, case.buses.uid),
            "gen_name": case.devices.uid[producers],
            "genfuel": case.devices.fuel[producers] if case.devices.fuel.any() else case.devices.fuel[:0],
            "branch_name": case.branches.uid,
        }
        yield file_name(t), _text(t, case.base_mva, tables, lists).encode(errors="replace")


def file_name(period: int) -> str:
    return f"{FOLDER}/period_{period}.m"


def _numbers(labels: Array, pattern: str) -> Ints:
    """The labels' own numbers if all have one above 0, and else their places in order of appearance."""
    distinct = list(dict.fromkeys(labels))
    own = [int(found[1]) if (found := re.fullmatch(pattern, label)) else 0 for label in distinct]
    number = dict(zip(distinct, own if min(own) > 0 and len(set(own)) == len(own) else range(1, len(own) + 1)))
    return np.array([number[label] for label in labels])


def _drawn(case: Case, solution: Solution, power: Floats) -> Floats:
    """By (p or q, period, bus): the consumers, and the DC lines, which a power flow need not know."""
    devices, dc, size = case.devices, case.dc_lines, len(case.buses)
    consumed = sum_by(devices.bus, np.array([power, solution.q]) * ~devices.is_producer, size)
    sent = sum_by(dc.fr, np.array([solution.dc_p, solution.dc_q_fr]), size)
    return consumed + sent + sum_by(dc.to, np.array([-solution.dc_p, solution.dc_q_to]), size)


def _buses(case: Case, solution: Solution, t: int, numbers: Ints, drawn: Floats, live: Array) -> Floats:
    """The shunts at branches' ends join those of the buses."""
    buses, branches, shunts, devices, size = case.buses, case.branches, case.shunts, case.devices, len(case.buses)
    admittance = sum_by(shunts.bus, solution.step[t] * np.array([shunts.gs, shunts.bs]), size)
    admittance += sum_by(
        branches.fr, solution.closed[t] * np.array([branches.g_fr, branches.b_fr]) / solution.tm[t] ** 2, size
    )
    admittance += sum_by(branches.to, solution.closed[t] * np.array([branches.g_to, branches.b_to]), size)
    running = live & devices.is_producer
    kind = np.where(sum_by(devices.bus, running * (devices.q_ub[t] > devices.q_lb[t]), size) > 0, _PV, _PQ)
    kind[sum_by(devices.bus, running * (devices.p_ub[t] + 1e-9), size).argmax()] = _REFERENCE
    return np.column_stack([
        numbers, kind, *case.base_mva * drawn, *case.base_mva * admittance, _numbers(buses.area, r"(\d{1,9})"),
        solution.vm[t], np.degrees(solution.va[t]), np.nan_to_num(buses.base_kv, nan=1.0), np.ones(size), buses.vm_ub,
        buses.vm_lb,
    ])  # fmt: skip


def _generators(case: Case, solution: Solution, t: int, numbers: Ints, power: Floats, live: Array) -> Floats:
    devices, base, unused = case.devices, case.base_mva, np.zeros((11, len(case.devices)))
    return np.column_stack([
        numbers[devices.bus], *base * np.array([power, solution.q[t], devices.q_ub[t], devices.q_lb[t]]),
        solution.vm[t, devices.bus], np.full(len(devices), base), live, base * devices.p_ub[t],
        base * np.where(live, np.minimum(devices.p_lb[t], power), devices.p_lb[t]), *unused,
    ])[devices.is_producer]  # fmt: skip


def _branches(case: Case, solution: Solution, t: int, numbers: Ints) -> Floats:
    branches, wide = case.branches, np.full(len(case.branches), 360.0)
    ratings = case.base_mva * np.array([branches.rating, branches.emergency_rating, branches.emergency_rating])
    return np.column_stack([
        numbers[branches.fr], numbers[branches.to], branches.r, branches.x, branches.b, *ratings,
        solution.tm[t] * (np.arange(len(branches)) >= branches.line_count), np.degrees(solution.ta[t]),
        solution.closed[t], -wide, wide,
    ])  # fmt: skip


def _text(period: int, base: float, tables: dict[str, Floats], lists: dict[str, Array]) -> str:
    lines = [
        f"function mpc = period_{period}",
        "% A solved point from goc3solve. Loads include DC lines, and leave out any imbalance.",
        "mpc.version = '2';",
        f"mpc.baseMVA = {base!r};",
    ]
    for name, table in tables.items():
        row = "\t" + "\t".join(["%.15g"] * table.shape[1]) + ";"
        lines += [f"mpc.{name} = [", *(row % tuple(values) for values in (table + 0.0).tolist()), "];"]
    for name, texts in lists.items():
        quoted = (re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", text).replace("'", "''") for text in texts)
        lines += [f"mpc.{name} = {{", *(f"\t'{text}';" for text in quoted), "};"] if len(texts) else []
    return "\n".join([*lines, ""])
