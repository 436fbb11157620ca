"""What a solve's duals say power and reserves are worth, in dollars per unit for the whole period."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from goc3solve.arrays import Floats
from goc3solve.data.case import Case
from goc3solve.data.duals import Duals, Rows
from goc3solve.formulation.zones import ACTIVE_SUPPLY, REACTIVE_SUPPLY


@dataclass(frozen=True)
class Prices:
    p: Floats  # (period, bus)
    after_outages: Floats  # the part of `p` that comes from the DC flows of the contingencies
    q: Floats
    active: Floats  # (period, requirement, zone)
    reactive: Floats
    peak: Floats  # (period, membership): what a producer pays for setting its zone's peak

    @classmethod
    def of(cls, case: Case, duals: Sequence[Duals]) -> Self:
        """A period with no duals has prices of 0."""
        buses, members = len(case.buses), len(case.active_zones.members(case.devices.bus)[0])

        def negated(name: Rows, *shape: int) -> Floats:
            return -np.array([known[name].values if name in known else np.zeros(shape) for known in duals])

        after_outages = negated(Rows.DC_BALANCE, buses)
        return cls(
            p=negated(Rows.P_BALANCE, buses) + after_outages,
            after_outages=after_outages,
            q=negated(Rows.Q_BALANCE, buses),
            active=negated(Rows.ACTIVE_ZONES, len(ACTIVE_SUPPLY), len(case.active_zones)),
            reactive=negated(Rows.REACTIVE_ZONES, len(REACTIVE_SUPPLY), len(case.reactive_zones)),
            peak=negated(Rows.PEAK, members),
        )
