"""From a user's files to a case that is known to be readable."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import orjson

from goc3solve.converters.carry_over import carry_over, forbid_sudden_stops
from goc3solve.converters.contingencies import add_contingencies, add_listed_contingencies, drop_splitting_contingencies
from goc3solve.converters.network_case import MOST_PERIODS, network_case
from goc3solve.converters.notes import Notes
from goc3solve.converters.penalties import Penalties
from goc3solve.converters.rts.folder import folder_case
from goc3solve.data.case import DIVISION_HOURS, Case
from goc3solve.data.document import CaseBuilder
from goc3solve.data.errors import InputError
from goc3solve.data.files import reading
from goc3solve.data.read_case import held_case
from goc3solve.data.solution import Solution

_DAY = 24


@dataclass(frozen=True)
class Conversion:
    """`notes` say what was assumed, approximated or dropped."""

    case: Case
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Request:
    source: Path  # a folder, a network, or a fleet if its name says JSON
    fleet: Path | None
    profile: Path | None
    division: int | None
    penalties: Penalties
    contingencies: str | Path | None
    start: str | date | None
    hours: int | None
    after: tuple[Case, Solution] | None
    carbon_price: float = 0.0  # $ a tonne
    edit: Callable[[Case], Case] | None = None  # made before the state is carried over


def convert(request: Request) -> Conversion:
    source, notes = request.source, Notes()
    if source.is_dir():
        case = _from_folder(request, notes)
    elif request.carbon_price:
        raise InputError(f"{source}: is no folder, so it has no emission rates for a carbon price")
    elif request.start is not None or request.hours is not None:
        raise InputError(f"{source}: is no folder, so it has no dates for --from and --hours; give a --profile")
    else:
        case = network_case(source, request.fleet, request.profile, request.division, request.penalties, notes)
    chosen = request.contingencies or ("all" if request.division or source.is_dir() else "none")
    if chosen == "all":
        add_contingencies(case)
    elif chosen != "none":
        add_listed_contingencies(case, Path(chosen))
    document = case.document
    if request.edit:
        drop_splitting_contingencies(document, notes)
        if not isinstance(edited := request.edit(held_case(document)), Case):
            raise InputError("edit: must return a case")
        document = orjson.loads(edited.source)
    if request.after:
        carry_over(document, *request.after, _last_period(request.after[0], case, notes), notes)
    forbid_sudden_stops(document)
    drop_splitting_contingencies(document, notes)
    with reading(source):
        return Conversion(held_case(document), notes.lines())


def _from_folder(request: Request, notes: Notes) -> CaseBuilder:
    count, division = _DAY if request.hours is None else request.hours, request.division
    if request.fleet or request.profile:
        raise InputError(f"{request.source}: a folder has its own units and loads, so it takes no fleet or profile")
    if isinstance(count, bool) or not (isinstance(count, int) and 0 < count <= MOST_PERIODS):
        raise InputError(f"hours: {count!r} is not a whole number from 1 to {MOST_PERIODS:,}")
    if isinstance(price := request.carbon_price, bool) or not (
        isinstance(price, int | float) and 0 <= price < math.inf
    ):
        raise InputError(f"carbon_price: {price!r} is not a number of at least 0")
    hours = DIVISION_HOURS[division] if division else [1.0] * count
    if request.hours not in (None, sum(hours)):
        raise InputError(f"hours: division {division} has {sum(hours):g}, not {count}")
    start = moment(request.start) or (_stamp(request.after[0], "stop") if request.after else None)
    return folder_case(request.source, start, hours, request.penalties, bool(request.after), price, notes)


def _last_period(earlier: Case, case: CaseBuilder, notes: Notes) -> int:
    """The earlier case's period that ends where this one begins. What follows it was only a look ahead."""
    began, start = _stamp(earlier, "start"), moment(case.network["general"].get("timestamp_start"))
    if began is None or start is None:
        return earlier.periods - 1
    if began.tzinfo is None or start.tzinfo is None:
        began, start = began.replace(tzinfo=None), start.replace(tzinfo=None)
    hours = (start - began) / timedelta(hours=1)
    if len(ending := np.flatnonzero(np.isclose(earlier.ends, hours))):
        return int(ending[0])
    if 0 < hours < earlier.ends[-1]:
        raise InputError(f"from: {start:%Y-%m-%d %H:%M} lies within a period of the earlier case")
    ended = began + timedelta(hours=earlier.ends[-1])
    notes.assumed(f"the case follows the earlier one, though that ends at {ended:%Y-%m-%d %H:%M}")
    return earlier.periods - 1


def moment(given: str | date | None) -> datetime | None:
    try:
        return None if given is None else datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise InputError(
            f"from: {given!r} is not a date such as 2020-07-06, or a time such as 2020-07-06T13:00"
        ) from None


def _stamp(case: Case, end: str) -> datetime | None:
    return moment(orjson.loads(case.source)["network"]["general"].get(f"timestamp_{end}") if case.source else None)
