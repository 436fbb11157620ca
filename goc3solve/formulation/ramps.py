"""Ramp limits under a fixed commitment."""

import numpy as np

from goc3solve.arrays import Bools, Ints
from goc3solve.data.duals import Rows
from goc3solve.formulation.builder import Builder, Tier
from goc3solve.formulation.timing import Commitment


def add_fixed_ramps(model: Builder, commitment: Commitment, power: Ints, held: Bools) -> None:
    """Ramps between the model's own periods, for the (period, device) entries that `held` marks."""
    before = np.vstack([np.full(power.shape[1], -1), power[:-1]])
    model.rows(
        Rows.RAMP, -commitment.fall, commitment.rise, (power, 1.0), (before, -1.0), place=model.place(Tier.LINK, 0),
        where=held & (before >= 0),
    )  # fmt: skip
