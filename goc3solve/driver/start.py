"""A user's start, matched to the case by uid. It may come from a case with more equipment or less."""

import logging
from pathlib import Path

from goc3solve.data.case import Case
from goc3solve.data.solution import Solution
from goc3solve.data.solution_file import matched_leniently, read_leniently
from goc3solve.subsolvers.first_solution import blank_solution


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
