"""The limits that a solve carries. Most never bind, so each joins only once it is nearly or really broken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints, largest, pack, rank_within
from goc3solve.data.case import Case
from goc3solve.data.outage_pairs import OutagePairs
from goc3solve.dispatch.windows import Window
from goc3solve.formulation.rows import Duals, Rows, keyed_dual
from goc3solve.runtime.task import Context

Found = TypeVar("Found")
NEARLY = 0.9  # of a limit: from here on it is carried, since the next solve may reach it
_MOST_SOLVES = 10  # of one model, each with more limits
_BROKEN = 1e-6
_PLENTY = 2.0  # times its requirements: a zone with so much in free reserves is left out
_NEAR_PAIR = 0.03  # of the emergency rating
_PAIRS, _BUSES_PER_PAIR = 200, 8  # per period and addition: a fixed number, and more on a larger grid
_BUSES_PER_SPARE = 40  # so many branches and pairs that are not near cost a solve little, and may save a second one
_FAR = 0.7  # of a rating


@dataclass(frozen=True)
class Readings:
    """How hard a point presses on each kind of limit."""

    flows: Floats  # (end, period, branch)
    power: Floats  # (period, device)
    pairs: OutagePairs  # with their excess at this point; later readings may add more at the end
    cover: Floats | None = None  # (period, zone): reserves over their requirements


@dataclass(frozen=True)
class Watch:
    """Masks of the limits in the model."""

    branches: Bools  # (period, branch)
    ramps: Bools  # (period, device)
    energy: Bools
    pairs: Bools
    zones: Bools  # (period, zone), with the active ones first

    @classmethod
    def nothing(cls, case: Case, window: Window) -> Self:
        count = len(window.duals)
        shapes = (count, len(case.branches)), (count, len(case.devices)), len(window.energy.key), len(window.pairs)
        zones = count, len(case.active_zones) + len(case.reactive_zones)
        return cls(*(np.zeros(shape, bool) for shape in (*shapes, zones)))

    @classmethod
    def of_branches(cls, branches: Bools) -> Self:
        none = np.zeros(0, bool)
        return cls(branches, none, none, none, none)

    def widened(self, case: Case, at: Readings, window: Window | None) -> tuple[Self, bool]:
        """Add what is nearly broken at a point, and say whether anything outside the model was really broken.

        Without a `window`, nothing links the periods.
        """
        watch, overloaded = self._with_branches(case, at.flows)
        watch, insecure = watch._with_pairs(case, at.pairs, _pairs_carried(window.duals) if window else 0)
        watch, unlinked = watch.with_links(window, at.power) if window else (watch, False)
        watch, short = (watch, False) if at.cover is None else watch._with_zones(at.cover)
        return watch, overloaded or insecure or unlinked or short

    def without_flow_limits(self) -> Self:
        return replace(self, branches=np.zeros_like(self.branches), pairs=np.zeros_like(self.pairs))

    def _with_zones(self, cover: Floats) -> tuple[Self, bool]:
        return replace(self, zones=self.zones | (cover < _PLENTY)), bool((cover[~self.zones] < 1).any())

    def _with_branches(self, case: Case, flows: Floats) -> tuple[Self, bool]:
        apparent, rating = np.hypot(flows[::2], flows[1::2]).max(axis=0), case.branches.rating
        broken = (apparent > rating + _BROKEN) & ~self.branches
        loading, spare = apparent / np.maximum(rating, _BROKEN), len(case.buses) // _BUSES_PER_SPARE
        fullest = np.sort(loading, axis=1)[:, ::-1][:, spare : spare + 1].max(axis=1, initial=0, keepdims=True)
        near = loading > np.clip(fullest, _FAR, NEARLY)
        return replace(self, branches=self.branches | near), bool(broken.any())

    def _with_pairs(self, case: Case, pairs: OutagePairs, before: int = 0) -> tuple[Self, bool]:
        """A period may at once have as many as it had `before`. With fewer, a solve strays from its start."""
        watched, branches = np.pad(self.pairs, (0, len(pairs) - len(self.pairs))), self.branches.copy()
        # Another outage on a branch that is already relieved adds little, and is left for the next sweep.
        cell = pack(pairs.period, pairs.branch)
        broken = (pairs.excess > _BROKEN) & ~np.isin(cell, cell[watched])
        fresh, buses = np.flatnonzero(~watched), len(case.buses)
        most = max(_PAIRS + buses // _BUSES_PER_PAIR, 0 if watched.any() else before)
        fresh = fresh[_leading(pairs.period[fresh], pairs.excess[fresh], most)]
        near = pairs.excess[fresh] > -_NEAR_PAIR * case.branches.emergency_rating[pairs.branch[fresh]]
        fresh = fresh[near | (rank_within(pairs.period[fresh]) < buses // _BUSES_PER_SPARE)]
        watched[fresh] = branches[pairs.period[fresh], pairs.branch[fresh]] = True
        return replace(self, branches=branches, pairs=watched), bool(broken.any())

    def with_links(self, window: Window, power: Floats) -> tuple[Self, bool]:
        rise, fall, change = window.commitment.rise, window.commitment.fall, np.diff(power, axis=0, prepend=np.nan)
        over_ramp, over_energy = np.maximum(change - rise, -change - fall), window.energy.excess(power)
        ramps = over_ramp > (NEARLY - 1) * np.minimum(rise, fall) - _BROKEN
        energy = over_energy > (NEARLY - 1) * abs(window.energy.limit) - _BROKEN
        broken = (over_ramp[~self.ramps] > _BROKEN).any() or (over_energy[~self.energy] > _BROKEN).any()
        return replace(self, ramps=self.ramps | ramps, energy=self.energy | energy), bool(broken)


@dataclass(frozen=True)
class Round(Generic[Found]):
    """What one solve found."""

    found: Found
    readings: Readings
    unfinished: bool = False  # whether it needs another solve even if no limit is broken


def solve_watching(
    context: Context, watch: Watch, window: Window | None,
    solve: Callable[[Watch, Found | None], Round[Found] | None], spare: float = 0.0,
) -> list[Found]:  # fmt: skip
    """Solve, add the limits that turn out to matter, and solve again, until none is broken.

    `solve` gets what it last found, and returns None if it fails. With under `spare` seconds, broken limits wait.
    """
    found: list[Found] = []
    while len(found) < _MOST_SOLVES and (last := solve(watch, found[-1] if found else None)):
        found.append(last.found)
        watch, broken = watch.widened(context.case, last.readings, window)
        if context.left <= 0 or not (last.unfinished or (broken and context.left >= spare)):
            break
    return found


def dearest_pairs(pairs: OutagePairs, duals: Sequence[Duals], count: int) -> OutagePairs:
    """In each period, the pairs on which an AC solve put the highest price, and then the most loaded."""
    price = np.zeros(len(pairs))
    for t, known in enumerate(duals):
        price[pairs.period == t] = abs(keyed_dual(known, Rows.PAIR_FLOW, pairs.key[pairs.period == t]))
    return pairs.select(_leading(pairs.period, price + 1e-2 * pairs.excess, count))


def _pairs_carried(duals: Sequence[Duals]) -> int:
    return max((len(known[Rows.PAIR_FLOW].values) for known in duals if Rows.PAIR_FLOW in known), default=0)


def _leading(period: Ints, priority: Floats, count: int) -> Ints:
    order = largest(priority, len(priority))
    return order[rank_within(period[order]) < count]
