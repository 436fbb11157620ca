"""The commitment MILP over one neighbourhood, against the coupling constraints, as a worker runs it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from goc3solve.arrays import Bools, Floats, Ints
from goc3solve.decomposition.candidate import Candidate
from goc3solve.decomposition.coupling import Coupling, add_coupling
from goc3solve.decomposition.subproblems import by_device
from goc3solve.decomposition.unit.layout import POWER
from goc3solve.formulation.builder import Builder, read
from goc3solve.formulation.devices import add_scheduled_devices
from goc3solve.formulation.timing import Commitment, status_bounds
from goc3solve.search.repair import follow_ramps, schedulable
from goc3solve.search.workers import Context
from goc3solve.solvers.problem import Limits, Status
from goc3solve.solvers.solve import solve_linear
from goc3solve.subsolvers.neighbourhood.drawing import Neighbourhood
from goc3solve.subsolvers.neighbourhood.supply_curves import AggregateOffers


@dataclass(frozen=True)
class NeighbourhoodMilp:
    """All is for the neighbourhood's devices alone, with the others held where they are."""

    devices: Ints
    free: Bools
    moving: Bools
    whole: bool
    on: Bools
    outputs: Floats  # by (device, period, output)
    coupling: Coupling
    offers: int  # how many of the last auxiliaries are aggregate offers
    tolerance: float  # dollars

    @classmethod
    def of(
        cls, coupling: Coupling, part: Neighbourhood, at: Candidate, offers: AggregateOffers, tolerance: float
    ) -> Self:
        local = coupling.restricted(at.outputs, part.devices, part.moving, offers.columns, offers.cost)
        own = at.on[:, part.devices], at.outputs[part.devices]
        return cls(part.devices, part.free, part.moving, part.whole, *own, local, len(offers.cost), tolerance)


@dataclass(frozen=True)
class Answer:
    on: Bools
    outputs: Floats
    shares: Floats  # of the aggregate offers
    gain: float  # from the new statuses, as the relaxation predicts it
    exhausted: bool  # whether no better statuses are left in the neighbourhood
    used: float  # the share of its work that the search took


def solve_neighbourhood(context: Context, sub: NeighbourhoodMilp) -> Answer | None:
    allowed, case = context.left, context.case.with_devices(sub.devices)
    model, (must, may) = Builder(case, case.horizon), status_bounds(case)
    status, output = add_scheduled_devices(
        model, np.where(sub.free, must, sub.on), np.where(sub.free, may, sub.on), offered=sub.moving[:, None, None],
        energy_limits=False,
    )  # fmt: skip
    auxiliaries = add_coupling(model, sub.coupling, columns := by_device(output, status.live))
    held = follow_ramps(case, Commitment.of(case, sub.on), sub.outputs[..., POWER].T)[~sub.moving]
    problem, limits = model.problem().narrowed(output.power[~sub.moving], held, held), Limits(context.until)
    present = solve_linear(problem.narrowed(status.on, sub.on, sub.on), limits, context.backends)
    if present.x is None:
        return None
    limits = Limits(context.until, 0.0, sub.tolerance, use_start=True, nearly_integral=True)
    found = solve_linear(replace(problem, start=present.x), limits, context.backends)
    best, exhausted = min(present, found, key=lambda result: result.objective), found.status is Status.OPTIMAL
    assert best.x is not None
    on = best.x[status.on] > 0.5
    outputs = np.where(sub.moving[:, None], read(best.x, columns), sub.outputs)
    gain = (present.objective - best.objective) * schedulable(case, on).all()
    return Answer(
        on, outputs, best.x[auxiliaries[len(auxiliaries) - sub.offers :]], gain, exhausted, 1 - context.left / allowed
    )
