"""One whole run: a first feasible file, the chosen algorithm, and an orderly end whatever happens."""

from dataclasses import dataclass

from goc3solve.algorithms.anytime import anytime
from goc3solve.algorithms.basic import basic
from goc3solve.algorithms.tailored import tailored
from goc3solve.data.case import Case
from goc3solve.data.errors import InputError
from goc3solve.data.solution import Solution
from goc3solve.runtime.deadline import Stopped
from goc3solve.runtime.log import FORMAT_VERSION, Observer
from goc3solve.runtime.options import Options
from goc3solve.runtime.run import Run
from goc3solve.stages.first import save_first_solution

_ALGORITHMS = {"anytime": anytime, "tailored": tailored, "basic": basic}


@dataclass(frozen=True)
class Result:
    """`solution` is feasible, or None if there was no time to find one. `z` is None if it could not be scored in time."""

    solution: Solution | None
    z: float | None
    seconds: float
    reason: str
    bound: float | None = None
    gap: float | None = None
    switched: int = 0
    switching_gain: float = 0.0

    @property
    def feasible(self) -> bool:
        return self.solution is not None


def run_algorithm(case: Case, options: Options, start: Solution | None, began: float, observer: Observer) -> Result:
    with Run(case, options, began, observer) as run:
        size = {"buses": len(case.buses), "devices": len(case.devices), "periods": case.periods}
        run.log.write("start", format=FORMAT_VERSION, algorithm=options.algorithm, timeout=options.timeout, workers=run.pool.size, **size)
        try:
            save_first_solution(run, start)
            reason = _ALGORITHMS[options.algorithm](run)
        except (Stopped, KeyboardInterrupt) as stop:
            reason = str(stop) or "interrupted"
        except InputError:
            raise
        except Exception as error:  # the file on disk is still good, and it is what the user came for
            reason = f"internal error: {error!r}"
            run.log.warn(reason)
        return _conclude(run, reason)


def _conclude(run: Run, reason: str) -> Result:
    run.finish()
    solution, plan = run.best.saved, run.best.saved_plan
    facts = {"z": plan and plan.z, "reason": reason}
    run.log.write("end", feasible=solution is not None, final_z=facts["z"], reason=reason)
    return Result(solution, seconds=run.deadline.elapsed, **facts)
