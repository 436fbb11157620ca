"""On the PYTHONPATH of a run under test, this breaks one thing inside its processes, as FAULT says."""

import os
import sys
import time

FAULT, MARK = os.environ.get("FAULT"), os.environ.get("FAULT_MARK", "")


def broken_solver(real):
    def solve(problem, limits):
        if FAULT == "hang":
            with open(MARK, "a") as file:
                print(os.getpid(), file=file)
            time.sleep(1e4)
        if FAULT == "raise":
            raise RuntimeError("injected")
        if FAULT == "panic":
            raise type("PanicException", (BaseException,), {})("injected")
        if FAULT == "memory" and not os.path.exists(MARK):
            import resource

            open(MARK, "w").close()
            resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
            bytearray(8 << 30)
        if FAULT == "crash" and not os.path.exists(MARK):
            open(MARK, "w").close()
            os.kill(os.getpid(), 9)
        result = real(problem, limits)
        if FAULT == "nan":
            result.x[:] = float("nan")
        return result

    return solve


if FAULT and "goc3solve.runtime.worker" in sys.orig_argv:
    from goc3solve.solvers import interior_point

    interior_point.solve = broken_solver(interior_point.solve)
