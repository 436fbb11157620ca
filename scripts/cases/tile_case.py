"""Joins copies of a case into a larger one that keeps real device data.

    python scripts/cases/tile_case.py CASE COPIES OUT.json[.gz] [SEED]

Each copy gets its own energy prices and is tied to the next, in a ring, by twelve lines.
"""

import random
import sys
from pathlib import Path
from typing import Any

from case_parts import save

from goc3solve.data.document import DEVICES, Item
from goc3solve.data.files import read_json

_REFERENCES = {"uid", "bus", "fr_bus", "to_bus", "components", "active_reserve_uids", "reactive_reserve_uids"}
_TIES = 12


def tile(case: Item, copies: int, seed: int = 1) -> Item:
    rng, devices = random.Random(seed), len(case["network"][DEVICES])
    strongest = sorted(case["network"]["ac_line"], key=lambda line: -line["mva_ub_nom"])[: 10 * _TIES]
    for section in case.values():
        for name, items in section.items():
            if isinstance(items, list):
                section[name] = [renamed(item, copy) for copy in range(copies) for item in items]
    levels = [rng.uniform(0.9, 1.1) for _ in range(copies)]
    for k, series in enumerate(case["time_series_input"][DEVICES]):
        factor = levels[k // devices] * rng.uniform(0.97, 1.03)
        series["cost"] = [[[round(price * factor, 4), width] for price, width in blocks] for blocks in series["cost"]]
    for copy in range(copies):
        for k, line in enumerate(rng.sample(strongest, _TIES)):
            uid = f"tie_{copy}_{k}"
            ends = {"fr_bus": f"{line['fr_bus']}_c{copy}", "to_bus": f"{line['to_bus']}_c{(copy + 1) % copies}"}
            case["network"]["ac_line"].append(line | ends | {"uid": uid, "initial_status": {"on_status": 1}})
            case["reliability"]["contingency"].append({"uid": f"ctg_{uid}", "components": [uid]})
    return case


def renamed(item: Item, copy: int) -> Item:
    def tagged(value: Any) -> Any:
        return [tagged(v) for v in value] if isinstance(value, list) else f"{value}_c{copy}"

    return {key: tagged(value) if key in _REFERENCES else value for key, value in item.items()}


if __name__ == "__main__":
    if len(sys.argv) not in (4, 5):
        sys.exit(__doc__)
    save(tile(read_json(Path(sys.argv[1])), int(sys.argv[2]), *map(int, sys.argv[4:])), Path(sys.argv[3]))
