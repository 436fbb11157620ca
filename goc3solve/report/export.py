"""From a solution to its prices, its tables and their files."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

from goc3solve.data.case import Case
from goc3solve.data.csv_text import csv_bytes
from goc3solve.data.errors import InputError
from goc3solve.data.files import make_folder, require_writable, write_outputs
from goc3solve.data.solution import Solution
from goc3solve.driver.nodal_prices import run_pricing
from goc3solve.report import matpower
from goc3solve.report.market_prices import MarketPrices
from goc3solve.report.tables import NAMES, Tables, make_tables
from goc3solve.runtime.log import Observer
from goc3solve.scoring.evaluate import broken_constraints


def prepare_folder(folder: Path, periods: int, *inputs: Path | None) -> None:
    """For the tables, and for MATPOWER files of so many `periods`."""
    make_folder(folder / matpower.FOLDER if periods else folder)
    for name in (*(f"{name}.csv" for name in NAMES), *map(matpower.file_name, range(periods))):
        require_writable(folder / name, *inputs)


def priced_tables(case: Case, solution: Solution, workers: int | None, observer: Observer) -> Tables:
    if broken := broken_constraints(case, solution, allow_switching=True):
        key, uid, period, _ = broken[0]
        raise InputError(f"an infeasible solution has no prices: '{uid}' breaks {key} in period {period}")
    return make_tables(case, solution, MarketPrices.of(case, run_pricing(case, solution, workers, observer)))


def write_tables(tables: Tables, folder: Path, others: Iterable[tuple[str, bytes]] = ()) -> None:
    files = chain(((f"{name}.csv", csv_bytes(columns)) for name, columns in tables.items()), others)
    write_outputs((folder / name, payload) for name, payload in files)
