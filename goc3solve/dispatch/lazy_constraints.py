"""The limits that a solve carries. Most never bind, so each joins only once it is nearly or really broken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.dispatch.windows import Window
from goc3solve.search.workers import Context
from goc3solve.security.flow_limits import NEARLY

Found = TypeVar("Found")
_MOST_SOLVES = 25  # of one model, each with more limits
_BROKEN = 1e-6
_PLENTY = 2.0  # times its requirements: a zone with so much in free reserves is left out
_BUSES_PER_SPARE = 10  # so many branches that are not near cost a solve little, and may save a second one
_FAR = 0.7  # of a rating


@dataclass(frozen=True)
class Readings:
    """How hard a point presses on each kind of limit."""

    flows: Floats  # (end, period, branch)
    power: Floats  # (period, device)
    cover: Floats | None = None  # (period, zone): reserves over their requirements
    tolerance: float = 0.0  # summed overloads outside the model that are not worth another solve
    reserves: Floats | None = None
    outgrown: bool = False  # whether its solve was stopped to take in more limits


@dataclass(frozen=True)
class LazyConstraints:
    """Masks of the limits in the model."""

    branches: Bools  # (period, branch)
    ramps: Bools  # (period, device)
    energy: Bools
    zones: Bools  # (period, zone), with the active ones first
    idle: Bools  # (period, device): the side of a store that is held at 0, so that only the other runs

    @classmethod
    def nothing(cls, case: Case, window: Window) -> Self:
        count = len(window.duals)
        shapes = (count, len(case.branches)), (count, len(case.devices)), len(window.energy.key)
        zones = count, len(case.active_zones) + len(case.reactive_zones)
        return cls(*(np.zeros(shape, bool) for shape in (*shapes, zones, shapes[1])))

    @classmethod
    def of_branches(cls, branches: Bools) -> Self:
        none = np.zeros(0, bool)
        return cls(branches, none, none, none, none)

    def widened(self, case: Case, at: Readings, window: Window | None) -> tuple[Self, bool]:
        """Add what is nearly broken at a point, and say whether anything outside the model was really broken.

        Without a `window`, nothing links the periods.
        """
        lazy, overloaded = self._with_branches(case, at.flows, at.tolerance, at.outgrown)
        lazy, unlinked = lazy.with_links(case, window, at) if window else (lazy, False)
        lazy, short = (lazy, False) if at.cover is None else lazy._with_zones(at.cover)
        return lazy, overloaded or unlinked or short

    def _with_zones(self, cover: Floats) -> tuple[Self, bool]:
        return replace(self, zones=self.zones | (cover < _PLENTY)), bool((cover[~self.zones] < 1).any())

    def _with_branches(self, case: Case, flows: Floats, tolerance: float, outgrown: bool) -> tuple[Self, bool]:
        """Overloads early in a solve foretell many more, and each would cost another solve. So then all join."""
        apparent, rating = np.hypot(flows[::2], flows[1::2]).max(axis=0), case.branches.rating
        unseen = np.maximum(apparent - rating - _BROKEN, 0)[~self.branches].sum()
        loading, spare = apparent / np.maximum(rating, _BROKEN), len(case.buses) // _BUSES_PER_SPARE
        fullest = np.sort(loading, axis=1)[:, ::-1][:, spare : spare + 1].max(axis=1, initial=0, keepdims=True)
        near = (loading > np.clip(fullest, _FAR, NEARLY)) | (outgrown and unseen > tolerance)
        return replace(self, branches=self.branches | near), bool(unseen > tolerance)

    def with_links(self, case: Case, window: Window, at: Readings) -> tuple[Self, bool]:
        power, (idle, burns) = at.power, self._idle_sides(case, at.power)
        rise, fall, change = window.commitment.rise, window.commitment.fall, np.diff(power, axis=0, prepend=np.nan)
        over_ramp, over_energy = np.maximum(change - rise, -change - fall), window.energy.excess(power, at.reserves)
        ramps = over_ramp > (NEARLY - 1) * np.minimum(rise, fall) - _BROKEN
        energy = window.energy.shared | (over_energy > (NEARLY - 1) * abs(window.energy.limit) - _BROKEN)
        broken = (over_ramp[~self.ramps] > _BROKEN).any() or (over_energy[~self.energy] > _BROKEN).any()
        return replace(self, ramps=self.ramps | ramps, energy=self.energy | energy, idle=idle), bool(broken or burns)

    def _idle_sides(self, case: Case, power: Floats) -> tuple[Bools, bool]:
        """A store that charges and discharges at once is held to its net direction in every period.

        Doing both burns power, and even a lossless store would hold reserves that its net power cannot.
        """
        stores, idle = case.devices.stores, self.idle.copy()
        given, taken = power[:, stores.device], power[:, stores.charger]
        burns = (np.minimum(given, taken) > _BROKEN).any(axis=0)
        burns &= ~idle[:, stores.device].any(axis=0) & ~idle[:, stores.charger].any(axis=0)
        idle[:, stores.device] |= burns & (given < taken)
        idle[:, stores.charger] |= burns & (given >= taken)
        return idle, bool(burns.any())


@dataclass(frozen=True)
class Round(Generic[Found]):
    """What one solve found."""

    found: Found
    readings: Readings
    unfinished: bool = False  # whether it needs another solve even if no limit is broken
    insecure: bool = False  # whether its contingencies are materially worse than its model said


def solve_lazily(
    context: Context, lazy: LazyConstraints, window: Window | None,
    solve: Callable[[LazyConstraints, Found | None], Round[Found] | None], spare: float = 0.0, ample: float = 0.0,
) -> list[Found]:  # fmt: skip
    """Solve, add the limits that turn out to matter, and solve again, until none is broken.

    `solve` gets what it last found, and returns None if it fails. With under `spare` work left, broken limits wait;
    and with under `ample`, all but the contingencies do.
    """
    found: list[Found] = []
    while len(found) < _MOST_SOLVES and (last := solve(lazy, found[-1] if found else None)):
        found.append(last.found)
        lazy, broken = lazy.widened(context.case, last.readings, window)
        wanted = last.insecure or (broken and context.left >= ample)
        if context.left <= 0 or not (last.unfinished or (wanted and context.left >= spare)):
            break
    return found
