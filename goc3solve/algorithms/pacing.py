"""The paper's penalty schedule, fitted to what is left of the run."""

from collections.abc import Iterator
from dataclasses import dataclass

from goc3solve import work
from goc3solve.search.scheduler import Scheduler
from goc3solve.work import Budget

LAST_RHO = 1e9
_ITERATIONS = 10


@dataclass(frozen=True)
class Pace:
    """By the timing log. `first_block` is that block's stage there."""

    scheduler: Scheduler
    first_block: str

    @property
    def budget(self) -> Budget:
        """Up to the work limit if there is one. Else the seconds that are left, at the last iteration's speed."""
        scheduler = self.scheduler
        if scheduler.work_limit < work.UNLIMITED.end:
            return Budget(work.now(), scheduler.work_limit)
        spans, seconds = (sum(self._last(key)) for key in ("span", "seconds"))
        return Budget.of(scheduler.seconds_left() * (spans / seconds if seconds else 1.0))

    def iterations_that_fit(self, final_cost: float) -> int:
        """`final_cost` times the first block's work is held back for the final solves."""
        periods, devices = self._last("span")
        return max(int((self.budget.left - final_cost * periods) / max(periods + devices, 1e-3)), 0)

    def penalties(self, final_cost: float) -> Iterator[float]:
        """rho = 1 and then even steps in log scale up to 1e9, in ten iterations or in as many as fit."""
        rho = 1.0
        yield rho
        for done in range(1, _ITERATIONS):
            if not self.iterations_that_fit(0.0):  # a last iteration would leave the final solves nothing
                return
            remaining = max(min(self.iterations_that_fit(final_cost), _ITERATIONS - done), 1)
            rho = LAST_RHO if remaining == 1 else float(f"{rho * (LAST_RHO / rho) ** (1 / remaining):.9g}")
            yield rho
            if remaining == 1:
                return

    def _last(self, key: str) -> list[float]:
        return [(self.scheduler.log.last(stage) or {}).get(key, 0.0) for stage in (self.first_block, "commitment")]
