"""From a network, a fleet or both, with a load profile and a division, to a case that is known to be readable."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from goc3solve.convert.chords import Chords
from goc3solve.convert.fleet import add_condensers, add_fleet, on_grid, on_one_bus
from goc3solve.convert.grid import Grid
from goc3solve.convert.grid_devices import add_generators, add_loads
from goc3solve.convert.network import add_contingencies, add_network
from goc3solve.convert.notes import Notes
from goc3solve.convert.penalties import Penalties, set_penalties
from goc3solve.convert.profile import Profile, read_profile
from goc3solve.convert.read_fleet import Fleet, read_fleet
from goc3solve.convert.read_grid import read_grid
from goc3solve.data.case import DIVISION_HOURS, Case
from goc3solve.data.document import DEVICES, CaseBuilder, Item
from goc3solve.data.errors import InputError
from goc3solve.data.files import reading
from goc3solve.data.read_case import parse_case

MOST_PERIODS = 1000  # a week of quarter hours has 672
_BASE = 100.0  # MVA, without a network
_ONLY_BUS = "bus_1"


@dataclass(frozen=True)
class Conversion:
    """`notes` say what was assumed, approximated or dropped."""

    case: Case
    notes: tuple[str, ...]


def convert(
    source: Path, fleet_file: Path | None, profile: Path | None, division: int | None, penalties: Penalties
) -> tuple[Item, Conversion]:
    """The case's document too. `source` is a network, or a fleet if its name says JSON."""
    notes, fleet_alone = Notes(), ".json" in source.name.lower()
    if fleet_alone and fleet_file:
        raise InputError(f"{source}: a fleet is added to a network (.m, .mat or .raw), not to another fleet")
    loads = read_profile(profile) if profile else None
    fleet = read_fleet(fleet_file or source, notes) if fleet_alone or fleet_file else None
    hours = DIVISION_HOURS[division] if division else _own_hours(loads, fleet)
    if len(hours) > MOST_PERIODS:
        counted = f"{profile or fleet_file or source}: has {len(hours):,} periods"
        raise InputError(f"{counted}, but a case may have at most {MOST_PERIODS:,}; cut it into days or weeks")
    grid = None if fleet_alone else read_grid(source, notes)
    case = CaseBuilder(hours, grid.base if grid else _BASE)
    usual = grid.load if grid else max(fleet.demand) if fleet else 0.0
    with reading(profile or source):
        factors = _by_period(loads.factors(usual, notes), loads.hours, hours) if loads else None
    with reading(source):
        _fill(case, grid, fleet, factors, penalties, notes)
        if division:
            add_contingencies(case)
            if not (loads or fleet):
                notes.assumed("the load is the same in every period")
        return case.document, Conversion(parse_case(case.document), notes.lines())


def hour_of_each(hours: list[float]) -> list[int]:
    """By period, the whole hours that have passed when it begins."""
    return [int(begin) for begin in np.cumsum(hours) - hours]


def _own_hours(loads: Profile | None, fleet: Fleet | None) -> list[float]:
    return (loads.hours or [1.0] * len(loads.values)) if loads else [1.0] * (len(fleet.demand) if fleet else 1)


def _by_period(values: list[float], given: list[float] | None, hours: list[float]) -> list[float]:
    """Each period's mean. A profile that has no times of its own has a row for each period, or for each hour."""
    if given in (None, hours) and len(values) == len(hours):
        return values
    if given is None and len(values) != sum(hours):
        hourly = f", or one for each of its {sum(hours):g} hours" if sum(hours) != len(hours) else ""
        raise InputError(f"has {len(values)} rows, but the division needs one for each of {len(hours)} periods{hourly}")
    given = given or [1.0] * len(values)
    if not math.isclose(sum(given), sum(hours)):
        raise InputError(f"covers {sum(given):g} hours, but the division has {sum(hours):g}")
    energy = np.interp(np.cumsum([0, *hours]), np.cumsum([0, *given]), np.cumsum([0, *np.multiply(values, given)]))
    return (np.diff(energy) / hours).tolist()


def _fill(
    case: CaseBuilder,
    grid: Grid | None,
    fleet: Fleet | None,
    factors: list[float] | None,
    penalties: Penalties,
    notes: Notes,
) -> None:
    reserves, reach = [0.0] * case.periods, math.inf
    if grid:
        add_network(case, grid, notes)
    else:
        case.bus(_ONLY_BUS)
    if fleet:
        reserves = _add_fleet_and_demand(case, grid, fleet, factors, notes)
    elif grid:
        if not (grid.generators or any(load["p"] < 0 for load in grid.loads)):
            raise InputError("has no generator in service, so there is nothing to dispatch")
        chords = Chords.of(grid, max(factors or [1.0]))
        add_loads(case, grid, factors or [1.0] * case.periods, notes)
        add_generators(case, grid, chords, notes)
        reach = chords.reach / case.base
    shortfall_price = set_penalties(case, penalties, reach, notes)
    if any(reserves):
        notes.assumed(f"the reserve is ramping reserve, whose shortfall costs {shortfall_price / case.base:g} $/MWh")
    # The official evaluator needs a zone of each kind.
    case.zone("system", case.network["bus"], shortfall_price, RAMPING_RESERVE_UP=reserves)
    case.zone("system_reactive", case.network["bus"], shortfall_price, reactive=True)


def _add_fleet_and_demand(
    case: CaseBuilder, grid: Grid | None, fleet: Fleet, factors: list[float] | None, notes: Notes
) -> list[float]:
    """Returns the reserve requirement."""
    if sum(case.hours) != len(fleet.demand) or max(case.hours) > 1:
        notes.assumed(f"each period takes the fleet's hour in which it begins, of {len(fleet.demand)} that repeat")
    clock = [hour % len(fleet.demand) for hour in hour_of_each(case.hours)]
    siting = on_grid(fleet, grid, notes) if grid else on_one_bus(fleet, _ONLY_BUS)
    add_fleet(case, fleet, siting, clock, notes)
    demand = [fleet.demand[hour] * siting.scale for hour in clock]
    if grid and grid.load > 0:
        add_loads(case, grid, factors or [total / grid.load for total in demand], notes)
        add_condensers(case, grid, notes)
    elif grid:
        raise InputError("a fleet's demand needs a network with loads, to say where it is drawn")
    else:
        demand = [factor * max(fleet.demand) for factor in factors] if factors else demand
        case.fixed_draw("demand", _ONLY_BUS, [total / case.base for total in demand], [0.0] * case.periods)
        # The official checker wants some reactive range in each zone. On one bus, the balance leaves it unused.
        case.timed[DEVICES][-1] |= {"q_lb": [-1.0] * case.periods, "q_ub": [1.0] * case.periods}
    return [fleet.reserves[hour] * siting.scale / case.base for hour in clock]
