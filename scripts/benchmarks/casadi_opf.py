"""The usual compact polar AC optimal power flow, solved by Ipopt as CasADi's wheel ships it.

This runs in an environment of its own, with `pip install casadi`: python casadi_opf.py GRID.json
It prints the cost and the solve's seconds, without those that building the model takes.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import casadi
import numpy as np

_STRATEGIES = "monotone", "adaptive"


def _summed(index: Any, values: Any, size: int) -> Any:
    ones = casadi.DM.triplet(
        list(map(int, index)), list(range(len(index))), casadi.DM.ones(len(index)), size, len(index)
    )
    return casadi.mtimes(ones, values)


def _flows(grid: dict[str, Any], vm: Any, va: Any) -> list[Any]:
    """Real and reactive, at the near end and then the far one."""
    near, far = vm[grid["fr"].tolist()] / grid["tap"], vm[grid["to"].tolist()]
    angle = va[grid["fr"].tolist()] - va[grid["to"].tolist()] - grid["shift"]
    admittance = 1 / (grid["r"] + 1j * grid["x"])
    g, b, cos, sin = admittance.real, admittance.imag, near * far * casadi.cos(angle), near * far * casadi.sin(angle)
    charged = b + grid["b"] / 2
    return [
        near**2 * g - cos * g - sin * b, -(near**2) * charged + cos * b - sin * g,
        far**2 * g - cos * g + sin * b, -(far**2) * charged + cos * b + sin * g,
    ]  # fmt: skip


def _model(grid: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    buses, units, rated = len(grid["pd"]), len(grid["bus"]), np.flatnonzero(grid["rating"] > 0).tolist()
    vm, va, p, q = (casadi.SX.sym(name, size) for name, size in zip("vapq", (buses, buses, units, units)))
    flows, drawn = _flows(grid, vm, va), (vm**2 * grid["gs"] + grid["pd"], grid["qd"] - vm**2 * grid["bs"])
    balances = [
        _summed(grid["bus"], made, buses) - drawn[k]
        - _summed(grid["fr"], flows[k], buses) - _summed(grid["to"], flows[k + 2], buses)
        for k, made in enumerate((p, q))
    ]  # fmt: skip
    limits = [(flows[k] ** 2 + flows[k + 1] ** 2)[rated] for k in (0, 2)]
    cost = casadi.sum1(p**2 * grid["c2"] + p * grid["c1"] + grid["c0"])
    swing, most = np.where(np.arange(buses) == grid["reference"], 0, np.inf), np.tile(grid["rating"][rated] ** 2, 2)
    lower = np.concatenate([grid["vmin"], -swing, grid["pmin"], grid["qmin"]])
    upper = np.concatenate([grid["vmax"], swing, grid["pmax"], grid["qmax"]])
    start = np.concatenate([np.ones(buses), np.zeros(buses), (lower[2 * buses :] + upper[2 * buses :]) / 2])
    bounds = {"lbg": np.append(np.zeros(2 * buses), -np.inf * most), "ubg": np.append(np.zeros(2 * buses), most)}
    problem = {"x": casadi.vertcat(vm, va, p, q), "f": cost, "g": casadi.vertcat(*balances, *limits)}
    return problem, bounds | {"x0": start, "lbx": lower, "ubx": upper}


def solve(grid: dict[str, Any]) -> dict[str, Any]:
    """The faster of Ipopt's two barrier strategies."""
    (problem, given), best = _model(grid), {"seconds": 3600.0, "cost": None, "version": casadi.__version__}
    for strategy in _STRATEGIES:
        options = {
            "print_level": 0,
            "sb": "yes",
            "tol": 1e-6,
            "mu_strategy": strategy,
            "max_wall_time": best["seconds"],
        }
        solver = casadi.nlpsol("opf", "ipopt", problem, {"ipopt": options, "print_time": False})
        began, cost = time.perf_counter(), float(solver(**given)["f"])
        if (seconds := time.perf_counter() - began) < best["seconds"] and solver.stats()["success"]:
            best |= {"seconds": seconds, "cost": cost}
    return best


if __name__ == "__main__":
    print(json.dumps(solve({key: np.array(value) for key, value in json.loads(Path(sys.argv[1]).read_text()).items()})))
