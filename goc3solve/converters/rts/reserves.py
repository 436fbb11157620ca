"""A folder's reserve products. Only ramping reserve can follow a series, so it stands for them all."""

import re
from dataclasses import dataclass
from pathlib import Path

from goc3solve.converters.notes import Notes
from goc3solve.converters.records import Record
from goc3solve.converters.rts.series import DayAheadSeries
from goc3solve.converters.rts.tables import table
from goc3solve.converters.table_file import normal, plain
from goc3solve.data.errors import InputError

# Egret's products, whose names give the direction and the area, with the seconds that RTS-GMLC allows them.
_NAMED = re.compile(r"((Spin|Reg|Flex)[_ ](Up|Down))(?:[_ ]R(.+))?", re.IGNORECASE)
_SECONDS = {"spin": 600.0, "reg": 300.0, "flex": 1200.0}


@dataclass(frozen=True, eq=False)
class Product:
    name: str
    direction: str  # up or down
    minutes: float
    areas: frozenset[str]
    categories: frozenset[str]  # plain; empty if any unit may hold it
    required: list[float]  # MW

    def admits(self, unit: Record, area: str) -> bool:
        kinds = {plain(unit.text(column, "")) for column in ("Category", "Unit Type")}
        return area in self.areas and (not self.categories or bool(self.categories & kinds))


def read_products(
    folder: Path, series: DayAheadSeries, areas: set[str], periods: int, scheduled: frozenset[str] | None, notes: Notes
) -> list[Product]:
    """As in Egret, a product with one of its names may have a series and no row."""
    rows: dict[str, Record | None] = {row.text("Reserve Product"): row for row in table(folder, "reserves.csv", notes)}
    listed = set(map(plain, rows))
    rows |= {name: None for name in series.objects("Reserve") if plain(name) not in listed and _NAMED.fullmatch(name)}
    products = []
    for name, row in rows.items():
        named = _NAMED.fullmatch(normal(name))
        if scheduled is not None and not scheduled & {plain(name), plain(named[1] if named else name.split("_R")[0])}:
            series.pass_over("Reserve", name)
            notes.dropped("reserves that simulation_objects.csv does not schedule a day ahead", name)
            continue
        required = series.of("Reserve", name, "Requirement") or [row.number("Requirement (MW)") if row else 0] * periods
        categories = frozenset(map(plain, row.listed("Eligible Device SubCategories") if row else []))
        within = _areas(f"{row.path}: line {row.line}" if row else f"{folder}: '{name}'", row, named, areas)
        products.append(Product(name, *_direction_and_minutes(row, named), within, categories, required))
        notes.approximated(
            "reserves add up to one ramping reserve each way, with the longest of their timeframes", name
        )
    return products


def _direction_and_minutes(row: Record | None, named: re.Match[str] | None) -> tuple[str, float]:
    direction, seconds = (named[3], _SECONDS[named[2].lower()]) if named else (None, None)
    if row:
        direction, seconds = row.text("Direction", direction), row.number("Timeframe (sec)", seconds)
        if direction.lower() not in ("up", "down"):
            raise row.error(f"'Direction' is {direction!r}, not Up or Down")
    assert direction and seconds is not None
    return direction.lower(), seconds / 60


def _areas(place: str, row: Record | None, named: re.Match[str] | None, areas: set[str]) -> frozenset[str]:
    spelt, given = {plain(area): area for area in areas}, row.listed("Eligible Regions") if row else []
    given = given or ([named[4]] if named and named[4] else [])
    if unknown := [area for area in given if plain(area) not in spelt]:
        raise InputError(f"{place}: no bus is in the area {unknown[0]}")
    return frozenset([spelt[plain(area)] for area in given] or areas)
