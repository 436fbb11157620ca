"""`goc3solve bound`."""

from pathlib import Path
from typing import Any

from goc3solve.cli.progress import progress
from goc3solve.cli.solve import load, take_backends
from goc3solve.cli.text import echo_json, echo_table, gap_text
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
    options = Options(time_limit(timeout, None), workers=workers, backends=take_backends(settings))
    problem, given, options = load(case, solution, options, began, None, timeout)
    from goc3solve.algorithms.prove import run_bound
    from goc3solve.scoring.evaluate import evaluate, spend
    from goc3solve.scoring.gaps import cost_gap, relative_gap

    scored = None if given is None else evaluate(problem, given)
    with progress(quiet, began + options.timeout) as observer:
        result = run_bound(problem, options, method, given if scored and scored.feasible else None, began, observer)
    facts: dict[str, Any] = vars(result) | {"covers": "initial topology"}
    rows = {"bound": f"{result.bound:.6f}", "covers": "solutions that keep the initial topology", "method": method}
    if given is not None and scored is not None:
        covered = scored.feasible and not given.switched(problem)
        facts |= {
            "z": scored.z,
            "spend": spend(scored),
            "feasible": scored.feasible,
            "gap": relative_gap(result.bound, scored.z) if covered else None,
            "cost_gap": cost_gap(result.bound, scored) if covered else None,
        }
        rows |= {"z": f"{scored.z:.6f}" + ("" if scored.feasible else " (infeasible)"), "gap": gap_text(facts["gap"])}
        rows["spend"] = f"{spend(scored):z.2f}"
        rows["cost_gap"] = gap_text(facts["cost_gap"])
    if as_json:
        echo_json(facts)
    else:
        echo_table(rows | {"seconds": f"{result.seconds:.1f}"})
    return 0
