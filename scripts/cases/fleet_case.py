"""Puts a PGLib-UC fleet into the market that pglib_case.py makes of a network. `goc3solve convert` invents less.

    python scripts/cases/fleet_case.py d1|d2 FLEET.json NETWORK.m OUT.json[.gz]

Loads follow the fleet's demand, from 6:00 for d1. Thermal units get a reactive range; half of each site's own stays.
"""

import random
import sys
from pathlib import Path

from case_parts import save
from pglib_case import add_bidding_loads, market_grid

from goc3solve.converters.fleet import add_condensers, add_fleet, on_grid
from goc3solve.converters.network_case import hour_of_each
from goc3solve.converters.notes import Notes
from goc3solve.converters.read_fleet import read_fleet
from goc3solve.converters.read_grid import read_grid
from goc3solve.data.document import Item

_FIRST_HOUR = {"d1": 6, "d2": 0}


def fleet_market(mode: str, fleet_file: Path, network: Path) -> Item:
    notes = Notes()
    fleet, grid = read_fleet(fleet_file, notes), read_grid(network, notes)
    case = market_grid(mode, grid)
    clock = [hour + _FIRST_HOUR[mode] for hour in hour_of_each(case.hours)]
    add_bidding_loads(case, grid, [fleet.demand[hour] / max(fleet.demand) for hour in clock], random.Random(1))
    add_fleet(case, fleet, on_grid(fleet, grid, notes), clock, notes, reactive=(-0.4, 0.6))
    add_condensers(case, grid, notes, share=0.5)
    return case.document


if __name__ == "__main__":
    if len(sys.argv) != 5 or sys.argv[1] not in _FIRST_HOUR:
        sys.exit(__doc__)
    save(fleet_market(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3])), Path(sys.argv[4]))
