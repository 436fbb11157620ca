"""A user's start, matched to the case by uid. It may come from a case with more equipment or less."""

import logging
import math
from dataclasses import replace
from pathlib import Path

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import matched_leniently, read_leniently
from goc3solve.scoring.evaluate import broken_constraints
from goc3solve.search.workers import Alone, Context
from goc3solve.solvers.choices import Backends
from goc3solve.subsolvers.first_solution import blank_solution, mended_start


def fitted_start(case: Case, start: Solution | str | Path) -> Solution:
    """What it lacks begins at rest, and is repaired with everything else."""
    blank = blank_solution(case)
    solution, added = (
        matched_leniently(case, start, blank) if isinstance(start, Solution) else read_leniently(case, start, blank)
    )
    if added:
        more = f" and {len(added) - 1} more" * (len(added) > 1)
        logging.getLogger("goc3solve").warning("the start has nothing for '%s'%s", added[0], more)
    return solution


def sound_start(case: Case, start: Solution) -> Solution:
    """A plan of a like case, made feasible for this one. That is expected to take repairs, so nothing is said."""
    solution, workers = (
        matched_leniently(case, start, blank_solution(case))[0],
        Alone(Context(case, Backends(), math.inf)),
    )
    solution = replace(solution, closed=blank_solution(case).closed)
    broken = {violation.key for violation in broken_constraints(case, solution, allow_switching=False)}
    return mended_start(case, workers, solution, broken) if broken else solution
