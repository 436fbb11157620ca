"""`goc3solve bound`."""

from pathlib import Path
from typing import Any

from goc3solve.cli.progress import progress
from goc3solve.cli.solve import load, take_backends
from goc3solve.cli.text import echo_json, echo_table, gap_text
from goc3solve.data.errors import InputError
from goc3solve.runtime.deadline import process_start, time_limit
from goc3solve.runtime.options import Options


def bound_command(
    case: Path,
    method: str,
    timeout: float | None,
    solution: Path | None,
    workers: int | None,
    quiet: bool,
    as_json: bool,
    **settings: Any,
) -> int:
    began = process_start()
    backends = take_backends(settings)
    if settings["cost_gap"] is not None and solution is None:
        raise InputError("--cost-gap needs --solution")
    options = Options(time_limit(timeout, None), workers=workers, backends=backends, **settings)
    problem, given, options = load(case, solution, options, began, None, timeout)
    from goc3solve.driver.prove import run_bound

    with progress(quiet, began + options.timeout) as observer:
        result = run_bound(problem, options, method, given, began, observer)
    facts = {key: value for key, value in vars(result).items() if given or value is not None}
    rows = {"bound": f"{result.bound:.6f}", "covers": "solutions that keep the initial topology", "method": method}
    if given:
        rows |= {"z": f"{result.z:.6f}" + ("" if result.feasible else " (infeasible)"), "gap": gap_text(result.gap)}
        rows |= {"spend": f"{result.spend:z.2f}", "cost_gap": gap_text(result.cost_gap)}
    if as_json:
        echo_json(facts | {"covers": "initial topology"})
    else:
        echo_table(rows | {"seconds": f"{result.seconds:.1f}"})
    return 0
