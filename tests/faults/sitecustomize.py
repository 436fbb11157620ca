"""On the PYTHONPATH of a run under test, this breaks one thing inside its processes, as FAULT says."""

import os
import resource
import sys
import time

FAULT, MARK = os.environ.get("FAULT"), os.environ.get("FAULT_MARK", "")


def broken_solver(real):
    def solve(*given):
        if FAULT == "hang":
            with open(MARK, "a") as file:
                print(os.getpid(), file=file)
            time.sleep(1e4)
        if FAULT == "raise":
            raise RuntimeError("injected")
        if FAULT == "once" and not os.path.exists(MARK):
            open(MARK, "w").close()
            raise RuntimeError("injected")
        if FAULT == "panic":
            raise type("PanicException", (BaseException,), {})("injected")
        if FAULT == "memory" and not os.path.exists(MARK):
            open(MARK, "w").close()
            resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
            bytearray(8 << 30)
        if FAULT == "crash" and not os.path.exists(MARK):
            open(MARK, "w").close()
            os.kill(os.getpid(), 9)
        result = real(*given)
        if FAULT == "nan":
            result.x[:] = float("nan")
        return result

    return solve


def filling_disk(real, saves_left):
    def write(path, payload):
        if not next(saves_left, False):  # the write then fails halfway, as on a full disk
            resource.setrlimit(resource.RLIMIT_FSIZE, (len(payload) // 2, resource.RLIM_INFINITY))
        real(path, payload)

    return write


if FAULT and FAULT.startswith("disk"):
    from goc3solve.data import solution_file

    solution_file.write_atomically = filling_disk(solution_file.write_atomically, iter([True] * int(FAULT[-1])))
elif FAULT and "goc3solve.runtime.worker" in sys.orig_argv:
    from goc3solve.solvers.interior import method

    method.solve = broken_solver(method.solve)
