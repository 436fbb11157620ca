"""One period of a PGLib network on one core, against the fastest peer: CasADi's Ipopt, on the compact polar model."""

import json
import statistics
import subprocess
import tempfile
import time
import venv
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import runs
from pglib import network_file, published
from runs import Row

import goc3solve
from goc3solve.converters.read_matpower import read_struct
from goc3solve.data.case import Case
from goc3solve.dispatch.ac_window import PASSING, solve_window
from goc3solve.dispatch.windows import make_windows
from goc3solve.formulation.timing import Commitment
from goc3solve.search.repair import repair
from goc3solve.search.workers import Alone, Context
from goc3solve.solvers.choices import Backends
from goc3solve.subsolvers.first_solution import merit_order_solution

_NETWORKS = "1354_pegase", "4917_goc", "9241_pegase"
_REPEATS = 5
_REFERENCE = 3  # MATPOWER's type of bus


def _in_per_unit(path: Path) -> dict[str, list]:
    """By MATPOWER's columns. PGLib's costs are all quadratic."""
    struct = read_struct(path)
    base, bus, on = struct["baseMVA"].item(), struct["bus"].T, struct["gen"][:, 7] > 0
    unit, cost, branch = struct["gen"][on].T, struct["gencost"][on].T, struct["branch"][struct["branch"][:, 10] > 0].T
    order = np.argsort(bus[0])
    at, fr, to = (order[np.searchsorted(bus[0], numbers, sorter=order)] for numbers in (unit[0], *branch[:2]))
    arrays = {"bus": at, "fr": fr, "to": to, "reference": (bus[1] == _REFERENCE).argmax(), "rating": branch[5] / base}
    arrays |= dict(zip(("pd", "qd", "gs", "bs", "vmax", "vmin"), (*bus[2:6] / base, *bus[11:13])))
    arrays |= dict(zip(("qmax", "qmin", "pmax", "pmin"), unit[[3, 4, 8, 9]] / base))
    arrays |= dict(zip(("r", "x", "b"), branch[2:5])) | {"c2": cost[4] * base**2, "c1": cost[5] * base, "c0": cost[6]}
    arrays |= {"tap": np.where(branch[8] == 0, 1.0, branch[8]), "shift": np.radians(branch[9])}
    return {key: value.tolist() for key, value in arrays.items()}


def _theirs(environment: Path, name: str) -> Row:
    if not (python := environment / "bin/python").exists():
        venv.create(environment, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "casadi"], check=True)
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(_in_per_unit(network_file(name)), file)
        file.flush()
        command = [python, Path(__file__).with_name("casadi_opf.py"), Path(file.name)]
        return dict(json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout))


def _ours(case: Case) -> Row:
    """A run's first dispatch, with the building of its models."""
    context, seconds = Context(case, Backends(), np.inf), []
    start = merit_order_solution(case, Alone(context))
    (window,) = make_windows(case, start, Commitment.of(case, start.on), [case.horizon], None)
    for _ in range(_REPEATS):
        began, solved = time.perf_counter(), solve_window(context, window, PASSING)
        seconds.append(time.perf_counter() - began)
    assert solved is not None
    return {"seconds": statistics.median(seconds), "cost": -goc3solve.evaluate(case, repair(case, solved.solution)).z}


def peer_race(settings: Namespace) -> list[Row]:
    lines, folder = [], settings.results / "peer"
    for name in (name for name in _NETWORKS if runs.chosen(name, settings.only)):
        theirs = runs.remembered(folder / f"{name}.peer", partial(_theirs, folder / "venv", name))
        ours = runs.remembered(folder / f"{name}.ours", partial(_ours, goc3solve.convert(network_file(name)).case))
        costs = [runs.percent(row["cost"], published()[name].cost, 3) for row in (ours, theirs)]
        line = {"Network": f"`{name}`", "Ours, s": f"{ours['seconds']:.2f}", "Peer, s": f"{theirs['seconds']:.1f}"}
        lines.append(
            line
            | {"Ratio": f"{theirs['seconds'] / ours['seconds']:.0f}", "Costs above the published": ", ".join(costs)}
        )
    return lines
