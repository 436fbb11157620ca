"""Day after day, each planned with a look ahead, of which the first 24 hours are kept."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from goc3solve.algorithms.guided import rolled
from goc3solve.converters.conversion import Request, convert
from goc3solve.data.case import Case
from goc3solve.data.csv_text import csv_bytes
from goc3solve.data.errors import InputError
from goc3solve.data.files import lock_folder, make_folder, read_json, write_output, write_outputs
from goc3solve.data.fingerprint import identity
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import labelled, read_solution
from goc3solve.driver.nodal_prices import run_pricing
from goc3solve.driver.preflight import require_schedules
from goc3solve.driver.solve import run_algorithm
from goc3solve.driver.start import sound_start
from goc3solve.report.days import DAY, Day, day_figures, days_table
from goc3solve.report.market_prices import MarketPrices
from goc3solve.report.tables import Table
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.earlier import digest
from goc3solve.runtime.log import Observer
from goc3solve.runtime.options import Options, default_log

FORMAT_VERSION = 1
TABLE, PAGE = "days.csv", "days.html"
_CASE, _SOLUTION, _RECORD = "case.json", "solution.json", "day.json"
_OPTIONS = "timeout", "work_limit", "seed", "cost_gap"  # a finished day is solved again if one has changed
_SOLVING = 0.85  # of a day's time; its prices get the rest


@dataclass(frozen=True)
class Simulation:
    days: Table  # the columns of days.csv
    resumed: int  # how many days were finished before
    notes: tuple[str, ...]  # of the first day's conversion


def run_days(
    request: Request, first: datetime, days: int, folder: Path, options: Options, say: Callable[[str], None]
) -> Simulation:
    """`request` has the hours of one day with its look ahead."""
    from goc3solve.report.days_page import render_days  # matplotlib loads only for a page

    dates = [first + timedelta(days=k) for k in range(days)]
    notes = convert(request).notes
    convert(replace(request, start=dates[-1]))  # the series must last, which is best known before any day is solved
    earlier: tuple[Case, Solution] | None = None
    done, resumed = list[Day](), 0
    with lock_folder(folder, "simulation"):
        for date in dates:
            began, name = time.monotonic(), f"{date:%Y-%m-%d}"
            case, place = convert(replace(request, start=date, after=earlier)).case, folder / name
            inputs = {"case": identity(case)["case"]} | {key: vars(options)[key] for key in _OPTIONS}
            finished = _finished(place, inputs)
            if finished is None:
                say(f"[{len(done) + 1}/{days}] {name}: solving")
            day = finished or _plan_day(case, earlier, place, inputs, options, began)
            done, resumed = [*done, day], resumed + bool(finished)
            earlier = case, labelled(case, read_solution(case, place / _SOLUTION))
            say(f"[{len(done)}/{days}] {name}: spend {day['spend']:z,.2f}{' (finished before)' * bool(finished)}")
            if finished is None or len(done) == days:
                page = render_days(request.source.resolve().name, done).encode(errors="replace")
                write_outputs([(folder / TABLE, csv_bytes(days_table(done))), (folder / PAGE, page)])
    return Simulation(days_table(done), resumed, notes)


def _finished(place: Path, inputs: dict[str, Any]) -> Day | None:
    """A day counts if it came from these inputs, and its solution is still the one that it describes."""
    record = None
    with contextlib.suppress(InputError, OSError):
        record, solution = read_json(place / _RECORD), digest(place / _SOLUTION)
        if isinstance(record, dict) and record.get("inputs") == inputs and record.get("solution") == solution:
            return dict(record["day"])
    if isinstance(record, dict) and record.get("format", 0) > FORMAT_VERSION:
        raise InputError(f"{place / _RECORD}: was written by a newer goc3solve; upgrade to resume")
    return None


def _plan_day(
    case: Case, earlier: tuple[Case, Solution] | None, place: Path, inputs: dict[str, Any], options: Options,
    began: float,
) -> Day:  # fmt: skip
    require_schedules(case)
    make_folder(place)
    write_output(place / _CASE, case.source)
    output = place / _SOLUTION
    solving = replace(options, timeout=_SOLVING * options.timeout, output=output, log=default_log(output))
    result = run_algorithm(case, solving, earlier and _shifted(case, *earlier), began, Observer(), rolled)
    if result.reason == "interrupted" or result.solution is None or "optimised" in result.notes:
        raise Stopped(result.reason)
    if "not written" in result.notes:
        raise Stopped(f"not written: {result.notes['not written']}")
    prices = MarketPrices.of(case, run_pricing(case, result.solution, options.workers, Observer()))
    day = {"date": place.name} | day_figures(case, result.solution, prices) | {"cost_gap": result.cost_gap}
    record = {"format": FORMAT_VERSION, "inputs": inputs, "solution": digest(output), "day": day}
    write_output(place / _RECORD, orjson.dumps(record))
    return day


def _shifted(case: Case, earlier: Case, plan: Solution) -> Solution | None:
    """The earlier plan for the hours that the two days share. Each later hour copies the same hour a day before."""
    if earlier.periods == DAY:
        return None
    hours = np.arange(case.periods)
    return sound_start(
        case, labelled(earlier, plan.during(np.where(hours + DAY < earlier.periods, hours + DAY, hours)))
    )
