"""Large neighbourhood search: MILPs over parts of a commitment, each drawn as a worker comes free."""

from dataclasses import dataclass

import numpy as np

from goc3solve.arrays import Bools
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.coupling import Coupling
from goc3solve.runtime.task import Call
from goc3solve.search.repair import schedulable
from goc3solve.search.scheduler import Scheduler
from goc3solve.subsolvers.neighbourhood.drawing import Neighbourhoods
from goc3solve.subsolvers.neighbourhood.milp import Answer, NeighbourhoodMilp, solve_neighbourhood
from goc3solve.subsolvers.neighbourhood.supply_curves import AggregateOffers
from goc3solve.work import UNLIMITED, Budget

_FIRST_CELLS, _LEAST_CELLS = 400.0, 10.0  # free statuses in a MILP
_RESIZING = 1.25  # after a MILP that ran out of work, or needed under half of it
_EASY = 0.5  # a MILP that used less of its work may grow
_TRIVIAL = 0.1  # a MILP that used less of its work doubles the size
_LEAST_WAVES = 1.5  # a search lasts as long as so many MILPs, however many workers it has


class Sizing:
    """So that about half of the MILPs end in their work."""

    cells = _FIRST_CELLS

    def note(self, cells: float, used: float | None) -> None:
        """From the size of the MILP that has finished, since many of one size may be running.

        `used` is the share of its work that it took, or None if that ran out.
        """
        factor = 1 / _RESIZING if used is None else 1.0 if used > _EASY else _RESIZING if used > _TRIVIAL else 2.0
        self.cells = max(cells * factor, _LEAST_CELLS)


@dataclass(frozen=True)
class _Drawn:
    origin: Candidate
    offers: AggregateOffers
    cells: float | None  # None for a crossover, whose size says nothing of the others'


class Search:
    """A result that clashes with a better one is not lost: a crossover MILP frees the statuses that it changed."""

    def __init__(
        self,
        coupling: Coupling,
        parts: Neighbourhoods,
        sizing: Sizing,
        start: Candidate,
        least: float,
        clashed: list[Bools],
    ) -> None:
        """`least` is the least gain that counts. `clashed` are statuses that other proposals changed in vain."""
        self.coupling, self.parts, self.sizing, self.best, self._least = coupling, parts, sizing, start, least
        self.exhausted = not parts.flippable.any()  # whether the relaxation holds nothing better
        self._start, self._drawn, self._clashed = start, dict[int, _Drawn](), clashed
        self._tried, self._finished = 0, 0

    def improve(self, scheduler: Scheduler, each: float, milps: int) -> Candidate:
        """By at least so many `milps`, with `each` one's work."""
        self._each, self._milps, self._budget = each, milps, Budget.of(_LEAST_WAVES * each * bool(milps))
        with scheduler.stage("commitment search", gap=self.parts.gap) as entry:
            scheduler.work_through(self, UNLIMITED)
            entry |= {"neighbourhoods": self._tried, "finished": self._finished, "cells": int(self.sizing.cells)}
            entry["predicted"] = self.best.gain
        return self.best

    def cross(self, scheduler: Scheduler, each: float, free: Bools) -> Candidate:
        """By a crossover of those statuses alone."""
        self._clashed = [free] if free.any() else []
        return self.improve(scheduler, each, 0)

    def wanted(self) -> bool:
        return not self.exhausted and (self._tried < self._milps or self._budget.left > 0 or self._crossing())

    def draw(self) -> Call:
        best, cells = self.best, None if self._crossing() else min(self.sizing.cells, self.best.on.size)
        part = (
            self.parts.draw(int(cells)) if cells else self.parts.freeing(self._take_clashed(), int(self.sizing.cells))
        )
        group = np.where((best.on != self._start.on).any(axis=0), -1, part.ring)
        offers = self.parts.curves.offers(best.outputs, group, part.moving)
        sub = NeighbourhoodMilp.of(self.coupling, part, best, offers, self._least)
        self._drawn[id(sub)], self._tried = _Drawn(best, offers, cells), self._tried + bool(cells)
        return Call(solve_neighbourhood, (sub,), self._each)

    def take(self, call: Call, value: Answer | None) -> None:
        (sub,), finished = call.arguments, value is not None and value.exhausted
        drawn = self._drawn.pop(id(sub))
        if drawn.cells:
            self._finished += finished
            self.sizing.note(min(drawn.cells, sub.free.sum()), value.used if value and finished else None)
        if value is not None and value.gain > self._least:
            self._merge(drawn, sub, value)
        self.exhausted |= finished and sub.whole

    def _crossing(self) -> bool:
        """One at a time, or they would clash again."""
        return bool(self._clashed) and all(drawn.cells for drawn in self._drawn.values())

    def _take_clashed(self) -> Bools:
        free = self._clashed.pop()
        while self._clashed and (free | self._clashed[-1]).sum() <= self.sizing.cells / 2:
            free |= self._clashed.pop()
        return free

    def _merge(self, drawn: _Drawn, sub: NeighbourhoodMilp, answer: Answer) -> None:
        """Others may have changed the best since the answer was drawn."""
        best, origin, alone = self.best, drawn.origin, self._applied(drawn.origin, drawn, sub, answer)
        options = [best, alone]
        if best is not origin and not _overlap(origin, best, sub):
            both = self._applied(best, drawn, sub, answer)
            charges = [
                self.coupling.charge(self.coupling.completed(c.outputs.ravel())) for c in (both, best, alone, origin)
            ]
            if schedulable(self.parts.case.with_devices(sub.devices), both.on[:, sub.devices]).all():
                options.append(Candidate(both.on, both.outputs, float(both.gain - np.dot(charges, [1, -1, -1, 1]))))
        self.best = max(options, key=lambda candidate: candidate.gain)
        loser = best if self.best is alone else alone
        if (lost := (loser.on != origin.on) & (loser.on != self.best.on)).any():
            self._clashed.append(lost)

    def _applied(self, base: Candidate, drawn: _Drawn, sub: NeighbourhoodMilp, answer: Answer) -> Candidate:
        on, outputs = base.on.copy(), base.outputs.copy()
        on[np.ix_(sub.moving, sub.devices)] = answer.on[sub.moving]
        outputs[np.ix_(sub.devices, sub.moving)] = answer.outputs[:, sub.moving]
        self.parts.curves.apply(outputs, drawn.offers, answer.shares)
        return Candidate(on, outputs, base.gain + answer.gain)


def _overlap(origin: Candidate, best: Candidate, sub: NeighbourhoodMilp) -> bool:
    at = np.ix_(sub.devices, np.flatnonzero(sub.moving))
    return bool((origin.outputs[at] != best.outputs[at]).any() or (origin.on.T[at] != best.on.T[at]).any())
