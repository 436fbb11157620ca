"""Some hours of a folder as a case."""

import math
from datetime import datetime, timedelta
from pathlib import Path

from goc3solve.converters.network import add_network
from goc3solve.converters.notes import Notes
from goc3solve.converters.penalties import Penalties, set_penalties
from goc3solve.converters.rts.reserves import read_products
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.rts.simulation import DayAhead
from goc3solve.converters.rts.tables import BASE, add_regional_loads, folder_grid, source_folder
from goc3solve.converters.rts.units import Units
from goc3solve.converters.rts.zones import add_reserve_zones
from goc3solve.data.document import CaseBuilder


def folder_case(
    folder: Path,
    start: datetime | None,
    hours: list[float],
    penalties: Penalties,
    carried_over: bool,
    carbon_price: float,
    notes: Notes,
) -> CaseBuilder:
    """With no contingencies yet."""
    source, case = source_folder(folder), CaseBuilder(hours, BASE)
    day_ahead = DayAhead.of(source)
    series, grid = DayAheadSeries(source, start, hours, day_ahead.resolution, notes), folder_grid(source, notes)
    products = read_products(source, series, set(grid.areas.values()), len(hours), day_ahead.products, notes)
    add_network(case, grid, notes)
    add_regional_loads(case, grid, series, notes)
    units = Units(case, source, series, products, carbon_price, notes)
    units.add(grid.areas, carried_over)
    series.require_all_used()
    shortfall_price = set_penalties(case, penalties, math.inf, notes)
    add_reserve_zones(case, products, units.held, shortfall_price, notes)
    if products:
        notes.assumed(f"a reserve shortfall costs {shortfall_price / BASE:g} $/MWh")
    if carbon_price:
        notes.assumed(f"the carbon dioxide of all fuel, that of starts too, costs {carbon_price:g} $ a tonne")
    notes.dropped(f"outage rates, {'other ' * bool(carbon_price)}emissions and dynamic data")
    if series.start:
        moments = {"timestamp_start": series.start, "timestamp_stop": series.start + timedelta(hours=sum(hours))}
        case.network["general"] |= {key: moment.isoformat(timespec="seconds") for key, moment in moments.items()}
    return case
