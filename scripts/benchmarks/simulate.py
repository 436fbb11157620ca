"""A run on any number of simulated workers, which takes one core for as long as they would all be busy.

python scripts/benchmarks/simulate.py CASE WORKERS TIMEOUT OUTPUT [Z_AT_WHICH_TO_STOP]
"""

import math
import os
import sys
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

from goc3solve.algorithms.policy import Settings
from goc3solve.algorithms.solve import Result, run_algorithm
from goc3solve.data.read_case import read_case
from goc3solve.runtime.deadline import Stopped, process_start
from goc3solve.runtime.log import Entry, Observer
from goc3solve.runtime.options import Options, default_log
from goc3solve.runtime.task import execute
from goc3solve.runtime.virtual_pool import VirtualPool


class _Goal(Observer):
    def __init__(self, z: float) -> None:
        self.z = z

    def record(self, entry: Entry) -> None:
        if entry.get("z", -math.inf) >= self.z:
            self.z = math.inf
            raise Stopped("interrupted")


def simulate(
    path: Path, workers: int, timeout: float, output: Path, began: float, goal: float = math.inf,
    settings: Settings | None = None,
) -> Result:  # fmt: skip
    case, options = read_case(path), Options(timeout, output=output, log=default_log(output))
    pool = VirtualPool(workers, partial(execute, case, options.backends))
    return run_algorithm(case, options, None, began, _Goal(goal), pool, settings)


if __name__ == "__main__":
    if len(sys.argv) not in (5, 6):
        sys.exit(__doc__)
    case, workers, timeout, output, goal, *_ = *sys.argv[1:], "inf"
    print(simulate(Path(case), int(workers), float(timeout), Path(output), process_start(), float(goal)).z)
