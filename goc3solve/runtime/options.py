"""What a user can choose about a run. Importing this is cheap."""

from dataclasses import dataclass, field
from pathlib import Path

from goc3solve.solvers.choices import Backends

ALGORITHMS = ("anytime", "tailored", "basic")
BOUND_METHODS = ("coupled", "periods")
RAMP_INTERVALS = ("lp-with-cuts", "lp", "half-slack", "volume", "zero")


@dataclass(frozen=True)
class Experiment:
    """The paper's variations on `tailored`."""

    ramp_intervals: str = RAMP_INTERVALS[0]
    energy_restriction: bool = True
    contingency_resolve: bool = True


@dataclass(frozen=True)
class Options:
    timeout: float
    algorithm: str = "anytime"
    output: Path | None = None
    log: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    allow_switching: bool = False
    gap: float | None = None
    backends: Backends = field(default_factory=Backends)
    experiment: Experiment = field(default_factory=Experiment)
    cost_gap: float | None = None
    seed: int = 0
    work_limit: float | None = None

    @property
    def proving(self) -> bool:
        return self.gap is not None or self.cost_gap is not None


def default_log(output: Path) -> Path:
    return output.with_name(output.name.removesuffix(".gz").removesuffix(".json") + ".log.jsonl")
