"""Cut the horizon into windows that can be solved side by side without breaking a ramp or an energy limit."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, scaled
from goc3solve.data.solution import Solution
from goc3solve.formulation.energy import EnergyLimits
from goc3solve.formulation.timing import Commitment
from goc3solve.scoring.plan import Plan
from goc3solve.search.proposal import Solved
from goc3solve.security.pool import KnownLimits, LimitPool

_BUS_PERIODS = 12_000  # the most that one window's model may hold
_FEW_BUS_PERIODS = 2000  # a smaller model takes longer to set up than to solve
_TIGHT = 0.05  # a ramp or an energy limit with less slack than this share links its periods


@dataclass(frozen=True)
class Window:
    """All that a worker needs for a run of periods. The commitment's power range is narrowed at the window's ends."""

    periods: slice
    start: Solution
    commitment: Commitment
    energy: EnergyLimits
    limits: KnownLimits
    duals: tuple[Duals, ...]
    balanced: bool = False  # whether its start is a power flow, which beats any other period's as a warm start


def longest_window(case: Case, bus_periods: int = _BUS_PERIODS) -> int:
    return int(np.clip(bus_periods // max(len(case.buses), len(case.devices)), 1, case.periods))


def tied_periods(case: Case, commitment: Commitment, power: Floats) -> Bools:
    """Whether a ramp or an energy limit ties each period to the next."""
    rise_slack, fall_slack = ramp_slack(case, commitment, power)
    movable = commitment.upper > commitment.lower
    tight = (rise_slack <= _TIGHT * commitment.rise) | (fall_slack <= _TIGHT * commitment.fall)
    energy = EnergyLimits.of(case)
    counted = energy.select(energy.excess(power) >= -_TIGHT * abs(energy.limit)).ties(case.periods)
    return (tight[1:] & movable[1:] & movable[:-1]).any(axis=1) | counted


def shortest_window(case: Case) -> int:
    return longest_window(case, _FEW_BUS_PERIODS)


def is_large(case: Case) -> bool:
    """Whether one period is enough for a task."""
    return shortest_window(case) == 1


def split(case: Case, commitment: Commitment, power: Floats, longest: int, rng: np.random.Generator) -> list[slice]:
    """Runs of periods that ramps or energy limits tie together, cut to length at places that vary from call to call.

    On a small grid short runs are joined, which costs less than solving them apart and leaves them their whole ramps.
    """
    linked = tied_periods(case, commitment, power)
    cuts = [0]
    for first, last in pairwise([0, *(1 + np.flatnonzero(~linked)).tolist(), case.periods]):
        if last - first > longest:
            cuts += range(first + int(rng.integers((longest + 1) // 2, longest + 1)), last, longest)
        cuts.append(last)
    kept, most = [0], min(longest, shortest_window(case))
    for cut, following in pairwise(cuts[1:]):
        if following - kept[-1] > most:
            kept.append(cut)
    return [slice(first, last) for first, last in pairwise([*kept, case.periods])]


def ramp_slack(case: Case, commitment: Commitment, power: Floats) -> tuple[Floats, Floats]:
    """How much further power could rise, and fall, into each period."""
    change = np.diff(power, axis=0, prepend=case.devices.initial_p[None])
    return np.maximum(commitment.rise - change, 0), np.maximum(commitment.fall + change, 0)


def share_ramps(case: Case, commitment: Commitment, power: Floats, runs: list[slice]) -> Commitment:
    """At each cut, both sides get half of the ramp slack, and whatever the other side has no room to use."""
    above, below = np.maximum(commitment.upper - power, 0), np.maximum(power - commitment.lower, 0)
    up, down = above.copy(), below.copy()
    rise_slack, fall_slack = ramp_slack(case, commitment, power)
    up[0], down[0] = np.minimum(up[0], rise_slack[0]), np.minimum(down[0], fall_slack[0])
    t = np.array(sorted({end for run in runs for end in (run.start, run.stop)} - {0, case.periods}), int)
    for slack, later, earlier, later_room, earlier_room in (
        (rise_slack[t], up, down, above[t], below[t - 1]),
        (fall_slack[t], down, up, below[t], above[t - 1]),
    ):
        later[t] = np.minimum(later[t], np.maximum(slack / 2, slack - earlier_room))
        earlier[t - 1] = np.minimum(earlier[t - 1], np.maximum(slack / 2, slack - later_room))
    return replace(commitment, lower=power - down, upper=power + up)


def make_windows(
    case: Case,
    solution: Solution,
    narrowed: Commitment,
    runs: list[slice],
    known: Plan | None,
    energy_limits: bool = True,
    pool: LimitPool | None = None,
) -> list[Window]:
    """`known` gives the duals for a warm start, and the `pool` the limits that have mattered."""
    energy = EnergyLimits.of(case).select(slice(None if energy_limits else 0))
    power = solution.p_on + narrowed.trajectory
    duals = known.duals if known else ({},) * case.periods
    return [
        Window(
            run, solution.during(run), narrowed.during(run), energy.share(run, power, solution.reserves),
            pool.during(run) if pool else KnownLimits.none(case, run.stop - run.start), duals[run],
        )
        for run in runs
    ]  # fmt: skip


def borrowing(case: Case, window: Window, period: int, start: Solved) -> Window:
    """With the network, the reactive power and the duals of a solve that begins in another `period`."""
    end, hours = 0 if period >= window.periods.start else len(start.duals) - 1, case.hours
    duals = tuple(scaled(start.duals[end], length / hours[period + end]) for length in hours[window.periods])
    own = {name: getattr(window.start, name) for name in ("on", "closed", "p_on", "reserves")}
    return replace(window, start=replace(start.solution.during(np.full(len(duals), end)), **own), duals=duals)
