"""A case from a network, a fleet or both, with a profile and a division's intervals."""

import math
from pathlib import Path

import numpy as np

from goc3solve.converters.chords import Chords
from goc3solve.converters.component_profiles import Targets, limit_output, regions_of, usual_mw
from goc3solve.converters.fleet import add_condensers, add_fleet, on_grid, on_one_bus
from goc3solve.converters.grid import Grid
from goc3solve.converters.grid_devices import add_generators, add_loads
from goc3solve.converters.network import add_network
from goc3solve.converters.notes import Notes
from goc3solve.converters.penalties import Penalties, set_penalties
from goc3solve.converters.profile import Profile, load_factors, read_profile
from goc3solve.converters.read_fleet import Fleet, read_fleet
from goc3solve.converters.read_grid import read_grid
from goc3solve.data.case import DIVISION_HOURS
from goc3solve.data.document import DEVICES, CaseBuilder
from goc3solve.data.errors import InputError
from goc3solve.data.files import reading

MOST_PERIODS = 1000  # a week of quarter hours has 672
_BASE = 100.0  # MVA, without a network
_ONLY_BUS = "bus_1"
Factors = dict[str, list[float]]  # by the uid of a load, and then by period


def network_case(
    source: Path, fleet_file: Path | None, sheet: Path | None, division: int | None, penalties: Penalties, notes: Notes
) -> CaseBuilder:
    """With no contingencies yet."""
    if (fleet_alone := ".json" in source.name.lower()) and fleet_file:
        raise InputError(f"{source}: a fleet is added to a network (.m, .mat or .raw), not to another fleet")
    fleet = read_fleet(fleet_file or source, notes) if fleet_alone or fleet_file else None
    grid, units = None if fleet_alone else read_grid(source, notes), [*fleet.thermal, *fleet.renewable] if fleet else []
    profile = read_profile(sheet, Targets.of(grid, units)) if sheet else None
    hours = DIVISION_HOURS[division] if division else _own_hours(profile, fleet)
    if len(hours) > MOST_PERIODS:
        counted = f"{sheet or fleet_file or source}: has {len(hours):,} periods"
        raise InputError(f"{counted}, but a case may have at most {MOST_PERIODS:,}; cut it into days or weeks")
    case = CaseBuilder(hours, grid.base if grid else _BASE)
    with reading(sheet or source):
        common, own = _load_factors(profile, grid, fleet, hours, notes) if profile else (None, {})
        available = {uid: each for (kind, uid), each in profile.parts.items() if kind == "generator"} if profile else {}
        by_period = {
            uid: _by_period(each.values, profile.hours if profile else None, hours) for uid, each in available.items()
        }
    with reading(source):
        _fill(case, grid, fleet, common, own, penalties, notes)
    for uid, each in available.items():
        limit_output(case, uid, by_period[uid], each.unit == "MW" if each.unit else None, notes)
    if division and not (profile or fleet):
        notes.assumed("the load is the same in every period")
    return case


def _load_factors(
    profile: Profile, grid: Grid | None, fleet: Fleet | None, hours: list[float], notes: Notes
) -> tuple[list[float] | None, Factors]:
    """Those of the total, and those of the loads that have a narrower column."""
    if profile.hours:
        lengths = " or ".join(f"{length:g}" for length in sorted(set(profile.hours)))
        notes.assumed(f"the profile's rows last {lengths} h, by its times")
    parts = {target: each for target, each in profile.parts.items() if target[0] != "generator"}
    usual, common, own = [usual_mw(grid, target) for target in parts], None, Factors()
    if idle := [" ".join(target) for target, mw in zip(parts, usual) if mw == 0]:
        raise InputError(f"{idle[0]} has no load in the network for its column to scale")
    factors = dict(zip(parts, load_factors(list(parts.values()), usual, notes)))
    for load in grid.loads if grid and parts else []:
        if region := next((region for region in regions_of(grid, load) if region in factors), None):  # type: ignore[arg-type]
            own[load["uid"]] = _by_period(factors[region], profile.hours, hours)
        elif not (profile.total or fleet):
            notes.assumed("a load with no column is the same in every period", load["uid"])
    if profile.total:
        (total,) = load_factors([profile.total], [grid.load if grid else max(fleet.demand) if fleet else 0.0], notes)
        notes.assumed(f"the profile scales every {'other ' * bool(parts)}load alike, real and reactive")
        common = _by_period(total, profile.hours, hours)
    return common, own


def hour_of_each(hours: list[float]) -> list[int]:
    """By period, the whole hours that have passed when it begins."""
    return [int(begin) for begin in np.cumsum(hours) - hours]


def _own_hours(loads: Profile | None, fleet: Fleet | None) -> list[float]:
    return (loads.hours or [1.0] * loads.rows) if loads else [1.0] * (len(fleet.demand) if fleet else 1)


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
    own: Factors,
    penalties: Penalties,
    notes: Notes,
) -> None:
    reserves, reach = [0.0] * case.periods, math.inf
    if grid:
        add_network(case, grid, notes)
    else:
        case.bus(_ONLY_BUS)
    if fleet:
        reserves = _add_fleet_and_demand(case, grid, fleet, factors, own, notes)
    elif grid:
        if not (grid.generators or any(load["p"] < 0 for load in grid.loads)):
            raise InputError("has no generator in service, so there is nothing to dispatch")
        chords = Chords.of(grid, max(map(max, (factors or [1.0], *own.values()))))
        add_loads(case, grid, factors or [1.0] * case.periods, notes, own)
        add_generators(case, grid, chords, notes)
        reach = chords.reach / case.base
    shortfall_price = set_penalties(case, penalties, reach, notes)
    if any(reserves):
        notes.assumed(f"the reserve is ramping reserve, whose shortfall costs {shortfall_price / case.base:g} $/MWh")
    # The official evaluator needs a zone of each kind.
    case.zone("system", case.network["bus"], shortfall_price, RAMPING_RESERVE_UP=reserves)
    case.zone("system_reactive", case.network["bus"], shortfall_price, reactive=True)


def _add_fleet_and_demand(
    case: CaseBuilder, grid: Grid | None, fleet: Fleet, factors: list[float] | None, own: Factors, notes: Notes
) -> list[float]:
    """Returns the reserve requirement."""
    if sum(case.hours) != len(fleet.demand) or max(case.hours) > 1:
        notes.assumed(f"each period takes the fleet's hour in which it begins, of {len(fleet.demand)} that repeat")
    clock = [hour % len(fleet.demand) for hour in hour_of_each(case.hours)]
    siting = on_grid(fleet, grid, notes) if grid else on_one_bus(fleet, _ONLY_BUS)
    add_fleet(case, fleet, siting, clock, notes)
    demand = [fleet.demand[hour] * siting.scale for hour in clock]
    if grid and grid.load > 0:
        add_loads(case, grid, factors or [total / grid.load for total in demand], notes, own)
        add_condensers(case, grid, notes)
    elif grid:
        raise InputError("a fleet's demand needs a network with loads, to say where it is drawn")
    else:
        demand = [factor * max(fleet.demand) for factor in factors] if factors else demand
        case.fixed_draw("demand", _ONLY_BUS, [total / case.base for total in demand], [0.0] * case.periods)
        # The official checker wants some reactive range in each zone. On one bus, the balance leaves it unused.
        case.timed[DEVICES][-1] |= {"q_lb": [-1.0] * case.periods, "q_ub": [1.0] * case.periods}
    return [fleet.reserves[hour] * siting.scale / case.base for hour in clock]
