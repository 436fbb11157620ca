"""What simulation_objects.csv says of the day ahead."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Self

from goc3solve.converters.records import locate, read_records
from goc3solve.converters.table_file import plain

_DAY = 86_400  # seconds


@dataclass(frozen=True)
class DayAhead:
    resolution: timedelta | None = None  # of a numbered period
    products: frozenset[str] | None = None  # the reserves that are scheduled, by their plain names; None for all

    @classmethod
    def of(cls, folder: Path) -> Self:
        path = locate(folder, "simulation_objects.csv")
        rows = {plain(each.row.cells[0]): each for each in read_records(path, "DAY_AHEAD")} if path else {}
        resolution = products = None
        if row := rows.get("periodresolution"):
            if (seconds := row.number("DAY_AHEAD")) < 60 or _DAY % seconds:
                raise row.error(f"a period of {seconds:g} seconds is under a minute, or does not divide a day")
            resolution = timedelta(seconds=seconds)
        if row := rows.get("reserveproducts"):
            products = frozenset(map(plain, row.listed("DAY_AHEAD")))
        return cls(resolution, products)
