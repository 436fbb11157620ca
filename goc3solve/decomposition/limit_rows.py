"""The flow limits' entries in the coupling constraints. They are most of them, so workers build them, by periods."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goc3solve import work
from goc3solve.arrays import Bools, Floats
from goc3solve.data.case import Case
from goc3solve.search.workers import Context, Workers
from goc3solve.security.flow_limits import FlowLimits, fitting_ptdfs
from goc3solve.security.linearise import Linearisation
from goc3solve.work import Step

_BUS_PERIODS = 25_000  # in one task: more would leave the processor's cache


class Block(NamedTuple):
    """The entries of some periods' limits, by (limit, period and device), on real power."""

    periods: slice
    entries: sparse.csc_array


@dataclass(frozen=True)
class LimitRows:
    limits: FlowLimits  # in the order of the blocks' rows
    blocks: list[Block]
    caused: Floats  # by limit, the flow that its PTDFs give the state's injections
    congestion: Floats  # by (period, bus), what a unit pays at the limits' prices


class _Share(NamedTuple):
    periods: slice
    limits: FlowLimits
    prices: Floats
    closed: Bools  # over the horizon
    weights: Floats
    injection: Floats
    room: int


def limit_rows(
    case: Case, workers: Workers, state: Linearisation, limits: FlowLimits, prices: Floats, room: int
) -> LimitRows:
    """Of as many of each period's first `limits` as fit its `room`. Those of a task that failed are left out."""
    length, shares = max(_BUS_PERIODS // len(case.buses), 1), []
    for first in range(0, case.periods, length):
        run = slice(first, min(first + length, case.periods))
        if (own := (limits.period >= run.start) & (limits.period < run.stop)).any():
            arrays = prices[own], state.closed, state.weights[run], state.injection[run]
            shares.append(_Share(run, limits.select(own), *arrays, room))
    if len(shares) > 1:
        parts = list(filter(None, workers.map(_share_rows, [(share,) for share in shares], brief=True)))
    else:
        parts = [_rows(case, share) for share in shares]
    congestion = np.zeros(state.weights.shape)
    for part in parts:
        congestion[part.blocks[0].periods] = part.congestion
    return LimitRows(
        FlowLimits.stacked([limits.select(np.zeros(0, int)), *(part.limits for part in parts)]),
        [block for part in parts for block in part.blocks],
        np.concatenate([np.zeros(0), *(part.caused for part in parts)]),
        congestion,
    )


def _share_rows(context: Context, share: _Share) -> LimitRows:
    return _rows(context.case, share)


def _rows(case: Case, share: _Share) -> LimitRows:
    chosen, ptdfs = fitting_ptdfs(case, share.closed, share.limits, share.room)
    limits, devices, (count, buses) = share.limits.select(chosen), case.devices, share.weights.shape
    # With the periods side by side, each limit's row meets only its own period's buses and devices.
    index = ptdfs.indices + np.repeat(buses * (limits.period - share.periods.start), np.diff(ptdfs.indptr))
    spread = sparse.csr_array((ptdfs.data, index.astype(np.int32), ptdfs.indptr), (len(chosen), count * buses))
    entries = spread.tocsc()[:, (buses * np.arange(count)[:, None] + devices.bus).ravel()]
    worth = np.repeat(devices.sign * share.weights[:, devices.bus], np.diff(entries.indptr))
    entries.data *= -limits.direction[entries.indices] * worth
    work.count(Step.LIMIT_ROWS, entries.nnz)
    congestion = ((share.prices[chosen] * limits.direction) @ spread).reshape(count, buses)
    caused = spread @ (share.weights * share.injection).ravel()
    return LimitRows(limits, [Block(share.periods, entries)], caused, congestion)
