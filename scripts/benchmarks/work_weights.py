"""Fits the weights of the work clock to measured times, and prints them as the members of `work.Step`.

python scripts/benchmarks/work_weights.py record SAMPLES.npz CASE WORK [NAME=JSON ...]    # with options of the solve
python scripts/benchmarks/work_weights.py fit SAMPLES.npz ...
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import nnls
from simulate import simulate

from goc3solve import work
from goc3solve.runtime import task
from goc3solve.search import scheduler
from goc3solve.work import Step

_STEPS = list(Step)
_WARM_UP = Path(__file__).resolve().parents[2] / "cases/congested_valley.json"
_SHORTEST = 0.05  # seconds of the main process in one sample


class _Meter:
    """A sample is a task, or a stretch of the main process: each step's calls and items, and then its seconds."""

    def __init__(self) -> None:
        self.samples, self.names = list[np.ndarray](), list[str]()
        self._sample, self._since = np.zeros(2 * len(_STEPS) + 1), time.process_time()
        self._cost, self._execute, self._step = work.cost, task.execute, scheduler.Scheduler._step

    def cost(self, step: Step, items: float) -> float:
        self._sample[2 * _STEPS.index(step) :][:2] += 1, items
        return self._cost(step, items)

    def execute(self, shared: task.Shared, call: task.Call) -> task.Reply:
        outer = self._close()
        reply = self._execute(shared, call)
        self._keep(call.function.__name__)
        self._sample = outer
        return reply

    def step(self, *arguments: Any) -> bool:
        if self._sample[-1] + time.process_time() - self._since > _SHORTEST:
            self._keep("main process")
        return self._step(*arguments)

    def _close(self) -> np.ndarray:
        sample, now = self._sample, time.process_time()
        sample[-1] += now - self._since
        self._sample, self._since = 0 * sample, now
        return sample

    def _keep(self, name: str) -> None:
        self.samples.append(self._close())
        self.names.append(name)


def record(samples: str, case: str, limit: str, *options: str) -> None:
    chosen = {name: json.loads(value) for name, _, value in (option.partition("=") for option in options)}
    with tempfile.TemporaryDirectory() as folder:
        simulate(_WARM_UP, output := Path(folder) / "solution.json", work_limit=1.5)
        meter = _Meter()
        with (
            patch.object(work, "cost", meter.cost),
            patch.object(task, "execute", meter.execute),
            patch.object(scheduler, "execute", meter.execute),
            patch.object(scheduler.Scheduler, "_step", lambda *arguments: meter.step(*arguments)),
        ):
            simulate(Path(case), output, work_limit=float(limit), **chosen)
    np.savez(samples, samples=meter.samples[1:], names=meter.names[1:])  # the first holds the reading of the case


def fit(*files: str) -> None:
    """A step that no sample took keeps its weights. Then, by kind of sample, the work over the seconds."""
    records = [np.load(file) for file in files]
    samples = np.vstack([each["samples"] for each in records])
    counts, seconds, weights = samples[:, :-1], samples[:, -1], np.ravel([step.value for step in _STEPS])
    size, scale = np.linalg.norm(counts, axis=0), 1 / np.sqrt(seconds + _SHORTEST)
    taken = size > 0
    weights[taken] = nnls(counts[:, taken] / size[taken] * scale[:, None], seconds * scale)[0] / size[taken]
    for step, (each_call, each_item) in zip(_STEPS, weights.reshape(-1, 2)):
        print(f"{step.name} = {each_call:.2g}, {each_item:.2g}")
    for file, each in zip(files, records):
        for name in np.unique(each["names"]):
            own = each["samples"][each["names"] == name]
            if (total := own[:, -1].sum()) > 1:
                fitted = own[:, :-1] @ weights
                print(
                    f"{file} {name}: {total:.1f} s, {fitted.sum() / total:.2f}, "
                    f"off by {abs(fitted - own[:, -1]).sum() / total:.0%}"
                )


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("record", "fit"):
        sys.exit(__doc__)
    (record if sys.argv[1] == "record" else fit)(*sys.argv[2:])
