"""Makes a new case from an old one: with other loads, prices and ratings, or with a spoilt topology.

python scripts/cases/vary_case.py shake CASE OUT.json SEED [OVERLOAD_PRICE]
python scripts/cases/vary_case.py spoil CASE OUT.json SOLUTION
"""

import random
import sys
from pathlib import Path

import numpy as np
from case_parts import save

from goc3solve import evaluate
from goc3solve.data.document import DEVICES, Item
from goc3solve.data.files import read_json
from goc3solve.data.read_case import parse_case
from goc3solve.switching.ranking import stays_connected

_OPENED, _WEAK = 8, 100
_WEAK_IMPEDANCE = 0.2  # of its neighbour's reactance, so that it draws most of the flow


def shake(document: Item, seed: int, overload_price: float | None = None) -> Item:
    """Loads grow by up to 15%, each device's prices move by up to 30%, and ratings fall by up to 20%."""
    rng, network = random.Random(seed), document["network"]
    consumers = {device["uid"] for device in network[DEVICES] if device["device_type"] == "consumer"}
    for series in document["time_series_input"][DEVICES]:
        size, level = rng.uniform(1.0, 1.15) if series["uid"] in consumers else 1.0, rng.uniform(0.7, 1.3)
        series["p_ub"] = [size * value for value in series["p_ub"]]
        series["cost"] = [[[level * price, size * width] for price, width in blocks] for blocks in series["cost"]]
    for branch in network["ac_line"] + network["two_winding_transformer"]:
        factor = rng.uniform(0.8, 1.0)
        branch["mva_ub_nom"], branch["mva_ub_em"] = factor * branch["mva_ub_nom"], factor * branch["mva_ub_em"]
    if overload_price is not None:
        network["violation_cost"]["s_vio_cost"] = overload_price
    return document


def spoil(document: Item, solution: Path) -> Item:
    """Open the busiest lines that can be spared, and put a short but tiny line beside each of the next busiest.

    Switching can restore the original grid exactly, so the original's z is what there is to recover.
    """
    case, lines = parse_case(document), document["network"]["ac_line"]
    flow = evaluate(case, solution).operation.flows.apparent.mean(axis=0)[: len(lines)]
    closed, opened, weak = case.branches.initially_closed.copy(), 0, 0
    for k in np.argsort(-flow):
        closed[k] = False
        if opened < _OPENED and stays_connected(case, closed):
            lines[k]["initial_status"], opened = {"on_status": 0}, opened + 1
            continue
        closed[k] = True
        if weak < _WEAK:
            x = _WEAK_IMPEDANCE * lines[k]["x"]
            tiny = {"uid": f"weak_{weak}", "r": x, "x": x, "b": 0.0, "mva_ub_nom": 0.01, "mva_ub_em": 0.01}
            lines.append(lines[k] | tiny)
            weak += 1
    return document


if __name__ == "__main__":
    if len(sys.argv) < 5 or sys.argv[1] not in ("shake", "spoil"):
        sys.exit(__doc__)
    original = read_json(Path(sys.argv[2]))
    varied = (
        spoil(original, Path(sys.argv[4]))
        if sys.argv[1] == "spoil"
        else shake(original, int(sys.argv[4]), *map(float, sys.argv[5:6]))
    )
    save(varied, Path(sys.argv[3]))
