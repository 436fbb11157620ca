"""Joins solved cases into one large case, and their solutions into one that shows what can be reached.

    python scripts/cases/stitch_case.py OUT_CASE OUT_SOLUTION ROUNDS CASE SOLUTION [CASE SOLUTION ...]

The cases must share their intervals, and are repeated ROUNDS times. Each part is tied to the first by a line so weak
that next to nothing flows, so every part stays as hard as it was, and the joined solution scores about their sum.
"""

import sys
from pathlib import Path

from case_parts import save
from tile_case import renamed

from goc3solve.data.document import CaseBuilder, Item
from goc3solve.data.files import read_json

_TIE: Item = {"x": 1e6, "mva_ub_nom": 100.0, "connection_cost": 0.0, "disconnection_cost": 0.0}


def stitch(cases: list[Item], solutions: list[Item]) -> tuple[Item, Item]:
    case, solution = _joined(cases), _joined(solutions)
    ties = CaseBuilder(case["time_series_input"]["general"]["interval_duration"])
    first, *others = (f"{part['network']['bus'][0]['uid']}_c{k}" for k, part in enumerate(cases))
    for k, end in enumerate(others, 1):
        case["network"]["ac_line"].append(ties.line(f"tie_{k}", first, end, **_TIE))
        solution["time_series_output"]["ac_line"].append({"uid": f"tie_{k}", "on_status": [1] * ties.periods})
    return case, solution


def _joined(documents: list[Item]) -> Item:
    whole = {section: dict(tables) for section, tables in documents[0].items()}
    for section, tables in whole.items():
        for name in [name for name, items in tables.items() if isinstance(items, list)]:
            tables[name] = [renamed(item, k) for k, part in enumerate(documents) for item in part[section][name]]
    return whole


if __name__ == "__main__":
    if len(sys.argv) < 6 or len(sys.argv) % 2:
        sys.exit(__doc__)
    cases, solutions = ([read_json(Path(path)) for path in sys.argv[first::2]] * int(sys.argv[3]) for first in (4, 5))
    for document, path in zip(stitch(cases, solutions), sys.argv[1:3]):
        save(document, Path(path))
