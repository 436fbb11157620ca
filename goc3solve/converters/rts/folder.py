"""Some hours of a folder as a case."""

import math
from datetime import datetime, timedelta
from pathlib import Path

from goc3solve.converters.network import add_network
from goc3solve.converters.notes import Notes
from goc3solve.converters.penalties import Penalties, set_penalties
from goc3solve.converters.rts.reserves import add_reserve_zones, read_products
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.rts.tables import BASE, add_regional_loads, folder_grid, source_folder
from goc3solve.converters.rts.units import Units
from goc3solve.data.document import CaseBuilder


def folder_case(
    folder: Path, start: datetime | None, hours: list[float], penalties: Penalties, carried_over: bool, notes: Notes
) -> CaseBuilder:
    """With no contingencies yet."""
    source, case = source_folder(folder), CaseBuilder(hours, BASE)
    grid, series = folder_grid(source, notes), DayAheadSeries(source, start, hours, notes)
    products = read_products(source, series, {bus["area"] for bus in grid.buses}, len(hours), notes)
    add_network(case, grid, notes)
    add_regional_loads(case, grid, series, notes)
    Units(case, source, series, products, notes).add({bus["id"] for bus in grid.buses}, carried_over)
    shortfall_price = set_penalties(case, penalties, math.inf, notes)
    add_reserve_zones(case, products, shortfall_price)
    if products:
        notes.assumed(f"a reserve shortfall costs {shortfall_price / BASE:g} $/MWh")
    series.note_unused()
    notes.dropped("outage rates, emissions and dynamic data")
    if start:
        moments = {"timestamp_start": start, "timestamp_stop": start + timedelta(hours=sum(hours))}
        case.network["general"] |= {key: f"{moment:%Y-%m-%dT%H:%M:%S}" for key, moment in moments.items()}
    return case
